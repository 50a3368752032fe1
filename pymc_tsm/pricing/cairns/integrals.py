"""The integrals of the positive-interest model of Cairns (2004), by Gauss-Legendre quadrature.

A price is the integral of the paper's H(u, x) from its maturity to infinity, over that from zero.
One set of nodes serves all maturities and dates. Functions that take `xp` run on NumPy or PyTensor.
"""

from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import roots_legendre

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.pricing.cairns.quadrature import packed
from pymc_tsm.pricing.cubature import hermite_rule
from pymc_tsm.statespace.equation import mean_reversion

# H changes on a scale that grows with the maturity, so nodes are even in log(years + _KNEE).
_KNEE = 0.5
_FEWEST_NODES, _NODES_A_UNIT = 2.0, 6.0
# After this many years the factors are taken to have died away, which leaves a closed form.
_FAR = 5000.0
# Gauss-Hermite points along each principal axis of the state. The first moves the rate most.
_POINTS = (15, 7, 5)

_legendre = cache(roots_legendre)


class Rule(NamedTuple):
    """Nodes in years, their weights, and the number of nodes up to each segment's end."""

    nodes: Array
    weights: Array
    ends: Array


def _stretched(years: Any) -> Any:
    """Return the variable in which nodes are evenly dense."""
    return np.log1p(years / _KNEE)


def _years(place: Any) -> Any:
    """Invert `_stretched`."""
    return _KNEE * np.expm1(place)


@lru_cache(64)
def rule(years: tuple[float, ...]) -> Rule:
    """Return a Gauss-Legendre rule for each segment, up to the last of some rising maturities."""
    edges, places, weights = _stretched(np.array([0.0, *years])), [], []
    for start, width in zip(edges, np.diff(edges), strict=False):
        # Centuries out, the fall at the long rate is steep in that variable.
        density = _NODES_A_UNIT * max(1.0, _years(start) / 100)
        roots, shares = _legendre(int(np.ceil(_FEWEST_NODES + density * width)))
        places.append(start + width * (1 + roots) / 2)
        weights.append(width * shares / 2)
    nodes = _years(np.concatenate(places))
    ends = np.cumsum([len(each) for each in places], dtype=float)
    return Rule(nodes, np.concatenate(weights) * (nodes + _KNEE), ends)


def _whole_rule(years: Array) -> Rule:
    """Return `rule` with one more segment, whose last node stands for all that lies beyond it."""
    far = max([_FAR, *(2 * years)])
    nodes, weights, ends = rule((*years, far))
    return Rule(np.append(nodes, far), np.append(weights, 1.0), np.append(ends[:-1], ends[-1] + 1))


def exponents(xp: Any, years: Array, rate: Any, speeds: Any, scales: Any, cov: Any) -> Any:
    """Return each node's log weight, and its (k, nodes) loadings.

    `rate` is the long rate as a decimal, and `cov` is that of the factors' shocks times `scales`.
    The integrand is divided by its value at a maturity of zero, which keeps it from overflowing.
    """
    nodes, weights, _ = _whole_rule(years)
    log_weights = np.log(weights) - xp.log(rate) * (nodes == nodes[-1]) - rate * nodes
    decays = xp.expm1(-speeds[:, None] * nodes)
    both = decays[:, None] + decays + decays[:, None] * decays
    convexity = cov / (speeds[:, None] + speeds) / 2
    return log_weights - (convexity[:, :, None] * both).sum(axis=(0, 1)), scales[:, None] * decays


def rows(xp: Any, years: Array, as_prices: bool, k: int, log_weights: Any, loadings: Any) -> Any:
    """Return the `CairnsQuadrature` coefficients of rising maturities, given their `exponents`."""
    scales = (0.0 if as_prices else 100.0) / years
    return packed(xp, _whole_rule(years).ends, scales, k, log_weights, loadings)


@lru_cache(64)
def _horizons(years: tuple[float, ...]) -> tuple[Array, Array]:
    """Return some horizons, and the weights that average over each of some rising maturities."""
    end = _stretched(years[-1])
    roots, (nodes, weights, ends) = chebyshev.chebpts1(int(6 + 2 * end)), rule(years)
    there, here = (
        chebyshev.chebvander(at, len(roots) - 1) for at in (2 * _stretched(nodes) / end - 1, roots)
    )
    integrals = np.cumsum(weights[:, None] * there, axis=0)[ends.astype(int) - 1]
    averages = integrals @ np.linalg.inv(here) / np.array(years)[:, None]
    return _years(end * (1 + roots) / 2), averages


def average_short_rate(
    log_weights: Array,
    loadings: Array,
    speeds: Array,
    mean: Array,
    corr: Array,
    states: Array,
    years: Array,
) -> Array:
    """Return (..., maturities) expected rates in percent, from `exponents` and (..., k) states.

    The short rate is one over the sum of the quadrature terms. Its expectation is a Gauss-Hermite
    sum at a few horizons, between which it is interpolated.
    """
    rising, places = np.unique(years, return_inverse=True)
    horizons, averages = _horizons(tuple(rising))
    starts, (points, weights) = states.reshape(-1, len(mean)), hermite_rule(_POINTS[: len(mean)])
    rates = np.empty((len(horizons), len(starts)))
    for rate, horizon in zip(rates, horizons, strict=True):
        closed, cov = mean_reversion(np, speeds, corr, horizon)
        heights = np.exp(log_weights + (starts + closed * (mean - starts)) @ loadings)
        shares = np.sqrt((heights / heights.sum(axis=1, keepdims=True)).mean(axis=0))
        moves = np.linalg.cholesky(cov).T @ loadings
        axes = np.linalg.svd(moves * shares, full_matrices=False).U
        # Each term is a state's part times a shock's, so one matrix product sums them all.
        rate[:] = 1 / (heights @ np.exp(points @ axes.T @ moves).T) @ weights
    return 100 * (averages @ rates).T[:, places].reshape(*states.shape[:-1], len(years))
