"""The curve of the preferred-habitat model, which an equilibrium between investors sets."""

from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
from scipy.linalg import expm

from pymc_tsm._backend.compat import Tensor
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm._backend.kernels.op import array_module, is_symbolic, times
from pymc_tsm.components.curves.habitat_coordinates import RiskAversion, ShockScales, TimesLast
from pymc_tsm.components.curves.habitat_start import rough_mode
from pymc_tsm.components.protocols import Factor, part
from pymc_tsm.components.rates import LinearRates
from pymc_tsm.components.specification import Specification
from pymc_tsm.data.errors import listing
from pymc_tsm.data.maturities import to_label
from pymc_tsm.parameters.correlation import LKJ
from pymc_tsm.parameters.supports import Correlation, Parameter, Params
from pymc_tsm.pricing.habitat.market import GIVEN, HabitatMarket
from pymc_tsm.statespace.equation import StateEquation, covariance

#: The default priors' standard deviations, for logarithms.
LOG_SDS = {"reversion": 0.75, "volatility": np.array([0.75, 0.5]), "risk_aversion": 1.25}


@part
class HabitatCurve:
    """The curve of `PreferredHabitat`, whose factors are the short rate and demand.

    Parameters
    ----------
    demand_decay : float, default 0.27
        How fast the slope of demand falls with maturity, a year.
    longest_maturity : float, default 30
        That of the longest bond that exists, in years.
    raises : bool, default True
        Whether parameters that have no equilibrium are an error. If not, their yields are NaN,
        which a likelihood takes for a density of zero.

    Examples
    --------
    >>> tsm.PreferredHabitat(yields).spec.curve.longest_maturity
    30.0
    """

    demand_decay: float = 0.27
    longest_maturity: float = 30.0
    raises: bool = True

    factors = Factor("short_rate"), Factor("demand")

    @property
    def market(self) -> HabitatMarket:
        """The market that these options describe."""
        return HabitatMarket(self.demand_decay, self.longest_maturity)

    def check_maturities(self, years: Array, error: type[Exception] = ValueError) -> None:
        """Raise if any of some maturities is beyond the longest bond."""
        if len(beyond := years[years > self.longest_maturity * (1 + 1e-9)]):
            raise error(
                f"The maturity {listing(map(to_label, beyond), 3)} is beyond the model's longest "
                f"bond, of {self.longest_maturity:g} years. Choose shorter ones, or give "
                "PreferredHabitat a larger longest_maturity."
            )

    def typical(self, spec: Specification) -> dict[str, Any]:
        """Return the centres of the default priors, for the curve, the dynamics and the errors."""
        volatility = 1.5 * spec.scales.yearly_change
        return {
            "reversion": np.array([0.25, 0.15]),
            "mean": spec.scales.means[[0, -1]],
            "shock_corr": np.eye(2),
            "volatility": np.full(2, volatility),
            # Demand that falls off faster needs more aversion to move prices as much.
            "risk_aversion": 10.0 * (1 + 8 * self.demand_decay) / volatility**2,
            "error_sd": 2 * spec.scales.error,
        }

    def log_normal(self, spec: Specification, name: str) -> Tensor:
        """Return the default prior of one of `LOG_SDS`."""
        return pm.LogNormal.dist(np.log(self.typical(spec)[name]), LOG_SDS[name])

    def parameters(self, spec: Specification) -> list[Parameter]:
        vector, units = spec.priced_axes, "percentage points a root of a year"
        matrix = {**vector, "other_factor": spec.factor_names}
        return [
            Correlation("shock_corr", "", matrix, search_width=0.5),
            ShockScales("volatility", units, vector, search_width=0.5),
            # The data tell its product with demand's volatility far better than either alone.
            RiskAversion(
                "risk_aversion", "", search_width=1.0,
                link=TimesLast(), given=("volatility",), inner=pm.distributions.transforms.log,
            ),
        ]  # fmt: skip

    def priors(self, spec: Specification) -> dict[str, Any]:
        priors = {name: self.log_normal(spec, name) for name in ("volatility", "risk_aversion")}
        return {**priors, "shock_corr": LKJ(2, 2.0)}

    def start(self, spec: Specification, known: Params) -> dict[str, Any]:
        alone, typical = replace(spec, others={}), self.typical(spec)
        fixed = {name: value for name, value in known.items() if name in typical}
        return rough_mode(
            lambda p: spec.likelihood.log_terms(alone, p, None), typical, LOG_SDS, fixed
        )

    def yields(self, spec: Specification, params: Params, years: Array) -> LinearRates:
        self.check_maturities(years)
        constant, by_mean, design = self.market.loadings(years, *(params[name] for name in GIVEN))
        if self.raises and not is_symbolic(design) and np.isnan(design).all():
            raise ValueError(
                "No equilibrium was found at these parameters. Try a lower risk_aversion or "
                "volatility."
            )
        return LinearRates(constant + times(by_mean, params["mean"]), design)

    def expected_rate(self, spec: Specification, params: Params, years: Array) -> LinearRates:
        self.check_maturities(years)
        elapsed = params["reversion"][0] * years
        share = -array_module(elapsed).expm1(-elapsed) / elapsed
        return LinearRates(params["mean"][0] * (1 - share), share[:, None] * np.array([1.0, 0.0]))

    def risk_neutral(self, spec: Specification, params: Params) -> StateEquation:
        # Van Loan's (1978) exponential gives a period's transition and covariance.
        speeds = self.market.reversion(*(params[name] for name in GIVEN)).T
        cov = covariance(params["volatility"], params["shock_corr"])
        whole = expm(spec.period * np.block([[speeds, cov], [0 * cov, -speeds.T]]))
        transition = whole[2:, 2:].T
        shock_cov = transition @ whole[:2, 2:]
        # The drift is what prices each bond as the value of one that is a period shorter.
        left = max(self.longest_maturity - spec.period, 1e-6) * np.geomspace(0.02, 0.5, 8)
        years = np.concatenate([[spec.period], left, left + spec.period])
        intercept, design = self.yields(spec, params, years)
        logs, slopes = years * intercept, left[:, None] * design[1:9]
        convexity = (slopes @ shock_cov * slopes).sum(axis=1) / 200
        gains = logs[9:] - logs[1:9] - logs[0] + convexity
        # Without risk aversion no price depends on demand, which then keeps its physical drift.
        drift = spec.physical(params).drift
        drift = drift + np.linalg.lstsq(slopes, gains - slopes @ drift, rcond=1e-9)[0]
        return StateEquation(drift, transition, (shock_cov + shock_cov.T) / 2)
