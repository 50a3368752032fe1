"""Figures of impulse responses, and of the shocks' shares of variances and of history."""

from collections.abc import Sequence
from itertools import cycle, product
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr

from pymc_tsm._backend.checks import one_of, probability
from pymc_tsm._backend.compat import InferenceData
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm.analysis.date_range import DateRange
from pymc_tsm.analysis.forecasting.impulses import impulse_responses
from pymc_tsm.analysis.shocks.decompositions import (
    BASELINE,
    NONLINEARITY,
    OTHER,
    Groups,
    historical_decomposition,
    variance_decomposition,
)
from pymc_tsm.analysis.shocks.identification import Identification, ShockAnalysis
from pymc_tsm.analysis.shocks.series import SERIES, observed_series
from pymc_tsm.analysis.summaries import posterior_mean
from pymc_tsm.data.maturities import to_label
from pymc_tsm.inference.draws import Banded, DrawCount
from pymc_tsm.inference.results import POINTS
from pymc_tsm.models.panel import Maturities, PanelBlock
from pymc_tsm.plots import style
from pymc_tsm.plots.nonlinear import LINE_COLORS
from pymc_tsm.plots.panel import shown_years
from pymc_tsm.plots.style import GREY, INK, band, given_axes, no_window, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Shown = str | Sequence[str] | None

_FILLS = (*style.SERIES, "#6a3d9a", "#b2df8a", "#8c564b", "#fb9a99", "#17becf", "#f0e442")
_KEPT_FILLS = {OTHER: "#c9ccd1", NONLINEARITY: "#5c6068"}
_FIRST, _FEWER = slice(1), "give fewer series or maturities"


class _Line(NamedTuple):
    """One maturity of a result's variable, or one of its macro series."""

    variable: str
    place: int
    label: str

    @property
    def title(self) -> str:
        return f"{self.label} {SERIES[self.variable].title}".strip()

    @property
    def units(self) -> str:
        return POINTS if SERIES[self.variable].is_curve else "its own units"

    def of(self, result: xr.Dataset) -> xr.DataArray:
        return result[self.variable][..., self.place]


def _lines(analysis: ShockAnalysis, series: Shown, macro: bool) -> list[list[_Line]]:
    """Return each curve's lines, and each macro series alone. `macro` adds those by default."""
    choices, observed = {}, observed_series(analysis.first.spec)
    for name in analysis.series:
        labels = observed.get(name) or list(map(to_label, analysis.years))
        lines = [_Line(name, *each) for each in enumerate(labels)]
        choices[name] = [[line] for line in lines] if name in observed else [lines]
    default = [name for name in choices if macro or name not in observed]
    choices = {each[0].label: [each] for name in observed for each in choices[name]} | choices
    wanted = default if series is None else np.ravel(series).tolist() or [str(series)]
    return [each for name in wanted for each in choices[one_of("series", name, choices)]]


def _titled(title: str, result: xr.Dataset) -> str:
    """Add to a title how well the shocks are identified."""
    notes = {
        "f_statistic": "the instrument's F statistic is {:.1f}",
        "accepted_rotations": "{:.2%} of rotations accepted",
        "identified_draws": "{:.0%} of draws kept",
    }
    found = [text.format(result.attrs[key]) for key, text in notes.items() if key in result.attrs]
    return f"{title} ({', '.join(found)})" if found else title


@with_fragments
def plot_impulse_responses(
    block: PanelBlock, idata: InferenceData, horizon: int = 20, *, dates: Any = None,
    sizes: float | Sequence[float] = (1.0, -1.0), identification: Identification | None = None,
    series: Shown = "yields", maturities: Maturities | None = None, prob: float = 0.9,
    draws: DrawCount = None, start: Any = None, end: Any = None, ax: Any = None,
) -> "Figure":  # fmt: skip
    """Plot impulse responses, with a row for each shock and date and a column for each size.

    With several `series`, each has a column, and each size has a row.

    Parameters
    ----------
    {block} {idata} {impulses} {shown_series}
        By default the yields. None shows all.
    {three_maturities} {prob} {draws}
    {no_window} {ax}

    {returns_figure}

    Examples
    --------
    >>> figure = tsm.plot_impulse_responses(block, idata, sizes=1, draws=10)
    """
    no_window(start, end, "Choose the dates of the shocks with dates, and the span with horizon.")
    years, prob = shown_years(block, maturities, [0.25, 3, 10]), probability("prob", prob)
    analysis = ShockAnalysis(block, idata, years)
    shown = _lines(analysis, series, macro=True)
    result = impulse_responses(
        block, idata, horizon, dates=dates, sizes=sizes, identification=identification,
        maturities=years, draws=draws,
    ).rename(response="yields")  # fmt: skip
    if identification is None:
        # Lags have no shocks.
        result = result.rename(factor="shock").isel(
            shock=np.diag(analysis.first.step.shock_cov) > 0
        )
    cells = list(product(*(result.indexes[dim] for dim in ("shock", "date", "size")), shown))
    is_one, ahead = len(shown) == 1, result["horizon"] * block.period
    columns = result.sizes["size"] if is_one else len(shown)
    names = [SERIES[lines[0].variable].title or lines[0].label for lines in shown]
    subject = {"yield": "expected yields"}.get(names[0], names[0])
    title = _titled(f"Responses of {subject}" if is_one else "Responses to shocks", result)
    fewer = "give one of the dates and one of the sizes"
    options: dict[str, Any] = {"ax": ax, "fewer": fewer, "sharex": True, "sharey": is_one}
    with panels(title, len(cells), columns, 1.9, **options) as (figure, axes):
        for panel, (shock, date, size, lines) in zip(axes, cells, strict=True):
            cell = result.sel(shock=shock, date=date, size=size)
            is_curve = SERIES[lines[0].variable].is_curve
            panel.axhline(0, color=GREY, linewidth=0.8)
            for line, color in zip(lines, cycle(LINE_COLORS if is_curve else _FILLS[2:3])):
                label = f"{line.label if is_curve else 'Macro series'}, posterior mean"
                band(panel, ahead, line.of(cell), prob, label, color)
            which = f"{shock}, {size:+g} sd"
            if is_one:
                panel.set(title=f"{which}, {date:%Y-%m-%d}")
            else:
                when = f"\n{date:%Y-%m-%d}" * (result.sizes["date"] > 1)
                panel.set(title=f"{which}{when}\n{names[shown.index(lines)]}")
        for panel in axes[::columns]:
            panel.set(ylabel=shown[0][0].units)
        for panel in axes[-columns:]:
            panel.set(xlabel="years after the shock" if columns < 5 else "years after")
    return figure


def _stacked_lines(analysis: ShockAnalysis, series: Shown, ax: Any) -> list[_Line]:
    """Return a decomposition's panels, after checking any Axes for them."""
    lines = [line for each in _lines(analysis, series, macro=False) for line in each]
    given_axes(ax, len(lines), _FIRST, _FEWER)
    return lines


def stack(ax: Any, x: Any, parts: xr.DataArray) -> None:
    """Stack the shocks' positive parts above zero, and their negative parts below."""
    # An Axes that pandas has drawn on holds its dates as periods.
    x = ax.convert_xunits(x) if getattr(ax, "freq", None) else x
    fills, edges = cycle(_FILLS), np.zeros((2, len(x)))
    for name, values in zip(parts.indexes["shock"], parts.transpose("shock", ...), strict=True):
        # An area over one date has no width, so its outline is drawn.
        look = {"color": _KEPT_FILLS.get(name) or next(fills), "linewidth": 6 * (len(x) == 1)}
        moved = edges + np.array([values.clip(min=0), values.clip(max=0)])
        for old, new, label in zip(edges, moved, [name, None], strict=True):
            ax.fill_between(x, old, new, label=label, **look)
        edges = moved


@with_fragments
def plot_variance_decomposition(
    block: PanelBlock, idata: InferenceData, horizon: int = 60, *,
    identification: Identification | None = None, groups: Groups | None = None,
    series: Shown = None, maturities: Maturities | None = None, draws: DrawCount = None,
    start: Any = None, end: Any = None, ax: Any = None,
) -> "Figure":  # fmt: skip
    """Plot the posterior means of a `variance_decomposition`, stacked by shock.

    Parameters
    ----------
    {block} {idata} {variance_horizon} {decomposition} {shown_series}
        By default the yields and their two parts.
    {three_maturities} {draws}
    {no_window} {ax}

    {returns_figure}

    Examples
    --------
    >>> figure = tsm.plot_variance_decomposition(block, idata, draws=10)
    """
    no_window(start, end, "Choose the span with horizon.")
    years = shown_years(block, maturities, [0.25, 3, 10])
    lines = _stacked_lines(ShockAnalysis(block, idata, years), series, ax)
    result = variance_decomposition(
        block, idata, horizon, identification=identification, groups=groups, maturities=years,
        draws=Banded(0.9, draws),
    )  # fmt: skip
    title, ahead = _titled("Shares of forecast variance", result), result["horizon"] * block.period
    columns = min(len(years), 4) if len(years) > 1 else 3
    with panels(title, len(lines), columns, ax=ax, main=_FIRST, sharey=True) as (figure, axes):
        for panel, line in zip(axes, lines, strict=True):
            shares = 100 * posterior_mean(line.of(result))
            stack(panel, ahead.values, shares)
            panel.plot(ahead, shares.values.cumsum(axis=0).T, color="white", linewidth=0.5)
            panel.set(title=line.title, ylim=(0, 100), xmargin=0)
        for panel in axes[::columns]:
            panel.set(ylabel="%, posterior mean")
        for panel in axes[-columns:] if ax is None else axes:
            panel.set(xlabel="years ahead")
    return figure


@with_fragments
def plot_historical_decomposition(
    block: PanelBlock, idata: InferenceData, *, identification: Identification | None = None,
    groups: Groups | None = None, series: Shown = None, maturities: Maturities | None = None,
    draws: DrawCount = None, start: Any = None, end: Any = None, ax: Any = None,
) -> "Figure":  # fmt: skip
    """Plot the posterior means of a `historical_decomposition`, as gaps from its baseline.

    Parameters
    ----------
    {block} {idata} {decomposition} {shown_series}
        By default the yields and their two parts.
    maturities : sequence, optional
        In years or as labels. By default, the panel's nearest to 10 years.
    {draws} {window} {ax}

    {returns_figure}

    Examples
    --------
    >>> figure = tsm.plot_historical_decomposition(block, idata, start=1987, draws=10)
    """
    years = shown_years(block, maturities, [10])
    cut = DateRange.of(block.yields.dates, start, end).cut
    lines = _stacked_lines(ShockAnalysis(block, idata, years), series, ax)
    result = historical_decomposition(
        block, idata, identification=identification, groups=groups, maturities=years,
        draws=Banded(0.9, draws),
    )  # fmt: skip
    title = _titled("Gaps from the path without shocks", result)
    with panels(title, len(lines), ax=ax, main=_FIRST, sharex=True) as (figure, axes):
        for panel, line in zip(axes, lines, strict=True):
            parts = cut(posterior_mean(line.of(result))).drop_sel(shock=BASELINE)
            stack(panel, dates := parts.indexes["date"], parts)
            label = "Sum, posterior mean"
            panel.plot(dates, parts.sum("shock"), color=INK, label=label)
            panel.set(title=line.title, ylabel=line.units)
    return figure
