"""Figures of what demand does to yields. They show medians, since a ratio may have no mean."""

from typing import TYPE_CHECKING, Any

from pymc_tsm._backend.checks import probability
from pymc_tsm._backend.compat import InferenceData
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm.analysis.premia.demand import counterfactual, demand_impact
from pymc_tsm.data.maturities import to_label
from pymc_tsm.inference.draws import DrawCount
from pymc_tsm.models.panel import Maturities, PanelBlock
from pymc_tsm.plots.panel import shown_years
from pymc_tsm.plots.style import GREY, INK, PERCENT, band, few_dates, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@with_fragments
def plot_demand_impact(
    block: PanelBlock,
    idata: InferenceData,
    change: Any = 1.0,
    *,
    maturities: Maturities | None = None,
    prob: float = 0.9,
    draws: DrawCount = None,
) -> "Figure":
    """Plot the effect of a change in each demand proxy, by maturity.

    Parameters
    ----------
    {demand_block} {idata} {change} {maturities} {prob} {draws}

    {returns_figure}

    Examples
    --------
    {make_habitat}
    >>> point = habitat.start() | {"demand_loading": [[0.0, -2.0]]}
    >>> figure = tsm.plot_demand_impact(habitat, point)
    """
    prob = probability("prob", prob)
    found = demand_impact(block, idata, change, maturities=maturities, draws=draws)
    impacts = 100 * found["impact"].sortby("maturity")
    with panels("The effect of demand on yields", found.sizes["proxy"], 2, 2.8) as (figure, axes):
        for ax, name in zip(axes, found.indexes["proxy"], strict=True):
            impact = impacts.sel(proxy=name)
            ax.axhline(0, color=GREY, linewidth=0.8)
            band(ax, impact["maturity"], impact, prob, "Posterior median", median=True)
            title = f"A change of {float(impact['change']):+.3g} in {name}"
            ax.set(title=title, xlabel="maturity, years", ylabel="basis points")
    return figure


@with_fragments
def plot_counterfactual(
    block: PanelBlock,
    idata: InferenceData,
    since: Any,
    *,
    proxy: str | None = None,
    maturities: Maturities | None = None,
    prob: float = 0.9,
    draws: DrawCount = None,
) -> "Figure":
    """Plot fitted yields beside those with demand held at its level on some date.

    Parameters
    ----------
    block : PreferredHabitat
        It needs proxies for demand only if `proxy` is given.
    {idata} {since}
    maturities : sequence, optional
        By default, the panel's nearest to five and to twenty years.
    {prob} {draws}

    {returns_figure}

    Examples
    --------
    >>> habitat = tsm.PreferredHabitat(yields)
    >>> figure = tsm.plot_counterfactual(habitat, habitat.start(), "1988-01", draws=10)
    """
    years, prob = shown_years(block, maturities, [5, 20]), probability("prob", prob)
    found = counterfactual(block, idata, since, proxy=proxy, maturities=years, draws=draws)
    dates, fitted = found.indexes["date"], found["fitted"].mean(("chain", "draw"))
    title = f"Yields with {proxy or 'demand'} held at its level of {dates[0]:%Y-%m-%d}"
    with panels(title, len(years), 2, 2.8, sharey=True) as (figure, axes):
        for i, ax in enumerate(axes):
            held = found["counterfactual"][..., i]
            band(ax, dates, held, prob, "Counterfactual, posterior median", median=True)
            ax.plot(dates, fitted[:, i], color=INK, label="Fitted yield")
            ax.set(title=to_label(years[i]), ylabel=None if i % 2 else PERCENT)
            few_dates(ax)
    return figure
