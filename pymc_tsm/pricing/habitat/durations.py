"""Integrals of a two-factor bond's durations, for any matrix of risk-neutral reversion.

The durations A(u) solve ``dA/du = e₁ - M A`` from zero. By the Cayley-Hamilton theorem
``A = a₁ e₁ + a₂ M e₁``, where the pair `a` depends only on the trace and determinant of M. It is
found by doubling a short span, so M may be singular, defective or have complex eigenvalues.

Everything is complex, for Squire and Trapp's (1998) derivative: an imaginary part of `STEP` in an
input comes out as `STEP` times the slope, to full precision.
"""

from typing import Any, NamedTuple

import numpy as np

from pymc_tsm._backend.kernels.jit import kernel_helper, kernel_loop

STEP = 1e-30

# No rate may add up to more than this over the first span, which gives about ten digits.
_SHORT, _FEWEST_DOUBLINGS, _MOST_DOUBLINGS = 0.125, 3, 40
_TERMS = 7
# Gauss-Legendre's three points on (0, 1), with their weights.
_RULE = ((0.5 - 0.15**0.5, 5 / 18), (0.5, 8 / 18), (0.5 + 0.15**0.5, 5 / 18))


class Span(NamedTuple):
    """The pair `a` at a span's end, and integrals over the span with the weight ``exp(-decay u)``.

    They are of `a`, of ``u a``, and of ``a₁²``, ``a₁ a₂`` and ``a₂²``.
    """

    end: Any
    total: Any
    timed: Any
    squares: Any


@kernel_loop
def _series(trace: complex, det: complex, years: float) -> tuple[complex, complex]:
    """Return ``(a₁, a₂)`` at a short maturity, by its Taylor series."""
    first, second = 1.0 + 0.0j, 0.0j
    for order in range(_TERMS, 1, -1):
        share = years / order
        first, second = 1.0 + share * det * second, -share * (first + trace * second)
    return years * first, years * second


@kernel_helper
def span(trace: complex, det: complex, decay: float, years: float) -> Span:
    """Return ``(a₁, a₂)`` at `years`, and its integrals from zero, given M's invariants."""
    rate, length, doublings = abs(trace.real) + abs(det.real) ** 0.5 + decay, years, 0
    while doublings < _FEWEST_DOUBLINGS or (rate * length > _SHORT and doublings < _MOST_DOUBLINGS):
        length, doublings = length / 2, doublings + 1
    m1 = m2 = n1 = n2 = p11 = p12 = p22 = 0.0j
    mass = lever = 0.0
    for place, share in _RULE:
        u = place * length
        w = share * length * np.exp(-decay * u)
        a1, a2 = _series(trace, det, u)
        mass, lever = mass + w, lever + w * u
        m1, m2, n1, n2 = m1 + w * a1, m2 + w * a2, n1 + w * u * a1, n2 + w * u * a2
        p11, p12, p22 = p11 + w * a1 * a1, p12 + w * a1 * a2, p22 + w * a2 * a2
    (a1, a2), w = _series(trace, det, length), np.exp(-decay * length)
    for _ in range(doublings):
        # Over the second half the pair is a + E times the first half's.
        e11, e21 = 1.0 + det * a2, -(a1 + trace * a2)
        e12, e22 = -det * e21, e11 + trace * e21
        moved1, moved2 = e11 * m1 + e12 * m2, e21 * m1 + e22 * m2
        later1, later2 = mass * a1 + moved1, mass * a2 + moved2
        q11, q12 = e11 * p11 + e12 * p12, e11 * p12 + e12 * p22
        q21, q22 = e21 * p11 + e22 * p12, e21 * p12 + e22 * p22
        p11 += w * (a1 * (later1 + moved1) + q11 * e11 + q12 * e12)
        p12 += w * (a1 * later2 + moved1 * a2 + q11 * e21 + q12 * e22)
        p22 += w * (a2 * (later2 + moved2) + q21 * e21 + q22 * e22)
        n1, n2 = (
            n1 + w * (length * later1 + lever * a1 + e11 * n1 + e12 * n2),
            n2 + w * (length * later2 + lever * a2 + e21 * n1 + e22 * n2),
        )
        m1, m2 = m1 + w * later1, m2 + w * later2
        a1, a2 = a1 + e11 * a1 + e12 * a2, a2 + e21 * a1 + e22 * a2
        mass, lever = mass + w * mass, lever + w * (length * mass + lever)
        length, w = 2 * length, w * w
    return Span((a1, a2), (m1, m2), (n1, n2), (p11, p12, p22))


@kernel_loop
def invariants(matrix: Any) -> tuple[Any, Any]:
    """Return the trace and determinant of a 2-by-2 matrix, given its four entries by row."""
    return matrix[0] + matrix[3], matrix[0] * matrix[3] - matrix[1] * matrix[2]


@kernel_loop
def moved(by_trace: complex, by_det: complex, trace: complex, det: complex) -> complex:
    """Return f(trace, det) by the chain rule, from its values with a complex `STEP` in each."""
    return complex(by_trace.real, (by_trace.imag * trace.imag + by_det.imag * det.imag) / STEP)
