"""Carrying a fit over to newer data, without sampling again."""

from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from pymc_tsm._backend.checks import warn_caller
from pymc_tsm._backend.compat import InferenceData, from_groups, groups_of
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm.data.continuation import joined, joined_series
from pymc_tsm.data.errors import DataError, listing
from pymc_tsm.data.surveys import (
    NoSurveyError,
    align_surveys,
    check_unit,
    checked_endpoint_proxy,
    is_pooled,
    pooled,
)
from pymc_tsm.data.yields import Yields
from pymc_tsm.inference.draws import (
    UPDATE,
    AtMost,
    Draws,
    check_panel_block,
    data_digest,
    is_updated,
)
from pymc_tsm.inference.importance import normalised
from pymc_tsm.inference.results import as_result
from pymc_tsm.models.identity import fitted_elsewhere
from pymc_tsm.models.panel import PanelBlock, series_of, with_data

_Block = TypeVar("_Block", bound=PanelBlock)

_DRAWS = AtMost(400)
# A refit is due if the importance weights' Pareto k is higher, or their effective share lower.
_MAX_K, _MIN_SHARE = 0.7, 0.05


class RefitWarning(UserWarning):
    """Newer data have moved the posterior so far that the block should be fitted again."""


def _joined_surveys(block: PanelBlock, held: pd.DataFrame, surveys: Any, panel: Yields) -> Any:
    """Return a block's surveys with newer ones, and with any new spans that the fit covers."""
    if surveys is None:
        return held.reindex(panel.dates)
    try:
        check_unit(newer := align_surveys(surveys, panel), panel, "new survey")
    except NoSurveyError as error:
        warn_caller(f"{error} The update goes on without them.")
        return held.reindex(panel.dates)
    if is_pooled(held) and not set(newer) <= set(held):
        newer = pooled(newer)
    if fresh := [heading for heading in newer if heading not in held]:
        wider = held.reindex(columns=[*held, *fresh])
        own = with_data(block, block.yields, surveys=wider).parameters["survey_sd"]
        if own.axes == block.parameters["survey_sd"].axes:
            held = wider
        elif len(fresh) < newer.shape[1]:
            warn_caller(f"The fit has no surveys of {listing(fresh)}. They count only in a refit.")
    if is_pooled(held) and set(held) & set(newer):
        # Such a column is empty on most dates anyway, so its absence needs no notice.
        newer = newer.reindex(columns=held.columns)
    return joined_series(held, newer, panel, "surveys")


def _longer(block: _Block, yields: Yields, macro: Any, surveys: Any, proxy: Any) -> _Block:
    """Return a block with the newer data joined to its own."""
    panel = joined(block.yields, yields)
    data, last = {}, block.yields.dates[-1]
    if (held := series_of(block, "macro")) is not None:
        if macro is None:
            warn_caller(
                f"No macro= was given, so {listing(held.columns)} count as missing after "
                f"{last:%Y-%m-%d}."
            )
        data["macro"] = joined_series(held, macro, panel, "macro series")
    elif macro is not None:
        raise DataError("The block was fitted without macro series. Leave macro= out, or refit.")
    if (held := series_of(block, "surveys")) is not None:
        data["surveys"] = _joined_surveys(block, held, surveys, panel)
    elif surveys is not None:
        raise DataError("The block was fitted without surveys. Leave surveys= out, or refit.")
    if (held := series_of(block, "endpoint_proxy")) is not None:
        data["endpoint_proxy"] = joined_series(
            held, checked_endpoint_proxy(proxy, panel), panel, "endpoint proxies"
        )
    elif proxy is not None:
        raise DataError("The block was fitted without endpoint_proxy. Leave it out, or refit.")
    return with_data(block, panel, **data)


def verdict(check: xr.Dataset) -> str:
    """Say how well a fit's draws suit the data that it was updated with."""
    if np.isnan(check["pareto_k"]):
        return "One value of the parameters cannot show whether the newer data call for a refit."
    figures = (
        f"weighted by them, {float(check['effective_share']):.0%} of the draws still count, and "
        f"Pareto's k is {float(check['pareto_k']):.2f}"
    )
    since = f"The data since {check.attrs['fitted_until']}"
    if check["refit"]:
        return f"{since} call for a refit: {figures}. Check them, and fit the model again."
    return f"{since} agree with the fit: {figures}."


@with_fragments
def update(
    block: _Block,
    idata: InferenceData,
    yields: Yields,
    *,
    macro: pd.DataFrame | None = None,
    surveys: pd.DataFrame | None = None,
    endpoint_proxy: pd.DataFrame | pd.Series | None = None,
) -> tuple[_Block, InferenceData]:
    """Carry a fit over to newer yields. The factors are updated, and the parameters are not.

    Parameters
    ----------
    {block} {idata}
        The block and its fit may come from an earlier update.
    yields : Yields
        The newer dates, alone or with earlier ones. Revised values replace the block's.
    macro : pandas.DataFrame, optional
        Newer values of the block's macro series or demand proxies.
    surveys, endpoint_proxy : pandas.DataFrame, optional
        Newer values of its surveys, and of its estimates of the neutral rate.

    Returns
    -------
    block : panel block
        On all the data. Pass it to `fit` for a refit.
    idata : InferenceData or DataTree
        For any analysis of that block, and for `save`. Its group ``update`` has the ``log_weight``
        that the data since the fit give to some draws, those weights' ``effective_share`` and
        ``pareto_k``, and whether they call for a ``refit``.

    Warns
    -----
    RefitWarning
        If that share is under 5%, or k is above 0.7.
    UserWarning
        If the new data skip dates, lack series, or revise the old.

    {references}
    Vehtari, A., Simpson, D., Gelman, A., Yao, Y. and Gabry, J. (2024). Pareto smoothed importance
    sampling.

    Examples
    --------
    >>> early = tsm.AFNS(yields.select(end="1989-12"))
    >>> longer, carried = tsm.update(early, early.start(), yields)
    >>> len(longer.yields) == len(yields)
    True
    """
    check_panel_block(block)
    idata = as_result(block, idata)
    groups, again = groups_of(idata), is_updated(block, idata)
    if not again and (UPDATE in groups or fitted_elsewhere(block, idata)):
        raise ValueError("These draws are of other yields. Pass the block that came with them.")
    sample = Draws(block, idata, _DRAWS, 0)
    longer = _longer(block, yields, macro, surveys, endpoint_proxy)
    check = sample.collect(
        lambda params, _: {
            "log_weight": longer.log_terms(params).sum() - block.log_terms(params).sum()
        },
        {"log_weight": ((), "log density")},
        {},
    )
    until = f"{block.yields.dates[-1]:%Y-%m-%d}"
    if again:
        check["log_weight"] += groups[UPDATE]["log_weight"]
        until = groups[UPDATE].attrs["fitted_until"]
    log_weights, k = normalised(check["log_weight"].values.ravel())
    share = 1 / np.exp(2 * log_weights).sum() / len(log_weights) if np.isfinite(k) else 0.0
    if len(log_weights) == 1:
        share = k = np.nan
    refit = int(k > _MAX_K or share < _MIN_SHARE)
    check = check.assign(effective_share=share, pareto_k=k, refit=refit)
    check.attrs = {"fitted_until": until, "data": data_digest(longer)}
    if refit:
        warn_caller(verdict(check), RefitWarning)
    return longer, from_groups({**groups, UPDATE: check}, idata.attrs)
