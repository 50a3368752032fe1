"""Figures of a fitted panel block."""

import re
from collections.abc import Mapping
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from pymc_tsm._backend.compat import InferenceData
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.analysis.forecasting.forecasts import forecast
from pymc_tsm.analysis.premia.decomposition import fitted_yields, states, term_premia
from pymc_tsm.analysis.premia.overlays import Overlays, checked_overlays
from pymc_tsm.analysis.summaries import posterior_mean, pricing_errors, root_mean_square
from pymc_tsm.data.maturities import locate, to_label
from pymc_tsm.inference.draws import Banded, DrawCount, chosen_years
from pymc_tsm.models.panel import Maturities, PanelBlock
from pymc_tsm.plots.style import BLUE, GREY, INK, ORANGE, PERCENT, SERIES, band, few_dates, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# By default the figures show the panel's maturities that are nearest to these, in years.
ALONG_THE_CURVE, _FOR_PREMIA = [0.25, 3.0, 10.0], [2.0, 10.0]
# The fit's own premium is blue, and its expected rate is orange.
_OTHERS = [{"color": c, "linestyle": dashes} for dashes in ("-", "--", ":") for c in SERIES[2:]]


def shown_years(block: PanelBlock, maturities: Maturities | None, near: list[float]) -> Array:
    """Return the maturities asked for, or by default the observed ones nearest to `near`."""
    if maturities is not None:
        return chosen_years(block, maturities)
    held = chosen_years(block, None)[block.yields.frame.notna().any()]
    return np.unique([held[np.abs(np.log(held / years)).argmin()] for years in near])


@with_fragments
def plot_fit(block: PanelBlock, idata: InferenceData, *, draws: DrawCount = None) -> "Figure":
    """Plot observed and fitted yields, and the pricing errors at each maturity.

    Parameters
    ----------
    {block} {idata} {draws}

    {returns_figure}

    Examples
    --------
    >>> figure = tsm.plot_fit(block, idata, draws=10)
    """
    return fit_figure(block, fitted_yields(block, idata, Banded(0.9, draws)))


def fit_figure(block: PanelBlock, fitted: xr.DataArray) -> "Figure":
    """Draw `plot_fit`, given draws of the fitted yields at the panel's maturities."""
    years, observed = shown_years(block, None, ALONG_THE_CURVE), block.yields.frame
    rmse = root_mean_square(pricing_errors(observed, fitted))
    with panels("Observed and fitted yields", len(years) + 1, 2, 2.6) as (figure, axes):
        for ax, maturity in zip(axes, years, strict=False):
            ax.plot(observed[maturity], ".", color=GREY, markersize=3, label="Observed")
            mean = posterior_mean(fitted.sel(maturity=maturity))
            ax.plot(observed.index, mean, color=BLUE, linewidth=0.9, label="Fitted, posterior mean")
            ax.set(title=to_label(maturity), ylabel=PERCENT)
            few_dates(ax)
        axes[-1].bar(block.yields.labels, rmse, color=BLUE)
        axes[-1].set(title="Root-mean-square error", ylabel="basis points")
        axes[-1].set_xticks(np.arange(len(rmse))[:: -(-len(rmse) // 12)])
    return figure


@with_fragments
def plot_states(
    block: PanelBlock, idata: InferenceData, *, prob: float = 0.9, draws: DrawCount = None
) -> "Figure":
    """Plot each factor through the sample.

    Parameters
    ----------
    {block} {idata} {prob} {draws}

    {returns_figure}

    Examples
    --------
    >>> figure = tsm.plot_states(block, idata, draws=10)
    """
    paths = states(block, idata, draws=Banded(prob, draws))["states"]
    with panels("Factors", len(block.factor_names), height=1.7, sharex=True) as (figure, axes):
        for ax, (factor, units, _) in zip(axes, block.spec.factors, strict=True):
            band(ax, paths["date"], paths.sel(factor=factor), prob, "Posterior mean")
            label = re.sub(r"root of a (.*)", r"√(\1)", units).replace("percent", "%")
            ax.set(title=factor, ylabel=label)
    return figure


@with_fragments
def plot_term_premia(
    block: PanelBlock,
    idata: InferenceData,
    *,
    maturities: Maturities | None = None,
    prob: float = 0.9,
    draws: DrawCount = None,
    others: Mapping[str, Any] | None = None,
    start: Any = None,
) -> "Figure":
    """Plot term premia, beside the yields and expected short rates that they separate.

    Parameters
    ----------
    {block} {idata}
    maturities : sequence, optional
        By default, the panel's nearest to two and to ten years.
    {prob} {draws} {others}

    {returns_figure}

    Examples
    --------
    >>> figure = tsm.plot_term_premia(block, idata, maturities=["10y"], draws=10)
    >>> others = {"ACM": tsm.acm(tsm.datasets.mcculloch_kwon(start=1952))}
    >>> figure = tsm.plot_term_premia(block, idata, others=others, start="1985", draws=10)
    """
    years = shown_years(block, maturities, _FOR_PREMIA)
    overlays = checked_overlays(block.yields, years, others, start, None, draws)
    premia = term_premia(block, idata, maturities=years, draws=Banded(prob, draws))
    return _premia_figure(premia, prob, overlays)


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


def _premia_figure(premia: xr.Dataset, prob: float, overlays: Overlays) -> "Figure":
    premia = overlays.shown.cut(premia)
    styles = dict(zip(dict.fromkeys(line.label for line in overlays.lines), cycle(_OTHERS)))
    years, dates, means = premia["maturity"].values, premia["date"], posterior_mean(premia)
    with panels("Term premia", 2 * len(years), 2, 2.5, sharex=True) as (figure, axes):
        for i, label in enumerate(map(to_label, years)):
            left, right = axes[2 * i : 2 * i + 2]
            left.axhline(0, color=GREY, linewidth=0.8)
            band(left, dates, premia["term_premium"][..., i], prob, "Term premium, posterior mean")
            for name, maturity, premium in overlays.lines:
                if maturity == years[i]:
                    left.plot(premium, label=name, linewidth=1.0, **styles[name])
            left.set(title=f"{label} term premium", ylabel=PERCENT)
            right.plot(dates, means["fitted"][:, i], color=INK, label="Fitted yield")
            expected = means["expected_rate"][:, i]
            right.plot(dates, expected, color=ORANGE, label="Average expected short rate")
            right.set(title=f"{label} yield", ylabel=PERCENT)
            few_dates(right)
    return figure


@with_fragments
def plot_forecast(
    block: PanelBlock,
    idata: InferenceData,
    horizon: int = 12,
    *,
    maturities: Maturities | None = None,
    draws: DrawCount = None,
    **options: Any,
) -> "Figure":
    """Plot fans of future yields, with 50% and 90% equal-tailed intervals.

    Parameters
    ----------
    {block} {idata} {horizon} {three_maturities} {draws}
    **options
        Passed to `forecast`: a scenario as ``given``, its ``noise``, or ``measure="risk_neutral"``.

    {returns_figure}

    Examples
    --------
    >>> figure = tsm.plot_forecast(block, idata, 24, draws=10)
    """
    years = shown_years(block, maturities, ALONG_THE_CURVE)
    paths = forecast(block, idata, horizon, maturities=years, draws=draws, **options)["yields"]
    title = "Forecast yields" + ", given the scenario" * (options.get("given") is not None)
    title = "Risk-neutral yields" if options.get("measure") == "risk_neutral" else title
    return _forecast_figure(block, paths, title)


def default_forecast_figure(block: PanelBlock, paths: xr.DataArray) -> "Figure":
    """Draw the default `plot_forecast`, given paths of yields at the panel's maturities."""
    years = shown_years(block, None, ALONG_THE_CURVE)
    return _forecast_figure(block, paths.sel(maturity=years), "Forecast yields")


def _forecast_figure(block: PanelBlock, paths: xr.DataArray, title: str) -> "Figure":
    years, horizon = paths["maturity"].values, paths.sizes["horizon"]
    history = block.yields.frame.iloc[-max(3 * horizon, 12) :]
    columns = locate(years, block.yields.maturities)
    with panels(title, len(years), 3, 3.0, sharey=True) as (figure, axes):
        for i, ax in enumerate(axes):
            if columns[i] >= 0:
                ax.plot(history.iloc[:, columns[i]].dropna(), color=INK, label="Observed")
            # A single date has no width to shade, so it is drawn across half a period.
            fan = paths[..., i] if horizon > 1 else paths[..., [0, 0], i]
            dates = fan["date"].to_index()
            if horizon == 1:
                dates = dates + (dates[0] - history.index[-1]) * np.array([-0.25, 0.25])
            band(ax, dates, fan, 0.9, "Predictive mean")
            band(ax, dates, fan, 0.5, None)
            ax.set(title=to_label(years[i]), ylabel=PERCENT if i % 3 == 0 else None)
            few_dates(ax)
    return figure
