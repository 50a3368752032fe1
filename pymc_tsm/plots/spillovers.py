"""A figure of how much of one country's term premium came from abroad."""

from typing import TYPE_CHECKING, Any

from pymc_tsm._backend.compat import InferenceData
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm.analysis.date_range import DateRange
from pymc_tsm.analysis.premia.spillovers import spillovers
from pymc_tsm.analysis.shocks.decompositions import BASELINE
from pymc_tsm.analysis.summaries import posterior_mean
from pymc_tsm.components.countries.measurement import abroad_of
from pymc_tsm.components.countries.seen_from import seen_from
from pymc_tsm.data.maturities import to_label, to_years
from pymc_tsm.inference.draws import Banded, DrawCount, check_panel_block
from pymc_tsm.inference.results import POINTS
from pymc_tsm.models.panel import Maturities, PanelBlock
from pymc_tsm.plots.shocks import stack
from pymc_tsm.plots.style import FEWER_MATURITIES, INK, SERIES, band, given_axes, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HISTORY = slice(1)


@with_fragments
def plot_spillovers(
    block: PanelBlock, idata: InferenceData, country: str | None = None, *, horizon: int = 60,
    maturities: Maturities | None = None, prob: float = 0.9, draws: DrawCount = None,
    start: Any = None, end: Any = None, ax: Any = None,
) -> "Figure":  # fmt: skip
    """Plot the `spillovers` to a country's term premium: its history, and shares of its variance.

    Parameters
    ----------
    block : TermStructure
        With ``abroad=``.
    {idata} {country}
    horizon : int, default 60
        The longest horizon of the variances, in periods.
    maturities : sequence, optional
        In years or as labels. By default, that country's nearest to 10 years.
    {prob} {draws} {window} {ax}

    {returns_figure}

    Examples
    --------
    {make_countries}
    >>> figure = tsm.plot_spillovers(both, both.start(), "B", draws=10)
    """
    check_panel_block(block)
    names = [each.name for each in abroad_of(block.spec).countries]
    held = seen_from(block.spec, country).yields.maturities
    years = held[[abs(held - 10).argmin()]] if maturities is None else to_years(maturities)
    cut, name = DateRange.of(block.yields.dates, start, end).cut, country or names[0]
    given_axes(ax, 2 * len(years), _HISTORY, FEWER_MATURITIES)
    found = spillovers(
        block, idata, country, horizon=horizon, maturities=years, draws=Banded(prob, draws)
    )
    title, ahead = (
        f"{name}: the term premium, by the country of the shock",
        found["horizon"] * block.period,
    )
    with panels(title, 2 * len(years), 1, 2.6, ax=ax, main=_HISTORY) as (figure, axes):
        for i, panel in enumerate(axes[::2]):
            parts = cut(posterior_mean(found["term_premium"][..., i])).drop_sel(shock=BASELINE)
            stack(panel, dates := parts.indexes["date"], parts)
            panel.plot(dates, parts.sum("shock"), color=INK, label="Sum, posterior mean")
            panel.set(
                title=f"{to_label(years[i])}: moves due to shocks",
                ylabel=POINTS,
            )
        for i, panel in enumerate(axes[1::2]):
            for place, origin in enumerate(names):
                shares = 100 * found["term_premium_share"][..., i].sel(origin=origin)
                label = f"Share of {origin}, posterior mean"
                band(panel, ahead, shares, prob, label, SERIES[place % len(SERIES)])
            title = f"{to_label(years[i])}: shares of the variance of forecast errors"
            panel.set(title=title, ylabel="%", xlabel="years ahead", ylim=(0, 100))
    return figure
