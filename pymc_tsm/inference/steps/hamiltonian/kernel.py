"""One HMC move of random length, whose trajectory may cross the boundary of the prior's support.

Only the end of a trajectory is accepted or rejected. So where a constraint makes the density zero
but leaves it a gradient, a trajectory may leave the support and come back, which NUTS would count
as a divergence. An unstable trajectory is retried with smaller steps, as a delayed rejection.
"""

from typing import NamedTuple

import numpy as np

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.inference.steps.modes import Density
from pymc_tsm.inference.steps.random_walk.dram_kernel import Move, State, chance_of

# In standard deviations of the posterior, a path of π/2 would give a normal an independent draw.
_SHORTEST, _LONGEST, _MOST_STEPS = 1.0, 3.5, 100
_DIVERGED = 1e3
# A path is unstable if its energy ranges this widely. It is then retried, this much more finely.
_UNSTABLE, _FINER = 10.0, 3
# The share of paths that are short. They free a chain from a point where a surrogate's correction
# would reject any distant end.
_SHORT = 0.1


class _End(NamedTuple):
    """Where a stable path ends, and by how much its energy has risen."""

    state: State
    momentum: Array
    error: float


def _leapfrog(
    density: Density, start: State, momentum: Array, scaled: Array, steps: int
) -> _End | None:
    """Follow a path, or return None as soon as it is unstable, as its reverse would be too."""
    energy = float(momentum @ momentum) / 2 - start.log_density
    point, value, gradient = start
    kick, error, lowest, highest = gradient @ scaled / 2, 0.0, 0.0, 0.0
    for _ in range(steps):
        momentum = momentum + kick
        point = point + scaled @ momentum
        value, gradient = density(point)
        kick, before = gradient @ scaled / 2, kick
        momentum = momentum + kick
        kinetic = float(momentum @ momentum) / 2
        if value > -np.inf:
            error = kinetic - value - energy
            lowest, highest = min(lowest, error), max(highest, error)
        else:
            # Outside the support, the trapezoid rule on the gradient gives the density's change.
            error += float(kick @ kick - before @ before) / 2
        if not (kinetic < _DIVERGED * len(point) and highest - lowest < _UNSTABLE):
            return None
    return _End(State(point, value, gradient), momentum, error)


def hamiltonian(
    density: Density, now: State, root: Array, step: float, rng: np.random.Generator
) -> Move:
    """Make an HMC move with inverse mass matrix ``root @ root.T``. `now.extra` is the gradient.

    The result's `chance`, which tunes the step size, is the first trajectory's acceptance
    probability. It ignores an end outside the support, which a smaller step would not prevent.
    """
    step *= rng.uniform(0.4, 1.2)
    steps = int(np.clip(np.ceil(rng.uniform(_SHORTEST, _LONGEST) / step), 1, _MOST_STEPS))
    if rng.random() < _SHORT:
        step, steps = step * rng.uniform(0.15, 0.4), -(-steps // 2)
    momentum, scaled = rng.standard_normal(len(now.point)), step * root
    first = _leapfrog(density, now, momentum, scaled, steps)
    end = first or _leapfrog(density, now, momentum, scaled / _FINER, steps * _FINER)
    chance = chance_of(-first.error) if first else 0.0
    accepted = (
        end is not None
        and end.state.log_density > -np.inf
        and rng.random() < chance_of(-end.error)
        # The finer path is reversible only if the way back would have needed it too.
        and (first or not _leapfrog(density, end.state, -end.momentum, scaled, steps))
    )
    return Move(end.state, 1, chance) if end and accepted else Move(now, 0, chance)
