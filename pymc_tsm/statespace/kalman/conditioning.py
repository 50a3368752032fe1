"""Conditioning a normal state on one series, and the gradient of that step.

The series is ``row @ state`` plus independent noise. Filters that take a date's series one at a
time (Koopman and Durbin, 2000) need no inverse, and a series may have no noise.
"""

from pymc_tsm._backend.kernels.jit import Array, Size, kernel_loop, stack_vector
from pymc_tsm._backend.kernels.linalg import NEGLIGIBLE
from pymc_tsm._backend.kernels.rows import add_row, row_dot, set_row


@kernel_loop
def set_image(size: Size, symmetric: Array, vector: Array, out: Array) -> None:
    """Write ``symmetric @ vector`` to `out`."""
    total = stack_vector(size)
    for a in range(len(size)):
        add_row(size, vector[a], symmetric[a], total)
    set_row(size, 1.0, total, out)


@kernel_loop
def add_square(size: Size, weight: float, vector: Array, matrix: Array) -> None:
    """Add a multiple of a vector's outer product with itself to a matrix."""
    held = stack_vector(size)
    set_row(size, 1.0, vector, held)
    for a in range(len(size)):
        add_row(size, weight * held[a], held, matrix[a])


@kernel_loop
def is_informative(size: Size, variance: float, noise: float, row: Array, prior: Array) -> bool:
    """Say whether a series has a variance, given the state's `prior` variances at that date.

    A series without noise that earlier series have already fixed has only rounding error left.
    """
    least = 0.0
    for a in range(len(size) if noise == 0.0 else 0):
        least += NEGLIGIBLE * row[a] * row[a] * prior[a]
    return noise >= 0.0 and variance > least


@kernel_loop
def condition(
    size: Size, cross: Array, innovation: float, precision: float, mean: Array, cov: Array
) -> None:
    """Update the moments by the series' covariances with the state. ``-precision`` undoes it."""
    add_row(size, innovation * precision, cross, mean)
    add_square(size, -precision, cross, cov)


@kernel_loop
def condition_pullback(
    size: Size, row: Array, cross: Array, innovation: float, precision: float, mean: Array,
    cov: Array, d_log_variance: float, d_square: float, d_mean: Array, d_cov: Array, d_row: Array,
) -> tuple[float, float]:  # fmt: skip
    """Undo `condition`, carry the moments' gradients back through it, and add to the row's.

    `d_log_variance` and `d_square` are the gradients of the innovation's log variance and of its
    standardised square. Return the gradients of the innovation and of its variance.
    """
    d_cross, pulled = stack_vector(size), stack_vector(size)
    condition(size, cross, innovation, -precision, mean, cov)
    set_image(size, d_cov, cross, pulled)
    score, along = innovation * precision, precision * row_dot(size, cross, d_mean)
    d_innovation = along + 2.0 * d_square * score
    d_variance = precision * (d_log_variance + precision * row_dot(size, cross, pulled))
    d_variance -= score * (along + d_square * score)
    set_row(size, score, d_mean, d_cross)
    add_row(size, -2.0 * precision, pulled, d_cross)
    add_row(size, d_variance, row, d_cross)
    set_image(size, cov, d_cross, pulled)
    add_row(size, d_variance, cross, pulled)
    add_row(size, -d_innovation, mean, pulled)
    add_row(size, 1.0, pulled, d_row)
    set_row(size, 0.5, row, pulled)
    for a in range(len(size)):
        add_row(size, d_cross[a], pulled, d_cov[a])
        add_row(size, pulled[a], d_cross, d_cov[a])
    add_row(size, -d_innovation, row, d_mean)
    return d_innovation, d_variance
