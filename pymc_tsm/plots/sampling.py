"""Figures of how well the chains mixed."""

from typing import TYPE_CHECKING, Any

from pymc_tsm._backend.compat import InferenceData
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm.inference.convergence import Convergence, group, scalar_draws
from pymc_tsm.inference.steps.mixing import MAX_R_HAT, MIN_ESS
from pymc_tsm.plots.style import BLUE, ORANGE, no_window, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@with_fragments
def plot_convergence(
    idata: InferenceData, *, start: Any = None, end: Any = None, ax: Any = None
) -> "Figure":
    """Plot each parameter's R-hat against its effective sample size, and the slowest three traces.

    Parameters
    ----------
    idata : InferenceData or DataTree
        The posterior of any model, from `fit`, ``pm.sample`` or `load`.
    {no_window} {ax}

    {returns_figure}

    Examples
    --------
    >>> figure = tsm.plot_convergence(idata)
    """
    no_window(start, end, "It runs over the draws, and not over dates.")
    return convergence_figure(idata, Convergence.of(idata), ax)


def convergence_figure(idata: InferenceData, convergence: Convergence, ax: Any = None) -> "Figure":
    """Draw `plot_convergence`, given the result's `Convergence`."""
    draws = scalar_draws(group(idata, "posterior"))
    table = convergence.table.sort_values("ess_bulk")
    slowest = table.index[:3]
    count = 1 + len(slowest)
    with panels("Convergence", count, 2, 2.3, ax=ax, main=slice(1)) as (figure, (overview, *axes)):
        overview.plot(table["ess_bulk"], table["r_hat"], "o", color=BLUE, markersize=3)
        limits = f"Limits: R-hat {MAX_R_HAT}, effective size {MIN_ESS}"
        overview.axhline(MAX_R_HAT, color=ORANGE, linestyle="--", label=limits)
        overview.axvline(MIN_ESS, color=ORANGE, linestyle="--")
        overview.set(title="All parameters", xlabel="bulk effective sample size", ylabel="R-hat")
        for panel, name in zip(axes, slowest, strict=True):
            panel.plot(draws.sel(parameter=name).T, linewidth=0.4, alpha=0.7)
            panel.set(title=f"{name}, by chain", xlabel="draw")
    return figure
