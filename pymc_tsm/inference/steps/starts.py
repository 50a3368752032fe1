"""Running PyMC step methods from good starting points."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_tsm._backend.compat import InferenceData, Tensor, without_compiler
from pymc_tsm._backend.evaluate import evaluate_all
from pymc_tsm._backend.executors import chain_processes
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm._backend.kernels.op import approximated
from pymc_tsm._backend.signals import raise_if_stopped
from pymc_tsm.inference.steps.evolution import maximise
from pymc_tsm.inference.steps.modes import RESTARTS, Mode, describe, find_modes, is_possible
from pymc_tsm.inference.steps.target import Target, default_point, flat_spread, unconstrained
from pymc_tsm.parameters.latent import scores_of
from pymc_tsm.statespace.particle.keys import draw_key, keys_of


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
        For a model with label switching, it maps the variables' values to the chosen labelling.
    restarts : int
        The most restarts of the search for modes.
    """

    model: pm.Model
    guess: Mapping[str, Array]
    spread: Mapping[str, float]
    relabel: Callable[[Mapping[str, Array]], Mapping[str, Array]] | None = None
    restarts: int = RESTARTS

    @cached_property
    def _guessed(self) -> dict[str, Array]:
        return unconstrained(self.model, self.guess)

    @cached_property
    def _point(self) -> dict[str, Array]:
        """A value of the right shape for each value variable. Latent standard scores are zero."""
        keys = {key.name: np.zeros((), key.dtype) for key in keys_of(self.model)}
        scores = {each.name: np.zeros(each.type.shape) for each in scores_of(self.model)}
        return self._guessed | keys | scores

    @cached_property
    def _variables(self) -> list[Tensor]:
        held = *keys_of(self.model), *scores_of(self.model)
        return [value for value in self.model.value_vars if value not in held]

    @cached_property
    def shapes(self) -> dict[Tensor, tuple[int, ...]]:
        """The shape of each continuous value variable: parameters, then latent standard scores."""
        return {v: self._point[v.name].shape for v in self._variables + scores_of(self.model)}

    def values_at(self, flat: Array) -> dict[Tensor, Array]:
        """Return the values in a flat point. It may stop after the parameters."""
        ends = np.cumsum([prod(shape) for shape in self.shapes.values()])
        pieces = zip(self.shapes.items(), np.split(flat, ends[ends < len(flat)]), strict=False)
        return {variable: piece.reshape(shape) for (variable, shape), piece in pieces}

    @property
    def flat_spread(self) -> Array:
        """The `spread` of each entry of the flat vector of parameters."""
        return flat_spread(self.model, self.guess, self.spread)

    @cached_property
    def target(self) -> Target:
        """The parameters' log density, with any particle filter replaced by its approximation.

        A latent state path is held at its mode, giving Laplace's approximation up to a constant.
        """
        logp, scores = approximated(self.model.logp()), scores_of(self.model)
        return Target(self.model, self._variables, self._point, logp=logp, latent=scores)

    def without_gradient(self) -> Target:
        """Compile `target` again, for a sampler that needs only its value."""
        logp = approximated(self.model.logp())
        return Target(self.model, self._variables, self._point, gradient=False, logp=logp)

    @cached_property
    def likelihood(self) -> Target:
        """The likelihood's part of `target`, which is -inf where the priors are zero."""
        model = self.model
        allowed = model.logp([*model.free_RVs, *model.potentials]) > -np.inf
        logp = approximated(model.observedlogp) + pt.switch(allowed, 0.0, -np.inf)
        for path in scores_of(model):
            logp += model.logp([model.values_to_rvs[path]]) + path.size * np.log(2 * np.pi) / 2
        return Target(model, self._variables, self._point, logp=logp)

    def maximum(self, rng: np.random.Generator) -> tuple[Array, bool]:
        """Maximise `likelihood` from the largest mode. Also say whether the search settled."""
        return maximise(lambda flat: self.likelihood.evaluate(flat)[0], self.modes[0], rng)

    @cached_property
    def modes(self) -> list[Mode]:
        """The modes of `target`, largest first."""
        target, mirrored = self.target, self.relabel is not None
        # An entry of the guess that the priors rule out is NaN.
        guess = fallback = target.flatten(self._guessed)
        if not is_possible(target, guess):
            fallback = target.flatten(default_point(self.model))
        modes = find_modes(target, guess, fallback, self.flat_spread, mirrored, self.restarts)
        if self.relabel is None:
            return modes
        chosen = (unconstrained(self.model, self.relabel(self.constrained(m.point))) for m in modes)
        return [describe(target, target.flatten(point)) for point in chosen]

    def constrained(self, flat: Array) -> dict[str, Array]:
        """Return the value of each parameter's free variable at a flat point."""
        values = evaluate_all(list(self._free_variables.values()), self.values_at(flat))
        return dict(zip(self._free_variables, values, strict=True))

    @cached_property
    def _free_variables(self) -> dict[str, Tensor]:
        free = [self.model.values_to_rvs[value] for value in self._variables]
        graphs = self.model.replace_rvs_by_values(free)
        return {rv.name: graph for rv, graph in zip(free, graphs, strict=True)}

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

        By default the chains start at different modes, so that R-hat shows if they cannot cross.
        """
        keys = keys_of(self.model)
        if points is None:
            points = [mode.scatter(self.target, rng) for mode in (self.modes * chains)[:chains]]
        initial = [
            self.constrained(point) | {key.name: np.array(draw_key(rng)) for key in keys}
            for point in points
        ]
        # PyMC would compile what records each draw again for every panel, to save microseconds.
        with without_compiler():
            idata = pm.sample(
                step=list(steps),
                initvals=initial,
                chains=chains,
                cores=min(chains, cores or os.cpu_count() or 1),
                random_seed=rng,
                compute_convergence_checks=False,
                model=model or self.model,
                # On one core, PyMC answers an interrupt by going on to the next chain.
                **{"mp_ctx": chain_processes(), "callback": raise_if_stopped, **options},
            )
        idata["posterior"].attrs["modes"] = len(self.modes)
        return idata
