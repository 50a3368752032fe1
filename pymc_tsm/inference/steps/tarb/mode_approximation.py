"""Normal approximations to a target's modes, from which TaRB's searches start."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from pymc_tsm._backend.kernels.jit import Array, Indices


class ModeApproximation(NamedTuple):
    """A normal approximation, with the log of its mass up to a constant."""

    mean: Array
    cov: Array
    precision: Array
    log_mass: float
    log_peak: float

    @classmethod
    def of(cls, mean: Array, cov: Array, log_mass: float) -> Self:
        """Return the approximation with this mean and covariance."""
        # The ridge keeps every block's conditional covariance positive definite under rounding.
        sds = np.sqrt(np.diag(cov))
        corr = cov / np.outer(sds, sds) + 1e-10 * np.eye(len(cov))
        log_volume = np.linalg.slogdet(corr)[1] / 2 + np.log(sds).sum()
        return cls(
            mean, cov, np.linalg.inv(corr) / np.outer(sds, sds), log_mass, log_mass - log_volume
        )

    def log_density(self, points: Array) -> Array:
        """Return the approximation's log density, up to a constant that all modes share."""
        offsets = points - self.mean
        return self.log_peak - ((offsets @ self.precision) * offsets).sum(axis=-1) / 2

    def conditional(self, point: Array, block: Indices) -> tuple[Array, Array]:
        """Return `point` with a block at its conditional mean, and a root of that covariance.

        Neither depends on the block's own values in `point`, even by rounding.
        """
        origin = point.copy()
        origin[block] = self.mean[block]
        rows = self.precision[block]
        root = np.linalg.inv(np.linalg.cholesky(rows[:, block])).T
        origin[block] -= root @ (rows @ (origin - self.mean) @ root)
        return origin, root


def refit(modes: Sequence[ModeApproximation], draws: Array) -> list[ModeApproximation]:
    """Move each approximation towards the mean and covariance of the draws that it fits best."""
    nearest = np.argmax([mode.log_density(draws) for mode in modes], axis=0)
    moved = []
    for index, mode in enumerate(modes):
        own = draws[nearest == index]
        if len(own) >= 20:
            # Draws are autocorrelated, so the old covariance counts as ten for each dimension.
            weight = len(own) / (len(own) + 10 * draws.shape[1])
            cov = weight * np.atleast_2d(np.cov(own.T)) + (1 - weight) * mode.cov
            mode = ModeApproximation.of(own.mean(axis=0), cov, mode.log_mass)
        moved.append(mode)
    return moved
