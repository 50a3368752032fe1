"""A joint model as analyses of another country's curve see it."""

from copy import copy
from dataclasses import dataclass

import numpy as np

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.components.countries.measurement import abroad_of, foreign_country
from pymc_tsm.components.specification import Specification
from pymc_tsm.data.countries import by_country
from pymc_tsm.data.yields import Yields
from pymc_tsm.parameters.supports import Params


@dataclass(frozen=True, eq=False)
class _JointStates:
    """Draws the state as the joint model does, so that every country shares one path."""

    joint: Specification

    def draw_states(self, spec: Specification, params: Params, rng: np.random.Generator) -> Array:
        return self.joint.draw_states(params, rng)


def seen_from(spec: Specification, country: str | None) -> Specification:
    """Return a model whose ``yields`` and ``curve`` are those of one of its countries.

    For any but the home country, it gives only yields, expected rates, the physical dynamics and
    draws of the state.
    """
    if (foreign := foreign_country(spec, country)) is None:
        return spec
    panel = Yields.trusted(by_country(abroad_of(spec).table)[foreign.name], spec.yields.calendar)
    view = copy(spec)
    vars(view).update(factors=spec.factors, frames=spec.frames)
    vars(view).update(yields=panel, curve=foreign, likelihood=_JointStates(spec))
    return view
