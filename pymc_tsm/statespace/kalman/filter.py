"""The Kalman filter for a time-invariant system with n series, k states and t dates.

The system is::

    y[t] = intercept + design @ x[t] + error,      error ~ N(0, diag(error_var))
    x[t + 1] = drift + transition @ x[t] + shock,  shock ~ N(0, shock_cov)
    x[0] ~ N(initial_mean, initial_cov)

Series enter one at a time (Koopman and Durbin, 2000). For one with loading z, given the state's
mean a and covariance P::

    variance = error_var + z @ P @ z      innovation = y - intercept - z @ a
    gain = P @ z / variance               a += gain * innovation,  P -= outer(gain, P @ z)

No matrix is inverted, a missing cell has a gain of zero, and a series may have no error.

Each update must wait for the one before it, which leaves most of a processor idle. But a filter
forgets how it started, at a geometric rate. So eight filters run at once, one in each SIMD lane,
from dates that are `stride` apart: at step s, lane j is at date ``j * stride + s``. The first lane
starts from the true distribution, and the others from a wrong one. Each runs on into the dates of
the next until their means and covariances agree to 1e-11. The next lane's steps up to there are its
*burn-in*, and their results are discarded. That takes about ``t / 8`` steps and one burn-in. If the
lanes never agree, the first runs through every date, and is the ordinary filter.

Once the covariance has settled in every lane, the gains are kept until the pattern of gaps changes,
and a step updates only the means.
"""

import numpy as np

from pymc_tsm._backend.kernels.jit import Array, Size, kernel, kernel_loop
from pymc_tsm._backend.kernels.lanes import (
    LANES,
    LaneArray,
    Lanes,
    Mask,
    aligned_empty,
    as_lanes,
    broadcast,
    every,
    gather,
    lane_matrix,
    lane_numbers,
    lane_vector,
    log,
    scatter,
    where,
)
from pymc_tsm._backend.kernels.linalg import NEGLIGIBLE, cholesky, symmetric
from pymc_tsm.statespace.kalman.tape import lane_stride

# Two covariances, or two means, count as the same if they differ by less than this, relatively.
_TOLERANCE, _MEAN_TOLERANCE = 1e-12, 1e-11
# Gains are kept only once an error in the mean, made when the pattern of gaps last changed, has
# shrunk to this sum of squares. Otherwise their gradient might not have settled with them.
_FORGOTTEN = 1e-10


@kernel_loop
def _disturbance(state: int) -> float:
    """Return an entry of an arbitrary vector, which no system's structure is likely to cancel."""
    return 1.0 / (state + 0.3 * np.pi)


@kernel_loop
def _update_cov(
    size: Size,
    loading: Array,
    error_var: float,
    seen: Mask,
    predicted: LaneArray,
    cov: LaneArray,
    gain: LaneArray,
) -> Lanes:
    """Condition `cov` on one series, and write the gains and the precision to `gain`.

    Return 2π times the innovation's variance: 1 for a missing cell, and NaN if it is not positive.
    """
    k = len(size)
    cross = lane_vector(size)
    # An infinite variance gives a missing cell a gain of zero.
    variance, least = where(seen, error_var, np.inf), broadcast(0.0)
    for i in range(k):
        total = broadcast(0.0)
        for j in range(k):
            total += cov[i, j] * loading[j]
        cross[i] = total
    for i in range(k):
        for j in range(i + 1):
            variance += (1.0 if i == j else 2.0) * loading[i] * loading[j] * cov[i, j]
    gain[k] = precision = 1.0 / variance
    for i in range(k):
        gain[i] = cross[i] * precision
        for j in range(i + 1):
            cov[i, j] = cov[j, i] = cov[i, j] - cross[i] * cross[j] * precision
    if error_var == 0.0:
        for i in range(k):
            least += NEGLIGIBLE * loading[i] * loading[i] * predicted[i, i]
    return where(seen, where(variance > least, 2.0 * np.pi * variance, np.nan), 1.0)


@kernel_loop
def transform(size: Size, matrix: Array, vector: LaneArray) -> None:
    """Replace `vector` by ``matrix @ vector``."""
    image = lane_vector(size)
    for i in range(len(size)):
        total = broadcast(0.0)
        for j in range(len(size)):
            total += matrix[i, j] * vector[j]
        image[i] = total
    for i in range(len(size)):
        vector[i] = image[i]


@kernel_loop
def _predict_cov(
    size: Size, transition: Array, shock_cov: Array, cov: LaneArray, predicted: LaneArray
) -> bool:
    """Overwrite `predicted` from the filtered `cov`, which is used up. Say if it has settled."""
    k = len(size)
    for i in range(k):
        transform(size, transition, cov[i])
    settled = True
    for i in range(k):
        for j in range(i, -1, -1):
            value = shock_cov[i, j]
            for m in range(k):
                value += transition[i, m] * cov[m, j]
            change = value - predicted[i, j]
            predicted[i, j] = predicted[j, i] = value
            settled &= every(change * change <= _TOLERANCE**2 * predicted[i, i] * predicted[j, j])
    return settled


@kernel_loop
def _lanes_agree(size: Size, means: Array, gains: Array, sources: Array, step: int) -> bool:
    """Say whether each lane, after `step`, has the moments that the next one had at that date."""
    k, dates = len(size), len(means)
    rows, stride = means.shape[1] - k, lane_stride(dates)
    early = step - stride
    source, early_source = int(sources[step]), int(sources[early])
    for own in range(LANES - 1):
        if own * stride + step + 1 >= dates:
            break
        for i in range(rows, rows + k):
            mean, scale = means[step, i, own], gains[source, i, k, own]
            gap = mean - means[early, i, own + 1]
            if not gap * gap <= _MEAN_TOLERANCE**2 * (mean * mean + scale) < np.inf:
                return False
            for j in range(k):
                gap = gains[source, i, j, own] - gains[early_source, i, j, own + 1]
                if not gap * gap <= _TOLERANCE**2 * scale * gains[source, rows + j, k, own]:
                    return False
    return True


@kernel_loop
def _mark_changes(panel: Array, changes: Array) -> None:
    """Count the cells that are missing at a date or at the one before, but not at both."""
    # Unsigned indices need no test for wrapping round, which would stop the loop vectorising.
    one = np.uintp(1)
    for row in range(len(panel)):
        for t in range(one, np.uintp(panel.shape[1])):
            changes[t] += np.isnan(panel[row, t]) != np.isnan(panel[row, t - one])


@kernel_loop
def _step_cov(
    size: Size,
    system: tuple[Array, ...],
    panel: Array,
    step: int,
    predicted: LaneArray,
    probe: LaneArray,
    gains: LaneArray,
) -> tuple[Lanes, bool]:
    """Write one step's `gains`, and carry the `predicted` covariance to the next step.

    `probe` is an error in the mean, which is carried along too. Return the log determinant of 2π
    times the innovations' covariance, and whether the gains have settled.
    """
    _, design, error_var, _, transition, shock_cov = system[:6]
    k, (rows, dates), cov = len(size), panel.shape, lane_matrix(size)
    for i in range(k):
        for j in range(k):
            cov[i, j] = predicted[i, j]
    log_det, determinant = broadcast(0.0), broadcast(1.0)
    for row in range(rows):
        cell = gather(panel[row], step, lane_stride(dates))
        seen, loading = cell == cell, design[row]
        variance = _update_cov(size, loading, error_var[row], seen, predicted, cov, gains[row])
        error = broadcast(0.0)
        for j in range(k):
            error += loading[j] * probe[j]
        for j in range(k):
            probe[j] -= gains[row, j] * error
        # One logarithm a date is enough, unless the product nears the end of the range.
        determinant *= variance
        if row == rows - 1 or not every((determinant > 1e-100) & (determinant < 1e100)):
            log_det, determinant = log_det + log(determinant), broadcast(1.0)
    transform(size, transition, probe)
    remaining = broadcast(0.0)
    for i in range(k):
        remaining += probe[i] * probe[i]
        gains[rows + i, k] = predicted[i, i]
        for j in range(k):
            gains[rows + i, j] = cov[i, j]
    settled = _predict_cov(size, transition, shock_cov, cov, predicted)
    return log_det, settled and every(remaining < _FORGOTTEN)


@kernel_loop
def _step_mean(
    size: Size,
    system: tuple[Array, ...],
    panel: Array,
    step: int,
    gains: LaneArray,
    mean: LaneArray,
    means: LaneArray,
) -> Lanes:
    """Write one step's `means`, and carry the predicted `mean` to the next step.

    Return the sum of the squared standardised innovations.
    """
    intercept, design, _, drift, transition = system[:5]
    k, (rows, dates), squares = len(size), panel.shape, broadcast(0.0)
    # Each update reaches the mean one series late, so that two series are worked on at once.
    pending, gain = broadcast(0.0), lane_vector(size)
    for j in range(k):
        gain[j] = 0.0
    for row in range(rows):
        cell = gather(panel[row], step, lane_stride(dates))
        innovation, overlap = where(cell == cell, cell - intercept[row], 0.0), broadcast(0.0)
        for j in range(k):
            innovation -= design[row, j] * mean[j]
            overlap += design[row, j] * gain[j]
            mean[j] += gain[j] * pending
            gain[j] = gains[row, j]
        means[row] = pending = innovation - overlap * pending
        squares += gains[row, k] * pending * pending
    for j in range(k):
        means[rows + j] = mean[j] = mean[j] + gain[j] * pending
    transform(size, transition, mean)
    for i in range(k):
        mean[i] += drift[i]
    return squares


@kernel_loop
def _run(
    size: Size, system: tuple[Array, ...], panel: Array, changes: Array, outputs: tuple[Array, ...]
) -> int:
    """Filter every date, and return the number of steps."""
    (initial_mean, initial_cov), (terms, means, gains, sources) = system[6:], outputs
    k, dates = len(size), len(terms)
    stride, mean, probe = lane_stride(dates), lane_vector(size), lane_vector(size)
    predicted = lane_matrix(size)
    for i in range(k):
        # Lanes that started alike could agree without having forgotten their start, and would
        # then give the right terms but the wrong gradient.
        offset = _disturbance(i) * (1.0 + np.sqrt(abs(initial_cov[i, i])))
        mean[i] = initial_mean[i] + where(lane_numbers() == 0.0, 0.0, offset)
        for j in range(k):
            predicted[i, j] = initial_cov[i, j]
    _mark_changes(panel, changes)

    settled, source, log_det = False, -1, broadcast(0.0)
    for step in range(dates):
        if step == 0 or not every(gather(changes, step, stride) == 0.0):
            settled = False
            for i in range(k):
                probe[i] = _disturbance(i)
        if not settled:
            source += 1
            new_gains = as_lanes(gains)[source]
            log_det, settled = _step_cov(size, system, panel, step, predicted, probe, new_gains)
        sources[step], step_gains = source, as_lanes(gains)[source]
        squares = _step_mean(size, system, panel, step, step_gains, mean, as_lanes(means)[step])
        # What a lane writes in its burn-in is overwritten later by the lane before it.
        scatter(-0.5 * (log_det + squares), terms, step, stride)
        if step >= stride and _lanes_agree(size, means, gains, sources, step):
            return step + 1
    return dates


@kernel_loop
def _total(terms: Array) -> float:
    total = 0.0
    for t in range(np.uintp(len(terms))):
        total += terms[t]
    return total


@kernel
def kalman_filter(
    size: Size,
    intercept: Array,
    design: Array,
    error_var: Array,
    drift: Array,
    transition: Array,
    shock_cov: Array,
    initial_mean: Array,
    initial_cov: Array,
    panel: Array,
) -> tuple[Array, Array, Array, Array, float]:
    """Filter a panel of shape (n, t), in which NaN means missing.

    `size` has length k. Shapes are not checked.

    Returns
    -------
    terms : (t,)
        Each date's log density given the dates before it. All are -inf if the system is invalid.
    means, gains, sources, steps
        The filter's record, which `kalman_tape` describes.
    """
    k, (rows, dates) = len(size), panel.shape
    terms, sources = np.empty(dates), np.empty(dates)
    means = aligned_empty((dates, rows + k, LANES))
    gains = aligned_empty((dates, rows + k, k + 1, LANES))
    shock_cov, initial_cov = symmetric(shock_cov), symmetric(initial_cov)
    valid = np.isfinite(cholesky(shock_cov, shock_cov)[-1, -1])
    valid &= np.isfinite(cholesky(initial_cov, initial_cov)[-1, -1])
    for row in range(rows):
        valid &= error_var[row] >= 0.0
    if valid:
        system = (
            intercept, design, error_var, drift, transition, shock_cov, initial_mean, initial_cov,
        )  # fmt: skip
        steps = _run(size, system, panel, np.zeros(dates), (terms, means, gains, sources))
        if np.isfinite(_total(terms)):
            return terms, means, gains, sources, float(steps)
    for t in range(dates):
        terms[t] = -np.inf
    return terms, means, gains, sources, 0.0
