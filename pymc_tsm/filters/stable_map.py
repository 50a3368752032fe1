"""A smooth one-to-one map from all square matrices to the stable ones.

With ``I + A A' = C C'`` (Cholesky), ``P = A inv(C)`` has all its eigenvalues inside the unit circle
(Ansley and Kohn, 1986). The log Jacobian is the log determinant of ``X -> X - P X P'`` on
symmetric matrices, less ``k / 2`` times that of ``I + A A'``.
"""

import numpy as np

from pymc_tsm._jit import Array, kernel, kernel_helper
from pymc_tsm._linalg import (
    cholesky,
    cholesky_pullback,
    combine,
    identity,
    inverse,
    lower_inverse,
    product,
    transposed,
)
from pymc_tsm.filters.dynamics import lyapunov


@kernel_helper
def _pair(i: int, j: int) -> int:
    """Return the place of entry (i, j) among the distinct entries of a symmetric matrix."""
    return max(i, j) * (max(i, j) + 1) // 2 + min(i, j)


@kernel
def to_stable(free: Array) -> tuple[Array, float, Array, Array]:
    """Return ``P``, the log Jacobian, ``C``, and the inverse of the map on symmetric matrices."""
    k = len(free)
    unit = identity(k)
    lower = cholesky(combine(1.0, unit, 1.0, product(free, transposed(free))), unit)
    stable = product(free, lower_inverse(lower))
    operator = identity(k * (k + 1) // 2)
    for i in range(k):
        for j in range(i + 1):
            for a in range(k):
                for b in range(k):
                    operator[_pair(i, j), _pair(a, b)] -= stable[i, a] * stable[j, b]
    solver, log_jacobian = inverse(operator)
    for i in range(k):
        log_jacobian -= k * np.log(lower[i, i])
    return stable, log_jacobian, lower, solver


@kernel
def to_stable_pullback(
    free: Array, stable: Array, lower: Array, solver: Array, d_stable: Array, d_log_jacobian: float
) -> Array:
    """Return the gradient of the matrix that `to_stable` takes."""
    k, total = len(free), d_stable.copy()
    for i in range(k):
        for j in range(i + 1):
            for a in range(k):
                for b in range(k):
                    weight = d_log_jacobian * solver[_pair(a, b), _pair(i, j)]
                    total[i, a] -= weight * stable[j, b]
                    total[j, b] -= weight * stable[i, a]
    direct = product(total, transposed(lower_inverse(lower)))
    descent = product(transposed(stable), direct)
    for i in range(k):
        descent[i, i] += d_log_jacobian * k / lower[i, i]
    return combine(1.0, direct, -2.0, product(cholesky_pullback(lower, descent), free))


@kernel
def from_stable(stable: Array) -> Array:
    """Invert `to_stable`. The result holds NaN if the matrix is not stable."""
    unit = identity(len(stable))
    return product(stable, cholesky(lyapunov(stable, unit), unit))


@kernel
def is_stable(matrix: Array) -> float:
    """Return 1 if every eigenvalue is inside the unit circle, or else 0."""
    return 1.0 if np.isfinite(lyapunov(matrix, identity(len(matrix)))[0, 0]) else 0.0
