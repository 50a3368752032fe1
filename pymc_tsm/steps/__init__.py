"""Samplers for any PyMC model. Nothing here knows of term structures."""
