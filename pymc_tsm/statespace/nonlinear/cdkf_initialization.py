"""Initial moments for the central-difference Kalman filter (CDKF), near the true first state.

The stationary distribution is so wide that differences across it say little, and the CDKF can
settle on the wrong solution of the measurement equation. So the best solution at the first date is
searched for, and the initial density is multiplied by a Gaussian window centred on it, a few times
as wide as the filtered state. The window is nearly flat where the posterior has mass, so dividing
by its average value there restores the likelihood.
"""

from typing import Any

import numpy as np

from pymc_tsm._backend.kernels.jit import Array, Size, kernel, kernel_helper, kernel_loop
from pymc_tsm._backend.kernels.linalg import (
    cholesky,
    combine,
    inverse,
    product,
    sandwich,
    symmetric,
    transposed,
)
from pymc_tsm._backend.kernels.linalg_inplace import invert
from pymc_tsm.statespace.nonlinear.cdkf import Work, condition, difference, new_work, predict

# The window's variance, as a multiple of the state's variance given the first date.
_WIDTH = 6.0
# Searches start this many standard deviations from the mean, and are scored on the first dates.
_REACH, _ITERATIONS, _SCORED = 2.5, 8, 6


@kernel_loop
def _information(size: Size, weight: float, w: Work, total: Array) -> None:
    """Add `weight` times the moments in `w`, as ``[precision | precision @ mean]``, to `total`."""
    k = len(size)
    for a in range(k):
        for b in range(k):
            w.spare[a, b] = w.cov[a, b]
    invert(k, w.spare)
    for a in range(k):
        for b in range(k):
            total[a, b] += weight * w.spare[a, b]
            total[a, k] += weight * w.spare[a, b] * w.mean[b]


@kernel_loop
def _moments(size: Size, total: Array, w: Work) -> None:
    """Set the mean and covariance in `w` from their information form, `total`."""
    k = len(size)
    for a in range(k):
        for b in range(k):
            w.cov[a, b] = total[a, b]
    invert(k, w.cov)
    for a in range(k):
        w.mean[a] = 0.0
        for b in range(k):
            w.mean[a] += w.cov[a, b] * total[b, k]


@kernel_helper
def fit_site(
    measurement_type: Any, size: Size, rows: Array, error_var: Array, panel: Array, t: int,
    power: float, w: Work, site: Array,
) -> float:  # fmt: skip
    """Update `w` by date `t`. Write the Gaussian factor that the update amounts to into `site`.

    The factor is in information form, raised to `power`. Return the date's log density, without
    the errors' normalising constants.
    """
    for a in range(len(size)):
        for b in range(len(size) + 1):
            site[a, b] = 0.0
    _information(size, -power, w, site)
    difference(measurement_type, size, rows, error_var, panel, t, w)
    squares, determinant = condition(size, w)
    _information(size, power, w, site)
    return -0.5 * (squares + np.log(determinant))


@kernel_helper
def _narrowed(
    mean: Array, cov: Array, centre: Array, width: Array
) -> tuple[Array, Array, float, Array, Array, Array]:
    """Multiply N(mean, cov) by the window N(centre, width), with `narrowed_start`'s outputs."""
    k = len(mean)
    precision, log_det = inverse(combine(1.0, cov, 1.0, width))
    pull, narrowed, gain = np.zeros(k), centre.copy(), product(width, precision)
    log_term = 0.5 * (inverse(width)[1] - log_det + k * np.log1p(1.0 / _WIDTH))
    for a in range(k):
        for b in range(k):
            pull[a] += precision[a, b] * (centre[b] - mean[b])
            narrowed[a] -= gain[a, b] * (centre[b] - mean[b])
        log_term -= 0.5 * pull[a] * (centre[a] - mean[a])
    return narrowed, symmetric(product(gain, cov)), log_term, pull, gain, precision


@kernel
def narrowed_start(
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
) -> tuple[Array, Array, float, Array, Array, Array]:
    """Return the new initial moments, a log-likelihood correction, and what the gradient needs."""
    k, n, first = len(size), len(rows), 0
    for t in range(len(panel) - 1, -1, -1):
        for i in range(n):
            first = first if np.isnan(panel[t, i]) else t
    w, site, root = (
        new_work(initial_mean, initial_cov, n),
        np.zeros((k, k + 1)),
        cholesky(initial_cov, initial_cov),
    )
    prior = np.zeros((k, k + 1))
    _information(size, 1.0, w, prior)
    best, highest = _narrowed(initial_mean, initial_cov, initial_mean, initial_cov), -np.inf
    for start in range(2 * k + 1):
        for a in range(k):
            side = 0.0 if start == 0 else _REACH if start <= k else -_REACH
            w.mean[a] = initial_mean[a] + side * root[a, start % k]
            for b in range(k):
                w.cov[a, b] = 0.01 * initial_cov[a, b]
        for _ in range(_ITERATIONS):
            fit_site(measurement_type, size, rows, error_var, panel, first, 1.0, w, site)
            for a in range(k):
                for b in range(k + 1):
                    site[a, b] += prior[a, b]
            _moments(size, site, w)
        width = combine(_WIDTH, w.cov, _WIDTH * first, shock_cov)
        found = _narrowed(initial_mean, initial_cov, w.mean, width)
        score = found[2]
        for a in range(k):
            w.mean[a] = found[0][a]
            for b in range(k):
                w.cov[a, b] = found[1][a, b]
        for t in range(first, min(first + _SCORED, len(panel))):
            score += fit_site(measurement_type, size, rows, error_var, panel, t, 1.0, w, site)
            predict(size, drift, transition, shock_cov, w)
        if score > highest:
            best, highest = found, score
    return best


@kernel
def narrowed_start_pullback(
    measurement_type: Any,
    rows: Array,
    pull: Array,
    gain: Array,
    precision: Array,
    d_mean: Array,
    d_cov: Array,
    d_log_term: float,
) -> tuple[Array, Array, Array, Array, Array, Array, Array]:
    """Return the gradients, with the window held fixed: the likelihood hardly depends on it."""
    k = len(pull)
    d_initial_mean, d_initial_cov = np.zeros(k), sandwich(transposed(gain), d_cov)
    for a in range(k):
        for b in range(k):
            d_initial_mean[a] += gain[b, a] * d_mean[b]
    for a in range(k):
        for b in range(k):
            own = 0.5 * d_log_term * (pull[a] * pull[b] - precision[a, b])
            d_initial_cov[a, b] += own + d_initial_mean[a] * pull[b]
    for a in range(k):
        d_initial_mean[a] += d_log_term * pull[a]
    return (
        np.zeros(rows.shape), np.zeros(len(rows)), np.zeros(k), np.zeros((k, k)), np.zeros((k, k)),
        d_initial_mean, symmetric(d_initial_cov),
    )  # fmt: skip
