"""The Kalman filter with autoregressive errors, and variances that follow the score.

The n series are those of `linearisation`, plus errors e. There are k factors x, and k + 1 log
variances h, which start at zero (Creal, Koopman and Lucas, 2013)::

    x' = drift + transition @ x + mixing @ (exp(h[:k] / 2) * shock),   shock ~ N(0, unmixed_cov)
    e' = error_persistence * e + noise,    noise ~ N(0, error_var * exp(h[k] * scaled))
    h' = persistence * h + response * s,   with s bounded as in `log_variances`

Series whose own errors do not persist may share g further errors c, and gain ``shares @ c``::

    c' = shared_persistence * c + noise,    noise ~ N(0, shared_var)

Known inputs may shift each date's factors and series, by the k + n entries of its row of `shifts`.
That array and the hinges' `gap` have one row for all dates, or one for each. A series may also load
on the factors of the date before, by `lagged_design`.

A date's prediction error has Student's t distribution, with the Kalman filter's covariance, and s
is twice the derivative of its log density in h. For the errors it is a mean over `scaled` series.

The errors are not in the filter's state, whose size would then grow with n. Once a series is seen,
its error is a linear function of that date's factors. So the state holds, in this order:

- the k factors;
- the k factors of the latest earlier date that had any data;
- k entries whose covariance with the factors starts each date as ``mixing.T``. They end it with the
  mean ``u = mixing.T Z' F⁻¹ v`` and the covariance ``-mixing.T Z' F⁻¹ Z mixing`` that s needs;
- the g shared errors;
- a slot for each persistent series that has gaps of its own, which holds the part of its error that
  depends on the factors of the date when it was last seen.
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
from pymc_tsm._backend.kernels.rows import add_row, row_dot, set_row
from pymc_tsm._backend.kernels.student import log_constants, log_kernel, outlier_weight
from pymc_tsm.statespace.dynamics import entry_for
from pymc_tsm.statespace.kalman.conditioning import condition, is_informative
from pymc_tsm.statespace.kalman.linearisation import (
    PASSES,
    Series,
    hinge_room,
    linearise,
    normals_length,
)
from pymc_tsm.statespace.kalman.log_variances import (
    CURRENT,
    NEXT,
    SCALE,
    SCORE,
    follow_scores,
    set_log_variance,
)

#: The columns of `Step.numbers`.
TARGET, INNOVATION, PRECISION, NOISE, RESIDUAL, SPREAD = range(6)
#: The entries of `Step.totals`.
COUNT, SQUARES, KERNEL, SCALED_COUNT = range(4)


class Motion(NamedTuple):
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
    shared_var: Array
    shared_persistence: Array
    shares: Array
    shifts: Array
    lagged_design: Array


class Layout(NamedTuple):
    """What is constant about each series.

    These are its hinges' weights, its error's place in the state or 0, and 1 if h scales its
    noise.
    """

    weights: Array
    slots: Array
    scaled: Array


class Step(NamedTuple):
    """One date's calculation. With a leading axis on each array, it is the tape of all dates.

    Attributes
    ----------
    mean, cov
        The state's filtered moments.
    carry
        How the state follows from the one before: the effect of each factor on every entry, and
        then the share of itself that every entry keeps.
    point, normals, lines
        The point, the `normals` and the `rows` of `linearise`.
    errors
        Each error is ``offset - loadings @ earlier factors + noise``. These are its k loadings, its
        offset and its noise's variance, first before the date's data and then after them.
    rows, crosses
        Each series' loadings on the whole state, and its covariances with the state.
    numbers
        For each series: its value less all that is known; its innovation; that innovation's
        precision, or 0 if it is missing; the variance of its new noise; and the mean and the
        variance of all its noise, given the date's data.
    variances
        The log variances h, ``exp(h / 2)``, the bounded score, and the next date's h.
    totals
        The number of cells, their squared Mahalanobis distance, its `log_kernel`, and the number of
        cells that are `scaled`.
    """

    mean: Array
    cov: Array
    carry: Array
    point: Array
    normals: Array
    lines: Array
    errors: Array
    rows: Array
    crosses: Array
    numbers: Array
    variances: Array
    totals: Array


@kernel_helper
def new_tape(steps: int, k: int, width: int, n: int, m: int) -> Step:
    """Return unset room for some steps.

    It is one block, which the C library keeps for the next call. It would hand a dozen smaller ones
    back to the system, and taking those again costs as much as the filter.
    """
    z = normals_length(m)
    sizes = (
        width, width * width, (k + 1) * width, k, 3 * z, n * (k + 1), 2 * n * (k + 2), n * width,
        n * width, 6 * n, 4 * (k + 1), 4,
    )  # fmt: skip
    ends = np.zeros(len(sizes) + 1, np.intp)
    for i in range(len(sizes)):
        ends[i + 1] = ends[i] + steps * sizes[i]
    block = np.empty(ends[-1])

    # Quoted, since a kernel that loads the alias itself cannot be cached.
    def part(i: int) -> "Array":
        return block[ends[i] : ends[i + 1]]

    return Step(
        part(0).reshape(steps, width), part(1).reshape(steps, width, width),
        part(2).reshape(steps, k + 1, width), part(3).reshape(steps, k),
        part(4).reshape(steps, 3, z), part(5).reshape(steps, n, k + 1),
        part(6).reshape(steps, 2, n, k + 2), part(7).reshape(steps, n, width),
        part(8).reshape(steps, n, width), part(9).reshape(steps, n, 6),
        part(10).reshape(steps, 4, k + 1), part(11).reshape(steps, 4),
    )  # fmt: skip


@kernel_loop
def step_at(tape: Step, i: int) -> Step:
    """Return one step of a tape."""
    return Step(
        tape.mean[i], tape.cov[i], tape.carry[i], tape.point[i], tape.normals[i], tape.lines[i],
        tape.errors[i], tape.rows[i], tape.crosses[i], tape.numbers[i], tape.variances[i],
        tape.totals[i],
    )  # fmt: skip


@kernel_loop
def series_on(series: Series, date: int) -> Series:
    """Return the series, or their gradients, with one date's row of `gap`."""
    gap = series.gap[entry_for(len(series.gap), date)]
    return Series(series.intercept, series.design, gap, series.sd, series.slope_sd, series.loadings)


@kernel_loop
def _begin(size: Size, wide: Size, motion: Motion, now: Step) -> None:
    """Write the distribution of the first date's factors and errors."""
    k = len(size)
    set_row(wide, 0.0, 0.0, now.mean)
    for a in range(len(wide)):
        set_row(wide, 0.0, 0.0, now.cov[a])
    for a in range(k):
        now.mean[a] = motion.initial_mean[a]
        for b in range(k):
            now.cov[a, b] = 0.5 * (motion.initial_cov[a, b] + motion.initial_cov[b, a])
    for a in range(k + 1):
        now.variances[CURRENT, a], now.variances[SCALE, a] = 0.0, 1.0
    for j in range(len(motion.error_var)):
        for a in range(k + 1):
            now.errors[0, j, a] = 0.0
        now.errors[0, j, k + 1] = motion.error_var[j] / (1.0 - motion.error_persistence[j] ** 2)
        now.numbers[j, NOISE] = 0.0
    for c in range(len(motion.shared_var)):
        rho = motion.shared_persistence[c]
        now.cov[3 * k + c, 3 * k + c] = motion.shared_var[c] / (1.0 - rho * rho)


@kernel_loop
def _carried(size: Size, wide: Size, carry: Array, vector: Array, out: Array) -> None:
    """Write the image of a vector under `Step.carry`."""
    total = stack_vector(wide)
    set_row(wide, carry[len(size)], vector, total)
    for b in range(len(size)):
        add_row(wide, vector[b], carry[b], total)
    set_row(wide, 1.0, total, out)


@kernel_loop
def carried_row(size: Size, wide: Size, carry: Array, cov: Array, a: int, out: Array) -> None:
    """Write the covariances of the new state's entry `a` with the state before."""
    set_row(wide, carry[len(size), a], cov[a], out)
    for b in range(len(size)):
        add_row(wide, carry[b, a], cov[b], out)


@kernel_loop
def _predict(size: Size, wide: Size, motion: Motion, layout: Layout, last: Step, now: Step) -> None:
    """Write the distribution of the state and the errors, given the step before."""
    k, carry, scales = len(size), now.carry, now.variances[SCALE]
    for a in range(k + 1):
        set_log_variance(now.variances, a, last.variances[NEXT, a])
        set_row(wide, 0.0, 0.0, carry[a])
    for a in range(k):
        for b in range(k):
            carry[b, a] = motion.transition[a, b]
        carry[a if last.totals[COUNT] else k, k + a] = 1.0
    for j in range(len(layout.slots)):
        rho, slot = motion.error_persistence[j], int(layout.slots[j])
        noise = motion.error_var[j] * (scales[k] ** 2 if layout.scaled[j] else 1.0)
        for a in range(k + 1):
            now.errors[0, j, a] = rho * last.errors[1, j, a]
        now.errors[0, j, k + 1] = rho * rho * last.errors[1, j, k + 1] + noise
        now.numbers[j, NOISE] = noise
        if slot and last.numbers[j, PRECISION]:
            for b in range(k):
                carry[b, slot] = now.errors[0, j, b]
        elif slot:
            carry[k, slot] = rho
    for c in range(len(motion.shared_var)):
        carry[k, 3 * k + c] = motion.shared_persistence[c]
    _carried(size, wide, carry, last.mean, now.mean)
    row, mixed = stack_vector(wide), stack_vector(size)
    for a in range(len(wide)):
        carried_row(size, wide, carry, last.cov, a, row)
        _carried(size, wide, carry, row, now.cov[a])
    for c in range(len(motion.shared_var)):
        now.cov[3 * k + c, 3 * k + c] += motion.shared_var[c]
    for a in range(k):
        now.mean[a] += motion.drift[a]
        for c in range(k):
            now.cov[a, 2 * k + c] = now.cov[2 * k + c, a] = motion.mixing[a, c]
            mixed[c] = 0.0
            for b in range(k):
                mixed[c] += motion.mixing[a, b] * scales[b] * motion.unmixed_cov[b, c] * scales[c]
        for b in range(a + 1):
            now.cov[a, b] = now.cov[b, a] = now.cov[a, b] + row_dot(size, mixed, motion.mixing[b])


@kernel_loop
def series_image(size: Size, wide: Size, cov: Array, row: Array, out: Array) -> None:
    """Write ``cov @ row`` for a series' row, which is zero on the entries that give the score."""
    k, first, second = len(size), stack_vector(wide), stack_vector(wide)
    for a in range(k):
        add_row(wide, row[a], cov[a], first)
        add_row(wide, row[k + a], cov[k + a], second)
    for a in range(3 * k, len(wide)):
        add_row(wide, row[a], cov[a], second)
    add_row(wide, 1.0, second, first)
    set_row(wide, 1.0, first, out)


@kernel_loop
def _observe(
    size: Size, wide: Size, layout: Layout, motion: Motion, cells: Array, drawn: Array, now: Step
) -> float:
    """Update the state by each cell. Return the cells' log determinant, or NaN if they have none.

    If `drawn` is not empty, `cells` holds standardised innovations, and `drawn` gets their values.
    """
    k, prior, shares = len(size), stack_vector(wide), motion.shares
    log_determinant, determinant, count, squares = 0.0, 1.0, 0.0, 0.0
    for a in range(len(wide)):
        prior[a] = now.cov[a, a]
    for j in range(len(cells)):
        row, cross, numbers = now.rows[j], now.crosses[j], now.numbers[j]
        line, error, after = now.lines[j], now.errors[0, j], now.errors[1, j]
        if cells[j] != cells[j]:
            numbers[PRECISION] = 0.0
            for a in range(k + 2):
                after[a] = error[a]
            continue
        slot = int(layout.slots[j])
        set_row(wide, 0.0, 0.0, row)
        for a in range(k):
            row[a] = after[a] = line[a]
            row[k + a] = motion.lagged_design[j, a] - (0.0 if slot else error[a])
        if slot:
            row[slot] = -1.0
        for c in range(shares.shape[1]):
            row[3 * k + c] = shares[j, c]
        series_image(size, wide, now.cov, row, cross)
        variance, expected = error[k + 1] + row_dot(wide, row, cross), row_dot(wide, row, now.mean)
        if not is_informative(wide, variance, error[k + 1], row, prior):
            log_determinant = np.nan
        value = cells[j]
        if len(drawn):
            drawn[j] = value = line[k] + error[k] + expected + np.sqrt(variance) * value
        after[k], after[k + 1] = value - line[k], 0.0
        target, precision = after[k] - error[k], 1.0 / variance
        innovation = target - expected
        numbers[TARGET], numbers[INNOVATION], numbers[PRECISION] = target, innovation, precision
        condition(wide, cross, innovation, precision, now.mean, now.cov)
        count, squares = count + 1.0, squares + innovation * innovation * precision
        # One logarithm serves many series, so long as their product stays far from underflow.
        determinant *= variance
        if not 1e-100 < determinant < 1e100:
            log_determinant, determinant = log_determinant + np.log(determinant), 1.0
    now.totals[COUNT], now.totals[SQUARES] = count, squares
    return log_determinant + np.log(determinant)


@kernel_loop
def _respond(size: Size, wide: Size, motion: Motion, layout: Layout, now: Step) -> None:
    """Write the scores, and the next date's log variances."""
    k, scales, scores = len(size), now.variances[SCALE], now.variances[SCORE]
    weight = outlier_weight(motion.tail[0], now.totals[COUNT], now.totals[SQUARES])
    for a in range(k):
        scores[a] = 0.0
        for b in range(k):
            excess = weight * now.mean[2 * k + a] * now.mean[2 * k + b]
            excess += now.cov[2 * k + a, 2 * k + b]
            scores[a] += excess * scales[a] * motion.unmixed_cov[a, b] * scales[b]
    total, count, image = 0.0, 0.0, stack_vector(wide)
    for j in range(len(layout.scaled)):
        row, numbers = now.rows[j], now.numbers[j]
        if numbers[PRECISION] and layout.scaled[j]:
            series_image(size, wide, now.cov, row, image)
            numbers[RESIDUAL] = numbers[TARGET] - row_dot(wide, row, now.mean)
            numbers[SPREAD], inverse = row_dot(wide, row, image), 1.0 / now.errors[0, j, k + 1]
            square = weight * numbers[RESIDUAL] ** 2 + numbers[SPREAD]
            total, count = total + numbers[NOISE] * inverse * (square * inverse - 1.0), count + 1.0
    scores[k], now.totals[SCALED_COUNT] = total / max(count, 1.0), count
    follow_scores(size, motion.persistence, motion.response, now.variances)


@kernel_loop
def advance(
    size: Size, wide: Size, series: Series, motion: Motion, layout: Layout, constants: Array,
    cells: Array, drawn: Array, hinges: Array, source: Step, before: int, tape: Step, own: int,
    passes_left: int, date: int,
) -> float:  # fmt: skip
    """Write the step `own` of a tape, after the step `before` of a source, and return its term.

    `passes_left` counts down from `PASSES` on the first date, and is 0 on any later one.
    """
    last, now = step_at(source, before), step_at(tape, own)
    k, shifts = len(size), motion.shifts[entry_for(len(motion.shifts), date)]
    if passes_left:
        _begin(size, wide, motion, now)
    else:
        _predict(size, wide, motion, layout, last, now)
        add_row(size, 1.0, shifts, now.mean)
    set_row(size, 1.0, last.mean if 0 < passes_left < PASSES else now.mean, now.point)
    own_series = series_on(series, date)
    linearise(size, own_series, layout.weights, cells, now.point, hinges, now.normals, now.lines)
    for j in range(len(cells)):
        now.lines[j, k] += shifts[k + j]
    totals = now.totals
    log_determinant = _observe(size, wide, layout, motion, cells, drawn, now)
    _respond(size, wide, motion, layout, now)
    totals[KERNEL] = log_kernel(motion.tail[0], totals[COUNT], totals[SQUARES])
    return constants[int(totals[COUNT]), 0] - 0.5 * log_determinant + totals[KERNEL]


@kernel_loop
def _filter(
    size: Size, wide: Size, series: Series, motion: Motion, layout: Layout, constants: Array,
    panel: Array, hinges: Array, tape: Step, terms: Array, following: Array,
) -> None:  # fmt: skip
    for step in range(len(tape.mean)):
        t = max(step - PASSES + 1, 0)
        terms[t] = advance(
            size, wide, series, motion, layout, constants, panel[t], terms[:0], hinges, tape,
            max(step - 1, 0), tape, step, max(PASSES - step, 0), t,
        )  # fmt: skip
        for a in range(len(size) + 1):
            following[t, a] = tape.variances[step, NEXT, a]


@kernel
def score_driven_filter(
    size: Size, wide: Size, intercept: Array, design: Array, gap: Array, sd: Array, slope_sd: Array,
    loadings: Array, drift: Array, transition: Array, mixing: Array, unmixed_cov: Array,
    initial_mean: Array, initial_cov: Array, error_var: Array, error_persistence: Array,
    persistence: Array, response: Array, tail: Array, shared_var: Array, shared_persistence: Array,
    shares: Array, shifts: Array, lagged_design: Array, weights: Array, slots: Array, scaled: Array,
    panel: Array,
) -> tuple[Array, ...]:  # fmt: skip
    """Return each date's log density, the log variances of the date after it, and the tape.

    If the system is invalid, every term is -inf and every log variance is NaN.
    """
    series, layout = (
        Series(intercept, design, gap, sd, slope_sd, loadings),
        Layout(weights, slots, scaled),
    )
    motion = Motion(
        drift, transition, mixing, unmixed_cov, initial_mean, initial_cov, error_var,
        error_persistence, persistence, response, tail, shared_var, shared_persistence, shares,
        shifts, lagged_design,
    )  # fmt: skip
    k, m, (dates, n) = len(size), len(sd), panel.shape
    tape, constants = new_tape(dates + PASSES - 1, k, len(wide), n, m), log_constants(tail[0], n)
    terms, following, hinges = np.empty(dates), np.empty((dates, k + 1)), hinge_room(k, m)
    _filter(size, wide, series, motion, layout, constants, panel, hinges, tape, terms, following)
    total = cholesky(initial_cov, initial_cov)[-1, -1] + cholesky(unmixed_cov, unmixed_cov)[-1, -1]
    for c in range(len(shared_var)):
        total += np.sqrt(shared_var[c])
    for t in range(dates):
        total += terms[t]
    if not np.isfinite(total):
        terms.fill(-np.inf)
        following.fill(np.nan)
    return (
        terms, following, tape.mean, tape.cov, tape.carry, tape.point, tape.normals, tape.lines,
        tape.errors, tape.rows, tape.crosses, tape.numbers, tape.variances, tape.totals,
    )  # fmt: skip


@kernel_loop
def _draw(
    size: Size, wide: Size, series: Series, motion: Motion, layout: Layout, constants: Array,
    innovations: Array, hinges: Array, tape: Step, room: Step, values: Array, variances: Array,
) -> None:  # fmt: skip
    origins, paths, periods, _ = innovations.shape
    for origin in range(origins):
        for path in range(paths):
            for t in range(periods):
                before = (t - 1) % 2 if t else len(tape.mean) - origins + origin
                advance(
                    size, wide, series, motion, layout, constants, innovations[origin, path, t],
                    values[origin, path, t], hinges, room if t else tape, before, room, t % 2, 0,
                    t + 1,
                )  # fmt: skip
                for a in range(len(size) + 1):
                    variances[origin, path, t, a] = room.variances[t % 2, CURRENT, a]


@kernel
def score_driven_draws(
    size: Size, wide: Size, intercept: Array, design: Array, gap: Array, sd: Array, slope_sd: Array,
    loadings: Array, drift: Array, transition: Array, mixing: Array, unmixed_cov: Array,
    initial_mean: Array, initial_cov: Array, error_var: Array, error_persistence: Array,
    persistence: Array, response: Array, tail: Array, shared_var: Array, shared_persistence: Array,
    shares: Array, shifts: Array, lagged_design: Array, weights: Array, slots: Array, scaled: Array,
    mean: Array, cov: Array, carry: Array, point: Array, normals: Array, lines: Array,
    errors: Array, rows: Array, crosses: Array, numbers: Array, variances: Array, totals: Array,
    innovations: Array,
) -> tuple[Array, Array]:  # fmt: skip
    """Continue a filter's tape from each of its last dates, and return the series and their h.

    `innovations` has standardised ones, by origin, path, period and series. NaN leaves a cell out.
    The first rows of `shifts` and `gap` are the origin's.
    """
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
    k, m, (origins, paths, periods, n) = len(size), len(sd), innovations.shape
    values, found = np.full(innovations.shape, np.nan), np.empty((origins, paths, periods, k + 1))
    room, hinges = new_tape(2, k, len(wide), n, m), hinge_room(k, m)
    constants = log_constants(tail[0], n)
    _draw(
        size, wide, series, motion, layout, constants, innovations, hinges, tape, room, values,
        found,
    )  # fmt: skip
    return values, found
