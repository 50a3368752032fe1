"""A figure of the martingale test."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm.analysis.scenarios.martingale import martingale_test
from pymc_tsm.data.maturities import to_label
from pymc_tsm.plots.style import BLUE, GREY, INK, ORANGE, no_window, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@with_fragments
def plot_martingale_test(
    scenarios: xr.Dataset, *, start: Any = None, end: Any = None, ax: Any = None
) -> "Figure":
    """Plot mean deflators against today's prices, and every deflated price's standardised error.

    Parameters
    ----------
    scenarios : xarray.Dataset
        From `scenarios`, or its `martingale_test`.
    {no_window} {ax}

    {returns_figure}

    Examples
    --------
    >>> figure = tsm.plot_martingale_test(tsm.scenarios(block, idata, horizon=24, draws=10))
    """
    no_window(start, end, "Select horizons from the scenarios, with .sel(horizon=slice(1, 120)).")
    is_test = isinstance(scenarios, xr.Dataset) and "rejected" in scenarios
    test = scenarios if is_test else martingale_test(scenarios)
    years, own = test["years"].values, test.isel(maturity=0)
    title = f"The paths {'pass' if test['passed'] else 'fail'} the martingale test"
    with panels(title, 2, height=2.6, ax=ax, main=slice(1), sharex=True) as (figure, axes):
        gap = 100 * (own["mean"] / own["price"] - 1).values
        width = 300 * (own["standard_error"] / own["price"]).values
        axes[0].fill_between(
            years, -width, width, color=BLUE, alpha=0.15, lw=0, label="Three standard errors"
        )
        # A line or a band through one horizon would not show.
        marker = "o" if len(years) == 1 else ""
        if marker:
            axes[0].vlines(years, -width, width, color=BLUE, alpha=0.15, lw=12)
        axes[0].plot(years, gap, color=BLUE, marker=marker, label="Deflator")
        axes[0].set(title="Mean deflator less today's price", ylabel="% of the price")
        for lower in axes[1:]:
            bonds = test["maturity"].values[1:]
            names = " to ".join(map(to_label, np.unique([bonds.min(), bonds.max()])))
            lines = lower.plot(years, test["z"].values[:, 1:], color=GREY, lw=0.7, marker=marker)
            lines[0].set_label(f"Deflated bonds, {names}")
            lower.plot(years, own["z"].values, color=BLUE, marker=marker)
            for side in (-3, 3):
                lower.axhline(side, color=INK, lw=0.6, ls=":")
            rows, columns = np.nonzero(test["rejected"].values)
            if len(rows):
                marked = test["z"].values[rows, columns]
                lower.plot(years[rows], marked, ".", color=ORANGE, ms=3, label="Rejected")
            lower.set(title="Mean deflated prices less today's", ylabel="standard errors")
        axes[-1].set(xlabel="years ahead")
    return figure
