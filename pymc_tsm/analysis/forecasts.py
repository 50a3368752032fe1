"""Paths of future yields."""

from typing import Any

import numpy as np
import xarray as xr

from pymc_tsm._checks import positive_integer
from pymc_tsm._compat import InferenceData
from pymc_tsm._jit import Array
from pymc_tsm.analysis.draws import PERCENT, DrawCount, Draws, chosen_years
from pymc_tsm.models.block import Params
from pymc_tsm.models.panel import Maturities, PanelBlock


def forecast(
    block: PanelBlock,
    idata: InferenceData,
    horizon: int = 12,
    *,
    maturities: Maturities | None = None,
    draws: DrawCount = None,
    random_seed: Any = 0,
) -> xr.Dataset:
    """Draw a path of future yields for each posterior draw.

    Parameters
    ----------
    block, idata, draws, random_seed
        As for `states`.
    horizon : int, default 12
        How many of the panel's periods to look ahead.
    maturities : sequence, optional
        Any maturities, in years or as labels. By default they are the panel's.

    Returns
    -------
    xarray.Dataset
        Over (chain, draw, horizon, maturity), in percent a year: ``curve``, the model's yields, and
        ``yields``, which adds measurement error at the panel's maturities, and so is what would be
        observed. ``states`` holds the factors. ``horizon`` counts from 1, and has a ``date``.
    """
    years, horizon = chosen_years(block, maturities), positive_integer("horizon", horizon)

    def one(params: Params, rng: np.random.Generator) -> dict[str, Array]:
        last = block.draw_states(params, rng)[-1]
        path = block.dynamics(params).simulate_after(
            last, rng.standard_normal((horizon, len(last)))
        )
        curve = block.yields_at(params, path, years)
        yields = block.with_errors(params, curve, years, rng)
        return {"yields": yields, "curve": curve, "states": path}

    by_maturity = ("horizon", "maturity"), PERCENT
    return Draws(block, idata, draws, random_seed, horizon * len(years)).collect(
        one,
        {
            "yields": by_maturity,
            "curve": by_maturity,
            "states": (("horizon", "factor"), block.state_units),
        },
        {
            "horizon": np.arange(1, horizon + 1),
            "date": ("horizon", block.yields.calendar.after(block.yields.dates, horizon)),
            "maturity": years,
            "factor": list(block.factor_names),
        },
    )
