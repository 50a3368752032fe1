"""The one style that all figures share."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager
from copy import copy
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from pymc_tsm.analysis.summaries import bands, interval_name

BLUE, ORANGE, GREY, INK = "#1f5fa8", "#d9730d", "#8a8f98", "#222222"
#: Colours that tell several models apart, for the colour-blind too.
SERIES = BLUE, ORANGE, "#009e73", "#cc79a7", "#56b4e9", "#a68a00"
PERCENT = "% a year"
FEWER_MATURITIES = "give fewer maturities"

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
# These decide how dates and names are read, so they apply on a user's Axes too.
_READING = {key: _RC[key] for key in ("date.converter", "text.parse_math")}
_ALL, _SIDES = slice(None), ("left", "center", "right")


def no_window(start: Any, end: Any, reason: str) -> None:
    """Refuse `start` and `end` for a figure that has no dates to choose from."""
    if start is not None or end is not None:
        raise ValueError(f"start and end do not apply to this figure. {reason}")


def given_axes(ax: Any, count: int, main: slice = _ALL, fewer: str = "") -> list[Any]:
    """Return a user's Axes as a list, after checking that they suit a figure of `count` panels."""
    from matplotlib.axes import Axes
    from matplotlib.cbook import flatten

    if ax is None:
        return []
    axes = list(flatten([ax.values() if isinstance(ax, Mapping) else ax]))
    if wrong := [type(each).__name__ for each in axes if not isinstance(each, Axes)]:
        raise TypeError(
            f"ax must be a Matplotlib Axes, or several, as from plt.subplots, not a {wrong[0]}."
        )
    # Panels that share one Axes are told apart by their colours.
    can_share = len(range(count)[main]) <= len(SERIES)
    if len(axes) != count and not (len(axes) == 1 and can_share):
        raise ValueError(
            f"This figure has {count} panel{'s' * (count > 1)}, but ax has {len(axes)} Axes. Give "
            f"{count}{', or one for the main result' * (count > 1 and can_share)}."
            + f" For fewer panels, {fewer}."
            * bool(fewer and count > 1)
        )
    if len({each.figure.figure for each in axes}) > 1:
        raise ValueError("The Axes in ax belong to different figures. Give those of one figure.")
    return axes


def _legend_entries(axes: list[Any]) -> dict[str, Any]:
    return {
        label: handle
        for ax in axes
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }


def _mark_lone_points(lines: Iterable[Any]) -> None:
    """Give a marker to each line of one date, which would be invisible."""
    for line in lines:
        if len(line.get_xdata()) == 1 and line.get_marker() == "None":
            line.set(marker="o", markersize=3)


@contextmanager
def _new_panels(
    title: str, count: int, columns: int, height: float, **options: Any
) -> Iterator[tuple[Any, list[Any]]]:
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
        try:
            yield figure, axes[:count]
        except BaseException:
            plt.close(figure)
            raise
        _mark_lone_points(line for ax in axes for line in ax.lines)
        if entries := _legend_entries(axes[:count]):
            # Users name some series. A row holds about 140 characters, and a key takes up 6.
            fitting = 140 // (6 + max(map(len, entries))) if len(entries) > 4 else 4
            ncols = min(max(fitting, 1), 4)
            figure.legend(entries.values(), entries, loc="outside lower center", ncols=ncols)
    cast(FallbackFigure, figure).choose_fonts()


@contextmanager
def _keeping_title(ax: Any, prefix: str) -> Iterator[None]:
    """Put back any title that the user gave an Axes, or else put `prefix` before the new one."""
    from matplotlib import rcParams
    from matplotlib.text import Text

    side, is_titled = rcParams["axes.titlelocation"], any(map(ax.get_title, _SIDES))
    texts = {each: copy(each) for each in ax.get_children() if isinstance(each, Text)}
    for old in texts.values():
        old.set_fontproperties(old.get_fontproperties())  # The setter takes a copy.
    yield
    if is_titled:
        for text, old in texts.items():
            text.update_from(old)
            text.set_text(old.get_text())
    else:
        ax.set_title(": ".join(filter(None, [prefix, ax.get_title(side)])), parse_math=False)


@contextmanager
def _given_panels(
    title: str, count: int, given: list[Any], main: slice
) -> Iterator[tuple[Any, list[Any]]]:
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    from pymc_tsm.plots.fonts import add_fonts
    from pymc_tsm.plots.shared_axes import SharedPanel, merge

    first, axes, shared = given[0], given, []
    old_lines = {line for ax in given for line in ax.lines}
    with rc_context(_READING), ExitStack() as titles:  # type: ignore[arg-type]
        for ax in given:
            titles.enter_context(_keeping_title(ax, title if len(given) == 1 else ""))
        if len(given) < count:
            # The panels that are left out are drawn on a figure that nobody sees.
            axes, kept = list(Figure().subplots(count)), len(range(count)[main])
            if kept > 1:
                shared = [SharedPanel(first, color, BLUE) for color in SERIES[:kept]]
            axes[main] = shared or given
        yield first.figure.figure, axes
        _mark_lone_points({line for ax in given for line in ax.lines} - old_lines)
        if entries := merge(first, shared) if shared else _legend_entries(given):
            first.legend(entries.values(), entries, fontsize="small")
    add_fonts(given)


def panels(
    title: str, count: int, columns: int = 1, height: float = 2.1, *, ax: Any = None,
    main: slice = _ALL, fewer: str = "", **options: Any,
) -> AbstractContextManager[tuple[Any, list[Any]]]:  # fmt: skip
    """Return a context that yields a figure and `count` Axes, and then adds a legend for them all.

    Parameters
    ----------
    title, count, columns, height, **options
        A new figure's title and grid, each row's inches, and options for ``plt.subplots``.
    ax : Axes or a sequence of them, optional
        The user's own, to draw on in place of a new figure. They keep any titles that they have.
    main : slice
        The panels that are drawn if `ax` is one Axes. Several are laid over one another, each in a
        colour that is named by its title. They draw with ``plot``, ``fill_between`` and ``set``.
    fewer : str
        How to get fewer panels, for the error that a wrong count of Axes gets.
    """
    if given := given_axes(ax, count, main, fewer):
        return _given_panels(title, count, given, main)
    return _new_panels(title, count, columns, height, **options)


def _counts_periods(ax: Any) -> bool:
    """Say whether pandas has drawn on a user's Axes, and so holds its dates as periods."""
    return getattr(ax, "freq", None) is not None


def few_dates(ax: Any) -> None:
    """Thin the date labels of a narrow panel."""
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    if _counts_periods(ax):
        return
    locator = AutoDateLocator(minticks=2, maxticks=7)
    ax.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))


def zero_line(ax: Any) -> None:
    """Mark zero where it is in view. Unlike ``axhline``, this leaves the limits to the data."""
    from matplotlib.lines import Line2D

    across = ax.get_yaxis_transform()
    ax.add_artist(Line2D([0, 1], [0, 0], color=GREY, linewidth=0.8, transform=across))


def shade(ax: Any, x: Any, ends: xr.Dataset, prob: float, color: str = BLUE) -> None:
    """Shade an interval that runs from ``lower`` to ``upper``."""
    style = {"color": color, "alpha": 0.22 if prob > 0.6 else 0.4, "linewidth": 0}
    if _counts_periods(ax):
        x = ax.convert_xunits(pd.DatetimeIndex(np.asarray(x)))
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
