"""Prices in the arbitrage-free Nelson-Siegel model."""

from typing import Any

import numpy as np
import pymc as pm

from pymc_tsm.components.curves.affine import best_fitting
from pymc_tsm.components.protocols import Factor, part
from pymc_tsm.components.specification import Specification
from pymc_tsm.parameters.supports import Parameter, Params, Positive
from pymc_tsm.pricing.afns import nelson_siegel_dynamics
from pymc_tsm.statespace.equation import StateEquation


@part
class NelsonSiegel:
    """The pricing of `AFNS`, for which `TermStructure` has the word "afns".

    The short rate is ``mean_short_rate`` plus the level plus the slope. The part also declares
    ``decay`` and ``risk_price``.

    Examples
    --------
    >>> model = tsm.TermStructure(yields, pricing=tsm.components.NelsonSiegel())
    >>> model.factor_names
    ('level', 'slope', 'curvature')
    """

    factors = Factor("level"), Factor("slope", shock_size=1.2), Factor("curvature", shock_size=2.0)
    zero_mean = True

    def parameters(self, spec: Specification) -> list[Parameter]:
        return [
            Positive("decay", "a period"),
            Parameter("risk_price", "", {"priced_factor": spec.factor_names[:3]}),
            Parameter("mean_short_rate", "percent a year", default=spec.scales.means[0]),
        ]

    def priors(self, spec: Specification) -> dict[str, Any]:
        return {
            "decay": pm.LogNormal.dist(mu=np.log(0.6 * spec.period), sigma=0.8),
            "risk_price": pm.Normal.dist(mu=0.0, sigma=0.75 * np.sqrt(spec.period)),
            # Yields hardly tell the long-run mean, and a premium's band must include that doubt.
            "mean_short_rate": pm.Normal.dist(spec.scales.means[0], spec.scales.level_spread),
        }

    def start(self, spec: Specification, known: Params) -> dict[str, Any]:
        rough = {"risk_price": np.zeros(3), "mean_short_rate": spec.scales.means[0]}
        decays = spec.period * np.geomspace(0.2, 2.0, 15)
        return {"decay": best_fitting(spec, self, "decay", decays, rough), **rough}

    def short_rate(self, spec: Specification, params: Params) -> tuple[Any, Any]:
        return params["mean_short_rate"], np.array([1.0, 1.0, 0.0])

    def risk_neutral(self, spec: Specification, params: Params, shock_cov: Any) -> StateEquation:
        drift, transition, _ = nelson_siegel_dynamics(
            params["decay"], shock_cov, params["risk_price"]
        )
        return StateEquation(drift, transition, shock_cov)
