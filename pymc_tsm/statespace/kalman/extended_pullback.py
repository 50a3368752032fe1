"""The reverse-mode gradient of the extended Kalman filter, for its terms and filtered moments.

It takes the steps from last to first. Each is worked out again from the filtered moments of the
date before, and its updates are then undone. ``d`` holds gradients, in the layout of their values.
"""

import numpy as np

from pymc_tsm._backend.kernels.jit import Array, Size, kernel, kernel_loop, stack_vector
from pymc_tsm._backend.kernels.linalg_inplace import add_outer, add_product, add_scaled, clear, dot
from pymc_tsm.statespace.dynamics import entry_for
from pymc_tsm.statespace.kalman.conditioning import condition_pullback
from pymc_tsm.statespace.kalman.extended import (
    Arrays,
    DateWork,
    filter_date,
    new_date_work,
    series_at,
)
from pymc_tsm.statespace.kalman.linearisation import PASSES, linearise_pullback


@kernel_loop
def _condition_pullback(
    size: Size, d_term: float, w: DateWork, d: DateWork, d_cells: Array, d_error_var: Array
) -> None:
    """Carry the gradients of the term and the filtered moments to the rows and predicted ones."""
    k = len(size)
    for j in range(len(d_cells) - 1, -1, -1):
        row, cross, d_row = w.rows[j], w.updates[j], d.rows[j]
        for a in range(k + 1):
            d_row[a] = 0.0
        if cross[k + 1] == 0.0:
            continue
        d_innovation, d_variance = condition_pullback(
            size, row, cross, cross[k], cross[k + 1], w.mean, w.cov, -0.5 * d_term, -0.5 * d_term,
            d.mean, d.cov, d_row,
        )  # fmt: skip
        d_row[k] = -d_innovation
        d_cells[j] += d_innovation
        d_error_var[j] += d_variance


@kernel_loop
def _predict_pullback(
    size: Size, system: Arrays, mean: Array, cov: Array, t: int, d: DateWork, d_system: Arrays
) -> None:
    """Carry the gradients of the moments predicted from date `t` to that date's filtered ones."""
    k, own, d_mean = len(size), entry_for(len(system.transition), t), stack_vector(size)
    transition, d_transition = system.transition[own], d_system.transition[own]
    add_scaled(1.0, d.mean, k, d_system.drift[entry_for(len(system.drift), t)])
    for a in range(k):
        add_scaled(1.0, d.cov[a], k, d_system.shock_cov[entry_for(len(system.shock_cov), t), a])
        d_mean[a] = d.mean[a]
    add_outer(k, 1.0, d.mean, mean, d_transition)
    clear(k, d.scratch)
    add_product(k, 1.0, d.cov, transition, d.scratch)
    add_product(k, 2.0, d.scratch, cov, d_transition)
    clear(k, d.cov)
    add_product(k, 1.0, transition.T, d.scratch, d.cov)
    for a in range(k):
        d.mean[a] = dot(transition[:, a], d_mean, k)


@kernel_loop
def _run(
    size: Size, system: Arrays, weights: Array, outputs: tuple[Array, ...],
    d_outputs: tuple[Array, ...], d_system: Arrays, w: DateWork, d: DateWork,
) -> None:  # fmt: skip
    k, (means, covs, points), (d_terms, d_means, d_covs) = len(size), outputs, d_outputs
    d_point = stack_vector(size)
    for step in range(len(points) - 1, -1, -1):
        # The first date's earlier passes serve only to choose the point of the next.
        t, counts = max(step - PASSES + 1, 0), step + 1 >= PASSES
        for a in range(k if counts else 0):
            d.mean[a] += d_means[t, a]
            for b in range(k):
                d.cov[a, b] += 0.5 * (d_covs[t, a, b] + d_covs[t, b, a])
        filter_date(size, system, weights, means, covs, points, step, w)
        d_error_var = d_system.error_var[entry_for(len(system.error_var), t)]
        d_term = d_terms[t] if counts else 0.0
        _condition_pullback(size, d_term, w, d, d_system.panel[t], d_error_var)
        linearise_pullback(
            size, series_at(system, t), weights, system.panel[t], points[step], w.normals, d.rows,
            d.hinges, d.normals[0], series_at(d_system, t), d_point,
        )  # fmt: skip
        if t:
            add_scaled(1.0, d_point, k, d.mean)
            _predict_pullback(size, system, means[t - 1], covs[t - 1], t - 1, d, d_system)
            continue
        for a in range(k):
            d_system.initial_mean[a] += d.mean[a] + (0.0 if step else d_point[a])
            add_scaled(1.0, d.cov[a], k, d_system.initial_cov[a])
            d.mean[a] = d_point[a]
        clear(k, d.cov)


@kernel
def extended_pullback(
    size: Size, intercept: Array, design: Array, error_var: Array, drift: Array, transition: Array,
    shock_cov: Array, initial_mean: Array, initial_cov: Array, gap: Array, sd: Array,
    slope_sd: Array, loadings: Array, panel: Array, weights: Array, means: Array, covs: Array,
    points: Array, d_terms: Array, d_means: Array, d_covs: Array,
) -> tuple[Array, ...]:  # fmt: skip
    """Return the gradient of each input of `extended_filter` but the weights; zero if invalid."""
    system = Arrays(
        intercept, design, error_var, drift, transition, shock_cov, initial_mean, initial_cov,
        gap, sd, slope_sd, loadings, panel,
    )  # fmt: skip
    gradients = (
        np.zeros(intercept.shape), np.zeros(design.shape), np.zeros(error_var.shape),
        np.zeros(drift.shape), np.zeros(transition.shape), np.zeros(shock_cov.shape),
        np.zeros(initial_mean.shape), np.zeros(initial_cov.shape), np.zeros(gap.shape),
        np.zeros(sd.shape), np.zeros(sd.shape), np.zeros(loadings.shape), np.zeros(panel.shape),
    )  # fmt: skip
    if not np.isnan(means[0, 0]):
        k, (n, m) = len(size), weights.shape
        outputs, d_outputs = (means, covs, points.copy()), (d_terms, d_means, d_covs)
        w, d = new_date_work(k, n, m), new_date_work(k, n, m)
        _run(size, system, weights, outputs, d_outputs, Arrays(*gradients), w, d)
    return gradients
