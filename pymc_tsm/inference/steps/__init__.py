"""Samplers for any PyMC model. They know no term structures."""
