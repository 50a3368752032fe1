"""Checks on the arguments of public functions."""

import sys
import warnings
from collections.abc import Collection
from numbers import Integral
from typing import Any


def positive_integer(name: str, value: Any, least: int = 1) -> int:
    """Return a whole number, after checking that it is at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def probability(name: str, value: float) -> float:
    """Return a number, after checking that it is strictly between 0 and 1."""
    if not 0 < value < 1:
        raise ValueError(f"{name} must be between 0 and 1, such as 0.9, not {value!r}.")
    return value


def warn_caller(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn, and point at the nearest line outside this package, however deep the call."""
    frame, level, inner = sys._getframe(), 1, ("pymc_tsm.", "contextlib")
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(inner):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    """Return a word, after checking that it is one of some choices."""
    if not isinstance(value, str) or value not in choices:
        *first, last = (f'"{choice}"' for choice in choices)
        listed = f"{', '.join(first)} or {last}" if first else last
        raise ValueError(f"{name} must be {listed}, not {value!r}.")
    return value
