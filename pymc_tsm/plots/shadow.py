"""Figures of a shadow-rate model."""

from typing import TYPE_CHECKING, Any

from pymc_tsm._backend.compat import InferenceData
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm.analysis.premia.shadow import lift_off, shadow_rate
from pymc_tsm.data.maturities import to_label
from pymc_tsm.inference.draws import Banded, DrawCount
from pymc_tsm.models.panel import PanelBlock
from pymc_tsm.plots.style import BLUE, GREY, INK, ORANGE, PERCENT, band, few_dates, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@with_fragments
def plot_shadow_rate(
    block: PanelBlock, idata: InferenceData, *, prob: float = 0.9, draws: DrawCount = None
) -> "Figure":
    """Plot the shadow rate through the sample, beside the shortest yield.

    Parameters
    ----------
    {floored_block} {idata} {prob} {draws}

    {returns_figure}

    Examples
    --------
    {make_floored}
    >>> figure = tsm.plot_shadow_rate(floored, floored.start(), draws=10)
    """
    rate = shadow_rate(block, idata, draws=Banded(prob, draws))["shadow_rate"]
    shortest = block.yields.frame.dropna(axis=1, how="all").iloc[:, 0]
    with panels("Shadow rate", 1, height=3.4) as (figure, (ax,)):
        ax.axhline(0, color=GREY, linewidth=0.8)
        ax.plot(shortest, color=INK, linewidth=0.8, label=f"{to_label(shortest.name)} yield")
        band(ax, rate["date"], rate, prob, "Shadow rate, posterior mean")
        ax.set(ylabel=PERCENT)
    return figure


@with_fragments
def plot_lift_off(
    block: PanelBlock, idata: InferenceData, horizon: int | None = None, **options: Any
) -> "Figure":
    """Plot the distribution of the date at which the short rate rises from its floor.

    Parameters
    ----------
    {floored_block} {idata}
    horizon : int, optional
        How many periods to look ahead. By default they make ten years.
    **options
        Passed to `lift_off`: ``date``, ``margin``, ``lasting``, ``draws`` or ``random_seed``.

    {returns_figure}

    Examples
    --------
    {make_floored}
    >>> figure = tsm.plot_lift_off(floored, floored.start(), 24, draws=10)
    """
    found = lift_off(block, idata, horizon, **options)
    dates = found["date"].to_index()
    with panels(f"Lift-off, as seen from {dates[0]:%Y-%m-%d}", 2, 2, 3.0) as (figure, axes):
        axes[0].fill_between(dates, 100 * found["probability"], step="mid", color=BLUE, linewidth=0)
        axes[0].set(title="In each period", ylabel="probability, %", ylim=0)
        axes[1].plot(dates, 100 * found["cumulative"], color=BLUE)
        axes[1].set(title="By each date", ylim=(0, 101))
        for ax in axes:
            if found["median_date"].notnull():
                ax.axvline(found["median_date"].values, color=ORANGE, label="Median")
            few_dates(ax)
    return figure
