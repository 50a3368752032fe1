"""The lower-triangular reversion matrix of a canonical model, and its prior."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from pymc_tsm._backend.compat import Tensor
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.parameters.ordered import LogNormalGaps, OrderedFractionsTransform, is_ordered
from pymc_tsm.parameters.priors import CustomPrior
from pymc_tsm.parameters.supports import Axes, Parameter, nan_unless_close


def _places(k: int) -> tuple[Any, Any]:
    """Return the rows and columns of the diagonal, and then of the entries below it, by row."""
    rows, columns = np.tril_indices(k, -1)
    return np.r_[:k, rows], np.r_[:k, columns]


class _RisingDiagonal(Transform):
    """Transforms the first k entries, and leaves the others."""

    name = "rising"
    ndim_supp = 1

    def __init__(self, k: int) -> None:
        self.k, self.diagonal = k, OrderedFractionsTransform()

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.set_subtensor(value[: self.k], self.diagonal.forward(value[: self.k]))

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.set_subtensor(value[: self.k], self.diagonal.backward(value[: self.k]))

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.diagonal.log_jac_det(value[: self.k])


@dataclass(frozen=True, eq=False)
class TriangularPrior(CustomPrior):
    """A prior on the diagonal, and zero-mean normals below it, with a scale for each row."""

    diagonal: LogNormalGaps
    row_sd: Array

    @property
    def _below(self) -> Array:
        k = len(self.row_sd)
        return self.row_sd[_places(k)[0][k:]]

    def logp(self, value: Tensor, *given: Tensor) -> Tensor:
        k = len(self.row_sd)
        below = pm.logp(pm.Normal.dist(0.0, self._below), value[k:]).sum() if k > 1 else 0.0
        return self.diagonal.logp(value[:k]) + below

    def draw(self, seed: int) -> Array:
        below = np.random.default_rng([seed, 1]).normal(0.0, self._below)
        return np.concatenate([self.diagonal.draw(seed), below])


@dataclass(frozen=True)
class TriangularReversion(Parameter):
    """A lower-triangular matrix. Its prior is on its diagonal and then the rest, as one vector.

    Any order of the diagonal gives the same yields, so a prior is cut down to the rising one.
    """

    requirement = "lower triangular, with a diagonal between 0 and 2"

    @property
    def transform(self) -> Any:  # type: ignore[override]
        return _RisingDiagonal(self.shape[0])

    def contains(self, free: Any) -> Any:
        return is_ordered(free[: self.shape[0]])

    def is_valid(self, value: Array) -> bool:
        stable = (abs(1 - np.diag(value)) < 1).all()
        return bool(stable and np.isfinite(value).all() and not np.triu(value, 1).any())

    def guarded(self, tensor: Tensor) -> Tensor:
        return nan_unless_close(tensor, tensor * np.tri(self.shape[0]))

    def free_variable(self, key: str) -> tuple[str, Axes]:
        dim = next(iter(self.axes))
        labels, places = list(self.axes[dim]), zip(*_places(self.shape[0]), strict=True)
        return f"{key}_entries", {f"{dim}_entry": [f"{labels[i]}:{labels[j]}" for i, j in places]}

    def to_free(self, value: Array, key: str) -> Array:
        return value[_places(len(value))]

    def from_free(self, free: Any, key: str) -> Any:
        rows, columns = _places(self.shape[0])
        basis = np.zeros((len(rows), *self.shape))
        basis[np.arange(len(rows)), rows, columns] = 1.0
        return (free[:, None, None] * basis).sum(axis=0)

    def _reshaped(self, value: Any, shape: tuple[int, ...]) -> Any:
        if shape == _places(self.shape[0])[0].shape:
            return self.from_free(value, self.name)
        return super()._reshaped(value, shape)

    def _is_enough(self, base: Tensor) -> bool:
        return False
