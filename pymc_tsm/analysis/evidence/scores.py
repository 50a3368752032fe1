"""How well a fit predicts yields that it has not seen."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logsumexp

from pymc_tsm._backend.compat import InferenceData
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.data.yields import Yields
from pymc_tsm.inference.draws import DrawCount, Draws, check_panel_block, chosen_horizons
from pymc_tsm.models.block import Params
from pymc_tsm.models.panel import PanelBlock

LOG_DENSITY = "log density of yields in percent a year"


def log_ppd(
    block: PanelBlock,
    idata: InferenceData,
    yields: Yields,
    horizon: int | Sequence[int] = 1,
    *,
    macro: pd.DataFrame | None = None,
    draws: DrawCount = None,
    random_seed: Any = 0,
) -> xr.Dataset:
    """Score later yields by their log posterior predictive density, date by date.

    Each date is predicted from the data up to `horizon` periods before it. The factors follow those
    later data, but the parameters keep the posterior in `idata`. Only yields are scored, so blocks
    with and without macro series compare.

    Parameters
    ----------
    block, idata, draws, random_seed
        As for `states`.
    yields : Yields
        Its dates after the block's last are scored, at the block's maturities.
    horizon : int or list of int, default 1
        In periods. A list adds the dimension ``horizon``.
    macro : pandas.DataFrame, optional
        Later values of the block's macro series, to predict from. By default they are missing.

    Returns
    -------
    xarray.Dataset
        ``log_ppd`` over date; its sum ``log_ppl``; and ``log_density``, each draw's own value. A
        date is NaN if it has no yields, or is less than `horizon` periods after the sample, since
        the fit has then seen data from after the forecast's origin.
    """
    check_panel_block(block)
    horizons = chosen_horizons(horizon)
    later, others = block.later_data(yields, macro)
    if max(horizons) > len(later):
        raise ValueError(f"There are {len(later)} later dates, so give a horizon from 1 to that.")
    seen = block.fitted_to(idata)
    if seen is not None and pd.Timestamp(seen[seen.dims[0]].values[-1]) >= later.index[0]:
        raise ValueError(
            "The fit has seen some of the dates to be scored. Fit the block that ends before them."
        )
    empty = later.isna().all(axis=1).to_numpy()
    observed = np.hstack([later, others])
    # Later surveys are missing.
    widths = (0, 0), (0, block.series.shape[1] - observed.shape[1])
    observed = np.pad(observed, widths, constant_values=np.nan)

    def one(params: Params, rng: np.random.Generator) -> dict[str, Array]:
        terms = block.predictive_terms(params, observed, horizons, rng)
        return {"log_density": np.where(empty, np.nan, terms)}

    scores = Draws(block, idata, draws, random_seed, len(later) * len(horizons)).collect(
        one,
        {"log_density": (("horizon", "date"), LOG_DENSITY)},
        {"horizon": horizons, "date": later.index},
    )
    each = np.concatenate(scores["log_density"].values)
    means = logsumexp(each, axis=0) - np.log(len(each))
    scores["log_ppd"] = ("horizon", "date"), means, {"units": LOG_DENSITY}
    scores["log_ppl"] = "horizon", np.nansum(means, axis=1), {"units": LOG_DENSITY}
    return scores if np.ndim(horizon) else scores.isel(horizon=0)
