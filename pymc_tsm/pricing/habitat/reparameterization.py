"""The physical reversion speeds that keep the eigenvalues of the risk-neutral reversion M fixed.

Yields fix those eigenvalues within a few percent, and the habitat equilibrium amplifies any change
in the parameters. So the posterior is thin and curved, up to a thousand times as long as it is
wide. With the eigenvalues held, the equilibrium's equations are polynomials in M's first column.
R is the risk aversion times the shocks' covariance.
"""

from typing import Any

import numpy as np

from pymc_tsm._backend.kernels.jit import Array, kernel, kernel_helper, kernel_loop
from pymc_tsm.pricing.habitat.durations import STEP, span
from pymc_tsm.pricing.habitat.equilibrium import exposure_of

_STAGES, _NEWTON_STEPS = 3, 3
# Typical uncertainties of the fast eigenvalue, as a share, and of the slow one, a year.
_FAST_SD, _SLOW_SD = 0.05, 0.005
# Finite differences step by this share of those uncertainties.
_NUDGE = 0.01
# Speeds are kept above about the first, a year, and their logs' widths above the second.
_SLOWEST, _NARROWEST = 0.02, 5e-4


def reference_of(matrix: Array, risk: Array, decay: float, longest: float) -> Array:
    """Return the (4, 7) summary of a reference equilibrium that `matching_speeds` takes.

    Three rows hold a trace, a determinant and their moments: M's, and those with each eigenvalue
    nudged. The last holds M's first column, and R by row.
    """
    trace, det = matrix.trace(), np.linalg.det(matrix)
    size = max(trace, 0.1)
    nudges = _NUDGE * np.array([[0, 0], [_FAST_SD * size, _FAST_SD * det], [0, _SLOW_SD * size]])
    rows = [[t, d, *_moments(t, d, decay, longest)] for t, d in np.add([trace, det], nudges)]
    return np.array([*rows, [*matrix[:, 0], *risk.ravel(), 0.0]])


@kernel
def _moments(trace: float, det: float, decay: float, longest: float) -> list[float]:
    found = span(trace + 0j, det + 0j, decay, longest)
    return [moment.real for moment in found.timed + found.squares]


@kernel_loop
def _equations(row: Array, risk: Any, top: complex, low: complex) -> Any:
    """Return the residuals of the two entries of M off its diagonal, and then the two speeds."""
    w11, w12, w21, w22 = exposure_of((top, 0j, low), (row[2], row[3], row[4], row[5], row[6]))
    last, above = row[0] - top, w11 * risk[1] + w12 * risk[3]
    return (
        top * last - row[1] - low * above,
        low - w21 * risk[0] - w22 * risk[2],
        top - w11 * risk[0] - w12 * risk[2],
        last - w21 * risk[1] - w22 * risk[3],
    )


@kernel_helper
def _newton(row: Array, risk: Any, top: complex, low: complex) -> Any:
    """Return M's first column after some Newton steps, and the logs of the speeds there.

    The steps are damped and their number is fixed, so that where no speeds keep the eigenvalues the
    result is still a smooth function.
    """
    for _ in range(_NEWTON_STEPS):
        f, g, _r, _b = _equations(row, risk, top, low)
        by_top, by_low = (
            _equations(row, risk, top + 1e-4, low),
            _equations(row, risk, top, low + 1e-4),
        )
        a, c = 1e4 * (by_top[0] - f), 1e4 * (by_top[1] - g)
        b, d = 1e4 * (by_low[0] - f), 1e4 * (by_low[1] - g)
        det, one, two = a * d - b * c, d * f - b * g, a * g - c * f
        share = det / (det * det + 4 * (one * one + two * two) + 1e-12)
        top, low = top - share * one, low - share * two
    _r, _b, first, second = _equations(row, risk, top, low)
    return top, low, _log_size(first), _log_size(second)


@kernel_loop
def _log_size(speed: complex) -> complex:
    square = speed * speed
    power = square * square + _SLOWEST**4
    return complex(np.log(power.real), power.imag / power.real) * 0.25


@kernel_helper
def _walk(risk: Array, reference: Array, stepped: int) -> Any:
    """Move R in stages from its reference value, with a complex step in the entry `stepped`.

    Return the two matching speeds, and the three entries of their logs' Cholesky factor.
    """
    top, low, now = reference[3, 0] + 0j, reference[3, 1] + 0j, np.empty(4, np.complex128)
    for stage in range(1, _STAGES + 1):
        for i in range(4):
            end = complex(risk[i // 2, i % 2], STEP * (i == stepped))
            now[i] = reference[3, 2 + i] + (end - reference[3, 2 + i]) * (stage / _STAGES)
        top, low, first, second = _newton(reference[0], now, top, low)
    # Each row takes the same further steps, so that their differences are slopes.
    _t, _l, first, second = _newton(reference[0], now, top, low)
    fast, slow = _newton(reference[1], now, top, low), _newton(reference[2], now, top, low)
    a, b = (fast[2] - first) / _NUDGE, (slow[2] - first) / _NUDGE
    c, d = (fast[3] - second) / _NUDGE, (slow[3] - second) / _NUDGE
    width = np.sqrt(a * a + b * b + _NARROWEST**2)
    slant = (a * c + b * d) / width
    rest = np.sqrt(c * c + d * d + _NARROWEST**2 - slant * slant)
    return np.exp(first), np.exp(second), width, slant, rest


@kernel
def matching_speeds(risk: Array, reference: Array) -> tuple[Array, Array]:
    """Return the speeds that keep the eigenvalues at R, and a Cholesky factor for their logs."""
    first, second, width, slant, rest = _walk(risk, reference, -1)
    return np.array([first.real, second.real]), np.array(
        [[width.real, 0.0], [slant.real, rest.real]]
    )


@kernel
def matching_speeds_pullback(
    risk: Array, reference: Array, d_speeds: Array, d_root: Array
) -> Array:
    """Carry a gradient back to R."""
    d_risk, pull = (
        np.zeros((2, 2)),
        (d_speeds[0], d_speeds[1], d_root[0, 0], d_root[1, 0], d_root[1, 1]),
    )
    for i in range(4):
        for j, entry in enumerate(_walk(risk, reference, i)):
            d_risk[i // 2, i % 2] += pull[j] * entry.imag / STEP
    return d_risk
