"""A vector autoregression of order one, made of a transition and a shock covariance."""

from dataclasses import field, replace
from functools import partial
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pymc as pm

from pymc_tsm._backend.compat import Tensor
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm._backend.kernels.op import times
from pymc_tsm.components.estimates import autoregression, cross_sections, filled, ridge_regression
from pymc_tsm.components.protocols import Part, part
from pymc_tsm.components.specification import Specification
from pymc_tsm.parameters.correlation import correlation_prior
from pymc_tsm.parameters.supports import (
    Correlation,
    DiagonalTransition,
    Parameter,
    Params,
    Positive,
    Transition,
)
from pymc_tsm.statespace.equation import StateEquation, covariance

# Least squares tells this many factors apart so poorly that NUTS mixes better without its scaling.
_TOO_MANY_TO_SCALE = 4
#: The default prior's standard deviation of each log ``shock_sd``.
SHOCK_SPREAD = 0.75


def typical_shocks(spec: Specification) -> Array:
    """Return a rough size for each factor's shock, from that of a yield's change."""
    return spec.scales.change * np.array([factor.shock_size for factor in spec.factors])


def comparable_units(spec: Specification) -> Array:
    """Return a size for each factor that makes their effects on each other comparable."""
    sizes = np.array([factor.shock_size for factor in spec.factors])
    sizes[: len(spec.curve.factors)] = 1.0
    return sizes


def loadings_at(spec: Specification, known: Params) -> Array:
    """Return the yields' loadings on the curve's factors, without any floor."""
    k = len(spec.factors)
    # A curve's loadings do not depend on the dynamics, so any valid ones serve.
    anything = {"transition": np.zeros((k, k)), "shock_sd": np.ones(k), "shock_corr": np.eye(k)}
    plain = replace(spec, dynamics=VectorAutoregression(zero_mean=True))
    rates: Any = spec.curve.yields(plain, {**known, **anything}, spec.yields.maturities)
    return rates.design[:, : len(spec.curve.factors)]


def _least_squares(spec: Specification, known: Params) -> tuple[Array, Array, Array]:
    """Fit each date's curve, and then a VAR. Return the transition, covariance and residuals."""
    states, residuals = cross_sections(spec.scales.filled, loadings_at(spec, known))
    if spec.observed_factors.shape[1]:
        states = np.hstack([states, filled(spec.observed_factors.to_numpy())])
    return *autoregression(states, typical_shocks(spec)), residuals


def transition_moments(period: float, units: Array) -> tuple[Array, Array]:
    """Return the centre and the scale of each entry of a free transition's default prior."""
    k, centre, spread = len(units), np.exp(-0.5 * period), min(-np.expm1(-period), 0.25)
    # The cross effects on one factor add up to as much as its own, in comparable units.
    cross = np.outer(units, 1 / units) / np.sqrt(max(k - 1, 1))
    return centre * np.eye(k), spread * np.where(np.eye(k), 1.0, cross)


def transition_prior(period: float, units: Array, diagonal: bool = False) -> Tensor:
    """Return the default prior of a transition or of its diagonal, before it is made stationary."""
    centre, spread = (m[0, 0] if diagonal else m for m in transition_moments(period, units))
    return pm.StudentT.dist(nu=5, mu=centre, sigma=spread)


def _rough_cov(spec: Specification, start: Params) -> Array:
    if len(spec.curve.factors) >= _TOO_MANY_TO_SCALE:
        return np.diag(comparable_units(spec) ** 2)
    return spec.physical(start).shock_cov


@runtime_checkable
class RiskPrices(Part, Protocol):
    """The physical transition. Its gap from the risk-neutral one is the price of risk."""

    def transition(self, spec: Specification, params: Params) -> Any:
        """Return the (k, k) matrix, for one period."""


@runtime_checkable
class Volatility(Part, Protocol):
    """The size of the state's shocks."""

    def shock_cov(self, spec: Specification, params: Params) -> Any:
        """Return their (k, k) covariance, for one period."""


@part
class FreeRiskPrices:
    """A stationary ``transition`` that is not tied to the risk-neutral one: the word "free".

    Parameters
    ----------
    diagonal : bool, default False
        Whether each factor follows only its own past.

    Examples
    --------
    >>> model = tsm.TermStructure(yields, risk_prices=tsm.components.FreeRiskPrices(diagonal=True))
    >>> model.parameters["transition"].requirement
    'diagonal, with entries between -1 and 1'
    """

    diagonal: bool = False

    def parameters(self, spec: Specification) -> list[Parameter]:
        axes = dict.fromkeys(("factor", "lagged_factor"), spec.factor_names)
        if self.diagonal:
            return [DiagonalTransition("transition", "a period", axes)]
        return [Transition("transition", "a period", axes, shock_cov=partial(_rough_cov, spec))]

    def priors(self, spec: Specification) -> dict[str, Any]:
        return {"transition": transition_prior(spec.period, comparable_units(spec), self.diagonal)}

    def start(self, spec: Specification, known: Params) -> dict[str, Any]:
        return {"transition": _least_squares(spec, known)[0]}

    def transition(self, spec: Specification, params: Params) -> Any:
        return params["transition"]


@part
class ConstantVolatility:
    """Shocks with one ``shock_sd`` and ``shock_corr`` at all dates: the word "constant".

    Examples
    --------
    >>> model = tsm.TermStructure(yields, volatility=tsm.components.ConstantVolatility())
    >>> model.parameters["shock_corr"].shape
    (3, 3)
    """

    def parameters(self, spec: Specification) -> list[Parameter]:
        vector = {"factor": spec.factor_names}
        return [
            Positive("shock_sd", "percentage points", vector),
            Correlation("shock_corr", "", {**vector, "other_factor": spec.factor_names}),
        ]

    def priors(self, spec: Specification) -> dict[str, Any]:
        return {
            "shock_sd": pm.LogNormal.dist(mu=np.log(typical_shocks(spec)), sigma=SHOCK_SPREAD),
            "shock_corr": correlation_prior(len(spec.factors)),
        }

    def start(self, spec: Specification, known: Params) -> dict[str, Any]:
        cov = _least_squares(spec, known)[1]
        sd = np.sqrt(np.diag(cov))
        return {"shock_sd": sd, "shock_corr": cov / np.outer(sd, sd)}

    def shock_cov(self, spec: Specification, params: Params) -> Any:
        return covariance(params["shock_sd"], params["shock_corr"])


@part
class VectorAutoregression:
    """A stationary VAR(1) of a Gaussian curve's factors and of any macro series.

    Parameters
    ----------
    risk_prices : FreeRiskPrices
    volatility : ConstantVolatility
    zero_mean : bool, default False
        Whether the curve's factors have a mean of zero. If not, it is the parameter
        ``physical_mean``. Macro series always enter less their means.

    Examples
    --------
    >>> tsm.AFNS(yields).spec.dynamics.zero_mean
    True
    """

    risk_prices: RiskPrices = field(default_factory=FreeRiskPrices)
    volatility: Volatility = field(default_factory=ConstantVolatility)
    zero_mean: bool = False

    def parameters(self, spec: Specification) -> list[Parameter]:
        own = [*self.risk_prices.parameters(spec), *self.volatility.parameters(spec)]
        if self.zero_mean:
            return own
        # In a short sample, a second mode fits the mean curve with the convexity of huge shocks.
        own = [replace(each, search_width=1.0) if each.name == "shock_sd" else each for each in own]
        return [Parameter("physical_mean", spec.factors[0].units, spec.priced_axes), *own]

    def _rough_mean(self, spec: Specification) -> Array:
        return spec.scales.level * np.eye(len(spec.curve.factors))[0]

    def priors(self, spec: Specification) -> dict[str, Any]:
        priors = self.risk_prices.priors(spec) | self.volatility.priors(spec)
        if not self.zero_mean:
            priors["physical_mean"] = pm.Normal.dist(
                self._rough_mean(spec), spec.scales.level_spread
            )
        return priors

    def start(self, spec: Specification, known: Params) -> dict[str, Any]:
        rough = self.risk_prices.start(spec, known) | self.volatility.start(spec, known)
        squares = np.mean(_least_squares(spec, known)[2] ** 2, axis=0)
        rough["error_sd"] = np.sqrt(squares + spec.scales.error**2 / 4)
        if not self.zero_mean:
            rough["physical_mean"] = mean = self._rough_mean(spec)
            rates: Any = spec.curve.yields(spec, {**rough, **known}, spec.yields.maturities)
            design = rates.design[:, : len(mean)]
            gaps = spec.scales.filled.mean(axis=0) - rates.intercept - design @ mean
            rough["physical_mean"] = mean + ridge_regression(design, gaps)
        return rough

    def equation(self, spec: Specification, params: Params) -> StateEquation:
        transition, drift = self.risk_prices.transition(spec, params), np.zeros(len(spec.factors))
        if not self.zero_mean:
            mean = spec.padded(params["physical_mean"])
            drift = mean - times(transition, mean)
        return StateEquation(drift, transition, self.volatility.shock_cov(spec, params))

    def initial(self, spec: Specification, params: Params) -> tuple[Any, Any]:
        return self.equation(spec, params).stationary()
