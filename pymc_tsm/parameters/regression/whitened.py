"""Coordinates in which a regression's coefficients are standard, when its design has parameters."""

from abc import abstractmethod
from typing import Any

import numpy as np
import pytensor.tensor as pt

from pymc_tsm._backend.compat import Tensor
from pymc_tsm._backend.kernels.jit import Array, kernel
from pymc_tsm._backend.kernels.linalg import (
    cholesky,
    cholesky_pullback,
    lower_inverse,
    product,
    transposed,
)
from pymc_tsm._backend.kernels.op import Kernel, times
from pymc_tsm.parameters.conditional_transform import ConditionalMap


@kernel
def inverse_root(precision: Array) -> Array:
    """Return the inverse of a matrix's lower Cholesky factor."""
    return lower_inverse(cholesky(precision, precision))


@kernel
def inverse_root_pullback(precision: Array, root: Array, d_root: Array) -> Array:
    """Return the gradient of the matrix."""
    upper = transposed(root)
    d_lower = product(product(upper, d_root), upper)
    for i in range(len(root)):
        for j in range(len(root)):
            d_lower[i, j] = -d_lower[i, j] if j <= i else 0.0
    return cholesky_pullback(cholesky(precision, precision), d_lower)


_inverse_root = Kernel.of(inverse_root, "precision(p,p) -> root(p,p)", inverse_root_pullback)


class Whitened(ConditionalMap):
    """From coefficients to their standard scores under a normal that approximates them."""

    @abstractmethod
    def normal(self, *given: Any) -> tuple[Any, Any]:
        """Return that normal's precision, and the precision times its mean."""

    def forward(self, value: Any, *given: Any) -> Any:
        """Return the scores."""
        precision, pull = self.normal(*given)
        return times(_inverse_root(precision), times(precision, value) - pull)

    def backward(self, coordinates: Any, *given: Any) -> Any:
        """Return the coefficients."""
        precision, pull = self.normal(*given)
        root = _inverse_root(precision)
        return times(root.T, times(root, pull) + coordinates)

    def log_det(self, *given: Tensor) -> Tensor:
        """Return the log Jacobian of `forward`."""
        root = _inverse_root(self.normal(*given)[0])
        return -pt.log((root * np.eye(root.type.shape[0])).sum(axis=1)).sum()
