"""Everything that a morning's briefing says, from a fit and the latest yields."""

import warnings
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

from pymc_tsm._backend.compat import InferenceData
from pymc_tsm.analysis.monitoring.policy import later_dates, policy_path
from pymc_tsm.analysis.monitoring.real_time import RealTime, last_rows
from pymc_tsm.analysis.monitoring.summary import Summary, breakeven_summaries, latest, usual_spans
from pymc_tsm.analysis.summaries import posterior_mean
from pymc_tsm.data.continuation import NothingNewError
from pymc_tsm.data.yields import Yields
from pymc_tsm.inference.draws import AtMost
from pymc_tsm.inference.results import as_result
from pymc_tsm.inference.updating import RefitWarning, update
from pymc_tsm.models.panel import PanelBlock

# These give a path's mean to a few basis points, and its change to one, since both dates use them.
_PATH_DRAWS = AtMost(60)


class Briefing(NamedTuple):
    """A briefing's contents.

    Attributes
    ----------
    block, idata
        The fit, carried over to the latest yields.
    yields : Yields
    summaries : list of Summary
    history : xarray.Dataset
        The decomposition by month, and lately by week.
    path, earlier_path : xarray.Dataset
        The policy path, and if the data reach that far the path of a month before.
    """

    block: PanelBlock
    idata: InferenceData
    yields: Yields
    summaries: list[Summary]
    history: xr.Dataset
    path: xr.Dataset
    earlier_path: xr.Dataset | None

    @property
    def path_table(self) -> pd.DataFrame:
        """The path's means and band by date, with any ``change`` in basis points."""
        means = posterior_mean(self.path.drop_dims("range")).swap_dims(horizon="date")
        table = means.drop_vars("horizon").to_dataframe()
        if self.earlier_path is not None:
            before = posterior_mean(self.earlier_path["expected_rate"]).values
            table.insert(1, "change", 100 * (table["expected_rate"] - before))
        return table


def _later(own: Yields, yields: Yields) -> Yields | None:
    """Return the last curve of each period that a panel lacks, or has not finished."""
    # Earlier dates are left alone, since the latest file is often from another source.
    rows, periods = last_rows(yields.frame, own.calendar), own.calendar.periods
    is_new = periods(rows.index) > periods(own.dates)[-1]
    rows = rows[is_new | (own.is_unfinished & (rows.index > own.last_observed))]
    return Yields(rows, freq=own.freq, check_units=False, screen="off") if len(rows) else None


def _carried_over(
    block: PanelBlock, idata: InferenceData, yields: Yields, series: dict[str, Any]
) -> tuple[PanelBlock, InferenceData]:
    """Update a fit with the yields after its last date, and with any newer series."""
    own, later = block.yields, _later(block.yields, yields)
    given: dict[str, Any] = series | {"real": series.get("real") and _later(own, series["real"])}
    if later is None and all(each is None for each in given.values()):
        return block, idata
    with warnings.catch_warnings(action="ignore", category=RefitWarning), suppress(NothingNewError):
        return update(block, idata, later or own, **given)
    return block, idata


def briefing(
    block: PanelBlock, idata: InferenceData, yields: Yields | None,
    maturities: Iterable[float | str] | None, horizon: int, meetings: Any, prob: float,
    **series: Any,
) -> Briefing:  # fmt: skip
    """Return a briefing's contents. The arguments are those of `brief`."""
    real, spans = series.get("real"), usual_spans(block, maturities)
    filtering = RealTime(block, yields, history=True, real=real)
    later_dates(filtering.dates[-1], horizon, meetings)
    carried, idata = _carried_over(block, as_result(block, idata), filtering.yields, series)
    if carried is not block:
        block, filtering = carried, RealTime(carried, filtering.yields, history=True, real=real)
    summary, history = latest(block, idata, filtering, spans, prob, history=True)
    options: dict[str, Any] = {"yields": filtering.yields, "prob": prob, "draws": _PATH_DRAWS}
    path, earlier = policy_path(block, idata, horizon, meetings=meetings, **options), None
    if (date := summary.since.get("month", summary.since.get("quarter"))) is not None:
        earlier = policy_path(block, idata, date=date, meetings=path["date"], **options)
    summaries = [summary, *breakeven_summaries(block, idata, filtering, prob)]
    return Briefing(block, idata, filtering.yields, summaries, history, path, earlier)
