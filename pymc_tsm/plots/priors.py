"""Figures of what the priors imply, and of what they add to the likelihood."""

from typing import TYPE_CHECKING, Any

import numpy as np

from pymc_tsm._backend.compat import InferenceData
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm.analysis.prior import prior_curves
from pymc_tsm.analysis.surfaces import surface
from pymc_tsm.inference.draws import chosen_years
from pymc_tsm.models.block import Block
from pymc_tsm.models.panel import PanelBlock
from pymc_tsm.plots.style import INK, PERCENT, band, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@with_fragments
def plot_prior(block: PanelBlock, *, prob: float = 0.9, draws: int = 1000) -> "Figure":
    """Plot the mean curve, the range of curves, the premia and the loadings under the priors.

    Parameters
    ----------
    {block} {prob}
    draws : int, default 1000
        How many draws to take from the priors.

    {returns_figure}

    Examples
    --------
    >>> figure = tsm.plot_prior(block, draws=10)
    """
    held = chosen_years(block, None)
    years = np.linspace(held[0], held[-1], 60)
    prior = prior_curves(block, maturities=years, draws=draws)
    titles = {
        "mean_curve": "Mean curve",
        "curve": "Curve at any date",
        "term_premium": "Mean term premium",
    }
    with panels("What the priors imply", 4, 2, 2.5, sharex=True) as (figure, axes):
        for ax, (name, title) in zip(axes, titles.items(), strict=False):
            band(ax, years, prior[name], prob, "Prior mean")
            ax.set(title=title, ylabel=PERCENT)
        axes[0].plot(block.yields.frame.mean(), "o", color=INK, markersize=3, label="Sample mean")
        loadings = prior["loadings"].mean(("chain", "draw"))
        for i, factor in enumerate(block.factor_names):
            if loadings[:, i].any():
                axes[3].plot(years, loadings[:, i], color=f"C{i + 1}", label=f"Loading on {factor}")
        axes[3].set(title="Mean loadings")
        for ax in axes[2:]:
            ax.set(xlabel="maturity, years")
    return figure


@with_fragments
def plot_surface(block: Block, idata: InferenceData, x: str, y: str, **options: Any) -> "Figure":
    """Plot contours of the log-likelihood and the log posterior over two parameters.

    Parameters
    ----------
    {any_block} {idata} {x_y}
    **options
        Passed to `surface`: the grid's size ``points``, and its ``x_range`` and ``y_range``. Cells
        outside the parameters' support are left blank.

    {returns_figure}

    Examples
    --------
    >>> figure = tsm.plot_surface(block, idata, "decay", "shock_sd[slope]", points=9)
    """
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
    with panels("With the other parameters held fixed", 2, 2, 3.2, sharey=True) as (figure, axes):
        for ax, (name, title) in zip(axes, titles.items(), strict=True):
            drop = np.ma.masked_invalid((heights[name] - heights[name].max()).values.T)
            shading = ax.contourf(
                heights["x"], heights["y"], drop, levels, colors=colors, extend="min"
            )
            ax.set(title=title, xlabel=x_label)
            ax.locator_params(nbins=5)
        axes[0].set(ylabel=y_label)
        figure.colorbar(shading, ax=axes, label="less its highest value on the grid")
    return figure
