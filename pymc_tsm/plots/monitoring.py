"""Figures of a decomposition through time, and of the policy path."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from pymc_tsm._backend.compat import InferenceData
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm.analysis.date_range import DateRange
from pymc_tsm.analysis.monitoring.decomposition import DRAWS, decompose_at
from pymc_tsm.analysis.monitoring.policy import policy_path
from pymc_tsm.analysis.monitoring.real_time import RealTime
from pymc_tsm.analysis.summaries import posterior_mean
from pymc_tsm.data.forwards import Spans
from pymc_tsm.data.yields import Yields
from pymc_tsm.inference.draws import Banded, DrawCount
from pymc_tsm.models.panel import PanelBlock
from pymc_tsm.plots.style import (
    BLUE,
    FEWER_MATURITIES,
    GREY,
    INK,
    ORANGE,
    PERCENT,
    SERIES,
    band,
    few_dates,
    panels,
    shade,
    zero_line,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@with_fragments
def plot_decomposition(
    block: PanelBlock, idata: InferenceData, yields: Yields | None = None,
    maturities: Iterable[float | str] | float | str | None = None, *, prob: float = 0.9,
    draws: DrawCount = DRAWS, start: Any = None, end: Any = None, ax: Any = None,
) -> "Figure":  # fmt: skip
    """Plot each rate that `decompose` splits, with its expected rate and its term premium.

    Parameters
    ----------
    {block} {idata} {newer_yields}
    maturities : sequence, optional
        Years, labels such as "10y", or forwards such as "5y5y". By default, the fit's longest.
    {prob} {draws} {window} {ax}

    {returns_figure}

    Examples
    --------
    >>> figure = tsm.plot_decomposition(block, idata, maturities=["10y", "5y5y"], draws=10)
    """
    filtering = RealTime(block, yields)
    spans = Spans.of(block.yields.maturities[-1] if maturities is None else maturities)
    (places,) = DateRange.of(filtering.dates, start, end).holds(filtering.dates).nonzero()
    title, count = "Expected rates and term premia", len(spans.labels)
    with panels(title, count, height=2.8, ax=ax, fewer=FEWER_MATURITIES) as (figure, axes):
        parts = decompose_at(block, idata, filtering, spans, places, Banded(prob, draws), 0)
        for panel, label in zip(axes, spans.labels, strict=True):
            own, dates = parts.sel(maturity=label), parts["date"]
            if own["observed"].notnull().any():
                panel.plot(dates, own["observed"], color=INK, label="Observed")
            panel.plot(
                dates, posterior_mean(own["expected_rate"]), color=ORANGE, label="Expected rate"
            )
            band(panel, dates, own["term_premium"], prob, "Term premium")
            zero_line(panel)
            panel.set(title=label, ylabel=PERCENT)
    return figure


def premium_history_figure(premium: xr.DataArray, prob: float) -> "Figure":
    """Plot one maturity's premium over all its dates, and over the last two years."""
    label, last = premium["maturity"].item(), premium.indexes["date"][-1]
    recent = premium.sel(date=slice(last - pd.DateOffset(years=2), None))
    with panels(f"The {label} term premium", 2, 2, 2.4, width_ratios=[3, 2]) as (figure, axes):
        for panel, shown, title in zip(axes, (premium, recent), ("All", "Recent"), strict=True):
            band(panel, shown["date"], shown, prob, "Posterior mean")
            zero_line(panel)
            few_dates(panel)
            panel.set(title=f"{title} dates", ylabel=PERCENT)
    return figure


def path_figure(path: xr.Dataset, earlier: xr.Dataset | None, ax: Any = None) -> "Figure":
    """Plot a result of `policy_path`, and the expected rate of an earlier one."""
    means, dates = posterior_mean(path), path["date"]
    title = f"The short rate's path, as of {path.attrs['origin']}"
    with panels(title, 1, height=2.9, ax=ax) as (figure, (panel,)):
        panel.plot(dates, means["expected_rate"], color=BLUE, linewidth=2, label="Expected")
        shade(panel, dates, path[["lower", "upper"]], path.attrs["prob"])
        # Away from a floor the two paths are one, to a basis point or two.
        if abs(means["modal_rate"] - means["expected_rate"]).max() > 0.02:
            panel.plot(dates, means["modal_rate"], ":", color=SERIES[2], label="Likeliest")
        panel.plot(dates, means["forward_rate"], color=ORANGE, label="Forward curve")
        if earlier is not None:
            label = f"Expected as of {earlier.attrs['origin']}"
            before = posterior_mean(earlier["expected_rate"])
            panel.plot(earlier["date"], before, "--", color=GREY, label=label)
        panel.set(ylabel=PERCENT)
    return figure


@with_fragments
def plot_policy_path(
    block: PanelBlock, idata: InferenceData, horizon: int = 24, *, yields: Yields | None = None,
    date: Any = None, against: Any = None, meetings: Any = None, prob: float = 0.9,
    draws: DrawCount = DRAWS, start: Any = None, end: Any = None, ax: Any = None,
) -> "Figure":  # fmt: skip
    """Plot the `policy_path`: the expected short rate, its band and the forward curve.

    Parameters
    ----------
    {block} {idata}
    horizon : int, default 24
        How many months to look ahead.
    {newer_yields}
    date, against : str or date, optional
        The curve to start from, by default the last, and an earlier one whose path is drawn too.
    meetings : list of dates, optional
        The dates to draw in place of months.
    {prob} {draws}
    start, end : str or date, optional
        The first and last of the future dates to show.
    {ax}

    {returns_figure}

    Examples
    --------
    >>> figure = tsm.plot_policy_path(block, idata, against="1990-12", draws=10)
    """
    options: dict[str, Any] = {"yields": yields, "meetings": meetings, "prob": prob, "draws": draws}
    path = policy_path(block, idata, horizon, date=date, **options)
    cut = DateRange.of(path["date"].values, start, end).cut
    if against is None:
        return path_figure(cut(path), None, ax)
    return path_figure(
        cut(path), cut(policy_path(block, idata, horizon, date=against, **options)), ax
    )
