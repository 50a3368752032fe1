"""Thin PyTensor Ops and PyMC distributions over the kernels. Nothing here knows of blocks."""
