"""The parts that a model of a panel of yields is made of, and what a new part needs.

A model has a curve, dynamics, measurements and a likelihood. Each is a small frozen dataclass that
fulfils a protocol, and declares its own parameters, priors and starting values.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
