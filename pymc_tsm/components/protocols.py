"""What each part of a model of a panel of yields must do.

Every method takes the `Specification` that the part belongs to, so a part holds its options and no
yields. A method that takes `params` runs on arrays for an analysis, and on PyTensor tensors for the
likelihood, so one formula serves both. Maturities are arrays of years, and rates are in percent a
year.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import (
    TYPE_CHECKING,
    Any,
    ClassVar,
    NamedTuple,
    Protocol,
    TypeVar,
    dataclass_transform,
    runtime_checkable,
)

import numpy as np
import pandas as pd

from pymc_tsm._backend.compat import Tensor
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm._backend.registry import Registry
from pymc_tsm.parameters.supports import Parameter, Params, Positive
from pymc_tsm.statespace.equation import StateEquation

if TYPE_CHECKING:
    from pymc_tsm.components.measurements.quotes import Quote
    from pymc_tsm.components.rates import LinearRates
    from pymc_tsm.components.specification import Specification
    from pymc_tsm.statespace.kalman.future import FutureStates
    from pymc_tsm.statespace.kalman.score_system import SharedErrors, VarianceRecursion
    from pymc_tsm.statespace.kalman.system import ExtendedStateSpace

__all__ = ["Parameter", "Positive", "StateEquation"]

#: Every class that `part` has decorated, so that a saved fit can name it.
PARTS = Registry("part")

_Class = TypeVar("_Class", bound=type)


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
def part(cls: _Class) -> _Class:
    """Make a class a part: a frozen dataclass whose fields are its options (``@part``).

    A saved fit holds the class's name and its options, which must be numbers, text, lists or other
    parts. `load` finds the class only if it has been defined in that process, and imports nothing.

    Examples
    --------
    >>> @tsm.components.part
    ... class Steeper(tsm.components.NelsonSiegel):
    ...     median_decay: float = 1.2
    >>> Steeper(0.9)
    Steeper(median_decay=0.9)
    """
    cls._is_part = True  # type: ignore[attr-defined]
    dataclass(frozen=True)(cls)
    return PARTS.add(cls)


def is_part(value: Any) -> bool:
    """Say whether a value's own class was decorated with `part`."""
    return "_is_part" in vars(type(value))


class Factor(NamedTuple):
    """One entry of the state.

    Attributes
    ----------
    name, units : str
    shock_size : float, default 1
        Its typical shock, as a multiple of a typical yield's change. It scales default priors.

    Examples
    --------
    >>> tsm.components.Factor("level").units
    'percent a year'
    """

    name: str
    units: str = "percent a year"
    shock_size: float = 1.0


class Rates(Protocol):
    """Some series, such as n yields, as functions of a state of k factors."""

    @property
    def is_linear(self) -> bool:
        """Whether they have an ``intercept`` and a ``design``, and nothing besides."""

    def at(self, states: Any) -> Any:
        """Return their (..., n) values at (..., k) states."""

    def mean(self, means: Array, cov: Array) -> Array:
        """Return their (..., n) means, if the state is normal with (..., k) means."""


class PathSampler(Protocol):
    """Anything that draws later states, as a `StateEquation` does."""

    def draw_after(self, state: Array, periods: int, rng: np.random.Generator) -> Array:
        """Draw the (periods, k) path that follows a known state."""


class Part(Protocol):
    """What a curve, dynamics and a measurement each declare."""

    def parameters(self, spec: Specification) -> list[Parameter]:
        """Return the part's parameters, with their supports, units and axes."""

    def priors(self, spec: Specification) -> dict[str, Any]:
        """Return each one's default prior: a ``.dist()`` object, or a constant that fixes it."""

    def start(self, spec: Specification, known: Params) -> dict[str, Any]:
        """Return a rough value of each, given the fixed parameters and those of earlier parts.

        Parts are asked in the order curve, dynamics, measurements. One may also suggest values for
        a later part's parameters, which that part then finds in `known`.
        """


class Curve(Part, Protocol):
    """Yields and expected short rates, given the state."""

    @property
    def factors(self) -> Sequence[Factor]:
        """The factors that prices depend on. They come first in the state."""

    def yields(self, spec: Specification, params: Params, years: Array) -> Rates:
        """Return the zero-coupon yields, continuously compounded."""

    def expected_rate(self, spec: Specification, params: Params, years: Array) -> Rates:
        """Return the short rate's expected average over each maturity."""

    def risk_neutral(self, spec: Specification, params: Params) -> PathSampler:
        """Return how the state moves under the measure whose numeraire rolls one-period bonds."""


@runtime_checkable
class Pricing(Part, Protocol):
    """A Gaussian model's short rate and risk-neutral dynamics, from which its curve follows.

    `TermStructure` takes one as ``pricing=``, and can add a floor, surveys and macro series to it.
    """

    @property
    def factors(self) -> Sequence[Factor]:
        """The k factors. Unless they have a `zero_mean`, the first carries the level of rates."""

    @property
    def zero_mean(self) -> bool:
        """Whether the factors' physical mean is zero, since the short rate has its own mean."""

    def short_rate(self, spec: Specification, params: Params) -> tuple[Any, Any]:
        """Return the one-period rate's intercept, and its k loadings on the factors."""

    def risk_neutral(self, spec: Specification, params: Params, shock_cov: Any) -> StateEquation:
        """Return the factors' risk-neutral step, given their (k, k) physical shock covariance."""


class Dynamics(Part, Protocol):
    """How the state moves under the physical measure."""

    def equation(self, spec: Specification, params: Params) -> StateEquation:
        """Return the step of one period."""

    def initial(self, spec: Specification, params: Params) -> tuple[Any, Any]:
        """Return the first date's mean and covariance, which need not be the stationary ones."""


class Measurement(Part, Protocol):
    """Some observed series, and their independent normal errors."""

    def observed(self, spec: Specification) -> pd.DataFrame:
        """Return the series on the panel's dates, with NaN for missing."""

    def rates(self, spec: Specification, params: Params) -> Rates:
        """Return the series without their errors."""

    def error_sd(self, spec: Specification, params: Params) -> Any:
        """Return the standard deviation of each series' error, which may be zero."""


@runtime_checkable
class YieldMeasurement(Measurement, Protocol):
    """The measurement of the yields themselves."""

    def quote(self, spec: Specification) -> Quote:
        """Return what the errors are added to: the yields, or their bonds' prices."""


class PredictiveDistribution(NamedTuple):
    """One draw's forecasts from one origin. Yields are in percent a year.

    Attributes
    ----------
    log_weight : float
        The log-likelihood of the window that ends at this origin, less that of the fitted window.
    log_density : (horizons,) array
        The joint log density of the yields that were then observed.
    means, sds : (horizons, components, maturities) arrays
        Each yield's distribution, as an even mixture of normals.
    """

    log_weight: float
    log_density: Array
    means: Array
    sds: Array


class Likelihood(Protocol):
    """How the state is integrated out. `prefixed` gives a variable's name in the PyMC model."""

    def observe(
        self, spec: Specification, params: Params, prefixed: Callable[[str], str]
    ) -> Tensor:
        """Add the observed variable to the PyMC model in context, and return it."""

    def state_path(
        self, spec: Specification, params: Params, prefixed: Callable[[str], str]
    ) -> Tensor:
        """Return a (dates, k) tensor that follows the state's distribution given all the data."""

    def log_terms(self, spec: Specification, params: Params, key: int | None) -> Array:
        """Return terms that sum to the log-likelihood.

        An estimate is a function of the random `key`. Without one it is a smooth approximation.
        """

    def filtered(self, spec: Specification, params: Params) -> tuple[Array, Array]:
        """Return the state's mean and covariance at each date, given the data up to that date."""

    def draw_states(self, spec: Specification, params: Params, rng: np.random.Generator) -> Array:
        """Draw a (dates, k) path of the state, given all the data."""

    def forecasts(
        self, spec: Specification, params: Params, later: Array, horizons: Sequence[int],
        rolling: bool, rng: np.random.Generator,
    ) -> Iterator[PredictiveDistribution]:  # fmt: skip
        """Yield the forecasts from the last date, and then from each row of `later` in turn.

        They stop where the longest horizon would pass the end of `later`, which has the columns of
        the observed series. If `rolling`, the window drops its first date whenever it gains one.
        """


@runtime_checkable
class ObservesFactors(Protocol):
    """A measurement whose series are further factors, which do not enter prices."""

    @property
    def factor_values(self) -> pd.DataFrame:
        """Those factors, by date."""


@runtime_checkable
class ErrorsPersist(Protocol):
    """A measurement whose errors are autoregressive. Its ``error_sd`` is that of their noise."""

    def persistence(self, spec: Specification, params: Params) -> Any:
        """Return the share of each series' error that is left a period later."""


@runtime_checkable
class SharesErrors(Protocol):
    """A measurement whose series share autoregressive errors, besides their independent ones."""

    def shared_errors(self, spec: Specification, params: Params) -> SharedErrors:
        """Return those errors, and the series' loadings on them."""


@runtime_checkable
class HasTrends(Protocol):
    """Dynamics that end the state with random walks, on which prices do not load."""

    @property
    def trends(self) -> Sequence[Factor]:
        """Those walks."""

    @property
    def stationary(self) -> Dynamics:
        """The dynamics that the other factors would have without them."""

    def trend_loadings(self, spec: Specification) -> Array:
        """Return the (k, k) effect of the state on its own expected value in the far future."""


@runtime_checkable
class AddsFactors(Protocol):
    """Dynamics that put further factors after those of other dynamics, even after any trends."""

    @property
    def inner(self) -> Dynamics:
        """Those other dynamics. Their methods take `Specification.inner`."""

    def added_factors(self, spec: Specification) -> Sequence[Factor]:
        """Return the further factors, on which nominal prices do not load."""

    def independent_factors(self, spec: Specification) -> int:
        """Return how many of the last are autoregressions by themselves, with a mean of zero."""


@runtime_checkable
class HasInflation(Protocol):
    """Dynamics that include a price index, and so give the prices of real bonds."""

    def inflation(self, spec: Specification, params: Params) -> tuple[Any, Any]:
        """Return the intercept and the k loadings of inflation, before its own shock."""

    def expected_inflation(self, spec: Specification, params: Params, years: Array) -> LinearRates:
        """Return its expected average over each maturity."""

    def inflation_compensation(
        self, spec: Specification, params: Params, years: Array
    ) -> LinearRates:
        """Return the nominal yields less those of real bonds that are just as liquid."""

    def liquidity_premium(self, spec: Specification, params: Params, years: Array) -> LinearRates:
        """Return what real bonds yield for being less liquid."""


@runtime_checkable
class TransformsSeries(Protocol):
    """A measurement that observes a function of the series that it was given."""

    def as_given(self, spec: Specification, series: Array, nominal: pd.DataFrame) -> pd.DataFrame:
        """Return the table that gives some simulated series, beside some simulated yields."""


@runtime_checkable
class FollowsScore(Protocol):
    """A volatility whose log variances move with the likelihood's score."""

    def recursion(self, spec: Specification, params: Params) -> VarianceRecursion:
        """Return how they move."""


@runtime_checkable
class LinearisesFloor(Protocol):
    """A likelihood that linearises floored series, so that its `filtered` moments define it."""

    linearises_floor: ClassVar[bool]


@runtime_checkable
class HasKalmanSystem(Protocol):
    """A likelihood whose filter has the moments of an extended Kalman filter."""

    def kalman_system(self, spec: Specification, params: Params) -> ExtendedStateSpace:
        """Return that filter's system. Any errors that persist follow the factors in its state."""


@runtime_checkable
class HasDatedVariances(Protocol):
    """A likelihood under which the variances of each date follow from the data before it."""

    def next_variances(self, spec: Specification, params: Params) -> tuple[Array, Array]:
        """Return the variances of the period after each date.

        They are the shocks' (dates, k, k) covariances, and the (dates, maturities) variances of the
        new noise in the yields' errors.
        """


@runtime_checkable
class DrawsVariances(Protocol):
    """A likelihood whose forecasts depend on more of the past than the factors.

    They depend on the series' last errors, and on variances whose future must be drawn too.
    """

    def future(
        self, spec: Specification, params: Params, panel: Array, shape: tuple[int, int, int],
        rng: np.random.Generator,
    ) -> FutureStates:  # fmt: skip
        """Draw the variances that follow a panel of all the series.

        `shape` is how many of its last dates are origins, how many paths follow each, and for how
        many periods.
        """

    def simulate(
        self, spec: Specification, params: Params, periods: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Draw a (periods, k) path of the state, and a panel of all the series."""


@runtime_checkable
class HasPricing(Protocol):
    """A curve that follows from a Gaussian short rate, or shadow rate."""

    @property
    def pricing(self) -> Pricing:
        """That rate and its risk-neutral dynamics."""


@runtime_checkable
class ExpectsYields(Protocol):
    """A curve that gives the expected path of a short yield, such as a survey forecasts."""

    def expected_yield(
        self, spec: Specification, params: Params, tenor: float, years: Array
    ) -> Rates:
        """Return the expected average of the yield of the maturity `tenor`, over each span."""


@runtime_checkable
class HasFloor(Protocol):
    """A curve whose short rate is the larger of a shadow rate and the parameter ``floor``."""

    def shadow_rate(self, spec: Specification, params: Params) -> LinearRates:
        """Return the shadow rate, as one series."""


@runtime_checkable
class HasLongestBond(Protocol):
    """A curve that prices no bond beyond some maturity."""

    @property
    def longest_maturity(self) -> float:
        """That maturity, in years."""


@runtime_checkable
class SamplesPath(Protocol):
    """A likelihood under which the state's path is the free variable ``states``."""

    def mode_and_widths(self, spec: Specification, params: Params) -> tuple[Array, Array]:
        """Return the path's (t, k) mode, and about how far each entry can move given the others."""
