"""The inverse Wishart prior of a 2-by-2 covariance, as its correlation and then its two scales."""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_tsm._backend.compat import Tensor
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.parameters.correlation import LKJ
from pymc_tsm.parameters.priors import CustomPrior


@dataclass(frozen=True, eq=False)
class WishartScales(CustomPrior):
    """The standard deviations, given the correlation matrix (Barnard, McCulloch and Meng, 2000).

    Parameters
    ----------
    freedom : float
        The degrees of freedom.
    diagonal : (2,) array
        The diagonal of the scale matrix, whose other entries are zero.
    """

    freedom: float
    diagonal: Array

    @property
    def correlation(self) -> LKJ:
        """The prior of the correlation that makes the whole an inverse Wishart."""
        return LKJ(2, (self.freedom - 1) / 2)

    def logp(self, value: Tensor, *given: Tensor) -> Tensor:
        scale = self.diagonal / (2 * (1 - given[0][0, 1] ** 2))
        squares = pm.logp(pm.InverseGamma.dist(self.freedom / 2, scale), value**2)
        return pt.switch((value > 0).all(), (squares + pt.log(2 * value)).sum(), -np.inf)

    def draw(self, seed: int) -> Array:
        """Return one draw for a correlation of zero."""
        return np.sqrt(self.diagonal / np.random.default_rng(seed).chisquare(self.freedom, 2))

    def placed(self, draw: Tensor, *given: Tensor) -> Tensor:
        """Return the draw for the given correlation."""
        return draw / pt.sqrt(1 - given[0][0, 1] ** 2)
