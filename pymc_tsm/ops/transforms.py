"""Transforms that let a sampler move freely over stable and correlation matrices."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from pymc_tsm import _linalg
from pymc_tsm._compat import Tensor
from pymc_tsm._jit import Array
from pymc_tsm.filters import stable_map
from pymc_tsm.ops.kernel import Kernel

_to_stable = Kernel.of(
    stable_map.to_stable,
    "free(k,k) -> stable(k,k) log_jacobian() lower(k,k) solver(k*(k+1)//2,k*(k+1)//2)",
    stable_map.to_stable_pullback,
)
_from_stable = Kernel.of(stable_map.from_stable, "stable(k,k) -> free(k,k)")
_is_stable = Kernel.of(stable_map.is_stable, "matrix(k,k) -> flag()", flat=True)
_is_definite = Kernel.of(_linalg.is_positive_definite, "matrix(k,k) -> flag()", flat=True)


def is_positive_definite(matrix: Any) -> Any:
    """Say whether a symmetric array or tensor is positive definite."""
    return _is_definite(matrix) > 0


def is_stable(matrix: Any) -> Any:
    """Say whether every eigenvalue of an array or tensor is inside the unit circle."""
    return _is_stable(matrix) > 0


class StableTransform(Transform):
    """Maps all square matrices to those with every eigenvalue inside the unit circle.

    Parameters
    ----------
    shock_cov : (k, k) array
        A rough shock covariance. Any value gives the same posterior. One near the truth makes the
        free entries about equally scaled.
    """

    name = "stable"
    ndim_supp = 2

    def __init__(self, shock_cov: Array) -> None:
        self.lower = np.linalg.cholesky(shock_cov)
        self.inverse = np.linalg.inv(self.lower)

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return the free matrix."""
        return _from_stable(pt.dot(self.inverse, value) @ self.lower)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return the stable matrix."""
        return pt.dot(self.lower, _to_stable(value)[0]) @ self.inverse

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return the log Jacobian of `backward`. A change of basis adds nothing to it."""
        return _to_stable(value)[1]


def pair_indices(k: int) -> tuple[Any, Any]:
    """Return the rows and columns of the pairs: (0, 1), (0, 2), ..., (1, 2), ..."""
    return np.triu_indices(k, 1)


def fill_pairs(pairs: Any, k: int, symmetric: bool = True) -> Any:
    """Return the matrix with a unit diagonal and these entries below it, and above if symmetric."""
    rows, columns = pair_indices(k)
    basis = np.zeros((len(rows), k, k))
    basis[np.arange(len(rows)), columns, rows] = 1.0
    basis[np.arange(len(rows)), rows, columns] = symmetric
    # Sums of products compile faster than indexing does, and so does their gradient.
    return np.eye(k) + (pairs[:, None, None] * basis).sum(axis=0)


class CorrelationTransform(Transform):
    """Maps all vectors to the pairs of a (k, k) correlation matrix.

    The matrix's Cholesky factor is a unit lower triangle of ``sinh(value)``, with each row scaled
    to length one. With two rows, this is ``tanh``.
    """

    name = "corr"
    ndim_supp = 1

    def __init__(self, k: int) -> None:
        self.k = k

    def _triangle(self, value: Tensor) -> tuple[Tensor, Tensor]:
        triangle = fill_pairs(pt.sinh(value), self.k, symmetric=False)
        return triangle, (triangle**2).sum(axis=1)

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return the free vector."""
        lower = pt.linalg.cholesky(fill_pairs(value, self.k))
        return pt.arcsinh((lower.T / pt.diagonal(lower))[pair_indices(self.k)])

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return the correlations."""
        triangle, squares = self._triangle(value)
        lower = triangle / pt.sqrt(squares)[:, None]
        return (lower @ lower.T)[pair_indices(self.k)]

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return the log Jacobian of `backward`."""
        _, squares = self._triangle(value)
        return pt.log(pt.cosh(value)).sum() - (self.k + 1) / 2 * pt.log(squares).sum()
