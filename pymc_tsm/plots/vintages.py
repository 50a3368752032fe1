"""A figure of real-time term premia, and their later revisions."""

from typing import TYPE_CHECKING, Any

import xarray as xr

from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm.analysis.backtesting.comparison import at_maturities
from pymc_tsm.analysis.backtesting.vintages import with_revisions
from pymc_tsm.analysis.date_range import DateRange
from pymc_tsm.data.maturities import to_label
from pymc_tsm.models.panel import Maturities
from pymc_tsm.plots.style import (
    BLUE,
    FEWER_MATURITIES,
    INK,
    ORANGE,
    PERCENT,
    few_dates,
    panels,
    shade,
    zero_line,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@with_fragments
def plot_vintages(
    premia: xr.Dataset, *, maturities: Maturities | None = None, start: Any = None,
    end: Any = None, ax: Any = None,
) -> "Figure":  # fmt: skip
    """Plot term premia as they were estimated at each date, beside their final estimates.

    Parameters
    ----------
    premia : xarray.Dataset
        The result of `vintages`.
    maturities : sequence, optional
        Those of `premia` to show, in years or as labels. By default all are shown.
    start, end : str or date, optional
        The first and last dates, such as ``"2008"``, whose revisions are shown and summarised.
    {ax}

    {returns_figure}
        A row for each maturity: the premia in percent a year, and their revisions in basis points.
        A cross marks each date whose fit has not converged, and a failed fit leaves a gap.

    Examples
    --------
    {make_vintages}
    >>> figure = tsm.plot_vintages(premia)
    """
    if not (isinstance(premia, xr.Dataset) and "real_time" in premia):
        raise TypeError("premia must be the result of tsm.vintages(block, start=...).")
    premia = premia if maturities is None else at_maturities(premia, maturities)
    premia = DateRange.of(premia["date"].values, start, end).cut(premia)
    premia = with_revisions(premia, premia["final"].transpose("date", "maturity").values)
    dates, doubtful = premia["date"].values, ~premia["converged"].values
    title, count = "Term premia in real time", 2 * premia.sizes["maturity"]
    options: dict[str, Any] = {"main": slice(None, None, 2), "fewer": FEWER_MATURITIES}
    with panels(title, count, 2, 2.5, ax=ax, sharex=True, **options) as (figure, axes):
        for i, (left, right) in enumerate(zip(axes[::2], axes[1::2], strict=True)):
            own, label = premia.isel(maturity=i), to_label(premia["maturity"].values[i])
            left.plot(dates, own["real_time"], color=BLUE, label="Real time, posterior mean")
            shade(left, dates, own, premia.attrs["prob"])
            left.plot(dates, own["final"], color=INK, label="Final, given all the data")
            if doubtful.any():
                marks = {"color": ORANGE, "markersize": 4, "label": "Not converged"}
                left.plot(dates[doubtful], own["real_time"][doubtful], "x", **marks)
            left.set(title=f"{label} term premium", ylabel=PERCENT)
            few_dates(left)
            zero_line(right)
            right.plot(dates, 100 * own["revision"], color=INK)
            mean, rms = (100 * float(own[name]) for name in ("mean_revision", "rms_revision"))
            sizes = f"mean {mean:z.0f}, root mean square {rms:.0f}"
            right.set(title=f"Final less real time: {sizes}", ylabel="basis points")
            few_dates(right)
    return figure
