"""A panel of yields with the four parts that model it."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm._backend.kernels.op import array_module, fixed_shape
from pymc_tsm.components.estimates import PanelScales
from pymc_tsm.components.protocols import (
    AddsFactors,
    Curve,
    DrawsVariances,
    Dynamics,
    Factor,
    HasTrends,
    Likelihood,
    Measurement,
    ObservesFactors,
    Part,
    Rates,
    YieldMeasurement,
)
from pymc_tsm.components.rates import stack_rates
from pymc_tsm.data.errors import DataError, listing
from pymc_tsm.data.maturities import locate
from pymc_tsm.data.units import change_sizes
from pymc_tsm.data.yields import Yields
from pymc_tsm.parameters.supports import Axes, Params
from pymc_tsm.statespace.equation import StateEquation


@dataclass(frozen=True, eq=False)
class Specification:
    """A panel of yields, and the parts that make a model of it. Every part's method is given this.

    Attributes
    ----------
    yields : Yields
    curve : Curve
    dynamics : Dynamics
    errors : Measurement
        The measurement of the yields.
    likelihood : Likelihood
    others : mapping of str to Measurement
        Any further measurements, by the block's argument that brings their values, such as "macro"
        or "surveys".
    filter_curve : Curve, optional
        The form of `curve` that the likelihood uses, if that is cheaper or gives other quotes.

    Examples
    --------
    >>> spec = tsm.AFNS(yields).spec
    >>> spec.factor_names, spec.period
    (('level', 'slope', 'curvature'), 0.08333333333333333)
    """

    yields: Yields
    curve: Curve
    dynamics: Dynamics
    errors: YieldMeasurement
    likelihood: Likelihood
    others: Mapping[str, Measurement] = field(default_factory=dict)
    filter_curve: Curve | None = None

    def __post_init__(self) -> None:
        if not all(isinstance(each, Factor) for each in self.curve.factors):
            raise TypeError('factors must be a tuple of Factor objects, as (Factor("rate"),).')
        if (k := len(self.curve.factors)) > (observed := self.yields.frame.notna().any().sum()):
            raise DataError(
                f"{k} factors need {k} or more maturities, but the panel has {observed}. "
                f"Add maturities, or use factors={observed} in a model that has that option."
            )
        taken = {*(factor.name for factor in self.curve.factors), *self.yields.labels}
        taken |= {factor.name for factor in self.factors[k + self.observed_factors.shape[1] :]}
        if clashes := taken.intersection(self.observed_factors):
            raise DataError(
                f"The name {listing(sorted(clashes))} is taken. Rename that macro series."
            )

    @property
    def period(self) -> float:
        """The length of a period, in years."""
        return 1.0 / self.yields.periods_per_year

    @cached_property
    def scales(self) -> PanelScales:
        """The typical sizes of the yields, by which default priors are scaled."""
        return PanelScales.of(self.yields)

    @property
    def measurements(self) -> dict[str, Measurement]:
        """The measurement of the yields, as "yields", and then the `others`."""
        return {"yields": self.errors, **self.others}

    @property
    def parts(self) -> list[Part]:
        """The parts that have parameters, in the order that those enter a model."""
        return [self.curve, self.dynamics, *self.measurements.values()]

    @property
    def measured_curve(self) -> Curve:
        """The curve that measurements read: `filter_curve` if there is one, or else `curve`."""
        return self.filter_curve or self.curve

    @cached_property
    def observed_factors(self) -> pd.DataFrame:
        """The series that are factors but do not enter prices, by date. There may be none."""
        frames = [m.factor_values for m in self.others.values() if isinstance(m, ObservesFactors)]
        # While a view of a read-only frame exists, pandas lets that frame be changed.
        return pd.concat([self.yields.frame.iloc[:, :0], *frames], axis=1).copy()

    @cached_property
    def trends(self) -> Sequence[Factor]:
        """The factors that are random walks, and do not enter prices. There may be none."""
        if isinstance(self.dynamics, AddsFactors):
            return self.inner.trends
        return self.dynamics.trends if isinstance(self.dynamics, HasTrends) else ()

    @cached_property
    def inner(self) -> "Specification":
        """The same parts without the factors that the dynamics add last, if they add any."""
        if not isinstance(self.dynamics, AddsFactors):
            return self
        return replace(self, dynamics=self.dynamics.inner)

    @cached_property
    def without_trends(self) -> "Specification":
        """The same parts without `trends` or added factors, for parts that know of neither."""
        if isinstance(self.dynamics, AddsFactors):
            return self.inner.without_trends
        if not isinstance(self.dynamics, HasTrends):
            return self
        return replace(self, dynamics=self.dynamics.stationary)

    @cached_property
    def factors(self) -> tuple[Factor, ...]:
        """The state's entries: the curve's factors, `observed_factors`, `trends`, and others."""
        if isinstance(self.dynamics, AddsFactors):
            return *self.inner.factors, *self.dynamics.added_factors(self)
        frame = self.observed_factors
        sizes = change_sizes(frame.to_numpy()) / self.scales.change if frame.shape[1] else ()
        observed = (Factor(n, "less its mean", size) for n, size in zip(frame, sizes, strict=True))
        return *self.curve.factors, *observed, *self.trends

    @property
    def factor_names(self) -> tuple[str, ...]:
        """The names of the `factors`."""
        return tuple(factor.name for factor in self.factors)

    @property
    def priced_axes(self) -> Axes:
        """The axis of a parameter that has an entry for each of the curve's factors."""
        names = tuple(factor.name for factor in self.curve.factors)
        return {"factor" if names == self.factor_names else "priced_factor": names}

    def padded(self, array: Any) -> Any:
        """Extend a last axis from the curve's factors to the whole state, with zeros."""
        if not (extra := len(self.factors) - len(self.curve.factors)):
            return array
        zeros = np.zeros((*fixed_shape(array)[:-1], extra))
        return array_module(array).concatenate([array, zeros], axis=-1)

    @cached_property
    def frames(self) -> dict[str, pd.DataFrame]:
        """The observed series of each of the `measurements`."""
        return {role: each.observed(self) for role, each in self.measurements.items()}

    @cached_property
    def observed(self) -> Array:
        """All the `frames` side by side, in the memory layout that the Kalman filter reads."""
        return np.asfortranarray(np.hstack([each.to_numpy(float) for each in self.frames.values()]))

    def continued(self, longer: "Specification", last: int) -> "Specification":
        """Return a copy for a filter, whose series go on to the row `last` of a longer panel's.

        A block that was made afresh would measure its macro means and scales from the longer
        sample. This copy keeps its parts and all that they have measured.
        """
        dates = longer.yields.dates
        rows = slice(dates.get_loc(self.yields.dates[0]), last + 1)
        return self.with_series(
            longer.yields.select(start=dates[rows][0], end=dates[last]),
            {role: each.iloc[rows] for role, each in longer.frames.items()},
        )

    def with_series(self, yields: Yields, frames: Mapping[str, pd.DataFrame]) -> "Specification":
        """Return a copy for a filter, with other yields and `frames` and all else unchanged."""
        spec = copy(self)
        vars(spec).update(yields=yields, frames=frames, scales=self.scales, factors=self.factors)
        vars(spec).pop("observed", None)
        return spec

    @cached_property
    def curve_start(self) -> dict[str, Array]:
        """A rough value of each of the curve's parameters."""
        rough = self.curve.start(self, {})
        return {each.name: each.shaped(rough[each.name]) for each in self.curve.parameters(self)}

    def start(self, known: Params) -> dict[str, Array]:
        """Return a rough value of every parameter, given the values of any that are known."""
        values = dict(known)
        for each in self.parts:
            values |= {**each.start(self, values), **known}
        parameters = [parameter for each in self.parts for parameter in each.parameters(self)]
        if absent := [each.name for each in parameters if each.name not in values]:
            raise ValueError(f"{absent[0]} has no starting value. Give one in its part's start.")
        return {each.name: each.shaped(values[each.name]) for each in parameters}

    def physical(self, params: Params) -> StateEquation:
        """Return the state equation under the physical measure."""
        return self.dynamics.equation(self, params)

    def initial(self, params: Params) -> tuple[Array, Array]:
        """Return the first state's mean and covariance, after checking that it has them."""
        mean, cov = self.dynamics.initial(self, params)
        if not np.isfinite(cov).all():
            raise ValueError(
                "The state is not stationary at these parameters, so it has no long-run "
                "distribution. Give params whose dynamics are stable."
            )
        return mean, cov

    def yields_at(self, params: Params, states: Any, years: Array) -> Any:
        """Return the (..., maturities) yields at (..., k) states."""
        return self.curve.yields(self, params, years).at(states)

    def expected_at(self, params: Params, states: Any, years: Array) -> Any:
        """Return the average expected short rates, in the shape of `yields_at`."""
        return self.curve.expected_rate(self, params, years).at(states)

    def measured(self, params: Params) -> tuple[Rates, Any]:
        """Return all the `observed` series as functions of the state, and their error variances."""
        parts, sizes = self.measurements.values(), [each.shape[1] for each in self.frames.values()]
        sds = [each.error_sd(self, params) for each in parts]
        sd = array_module(*sds).concatenate(sds) if self.others else sds[0]
        # The sign carries a negative standard deviation through to a density of zero.
        return stack_rates([each.rates(self, params) for each in parts], sizes), sd * abs(sd)

    def draw_states(self, params: Params, rng: np.random.Generator) -> Array:
        """Return a draw's own path of the state if it has one, or else draw one given the data."""
        if "states" in params:
            return params["states"]
        return self.likelihood.draw_states(self, params, rng)

    def with_errors(
        self, params: Params, curves: Array, years: Array, rng: np.random.Generator
    ) -> Array:
        """Add measurement error to the model's yields, at those maturities that the panel has."""
        columns, quote = locate(years, self.yields.maturities), self.errors.quote(self).at(years)
        noisy = rng.normal(quote.of(curves), self.errors.error_sd(self, params)[columns])
        return np.where(columns < 0, curves, quote.as_yields(noisy))

    def draw_series(
        self, role: str, params: Params, states: Array, rng: np.random.Generator
    ) -> Array:
        """Draw the series of one of the `others`, with their errors, at (t, k) states."""
        exact = self.others[role].rates(self, params).at(states)
        return exact + self.others[role].error_sd(self, params) * rng.normal(size=exact.T.shape).T

    def simulate(
        self, params: Params, periods: int, rng: np.random.Generator
    ) -> tuple[Array, list[Array]]:
        """Draw a stationary path of the state, and the series of each of the `measurements`."""
        if isinstance(self.likelihood, DrawsVariances):
            states, panel = self.likelihood.simulate(self, params, periods, rng)
            ends = np.cumsum([each.shape[1] for each in self.frames.values()])
            return states, np.split(panel, ends[:-1], axis=1)
        normals, years = rng.standard_normal((periods, len(self.factors))), self.yields.maturities
        states = self.physical(params).simulate(*self.initial(params), normals)
        yields = self.with_errors(params, self.yields_at(params, states, years), years, rng)
        return states, [yields, *(self.draw_series(r, params, states, rng) for r in self.others)]
