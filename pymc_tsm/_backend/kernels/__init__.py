"""Compiling and caching Numba kernels, their linear algebra, and their PyTensor Op."""
