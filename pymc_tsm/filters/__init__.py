"""Filters and smoothers: Numba functions over arrays, with no PyMC and no finance."""
