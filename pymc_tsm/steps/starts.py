"""Running PyMC step methods from good starting points."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm

from pymc_tsm._compat import InferenceData, evaluate
from pymc_tsm._jit import Array
from pymc_tsm.ops.kernel import approximated
from pymc_tsm.ops.keys import draw_key, keys_of
from pymc_tsm.steps.modes import Density, Mode, find_modes
from pymc_tsm.steps.target import Target, default_point, flat_spread, unconstrained


@dataclass(eq=False)
class Starts:
    """A model, and where to look for its modes. Nothing is compiled until it is needed.

    Attributes
    ----------
    model : pymc.Model
    guess : mapping
        A rough value for each continuous free variable.
    spread : mapping
        For any free variables, how far to look for other modes, in unconstrained units.
    mirrored : bool
        As for `find_modes`.
    """

    model: pm.Model
    guess: Mapping[str, Array]
    spread: Mapping[str, float]
    mirrored: bool = False

    @cached_property
    def _fallback(self) -> dict[str, Array]:
        return default_point(self.model)

    @cached_property
    def flat_guess(self) -> Array:
        """The guess, as an unconstrained vector. An entry that the priors rule out is NaN."""
        return np.concatenate([v.ravel() for v in unconstrained(self.model, self.guess).values()])

    @property
    def flat_spread(self) -> Array:
        """The spread along each entry of that vector."""
        return flat_spread(self.model, self.guess, self.spread)

    @cached_property
    def target(self) -> Target:
        """The log density of the continuous variables, with any estimate approximated."""
        keys, logp = keys_of(self.model), approximated(self.model.logp())
        variables = [value for value in self.model.value_vars if value not in keys]
        return Target(self.model, variables, self._fallback, logp=logp)

    def search(self, density: Density, fallback: Array) -> list[Mode]:
        """Return the modes of a compiled form of the model."""
        return find_modes(density, self.flat_guess, fallback, self.flat_spread, self.mirrored)

    @cached_property
    def modes(self) -> list[Mode]:
        """The modes of `target`, largest first."""
        return self.search(self.target, self.target.flatten(self._fallback))

    def constrained(self, flat: Array) -> dict[str, Array]:
        """Return the value of each continuous free variable at a flat point."""
        point = self.target.unflatten(flat)
        free = [rv for rv in self.model.free_RVs if rv.name in self.guess]
        values = {value: point[value.name] for value in map(self.model.rvs_to_values.get, free)}
        variables = self.model.replace_rvs_by_values(free)
        return {rv.name: evaluate(v, values) for rv, v in zip(free, variables, strict=True)}

    def sample(
        self,
        steps: Sequence[Any],
        points: Sequence[Array] | None = None,
        *,
        chains: int,
        cores: int | None,
        rng: np.random.Generator,
        **options: Any,
    ) -> InferenceData:
        """Run chains from some flat points.

        By default they share out the modes, so that R-hat shows if they cannot cross.
        """
        attrs, keys = {}, keys_of(self.model)
        if points is None:
            points = [mode.scatter(self.target, rng) for mode in (self.modes * chains)[:chains]]
            attrs["modes"] = len(self.modes)
        idata = pm.sample(
            step=list(steps),
            initvals=[
                self.constrained(point) | {key.name: np.array(draw_key(rng)) for key in keys}
                for point in points
            ],
            chains=chains,
            cores=min(chains, cores or os.cpu_count() or 1),
            random_seed=rng,
            compute_convergence_checks=False,
            model=self.model,
            **options,
        )
        idata["posterior"].attrs.update(attrs)
        return idata
