"""Regression coefficients whose normal prior has an estimated scale, and how to sample them.

Given that scale, the tightness, the coefficients' posterior is about that of a ridge regression.
Samplers move its standard scores, which are nearly independent of the tightness. The coefficients
themselves would form a funnel with it.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pymc as pm

from pymc_tsm._backend.compat import Tensor
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm._backend.kernels.op import array_module
from pymc_tsm.parameters.conditional_transform import ConditionalMap
from pymc_tsm.parameters.priors import CustomPrior


@dataclass(eq=False)
class ScaledNormal(CustomPrior):
    """Independent normals with a mean of zero, and a standard deviation of `sd` times a tensor."""

    sd: Array

    def logp(self, value: Tensor, *given: Tensor) -> Tensor:
        """Return the log density, as a scalar, given the tightness."""
        return pm.logp(pm.Normal.dist(), value / (given[0] * self.sd)).sum() - (
            self.sd.size * pm.math.log(given[0]) + np.log(self.sd).sum()
        )

    def draw(self, seed: int) -> Array:
        """Return one draw at a tightness of one."""
        return np.random.default_rng(seed).normal(0.0, self.sd)

    def possible(self, start: Array) -> Array:
        """Return the start, since every value has a density."""
        return start

    def placed(self, draw: Tensor, *given: Tensor) -> Tensor:
        """Return the draw at the tightness."""
        return given[0] * draw


@dataclass(frozen=True, eq=False)
class RidgeScores(ConditionalMap):
    """The standard scores of e equations' p coefficients, in a ridge regression's posterior.

    Attributes
    ----------
    sd : (e, ...) array
        The prior's standard deviations at a tightness of one, in the coefficients' shape.
    axes : (e, p, p) array
        The eigenvectors of the data's precision, as columns, for coefficients in units of `sd`.
    precisions, pulls : (e, p) arrays
        Its eigenvalues, and the gradient of the log-likelihood at zero along each eigenvector.
    """

    sd: Array
    axes: Array
    precisions: Array
    pulls: Array

    @classmethod
    def of(cls, regressors: Array, targets: Array, sd: Array) -> Self:
        """Describe the regression of (t, e) targets on (t, e, p) regressors, with unit noise."""
        scaled = np.moveaxis(regressors * sd.reshape(len(sd), -1), 0, 1)
        precisions, axes = np.linalg.eigh(scaled.mT @ scaled)
        return cls(sd, axes, precisions.clip(0), (targets.T[:, None] @ scaled @ axes)[:, 0])

    def _moments(self, tightness: Any) -> tuple[Any, Any]:
        variances = 1 / (self.precisions + tightness**-2.0)
        return self.pulls * variances, variances**0.5

    def forward(self, value: Any, *given: Any) -> Any:
        mean, sd = self._moments(*given)
        along = ((value / self.sd).reshape((*self.pulls.shape, 1)) * self.axes).sum(axis=1)
        return ((along - mean) / sd).reshape(self.sd.shape)

    def backward(self, coordinates: Any, *given: Any) -> Any:
        mean, sd = self._moments(*given)
        along = mean + sd * coordinates.reshape(self.pulls.shape)
        return self.sd * (self.axes * along[:, None]).sum(axis=2).reshape(self.sd.shape)

    def log_det(self, *given: Any) -> Any:
        return -array_module(*given).log(self._moments(*given)[1]).sum() - np.log(self.sd).sum()
