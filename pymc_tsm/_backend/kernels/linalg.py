"""Linear algebra for kernels.

The matrices have a handful of rows, where a plain loop beats a call to BLAS. Nothing here raises:
failure is NaN, which a likelihood turns into a density of zero.
"""

import numpy as np

from pymc_tsm._backend.kernels.jit import Array, kernel, kernel_helper
from pymc_tsm._backend.kernels.linalg_inplace import cholesky_pullback_into

#: A pivot below this share of its variable's variance is rounding noise.
NEGLIGIBLE = 1e-13


@kernel_helper
def product(left: Array, right: Array) -> Array:
    """Return ``left @ right``."""
    out = np.empty((left.shape[0], right.shape[1]))
    for i in range(left.shape[0]):
        for j in range(right.shape[1]):
            total = 0.0
            for m in range(left.shape[1]):
                total += left[i, m] * right[m, j]
            out[i, j] = total
    return out


@kernel_helper
def transposed(matrix: Array) -> Array:
    """Return the transpose in row order, so that no helper is compiled for a second layout."""
    out = np.empty((matrix.shape[1], matrix.shape[0]))
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            out[j, i] = matrix[i, j]
    return out


@kernel_helper
def combine(weight: float, matrix: Array, other_weight: float, other: Array) -> Array:
    """Return a weighted sum of two matrices."""
    out = np.empty(matrix.shape)
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            out[i, j] = weight * matrix[i, j] + other_weight * other[i, j]
    return out


@kernel_helper
def symmetric(matrix: Array) -> Array:
    """Return the symmetric part of a matrix."""
    out = np.empty(matrix.shape)
    for i in range(len(matrix)):
        for j in range(len(matrix)):
            out[i, j] = 0.5 * matrix[i, j] + 0.5 * matrix[j, i]
    return out


@kernel_helper
def sandwich(outer: Array, inner: Array) -> Array:
    """Return ``outer @ inner @ outer.T``."""
    return product(product(outer, inner), transposed(outer))


@kernel_helper
def identity(rows: int) -> Array:
    """Return an identity matrix."""
    out = np.zeros((rows, rows))
    for i in range(rows):
        out[i, i] = 1.0
    return out


@kernel
def cholesky(matrix: Array, scale: Array) -> Array:
    """Return the lower factor of a positive semi-definite matrix; it ends in NaN for any other.

    A pivot that is negligible beside the diagonal of `scale` gives a column of zeros.
    """
    k = len(matrix)
    lower = np.zeros((k, k))
    for j in range(k):
        for i in range(j, k):
            rest = matrix[i, j]
            for m in range(j):
                rest -= lower[i, m] * lower[j, m]
            if i == j and rest > NEGLIGIBLE * scale[j, j]:
                lower[j, j] = np.sqrt(rest)
            elif lower[j, j] > 0.0:
                lower[i, j] = rest / lower[j, j]
            elif not rest * rest <= 10.0 * NEGLIGIBLE * scale[i, i] * scale[j, j]:
                lower[k - 1, k - 1] = np.nan
                return lower
    return lower


@kernel_helper
def lower_inverse(lower: Array) -> Array:
    """Invert a factor from `cholesky`, leaving its zero columns out."""
    k = len(lower)
    out = identity(k)
    for i in range(k):
        pivot = 0.0 if lower[i, i] == 0.0 else 1.0 / lower[i, i]
        for j in range(i + 1):
            for m in range(j, i):
                out[i, j] -= lower[i, m] * out[m, j]
            out[i, j] *= pivot
    return out


@kernel_helper
def cholesky_pullback(lower: Array, d_lower: Array) -> Array:
    """Carry a gradient from a Cholesky factor to its matrix (Murray, 2016)."""
    d_matrix = np.empty(lower.shape)
    cholesky_pullback_into(len(lower), lower, d_lower.copy(), d_matrix)
    return d_matrix


@kernel_helper
def inverse(matrix: Array) -> tuple[Array, float]:
    """Return the inverse and the log absolute determinant, by pivoted elimination."""
    k = len(matrix)
    work, out, log_det = transposed(matrix), identity(k), 0.0
    for j in range(k):
        best = j
        for i in range(j + 1, k):
            if abs(work[i, j]) > abs(work[best, j]):
                best = i
        log_det += np.log(abs(work[best, j]))
        scale = 1.0 / work[best, j]
        for m in range(k):
            work[best, m], work[j, m] = work[j, m], work[best, m] * scale
            out[best, m], out[j, m] = out[j, m], out[best, m] * scale
        for i in range(k):
            if i != j:
                factor = work[i, j]
                for m in range(k):
                    work[i, m] -= factor * work[j, m]
                    out[i, m] -= factor * out[j, m]
    return transposed(out), log_det
