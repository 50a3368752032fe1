"""Hamiltonian Monte Carlo as a step method, for a posterior that a constraint truncates."""

from typing import Any

import pymc as pm

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.inference.steps.hamiltonian.adaptive_hmc import COV_WEIGHT, AdaptiveHMC
from pymc_tsm.inference.steps.random_walk.dram import DRAM
from pymc_tsm.inference.steps.random_walk.dram_kernel import Move, State
from pymc_tsm.inference.steps.target import Target


class ConstrainedHMC(DRAM):
    """A step method that runs `AdaptiveHMC` on a compiled `Target` with a gradient."""

    name = "constrained_hmc"

    def __init__(
        self, *, target: Target, cov: Array, moves: int, model: pm.Model, **_: Any
    ) -> None:
        self.target = target
        weight = COV_WEIGHT * len(cov)
        super().__init__(cov=cov, cov_weight=weight, moves=moves, model=model)

    def _compiled(self, *_: Any) -> Target:
        return self.target

    def _evaluate(self, flat: Array) -> State:
        return State(flat, *self.target.evaluate(flat))

    def _first_adaptation(self, state: State, noise: float = 0.0) -> AdaptiveHMC:
        return AdaptiveHMC.of(super()._first_adaptation(state), self.modes)

    def _move(self, state: State) -> Move:
        move, self.adaptation = self.adaptation.move(self.target, state, self.tune, self.rng)
        return move
