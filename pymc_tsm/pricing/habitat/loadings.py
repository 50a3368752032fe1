"""Yields in the preferred-habitat model, given its risk-neutral reversion M.

Rates are decimals, and times are years. The work is in the basis of `durations`, ``(e₁, M e₁)``.
"""

from typing import Any

import numpy as np

from pymc_tsm._backend.kernels.jit import Array, kernel, kernel_helper
from pymc_tsm.pricing.habitat.durations import STEP, invariants, moved, span

_NODES, _WEIGHTS = (each / 2 for each in np.polynomial.legendre.leggauss(32))
_NODES = _NODES + 0.5
# Demand is below rounding error once it has fallen by this many powers of e.
_DIED_AWAY = 45.0
# The inputs as one vector: M and the shocks' covariance by row, and the risk aversion.
_COV, _AVERSION, _INPUTS = 4, 8, 9


@kernel_helper
def _table(trace: complex, det: complex, years: Array, decay: float, longest: float) -> Any:
    """Return a row for each maturity: the integrals of `a` and of its squares, and then `a`.

    Two more rows hold the same, times ``a₁`` or ``a₂``, summed over the demand at all maturities.
    """
    n = len(years)
    table = np.zeros((n + 2, 7), np.complex128)
    far = longest if decay * longest < _DIED_AWAY else _DIED_AWAY / decay
    for i in range(n + len(_NODES)):
        u = years[i] if i < n else far * _NODES[i - n]
        found = span(trace, det, 0.0, u)
        row = found.total + found.squares + found.end
        weight = 0.0 if i < n else far * _WEIGHTS[i - n] * np.exp(-decay * u)
        for j in range(7):
            if i < n:
                table[i, j] = row[j]
            else:
                table[n, j] += weight * found.end[0] * row[j]
                table[n + 1, j] += weight * found.end[1] * row[j]
    return table


@kernel_helper
def _priced(inputs: Any, table: Any, years: Array) -> Any:
    """Return a row for each yield: its constant, and its loadings on the drift and the state."""
    n, top, low, aversion = len(years), inputs[0], inputs[2], inputs[_AVERSION]
    s11, cross = inputs[_COV], (inputs[_COV + 1] + inputs[_COV + 2]) / 2
    s12 = top * s11 + low * cross
    s22 = top * s12 + low * (top * cross + low * inputs[_COV + 3])
    out = np.empty((n + 2, 5), np.complex128)
    for i in range(n + 2):
        out[i, 0] = (s11 * table[i, 2] + s22 * table[i, 4]) / 2 + s12 * table[i, 3]
    # The risk-neutral drift at zero solves two linear equations.
    g11, g12, g22 = aversion * s11, aversion * s12, aversion * s22
    one, two = table[n], table[n + 1]
    b1, b2 = g11 * out[n, 0] + g12 * out[n + 1, 0], g12 * out[n, 0] + g22 * out[n + 1, 0]
    h11, h12 = 1.0 + g11 * one[0] + g12 * two[0], g11 * one[1] + g12 * two[1]
    h21, h22 = g12 * one[0] + g22 * two[0], 1.0 + g12 * one[1] + g22 * two[1]
    det = h11 * h22 - h12 * h21
    # Numba raises on a complex division by zero.
    scale = det.conjugate() * (1.0 / (det.real**2 + det.imag**2))
    for i in range(n):
        share = 1.0 / years[i]
        by1 = share * scale * (table[i, 0] * h22 - table[i, 1] * h21)
        by2 = share * scale * (table[i, 1] * h11 - table[i, 0] * h12)
        out[i, 0] = by1 * b1 + by2 * b2 - share * out[i, 0]
        out[i, 1], out[i, 2] = by1 + top * by2, low * by2
        out[i, 3], out[i, 4] = share * (table[i, 5] + top * table[i, 6]), share * low * table[i, 6]
    return out


@kernel_helper
def _packed(matrix: Array, cov: Array, aversion: float) -> Any:
    inputs = np.empty(_INPUTS, np.complex128)
    for i in range(2):
        for j in range(2):
            inputs[2 * i + j], inputs[_COV + 2 * i + j] = matrix[i, j], cov[i, j]
    inputs[_AVERSION] = aversion
    return inputs


@kernel
def loadings(
    matrix: Array,
    cov: Array,
    aversion: float,
    years: Array,
    decay: float,
    longest: float,
) -> tuple[Array, Array, Array]:
    """Return the yields' constants, and their (maturities, 2) loadings on a drift and on the state.

    The drift is the physical one at a state of zero.
    """
    inputs = _packed(matrix, cov, aversion)
    trace, det = invariants(inputs)
    rows = _priced(inputs, _table(trace, det, years, decay, longest), years)
    n = len(years)
    constant, by_drift, design = np.empty(n), np.empty((n, 2)), np.empty((n, 2))
    for i in range(n):
        constant[i] = rows[i, 0].real
        for j in range(2):
            by_drift[i, j], design[i, j] = rows[i, 1 + j].real, rows[i, 3 + j].real
    return constant, by_drift, design


@kernel
def loadings_pullback(
    matrix: Array, cov: Array, aversion: float, years: Array, decay: float,
    longest: float, d_constant: Array, d_by_drift: Array, d_design: Array,
) -> tuple[Array, Array, float]:  # fmt: skip
    """Carry a gradient back through `loadings`, with a complex step in each input."""
    inputs, slopes = _packed(matrix, cov, aversion), np.zeros(_INPUTS)
    trace, det = invariants(inputs)
    by_trace = _table(trace + 1j * STEP, det, years, decay, longest)
    by_det = _table(trace, det + 1j * STEP, years, decay, longest)
    table = np.empty_like(by_det)
    for place in range(_INPUTS):
        inputs[place] += 1j * STEP
        trace, det = invariants(inputs)
        for i in range(len(table)):
            for j in range(7):
                table[i, j] = moved(by_trace[i, j], by_det[i, j], trace, det)
        rows = _priced(inputs, table, years)
        for i in range(len(years)):
            change = d_constant[i] * rows[i, 0]
            for j in range(2):
                change += d_by_drift[i, j] * rows[i, 1 + j] + d_design[i, j] * rows[i, 3 + j]
            slopes[place] += change.imag / STEP
        inputs[place] = inputs[place].real
    d_matrix, d_cov = slopes[:_COV].copy(), slopes[_COV:_AVERSION].copy()
    return d_matrix.reshape((2, 2)), d_cov.reshape((2, 2)), slopes[_AVERSION]
