"""Samplers for any PyMC model. Nothing here is specific to term structures."""
