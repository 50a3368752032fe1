"""Running PyMC step methods from good starting points."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm

from pymc_tsm._compat import InferenceData, evaluate
from pymc_tsm._jit import Array
from pymc_tsm.steps.modes import find_modes
from pymc_tsm.steps.target import Target, default_point, flat_spread, unconstrained


class Compound:
    """Step methods, with the modes that their chains start round. See `CompiledNuts`."""

    def __init__(
        self,
        model: pm.Model,
        steps: Sequence[Any],
        guess: Mapping[str, Array],
        spread: Mapping[str, float],
    ) -> None:
        self.model, self.steps, point = model, list(steps), unconstrained(model, guess)
        self.target = Target(model, model.value_vars, point)
        flat, fallback = self.target.flatten(point), self.target.flatten(default_point(model))
        self.modes = find_modes(self.target, flat, fallback, flat_spread(model, guess, spread))

    def _initvals(self, flat: Array) -> dict[str, Array]:
        """Return a flat point as ``pm.sample`` takes it: by free variable, and constrained."""
        point = self.target.unflatten(flat)
        variables = self.model.replace_rvs_by_values(self.model.free_RVs)
        values = {value: point[value.name] for value in self.model.value_vars}
        return {
            rv.name: evaluate(variable, values)
            for rv, variable in zip(self.model.free_RVs, variables, strict=True)
        }

    def sample(
        self, *, chains: int, cores: int | None, rng: np.random.Generator, **options: Any
    ) -> InferenceData:
        """Run the chains. They share out the modes, so R-hat shows if they cannot cross."""
        modes = (self.modes * chains)[:chains]
        idata = pm.sample(
            step=self.steps,
            initvals=[self._initvals(mode.scatter(self.target, rng)) for mode in modes],
            chains=chains,
            cores=min(chains, cores or os.cpu_count() or 1),
            random_seed=rng,
            compute_convergence_checks=False,
            model=self.model,
            **options,
        )
        idata["posterior"].attrs["modes"] = len(self.modes)
        return idata
