"""The physical dynamics of the Cairns model."""

from typing import Any

import numpy as np
import pymc as pm

from pymc_tsm.components.curves.cairns import SPEEDS
from pymc_tsm.components.protocols import part
from pymc_tsm.components.specification import Specification
from pymc_tsm.parameters.supports import Parameter, Params
from pymc_tsm.statespace.equation import StateEquation


@part
class CairnsDynamics:
    """The dynamics of `Cairns`: factors with unit shocks revert to a ``mean`` in continuous time.

    Their speeds and correlations are the ``reversion`` and ``shock_corr`` of `CairnsCurve`.

    Examples
    --------
    >>> tsm.Cairns(yields).spec.dynamics
    CairnsDynamics()
    """

    def parameters(self, spec: Specification) -> list[Parameter]:
        return [Parameter("mean", spec.factors[0].units, spec.priced_axes)]

    def priors(self, spec: Specification) -> dict[str, Any]:
        # The spread is three of each factor's own standard deviations.
        return {"mean": pm.Normal.dist(0.0, 3 / np.sqrt(2 * np.array(SPEEDS[len(spec.factors)])))}

    def start(self, spec: Specification, known: Params) -> dict[str, Any]:
        return {"mean": 0.0}

    def equation(self, spec: Specification, params: Params) -> StateEquation:
        state = params["reversion"], params["mean"], params["shock_corr"]
        return StateEquation.reverting(*state, spec.period)

    def initial(self, spec: Specification, params: Params) -> tuple[Any, Any]:
        return self.equation(spec, params).stationary()
