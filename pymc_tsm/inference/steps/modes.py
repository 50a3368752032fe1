"""Finding a posterior's modes, which is where chains start."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from pymc_tsm._backend.kernels.jit import Array

#: Takes a flat unconstrained point, and returns the log density and its gradient.
Density = Callable[[Array], tuple[float, Array]]

# The most restarts with and without a `spread`. On US yields, 1 in 20 reached the best of 8 modes.
RESTARTS, _BLIND_RESTARTS = 160, 48
# The search stops once less than this share of starts is expected to lead to a new maximum.
_UNEXPLORED = 0.002
# Two climbs that end within this many nats of each other are taken to have found one maximum.
_SAME_HEIGHT = 0.05
# A mode this many nats of mass below the largest holds a quarter of a percent of it.
_NEGLIGIBLE = 6.0
_MOST_MODES = 12
# Chains cross a valley of this many nats unaided, and each further mode multiplies NUTS's work.
_SHALLOW = 1.0
# A climb ends after this many steps without progress.
_PATIENCE = 12


def _cost(density: Density, point: Array) -> tuple[float, Array]:
    value, gradient = density(point)
    if np.isfinite(value) and np.isfinite(gradient).all():
        return -float(value), -gradient
    return np.inf, np.zeros(len(point))


def is_possible(density: Density, point: Array) -> bool:
    """Say whether a point has a positive density and a finite gradient."""
    return bool(np.isfinite(point).all()) and _cost(density, point)[0] < np.inf


def curvature(density: Density, point: Array, step: float = 1e-5) -> Array:
    """Return the Hessian of the negative log density, by differences of its gradient."""
    here, rows = _cost(density, point)[1], []
    for move in step * np.eye(len(point)):
        sides = [(sign, *_cost(density, point + sign * move)) for sign in (1, -1)]
        # At the edge of the support, only one side counts.
        slopes = [sign * (gradient - here) for sign, cost, gradient in sides if cost < np.inf]
        rows.append(sum(slopes, 0 * here) / (step * max(len(slopes), 1)))
    hessian = np.nan_to_num(np.array(rows), posinf=1e100, neginf=-1e100)
    return (hessian + hessian.T) / 2


class Mode(NamedTuple):
    """A local maximum: its point, a Cholesky factor of its covariance, and its log density."""

    point: Array
    root: Array
    height: float

    @property
    def log_mass(self) -> float:
        """The log of the mode's mass by Laplace's approximation, up to a constant for all modes."""
        return self.height + float(np.log(np.diag(self.root)).sum())

    def holds(self, point: Array) -> bool:
        """Say whether a point is within one standard deviation."""
        return bool(np.linalg.norm(np.linalg.solve(self.root, point - self.point)) < 1)

    def scatter(self, density: Density, seed: int | np.random.Generator) -> Array:
        """Return a point of positive density, spread more widely than the mode seems to be."""
        move = 1.5 * self.root @ np.random.default_rng(seed).standard_normal(len(self.point))
        # A normal's log density falls by about 1.1 an entry. A chain may stick at a far lower one.
        limit = _cost(density, self.point)[0] + 4 * len(move) + 20
        while _cost(density, self.point + move)[0] > limit:
            move /= 2
        return self.point + move


def _width(density: Density, point: Array, cost: float, move: Array) -> Array:
    """Rescale a move until the log density falls by about a half along it, on its gentler side.

    For a normal density that is one standard deviation. At a kink, on a plateau or at the edge of
    the support, the curvature alone would be far off.
    """

    def fall(step: Array) -> float:
        return min(_cost(density, point + sign * step)[0] for sign in (1, -1)) - cost

    for factor, is_off in ((2.0, lambda drop: drop < 0.125), (0.5, lambda drop: drop > 2.0)):
        for _ in range(40):
            if not is_off(fall(move)):
                break
            move = factor * move
    return move


def describe(density: Density, point: Array) -> Mode:
    """Return a point as a mode, with the widths that it has along its curvature's axes."""
    cost = _cost(density, point)[0]
    precisions, directions = np.linalg.eigh(curvature(density, point))
    moves = (directions / np.sqrt(np.maximum(precisions, 0.25))).T
    upper = np.linalg.qr([_width(density, point, cost, move) for move in moves]).R
    return Mode(point, upper.T * np.sign(np.diag(upper)), -cost)


def _climb(density: Density, point: Array) -> Mode:
    """Climb by Newton's method in a trust region, which needs no good scaling."""
    path, costs = [point], [_cost(density, point)[0]]

    def hessian(x: Array) -> Array:
        # SciPy asks for one even at a worse point, which it then rejects.
        return curvature(density, x) if _cost(density, x)[0] <= costs[-1] else np.eye(len(x))

    def record(intermediate_result: OptimizeResult) -> None:
        path.append(intermediate_result.x)
        costs.append(intermediate_result.fun)
        # At the edge of the support, or on a kink, the gradient never vanishes.
        if len(costs) > _PATIENCE and costs[-_PATIENCE - 1] - costs[-1] < 0.01:
            raise StopIteration

    # Down the neck of a funnel the curvature overflows, and the last good point must do.
    with suppress(ValueError, ArithmeticError):
        minimize(
            lambda x: _cost(density, x),
            point,
            jac=True,
            hess=hessian,
            method="trust-exact",
            callback=record,
            options={"gtol": 1e-2, "maxiter": 100},
        )
    return describe(density, path[-1])


def _restart(density: Density, known: Mode, point: Array) -> tuple[float, Array]:
    """Climb in a known mode's scaling, which takes a few dozen gradients; return cost and point."""

    def cost(whitened: Array) -> tuple[float, Array]:
        value, gradient = _cost(density, point + known.root @ whitened)
        return value, known.root.T @ gradient

    top = np.linalg.solve(known.root, known.point - point)

    def is_back(whitened: Array) -> bool:
        return bool(np.linalg.norm(whitened - top) < 1)

    def stop_if_back(whitened: Array) -> None:
        if is_back(whitened):
            raise StopIteration

    options = {"maxcor": 30, "maxfun": 300, "ftol": 1e-8}
    result = minimize(
        cost, 0 * top, jac=True, method="L-BFGS-B", callback=stop_if_back, options=options
    )
    if is_back(result.x):
        return -known.height, known.point
    return result.fun, point + known.root @ result.x


def _has_searched_enough(costs: list[float]) -> bool:
    """Apply the stopping rule of Boender and Rinnooy Kan (1987) to the costs where climbs ended.

    After n climbs have found w maxima, ``w (w + 1) / (n (n - 1))`` of all starts are expected to
    lead to another. So a posterior with one mode takes 33 climbs, and one with seven takes 168.
    """
    maxima, climbs = 1 + (np.diff(np.sort(costs)) > _SAME_HEIGHT).sum(), len(costs)
    return bool(maxima * (maxima + 1) < _UNEXPLORED * climbs * (climbs - 1))


def _has_valley(density: Density, one: Mode, other: Mode) -> bool:
    """Say whether the density on the line between two modes falls well below both."""
    line = np.linspace(one.point, other.point, 17)[1:-1]
    return min(one.height, other.height) + max(_cost(density, x)[0] for x in line) > _SHALLOW


@np.errstate(all="ignore")
def find_modes(
    density: Density,
    guess: Array,
    fallback: Array,
    spread: Array | None = None,
    mirrored: bool = False,
    restarts: int = RESTARTS,
) -> list[Mode]:
    """Return the modes that hold a posterior's mass, largest first.

    Of two with no valley between them, only the larger is returned.

    Parameters
    ----------
    density : callable
    guess, fallback : ndarray
        The search climbs from `guess`, or from `fallback` where the priors rule the guess out.
    spread : ndarray, optional
        It then restarts many times, from that mode plus normal noise of this size. By default the
        noise ranges from 1 to 30 units, or standard deviations of the mode where those are larger.
    mirrored : bool
        Whether modes of one height are copies, which differ only in labels. One of each is kept.
    restarts : int
        The most restarts, if `spread` is given. The search ends sooner if it finds few maxima.
    """
    candidates = np.where(np.isfinite(guess), guess, fallback), fallback
    point = next((each for each in candidates if is_possible(density, each)), None)
    if point is None:
        raise ValueError(
            "The model has zero density at every starting point tried. Check that each prior "
            "allows valid values of its parameter."
        )
    first = _climb(density, point)
    if spread is None:
        sds = np.maximum(np.linalg.norm(first.root, axis=1), 1.0)
        spreads = np.outer(np.geomspace(1, 30, _BLIND_RESTARTS), sds)
    else:
        spreads = np.tile(spread, (restarts if spread.any() else 0, 1))
    # The modes belong to the model, not to one run, so the search has a seed of its own.
    starts = first.point + np.random.default_rng(0).normal(scale=spreads)
    ends, modes = [(-first.height, first.point)], [first]
    for start in starts:
        ends.append(_restart(density, first, start))
        # Without a spread, each restart reaches further, so the stopping rule does not apply.
        if spread is not None and _has_searched_enough([cost for cost, _ in ends]):
            break

    def is_known(mode: Mode, point: Array, height: float) -> bool:
        return mode.holds(point) or (mirrored and abs(mode.height - height) < 0.01)

    for cost, end in sorted(ends, key=lambda each: each[0]):
        if -cost < max(mode.height for mode in modes) - 3 * _NEGLIGIBLE:
            break
        if len(modes) < _MOST_MODES and not any(is_known(mode, end, -cost) for mode in modes):
            found = _climb(density, end)
            if not any(is_known(mode, found.point, found.height) for mode in modes):
                modes.append(found)
    # A funnel's peak holds no mass, and the starting point then describes the posterior better.
    start = describe(density, point)
    # Laplace's mass is rough, and a start on a mode's own slope can seem to have a little more.
    least = start.log_mass - _NEGLIGIBLE / 2
    if all(mode.log_mass < least and not mode.holds(point) for mode in modes):
        modes.append(start)
    modes.sort(key=lambda mode: -mode.log_mass)
    kept = modes[:1]
    for mode in modes[1:]:
        is_large = mode.log_mass > modes[0].log_mass - _NEGLIGIBLE
        if is_large and all(_has_valley(density, mode, other) for other in kept):
            kept.append(mode)
    return kept
