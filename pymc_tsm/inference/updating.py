"""Carrying a fit over to newer data, without sampling again."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from pymc_tsm._backend.checks import warn_caller
from pymc_tsm._backend.compat import InferenceData, from_groups, groups_of
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.components.curves.floor import CLEARLY_BELOW
from pymc_tsm.data.continuation import (
    ROUNDING,
    check_same_transform,
    check_same_unit,
    extended,
    joined,
    joined_series,
    nothing_new,
    revised_cells,
)
from pymc_tsm.data.countries import WHAT, joined_abroad
from pymc_tsm.data.errors import DataError, listing
from pymc_tsm.data.inflation import cpi_frame, last_by_period, observed_breakevens, real_frame
from pymc_tsm.data.surveys import (
    NoSurveyError,
    align_surveys,
    as_rate_surveys,
    check_unit,
    checked_endpoint_proxy,
    is_pooled,
    pooled,
    split_surveys,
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
from pymc_tsm.inference.update_records import (
    history_record,
    revisions,
    table_of,
    update_history,
    with_rows,
)
from pymc_tsm.models.countries import lowest_yields
from pymc_tsm.models.identity import fitted_elsewhere
from pymc_tsm.models.panel import PanelBlock, series_of, with_data
from pymc_tsm.parameters.supports import Params

_Block = TypeVar("_Block", bound=PanelBlock)

_DRAWS = AtMost(400)
# A revision's effect is a difference at the same draws and shocks, so that few of them suffice.
_EFFECT_DRAWS = AtMost(40)
# A refit is due if the importance weights' Pareto k is higher, or their effective share lower.
_MAX_K, _MIN_SHARE = 0.7, 0.05


class RefitWarning(UserWarning):
    """Newer data have moved the posterior so far that the block should be fitted again."""


def _joined_macro(
    block: PanelBlock, held: pd.DataFrame, macro: Any, panel: Yields, kept: int
) -> pd.DataFrame:
    check_same_transform(held, new := joined_series(held, macro, panel, _ROLES["macro"].what))
    return new


def _joined_proxy(
    block: PanelBlock, held: pd.DataFrame, proxy: Any, panel: Yields, kept: int
) -> pd.DataFrame:
    newer = checked_endpoint_proxy(proxy, panel)
    return joined_series(held, newer, panel, _ROLES["endpoint_proxy"].what)


def _joined_abroad(
    block: PanelBlock, held: pd.DataFrame, abroad: Any, panel: Yields, kept: int
) -> pd.DataFrame:
    return joined_abroad(held, abroad, panel)


def _joined_surveys(
    role: str, block: PanelBlock, held: pd.DataFrame, surveys: Any, panel: Yields, kept: int
) -> pd.DataFrame:
    """Return a block's surveys with newer ones, and with any new spans that the fit covers."""
    try:
        newer = align_surveys(surveys, panel)
    except NoSurveyError as error:
        warn_caller(f"{error} The update goes on without them.")
        return held
    if role == "surveys":
        check_unit(newer, panel, "new survey")
    if is_pooled(held) and not set(newer) <= set(held):
        newer = pooled(newer)
    if fresh := [heading for heading in newer if heading not in held]:
        wider = held.reindex(columns=[*held, *fresh])
        fitted, size = (
            wider.iloc[: len(block.yields)].set_axis(block.yields.dates),
            f"{role[:-1]}_sd",
        )
        own = with_data(block, block.yields, **{role: fitted}).parameters[size]
        if own.axes == block.parameters[size].axes:
            held = wider
        elif len(fresh) < newer.shape[1]:
            warn_caller(f"The fit has no surveys of {listing(fresh)}. They count only in a refit.")
    if is_pooled(held) and set(held) & set(newer):
        # Such a column is empty on most dates anyway, so its absence needs no notice.
        newer = newer.reindex(columns=held.columns)
    # Spans count from a row's date. If that has moved, a survey would be held under two headings.
    if kept < len(block.yields) and newer.reindex(columns=held.columns).iloc[kept].notna().any():
        held = held.drop(held.index[kept]).reindex(held.index)
    return joined_series(held, newer, panel, _ROLES[role].what)


def _joined_real(
    block: PanelBlock, held: pd.DataFrame, real: Any, panel: Yields, kept: int
) -> pd.DataFrame:
    what = _ROLES["real"].what
    new = joined_series(held, last_by_period(real_frame(real), panel), panel, what)
    check_same_unit(held, new, what)
    before, after = (observed_breakevens(panel.frame, each) for each in (held, new))
    check_same_unit(before, after, "gaps between nominal and real yields")
    return new


def _joined_cpi(
    block: PanelBlock, held: pd.DataFrame, cpi: Any, panel: Yields, kept: int
) -> pd.DataFrame:
    return joined_series(held, cpi_frame(cpi, panel), panel, _ROLES["cpi"].what)


class _Role(NamedTuple):
    """How one role's series are joined.

    `join` takes the block, its series on the new panel's dates, the newer ones, that panel, and the
    number of rows that `joined` kept. Series that are `expected` get a notice if none are given.
    """

    what: str
    join: Callable[[PanelBlock, pd.DataFrame, Any, Yields, int], pd.DataFrame]
    expected: bool = False


_ROLES = {
    "macro": _Role("macro series", _joined_macro, expected=True),
    "surveys": _Role("surveys", partial(_joined_surveys, "surveys")),
    "endpoint_proxy": _Role("endpoint proxies", _joined_proxy),
    "real": _Role("real yields", _joined_real, expected=True),
    "cpi": _Role("values of cpi", _joined_cpi),
    "inflation_surveys": _Role(
        "surveys of inflation", partial(_joined_surveys, "inflation_surveys")
    ),
    "abroad": _Role(WHAT, _joined_abroad, expected=True),
}


def _tables(block: PanelBlock) -> dict[str, pd.DataFrame]:
    """Return a block's yields, and its series of each role that it has."""
    series = {role: series_of(block, role) for role in block.series_options}
    yields = block.yields.frame.set_axis(block.yields.labels, axis=1)
    return {"yields": yields} | {role: each for role, each in series.items() if each is not None}


def _longer(
    block: _Block, yields: Yields, given: Mapping[str, Any], undated: bool
) -> tuple[_Block, int]:
    """Return a block with newer data joined to its own, and how many rows `joined` kept."""
    for role, newer in given.items():
        if newer is not None and series_of(block, role) is None:
            raise DataError(f"The block was fitted without {role}. Leave {role}= out, or refit.")
    (panel, kept), data = joined(block.yields, yields, undated), {}
    for role in block.series_options:
        if (held := series_of(block, role)) is None:
            continue
        data[role] = extended(held, panel.dates)
        if given.get(role) is not None:
            data[role] = _ROLES[role].join(block, data[role], given[role], panel, kept)
        elif role in _ROLES and _ROLES[role].expected and len(panel) > len(held):
            warn_caller(
                f"No {role}= was given, so {listing(held.columns)} count as missing after "
                f"{held.index[-1]:%Y-%m-%d}."
            )
    longer = with_data(block, panel, block.yields, **data)
    if kept == len(panel) and all(
        old.shape == new.shape and np.allclose(old, new, 0, ROUNDING, equal_nan=True)
        for old, new in zip(_tables(block).values(), _tables(longer).values(), strict=True)
    ):
        raise nothing_new(block.yields, yields)
    return longer, kept


def _premium_effect(revised: PanelBlock, unrevised: PanelBlock, sample: Draws) -> Array:
    """Return the mean gap between two blocks' premia at their longest maturity, by date, in bp."""
    years, gaps = revised.yields.maturities[-1:], []
    for draw, rng in sample:
        # A sampled path belongs to the data that were fitted, so it is left out.
        params, seed, premia = revised.space.complete(draw), rng.integers(2**63), []
        for spec in revised.spec, unrevised.spec:
            path = spec.draw_states(params, np.random.default_rng(seed))
            try:
                expected = spec.expected_at(params, path, years)
            except TypeError:  # The model has no short rate, and so no premium.
                return np.full(len(path), np.nan)
            premia.append(spec.yields_at(params, path, years) - expected)
        gaps.append(premia[0] - premia[1])
    return 100 * np.mean(gaps, axis=0)[:, 0]


def _revised(
    block: PanelBlock, idata: InferenceData, longer: PanelBlock, kept: int, number: int
) -> pd.DataFrame:
    """Return one update's rows of `revisions`, with a notice if it has any."""
    held, new, found, unrevised = _tables(block), _tables(longer), [], {}
    for role, table in new.items():
        old = revised_cells(held[role], table, kept, _ROLES[role].what if role in _ROLES else role)
        rows, columns = np.nonzero(old.notna().to_numpy())
        values = {"old": old.to_numpy()[rows, columns], "new": table.to_numpy()[rows, columns]}
        found.append(pd.DataFrame({"data": role, "series": table.columns[columns], **values}, rows))
        unrevised[role] = old.fillna(table)
    if not (found := [each for each in found if len(each)]):
        return table_of("revision", {})
    cells, panel = pd.concat(found).sort_index(kind="stable"), longer.yields
    frame = unrevised.pop("yields").set_axis(panel.maturities, axis=1)
    without = with_data(longer, Yields.trusted(frame, panel.calendar), **unrevised)
    effect = _premium_effect(longer, without, Draws(block, idata, _EFFECT_DRAWS, 0))
    effects = {"premium_then_bp": effect[cells.index], "premium_last_bp": effect[-1]}
    cells = cells.assign(update=number, date=panel.dates[cells.index], **effects)
    return table_of("revision", dict(cells.reset_index(drop=True).items()))


def _gains(block: PanelBlock, longer: PanelBlock, sample: Draws) -> xr.Dataset:
    """Return as ``log_weight`` the log-likelihood that each draw gains on the longer data."""
    first = next(iter(sample))[0]
    old, new = (each.log_terms(first) for each in (block, longer))
    # If the new data only follow the old, one run of the filter gives both likelihoods.
    is_continued = np.allclose(old, new[: len(old)], rtol=1e-10, atol=1e-12)

    def one(params: Params, _: np.random.Generator) -> dict[str, float]:
        terms = longer.log_terms(params)
        if is_continued:
            return {"log_weight": terms[len(old) :].sum()}
        return {"log_weight": terms.sum() - block.log_terms(params).sum()}

    return sample.collect(one, {"log_weight": ((), "log density")}, {})


def _ruled_out(longer: PanelBlock, sample: Draws) -> dict[str, float]:
    """Return the draws' floor and the block's, if the yields have made it take a lower one."""
    for name, lowest in lowest_yields(longer.spec).items():
        if longer.prior_sample is not None and name in longer.fixed:
            drawn, own = float(next(iter(sample))[0][name]), float(longer.fixed[name])
            if own < drawn and lowest < drawn - CLEARLY_BELOW:
                return {"floor": drawn, "refit_floor": own}
    return {}


def verdict(check: xr.Dataset) -> str:
    """Say how well a fit's draws suit the data that it was updated with."""
    since = f"The data since {check.attrs['fitted_until']}"
    if "refit_floor" in check.attrs:
        return (
            f"{since} call for a refit: yields have fallen below the floor of "
            f"{check.attrs['floor']:z.2f}%, which the draws keep. Check them, and fit the model "
            f"again, which sets it at {check.attrs['refit_floor']:z.2f}%."
        )
    if np.isnan(check["pareto_k"]):
        return "One value of the parameters cannot show whether the newer data call for a refit."
    figures = (
        f"weighted by them, {float(check['effective_share']):.0%} of the draws still count, and "
        f"Pareto's k is {float(check['pareto_k']):.2f}"
    )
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
    real: Yields | None = None,
    cpi: pd.Series | pd.DataFrame | None = None,
    inflation_surveys: pd.DataFrame | None = None,
    abroad: Mapping[str, Yields] | None = None,
) -> tuple[_Block, InferenceData]:
    """Carry a fit over to newer yields. The factors are updated, and the parameters are not.

    Parameters
    ----------
    {block} {idata}
        The block and its fit may come from an earlier update.
    yields : Yields
        The newer dates, alone or with earlier ones. Revised values replace the block's, and
        later days of an unfinished last period replace its row and its date.
    macro : pandas.DataFrame, optional
        Newer values of the block's macro series or demand proxies.
    surveys, endpoint_proxy : pandas.DataFrame, optional
        Newer values of its surveys, and of its estimates of the neutral rate.
    real, cpi, inflation_surveys : optional
        Newer real yields, values of the price index on the same base, and any forecasts of it that
        are not in `surveys`.
    abroad : mapping of str to Yields, optional
        Newer yields of its other countries, of which the dates up to the last of `yields` are used.

    Returns
    -------
    block : panel block
        On all the data, with the priors and fixed values that the draws had. Pass it to `fit` for a
        refit. Only an automatic floor changes, and only if the yields have fallen clearly below it.
    idata : InferenceData or DataTree
        For any analysis of that block, and for `save`. Its group ``update`` has the ``log_weight``
        that the data since the fit give to some draws, those weights' ``effective_share`` and
        ``pareto_k``, and whether they call for a ``refit``. `update_history` and `revisions` give
        the rest of that group.

    Raises
    ------
    DataError
        If the data hold nothing new: no later day, and no added or revised value.

    Warns
    -----
    RefitWarning
        If that share is under 5%, k is above 0.7, or the yields rule out the draws' floor.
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
    if inflation_surveys is None and series_of(block, "inflation_surveys") is not None:
        surveys, inflation_surveys = split_surveys(surveys)
    given = {
        "macro": macro, "surveys": surveys, "endpoint_proxy": endpoint_proxy, "real": real,
        "cpi": cpi, "inflation_surveys": as_rate_surveys(inflation_surveys), "abroad": abroad,
    }  # fmt: skip
    # Release 0.1.0 kept no history, and no record of the day on which an update's yields stopped.
    longer, kept = _longer(block, yields, given, again and "history" not in groups[UPDATE].dims)
    check = _gains(block, longer, sample)
    until = f"{block.yields.dates[-1]:%Y-%m-%d}"
    if again:
        check["log_weight"] += groups[UPDATE]["log_weight"]
        until = groups[UPDATE].attrs["fitted_until"]
    log_weights, k = normalised(check["log_weight"].values.ravel())
    share = 1 / np.exp(2 * log_weights).sum() / len(log_weights) if np.isfinite(k) else 0.0
    if len(log_weights) == 1:
        share = k = np.nan
    floors = _ruled_out(longer, sample)
    refit = int(k > _MAX_K or share < _MIN_SHARE or bool(floors))
    check = check.assign(effective_share=share, pareto_k=k, refit=refit)
    check.attrs = {"fitted_until": until, "data": data_digest(longer), **floors}
    history = update_history(block, idata)
    revised = _revised(block, idata, longer, kept, number := len(history) + 1)
    ends, added = (
        (block.yields.dates[-1], longer.yields.dates[-1]),
        len(longer.yields) - len(block.yields),
    )
    check = with_rows(
        check, "history", history, history_record(number, *ends, added, len(revised), check)
    )
    check = with_rows(check, "revision", revisions(block, idata), revised)
    if refit:
        warn_caller(verdict(check), RefitWarning)
    return longer, from_groups({**groups, UPDATE: check}, idata.attrs)
