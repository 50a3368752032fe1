"""A figure of a model's errors one period ahead."""

from typing import TYPE_CHECKING, Any

from scipy import stats

from pymc_tsm._backend.compat import InferenceData
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm.analysis.date_range import DateRange
from pymc_tsm.analysis.evidence.one_step import autocorrelations, one_step_checks
from pymc_tsm.data.errors import listing
from pymc_tsm.data.maturities import locate, to_label
from pymc_tsm.models.panel import Maturities, PanelBlock
from pymc_tsm.plots.panel import ALONG_THE_CURVE, shown_years
from pymc_tsm.plots.style import (
    BLUE,
    FEWER_MATURITIES,
    GREY,
    few_dates,
    panels,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BINS = 10


@with_fragments
def plot_one_step_checks(
    block: PanelBlock, idata: InferenceData, *, maturities: Maturities | None = None,
    start: Any = None, end: Any = None, ax: Any = None, **options: Any,
) -> "Figure":  # fmt: skip
    """Plot the standardised one-step errors, their autocorrelation and their PIT's histogram.

    The grey bands hold 95% of the values that a correctly specified model would give.

    Parameters
    ----------
    {block} {idata}
    maturities : sequence, optional
        Some of the panel's. By default, its nearest to three months, three years and ten years.
    start, end : str or date, optional
        The first and last dates, such as ``"2008"``, whose errors are shown and summarised.
    {ax}
    **options
        ``lags``, ``draws`` or ``random_seed``, which go to `one_step_checks`.

    {returns_figure}

    Examples
    --------
    >>> figure = tsm.plot_one_step_checks(block, idata, maturities=["10y"])
    """
    years = shown_years(block, maturities, ALONG_THE_CURVE)
    if ((columns := locate(years, block.yields.maturities)) < 0).any():
        raise ValueError(
            f"Only observed yields have errors. Choose from {listing(block.yields.labels, 40)}."
        )
    shown = DateRange.of(block.yields.dates, start, end)
    shade = {"color": GREY, "alpha": 0.25, "linewidth": 0, "label": "95% range under a right model"}
    title, count, errors = "Forecast errors one period ahead", 3 * len(years), slice(None, None, 3)
    with panels(title, count, 3, ax=ax, main=errors, fewer=FEWER_MATURITIES) as (figure, axes):
        checks = shown.cut(one_step_checks(block, idata, **options).isel(maturity=columns))
        lags = checks.sizes["lag"]
        correlations = autocorrelations(checks["standardised_error"].to_pandas(), lags)
        for i, label in enumerate(map(to_label, years)):
            own, (path, lagged, histogram) = checks.isel(maturity=i), axes[3 * i : 3 * i + 3]
            pit = own["pit"].dropna("date")
            count = max(len(pit), 1)
            # Errors that are drawn on one Axes share one range.
            if not any(patch.get_label() == shade["label"] for patch in path.patches):
                path.axhspan(-1.96, 1.96, **shade)
            path.plot(own["date"], own["standardised_error"], ".", color=BLUE, markersize=2.5)
            path.set(title=f"{label} error", ylabel="standard deviations")
            few_dates(path)
            lagged.axhspan(-1.96 / count**0.5, 1.96 / count**0.5, **shade)
            lagged.bar(own["lag"], correlations[:, i], color=BLUE, width=0.6)
            lagged.set(title=f"{label} autocorrelation, by lag")
            lagged.locator_params(axis="x", integer=True)
            histogram.hist(pit, _BINS, range=(0, 1), color=BLUE, rwidth=0.9)
            histogram.axhspan(*stats.binom.interval(0.95, count, 1 / _BINS), **shade)
            histogram.set(title=f"{label} PIT", ylabel="dates")
    return figure
