"""The average expected short rate, when it is linear in a state that follows a VAR(1)."""

import numpy as np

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
