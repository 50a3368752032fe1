"""Averages of a Gaussian rate that is held above a floor (Wu and Xia, 2016).

A rate with the mean m and the standard deviation v has::

    E max(floor, rate) = m + v g((floor - m) / v),   g(z) = z Φ(z) + φ(z)

The second term is the value of an option. So an average over coming periods is the Gaussian
model's, plus a weighted sum of options at some *nodes*. A row holds that model's intercept and k
loadings, and then for each node: its weight, ``floor - m`` at a state of zero, v, and m's loadings.
Only the weights differ between rows, and the rest of a node is read from the first row.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from numpy.polynomial.chebyshev import chebvander
from scipy.special import erfcx

from pymc_tsm._jit import Array, Size, exp, kernel_loop, stack_vector
from pymc_tsm.filters.measurement import register

# States are taken this many at a time, so that the loops over them vectorise.
_LANES = (0,) * 8
_WEIGHT, _GAP, _SD, _LOADINGS = range(4)
# Options change on a scale that grows with the horizon, so nodes are even in log(years + _KNEE).
_KNEE, _NODES_A_UNIT = 0.3, 3.5
_PEAK = 1 / np.sqrt(2 * np.pi)


def _mills_ratio(t: Array) -> Array:
    """Return Φ(-z) / φ(z), as a function of t = (4 - z) / (4 + z), in which it is very smooth."""
    return np.sqrt(np.pi / 2) * erfcx(4 * (1 - t) / (1 + t) / np.sqrt(2))


# It is good to 1e-10 up to z = 8, beyond which φ is nothing.
_SERIES = tuple(Chebyshev.interpolate(_mills_ratio, 11, (-1 / 3, 1)).convert(kind=Polynomial).coef)


class FlooredAverages(NamedTuple):
    """The kind of measurement whose rows come from `rows`."""


@kernel_loop
def _normal(z: float) -> tuple[float, float]:
    """Return Φ(z) and φ(z)."""
    density, t = _PEAK * exp(-0.5 * z * z), (4.0 - abs(z)) / (4.0 + abs(z))
    even, odd = _SERIES[10], _SERIES[11]
    for order in (8, 6, 4, 2, 0):
        even, odd = even * (t * t) + _SERIES[order], odd * (t * t) + _SERIES[order + 1]
    tail = density * (even + t * odd)
    return tail if z < 0.0 else 1.0 - tail, density


@kernel_loop
def _options(
    size: Size, rows: Array, node: int, points: Array, value: Array, chance: Array, density: Array
) -> None:
    """Fill a node's option value, Φ and φ, at a lane of points for each factor in turn."""
    sd, lanes = rows[0, node + _SD], len(_LANES)
    for lane in range(lanes):
        value[lane] = rows[0, node + _GAP]
    for a in range(len(size)):
        for lane in range(lanes):
            value[lane] -= rows[0, node + _LOADINGS + a] * points[a * lanes + lane]
    inverse = 1.0 / sd
    for lane in range(lanes):
        chance[lane], density[lane] = _normal(value[lane] * inverse)
        value[lane] = value[lane] * chance[lane] + sd * density[lane]


@kernel_loop
def _gather(size: Size, states: Array, first: int, used: int, points: Array) -> None:
    for a in range(len(size)):
        for lane in range(used):
            points[a * len(_LANES) + lane] = states[a, first + lane]


@kernel_loop
def _measure(size: Size, rows: Array, states: Array, count: int, out: Array) -> None:
    k, points = len(size), stack_vector(_LANES + _LANES + _LANES)
    value, chance, density = stack_vector(_LANES), stack_vector(_LANES), stack_vector(_LANES)
    for i in range(len(rows)):
        for point in range(count):
            out[i, point] = rows[i, 0]
            for a in range(k):
                out[i, point] += rows[i, 1 + a] * states[a, point]
    for first in range(0, count, len(_LANES)):
        used = min(count - first, len(_LANES))
        _gather(size, states, first, used, points)
        for node in range(k + 1, rows.shape[1], _LOADINGS + k):
            _options(size, rows, node, points, value, chance, density)
            for i in range(len(rows)):
                for lane in range(used):
                    out[i, first + lane] += rows[i, node + _WEIGHT] * value[lane]


@kernel_loop
def _measure_pullback(
    size: Size, rows: Array, states: Array, d_out: Array, d_rows: Array, d_states: Array
) -> None:
    k, count, points = len(size), 2 * len(size) + 1, stack_vector(_LANES + _LANES + _LANES)
    value, chance, density = stack_vector(_LANES), stack_vector(_LANES), stack_vector(_LANES)
    for i in range(len(rows)):
        for point in range(count):
            d_rows[i, 0] += d_out[i, point]
            for a in range(k):
                d_rows[i, 1 + a] += d_out[i, point] * states[a, point]
                d_states[a, point] += d_out[i, point] * rows[i, 1 + a]
    _gather(size, states, 0, count, points)
    for node in range(k + 1, rows.shape[1], _LOADINGS + k):
        _options(size, rows, node, points, value, chance, density)
        for point in range(count):
            d_value = 0.0
            for i in range(len(rows)):
                d_value += d_out[i, point] * rows[i, node + _WEIGHT]
            d_gap = d_value * chance[point]
            d_rows[0, node + _GAP] += d_gap
            d_rows[0, node + _SD] += d_value * density[point]
            for a in range(k):
                d_rows[0, node + _LOADINGS + a] -= d_gap * states[a, point]
                d_states[a, point] -= d_gap * rows[0, node + _LOADINGS + a]


register(FlooredAverages, _measure, _measure_pullback)


@lru_cache(32)
def rule(periods: tuple[float, ...], period: float, thin: bool) -> tuple[Array, Array]:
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


def rows(
    xp: Any, floor: Any, average: tuple[Any, Any], ahead: tuple[Any, Any], variances: Any,
    weights: Array,
) -> Any:  # fmt: skip
    """Return a row for each maturity, on NumPy or PyTensor. The state has three entries.

    `average` holds the Gaussian intercepts and loadings of the maturities, and `ahead` those of the
    rate at the nodes.
    """
    # The present rate has no variance, and a tiny one spares it a formula of its own.
    each = xp.stack([0 * variances, floor - ahead[0], xp.sqrt(variances + 1e-30)], axis=1)
    nodes = xp.concatenate([each, ahead[1]], axis=1)
    slots = np.kron(weights, np.eye(_LOADINGS + 3)[_WEIGHT])
    return xp.concatenate([average[0][:, None], average[1], slots + nodes.ravel()], axis=1)
