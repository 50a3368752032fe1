"""The extended Kalman filter and its simulation smoother, for a state that is mostly lags.

A lag of a series that was seen without error is known, and has no covariance with anything. These
kernels work only on the entries that have a variance at each date, so their cost follows the gaps
in the data and not the size of the state. They have no gradient.
"""

import numpy as np

from pymc_tsm._backend.kernels.jit import Array, Indices, Size, kernel, kernel_helper, kernel_loop
from pymc_tsm._backend.kernels.linalg_inplace import add_scaled, dot
from pymc_tsm.statespace.dynamics import entry_for
from pymc_tsm.statespace.kalman.linearisation import (
    PASSES,
    Series,
    hinge_room,
    linearise,
    normals_length,
)

_LOG_2PI = np.log(2 * np.pi)
# An entry is known once the data leave less than this share of its variance.
_KNOWN = 1e-11


@kernel_helper
def _uncertain(cov: Array) -> tuple[Indices, Array]:
    """Return the entries that have a variance, and their covariance."""
    places, count = np.empty(len(cov), np.intp), 0
    for a in range(len(cov)):
        places[count] = a
        count += cov[a, a] > 0.0
    own = np.empty((count, count))
    for a in range(count):
        for b in range(count):
            own[a, b] = cov[places[a], places[b]]
    return places[:count], own


@kernel_helper
def _step(
    transition: Array, shock_cov: Array, before: Indices, cov: Array
) -> tuple[Indices, Array, Array]:
    """Return the next state's uncertain entries, their covariance, and that with those `before`."""
    after, count, width = np.empty(len(transition), np.intp), 0, len(before)
    effects = np.empty((len(transition), width))
    for i in range(len(transition)):
        moves = shock_cov[i, i] > 0.0
        for b in range(width):
            effects[count, b] = transition[i, before[b]]
            moves |= effects[count, b] != 0.0
        after[count] = i
        count += moves
    cross, predicted = np.zeros((count, width)), np.empty((count, count))
    for i in range(count):
        for b in range(width):
            if effects[i, b]:
                add_scaled(effects[i, b], cov[b], width, cross[i])
        for j in range(i + 1):
            carried = dot(cross[i], effects[j], width)
            predicted[i, j] = predicted[j, i] = shock_cov[after[i], after[j]] + carried
    return after[:count], predicted, cross


@kernel_loop
def _update(
    places: Indices, row: Array, value: float, noise: float, mean: Array, cov: Array, cross: Array
) -> tuple[float, float]:
    """Condition on ``row @ state + noise``. Return its innovation and that one's variance."""
    count, variance, innovation = len(places), noise, value - dot(row, mean, len(mean))
    for a in range(count):
        cross[a] = 0.0
    for a in range(count):
        if row[places[a]]:
            add_scaled(row[places[a]], cov[a], count, cross)
    for a in range(count):
        variance += row[places[a]] * cross[a]
    for a in range(count):
        mean[places[a]] += cross[a] * innovation / variance
        add_scaled(-cross[a] / variance, cross, count, cov[a])
    return innovation, variance


@kernel
def sparse_filter(
    size: Size, intercept: Array, design: Array, error_var: Array, drift: Array, transition: Array,
    shock_cov: Array, initial_mean: Array, initial_cov: Array, gap: Array, sd: Array,
    slope_sd: Array, loadings: Array, panel: Array, weights: Array,
) -> tuple[Array, Array, Array, Array]:  # fmt: skip
    """Return what `extended_filter` does, with each date's squared Mahalanobis distance last.

    `loadings` has a row for each of the first states only, and the hinges load on no others.
    """
    k, s, m, (dates, n) = len(size), len(initial_mean), len(sd), panel.shape
    terms, squares = np.empty(dates), np.empty(dates)
    means, covs = np.empty((dates, s)), np.zeros((dates, s, s))
    hinges, normals, lines = (
        hinge_room(k, m),
        np.zeros((3, normals_length(m))),
        np.empty((n, k + 1)),
    )
    point, row, cross, prior = initial_mean.copy(), np.empty(s), np.empty(s), np.empty(s)
    for step in range(dates + PASSES - 1):
        t = max(step - PASSES + 1, 0)
        mean, own = means[t], transition[entry_for(len(transition), t - 1)]
        for a in range(s):
            if t:
                point[a] = drift[entry_for(len(drift), t - 1), a] + dot(own[a], means[t - 1], s)
            elif step:
                point[a] = mean[a]
            mean[a] = point[a] if t else initial_mean[a]
        places, cov = _uncertain(covs[t - 1] if t else initial_cov)
        if t:
            places, cov, _ = _step(own, shock_cov[entry_for(len(shock_cov), t - 1)], places, cov)
        for a in range(len(places)):
            prior[a] = cov[a, a]
        series = Series(
            intercept[entry_for(len(intercept), t)], design[entry_for(len(design), t)],
            gap[entry_for(len(gap), t)], sd, slope_sd, loadings,
        )  # fmt: skip
        noise = error_var[entry_for(len(error_var), t)]
        linearise(size, series, weights, panel[t], point, hinges, normals, lines)
        terms[t] = squares[t] = 0.0
        for j in range(n):
            if np.isnan(panel[t, j]):
                continue
            for a in range(s):
                row[a] = lines[j, a] if a < k else series.design[j, a]
            value = panel[t, j] - lines[j, k]
            innovation, variance = _update(places, row, value, noise[j], mean, cov, cross)
            square = innovation * innovation / variance
            terms[t] -= 0.5 * (_LOG_2PI + np.log(variance) + square)
            squares[t] += square
        for a in range(len(places) if step + 1 >= PASSES else 0):
            for b in range(len(places) if cov[a, a] > _KNOWN * prior[a] else 0):
                if cov[b, b] > _KNOWN * prior[b]:
                    covs[t, places[a], places[b]] = 0.5 * (cov[a, b] + cov[b, a])
        if not np.isfinite(terms[t]):
            terms.fill(-np.inf)
            means.fill(np.nan)
            break
    return terms, means, covs, squares


@kernel
def sparse_sample_backward(
    drift: Array, transition: Array, shock_cov: Array, means: Array, covs: Array, normals: Array
) -> Array:
    """Return what `sample_backward` does.

    The next date's entries and then this date's are taken one at a time. Each of the first is
    conditioned on, and each of the second is drawn, unless those before it have fixed it.
    """
    dates, s = normals.shape
    path = means.copy()
    for t in range(dates - 1, -1, -1):
        places, cov = _uncertain(covs[t])
        shocks = shock_cov[entry_for(len(shock_cov), t)]
        after, predicted, cross = _step(transition, shocks, places, cov)
        given = len(after) if t < dates - 1 else 0
        count = given + len(places)
        joint, scale, moves = np.empty((count, count)), np.empty(count), np.zeros(count)
        for a in range(count):
            for b in range(a, count):
                if a >= given:
                    joint[a, b] = cov[a - given, b - given]
                else:
                    joint[a, b] = predicted[a, b] if b < given else cross[a, b - given]
            scale[a] = joint[a, a]
        for a in range(count):
            is_free, surprise = joint[a, a] > _KNOWN * scale[a], 0.0
            if a < given:
                i = after[a]
                surprise = path[t + 1, i] - drift[i] - dot(transition[i], means[t], s) - moves[a]
            else:
                i = places[a - given]
                surprise = np.sqrt(joint[a, a]) * normals[t, i] if is_free else 0.0
                path[t, i] += moves[a] + surprise
            for b in range(a + 1, count if is_free else 0):
                gain = joint[a, b] / joint[a, a]
                moves[b] += gain * surprise
                add_scaled(-gain, joint[a, b:], count - b, joint[b, b:])
    return path
