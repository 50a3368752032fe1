"""Inflation and the liquidity of inflation-linked bonds, beside a Gaussian nominal curve."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm._backend.kernels.op import fixed_shape
from pymc_tsm.components.curves.affine import average_rate
from pymc_tsm.components.dynamics.risk_neutral import pricing_of
from pymc_tsm.components.estimates import persistence_log_odds
from pymc_tsm.components.protocols import Dynamics, Factor, part
from pymc_tsm.components.rates import LinearRates
from pymc_tsm.components.specification import Specification
from pymc_tsm.parameters.supports import Between, Parameter, Params, Positive
from pymc_tsm.statespace.equation import StateEquation

_FACTORS = (
    Factor("inflation trend"),
    Factor("inflation cycle"),
    Factor("inflation risk", "points a year"),
    Factor("liquidity"),
)
_COUNT = len(_FACTORS)
_TREND, _CYCLE, _RISK, _LIQUIDITY = np.eye(_COUNT)
# The default priors' medians for those four: a half-life in years, and a shock as a multiple of a
# typical yield's change. Their gaps are what tells the trend from the cycle. The third lets a
# ten-year premium wander by about 0.2.
_HALF_LIVES, _SHOCKS = (10.0, 0.5, 3.0, 1.5), np.array([0.25, 1.5, 0.06, 0.5])
_PRICED_LIQUIDITY_HALF_LIFE = 5.0
# Each of these risk-neutral drifts, in points a year, moves a ten-year premium by about 0.25.
_DRIFT_SPREADS = np.array([0.06, 0.4])


def _beside(own: StateEquation, drift: Any, persistence: Any, variances: Any) -> StateEquation:
    """Return a step, followed by those of the independent factors."""
    (k,) = fixed_shape(own.drift)
    first, last = np.eye(k + _COUNT)[:k], np.eye(k + _COUNT)[k:]

    def joined(matrix: Any, diagonal: Any) -> Any:
        return first.T @ matrix @ first + (diagonal @ last) * np.eye(k + _COUNT)

    return StateEquation(
        own.drift @ first + drift @ last,
        joined(own.transition, persistence),
        joined(own.shock_cov, variances),
    )


@part
class WithInflation:
    """Nominal dynamics, with inflation and a liquidity premium: the part that ``real=`` adds.

    Over each period the log price index grows at the rate ``mean_inflation + inflation_loading @
    (priced factors less their mean) + trend + cycle``, plus a shock of the size
    ``inflation_noise``. The trend, the cycle, a factor of inflation risk and one of liquidity are
    independent autoregressions. Under the risk-neutral measure the first two gain
    ``inflation_drift``, and the trend also gains the factor of risk. A real bond is the nominal
    price of the index's growth, and its market yield is that bond's plus the liquidity premium.

    Parameters
    ----------
    inner : Dynamics
        Those of the nominal curve's factors.
    typical_inflation : float
        The centre of the prior of ``mean_inflation``, in percent a year.

    References
    ----------
    D'Amico, S., Kim, D. H. and Wei, M. (2018). Tips from TIPS: the informational content of
    Treasury Inflation-Protected Security prices. Journal of Financial and Quantitative Analysis.

    Examples
    --------
    >>> real = yields.frame[[5.0, 10.0]] / 2
    >>> tsm.TermStructure(yields, real=real).factor_names[3:]
    ('inflation trend', 'inflation cycle', 'inflation risk', 'liquidity')
    """

    inner: Dynamics
    typical_inflation: float

    def added_factors(self, spec: Specification) -> Sequence[Factor]:
        return _FACTORS

    def independent_factors(self, spec: Specification) -> int:
        return _COUNT

    def parameters(self, spec: Specification) -> list[Parameter]:
        names = [factor.name for factor in _FACTORS]
        own, priced = {"inflation_factor": names}, spec.factor_names[: len(spec.curve.factors)]
        return [
            *self.inner.parameters(spec.inner),
            Parameter("mean_inflation", "percent a year"),
            Parameter("inflation_loading", "", {"priced_factor": priced}),
            Between("inflation_persistence", "a period", own, high=1.0),
            Positive("inflation_sd", "percentage points", own),
            Positive("inflation_noise", "percent a year"),
            Parameter("inflation_drift", "points a year", {"priced_inflation": names[:2]}),
            Parameter("mean_liquidity", "percentage points"),
            Between("priced_liquidity_persistence", "a period", high=1.0),
        ]

    def _medians(self, spec: Specification) -> dict[str, Any]:
        return {
            "mean_inflation": self.typical_inflation,
            "inflation_loading": 0.0,
            "inflation_persistence": 0.5 ** (spec.period / np.array(_HALF_LIVES)),
            "inflation_sd": spec.scales.change * _SHOCKS,
            # Prices wander from their trend by about 0.7% in a year.
            "inflation_noise": 0.7 / np.sqrt(spec.period),
            "inflation_drift": 0.0,
            "mean_liquidity": 0.0,
            "priced_liquidity_persistence": 0.5 ** (spec.period / _PRICED_LIQUIDITY_HALF_LIFE),
        }

    def priors(self, spec: Specification) -> dict[str, Any]:
        medians, scale = self._medians(spec), max(spec.scales.yearly_change, 0.5)
        log_odds = [persistence_log_odds(each, spec.period) for each in _HALF_LIVES]
        priced = persistence_log_odds(_PRICED_LIQUIDITY_HALF_LIFE, spec.period)
        return self.inner.priors(spec.inner) | {
            "mean_inflation": pm.Normal.dist(self.typical_inflation, scale),
            "inflation_loading": pm.Normal.dist(0.0, 0.25),
            "inflation_persistence": pm.LogitNormal.dist(np.array(log_odds), 0.5),
            "inflation_sd": pm.LogNormal.dist(np.log(medians["inflation_sd"]), 0.6),
            "inflation_noise": pm.LogNormal.dist(np.log(medians["inflation_noise"]), 0.7),
            "inflation_drift": pm.Normal.dist(0.0, scale * _DRIFT_SPREADS),
            # Linked bonds are cheap in some markets, and dear in others where pensions need them.
            "mean_liquidity": pm.Normal.dist(0.0, 0.5 * scale),
            "priced_liquidity_persistence": pm.LogitNormal.dist(priced, 1.0),
        }

    def start(self, spec: Specification, known: Params) -> dict[str, Any]:
        return self.inner.start(spec.inner, known) | self._medians(spec)

    def _variances(self, params: Params) -> Any:
        return params["inflation_sd"] * abs(params["inflation_sd"])

    def equation(self, spec: Specification, params: Params) -> StateEquation:
        own = self.inner.equation(spec.inner, params)
        return _beside(
            own, np.zeros(_COUNT), params["inflation_persistence"], self._variances(params)
        )

    def initial(self, spec: Specification, params: Params) -> tuple[Any, Any]:
        mean, cov = self.inner.initial(spec.inner, params)
        variances = self._variances(params) / (1 - params["inflation_persistence"] ** 2)
        mean, _, cov = _beside(
            StateEquation(mean, cov, cov), np.zeros(_COUNT), variances, variances
        )
        return mean, cov

    def _places(self, spec: Specification) -> tuple[Array, Array]:
        """Return the rows of a unit matrix that pick the curve's factors, and this part's own."""
        unit = np.eye(len(spec.factors))
        return unit[: len(spec.curve.factors)], unit[-_COUNT:]

    def inflation(self, spec: Specification, params: Params) -> tuple[Any, Any]:
        """Return the intercept and the loadings of inflation before its own shock."""
        priced, own = self._places(spec)
        loadings = params["inflation_loading"] @ priced + (_TREND + _CYCLE) @ own
        if pricing_of(spec).zero_mean:
            return params["mean_inflation"], loadings
        return params["mean_inflation"] - loadings @ self.initial(spec, params)[0], loadings

    def expected_inflation(self, spec: Specification, params: Params, years: Array) -> LinearRates:
        """Return the expected growth of the log index over each maturity, in percent a year."""
        return average_rate(
            self.inflation(spec, params), spec.physical(params), years / spec.period
        )

    def _priced_step(self, spec: Specification, params: Params) -> StateEquation:
        """Return the risk-neutral step of the curve's factors, and of this part's own."""
        k = len(spec.curve.factors)
        nominal = pricing_of(spec).risk_neutral(
            spec, params, spec.physical(params).shock_cov[:k, :k]
        )
        persistence = params["inflation_persistence"] * (1 - _LIQUIDITY)
        persistence += params["priced_liquidity_persistence"] * _LIQUIDITY
        drift = spec.period * params["inflation_drift"] @ np.array([_TREND, _CYCLE])
        step = _beside(nominal, drift, persistence, self._variances(params))
        pull = np.pad(spec.period * np.outer(_TREND, _RISK), (k, 0))
        return step._replace(transition=step.transition + pull)

    def inflation_compensation(
        self, spec: Specification, params: Params, years: Array
    ) -> LinearRates:
        """Return the nominal yields less those of real bonds that are just as liquid."""
        places, k = np.vstack(self._places(spec)), len(spec.curve.factors)
        mean, loadings = self.inflation(spec, params)
        rate = pricing_of(spec).short_rate(spec, params)[1] @ np.eye(k + _COUNT)[:k]
        step, convexity = self._priced_step(spec, params), spec.period / 200
        nominal, real = (
            average_rate((0.0, each), step, years / spec.period, convexity)
            for each in (rate, rate - places @ loadings)
        )
        mean = mean + convexity * params["inflation_noise"] ** 2
        return LinearRates(
            mean + nominal.intercept - real.intercept, (nominal.design - real.design) @ places
        )

    def liquidity_premium(self, spec: Specification, params: Params, years: Array) -> LinearRates:
        """Return what real bonds yield for being less liquid, in percentage points."""
        share, periods = params["priced_liquidity_persistence"], years / spec.period
        effect = (1 - share**periods) / (1 - share) / periods
        return LinearRates(
            params["mean_liquidity"] * np.ones(len(years)),
            effect[:, None] * self._places(spec)[1][-1],
        )
