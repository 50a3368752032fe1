"""The search for a block's conditional mode, and the curvature there.

A block is searched in whitened coordinates ``z``, in which its standard deviations are near 1.
"""

from typing import NamedTuple

import numpy as np

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.inference.steps.target import Target

_DIFFERENCE = 0.01
_MAX_ITERATIONS, _MAX_HALVINGS = 12, 8
# A last Newton step of under half a standard deviation is taken without a new Hessian.
_NEAR = 0.25
# Chib and Ramamurthy (2010) give the first temperature and cooling rate, but no stage lengths.
_TEMPERATURES, _SWEEPS_A_STAGE = (5.0, 0.05), 10


class Slice:
    """A target along ``origin + basis @ z``."""

    def __init__(self, target: Target, origin: Array, basis: Array) -> None:
        self.target, self.origin, self.basis = target, origin, basis
        self.size = basis.shape[1]

    def evaluate(self, z: Array) -> tuple[float, Array]:
        """Return the log density, and the target's gradient if it has one."""
        return self.target.evaluate(self.origin + self.basis @ z)

    def derivatives(self, z: Array, value: float, gradient: Array) -> tuple[Array, Array]:
        """Return the gradient and the negative Hessian in `z`, given `evaluate` there."""
        point, moves = self.origin + self.basis @ z, _DIFFERENCE * self.basis.T
        evaluate = self.target.evaluate
        if self.target.has_gradient:
            rows = []
            for move in moves:
                ahead, slope = evaluate(point + move)
                # At the edge of the support, look the other way.
                rows.append(
                    gradient - slope if ahead > -np.inf else evaluate(point - move)[1] - gradient
                )
            curvature = np.array(rows) @ self.basis / _DIFFERENCE
            return gradient @ self.basis, (curvature + curvature.T) / 2
        up, down = (np.array([evaluate(point + s * move)[0] for move in moves]) for s in (1, -1))
        curvature = np.diag(2 * value - up - down)
        for i in range(self.size):
            for j in range(i):
                both = evaluate(point + moves[i] + moves[j])[0]
                curvature[i, j] = curvature[j, i] = up[i] + up[j] - both - value
        return (up - down) / (2 * _DIFFERENCE), curvature / _DIFFERENCE**2


class Peak(NamedTuple):
    """Where a search ended: the point, its log density, and a square root of the covariance."""

    z: Array
    height: float
    root: Array
    repaired: bool


def anneal(section: Slice, z: Array, rng: np.random.Generator) -> Array:
    """Return the highest point that simulated annealing visits, moving one coordinate at a time."""
    best = value, z = section.evaluate(z)[0], z
    for temperature in _TEMPERATURES:
        for i in list(range(section.size)) * _SWEEPS_A_STAGE:
            trial = z.copy()
            # Cauchy steps now and then leave the basin altogether.
            trial[i] += np.sqrt(temperature) * rng.standard_cauchy()
            height = section.evaluate(trial)[0]
            if height > value - temperature * rng.standard_exponential():
                value, z = height, trial
                best = max(best, (value, z), key=lambda visit: visit[0])
        value, z = best
    return z


def newton(section: Slice, z: Array) -> Peak | None:
    """Climb by Newton's method with step halving. Return None if `z` has zero density.

    A Hessian that is not negative definite is repaired: each offending eigenvalue becomes its
    absolute value, or that of the whitened scale if that is larger.
    """
    value, gradient = section.evaluate(z)
    if value == -np.inf:
        return None
    for _ in range(_MAX_ITERATIONS):
        slope, curvature = section.derivatives(z, value, gradient)
        if not np.isfinite(slope.sum() + curvature.sum()):
            return Peak(z, value, np.eye(section.size), True)
        precisions, directions = np.linalg.eigh(curvature)
        if repaired := bool(precisions[0] < 1e-4):
            precisions = np.where(precisions < 1e-4, np.maximum(-precisions, 1.0), precisions)
        root = directions / np.sqrt(precisions)
        whitened = slope @ root
        step, distance = root @ whitened, float(whitened @ whitened)
        if distance < _NEAR:
            return Peak(z + step, value + distance / 2, root, repaired)
        for _ in range(_MAX_HALVINGS):
            higher, new_gradient = section.evaluate(z + step)
            if higher > value:
                break
            step = step / 2
        else:
            break
        gain, z, value, gradient = higher - value, z + step, higher, new_gradient
        if gain < 0.01:
            break
    # The search has stalled, as it does at the edge of the support. There the slope that remains
    # says how fast the density falls.
    precision = (directions * precisions) @ directions.T + np.diag(slope**2)
    precisions, directions = np.linalg.eigh(precision)
    return Peak(z, value, directions / np.sqrt(np.maximum(precisions, 1e-4)), repaired)
