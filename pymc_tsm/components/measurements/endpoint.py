"""Readings of the neutral rate, at which the short rate would settle without further shocks."""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.components.dynamics.endpoint import settled_state, unfloored_short_rate
from pymc_tsm.components.estimates import persistence_log_odds
from pymc_tsm.components.no_parameters import NoParameters
from pymc_tsm.components.protocols import part
from pymc_tsm.components.rates import LinearRates
from pymc_tsm.components.specification import Specification
from pymc_tsm.parameters.supports import Between, Parameter, Params, Positive

# Published estimates of the neutral rate differ by about this many points, for this many years.
_TYPICAL_ERROR, _HALF_LIFE = 0.5, 5.0


def _neutral_rates(spec: Specification, params: Params, count: int) -> LinearRates:
    """Return a Gaussian curve's neutral rate, as some number of equal series."""
    state, rate = settled_state(spec, params), unfloored_short_rate(spec, params)
    ones = np.ones(count)
    return LinearRates(
        rate.at(state.intercept) * ones, ones[:, None] * (rate.design @ state.design)
    )


@part
class LongRunView(NoParameters):
    """A user's view that the short rate settles at `rate`, give or take `sd`.

    It is one more observation, of the neutral rate. `TermStructure` makes it from ``view=``.

    Parameters
    ----------
    rate, sd : float
        In percent a year, and in percentage points. `sd` is a standard deviation.
    date : str
        When the view was taken. A panel that ends before that period does not see it.

    Examples
    --------
    >>> tsm.TermStructure(yields, view=(3, 0.5, "1989-06-30")).spec.others["view"]
    LongRunView(rate=3.0, sd=0.5, date='1989-06-30')
    """

    rate: float
    sd: float
    date: str

    def observed(self, spec: Specification) -> pd.DataFrame:
        dates, periods = spec.yields.dates, spec.yields.calendar.periods
        row = periods(dates).searchsorted(periods(pd.DatetimeIndex([self.date])))
        is_then = np.arange(len(dates)) == row
        return pd.DataFrame({"long-run view": np.where(is_then, self.rate, np.nan)}, dates)

    def rates(self, spec: Specification, params: Params) -> LinearRates:
        return _neutral_rates(spec, params, 1)

    def error_sd(self, spec: Specification, params: Params) -> Array:
        return np.array([self.sd])


@part
class EndpointProxy:
    """Outside estimates of the neutral rate, such as trend inflation plus a natural real rate.

    Each is the model's neutral rate plus an autoregressive error. That has the standard deviation
    ``proxy_sd``, and keeps the share ``proxy_persistence`` of itself each period. `TermStructure`
    makes it from ``endpoint_proxy=``.

    Parameters
    ----------
    estimates : pandas.DataFrame
        In percent a year, on the panel's dates. NaN is missing.

    Examples
    --------
    >>> proxy = pd.Series(6.0, yields.dates[::3])
    >>> model = tsm.TermStructure(yields, endpoint="drifting", endpoint_proxy=proxy)
    >>> list(model.parameters)[-2:]
    ['proxy_sd', 'proxy_persistence']
    """

    estimates: pd.DataFrame

    def parameters(self, spec: Specification) -> list[Parameter]:
        axes = {"proxy": list(self.estimates.columns)}
        return [
            Positive("proxy_sd", "percentage points", axes),
            Between("proxy_persistence", "a period", axes, high=1.0),
        ]

    def priors(self, spec: Specification) -> dict[str, Any]:
        log_odds = persistence_log_odds(_HALF_LIFE, spec.period)
        return {
            "proxy_sd": pm.LogNormal.dist(np.log(_TYPICAL_ERROR), 0.5),
            "proxy_persistence": pm.LogitNormal.dist(log_odds, 0.7),
        }

    def start(self, spec: Specification, known: Params) -> dict[str, Any]:
        return {"proxy_sd": _TYPICAL_ERROR, "proxy_persistence": 0.5 ** (spec.period / _HALF_LIFE)}

    def observed(self, spec: Specification) -> pd.DataFrame:
        return self.estimates

    def rates(self, spec: Specification, params: Params) -> LinearRates:
        return _neutral_rates(spec, params, self.estimates.shape[1])

    def error_sd(self, spec: Specification, params: Params) -> Any:
        return params["proxy_sd"] * (1 - params["proxy_persistence"] ** 2) ** 0.5

    def persistence(self, spec: Specification, params: Params) -> Any:
        return params["proxy_persistence"]
