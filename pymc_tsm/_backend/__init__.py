"""Plumbing for Numba, PyTensor, both PyMC lines, executors and files. It knows no finance."""
