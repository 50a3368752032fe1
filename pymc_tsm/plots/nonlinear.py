"""Figures of impulse responses and forecast tails, which show how non-linear a model is."""

from collections.abc import Sequence
from itertools import cycle, product
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from pymc_tsm._backend.checks import probability
from pymc_tsm._backend.compat import InferenceData
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm.analysis.forecasting.impulses import impulse_responses
from pymc_tsm.analysis.forecasting.tails import Horizons, forecast_skewness, probability_below
from pymc_tsm.data.maturities import to_label
from pymc_tsm.inference.draws import DrawCount
from pymc_tsm.models.panel import Maturities, PanelBlock
from pymc_tsm.plots.panel import shown_years
from pymc_tsm.plots.style import BLUE, GREY, INK, ORANGE, band, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLORS = (BLUE, ORANGE, INK, "C2", "C3", "C4", "C5", "C6", "C8", "C9")


@with_fragments
def plot_impulse_responses(
    block: PanelBlock,
    idata: InferenceData,
    horizon: int = 20,
    *,
    dates: Any = None,
    sizes: float | Sequence[float] = (1.0, -1.0),
    maturities: Maturities | None = None,
    prob: float = 0.9,
    draws: DrawCount = None,
) -> "Figure":
    """Plot impulse responses, with a row for each factor and date and a column for each size.

    Parameters
    ----------
    {block} {idata} {impulses} {three_maturities} {prob} {draws}

    {returns_figure}

    Examples
    --------
    >>> figure = tsm.plot_impulse_responses(block, idata, sizes=1, draws=10)
    """
    years, prob = shown_years(block, maturities, [0.25, 3, 10]), probability("prob", prob)
    responses = impulse_responses(
        block, idata, horizon, dates=dates, sizes=sizes, maturities=years, draws=draws
    )["response"]
    cells = list(product(*(responses.indexes[dim] for dim in ("factor", "date", "size"))))
    columns, ahead = responses.sizes["size"], responses["horizon"] * block.period
    shared = {"sharex": True, "sharey": True}
    with panels("Responses of expected yields", len(cells), columns, 1.9, **shared) as (
        figure,
        axes,
    ):
        for ax, (factor, date, size) in zip(axes, cells, strict=True):
            cell = responses.sel(factor=factor, date=date, size=size)
            ax.axhline(0, color=GREY, linewidth=0.8)
            for i, color in zip(range(len(years)), cycle(_COLORS)):
                band(ax, ahead, cell[..., i], prob, f"{to_label(years[i])}, posterior mean", color)
            ax.set(title=f"{factor}, {size:+g} sd, {date:%Y-%m-%d}")
        for ax in axes[::columns]:
            ax.set(ylabel="percentage points")
        for ax in axes[-columns:]:
            ax.set(xlabel="years after the shock")
    return figure


def _by_origin(block: PanelBlock, values: xr.DataArray, title: str, label: str) -> "Figure":
    """Plot a panel for each maturity, with a line for each horizon."""
    values = values if "horizon" in values.dims else values.expand_dims("horizon", 1)
    years = values["maturity"].values
    with panels(title, len(years), height=2.8, sharex=True) as (figure, axes):
        for i, ax in enumerate(axes):
            ax.axhline(0, color=GREY, linewidth=0.8)
            for (j, horizon), color in zip(enumerate(values["horizon"].values), cycle(_COLORS)):
                name = f"{_span(block, horizon)} ahead"
                ax.plot(values["date"], values[:, j, i], color=color, label=name)
            ax.set(title=f"{_span(block, years[i] / block.period)} rate", ylabel=label)
        axes[-1].set(xlabel="date of the forecast")
    return figure


def _span(block: PanelBlock, periods: float) -> str:
    """Return a label such as "3m". A weekday is no whole number of 365ths of a year."""
    if block.yields.freq == "daily" and periods < 20 and np.isclose(periods, round(periods)):
        return f"{round(periods)}d"
    return to_label(periods * block.period)


@with_fragments
def plot_probability_below(
    block: PanelBlock,
    idata: InferenceData,
    level: float = 0.0,
    horizon: Horizons = None,
    *,
    maturities: Maturities | None = None,
    draws: DrawCount = None,
) -> "Figure":
    """Plot the probability that a rate will be below a level, from each date of the sample.

    Parameters
    ----------
    {block} {idata} {level} {tails} {draws}

    {returns_figure}

    Examples
    --------
    >>> figure = tsm.plot_probability_below(block, idata, 5.0, draws=10)
    """
    below = probability_below(block, idata, level, horizon, maturities=maturities, draws=draws)
    title = f"Probability of a rate below {level:g}% a year"
    return _by_origin(block, below["probability"], title, "probability")


@with_fragments
def plot_forecast_skewness(
    block: PanelBlock,
    idata: InferenceData,
    horizon: Horizons = None,
    *,
    maturities: Maturities | None = None,
    draws: DrawCount = None,
) -> "Figure":
    """Plot the skewness of a rate's forecast distribution, from each date of the sample.

    Parameters
    ----------
    {block} {idata} {tails} {draws}

    {returns_figure}

    Examples
    --------
    >>> figure = tsm.plot_forecast_skewness(block, idata, draws=10)
    """
    skewness = forecast_skewness(block, idata, horizon, maturities=maturities, draws=draws)
    return _by_origin(block, skewness["skewness"], "Skewness of forecasts", "skewness")
