"""A stationary transition in which some factors do not respond to the others' lags.

Such a matrix is block triangular, so it is stationary exactly when its two diagonal blocks are.
Its free variable is a vector: the exogenous block, the others' block, and then the spillovers.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from pymc_tsm._backend.compat import Tensor
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm._backend.kernels.op import array_module
from pymc_tsm.parameters.priors import Centred
from pymc_tsm.parameters.stable import StableTransform, is_stable
from pymc_tsm.parameters.supports import Axes, Parameter, Params, Transition, nan_unless_close


class _StableBlocks(Transform):
    """Makes stable the square matrices that start a vector, given a rough covariance for each."""

    name = "stable"
    ndim_supp = 1

    def __init__(self, shock_covs: Sequence[Array]) -> None:
        self.blocks = [StableTransform(each) for each in shock_covs]

    def _split(self, value: Tensor) -> tuple[list[tuple[StableTransform, Tensor]], Tensor]:
        squares, start = [], 0
        for block in self.blocks:
            end = start + block.basis.size
            squares.append((block, value[start:end].reshape(block.basis.shape)))
            start = end
        return squares, value[start:]

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        squares, rest = self._split(value)
        return pt.concatenate([*(block.forward(each).ravel() for block, each in squares), rest])

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        squares, rest = self._split(value)
        return pt.concatenate([*(block.backward(each).ravel() for block, each in squares), rest])

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.add(*(block.log_jac_det(each) for block, each in self._split(value)[0]))


@dataclass(frozen=True)
class ExogenousTransition(Transition):
    """A transition whose `exogenous` factors, given by place, ignore the others' lags.

    A ``.dist()`` prior is on the entries that are not zero.
    """

    exogenous: Sequence[int] = field(kw_only=True)

    requirement = "stationary, with no effect of other countries' lags on the dominant economy"

    @property
    def _groups(self) -> tuple[list[int], list[int]]:
        return [*self.exogenous], [i for i in range(self.shape[0]) if i not in self.exogenous]

    @cached_property
    def _places(self) -> Any:
        """The places of the free entries in the flattened matrix."""
        own, others = self._groups
        pairs = *product(own, own), *product(others, others), *product(others, own)
        return np.ravel_multi_index(tuple(np.transpose(pairs)), self.shape)

    @cached_property
    def _sources(self) -> Any:
        """Each entry's place in the free vector. The zeros have the place after its last."""
        sources = np.full(self.shape, len(self._places))
        sources.flat[self._places] = range(len(self._places))
        return sources

    def free_variable(self, key: str) -> tuple[str, Axes]:
        labels = np.array([f"{row}:{column}" for row, column in product(*self.axes.values())])
        return f"{key}_entries", {f"{key}_entry": labels[self._places].tolist()}

    def to_free(self, value: Any, key: str) -> Any:
        return value.ravel()[self._places]

    def from_free(self, free: Any, key: str) -> Any:
        padded = array_module(free).concatenate([free, np.zeros(1)])
        return padded[self._sources.ravel()].reshape(self.shape)

    def contains(self, free: Any) -> Any:
        return is_stable(self.from_free(free, self.name))

    def is_valid(self, value: Array) -> bool:
        return super().is_valid(value) and not np.delete(value, self._places).any()

    def guarded(self, tensor: Tensor) -> Tensor:
        return nan_unless_close(tensor, tensor * (self._sources < len(self._places)))

    def variable(self, key: str, prior: Any, start: Params, earlier: Params) -> tuple[Tensor, Any]:
        if isinstance(prior, Centred):
            centre = pt.as_tensor_variable(self.to_free(prior.centre(earlier), key))
            entries = replace(prior, sd=self.to_free(prior.sd, key), contains=self.contains)
            variable = entries.variable(self.to_free(start[self.name], key), centre)
        else:
            variable, _ = Parameter.variable(self, key, prior, start, earlier)
        cov = self.shock_cov(start)
        return variable, _StableBlocks([cov[np.ix_(each, each)] for each in self._groups])
