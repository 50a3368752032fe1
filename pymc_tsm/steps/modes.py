"""Finding a posterior's modes, which is where chains start."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.optimize import minimize

from pymc_tsm._compat import evaluate
from pymc_tsm._jit import Array

#: Takes a flat unconstrained point, and returns the log density and its gradient.
Density = Callable[[Array], tuple[float, Array]]

# On US yields the highest mode drew as few as one restart in twenty.
_RESTARTS = 160
# A mode this many nats of mass below the largest holds a quarter of a percent of it.
_NEGLIGIBLE = 6.0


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


class Mode(NamedTuple):
    """A local maximum, with the Cholesky factor of the covariance that its curvature gives."""

    point: Array
    root: Array
    height: float

    @property
    def log_mass(self) -> float:
        """Laplace's approximation, up to a constant that all modes share."""
        return self.height + float(np.log(np.diag(self.root)).sum())

    def holds(self, point: Array) -> bool:
        """Say whether a point is within one standard deviation."""
        return bool(np.linalg.norm(np.linalg.solve(self.root, point - self.point)) < 1)

    def scatter(self, density: Density, seed: int | np.random.Generator) -> Array:
        """Return a point of positive density, spread more widely than the mode seems to be."""
        move = 1.5 * self.root @ np.random.default_rng(seed).standard_normal(len(self.point))
        while _cost(density, self.point + move)[0] == np.inf:
            move /= 2
        return self.point + move


def _climb(density: Density, point: Array) -> Mode:
    """Climb by Newton's method in a trust region, which needs no good scaling."""
    result = minimize(
        lambda x: _cost(density, x),
        point,
        jac=True,
        hess=lambda x: _curvature(density, x),
        method="trust-exact",
        options={"gtol": 1e-2, "maxiter": 100},
    )
    precisions, directions = np.linalg.eigh(_curvature(density, result.x))
    cov = directions / np.maximum(precisions, 0.25) @ directions.T
    return Mode(result.x, np.linalg.cholesky(cov), -result.fun)


def _restart(density: Density, known: Mode, point: Array) -> tuple[float, Array]:
    """Climb in a known mode's scaling, which takes a few dozen gradients; return cost and point."""

    def cost(whitened: Array) -> tuple[float, Array]:
        value, gradient = _cost(density, point + known.root @ whitened)
        return value, known.root.T @ gradient

    options = {"maxcor": 30, "maxfun": 300, "ftol": 1e-8}
    result = minimize(cost, np.zeros(len(point)), jac=True, method="L-BFGS-B", options=options)
    return result.fun, point + known.root @ result.x


def find_modes(density: Density, guess: Array, fallback: Array, spread: Array) -> list[Mode]:
    """Return the modes that hold a posterior's mass, largest first.

    Parameters
    ----------
    density : callable
    guess, fallback : ndarray
        The search climbs from `guess`, or from `fallback` where the priors rule the guess out.
    spread : ndarray
        It then restarts many times, from that mode plus normal noise of this size.
    """
    candidates = np.where(np.isfinite(guess), guess, fallback), fallback
    point = next((each for each in candidates if _cost(density, each)[0] < np.inf), None)
    if point is None:
        raise ValueError(
            "The model has zero density at every starting point tried. Check that each prior "
            "allows valid values of its parameter."
        )
    first = _climb(density, point)
    # The modes belong to the model, not to one run, so the search has a seed of its own.
    moves = spread * np.random.default_rng(0).standard_normal(
        (_RESTARTS * spread.any(), len(point))
    )
    ends = sorted(
        (_restart(density, first, first.point + move) for move in moves), key=lambda e: e[0]
    )
    modes = [first]
    for cost, end in ends:
        if -cost < max(mode.height for mode in modes) - 3 * _NEGLIGIBLE:
            break
        if not any(mode.holds(end) for mode in modes):
            found = _climb(density, end)
            if not any(mode.holds(found.point) for mode in modes):
                modes.append(found)
    modes.sort(key=lambda mode: -mode.log_mass)
    return [mode for mode in modes if mode.log_mass > modes[0].log_mass - _NEGLIGIBLE]
