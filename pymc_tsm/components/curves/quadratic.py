"""The curve of the quadratic model, whose rates never cross a floor."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm

from pymc_tsm._backend.compat import Tensor
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm._backend.kernels.op import require_arrays
from pymc_tsm.components.curves.affine import average_rate
from pymc_tsm.components.curves.canonical import checked_count
from pymc_tsm.components.curves.floor import CLEARLY_BELOW
from pymc_tsm.components.curves.quadratic_coordinates import Drift, PositiveMeans, risk_neutral_step
from pymc_tsm.components.protocols import Factor, part
from pymc_tsm.components.rates import NonlinearRates
from pymc_tsm.components.specification import Specification
from pymc_tsm.parameters.conditional import ConditionalParameter
from pymc_tsm.parameters.correlation import correlation_prior
from pymc_tsm.parameters.ordered import LogNormalGaps
from pymc_tsm.parameters.priors import Box
from pymc_tsm.parameters.supports import Correlation, Parameter, Params, Positive
from pymc_tsm.parameters.triangular import TriangularPrior, TriangularReversion
from pymc_tsm.pricing.quadratic import QuadraticForms, quadratic_forms
from pymc_tsm.statespace.equation import StateEquation

# How much faster each factor reverts than the one before, a year: the default median and log-sd.
_GAPS, _GAP_SPREADS = np.array([0.03, 0.4, 1.0]), np.array([1.25, 0.75, 0.75])
_UNITS = "root of a decimal a period"


class _Means(ConditionalParameter):
    """The risk-neutral means, whose transform keeps them positive only under the paper's prior."""

    def variable(self, key: str, prior: Any, start: Params, earlier: Params) -> tuple[Tensor, Any]:
        parameter = self if isinstance(prior, Box) else replace(self, inner=None)
        return ConditionalParameter.variable(parameter, key, prior, start, earlier)

    def width_for(self, key: str, prior: Any) -> Any:
        return 3.0 if isinstance(prior, Box) else self.search_width


@part
class QuadraticCurve:
    """The curve of `Quadratic`, whose short rate is ``floor`` plus ``x' interaction x``.

    Parameters
    ----------
    count : int, default 2
        The number of factors, from 1 to 3.
    floor : float, optional
        Fixes the floor, in percent a year. By default it is estimated.

    Examples
    --------
    >>> tsm.Quadratic(yields, floor=0).spec.curve
    QuadraticCurve(count=2, floor=0.0)
    """

    count: int = 2
    floor: float | None = None

    def __post_init__(self) -> None:
        checked_count(self.count, len(_GAPS))

    @property
    def factors(self) -> Sequence[Factor]:
        return [Factor(f"x{i + 1}", _UNITS) for i in range(self.count)]

    def _rough_floor(self, spec: Specification) -> float:
        if self.floor is not None:
            return self.floor
        return 0.05 if spec.scales.lowest > -CLEARLY_BELOW else spec.scales.lowest

    def state_size(self, spec: Specification) -> float:
        """Return the size of one factor that would give a typical yield by itself."""
        height = max(spec.scales.level - self._rough_floor(spec), spec.scales.yearly_change)
        return float(np.sqrt(height * spec.period / 100))

    def rough_state(self, spec: Specification) -> Array:
        """Return a state that gives a typical yield, of at most 6%, under the first interaction."""
        size = min(self.state_size(spec), np.sqrt(6 * spec.period / 100))
        return np.full(self.count, size / self._first_interaction.sum() ** 0.5)

    @property
    def _first_interaction(self) -> Array:
        return 0.3 * np.eye(self.count) + 0.7

    def _typical_shock(self, spec: Specification) -> float:
        return spec.scales.change * spec.period / (200 * self.state_size(spec))

    def parameters(self, spec: Specification) -> list[Parameter]:
        names, vector = spec.factor_names, spec.priced_axes
        drift = self.state_size(spec) * spec.period * np.cumsum(_GAPS[: self.count])
        return [
            TriangularReversion(
                "reversion", "a period", {**vector, "lagged_factor": names}, search_width=0.05
            ),
            _Means(
                "mean", _UNITS, vector, search_width=drift / 2,
                link=Drift(), given=("reversion",), inner=PositiveMeans(0.1 * drift),
            ),
            Positive("shock_sd", _UNITS, vector, search_width=0.5),
            Correlation("interaction", "", {**vector, "other_factor": names}, search_width=0.7),
            Parameter("floor", "percent a year"),
        ]  # fmt: skip

    def priors(self, spec: Specification) -> dict[str, Any]:
        gaps, lowest = spec.period * _GAPS[: self.count], spec.scales.lowest
        floor = pm.HalfNormal.dist(0.5) if lowest > -CLEARLY_BELOW else pm.Normal.dist(lowest, 0.5)
        return {
            "reversion": TriangularPrior(
                LogNormalGaps(gaps, _GAP_SPREADS[: self.count]), 1.5 * gaps
            ),
            "mean": pm.Normal.dist(0.0, self.state_size(spec)),
            "shock_sd": pm.LogNormal.dist(np.log(self._typical_shock(spec)), 0.75),
            "interaction": correlation_prior(self.count, eta=2.0),
            "floor": floor if self.floor is None else self.floor,
        }

    def start(self, spec: Specification, known: Params) -> dict[str, Any]:
        speeds = -np.expm1(-spec.period * np.cumsum(_GAPS[: self.count]))
        return {
            # Each factor is drawn towards the one before it, as a slope is towards a level.
            "reversion": np.diag(speeds) - np.diag(0.7 * speeds[1:], -1),
            "mean": 1.3 * self.rough_state(spec),
            "shock_sd": np.full(self.count, self._typical_shock(spec)),
            "interaction": self._first_interaction,
            "floor": self._rough_floor(spec),
            "error_sd": 5 * spec.scales.error,
        }

    def risk_neutral(self, spec: Specification, params: Params) -> StateEquation:
        return risk_neutral_step(params["reversion"], params["mean"], params["shock_sd"])

    def forms(self, spec: Specification, params: Params, years: Array) -> Any:
        """Return each yield as a flattened quadratic form in the state followed by a one."""
        drift, transition, _ = self.risk_neutral(spec, params)
        return quadratic_forms(
            params["floor"], params["interaction"], transition, drift, params["shock_sd"],
            years / spec.period, 100 / spec.period,
        )  # fmt: skip

    def yields(self, spec: Specification, params: Params, years: Array) -> NonlinearRates:
        return NonlinearRates.from_rows(QuadraticForms, self.forms(spec, params, years))

    def expected_rate(self, spec: Specification, params: Params, years: Array) -> NonlinearRates:
        require_arrays(params, "The quadratic model's expected rate")
        # The outer product of (x, 1) follows a VAR(1) too, and the short rate is linear in it.
        drift, transition, shock_cov = spec.physical(params)
        step = np.block([[transition, drift[:, None]], [np.zeros(self.count), 1.0]])
        squares = np.kron(step, step)
        intercept, forms = average_rate(
            (params["floor"], 100 / spec.period * np.pad(params["interaction"], (0, 1)).ravel()),
            StateEquation(np.pad(shock_cov, (0, 1)).ravel(), squares, 0 * squares),
            years / spec.period,
        )
        forms[:, -1] += intercept
        return NonlinearRates.from_rows(QuadraticForms, forms)
