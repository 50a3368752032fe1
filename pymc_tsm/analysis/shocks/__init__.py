"""Structural shocks: identifying them, and splitting variances and history among them."""
