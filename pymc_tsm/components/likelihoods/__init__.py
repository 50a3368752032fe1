"""Likelihoods: how the state is integrated out."""
