"""Figures of a fitted panel block."""

import re
from collections.abc import Mapping
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_tsm._backend.compat import InferenceData
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.analysis.date_range import DateRange
from pymc_tsm.analysis.forecasting.forecasts import forecast
from pymc_tsm.analysis.premia.decomposition import fitted_yields, states, term_premia
from pymc_tsm.analysis.premia.overlays import Overlays, checked_overlays
from pymc_tsm.analysis.summaries import posterior_mean, pricing_errors, root_mean_square
from pymc_tsm.components.dynamics.lags import present_factors
from pymc_tsm.data.maturities import locate, to_label
from pymc_tsm.inference.draws import (
    Banded,
    DrawCount,
    check_panel_block,
    chosen_years,
    dated_horizon,
)
from pymc_tsm.models.panel import Maturities, PanelBlock
from pymc_tsm.plots.style import (
    BLUE,
    FEWER_MATURITIES,
    GREY,
    INK,
    ORANGE,
    PERCENT,
    SERIES,
    band,
    few_dates,
    given_axes,
    panels,
    zero_line,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# By default the figures show the panel's maturities that are nearest to these, in years.
ALONG_THE_CURVE, _FOR_PREMIA = [0.25, 3.0, 10.0], [2.0, 10.0]
# The panels that are drawn on one Axes: all but the bars of errors, and those on the left.
_FITS, _PREMIA = slice(-1), slice(None, None, 2)
# The fit's own premium is blue, and its expected rate is orange.
_OTHERS = [{"color": c, "linestyle": dashes} for dashes in ("-", "--", ":") for c in SERIES[2:]]


def shown_years(block: PanelBlock, maturities: Maturities | None, near: list[float]) -> Array:
    """Return the maturities asked for, or by default the observed ones nearest to `near`."""
    if maturities is not None:
        return chosen_years(block, maturities)
    held = chosen_years(block, None)[block.yields.frame.notna().any()]
    return np.unique([held[np.abs(np.log(held / years)).argmin()] for years in near])


@with_fragments
def plot_fit(
    block: PanelBlock, idata: InferenceData, *, draws: DrawCount = None, start: Any = None,
    end: Any = None, ax: Any = None,
) -> "Figure":  # fmt: skip
    """Plot observed and fitted yields, and the pricing errors at each maturity.

    Parameters
    ----------
    {block} {idata} {draws}
    {window} {ax}

    {returns_figure}

    Examples
    --------
    >>> figure = tsm.plot_fit(block, idata, draws=10)
    """
    given_axes(ax, len(shown_years(block, None, ALONG_THE_CURVE)) + 1, _FITS)
    shown = DateRange.of(block.yields.dates, start, end)
    return fit_figure(block, fitted_yields(block, idata, Banded(0.9, draws)), shown, ax)


def fit_figure(
    block: PanelBlock, fitted: xr.DataArray, shown: DateRange, ax: Any = None
) -> "Figure":
    """Draw `plot_fit`, given draws of the fitted yields at the panel's maturities."""
    years, observed = shown_years(block, None, ALONG_THE_CURVE), shown.cut(block.yields.frame)
    fitted, title = shown.cut(fitted), "Observed and fitted yields"
    rmse = root_mean_square(pricing_errors(observed, fitted))
    with panels(title, len(years) + 1, 2, 2.6, ax=ax, main=_FITS) as (figure, axes):
        for panel, maturity in zip(axes, years, strict=False):
            panel.plot(observed[maturity], ".", color=GREY, markersize=3, label="Observed")
            mean = posterior_mean(fitted.sel(maturity=maturity))
            panel.plot(
                observed.index, mean, color=BLUE, linewidth=0.9, label="Fitted, posterior mean"
            )
            panel.set(title=to_label(maturity), ylabel=PERCENT)
            few_dates(panel)
        axes[-1].bar(block.yields.labels, rmse, color=BLUE)
        axes[-1].set(title="Root-mean-square error", ylabel="basis points")
        axes[-1].set_xticks(np.arange(len(rmse))[:: -(-len(rmse) // 12)])
    return figure


@with_fragments
def plot_states(
    block: PanelBlock, idata: InferenceData, *, prob: float = 0.9, draws: DrawCount = None,
    start: Any = None, end: Any = None, ax: Any = None,
) -> "Figure":  # fmt: skip
    """Plot each factor through the sample.

    Parameters
    ----------
    {block} {idata} {prob} {draws}
    {window} {ax}

    {returns_figure}

    Examples
    --------
    >>> figure = tsm.plot_states(block, idata, draws=10)
    """
    check_panel_block(block)
    shown, factors = DateRange.of(block.yields.dates, start, end), present_factors(block.spec)
    with panels("Factors", len(factors), height=1.7, ax=ax, sharex=True) as (figure, axes):
        paths = shown.cut(states(block, idata, draws=Banded(prob, draws))["states"])
        for panel, (factor, units, _) in zip(axes, factors, strict=True):
            band(panel, paths["date"], paths.sel(factor=factor), prob, "Posterior mean")
            label = re.sub(r"root of a (.*)", r"√(\1)", units).replace("percent", "%")
            panel.set(title=factor, ylabel=label)
    return figure


@with_fragments
def plot_term_premia(
    block: PanelBlock, idata: InferenceData, *, maturities: Maturities | None = None,
    prob: float = 0.9, draws: DrawCount = None, others: Mapping[str, Any] | None = None,
    start: Any = None, end: Any = None, ax: Any = None,
) -> "Figure":  # fmt: skip
    """Plot term premia, beside the yields and expected short rates that they separate.

    Parameters
    ----------
    {block} {idata}
    maturities : sequence, optional
        By default, the panel's nearest to two and to ten years.
    {prob} {draws} {others}
    {window} {ax}

    {returns_figure}

    Examples
    --------
    >>> figure = tsm.plot_term_premia(block, idata, maturities=["10y"], draws=10)
    >>> others = {"ACM": tsm.acm(tsm.datasets.mcculloch_kwon(start=1952))}
    >>> figure = tsm.plot_term_premia(block, idata, others=others, start="1985", draws=10)
    """
    years = shown_years(block, maturities, _FOR_PREMIA)
    given_axes(ax, 2 * len(years), _PREMIA, FEWER_MATURITIES)
    overlays = checked_overlays(block.yields, years, others, start, end, draws)
    premia = term_premia(block, idata, maturities=years, draws=Banded(prob, draws))
    return _premia_figure(premia, prob, overlays, ax)


def default_overlays(
    block: PanelBlock, others: Mapping[str, Any] | None, start: Any, end: Any = None
) -> Overlays:
    """Check other estimates against the maturities of the default `plot_term_premia`."""
    return checked_overlays(block.yields, shown_years(block, None, _FOR_PREMIA), others, start, end)


def default_premia_figure(
    block: PanelBlock, premia: xr.Dataset, prob: float, overlays: Overlays
) -> "Figure":
    """Draw the default `plot_term_premia`, given `term_premia` at the panel's maturities."""
    return _premia_figure(
        premia.sel(maturity=shown_years(block, None, _FOR_PREMIA)), prob, overlays
    )


def _premia_figure(premia: xr.Dataset, prob: float, overlays: Overlays, ax: Any = None) -> "Figure":
    premia = overlays.shown.cut(premia)
    styles = dict(zip(dict.fromkeys(line.label for line in overlays.lines), cycle(_OTHERS)))
    years, dates, means = premia["maturity"].values, premia["date"], posterior_mean(premia)
    count = 2 * len(years)
    with panels("Term premia", count, 2, 2.5, ax=ax, main=_PREMIA, sharex=True) as (figure, axes):
        for i, label in enumerate(map(to_label, years)):
            left, right = axes[2 * i : 2 * i + 2]
            zero_line(left)
            band(left, dates, premia["term_premium"][..., i], prob, "Term premium, posterior mean")
            for name, maturity, premium in overlays.lines:
                if maturity == years[i]:
                    left.plot(premium, label=name, linewidth=1.0, **styles[name])
            left.set(title=f"{label} term premium", ylabel=PERCENT)
            few_dates(left)
            right.plot(dates, means["fitted"][:, i], color=INK, label="Fitted yield")
            expected = means["expected_rate"][:, i]
            right.plot(dates, expected, color=ORANGE, label="Average expected short rate")
            right.set(title=f"{label} yield", ylabel=PERCENT)
            few_dates(right)
    return figure


@with_fragments
def plot_forecast(
    block: PanelBlock, idata: InferenceData, horizon: int = 12, *,
    maturities: Maturities | None = None, draws: DrawCount = None, start: Any = None,
    end: Any = None, ax: Any = None, **options: Any,
) -> "Figure":  # fmt: skip
    """Plot fans of future yields, with 50% and 90% equal-tailed intervals.

    Parameters
    ----------
    {block} {idata} {horizon} {three_maturities} {draws}
    start, end : str or date, optional
        The first and last dates to show, such as ``"2020"`` or ``"2026-06"``. By default the past
        yields span three times the horizon. The forecast is from the panel's last date regardless.
    {ax}
    **options
        Passed to `forecast`: a scenario as ``given``, its ``noise``, or ``measure="risk_neutral"``.

    {returns_figure}

    Examples
    --------
    >>> figure = tsm.plot_forecast(block, idata, 24, draws=10)
    """
    years = shown_years(block, maturities, ALONG_THE_CURVE)
    given_axes(ax, len(years), fewer=FEWER_MATURITIES)
    past = block.yields.dates
    future = block.yields.calendar.after(past, dated_horizon(block, horizon))
    shown = DateRange.of(past.append(future), start, end)
    paths = forecast(block, idata, horizon, maturities=years, draws=draws, **options)["yields"]
    title = "Forecast yields" + ", given the scenario" * (options.get("given") is not None)
    title = "Risk-neutral yields" if options.get("measure") == "risk_neutral" else title
    return _forecast_figure(block, paths, title, shown, ax)


def default_forecast_figure(block: PanelBlock, paths: xr.DataArray) -> "Figure":
    """Draw the default `plot_forecast`, given paths of yields at the panel's maturities."""
    years = shown_years(block, None, ALONG_THE_CURVE)
    return _forecast_figure(block, paths.sel(maturity=years), "Forecast yields", DateRange())


def _fan(ax: Any, paths: xr.DataArray, period: float) -> None:
    dates = paths["date"].to_index()
    if len(dates) == 1:
        # A single date has no width to shade, so it is drawn across half a period.
        paths = paths[..., [0, 0]]
        dates = dates.repeat(2) + pd.to_timedelta(365 * period * np.array([-0.25, 0.25]), "D")
    band(ax, dates, paths, 0.9, "Predictive mean")
    band(ax, dates, paths, 0.5, None)


def _forecast_figure(
    block: PanelBlock, paths: xr.DataArray, title: str, shown: DateRange, ax: Any = None
) -> "Figure":
    years, horizon = paths["maturity"].values, paths.sizes["horizon"]
    history, paths = shown.cut(block.yields.frame), shown.cut(paths)
    if shown.first is None:
        history = history.iloc[-max(3 * horizon, 12) :]
    columns = locate(years, block.yields.maturities)
    with panels(title, len(years), 3, 3.0, ax=ax, sharey=True) as (figure, axes):
        for i, panel in enumerate(axes):
            if columns[i] >= 0:
                panel.plot(history.iloc[:, columns[i]].dropna(), color=INK, label="Observed")
            if paths.sizes["horizon"]:
                _fan(panel, paths[..., i], block.period)
            panel.set(
                title=to_label(years[i]), ylabel=PERCENT if i % 3 == 0 or ax is not None else None
            )
            few_dates(panel)
    return figure
