"""The multivariate Student's t density for kernels, scaled to have a given covariance.

Its tails are given as ``tail = 1 / (degrees of freedom - 2)``, which is zero for the normal.
"""

import math

import numpy as np

from pymc_tsm._backend.kernels.jit import Array, kernel_helper, kernel_loop


@kernel_helper
def _digamma(x: float) -> float:
    total = 0.0
    while x < 12.0:
        total -= 1.0 / x
        x += 1.0
    small = 1.0 / (x * x)
    return total + np.log(x) - 0.5 / x - small * (1 / 12 - small * (1 / 120 - small / 252))


@kernel_helper
def log_constants(tail: float, most: int) -> Array:
    """Return the density's log constant for 0 to `most` variables, and its derivative in `tail`."""
    table = np.zeros((most + 1, 2))
    for count in range(most + 1):
        if tail == 0.0:
            table[count, 0] = -0.5 * count * np.log(2 * np.pi)
        elif tail > 0.0:
            low, high = 1.0 + 0.5 / tail, 1.0 + 0.5 / tail + 0.5 * count
            table[count, 0] = math.lgamma(high) - math.lgamma(low)
            table[count, 0] -= 0.5 * count * np.log(np.pi / tail)
            table[count, 1] = 0.5 * (count - (_digamma(high) - _digamma(low)) / tail) / tail
        else:
            table[count, 0] = np.nan
    return table


@kernel_loop
def log_kernel(tail: float, count: float, squares: float) -> float:
    """Return the part of the log density that depends on the squared Mahalanobis distance."""
    if tail == 0.0:
        return -0.5 * squares
    return -0.5 * (1.0 / tail + 2.0 + count) * np.log1p(squares * tail)


@kernel_loop
def outlier_weight(tail: float, count: float, squares: float) -> float:
    """Return minus twice the derivative of `log_kernel` in the squares. It is 1 for the normal."""
    return (1.0 + (count + 2.0) * tail) / (1.0 + squares * tail)


@kernel_loop
def log_kernel_slope(tail: float, count: float, squares: float, value: float) -> float:
    """Return the derivative in `tail` of `log_kernel`, given its `value`. At zero it gives zero."""
    if tail == 0.0:
        return 0.0
    through_power = -value / (1.0 + (count + 2.0) * tail)
    return (through_power - 0.5 * outlier_weight(tail, count, squares) * squares) / tail
