"""Surveys of the short rate, as noisy readings of its expected value."""

from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.components.protocols import Rates, part
from pymc_tsm.components.rates import span_averages
from pymc_tsm.components.specification import Specification
from pymc_tsm.data.surveys import span_of
from pymc_tsm.parameters.supports import Parameter, Params, Positive

# A rough gap between a survey and the market's expectation, in percentage points.
_TYPICAL_ERROR = 0.3


@part
class Surveys:
    """Each survey is the model's expected short rate, plus an error of the size ``survey_sd``.

    Under a floor that is the expectation of the floored rate.

    Parameters
    ----------
    forecasts : pandas.DataFrame
        In percent a year, on the panel's dates. A heading is a horizon, as "1y", or a span to
        average over, as "5y-10y".

    References
    ----------
    Kim, D. H. and Orphanides, A. (2012). Term structure estimation with survey data on interest
    rate forecasts. Journal of Financial and Quantitative Analysis 47(1).

    Examples
    --------
    >>> surveys = pd.DataFrame({"1y": 7.0, "5y-10y": 6.5}, yields.dates[::6])
    >>> tsm.TermStructure(yields, surveys=surveys).parameters["survey_sd"].shape
    (2,)
    """

    forecasts: pd.DataFrame

    def parameters(self, spec: Specification) -> list[Parameter]:
        axes = {"survey": list(self.forecasts.columns)}
        return [Positive("survey_sd", "percentage points", axes, "survey_var")]

    def priors(self, spec: Specification) -> dict[str, Any]:
        return {"survey_var": pm.InverseGamma.dist(alpha=2, beta=_TYPICAL_ERROR**2)}

    def start(self, spec: Specification, known: Params) -> dict[str, Any]:
        return {"survey_sd": _TYPICAL_ERROR}

    def observed(self, spec: Specification) -> pd.DataFrame:
        return self.forecasts

    @cached_property
    def _spans(self) -> Array:
        return np.transpose([span_of(heading) for heading in self.forecasts.columns])

    def rates(self, spec: Specification, params: Params) -> Rates:
        starts, ends = self._spans
        # A forecast for one horizon is of the period that begins there.
        ends = np.where(starts == ends, ends + spec.period, ends)
        return span_averages(partial(spec.measured_curve.expected_rate, spec, params), starts, ends)

    def error_sd(self, spec: Specification, params: Params) -> Any:
        return params["survey_sd"]
