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

from pymc_tsm._backend.kernels.jit import Array, Size, kernel, kernel_helper
from pymc_tsm._backend.kernels.linalg_inplace import add_outer, add_scaled, dot
from pymc_tsm._backend.kernels.op import Kernel
from pymc_tsm.statespace.equation import DYNAMICS


@kernel_helper
def _slopes(size: Size, loading: Array, transition: Array, periods: Array) -> Array:
    """Return ``b``, up to just past the longest maturity."""
    k, longest = len(size), 0
    for row in range(len(periods)):
        longest = max(longest, int(periods[row]))
    b = np.zeros((longest + 2, k))
    for n in range(longest + 1):
        for j in range(k):
            b[n + 1, j] = loading[j] + dot(b[n], transition[:, j], k)
    return b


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
    k, b = len(size), _slopes(size, loading, transition, periods)
    a = np.zeros(len(b))
    for n in range(len(b) - 1):
        rise = 0.0
        for i in range(k):
            rise += b[n, i] * (drift[i] - convexity * dot(shock_cov[i], b[n], k))
        a[n + 1] = a[n] + rise
    intercept, design = np.zeros(len(periods)), np.zeros((len(periods), k))
    for row in range(len(periods)):
        for n, weight in _neighbours(periods[row]):
            intercept[row] += weight * a[n]
            add_scaled(weight, b[n], k, design[row])
    return intercept, design


@kernel
def _recursion_pullback(
    size: Size, loading: Array, drift: Array, transition: Array, shock_cov: Array, periods: Array,
    convexity: float, d_intercept: Array, d_design: Array,
) -> tuple[Array, Array, Array, Array]:  # fmt: skip
    k, b = len(size), _slopes(size, loading, transition, periods)
    d_a, d_b = np.zeros(len(b)), np.zeros(b.shape)
    for row in range(len(periods)):
        for n, weight in _neighbours(periods[row]):
            d_a[n] += weight * d_intercept[row]
            add_scaled(weight, d_design[row], k, d_b[n])
    d_loading, d_drift = np.zeros(k), np.zeros(k)
    d_transition, d_shock_cov = np.zeros((k, k)), np.zeros((k, k))
    for n in range(len(b) - 2, -1, -1):
        d_rise = d_a[n + 1]
        d_a[n] += d_rise
        add_scaled(1.0, d_b[n + 1], k, d_loading)
        add_scaled(d_rise, b[n], k, d_drift)
        add_outer(k, 1.0, b[n], d_b[n + 1], d_transition)
        add_outer(k, -convexity * d_rise, b[n], b[n], d_shock_cov)
        for i in range(k):
            spread = dot(shock_cov[i], b[n], k) + dot(shock_cov[:, i], b[n], k)
            d_b[n, i] += d_rise * (drift[i] - convexity * spread) + dot(
                transition[i], d_b[n + 1], k
            )
    return d_loading, d_drift, d_transition, d_shock_cov


#: Takes the rate's loading, a state equation's three arrays, positive maturities in periods, and
#: the convexity. It returns each maturity's intercept, and its loadings on the k states.
affine_recursion = Kernel.of(
    _recursion,
    f"loading(k) {DYNAMICS} periods(n) convexity() -> intercept(n) design(n,k)",
    _recursion_pullback,
    constants=2,
)
