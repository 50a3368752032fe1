"""Figures of a fit to bonds."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from pymc_tsm._backend.compat import InferenceData
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.analysis.bonds.curves import PRICE, check_bond_block, curves, price_bonds
from pymc_tsm.analysis.bonds.history import CurveHistory
from pymc_tsm.analysis.date_range import DateRange
from pymc_tsm.analysis.summaries import interval_name
from pymc_tsm.data.extrapolation import ExtrapolationWarning
from pymc_tsm.data.maturities import to_label
from pymc_tsm.models.bonds.block import BondBlock
from pymc_tsm.plots.style import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    PERCENT,
    band,
    few_dates,
    given_axes,
    no_window,
    panels,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_YEARS = "years to maturity"
_ONE_DAY = "A fit to bonds is of one day. For a run of dates, use tsm.plot_curve_history."
# On one Axes, the forward, zero and par curves are drawn together.
_RATES = slice(3)
_DOTS: dict[str, Any] = {"marker": "o", "linestyle": "", "markersize": 2.5}


def _titled(title: str, block: BondBlock) -> str:
    day = block.bonds.settlement
    return title if day is None else f"{title} at {day:%Y-%m-%d}"


@with_fragments
def plot_curves(
    block: BondBlock, idata: InferenceData, *, prob: float = 0.9, start: Any = None,
    end: Any = None, ax: Any = None,
) -> "Figure":  # fmt: skip
    """Plot the forward, zero and par curves, and the discount function or any credit spread.

    Parameters
    ----------
    {bond_block} {idata} {prob}
    {no_window} {ax}

    {returns_figure}

    Examples
    --------
    {make_curve}
    >>> figure = tsm.plot_curves(curve, curve.start())
    """
    check_bond_block(block)
    no_window(start, end, _ONE_DAY)
    given_axes(ax, 4, _RATES)
    return curves_figure(block, curves(block, idata, plotted_years(block)), prob, ax)


def plotted_years(block: BondBlock) -> Array:
    """Return maturities that are close enough together for a curve to look smooth."""
    return np.linspace(block.longest / 300, block.longest, 300)


def curves_figure(block: BondBlock, found: xr.Dataset, prob: float, ax: Any = None) -> "Figure":
    """Draw `plot_curves`, given `curves` at the `plotted_years`."""
    years = found["maturity"].values
    titles = {"forward": "Forward rate", "zero": "Zero yield", "par": "Par yield"}
    titles |= {"spread": "Forward spread"} if "spread" in found else {"discount": "Discount factor"}
    heading = _titled("Curves", block)
    with panels(heading, 4, 2, 2.7, ax=ax, main=_RATES, sharex=True) as (figure, axes):
        for panel, (name, title) in zip(axes, titles.items(), strict=True):
            band(panel, years, found[name], prob, "Posterior mean")
            panel.set(title=title, ylabel="" if name == "discount" else PERCENT)
        if "spread" in found:
            bases = found["forward"] - found["spread"], found["zero"] - found["zero_spread"]
            for panel, base in zip(axes, bases, strict=False):
                panel.plot(years, base.mean(("chain", "draw")), color=ORANGE, label="Base curve")
            axes[3].set_ylim(0, 1.1 * axes[3].get_ylim()[1])
        elif len(block.knot_years):
            knots, across = block.knot_years, axes[0].get_xaxis_transform()
            axes[0].plot(knots, 0 * knots, "^", color=GREY, transform=across, label="Knots")
        for panel in axes[2:] if ax is None else axes:
            panel.set(xlabel=_YEARS)
    return figure


@with_fragments
def plot_residuals(
    block: BondBlock, idata: InferenceData, *, prob: float = 0.9, start: Any = None,
    end: Any = None, ax: Any = None,
) -> "Figure":  # fmt: skip
    """Plot each bond's observed and fitted yield to maturity, and its price's residual.

    Parameters
    ----------
    {bond_block} {idata} {prob}
    {no_window} {ax}

    {returns_figure}

    Examples
    --------
    {make_curve}
    >>> figure = tsm.plot_residuals(curve, curve.start())
    """
    check_bond_block(block)
    no_window(start, end, _ONE_DAY)
    given_axes(ax, 2)
    bonds, title = block.bonds, _titled("Fit", block)
    with warnings.catch_warnings(action="ignore", category=ExtrapolationWarning):
        priced = price_bonds(block, idata, bonds, prob=prob)
    years, fitted = bonds.maturities, priced["price"].mean(("chain", "draw")).values
    with panels(title, 2, 1, 2.7, ax=ax, main=slice(1, 2), sharex=True) as (figure, axes):
        top, bottom = axes
        top.plot(years, bonds.yields_to_maturity, color=INK, label="Observed", **_DOTS)
        top.plot(years, bonds.cash_flows.yields(fitted), "_", color=ORANGE, label="Fitted")
        top.set(title="Yield to maturity, continuously compounded", ylabel=PERCENT)
        ends = (priced[end].values - fitted for end in ("lower", "upper"))
        label = f"Predictive {interval_name(prob)}"
        bottom.vlines(years, *ends, color=BLUE, alpha=0.25, label=label)
        bottom.plot(years, bonds.prices - fitted, color=INK, **_DOTS)
        bottom.set(title="Observed less fitted price", ylabel=PRICE, xlabel=_YEARS)
    return figure


@with_fragments
def plot_curve_history(
    history: CurveHistory, variable: str = "zero", *, prob: float = 0.9, start: Any = None,
    end: Any = None, ax: Any = None,
) -> "Figure":  # fmt: skip
    """Plot the mean curve of each date, and a few maturities through time.

    Parameters
    ----------
    history : CurveHistory
        From `fit_curves`.
    variable : str, default "zero"
        One of the variables of its ``curves``.
    {prob}
    {window} {ax}

    {returns_figure}

    Examples
    --------
    >>> history = tsm.fit_curves(tsm.read_bond_history("prices.csv"))  # doctest: +SKIP
    >>> figure = tsm.plot_curve_history(history, "forward")  # doctest: +SKIP
    """
    from matplotlib import colormaps

    if variable not in history.curves:
        raise ValueError(f"variable must be one of {list(history.curves)}, not {variable!r}.")
    shown = DateRange.of(history.summary.index, start, end)
    draws, dates = shown.cut(history.curves[variable]), shown.cut(history.summary).index
    years, unit = draws["maturity"].values, "" if variable == "discount" else PERCENT
    title = f"{variable.replace('_', ' ').capitalize()} curves"
    with panels(title, 2, 2, 3.2, ax=ax, main=slice(1), sharey=True) as (figure, (left, right)):
        colors = colormaps["Blues"](np.linspace(0.3, 1, len(dates)))
        for curve, color in zip(draws.mean(("chain", "draw")), colors, strict=True):
            left.plot(years, curve, color=color)
        span = f"{dates[0]:%Y-%m-%d} (light) to {dates[-1]:%Y-%m-%d} (dark)"
        left.set(title=span, xlabel=_YEARS, ylabel=unit)
        chosen = np.unique(np.linspace(0, len(years) - 1, 3).round().astype(int))
        for i, color in zip(chosen, (GREY, ORANGE, BLUE), strict=False):
            band(right, dates, draws.isel(maturity=i), prob, to_label(years[i]), color)
        right.set(title="Through time")
        few_dates(right)
    return figure
