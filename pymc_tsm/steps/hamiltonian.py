"""A Hamiltonian move of random length, which may pass through a prior's walls.

Only the end of a path is judged. So where a restriction makes the density zero but leaves it a
gradient, a path may leave the support and come back, which NUTS would count as a divergence.
"""

import numpy as np

from pymc_tsm._jit import Array
from pymc_tsm.steps.dram_kernel import Move, State, chance_of
from pymc_tsm.steps.modes import Density

# In standard deviations of the posterior, a path of π/2 would give a normal an independent draw.
_SHORTEST, _LONGEST, _MOST_STEPS = 1.0, 3.5, 100
_DIVERGED = 1e3
# The share of paths that are short and finely stepped. They free a chain from a point where the
# tuned step is unstable, or where a surrogate's correction would reject any distant end.
_CAREFUL = 0.2


def hamiltonian(
    density: Density, now: State, root: Array, step: float, rng: np.random.Generator
) -> Move:
    """Move by leapfrog, in the metric of ``root @ root.T``. A state's `extra` is its gradient.

    The move's `chance` ignores that a path ended beyond a wall, which no shorter step would help.
    """
    step *= rng.uniform(0.4, 1.2)
    steps = int(np.clip(np.ceil(rng.uniform(_SHORTEST, _LONGEST) / step), 1, _MOST_STEPS))
    if rng.random() < _CAREFUL:
        step, steps = step * rng.uniform(0.15, 0.4), -(-steps // 2)
    momentum, scaled = rng.standard_normal(len(now.point)), step * root
    energy = float(momentum @ momentum) / 2 - now.log_density
    point, value, gradient = now
    kick, error = gradient @ scaled / 2, 0.0
    for _ in range(steps):
        momentum = momentum + kick
        point = point + scaled @ momentum
        value, gradient = density(point)
        kick, before = gradient @ scaled / 2, kick
        momentum = momentum + kick
        kinetic = float(momentum @ momentum) / 2
        if not kinetic < _DIVERGED * len(point):
            return Move(now, 0, 0.0)
        if value > -np.inf:
            error = kinetic - value - energy
        else:
            # Beyond a wall, the trapezoid rule on the gradient gives the density's change.
            error += float(kick @ kick - before @ before) / 2
    if value > -np.inf and rng.random() < chance_of(-error):
        return Move(State(point, value, gradient), 1, chance_of(-error))
    return Move(now, 0, chance_of(-error))
