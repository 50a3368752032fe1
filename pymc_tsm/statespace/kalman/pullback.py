"""The reverse-mode gradient of the Kalman filter.

It walks the filter's steps backwards and undoes each update, so the filter need store only its
final values at each date. ``d_x`` is the gradient with respect to ``x``.

Each lane is a filter of its own, whose terms have no weight during its burn-in. It has forgotten
its start by the end of that, so no gradient passes between lanes, and their gradients add up. Over
steps that share their gains, the gains' gradients are summed, and pass to the covariance once.
"""

import numpy as np

from pymc_tsm._backend.kernels.jit import Array, Size, kernel, kernel_loop
from pymc_tsm._backend.kernels.lanes import (
    LANES,
    LaneArray,
    Lanes,
    aligned_empty,
    as_lanes,
    broadcast,
    gather,
    lane,
    lane_matrix,
    lane_numbers,
    lane_vector,
    where,
)
from pymc_tsm._backend.kernels.linalg import transposed
from pymc_tsm.statespace.kalman.filter import transform
from pymc_tsm.statespace.kalman.tape import lane_stride

# The columns that follow a series' k loadings.
_INTERCEPT, _ERROR_VAR = -2, -1


@kernel_loop
def _undo_update_mean(
    size: Size,
    loading: Array,
    gain: LaneArray,
    innovation: Lanes,
    weight: Lanes,
    mean: LaneArray,
    d_mean: LaneArray,
    d_gain: LaneArray,
    d_series: LaneArray,
) -> Lanes:
    """Undo one series' update of the mean, and return the gradient of its cell."""
    k = len(size)
    score = gain[k] * innovation
    d_gain[k] += weight * (score * score - gain[k])
    d_innovation = 0.0 - weight * score
    for j in range(k):
        d_innovation += gain[j] * d_mean[j]
        mean[j] -= gain[j] * innovation
    for j in range(k):
        d_gain[j] += d_mean[j] * innovation
        d_series[j] -= d_innovation * mean[j]
        d_mean[j] -= d_innovation * loading[j]
    d_series[_INTERCEPT] -= d_innovation
    return d_innovation


@kernel_loop
def _undo_update_cov(
    size: Size,
    loading: Array,
    gain: LaneArray,
    cov: LaneArray,
    d_cov: LaneArray,
    d_gain: LaneArray,
    d_series: LaneArray,
) -> None:
    """Undo one series' update of the covariance, and set `d_gain` back to zero."""
    k = len(size)
    z, g, half = lane_vector(size), lane_vector(size), lane_vector(size)
    for i in range(k):
        z[i], g[i] = loading[i], gain[i]
    precision = gain[k]
    variance = where(precision == 0.0, 0.0, 1.0 / precision)
    d_variance, d_gain[k] = 0.5 * d_gain[k], 0.0
    # `half` becomes half the gradient of ``cov @ loading``.
    for i in range(k):
        direct, d_gain[i] = d_gain[i] * precision, 0.0
        pulled = broadcast(0.0)
        for j in range(k):
            pulled += d_cov[i, j] * g[j]
        half[i] = 0.5 * direct - pulled
        d_variance += g[i] * (pulled - direct)
    d_series[_ERROR_VAR] += d_variance
    for i in range(k):
        half[i] += 0.5 * z[i] * d_variance
        cross = g[i] * variance
        d_series[i] += d_variance * cross
        for j in range(i + 1):
            cov[i, j] = cov[j, i] = cov[i, j] + cross * g[j]
            d_cov[i, j] = d_cov[j, i] = d_cov[i, j] + half[i] * z[j] + z[i] * half[j]
    for i in range(k):
        total = broadcast(0.0)
        for j in range(k):
            total += cov[i, j] * half[j]
        d_series[i] += 2.0 * total


@kernel_loop
def _undo_predict_cov(
    size: Size,
    backward: Array,
    cov: LaneArray,
    d_cov: LaneArray,
    d_transition: LaneArray,
    d_shock_cov: LaneArray,
) -> None:
    """Turn `d_cov` from the next predicted covariance's gradient into the filtered one's."""
    k = len(size)
    work = lane_matrix(size)
    for i in range(k):
        for j in range(k):
            d_shock_cov[i, j] += d_cov[i, j]
            work[i, j] = d_cov[i, j]
        transform(size, backward, work[i])
        for j in range(k):
            total = broadcast(0.0)
            for m in range(k):
                total += work[i, m] * cov[j, m]
            d_transition[i, j] += 2.0 * total
    for i in range(k):
        for j in range(i + 1):
            total = broadcast(0.0)
            for m in range(k):
                total += backward[i, m] * work[m, j]
            d_cov[i, j] = d_cov[j, i] = total


@kernel_loop
def _sum(values: Lanes, count: int) -> float:
    """Return the sum of the first `count` lanes."""
    total = 0.0
    for own in range(count):
        total += lane(values, own)
    return total


@kernel_loop
def _run(
    size: Size,
    design: Array,
    backward: Array,
    means: Array,
    gains: Array,
    sources: Array,
    steps: int,
    d_terms: Array,
    gradients: tuple[Array, ...],
    scratch: Array,
) -> None:
    """Fill in the gradients, working from the last step to the first."""
    k, rows, dates = len(size), len(design), len(d_terms)
    stride, sums = lane_stride(dates), as_lanes(scratch)
    d_gains, d_series, d_panel = sums[0], sums[1], gradients[8]
    mean, d_mean, d_drift = lane_vector(size), lane_vector(size), lane_vector(size)
    cov, d_cov = lane_matrix(size), lane_matrix(size)
    d_transition, d_shock_cov = lane_matrix(size), lane_matrix(size)
    for i in range(k):
        d_mean[i] = d_drift[i] = 0.0
        for j in range(k):
            d_cov[i, j] = d_transition[i, j] = d_shock_cov[i, j] = 0.0
    burn_in = steps - stride
    # A lane whose burn-in reached the last date gave no terms, and may have overflowed.
    used = min(LANES, (dates - burn_in + stride - 1) // stride)

    for step in range(steps - 1, -1, -1):
        step_means, step_gains = as_lanes(means)[step], as_lanes(gains)[int(sources[step])]
        computed_gains = step == 0 or sources[step] != sources[step - 1]
        end = dates if step >= burn_in else step + 1
        counted = lane_numbers() * float(stride) < float(end - step)
        weight = where(counted, gather(d_terms, step, stride), 0.0)
        for i in range(k):
            mean[i] = step_means[rows + i]
        for i in range(k):
            d_drift[i] += d_mean[i]
            for j in range(k):
                d_transition[i, j] += d_mean[i] * mean[j]
        transform(size, backward, d_mean)
        if computed_gains:
            for i in range(k):
                for j in range(k):
                    cov[i, j] = step_gains[rows + i, j]
            _undo_predict_cov(size, backward, cov, d_cov, d_transition, d_shock_cov)
        for row in range(rows - 1, -1, -1):
            loading, gain = design[row], step_gains[row]
            d_gain, d_own = d_gains[row], d_series[row]
            innovation = step_means[row]
            d_cell = _undo_update_mean(
                size, loading, gain, innovation, weight, mean, d_mean, d_gain, d_own
            )
            if computed_gains:
                _undo_update_cov(size, loading, gain, cov, d_cov, d_gain, d_own)
            for own in range(LANES):
                if own < used and own * stride + step < dates:
                    d_panel[row, np.uintp(own * stride + step)] += lane(d_cell, own)

    for row in range(rows):
        gradients[0][row] = _sum(d_series[row, _INTERCEPT], used)
        gradients[2][row] = _sum(d_series[row, _ERROR_VAR], used)
        for j in range(k):
            gradients[1][row, j] = _sum(d_series[row, j], used)
    for i in range(k):
        gradients[3][i], gradients[6][i] = _sum(d_drift[i], used), lane(d_mean[i], 0)
        for j in range(k):
            gradients[4][i, j] = _sum(d_transition[i, j], used)
            gradients[5][i, j] = _sum(d_shock_cov[i, j], used)
            gradients[7][i, j] = lane(d_cov[i, j], 0)


@kernel
def kalman_pullback(
    size: Size,
    design: Array,
    transition: Array,
    means: Array,
    gains: Array,
    sources: Array,
    steps: float,
    d_terms: Array,
) -> tuple[Array, ...]:
    """Return the gradient of ``d_terms @ terms`` for each array that `kalman_filter` takes.

    The gradients of the two covariances are symmetric. All are zero for an invalid system.
    """
    k, rows, dates = len(size), len(design), len(d_terms)
    gradients = (
        np.zeros(rows), np.zeros((rows, k)), np.zeros(rows),
        np.zeros(k), np.zeros((k, k)), np.zeros((k, k)),
        np.zeros(k), np.zeros((k, k)), np.zeros((rows, dates)),
    )  # fmt: skip
    if steps:
        scratch, backward = aligned_empty((2, rows, k + 2, LANES)), transposed(transition)
        scratch.fill(0.0)
        _run(size, design, backward, means, gains, sources, int(steps), d_terms, gradients, scratch)
    return gradients
