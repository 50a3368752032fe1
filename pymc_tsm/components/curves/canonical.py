"""Prices in the canonical Gaussian affine model."""

from collections.abc import Sequence
from itertools import combinations
from numbers import Integral
from typing import Any

import numpy as np
import pymc as pm

from pymc_tsm.components.curves.affine import best_fitting
from pymc_tsm.components.protocols import Factor, part
from pymc_tsm.components.specification import Specification
from pymc_tsm.parameters.ordered import LogNormalGaps, OrderedFractions
from pymc_tsm.parameters.supports import Parameter, Params
from pymc_tsm.statespace.equation import StateEquation

# How much faster each factor reverts than the one before, a year: the default median and log-sd.
_GAPS = np.array([0.05, 0.5, 1.0, 2.0, 4.0])
_GAP_SPREADS = np.array([1.25, 0.75, 0.75, 0.75, 0.75])


def checked_count(factors: Any, most: int) -> int:
    """Return a number of factors, after checking that it is a whole number from 1 to `most`."""
    if isinstance(factors, bool) or not (
        isinstance(factors, Integral) and 1 <= int(factors) <= most
    ):
        raise ValueError(
            f"factors must be a whole number from 1 to {most}, not {factors!r}. "
            "Two or three suit most panels."
        )
    return int(factors)


@part
class CanonicalAffine:
    """The pricing of `GaussianAffine`, for which `TermStructure` has the word "affine".

    The short rate is the sum of the factors. Under the risk-neutral measure the first gains
    ``drift`` each period, and each passes the share ``reversion`` of itself on to the next. That
    is a rotation of the diagonal form, which keeps distinct loadings when two eigenvalues meet.

    Parameters
    ----------
    count : int, default 3
        The number of factors, from 1 to 5.

    Examples
    --------
    >>> tsm.TermStructure(yields, pricing=tsm.components.CanonicalAffine(2)).factor_names
    ('x1', 'x2')
    """

    count: int = 3

    zero_mean = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "count", checked_count(self.count, len(_GAPS)))

    @property
    def factors(self) -> Sequence[Factor]:
        return [Factor(f"x{i + 1}", shock_size=1.5 if i else 1.0) for i in range(self.count)]

    def parameters(self, spec: Specification) -> list[Parameter]:
        return [
            OrderedFractions("reversion", "a period", spec.priced_axes, search_width=1.0),
            Parameter("drift", "percentage points a period"),
        ]

    def priors(self, spec: Specification) -> dict[str, Any]:
        gaps, level = spec.period * _GAPS[: self.count], spec.scales.level
        spread = spec.period * np.hypot(spec.scales.yearly_change, 0.2 * level)
        return {
            # Yields often want two equal eigenvalues. A prior that allowed as much would leave the
            # log of their gap a long, curved tail, which NUTS crosses slowly.
            "reversion": LogNormalGaps(gaps, _GAP_SPREADS[: self.count]),
            "drift": pm.Normal.dist(gaps[0] * level, spread),
        }

    def start(self, spec: Specification, known: Params) -> dict[str, Any]:
        if (reversion := known.get("reversion")) is None:
            shares = -np.expm1(-spec.period * np.geomspace(0.02, 4.0, 12))
            grid = map(np.array, combinations(shares, self.count))
            reversion = best_fitting(spec, self, "reversion", grid, {"drift": 0.0})
        return {"reversion": reversion, "drift": reversion[0] * spec.scales.level}

    def short_rate(self, spec: Specification, params: Params) -> tuple[Any, Any]:
        return 0.0, np.ones(self.count)

    def risk_neutral(self, spec: Specification, params: Params, shock_cov: Any) -> StateEquation:
        unit = np.eye(self.count)
        transition = unit + params["reversion"] * (np.eye(self.count, k=-1) - unit)
        return StateEquation(params["drift"] * unit[0], transition, shock_cov)
