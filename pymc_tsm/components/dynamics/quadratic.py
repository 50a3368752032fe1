"""The physical dynamics of the quadratic model, given by prices of risk."""

from typing import Any

import numpy as np
import pymc as pm

from pymc_tsm.components.curves.quadratic import QuadraticCurve
from pymc_tsm.components.curves.quadratic_coordinates import (
    PhysicalMean,
    PhysicalTransition,
    physical_step,
)
from pymc_tsm.components.dynamics.autoregression import transition_prior
from pymc_tsm.components.protocols import part
from pymc_tsm.components.specification import Specification
from pymc_tsm.parameters.conditional import ConditionalParameter, OfCoordinates
from pymc_tsm.parameters.priors import Restricted, everywhere
from pymc_tsm.parameters.stable import StableTransform, is_stable
from pymc_tsm.parameters.supports import Parameter, Params
from pymc_tsm.statespace.equation import StateEquation

# The arguments of `physical_step`.
_GIVEN = "risk_price", "reversion", "shock_sd", "risk_price_slope", "mean"


@part
class QuadraticDynamics:
    """The dynamics of `Quadratic`: its risk-neutral ones, shifted by prices of risk.

    The prices of risk are ``risk_price + risk_price_slope @ x``.

    Parameters
    ----------
    curve : QuadraticCurve
        It declares the risk-neutral dynamics, and its factors' sizes scale the priors.

    Examples
    --------
    >>> tsm.Quadratic(yields).spec.dynamics.curve.count
    2
    """

    curve: QuadraticCurve

    def parameters(self, spec: Specification) -> list[Parameter]:
        vector = {"factor": spec.factor_names}
        return [
            ConditionalParameter(
                "risk_price_slope", f"for each {spec.factors[0].units}",
                {**vector, "lagged_factor": spec.factor_names}, link=PhysicalTransition(),
                given=_GIVEN[1:3], inner=StableTransform(np.eye(self.curve.count)),
            ),
            ConditionalParameter("risk_price", "", vector, link=PhysicalMean(), given=_GIVEN[1:]),
        ]  # fmt: skip

    def priors(self, spec: Specification) -> dict[str, Any]:
        k = self.curve.count
        transition = transition_prior(spec.period, np.ones(k))
        mean = pm.Normal.dist(0.0, self.curve.state_size(spec) / np.sqrt(k), shape=k)
        return {
            "risk_price_slope": OfCoordinates(
                Restricted("risk_price_slope", transition, is_stable)
            ),
            "risk_price": OfCoordinates(Restricted("risk_price", mean, everywhere)),
        }

    def start(self, spec: Specification, known: Params) -> dict[str, Any]:
        given = known["reversion"], known["shock_sd"]
        transition = np.exp(-0.2 * spec.period) * np.eye(self.curve.count)
        slope = known.get("risk_price_slope", PhysicalTransition().backward(transition, *given))
        price = PhysicalMean().backward(self.curve.rough_state(spec), *given, slope, known["mean"])
        return {"risk_price_slope": slope, "risk_price": price}

    def equation(self, spec: Specification, params: Params) -> StateEquation:
        return physical_step(*(params[name] for name in _GIVEN))

    def initial(self, spec: Specification, params: Params) -> tuple[Any, Any]:
        return self.equation(spec, params).stationary()
