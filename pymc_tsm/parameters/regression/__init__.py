"""Priors and coordinates for the coefficients of a nearly linear regression."""
