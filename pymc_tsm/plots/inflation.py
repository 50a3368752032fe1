"""A figure of breakeven inflation and its parts."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from pymc_tsm._backend.compat import InferenceData
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm.analysis.date_range import DateRange
from pymc_tsm.analysis.monitoring.breakevens import breakevens, real_maturities
from pymc_tsm.analysis.summaries import posterior_mean
from pymc_tsm.data.forwards import Spans
from pymc_tsm.data.yields import Yields
from pymc_tsm.inference.draws import Banded, DrawCount
from pymc_tsm.models.panel import PanelBlock
from pymc_tsm.plots.style import FEWER_MATURITIES, INK, PERCENT, band, given_axes, panels, zero_line

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TITLES = {
    "expected_inflation": "Expected inflation",
    "inflation_risk_premium": "Inflation risk premium",
    "liquidity_premium": "Liquidity premium",
}


@with_fragments
def plot_breakevens(
    block: PanelBlock, idata: InferenceData,
    maturities: Iterable[float | str] | float | str | None = None, *, yields: Yields | None = None,
    real: Yields | None = None, prob: float = 0.9, draws: DrawCount = None, start: Any = None,
    end: Any = None, ax: Any = None,
) -> "Figure":  # fmt: skip
    """Plot the parts that `breakevens` gives, with a column for each maturity.

    Parameters
    ----------
    block : TermStructure
        A model that was given ``real=``.
    {idata}
    maturities : sequence, optional
        Years, labels such as "10y", or forwards such as "5y5y". By default, the longest real one.
    yields, real : Yields, optional
        Newer or more frequent curves, as for `breakevens`.
    {prob} {draws} {window} {ax}

    {returns_figure}

    Examples
    --------
    >>> cpi = pd.Series(1.003 ** np.arange(len(yields)), yields.dates)
    >>> model = tsm.TermStructure(yields, real=yields.frame[[5.0, 10.0]] / 2, cpi=cpi)
    >>> figure = tsm.plot_breakevens(model, model.start())
    """
    longest = real_maturities(block)[-1]
    labels = Spans.of(longest if maturities is None else maturities).labels
    count, main = len(_TITLES) * len(labels), slice(len(labels))
    cut = DateRange.of((yields or block.yields).dates, start, end).cut
    given_axes(ax, count, main, FEWER_MATURITIES)
    parts = cut(
        breakevens(block, idata, labels, yields=yields, real=real, draws=Banded(prob, draws))
    )
    title, dates = "Breakeven inflation and its parts", parts["date"]
    # Nothing is known of liquidity before the first real yield.
    is_traded = dates >= block.spec.frames["real"].first_valid_index()
    with panels(title, count, len(labels), ax=ax, main=main, sharex=True) as (figure, axes):
        cells = ((name, label) for name in _TITLES for label in labels)
        for panel, (name, label) in zip(axes, cells, strict=True):
            own = parts.sel(maturity=label)
            draws_of = own[name].where(is_traded) if name == "liquidity_premium" else own[name]
            band(panel, dates, draws_of, prob, "Posterior mean")
            if name == "expected_inflation":
                market = own["observed"].fillna(posterior_mean(own["breakeven"])).where(is_traded)
                panel.plot(dates, market, color=INK, linewidth=0.8, label="Breakeven")
            zero_line(panel)
            panel.set(title=f"{_TITLES[name]}, {label}", ylabel=PERCENT)
    return figure
