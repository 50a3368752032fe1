"""The preferred-habitat model of Vayanos and Vila (2021), with two factors."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from pymc_tsm._backend.checks import one_of
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.components.curves.habitat import HabitatCurve
from pymc_tsm.components.curves.habitat_coordinates import Reference
from pymc_tsm.components.dynamics.habitat import HabitatDynamics
from pymc_tsm.components.likelihoods.kalman import KalmanFilter
from pymc_tsm.components.measurements.errors import IndependentErrors
from pymc_tsm.components.measurements.proxies import TERMS, DemandProxies
from pymc_tsm.components.specification import Specification
from pymc_tsm.data.errors import DataError, listing
from pymc_tsm.data.macro import checked_proxies
from pymc_tsm.data.maturities import split_label, to_years
from pymc_tsm.models.block import Sampling, set_options
from pymc_tsm.models.habitat_paper import paper_priors, paper_sampler
from pymc_tsm.models.panel import PanelBlock, check_panel
from pymc_tsm.parameters.space import PriorSet
from pymc_tsm.parameters.supports import Params
from pymc_tsm.pricing.habitat.market import GIVEN


@with_fragments
@dataclass(frozen=True, eq=False, repr=False)
class PreferredHabitat(PanelBlock):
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
    {priors}
        Likewise ``demand_var`` for ``demand_sd``. The paper gives only its priors' families.
    {name}

    {references} {kaminska_zinna}

    Vayanos, D. and Vila, J.-L. (2021). A preferred-habitat model of the term structure of interest
    rates.

    Examples
    --------
    {make_habitat}
    >>> habitat.parameters["demand_loading"].shape
    (1, 2)
    """

    demand: pd.DataFrame | None = None
    demand_decay: float = 0.27
    proxies: str = "joint"
    longest_maturity: float = 30.0

    prior_sets = ("default", "paper")
    series_options: ClassVar[Mapping[str, str]] = {"macro": "demand"}
    sampling = Sampling(restarts=48, target_accept=0.95, schemes={"paper": paper_sampler})

    def __post_init__(self) -> None:
        check_panel(self.yields)
        if isinstance(label := self.longest_maturity, str) and split_label(label):
            set_options(self, longest_maturity=float(to_years(label)[0]))
        for name, least in (("demand_decay", "zero"), ("longest_maturity", "a year")):
            value: Any = getattr(self, name)
            number = isinstance(value, Real) and not isinstance(value, bool)
            if not (number and (least != "zero") <= value < np.inf):
                raise ValueError(f"{name} must be a number, and at least {least}, not {value!r}.")
            set_options(self, **{name: float(value)})
        one_of("proxies", self.proxies, ("joint", "regression"))
        self._curve.check_maturities(self.yields.maturities, DataError)
        set_options(self, demand=checked_proxies(self.demand, self.yields))
        given = self.priors if isinstance(self.priors, Mapping) else ()
        if not self.spec.others and (absent := {*TERMS, "demand_var"}.intersection(given)):
            raise ValueError(
                f'{listing(sorted(absent))} is a parameter only with demand= and proxies="joint". '
                "Give those, or leave it out."
            )
        super().__post_init__()

    @property
    def _curve(self) -> HabitatCurve:
        return HabitatCurve(self.demand_decay, self.longest_maturity)

    @property
    def demand_proxies(self) -> DemandProxies | None:
        """The part that measures demand, whether or not it is in the likelihood."""
        return None if self.demand is None else DemandProxies(self.demand, self._reference)

    def specify(self) -> Specification:
        curve, proxies = self._curve, self.demand_proxies
        return Specification(
            self.yields, curve, HabitatDynamics(curve, self._reference), IndependentErrors(),
            KalmanFilter(), {"macro": proxies} if proxies and self.proxies == "joint" else {},
            filter_curve=replace(curve, raises=False),
        )  # fmt: skip

    def prior_set(self, which: str) -> PriorSet:
        default = super().prior_set(which)
        if which != "paper":
            return default
        return PriorSet({**default.priors, **paper_priors(self._curve.typical(self.spec))})

    @cached_property
    def _rough_mode(self) -> Reference:
        typical = self._curve.typical(self.spec)
        return Reference.at(self._curve.market, self.start(), self.yields, typical)

    def _reference(self) -> Reference:
        """Return the approximate mode. It depends on the priors, so parts get it by callback."""
        return self._rough_mode

    @property
    def fingerprint(self) -> dict[str, str]:
        options = {
            "demand_decay": repr(self.demand_decay),
            "longest_maturity": repr(self.longest_maturity),
            "proxies": "joint" if self.spec.others else "none",
        }
        return super().fingerprint | {self.prefixed(name): text for name, text in options.items()}

    def risk_neutral_reversion(self, params: Params) -> Array:
        """Return the equilibrium's (2, 2) matrix M, a year, or NaN if none is found.

        Under the risk-neutral measure the state's drift is a constant less ``M.T @ state``.

        Parameters
        ----------
        params : mapping
            A value for each parameter. Those that the priors fix may be left out.
        """
        values = self.space.valid(params, optional=["mean", "error_sd", *TERMS])
        return self._curve.market.reversion(*(values[name] for name in GIVEN))
