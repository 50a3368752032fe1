"""The extended Kalman filter, for a system whose arrays may vary by date.

The system has n series, k states, and the hinges that `linearisation` describes::

    y[t] = intercept + design @ x[t] + weights @ hinge + error,   error ~ N(0, diag(error_var))
    x[t + 1] = drift + transition @ x[t] + shock,                 shock ~ N(0, shock_cov)

Each date's hinges are linearised at its predicted state. Without hinges this is the exact Kalman
filter. A cell may be missing, and a series may have no error. An array that may vary by date has a
leading axis, of length 1 or t.
"""

from typing import NamedTuple

import numpy as np

from pymc_tsm._backend.kernels.jit import (
    Array,
    Size,
    kernel,
    kernel_helper,
    kernel_loop,
    stack_vector,
)
from pymc_tsm._backend.kernels.linalg import cholesky
from pymc_tsm._backend.kernels.linalg_inplace import add_image, add_product, dot
from pymc_tsm._backend.kernels.rows import row_dot
from pymc_tsm.statespace.dynamics import entry_for
from pymc_tsm.statespace.kalman.conditioning import condition, is_informative, set_image
from pymc_tsm.statespace.kalman.linearisation import (
    PASSES,
    Series,
    hinge_room,
    linearise,
    normals_length,
)

_LOG_2PI = np.log(2 * np.pi)


class Arrays(NamedTuple):
    """The system and its (t, n) panel, or their gradients. `loadings` has the shape (k, m)."""

    intercept: Array
    design: Array
    error_var: Array
    drift: Array
    transition: Array
    shock_cov: Array
    initial_mean: Array
    initial_cov: Array
    gap: Array
    sd: Array
    slope_sd: Array
    loadings: Array
    panel: Array


class DateWork(NamedTuple):
    """One date's calculation. `mean` and `cov` go in predicted, and come out filtered.

    `rows` has each series' k linearised loadings and then its intercept. `updates` has its k
    covariances with the state, its innovation, and that innovation's precision, or 0 if the cell is
    missing. `hinges` and `normals` are those of `linearise`.
    """

    mean: Array
    cov: Array
    rows: Array
    updates: Array
    hinges: Array
    normals: Array
    scratch: Array


@kernel_helper
def new_date_work(k: int, n: int, m: int) -> DateWork:
    """Return zeroed room for k states, n series and m hinges."""
    return DateWork(
        np.zeros(k), np.zeros((k, k)), np.zeros((n, k + 1)), np.zeros((n, k + 2)),
        hinge_room(k, m), np.zeros((3, normals_length(m))), np.zeros((k, k)),
    )  # fmt: skip


@kernel_loop
def _predict(size: Size, system: Arrays, means: Array, covs: Array, t: int, w: DateWork) -> None:
    """Write the state's moments at date `t`, given the filtered ones of the dates before."""
    k = len(size)
    if t == 0:
        for a in range(k):
            w.mean[a] = system.initial_mean[a]
            for b in range(k):
                w.cov[a, b] = 0.5 * (system.initial_cov[a, b] + system.initial_cov[b, a])
        return
    transition = system.transition[entry_for(len(system.transition), t - 1)]
    shock_cov = system.shock_cov[entry_for(len(system.shock_cov), t - 1)]
    for a in range(k):
        w.mean[a] = system.drift[entry_for(len(system.drift), t - 1), a]
        for b in range(k):
            w.cov[a, b], w.scratch[a, b] = 0.5 * (shock_cov[a, b] + shock_cov[b, a]), 0.0
    add_image(k, 1.0, transition, means[t - 1], w.mean)
    add_product(k, 1.0, transition, covs[t - 1], w.scratch)
    for a in range(k):
        for b in range(a + 1):
            w.cov[a, b] = w.cov[b, a] = w.cov[a, b] + dot(w.scratch[a], transition[b], k)


@kernel_loop
def series_at(system: Arrays, t: int) -> Series:
    """Return the series of one date."""
    return Series(
        system.intercept[entry_for(len(system.intercept), t)],
        system.design[entry_for(len(system.design), t)],
        system.gap[entry_for(len(system.gap), t)],
        system.sd, system.slope_sd, system.loadings,
    )  # fmt: skip


@kernel_loop
def _condition(size: Size, cells: Array, error_var: Array, w: DateWork) -> float:
    """Update the moments by each cell. Return their log density, or NaN if they have none."""
    k, total, variances = len(size), 0.0, stack_vector(size)
    for a in range(k):
        variances[a] = w.cov[a, a]
    for j in range(len(cells)):
        row, update = w.rows[j], w.updates[j]
        update[k + 1] = 0.0
        if cells[j] != cells[j]:
            continue
        set_image(size, w.cov, row, update)
        variance = error_var[j] + row_dot(size, row, update)
        if not is_informative(size, variance, error_var[j], row, variances):
            return np.nan
        innovation, precision = cells[j] - row[k] - row_dot(size, row, w.mean), 1.0 / variance
        update[k], update[k + 1] = innovation, precision
        condition(size, update, innovation, precision, w.mean, w.cov)
        total -= 0.5 * (_LOG_2PI + np.log(variance) + innovation * innovation * precision)
    return total


@kernel_loop
def filter_date(
    size: Size, system: Arrays, weights: Array, means: Array, covs: Array, points: Array,
    step: int, w: DateWork,
) -> float:  # fmt: skip
    """Run one step, and return its term. The first `PASSES` steps are all of the first date.

    The point at which the step is linearised is read from `points` for those, and written there for
    the others.
    """
    t = max(step - PASSES + 1, 0)
    _predict(size, system, means, covs, t, w)
    for a in range(len(size) if t or not step else 0):
        points[step, a] = w.mean[a]
    series, cells = series_at(system, t), system.panel[t]
    linearise(size, series, weights, cells, points[step], w.hinges, w.normals, w.rows)
    error_var = system.error_var[entry_for(len(system.error_var), t)]
    return _condition(size, cells, error_var, w)


@kernel_loop
def _run(
    size: Size, system: Arrays, weights: Array, terms: Array, means: Array, covs: Array,
    points: Array, w: DateWork,
) -> None:  # fmt: skip
    for step in range(len(points)):
        t = max(step - PASSES + 1, 0)
        terms[t] = filter_date(size, system, weights, means, covs, points, step, w)
        for a in range(len(size)):
            means[t, a] = w.mean[a]
            if step + 1 < PASSES:
                points[step + 1, a] = w.mean[a]
            for b in range(len(size)):
                covs[t, a, b] = w.cov[a, b]


@kernel
def extended_filter(
    size: Size, intercept: Array, design: Array, error_var: Array, drift: Array, transition: Array,
    shock_cov: Array, initial_mean: Array, initial_cov: Array, gap: Array, sd: Array,
    slope_sd: Array, loadings: Array, panel: Array, weights: Array,
) -> tuple[Array, Array, Array, Array]:  # fmt: skip
    """Return each date's log density, the filtered means and covariances, and each step's point.

    If the system is invalid, every term is -inf and every mean is NaN.
    """
    k, (dates, n) = len(size), panel.shape
    system = Arrays(
        intercept, design, error_var, drift, transition, shock_cov, initial_mean, initial_cov,
        gap, sd, slope_sd, loadings, panel,
    )  # fmt: skip
    terms, means, covs = np.empty(dates), np.empty((dates, k)), np.empty((dates, k, k))
    points = np.empty((dates + PASSES - 1, k))
    _run(size, system, weights, terms, means, covs, points, new_date_work(k, n, len(sd)))
    total = cholesky(initial_cov, initial_cov)[-1, -1]
    for t in range(dates):
        total += terms[t] + (
            cholesky(shock_cov[t], shock_cov[t])[-1, -1] if t < len(shock_cov) else 0
        )
    if not np.isfinite(total):
        terms.fill(-np.inf)
        means.fill(np.nan)
    return terms, means, covs, points
