"""Where chains start: scattered round the posterior's mode."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.optimize import minimize

from pymc_tsm._compat import evaluate
from pymc_tsm._jit import Array

#: Takes a flat unconstrained point, and returns the log density and its gradient.
Density = Callable[[Array], tuple[float, Array]]


def flat_point(model: pm.Model, values: Mapping[str, Array]) -> Array:
    """Return values of a model's free variables as one unconstrained vector."""
    pieces = []
    for variable in model.free_RVs:
        value, transform = pt.constant(values[variable.name]), model.rvs_to_transforms[variable]
        free = value if transform is None else transform.forward(value, *variable.owner.inputs)
        pieces.append(free.ravel())
    with np.errstate(invalid="ignore", divide="ignore"):
        return evaluate(pt.concatenate(pieces))


def _cost(density: Density, point: Array) -> tuple[float, Array]:
    value, gradient = density(point)
    if np.isfinite(value) and np.isfinite(gradient).all():
        return -float(value), -gradient
    return np.inf, np.zeros(len(point))


def _curvature(density: Density, point: Array, step: float = 1e-5) -> Array:
    """Return the Hessian of the negative log density, by differences of its gradient."""
    rows = [
        _cost(density, point + move)[1] - _cost(density, point - move)[1]
        for move in step * np.eye(len(point))
    ]
    hessian = np.array(rows) / (2 * step)
    return (hessian + hessian.T) / 2


@dataclass(frozen=True)
class Start:
    """A mode, and a square root of the covariance that the curvature there implies."""

    density: Density
    mode: Array
    root: Array

    @classmethod
    def find(cls, density: Density, guess: Array, fallback: Array) -> Self:
        """Climb from `guess`, or from `fallback` where the priors rule the guess out."""
        candidates = np.where(np.isfinite(guess), guess, fallback), fallback
        point = next((each for each in candidates if _cost(density, each)[0] < np.inf), None)
        if point is None:
            raise ValueError(
                "The model has zero density at every starting point tried. Check that each prior "
                "allows valid values of its parameter."
            )
        mode = minimize(
            lambda x: _cost(density, x),
            point,
            jac=True,
            hess=lambda x: _curvature(density, x),
            method="trust-exact",
            options={"gtol": 1e-2, "maxiter": 100},
        ).x
        precisions, directions = np.linalg.eigh(_curvature(density, mode))
        return cls(density, mode, directions / np.sqrt(np.maximum(precisions, 1.0)))

    def draw(self, seed: int | np.random.Generator) -> Array:
        """Return a point of positive density, spread more widely than the posterior seems to be."""
        move = 1.5 * self.root @ np.random.default_rng(seed).standard_normal(len(self.mode))
        while _cost(self.density, self.mode + move)[0] == np.inf:
            move /= 2
        return self.mode + move
