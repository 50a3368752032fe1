"""Yields in the discrete-time arbitrage-free Nelson-Siegel model (Chib and Kang, 2016).

The short rate is ``delta + level + slope``, in percent a year. A bond of ``n`` periods has the
yield ``delta + (a(n) + b(n) @ x) / n``, where ``a`` and ``b`` start from zero and::

    b(n + 1) = (1, 1, 0) + Q' b(n)
    a(n + 1) = a(n) - b(n)' L risk_price - b(n)' shock_cov b(n) / (2 * scale)

``Q`` is the risk-neutral transition, ``L`` the lower Cholesky factor of the shock covariance, and
``scale`` turns a decimal a period into percent a year. So ``a`` is linear in the sums of ``b`` and
``b b'``, which depend on the decay alone. Macro series come last in the state and have no loading.
"""

import numpy as np

from pymc_tsm._backend.kernels.jit import Array, kernel, kernel_helper
from pymc_tsm._backend.kernels.linalg import cholesky, cholesky_pullback

# Where b, the sum of b and the sum of b b' start, in a row of sums.
_B, _SUM, _OUTER, _WIDTH = 0, 3, 6, 15


@kernel_helper
def _sums(decay: float, periods: Array) -> Array:
    """Return, for each maturity, the row of sums over ``n`` and its derivative in the decay."""
    table, run = np.empty((len(periods), 2, _WIDTH)), np.zeros((2, _WIDTH))
    keep, done = np.exp(-decay), 0
    for row in range(len(periods)):
        if periods[row] < done:
            run, done = np.zeros((2, _WIDTH)), 0
        while periods[row] >= done + 1:
            _advance(decay, keep, done, 1.0, run)
            done += 1
        for order in range(2):
            for i in range(_WIDTH):
                table[row, order, i] = run[order, i]
        # Part of a step interpolates log prices.
        _advance(decay, keep, done, periods[row] - done, table[row])
        for order in range(2):
            for i in range(_WIDTH):
                table[row, order, i] /= periods[row]
    return table


@kernel_helper
def _advance(decay: float, keep: float, done: int, share: float, run: Array) -> None:
    """Move the sums and their derivatives on by a share of one period."""
    slope, curvature, d_slope, d_curvature = run[0, 1], run[0, 2], run[1, 1], run[1, 2]
    b, d_b = (float(done), slope, curvature), (0.0, d_slope, d_curvature)
    for i in range(3):
        run[0, _SUM + i] += share * b[i]
        run[1, _SUM + i] += share * d_b[i]
        for j in range(3):
            run[0, _OUTER + 3 * i + j] += share * b[i] * b[j]
            run[1, _OUTER + 3 * i + j] += share * (d_b[i] * b[j] + b[i] * d_b[j])
    following = keep * (decay * slope + curvature)
    run[0, 0] += share
    run[0, 1] += share * (1.0 + keep * slope - slope)
    run[0, 2] += share * (following - curvature)
    run[1, 1] += share * (keep * (d_slope - slope) - d_slope)
    run[1, 2] += share * (keep * (slope + decay * d_slope + d_curvature) - following - d_curvature)


@kernel
def loadings(
    decay: float, shock_cov: Array, risk_price: Array, periods: Array, scale: float
) -> tuple[Array, Array, Array, Array]:
    """Return the yields' intercepts less ``delta``, and their loadings on the k states.

    `periods` are positive maturities, fastest in rising order. The sums and the Cholesky factor
    are returned too, for the gradient. A decay that is not positive gives NaN.
    """
    sums = _sums(decay if decay > 0.0 else np.nan, periods)
    lower = cholesky(shock_cov, shock_cov)
    intercept, design = np.zeros(len(periods)), np.zeros((len(periods), len(shock_cov)))
    for row in range(len(periods)):
        for i in range(3):
            design[row, i] = sums[row, 0, _B + i]
            for j in range(3):
                intercept[row] -= sums[row, 0, _SUM + i] * lower[i, j] * risk_price[j]
                intercept[row] -= sums[row, 0, _OUTER + 3 * i + j] * shock_cov[i, j] * 0.5 / scale
    return intercept, design, sums, lower


@kernel
def loadings_pullback(
    shock_cov: Array,
    risk_price: Array,
    scale: float,
    sums: Array,
    lower: Array,
    d_intercept: Array,
    d_design: Array,
) -> tuple[float, Array, Array]:
    """Return the gradients of the decay, the shock covariance and the prices of risk."""
    d_decay, d_risk_price, d_lower = 0.0, np.zeros(3), np.zeros(lower.shape)
    convexity = np.zeros((3, 3))
    for row in range(len(sums)):
        weight = -d_intercept[row]
        for i in range(3):
            d_decay += d_design[row, i] * sums[row, 1, _B + i]
            for j in range(3):
                outer = _OUTER + 3 * i + j
                d_lower[i, j] += weight * sums[row, 0, _SUM + i] * risk_price[j]
                d_risk_price[j] += weight * sums[row, 0, _SUM + i] * lower[i, j]
                convexity[i, j] += weight * sums[row, 0, outer] * 0.5 / scale
                d_decay += weight * sums[row, 1, _SUM + i] * lower[i, j] * risk_price[j]
                d_decay += weight * sums[row, 1, outer] * shock_cov[i, j] * 0.5 / scale
    d_shock_cov = cholesky_pullback(lower, d_lower)
    for i in range(3):
        for j in range(3):
            d_shock_cov[i, j] += convexity[i, j]
    return d_decay, d_shock_cov, d_risk_price
