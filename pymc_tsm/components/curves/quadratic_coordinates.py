"""The coordinates in which samplers move the quadratic model's means and prices of risk.

Yields tell only of the risk-neutral drift, ``reversion @ mean``, so the means are sampled as that.
Their history tells of the physical dynamics, almost separately. A price of risk is the gap between
the two, and so is tied to every other parameter. It is sampled as the dynamics that it implies.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from pymc_tsm._backend.compat import Tensor
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm._backend.kernels.op import array_module, fixed_shape, times
from pymc_tsm.parameters.conditional_transform import ConditionalMap
from pymc_tsm.parameters.stable import log_det
from pymc_tsm.statespace.equation import StateEquation


def _solved(reversion: Any, totals: Any, own: Callable[[int, Any], Any]) -> Any:
    """Solve ``reversion @ means = totals`` by row, passing each remainder through `own`."""
    means: list[Any] = []
    for i in range(getattr(reversion, "type", reversion).shape[0]):
        left = totals[i] - sum(reversion[i, j] * mean for j, mean in enumerate(means))
        means.append(own(i, left) / reversion[i, i])
    return array_module(reversion, totals).stack(means)


class Drift(ConditionalMap):
    """From the means to the drift, given a lower-triangular ``reversion``."""

    def forward(self, value: Any, *given: Any) -> Any:
        return times(given[0], value)

    def backward(self, coordinates: Any, *given: Any) -> Any:
        return _solved(given[0], coordinates, lambda _, left: left)

    def log_det(self, *given: Tensor) -> Tensor:
        return pt.log(given[0].diagonal()).sum()


class PositiveMeans(Transform):
    """Maps all vectors to the drifts of positive means, and barely moves those that were already.

    Each factor's own part of the drift passes through a softplus, which bends only below `scale`.
    A logarithm would curve the posterior, which is long and thin, along its whole length.
    """

    name = "positive_means"
    ndim_supp = 1

    def __init__(self, scale: Array) -> None:
        self.scale = scale

    def _means(self, value: Tensor, reversion: Tensor) -> Tensor:
        scale = self.scale
        return _solved(reversion, scale * value, lambda i, x: scale[i] * pt.softplus(x / scale[i]))

    def _log_slopes(self, means: Tensor, reversion: Tensor) -> Tensor:
        return pt.log1mexp(-reversion.diagonal() * means / self.scale)

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return value / self.scale + self._log_slopes(Drift().backward(value, *inputs), *inputs)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return Drift().forward(self._means(value, *inputs), *inputs)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.sum(np.log(self.scale) + self._log_slopes(self._means(value, *inputs), *inputs))


def risk_neutral_step(reversion: Any, mean: Any, shock_sd: Any) -> StateEquation:
    """Return the state equation under the risk-neutral measure."""
    shock_cov = array_module(shock_sd).diag(shock_sd * abs(shock_sd))
    return StateEquation(times(reversion, mean), _risk_neutral(reversion), shock_cov)


def _risk_neutral(reversion: Any) -> Any:
    return np.eye(fixed_shape(reversion)[0]) - reversion


class PhysicalTransition(ConditionalMap):
    """From ``risk_price_slope`` to the physical transition, given reversion and shock_sd."""

    def forward(self, value: Any, *given: Any) -> Any:
        return _risk_neutral(given[0]) + given[1][:, None] * value

    def backward(self, coordinates: Any, *given: Any) -> Any:
        return (coordinates - _risk_neutral(given[0])) / given[1][:, None]

    def log_det(self, *given: Tensor) -> Tensor:
        return pt.log(given[1]).sum() * given[1].shape[0]


def physical_step(
    price: Any, reversion: Any, shock_sd: Any, slope: Any, mean: Any
) -> StateEquation:
    """Return the state equation under the physical measure."""
    transition = PhysicalTransition().forward(slope, reversion, shock_sd)
    drift, _, shock_cov = risk_neutral_step(reversion, mean, shock_sd)
    return StateEquation(drift + shock_sd * price, transition, shock_cov)


class PhysicalMean(ConditionalMap):
    """From ``risk_price`` to the factors' physical mean, given the rest of `physical_step`."""

    def forward(self, value: Any, *given: Any) -> Any:
        return physical_step(value, *given).stationary()[0]

    def backward(self, coordinates: Any, *given: Any) -> Any:
        drift, transition, _ = physical_step(0.0, *given)
        return (coordinates - times(transition, coordinates) - drift) / given[1]

    def log_det(self, *given: Tensor) -> Tensor:
        transition = physical_step(0.0, *given).transition
        return pt.log(given[1]).sum() - log_det(pt.identity_like(transition) - transition)
