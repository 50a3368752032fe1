"""Figures of a shadow-rate model."""

from typing import TYPE_CHECKING, Any

from pymc_tsm._backend.compat import InferenceData
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm.analysis.date_range import DateRange
from pymc_tsm.analysis.premia.shadow import lift_off, shadow_rate
from pymc_tsm.data.maturities import to_label
from pymc_tsm.inference.draws import Banded, DrawCount, check_panel_block
from pymc_tsm.models.panel import PanelBlock
from pymc_tsm.plots.style import (
    BLUE,
    INK,
    ORANGE,
    PERCENT,
    band,
    few_dates,
    given_axes,
    panels,
    zero_line,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@with_fragments
def plot_shadow_rate(
    block: PanelBlock, idata: InferenceData, *, prob: float = 0.9, draws: DrawCount = None,
    start: Any = None, end: Any = None, ax: Any = None,
) -> "Figure":  # fmt: skip
    """Plot the shadow rate through the sample, beside the shortest yield.

    Parameters
    ----------
    {floored_block} {idata} {prob} {draws}
    {window} {ax}

    {returns_figure}

    Examples
    --------
    {make_floored}
    >>> figure = tsm.plot_shadow_rate(floored, floored.start(), draws=10)
    """
    check_panel_block(block)
    cut = DateRange.of(block.yields.dates, start, end).cut
    shortest = cut(block.yields.frame.dropna(axis=1, how="all").iloc[:, 0])
    with panels("Shadow rate", 1, height=3.4, ax=ax) as (figure, (panel,)):
        rate = cut(shadow_rate(block, idata, draws=Banded(prob, draws))["shadow_rate"])
        zero_line(panel)
        panel.plot(shortest, color=INK, linewidth=0.8, label=f"{to_label(shortest.name)} yield")
        band(panel, rate["date"], rate, prob, "Shadow rate, posterior mean")
        panel.set(ylabel=PERCENT)
    return figure


@with_fragments
def plot_lift_off(
    block: PanelBlock, idata: InferenceData, horizon: int | None = None, *, start: Any = None,
    end: Any = None, ax: Any = None, **options: Any,
) -> "Figure":  # fmt: skip
    """Plot the distribution of the date at which the short rate rises from its floor.

    Parameters
    ----------
    {floored_block} {idata}
    horizon : int, optional
        How many periods to look ahead. By default they make ten years.
    {window} {ax}
    **options
        Passed to `lift_off`: ``date``, ``margin``, ``lasting``, ``draws`` or ``random_seed``.

    {returns_figure}

    Examples
    --------
    {make_floored}
    >>> figure = tsm.plot_lift_off(floored, floored.start(), 24, draws=10)
    """
    given_axes(ax, 2)
    found = lift_off(block, idata, horizon, **options)
    dates = found["date"].to_index()
    title, shown = f"Lift-off, as seen from {dates[0]:%Y-%m-%d}", DateRange.of(dates, start, end)
    found, dates = shown.cut(found), dates[shown.holds(dates)]
    with panels(title, 2, 2, 3.0, ax=ax, main=slice(1, 2)) as (figure, axes):
        axes[0].fill_between(dates, 100 * found["probability"], step="mid", color=BLUE, linewidth=0)
        axes[0].set(title="In each period", ylabel="probability, %", ylim=0)
        axes[1].plot(dates, 100 * found["cumulative"], color=BLUE)
        axes[1].set(title="By each date", ylabel="probability, %", ylim=(0, 101))
        for panel in axes:
            if found["median_date"].values[()] in dates:
                panel.axvline(found["median_date"].values, color=ORANGE, label="Median")
            few_dates(panel)
    return figure
