"""Value at risk and expected shortfall, from weighted draws of the profit."""

from numbers import Real
from typing import Any

import numpy as np

from pymc_tsm._backend.checks import positive_integer
from pymc_tsm._backend.kernels.jit import Array

#: The unit of every amount of money.
CURRENCY = "the portfolio's currency"
_FEWEST_IN_TAIL = 10


def chosen_levels(level: Any, paths: int) -> tuple[float, ...]:
    """Return confidence levels in rising order, after checking that the paths reach their tails."""
    levels = np.ravel(np.array(level, object)).tolist()
    if not levels or not all(isinstance(each, Real) and 0.5 <= float(each) < 1 for each in levels):
        raise ValueError(
            f"level must be at least 0.5 and below 1, such as 0.99 or [0.95, 0.99], not {level!r}."
        )
    if positive_integer("paths", paths) < (least := round(_FEWEST_IN_TAIL / (1 - max(levels)))):
        raise ValueError(
            f"{paths:,} paths leave fewer than {_FEWEST_IN_TAIL} beyond the level {max(levels)}. "
            f"Give paths={least} or more."
        )
    return tuple(sorted(set(map(float, levels))))


def tail_measures(
    profits: Array, levels: tuple[float, ...], weights: Array | None = None
) -> dict[str, Any]:
    """Return the ``expected_profit``, and each level's ``value_at_risk`` and shortfall as losses.

    The shortfall has the form of Rockafellar and Uryasev, which holds for a discrete distribution.
    """
    weights = np.full(len(profits), 1 / len(profits)) if weights is None else weights
    at_risk = np.quantile(-profits, levels, weights=weights, method="inverted_cdf")
    excess = np.maximum(-profits - at_risk[:, None], 0) @ weights
    return {
        "expected_profit": weights @ profits,
        "value_at_risk": at_risk,
        "expected_shortfall": at_risk + excess / (1 - np.array(levels)),
    }
