"""Figures of backtests."""

from typing import Any

import numpy as np
import xarray as xr

from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm.analysis.backtesting.comparison import WALK, Scores, at_maturities, merged, shared
from pymc_tsm.analysis.date_range import DateRange
from pymc_tsm.data.errors import listing
from pymc_tsm.plots.style import GREY, INK, SERIES, panels

_FEWER = "choose horizons with scores.sel(horizon=[...])"


def _style(models: list[str], model: str) -> dict[str, Any]:
    place = [each for each in models if each != WALK or each == model].index(model)
    dashes = ("-", "--", ":")[place // len(SERIES) % 3]
    own = {"color": SERIES[place % len(SERIES)], "linestyle": dashes}
    return {"label": model, **({"color": INK} if model == WALK else own)}


def _ahead(horizon: int) -> str:
    return f"{horizon} period{'s' if horizon > 1 else ''} ahead"


def _each_horizon(scores: xr.Dataset, start: Any, end: Any) -> dict[int, xr.Dataset]:
    """Return each horizon's `shared` scores, for the dates forecast from `start` to `end`."""
    parts = {horizon: shared(scores.sel(horizon=horizon)) for horizon in scores["horizon"].values}
    return {h: DateRange.of(own["date"].values, start, end).cut(own) for h, own in parts.items()}


@with_fragments
def plot_score_differences(
    scores: Scores, *, baseline: str = WALK, start: Any = None, end: Any = None, ax: Any = None
) -> Any:
    """Plot each model's running sum of log predictive densities, less a baseline's.

    Parameters
    ----------
    {scores}
    baseline : str, default "random walk"
        The model whose scores are subtracted.
    start, end : str or date, optional
        The first and last of the dates forecast, such as ``"2008"``. The sums begin at `start`.
    {ax}

    {returns_figure}
        A panel for each horizon. A line rises while its model forecasts better.

    Examples
    --------
    {make_scores}
    >>> figure = tsm.plot_score_differences(scores)  # doctest: +SKIP
    """
    scores = merged(scores)
    if baseline not in (models := list(scores.indexes["model"])):
        raise ValueError(f"There is no model {baseline!r}. Choose from {listing(models)}.")
    title = f"Cumulative log predictive density, less that of {baseline}"
    parts = _each_horizon(scores, start, end)
    with panels(title, len(parts), ax=ax, fewer=_FEWER, sharex=True) as (figure, axes):
        for panel, horizon in zip(axes, parts, strict=True):
            logs = parts[horizon]["log_ppd"].reindex(model=models)
            gaps = (logs - logs.sel(model=baseline)).dropna("origin", how="all")
            for model, row in zip(models, gaps.values, strict=True):
                panel.plot(gaps["date"], row.cumsum(), **_style(models, model))
            panel.set(title=_ahead(horizon), ylabel="log points")
        axes[-1].set(xlabel="date forecast")
    return figure


@with_fragments
def plot_calibration(
    scores: Scores, *, maturities: Any = None, start: Any = None, end: Any = None, ax: Any = None
) -> Any:
    """Plot how often yields fell inside equal-tailed intervals, against how often they should.

    Parameters
    ----------
    {scores}
    maturities : sequence, optional
        Those to pool. By default all are.
    start, end : str or date, optional
        The first and last of the dates forecast that are pooled, such as ``"2008"``.
    {ax}

    {returns_figure}
        A panel for each horizon. Below the diagonal, a model's intervals are too narrow.

    Examples
    --------
    {make_scores}
    >>> figure = tsm.plot_calibration(scores, maturities=["10y"])  # doctest: +SKIP
    """
    scores, levels = merged(scores), np.linspace(0, 1, 51)
    scores = scores if maturities is None else at_maturities(scores, maturities)
    models, title = list(scores.indexes["model"]), "Calibration of equal-tailed intervals"
    parts = _each_horizon(scores, start, end)
    with panels(title, len(parts), 3, 3.0, ax=ax, fewer=_FEWER) as (figure, axes):
        for panel, horizon in zip(axes, parts, strict=True):
            panel.axline((0, 0), (100, 100), color=GREY, linestyle=":", label="Calibrated")
            pit = parts[horizon]["pit"]
            for model, own in zip(pit.indexes["model"], pit.values, strict=True):
                inside = abs(2 * own[~np.isnan(own)] - 1) <= levels[:, None]
                panel.plot(100 * levels, 100 * inside.mean(axis=1), **_style(models, model))
            panel.set(title=_ahead(horizon), xlabel="probability, %", ylabel="yields inside, %")
            if ax is None:
                panel.set_aspect("equal")
    return figure
