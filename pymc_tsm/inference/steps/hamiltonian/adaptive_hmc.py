"""Hamiltonian Monte Carlo with an adapted mass matrix, and jumps between known modes."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.inference.steps.adaptation import Adaptation
from pymc_tsm.inference.steps.hamiltonian.folding import Shares
from pymc_tsm.inference.steps.hamiltonian.kernel import hamiltonian
from pymc_tsm.inference.steps.modes import Density, Mode
from pymc_tsm.inference.steps.random_walk.dram_kernel import Move, State

#: The initial covariance counts as this many draws for each dimension.
COV_WEIGHT = 4

# The target acceptance rate, and the initial step size.
_AIM, _FIRST_STEP = 0.78, 0.2


class AdaptiveHMC(NamedTuple):
    """An HMC kernel with a mass matrix and a step size for each mode of the posterior.

    Its moves are reversible, so `PMMH` can run them on a surrogate posterior to make proposals.
    With several modes, one is drawn by its mixture weight at the point (see `folding`), and HMC
    samples its part of the density. A jump then redraws the mode at the same whitened position.
    """

    adaptations: tuple[Adaptation, ...]
    shares: Shares | None

    @classmethod
    def of(cls, first: Adaptation, modes: Sequence[Mode]) -> Self:
        """Start from a guess at the covariance, or from each mode's own if there are several."""
        if len(modes) < 2:
            return cls((first._replace(scale=_FIRST_STEP),), None)
        each = (
            Adaptation(m.point, m.root @ m.root.T, m.root, _FIRST_STEP, first.weight) for m in modes
        )
        return cls(tuple(each), Shares.between(modes, np.ones(len(first.mean), bool)))

    @property
    def root(self) -> Array:
        """The Cholesky factor of the first mode's inverse mass matrix."""
        return self.adaptations[0].root

    @property
    def scale(self) -> float:
        """The first mode's step size."""
        return self.adaptations[0].scale

    def move(
        self, density: Density, now: State, tune: bool, rng: np.random.Generator
    ) -> tuple[Move, "AdaptiveHMC"]:
        """Make a move, and learn from it while tuning. A state's `extra` is its gradient."""
        if self.shares is None:
            j, move = 0, hamiltonian(density, now, self.root, self.scale, rng)
            end = move.state
        else:
            # Either order alone would keep the density, but would not be reversible.
            early = rng.random() < 0.5
            begin = _jump(self.shares, density, now, rng) if early else now
            j = self.shares.draw(begin.point, rng)
            move = _within(self.shares, j, self.adaptations[j], density, begin, rng)
            end = move.state if early else _jump(self.shares, density, move.state, rng)
        adaptations = list(self.adaptations)
        result = Move(end, int(end is not now), move.chance)
        if not tune:
            return result, self
        adaptations[j] = adaptations[j].updated(move.state.point, move.chance - _AIM)
        return result, self._replace(adaptations=tuple(adaptations))


def _within(
    shares: Shares,
    j: int,
    metric: Adaptation,
    density: Density,
    now: State,
    rng: np.random.Generator,
) -> Move:
    """Make a Hamiltonian move on one mode's part of the density."""

    def part(point: Array, known: tuple[float, Array] | None = None) -> tuple[float, Array]:
        (value, gradient), (share, slope) = known or density(point), shares.of(j, point)
        return value + share, gradient + slope

    begin = State(now.point, *part(now.point, now[1:]))
    end, accepted, chance = hamiltonian(part, begin, metric.root, metric.scale, rng)
    return Move(State(end.point, *density(end.point)) if accepted else now, accepted, chance)


def _jump(shares: Shares, density: Density, now: State, rng: np.random.Generator) -> State:
    """Redraw the mode, keeping the point's whitened position relative to its mode."""
    j = shares.draw(now.point, rng)
    z = np.linalg.solve(shares.roots[j], now.point - shares.points[j])
    chosen, point = shares.choose(density, z, rng)
    return now if chosen == j else State(point, *density(point))
