"""Figures of what demand does to yields. They show medians, since a ratio may have no mean."""

from typing import TYPE_CHECKING, Any

from pymc_tsm._backend.checks import probability
from pymc_tsm._backend.compat import InferenceData
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm.analysis.date_range import DateRange
from pymc_tsm.analysis.premia.demand import counterfactual, demand_impact
from pymc_tsm.data.maturities import to_label
from pymc_tsm.inference.draws import DrawCount
from pymc_tsm.models.panel import Maturities, PanelBlock
from pymc_tsm.plots.panel import shown_years
from pymc_tsm.plots.style import (
    FEWER_MATURITIES,
    GREY,
    INK,
    PERCENT,
    band,
    few_dates,
    given_axes,
    no_window,
    panels,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@with_fragments
def plot_demand_impact(
    block: PanelBlock, idata: InferenceData, change: Any = 1.0, *,
    maturities: Maturities | None = None, prob: float = 0.9, draws: DrawCount = None,
    start: Any = None, end: Any = None, ax: Any = None,
) -> "Figure":  # fmt: skip
    """Plot the effect of a change in each demand proxy, by maturity.

    Parameters
    ----------
    {demand_block} {idata} {change} {maturities} {prob} {draws}
    {no_window} {ax}

    {returns_figure}

    Examples
    --------
    {make_habitat}
    >>> point = habitat.start() | {"demand_loading": [[0.0, -2.0]]}
    >>> figure = tsm.plot_demand_impact(habitat, point)
    """
    no_window(start, end, "The effect is the same at every date. Try tsm.plot_counterfactual.")
    prob = probability("prob", prob)
    found = demand_impact(block, idata, change, maturities=maturities, draws=draws)
    impacts = 100 * found["impact"].sortby("maturity")
    heading, fewer = "The effect of demand on yields", "name fewer proxies in change"
    with panels(heading, found.sizes["proxy"], 2, 2.8, ax=ax, fewer=fewer) as (figure, axes):
        for panel, name in zip(axes, found.indexes["proxy"], strict=True):
            impact = impacts.sel(proxy=name)
            panel.axhline(0, color=GREY, linewidth=0.8)
            band(panel, impact["maturity"], impact, prob, "Posterior median", median=True)
            title = f"A change of {float(impact['change']):+.3g} in {name}"
            panel.set(title=title, xlabel="maturity, years", ylabel="basis points")
    return figure


@with_fragments
def plot_counterfactual(
    block: PanelBlock, idata: InferenceData, since: Any, *, proxy: str | None = None,
    maturities: Maturities | None = None, prob: float = 0.9, draws: DrawCount = None,
    start: Any = None, end: Any = None, ax: Any = None,
) -> "Figure":  # fmt: skip
    """Plot fitted yields beside those with demand held at its level on some date.

    Parameters
    ----------
    block : PreferredHabitat
        It needs proxies for demand only if `proxy` is given.
    {idata} {since}
    maturities : sequence, optional
        By default, the panel's nearest to five and to twenty years.
    {prob} {draws}
    {window} {ax}

    {returns_figure}

    Examples
    --------
    >>> habitat = tsm.PreferredHabitat(yields)
    >>> figure = tsm.plot_counterfactual(habitat, habitat.start(), "1988-01", draws=10)
    """
    years, prob = shown_years(block, maturities, [5, 20]), probability("prob", prob)
    given_axes(ax, len(years), fewer=FEWER_MATURITIES)
    DateRange.of(block.yields.dates, start, end)
    found = counterfactual(block, idata, since, proxy=proxy, maturities=years, draws=draws)
    dates = found.indexes["date"]
    title = f"Yields with {proxy or 'demand'} held at its level of {dates[0]:%Y-%m-%d}"
    found = DateRange.of(dates, start, end).cut(found)
    dates, fitted = found.indexes["date"], found["fitted"].mean(("chain", "draw"))
    with panels(title, len(years), 2, 2.8, ax=ax, sharey=True) as (figure, axes):
        for i, panel in enumerate(axes):
            held = found["counterfactual"][..., i]
            band(panel, dates, held, prob, "Counterfactual, posterior median", median=True)
            panel.plot(dates, fitted[:, i], color=INK, label="Fitted yield")
            panel.set(title=to_label(years[i]), ylabel=None if i % 2 and ax is None else PERCENT)
            few_dates(panel)
    return figure
