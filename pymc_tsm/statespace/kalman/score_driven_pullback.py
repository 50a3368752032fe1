"""The reverse-mode gradient of the score-driven filter, for its terms and its log variances.

It reads the filter's tape from last step to first. ``d`` holds the gradients of one step's arrays,
in their own layout, and the gradient of a covariance is kept symmetric.
"""

import numpy as np

from pymc_tsm._backend.kernels.jit import Array, Size, kernel, kernel_loop, stack_vector
from pymc_tsm._backend.kernels.rows import add_row, row_dot, set_row
from pymc_tsm._backend.kernels.student import log_constants, log_kernel_slope, outlier_weight
from pymc_tsm.statespace.dynamics import entry_for
from pymc_tsm.statespace.kalman.conditioning import add_square, condition_pullback
from pymc_tsm.statespace.kalman.linearisation import PASSES, Series, hinge_room, linearise_pullback
from pymc_tsm.statespace.kalman.log_variances import (
    CURRENT,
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
    SCALED_COUNT,
    SPREAD,
    SQUARES,
    TARGET,
    Layout,
    Motion,
    Step,
    carried_row,
    new_tape,
    series_image,
    series_on,
    step_at,
)


@kernel_loop
def _respond_pullback(
    size: Size, wide: Size, motion: Motion, layout: Layout, weight: float, now: Step, d: Step,
    d_motion: Motion,
) -> float:  # fmt: skip
    """Carry the gradient of the next log variances back. Return that of the outlier's weight."""
    k, scales, d_weight = len(size), now.variances[SCALE], 0.0
    d_scales, d_scores = d.variances[SCALE], d.variances[SCORE]
    follow_scores_pullback(
        size, motion.persistence, motion.response, now.variances, d.variances[NEXT],
        d.variances[CURRENT], d_scores, d_motion.persistence, d_motion.response,
    )  # fmt: skip
    for a in range(k + 1):
        d_scales[a] = 0.0
    for a in range(k):
        for b in range(k):
            first, second = 2 * k + a, 2 * k + b
            outer, shocks = now.mean[first] * now.mean[second], motion.unmixed_cov[a, b]
            d_excess = d_scores[a] * scales[a] * shocks * scales[b]
            d_shocks = d_scores[a] * (weight * outer + now.cov[first, second])
            d_weight += d_excess * outer
            d.mean[first] += d_excess * weight * now.mean[second]
            d.mean[second] += d_excess * weight * now.mean[first]
            d.cov[first, second] += 0.5 * d_excess
            d.cov[second, first] += 0.5 * d_excess
            d_motion.unmixed_cov[a, b] += d_shocks * scales[a] * scales[b]
            d_scales[a] += d_shocks * shocks * scales[b]
            d_scales[b] += d_shocks * shocks * scales[a]
    d_each, image = d_scores[k] / max(now.totals[SCALED_COUNT], 1.0), stack_vector(wide)
    for j in range(len(layout.scaled)):
        row, numbers, d_numbers = now.rows[j], now.numbers[j], d.numbers[j]
        if not (numbers[PRECISION] and layout.scaled[j]):
            set_row(wide, 0.0, 0.0, d.rows[j])
            d_numbers[TARGET] = d_numbers[NOISE] = d.errors[0, j, k + 1] = 0.0
            continue
        inverse, residual = 1.0 / now.errors[0, j, k + 1], numbers[RESIDUAL]
        ratio = (weight * residual * residual + numbers[SPREAD]) * inverse
        d_square = d_each * numbers[NOISE] * inverse * inverse
        d_numbers[NOISE] = d_each * inverse * (ratio - 1.0)
        d.errors[0, j, k + 1] = d_square * (1.0 - 2.0 * ratio)
        d_weight += d_square * residual * residual
        d_numbers[TARGET] = d_residual = 2.0 * d_square * weight * residual
        series_image(size, wide, now.cov, row, image)
        set_row(wide, 2.0 * d_square, image, d.rows[j])
        add_row(wide, -d_residual, now.mean, d.rows[j])
        add_row(wide, -d_residual, row, d.mean)
        add_square(wide, d_square, row, d.cov)
    return d_weight


@kernel_loop
def _observe_pullback(
    size: Size, wide: Size, layout: Layout, d_log_determinant: float, d_squares: float, now: Step,
    room: Step, d: Step, d_motion: Motion,
) -> None:  # fmt: skip
    """Carry the gradients of the state and the errors back to before the date's data."""
    k, d_shares = len(size), d_motion.shares
    set_row(wide, 1.0, now.mean, room.mean)
    for a in range(len(wide)):
        set_row(wide, 1.0, now.cov[a], room.cov[a])
    for j in range(len(layout.slots) - 1, -1, -1):
        numbers, d_row, d_line = now.numbers[j], d.rows[j], d.lines[j]
        d_error, d_after = d.errors[0, j], d.errors[1, j]
        if not numbers[PRECISION]:
            for a in range(k + 1):
                d_error[a], d_line[a] = d_after[a], 0.0
            d_error[k + 1] = d_after[k + 1]
            continue
        d_innovation, d_variance = condition_pullback(
            wide, now.rows[j], now.crosses[j], numbers[INNOVATION], numbers[PRECISION], room.mean,
            room.cov, d_log_determinant, d_squares, d.mean, d.cov, d_row,
        )  # fmt: skip
        for a in range(k):
            d_line[a], d_error[a] = d_row[a] + d_after[a], 0.0 if layout.slots[j] else -d_row[k + a]
            d_motion.lagged_design[j, a] += d_row[k + a]
        for c in range(d_shares.shape[1]):
            d_shares[j, c] += d_row[3 * k + c]
        d_error[k] = -d_innovation - d.numbers[j, TARGET]
        d_line[k] = d_error[k] - d_after[k]
        d_error[k + 1] += d_variance


@kernel_loop
def _shocks_pullback(size: Size, motion: Motion, now: Step, d: Step, d_motion: Motion) -> None:
    """Add the gradients that the predicted moments pass to the drift and to the shocks."""
    k, scales, pulled = len(size), now.variances[SCALE], stack_vector(size)
    for c in range(k):
        d_motion.drift[c] += d.mean[c]
        for a in range(k):
            d_motion.mixing[a, c] += 2.0 * d.cov[a, 2 * k + c]
            pulled[a] = 0.0
            for b in range(k):
                pulled[a] += d.cov[a, b] * motion.mixing[b, c]
        for b in range(k):
            d_shocks, shocks = 0.0, motion.unmixed_cov[b, c]
            for a in range(k):
                d_shocks += motion.mixing[a, b] * pulled[a]
                d_motion.mixing[a, b] += 2.0 * pulled[a] * scales[b] * shocks * scales[c]
            d_motion.unmixed_cov[b, c] += d_shocks * scales[b] * scales[c]
            d.variances[SCALE, b] += 2.0 * d_shocks * shocks * scales[c]


@kernel_loop
def _carried_pullback(size: Size, wide: Size, carry: Array, d_image: Array, out: Array) -> None:
    """Write the gradient of a vector, given that of its image under `Step.carry`."""
    held = stack_vector(wide)
    set_row(wide, 1.0, d_image, held)
    set_row(wide, carry[len(size)], held, out)
    for b in range(len(size)):
        out[b] = row_dot(wide, carry[b], held)


@kernel_loop
def _carry_pullback(size: Size, wide: Size, last: Step, now: Step, room: Step, d: Step) -> None:
    """Write the gradient of `Step.carry`, and carry the moments' back to the step before."""
    k, carry, row = len(size), now.carry, stack_vector(wide)
    for b in range(k):
        set_row(wide, last.mean[b], d.mean, d.carry[b])
        set_row(wide, 0.0, 0.0, room.cov[b])
    set_row(wide, last.mean, d.mean, d.carry[k])
    for a in range(len(wide)):
        carried_row(size, wide, carry, last.cov, a, row)
        set_row(wide, 2.0, row, row)
        add_row(wide, row, d.cov[a], d.carry[k])
        for b in range(k):
            add_row(wide, row[b], d.cov[a], d.carry[b])
            add_row(wide, carry[b, a], d.cov[a], room.cov[b])
    _carried_pullback(size, wide, carry, d.mean, d.mean)
    for b in range(k):
        _carried_pullback(size, wide, carry, room.cov[b], d.cov[b])
    for a in range(k, len(wide)):
        set_row(wide, carry[k, a], carry[k], row)
        set_row(wide, row, d.cov[a], d.cov[a])
        for b in range(k):
            d.cov[a, b] = d.cov[b, a]


@kernel_loop
def _predict_pullback(
    size: Size, wide: Size, motion: Motion, layout: Layout, last: Step, now: Step, room: Step,
    d: Step, d_motion: Motion,
) -> None:  # fmt: skip
    """Carry the gradients of all that was predicted to the step before."""
    k, scales, d_scales = len(size), now.variances[SCALE], d.variances[SCALE]
    _shocks_pullback(size, motion, now, d, d_motion)
    for c in range(len(motion.shared_var)):
        d_motion.shared_var[c] += d.cov[3 * k + c, 3 * k + c]
    _carry_pullback(size, wide, last, now, room, d)
    for c in range(len(motion.shared_var)):
        d_motion.shared_persistence[c] += d.carry[k, 3 * k + c]
    for a in range(k):
        for b in range(k):
            d_motion.transition[a, b] += d.carry[b, a]
    for j in range(len(layout.slots)):
        rho, slot, d_rho = motion.error_persistence[j], int(layout.slots[j]), 0.0
        kept, d_error, d_kept = last.errors[1, j], d.errors[0, j], d.errors[1, j]
        if slot and last.numbers[j, PRECISION]:
            for b in range(k):
                d_error[b] += d.carry[b, slot]
        elif slot:
            d_rho = d.carry[k, slot]
        for a in range(k + 1):
            d_rho, d_kept[a] = d_rho + d_error[a] * kept[a], rho * d_error[a]
        d_motion.error_persistence[j] += d_rho + 2.0 * rho * kept[k + 1] * d_error[k + 1]
        d_kept[k + 1], d_noise = rho * rho * d_error[k + 1], d_error[k + 1] + d.numbers[j, NOISE]
        d_motion.error_var[j] += d_noise * (scales[k] ** 2 if layout.scaled[j] else 1.0)
        d_scales[k] += 2.0 * d_noise * layout.scaled[j] * motion.error_var[j] * scales[k]
    for a in range(k + 1):
        d.variances[NEXT, a] = d.variances[CURRENT, a] + 0.5 * d_scales[a] * scales[a]


@kernel_loop
def _begin_pullback(size: Size, motion: Motion, now: Step, d: Step, d_motion: Motion) -> None:
    """Add the gradients that the first date's distribution passes to the system."""
    k = len(size)
    add_row(size, 1.0, d.mean, d_motion.initial_mean)
    for a in range(k):
        add_row(size, 1.0, d.cov[a], d_motion.initial_cov[a])
    for j in range(len(motion.error_var)):
        rho = motion.error_persistence[j]
        d_noise = d.errors[0, j, k + 1] / (1.0 - rho * rho)
        d_motion.error_var[j] += d_noise
        d_motion.error_persistence[j] += 2.0 * rho * d_noise * now.errors[0, j, k + 1]
    for c in range(len(motion.shared_var)):
        rho, place = motion.shared_persistence[c], 3 * k + c
        d_noise = d.cov[place, place] / (1.0 - rho * rho)
        d_motion.shared_var[c] += d_noise
        stationary = motion.shared_var[c] / (1.0 - rho * rho)
        d_motion.shared_persistence[c] += 2.0 * rho * d_noise * stationary


@kernel_loop
def _clear(size: Size, wide: Size, d: Step) -> None:
    """Zero the gradients that one step passes to the step before."""
    set_row(wide, 0.0, 0.0, d.mean)
    for a in range(len(wide)):
        set_row(wide, 0.0, 0.0, d.cov[a])
    for a in range(len(size) + 1):
        d.variances[NEXT, a] = 0.0
    for j in range(len(d.lines)):
        for a in range(len(size) + 2):
            d.errors[1, j, a] = 0.0


@kernel_loop
def _run(
    size: Size, wide: Size, series: Series, motion: Motion, layout: Layout, constants: Array,
    panel: Array, tape: Step, d_terms: Array, d_following: Array, work: Step, d_hinges: Array,
    d_series: Series, d_motion: Motion,
) -> None:  # fmt: skip
    room, d, tail = step_at(work, 0), step_at(work, 1), motion.tail[0]
    _clear(size, wide, d)
    for step in range(len(tape.mean) - 1, -1, -1):
        # The first date's earlier passes serve only to choose the point of the next.
        t, counts, now = max(step - PASSES + 1, 0), step + 1 >= PASSES, step_at(tape, step)
        for a in range(len(size) + 1 if counts else 0):
            d.variances[NEXT, a] += d_following[t, a]
        count, squares, d_term = now.totals[COUNT], now.totals[SQUARES], d_terms[t] * counts
        weight = outlier_weight(tail, count, squares)
        d_weight = _respond_pullback(size, wide, motion, layout, weight, now, d, d_motion)
        d_weight /= 1.0 + squares * tail
        slope = constants[int(count), 1] + log_kernel_slope(
            tail, count, squares, now.totals[KERNEL]
        )
        d_motion.tail[0] += d_term * slope + d_weight * (count + 2.0 - weight * squares)
        d_squares = -weight * (0.5 * d_term + d_weight * tail)
        _observe_pullback(size, wide, layout, -0.5 * d_term, d_squares, now, room, d, d_motion)
        d_shifts = d_motion.shifts[entry_for(len(motion.shifts), t)]
        for j in range(len(d.lines)):
            d_shifts[len(size) + j] += d.lines[j, len(size)]
        linearise_pullback(
            size, series_on(series, t), layout.weights, panel[t], now.point, now.normals, d.lines,
            d_hinges, d.normals[0], series_on(d_series, t), d.point,
        )  # fmt: skip
        if t or not step:
            add_row(size, 1.0, d.point, d.mean)
        if t:
            add_row(size, 1.0, d.mean, d_shifts)
            last = step_at(tape, step - 1)
            _predict_pullback(size, wide, motion, layout, last, now, room, d, d_motion)
        else:
            _begin_pullback(size, motion, now, d, d_motion)
            _clear(size, wide, d)
            set_row(size, 1.0, d.point, d.mean)


@kernel
def score_driven_pullback(
    size: Size, wide: Size, intercept: Array, design: Array, gap: Array, sd: Array, slope_sd: Array,
    loadings: Array, drift: Array, transition: Array, mixing: Array, unmixed_cov: Array,
    initial_mean: Array, initial_cov: Array, error_var: Array, error_persistence: Array,
    persistence: Array, response: Array, tail: Array, shared_var: Array, shared_persistence: Array,
    shares: Array, shifts: Array, lagged_design: Array, weights: Array, slots: Array, scaled: Array,
    panel: Array, following: Array, mean: Array, cov: Array, carry: Array, point: Array,
    normals: Array, lines: Array, errors: Array, rows: Array, crosses: Array, numbers: Array,
    variances: Array, totals: Array, d_terms: Array, d_following: Array,
) -> tuple[Array, ...]:  # fmt: skip
    """Return the gradient of each array of the `Series` and the `Motion`; zero if invalid."""
    series, layout = (
        Series(intercept, design, gap, sd, slope_sd, loadings),
        Layout(weights, slots, scaled),
    )
    motion = Motion(
        drift, transition, mixing, unmixed_cov, initial_mean, initial_cov, error_var,
        error_persistence, persistence, response, tail, shared_var, shared_persistence, shares,
        shifts, lagged_design,
    )  # fmt: skip
    tape = Step(
        mean, cov, carry, point, normals, lines, errors, rows, crosses, numbers, variances, totals
    )
    k, (n, m) = len(size), weights.shape
    of_series = (
        np.zeros(n), np.zeros((n, k)), np.zeros(gap.shape), np.zeros(m), np.zeros(m),
        np.zeros((k, m)),
    )  # fmt: skip
    of_motion = (
        np.zeros(k), np.zeros((k, k)), np.zeros((k, k)), np.zeros((k, k)), np.zeros(k),
        np.zeros((k, k)), np.zeros(n), np.zeros(n), np.zeros(k + 1), np.zeros(k + 1), np.zeros(1),
        np.zeros(len(shared_var)), np.zeros(len(shared_var)), np.zeros(shares.shape),
        np.zeros(shifts.shape), np.zeros((n, k)),
    )  # fmt: skip
    if not np.isnan(following[0, 0]):
        _run(
            size, wide, series, motion, layout, log_constants(tail[0], n), panel, tape, d_terms,
            d_following, new_tape(2, k, len(wide), n, m), hinge_room(k, m), Series(*of_series),
            Motion(*of_motion),
        )  # fmt: skip
    return of_series + of_motion
