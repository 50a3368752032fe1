"""A figure of the yields' volatility through the sample."""

from typing import TYPE_CHECKING, Any

from pymc_tsm._backend.compat import InferenceData
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm.analysis.date_range import DateRange
from pymc_tsm.analysis.forecasting.volatility import volatility
from pymc_tsm.data.maturities import locate, to_label
from pymc_tsm.inference.draws import Banded, DrawCount
from pymc_tsm.models.panel import Maturities, PanelBlock
from pymc_tsm.plots.panel import ALONG_THE_CURVE, shown_years
from pymc_tsm.plots.style import FEWER_MATURITIES, GREY, band, given_axes, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@with_fragments
def plot_volatility(
    block: PanelBlock, idata: InferenceData, *, maturities: Maturities | None = None,
    prob: float = 0.9, draws: DrawCount = None, start: Any = None, end: Any = None, ax: Any = None,
) -> "Figure":  # fmt: skip
    """Plot each yield's `volatility` at each date, beside the size of its next change.

    Parameters
    ----------
    {block} {idata} {three_maturities} {prob} {draws}
    {window} {ax}

    {returns_figure}

    Examples
    --------
    >>> figure = tsm.plot_volatility(block, idata, draws=10)
    """
    years = shown_years(block, maturities, ALONG_THE_CURVE)
    given_axes(ax, len(years), fewer=FEWER_MATURITIES)
    cut = DateRange.of(block.yields.dates, start, end).cut
    sds = volatility(block, idata, maturities=years, draws=Banded(prob, draws))["volatility"]
    found, moves = 100 * cut(sds), 100 * cut(block.yields.frame.diff().shift(-1).abs())
    columns = locate(years, block.yields.maturities)
    title = f"Volatility of {block.yields.freq} changes in yields"
    with panels(title, len(years), height=1.9, ax=ax, sharex=True) as (figure, axes):
        for i, (panel, column) in enumerate(zip(axes, columns, strict=True)):
            if column >= 0:
                dots = {"color": GREY, "markersize": 2.5, "label": "Size of the next change"}
                panel.plot(moves.iloc[:, column], ".", **dots)
            band(panel, found["date"], found[..., i], prob, "Standard deviation, posterior mean")
            panel.set(title=to_label(years[i]), ylabel="basis points")
        for panel in axes:  # A limit ends autoscaling, also of Axes that share it.
            panel.set(ylim=(0, None))
    return figure
