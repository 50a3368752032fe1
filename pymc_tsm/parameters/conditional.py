"""Parameters that samplers move in coordinates which depend on other parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pytensor.tensor as pt

from pymc_tsm._backend.compat import Tensor
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.parameters.conditional_transform import (
    ConditionalMap,
    ConditionalPrior,
    ConditionalTransform,
)
from pymc_tsm.parameters.priors import CustomPrior, Restricted
from pymc_tsm.parameters.supports import Parameter, resized


@dataclass(frozen=True, eq=False)
class OfCoordinates(CustomPrior):
    """Marks a prior as applying to a `ConditionalParameter`'s coordinates, and not its value."""

    base: CustomPrior

    def logp(self, value: Tensor, *given: Tensor) -> Tensor:
        return self.base.logp(value)

    def draw(self, seed: int) -> Array:
        return self.base.draw(seed)


@dataclass(frozen=True)
class ConditionalParameter(Parameter):
    """A parameter that samplers move in the coordinates of a `ConditionalMap`, under any prior.

    Attributes
    ----------
    link : ConditionalMap
    given : tuple of str
        The earlier parameters that the map takes.
    inner : Transform or None
        The coordinates' own transform.
    data : tuple of arrays
        Arrays that the map takes after those. A transform may use only its variable's inputs.
    """

    link: ConditionalMap = field(kw_only=True)
    given: tuple[str, ...] = field(kw_only=True)
    inner: Any = field(default=None, kw_only=True)
    data: tuple[Any, ...] = field(default=(), kw_only=True)

    def variable(
        self, key: str, prior: Any, start: Mapping[str, Array], earlier: Mapping[str, Any]
    ) -> tuple[Tensor, Any]:
        value = start[self.name]
        if isinstance(prior, OfCoordinates):
            law = ConditionalPrior(self.link, prior.base, of_coordinates=True)
        else:
            if not isinstance(prior, CustomPrior):
                prior = Restricted(key, resized(key, prior, self.shape), self.contains)
            law, value = (
                ConditionalPrior(self.link, prior, of_coordinates=False),
                prior.possible(value),
            )
        coordinates = self.link.forward(value, *(start[n] for n in self.given), *self.data)
        tensors = [pt.constant(np.array(each, float)) for each in self.data]
        given = [*(pt.as_tensor_variable(earlier[name]) for name in self.given), *tensors]
        transform = ConditionalTransform(self.link, self.inner, len(self.shape))
        return law.variable(np.asarray(coordinates), *given), transform

    def average(self, draws: Mapping[str, Array], earlier: Mapping[str, Array]) -> Array:
        # The posterior is thin and curved, so the plain mean of the draws lies far outside it.
        own = draws[self.name]
        if (own == own[0]).all():
            return own[0]
        coordinates = list(map(self.link.forward, own, *(draws[name] for name in self.given)))
        return self.link.backward(np.mean(coordinates, axis=0), *(earlier[n] for n in self.given))
