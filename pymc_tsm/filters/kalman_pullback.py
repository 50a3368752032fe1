"""The reverse-mode gradient of the Kalman filter.

It walks the filter's steps backwards and undoes each update, so the filter need store only its
final values at each date. ``d_x`` is the gradient with respect to ``x``.
"""

import numpy as np

from pymc_tsm._jit import Array, Size, kernel, kernel_loop, stack_vector
from pymc_tsm.filters.kalman import close_loop, multiply, recurse


@kernel_loop
def _undo_predict_means(
    size: Size,
    square: Size,
    transition: Array,
    filtered: Array,
    d_next: Array,
    first: int,
    stop: int,
    means: Array,
    d_means: Array,
    d_drift: Array,
    d_transition: Array,
) -> None:
    """Carry the gradient from each next predicted mean back to the filtered mean."""
    k = len(size)
    start, end = np.uintp(first), np.uintp(stop)
    entries, d_entries = stack_vector(square), stack_vector(square)
    d_level, ahead = stack_vector(size), stack_vector(size)
    for t in range(start, end):
        for i in range(k):
            d_level[i] += d_next[i, t]
            for j in range(k):
                d_entries[i * k + j] += d_next[i, t] * filtered[j, t]
    for i in range(k):
        d_drift[i] += d_level[i]
        for j in range(k):
            d_transition[i, j] += d_entries[i * k + j]
            entries[i * k + j] = transition[i, j]
    for t in range(start, end):
        for i in range(k):
            ahead[i] = d_next[i, t]
        for j in range(k):
            total = 0.0
            for i in range(k):
                total += entries[i * k + j] * ahead[i]
            d_means[j, t] = total
    for j in range(k):
        for t in range(start, end):
            means[j, t] = filtered[j, t]


@kernel_loop
def _undo_update_means(
    size: Size,
    loading: Array,
    gain: Array,
    innovations: Array,
    weights: Array,
    first: int,
    stop: int,
    means: Array,
    d_means: Array,
    d_series: Array,
    d_loading: Array,
    d_gain: Array,
) -> tuple[float, float]:
    """Undo one series' update of the means; return the gradients of its intercept and variance."""
    k = len(size)
    z, g = stack_vector(size), stack_vector(size)
    d_z, d_g = stack_vector(size), stack_vector(size)
    mean, d_mean = stack_vector(size), stack_vector(size)
    for j in range(k):
        z[j], g[j] = loading[j], gain[j]
    precision = 1.0 / gain[k]
    d_intercept = excess = 0.0
    for t in range(np.uintp(first), np.uintp(stop)):
        innovation, weight = innovations[t], weights[t]
        d_innovation = -weight * innovation * precision
        excess -= d_innovation * innovation + weight
        for j in range(k):
            mean[j], d_mean[j] = means[j, t] - g[j] * innovation, d_means[j, t]
            d_innovation += g[j] * d_mean[j]
            d_g[j] += d_mean[j] * innovation
        for j in range(k):
            d_z[j] -= d_innovation * mean[j]
            means[j, t], d_means[j, t] = mean[j], d_mean[j] - d_innovation * z[j]
        d_series[t] = d_innovation
        d_intercept -= d_innovation
    for j in range(k):
        d_loading[j] += d_z[j]
        d_gain[j] = d_g[j]
    return d_intercept, 0.5 * precision * excess


@kernel_loop
def _undo_update_cov(
    size: Size,
    loading: Array,
    gain: Array,
    d_gain: Array,
    d_variance: float,
    cov: Array,
    d_cov: Array,
    d_loading: Array,
) -> float:
    """Undo one series' update of the covariance, and return the gradient of its error variance."""
    k = len(size)
    z, g, d_cross = stack_vector(size), stack_vector(size), stack_vector(size)
    for j in range(k):
        z[j], g[j] = loading[j], gain[j]
    variance, precision = gain[k], 1.0 / gain[k]
    for i in range(k):
        pulled = 0.0
        for j in range(k):
            pulled += d_cov[i, j] * g[j]
        d_cross[i] = d_gain[i] * precision - 2.0 * pulled
        d_variance += g[i] * (pulled - d_gain[i] * precision)
    for i in range(k):
        d_cross[i] += d_variance * z[i]
    for i in range(k):
        total = d_variance * variance * g[i]
        for j in range(k):
            cov[i, j] += g[i] * g[j] * variance
            total += cov[i, j] * d_cross[j]
            d_cov[i, j] += 0.5 * (d_cross[i] * z[j] + z[i] * d_cross[j])
        d_loading[i] += total
    return d_variance


@kernel_loop
def _undo_predict_cov(
    size: Size,
    transition: Array,
    cov: Array,
    work: Array,
    d_cov: Array,
    d_transition: Array,
    d_shock_cov: Array,
) -> None:
    """Turn `d_cov` from the next predicted covariance's gradient into the filtered one's."""
    k = len(size)
    multiply(size, d_cov, transition, work)
    for i in range(k):
        for j in range(k):
            d_shock_cov[i, j] += d_cov[i, j]
            for m in range(k):
                d_transition[i, j] += 2.0 * work[i, m] * cov[m, j]
    for i in range(k):
        for j in range(i + 1):
            total = 0.0
            for m in range(k):
                total += transition[m, i] * work[m, j]
            d_cov[i, j] = d_cov[j, i] = total


@kernel_loop
def _steady_gradients(
    size: Size,
    square: Size,
    design: Array,
    gains: Array,
    feedback: Array,
    innovations: Array,
    weights: Array,
    first: int,
    stop: int,
    remaining: Array,
    d_next: Array,
) -> None:
    """Fill `d_next` from ``stop - 2`` back to `first` by one k-dimensional recursion."""
    k = len(size)
    start, end, one = np.uintp(first), np.uintp(stop - 1), np.uintp(1)
    for i in range(k):
        for j in range(k):
            remaining[i, j] = 1.0 if i == j else 0.0
        for j in range(i):
            feedback[i, j], feedback[j, i] = feedback[j, i], feedback[i, j]
        for t in range(start, end):
            d_next[i, t] = 0.0
    pull = stack_vector(size)
    for row in range(len(design)):
        if gains[row, k] == 0.0:
            continue
        # How this series' innovation depends on the predicted mean, through the series before it.
        for j in range(k):
            total = 0.0
            for i in range(k):
                total += design[row, i] * remaining[i, j]
            for i in range(k):
                remaining[i, j] -= gains[row, i] * total
            pull[j] = total / gains[row, k]
        for t in range(start, end):
            weighted = weights[t + one] * innovations[row, t + one]
            for j in range(k):
                d_next[j, t] += pull[j] * weighted
    recurse(size, square, feedback, d_next, stop - 1, first, -1)


@kernel_loop
def _undo_step(
    size: Size,
    square: Size,
    design: Array,
    transition: Array,
    tape: tuple[Array, ...],
    weights: Array,
    gradients: tuple[Array, ...],
    scratch: tuple[Array, ...],
    step: int,
    first: int,
    stop: int,
) -> None:
    """Add one step's share of the gradients, given `d_next` at each of its dates."""
    filtered, innovations, _, gains, covs = tape
    d_intercept, d_design, d_error_var, d_drift, d_transition = gradients[:5]
    d_shock_cov, d_mean, d_cov, d_panel = gradients[5:]
    means, d_means, d_next, cov, work, _, _ = scratch
    k = len(size)
    for i in range(k):
        for j in range(k):
            cov[i, j] = covs[step, i, j]
    _undo_predict_means(
        size, square, transition, filtered, d_next, first, stop,
        means, d_means, d_drift, d_transition,
    )  # fmt: skip
    _undo_predict_cov(size, transition, cov, work, d_cov, d_transition, d_shock_cov)
    d_gain = stack_vector(size)
    for row in range(len(design) - 1, -1, -1):
        gain = gains[step, row]
        if gain[k] == 0.0:
            continue
        d_level, d_variance = _undo_update_means(
            size, design[row], gain, innovations[row], weights, first, stop,
            means, d_means, d_panel[row], d_design[row], d_gain,
        )  # fmt: skip
        d_intercept[row] += d_level
        d_error_var[row] += _undo_update_cov(
            size, design[row], gain, d_gain, d_variance, cov, d_cov, d_design[row]
        )
    for i in range(k):
        d_mean[i] = d_means[i, first]


@kernel_loop
def _run(
    size: Size,
    square: Size,
    design: Array,
    transition: Array,
    tape: tuple[Array, ...],
    weights: Array,
    gradients: tuple[Array, ...],
    scratch: tuple[Array, ...],
) -> None:
    """Accumulate the gradients over all steps, from the last to the first."""
    _, innovations, stops, gains, _ = tape
    _, _, d_next, _, work, feedback, collapse = scratch
    d_mean, steps = gradients[6], 1
    while stops[steps - 1] < len(weights):
        steps += 1
    for step in range(steps - 1, -1, -1):
        first, stop = int(stops[step - 1]) if step else 0, int(stops[step])
        for i in range(len(size)):
            d_next[i, stop - 1] = d_mean[i]
        if stop == first + 1:
            # A call of its own, so that the compiler drops the loops over dates.
            _undo_step(
                size, square, design, transition, tape, weights, gradients, scratch,
                step, first, first + 1,
            )  # fmt: skip
            continue
        close_loop(size, design, transition, gains[step], feedback, collapse)
        _steady_gradients(
            size, square, design, gains[step], feedback, innovations, weights,
            first, stop, work, d_next,
        )  # fmt: skip
        _undo_step(
            size, square, design, transition, tape, weights, gradients, scratch, step, first, stop
        )


@kernel
def kalman_pullback(
    size: Size,
    square: Size,
    design: Array,
    transition: Array,
    means: Array,
    innovations: Array,
    stops: Array,
    gains: Array,
    covs: Array,
    d_terms: Array,
) -> tuple[Array, ...]:
    """Return the gradient of ``d_terms @ terms`` for each array that `kalman_filter` takes.

    The gradients of the two covariances are symmetric. All are zero for an invalid system.
    """
    k, (rows, dates) = len(size), innovations.shape
    gradients = (
        np.zeros(rows), np.zeros((rows, k)), np.zeros(rows),
        np.zeros(k), np.zeros((k, k)), np.zeros((k, k)),
        np.zeros(k), np.zeros((k, k)), np.zeros((rows, dates)),
    )  # fmt: skip
    if dates > 0 and stops[0] > 0.0:
        tape = means, innovations, stops, gains, covs
        paths, squares = np.empty((3, k, dates)), np.empty((3, k, k))
        scratch = (
            paths[0], paths[1], paths[2], squares[0], squares[1], squares[2], np.empty((rows, k)),
        )  # fmt: skip
        _run(size, square, design, transition, tape, d_terms, gradients, scratch)
    return gradients
