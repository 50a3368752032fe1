"""A figure of a backtest of value at risk."""

from typing import TYPE_CHECKING, Any

import xarray as xr

from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm.analysis.backtesting.coverage import checked_risks
from pymc_tsm.analysis.date_range import DateRange
from pymc_tsm.data.errors import listing
from pymc_tsm.plots.style import GREY, SERIES, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@with_fragments
def plot_value_at_risk(
    risks: xr.Dataset, *, level: float | None = None, start: Any = None, end: Any = None,
    ax: Any = None,
) -> "Figure":  # fmt: skip
    """Plot the profits of a backtest above each model's value at risk, and mark the breaches.

    Each is drawn at the date on which the holding period ends.

    Parameters
    ----------
    risks : xarray.Dataset
        From `backtest_risk`.
    level : float, optional
        One of the backtest's levels. By default it is the highest.
    {window} {ax}

    {returns_figure}

    Examples
    --------
    {make_risks}
    >>> figure = tsm.plot_value_at_risk(risks)
    """
    risks = checked_risks(risks)
    levels = risks["level"].values.tolist()
    if (level := max(levels) if level is None else level) not in levels:
        raise ValueError(f"level must be one of the backtest's, {listing(levels)}, not {level!r}.")
    risks = DateRange.of(risks["date"].values, start, end).cut(risks.sel(level=level))
    dates, profit = risks["date"].values, risks["profit"].values
    title = f"Profit and loss, and the {100 * level:g}% value at risk"
    with panels(title, 1, height=3.2, ax=ax) as (figure, (panel,)):
        panel.plot(dates, profit, ".", color=GREY, markersize=4, label="Profit")
        for i, model in enumerate(risks["model"].values):
            limit, color = -risks["value_at_risk"].values[i], SERIES[i % len(SERIES)]
            breach = profit < limit
            panel.plot(dates, limit, color=color, label=f"{model}: {breach.sum()} breached")
            # Rings of different sizes show a loss that breached several models' limits.
            ring = {"color": color, "fillstyle": "none", "markersize": 6 + 3 * i}
            panel.plot(dates[breach], profit[breach], "o", **ring)
        panel.set(ylabel="The portfolio's currency")
    return figure
