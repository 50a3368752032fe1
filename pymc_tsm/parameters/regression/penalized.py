"""Coordinates in which the coefficients of a nearly linear, penalized regression are standard.

Given the two standard deviations, the coefficients' posterior is close to a known normal. Measuring
them against it removes both the poor conditioning of the basis and the funnel of the hierarchy.
"""

from typing import Any, NamedTuple, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.linalg import solve_triangular

from pymc_tsm._backend.compat import Tensor
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm._backend.kernels.op import times
from pymc_tsm.parameters.conditional_transform import ConditionalMap
from pymc_tsm.parameters.priors import CustomPrior


class Regression(NamedTuple):
    """A linear regression, on axes that make the data's and the penalty's precisions diagonal.

    Attributes
    ----------
    axes, inverse : (p, p) arrays
        The coefficients are ``axes @ position``, and the position is ``inverse @ coefficients``.
    data, penalty : (p,) arrays
        Each axis's precision from the data and from the penalty, at standard deviations of 1.
    pull : (p,) array
        The data's precision times their estimate.
    log_det : float
        Of `inverse`.
    free_sd : array
        The prior standard deviations of the first coefficients. The rest are penalized.
    """

    axes: Any
    inverse: Any
    data: Any
    penalty: Any
    pull: Any
    log_det: Any
    free_sd: Any

    @classmethod
    def of(
        cls, design: Array, response: Array, free_sd: Array, error_sd: float, penalty_sd: float
    ) -> Self:
        """Diagonalise a regression, which gives its Demmler-Reinsch basis.

        The wide prior of the first coefficients is counted with the data, which is exact only at
        this `error_sd`.
        """
        size, free = design.shape[1], len(free_sd)
        data = np.vstack([design / error_sd, np.eye(free, size) / free_sd[:, None]])
        penalty = np.eye(size) * (np.arange(size) >= free) / penalty_sd
        # Factoring the design, and never its square, keeps twice the digits.
        upper = np.linalg.qr(np.vstack([data, penalty]), mode="r")
        whiten = solve_triangular(upper, np.eye(size))
        _, singular, rotation = np.linalg.svd(penalty @ whiten)
        axes = whiten @ rotation.T
        along = data @ axes * error_sd
        return cls(
            axes,
            rotation @ upper,
            (along**2).sum(axis=0),
            (singular * penalty_sd) ** 2,
            response @ along[: len(response)],
            np.log(abs(np.diag(upper))).sum(),
            free_sd,
        )

    def moments(self, error_sd: Any, penalty_sd: Any = 1.0) -> tuple[Any, Any]:
        """Return the posterior mean and standard deviation along each axis."""
        variance = 1 / (self.data / error_sd**2 + self.penalty / penalty_sd**2)
        return variance * self.pull / error_sd**2, variance**0.5


class Standardised(ConditionalMap):
    """From coefficients to their standard scores.

    It is given the errors' and the penalty's standard deviations, and the fields of a `Regression`.
    """

    def forward(self, value: Any, *given: Any) -> Any:
        """Return the scores."""
        mean, sd = (regression := Regression(*given[2:])).moments(*given[:2])
        return (times(regression.inverse, value) - mean) / sd

    def backward(self, coordinates: Any, *given: Any) -> Any:
        """Return the coefficients."""
        mean, sd = (regression := Regression(*given[2:])).moments(*given[:2])
        return times(regression.axes, mean + sd * coordinates)

    def log_det(self, *given: Tensor) -> Tensor:
        """Return the log Jacobian of `forward`."""
        _, sd = (regression := Regression(*given[2:])).moments(*given[:2])
        return regression.log_det - pt.log(sd).sum()


class Penalized(CustomPrior):
    """The normal prior of `size` coefficients. Its inputs are those of `Standardised`."""

    def __init__(self, size: int) -> None:
        self.size = size

    def _sd(self, given: tuple[Tensor, ...]) -> Tensor:
        free_sd = Regression(*given[2:]).free_sd
        return pt.concatenate([free_sd, given[1] * np.ones(self.size - free_sd.type.shape[0])])

    def logp(self, value: Tensor, *given: Tensor) -> Tensor:
        return pm.logp(pm.Normal.dist(0.0, self._sd(given)), value).sum()

    def draw(self, seed: int) -> Array:
        """Return standard normals."""
        return np.random.default_rng(seed).standard_normal(self.size)

    def placed(self, draw: Tensor, *given: Tensor) -> Tensor:
        """Return the coefficients that some standard normals stand for."""
        return draw * self._sd(given)

    def possible(self, start: Array) -> Array:
        """Return the start, since every value is possible."""
        return start
