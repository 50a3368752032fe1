"""A figure of the yields' volatility through the sample."""

from typing import TYPE_CHECKING

from pymc_tsm._backend.compat import InferenceData
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm.analysis.forecasting.volatility import volatility
from pymc_tsm.data.maturities import locate, to_label
from pymc_tsm.inference.draws import Banded, DrawCount
from pymc_tsm.models.panel import Maturities, PanelBlock
from pymc_tsm.plots.panel import ALONG_THE_CURVE, shown_years
from pymc_tsm.plots.style import GREY, band, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@with_fragments
def plot_volatility(
    block: PanelBlock, idata: InferenceData, *, maturities: Maturities | None = None,
    prob: float = 0.9, draws: DrawCount = None,
) -> "Figure":  # fmt: skip
    """Plot each yield's `volatility` at each date, beside the size of its next change.

    Parameters
    ----------
    {block} {idata} {three_maturities} {prob} {draws}

    {returns_figure}

    Examples
    --------
    >>> figure = tsm.plot_volatility(block, idata, draws=10)
    """
    years = shown_years(block, maturities, ALONG_THE_CURVE)
    found = (
        100 * volatility(block, idata, maturities=years, draws=Banded(prob, draws))["volatility"]
    )
    moves = 100 * block.yields.frame.diff().shift(-1).abs()
    columns = locate(years, block.yields.maturities)
    title = f"Volatility of {block.yields.freq} changes in yields"
    with panels(title, len(years), height=1.9, sharex=True) as (figure, axes):
        for i, (ax, column) in enumerate(zip(axes, columns, strict=True)):
            if column >= 0:
                dots = {"color": GREY, "markersize": 2.5, "label": "Size of the next change"}
                ax.plot(moves.iloc[:, column], ".", **dots)
            band(ax, found["date"], found[..., i], prob, "Standard deviation, posterior mean")
            ax.set(title=to_label(years[i]), ylabel="basis points", ylim=(0, None))
    return figure
