"""The one style that all figures share."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, cast

import numpy as np
import xarray as xr

from pymc_tsm.analysis.summaries import bands, interval_name

BLUE, ORANGE, GREY, INK = "#1f5fa8", "#d9730d", "#8a8f98", "#222222"
#: Colours that tell several models apart, for the colour-blind too.
SERIES = BLUE, ORANGE, "#009e73", "#cc79a7", "#56b4e9", "#a68a00"
PERCENT = "% a year"

_RC = {
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "date.converter": "concise",
    "figure.titlesize": 12,
    "font.size": 9,
    "grid.color": "#e6e8eb",
    "axes.axisbelow": True,
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    # Series are named by users, and a dollar sign must not start a formula.
    "text.parse_math": False,
}


@contextmanager
def panels(
    title: str, count: int, columns: int = 1, height: float = 2.1, **options: Any
) -> Iterator[tuple[Any, list[Any]]]:
    """Yield a figure and `count` axes, and then add one legend for them all."""
    import matplotlib.pyplot as plt

    from pymc_tsm.plots.fonts import FallbackFigure

    columns = min(columns, count)
    rows = -(-count // columns)
    options["FigureClass"] = FallbackFigure
    with plt.rc_context(_RC):  # type: ignore[arg-type]
        figure, grid = plt.subplots(
            rows, columns, figsize=(9, 0.9 + height * rows), layout="constrained", **options
        )
        axes = list(np.ravel(grid))
        for spare in axes[count:]:
            spare.remove()
        figure.suptitle(title, x=0.01, ha="left")
        yield figure, axes[:count]
        entries = {
            label: handle
            for ax in axes[:count]
            for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
        }
        if entries:
            # Users name some series. A row holds about 140 characters, and a key takes up 6.
            fitting = 140 // (6 + max(map(len, entries))) if len(entries) > 4 else 4
            ncols = min(max(fitting, 1), 4)
            figure.legend(entries.values(), entries, loc="outside lower center", ncols=ncols)
    cast(FallbackFigure, figure).choose_fonts()


def few_dates(ax: Any) -> None:
    """Thin the date labels of a narrow panel."""
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    locator = AutoDateLocator(minticks=2, maxticks=7)
    ax.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))


def shade(ax: Any, x: Any, ends: xr.Dataset, prob: float, color: str = BLUE) -> None:
    """Shade an interval that runs from ``lower`` to ``upper``."""
    style = {"color": color, "alpha": 0.22 if prob > 0.6 else 0.4, "linewidth": 0}
    ax.fill_between(x, ends["lower"], ends["upper"], label=interval_name(prob), **style)


def band(
    ax: Any, x: Any, draws: xr.DataArray, prob: float, label: str | None, color: str = BLUE,
    median: bool = False,
) -> None:  # fmt: skip
    """Shade an interval of some draws, and with a `label` draw their mean or median too."""
    summary = bands(draws, prob)
    if label is not None:
        centre = draws.median(("chain", "draw"), skipna=False) if median else summary["mean"]
        ax.plot(x, centre, color=color, label=label)
    shade(ax, x, summary, prob, color)
