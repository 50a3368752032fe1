"""Particle filters, whose estimates are deterministic functions of a random key."""
