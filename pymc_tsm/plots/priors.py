"""Figures of what the priors imply, and of what they add to the likelihood."""

from typing import TYPE_CHECKING, Any

import numpy as np

from pymc_tsm._backend.compat import InferenceData
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm.analysis.date_range import DateRange
from pymc_tsm.analysis.prior import prior_curves
from pymc_tsm.analysis.surfaces import surface
from pymc_tsm.inference.draws import chosen_years
from pymc_tsm.models.block import Block
from pymc_tsm.models.panel import PanelBlock
from pymc_tsm.plots.style import INK, PERCENT, band, given_axes, no_window, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@with_fragments
def plot_prior(
    block: PanelBlock, *, prob: float = 0.9, draws: int = 1000, start: Any = None, end: Any = None,
    ax: Any = None,
) -> "Figure":  # fmt: skip
    """Plot the mean curve, the range of curves, the premia and the loadings under the priors.

    Parameters
    ----------
    {block} {prob}
    draws : int, default 1000
        How many draws to take from the priors.
    start, end : str or date, optional
        The first and last dates of the sample's mean curve. The priors are not changed.
    {ax}

    {returns_figure}

    Examples
    --------
    >>> figure = tsm.plot_prior(block, draws=10)
    """
    held = chosen_years(block, None)
    years = np.linspace(held[0], held[-1], 60)
    given_axes(ax, 4)
    sample = DateRange.of(block.yields.dates, start, end).cut(block.yields.frame)
    prior = prior_curves(block, maturities=years, draws=draws)
    titles = {
        "mean_curve": "Mean curve",
        "curve": "Curve at any date",
        "term_premium": "Mean term premium",
    }
    heading = "What the priors imply"
    with panels(heading, 4, 2, 2.5, ax=ax, main=slice(1), sharex=True) as (figure, axes):
        for panel, (name, title) in zip(axes, titles.items(), strict=False):
            band(panel, years, prior[name], prob, "Prior mean")
            panel.set(title=title, ylabel=PERCENT)
        axes[0].plot(sample.mean(), "o", color=INK, markersize=3, label="Sample mean")
        loadings = prior["loadings"].mean(("chain", "draw"))
        for i, factor in enumerate(block.factor_names):
            if loadings[:, i].any():
                axes[3].plot(years, loadings[:, i], color=f"C{i + 1}", label=f"Loading on {factor}")
        axes[3].set(title="Mean loadings")
        for panel in axes[2:] if ax is None else axes:
            panel.set(xlabel="maturity, years")
    return figure


@with_fragments
def plot_surface(
    block: Block, idata: InferenceData, x: str, y: str, *, start: Any = None, end: Any = None,
    ax: Any = None, **options: Any,
) -> "Figure":  # fmt: skip
    """Plot contours of the log-likelihood and the log posterior over two parameters.

    Parameters
    ----------
    {any_block} {idata} {x_y}
    {no_window} {ax}
    **options
        Passed to `surface`: the grid's size ``points``, and its ``x_range`` and ``y_range``. Cells
        outside the parameters' support are left blank.

    {returns_figure}

    Examples
    --------
    >>> figure = tsm.plot_surface(block, idata, "decay", "shock_sd[slope]", points=9)
    """
    no_window(start, end, "It is of the whole sample. For a part, fit a block to those dates.")
    given_axes(ax, 2)
    heights, levels = surface(block, idata, x, y, **options), [-64, -32, -16, -8, -4, -2, -1, 0]
    titles = {"log_likelihood": "Log-likelihood", "log_posterior": "Log posterior"}
    colors = [
        "#f7fbff",
        "#deebf7",
        "#c6dbef",
        "#9ecae1",
        "#6baed6",
        "#4292c6",
        "#2171b5",
        "#08458f",
    ]
    x_label, y_label = (", ".join(filter(None, heights[dim].attrs.values())) for dim in "xy")
    heading = "With the other parameters held fixed"
    with panels(heading, 2, 2, 3.2, ax=ax, main=slice(1, 2), sharey=True) as (figure, axes):
        for panel, (name, title) in zip(axes, titles.items(), strict=True):
            drop = np.ma.masked_invalid((heights[name] - heights[name].max()).values.T)
            shading = panel.contourf(
                heights["x"], heights["y"], drop, levels, colors=colors, extend="min"
            )
            panel.set(title=title, xlabel=x_label)
            panel.locator_params(nbins=5)
        for panel in axes[:1] if ax is None else axes:
            panel.set(ylabel=y_label)
        # A colour bar takes its room from other Axes, which must not move if they are the user's.
        place = {"ax": axes} if ax is None else {"cax": axes[1].inset_axes((1.02, 0, 0.03, 1))}
        figure.colorbar(shading, **place, label="less its highest value on the grid")
    return figure
