"""How well a fit predicts yields that it has not seen."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logsumexp

from pymc_tsm._backend.compat import InferenceData
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.components.protocols import ObservesFactors
from pymc_tsm.data.continuation import continuation
from pymc_tsm.data.errors import DataError, listing
from pymc_tsm.data.macro import align_macro
from pymc_tsm.data.yields import Yields
from pymc_tsm.inference.draws import DrawCount, Draws, check_panel_block, chosen_horizons
from pymc_tsm.inference.results import LOG_DENSITY, is_point
from pymc_tsm.models.identity import fitted_data
from pymc_tsm.models.panel import PanelBlock
from pymc_tsm.parameters.supports import Params


def _later_series(block: PanelBlock, yields: Yields, macro: Any) -> tuple[Yields, Array]:
    """Return the yields after a block's sample, and all its observed series on those dates."""
    spec, later = block.spec, continuation(block.yields, yields)
    given = {"yields": later.frame}
    # Ignoring unwanted series lets one call score blocks with and without them.
    if macro is not None and "macro" in spec.others:
        gaps = not isinstance(spec.others["macro"], ObservesFactors)
        given["macro"] = align_macro(macro, later, gaps=gaps)
        if absent := [name for name in spec.frames["macro"] if name not in given["macro"]]:
            raise DataError(f"macro lacks {listing(absent)}. Give all of the block's series.")
    frames = (
        given.get(role, pd.DataFrame()).reindex(later.dates, columns=own.columns)
        for role, own in spec.frames.items()
    )
    return later, np.hstack([each.to_numpy(float) for each in frames])


@with_fragments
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
    {block} {idata}
    yields : Yields
        Its dates after the block's last are scored, at the block's maturities.
    {horizons}
    macro : pandas.DataFrame, optional
        Later values of the block's macro series, to predict from. By default they are missing.
    {draws} {random_seed}

    Returns
    -------
    xarray.Dataset
        ``log_ppd`` over date; its sum ``log_ppl``; and ``log_density``, each draw's own value. A
        date is NaN if it has no yields, or is less than `horizon` periods after the sample, since
        the fit has then seen data from after the forecast's origin.

    Examples
    --------
    >>> early = tsm.AFNS(yields.select(end="1989-12"))
    >>> tsm.log_ppd(early, early.start(), yields)["log_ppd"].dims
    ('date',)
    """
    check_panel_block(block)
    horizons = chosen_horizons(horizon)
    later, observed = _later_series(block, yields, macro)
    if max(horizons) > len(later):
        raise ValueError(f"There are {len(later)} later dates, so give a horizon from 1 to that.")
    seen = None if is_point(idata) else fitted_data(block, idata)
    if seen is not None and pd.Timestamp(seen[seen.dims[0]].values[-1]) >= later.dates[0]:
        raise ValueError(
            "The fit has seen some of the dates to be scored. Fit the block that ends before them."
        )
    empty = np.isnan(later.values).all(axis=1)
    # With these missing dates after the last, every date is an origin at every horizon.
    observed = np.pad(observed, [(0, max(horizons) - 1), (0, 0)], constant_values=np.nan)

    def one(params: Params, rng: np.random.Generator) -> dict[str, Array]:
        forecasts = block.spec.likelihood.forecasts(
            block.spec, params, observed, horizons, False, rng
        )
        by_origin = np.transpose([each.log_density for each in forecasts])
        terms = np.full_like(by_origin, np.nan)
        for by_date, own, h in zip(terms, by_origin, horizons, strict=True):
            by_date[h - 1 :] = own[: len(later) + 1 - h]
        return {"log_density": np.where(empty, np.nan, terms)}

    scores = Draws(block, idata, draws, random_seed, len(later) * len(horizons)).collect(
        one,
        {"log_density": (("horizon", "date"), LOG_DENSITY)},
        {"horizon": horizons, "date": later.dates},
    )
    each = np.concatenate(scores["log_density"].values)
    means = logsumexp(each, axis=0) - np.log(len(each))
    scores["log_ppd"] = ("horizon", "date"), means, {"units": LOG_DENSITY}
    scores["log_ppl"] = "horizon", np.nansum(means, axis=1), {"units": LOG_DENSITY}
    return scores if np.ndim(horizon) else scores.isel(horizon=0)
