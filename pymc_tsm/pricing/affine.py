"""Yields in the discrete-time Gaussian affine model.

The short rate is the sum of k factors, in percent a year. Under the risk-neutral measure the first
gains ``drift`` each period, and each passes the share ``reversion`` of itself on to the next. The
transition ``Q`` is then lower triangular, with the eigenvalues ``1 - reversion``. It is a rotation
of the diagonal form, but keeps k distinct loadings when two eigenvalues meet.

A bond of ``n`` periods has the yield ``(a(n) + b(n) @ x) / n``. ``a`` and ``b`` start from zero::

    b(n + 1) = 1 + Q' b(n)
    a(n + 1) = a(n) + drift * b(n)[0] - b(n)' shock_cov b(n) / (2 * scale)

``scale`` turns a decimal a period into percent a year. Nothing is divided by a reversion, or by the
gap between two.
"""

import numpy as np

from pymc_tsm._backend.kernels.jit import Array, kernel, kernel_helper


@kernel_helper
def _slopes(reversion: Array, periods: Array) -> Array:
    """Return ``b`` up to just past the longest maturity. A last column of zeros ends the chain."""
    k, longest = len(reversion), 0
    for row in range(len(periods)):
        longest = max(longest, int(periods[row]))
    b = np.zeros((longest + 2, k + 1))
    for n in range(longest + 1):
        for i in range(k):
            b[n + 1, i] = 1.0 + b[n, i] + reversion[i] * (b[n, i + 1] - b[n, i])
    return b


@kernel_helper
def _neighbours(maturity: float) -> tuple[tuple[int, float], tuple[int, float]]:
    """Return the whole maturities on either side, with the weights that interpolate log prices."""
    whole = int(maturity)
    share = maturity - whole
    return (whole, (1.0 - share) / maturity), (whole + 1, share / maturity)


@kernel
def loadings(
    reversion: Array, drift: float, shock_cov: Array, periods: Array, scale: float
) -> tuple[Array, Array]:
    """Return the yields' intercepts in percent a year, and their loadings on the k factors.

    `periods` are positive maturities, in any order.
    """
    k, b = len(reversion), _slopes(reversion, periods)
    a = np.zeros(len(b))
    for n in range(len(b) - 1):
        variance = 0.0
        for i in range(k):
            for j in range(k):
                variance += b[n, i] * shock_cov[i, j] * b[n, j]
        a[n + 1] = a[n] + drift * b[n, 0] - 0.5 * variance / scale
    intercept, design = np.zeros(len(periods)), np.zeros((len(periods), k))
    for row in range(len(periods)):
        for n, weight in _neighbours(periods[row]):
            intercept[row] += weight * a[n]
            for i in range(k):
                design[row, i] += weight * b[n, i]
    return intercept, design


@kernel
def loadings_pullback(
    reversion: Array,
    drift: float,
    shock_cov: Array,
    periods: Array,
    scale: float,
    d_intercept: Array,
    d_design: Array,
) -> tuple[Array, float, Array]:
    """Return the gradients of the reversions, the drift and the shock covariance."""
    k, b = len(reversion), _slopes(reversion, periods)
    d_a, d_b = np.zeros(len(b)), np.zeros(b.shape)
    for row in range(len(periods)):
        for n, weight in _neighbours(periods[row]):
            d_a[n] += weight * d_intercept[row]
            for i in range(k):
                d_b[n, i] += weight * d_design[row, i]
    d_reversion, d_drift, d_shock_cov = np.zeros(k), 0.0, np.zeros((k, k))
    for n in range(len(b) - 2, -1, -1):
        d_a[n] += d_a[n + 1]
        d_drift += d_a[n + 1] * b[n, 0]
        d_b[n, 0] += d_a[n + 1] * drift
        d_variance = -0.5 * d_a[n + 1] / scale
        for i in range(k):
            d_reversion[i] += d_b[n + 1, i] * (b[n, i + 1] - b[n, i])
            d_b[n, i] += d_b[n + 1, i] * (1.0 - reversion[i])
            d_b[n, i + 1] += d_b[n + 1, i] * reversion[i]
            for j in range(k):
                d_shock_cov[i, j] += d_variance * b[n, i] * b[n, j]
                d_b[n, i] += d_variance * (shock_cov[i, j] + shock_cov[j, i]) * b[n, j]
    return d_reversion, d_drift, d_shock_cov
