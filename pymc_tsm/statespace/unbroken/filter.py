"""The likelihood of `kalman.score_driven`, for noisy series that have no gaps once they have begun.

Such a series, less ``error_persistence`` times its last value, has independent noise. It is linear
in a state of 2k entries, where the general filter needs 3k:

- the k shocks, before they are scaled and mixed, whose covariance is always ``unmixed_cov``;
- the last date's k factors, less their filtered mean.

The two halves start each date independent, and the scores follow from the shocks' filtered moments.
A `Step` of the tape is used thus. The first k rows of ``carry`` are the factors' loadings on the
state, and its last row is their filtered and then their predicted mean. ``crosses`` are each
series' covariances with the state, given the whole date. ``PRECISION`` is that of a series' noise,
whose variance is in ``TARGET``.
"""

from typing import NamedTuple

import numpy as np

from pymc_tsm._backend.kernels.jit import Array, Size, kernel, kernel_loop, stack_vector
from pymc_tsm._backend.kernels.linalg import cholesky, inverse
from pymc_tsm._backend.kernels.rows import add_row, row_dot, set_row
from pymc_tsm._backend.kernels.student import log_constants, log_kernel, outlier_weight
from pymc_tsm.statespace.kalman.conditioning import condition, set_image
from pymc_tsm.statespace.kalman.linearisation import PASSES, Series, hinge_room, linearise
from pymc_tsm.statespace.kalman.log_variances import (
    NEXT,
    SCALE,
    SCORE,
    follow_scores,
    set_log_variance,
)
from pymc_tsm.statespace.kalman.score_driven import (
    COUNT,
    INNOVATION,
    KERNEL,
    NOISE,
    PRECISION,
    RESIDUAL,
    SPREAD,
    SQUARES,
    TARGET,
    Step,
    new_tape,
    step_at,
)


class Dynamics(NamedTuple):
    """How the factors, the errors and the variances move, or the gradients of those arrays."""

    drift: Array
    transition: Array
    mixing: Array
    unmixed_cov: Array
    initial_mean: Array
    initial_cov: Array
    error_var: Array
    error_persistence: Array
    persistence: Array
    response: Array
    tail: Array
    unmixed_precision: Array


@kernel_loop
def _predict(size: Size, wide: Size, given: Dynamics, first: bool, last: Step, now: Step) -> None:
    """Write the state's distribution, and the factors' mean and loadings, before a date's data."""
    k, scales, image = len(size), now.variances[SCALE], stack_vector(wide)
    for a in range(k + 1):
        set_log_variance(now.variances, a, 0.0 if first else last.variances[NEXT, a])
    set_row(wide, 0.0, 0.0, now.mean)
    for a in range(2 * k):
        set_row(wide, 0.0, 0.0, now.cov[a])
    for a in range(k):
        set_row(size, 1.0, given.unmixed_cov[a], now.cov[a])
        if first:
            set_row(wide, 0.0, 0.0, now.carry[a])
            now.carry[a, k + a], now.carry[k, k + a] = 1.0, given.initial_mean[a]
            for b in range(k):
                now.cov[k + a, k + b] = 0.5 * (given.initial_cov[a, b] + given.initial_cov[b, a])
            continue
        set_image(wide, last.cov, last.carry[a], image)
        for b in range(a + 1):
            now.cov[k + a, k + b] = now.cov[k + b, k + a] = row_dot(wide, image, last.carry[b])
        for b in range(k):
            now.carry[a, b] = given.mixing[a, b] * scales[b]
            now.carry[a, k + b] = given.transition[a, b]
        now.carry[k, k + a] = given.drift[a] + row_dot(size, given.transition[a], last.carry[k])


@kernel_loop
def last_error(size: Size, panel: Array, t: int, j: int, last: Step) -> float:
    """Return a series' error on the date before `t`, at that date's filtered factors."""
    line = last.lines[j]
    return panel[t - 1, j] - line[len(size)] - row_dot(size, line, last.carry[len(size)])


@kernel_loop
def _difference(
    size: Size, wide: Size, given: Dynamics, panel: Array, t: int, last: Step, now: Step
) -> None:
    """Write each series' loadings on the state, its surprise, and the variance of its noise."""
    k = len(size)
    for j in range(panel.shape[1]):
        rho, numbers, line = given.error_persistence[j], now.numbers[j], now.lines[j]
        is_linked = t > 0 and panel[t - 1, j] == panel[t - 1, j]
        numbers[NOISE] = given.error_var[j] * now.variances[SCALE, k] ** 2 if t else 0.0
        if not t:
            numbers[TARGET] = given.error_var[j] / (1.0 - rho * rho)
        else:
            kept = 0.0 if is_linked else rho * rho * last.numbers[j, TARGET]
            numbers[TARGET] = numbers[NOISE] + kept
        numbers[PRECISION] = 1.0 / numbers[TARGET] if panel[t, j] == panel[t, j] else 0.0
        if not numbers[PRECISION]:
            continue
        row, surprise = stack_vector(wide), panel[t, j] - line[k]
        for a in range(k):
            add_row(wide, line[a], now.carry[a], row)
            surprise -= line[a] * now.carry[k, k + a]
        set_row(wide, 1.0, row, now.rows[j])
        if is_linked:
            surprise -= rho * last_error(size, panel, t, j, last)
            for a in range(k):
                now.rows[j, k + a] -= rho * last.lines[j, a]
        numbers[INNOVATION] = surprise


@kernel_loop
def _observe(size: Size, wide: Size, now: Step) -> float:
    """Update the state by each cell, and return the cells' log determinant."""
    k, cross = len(size), stack_vector(wide)
    log_determinant, determinant, count, squares = 0.0, 1.0, 0.0, 0.0
    for j in range(len(now.rows)):
        if now.numbers[j, PRECISION]:
            set_image(wide, now.cov, now.rows[j], cross)
            variance = now.numbers[j, TARGET] + row_dot(wide, now.rows[j], cross)
            innovation = now.numbers[j, INNOVATION] - row_dot(wide, now.rows[j], now.mean)
            condition(wide, cross, innovation, 1.0 / variance, now.mean, now.cov)
            count, squares = count + 1.0, squares + innovation * innovation / variance
            determinant *= variance
            if not 1e-100 < determinant < 1e100:
                log_determinant, determinant = log_determinant + np.log(determinant), 1.0
    now.totals[COUNT], now.totals[SQUARES] = count, squares
    for a in range(k):
        now.carry[k, a] = now.carry[k, k + a] + row_dot(wide, now.carry[a], now.mean)
    return log_determinant + np.log(determinant)


@kernel_loop
def _respond(size: Size, wide: Size, given: Dynamics, now: Step) -> None:
    """Write the scores, and the next date's log variances."""
    k, scores, total = len(size), now.variances[SCORE], 0.0
    weight = outlier_weight(given.tail[0], now.totals[COUNT], now.totals[SQUARES])
    for a in range(k):
        precisions = given.unmixed_precision[a]
        scores[a] = weight * now.mean[a] * row_dot(size, precisions, now.mean)
        scores[a] += row_dot(size, precisions, now.cov[a]) - 1.0
    for j in range(len(now.rows)):
        row, numbers = now.rows[j], now.numbers[j]
        if numbers[PRECISION]:
            set_image(wide, now.cov, row, now.crosses[j])
            numbers[RESIDUAL] = numbers[INNOVATION] - row_dot(wide, row, now.mean)
            numbers[SPREAD] = row_dot(wide, row, now.crosses[j])
            ratio = (weight * numbers[RESIDUAL] ** 2 + numbers[SPREAD]) * numbers[PRECISION]
            total += numbers[NOISE] * numbers[PRECISION] * (ratio - 1.0)
    scores[k] = total / max(now.totals[COUNT], 1.0)
    follow_scores(size, given.persistence, given.response, now.variances)


@kernel_loop
def _filter(
    size: Size, wide: Size, series: Series, given: Dynamics, weights: Array, constants: Array,
    panel: Array, hinges: Array, tape: Step, terms: Array,
) -> None:  # fmt: skip
    k = len(size)
    for step in range(len(tape.mean)):
        t, last, now = (
            max(step - PASSES + 1, 0),
            step_at(tape, max(step - 1, 0)),
            step_at(tape, step),
        )
        _predict(size, wide, given, t == 0, last, now)
        for a in range(k):
            now.point[a] = last.carry[k, a] if step and not t else now.carry[k, k + a]
        linearise(size, series, weights, panel[t], now.point, hinges, now.normals, now.lines)
        _difference(size, wide, given, panel, t, last, now)
        log_determinant, totals = _observe(size, wide, now), now.totals
        _respond(size, wide, given, now)
        totals[KERNEL] = log_kernel(given.tail[0], totals[COUNT], totals[SQUARES])
        terms[t] = constants[int(totals[COUNT]), 0] - 0.5 * log_determinant + totals[KERNEL]


@kernel
def unbroken_filter(
    size: Size, wide: Size, intercept: Array, design: Array, gap: Array, sd: Array, slope_sd: Array,
    loadings: Array, drift: Array, transition: Array, mixing: Array, unmixed_cov: Array,
    initial_mean: Array, initial_cov: Array, error_var: Array, error_persistence: Array,
    persistence: Array, response: Array, tail: Array, weights: Array, panel: Array,
) -> tuple[Array, ...]:  # fmt: skip
    """Return each date's log density, and the tape. Every term of an invalid system is -inf."""
    given = Dynamics(
        drift, transition, mixing, unmixed_cov, initial_mean, initial_cov, error_var,
        error_persistence, persistence, response, tail, inverse(unmixed_cov)[0],
    )  # fmt: skip
    k, m, (dates, n) = len(size), len(sd), panel.shape
    tape, terms = new_tape(dates + PASSES - 1, k, len(wide), n, m), np.empty(dates)
    _filter(
        size, wide, Series(intercept, design, gap, sd, slope_sd, loadings), given, weights,
        log_constants(tail[0], n), panel, hinge_room(k, m), tape, terms,
    )  # fmt: skip
    total = cholesky(initial_cov, initial_cov)[-1, -1] + cholesky(unmixed_cov, unmixed_cov)[-1, -1]
    for j in range(n):
        total += np.log(error_var[j])
    for t in range(dates):
        total += terms[t]
    if not np.isfinite(total):
        terms.fill(-np.inf)
    return (
        terms, tape.mean, tape.cov, tape.carry, tape.point, tape.normals, tape.lines, tape.errors,
        tape.rows, tape.crosses, tape.numbers, tape.variances, tape.totals,
    )  # fmt: skip
