"""Linear blocks that take surveys of the short rate as further rows (Kim and Orphanides, 2012)."""

from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.data.macro import read_only
from pymc_tsm.data.surveys import align_surveys, check_surveys, span_of
from pymc_tsm.models.block import Params
from pymc_tsm.models.linear import LinearBlock
from pymc_tsm.models.panel import SimulatedYields
from pymc_tsm.parameters.supports import Parameter, Positive
from pymc_tsm.pricing.expectations import span_rule

# A rough gap between a survey and the market's expectation, in percentage points.
_TYPICAL_ERROR = 0.3


@dataclass(frozen=True, eq=False, repr=False)
class SurveyBlock(LinearBlock):
    """Each survey is the model's expected short rate, plus an error of ``survey_sd``.

    A subclass's `expected_loadings` takes tensors, and it includes the ``survey_`` properties in
    its parameters, priors and start. They are empty without surveys.
    """

    surveys: pd.DataFrame | None = field(default=None, kw_only=True, repr=False)

    def check_options(self) -> None:
        super().check_options()
        if self.surveys is not None:
            aligned = align_surveys(self.surveys, self.yields)
            check_surveys(self.surveys, aligned, self.yields)
            object.__setattr__(self, "surveys", read_only(aligned))

    @property
    def survey_parameters(self) -> list[Parameter]:
        """The size of each survey's error."""
        if self.surveys is None:
            return []
        axes = {"survey": list(self.surveys.columns)}
        return [Positive("survey_sd", "percentage points", axes, "survey_var")]

    @property
    def survey_priors(self) -> dict[str, Any]:
        """Its prior."""
        if self.surveys is None:
            return {}
        return {"survey_var": pm.InverseGamma.dist(alpha=2, beta=_TYPICAL_ERROR**2)}

    @property
    def survey_start(self) -> dict[str, Array]:
        """A rough value for it."""
        return {p.name: np.full(p.shape, _TYPICAL_ERROR) for p in self.survey_parameters}

    @property
    def further_series(self) -> pd.DataFrame | None:
        if self.surveys is None:
            return self.others
        return pd.concat([self.others, self.surveys.add_prefix("survey ")], axis=1)

    @cached_property
    def _spans(self) -> tuple[Array, Array]:
        """The years ahead that each survey averages between. A horizon spans one period."""
        assert self.surveys is not None
        starts, ends = np.transpose([span_of(heading) for heading in self.surveys.columns])
        return starts, np.where(starts == ends, ends + self.period, ends)

    def _survey_loadings(self, params: Params) -> tuple[Any, Any]:
        return span_rule(partial(self.expected_loadings, params), *self._spans)

    def row_groups(self, params: Params) -> list[tuple[Any, Any, Any]]:
        groups = super().row_groups(params)
        if self.surveys is None:
            return groups
        sd = params["survey_sd"]
        return [*groups, (*self._survey_loadings(params), sd * abs(sd))]

    def _valid(self, params: Params, optional: Any = ()) -> dict[str, Array]:
        # What needs no size for the yields' errors needs none for the surveys'.
        return super()._valid(params, [*optional, "survey_sd"] if optional else ())

    def simulate(self, params: Params, periods: int, random_seed: Any = None) -> SimulatedYields:
        rng = np.random.default_rng(random_seed)
        panel = super().simulate(params, periods, rng)
        if self.surveys is not None:
            values = self._valid(params)
            intercept, design = self._survey_loadings(values)
            drawn = rng.normal(intercept + panel.states.to_numpy() @ design.T, values["survey_sd"])
            panel.surveys = pd.DataFrame(drawn, panel.dates, self.surveys.columns)
        return panel
