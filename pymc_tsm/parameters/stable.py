"""A smooth one-to-one map from all square matrices to the stable ones.

With ``I + A A' = C C'`` (Cholesky), ``P = A inv(C)`` has every eigenvalue inside the unit circle,
since ``X = C C'`` solves ``X = P X P' + I``. The log Jacobian is the log determinant of
``X -> X - P X P'`` on symmetric matrices, less ``k / 2`` times that of ``I + A A'``. The result is
``L P inv(L)``, for a fixed lower triangle ``L`` that adds nothing to the Jacobian.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors

from pymc_tsm._backend.compat import Tensor
from pymc_tsm._backend.kernels.jit import Array, kernel, kernel_helper
from pymc_tsm._backend.kernels.linalg import (
    cholesky,
    cholesky_pullback,
    combine,
    identity,
    inverse,
    lower_inverse,
    product,
    transposed,
)
from pymc_tsm._backend.kernels.op import Kernel
from pymc_tsm.statespace.dynamics import lyapunov


@kernel_helper
def _pair(i: int, j: int) -> int:
    """Return the place of entry (i, j) among the distinct entries of a symmetric matrix."""
    return max(i, j) * (max(i, j) + 1) // 2 + min(i, j)


@kernel
def _constrain(free: Array, basis: Array) -> tuple[Array, float, Array, Array, Array]:
    """Return the matrix and log Jacobian, then ``P``, ``C`` and the inverse of the map of ``X``."""
    k = len(free)
    unit = identity(k)
    lower = cholesky(combine(1.0, unit, 1.0, product(free, transposed(free))), unit)
    core = product(free, lower_inverse(lower))
    operator = identity(k * (k + 1) // 2)
    for i in range(k):
        for j in range(i + 1):
            for a in range(k):
                for b in range(k):
                    operator[_pair(i, j), _pair(a, b)] -= core[i, a] * core[j, b]
    solver, log_jacobian = inverse(operator)
    for i in range(k):
        log_jacobian -= k * np.log(lower[i, i])
    return product(product(basis, core), lower_inverse(basis)), log_jacobian, core, lower, solver


@kernel
def _constrain_pullback(
    free: Array,
    basis: Array,
    core: Array,
    lower: Array,
    solver: Array,
    d_matrix: Array,
    d_log_jacobian: float,
) -> Array:
    k = len(free)
    d_core = product(product(transposed(basis), d_matrix), transposed(lower_inverse(basis)))
    for i in range(k):
        for j in range(i + 1):
            for a in range(k):
                for b in range(k):
                    weight = d_log_jacobian * solver[_pair(a, b), _pair(i, j)]
                    d_core[i, a] -= weight * core[j, b]
                    d_core[j, b] -= weight * core[i, a]
    direct = product(d_core, transposed(lower_inverse(lower)))
    descent = product(transposed(core), direct)
    for i in range(k):
        descent[i, i] += d_log_jacobian * k / lower[i, i]
    return combine(1.0, direct, -2.0, product(cholesky_pullback(lower, descent), free))


@kernel
def _release(matrix: Array, basis: Array) -> Array:
    """Invert `_constrain`. The result holds NaN if the matrix is not stable."""
    core, unit = product(product(lower_inverse(basis), matrix), basis), identity(len(matrix))
    return product(core, cholesky(lyapunov(core, unit), unit))


@kernel
def _is_stable(matrix: Array) -> float:
    return 1.0 if np.isfinite(lyapunov(matrix, identity(len(matrix)))[0, 0]) else 0.0


@kernel
def _log_det(matrix: Array) -> float:
    return inverse(matrix)[1]


@kernel
def _log_det_pullback(matrix: Array, d_value: float) -> Array:
    solver = transposed(inverse(matrix)[0])
    return combine(d_value, solver, 0.0, solver)


#: The log absolute determinant of an array or a tensor.
log_det = Kernel.of(_log_det, "matrix(k,k) -> value()", _log_det_pullback)

_TO_STABLE = Kernel.of(
    _constrain,
    "free(k,k) basis(k,k) "
    "-> matrix(k,k) log_jacobian() core(k,k) lower(k,k) solver(k*(k+1)//2,k*(k+1)//2)",
    _constrain_pullback,
    constants=1,
)
_TO_FREE = Kernel.of(_release, "matrix(k,k) basis(k,k) -> free(k,k)")
_IS_STABLE = Kernel.of(_is_stable, "matrix(k,k) -> flag()", flat=True)


def is_stable(matrix: Any) -> Any:
    """Say whether every eigenvalue of an array or tensor is inside the unit circle."""
    return _IS_STABLE(matrix) > 0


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
        # Near the lower bound, level and slope shocks almost cancel. So skewed a basis would make
        # a prior on the entries a thin, curved sheet, and treble the length of NUTS's paths.
        self.basis = np.linalg.cholesky(0.9 * shock_cov + 0.1 * np.diag(np.diag(shock_cov)))

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return the free matrix."""
        return _TO_FREE(value, self.basis)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return the stable matrix."""
        return _TO_STABLE(value, self.basis)[0]

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return _TO_STABLE(value, self.basis)[1]

    def bypass(self, graph: Tensor, free: Tensor) -> Tensor:
        """Return a log density in which `free` is the stable matrix itself, with no Jacobian."""
        swaps: dict[Tensor, Tensor] = {}
        for variable in ancestors([graph]):
            node = variable.owner
            if node and getattr(node.op, "kernel", None) == _TO_STABLE and node.inputs[0] is free:
                swaps |= {node.outputs[0]: free, node.outputs[1]: pt.constant(0.0, dtype="float64")}
        return graph_replace(graph, swaps, strict=False)
