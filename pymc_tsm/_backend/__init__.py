"""Support code for Numba, PyTensor, PyMC 5 and 6, executors and files. It holds no finance."""
