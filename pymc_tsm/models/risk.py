"""The kinds of parameter that the preferred-habitat model adds."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pytensor.tensor as pt

from pymc_tsm._backend.compat import Tensor
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.parameters.conditional import ConditionalParameter
from pymc_tsm.parameters.priors import Summed
from pymc_tsm.parameters.supports import Positive
from pymc_tsm.parameters.wishart import WishartScales


@dataclass(frozen=True)
class Volatility(Positive):
    """Standard deviations, whose prior may depend on the earlier ``shock_corr``."""

    def variable(
        self, key: str, prior: Any, start: Mapping[str, Array], earlier: Mapping[str, Any]
    ) -> tuple[Tensor, Any]:
        if not isinstance(prior, WishartScales):
            return super().variable(key, prior, start, earlier)
        return prior.variable(start[self.name], earlier["shock_corr"]), Summed(self.transform, 1)


@dataclass(frozen=True)
class ConditionalPositive(ConditionalParameter):
    """Positive numbers."""

    requirement = "positive"

    def contains(self, free: Any) -> Any:
        return (free > 0).all()

    def guarded(self, tensor: Tensor) -> Tensor:
        return pt.switch(self.contains(tensor), tensor, float("nan"))


@dataclass(frozen=True)
class RiskAversion(ConditionalPositive):
    """A number that is not negative."""

    requirement = "zero or positive"

    def contains(self, free: Any) -> Any:
        return (free >= 0).all()
