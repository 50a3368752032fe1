"""The affine recursion, which gives a Gaussian model's yields and its expected short rates.

The short rate is ``loading @ x``, in percent a year, and ``x' = drift + transition @ x + shock``.
Its average over ``n`` periods is ``(a(n) + b(n) @ x) / n``, where ``a`` and ``b`` start from zero::

    b(n + 1) = loading + transition' b(n)
    a(n + 1) = a(n) + b(n) @ drift - convexity * b(n)' shock_cov b(n)

Under the risk-neutral measure, with ``convexity`` at the period's years over 200, that is the yield
of a bond. Under the physical measure, with no convexity, it is the average expected short rate. A
part of a period interpolates ``a`` and ``b``, and so the log price.
"""

import numpy as np

from pymc_tsm._backend.kernels.jit import (
    Array,
    Size,
    kernel,
    kernel_helper,
    kernel_loop,
    stack_vector,
)
from pymc_tsm._backend.kernels.linalg import combine, symmetric
from pymc_tsm._backend.kernels.linalg_inplace import add_scaled
from pymc_tsm._backend.kernels.op import Kernel
from pymc_tsm.statespace.equation import DYNAMICS


@kernel_loop
def _forward(
    size: Size, loading: Array, drift: Array, transition: Array, curvature: Array, table: Array
) -> None:
    """Fill each row with ``b`` and then ``a``. `curvature` is convexity * shock_cov."""
    k, a, b, following = len(size), 0.0, stack_vector(size), stack_vector(size)
    for n in range(len(table)):
        table[n, k], rise = a, 0.0
        for j in range(k):
            table[n, j], total, bend = b[j], loading[j], 0.0
            for i in range(k):
                total += b[i] * transition[i, j]
                bend += b[i] * curvature[i, j]
            following[j] = total
            rise += b[j] * (drift[j] - bend)
        a += rise
        for j in range(k):
            b[j] = following[j]


@kernel_loop
def _backward(
    size: Size, square: Size, drift: Array, transition: Array, curvature: Array, table: Array,
    d_table: Array, gradients: tuple[Array, ...],
) -> None:  # fmt: skip
    """Write the gradients of the loading, the drift, the transition and the curvature."""
    k, d_a, d_b, earlier = len(size), 0.0, stack_vector(size), stack_vector(size)
    d_loading, d_drift = stack_vector(size), stack_vector(size)
    d_transition, d_curvature = stack_vector(square), stack_vector(square)
    for n in range(len(table) - 1, -1, -1):
        for i in range(k):
            own, total = table[n, i], d_table[n, i] + d_a * drift[i]
            for j in range(k):
                total += transition[i, j] * d_b[j] - 2.0 * d_a * curvature[i, j] * table[n, j]
                d_transition[k * i + j] += own * d_b[j]
                d_curvature[k * i + j] -= d_a * own * table[n, j]
            d_loading[i] += d_b[i]
            d_drift[i] += d_a * own
            earlier[i] = total
        d_a += d_table[n, k]
        for i in range(k):
            d_b[i] = earlier[i]
    for i in range(k):
        gradients[0][i], gradients[1][i] = d_loading[i], d_drift[i]
        for j in range(k):
            gradients[2][i, j], gradients[3][i, j] = d_transition[k * i + j], d_curvature[k * i + j]


@kernel_helper
def _table(
    size: Size, loading: Array, drift: Array, transition: Array, curvature: Array, periods: Array
) -> Array:
    """Return ``b`` and ``a``, up to just past the longest maturity."""
    longest = 0
    for row in range(len(periods)):
        longest = max(longest, int(periods[row]))
    table = np.empty((longest + 2, len(size) + 1))
    _forward(size, loading, drift, transition, curvature, table)
    return table


@kernel_helper
def _neighbours(maturity: float) -> tuple[tuple[int, float], tuple[int, float]]:
    """Return the whole maturities on either side, with the weights that interpolate log prices."""
    whole = int(maturity)
    share = maturity - whole
    return (whole, (1.0 - share) / maturity), (whole + 1, share / maturity)


@kernel
def _recursion(
    size: Size, loading: Array, drift: Array, transition: Array, shock_cov: Array, periods: Array,
    convexity: float,
) -> tuple[Array, Array]:  # fmt: skip
    k, curvature = len(size), combine(convexity, shock_cov, 0.0, shock_cov)
    table = _table(size, loading, drift, transition, curvature, periods)
    intercept, design = np.zeros(len(periods)), np.zeros((len(periods), k))
    for row in range(len(periods)):
        for n, weight in _neighbours(periods[row]):
            intercept[row] += weight * table[n, k]
            add_scaled(weight, table[n], k, design[row])
    return intercept, design


@kernel
def _recursion_pullback(
    size: Size, square: Size, loading: Array, drift: Array, transition: Array, shock_cov: Array,
    periods: Array, convexity: float, d_intercept: Array, d_design: Array,
) -> tuple[Array, Array, Array, Array]:  # fmt: skip
    k, curvature = len(size), combine(convexity, symmetric(shock_cov), 0.0, shock_cov)
    table = _table(size, loading, drift, transition, curvature, periods)
    d_table = np.zeros(table.shape)
    for row in range(len(periods)):
        for n, weight in _neighbours(periods[row]):
            d_table[n, k] += weight * d_intercept[row]
            add_scaled(weight, d_design[row], k, d_table[n])
    found = np.empty(k), np.empty(k), np.empty((k, k)), np.empty((k, k))
    _backward(size, square, drift, transition, curvature, table, d_table, found)
    return found[0], found[1], found[2], combine(convexity, found[3], 0.0, shock_cov)


#: Takes the rate's loading, a state equation's three arrays, positive maturities in periods, and
#: the convexity. It returns each maturity's intercept, and its loadings on the k states.
affine_recursion = Kernel.of(
    _recursion,
    f"loading(k) {DYNAMICS} periods(n) convexity() -> intercept(n) design(n,k)",
    _recursion_pullback,
    constants=2,
)
