"""Blocks on a panel of yields, whose state follows a Gaussian VAR(1)."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from pymc_tsm._backend.checks import positive_integer
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.components.measurements.quotes import Quote
from pymc_tsm.data.continuation import continuation
from pymc_tsm.data.errors import DataError, listing
from pymc_tsm.data.macro import align_macro
from pymc_tsm.data.maturities import locate, to_years
from pymc_tsm.data.yields import Yields
from pymc_tsm.models.block import Block, Params
from pymc_tsm.models.outlook import PredictiveDistribution
from pymc_tsm.parameters.supports import by_label
from pymc_tsm.statespace.kalman.system import StateEquation

Maturities = Iterable[float | str] | float | str

_MIN_DATES = 12


class SimulatedYields(Yields):
    """Yields drawn from a block, with what produced them.

    Attributes
    ----------
    states : pandas.DataFrame
        The true state at each date.
    macro : pandas.DataFrame or None
        The block's other observed series, such as demand proxies, if it has any.
    surveys : pandas.DataFrame or None
        Its surveys, at every date, if it has any.
    """

    states: pd.DataFrame
    macro: pd.DataFrame | None
    surveys: pd.DataFrame | None = None


@dataclass(frozen=True, eq=False, repr=False)
class PanelBlock(Block):
    """A dynamic term-structure model. Analysis is written against this interface alone.

    The abstract methods take complete parameters, and maturities as an array of years.
    """

    yields: Yields

    #: The option that holds series other than yields and surveys, if there is one.
    others_option: ClassVar[str | None] = None
    #: The unit of the state.
    state_units: ClassVar[str] = "percent a year"

    def __post_init__(self) -> None:
        if not isinstance(self.yields, Yields):
            raise TypeError(
                f"yields must be a Yields panel, not {type(self.yields).__name__}. "
                "Use tsm.Yields(frame) or tsm.read_yields(path)."
            )
        dates = int((~np.isnan(self.yields.values)).any(axis=1).sum())
        if dates < _MIN_DATES:
            raise DataError(
                f"The panel is too short: it has yields at {dates} dates, and a model needs at "
                f"least {_MIN_DATES}. Use a longer span, or a shorter period."
            )
        self.check_options()
        super().__post_init__()

    def check_options(self) -> None:
        """Check the subclass's own options, and put them in their standard form."""

    @property
    @abstractmethod
    def factor_names(self) -> Sequence[str]:
        """The names of the state's entries."""

    @abstractmethod
    def dynamics(self, params: Params) -> StateEquation:
        """Return the state equation under the physical measure, for one period."""

    @abstractmethod
    def yields_at(self, params: Params, states: Array, years: Array) -> Array:
        """Return the model's yields, with shape (..., maturities), at states of shape (..., k)."""

    @abstractmethod
    def expected_at(self, params: Params, states: Array, years: Array) -> Array:
        """Return the average expected short rate, in the shape of `yields_at`."""

    @abstractmethod
    def draw_states(self, params: Params, rng: np.random.Generator) -> Array:
        """Draw a (dates, k) path of the state, given the data."""

    @abstractmethod
    def predictive_terms(
        self, params: Params, later: Array, horizons: Sequence[int], rng: np.random.Generator
    ) -> Array:
        """Return the log density of each later date's yields, given the data a horizon before it.

        `later` has the columns of `series`. The result has shape (horizons, dates), and is
        NaN where the origin is before the sample's last date.
        """

    def outlooks(
        self, params: Params, later: Array, horizons: Sequence[int], rolling: bool,
        rng: np.random.Generator,
    ) -> Iterator[PredictiveDistribution]:  # fmt: skip
        """Yield the forecasts from the last date, and then from each date of `later` in turn.

        They stop where the longest horizon would pass its end. If `rolling`, the window drops its
        first date whenever it gains one. Only `backtest` needs it.
        """
        raise NotImplementedError(f"{type(self).__name__} needs an outlooks method for a backtest.")

    def risk_neutral(self, params: Params) -> StateEquation:
        """Return the state equation under the measure whose numeraire rolls one-period bonds."""
        raise NotImplementedError(f"{type(self).__name__} has no Gaussian risk_neutral dynamics.")

    def risk_neutral_path(
        self, params: Params, state: Array, periods: int, rng: np.random.Generator
    ) -> Array:
        """Draw the (periods, k) path that follows a state, under that measure."""
        normals = rng.standard_normal((periods, len(state)))
        return self.risk_neutral(params).simulate_after(state, normals)

    @property
    def observations(self) -> tuple[str, Array]:
        return "yields", self.yields.values

    @property
    def others(self) -> pd.DataFrame | None:
        """The observed series that are not yields, on the panel's dates."""
        return None

    @property
    def further_series(self) -> pd.DataFrame | None:
        """All that the likelihood covers besides yields: `others`, and then any surveys."""
        return self.others

    @cached_property
    def series(self) -> Array:
        """The yields and `further_series` as (dates, series), stored as the Kalman filter reads."""
        further = [] if self.further_series is None else [self.further_series.to_numpy(float)]
        return np.asfortranarray(np.hstack([self.yields.values, *further]))

    def extended(self, **data: Any) -> Self:
        """Return the block on longer data, given by option, with its parameters' meaning kept."""
        return replace(self, **data)

    def quick_loglike(self, params: Params) -> float:
        """Return the log-likelihood, or a cheap and smooth stand-in for one that is estimated."""
        return float(self.log_terms(params).sum())

    def aligned(self, series: Any, yields: Yields) -> pd.DataFrame:
        """Return series like `others` on the dates of a panel."""
        return align_macro(series, yields)

    def later_data(self, yields: Yields, macro: Any) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return yields and `others` for each later period, up to the last of `yields`."""
        later = continuation(self.yields, yields)
        names = [] if self.others is None else list(self.others.columns)
        # Ignoring unwanted series lets one call score blocks with and without them.
        if macro is None or not names:
            return later.frame, pd.DataFrame(np.nan, later.dates, names)
        macro = self.aligned(macro, later)
        if absent := [name for name in names if name not in macro]:
            raise DataError(f"macro lacks {listing(absent)}. Give all of the block's series.")
        return later.frame, macro[names]

    def other_series(self, params: Params, states: Array) -> dict[str, Array]:
        """Return the observed series that are not yields, at states of shape (t, k)."""
        return {}

    def observed_others(
        self, params: Params, states: Array, rng: np.random.Generator
    ) -> dict[str, Array]:
        """Return `other_series` with any measurement error."""
        return self.other_series(params, states)

    def factor_units(self, factor: str) -> str:
        """Return the unit of one of the `factor_names`."""
        return self.state_units

    def mode_spread(self) -> dict[str, float]:
        # With an error for each maturity, modes differ in which maturities they fit most closely.
        if self.parameters["error_sd"].shape == ():
            return {}
        return {self.prefixed("error_var"): 2.5, self.prefixed("error_sd"): 1.25}

    @property
    def quote(self) -> Quote:
        """What the errors are added to."""
        return Quote()

    def error_sd(self, params: Params) -> Array:
        """Return the standard deviation of each maturity's error, in the unit of its quote."""
        return np.broadcast_to(params["error_sd"], self.yields.maturities.shape)

    def with_errors(
        self, params: Params, curves: Array, years: Array, rng: np.random.Generator
    ) -> Array:
        """Add measurement error to the model's yields, at those maturities that the panel has."""
        columns, quote = locate(years, self.yields.maturities), self.quote.at(years)
        noisy = quote.as_yields(rng.normal(quote.of(curves), self.error_sd(params)[columns]))
        return np.where(columns < 0, curves, noisy)

    def cubature(self) -> tuple[Array, Array]:
        """Return (m, k) standard normals and m weights, which average the yields over a shock.

        These 2k points are exact for yields up to cubic in the state.
        """
        k = len(self.factor_names)
        return np.sqrt(k) * np.vstack([np.eye(k), -np.eye(k)]), np.full(2 * k, 0.5 / k)

    def error_var(self, params: Params) -> Any:
        """Return the variance of each maturity's error, as an array or a tensor."""
        sd = params["error_sd"]
        # The sign carries a negative standard deviation through to a density of zero.
        return sd * abs(sd) * np.ones(len(self.yields.maturities))

    @cached_property
    def period(self) -> float:
        """The length of a period, in years."""
        return 1.0 / self.yields.periods_per_year

    def in_periods(self, years: Array) -> Array:
        """Return maturities as numbers of periods, which need not be whole."""
        return years * self.yields.periods_per_year

    def long_run(self, params: Params) -> tuple[Array, Array]:
        """Return the state's stationary mean and covariance, after checking that it has them."""
        mean, cov = self.dynamics(params).stationary()
        if not np.isfinite(cov).all():
            raise ValueError(
                "The state is not stationary at these parameters, so it has no long-run "
                "distribution. Give params whose dynamics are stable."
            )
        return mean, cov

    def _valid(self, params: Params, optional: Iterable[str] = ()) -> dict[str, Array]:
        values = self.checked(params, optional)
        if problems := self.invalid(values):
            raise ValueError(f"{'; '.join(problems)}.")
        return values

    def _arguments(self, params: Params, state: Any, years: Maturities) -> tuple[Any, Any, Any]:
        names = self.factor_names
        states = np.asarray(by_label(state, {"factor": names}), dtype=float)
        if states.shape[-1:] != (len(names),):
            raise ValueError(
                f"state must have the {len(names)} entries {', '.join(names)} along "
                f"its last axis, but has shape {states.shape}."
            )
        return self._valid(params, optional=["error_sd"]), states, to_years(years)

    def curve(self, params: Params, state: Any, years: Maturities) -> Array:
        """Return the model's zero-coupon yields.

        Parameters
        ----------
        params : mapping
            A value for each parameter. Those that the priors fix may be left out.
        state : array_like, shape (..., k)
            One or more values of the state, in the order of `factor_names`.
        years : array_like
            Maturities, in years or as labels.

        Returns
        -------
        ndarray, shape (..., maturities)
            In percent a year, continuously compounded.
        """
        return self.yields_at(*self._arguments(params, state, years))

    def expected_rate(self, params: Params, state: Any, years: Maturities) -> Array:
        """Return the short rate's expected average over each maturity, in percent a year.

        The arguments and the shape are those of `curve`. The term premium is `curve` less this.
        """
        return self.expected_at(*self._arguments(params, state, years))

    def simulate(self, params: Params, periods: int, random_seed: Any = None) -> SimulatedYields:
        """Draw a new panel, with the block's maturities, period and first date.

        Parameters
        ----------
        params : mapping
            A value for each parameter. Those that the priors fix may be left out.
        periods : int
            The number of dates. The state starts from its stationary distribution.
        random_seed : int or numpy.random.Generator, optional

        Returns
        -------
        yields : Yields
            In percent a year, with the true ``states`` and any ``macro`` series as attributes.
        """
        values, periods = self._valid(params), positive_integer("periods", periods)
        rng, dynamics = np.random.default_rng(random_seed), self.dynamics(values)
        normals = rng.standard_normal((periods, len(self.factor_names)))
        states = dynamics.simulate(*self.long_run(values), normals)
        curves = self.yields_at(values, states, self.yields.maturities)
        calendar, first = self.yields.calendar, self.yields.dates[:1]
        dates = first.append(calendar.after(first, periods - 1))
        years = self.yields.maturities
        frame = pd.DataFrame(self.with_errors(values, curves, years, rng), dates, years)
        panel = SimulatedYields.trusted(frame, calendar)
        panel.states = pd.DataFrame(states, dates, list(self.factor_names))
        others = self.observed_others(values, states, rng)
        panel.macro = pd.DataFrame(others, dates) if others else None
        return panel
