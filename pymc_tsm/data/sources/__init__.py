"""Data sets that need no file of the user's, and downloads from those who publish yields."""

import lazy_loader

# The package's own lazy import of `datasets` looks for it as an attribute of this one.
__getattr__ = lazy_loader.attach(__name__, ["datasets"])[0]
