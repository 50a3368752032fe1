"""Compiling a PyTensor graph once, for every data set that it can describe."""
