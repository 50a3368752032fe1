"""The state equation ``x[t + 1] = drift + transition @ x[t] + shock``, by itself."""

import numpy as np

from pymc_tsm._backend.kernels.jit import Array, kernel, kernel_helper, kernel_loop
from pymc_tsm._backend.kernels.linalg import (
    cholesky,
    combine,
    identity,
    inverse,
    product,
    symmetric,
    transposed,
)

# 2**48 terms of the series reach eigenvalues within about 1e-13 of the unit circle.
_MAX_DOUBLINGS = 48


@kernel_loop
def _double(power: Array, total: Array, work: Array, following: Array) -> float:
    """Add ``power @ total @ power.T`` to `total`, square `power`, and return its squared norm."""
    k, norm = len(power), 0.0
    for i in range(k):
        for j in range(k):
            left = square = 0.0
            for m in range(k):
                left += power[i, m] * total[m, j]
                square += power[i, m] * power[m, j]
            work[i, j], following[i, j] = left, square
            norm += square * square
    for i in range(k):
        for j in range(i + 1):
            value = total[i, j]
            for m in range(k):
                value += work[i, m] * power[j, m]
            total[i, j] = total[j, i] = value
    return norm


@kernel_helper
def lyapunov(transition: Array, shock_cov: Array) -> Array:
    """Solve ``X = transition @ X @ transition.T + shock_cov`` by doubling; NaN if unstable."""
    total, power = symmetric(shock_cov), transition.copy()
    work, following = np.empty(total.shape), np.empty(total.shape)
    for _ in range(_MAX_DOUBLINGS):
        if _double(power, total, work, following) < 1e-18:
            return total
        power, following = following, power
    return combine(np.nan, total, 0.0, total)


@kernel_helper
def _long_run(transition: Array, vector: Array) -> Array:
    """Solve ``x = transition @ x + vector``."""
    k = len(vector)
    matrix, _ = inverse(combine(1.0, identity(k), -1.0, transition))
    out = np.zeros(k)
    for i in range(k):
        for j in range(k):
            out[i] += matrix[i, j] * vector[j]
    return out


@kernel
def stationary(drift: Array, transition: Array, shock_cov: Array) -> tuple[Array, Array]:
    """Return the stationary mean and covariance. The covariance is NaN if there is none."""
    return _long_run(transition, drift), lyapunov(transition, shock_cov)


@kernel
def stationary_pullback(
    transition: Array, mean: Array, cov: Array, d_mean: Array, d_cov: Array
) -> tuple[Array, Array, Array]:
    """Return the gradients of the arrays that `stationary` takes."""
    backward = transposed(transition)
    d_drift, d_shock_cov = _long_run(backward, d_mean), lyapunov(backward, d_cov)
    d_transition = product(product(d_shock_cov, transition), cov)
    for i in range(len(mean)):
        for j in range(len(mean)):
            d_transition[i, j] = 2.0 * d_transition[i, j] + d_drift[i] * mean[j]
    return d_drift, d_transition, d_shock_cov


@kernel_loop
def entry_for(entries: int, date: int) -> int:
    """Return a date's index in an array that has one entry for all dates, or one for each."""
    return min(date, entries - 1)


@kernel
def simulate(
    drift: Array,
    transition: Array,
    shock_cov: Array,
    initial_mean: Array,
    initial_cov: Array,
    normals: Array,
) -> Array:
    """Turn standard normals of shape (t, k) into a path of the state, of the same shape.

    The state equation's arrays have a leading axis, which `entry_for` reads.
    """
    dates, k = normals.shape
    path, root = np.empty((dates, k)), cholesky(initial_cov, initial_cov)
    for t in range(dates):
        if 0 < t <= len(shock_cov):
            root = cholesky(shock_cov[t - 1], shock_cov[t - 1])
        own_drift, own_transition = entry_for(len(drift), t - 1), entry_for(len(transition), t - 1)
        for i in range(k):
            value = drift[own_drift, i] if t else initial_mean[i]
            for j in range(k):
                carried = transition[own_transition, i, j] * path[t - 1, j] if t else 0.0
                value += carried + root[i, j] * normals[t, j]
            path[t, i] = value
    return path


@kernel
def scaled_correlation(sd: Array, corr: Array) -> Array:
    """Return a covariance matrix, with NaN unless the standard deviations are positive."""
    cov = np.empty(corr.shape)
    for i in range(len(sd)):
        for j in range(len(sd)):
            cov[i, j] = sd[i] * sd[j] * corr[i, j] if sd[i] > 0.0 else np.nan
    return cov


@kernel
def scaled_correlation_pullback(sd: Array, corr: Array, d_cov: Array) -> tuple[Array, Array]:
    """Return the gradients of the standard deviations and the correlations."""
    d_sd, d_corr = np.zeros(len(sd)), np.empty(corr.shape)
    for i in range(len(sd)):
        for j in range(len(sd)):
            d_sd[i] += (d_cov[i, j] * corr[i, j] + d_cov[j, i] * corr[j, i]) * sd[j]
            d_corr[i, j] = d_cov[i, j] * sd[i] * sd[j]
    return d_sd, d_corr
