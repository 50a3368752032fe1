"""The arbitrage-free Nelson-Siegel model of Chib and Kang (2016)."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm._backend.kernels.op import Kernel
from pymc_tsm.components.estimates import autoregression, filled, shock_size
from pymc_tsm.data.errors import DataError, listing
from pymc_tsm.data.macro import align_macro, read_only
from pymc_tsm.data.units import change_sizes
from pymc_tsm.inference.steps.tarb.step import TaRB
from pymc_tsm.inference.steps.target import unconstrained
from pymc_tsm.models.block import Params
from pymc_tsm.models.surveys import SurveyBlock
from pymc_tsm.parameters.correlation import LKJ, covariance
from pymc_tsm.parameters.supports import (
    Correlation,
    DiagonalTransition,
    Parameter,
    Positive,
    Transition,
)
from pymc_tsm.pricing import afns as pricing
from pymc_tsm.statespace.kalman.system import StateEquation, average_rate

_LATENT = ("level", "slope", "curvature")

_loadings = Kernel.of(
    pricing.loadings,
    "decay() shock_cov(k,k) risk_price(3) periods(n) scale() "
    "-> intercept(n) design(n,k) sums(n,2,15) lower(k,k)",
    pricing.loadings_pullback,
    constants=2,
)

# The paper's inverse-gamma shapes and scales for 10⁴V, in monthly decimals: the three factors, and
# then its two macro series. 0.12 turns that unit into percentage points a year.
_PAPER_SHOCKS = np.array([[66, 130], [102, 252], [4, 1], [146, 435], [18, 17]]) * [1, 0.12]


@dataclass(frozen=True, eq=False, repr=False)
class AFNS(SurveyBlock):
    """The arbitrage-free Nelson-Siegel model, in discrete time (Chib and Kang, 2016).

    The state is level, slope and curvature, in percent a year, and then any macro series less their
    sample means. It follows a VAR(1) with mean zero. The short rate is ``mean_short_rate`` plus
    level plus slope. Macro series move expected rates, but not prices.

    ===================  ==========================================================================
    ``decay``            How fast the slope's loading dies away, a period
    ``transition``       The state's (k, k) transition matrix, a period
    ``shock_sd``         The k shocks' standard deviations: percentage points, or the series' unit
    ``shock_corr``       Their (k, k) correlation matrix
    ``risk_price``       The three prices of risk, without unit
    ``error_sd``         Each maturity's measurement error, in percentage points
    ``mean_short_rate``  In percent a year; by default fixed at the mean of the shortest yield
    ===================  ==========================================================================

    Parameters
    ----------
    yields : Yields
        At least 12 dates and 3 maturities.
    macro : pandas.DataFrame, optional
        Series observed without error, with a row for each period of `yields`. NaN is missing.
    transition : {"full", "diagonal"}, default "full"
    surveys : pandas.DataFrame, optional
        Forecasts of the short rate in percent a year, by the date they were made. A heading is a
        horizon, as "1y", or a span to average over, as "5y-10y". They add the parameter
        ``survey_sd``, each survey's error in percentage points. By default they also free
        ``mean_short_rate``.
    macro_means : sequence of float, optional
        The macro series' long-run means. By default they are the sample's.
    priors : {"default", "paper"} or mapping, default "default"
        A mapping gives ``.dist()`` objects or constants for some parameters. The rest keep the
        default priors, or with ``"base": "paper"`` the paper's. ``error_var`` sets a prior on the
        square of ``error_sd``.
    name : str, optional
        Prefixes variables and dimensions, as ``name_``, so that blocks can share a model.
    """

    macro: pd.DataFrame | None = None
    transition: str = "full"
    macro_means: Sequence[float] | None = field(default=None, kw_only=True, repr=False)

    others_option = "macro"

    def check_options(self) -> None:
        super().check_options()
        if self.transition not in ("full", "diagonal"):
            raise ValueError(
                f'transition must be "full" or "diagonal", not {self.transition!r}. '
                'To fix the matrix, use priors={"transition": matrix}.'
            )
        observed = self.yields.frame.notna().any().sum()
        if observed < len(_LATENT):
            raise DataError(
                f"AFNS has three factors, so it needs 3 or more maturities, not {observed}."
            )
        if self.macro is not None:
            self._check_macro()
        if self.macro_means is not None:
            means = np.asarray(self.macro_means, float)
            if means.shape != (len(self.factor_names) - 3,) or not np.isfinite(means).all():
                raise ValueError(
                    "macro_means must hold one number for each macro series, in order."
                )
            object.__setattr__(self, "macro_means", tuple(means.tolist()))

    def _check_macro(self) -> None:
        macro = align_macro(self.macro, self.yields)
        if clashes := {*_LATENT, *self.yields.labels}.intersection(macro.columns):
            raise DataError(
                f"The name {listing(sorted(clashes))} is taken. Rename that macro series."
            )
        if (still := macro.nunique() < 2).any():
            raise DataError(
                f"The macro series {listing(macro.columns[still])} is constant or missing over the "
                "dates of the yields. Leave it out."
            )
        whole = macro.dropna()
        if (
            len(whole) > macro.shape[1]
            and np.linalg.matrix_rank((whole - whole.mean()) / macro.std(), tol=1e-8)
            < macro.shape[1]
        ):
            raise DataError("One macro series is a linear function of the others. Leave it out.")
        object.__setattr__(self, "macro", read_only(macro))

    @property
    def factor_names(self) -> Sequence[str]:
        return _LATENT if self.macro is None else (*_LATENT, *self.macro.columns)

    @property
    def factors(self) -> Sequence[str]:
        """The same as `factor_names`."""
        return self.factor_names

    def factor_units(self, factor: str) -> str:
        return self.state_units if factor in _LATENT else "less its mean"

    def parameter_list(self) -> list[Parameter]:
        vector = {"factor": self.factor_names}
        lagged = {**vector, "lagged_factor": self.factor_names}
        return [
            Positive("decay", "a period"),
            Transition("transition", "a period", lagged, self._start_cov)
            if self.transition == "full"
            else DiagonalTransition("transition", "a period", lagged),
            Positive("shock_sd", "percentage points", vector),
            Correlation("shock_corr", "", {**vector, "other_factor": self.factor_names}),
            Parameter("risk_price", "", {"priced_factor": _LATENT}),
            Positive(
                "error_sd", "percentage points", {"maturity": self.yields.maturities}, "error_var"
            ),
            Parameter("mean_short_rate", "percent a year"),
            *self.survey_parameters,
        ]

    def prior_set(self, which: str) -> dict[str, Any]:
        own = self._paper_priors() if which == "paper" else self._default_priors()
        k = len(self.factor_names)
        return {"shock_corr": LKJ(k), "mean_short_rate": self._mean_rate} | own | self.survey_priors

    def _paper_priors(self) -> dict[str, Any]:
        k = len(self.factor_names)
        if self.yields.freq != "monthly" or k > len(_PAPER_SHOCKS):
            raise ValueError(
                "The paper's priors are for monthly yields with at most two macro series. "
                'Use priors="default", which adapts to the data.'
            )
        centre = 0.9 * (np.eye(k) if self.transition == "full" else np.ones(k))
        shape, scale = _PAPER_SHOCKS[:k].T
        return {
            "decay": -pt.log(pm.StudentT.dist(nu=15, mu=0.935, sigma=6e-4**0.5)),
            "transition": pm.StudentT.dist(nu=15, mu=centre, sigma=1e-3**0.5),
            "shock_sd": pm.InverseGamma.dist(alpha=shape, beta=scale),
            "risk_price": pm.StudentT.dist(nu=15, mu=np.array([-0.17, -0.07, -0.024]), sigma=0.01),
            "error_var": pm.InverseGamma.dist(alpha=54, beta=0.7488),
        }

    def _default_priors(self) -> dict[str, Any]:
        dt, shocks = self.period, self._typical_shocks
        k, spread = len(shocks), min(-np.expm1(-dt), 0.25)
        centre, scale = np.full(k, np.exp(-0.5 * dt)), np.full(k, spread)
        if self.transition == "full":
            # The cross effects on one factor add up to as much as its own, in comparable units.
            unit = np.concatenate([np.full(3, shocks[0]), shocks[3:]])
            scale = spread * np.outer(unit, 1 / unit) / np.sqrt(k - 1)
            np.fill_diagonal(scale, spread)
            centre = np.diag(centre)
        # Surveys tell the long-run mean, which yields alone hardly do.
        reach = np.hypot(np.nanstd(self.yields.values), 2 * shocks[0] / np.sqrt(dt))
        mean = self._mean_rate if self.surveys is None else pm.Normal.dist(self._mean_rate, reach)
        return {
            "mean_short_rate": mean,
            "decay": pm.LogNormal.dist(mu=np.log(0.6 * dt), sigma=0.8),
            "transition": pm.StudentT.dist(nu=5, mu=centre, sigma=scale),
            "shock_sd": pm.LogNormal.dist(mu=np.log(shocks), sigma=0.75),
            "risk_price": pm.Normal.dist(mu=0.0, sigma=0.75 * np.sqrt(dt)),
            "error_var": pm.InverseGamma.dist(alpha=2, beta=self._typical_error**2),
        }

    @cached_property
    def _mean_rate(self) -> float:
        return float(self.yields.frame.mean().dropna().iloc[0])

    @cached_property
    def _typical_shocks(self) -> Array:
        macro = np.empty(0) if self.macro is None else change_sizes(self.macro.to_numpy())
        return np.concatenate([shock_size(self.yields) * np.array([1.0, 1.2, 2.0]), macro])

    @property
    def _typical_error(self) -> float:
        """A twentieth of a year's change in a yield."""
        return 0.05 * self._typical_shocks[0] / np.sqrt(self.period)

    @cached_property
    def _two_step(self) -> tuple[float, Array, Array, Array]:
        """Fit each date's curve, then a VAR: the decay, error sizes, transition and covariance."""
        curves, periods = filled(self.yields.values), self.in_periods(self.yields.maturities)
        curves = curves - curves.mean(axis=0)
        # The ridge keeps the factors moderate when the maturities barely tell them apart.
        ridge, fits = 1e-4 * np.eye(3), []
        for decay in self.period * np.geomspace(0.2, 2.0, 15):
            design = _loadings(decay, np.eye(3), np.zeros(3), periods, 1.0)[1]
            states = curves @ design @ np.linalg.inv(design.T @ design + ridge)
            fits.append((decay, np.mean((curves - states @ design.T) ** 2, axis=0), states))
        decay, errors, states = min(fits, key=lambda fit: fit[1].sum())
        if self.macro is not None:
            states = np.hstack([states, filled(self.macro.to_numpy())])
        error_sd = np.sqrt(errors + self._typical_error**2 / 4)
        return decay, error_sd, *autoregression(states, self._typical_shocks)

    def _start_cov(self) -> Array:
        return self._two_step[3]

    def start(self) -> dict[str, Array]:
        decay, error_sd, transition, shock_cov = self._two_step
        shock_sd = np.sqrt(np.diag(shock_cov))
        return {
            "decay": np.array(decay),
            "transition": transition.copy(),
            "shock_sd": shock_sd,
            "shock_corr": shock_cov / np.outer(shock_sd, shock_sd),
            "risk_price": np.zeros(3),
            "error_sd": error_sd.copy(),
            "mean_short_rate": np.array(self._mean_rate),
            **self.survey_start,
        }

    def paper_steps(self, model: pm.Model, **options: Any) -> list[Any]:
        gibbs = self.error_steps(model)
        others = [value for value in model.value_vars if not any(value in s.vars for s in gibbs)]
        point = unconstrained(model, self.free_values(self.start()))
        options = {"defensive": 0.0, **options}
        tailored = [TaRB(others, model=model, initial_point=point, **options)] if others else []
        return tailored + gibbs

    def dynamics(self, params: Params) -> StateEquation:
        shock_cov = covariance(params["shock_sd"], params["shock_corr"])
        return StateEquation(np.zeros(len(self.factor_names)), params["transition"], shock_cov)

    def risk_neutral(self, params: Params) -> StateEquation:
        drift, transition, shock_cov = self.dynamics(params)
        decay, lower = params["decay"], np.linalg.cholesky(shock_cov)[:, :3]
        priced = np.exp(-decay) * np.array([[np.exp(decay), 0, 0], [0, 1, decay], [0, 0, 1]])
        # Only the first three shocks are priced, so macro series shift as far as they load on them.
        gap = np.pad(priced, [(0, 0), (0, len(drift) - 3)]) - transition[:3]
        shift = lower @ np.linalg.solve(lower[:3], gap)
        return StateEquation(-lower @ params["risk_price"], transition + shift, shock_cov)

    def loadings(self, params: Params, years: Array) -> tuple[Any, Any]:
        intercept, design, _, _ = _loadings(
            params["decay"],
            self.dynamics(params).shock_cov,
            params["risk_price"],
            self.in_periods(years),
            100.0 / self.period,
        )
        return params["mean_short_rate"] + intercept, design

    def expected_loadings(self, params: Params, years: Array) -> tuple[Any, Any]:
        drift, transition, _ = self.dynamics(params)
        level_and_slope = np.arange(len(drift)) < 2
        intercept, design = average_rate(drift, transition, level_and_slope, self.in_periods(years))
        return params["mean_short_rate"] + intercept, design

    @property
    def others(self) -> pd.DataFrame | None:
        return self.macro

    def other_rows(self, params: Params) -> tuple[Any, Any, Any]:
        k = len(self.factor_names)
        return self._macro_means, np.eye(k)[3:], np.zeros(k - 3)

    @cached_property
    def _macro_means(self) -> Array:
        if self.macro_means is not None:
            return np.array(self.macro_means)
        return np.nanmean(np.asarray(self.macro), axis=0)

    def extended(self, **data: Any) -> Self:
        means = None if self.macro is None else self._macro_means
        return super().extended(**data, macro_means=means)
