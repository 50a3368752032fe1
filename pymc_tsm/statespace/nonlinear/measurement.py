"""How a non-linear filter calls a measurement function.

Numba cannot cache a function that takes another as an argument. So a filter takes a measurement
type: an empty named tuple, whose class selects the function at compile time.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba.extending import overload

from pymc_tsm._backend.kernels.fingerprint import ByType
from pymc_tsm._backend.kernels.jit import LOOP_OPTIONS, Array, Size, kernel

# Each function has its own table, so that a change to it recompiles only the filters that call it.
_MEASURE, _MEASURE_PULLBACK = ByType(), ByType()
_EXPAND, _EXPAND_PULLBACK, _GUESS = ByType(), ByType(), ByType()


def register(measurement_type: type, function: Callable[..., None], pullback: Any = None) -> None:
    """Register a type's `measure` and, for the CDKF's gradient, its `measure_pullback`.

    Both are kernel loops, with those functions' arguments except `measurement_type`.
    """
    _MEASURE[measurement_type], _MEASURE_PULLBACK[measurement_type] = function, pullback


def register_smooth(measurement_type: type, expansion: Any, pullback: Any, rough: Any) -> None:
    """Register a type's `expand`, `expand_pullback` and `guess`, needed to sample the path."""
    _EXPAND[measurement_type], _EXPAND_PULLBACK[measurement_type], _GUESS[measurement_type] = (
        expansion,
        pullback,
        rough,
    )


def is_smooth(measurement_type: type) -> bool:
    """Say whether a type of measurement was given derivatives by `register_smooth`."""
    return measurement_type in _EXPAND


def measure(
    measurement_type: Any, size: Size, rows: Array, states: Array, count: int, out: Array
) -> None:
    """Fill the first `count` columns of `out`, (n, m), from those of `states`, (k, m).

    `rows` has the coefficients of each of the n series, in the measurement type's own layout.
    """
    _MEASURE[type(measurement_type)](size, rows, states, count, out)


def measure_pullback(
    measurement_type: Any,
    size: Size,
    rows: Array,
    states: Array,
    d_out: Array,
    d_rows: Array,
    d_states: Array,
) -> None:
    """Add to `d_rows` and `d_states` the gradients that `d_out` gives them."""
    _MEASURE_PULLBACK[type(measurement_type)](size, rows, states, d_out, d_rows, d_states)


def expand(
    measurement_type: Any, size: Size, rows: Array, states: Array
) -> tuple[Array, Array, Array]:
    """Return the (n, t) measurements of (k, t) states, and their first and second derivatives.

    Those are (n, k, t), and (n, pairs, t) for the lower half of each Hessian, row by row.
    """
    return _EXPAND[type(measurement_type)](size, rows, states)


def expand_pullback(
    measurement_type: Any, size: Size, rows: Array, states: Array, d_values: Array, d_slopes: Array
) -> tuple[Array, Array]:
    """Return the gradients of the rows and the states, given those of `expand`'s results."""
    return _EXPAND_PULLBACK[type(measurement_type)](size, rows, states, d_values, d_slopes)


def guess(measurement_type: Any, size: Size, rows: Array, error_var: Array, panel: Array) -> Any:
    """Return a rough normal estimate of each date's state, from an (n, t) panel.

    That is the lower half of a (k, k, t) precision, and that precision times a (k, t) mean.
    """
    return _GUESS[type(measurement_type)](size, rows, error_var, panel)


@overload(expand, strict=False)
def _expand(measurement_type: Any, *_: Any) -> Callable[..., Any]:
    function = _EXPAND[measurement_type.instance_class]
    return lambda measurement_type, size, rows, states: function(size, rows, states)


@overload(expand_pullback, strict=False)
def _expand_pullback(measurement_type: Any, *_: Any) -> Callable[..., Any]:
    function = _EXPAND_PULLBACK[measurement_type.instance_class]
    return lambda measurement_type, size, rows, states, d_values, d_slopes: function(
        size, rows, states, d_values, d_slopes
    )


@overload(guess, strict=False)
def _guess(measurement_type: Any, *_: Any) -> Callable[..., Any]:
    function = _GUESS[measurement_type.instance_class]
    return lambda measurement_type, size, rows, error_var, panel: function(
        size, rows, error_var, panel
    )


@overload(measure, jit_options=LOOP_OPTIONS, strict=False)
def _measure(measurement_type: Any, *_: Any) -> Callable[..., None]:
    function = _MEASURE[measurement_type.instance_class]
    return lambda measurement_type, size, rows, states, count, out: function(
        size, rows, states, count, out
    )


@overload(measure_pullback, jit_options=LOOP_OPTIONS, strict=False)
def _measure_pullback(measurement_type: Any, *_: Any) -> Callable[..., None]:
    function = _MEASURE_PULLBACK[measurement_type.instance_class]
    return lambda measurement_type, size, rows, states, d_out, d_rows, d_states: function(
        size, rows, states, d_out, d_rows, d_states
    )


@kernel
def measured(measurement_type: Any, size: Size, rows: Array, states: Array) -> Array:
    """Return the (n, t) measurements of (k, t) states."""
    out = np.empty((len(rows), states.shape[1]))
    measure(measurement_type, size, rows, states, states.shape[1], out)
    return out


@kernel
def measured_pullback(
    measurement_type: Any, size: Size, rows: Array, states: Array, d_values: Array
) -> tuple[Array, Array]:
    """Return the gradients of the rows and the states, for a type that has derivatives."""
    d_slopes = np.zeros((len(rows), len(size), states.shape[1]))
    return expand_pullback(measurement_type, size, rows, states, d_values, d_slopes)
