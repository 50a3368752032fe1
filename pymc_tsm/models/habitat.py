"""The preferred-habitat model of Vayanos and Vila (2021), with two factors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pymc as pm
from pymc.distributions.transforms import log
from scipy.linalg import expm

from pymc_tsm._backend.compat import InferenceData
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm._backend.kernels.op import times
from pymc_tsm.components.curves.habitat_coordinates import (
    AtMeanYields,
    Level,
    OnYields,
    Reference,
    SpeedRatios,
    StandardisedRatios,
    TimesLast,
)
from pymc_tsm.components.curves.habitat_start import rough_mode
from pymc_tsm.components.estimates import shock_size
from pymc_tsm.data.errors import DataError, listing
from pymc_tsm.data.maturities import to_label
from pymc_tsm.inference.steps.starts import Starts
from pymc_tsm.models.block import Params
from pymc_tsm.models.habitat_paper import paper_sampler
from pymc_tsm.models.proxies import ProxyBlock
from pymc_tsm.models.risk import ConditionalPositive, RiskAversion, Volatility
from pymc_tsm.parameters.conditional import ConditionalParameter
from pymc_tsm.parameters.correlation import LKJ, covariance
from pymc_tsm.parameters.supports import Correlation, Parameter, Positive
from pymc_tsm.parameters.wishart import WishartScales
from pymc_tsm.pricing.habitat.market import GIVEN, HabitatMarket
from pymc_tsm.statespace.kalman.system import StateEquation

_SPEEDS = np.array([0.25, 0.15])
# The default priors' standard deviations, for logarithms.
_LOG_SDS = {"reversion": 0.75, "volatility": np.array([0.75, 0.5]), "risk_aversion": 1.25}


@dataclass(frozen=True, eq=False, repr=False)
class PreferredHabitat(ProxyBlock):
    """The preferred-habitat model of Vayanos and Vila (2021), in continuous time.

    The state is the short rate r and a demand factor b, in percent a year. Habitat investors hold
    more of maturity τ as its yield rises above b, so more demand is a lower b. Risk-averse
    arbitrageurs hold the rest, and the premium that they need sets the curve.

    ====================  =========================================================================
    ``reversion``         The speeds at which r and b return to their means, a year
    ``mean``              Those means, in percent a year
    ``shock_corr``        The (2, 2) correlation matrix of their shocks
    ``volatility``        The shocks' sizes, in percentage points a root of a year
    ``risk_aversion``     Arbitrageurs' risk aversion times the slope of demand, for decimal rates
    ``error_sd``          Every maturity's measurement error, in percentage points
    ``demand_intercept``  With joint proxies: each one's value at a state of zero,
    ``demand_loading``    its (proxies, 2) change for a percentage point of each factor,
    ``demand_sd``         and its error, all in its own unit
    ====================  =========================================================================

    Parameters
    ----------
    yields : Yields
        At least 12 dates and 2 maturities.
    demand : pandas.DataFrame or Series, optional
        Proxies for demand, such as official holdings, by date. They may have gaps.
    demand_decay : float, default 0.27
        How fast the slope of demand falls with maturity, a year.
    proxies : {"joint", "regression"}, default "joint"
        "joint" puts the proxies in the likelihood. "regression" fits the yields alone, and then
        regresses the proxies on each draw of the factors, as Kaminska and Zinna (2014) do.
    longest_maturity : float, default 30
        That of the longest bond that exists, in years.
    priors : {"default", "paper"} or mapping, default "default"
        A mapping gives ``.dist()`` objects or constants for some parameters. The rest keep the
        default priors, or with ``"base": "paper"`` the paper's families. ``error_var`` and
        ``demand_var`` set priors on the squares of ``error_sd`` and ``demand_sd``.
    name : str, optional
        Prefixes variables and dimensions, as ``name_``, so that blocks can share a model.
    """

    demand_decay: float = 0.27
    proxies: str = "joint"
    longest_maturity: float = 30.0

    restarts, target_accept = 48, 0.95

    def check_options(self) -> None:
        for name, least in (("demand_decay", "zero"), ("longest_maturity", "a year")):
            value: Any = getattr(self, name)
            number = isinstance(value, Real) and not isinstance(value, bool)
            if not (number and (least != "zero") <= value < np.inf):
                raise ValueError(f"{name} must be a number, and at least {least}, not {value!r}.")
            object.__setattr__(self, name, float(value))
        if (observed := self.yields.frame.notna().any().sum()) < 2:
            raise DataError(
                f"PreferredHabitat has two factors, so it needs 2 or more maturities, "
                f"not {observed}."
            )
        self._check_maturities(self.yields.maturities, DataError)
        super().check_options()

    def _check_maturities(self, years: Array, error: type[Exception] = ValueError) -> None:
        if len(beyond := years[years > self.longest_maturity * (1 + 1e-9)]):
            raise error(
                f"The maturity {listing(map(to_label, beyond), 3)} is beyond the model's longest "
                f"bond, of {self.longest_maturity:g} years. Choose shorter ones, or give "
                "PreferredHabitat a larger longest_maturity."
            )

    @property
    def marks(self) -> dict[str, str]:
        options = {
            "demand_decay": repr(self.demand_decay),
            "longest_maturity": repr(self.longest_maturity),
            "proxies": "none" if self.others is None else "joint",
        }
        return {self.prefixed(name): text for name, text in options.items()}

    @property
    def factor_names(self) -> Sequence[str]:
        return "short_rate", "demand"

    def parameter_list(self) -> list[Parameter]:
        vector, ridge = {"factor": self.factor_names}, SpeedRatios(self._anchored)
        return [
            Correlation("shock_corr", "", {**vector, "other_factor": self.factor_names}),
            Volatility("volatility", "percentage points a root of a year", vector),
            # The data tell its product with b's volatility far better than either alone.
            RiskAversion("risk_aversion", "", link=TimesLast(), given=("volatility",), inner=log),
            ConditionalPositive(
                "reversion",
                "a year",
                vector,
                link=ridge,
                given=GIVEN[:3],
                inner=StandardisedRatios(ridge),
            ),
            ConditionalParameter(
                "mean", "percent a year", vector, link=Level(self._anchored), given=GIVEN
            ),
            Positive("error_sd", "percentage points", square="error_var"),
            *([] if self.others is None else self._linked_proxies()),
        ]

    def _linked_proxies(self) -> list[Parameter]:
        intercept, loading, sd = self.proxy_parameters
        link, given = OnYields(self._anchored, *sd.shape), (loading.name, "mean", *GIVEN)
        return [
            ConditionalParameter(**vars(loading), link=link, given=GIVEN),
            ConditionalParameter(**vars(intercept), link=AtMeanYields(link), given=given),
            sd,
        ]

    @cached_property
    def _typical(self) -> dict[str, Any]:
        """The centres of the default priors."""
        change = shock_size(self.yields) / np.sqrt(self.period)
        return {
            "reversion": _SPEEDS,
            "mean": self.yields.frame.mean().dropna().to_numpy()[[0, -1]],
            "shock_corr": np.eye(2),
            "volatility": np.full(2, 1.5 * change),
            # Demand that falls off faster needs more aversion to move prices as much.
            "risk_aversion": 10.0 * (1 + 8 * self.demand_decay) / (1.5 * change) ** 2,
            "error_sd": 0.1 * change,
        }

    def prior_set(self, which: str) -> dict[str, Any]:
        speeds, mean, _, scales, aversion, error = self._typical.values()
        if which == "default":
            own = {
                name: pm.LogNormal.dist(np.log(self._typical[name]), sd)
                for name, sd in _LOG_SDS.items()
            } | {"shock_corr": LKJ(2, 2.0)}
        else:
            wishart = WishartScales(6.0, 5 * scales**2)
            own = {
                "reversion": pm.TruncatedNormal.dist(speeds, 0.25, lower=0.0),
                "shock_corr": wishart.correlation,
                "volatility": wishart,
                "risk_aversion": pm.TruncatedNormal.dist(aversion, 3 * aversion, lower=0.0),
            }
        return {
            **own,
            "mean": pm.Normal.dist(mean, scales),
            "error_var": pm.InverseGamma.dist(2.0, error**2 / 4),
            **self.proxy_priors(),
        }

    @cached_property
    def _rough(self) -> dict[str, Array]:
        """A rough mode for the yields alone."""
        fixed = {name: value for name, value in self.fixed.items() if name in self._typical}
        alone = replace(self, demand=None, priors="default")
        return rough_mode(alone.log_terms, self._typical, _LOG_SDS, fixed)

    @cached_property
    def _anchor(self) -> Reference:
        return Reference.at(self._market, self._rough, self.yields, self._typical)

    def _anchored(self) -> Reference:
        return self._anchor

    def start(self) -> dict[str, Array]:
        return {name: value.copy() for name, value in self._rough.items()} | self.proxy_start()

    def mode_spread(self) -> dict[str, float]:
        spreads = {"volatility": 0.5, "reversion": 8.0, "shock_corr_pairs": 0.5, "risk_aversion": 1}
        return {self.prefixed(name): spread for name, spread in spreads.items()}

    def paper_sampler(self, starts: Starts, **options: Any) -> Callable[..., InferenceData]:
        return paper_sampler(self, starts, **options)

    def dynamics(self, params: Params) -> StateEquation:
        cov = covariance(params["volatility"], params["shock_corr"])
        return StateEquation.reverting(params["reversion"], params["mean"], cov, self.period)

    @property
    def _market(self) -> HabitatMarket:
        return HabitatMarket(self.demand_decay, self.longest_maturity)

    def risk_neutral_reversion(self, params: Params) -> Array:
        """Return the equilibrium's (2, 2) matrix M, a year, or NaN if none is found.

        Under the risk-neutral measure the state's drift is a constant less ``M.T @ state``.

        Parameters
        ----------
        params : mapping
            A value for each parameter. Those that the priors fix may be left out.
        """
        values = self._valid(params, optional=["mean", "error_sd"])
        return self._market.reversion(*(values[name] for name in GIVEN))

    def risk_neutral(self, params: Params) -> StateEquation:
        # Van Loan's (1978) exponential gives a period's transition and covariance.
        speeds = self._market.reversion(*(params[name] for name in GIVEN)).T
        cov = covariance(params["volatility"], params["shock_corr"])
        whole = expm(self.period * np.block([[speeds, cov], [0 * cov, -speeds.T]]))
        transition = whole[2:, 2:].T
        shock_cov = transition @ whole[:2, 2:]
        # The drift is what prices each bond as the value of one that is a period shorter.
        left = max(self.longest_maturity - self.period, 1e-6) * np.geomspace(0.02, 0.5, 8)
        years = np.concatenate([[self.period], left, left + self.period])
        intercept, design = self.loadings(params, years)
        logs, slopes = years * intercept, left[:, None] * design[1:9]
        convexity = (slopes @ shock_cov * slopes).sum(axis=1) / 200
        gains = logs[9:] - logs[1:9] - logs[0] + convexity
        # Without risk aversion no price depends on demand, which then keeps its physical drift.
        drift = self.dynamics(params).drift
        drift = drift + np.linalg.lstsq(slopes, gains - slopes @ drift, rcond=1e-9)[0]
        return StateEquation(drift, transition, (shock_cov + shock_cov.T) / 2)

    def loadings(self, params: Params, years: Array) -> tuple[Any, Any]:
        self._check_maturities(years)
        constant, by_mean, design = self._market.loadings(years, *(params[name] for name in GIVEN))
        return constant + times(by_mean, params["mean"]), design

    def yields_at(self, params: Params, states: Array, years: Array) -> Array:
        curves = super().yields_at(params, states, years)
        if (
            np.isnan(curves).all()
            and np.isnan(self._market.reversion(*(params[name] for name in GIVEN))).any()
        ):
            raise ValueError(
                "No equilibrium was found at these parameters. Try a lower risk_aversion or "
                "volatility."
            )
        return curves

    def expected_loadings(self, params: Params, years: Array) -> tuple[Array, Array]:
        self._check_maturities(years)
        elapsed = params["reversion"][0] * years
        share = -np.expm1(-elapsed) / elapsed
        return params["mean"][0] * (1 - share), np.outer(share, [1.0, 0.0])
