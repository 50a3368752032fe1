"""The quadratic model of Andreasen and Meldrum (2013), whose rates never cross a floor."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_tsm._backend.compat import Tensor
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm._backend.kernels.op import Kernel, array_module, is_symbolic, times
from pymc_tsm.components.curves.quadratic_coordinates import Drift, PositiveMeans
from pymc_tsm.models.block import Params
from pymc_tsm.models.canonical import CanonicalBlock
from pymc_tsm.models.factors import CLEARLY_BELOW
from pymc_tsm.models.floors import check_floor, checked_floor
from pymc_tsm.models.nonlinear import NonlinearBlock
from pymc_tsm.parameters.conditional import ConditionalParameter, OfCoordinates
from pymc_tsm.parameters.conditional_transform import ConditionalMap
from pymc_tsm.parameters.correlation import LKJ
from pymc_tsm.parameters.ordered import LogNormalGaps
from pymc_tsm.parameters.priors import Box, Restricted, everywhere
from pymc_tsm.parameters.stable import StableTransform, is_stable, log_det
from pymc_tsm.parameters.supports import Correlation, Parameter, Positive
from pymc_tsm.parameters.triangular import TriangularPrior, TriangularReversion
from pymc_tsm.pricing import quadratic as pricing
from pymc_tsm.statespace.kalman.system import StateEquation, average_rate

_forms = Kernel.of(
    pricing.yield_forms,
    "floor() interaction(k,k) transition(k,k) drift(k) shock_sd(k) periods(n) scale() "
    "-> forms(n,k*k+2*k+1)",
    pricing.yield_forms_pullback,
    constants=2,
)

# How much faster each factor reverts than the one before, a year: the default median and log-sd.
_GAPS, _GAP_SPREADS = np.array([0.03, 0.4, 1.0]), np.array([1.25, 0.75, 0.75])


def _risk_neutral(reversion: Any) -> Any:
    """Return the risk-neutral transition."""
    return np.eye(reversion.type.shape[0] if is_symbolic(reversion) else len(reversion)) - reversion


class _Transition(ConditionalMap):
    """From ``risk_price_slope`` to the physical transition, given reversion and shock_sd."""

    def forward(self, value: Any, *given: Any) -> Any:
        return _risk_neutral(given[0]) + given[1][:, None] * value

    def backward(self, coordinates: Any, *given: Any) -> Any:
        return (coordinates - _risk_neutral(given[0])) / given[1][:, None]

    def log_det(self, *given: Tensor) -> Tensor:
        return pt.log(given[1]).sum() * given[1].shape[0]


def _dynamics(price: Any, reversion: Any, shock_sd: Any, slope: Any, mean: Any) -> StateEquation:
    """Return the state equation under the physical measure."""
    transition = _Transition().forward(slope, reversion, shock_sd)
    shock_cov = array_module(shock_sd).diag(shock_sd * abs(shock_sd))
    return StateEquation(times(reversion, mean) + shock_sd * price, transition, shock_cov)


class _Mean(ConditionalMap):
    """From ``risk_price`` to the factors' physical mean, given the rest of `_DYNAMICS`."""

    def forward(self, value: Any, *given: Any) -> Any:
        return _dynamics(value, *given).stationary()[0]

    def backward(self, coordinates: Any, *given: Any) -> Any:
        drift, transition, _ = _dynamics(0.0, *given)
        return (coordinates - times(transition, coordinates) - drift) / given[1]

    def log_det(self, *given: Tensor) -> Tensor:
        transition = _dynamics(0.0, *given).transition
        return pt.log(given[1]).sum() - log_det(pt.identity_like(transition) - transition)


_DYNAMICS = ("risk_price", "reversion", "shock_sd", "risk_price_slope", "mean")
#: The parameters that change when a factor changes its sign.
_SIGNED = {"reversion", "mean", "risk_price", "risk_price_slope", "interaction"}


def _mirrored(params: Params, signs: Array) -> Params:
    """Return the parameters that give the same yields when the factors take some signs."""
    flips = {1: signs, 2: np.outer(signs, signs)}
    return {**params, **{name: params[name] * flips[params[name].ndim] for name in _SIGNED}}


class _Means(ConditionalParameter):
    """The risk-neutral means, whose transform keeps them positive only under the paper's prior."""

    def variable(self, key: str, prior: Any, start: Params, earlier: Params) -> tuple[Tensor, Any]:
        parameter = self if isinstance(prior, Box) else replace(self, inner=None)
        return ConditionalParameter.variable(parameter, key, prior, start, earlier)


@dataclass(frozen=True, eq=False, repr=False)
class Quadratic(CanonicalBlock, NonlinearBlock):
    """The quadratic term-structure model, in discrete time (Andreasen and Meldrum, 2013).

    The short rate is ``floor`` plus ``x' interaction x``, so no rate falls below the floor. The
    factors x are in the paper's unit: their squares are decimals a period. Each period::

        x <- x + reversion @ (mean - x) + shock_sd * shock            (risk-neutral)
        x <- the same + shock_sd * (risk_price + risk_price_slope @ x)  (physical)

    ====================  =========================================================================
    ``reversion``         A lower-triangular (k, k) matrix, a period
    ``mean``              The k factors' risk-neutral means
    ``shock_sd``          Their independent shocks' standard deviations
    ``risk_price``        The k prices of risk where the factors are zero, without unit
    ``risk_price_slope``  Their (k, k) slopes in the factors
    ``interaction``       A positive-definite (k, k) matrix with ones on its diagonal
    ``floor``             The lower bound, in percent a year
    ``error_sd``          The measurement error of every maturity, in percentage points
    ====================  =========================================================================

    Parameters
    ----------
    yields : Yields
        At least 12 dates, and as many maturities as factors.
    factors : {1, 2, 3}, default 2
    likelihood : {"particle", "cdpf", "bootstrap", "cdkf"}, default "particle"
        The first three are unbiased estimates, which give the exact posterior. "particle" is by far
        the most precise, and "cdpf" is the paper's. "cdkf" is a smooth approximation.
    particles : int, optional
        The average number at a date. By default it is 1,000 for "particle" and 5,000 for the
        others, and `fit` tunes it.
    floor : float, optional
        Fixes the floor, in percent a year. It may be negative. By default it is estimated.
    resample_below : float, default 1
        Particles are resampled when their effective share is at most this.
    priors : {"default", "paper"} or mapping, default "default"
        The paper's are flat, and require a floor of at least 0 and a mean curve that rises between
        0 and 10%. A mapping gives ``.dist()`` objects or constants for some parameters. The rest
        keep the default priors, or with ``"base": "paper"`` the paper's.
    name : str, optional
        Prefixes variables and dimensions, as ``name_``, so that blocks can share a model.
    """

    likelihood: str = "particle"
    particles: int | None = None
    floor: float | None = field(default=None, kw_only=True)

    measurement_type = pricing.QuadraticForms
    most_factors = 3
    state_units = "root of a decimal a period"

    def __post_init__(self) -> None:
        super().__post_init__()
        bound = 0.0 if "floor" in self.flat_priors else self.fixed.get("floor", -np.inf)
        check_floor(self, self.floor is not None, bound, 'priors="default"')

    def check_options(self) -> None:
        super().check_options()
        object.__setattr__(self, "floor", checked_floor(self.floor))

    def factor_units(self, factor: str) -> str:
        return "√(decimal a period)"

    def parameter_list(self) -> list[Parameter]:
        vector, unit = {"factor": self.factor_names}, self.state_units
        lagged = {**vector, "lagged_factor": self.factor_names}
        stable = StableTransform(np.eye(self.factors))
        positive = PositiveMeans(0.1 * self._typical_drift)
        return [
            TriangularReversion("reversion", "a period", lagged),
            _Means("mean", unit, vector, link=Drift(), given=("reversion",), inner=positive),
            Positive("shock_sd", unit, vector),
            ConditionalParameter(
                "risk_price_slope", f"for each {unit}", lagged,
                link=_Transition(), given=_DYNAMICS[1:3], inner=stable,
            ),
            ConditionalParameter("risk_price", "", vector, link=_Mean(), given=_DYNAMICS[1:]),
            Correlation("interaction", "", {**vector, "other_factor": self.factor_names}),
            Parameter("floor", "percent a year"),
            Positive("error_sd", "percentage points", square="error_var"),
        ]  # fmt: skip

    def prior_set(self, which: str) -> dict[str, Any]:
        priors = self._paper_priors() if which == "paper" else self._default_priors()
        if self.factors == 1:
            priors["interaction"] = np.eye(1)
        return priors if self.floor is None else {**priors, "floor": self.floor}

    def _paper_priors(self) -> dict[str, Any]:
        return self.flat_within(
            {
                "reversion": (-2.0, 2.0),
                "mean": (0.0, 1.0),
                "shock_sd": (0.0, 1.0),
                "risk_price_slope": (-1e4, 1e4),
                "risk_price": (-100.0, 100.0),
                "interaction": (0.0, 1.0),
                "floor": (0.0, 10.0),
                "error_sd": (0.0, 5.0),
            }
        )

    def _default_priors(self) -> dict[str, Any]:
        k, size = self.factors, self._state_size
        gaps = self.period * _GAPS[:k]
        transition = Restricted("risk_price_slope", self.transition_prior(), is_stable)
        mean = pm.Normal.dist(0.0, size / np.sqrt(k), shape=k)
        return {
            "reversion": TriangularPrior(LogNormalGaps(gaps, _GAP_SPREADS[:k]), 1.5 * gaps),
            "mean": pm.Normal.dist(0.0, size),
            "shock_sd": pm.LogNormal.dist(np.log(self._typical_shock), 0.75),
            "risk_price_slope": OfCoordinates(transition),
            "risk_price": OfCoordinates(Restricted("risk_price", mean, everywhere)),
            "interaction": LKJ(k, eta=2.0),
            "floor": pm.HalfNormal.dist(0.5)
            if self.lowest > -CLEARLY_BELOW
            else pm.Normal.dist(self.lowest, 0.5),
            "error_var": self.error_prior(),
        }

    def admits(self, params: Params) -> Any:
        admitted = super().admits(params)
        if self.base_priors == "paper" or "risk_price_slope" in self.own_priors:
            stable = is_stable(self.dynamics(params).transition)
            return stable if admitted is True else admitted & stable
        return admitted

    @cached_property
    def _symmetries(self) -> list[Array]:
        """The changes of the factors' signs that leave the priors and fixed values as they are."""
        every = list(np.array(list(product((1.0, -1.0), repeat=self.factors))))
        if _SIGNED.isdisjoint(self.own_priors):
            return every if self.base_priors == "default" else every[:1]
        # The start's zeros would hide a prior that is lopsided in those entries.
        point, nudge = self.start(), np.ones((self.factors, self.factors))
        point["reversion"] = point["reversion"] + 1e-4 * np.tril(nudge, -1)
        point["risk_price_slope"] = point["risk_price_slope"] + 1e-2 * nudge
        point, log_prior = {**point, **self.fixed}, self.compile_log_prior()

        def keeps(signs: Array) -> bool:
            image = _mirrored(point, signs)
            same = all(np.array_equal(image[name], value) for name, value in self.fixed.items())
            return same and abs(log_prior(image) - log_prior(point)) < 1e-8

        return [every[0], *filter(keeps, every[1:])]

    @property
    def mirror_images(self) -> int:
        return len(self._symmetries)

    def relabelled(self, params: Params) -> Params:
        # Each factor raises the short rate at the sample's average state, which the data pin down
        # far better than they do its unconditional mean.
        states = self.system(params).filtered(self.yields.values)[0]
        slopes = params["interaction"] @ states.mean(axis=0)
        return _mirrored(params, max(self._symmetries, key=lambda signs: signs @ slopes))

    @property
    def _scale(self) -> float:
        """What turns a decimal a period into percent a year."""
        return 100.0 / self.period

    @property
    def _rough_floor(self) -> float:
        if self.floor is not None:
            return self.floor
        return 0.05 if self.lowest > -CLEARLY_BELOW else self.lowest

    @property
    def _state_size(self) -> float:
        """The size of one factor that would give a typical yield by itself."""
        return float(np.sqrt(max(self.level - self._rough_floor, self.yearly_change) / self._scale))

    @property
    def _typical_drift(self) -> Array:
        return self._state_size * self.period * np.cumsum(_GAPS[: self.factors])

    @property
    def _typical_shock(self) -> float:
        return self.yearly_change * np.sqrt(self.period) / (2 * self._scale * self._state_size)

    def start(self) -> dict[str, Array]:
        k, speeds = self.factors, -np.expm1(-self.period * np.cumsum(_GAPS[: self.factors]))
        interaction = 0.3 * np.eye(k) + 0.7
        # Each factor is drawn towards the one before it, as a slope is towards a level.
        reversion = np.diag(speeds) - np.diag(0.7 * speeds[1:], -1)
        state = np.full(
            k, min(self._state_size, np.sqrt(6 / self._scale)) / interaction.sum() ** 0.5
        )
        shock_sd, transition = (
            np.full(k, self._typical_shock),
            np.exp(-0.2 * self.period) * np.eye(k),
        )
        slope = _Transition().backward(transition, reversion, shock_sd)
        rough = {
            "reversion": reversion,
            "shock_sd": shock_sd,
            "risk_price_slope": slope,
            "interaction": interaction,
            "floor": np.array(self._rough_floor),
            "error_sd": np.array(5 * self.typical_error),
        }
        given = reversion, shock_sd, slope
        starts = [
            {**rough, "mean": mean, "risk_price": _Mean().backward(state, *given, mean)}
            for mean in np.outer([1.3, 1.6, 2.0, 3.0], state)
        ]
        return next(filter(self.admits, starts), starts[0])

    def mode_spread(self) -> dict[str, float]:
        mean = 3.0 if "mean" in self.flat_priors else self._typical_drift / 2
        spreads: dict[str, Any] = {
            "reversion_entries": 0.05,
            "mean": mean,
            "shock_sd": 0.5,
            "interaction_pairs": 0.7,
        }
        return {self.prefixed(name): spread for name, spread in spreads.items()}

    def dynamics(self, params: Params) -> StateEquation:
        return _dynamics(*(params[name] for name in _DYNAMICS))

    def risk_neutral(self, params: Params) -> StateEquation:
        reversion, shock_cov = params["reversion"], self.dynamics(params).shock_cov
        return StateEquation(times(reversion, params["mean"]), _risk_neutral(reversion), shock_cov)

    def rows(self, params: Params, years: Array) -> Any:
        drift, transition, _ = self.risk_neutral(params)
        return _forms(
            params["floor"],
            params["interaction"],
            transition,
            drift,
            params["shock_sd"],
            self.in_periods(years),
            self._scale,
        )

    def mean_curve(self, params: Params) -> Any:
        mean, cov = self.dynamics(params).stationary()
        k, forms = self.factors, self.rows(params, self.yields.maturities)
        forms = forms.reshape((-1, k + 1, k + 1))
        squares = (forms[:, :k, :k] * (cov + mean * mean[:, None])).sum(axis=(1, 2))
        return squares + 2 * times(forms[:, k, :k], mean) + forms[:, k, k]

    def expected_at(self, params: Params, states: Array, years: Array) -> Array:
        # The outer product of (x, 1) follows a VAR(1) too, and the short rate is linear in it.
        drift, transition, shock_cov = self.dynamics(params)
        step = np.block([[transition, drift[:, None]], [np.zeros(len(drift)), 1.0]])
        intercept, forms = average_rate(
            np.pad(shock_cov, (0, 1)).ravel(),
            np.kron(step, step),
            self._scale * np.pad(params["interaction"], (0, 1)).ravel(),
            self.in_periods(years),
        )
        return params["floor"] + intercept + self.measure(forms, states)
