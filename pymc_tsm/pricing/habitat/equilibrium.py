"""The risk-neutral reversion at which arbitrageurs absorb habitat investors' demand.

It is the matrix ``M = K + W(M) R`` of Vayanos and Vila (2021), where R is the risk aversion times
the shocks' covariance, and the exposure W is the integral of ``exp(-decay u) (A - u e₂) A'``.

There may be several roots. The equilibrium is the first that is met as the risk aversion rises from
zero, on a path that may fold back. Every call follows that path by arclength from its start, so the
result depends on nothing but the arguments. A point holds M by row, and a continuation parameter.
"""

from typing import Any, NamedTuple

import numpy as np

from pymc_tsm._backend.kernels.jit import Array, kernel, kernel_helper, kernel_loop, stack_vector
from pymc_tsm._backend.kernels.linalg import inverse
from pymc_tsm._backend.kernels.solver_counters import count
from pymc_tsm.pricing.habitat.durations import STEP, invariants, moved, span

_FOUR, _FIVE = (0,) * 4, (0,) * 5
# Prices feel a change in M of about 1 / longest. A unit of arclength is this many such changes.
_UNIT = 6.0
_FIRST_STEP, _SHORTEST_STEP, _MOST_STEPS, _MOST_CORRECTIONS = 1.0, 1e-7, 400, 8
# Step lengths aim at this turn of the tangent, in radians, and this ratio of two corrections.
# A step with over twice either is taken again at half the length.
_TURN, _CONTRACTION = 0.2, 0.15
_ON_THE_WAY, _AT_THE_END = 1e-2, 1e-7


class _Problem(NamedTuple):
    """The equation. At the continuation parameter s, R is ``risk * expm1(s) / reach``."""

    speeds: Array
    risk: Array
    decay: float
    longest: float
    reach: float


@kernel_loop
def exposure_of(matrix: Any, moments: Any) -> Any:
    """Return W's entries by row, given M's entries and the `timed` and `squares` of a `Span`."""
    (n1, n2, p11, p12, p22), top, low = moments, matrix[0], matrix[2]
    cross = low * (p12 + top * p22)
    own = p11 + top * (2.0 * p12 + top * p22)
    return own, cross, cross - n1 - top * n2, low * (low * p22 - n2)


@kernel_loop
def _linearise(problem: _Problem, point: Array, system: Array) -> Any:
    """Fill the first four rows of `system` with the residual's five slopes, and then its value.

    The residual is ``M - K - W R``. Return W.
    """
    trace, det = invariants(point)
    one = span(complex(trace, STEP), complex(det, 0.0), problem.decay, problem.longest)
    two = span(complex(trace, 0.0), complex(det, STEP), problem.decay, problem.longest)
    share, risk = np.expm1(point[4]) / problem.reach, problem.risk
    for entry in range(4):
        matrix = (
            complex(point[0], STEP * (entry == 0)),
            complex(point[1], STEP * (entry == 1)),
            complex(point[2], STEP * (entry == 2)),
            complex(point[3], STEP * (entry == 3)),
        )
        t, d = invariants(matrix)
        moments = (
            moved(one.timed[0], two.timed[0], t, d),
            moved(one.timed[1], two.timed[1], t, d),
            moved(one.squares[0], two.squares[0], t, d),
            moved(one.squares[1], two.squares[1], t, d),
            moved(one.squares[2], two.squares[2], t, d),
        )
        exposure = exposure_of(matrix, moments)
        for i in range(2):
            for j in range(2):
                row = 2 * i + j
                premium = exposure[2 * i] * risk[0, j] + exposure[2 * i + 1] * risk[1, j]
                system[row, entry] = (row == entry) - share * premium.imag / STEP
                system[row, 4] = -(share + 1 / problem.reach) * premium.real
                system[row, 5] = point[row] - (i == j) * problem.speeds[i] - share * premium.real
    return exposure


@kernel_loop
def _eliminate(system: Array) -> float:
    """Solve a 5-by-5 system for its last two columns, in place. Return its determinant's sign."""
    sign = 1.0
    for j in range(5):
        best = j
        for i in range(j + 1, 5):
            if abs(system[i, j]) > abs(system[best, j]):
                best = i
        scale = 1.0 / system[best, j]
        sign = sign if (scale > 0) == (best == j) else -sign
        for m in range(j, 7):
            system[best, m], system[j, m] = system[j, m], system[best, m] * scale
        for i in range(5):
            if i != j:
                for m in range(j + 1, 7):
                    system[i, m] -= system[i, j] * system[j, m]
    return sign


@kernel_loop
def _inner(weights: Array, left: Array, right: Array) -> float:
    total = 0.0
    for i in range(5):
        total += weights[i] * left[i] * right[i]
    return total


@kernel_helper
def _correct(
    problem: _Problem, system: Array, point: Array, normal: Array, weights: Array, tolerance: float,
    tangent: Array,
) -> float:  # fmt: skip
    """Move a point onto the path by Newton's method, at right angles to `normal`.

    Set the unit `tangent` there, and return the worst ratio of a correction to the one before. It
    is infinite on failure, as when the determinant's sign shows another branch of roots.
    """
    change, last, worst = stack_vector(_FIVE), np.inf, 0.0
    for _ in range(_MOST_CORRECTIONS):
        _linearise(problem, point, system)
        for i in range(5):
            system[4, i], system[i, 6] = weights[i] * normal[i], i == 4
        system[4, 5] = 0.0
        sign = _eliminate(system)
        for i in range(5):
            change[i], tangent[i] = system[i, 5], system[i, 6]
            point[i] -= change[i]
        size, length = (
            _inner(weights, change, change) ** 0.5,
            _inner(weights, tangent, tangent) ** 0.5,
        )
        worst = max(worst, size / last)
        if not (size < np.inf and worst <= 2 * _CONTRACTION and sign > 0):
            break
        if size < tolerance and (last < np.inf or size < _AT_THE_END):
            for i in range(5):
                tangent[i] /= length
            return worst
        last = size
    return np.inf


@kernel_helper
def _follow(speeds: Array, risk: Array, decay: float, longest: float, point: Array) -> bool:
    """Leave the equilibrium in `point`, and say whether it was reached."""
    system, weights, ahead = np.empty((5, 7)), stack_vector(_FIVE), stack_vector(_FIVE)
    tangent, bend, onward = stack_vector(_FIVE), stack_vector(_FIVE), stack_vector(_FIVE)
    new_tangent = stack_vector(_FIVE)
    point[0], point[3], weights[4], onward[4] = speeds[0], speeds[1], 1.0, 1.0
    # The path is nearly straight until the risk has moved M by about 1 / longest.
    _linearise(_Problem(speeds, risk, decay, longest, 1.0), point, system)
    reach = longest * (
        abs(system[0, 4]) + abs(system[1, 4]) + abs(system[2, 4]) + abs(system[3, 4])
    )
    if not 0.0 < reach < np.inf:
        return reach == 0.0
    problem, end = _Problem(speeds, risk, decay, longest, reach), np.log1p(reach)
    _correct(problem, system, point, onward, weights, _ON_THE_WAY, tangent)
    step = last_step = _FIRST_STEP
    for _ in range(_MOST_STEPS):
        for i in range(4):
            weights[i] = 1.0 / ((_UNIT / longest) ** 2 + point[i] ** 2)
        speed = _inner(weights, tangent, tangent) ** 0.5
        for i in range(5):
            tangent[i], bend[i] = tangent[i] / speed, bend[i] / speed**2
        lands = point[4] + step * tangent[4] >= end
        if lands:
            step = (end - point[4]) / tangent[4]
        for i in range(5):
            ahead[i] = point[i] + step * (tangent[i] + step * bend[i] / 2)
        if lands:
            ahead[4] = end
        normal, tolerance = (onward, _AT_THE_END) if lands else (tangent, _ON_THE_WAY * step)
        ratio = _correct(problem, system, ahead, normal, weights, tolerance, new_tangent)
        turn = np.arccos(min(_inner(weights, tangent, new_tangent), 1.0))
        for i in range(5):
            # A short step also makes up for whatever the last one left uncorrected.
            change = (ahead[i] - point[i] - step * tangent[i]) / max(step, _ON_THE_WAY * last_step)
            turn = max(turn, 2 * abs(change) * weights[i] ** 0.5)
        strain = max(turn / _TURN, (ratio / _CONTRACTION) ** 0.5, 0.5)
        if not (strain <= 2 and ratio < np.inf and (lands or ahead[4] < end)):
            step /= 2
            if not step > _SHORTEST_STEP:
                break
            continue
        for i in range(5):
            bend[i] = (new_tangent[i] - tangent[i]) / step
            point[i], tangent[i] = ahead[i], new_tangent[i]
        if lands:
            return True
        last_step, step = step, step / strain
    return False


@kernel
def equilibrium(speeds: Array, risk: Array, decay: float, longest: float) -> Array:
    """Return M, or NaN if the path did not reach it. Either way the attempt is counted."""
    point = np.zeros(5)
    solved = _follow(speeds, risk, decay, longest, point)
    count(not solved)
    matrix = np.empty((2, 2))
    for entry in range(4):
        matrix[entry // 2, entry % 2] = point[entry] if solved else np.nan
    return matrix


@kernel
def equilibrium_pullback(
    speeds: Array, risk: Array, decay: float, longest: float, matrix: Array, d_matrix: Array
) -> tuple[Array, Array]:
    """Carry a gradient back by the implicit function theorem."""
    point, system, slopes = np.full(5, np.log(2.0)), np.empty((5, 7)), np.empty((4, 4))
    for entry in range(4):
        point[entry] = matrix[entry // 2, entry % 2]
    exposure = _linearise(_Problem(speeds, risk, decay, longest, 1.0), point, system)
    for row in range(4):
        for entry in range(4):
            slopes[row, entry] = system[row, entry]
    undo, pull = inverse(slopes)[0], stack_vector(_FOUR)
    d_speeds, d_risk = np.empty(2), np.empty((2, 2))
    for row in range(4):
        for entry in range(4):
            pull[row] += d_matrix[entry // 2, entry % 2] * undo[entry, row]
    for i in range(2):
        d_speeds[i] = pull[3 * i]
        for j in range(2):
            d_risk[i, j] = exposure[i].real * pull[j] + exposure[2 + i].real * pull[2 + j]
    return d_speeds, d_risk
