"""Learning a proposal's shape and size from a chain's own draws."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import cholesky

from pymc_tsm._backend.kernels.jit import Array

# Haario's ε, as a share of each variance, so that it suits parameters of any size.
_RIDGE = 1e-10
_REFACTOR_EVERY = 5


class Adaptation(NamedTuple):
    """A running covariance (Haario, Saksman and Tamminen, 2001), its Cholesky factor and a scale.

    Each draw is weighted by its position in the chain, so that the burn-in from a poor start is
    forgotten. The initial covariance counts as `weight` draws.
    """

    mean: Array
    cov: Array
    root: Array
    scale: float
    weight: float
    draws: int = 0

    @classmethod
    def for_walk(cls, point: Array, cov: Array, weight: float) -> Self:
        """Start from a point and a guess at the covariance, at a random walk's best scale."""
        return cls(point, cov, cholesky(cov, lower=True), 2.38 / np.sqrt(len(cov)), weight)

    def updated(self, point: Array, excess: float) -> "Adaptation":
        """Update with a draw, whose acceptance probability was `excess` above the target rate."""
        draws, change = self.draws + 1, point - self.mean
        share = 2 / (draws + self.weight + 1)
        cov, root = (1 - share) * (self.cov + share * np.outer(change, change)), self.root
        if draws % _REFACTOR_EVERY == 0:
            root = cholesky(cov + _RIDGE * np.diag(np.diag(cov)), lower=True)
        scale = self.scale * np.exp(excess * (1 + draws / 10) ** -0.6)
        mean = self.mean + max(share, 1 / draws) * change
        return Adaptation(mean, cov, root, scale, self.weight, draws)


def rough_cov(log_density: Callable[[Array], float], point: Array, noise: float = 0.0) -> Array:
    """Estimate a diagonal covariance by second differences that are large beside any `noise`."""
    twice, clear, variances = 2 * log_density(point), 1 + 8 * noise, []
    for unit in np.eye(len(point)):

        def bend(step: float, unit: Array = unit) -> float:
            return abs(twice - log_density(point + step * unit) - log_density(point - step * unit))

        step = 0.1
        for factor, is_off in ((2.0, lambda b: b < clear), (0.5, lambda b: b > 8 * clear)):
            for _ in range(25):
                if not is_off(bend(step)):
                    break
                step *= factor
        variances.append(step**2 / np.clip(bend(step), 1.0, 8 * clear))
    return np.diag(variances)
