"""Expectations over a state that follows a Gaussian VAR(1)."""

from functools import cache
from itertools import product

import numpy as np
from scipy.special import roots_hermitenorm

from pymc_tsm._jit import Array, kernel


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
            weight = min(max(periods[row] - done, 0.0), 1.0) / periods[row]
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


@cache
def hermite_rule(counts: tuple[int, ...]) -> tuple[Array, Array]:
    """Return (m, k) points and m weights for standard normals, with a count along each axis."""
    points, weights = zip(*map(roots_hermitenorm, counts), strict=True)
    shares = np.prod(list(product(*weights)), axis=1)
    return np.array(list(product(*points))), shares / shares.sum()
