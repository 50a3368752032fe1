"""Parameters whose entries are in order, so that factors cannot swap labels."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from pymc_tsm._backend.compat import Tensor
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm._backend.kernels.op import array_module, times
from pymc_tsm.parameters.priors import CustomPrior
from pymc_tsm.parameters.supports import Parameter


def is_ordered(value: Any) -> Any:
    """Say whether an array or tensor rises strictly, between 0 and 1."""
    return (value[0] > 0) & (value[1:] > value[:-1]).all() & (value[-1] < 1)


def _log_jacobian(free: Tensor, value: Tensor) -> Tensor:
    return pt.sum(free + 2 * pt.log1p(-value))


class OrderedFractionsTransform(Transform):
    """Maps all vectors to rising ones between 0 and 1. The free entries are log gaps in odds."""

    name = "rising"
    ndim_supp = 1

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return the free vector."""
        odds = value / (1 - value)
        return pt.log(pt.concatenate([odds[:1], odds[1:] - odds[:-1]]))

    def backward(self, value: Any, *inputs: Tensor) -> Any:
        """Return the rising vector, as an array or a tensor."""
        odds = array_module(value).exp(value).cumsum()
        return odds / (1 + odds)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return _log_jacobian(value, self.backward(value))


_TRANSFORM = OrderedFractionsTransform()


@dataclass(frozen=True, eq=False)
class LogNormalGaps(CustomPrior):
    """Rising fractions whose odds climb from zero in independent log-normal steps.

    Parameters
    ----------
    median, log_sd : (k,) arrays
        Each step's median, and the standard deviation of its logarithm.
    """

    median: Array
    log_sd: Array

    def logp(self, value: Tensor, *given: Tensor) -> Tensor:
        free = _TRANSFORM.forward(value)
        normal = pm.logp(pm.Normal.dist(np.log(self.median), self.log_sd), free).sum()
        return pt.switch(is_ordered(value), normal - _log_jacobian(free, value), -np.inf)

    def draw(self, seed: int) -> Array:
        rng = np.random.default_rng(seed)
        return _TRANSFORM.backward(rng.normal(np.log(self.median), self.log_sd))


@dataclass(frozen=True)
class _Ordered(Parameter):
    """A vector in some order. Any prior is cut down to such vectors."""

    def guarded(self, tensor: Tensor) -> Tensor:
        return pt.switch(self.contains(tensor), tensor, np.nan)

    def _is_enough(self, base: Tensor) -> bool:
        return False


@dataclass(frozen=True)
class OrderedFractions(_Ordered):
    """A vector that rises strictly, between 0 and 1."""

    requirement = "between 0 and 1, with each entry above the one before"
    transform = _TRANSFORM

    def contains(self, free: Any) -> Any:
        return is_ordered(free)


class FallingTransform(Transform):
    """Maps all vectors to positive, falling ones. The free entries are logs of each fall."""

    name = "falling"
    ndim_supp = 1

    def __init__(self, k: int) -> None:
        # PyTensor 3 can merge slices of a reversed cumulative sum wrongly.
        self.later = np.triu(np.ones((k, k)))

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return the free vector."""
        return pt.log(pt.concatenate([value[:-1] - value[1:], value[-1:]]))

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return the falling vector."""
        return times(self.later, pt.exp(value))

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return value.sum()


@dataclass(frozen=True)
class Falling(_Ordered):
    """A positive vector that falls strictly."""

    requirement = "positive, with each entry below the one before"

    @property
    def transform(self) -> Any:  # type: ignore[override]
        return FallingTransform(self.shape[0])

    def contains(self, free: Any) -> Any:
        return (free[1:] < free[:-1]).all() & (free[-1] > 0)
