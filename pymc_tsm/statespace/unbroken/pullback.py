"""The reverse-mode gradient of `unbroken_filter`.

Every series has noise, so a date's update has a closed form, whose gradient needs only the filtered
moments. With rows H, noise variances R, prior covariance P, filtered covariance S and surprises v::

    inv(S) = inv(P) + H' inv(R) H,    mean = S H' inv(R) v,    inv(P) S = I - H' inv(R) H S

``d`` holds the gradients of one step's arrays. ``back`` holds those that pass to the step before:
of its factors' ``mean`` and ``cov``, its ``lines``, its noise's variances and its next variances.
"""

import numpy as np

from pymc_tsm._backend.kernels.jit import Array, Size, kernel, kernel_loop, stack_vector
from pymc_tsm._backend.kernels.linalg import combine, inverse, product, symmetric
from pymc_tsm._backend.kernels.rows import add_row, row_dot, set_row
from pymc_tsm._backend.kernels.student import log_constants, log_kernel_slope, outlier_weight
from pymc_tsm.statespace.kalman.conditioning import add_square, set_image
from pymc_tsm.statespace.kalman.linearisation import PASSES, Series, hinge_room, linearise_pullback
from pymc_tsm.statespace.kalman.log_variances import (
    NEXT,
    SCALE,
    SCORE,
    follow_scores_pullback,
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
from pymc_tsm.statespace.unbroken.filter import Dynamics, last_error


@kernel_loop
def _clear(size: Size, back: Step) -> None:
    k = len(size)
    for a in range(k):
        back.mean[a] = 0.0
        set_row(size, 0.0, 0.0, back.cov[a])
    for a in range(k + 1):
        back.variances[NEXT, a] = 0.0
        for j in range(len(back.lines)):
            back.lines[j, a] = back.numbers[j, TARGET] = 0.0


@kernel_loop
def _factors_pullback(size: Size, wide: Size, now: Step, back: Step, d: Step) -> None:
    """Turn the gradients of the filtered factors' moments into the state's and the loadings'."""
    k = len(size)
    set_row(wide, 0.0, 0.0, d.mean)
    for a in range(2 * k):
        set_row(wide, 0.0, 0.0, d.cov[a])
    for a in range(k):
        pulled = stack_vector(wide)
        for b in range(k):
            add_row(wide, back.cov[a, b], now.carry[b], pulled)
        for b in range(2 * k):
            add_row(wide, now.carry[a, b], pulled, d.cov[b])
        set_row(wide, 2.0, pulled, pulled)
        set_image(wide, now.cov, pulled, d.carry[a])
        add_row(wide, back.mean[a], now.mean, d.carry[a])
        add_row(wide, back.mean[a], now.carry[a], d.mean)
        d.carry[k, k + a] = back.mean[a]


@kernel_loop
def _respond_pullback(
    size: Size, wide: Size, given: Dynamics, weight: float, now: Step, back: Step, d: Step,
    d_given: Dynamics,
) -> float:  # fmt: skip
    """Carry the gradient of the next log variances back. Return that of the outlier's weight."""
    k, d_scores, d_weight = len(size), d.variances[SCORE], 0.0
    follow_scores_pullback(
        size, given.persistence, given.response, now.variances, back.variances[NEXT],
        back.variances[NEXT], d_scores, d_given.persistence, d_given.response,
    )  # fmt: skip
    for a in range(k):
        for b in range(k):
            outer, d_moment = now.mean[a] * now.mean[b], d_scores[a] * given.unmixed_precision[a, b]
            d_given.unmixed_precision[a, b] += d_scores[a] * (weight * outer + now.cov[a, b])
            d_weight += d_moment * outer
            d.mean[a] += d_moment * weight * now.mean[b]
            d.mean[b] += d_moment * weight * now.mean[a]
            d.cov[a, b] += 0.5 * d_moment
            d.cov[b, a] += 0.5 * d_moment
    d_each = d_scores[k] / max(now.totals[COUNT], 1.0)
    for j in range(len(now.rows)):
        numbers, d_numbers = now.numbers[j], d.numbers[j]
        d_numbers[TARGET], d_numbers[NOISE] = back.numbers[j, TARGET], 0.0
        if numbers[PRECISION]:
            precision, residual = numbers[PRECISION], numbers[RESIDUAL]
            ratio = (weight * residual * residual + numbers[SPREAD]) * precision
            d_square = d_each * numbers[NOISE] * precision * precision
            d_numbers[NOISE] = d_each * precision * (ratio - 1.0)
            d_numbers[TARGET] += d_square * (1.0 - 2.0 * ratio)
            d_numbers[INNOVATION] = d_residual = 2.0 * d_square * weight * residual
            d_weight += d_square * residual * residual
            set_row(wide, 2.0 * d_square, now.crosses[j], d.rows[j])
            add_row(wide, -d_residual, now.mean, d.rows[j])
            add_row(wide, -d_residual, now.rows[j], d.mean)
            add_square(wide, d_square, now.rows[j], d.cov)
    return d_weight


@kernel_loop
def _add_outer(wide: Size, left: Array, right: Array, matrix: Array) -> None:
    held = stack_vector(wide)
    set_row(wide, 1.0, right, held)
    for a in range(len(wide)):
        add_row(wide, left[a], held, matrix[a])


@kernel_loop
def _observe_pullback(wide: Size, d_log: float, d_squares: float, now: Step, d: Step) -> None:
    """Add to the series' gradients, and turn ``d.cov`` into the prior covariance's, unsymmetrised.

    `d_log` and `d_squares` are the gradients of the log determinant and of the squared distance.
    """
    moved, pull, image = stack_vector(wide), stack_vector(wide), stack_vector(wide)
    set_image(wide, now.cov, d.mean, moved)
    for j in range(len(now.rows)):
        row, cross, numbers, d_row = now.rows[j], now.crosses[j], now.numbers[j], d.rows[j]
        if numbers[PRECISION]:
            precision, residual, held = numbers[PRECISION], numbers[RESIDUAL], d.crosses[j]
            set_image(wide, d.cov, cross, held)
            set_image(wide, now.cov, held, image)
            along = row_dot(wide, row, moved)
            d_surprise = precision * (along + 2.0 * d_squares * residual)
            add_row(wide, -2.0 * precision, image, d_row)
            add_row(wide, 2.0 * precision * d_log, cross, d_row)
            add_row(wide, precision * residual, moved, d_row)
            add_row(wide, -d_surprise, now.mean, d_row)
            d_precision = d_log * numbers[SPREAD] - row_dot(wide, cross, held)
            d_precision += residual * (along + d_squares * residual)
            d.numbers[j, INNOVATION] += d_surprise
            d.numbers[j, TARGET] += precision * (d_log - precision * d_precision)
            add_row(wide, precision * residual, row, pull)
            set_row(wide, -precision, held, held)
            add_row(wide, precision * d_log, row, held)
    _add_outer(wide, d.mean, pull, d.cov)
    for j in range(len(now.rows)):
        if now.numbers[j, PRECISION]:
            _add_outer(wide, d.crosses[j], now.rows[j], d.cov)
    for j in range(len(now.rows)):
        if now.numbers[j, PRECISION]:
            set_image(wide, d.cov, now.crosses[j], image)
            set_row(wide, -now.numbers[j, PRECISION], image, d.crosses[j])
    for j in range(len(now.rows)):
        if now.numbers[j, PRECISION]:
            _add_outer(wide, now.rows[j], d.crosses[j], d.cov)
    add_square(wide, -d_squares, pull, d.cov)


@kernel_loop
def _difference_pullback(
    size: Size, wide: Size, given: Dynamics, panel: Array, t: int, last: Step, now: Step,
    back: Step, d: Step, d_given: Dynamics,
) -> None:  # fmt: skip
    """Carry the series' gradients to this date's lines, to the errors and to the date before."""
    k = len(size)
    set_row(size, 0.0, 0.0, back.mean)
    for j in range(panel.shape[1]):
        rho, d_noise, d_row = given.error_persistence[j], d.numbers[j, TARGET], d.rows[j]
        is_linked = t > 0 and panel[t - 1, j] == panel[t - 1, j]
        back.numbers[j, TARGET] = 0.0 if is_linked else rho * rho * d_noise
        if t:
            kept = 0.0 if is_linked else last.numbers[j, TARGET]
            d_given.error_persistence[j] += 2.0 * rho * kept * d_noise
            d_noise += d.numbers[j, NOISE]
            d_given.error_var[j] += d_noise * now.variances[SCALE, k] ** 2
            back.variances[NEXT, k] += d_noise * now.numbers[j, NOISE]
        else:
            d_noise /= 1.0 - rho * rho
            d_given.error_var[j] += d_noise
            d_given.error_persistence[j] += 2.0 * rho * d_noise * now.numbers[j, TARGET]
        for a in range(k + 1):
            d.lines[j, a], back.lines[j, a] = back.lines[j, a], 0.0
        if not now.numbers[j, PRECISION]:
            continue
        d_surprise = d.numbers[j, INNOVATION]
        d.lines[j, k] -= d_surprise
        for a in range(k):
            d.lines[j, a] += row_dot(wide, d_row, now.carry[a]) - d_surprise * now.carry[k, k + a]
            add_row(wide, now.lines[j, a], d_row, d.carry[a])
            d.carry[k, k + a] -= d_surprise * now.lines[j, a]
        if is_linked:
            d_rho = -d_surprise * last_error(size, panel, t, j, last)
            back.lines[j, k] = rho * d_surprise
            for a in range(k):
                d_rho -= d_row[k + a] * last.lines[j, a]
                back.lines[j, a] = rho * (d_surprise * last.carry[k, a] - d_row[k + a])
                back.mean[a] += rho * d_surprise * last.lines[j, a]
            d_given.error_persistence[j] += d_rho


@kernel_loop
def _predict_pullback(
    size: Size, given: Dynamics, last: Step, now: Step, back: Step, d: Step, d_given: Dynamics
) -> None:
    """Carry the gradients of all that was predicted to the system and to the step before."""
    k = len(size)
    for a in range(k):
        d_centre = d.carry[k, k + a] + d.point[a]
        d_given.drift[a] += d_centre
        for b in range(k):
            d_given.transition[a, b] += d.carry[a, k + b] + d_centre * last.carry[k, b]
            d_given.mixing[a, b] += d.carry[a, b] * now.variances[SCALE, b]
            d_given.unmixed_cov[a, b] += d.cov[a, b]
            back.mean[b] += d_centre * given.transition[a, b]
            back.cov[a, b] = 0.5 * (d.cov[k + a, k + b] + d.cov[k + b, k + a])
            back.variances[NEXT, b] += 0.5 * d.carry[a, b] * now.carry[a, b]


@kernel_loop
def _run(
    size: Size, wide: Size, series: Series, given: Dynamics, weights: Array, constants: Array,
    panel: Array, tape: Step, d_terms: Array, work: Step, d_hinges: Array, d_series: Series,
    d_given: Dynamics,
) -> None:  # fmt: skip
    k, back, d, tail = len(size), step_at(work, 0), step_at(work, 1), given.tail[0]
    _clear(size, back)
    for step in range(len(tape.mean) - 1, -1, -1):
        t, last, now = (
            max(step - PASSES + 1, 0),
            step_at(tape, max(step - 1, 0)),
            step_at(tape, step),
        )
        # The first date's earlier passes serve only to choose the point of the next.
        d_term = d_terms[t] if step + 1 >= PASSES else 0.0
        count, squares = now.totals[COUNT], now.totals[SQUARES]
        weight = outlier_weight(tail, count, squares)
        _factors_pullback(size, wide, now, back, d)
        d_weight = _respond_pullback(size, wide, given, weight, now, back, d, d_given)
        d_weight /= 1.0 + squares * tail
        slope = log_kernel_slope(tail, count, squares, now.totals[KERNEL])
        d_given.tail[0] += d_term * (constants[int(count), 1] + slope)
        d_given.tail[0] += d_weight * (count + 2.0 - weight * squares)
        _observe_pullback(wide, -0.5 * d_term, -weight * (0.5 * d_term + d_weight * tail), now, d)
        _difference_pullback(size, wide, given, panel, t, last, now, back, d, d_given)
        linearise_pullback(
            size, series, weights, panel[t], now.point, now.normals, d.lines, d_hinges,
            d.normals[0], d_series, d.point,
        )  # fmt: skip
        if t:
            _predict_pullback(size, given, last, now, back, d, d_given)
            continue
        _clear(size, back)
        for a in range(k):
            back.mean[a] = d.point[a]
            d_given.initial_mean[a] += d.carry[k, k + a] + (0.0 if step else d.point[a])
            for b in range(k):
                d_given.unmixed_cov[a, b] += d.cov[a, b]
                d_given.initial_cov[a, b] += 0.5 * (d.cov[k + a, k + b] + d.cov[k + b, k + a])


@kernel
def unbroken_pullback(
    size: Size, wide: Size, intercept: Array, design: Array, gap: Array, sd: Array, slope_sd: Array,
    loadings: Array, drift: Array, transition: Array, mixing: Array, unmixed_cov: Array,
    initial_mean: Array, initial_cov: Array, error_var: Array, error_persistence: Array,
    persistence: Array, response: Array, tail: Array, weights: Array, panel: Array, terms: Array,
    mean: Array, cov: Array, carry: Array, point: Array, normals: Array, lines: Array,
    errors: Array, rows: Array, crosses: Array, numbers: Array, variances: Array, totals: Array,
    d_terms: Array,
) -> tuple[Array, ...]:  # fmt: skip
    """Return the gradient of each array before `weights`; zero if the system is invalid."""
    k, (n, m), precision = len(size), weights.shape, inverse(unmixed_cov)[0]
    given = Dynamics(
        drift, transition, mixing, unmixed_cov, initial_mean, initial_cov, error_var,
        error_persistence, persistence, response, tail, precision,
    )  # fmt: skip
    s = Series(
        np.zeros(n), np.zeros((n, k)), np.zeros(m), np.zeros(m), np.zeros(m), np.zeros((k, m))
    )
    d = Dynamics(
        np.zeros(k), np.zeros((k, k)), np.zeros((k, k)), np.zeros((k, k)), np.zeros(k),
        np.zeros((k, k)), np.zeros(n), np.zeros(n), np.zeros(k + 1), np.zeros(k + 1), np.zeros(1),
        np.zeros((k, k)),
    )  # fmt: skip
    tape = Step(
        mean, cov, carry, point, normals, lines, errors, rows, crosses, numbers, variances, totals
    )
    d_cov = d.unmixed_cov
    if terms[0] > -np.inf:
        _run(
            size, wide, Series(intercept, design, gap, sd, slope_sd, loadings), given, weights,
            log_constants(tail[0], n), panel, tape, d_terms, new_tape(2, k, len(wide), n, m),
            hinge_room(k, m), s, d,
        )  # fmt: skip
        through = product(product(precision, d.unmixed_precision), precision)
        d_cov = symmetric(combine(1.0, d_cov, -1.0, through))
    return (
        s.intercept, s.design, s.gap, s.sd, s.slope_sd, s.loadings, d.drift, d.transition, d.mixing,
        d_cov, d.initial_mean, d.initial_cov, d.error_var, d.error_persistence, d.persistence,
        d.response, d.tail,
    )  # fmt: skip
