"""Bayesian term-structure models as PyMC building blocks."""

from importlib import import_module as _import_module

from lazy_loader import attach_stub as _attach_stub

from pymc_tsm._backend.read_only_home import redirect_libraries as _redirect_libraries

_redirect_libraries()

# PyMC takes seconds to import, so each name in __init__.pyi is imported when it is first used.
_load, _, _names = _attach_stub(__name__, __file__)

__all__ = [name for name in _names if name != "models"]


def __getattr__(name: str) -> object:
    found = _load(name)
    if "models" in globals():
        # The paths models.block.Block and models.panel.PanelBlock are public, whatever came first.
        _import_module("pymc_tsm.models.panel")
    return found


def __dir__() -> list[str]:
    return sorted({*globals(), *_names})
