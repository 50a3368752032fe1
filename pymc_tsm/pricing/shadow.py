"""Averages of a Gaussian rate that is held above a floor (Wu and Xia, 2016).

A rate with the mean m and the standard deviation v has::

    E max(floor, rate) = m + v g((floor - m) / v),   g(z) = z Φ(z) + φ(z)

The second term is the value of an option. So an average over coming periods is the Gaussian
model's, plus a weighted sum of options at some horizons, the nodes. A row holds that model's
intercept and k loadings, then each node's weight, ``floor - m`` at a state of zero, v, and m's
loadings. Only the weights differ between rows; the rest of a node is read from the first row.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from pymc_tsm._backend.kernels.jit import Array, Size, kernel_helper, kernel_loop, stack_vector
from pymc_tsm._backend.kernels.linalg_inplace import add_scaled, dot
from pymc_tsm._backend.kernels.normal import NORMAL_PEAK, normal_cdf_and_pdf
from pymc_tsm._backend.kernels.op import array_module, fixed_shape
from pymc_tsm.statespace.kalman.system import Hinges
from pymc_tsm.statespace.nonlinear.measurement import register, register_smooth

# States are taken this many at a time, so that the loops over them vectorise.
_CHUNK, _LANES = (0,) * 64, 8
_WEIGHT, _GAP, _SD, _LOADINGS = range(4)
# Options change on a scale that grows with the horizon, so nodes are even in log(years + _KNEE).
_KNEE, _NODES_A_UNIT = 0.3, 3.5


class FlooredAverages(NamedTuple):
    """The measurement type of shadow-rate yields, whose coefficients come from `floored_rows`."""


@kernel_loop
def _nodes(size: Size, rows: Array) -> range:
    return range(len(size) + 1, rows.shape[1], _LOADINGS + len(size))


@kernel_loop
def _options(
    size: Size, rows: Array, node: int, states: Array, first: int, count: int, value: Array,
    chance: Array, density: Array,
) -> None:  # fmt: skip
    """Write a node's option value, Φ and φ, at `count` states from the `first` on."""
    gap, sd, loadings = rows[0, node + _GAP], rows[0, node + _SD], stack_vector(size)
    for a in range(len(size)):
        loadings[a] = rows[0, node + _LOADINGS + a]
    for t in range(count):
        value[t] = gap
        for a in range(len(size)):
            value[t] -= loadings[a] * states[a, np.uintp(first + t)]
    inverse = 1.0 / sd
    # Whole lanes vectorise, so the vectors have room to spare.
    for t in range((count + _LANES - 1) // _LANES * _LANES):
        chance[t], density[t] = normal_cdf_and_pdf(value[t] * inverse)
        value[t] = value[t] * chance[t] + sd * density[t]


@kernel_loop
def _gaussian(size: Size, rows: Array, states: Array, count: int, out: Array) -> None:
    for j in range(len(rows)):
        for t in range(count):
            out[j, t] = rows[j, 0]
        for a in range(len(size)):
            add_scaled(rows[j, 1 + a], states[a], count, out[j])


@kernel_loop
def _measure(size: Size, rows: Array, states: Array, count: int, out: Array) -> None:
    value, chance, density = stack_vector(_CHUNK), stack_vector(_CHUNK), stack_vector(_CHUNK)
    _gaussian(size, rows, states, count, out)
    for first in range(0, count, len(_CHUNK)):
        width = min(count - first, len(_CHUNK))
        for node in _nodes(size, rows):
            _options(size, rows, node, states, first, width, value, chance, density)
            for j in range(len(rows)):
                add_scaled(rows[j, node + _WEIGHT], value, width, out[j, first:])


@kernel_loop
def _differentiate(
    size: Size, rows: Array, states: Array, work: Array, values: Array, slopes: Array, bends: Array
) -> None:
    count, (value, chance, density) = states.shape[1], (work[0], work[1], work[2])
    _gaussian(size, rows, states, count, values)
    for j in range(len(rows)):
        for a in range(len(size)):
            for t in range(count):
                slopes[j, a, t] = rows[j, 1 + a]
    for node in _nodes(size, rows):
        _options(size, rows, node, states, 0, count, value, chance, density)
        for j in range(len(rows)):
            weight, pair = rows[j, node + _WEIGHT], 0
            if weight == 0.0:
                continue
            add_scaled(weight, value, count, values[j])
            for a in range(len(size)):
                loaded = weight * rows[0, node + _LOADINGS + a]
                add_scaled(-loaded, chance, count, slopes[j, a])
                for b in range(a + 1):
                    bend = loaded * rows[0, node + _LOADINGS + b] / rows[0, node + _SD]
                    add_scaled(bend, density, count, bends[j, pair])
                    pair += 1


@kernel_helper
def _expand(size: Size, rows: Array, states: Array) -> tuple[Array, Array, Array]:
    k, n, count = len(size), len(rows), states.shape[1]
    found = np.empty((n, count)), np.empty((n, k, count)), np.zeros((n, k * (k + 1) // 2, count))
    _differentiate(size, rows, states, np.zeros((3, count + _LANES)), found[0], found[1], found[2])
    return found


@kernel_loop
def _pullback(
    size: Size, rows: Array, states: Array, count: int, d_values: Array, d_slopes: Any,
    d_rows: Array, d_states: Array,
) -> None:  # fmt: skip
    """Add the gradients that the values give, and the slopes unless `d_slopes` is None."""
    k, d_loadings = len(size), stack_vector(size)
    value, chance, density = stack_vector(_CHUNK), stack_vector(_CHUNK), stack_vector(_CHUNK)
    d_gap, d_chance = stack_vector(_CHUNK), stack_vector(_CHUNK)
    for j in range(len(rows)):
        for t in range(count):
            d_rows[j, 0] += d_values[j, t]
        for a in range(k):
            d_rows[j, 1 + a] += dot(d_values[j], states[a], count)
            add_scaled(rows[j, 1 + a], d_values[j], count, d_states[a])
            if d_slopes is not None:
                d_rows[j, 1 + a] += d_slopes[j, a].sum()
    for first in range(0, count, len(_CHUNK)):
        width = min(count - first, len(_CHUNK))
        for node in _nodes(size, rows):
            _options(size, rows, node, states, first, width, value, chance, density)
            for t in range(width):
                d_gap[t] = d_chance[t] = 0.0
            for a in range(k):
                d_loadings[a] = 0.0
            for j in range(len(rows)):
                weight = rows[j, node + _WEIGHT]
                add_scaled(weight, d_values[j, first:], width, d_gap)
                if d_slopes is not None:
                    for a in range(k):
                        own = d_slopes[j, a, first:]
                        add_scaled(-weight * rows[0, node + _LOADINGS + a], own, width, d_chance)
                        d_loadings[a] -= weight * dot(own, chance, width)
            sd, d_sd, total = rows[0, node + _SD], 0.0, 0.0
            for t in range(width):
                through = d_chance[t] * density[t] / sd
                d_sd += d_gap[t] * density[t]
                d_gap[t] = d_gap[t] * chance[t] + through
                d_chance[t] = through
                total += d_gap[t]
            d_rows[0, node + _GAP] += total
            for t in range(width):
                d_sd -= d_chance[t] * rows[0, node + _GAP] / sd
            for a in range(k):
                loading, own = rows[0, node + _LOADINGS + a], states[a, first:]
                d_sd += dot(d_chance, own, width) * loading / sd
                d_rows[0, node + _LOADINGS + a] += d_loadings[a] - dot(d_gap, own, width)
                add_scaled(-loading, d_gap, width, d_states[a, first:])
            d_rows[0, node + _SD] += d_sd


@kernel_loop
def _measure_pullback(
    size: Size, rows: Array, states: Array, d_out: Array, d_rows: Array, d_states: Array
) -> None:
    _pullback(size, rows, states, 2 * len(size) + 1, d_out, None, d_rows, d_states)


@kernel_helper
def _expand_pullback(
    size: Size, rows: Array, states: Array, d_values: Array, d_slopes: Array
) -> tuple[Array, Array]:
    d_rows, d_states = np.zeros(rows.shape), np.zeros(states.shape)
    _pullback(size, rows, states, states.shape[1], d_values, d_slopes, d_rows, d_states)
    return d_rows, d_states


@kernel_helper
def _guess(size: Size, rows: Array, error_var: Array, panel: Array) -> tuple[Array, Array]:
    """Estimate the states by regression, after undoing the floor as if it were a hyperbola."""
    k, dates = len(size), panel.shape[1]
    precision, pull = np.zeros((k, k, dates)), np.zeros((k, dates))
    for j in range(len(rows)):
        floor, at_floor = rows[j, 0], 0.0
        for node in _nodes(size, rows):
            floor += rows[j, node + _WEIGHT] * rows[0, node + _GAP]
            at_floor += rows[j, node + _WEIGHT] * rows[0, node + _SD] * NORMAL_PEAK
        for t in range(dates):
            if panel[j, t] != panel[j, t]:
                continue
            height, bent = panel[j, t] - floor, 0.0
            # A row without options is linear.
            if at_floor:
                height = max(height, np.sqrt(error_var[j]))
                bent = (at_floor / height) ** 2
            weight = 1.0 / (error_var[j] * (1.0 + bent) ** 2)
            target = floor + height * (1.0 - bent) - rows[j, 0]
            for a in range(k):
                pull[a, t] += weight * rows[j, 1 + a] * target
                for b in range(a + 1):
                    precision[a, b, t] += weight * rows[j, 1 + a] * rows[j, 1 + b]
    return precision, pull


register(FlooredAverages, _measure, _measure_pullback)
register_smooth(FlooredAverages, _expand, _expand_pullback, _guess)


@lru_cache(32)
def averaging_rule(periods: tuple[float, ...], period: float, thin: bool) -> tuple[Array, Array]:
    """Return whole horizons, and the (maturities, nodes) weights that average over each maturity.

    A `thin` rule interpolates between a few horizons. It keeps zero apart, whose option has a kink.
    `period` is in years.
    """
    lengths = np.array(periods)[:, None]
    every = np.arange(np.ceil(lengths.max() - 1e-9))
    weights = np.clip(lengths - every, 0, 1) / lengths
    places = np.log1p(every[1:] * period / _KNEE)
    if not thin or len(places) <= (count := 3 + int(_NODES_A_UNIT * places.max(initial=0))):
        return every, weights
    places = 2 * (places - places[0]) / np.ptp(places) - 1
    chosen = np.unique(abs(places[:, None] - np.cos(np.linspace(0, np.pi, count))).argmin(axis=0))
    basis = chebvander(places, len(chosen) - 1)
    thinned = weights[:, 1:] @ basis @ np.linalg.inv(basis[chosen])
    return every[[0, *(chosen + 1)]], np.hstack([weights[:, :1], thinned])


def floored_rows(intercept: Any, design: Any, options: Hinges) -> Any:
    """Return a row for each series, given its Gaussian part and its options, as array or tensor."""
    xp = array_module(intercept, design, *options)
    each = xp.stack([0 * options.sd, options.gap, options.sd], axis=1)
    nodes = xp.concatenate([each, options.loadings], axis=1)
    k = fixed_shape(design)[1]
    slots = np.kron(options.weights, np.eye(_LOADINGS + k)[_WEIGHT])
    return xp.concatenate([intercept[:, None], design, slots + nodes.ravel()], axis=1)
