"""The three stages by which Andreasen and Meldrum (2013) sample a posterior."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pymc_tsm._backend.checks import positive_integer
from pymc_tsm._backend.compat import InferenceData, Tensor
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.inference.steps.adaptation import Adaptation
from pymc_tsm.inference.steps.modes import Mode
from pymc_tsm.inference.steps.pmmh import PMMH
from pymc_tsm.inference.steps.random_walk import dram_kernel
from pymc_tsm.inference.steps.random_walk.dram import DRAM
from pymc_tsm.inference.steps.random_walk.dram_kernel import State
from pymc_tsm.inference.steps.starts import Starts
from pymc_tsm.statespace.particle.keys import keys_of


class QuasiPipeline:
    """Quasi-maximum likelihood, a chain on the quasi-likelihood, and then PMMH with DRAM.

    Where the likelihood is exact it serves every stage, and the last is DRAM.

    Parameters
    ----------
    starts : Starts
    particles : list of pm.Data
        The numbers of particles that PMMH may tune.
    quasi_moves : int, default 200,000
        The length of the second stage. Its first half is discarded.
    moves : int, default 25
        How many moves of the last stage make one draw.
    """

    def __init__(
        self,
        starts: Starts,
        particles: Sequence[Tensor],
        /,
        *,
        quasi_moves: int = 200_000,
        moves: int = 25,
    ) -> None:
        self.starts, self.particles = starts, list(particles)
        self.quasi_moves = positive_integer("quasi_moves", quasi_moves, 1000)
        self.moves = positive_integer("moves", moves)

    @np.errstate(all="ignore")
    def _quasi_chain(
        self, start: Mode, chains: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Return the chain's covariance, and evenly spaced points from its second half."""
        target = self.starts.without_gradient()

        def evaluate(flat: Array) -> State:
            return State(flat, target.evaluate(flat)[0])

        state, kept = evaluate(start.point), []
        adaptation = Adaptation.for_walk(
            start.point, start.root @ start.root.T, 10 * len(start.root)
        )
        places = set(np.linspace(self.quasi_moves - 1, self.quasi_moves // 2, chains).astype(int))
        for done in range(self.quasi_moves):
            state, _, chance = dram_kernel.delayed_rejection(
                evaluate, state, adaptation.scale * adaptation.root, dram_kernel.SHRINK, rng
            )
            adaptation = adaptation.updated(state.point, chance - dram_kernel.AIM)
            if done in places:
                kept.append(state.point)
        return adaptation.root @ adaptation.root.T, np.resize(kept, (chains, len(start.point)))

    def sample(self, *, chains: int, rng: np.random.Generator, **run: Any) -> InferenceData:
        """Run the three stages, and return the last."""
        starts = self.starts
        # Use the posterior mode's covariance: a maximum on a bound is at infinity, and has none.
        start = starts.modes[0]._replace(point=starts.maximum(rng)[0])
        cov, points = self._quasi_chain(start, chains, rng)
        options: dict[str, Any] = {"cov": cov, "moves": self.moves, "model": starts.model}
        options["cov_weight"] = self.quasi_moves
        step = (
            PMMH(particles=self.particles, **options) if keys_of(starts.model) else DRAM(**options)
        )
        # Some chains start at any other modes, so that R-hat shows if they cannot cross.
        for chain, mode in enumerate((starts.modes * chains)[:chains]):
            if mode is not starts.modes[0]:
                points[chain] = mode.scatter(starts.target, rng)
        return starts.sample([step], list(points), chains=chains, rng=rng, **run)
