"""The shadow-rate model: AFNS with its short rate held above a floor."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pymc as pm

from pymc_tsm._backend.compat import Tensor
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm._backend.kernels.op import array_module
from pymc_tsm.components.likelihoods.auxiliary_shadow_rate import AuxiliaryShadowRates
from pymc_tsm.models.afns import AFNS
from pymc_tsm.models.block import Params
from pymc_tsm.models.floors import check_floor, checked_floor
from pymc_tsm.models.nonlinear import NonlinearBlock
from pymc_tsm.models.sampled import SampledBlock
from pymc_tsm.parameters.supports import Axes, Parameter
from pymc_tsm.pricing import shadow as pricing
from pymc_tsm.pricing.expectations import hermite_rule, span_rule
from pymc_tsm.statespace.kalman.system import StateEquation

# The likelihood rounds off the short rate's kink by this standard deviation, in percentage points.
# That lifts the one-period rate by at most 0.8 bp, and lets gradients follow it across the floor.
_ROUNDING = 0.02
# The shadow rate is pinned where the shortest yield is within this of the floor.
_NEAR = 0.35


@dataclass(frozen=True, eq=False, repr=False)
class ShadowRate(NonlinearBlock, SampledBlock):
    """A shadow-rate model (Black, 1995), priced by the approximation of Wu and Xia (2016).

    The shadow rate is the short rate of `AFNS`, and may take any value. The short rate is the
    larger of it and ``floor``. The state and the other parameters are those of `AFNS`, whose
    ``mean_short_rate`` is here the shadow rate's mean.

    Parameters
    ----------
    yields : Yields
        At least 12 dates and 3 maturities.
    floor : float or None, default 0
        In percent a year. It may be negative. With None, or a prior for it, it is estimated.
    transition : {"full", "diagonal"}, default "full"
    likelihood : {"path", "particle", "cdpf", "bootstrap", "cdkf"}, default "path"
        "path" samples the state with the parameters, as the variable ``states``. It is exact, and
        mixes best. The others integrate the state out, as for `Quadratic`.
    particles, resample_below
        As for `Quadratic`.
    priors, name
        As for `AFNS`.
    """

    floor: float | None = 0.0
    transition: str = "full"
    likelihood: str = "path"
    particles: int | None = None

    measurement_type = pricing.FlooredAverages
    likelihoods = ("path", *NonlinearBlock.likelihoods)
    restarts = 32

    def __post_init__(self) -> None:
        super().__post_init__()
        check_floor(self, bool(self.floor), self.fixed.get("floor", -np.inf), "floor=None")

    def check_options(self) -> None:
        super().check_options()
        object.__setattr__(self, "floor", checked_floor(self.floor))

    @cached_property
    def gaussian(self) -> AFNS:
        """The same model without a floor, under its default priors."""
        return AFNS(self.yields, transition=self.transition)

    @property
    def factor_names(self) -> Sequence[str]:
        return self.gaussian.factor_names

    def parameter_list(self) -> list[Parameter]:
        return [*self.gaussian.parameter_list(), Parameter("floor", "percent a year")]

    @property
    def _rough_floor(self) -> float:
        return min(np.nanmin(self.yields.values), 0.0) if self.floor is None else self.floor

    def prior_set(self, which: str) -> dict[str, Any]:
        floor = pm.Normal.dist(self._rough_floor, 0.25) if self.floor is None else self.floor
        return {**self.gaussian.prior_set(which), "floor": floor}

    def start(self) -> dict[str, Array]:
        return {**self.gaussian.start(), "floor": np.array(self._rough_floor)}

    @property
    def latent(self) -> Mapping[str, Axes]:
        return super().latent if self.likelihood == "path" else {}

    def observe(self, params: Params) -> Tensor:
        return SampledBlock.observe(self, params) if self.latent else super().observe(params)

    @cached_property
    def pins(self) -> AuxiliaryShadowRates | None:
        shortest = self.yields.frame.bfill(axis=1).iloc[:, 0].to_numpy()
        near = np.flatnonzero(shortest < self._rough_floor + _NEAR)
        return (
            AuxiliaryShadowRates(near, shortest[near] - _ROUNDING, self._rough_floor)
            if len(near)
            else None
        )

    def pinned_line(self, params: Params) -> Any:
        intercept, design = self.gaussian.loadings(params, np.array([self.period]))
        return array_module(intercept).concatenate([intercept, design[0]])

    def dynamics(self, params: Params) -> StateEquation:
        return self.gaussian.dynamics(params)

    def risk_neutral(self, params: Params) -> StateEquation:
        return self.gaussian.risk_neutral(params)

    def shadow_at(self, params: Params, states: Array) -> Array:
        """Return the shadow rate, in percent a year, at states of shape (..., 3)."""
        return self.gaussian.yields_at(params, states, np.array([self.period]))[..., 0]

    def _rows(
        self, params: Params, years: Array, averages: Callable[[Array], tuple[Any, Any]],
        loadings: Callable[[Array], Any], thin: bool = False,
    ) -> Any:  # fmt: skip
        """Floor a rate, given its Gaussian `averages` to any maturity and its `loadings` ahead."""
        nodes, weights = pricing.rule(tuple(self.in_periods(years)), self.period, thin)
        ahead = span_rule(averages, self.period * nodes, self.period * (nodes + 1))
        each, cov = loadings(np.arange(nodes[-1] + 1)), self.dynamics(params).shock_cov
        steps = (each[:, :, None] * cov * each[:, None]).sum(axis=(1, 2))
        xp = array_module(steps, *params.values())
        variances = xp.cumsum(steps)[nodes.astype(int) - 1] * (nodes > 0)
        # The present rate has no variance, and a tiny one spares it a formula of its own.
        variances += (nodes == 0) * (_ROUNDING**2 if thin else 1e-30)
        return pricing.rows(xp, params["floor"], averages(years), ahead, variances, weights)

    def rows(self, params: Params, years: Array, thin: bool = False) -> Any:
        """Return the rows of some maturities. `thin` ones interpolate, and cost far less."""

        def loadings(ahead: Array) -> Any:
            elapsed = params["decay"] * ahead
            xp = array_module(elapsed)
            return xp.stack([0 * elapsed + 1, xp.exp(-elapsed), elapsed * xp.exp(-elapsed)], axis=1)

        return self._rows(params, years, partial(self.gaussian.loadings, params), loadings, thin)

    def panel_rows(self, params: Params) -> Any:
        return self.rows(params, self.yields.maturities, thin=True)

    def expected_at(self, params: Params, states: Array, years: Array) -> Array:
        averages = partial(self.gaussian.expected_loadings, params)

        def loadings(ahead: Array) -> Array:
            return span_rule(averages, self.period * ahead, self.period * (ahead + 1))[1]

        return self.measure(self._rows(params, years, averages, loadings), states)

    def cubature(self) -> tuple[Array, Array]:
        return hermite_rule((9, 7, 3))
