"""Folding several modes onto one, so that NUTS need not cross the valleys between them.

Let ``x_j(z) = point_j + root_j @ z``, and let the shares ``w_j(x)`` sum to one over the modes. Draw
``z`` from the sum over ``j`` of ``p(x_j(z)) w_j(x_j(z)) det(root_j)``, and then ``j`` in proportion
to its term. Then ``x_j(z)`` follows ``p`` exactly, however rough the modes' normal approximations
are. Each term is close to a standard normal, so the sum has one mode.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from pymc_tsm._jit import Array
from pymc_tsm.steps.modes import Density, Mode

# The shares are those of Student-t densities, whose tails keep the handover between modes gentle.
_DEGREES = 10.0


class Shares:
    """The modes' shares of any point. They look only at the coordinates `apart`."""

    def __init__(self, modes: Sequence[Mode], apart: NDArray[np.bool_]) -> None:
        self.points = np.array([mode.point for mode in modes])
        self.roots = np.array([mode.root for mode in modes])
        self.log_volumes = np.linalg.slogdet(self.roots)[1]
        rows = self.roots[:, apart]
        marginal_roots = np.linalg.cholesky(rows @ rows.mT)
        self._whiteners = np.linalg.inv(marginal_roots) @ np.eye(len(apart))[apart]
        log_masses = np.array([mode.log_mass for mode in modes])
        self._heights = log_masses - np.linalg.slogdet(marginal_roots)[1]

    def _at(self, point: Array) -> tuple[Array, Array]:
        """Return the log shares, and the gradients that they had before they were normalised."""
        power = _DEGREES + self._whiteners.shape[1]
        offsets = np.einsum("jab,jb->ja", self._whiteners, point - self.points)
        distances = _DEGREES + (offsets**2).sum(axis=1)
        shares = self._heights - power / 2 * np.log(distances)
        pulls = -power * np.einsum("jab,ja->jb", self._whiteners, offsets) / distances[:, None]
        return shares - np.logaddexp.reduce(shares), pulls

    def of(self, j: int, point: Array) -> tuple[float, Array]:
        """Return one mode's log share, and its gradient."""
        shares, pulls = self._at(point)
        return shares[j], pulls[j] - np.exp(shares) @ pulls

    def draw(self, point: Array, rng: np.random.Generator) -> int:
        """Draw a mode by its share."""
        return _draw(self._at(point)[0], rng)


def _draw(log_weights: Array, rng: np.random.Generator) -> int:
    return int(np.argmax(log_weights + rng.gumbel(size=len(log_weights))))


class Folded:
    """A density over ``z``. Any entries beyond the modes' own are passed on as they are."""

    def __init__(self, density: Density, shares: Shares) -> None:
        self._density, self._shares = density, shares

    def _terms(self, z: Array) -> tuple[Array, Array, Array]:
        """Return each mode's point, log term and gradient."""
        shares, d = self._shares, self._shares.points.shape[1]
        points = np.tile(z, (len(shares.points), 1))
        points[:, :d] = shares.points + shares.roots @ z[:d]
        terms, gradients = np.full(len(points), -np.inf), np.zeros(points.shape)
        for j, point in enumerate(points):
            value, gradient = self._density(point)
            if np.isfinite(value) and np.isfinite(gradient).all():
                share, slope = shares.of(j, point[:d])
                terms[j] = value + share + shares.log_volumes[j]
                gradients[j] = gradient
                gradients[j, :d] = (gradient[:d] + slope) @ shares.roots[j]
        return points, terms, gradients

    def __call__(self, z: Array) -> tuple[float, Array]:
        """Return the log density of `z`, and its gradient."""
        _, terms, gradients = self._terms(z)
        total = np.logaddexp.reduce(terms)
        return total, np.exp(terms - total) @ gradients if total > -np.inf else gradients[0]

    def choose(self, z: Array, rng: np.random.Generator) -> tuple[int, Array]:
        """Return a mode, and its point of the original space."""
        points, terms, _ = self._terms(z)
        j = _draw(terms, rng)
        return j, points[j]

    def unfold(self, z: Array, rng: np.random.Generator) -> Array:
        """Return a point of the original space."""
        return self.choose(z, rng)[1]
