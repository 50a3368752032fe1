"""The Kalman filter for a time-invariant system with n series, k states and t dates.

The system is::

    y[t] = intercept + design @ x[t] + error,      error ~ N(0, diag(error_var))
    x[t + 1] = drift + transition @ x[t] + shock,  shock ~ N(0, shock_cov)
    x[0] ~ N(initial_mean, initial_cov)

Series enter one at a time (Koopman and Durbin, 2000). No matrix is inverted, a missing cell is
skipped, and a series may have no error.

Dates fall into *steps*. A step computes the gains at one date, and if they have settled it keeps
them until the pattern of gaps changes. Over such a stretch each date's observations collapse to k
numbers that drive a k-dimensional recursion, and all other work is vectorised across dates. That
is why dates run along the last axis here.
"""

import numpy as np

from pymc_tsm._jit import Array, Size, kernel, kernel_loop, stack_vector
from pymc_tsm._linalg import NEGLIGIBLE, cholesky, symmetric

_LOG_2PI = float(np.log(2.0 * np.pi))

# Gains have settled once the predicted covariance moves by less than this, relatively ...
_SETTLED = 1e-12
# ... and the filter has forgotten its start, or the gradient would not have settled with them.
_FORGOTTEN = 1e-10


@kernel_loop
def _update_cov(size: Size, loading: Array, error_var: float, cov: Array, gain: Array) -> None:
    """Condition `cov` on one series. `gain` receives k gains, then the innovation variance."""
    k = len(size)
    cross = stack_vector(size)
    variance = error_var
    for i in range(k):
        for j in range(k):
            cross[i] += cov[i * k + j] * loading[j]
        variance += loading[i] * cross[i]
    precision = 1.0 / variance
    for i in range(k):
        for j in range(i + 1):
            cov[i * k + j] = cov[j * k + i] = cov[i * k + j] - cross[i] * cross[j] * precision
    for i in range(k):
        gain[i] = cross[i] * precision
    gain[k] = variance


@kernel_loop
def _update_means(
    size: Size,
    intercept: float,
    loading: Array,
    gain: Array,
    series: Array,
    first: int,
    stop: int,
    means: Array,
    innovations: Array,
    terms: Array,
) -> None:
    """Condition the means at a range of dates on one series."""
    k = len(size)
    z, g, mean = stack_vector(size), stack_vector(size), stack_vector(size)
    for j in range(k):
        z[j], g[j] = loading[j], gain[j]
    half_precision = 0.5 / gain[k]
    # Unsigned indices need no test for wrapping round, which would stop the loop vectorising.
    for t in range(np.uintp(first), np.uintp(stop)):
        innovation = series[t] - intercept
        for j in range(k):
            mean[j] = means[j, t]
            innovation -= z[j] * mean[j]
        for j in range(k):
            means[j, t] = mean[j] + g[j] * innovation
        innovations[t] = innovation
        terms[t] -= half_precision * innovation * innovation


@kernel_loop
def multiply(size: Size, left: Array, right: Array, out: Array) -> None:
    """Write the product of two square matrices to `out`, which may be `left`."""
    k = len(size)
    row = stack_vector(size)
    for i in range(k):
        for j in range(k):
            row[j] = left[i, j]
        for j in range(k):
            total = 0.0
            for m in range(k):
                total += row[m] * right[m, j]
            out[i, j] = total


@kernel_loop
def _predict_cov(
    size: Size, transition: Array, shock_cov: Array, filtered: Array, work: Array, predicted: Array
) -> bool:
    """Overwrite `predicted` with the next date's covariance, and say whether it has settled."""
    k = len(size)
    multiply(size, transition, filtered, work)
    settled = True
    for i in range(k):
        for j in range(i, -1, -1):
            value = shock_cov[i, j]
            for m in range(k):
                value += work[i, m] * transition[j, m]
            change = value - predicted[i, j]
            predicted[i, j] = predicted[j, i] = value
            settled &= change * change <= _SETTLED**2 * predicted[i, i] * predicted[j, j]
    return settled


@kernel_loop
def close_loop(
    size: Size, design: Array, transition: Array, gains: Array, feedback: Array, collapse: Array
) -> None:
    """Write the next predicted mean as ``drift + feedback @ mean + (y - intercept) @ collapse``."""
    k = len(size)
    for i in range(k):
        for j in range(k):
            feedback[i, j] = transition[i, j]
    for row in range(len(design) - 1, -1, -1):
        if gains[row, k] == 0.0:
            continue
        for i in range(k):
            total = 0.0
            for j in range(k):
                total += feedback[i, j] * gains[row, j]
            collapse[row, i] = total
            for j in range(k):
                feedback[i, j] -= total * design[row, j]


@kernel_loop
def _has_forgotten(size: Size, feedback: Array, dates: int, power: Array, work: Array) -> bool:
    """Say whether a change in the covariance `dates` dates ago would have died out by now."""
    k = len(size)
    for i in range(k):
        for j in range(k):
            power[i, j] = 1.0 if i == j else 0.0
    bit = 1
    while 2 * bit <= dates:
        bit *= 2
    while bit:
        multiply(size, power, power, work)
        if dates & bit:
            multiply(size, work, feedback, work)
        power, work = work, power
        bit //= 2
    norm = 0.0
    for i in range(k):
        for j in range(k):
            norm += power[i, j] * power[i, j]
    return norm < _FORGOTTEN


@kernel_loop
def _steady_means(
    size: Size,
    square: Size,
    intercept: Array,
    drift: Array,
    gains: Array,
    feedback: Array,
    collapse: Array,
    panel: Array,
    first: int,
    stop: int,
    means: Array,
) -> None:
    """Fill in the predicted means after date `first` and before `stop`, under settled gains."""
    k = len(size)
    start, end, one = np.uintp(first), np.uintp(stop - 1), np.uintp(1)
    for j in range(k):
        for t in range(start, end):
            means[j, t + one] = drift[j]
    weight = stack_vector(size)
    for row in range(len(intercept)):
        if gains[row, k] == 0.0:
            continue
        level = intercept[row]
        for j in range(k):
            weight[j] = collapse[row, j]
        for t in range(start, end):
            centred = panel[row, t] - level
            for j in range(k):
                means[j, t + one] += weight[j] * centred
    recurse(size, square, feedback, means, first, stop - 1, 1)


@kernel_loop
def recurse(
    size: Size, square: Size, matrix: Array, path: Array, first: int, last: int, stride: int
) -> None:
    """Add `matrix` times each column of `path` to the next, from `first` to `last`."""
    k = len(size)
    entries, now, following = stack_vector(square), stack_vector(size), stack_vector(size)
    for i in range(k):
        now[i] = path[i, first]
        for j in range(k):
            entries[i * k + j] = matrix[i, j]
    for date in range(first + stride, last + stride, stride):
        t = np.uintp(date)
        for i in range(k):
            following[i] = path[i, t]
            for j in range(k):
                following[i] += entries[i * k + j] * now[j]
        for i in range(k):
            path[i, t] = now[i] = following[i]


@kernel_loop
def _predict_mean(size: Size, drift: Array, transition: Array, means: Array, date: int) -> None:
    """Predict the mean at `date` from the filtered mean before it."""
    for i in range(len(size)):
        total = drift[i]
        for j in range(len(size)):
            total += transition[i, j] * means[j, date - 1]
        means[i, date] = total


@kernel_loop
def _mark_changes(panel: Array, changes: Array) -> None:
    """Count the cells that are missing at a date or at the one before, but not at both."""
    one = np.uintp(1)
    for row in range(len(panel)):
        for t in range(one, np.uintp(panel.shape[1])):
            changes[t] += np.isnan(panel[row, t]) != np.isnan(panel[row, t - one])


@kernel_loop
def _run(
    size: Size,
    square: Size,
    system: tuple[Array, Array, Array, Array, Array, Array],
    panel: Array,
    outputs: tuple[Array, Array, Array, Array, Array, Array],
    scratch: tuple[Array, Array, Array, Array, Array, Array],
) -> bool:
    """Filter every date, and say whether every innovation had a positive variance."""
    intercept, design, error_var, drift, transition, shock_cov = system
    terms, means, innovations, stops, gains, covs = outputs
    predicted, feedback, power, work, collapse, changes = scratch
    k, (rows, dates) = len(size), panel.shape
    cov = stack_vector(square)
    _mark_changes(panel, changes)
    date = step = pattern_start = 0
    while date < dates:
        if changes[date]:
            pattern_start = date
        for i in range(k):
            for j in range(k):
                cov[i * k + j] = predicted[i, j]
        constant, determinant = 0.0, 1.0
        terms[date] = 0.0
        for row in range(rows):
            gain = gains[step, row]
            if np.isnan(panel[row, date]):
                gain[k] = 0.0
                continue
            _update_cov(size, design[row], error_var[row], cov, gain)
            least = 0.0
            if error_var[row] == 0.0:
                for j in range(k):
                    least += NEGLIGIBLE * design[row, j] ** 2 * predicted[j, j]
            if not gain[k] > least:
                return False
            _update_means(
                size, intercept[row], design[row], gain, panel[row],
                date, date + 1, means, innovations[row], terms,
            )  # fmt: skip
            # One logarithm a date is enough, unless the product nears the end of the range.
            constant += _LOG_2PI
            determinant *= gain[k]
            if not 1e-100 < determinant < 1e100:
                constant, determinant = constant + np.log(determinant), 1.0
        constant = -0.5 * (constant + np.log(determinant))
        terms[date] += constant
        for i in range(k):
            for j in range(k):
                covs[step, i, j] = cov[i * k + j]

        settled = _predict_cov(size, transition, shock_cov, covs[step], work, predicted)
        stop = date + 1
        if settled and stop < dates and not changes[stop]:
            close_loop(size, design, transition, gains[step], feedback, collapse)
            if _has_forgotten(size, feedback, date - pattern_start, power, work):
                while stop < dates and not changes[stop]:
                    terms[stop] = constant
                    stop += 1
                _predict_mean(size, drift, transition, means, date + 1)
                _steady_means(
                    size, square, intercept, drift, gains[step], feedback, collapse,
                    panel, date + 1, stop, means,
                )  # fmt: skip
                for row in range(rows):
                    if gains[step, row, k] != 0.0:
                        _update_means(
                            size, intercept[row], design[row], gains[step, row], panel[row],
                            date + 1, stop, means, innovations[row], terms,
                        )  # fmt: skip
        if stop < dates:
            _predict_mean(size, drift, transition, means, stop)
        stops[step] = stop
        date, step = stop, step + 1
    return True


@kernel_loop
def _total(terms: Array) -> float:
    total = 0.0
    for t in range(np.uintp(len(terms))):
        total += terms[t]
    return total


@kernel
def kalman_filter(
    size: Size,
    square: Size,
    intercept: Array,
    design: Array,
    error_var: Array,
    drift: Array,
    transition: Array,
    shock_cov: Array,
    initial_mean: Array,
    initial_cov: Array,
    panel: Array,
) -> tuple[Array, Array, Array, Array, Array, Array]:
    """Filter a panel of shape (n, t), in which NaN means missing.

    `size` and `square` have lengths k and k². Shapes are not checked.

    Returns
    -------
    terms : (t,)
        Each date's log density given the dates before it. All are -inf if the system is invalid.
    means : (k, t)
        Filtered means.
    innovations : (n, t)
        Each observed cell less its mean given the cells before it.
    stops : (t,)
        For each step, the date after its last. ``stops[0]`` is 0 if the system is invalid.
    gains : (t, n, k + 1)
        For each step and series, the gains and the innovation variance, which is 0 if missing.
    covs : (t, k, k)
        For each step, the filtered covariance.

    Entries for missing cells, and beyond the last step, are left unset.
    """
    k, (rows, dates) = len(size), panel.shape
    terms, means, stops = np.empty(dates), np.empty((k, dates)), np.empty(dates)
    innovations = np.empty((rows, dates))
    gains, covs = np.empty((dates, rows, k + 1)), np.empty((dates, k, k))
    outputs = terms, means, innovations, stops, gains, covs
    if dates == 0:
        return outputs

    shock_cov, predicted = symmetric(shock_cov), symmetric(initial_cov)
    valid = np.isfinite(cholesky(shock_cov, shock_cov)[-1, -1])
    valid &= np.isfinite(cholesky(predicted, predicted)[-1, -1])
    for row in range(rows):
        valid &= error_var[row] >= 0.0
    for j in range(k):
        means[j, 0] = initial_mean[j]
    squares = np.empty((3, k, k))
    scratch = predicted, squares[0], squares[1], squares[2], np.empty((rows, k)), np.zeros(dates)
    system = intercept, design, error_var, drift, transition, shock_cov
    valid = valid and _run(size, square, system, panel, outputs, scratch)

    if not (valid and np.isfinite(_total(terms))):
        stops[0] = 0.0
        for t in range(dates):
            terms[t] = -np.inf
    return outputs
