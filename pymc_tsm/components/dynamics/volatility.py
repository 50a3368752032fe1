"""Shocks whose variances move with the score of the likelihood."""

from typing import Any

import numpy as np
import pymc as pm

from pymc_tsm._backend.checks import one_of
from pymc_tsm._backend.compat import Tensor
from pymc_tsm.components.dynamics.autoregression import (
    SHOCK_SPREAD,
    ConstantVolatility,
    loadings_at,
    typical_shocks,
)
from pymc_tsm.components.dynamics.risk_neutral import pricing_of
from pymc_tsm.components.estimates import factor_change_sizes, persistence_log_odds
from pymc_tsm.components.protocols import part
from pymc_tsm.components.specification import Specification
from pymc_tsm.parameters.supports import Between, Parameter, Params
from pymc_tsm.statespace.kalman.score_system import VarianceRecursion

# The medians of the default priors. A burst of volatility has a half-life of this many years, and
# a month's score moves a log variance by this much.
_HALF_LIFE, _MONTHLY_RESPONSE, _DOF = 1.2, 0.1, 8.0
# The least prior standard deviation of a priced factor's log ``shock_sd``.
_TARGET_SPREAD = 0.1
_SIZES = ConstantVolatility()


def _replaced_factor(spec: Specification) -> int:
    """Return the last factor that the short rate loads on, whose place the short rate takes."""
    loadings = pricing_of(spec).short_rate(spec, spec.curve_start)[1]
    return int(np.flatnonzero(loadings)[-1])


def _targeted_prior(spec: Specification) -> Tensor:
    """Return a prior of ``shock_sd`` that holds the priced factors' near the sample's own sizes.

    Log variances can stay below zero for decades, so the dynamics alone hardly limit ``shock_sd``.
    Under a floor, a vague prior lets it grow to several times any volatility that was ever seen,
    because large option values happen to fit the curve's shape.
    """
    centre, k = typical_shocks(spec), len(spec.curve.factors)
    design, noise = loadings_at(spec, spec.curve_start), spec.scales.noise
    centre[:k] = factor_change_sizes(spec.yields.values, design, centre[:k], noise)
    spread = np.full(len(centre), SHOCK_SPREAD)
    spread[:k] = max(_TARGET_SPREAD, len(spec.yields.frame.dropna(how="all")) ** -0.5)
    return pm.LogNormal.dist(np.log(centre), spread)


@part
class DynamicVolatility:
    """Score-driven volatility (Creal, Koopman and Lucas, 2013): the word "dynamic".

    Each factor's shock has a log variance, and one more scales all the yields' errors. The short
    rate stands in for one factor, so that it can be calm while longer yields move. A log variance
    starts at zero, keeps the share ``volatility_persistence`` of itself each period, and moves by
    ``volatility_response`` times twice the score of that date's data. It is a function of past
    data, so no path is sampled.

    Prices use ``shock_sd`` and ``shock_corr``, which hold where the log variances are zero. So the
    volatility is unspanned: it widens forecasts, but moves no yield. The default prior keeps
    ``shock_sd`` within about 10% of the sample's own sizes, as variance targeting does in GARCH.

    Parameters
    ----------
    tails : {"student", "normal"}, default "student"
        The distribution of each date's prediction errors. Student's t adds the parameter
        ``tail_dof``, its degrees of freedom, and keeps one outlier from raising the variances much.

    References
    ----------
    Creal, D., Koopman, S. J. and Lucas, A. (2013). Generalized autoregressive score models with
    applications. Journal of Applied Econometrics 28(5).

    Examples
    --------
    >>> model = tsm.TermStructure(yields, volatility=tsm.components.DynamicVolatility("normal"))
    >>> model.parameters["volatility_response"].axes["variance"]
    ['level', 'short rate', 'curvature', 'errors']
    """

    tails: str = "student"

    def __post_init__(self) -> None:
        one_of("tails", self.tails, ("student", "normal"))

    def parameters(self, spec: Specification) -> list[Parameter]:
        names = [*spec.factor_names, "errors"]
        names[_replaced_factor(spec)] = "short rate"
        own = [
            Between("volatility_persistence", "a period", {"variance": names}, high=1.0),
            Between("volatility_response", "", {"variance": names}),
            Between("tail_dof", "", low=2.0),
        ]
        return [*_SIZES.parameters(spec), *(own if self.tails == "student" else own[:2])]

    def _medians(self, spec: Specification) -> tuple[float, float]:
        # A sum of shocks grows with the root of their number, so this suits every frequency.
        response = _MONTHLY_RESPONSE * np.sqrt(12 * spec.period)
        return persistence_log_odds(_HALF_LIFE, spec.period), response

    def priors(self, spec: Specification) -> dict[str, Any]:
        log_odds, response = self._medians(spec)
        priors = {
            **_SIZES.priors(spec),
            "shock_sd": _targeted_prior(spec),
            "volatility_persistence": pm.LogitNormal.dist(log_odds, 1.0),
            "volatility_response": pm.LogNormal.dist(np.log(response), 0.7),
        }
        if self.tails == "student":
            priors["tail_dof"] = 2.0 + pm.LogNormal.dist(np.log(_DOF - 2), 0.7)
        return priors

    def start(self, spec: Specification, known: Params) -> dict[str, Any]:
        log_odds, response = self._medians(spec)
        return {
            **_SIZES.start(spec, known),
            "volatility_persistence": 1 / (1 + np.exp(-log_odds)),
            "volatility_response": response,
            "tail_dof": _DOF,
        }

    def shock_cov(self, spec: Specification, params: Params) -> Any:
        return _SIZES.shock_cov(spec, params)

    def recursion(self, spec: Specification, params: Params) -> VarianceRecursion:
        unit, place = np.eye(len(spec.factors)), _replaced_factor(spec)
        loadings = spec.padded(pricing_of(spec).short_rate(spec, params)[1])
        change = unit[place, :, None] * (loadings - unit[place])
        return VarianceRecursion(
            unit + change,
            unit - change / loadings[place],
            params["volatility_persistence"],
            params["volatility_response"],
            1 / (params["tail_dof"] - 2) if self.tails == "student" else 0.0,
        )
