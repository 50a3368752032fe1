"""The physical dynamics of the preferred-habitat model."""

from collections.abc import Callable
from typing import Any

import pymc as pm

from pymc_tsm.components.curves.habitat import HabitatCurve
from pymc_tsm.components.curves.habitat_coordinates import (
    ConditionalPositive,
    Level,
    Reference,
    SpeedRatios,
    StandardisedRatios,
)
from pymc_tsm.components.protocols import part
from pymc_tsm.components.specification import Specification
from pymc_tsm.parameters.conditional import ConditionalParameter
from pymc_tsm.parameters.supports import Parameter, Params
from pymc_tsm.pricing.habitat.market import GIVEN
from pymc_tsm.statespace.equation import StateEquation, covariance


@part
class HabitatDynamics:
    """The dynamics of `PreferredHabitat`: each factor reverts to its ``mean`` in continuous time.

    Parameters
    ----------
    curve : HabitatCurve
        It declares the shocks, and finds the starting values of both parts together.
    reference : callable
        It returns the rough mode from which the sampler's coordinates are measured.

    Examples
    --------
    >>> tsm.PreferredHabitat(yields).spec.dynamics.curve.demand_decay
    0.27
    """

    curve: HabitatCurve
    reference: Callable[[], Reference]

    def parameters(self, spec: Specification) -> list[Parameter]:
        vector, ratios = spec.priced_axes, SpeedRatios(self.reference)
        return [
            ConditionalPositive(
                "reversion", "a year", vector, search_width=8.0,
                link=ratios, given=GIVEN[:3], inner=StandardisedRatios(ratios),
            ),
            ConditionalParameter(
                "mean", "percent a year", vector, link=Level(self.reference), given=GIVEN
            ),
        ]  # fmt: skip

    def priors(self, spec: Specification) -> dict[str, Any]:
        typical = self.curve.typical(spec)
        return {
            "reversion": self.curve.log_normal(spec, "reversion"),
            "mean": pm.Normal.dist(typical["mean"], typical["volatility"]),
        }

    def start(self, spec: Specification, known: Params) -> dict[str, Any]:
        return {name: known[name] for name in ("reversion", "mean")}

    def equation(self, spec: Specification, params: Params) -> StateEquation:
        cov = covariance(params["volatility"], params["shock_corr"])
        return StateEquation.reverting(params["reversion"], params["mean"], cov, spec.period)

    def initial(self, spec: Specification, params: Params) -> tuple[Any, Any]:
        return self.equation(spec, params).stationary()
