"""Linear algebra for hot loops: in place, on the leading `k` rows and columns of a matrix.

Callers pass a `k` that is known at compile time, so that these loops unroll. Unlike those in
`linalg`, the factorisations need positive-definite matrices, and give NaN for others.
"""

import numpy as np

from pymc_tsm._backend.kernels.jit import Array, kernel_loop


@kernel_loop
def cholesky_into(k: int, matrix: Array, lower: Array) -> None:
    """Write a Cholesky factor to the lower triangle of `lower`."""
    for j in range(k):
        for i in range(j, k):
            rest = matrix[i, j]
            for m in range(j):
                rest -= lower[i, m] * lower[j, m]
            lower[i, j] = np.sqrt(rest) if i == j else rest / lower[j, j]


@kernel_loop
def cholesky_pullback_into(k: int, lower: Array, d_lower: Array, d_matrix: Array) -> None:
    """Write the symmetric gradient of the matrix. `d_lower` is used up."""
    for j in range(k - 1, -1, -1):
        for i in range(k - 1, j - 1, -1):
            # A singular matrix's factor has a column of zeros, which passes no gradient on.
            d_rest = d_lower[i, j] / lower[j, j] if lower[j, j] != 0.0 else 0.0
            if i == j:
                d_rest *= 0.5
            else:
                d_lower[j, j] -= d_rest * lower[i, j]
            d_matrix[i, j] = d_matrix[j, i] = d_rest if i == j else 0.5 * d_rest
            for m in range(j):
                d_lower[i, m] -= d_rest * lower[j, m]
                d_lower[j, m] -= d_rest * lower[i, m]


@kernel_loop
def invert(k: int, matrix: Array) -> float:
    """Replace a symmetric matrix, of which the lower half is read, by its inverse.

    Return the determinant that it had. This is the sweep operator.
    """
    determinant = 1.0
    for a in range(k):
        for b in range(a):
            matrix[b, a] = matrix[a, b]
    for j in range(k):
        determinant *= matrix[j, j]
        pivot = 1.0 / matrix[j, j]
        matrix[j, j] = 1.0
        for b in range(k):
            matrix[j, b] *= pivot
        for a in range(k):
            if a != j:
                factor, matrix[a, j] = matrix[a, j], 0.0
                for b in range(k):
                    matrix[a, b] -= factor * matrix[j, b]
    return determinant


@kernel_loop
def clear(k: int, matrix: Array) -> None:
    """Set a matrix to zero."""
    for a in range(k):
        for b in range(k):
            matrix[a, b] = 0.0


@kernel_loop
def add_product(k: int, weight: float, left: Array, right: Array, out: Array) -> None:
    """Add a multiple of ``left @ right`` to a matrix."""
    for a in range(k):
        for b in range(k):
            total = 0.0
            for c in range(k):
                total += left[a, c] * right[c, b]
            out[a, b] += weight * total


@kernel_loop
def add_image(k: int, weight: float, matrix: Array, vector: Array, out: Array) -> None:
    """Add a multiple of ``matrix @ vector`` to another vector."""
    for a in range(k):
        total = 0.0
        for b in range(k):
            total += matrix[a, b] * vector[b]
        out[a] += weight * total


@kernel_loop
def add_outer(k: int, weight: float, left: Array, right: Array, out: Array) -> None:
    """Add a multiple of two vectors' outer product to a matrix."""
    for a in range(k):
        for b in range(k):
            out[a, b] += weight * left[a] * right[b]


@kernel_loop
def add_scaled(weight: float, vector: Array, count: int, total: Array) -> None:
    """Add a multiple of a vector's first `count` entries to `total`."""
    for t in range(count):
        total[t] += weight * vector[t]


@kernel_loop
def dot(left: Array, right: Array, count: int) -> float:
    """Return the product of two vectors' first `count` entries."""
    total = 0.0
    for t in range(count):
        total += left[t] * right[t]
    return total
