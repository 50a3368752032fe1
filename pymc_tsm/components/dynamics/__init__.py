"""Dynamics: how the state moves under the physical measure."""
