"""The positive-interest model of Cairns (2004)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm

from pymc_tsm._backend.compat import InferenceData
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm._backend.kernels.op import array_module
from pymc_tsm.components.measurements.quotes import Quote
from pymc_tsm.data.errors import DataError
from pymc_tsm.inference.steps.starts import Starts
from pymc_tsm.models.block import Params
from pymc_tsm.models.cairns_paper import PAPER_PRIORS, paper_priors, paper_sampler
from pymc_tsm.models.factors import CLEARLY_BELOW, FactorBlock
from pymc_tsm.models.sampled import SampledBlock
from pymc_tsm.parameters.correlation import LKJ, covariance
from pymc_tsm.parameters.ordered import Falling
from pymc_tsm.parameters.supports import Correlation, Parameter, Positive
from pymc_tsm.pricing.cairns import integrals as pricing
from pymc_tsm.pricing.cairns.quadrature import CairnsQuadrature
from pymc_tsm.pricing.expectations import hermite_rule
from pymc_tsm.statespace.kalman.system import StateEquation

# The default medians of the reversion speeds, a year, for each number of factors.
_SPEEDS = {1: [0.1], 2: [0.5, 0.05], 3: [1.2, 0.3, 0.04]}
_VOLATILITY = 0.5
# A price may be this far above par by error alone: five of the paper's standard deviations.
_ABOVE_PAR = 0.005


@dataclass(frozen=True, eq=False, repr=False)
class Cairns(FactorBlock, SampledBlock):
    """The positive-interest model of Cairns (2004), in continuous time. Every rate is above zero.

    With time in years, and β as a decimal::

        price(τ) = ∫ H from τ to ∞ / ∫ H from 0 to ∞
        log H(u) = -β u + Σ σ[i] x[i] exp(-α[i] u)
                   - Σ ρ[i,j] σ[i] σ[j] exp(-(α[i] + α[j]) u) / (2 (α[i] + α[j]))
        dx = α (γ - x) dt + shocks with the covariance ρ dt

    ==============  ===============================================================================
    ``long_rate``   β, the limit of the forward rate, in percent a year
    ``reversion``   α, the k speeds a year, from the fastest to the slowest
    ``volatility``  σ, the k factors' volatilities, a square root of a year
    ``shock_corr``  ρ, their (k, k) correlation matrix
    ``mean``        γ, their physical means. Fix them with ``priors={"mean": 0}``.
    ``error_sd``    Every maturity's error: in percentage points, or for a price, per unit of face
    ==============  ===============================================================================

    The path of x is sampled too, as the variable ``states``.

    Parameters
    ----------
    yields : Yields
        At least 12 dates, as many maturities as factors, and no clearly negative yield: none below
        -0.1%, or with errors on prices, none that also prices a bond 0.5% above par.
    errors : {"yield", "price"}, default "yield"
        What the normal errors are added to. Log densities are of yields either way.
    factors : {1, 2, 3}, default 2
    priors : {"default", "paper", "paper_revised"} or mapping, default "default"
        "paper_revised" is the source paper's second set, for two factors. A mapping gives
        ``.dist()`` objects or constants for some parameters. The rest keep the default priors, or
        those of the set named by its ``"base"``.
    name : str, optional
        Prefixes variables and dimensions, as ``name_``, so that blocks can share a model.
    """

    errors: str = "yield"
    factors: int = 2

    measurement_type = CairnsQuadrature
    most_factors = 3
    restarts = 24
    prior_sets = ("default", *PAPER_PRIORS)
    state_units = "root of a year"
    # Each date all but fixes its own state, and prices cost far more than quadratic forms.
    analysis_particles, run_up = 64, 3

    def check_options(self) -> None:
        if not isinstance(self.errors, str) or self.errors not in ("yield", "price"):
            raise ValueError(f'errors must be "yield" or "price", not {self.errors!r}.')
        super().check_options()
        bounds = np.full(len(self.yields.maturities), CLEARLY_BELOW)
        if self.errors == "price":
            bounds = np.maximum(bounds, 100 * _ABOVE_PAR / self.yields.maturities)
        if len(below := self.yields.frame[self.yields.frame < -bounds].min(axis=1).dropna()):
            date = below.idxmin()
            raise DataError(
                f"Yields go down to {below.min():.2f}%, on {date:%Y-%m-%d}, but every rate in "
                "Cairns is positive. AFNS, GaussianAffine and Quadratic can hold negative yields."
            )

    @property
    def marks(self) -> dict[str, str]:
        return {self.prefixed("errors"): self.errors}

    @property
    def quote(self) -> Quote:
        return Quote(self.yields.maturities if self.errors == "price" else None)

    def factor_units(self, factor: str) -> str:
        return "√year"

    def parameter_list(self) -> list[Parameter]:
        vector = {"factor": self.factor_names}
        error = "per unit of face" if self.errors == "price" else "percentage points"
        return [
            Positive("long_rate", "percent a year"),
            Falling("reversion", "a year", vector),
            Positive("volatility", "a root of a year", vector),
            Correlation("shock_corr", "", {**vector, "other_factor": self.factor_names}),
            Parameter("mean", self.state_units, vector),
            Positive("error_sd", error, square="error_var"),
        ]

    def prior_set(self, which: str) -> dict[str, Any]:
        k = self.factors
        own = self._default_priors() if which == "default" else paper_priors(which, k)
        return {**own, "shock_corr": LKJ(k) if k > 1 else np.eye(1)}

    def _default_priors(self) -> dict[str, Any]:
        speeds = np.array(_SPEEDS[self.factors])
        return {
            "long_rate": pm.LogNormal.dist(np.log(self._long_yield), 0.75),
            "reversion": pm.LogNormal.dist(np.log(speeds), 1.0),
            "volatility": pm.LogNormal.dist(np.log(_VOLATILITY), 0.75),
            # Three of each factor's own standard deviations.
            "mean": pm.Normal.dist(0.0, 3 / np.sqrt(2 * speeds)),
            "error_sd": pm.LogNormal.dist(np.log(self._error_size), 1.5),
        }

    @cached_property
    def _long_yield(self) -> float:
        """The mean of the longest yield. A curve pinned near zero says little of its far end."""
        return max(float(self.yields.frame.mean().dropna().iloc[-1]), 2.0)

    @property
    def _error_size(self) -> float:
        duration = float(np.median(self.yields.maturities))
        return self.typical_error * (duration / 100 if self.errors == "price" else 1.0)

    def start(self) -> dict[str, Array]:
        k = self.factors
        return {
            "long_rate": np.array(self._long_yield),
            "reversion": np.array(_SPEEDS[k]),
            "volatility": np.full(k, _VOLATILITY),
            "shock_corr": np.eye(k),
            "mean": np.zeros(k),
            "error_sd": np.array(3 * self._error_size),
        }

    def mode_spread(self) -> dict[str, float]:
        spreads = {"long_rate": 0.5, "reversion": 0.7, "volatility": 0.5, "shock_corr_pairs": 0.7}
        return {self.prefixed(name): spread for name, spread in spreads.items()}

    def paper_sampler(self, starts: Starts, **options: Any) -> Callable[..., InferenceData]:
        return paper_sampler(self, starts, **options)

    def state_scales(self, params: Params) -> Any:
        return params["volatility"]

    def dynamics(self, params: Params) -> StateEquation:
        state = params["reversion"], params["mean"], params["shock_corr"]
        return StateEquation.reverting(*state, self.period)

    def _exponents(self, params: Params, years: Array) -> Any:
        given = params["long_rate"] / 100, params["reversion"]
        cov = covariance(params["volatility"], params["shock_corr"])
        xp = array_module(*given, cov)
        return xp, *pricing.exponents(xp, years, *given, params["volatility"], cov)

    def rows(self, params: Params, years: Array, as_prices: bool = False) -> Any:
        """Return the rows of rising maturities."""
        xp, *exponents = self._exponents(params, years)
        return pricing.rows(xp, years, as_prices, self.factors, *exponents)

    def panel_rows(self, params: Params) -> Any:
        return self.rows(params, self.yields.maturities, self.errors == "price")

    def yields_at(self, params: Params, states: Array, years: Array) -> Array:
        rising, places = np.unique(years, return_inverse=True)
        return super().yields_at(params, states, rising)[..., places]

    def expected_at(self, params: Params, states: Array, years: Array) -> Array:
        _, log_weights, loadings = self._exponents(params, np.empty(0))
        state = params["reversion"], params["mean"], params["shock_corr"]
        return pricing.average_short_rate(log_weights, loadings, *state, states, years)

    def risk_neutral_path(
        self, params: Params, state: Array, periods: int, rng: np.random.Generator
    ) -> Array:
        # The state-price density is a sum of exponentials in the state. Tilting a normal step by it
        # gives a mixture of shifted normals, one for each node.
        _, transition, shock_cov = self.dynamics(params)
        _, log_weights, loadings = self._exponents(params, np.empty(0))
        loadings = loadings + params["volatility"][:, None]
        shifts, root = shock_cov @ loadings, np.linalg.cholesky(shock_cov)
        log_weights = log_weights + (loadings * shifts).sum(axis=0) / 2
        path = rng.standard_normal((periods, len(state))) @ root.T
        for step in path:
            mean = transition @ state
            node = np.argmax(log_weights + mean @ loadings + rng.gumbel(size=len(log_weights)))
            step += mean + shifts[:, node]
            state = step
        return path

    def cubature(self) -> tuple[Array, Array]:
        return hermite_rule((7,) * self.factors)
