"""Curves and prices from fits to bonds, for one date or for many."""
