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


class Folded:
    """A density over ``z``. The shares look only at the coordinates `apart`, where modes differ."""

    def __init__(self, density: Density, modes: Sequence[Mode], apart: NDArray[np.bool_]) -> None:
        self._density = density
        self._points = np.array([mode.point for mode in modes])
        self._roots = np.array([mode.root for mode in modes])
        rows = self._roots[:, apart]
        marginal_roots = np.linalg.cholesky(rows @ rows.mT)
        self._whiteners = np.linalg.inv(marginal_roots) @ np.eye(len(apart))[apart]
        log_masses = np.array([mode.log_mass for mode in modes])
        self._heights = log_masses - np.linalg.slogdet(marginal_roots)[1]
        self._log_volumes = np.linalg.slogdet(self._roots)[1]

    def _terms(self, z: Array) -> tuple[Array, Array, Array]:
        """Return each mode's point, log term and gradient."""
        points = self._points + self._roots @ z
        terms, gradients = np.full(len(points), -np.inf), np.zeros(points.shape)
        power = _DEGREES + self._whiteners.shape[1]
        for j, point in enumerate(points):
            value, gradient = self._density(point)
            if not (np.isfinite(value) and np.isfinite(gradient).all()):
                continue
            offsets = np.einsum("jab,jb->ja", self._whiteners, point - self._points)
            distances = _DEGREES + (offsets**2).sum(axis=1)
            shares = self._heights - power / 2 * np.log(distances)
            shares -= np.logaddexp.reduce(shares)
            pulls = -power * np.einsum("jab,ja->jb", self._whiteners, offsets) / distances[:, None]
            terms[j] = value + shares[j] + self._log_volumes[j]
            gradients[j] = (gradient + pulls[j] - np.exp(shares) @ pulls) @ self._roots[j]
        return points, terms, gradients

    def __call__(self, z: Array) -> tuple[float, Array]:
        """Return the log density of `z`, and its gradient."""
        _, terms, gradients = self._terms(z)
        total = np.logaddexp.reduce(terms)
        return total, np.exp(terms - total) @ gradients if total > -np.inf else gradients[0]

    def unfold(self, z: Array, rng: np.random.Generator) -> Array:
        """Return a point of the original space."""
        points, terms, _ = self._terms(z)
        return points[np.argmax(terms + rng.gumbel(size=len(terms)))]
