"""Linearising series that have hinges, and the gradient of that step.

There are n series, k states and m hinges::

    series = intercept + design @ x + weights @ hinge
    hinge = E max(0, gap - loadings @ x + sd * z),     z ~ N(0, 1)

A hinge keeps its value at the point, but takes the slope that it would have with the wider
`slope_sd`. A sharp hinge's own slope would make a likelihood so jagged in the parameters that NUTS
could hardly move.

The first state's mean can be far from the data, where the linearisation is poor. So a filter takes
the first date `PASSES` times, each linearised at the state that the pass before it found.
"""

from typing import NamedTuple

import numpy as np

from pymc_tsm._backend.kernels.jit import Array, Size, kernel_helper, kernel_loop, stack_vector
from pymc_tsm._backend.kernels.linalg_inplace import add_scaled, dot
from pymc_tsm._backend.kernels.normal import normal_cdf_and_pdf
from pymc_tsm._backend.kernels.rows import add_row, set_row

PASSES = 5
#: A loop over a whole multiple of this many numbers runs entirely in vector instructions.
VECTOR = 16


class Series(NamedTuple):
    """One date's series, or their gradients. `loadings` has the shape (k, m)."""

    intercept: Array
    design: Array
    gap: Array
    sd: Array
    slope_sd: Array
    loadings: Array


@kernel_loop
def normals_length(m: int) -> int:
    """Return the length of each of the three rows of `normals`, for m hinges."""
    return (2 * m + VECTOR - 1) // VECTOR * VECTOR


@kernel_helper
def hinge_room(k: int, m: int) -> Array:
    """Return room for k + 1 numbers a hinge, in rows for `linearise` or columns for a gradient."""
    return np.zeros((max(m, k + 1), max(m, k + 1)))


@kernel_loop
def _hinges_in_use(weights: Array, cells: Array) -> int:
    """Return how many of the first hinges a date needs. Those of surveys come last."""
    used = 0
    for j in range(len(cells) - 1, -1, -1):
        last = weights.shape[1] if cells[j] == cells[j] else 0
        while last > used and weights[j, last - 1] == 0.0:
            last -= 1
        used = max(used, last)
    return used


@kernel_loop
def linearise(
    size: Size, series: Series, weights: Array, cells: Array, point: Array, hinges: Array,
    normals: Array, rows: Array,
) -> None:  # fmt: skip
    """Write each series' k loadings and then its intercept to `rows`, unless its cell is NaN.

    `hinges` is from `hinge_room`. `normals` gets the standard score, Φ and φ of each hinge, and
    then of each with its `slope_sd`.
    """
    k, m = len(size), _hinges_in_use(weights, cells)
    gap, sd, loadings = series.gap, series.sd, series.loadings
    scores, cdf, pdf = normals[0], normals[1], normals[2]
    for i in range(m):
        distance = gap[i]
        for a in range(k):
            distance -= loadings[a, i] * point[a]
        # The divisions wait for the next loop, which does several at once.
        scores[i], cdf[i], scores[m + i], cdf[m + i] = distance, sd[i], distance, series.slope_sd[i]
    for i in range(2 * m, normals_length(m)):
        scores[i], cdf[i] = 0.0, 1.0
    for i in range(normals_length(m)):
        scores[i] = score = scores[i] / cdf[i]
        cdf[i], pdf[i] = normal_cdf_and_pdf(score)
    for i in range(m):
        distance, slope = scores[i] * sd[i], cdf[m + i]
        hinges[i, k] = distance * cdf[i] + sd[i] * pdf[i] + slope * (gap[i] - distance)
        for a in range(k):
            hinges[i, a] = -loadings[a, i] * slope
    line = size + (0,)  # noqa: RUF005 (Numba cannot unpack into a tuple.)
    for j in range(len(cells)):
        total, weight = stack_vector(line), weights[j]
        for i in range(m if cells[j] == cells[j] else 0):
            add_row(line, weight[i], hinges[i], total)
        for a in range(k):
            total[a] += series.design[j, a]
        total[k] += series.intercept[j]
        set_row(line, 1.0, total, rows[j])


@kernel_loop
def linearise_pullback(
    size: Size, series: Series, weights: Array, cells: Array, point: Array, normals: Array,
    d_rows: Array, d_hinges: Array, d_distances: Array, d_series: Series, d_point: Array,
) -> None:  # fmt: skip
    """Add the rows' gradients to the series', and write the point's. The `d_` between are room."""
    k, m, loadings = len(size), _hinges_in_use(weights, cells), series.loadings
    scores, cdf, pdf = normals[0], normals[1], normals[2]
    for a in range(k + 1):
        for i in range(m):
            d_hinges[a, i] = 0.0
    for j in range(len(cells)):
        d_series.intercept[j] += d_rows[j, k]
        add_scaled(1.0, d_rows[j], k, d_series.design[j])
        for a in range(k + 1 if cells[j] == cells[j] else 0):
            add_scaled(d_rows[j, a], weights[j], m, d_hinges[a])
    for i in range(m):
        distance, slope, d_level = scores[i] * series.sd[i], cdf[m + i], d_hinges[k, i]
        d_slope = d_level * (series.gap[i] - distance)
        for a in range(k):
            d_slope -= d_hinges[a, i] * loadings[a, i]
        through_slope = d_slope * pdf[m + i] / series.slope_sd[i]
        d_distances[i] = d_level * (cdf[i] - slope) + through_slope
        d_series.gap[i] += d_level * slope + d_distances[i]
        d_series.sd[i] += d_level * pdf[i]
        d_series.slope_sd[i] -= through_slope * scores[m + i]
    for a in range(k):
        d_point[a] = -dot(d_distances, loadings[a], m)
        for i in range(m):
            d_series.loadings[a, i] -= d_hinges[a, i] * cdf[m + i] + d_distances[i] * point[a]
