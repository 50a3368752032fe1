"""The extended Kalman filter, for a system whose arrays may vary by date.

The system has n series, k states and m hinges::

    y[t] = intercept + design @ x[t] + weights @ hinge + error,   error ~ N(0, diag(error_var))
    hinge = E max(0, gap - loadings @ x[t] + sd * z),             z ~ N(0, 1)
    x[t + 1] = drift + transition @ x[t] + shock,                 shock ~ N(0, shock_cov)

Each date's hinges are linearised at its predicted state. A hinge keeps its value there, but takes
the slope that it would have with the wider `slope_sd`. A sharp hinge's own slope would make the
likelihood so jagged in the parameters that NUTS could hardly move.

Without hinges this is the exact Kalman filter. Series enter one at a time (Koopman and Durbin,
2000), so a cell may be missing, and a series may have no error. An array that may vary by date has
a leading axis, of length 1 or t.

The first state's mean can be far from the data, where the linearisation is poor. So the first date
is filtered `PASSES` times, each linearised at the state that the pass before it found.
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
from pymc_tsm._backend.kernels.linalg import NEGLIGIBLE, cholesky
from pymc_tsm._backend.kernels.linalg_inplace import (
    add_image,
    add_outer,
    add_product,
    add_scaled,
    dot,
)
from pymc_tsm._backend.kernels.normal import normal_cdf_and_pdf
from pymc_tsm.statespace.dynamics import entry_for

PASSES = 5
# A loop over a whole multiple of this many numbers runs entirely in vector instructions.
_VECTOR = 16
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
    missing. `hinges` has each hinge's loadings and intercept, as a column. `normals` has the
    standard score, Φ and φ of each hinge, and then of each with its `slope_sd`.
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
        np.zeros((k + 1, m)), np.zeros((3, -(-2 * m // _VECTOR) * _VECTOR)), np.zeros((k, k)),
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
def _linearise(
    size: Size, system: Arrays, weights: Array, t: int, point: Array, w: DateWork
) -> None:
    """Write the `rows` of the series, linearised at a point."""
    k, m, hinges = len(size), len(system.sd), w.hinges
    gap, sd, loadings = system.gap[entry_for(len(system.gap), t)], system.sd, system.loadings
    scores, cdf, pdf = w.normals[0], w.normals[1], w.normals[2]
    for i in range(m):
        distance = gap[i]
        for a in range(k):
            distance -= loadings[a, i] * point[a]
        scores[i], scores[m + i] = distance / sd[i], distance / system.slope_sd[i]
    for i in range(len(scores)):
        cdf[i], pdf[i] = normal_cdf_and_pdf(scores[i])
    for i in range(m):
        distance, slope = scores[i] * sd[i], cdf[m + i]
        hinges[k, i] = distance * cdf[i] + sd[i] * pdf[i] + slope * (gap[i] - distance)
        for a in range(k):
            hinges[a, i] = -loadings[a, i] * slope
    design = system.design[entry_for(len(system.design), t)]
    for j in range(len(design)):
        for a in range(k):
            w.rows[j, a] = design[j, a]
        w.rows[j, k] = system.intercept[entry_for(len(system.intercept), t), j]
        for a in range(k + 1 if system.panel[t, j] == system.panel[t, j] else 0):
            w.rows[j, a] += dot(weights[j], hinges[a], m)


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
        variance, least = error_var[j], 0.0
        for a in range(k):
            update[a] = dot(w.cov[a], row, k)
            variance += row[a] * update[a]
            least += NEGLIGIBLE * row[a] * row[a] * variances[a]
        if not (error_var[j] >= 0.0 and variance > (least if error_var[j] == 0.0 else 0.0)):
            return np.nan
        innovation, precision = cells[j] - row[k] - dot(row, w.mean, k), 1.0 / variance
        update[k], update[k + 1] = innovation, precision
        add_scaled(innovation * precision, update, k, w.mean)
        add_outer(k, -precision, update, update, w.cov)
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
    _linearise(size, system, weights, t, points[step], w)
    error_var = system.error_var[entry_for(len(system.error_var), t)]
    return _condition(size, system.panel[t], error_var, w)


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
