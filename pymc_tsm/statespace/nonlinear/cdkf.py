"""The second-order central-difference Kalman filter (Nørgaard, Poulsen and Ravn, 2000).

At each date the measurement is evaluated at the state's mean, and `_STEP` either side of it along
each column of the covariance's Cholesky factor. First and second differences then give a linear
model in 2k standard normals, of which the first k are the state's. It is solved in information
form, so that the cost is linear in the number of series, and a missing cell has no weight.
"""

from typing import Any, NamedTuple

import numpy as np

from pymc_tsm._backend.kernels.jit import Array, Size, kernel, kernel_helper, kernel_loop
from pymc_tsm._backend.kernels.linalg_inplace import cholesky_into, cholesky_pullback_into, invert
from pymc_tsm.statespace.nonlinear.measurement import measure, measure_pullback

_STEP = np.sqrt(3.0)
_MEAN, _SLOPE, _BEND = 1 / (2 * _STEP**2), 1 / (2 * _STEP), np.sqrt(_STEP**2 - 1) / (2 * _STEP**2)
_LOG_2PI = np.log(2 * np.pi)


class Work(NamedTuple):
    """One date's work arrays. `mean` and `cov` go in predicted, and come out filtered."""

    mean: Array
    cov: Array
    root: Array
    points: Array
    values: Array
    design: Array
    errors: Array
    weights: Array
    latent_mean: Array
    latent_cov: Array
    spare: Array


@kernel_helper
def new_work(mean: Array, cov: Array, n: int) -> Work:
    """Allocate the work arrays for n series, with copies of the state's mean and covariance."""
    k = len(mean)
    return Work(
        mean.copy(), cov.copy(), np.zeros((k, k)), np.zeros((k, 2 * k + 1)),
        np.zeros((n, 2 * k + 1)), np.zeros((n, 2 * k)), np.zeros(n), np.zeros(n), np.zeros(2 * k),
        np.zeros((2 * k, 2 * k)), np.zeros((2 * k, 2 * k)),
    )  # fmt: skip


@kernel_loop
def predict(size: Size, drift: Array, transition: Array, shock_cov: Array, w: Work) -> None:
    """Move the state's moments on by one date."""
    k = len(size)
    for a in range(k):
        w.spare[k, a] = w.mean[a]
        for b in range(k):
            total = 0.0
            for c in range(k):
                total += transition[a, c] * w.cov[c, b]
            w.spare[a, b] = total
    for a in range(k):
        mean = drift[a]
        for b in range(k):
            mean += transition[a, b] * w.spare[k, b]
            total = shock_cov[a, b]
            for c in range(k):
                total += w.spare[a, c] * transition[b, c]
            w.cov[a, b] = total
        w.mean[a] = mean


@kernel_loop
def difference(
    measurement_type: Any, size: Size, rows: Array, error_var: Array, panel: Array, t: int, w: Work
) -> None:
    """Fill the `root`, and the linear model's `design`, `errors` and `weights`, for date `t`."""
    k = len(size)
    cholesky_into(k, w.cov, w.root)
    for a in range(k):
        w.points[a, 2 * k] = w.mean[a]
        for j in range(k):
            w.points[a, j] = w.mean[a] + _STEP * w.root[a, j]
            w.points[a, k + j] = w.mean[a] - _STEP * w.root[a, j]
    measure(measurement_type, size, rows, w.points, 2 * k + 1, w.values)
    for i in range(len(rows)):
        centre = expected = w.values[i, 2 * k]
        for j in range(k):
            second = w.values[i, j] + w.values[i, k + j] - 2.0 * centre
            expected += _MEAN * second
            w.design[i, j] = _SLOPE * (w.values[i, j] - w.values[i, k + j])
            w.design[i, k + j] = _BEND * second
        seen = panel[t, i] == panel[t, i]
        w.errors[i] = panel[t, i] - expected if seen else 0.0
        w.weights[i] = 1.0 / error_var[i] if seen else 0.0


@kernel_loop
def condition(size: Size, w: Work) -> tuple[float, float]:
    """Update the moments. Return the likelihood's quadratic form, and a determinant for it."""
    k, squares = len(size), 0.0
    for a in range(2 * k):
        w.spare[0, a] = 0.0
        for b in range(2 * k):
            w.latent_cov[a, b] = 1.0 if a == b else 0.0
    for i in range(len(w.errors)):
        for a in range(2 * k):
            weighted = w.weights[i] * w.design[i, a]
            w.spare[0, a] += weighted * w.errors[i]
            for b in range(a + 1):
                w.latent_cov[a, b] += weighted * w.design[i, b]
    determinant = invert(2 * k, w.latent_cov)
    for a in range(2 * k):
        total = 0.0
        for b in range(2 * k):
            total += w.latent_cov[a, b] * w.spare[0, b]
        w.latent_mean[a] = total
        squares += total**2
    # Woodbury's difference of two sums is cheaper, but far from the data its rounding error can
    # be hugely negative, and a search for modes would climb there.
    for i in range(len(w.errors)):
        residual = w.errors[i]
        for a in range(2 * k):
            residual -= w.design[i, a] * w.latent_mean[a]
        squares += w.weights[i] * residual**2
    for a in range(k):
        for b in range(k):
            w.mean[a] += w.root[a, b] * w.latent_mean[b]
            total = 0.0
            for c in range(k):
                total += w.root[a, c] * w.latent_cov[c, b]
            w.spare[a, b] = total
    for a in range(k):
        for b in range(k):
            total = 0.0
            for c in range(k):
                total += w.spare[a, c] * w.root[b, c]
            w.cov[a, b] = total
    return squares, determinant


@kernel_helper
def error_constants(error_var: Array, panel: Array) -> Array:
    """Return the log density of each date's errors at zero."""
    out = np.zeros(len(panel))
    for i in range(len(error_var)):
        each = -0.5 * (_LOG_2PI + np.log(error_var[i]))
        for t in range(len(panel)):
            out[t] += 0.0 if np.isnan(panel[t, i]) else each
    return out


@kernel
def cdkf(
    measurement_type: Any,
    size: Size,
    rows: Array,
    error_var: Array,
    drift: Array,
    transition: Array,
    shock_cov: Array,
    initial_mean: Array,
    initial_cov: Array,
    panel: Array,
) -> tuple[Array, Array, Array]:
    """Return each date's quasi-log-likelihood, and the state's filtered means and covariances.

    `panel` has shape (t, n). Every term is -inf if any is not finite.
    """
    dates, k, w = len(panel), len(size), new_work(initial_mean, initial_cov, len(rows))
    terms, total = error_constants(error_var, panel), 0.0
    means, covs = np.empty((dates, k)), np.empty((dates, k, k))
    for t in range(dates):
        difference(measurement_type, size, rows, error_var, panel, t, w)
        squares, determinant = condition(size, w)
        terms[t] -= 0.5 * (squares + np.log(determinant))
        total += terms[t]
        for a in range(k):
            means[t, a] = w.mean[a]
            for b in range(k):
                covs[t, a, b] = w.cov[a, b]
        predict(size, drift, transition, shock_cov, w)
    if not np.isfinite(total):
        terms[:] = -np.inf
    return terms, means, covs


@kernel_loop
def _condition_pullback(size: Size, d_term: float, w: Work, d: Work, d_error_var: Array) -> None:
    """Carry the gradients of the term and the filtered moments to `root`, `mean` and `values`."""
    k = len(size)
    for a in range(k):
        for b in range(k):
            total = 0.0
            for c in range(k):
                total += d.cov[a, c] * w.root[c, b]
            w.spare[a, b] = total
    for a in range(k):
        d.latent_mean[a] = 0.0
        for b in range(k):
            d.latent_mean[a] += w.root[b, a] * d.mean[b]
            d_root, d_latent = d.mean[a] * w.latent_mean[b], 0.0
            for c in range(k):
                d_root += 2.0 * w.spare[a, c] * w.latent_cov[c, b]
                d_latent += w.root[c, a] * w.spare[c, b]
            d.root[a, b], d.latent_cov[a, b] = d_root, d_latent
    # The last column of `w.spare` takes the information vector's gradient through the moments.
    for a in range(2 * k):
        pull = 0.0
        for b in range(k):
            pull += w.latent_cov[a, b] * d.latent_mean[b]
            total = 0.0
            for c in range(k):
                total += w.latent_cov[a, c] * d.latent_cov[c, b]
            w.spare[a, b] = total
        w.spare[a, k] = pull
    # `d.spare` takes minus twice the gradient of the information matrix.
    for a in range(2 * k):
        for b in range(2 * k):
            total = d_term * (w.latent_cov[a, b] + w.latent_mean[a] * w.latent_mean[b])
            total += w.spare[a, k] * w.latent_mean[b] + w.spare[b, k] * w.latent_mean[a]
            for c in range(k):
                total += 2.0 * w.spare[a, c] * w.latent_cov[c, b]
            d.spare[a, b] = total
    for i in range(len(w.errors)):
        weight, error, along, form = w.weights[i], w.errors[i], 0.0, 0.0
        for a in range(2 * k):
            d_vector, total = w.spare[a, k] + d_term * w.latent_mean[a], 0.0
            for b in range(2 * k):
                total += d.spare[a, b] * w.design[i, b]
            d.design[i, a] = weight * (error * d_vector - total)
            along += w.design[i, a] * d_vector
            form += w.design[i, a] * total
        d_weight = error * along - 0.5 * (form + d_term * error * error)
        d_error_var[i] -= weight * (weight * d_weight + 0.5 * d_term)
        d_expected = d_centre = weight * (d_term * error - along)
        for j in range(k):
            d_second = _MEAN * d_expected + _BEND * d.design[i, k + j]
            d.values[i, j] = d_second + _SLOPE * d.design[i, j]
            d.values[i, k + j] = d_second - _SLOPE * d.design[i, j]
            d_centre -= 2.0 * d_second
        d.values[i, 2 * k] = d_centre


@kernel_loop
def _difference_pullback(
    measurement_type: Any, size: Size, rows: Array, w: Work, d: Work, d_rows: Array
) -> None:
    """Carry the gradients of `values` and `root` to the rows and the predicted moments."""
    k = len(size)
    for a in range(k):
        for j in range(2 * k + 1):
            d.points[a, j] = 0.0
    measure_pullback(measurement_type, size, rows, w.points, d.values, d_rows, d.points)
    for a in range(k):
        d.mean[a] += d.points[a, 2 * k]
        for j in range(k):
            d.mean[a] += d.points[a, j] + d.points[a, k + j]
            d.root[a, j] += _STEP * (d.points[a, j] - d.points[a, k + j])
    cholesky_pullback_into(k, w.root, d.root, d.cov)


@kernel_loop
def _recall(size: Size, means: Array, covs: Array, t: int, w: Work) -> None:
    for a in range(len(size)):
        w.mean[a] = means[t, a]
        for b in range(len(size)):
            w.cov[a, b] = covs[t, a, b]


@kernel
def cdkf_pullback(
    measurement_type: Any,
    size: Size,
    rows: Array,
    error_var: Array,
    drift: Array,
    transition: Array,
    shock_cov: Array,
    initial_mean: Array,
    initial_cov: Array,
    panel: Array,
    means: Array,
    covs: Array,
    d_terms: Array,
) -> tuple[Array, Array, Array, Array, Array, Array, Array]:
    """Return the gradient of each input of `cdkf` but the panel. Each date is recomputed."""
    k, n = len(size), len(rows)
    d_rows, d_error_var, d_drift = np.zeros(rows.shape), np.zeros(n), np.zeros(k)
    d_transition, d_shock_cov, backward = np.zeros((k, k)), np.zeros((k, k)), transition.T.copy()
    nothing, no_cov = np.zeros(k), np.zeros((k, k))
    w, d = new_work(initial_mean, initial_cov, n), new_work(nothing, no_cov, n)
    for t in range(len(panel) - 1, -1, -1):
        if t:
            _recall(size, means, covs, t - 1, w)
            predict(size, drift, transition, shock_cov, w)
        else:
            w = new_work(initial_mean, initial_cov, n)
        difference(measurement_type, size, rows, error_var, panel, t, w)
        condition(size, w)
        _condition_pullback(size, d_terms[t], w, d, d_error_var)
        _difference_pullback(measurement_type, size, rows, w, d, d_rows)
        if t:
            for a in range(k):
                d_drift[a] += d.mean[a]
                for b in range(k):
                    d_shock_cov[a, b] += d.cov[a, b]
                    total = d.mean[a] * means[t - 1, b]
                    for c in range(k):
                        for e in range(k):
                            total += 2.0 * d.cov[a, c] * transition[c, e] * covs[t - 1, e, b]
                    d_transition[a, b] += total
            predict(size, nothing, backward, no_cov, d)
    return d_rows, d_error_var, d_drift, d_transition, d_shock_cov, d.mean, d.cov
