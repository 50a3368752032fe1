"""The checks that blocks with a lower bound on rates share."""

from typing import Any

import numpy as np

from pymc_tsm.data.errors import DataError
from pymc_tsm.models.factors import CLEARLY_BELOW
from pymc_tsm.models.panel import PanelBlock


def checked_floor(floor: Any) -> float | None:
    """Return the option ``floor`` as a number, or None if it is to be estimated."""
    if floor is None:
        return None
    value = np.asarray(floor)
    if value.ndim or value.dtype.kind not in "iuf" or not np.isfinite(value):
        raise ValueError(
            f"floor must be a number, in percent a year, not {floor!r}. Give a "
            'distribution as priors={"floor": ...}.'
        )
    return float(floor)


def check_floor(block: PanelBlock, given: bool, bound: Any, freeing: str) -> None:
    """Raise if a floor that is `given` has a prior too, or yields lie clearly below its `bound`."""
    if given and "floor" in block.own_priors:
        raise ValueError("floor is given both as an option and in priors. Give only one.")
    if (lowest := np.nanmin(block.yields.values)) < bound - CLEARLY_BELOW:
        raise DataError(
            f"Yields go down to {lowest:.2f}%, but the floor is at least {bound:.2f}%. "
            f"Give a lower floor=, or leave it free with {freeing}."
        )
