"""Laplace's approximation to the whole path of the state, given all the data."""
