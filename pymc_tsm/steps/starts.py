"""Running PyMC step methods from good starting points."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from pymc_tsm._compat import InferenceData, Tensor, without_compiler
from pymc_tsm._jit import Array
from pymc_tsm.ops.kernel import approximated
from pymc_tsm.ops.keys import draw_key, keys_of
from pymc_tsm.ops.path import paths_of
from pymc_tsm.steps.evolution import maximise
from pymc_tsm.steps.modes import RESTARTS, Density, Mode, describe, find_modes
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
    relabel : callable, optional
        For a model whose modes have exact copies, it maps such values to those of the chosen copy.
    restarts : int
        How many times to look.
    """

    model: pm.Model
    guess: Mapping[str, Array]
    spread: Mapping[str, float]
    relabel: Callable[[Mapping[str, Array]], Mapping[str, Array]] | None = None
    restarts: int = RESTARTS

    @cached_property
    def _fallback(self) -> dict[str, Array]:
        point = default_point(self.model)
        return point | {path.name: np.zeros(path.type.shape) for path in paths_of(self.model)}

    @cached_property
    def _variables(self) -> list[Tensor]:
        held = *keys_of(self.model), *paths_of(self.model)
        return [value for value in self.model.value_vars if value not in held]

    @cached_property
    def flat_guess(self) -> Array:
        """The guess, as an unconstrained vector. An entry that the priors rule out is NaN."""
        return self._flat(self.guess)

    def _flat(self, values: Mapping[str, Array]) -> Array:
        return np.concatenate([each.ravel() for each in unconstrained(self.model, values).values()])

    @property
    def flat_spread(self) -> Array:
        """The spread along each entry of that vector."""
        return flat_spread(self.model, self.guess, self.spread)

    @cached_property
    def target(self) -> Target:
        """The log density of the parameters, with any estimate approximated.

        A path is held at its mode, which gives Laplace's approximation up to a constant.
        """
        logp = approximated(self.model.logp())
        return Target(self.model, self._variables, self._fallback, logp=logp)

    def without_gradient(self) -> Target:
        """Compile `target` again, for a sampler that needs only its value."""
        logp = approximated(self.model.logp())
        return Target(self.model, self._variables, self._fallback, gradient=False, logp=logp)

    @cached_property
    def likelihood(self) -> Target:
        """The likelihood's part of `target`, which is -inf where the priors are zero."""
        model = self.model
        allowed = model.logp([*model.free_RVs, *model.potentials]) > -np.inf
        logp = approximated(model.observedlogp) + pt.switch(allowed, 0.0, -np.inf)
        for path in paths_of(model):
            logp += model.logp([model.values_to_rvs[path]]) + path.size * np.log(2 * np.pi) / 2
        return Target(model, self._variables, self._fallback, logp=logp)

    def maximum(self, rng: np.random.Generator) -> tuple[Array, bool]:
        """Maximise `likelihood` from the largest mode. Also say whether the search settled."""
        return maximise(lambda flat: self.likelihood.evaluate(flat)[0], self.modes[0], rng)

    def search(self, density: Density, fallback: Array) -> list[Mode]:
        """Return the modes of a compiled form of the model."""
        mirrored = self.relabel is not None
        modes = find_modes(
            density, self.flat_guess, fallback, self.flat_spread, mirrored, self.restarts
        )
        if self.relabel is None:
            return modes
        return [
            describe(density, self._flat(self.relabel(self.constrained(m.point)))) for m in modes
        ]

    @cached_property
    def modes(self) -> list[Mode]:
        """The modes of `target`, largest first."""
        return self.search(self.target, self.target.flatten(self._fallback))

    def constrained(self, flat: Array) -> dict[str, Array]:
        """Return the value of each continuous free variable at a flat point."""
        shapes = [self._fallback[value.name].shape for value in self._variables]
        pieces = np.split(flat, np.cumsum([np.prod(shape, dtype=int) for shape in shapes]))
        values = self._constrain(*map(np.reshape, pieces, shapes))
        names = [self.model.values_to_rvs[value].name for value in self._variables]
        return dict(zip(names, map(np.array, values), strict=True))

    @cached_property
    def _constrain(self) -> Any:
        free = [self.model.values_to_rvs[value] for value in self._variables]
        with without_compiler():
            return pytensor.function(self._variables, self.model.replace_rvs_by_values(free))

    def sample(
        self,
        steps: Sequence[Any],
        points: Sequence[Array] | None = None,
        *,
        chains: int,
        cores: int | None,
        rng: np.random.Generator,
        model: pm.Model | None = None,
        **options: Any,
    ) -> InferenceData:
        """Run chains from some flat points, in the model or in one with other transforms.

        By default they share out the modes, so that R-hat shows if they cannot cross.
        """
        keys = keys_of(self.model)
        if points is None:
            points = [mode.scatter(self.target, rng) for mode in (self.modes * chains)[:chains]]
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
            model=model or self.model,
            **options,
        )
        idata["posterior"].attrs["modes"] = len(self.modes)
        return idata
