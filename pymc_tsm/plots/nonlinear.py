"""Figures of forecast tails, which show how non-linear a model is."""

from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from pymc_tsm._backend.compat import InferenceData
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm.analysis.date_range import DateRange
from pymc_tsm.analysis.forecasting.tails import Horizons, forecast_skewness, probability_below
from pymc_tsm.data.maturities import to_label
from pymc_tsm.inference.draws import DrawCount, chosen_years
from pymc_tsm.models.panel import Maturities, PanelBlock
from pymc_tsm.plots.style import (
    BLUE,
    FEWER_MATURITIES,
    INK,
    ORANGE,
    given_axes,
    panels,
    zero_line,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LINE_COLORS = (BLUE, ORANGE, INK, "C2", "C3", "C4", "C5", "C6", "C8", "C9")


def _origins(
    block: PanelBlock, maturities: Maturities | None, start: Any, end: Any, ax: Any
) -> DateRange:
    """Return the dates for `_by_origin` to show, after checking its Axes."""
    years = chosen_years(block, maturities)
    given_axes(ax, 1 if maturities is None else len(years), fewer=FEWER_MATURITIES)
    return DateRange.of(block.yields.dates, start, end)


def _by_origin(
    block: PanelBlock, values: xr.DataArray, title: str, label: str, ax: Any
) -> "Figure":
    """Plot a panel for each maturity, with a line for each horizon."""
    values = values if "horizon" in values.dims else values.expand_dims("horizon", 1)
    years = values["maturity"].values
    with panels(title, len(years), height=2.8, ax=ax, sharex=True) as (figure, axes):
        for i, panel in enumerate(axes):
            zero_line(panel)
            for (j, horizon), color in zip(enumerate(values["horizon"].values), cycle(LINE_COLORS)):
                name = f"{_span(block, horizon)} ahead"
                panel.plot(values["date"], values[:, j, i], color=color, label=name)
            panel.set(title=f"{_span(block, years[i] / block.period)} rate", ylabel=label)
        axes[-1].set(xlabel="date of the forecast")
    return figure


def _span(block: PanelBlock, periods: float) -> str:
    """Return a label such as "3m". A weekday is no whole number of 365ths of a year."""
    if block.yields.freq == "daily" and periods < 20 and np.isclose(periods, round(periods)):
        return f"{round(periods)}d"
    return to_label(periods * block.period)


@with_fragments
def plot_probability_below(
    block: PanelBlock, idata: InferenceData, level: float = 0.0, horizon: Horizons = None, *,
    maturities: Maturities | None = None, draws: DrawCount = None, start: Any = None,
    end: Any = None, ax: Any = None,
) -> "Figure":  # fmt: skip
    """Plot the probability that a rate will be below a level, from each date of the sample.

    Parameters
    ----------
    {block} {idata} {level} {tails} {draws}
    {window} {ax}

    {returns_figure}

    Examples
    --------
    >>> figure = tsm.plot_probability_below(block, idata, 5.0, draws=10)
    """
    shown = _origins(block, maturities, start, end, ax)
    below = probability_below(block, idata, level, horizon, maturities=maturities, draws=draws)
    title = f"Probability of a rate below {level:g}% a year"
    return _by_origin(block, shown.cut(below["probability"]), title, "probability", ax)


@with_fragments
def plot_forecast_skewness(
    block: PanelBlock, idata: InferenceData, horizon: Horizons = None, *,
    maturities: Maturities | None = None, draws: DrawCount = None, start: Any = None,
    end: Any = None, ax: Any = None,
) -> "Figure":  # fmt: skip
    """Plot the skewness of a rate's forecast distribution, from each date of the sample.

    Parameters
    ----------
    {block} {idata} {tails} {draws}
    {window} {ax}

    {returns_figure}

    Examples
    --------
    >>> figure = tsm.plot_forecast_skewness(block, idata, draws=10)
    """
    shown = _origins(block, maturities, start, end, ax)
    skewness = forecast_skewness(block, idata, horizon, maturities=maturities, draws=draws)
    return _by_origin(
        block, shown.cut(skewness["skewness"]), "Skewness of forecasts", "skewness", ax
    )
