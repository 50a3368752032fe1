"""The steps that every particle filter shares: move, weigh and resample.

An affine map is stored as a (k, k + 1) array ``[A | b]``. The twisting function,
``exp(b @ x - x @ A @ x / 2)``, is stored in the same form. It favours the particles that suit later
data. The next date divides it out again, so any twisting function leaves the estimate unbiased.
"""

from typing import Any, NamedTuple

import numpy as np

from pymc_tsm._backend.kernels.jit import (
    Array,
    Indices,
    Size,
    exp,
    kernel_helper,
    kernel_loop,
    stack_vector,
)
from pymc_tsm._backend.kernels.linalg import cholesky, lower_inverse
from pymc_tsm.statespace.nonlinear.measurement import measure


class Particles(NamedTuple):
    """Particles, as columns. Each has the unnormalised weight ``exp(log_weights) * ratios``."""

    states: Array
    parents: Array
    lineage: Indices
    log_weights: Array
    ratios: Array
    twists: Array
    weights: Array
    values: Array


class Gaussian(NamedTuple):
    """The state's normal distribution: its mean as a map of the parent, and a Cholesky factor."""

    affine: Array
    root: Array


@kernel_helper
def new_particles(k: int, n: int, room: int) -> Particles:
    """Allocate `room` particles of k states, measured by n series."""
    return Particles(
        np.zeros((k, room)), np.zeros((k, room)), np.zeros(room + 1, np.intp), np.zeros(room),
        np.zeros(room), np.zeros(room), np.zeros(room), np.zeros((n, room)),
    )  # fmt: skip


@kernel_helper
def gaussian(matrix: Array, offset: Array, cov: Array) -> Gaussian:
    """Return the distribution ``N(offset + matrix @ parent, cov)``."""
    k = len(offset)
    affine = np.empty((k, k + 1))
    for a in range(k):
        for b in range(k):
            affine[a, b] = matrix[a, b]
        affine[a, k] = offset[a]
    return Gaussian(affine, cholesky(cov, cov))


@kernel_helper
def whitener(law: Gaussian) -> Gaussian:
    """Return a distribution with its Cholesky factor inverted, as `move` needs for `prior`."""
    return Gaussian(law.affine, lower_inverse(law.root))


@kernel_loop
def _log_twist(size: Size, twist: Array, x: Array) -> float:
    k, total = len(size), 0.0
    for a in range(k):
        inner = twist[a, k] - 0.5 * twist[a, a] * x[a]
        for b in range(a):
            inner -= twist[a, b] * x[b]
        total += inner * x[a]
    return total


@kernel_loop
def move(size: Size, prior: Gaussian, proposal: Gaussian, count: int, s: Particles) -> float:
    """Turn the noise in `states` into proposals, and weigh them by the whitened state equation.

    Return the log of the factor that all their weights share.
    """
    k, volume = len(size), 1.0
    states, parents, log_weights = s.states, s.parents, s.log_weights
    for a in range(k):
        volume *= proposal.root[a, a] * prior.root[a, a]
    # From the last entry back, so that the noise of the earlier ones is still there.
    for a in range(k - 1, -1, -1):
        gain, root, offset = stack_vector(size), stack_vector(size), proposal.affine[a, k]
        for b in range(k):
            gain[b], root[b] = proposal.affine[a, b], proposal.root[a, b]
        for i in range(count):
            total = offset
            for b in range(k):
                total += gain[b] * parents[b, i] + (root[b] * states[b, i] if b <= a else 0.0)
            states[a, i] = total
    for a in range(k):
        gain, root, offset = stack_vector(size), stack_vector(size), 0.0
        for b in range(k):
            root[b], gain[b] = prior.root[a, b], 0.0
            offset += root[b] * prior.affine[b, k]
            for c in range(k):
                gain[b] += prior.root[a, c] * prior.affine[c, b]
        for i in range(count):
            shock = -offset
            for b in range(k):
                shock += root[b] * states[b, i] - gain[b] * parents[b, i]
            log_weights[i] -= 0.5 * shock * shock
    return np.log(volume)


@kernel_loop
def observe(
    measurement_type: Any,
    size: Size,
    rows: Array,
    error_var: Array,
    cells: Array,
    count: int,
    s: Particles,
) -> None:
    """Weigh the particles by one date's observations, without the normal densities' constants."""
    values, log_weights = s.values, s.log_weights
    measure(measurement_type, size, rows, s.states, count, values)
    for row in range(len(rows)):
        cell, half = cells[row], 0.5 / error_var[row]
        if cell == cell:
            for i in range(count):
                log_weights[i] -= half * (values[row, i] - cell) ** 2


@kernel_loop
def apply_twist(size: Size, twist: Array, count: int, s: Particles) -> None:
    """Weigh the particles by the twisting function, and keep its log in `twists`."""
    states, twists, log_weights, x = s.states, s.twists, s.log_weights, stack_vector(size)
    for i in range(count):
        for a in range(len(size)):
            x[a] = states[a, i]
        twists[i] = _log_twist(size, twist, x)
    for i in range(count):
        log_weights[i] += twists[i]


@kernel_loop
def weigh(count: int, undo: float, s: Particles) -> tuple[float, float, float]:
    """Fill `weights`. If `undo` is 1 and not 0, the twisting function is divided out.

    Return the log of the factor taken out of them, their sum, and the effective sample size.
    """
    log_weights, twists, ratios, weights = s.log_weights, s.twists, s.ratios, s.weights
    # Four running maxima do not wait for each other.
    first = second = third = fourth = log_weights[count - 1] - undo * twists[count - 1]
    for i in range(count):
        weights[i] = log_weights[i] - undo * twists[i]
    for i in range(count % 4):
        first = max(first, weights[i])
    for i in range(count % 4, count, 4):
        first, second = max(first, weights[i]), max(second, weights[i + 1])
        third, fourth = max(third, weights[i + 2]), max(fourth, weights[i + 3])
    top, total, squares = max(first, second, third, fourth), 0.0, 0.0
    for i in range(count):
        weight = ratios[i] * exp(weights[i] - top)
        weights[i] = weight
        total += weight
        squares += weight * weight
    return top, total, total * total / squares


@kernel_loop
def resample(size: Size, count: int, total: float, wanted: int, shift: float, s: Particles) -> None:
    """Choose `wanted` parents systematically, and start their children's weights."""
    lineage, weights, states, parents = s.lineage, s.weights, s.states, s.parents
    twists, log_weights, spacing, reached = s.twists, s.log_weights, wanted / total, shift
    for j in range(wanted):
        lineage[j] = 0
    # Each particle marks where its children would start. The next overwrites it if it has none.
    for i in range(count):
        lineage[min(np.uint32(reached), np.uint32(wanted))] = i
        reached += spacing * weights[i]
    parent = np.uintp(0)
    for j in range(wanted):
        parent = max(parent, np.uintp(lineage[j]))
        lineage[j], log_weights[j] = parent, -twists[parent]
        for a in range(len(size)):
            parents[a, j] = states[a, parent]


@kernel_loop
def renew(
    size: Size, count: int, total: float, effective: float, wanted: int, threshold: float,
    shift: float, s: Particles,
) -> None:  # fmt: skip
    """Make the particles the next date's parents, and divide out the twisting function.

    They are resampled if their number changes, or if `effective` is at most ``threshold * count``.
    """
    if wanted != count or effective <= threshold * count * (1 + 1e-9):
        resample(size, count, total, wanted, shift, s)
        return
    for i in range(count):
        s.lineage[i], s.log_weights[i] = i, np.log(s.weights[i] * count / total) - s.twists[i]
        for a in range(len(size)):
            s.parents[a, i] = s.states[a, i]
