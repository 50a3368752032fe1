"""Surveys of short rates, as readings of their expected values, with errors that may last."""

from collections.abc import Mapping, Sequence
from dataclasses import field
from functools import cached_property, partial
from itertools import groupby
from typing import Any, ClassVar, Protocol

import numpy as np
import pandas as pd
import pymc as pm

from pymc_tsm.components.estimates import persistence_log_odds
from pymc_tsm.components.protocols import ExpectsYields, Rates, part
from pymc_tsm.components.rates import span_averages, stack_rates
from pymc_tsm.components.specification import Specification
from pymc_tsm.data.surveys import HORIZONS, Forecast, forecast_of, is_pooled
from pymc_tsm.parameters.supports import Between, Parameter, Params, Positive
from pymc_tsm.statespace.kalman.score_system import SharedErrors

# A rough gap between a survey and the market's expectation, and the part of it that is rounding and
# the turnover of forecasters. Both are in percentage points.
_TYPICAL_ERROR, _TYPICAL_NOISE = 0.3, 0.07
# The median half-life of a survey's error, in years.
_HALF_LIFE = 1.0


class Subject(Protocol):
    """What some surveys forecast. Its `name` starts the names of their parameters."""

    name: ClassVar[str]
    typical_bias: ClassVar[float]
    #: The horizon whose error each of the `HORIZONS` shares, if it has none of its own.
    shared_horizons: ClassVar[Mapping[str, str]]

    def averages(self, spec: Specification, params: Params, tenor: float) -> Any:
        """Return the function that gives its expected averages from now until some times."""


@part
class OfRates:
    """The subject of surveys that forecast the short rate, or a bill's yield."""

    name: ClassVar[str] = "survey"
    # Forecasts of US bill rates a year ahead have been too high by about this much, over decades.
    typical_bias: ClassVar[float] = 0.5
    shared_horizons: ClassVar[Mapping[str, str]] = {}

    def averages(self, spec: Specification, params: Params, tenor: float) -> Any:
        curve = spec.measured_curve
        if not tenor:
            return partial(curve.expected_rate, spec, params)
        if not isinstance(curve, ExpectsYields):
            raise TypeError(f"A {type(curve).__name__} takes surveys of the short rate only.")
        return partial(curve.expected_yield, spec, params, tenor)


def _expected(
    spec: Specification, params: Params, subject: Subject, forecasts: Sequence[Forecast]
) -> Any:
    """Return the model's own forecasts of one maturity's rate."""
    tenor = forecasts[0].tenor
    starts, ends = np.concatenate([each.spans for each in forecasts]).T
    counts, is_point = np.array([len(each.spans) for each in forecasts]), starts == ends
    means = np.diag(1 / counts).repeat(counts, axis=1)
    # A forecast for one horizon is of the period that begins there.
    ends = ends + is_point * spec.period
    # A bill's average over all the days of a span is half a period later than that of the periods'
    # first days.
    shift = bool(tenor) * ~is_point * spec.period / 2
    return span_averages(subject.averages(spec, params, tenor), starts + shift, ends + shift, means)


@part
class Surveys:
    """Each survey is the model's expectation, plus an independent error of the size ``survey_sd``.

    Under a floor that is the expectation of the floored rate.

    Parameters
    ----------
    forecasts : pandas.DataFrame
        In percent a year, on the panel's dates. A heading is a horizon, as "1y", or a span to
        average over, as "5y-10y". Those forecast the short rate, and "3m rate: 1y" a yield.
    subject : optional
        What is forecast: by default interest rates. `TermStructure` also makes one of inflation.

    References
    ----------
    Kim, D. H. and Orphanides, A. (2012). Term structure estimation with survey data on interest
    rate forecasts. Journal of Financial and Quantitative Analysis 47(1).

    Examples
    --------
    >>> surveys = pd.DataFrame({"1y": 7.0, "5y-10y": 6.5}, yields.dates[::6])
    >>> tsm.AFNS(yields, surveys=surveys).parameters["survey_sd"].shape
    (2,)
    """

    forecasts: pd.DataFrame
    subject: Subject = field(default_factory=OfRates)

    def parameters(self, spec: Specification) -> list[Parameter]:
        name = self.subject.name
        axes = {name: list(self.forecasts.columns)}
        return [Positive(f"{name}_sd", "percentage points", axes, f"{name}_var")]

    def priors(self, spec: Specification) -> dict[str, Any]:
        name = self.subject.name
        return {f"{name}_var": pm.InverseGamma.dist(alpha=2, beta=_TYPICAL_ERROR**2)}

    def start(self, spec: Specification, known: Params) -> dict[str, Any]:
        name = self.subject.name
        return {f"{name}_sd": _TYPICAL_ERROR}

    def observed(self, spec: Specification) -> pd.DataFrame:
        return self.forecasts

    @cached_property
    def targets(self) -> list[Forecast]:
        """What each column forecasts."""
        return [forecast_of(heading) for heading in self.forecasts.columns]

    def rates(self, spec: Specification, params: Params) -> Rates:
        groups = [list(each) for _, each in groupby(self.targets, lambda f: f.tenor)]
        expected = [_expected(spec, params, self.subject, each) for each in groups]
        return stack_rates(expected, list(map(len, groups)))

    def error_sd(self, spec: Specification, params: Params) -> Any:
        name = self.subject.name
        return params[f"{name}_sd"]


@part
class PersistentSurveys:
    """Surveys that can stay away from the market's expectation for years, or for good.

    `TermStructure` uses it unless its errors are independent. A survey is the model's expectation,
    plus an autoregressive error, plus independent noise of the size ``survey_noise``. That error
    has the mean ``survey_bias`` and the standard deviation ``survey_sd``, and keeps the share
    ``survey_persistence`` of its gap from that mean each period.

    Up to three surveys each have their own error. More share one for each horizon: "short" up to
    9 months, "medium" up to 4 years, and "long". `TermStructure` averages each date's forecasts
    within those, so that a path for the next few quarters counts as one opinion.

    Parameters
    ----------
    forecasts : pandas.DataFrame
        In percent a year, on the panel's dates, under the headings that `Surveys` takes.
    subject : optional
        What is forecast. For inflation, each parameter's name starts with ``inflation_``.

    Examples
    --------
    >>> surveys = pd.DataFrame(7.0, yields.dates[::6], ["6m", "1y", "2y", "5y-10y"])
    >>> tsm.TermStructure(yields, surveys=surveys).parameters["survey_bias"].axes
    {'survey': ['short', 'medium', 'long']}
    """

    forecasts: pd.DataFrame
    subject: Subject = field(default_factory=OfRates)

    @cached_property
    def _exact(self) -> Surveys:
        return Surveys(self.forecasts, self.subject)

    @cached_property
    def _loadings(self) -> pd.DataFrame:
        """A 1 where a survey has an autoregressive error, by survey and by error."""
        names = list(self.forecasts.columns)
        if is_pooled(self.forecasts):
            shared = self.subject.shared_horizons
            horizons = [shared.get(each.horizon, each.horizon) for each in self._exact.targets]
            used = [name for name in HORIZONS if name in horizons]
            return pd.DataFrame({name: np.equal(horizons, name) for name in used}, dtype=float)
        return pd.DataFrame(np.eye(len(names)), columns=names)

    def parameters(self, spec: Specification) -> list[Parameter]:
        name = self.subject.name
        axes = {name: list(self._loadings.columns)}
        return [
            Parameter(f"{name}_bias", "percentage points", axes, default=0.0),
            Positive(f"{name}_noise", "percentage points", default=_TYPICAL_NOISE),
            Between(f"{name}_persistence", "a period", axes, high=1.0),
            Positive(f"{name}_sd", "percentage points", axes),
        ]

    def priors(self, spec: Specification) -> dict[str, Any]:
        name = self.subject.name
        log_odds = persistence_log_odds(_HALF_LIFE, spec.period)
        return {
            f"{name}_bias": pm.Normal.dist(0.0, self.subject.typical_bias),
            # Quarterly data hardly tell noise from a short-lived error, so this prior is narrow.
            f"{name}_noise": pm.LogNormal.dist(np.log(_TYPICAL_NOISE), 0.3),
            f"{name}_persistence": pm.LogitNormal.dist(log_odds, 0.7),
            f"{name}_sd": pm.LogNormal.dist(np.log(_TYPICAL_ERROR), 0.5),
        }

    def start(self, spec: Specification, known: Params) -> dict[str, Any]:
        name = self.subject.name
        return {
            f"{name}_bias": 0.0,
            f"{name}_noise": _TYPICAL_NOISE,
            f"{name}_persistence": 0.5 ** (spec.period / _HALF_LIFE),
            f"{name}_sd": _TYPICAL_ERROR,
        }

    def observed(self, spec: Specification) -> pd.DataFrame:
        return self.forecasts

    def rates(self, spec: Specification, params: Params) -> Rates:
        rates: Any = self._exact.rates(spec, params)
        bias = (params[f"{self.subject.name}_bias"] * self._loadings.to_numpy()).sum(axis=1)
        return rates._replace(intercept=rates.intercept + bias)

    def error_sd(self, spec: Specification, params: Params) -> Any:
        name = self.subject.name
        return params[f"{name}_noise"] * np.ones(self.forecasts.shape[1])

    def shared_errors(self, spec: Specification, params: Params) -> SharedErrors:
        name = self.subject.name
        sd, share = params[f"{name}_sd"], params[f"{name}_persistence"]
        return SharedErrors(self._loadings.to_numpy(), sd * abs(sd) * (1 - share**2), share)
