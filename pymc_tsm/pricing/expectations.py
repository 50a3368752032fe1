"""Expectations over a state that follows a Gaussian VAR(1)."""

from collections.abc import Callable
from functools import cache
from itertools import product
from typing import Any

import numpy as np
from scipy.special import roots_hermitenorm

from pymc_tsm._backend.kernels.jit import Array, kernel, kernel_loop


@kernel_loop
def _weight(periods: float, done: int) -> float:
    """Return the share of the period `done` ahead in a mean over some periods."""
    return min(max(periods - done, 0.0), 1.0) / periods


@kernel
def average_expectation(
    drift: Array, transition: Array, loading: Array, periods: Array
) -> tuple[Array, Array]:
    """Return the intercepts and loadings of the mean of ``E[loading @ x]`` over coming periods.

    The mean starts with the present period. A part of a period counts in proportion, which matches
    interpolated log prices.
    """
    rows, k = len(periods), len(drift)
    intercept, design = np.zeros(rows), np.zeros((rows, k))
    ahead, following, level = loading.copy(), np.empty(k), 0.0
    longest = 0.0
    for row in range(rows):
        longest = max(longest, periods[row])
    for done in range(int(longest) + 1):
        for row in range(rows):
            weight = _weight(periods[row], done)
            intercept[row] += weight * level
            for j in range(k):
                design[row, j] += weight * ahead[j]
        for j in range(k):
            level += ahead[j] * drift[j]
            following[j] = 0.0
            for i in range(k):
                following[j] += ahead[i] * transition[i, j]
        ahead, following = following, ahead
    return intercept, design


@kernel
def average_expectation_pullback(
    drift: Array, transition: Array, loading: Array, periods: Array, d_intercept: Array,
    d_design: Array,
) -> tuple[Array, Array]:  # fmt: skip
    """Return the gradients of the drift and the transition."""
    k, steps = len(drift), int(periods.max()) + 1
    ahead = np.zeros((steps + 1, k))
    for j in range(k):
        ahead[0, j] = loading[j]
    for done in range(steps):
        for i in range(k):
            for j in range(k):
                ahead[done + 1, j] += ahead[done, i] * transition[i, j]
    d_drift, d_transition, d_level = np.zeros(k), np.zeros((k, k)), 0.0
    d_ahead, d_following = np.zeros(k), np.zeros(k)
    for done in range(steps - 1, -1, -1):
        for i in range(k):
            d_drift[i] += d_level * ahead[done, i]
            d_ahead[i] = d_level * drift[i]
            for j in range(k):
                d_transition[i, j] += ahead[done, i] * d_following[j]
                d_ahead[i] += transition[i, j] * d_following[j]
        for row in range(len(periods)):
            weight = _weight(periods[row], done)
            d_level += weight * d_intercept[row]
            for j in range(k):
                d_ahead[j] += weight * d_design[row, j]
        d_ahead, d_following = d_following, d_ahead
    return d_drift, d_transition


def span_rule(
    averages: Callable[[Array], tuple[Any, Any]], starts: Array, ends: Array
) -> tuple[Any, Any]:
    """Return the intercepts and loadings of a rate's mean between later times.

    `averages` gives the same for its mean from now until each of some rising times.
    """
    times, places = np.unique([starts, ends], return_inverse=True)
    # A span that starts now takes none of the average that stands in for that time.
    places = places.reshape(2, -1)
    intercept, design = averages(np.where(times > 0, times, times[1]))
    early, late = starts / (ends - starts), ends / (ends - starts)
    return (
        late * intercept[places[1]] - early * intercept[places[0]],
        late[:, None] * design[places[1]] - early[:, None] * design[places[0]],
    )


@cache
def hermite_rule(counts: tuple[int, ...]) -> tuple[Array, Array]:
    """Return (m, k) points and m weights for standard normals, with a count along each axis."""
    points, weights = zip(*map(roots_hermitenorm, counts), strict=True)
    shares = np.prod(list(product(*weights)), axis=1)
    return np.array(list(product(*points))), shares / shares.sum()
