"""Supports, transforms and priors of parameters. They know no term structures."""
