"""The kinds of parameter that the preferred-habitat model adds."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pytensor.tensor as pt

from pymc_tsm._compat import Tensor
from pymc_tsm._jit import Array
from pymc_tsm.models.linked import Linked
from pymc_tsm.models.parameters import Positive
from pymc_tsm.ops.priors import Summed
from pymc_tsm.ops.wishart import WishartScales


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
class LinkedPositive(Linked):
    """Positive numbers."""

    requirement = "positive"

    def contains(self, free: Any) -> Any:
        return (free > 0).all()

    def guarded(self, tensor: Tensor) -> Tensor:
        return pt.switch(self.contains(tensor), tensor, float("nan"))


@dataclass(frozen=True)
class RiskAversion(LinkedPositive):
    """A number that is not negative."""

    requirement = "zero or positive"

    def contains(self, free: Any) -> Any:
        return (free >= 0).all()
