"""One step of the Kalman filter that covers only a share of a period, for many dates at once.

The state equation is interpolated in a straight line between no step and a whole one. So a share
of 0 leaves the state as it was, and a share of 1 is the filter's own step.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.statespace.equation import StateEquation

#: Gives n series' (d, n) values and their (d, n, k) slopes, at (d, k) states.
Tangent = Callable[[Array], tuple[Array, Array]]


def predict_part(
    step: StateEquation, means: Array, covs: Array, before: NDArray[np.int64], shares: Array
) -> tuple[Array, Array]:
    """Return the moments of d states, each of which is its share of a period after a date.

    `before` gives those dates, as rows of the filtered moments. The step's covariance may have a
    row for each date too.
    """
    pull, share = step.transition - np.eye(means.shape[1]), shares[:, None, None]
    cross = pull @ covs
    # The covariance is quadratic in the share, and many days have the same coefficients.
    linear, square = cross + cross.mT + step.shock_cov, cross @ pull.T
    means = means[before] + shares[:, None] * (step.drift + means @ pull.T)[before]
    return means, covs[before] + share * (linear[before] + share * square[before])


def condition(
    means: Array, covs: Array, rows: Array, tangent: Tangent, error_var: Array, passes: int = 1
) -> tuple[Array, Array]:
    """Return the moments of d states, each given its own row of n series, in which NaN is missing.

    The series are linearised at the means, and in each further pass at the last pass's result.
    """
    seen, points = ~np.isnan(rows), means
    noise = np.where(seen, error_var, 1.0)[:, None] * np.eye(rows.shape[1])
    for _ in range(passes):
        values, slopes = tangent(points)
        slopes = slopes * seen[..., None]
        gaps = np.where(seen, rows - values, 0.0)[..., None] + slopes @ (points - means)[..., None]
        cross = slopes @ covs
        gains = np.linalg.solve(cross @ slopes.mT + noise, cross).mT
        points = means + (gains @ gaps)[..., 0]
    return points, covs - gains @ cross


def blended_tangent(
    tangent: Tangent, points: Array, before: NDArray[np.int64], shares: Array
) -> Tangent:
    """Return lines that move, over each period, from one date's linearisation to the next one's.

    A filter linearised its t dates at the (t, k) `points`, and each of d states is its share of a
    period after the date `before`. Fresh slopes just after a date would contradict that date's
    rows, whose errors have hardly moved, and the state would jump.
    """
    values, slopes = tangent(points)
    lines = np.concatenate([slopes, values[..., None] - slopes @ points[..., None]], axis=-1)
    lines = lines[before] + shares[:, None, None] * np.diff(lines, axis=0)[before]
    slopes, intercepts = lines[..., :-1], lines[..., -1]
    return lambda states: (intercepts + (slopes @ states[..., None])[..., 0], slopes)


def numerical_tangent(series: Callable[[Array], Array], steps: Array) -> Tangent:
    """Return the tangent of any series, by central differences with a step for each factor."""

    def tangent(points: Array) -> tuple[Array, Array]:
        up, down = (series(points[:, None] + sign * np.diag(steps)) for sign in (1, -1))
        return series(points), (up - down).mT / (2 * steps)

    return tangent
