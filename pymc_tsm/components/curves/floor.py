"""A Gaussian curve whose short rate is held above a floor."""

from collections.abc import Callable, Sequence
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pymc as pm

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm._backend.kernels.op import array_module
from pymc_tsm.components.curves.affine import AffineCurve
from pymc_tsm.components.protocols import Factor, Pricing, part
from pymc_tsm.components.rates import FlooredRates, LinearRates
from pymc_tsm.components.specification import Specification
from pymc_tsm.data.yields import Yields
from pymc_tsm.parameters.supports import Parameter, Params
from pymc_tsm.pricing.shadow import averaging_rule
from pymc_tsm.statespace.equation import StateEquation
from pymc_tsm.statespace.kalman.system import Hinges, variances_of

#: A yield this far below a floor, in percentage points, is more than a measurement error.
CLEARLY_BELOW = 0.1
#: A likelihood rounds off the short rate's kink by this standard deviation, in percentage points.
#: That lifts the one-period rate by at most 0.8 bp, and lets gradients follow it across the floor.
ROUNDING = 0.02
# Once rates are negative, markets price in further cuts. A floor at the lowest rules them out.
_MARGIN = 0.5


def automatic_floor(yields: Yields) -> float:
    """Return zero if no yield is negative, and otherwise half a point below the lowest."""
    lowest = float(np.nanmin(yields.values))
    return 0.0 if lowest >= 0 else lowest - _MARGIN


def _increments(totals: Any) -> Any:
    """Return the terms of some running totals, along their first axis."""
    return array_module(totals).concatenate([totals[:1], totals[1:] - totals[:-1]])


@part
class FlooredCurve:
    """A shadow-rate curve (Black, 1995), by the approximation of Wu and Xia (2016).

    The short rate is the larger of a Gaussian curve's and the parameter ``floor``. Each forward
    rate, and each expected short rate, gains the value of an option on that floor.

    Parameters
    ----------
    gaussian : AffineCurve
    floor : float, ``.dist()`` object or None, default 0
        The floor's value or its prior, in percent a year. None gives it a default prior.
    interpolate : bool, default False
        Whether to value the options at about 15 horizons, and interpolate. That is within a basis
        point, and fast enough for a likelihood.

    Examples
    --------
    >>> tsm.TermStructure(yields, floor=0.25).spec.curve.floor
    0.25
    """

    gaussian: AffineCurve
    floor: Any = 0.0
    interpolate: bool = False

    @property
    def factors(self) -> Sequence[Factor]:
        return self.gaussian.factors

    @property
    def pricing(self) -> Pricing:
        """The shadow rate and its risk-neutral dynamics."""
        return self.gaussian.pricing

    def rough_floor(self, yields: Yields) -> float:
        """Return the floor if it is a number, and otherwise a guess from the lowest yield."""
        guess = min(np.nanmin(yields.values), 0.0)
        return float(self.floor if isinstance(self.floor, Real) else guess)

    def parameters(self, spec: Specification) -> list[Parameter]:
        return [*self.gaussian.parameters(spec), Parameter("floor", "percent a year")]

    def priors(self, spec: Specification) -> dict[str, Any]:
        default = pm.Normal.dist(self.rough_floor(spec.yields), 0.25)
        return {
            **self.gaussian.priors(spec),
            "floor": default if self.floor is None else self.floor,
        }

    def start(self, spec: Specification, known: Params) -> dict[str, Any]:
        return {**self.gaussian.start(spec, known), "floor": self.rough_floor(spec.yields)}

    def _floored(
        self, spec: Specification, params: Params, years: Array,
        averages: Callable[[Array], LinearRates], later: float = 0.0,
    ) -> FlooredRates:  # fmt: skip
        """Floor a rate, given its Gaussian averages from now to any maturity.

        If the rate is a yield, its short rates are set `later` periods after it, on average.
        """
        period = spec.period
        horizons, weights = averaging_rule(tuple(years / period), period, self.interpolate)
        nodes, counts = horizons.astype(int), np.arange(1, horizons[-1] + 2)
        so_far = averages(period * counts)
        intercept = _increments(counts * so_far.intercept)
        design = _increments(counts[:, None] * so_far.design)
        # A shock moves the rate n periods later by that horizon's loadings, so variances add up.
        steps = variances_of(design, spec.physical(params).shock_cov)
        variances = array_module(steps).cumsum(steps)[nodes - 1] * (nodes > 0)
        # The present rate has no variance, and a tiny one spares it a formula of its own.
        variances += (nodes == 0) * (ROUNDING**2 if self.interpolate else 1e-30)
        if later:
            variances += later * steps[0]
        options = Hinges(params["floor"] - intercept[nodes], variances**0.5, design[nodes], weights)
        return FlooredRates(*averages(years), options)

    def yields(self, spec: Specification, params: Params, years: Array) -> FlooredRates:
        return self._floored(spec, params, years, partial(self.gaussian.yields, spec, params))

    def expected_rate(self, spec: Specification, params: Params, years: Array) -> FlooredRates:
        averages = partial(self.gaussian.expected_rate, spec, params)
        return self._floored(spec, params, years, averages)

    def expected_yield(
        self, spec: Specification, params: Params, tenor: float, years: Array
    ) -> FlooredRates:
        # One option on the Gaussian yield stands in for those on each of its few short rates.
        averages = partial(self.gaussian.expected_yield, spec, params, tenor)
        return self._floored(spec, params, years, averages, max(tenor / spec.period - 1, 0) / 2)

    def risk_neutral(self, spec: Specification, params: Params) -> StateEquation:
        return self.gaussian.risk_neutral(spec, params)

    def shadow_rate(self, spec: Specification, params: Params) -> LinearRates:
        return self.gaussian.yields(spec, params, np.array([spec.period]))
