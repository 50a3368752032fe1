"""Coordinates for the factors' risk-neutral means.

Yields tell only of the drift, ``reversion @ mean``. As a reversion nears zero the means run along a
curved ridge, on which the drift stays still.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from pymc_tsm._backend.compat import Tensor
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm._backend.kernels.op import array_module, times
from pymc_tsm.parameters.conditional_transform import ConditionalMap


def _solved(reversion: Any, totals: Any, own: Callable[[int, Any], Any]) -> Any:
    """Return the means by row. `own` maps what earlier ones leave of a total to a row's part."""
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
    A logarithm would bend the whole ridge.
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
