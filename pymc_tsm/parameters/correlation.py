"""Correlation matrices, held as the pairs above the diagonal: (0, 1), (0, 2), ..., (1, 2), ...

These are kernels because the same steps as a tensor graph take several times as long to compile.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from scipy.special import betaln

from pymc_tsm._backend.compat import Tensor
from pymc_tsm._backend.kernels.jit import Array, kernel, kernel_helper
from pymc_tsm._backend.kernels.linalg import cholesky, identity, product, transposed
from pymc_tsm._backend.kernels.op import Kernel
from pymc_tsm.parameters.priors import CustomPrior
from pymc_tsm.parameters.stable import log_det


@kernel_helper
def _fill(pairs: Array, diagonal: float, upper: float) -> Array:
    """Return a matrix with the pairs below its diagonal, and a multiple of them above."""
    k = int(np.sqrt(2.0 * len(pairs))) + 1
    matrix, place = np.empty((k, k)), 0
    for i in range(k):
        matrix[i, i] = diagonal
        for j in range(i + 1, k):
            matrix[j, i], matrix[i, j] = pairs[place], upper * pairs[place]
            place += 1
    return matrix


@kernel_helper
def _gather(matrix: Array, upper: float) -> Array:
    """Return the entries below the diagonal, plus a multiple of those above."""
    k = len(matrix)
    pairs, place = np.empty(k * (k - 1) // 2), 0
    for i in range(k):
        for j in range(i + 1, k):
            pairs[place] = matrix[j, i] + upper * matrix[i, j]
            place += 1
    return pairs


@kernel
def _unpack(pairs: Array, unit: Array) -> Array:
    return _fill(pairs, 1.0, 1.0)


@kernel
def _unpack_pullback(pairs: Array, d_matrix: Array) -> Array:
    return _gather(d_matrix, 1.0)


@kernel
def _is_valid(pairs: Array) -> float:
    matrix = _fill(pairs, 1.0, 1.0)
    lower = cholesky(matrix, matrix)
    for i in range(len(lower)):
        if not lower[i, i] > 0.0:
            return 0.0
    return 1.0


@kernel
def _constrain(free: Array, unit: Array) -> tuple[Array, float, Array]:
    """Return the pairs, the log Jacobian and the Cholesky factor."""
    lower, log_jacobian = _fill(free, 1.0, 0.0), 0.0
    k = len(lower)
    for i in range(k):
        square = 1.0
        for j in range(i):
            log_jacobian += np.log(np.cosh(lower[i, j]))
            lower[i, j] = np.sinh(lower[i, j])
            square += lower[i, j] ** 2
        log_jacobian -= 0.5 * (k + 1) * np.log(square)
        for j in range(i + 1):
            lower[i, j] /= np.sqrt(square)
    return _gather(product(lower, transposed(lower)), 0.0), log_jacobian, lower


@kernel
def _constrain_pullback(lower: Array, d_pairs: Array, d_log_jacobian: float) -> Array:
    k, d_lower = len(lower), product(_fill(d_pairs, 0.0, 1.0), lower)
    d_free = identity(k)
    for i in range(k):
        along = (k + 1) * d_log_jacobian
        for j in range(i + 1):
            along += d_lower[i, j] * lower[i, j]
        for j in range(i):
            # The hyperbolic cosine of the free entry, over the length of its row.
            slope = np.sqrt(lower[i, i] ** 2 + lower[i, j] ** 2)
            d_free[i, j] = (d_lower[i, j] - along * lower[i, j]) * slope
            d_free[i, j] += d_log_jacobian * lower[i, j] / slope
    return _gather(d_free, 0.0)


@kernel
def _release(pairs: Array) -> Array:
    matrix = _fill(pairs, 1.0, 1.0)
    lower = cholesky(matrix, matrix)
    for i in range(len(lower)):
        for j in range(i):
            lower[i, j] = np.arcsinh(lower[i, j] / lower[i, i])
    return _gather(lower, 0.0)


# `unit` is an identity matrix, which tells PyTensor the shapes of the outputs.
_UNPACK = Kernel.of(_unpack, "pairs(p) unit(k,k) -> matrix(k,k)", _unpack_pullback, constants=1)
_TO_PAIRS = Kernel.of(
    _constrain,
    "free(p) unit(k,k) -> pairs(p) log_jacobian() lower(k,k)",
    _constrain_pullback,
    constants=1,
)
_TO_FREE = Kernel.of(_release, "pairs(p) -> free(p)")
_IS_VALID = Kernel.of(_is_valid, "pairs(p) -> flag()", flat=True)


@cache
def pair_indices(k: int) -> tuple[Any, Any]:
    """Return the rows and the columns of the pairs."""
    return np.triu_indices(k, 1)


def from_pairs(pairs: Any, k: int) -> Any:
    """Return the (k, k) matrix of some pairs, as an array or a tensor."""
    return _UNPACK(pairs, np.eye(k))


def is_correlation(pairs: Any) -> Any:
    """Say whether some pairs make a positive-definite matrix."""
    return _IS_VALID(pairs) > 0


class CorrelationTransform(Transform):
    """Maps all vectors to the pairs of a (k, k) correlation matrix.

    The matrix's Cholesky factor is a unit lower triangle of ``sinh(value)``, with each row scaled
    to length one. With two rows, this is ``tanh``.
    """

    name = "corr"
    ndim_supp = 1

    def __init__(self, k: int) -> None:
        self.unit = np.eye(k)

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return the free vector."""
        return _TO_FREE(value)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return the pairs."""
        return _TO_PAIRS(value, self.unit)[0]

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return _TO_PAIRS(value, self.unit)[1]


@dataclass(frozen=True)
class LKJ(CustomPrior):
    """The pairs of a (k, k) correlation matrix, with density ``det ** (eta - 1)``.

    ``eta = 1`` is uniform (Lewandowski, Kurowicka and Joe, 2009).
    """

    k: int
    eta: float = 1.0

    def _shapes(self) -> Array:
        """Return the shape of the symmetric beta distribution of each partial correlation."""
        return self.eta + (self.k - 2 - pair_indices(self.k)[0]) / 2

    def logp(self, value: Tensor, *given: Tensor) -> Tensor:
        shapes = self._shapes()
        constant = np.sum((2 * shapes - 1) * np.log(2) + betaln(shapes, shapes))
        tilt = 0.0
        if self.eta != 1:
            tilt = (self.eta - 1) * log_det(from_pairs(value, self.k))
        return pt.switch(is_correlation(value), tilt - constant, -np.inf)

    def draw(self, seed: int) -> Array:
        """Return one draw, built from independent partial correlations."""
        shapes = self._shapes()
        partials = 2 * np.random.default_rng(seed).beta(shapes, shapes) - 1
        triangle = np.tril(from_pairs(partials, self.k))
        lower = triangle.copy()
        lower[:, 1:] *= np.cumprod(np.sqrt(1 - triangle[:, :-1] ** 2), axis=1)
        return (lower @ lower.T)[pair_indices(self.k)]


def correlation_prior(k: int, eta: float = 1.0) -> LKJ | Array:
    """Return the LKJ prior of k series' correlations, or for one series their fixed value."""
    return LKJ(k, eta) if k > 1 else np.eye(1)
