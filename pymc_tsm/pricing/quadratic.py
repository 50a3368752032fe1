"""Yields in the discrete-time quadratic model (Realdon, 2006; Andreasen and Meldrum, 2013).

With ``z = (x, 1)``, the short rate is ``z' R z`` and a bond's log price is ``-z' H z``. To add a
period, integrate out each shock ``j`` in turn, and then step the state's mean on by ``z -> F z``::

    m = 1 + 2 var[j] H[j, j]
    H <- H - 2 var[j] H[:, j] H[j, :] / m,  with ln(m) / 2 added to its last entry
    H <- R + F' H F

The shocks are independent, so no matrix is inverted. Each yield's matrix is stored as a flat row.
"""

from typing import NamedTuple

import numpy as np

from pymc_tsm._backend.kernels.jit import Array, Size, kernel, kernel_helper, kernel_loop
from pymc_tsm._backend.kernels.op import Kernel
from pymc_tsm.statespace.nonlinear.measurement import register


class QuadraticForms(NamedTuple):
    """The measurement type whose series are quadratic forms in ``(x, 1)``, one to a row."""


@kernel_loop
def _measure(size: Size, rows: Array, states: Array, count: int, out: Array) -> None:
    k = len(size)
    for i in range(len(rows)):
        for point in range(count):
            total = rows[i, k * (k + 2)]
            for a in range(k):
                inner = rows[i, a * (k + 1) + k] + rows[i, k * (k + 1) + a]
                for b in range(k):
                    inner += rows[i, a * (k + 1) + b] * states[b, point]
                total += inner * states[a, point]
            out[i, point] = total


@kernel_loop
def _measure_pullback(
    size: Size, rows: Array, states: Array, d_out: Array, d_rows: Array, d_states: Array
) -> None:
    k = len(size)
    for i in range(len(rows)):
        for a in range(k + 1):
            for b in range(k + 1):
                place, total = a * (k + 1) + b, 0.0
                both = rows[i, place] + rows[i, b * (k + 1) + a]
                for point in range(2 * k + 1):
                    part = d_out[i, point] * (states[b, point] if b < k else 1.0)
                    total += part * (states[a, point] if a < k else 1.0)
                    if a < k:
                        d_states[a, point] += part * both
                d_rows[i, place] += total


register(QuadraticForms, _measure, _measure_pullback)


@kernel_helper
def bordered(matrix: Array, column: Array, corner: float) -> Array:
    """Return a matrix with a column added, and a row that is zero up to its last entry."""
    k = len(column)
    out = np.zeros((k + 1, k + 1))
    for i in range(k):
        for j in range(k):
            out[i, j] = matrix[i, j]
        out[i, k] = column[i]
    out[k, k] = corner
    return out


@kernel_loop
def _share(periods: float, done: int) -> float:
    """Return the weight of the `done`-period price in a yield, when log prices are interpolated."""
    return max(1.0 - abs(periods - done), 0.0) / periods


@kernel_helper
def _history(size: Size, rate: Array, step: Array, shock_sd: Array, periods: Array) -> Array:
    """Return ``H`` at each maturity, as it stands before each shock and after the last."""
    k, longest = len(size), 0.0
    for each in periods:
        longest = max(longest, each)
    table, half = np.zeros((int(longest) + 2, k + 1, k + 1, k + 1)), np.empty((k + 1, k + 1))
    for done in range(len(table) - 1):
        growth = 1.0
        for j in range(k):
            twice = 2.0 * shock_sd[j] ** 2
            m = 1.0 + twice * table[done, j, j, j]
            growth *= m if m > 0.0 else np.nan
            for a in range(k + 1):
                lost = twice / m * table[done, j, a, j]
                for b in range(k + 1):
                    table[done, j + 1, a, b] = table[done, j, a, b] - lost * table[done, j, b, j]
        table[done, k, k, k] += 0.5 * np.log(growth)
        for a in range(k + 1):
            for b in range(k + 1):
                total = 0.0
                for c in range(k + 1):
                    total += table[done, k, a, c] * step[c, b]
                half[a, b] = total
        for a in range(k + 1):
            for b in range(k + 1):
                total = rate[a, b]
                for c in range(k + 1):
                    total += step[c, a] * half[c, b]
                table[done + 1, 0, a, b] = total
    return table


@kernel
def yield_forms(
    size: Size,
    floor: float,
    interaction: Array,
    transition: Array,
    drift: Array,
    shock_sd: Array,
    periods: Array,
    scale: float,
) -> Array:
    """Return each yield's quadratic form, in `floor`'s unit: `scale` times a decimal a period.

    `transition` and `drift` are risk-neutral.
    """
    k = len(size)
    rate = bordered(interaction, np.zeros(k), 0.0)
    table = _history(size, rate, bordered(transition, drift, 1.0), shock_sd, periods)
    forms = np.zeros((len(periods), (k + 1) ** 2))
    for i in range(len(periods)):
        for done in range(int(periods[i]), int(periods[i]) + 2):
            for a in range(k + 1):
                for b in range(k + 1):
                    weight = scale * _share(periods[i], done)
                    forms[i, a * (k + 1) + b] += weight * table[done, 0, a, b]
        forms[i, -1] += floor
    return forms


@kernel
def yield_forms_pullback(
    size: Size,
    interaction: Array,
    transition: Array,
    drift: Array,
    shock_sd: Array,
    periods: Array,
    scale: float,
    d_forms: Array,
) -> tuple[float, Array, Array, Array, Array]:
    """Return the gradients of the first five inputs of `yield_forms`."""
    k, step = len(size), bordered(transition, drift, 1.0)
    table = _history(size, bordered(interaction, np.zeros(k), 0.0), step, shock_sd, periods)
    d_form, half, pull = np.zeros(step.shape), np.empty(step.shape), np.empty(k + 1)
    d_interaction, d_transition = np.zeros((k, k)), np.zeros((k, k))
    d_floor, d_drift, d_shock_sd = 0.0, np.zeros(k), np.zeros(k)
    for i in range(len(periods)):
        d_floor += d_forms[i, -1]
    for done in range(len(table) - 2, -1, -1):
        for i in range(len(periods)):
            if abs(periods[i] - done - 1) < 1.0:
                weight = 0.5 * scale * _share(periods[i], done + 1)
                for a in range(k + 1):
                    for b in range(k + 1):
                        both = d_forms[i, a * (k + 1) + b] + d_forms[i, b * (k + 1) + a]
                        d_form[a, b] += weight * both
        for a in range(k + 1):
            for b in range(k + 1):
                if a < k and b < k:
                    d_interaction[a, b] += d_form[a, b]
                total = 0.0
                for c in range(k + 1):
                    total += step[a, c] * d_form[c, b]
                half[a, b] = total
        for a in range(k + 1):
            for b in range(k + 1):
                moved = total = 0.0
                for c in range(k + 1):
                    moved += 2.0 * table[done, k, a, c] * half[c, b]
                    total += half[a, c] * step[b, c]
                d_form[a, b] = total
                if a < k and b < k:
                    d_transition[a, b] += moved
                elif a < k:
                    d_drift[a] += moved
        for j in range(k - 1, -1, -1):
            twice, form = 2.0 * shock_sd[j] ** 2, 0.0
            m = 1.0 + twice * table[done, j, j, j]
            for a in range(k + 1):
                total = 0.0
                for b in range(k + 1):
                    total += d_form[a, b] * table[done, j, b, j]
                pull[a] = total
                form += total * table[done, j, a, j]
            d_m = (0.5 * d_form[k, k] + twice * form / m) / m
            d_shock_sd[j] += 4.0 * shock_sd[j] * (d_m * table[done, j, j, j] - form / m)
            for a in range(k + 1):
                d_form[a, j] -= twice / m * pull[a]
                d_form[j, a] -= twice / m * pull[a]
            d_form[j, j] += twice * d_m
    return d_floor, d_interaction, d_transition, d_drift, d_shock_sd


#: `yield_forms` on arrays or on tensors.
quadratic_forms = Kernel.of(
    yield_forms,
    "floor() interaction(k,k) transition(k,k) drift(k) shock_sd(k) periods(n) scale() "
    "-> forms(n,k*k+2*k+1)",
    yield_forms_pullback,
    constants=2,
)
