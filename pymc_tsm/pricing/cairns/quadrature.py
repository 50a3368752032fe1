"""Cairns (2004) bond prices as ratios of quadrature sums, with their derivatives in the state.

A node's term (`heights` in the code) is the exponential of an affine function of the state. The n
maturities cut the nodes into n + 1 segments. A price is the sum past its maturity, over the total.

The coefficients, `rows`, are one flat vector: where each segment's nodes end; for each maturity,
100 over its years for a yield, or 0 for a price; each node's log weight; and the nodes' loadings.
"""

from typing import Any, NamedTuple

import numpy as np

from pymc_tsm._backend.kernels.jit import Array, Size, exp, kernel_helper, kernel_loop, stack_vector
from pymc_tsm._backend.kernels.linalg_inplace import add_scaled
from pymc_tsm.statespace.nonlinear.measurement import register, register_smooth

_CHUNK = (0,) * 64


class CairnsQuadrature(NamedTuple):
    """The measurement type of Cairns prices or yields, whose coefficients come from `packed`."""


def packed(xp: Any, ends: Array, scales: Array, k: int, log_weights: Any, loadings: Any) -> Any:
    """Return the rows, by NumPy or PyTensor as `xp`. `loadings` has shape (k, nodes)."""
    width, spare = divmod(-len(ends) - len(scales) - (k + 1) * int(ends[-1]), len(scales))
    parts = [np.append(ends, scales), log_weights, loadings.ravel(), np.zeros(spare)]
    return xp.concatenate(parts).reshape((len(scales), -width))


@kernel_loop
def _nodes(rows: Array, segment: int) -> range:
    return range(int(rows.flat[segment - 1]) if segment else 0, int(rows.flat[segment]))


@kernel_loop
def _scale(rows: Array, series: int) -> float:
    return rows.flat[len(rows) + 1 + series]


@kernel_loop
def _place(rows: Array, node: int, term: int) -> int:
    """Return the flat index of a node's log weight if `term` is 0, or else of that loading."""
    return 2 * len(rows) + 1 + term * int(rows.flat[len(rows)]) + node


@kernel_loop
def _heights(
    size: Size, rows: Array, node: int, states: Array, first: int, count: int, out: Array
) -> None:
    """Write a node's quadrature term at `count` states, from the `first` on."""
    level, loadings = rows.flat[_place(rows, node, 0)], stack_vector(size)
    for a in range(len(size)):
        loadings[a] = rows.flat[_place(rows, node, a + 1)]
    for t in range(count):
        exponent = level
        for a in range(len(size)):
            exponent += loadings[a] * states[a, np.uintp(first + t)]
        out[t] = exp(min(exponent, 700.0))


@kernel_loop
def _quote(rows: Array, tail: Array, first: int, count: int, out: Array) -> None:
    """Turn the first n segments' integrals into yields or prices. `tail` is used up.

    Each segment is set against all that follows it, so no digit is lost at any level of rates.
    """
    for j in range(len(rows) - 1, -1, -1):
        row = out[j, first:]
        for t in range(count):
            row[t], tail[t] = row[t] / tail[t], tail[t] + row[t]
    for t in range(count):
        tail[t] = 0.0
    for j in range(len(rows)):
        row, scale = out[j, first:], _scale(rows, j)
        # `tail` now holds the odds of a loss of value up to this maturity: 1 / price - 1.
        for t in range(count):
            tail[t] += row[t] * (1.0 + tail[t])
            row[t] = 1.0 / (1.0 + tail[t])
        for t in range(count if scale else 0):
            row[t] = scale * np.log1p(tail[t])


@kernel_loop
def _measure(size: Size, rows: Array, states: Array, count: int, out: Array) -> None:
    heights, total = stack_vector(_CHUNK), stack_vector(_CHUNK)
    for first in range(0, count, len(_CHUNK)):
        width = min(len(_CHUNK), count - first)
        for j in range(len(rows) + 1):
            for t in range(width):
                total[t] = 0.0
            for node in _nodes(rows, j):
                _heights(size, rows, node, states, first, width, heights)
                add_scaled(1.0, heights, width, total)
            for t in range(width if j < len(rows) else 0):
                out[j, np.uintp(first + t)] = total[t]
        _quote(rows, total, first, width, out)


@kernel_loop
def _integrate(size: Size, rows: Array, states: Array, heights: Array, sums: Array) -> None:
    """Sum each segment's terms times 1, each loading and, if `sums` has room, each pair of them.

    `heights` receives the terms. It has one scratch row, or a row for each node to keep them.
    """
    k, count = len(size), states.shape[1]
    for j in range(len(rows) + 1):
        for node in _nodes(rows, j):
            own, pair = heights[node % len(heights)], k
            _heights(size, rows, node, states, 0, count, own)
            add_scaled(1.0, own, count, sums[j, 0])
            for a in range(k):
                loading = rows.flat[_place(rows, node, a + 1)]
                add_scaled(loading, own, count, sums[j, a + 1])
                for b in range(a + 1 if sums.shape[1] > k + 1 else 0):
                    pair += 1
                    add_scaled(
                        loading * rows.flat[_place(rows, node, b + 1)], own, count, sums[j, pair]
                    )


@kernel_loop
def _averages(sums: Array) -> None:
    """Sum from each segment to the end. Keep one over the integral, and the others over that."""
    segments, terms, count = sums.shape
    for j in range(segments - 2, -1, -1):
        for term in range(terms):
            add_scaled(1.0, sums[j + 1, term], count, sums[j, term])
    for j in range(segments):
        inverse = sums[j, 0]
        for t in range(count):
            inverse[t] = 1.0 / inverse[t]
        for term in range(1, terms):
            own = sums[j, term]
            for t in range(count):
                own[t] *= inverse[t]


@kernel_loop
def _differentiate(
    size: Size, rows: Array, means: Array, values: Array, slopes: Array, bends: Array
) -> None:
    """Fill the derivatives. Those of a log sum are the loadings' weighted mean and covariance."""
    k, whole = len(size), means[0]
    for j in range(len(rows)):
        scale, own, pair = _scale(rows, j), means[j + 1], k
        for a in range(k):
            for t in range(values.shape[1]):
                outer = -scale if scale else values[j, t]
                slopes[j, a, t] = outer * (own[a + 1, t] - whole[a + 1, t])
            for b in range(a + 1):
                pair += 1
                bend = bends[j, pair - k - 1]
                for t in range(len(bend)):
                    bend[t] = own[pair, t] - own[a + 1, t] * own[b + 1, t]
                for t in range(len(bend)):
                    bend[t] -= whole[pair, t] - whole[a + 1, t] * whole[b + 1, t]
                for t in range(len(bend)):
                    square = slopes[j, a, t] * (own[b + 1, t] - whole[b + 1, t])
                    bend[t] = -scale * bend[t] if scale else values[j, t] * bend[t] + square


@kernel_helper
def _expand(size: Size, rows: Array, states: Array) -> tuple[Array, Array, Array]:
    k, n, count = len(size), len(rows), states.shape[1]
    pairs, values = k * (k + 1) // 2, np.empty((n, count))
    sums, tail = np.zeros((n + 1, 1 + k + pairs, count)), np.empty((1, count))
    _integrate(size, rows, states, tail, sums)
    for j in range(n + 1):
        row = values[j] if j < n else tail[0]
        for t in range(count):
            row[t] = sums[j, 0, t]
    _quote(rows, tail[0], 0, count, values)
    _averages(sums)
    slopes, bends = np.empty((n, k, count)), np.empty((n, pairs, count))
    _differentiate(size, rows, sums, values, slopes, bends)
    return values, slopes, bends


@kernel_loop
def _to_segments(
    size: Size, rows: Array, means: Array, d_values: Array, d_slopes: Array, d_sums: Array
) -> None:
    """Carry the gradients back to what `_integrate` adds up."""
    k, count = len(size), d_values.shape[1]
    # First, those of each log integral and of its means.
    for j in range(len(rows)):
        scale, own = _scale(rows, j), d_sums[j + 1]
        for t in range(count):
            outer = -scale if scale else means[0, 0, t] / means[j + 1, 0, t]
            total = d_values[j, t]
            for a in range(k):
                slope = 0.0 if scale else means[j + 1, a + 1, t] - means[0, a + 1, t]
                total += d_slopes[j, a, t] * slope
                own[a + 1, t] = outer * d_slopes[j, a, t]
            own[0, t] = outer * total
        for term in range(k + 1):
            add_scaled(-1.0, own[term], count, d_sums[0, term])
    for j in range(len(d_sums)):
        for a in range(k):
            for t in range(count):
                d_sums[j, 0, t] -= d_sums[j, a + 1, t] * means[j, a + 1, t]
        for term in range(k + 1):
            for t in range(count):
                d_sums[j, term, t] *= means[j, 0, t]
            if j:
                add_scaled(1.0, d_sums[j - 1, term], count, d_sums[j, term])


@kernel_loop
def _to_nodes(
    size: Size, rows: Array, states: Array, heights: Array, d_sums: Array, d_rows: Array,
    d_states: Array,
) -> None:  # fmt: skip
    """Carry the segments' gradients on to the rows and the states. `heights` is used up."""
    k, count = len(size), states.shape[1]
    loadings, direct = stack_vector(size), stack_vector(size)
    for j in range(len(d_sums)):
        for node in _nodes(rows, j):
            own, total = heights[node], 0.0
            for a in range(k):
                loadings[a], direct[a] = rows.flat[_place(rows, node, a + 1)], 0.0
            for t in range(count):
                height, weight = own[t], d_sums[j, 0, t]
                for a in range(k):
                    weight += d_sums[j, a + 1, t] * loadings[a]
                for a in range(k):
                    direct[a] += height * (d_sums[j, a + 1, t] + weight * states[a, t])
                own[t] = height * weight
                total += height * weight
            d_rows.flat[_place(rows, node, 0)] = total
            for a in range(k):
                d_rows.flat[_place(rows, node, a + 1)] = direct[a]
                add_scaled(loadings[a], own, count, d_states[a])


@kernel_helper
def _expand_pullback(
    size: Size, rows: Array, states: Array, d_values: Array, d_slopes: Array
) -> tuple[Array, Array]:
    shape = len(rows) + 1, len(size) + 1, states.shape[1]
    heights, means = np.empty((int(rows.flat[len(rows)]), shape[2])), np.zeros(shape)
    d_sums, d_rows, d_states = np.zeros(shape), np.zeros(rows.shape), np.zeros(states.shape)
    _integrate(size, rows, states, heights, means)
    _averages(means)
    _to_segments(size, rows, means, d_values, d_slopes, d_sums)
    _to_nodes(size, rows, states, heights, d_sums, d_rows, d_states)
    return d_rows, d_states


@kernel_loop
def _regress(
    size: Size, rows: Array, error_var: Array, cells: Array, sums: Array, row: Array, total: Array
) -> None:
    """Add up the weighted products of (1, loadings, response) over one date's segments."""
    k, n, before, var_before = len(size), len(rows), 1.0, 0.0
    mass, moments = 0.0, stack_vector(size)
    for j in range(n + 1):
        mass += sums[j, 0, 0]
        for a in range(k):
            moments[a] += sums[j, a + 1, 0]
        price = var = 0.0
        if j < n:
            if cells[j] != cells[j]:
                continue
            scale = _scale(rows, j)
            price = exp(-cells[j] / scale) if scale else cells[j]
            var = error_var[j] * (price / scale) ** 2 if scale else error_var[j]
        noise = var + var_before
        fall = max(before - price, 0.5 * np.sqrt(noise))
        row[0], row[k + 1] = 1.0, np.log(fall / mass)
        for a in range(k):
            row[a + 1], moments[a] = moments[a] / mass, 0.0
        # Loadings vary within a segment, which adds an error of about 1% to the regression.
        weight = 1.0 / (noise / fall**2 + 1e-4)
        for a in range(k + 2):
            for b in range(a + 1):
                total[a, b] += weight * row[a] * row[b]
        before, var_before, mass = price, var, 0.0


@kernel_helper
def _guess(size: Size, rows: Array, error_var: Array, panel: Array) -> tuple[Array, Array]:
    """Estimate states from the log fall in price across each segment, which is nearly linear."""
    k, dates = len(size), panel.shape[1]
    sums, row = np.zeros((len(rows) + 1, k + 1, 1)), np.empty(k + 2)
    _integrate(size, rows, np.zeros((k, 1)), np.empty((1, 1)), sums)
    totals, precision, pull = (
        np.zeros((dates, k + 2, k + 2)),
        np.zeros((k, k, dates)),
        np.zeros((k, dates)),
    )
    for t in range(dates):
        _regress(size, rows, error_var, panel[:, t], sums, row, totals[t])
        # Each date has an intercept of its own.
        for a in range(k):
            share = totals[t, a + 1, 0] / totals[t, 0, 0]
            pull[a, t] = totals[t, k + 1, a + 1] - share * totals[t, k + 1, 0]
            for b in range(a + 1):
                precision[a, b, t] = totals[t, a + 1, b + 1] - share * totals[t, b + 1, 0]
    return precision, pull


register(CairnsQuadrature, _measure)
register_smooth(CairnsQuadrature, _expand, _expand_pullback, _guess)
