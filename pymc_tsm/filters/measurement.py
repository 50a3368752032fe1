"""How a non-linear filter calls a measurement function.

Numba cannot cache a function that takes another as an argument. So a filter takes a *kind*: an
empty named tuple, whose type selects the function at compile time.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba.extending import overload

from pymc_tsm._jit import LOOP_OPTIONS, Array, Size, kernel

_KINDS: dict[type, tuple[Callable[..., None], Callable[..., None]]] = {}


def register(kind: type, function: Callable[..., None], pullback: Callable[..., None]) -> None:
    """Give a kind its `measure` and `measure_pullback`: kernel loops that take no kind."""
    _KINDS[kind] = function, pullback


def measure(kind: Any, size: Size, rows: Array, states: Array, count: int, out: Array) -> None:
    """Fill the first `count` columns of `out`, (n, m), from those of `states`, (k, m).

    `rows` has the coefficients of each of the n series, in whatever layout the kind uses.
    """
    _KINDS[type(kind)][0](size, rows, states, count, out)


def measure_pullback(
    kind: Any, size: Size, rows: Array, states: Array, d_out: Array, d_rows: Array, d_states: Array
) -> None:
    """Add to `d_rows` and `d_states` the gradients that `d_out` gives them."""
    _KINDS[type(kind)][1](size, rows, states, d_out, d_rows, d_states)


@overload(measure, jit_options=LOOP_OPTIONS, strict=False)
def _measure(kind: Any, *_: Any) -> Callable[..., None]:
    function = _KINDS[kind.instance_class][0]
    return lambda kind, size, rows, states, count, out: function(size, rows, states, count, out)


@overload(measure_pullback, jit_options=LOOP_OPTIONS, strict=False)
def _measure_pullback(kind: Any, *_: Any) -> Callable[..., None]:
    function = _KINDS[kind.instance_class][1]
    return lambda kind, size, rows, states, d_out, d_rows, d_states: function(
        size, rows, states, d_out, d_rows, d_states
    )


@kernel
def measured(kind: Any, size: Size, rows: Array, states: Array) -> Array:
    """Return the (n, t) measurements of (k, t) states."""
    out = np.empty((len(rows), states.shape[1]))
    measure(kind, size, rows, states, states.shape[1], out)
    return out
