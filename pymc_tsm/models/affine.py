"""The Gaussian affine model, which Andreasen and Meldrum (2013) set beside their quadratic one."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pymc as pm

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm._backend.kernels.op import Kernel, times
from pymc_tsm.components.estimates import autoregression, filled, shock_size
from pymc_tsm.models.block import Frozen, Params
from pymc_tsm.models.canonical import CanonicalBlock
from pymc_tsm.models.surveys import SurveyBlock
from pymc_tsm.parameters.correlation import LKJ, covariance
from pymc_tsm.parameters.ordered import LogNormalGaps, OrderedFractions
from pymc_tsm.parameters.supports import Correlation, Parameter, Positive, Transition
from pymc_tsm.pricing import affine as pricing
from pymc_tsm.statespace.kalman.system import StateEquation, average_rate

_loadings = Kernel.of(
    pricing.loadings,
    "reversion(k) drift() shock_cov(k,k) periods(n) scale() -> intercept(n) design(n,k)",
    pricing.loadings_pullback,
    constants=2,
)

# How much faster each factor reverts than the one before, a year: the default median and log-sd.
_GAPS, _GAP_SPREADS = np.array([0.05, 0.5, 1.0, 2.0]), np.array([1.25, 0.75, 0.75, 0.75])


@dataclass(frozen=True, eq=False, repr=False)
class GaussianAffine(CanonicalBlock, SurveyBlock):
    """The canonical Gaussian affine model, in discrete time (Andreasen and Meldrum, 2013).

    The short rate is the sum of the factors, which are in percent a year and follow a free VAR(1).
    Under the risk-neutral measure the first and slowest gains ``drift`` each period, and each
    passes the share ``reversion`` of itself on to the next.

    =================  ============================================================================
    ``reversion``      One less each risk-neutral eigenvalue, a period; rising, between 0 and 1
    ``drift``          The first factor's risk-neutral drift, in percentage points a period
    ``physical_mean``  The k factors' long-run means, in percent a year
    ``transition``     Their (k, k) physical transition matrix, a period
    ``shock_sd``       The k shocks' standard deviations, in percentage points
    ``shock_corr``     Their (k, k) correlation matrix
    ``error_sd``       The measurement error of every maturity, in percentage points
    =================  ============================================================================

    Parameters
    ----------
    yields : Yields
        At least 12 dates, and as many maturities as factors.
    factors : {1, 2, 3, 4}, default 2
    surveys : pandas.DataFrame, optional
        As for `AFNS`.
    priors : {"default", "paper"} or mapping, default "default"
        The paper's are flat, and require a mean curve that rises between 0 and 10%. A mapping gives
        ``.dist()`` objects or constants for some parameters. The rest keep the default priors, or
        with ``"base": "paper"`` the paper's. ``error_var`` sets a prior on the square of
        ``error_sd``.
    name : str, optional
        Prefixes variables and dimensions, as ``name_``, so that blocks can share a model.
    """

    most_factors = 4

    def parameter_list(self) -> list[Parameter]:
        names = self.factor_names
        vector = {"factor": names}
        return [
            OrderedFractions("reversion", "a period", vector),
            Parameter("drift", "percentage points a period"),
            Parameter("physical_mean", "percent a year", vector),
            Transition(
                "transition", "a period", {**vector, "lagged_factor": names}, self._rough_cov
            ),
            Positive("shock_sd", "percentage points", vector),
            Correlation("shock_corr", "", {**vector, "other_factor": names}),
            Positive("error_sd", "percentage points", square="error_var"),
            *self.survey_parameters,
        ]

    def prior_set(self, which: str) -> dict[str, Any]:
        own = self._paper_priors() if which == "paper" else self._default_priors()
        correlation = LKJ(self.factors) if self.factors > 1 else np.eye(1)
        return {**own, "shock_corr": correlation, **self.survey_priors}

    def _paper_priors(self) -> dict[str, Any]:
        return self.flat_within(
            {
                "reversion": (0.0, 1.0),
                "drift": (-10 * self.period, 10 * self.period),
                "physical_mean": (-20.0, 20.0),
                "transition": (-2.0, 2.0),
                "shock_sd": (0.0, 10 * np.sqrt(self.period)),
                "error_sd": (0.0, 5.0),
            }
        )

    def _default_priors(self) -> dict[str, Any]:
        k, dt, level = self.factors, self.period, self.level
        gaps, yearly = dt * _GAPS[:k], self.yearly_change
        return {
            # Yields often want two equal eigenvalues. A prior that allowed as much would leave the
            # log of their gap a long, curved tail, which NUTS crosses slowly.
            "reversion": LogNormalGaps(gaps, _GAP_SPREADS[:k]),
            "drift": pm.Normal.dist(gaps[0] * level, dt * np.hypot(yearly, 0.2 * level)),
            "physical_mean": pm.Normal.dist(level * np.eye(k)[0], self._level_spread),
            "transition": self.transition_prior(),
            "shock_sd": pm.LogNormal.dist(mu=np.log(self._typical_shocks), sigma=0.75),
            "error_var": self.error_prior(),
        }

    def mode_spread(self) -> dict[str, float]:
        # In a short sample, a second mode fits the mean curve with the convexity of huge shocks.
        return {self.prefixed("reversion"): 1.0, self.prefixed("shock_sd"): 1.0}

    def mean_curve(self, params: Params) -> Any:
        return self.yields_at(params, params["physical_mean"], self.yields.maturities)

    def _per_period(self, speed: Any) -> Any:
        """Return the share that a speed of reversion, a year, removes in one period."""
        return -np.expm1(-speed * self.period)

    @cached_property
    def _level_spread(self) -> float:
        return float(np.hypot(np.nanstd(self.yields.values), 2 * self.yearly_change))

    @property
    def _typical_shocks(self) -> Array:
        return shock_size(self.yields) * np.array([1.0, 1.5, 1.5, 1.5])[: self.factors]

    @cached_property
    def _curves(self) -> Array:
        return filled(self.yields.values)

    def _cross_sections(self, reversion: Array) -> tuple[float, Array]:
        """Fit each date's curve, less the mean curve. Return the mean cost, and the factors."""
        unit, curves = np.eye(self.factors), self._curves - self._curves.mean(axis=0)
        design = _loadings(reversion, 0.0, unit, self.in_periods(self.yields.maturities), 1.0)[1]
        # The ridge keeps the factors moderate when the maturities barely tell them apart.
        states = curves @ design @ np.linalg.inv(design.T @ design + 1e-4 * unit)
        return float(np.mean(curves * (curves - states @ design.T))), states

    @cached_property
    def _best_reversion(self) -> Array:
        grid = combinations(self._per_period(np.geomspace(0.02, 4.0, 12)), self.factors)
        return min(map(np.array, grid), key=lambda reversion: self._cross_sections(reversion)[0])

    def _rough_cov(self) -> Array:
        """Return the shock covariance that scales the transition's free entries."""
        # Least squares tells four factors apart so poorly that NUTS mixes better unscaled.
        if self.factors == self.most_factors:
            return np.eye(self.factors)
        states = self._cross_sections(self._best_reversion)[1]
        return autoregression(states, self._typical_shocks)[1]

    def start(self) -> dict[str, Array]:
        # A mapping of priors is frozen once it is checked, and the checks themselves need a start.
        fixed = self.fixed if isinstance(self.priors, str | Frozen) else {}
        reversion = fixed.get("reversion", self._best_reversion)
        cost, states = self._cross_sections(reversion)
        transition, shock_cov = autoregression(states, self._typical_shocks)
        shock_sd = np.sqrt(np.diag(shock_cov))
        rough = {
            "reversion": reversion.copy(),
            "drift": np.array(reversion[0] * self.level),
            "physical_mean": self.level * np.eye(self.factors)[0],
            "transition": transition,
            "shock_sd": shock_sd,
            "shock_corr": shock_cov / np.outer(shock_sd, shock_sd),
            "error_sd": np.array(np.sqrt(cost + self.typical_error**2 / 4)),
            **self.survey_start,
            **fixed,
        }
        # A sample's mean curve may dip where the long-run one does not, so steeper ones are tried.
        average, years = self._curves.mean(axis=0), self.yields.maturities
        tilts = np.outer([0.0, 0.25, 0.5, 1.0, 2.0, 4.0], years / years[-1])
        starts = [self._matching(rough, average + tilt, fixed) for tilt in tilts]
        return next(filter(self.admits, starts), starts[0])

    def _matching(self, params: Params, target: Array, fixed: Params) -> dict[str, Array]:
        """Move the drift and the means, in which it is linear, to bring the mean curve near one."""
        drift_step = self.period * ("drift" not in fixed)
        mean_step = float("physical_mean" not in fixed)

        def moved(step: Array) -> dict[str, Array]:
            return {
                **params,
                "drift": np.array(params["drift"] + drift_step * step[0]),
                "physical_mean": params["physical_mean"] + mean_step * step[1:],
            }

        curve, unit = self.mean_curve(params), np.eye(1 + self.factors)
        effects = np.array([self.mean_curve(moved(step)) - curve for step in unit])
        return moved(np.linalg.solve(effects @ effects.T + 1e-4 * unit, effects @ (target - curve)))

    def dynamics(self, params: Params) -> StateEquation:
        mean, transition = params["physical_mean"], params["transition"]
        shock_cov = covariance(params["shock_sd"], params["shock_corr"])
        return StateEquation(mean - times(transition, mean), transition, shock_cov)

    def risk_neutral(self, params: Params) -> StateEquation:
        unit, reversion = np.eye(self.factors), params["reversion"]
        transition = unit - np.diag(reversion) + np.diag(reversion[:-1], -1)
        return StateEquation(params["drift"] * unit[0], transition, self.dynamics(params).shock_cov)

    def loadings(self, params: Params, years: Array) -> tuple[Any, Any]:
        return _loadings(
            params["reversion"],
            params["drift"],
            self.dynamics(params).shock_cov,
            self.in_periods(years),
            100.0 / self.period,
        )

    def expected_loadings(self, params: Params, years: Array) -> tuple[Any, Any]:
        drift, transition, _ = self.dynamics(params)
        return average_rate(drift, transition, np.ones(self.factors), self.in_periods(years))
