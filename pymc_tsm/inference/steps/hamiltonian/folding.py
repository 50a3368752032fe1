"""Folding several modes onto one, so that NUTS need not cross the valleys between them.

Let ``x_j(z) = point_j + root_j @ z``, and let the shares ``w_j(x)`` sum to one over the modes. Draw
``z`` from the sum over ``j`` of ``p(x_j(z)) w_j(x_j(z)) det(root_j)``, and then ``j`` in proportion
to its term. Then ``x_j(z)`` follows ``p`` exactly, however rough the modes' normal approximations
are. Each term is close to a standard normal, so the sum has one mode. If there is only one mode to
begin with, this just whitens the posterior by its curvature there.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from pymc_tsm._backend.graphs.function import FlatFunction
from pymc_tsm._backend.graphs.machine_code import call
from pymc_tsm._backend.kernels.jit import Array, Indices, kernel, kernel_helper, kernel_loop
from pymc_tsm._backend.kernels.linalg_inplace import add_scaled, dot
from pymc_tsm.inference.steps.modes import Density, Mode

# The shares come from Student-t densities, whose heavy tails make them vary slowly between modes.
_DEGREES = 10.0


@kernel_loop
def _log_sum(logs: Array) -> float:
    """Return ``log(sum(exp(logs)))``."""
    largest, total = -np.inf, 0.0
    for j in range(len(logs)):
        largest = max(largest, logs[j])
    for j in range(len(logs)):
        total += np.exp(logs[j] - largest)
    return largest + np.log(total) if largest > -np.inf else largest


@kernel
def _log_shares(
    centres: Array, whiteners: Array, heights: Array, point: Array
) -> tuple[Array, Array]:
    """Return each mode's log share of a point, and the gradient of each."""
    modes, apart, size = whiteners.shape
    shares, slopes, offset = np.empty(modes), np.zeros((modes, size)), np.empty(apart)
    for j in range(modes):
        for a in range(apart):
            offset[a] = dot(whiteners[j, a], point, size) - dot(whiteners[j, a], centres[j], size)
        distance, power = _DEGREES + dot(offset, offset, apart), _DEGREES + apart
        shares[j] = heights[j] - power / 2 * np.log(distance)
        for a in range(apart):
            add_scaled(-power * offset[a] / distance, whiteners[j, a], size, slopes[j])
    total, mean_slope = _log_sum(shares), np.zeros(size)
    for j in range(modes):
        shares[j] -= total
        add_scaled(np.exp(shares[j]), slopes[j], size, mean_slope)
    for j in range(modes):
        add_scaled(-1.0, mean_slope, size, slopes[j])
    return shares, slopes


class Shares(NamedTuple):
    """The mixture weights ``w_j(x)``, or shares, that divide the density among the modes.

    Attributes
    ----------
    points, roots : (modes, d) and (modes, d, d) arrays
    log_volumes : (modes,) array
        The log determinant of each root, less that of the first.
    whiteners, heights : arrays
        Each mode's Student-t density, in the coordinates that tell the modes apart.
    """

    points: Array
    roots: Array
    log_volumes: Array
    whiteners: Array
    heights: Array

    @classmethod
    def between(cls, modes: Sequence[Mode], apart: NDArray[np.bool_]) -> Self:
        """Return shares that depend only on the coordinates where the mask `apart` is true."""
        roots = np.array([mode.root for mode in modes], order="C")
        log_volumes, rows = np.linalg.slogdet(roots)[1], roots[:, apart]
        marginal_roots = np.linalg.cholesky(rows @ rows.mT)
        return cls(
            np.array([mode.point for mode in modes]),
            roots,
            log_volumes - log_volumes[0],
            np.linalg.inv(marginal_roots) @ np.eye(len(apart))[apart],
            np.array([mode.log_mass for mode in modes]) - np.linalg.slogdet(marginal_roots)[1],
        )

    def _at(self, point: Array) -> tuple[Array, Array]:
        return _log_shares(self.points, self.whiteners, self.heights, point)

    def of(self, j: int, point: Array) -> tuple[float, Array]:
        """Return one mode's log share, and its gradient."""
        shares, slopes = self._at(point)
        return shares[j], slopes[j]

    def draw(self, point: Array, rng: np.random.Generator) -> int:
        """Draw a mode by its share."""
        return int(_draw(self._at(point)[0], rng))

    def choose(self, density: Density, z: Array, rng: np.random.Generator) -> tuple[int, Array]:
        """Draw a mode ``j`` in proportion to its term at `z`, and return ``j`` and ``x_j(z)``."""
        points = self.points + self.roots @ z
        terms = [density(point)[0] + self.of(j, point)[0] for j, point in enumerate(points)]
        j = int(_draw(terms + self.log_volumes, rng))
        return j, points[j]


def _draw(log_weights: Array, rng: np.random.Generator) -> Indices:
    """Draw an index along the last axis."""
    return np.argmax(log_weights + rng.gumbel(size=log_weights.shape), axis=-1)


@kernel_helper
def _term(address: int, table: Indices, shares: Shares, j: int, z: Array, slope: Array) -> float:
    """Return the logarithm of one mode's term, and write its gradient to `slope`."""
    size, root = shares.points.shape[1], shares.roots[j]
    point, results = np.empty(len(z)), np.empty(1 + len(z))
    for a in range(len(z)):
        point[a] = shares.points[j, a] + dot(root[a], z, size) if a < size else z[a]
        slope[a] = 0.0
    is_finite = call(address, table, point, results)
    for a in range(len(results)):
        is_finite &= abs(results[a]) < np.inf
    if not is_finite:
        return -np.inf
    term, gradient = results[0] + shares.log_volumes[j], results[1:]
    if len(shares.points) > 1:
        logs, slopes = _log_shares(shares.points, shares.whiteners, shares.heights, point)
        term += logs[j]
        add_scaled(1.0, slopes[j], size, gradient)
    for a in range(len(z)):
        if a < size:
            add_scaled(gradient[a], root[a], size, slope)
        else:
            slope[a] = gradient[a]
    return term


@kernel
def folded_density(
    address: int, table: Indices, shares: Shares, z: Array, terms: Array, gradient: Array
) -> float:
    """Return the log density of `z`. Write each mode's log term to `terms`, and the gradient.

    `address` and `table` are those of a `FlatFunction` that gives the original log density and its
    gradient. Any entries of `z` beyond the modes' own are passed on to it as they are.
    """
    slopes = np.empty((len(terms), len(z)))
    for j in range(len(terms)):
        terms[j] = _term(address, table, shares, j, z, slopes[j])
    total = _log_sum(terms)
    for a in range(len(z)):
        gradient[a] = 0.0
    for j in range(len(terms)):
        if terms[j] > -np.inf:
            add_scaled(np.exp(terms[j] - total), slopes[j], len(z), gradient)
    return total


class Folded(NamedTuple):
    """The density of ``z``, given a compiled log density with its gradient."""

    function: FlatFunction
    shares: Shares

    def _evaluate(self, z: Array) -> tuple[float, Array, Array]:
        terms, gradient = np.empty(len(self.shares.points)), np.empty(len(z))
        code = self.function.address, self.function.table
        return folded_density(*code, self.shares, z, terms, gradient), gradient, terms

    def __call__(self, z: Array) -> tuple[float, Array]:
        """Return the log density of `z`, and its gradient."""
        return self._evaluate(z)[:2]

    def unfold(self, draws: Array, rng: np.random.Generator) -> Array:
        """Return a point of the original space for each row of draws."""
        shares, points = self.shares, draws.copy()
        size, chosen = shares.points.shape[1], np.zeros(len(draws), np.intp)
        if len(shares.points) > 1:
            chosen = _draw(np.array([self._evaluate(z)[2] for z in points]), rng)
        for j, (centre, root) in enumerate(zip(shares.points, shares.roots, strict=True)):
            points[chosen == j, :size] = centre + draws[chosen == j, :size] @ root.T
        return points
