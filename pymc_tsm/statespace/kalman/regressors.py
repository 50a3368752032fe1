"""Kernels that turn some series of a VAR into regressors, with their gradients."""

import numpy as np

from pymc_tsm._backend.kernels.jit import Array, kernel, kernel_helper
from pymc_tsm._backend.kernels.linalg import (
    cholesky,
    cholesky_pullback,
    lower_inverse,
    product,
    transposed,
)
from pymc_tsm._backend.kernels.linalg_inplace import add_scaled, dot
from pymc_tsm._backend.kernels.op import Kernel


@kernel_helper
def _with_history(series: Array, lags: int) -> Array:
    """Return each series as a row, after `lags` copies of its first value."""
    rows = np.empty((series.shape[1], lags + len(series)))
    for j in range(len(rows)):
        for t in range(rows.shape[1]):
            rows[j, t] = series[max(t - lags, 0), j]
    return rows


@kernel
def _lag_sums(series: Array, effects: Array, used: Array) -> Array:
    (count, terms, q), dates = effects.shape, len(series)
    rows, sums = _with_history(series, terms - 1), np.zeros((count, dates))
    for i in range(count):
        for lag in range(terms if used[i] else 0):
            for j in range(q):
                add_scaled(effects[i, lag, j], rows[j, terms - 1 - lag :], dates, sums[i])
    return transposed(sums)


@kernel
def _lag_sums_pullback(
    series: Array, effects: Array, used: Array, d_sums: Array
) -> tuple[Array, Array]:
    (count, terms, q), dates = effects.shape, len(series)
    rows, pulls = _with_history(series, terms - 1), transposed(d_sums)
    d_rows, d_effects, d_series = (
        np.zeros(rows.shape),
        np.zeros(effects.shape),
        np.zeros((dates, q)),
    )
    for i in range(count):
        for lag in range(terms if used[i] else 0):
            for j in range(q):
                d_effects[i, lag, j] = dot(pulls[i], rows[j, terms - 1 - lag :], dates)
                add_scaled(effects[i, lag, j], pulls[i], dates, d_rows[j, terms - 1 - lag :])
    for j in range(q):
        for t in range(rows.shape[1]):
            d_series[max(t - terms + 1, 0), j] += d_rows[j, t]
    return d_series, d_effects


@kernel
def _whitener(cov: Array) -> Array:
    return lower_inverse(cholesky(cov, cov))


@kernel
def _whitener_pullback(cov: Array, rows: Array, d_rows: Array) -> Array:
    upper = transposed(rows)
    d_lower = product(upper, product(d_rows, upper))
    for i in range(len(cov)):
        for j in range(len(cov)):
            d_lower[i, j] = -d_lower[i, j] if j <= i else 0.0
    return cholesky_pullback(cholesky(cov, cov), d_lower)


#: Takes series by date, the effects on some sums of their values at lags 0, 1, ..., and a 1 for
#: each sum that is not to be left at zero. Before its first date a series has its first value.
lag_sums = Kernel.of(
    _lag_sums, "series(t,q) effects(o,l,q) used(o) -> sums(t,o)", _lag_sums_pullback, constants=1
)
#: Takes a covariance, and returns the inverse of its lower Cholesky factor.
whitener = Kernel.of(_whitener, "cov(j,j) -> rows(j,j)", _whitener_pullback)
