"""Figures of backtests."""

from typing import Any

import numpy as np

from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm.analysis.backtesting.comparison import WALK, Scores, at_maturities, merged, shared
from pymc_tsm.data.errors import listing
from pymc_tsm.plots.style import GREY, INK, SERIES, panels


def _style(models: list[str], model: str) -> dict[str, Any]:
    place = [each for each in models if each != WALK or each == model].index(model)
    dashes = ("-", "--", ":")[place // len(SERIES) % 3]
    own = {"color": SERIES[place % len(SERIES)], "linestyle": dashes}
    return {"label": model, **({"color": INK} if model == WALK else own)}


def _ahead(horizon: int) -> str:
    return f"{horizon} period{'s' if horizon > 1 else ''} ahead"


@with_fragments
def plot_score_differences(scores: Scores, *, baseline: str = WALK) -> Any:
    """Plot each model's running sum of log predictive densities, less a baseline's.

    Parameters
    ----------
    {scores}
    baseline : str, default "random walk"
        The model whose scores are subtracted.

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
    with panels(title, scores.sizes["horizon"], sharex=True) as (figure, axes):
        for ax, horizon in zip(axes, scores["horizon"].values, strict=True):
            logs = shared(scores.sel(horizon=horizon))["log_ppd"].reindex(model=models)
            gaps = (logs - logs.sel(model=baseline)).dropna("origin", how="all")
            for model, row in zip(models, gaps.values, strict=True):
                ax.plot(gaps["date"], row.cumsum(), **_style(models, model))
            ax.set(title=_ahead(horizon), ylabel="log points")
        axes[-1].set_xlabel("date forecast")
    return figure


@with_fragments
def plot_calibration(scores: Scores, *, maturities: Any = None) -> Any:
    """Plot how often yields fell inside equal-tailed intervals, against how often they should.

    Parameters
    ----------
    {scores}
    maturities : sequence, optional
        Those to pool. By default all are.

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
    with panels(title, scores.sizes["horizon"], columns=3, height=3.0) as (figure, axes):
        for ax, horizon in zip(axes, scores["horizon"].values, strict=True):
            ax.plot([0, 100], [0, 100], color=GREY, linestyle=":", label="Calibrated")
            pit = shared(scores.sel(horizon=horizon))["pit"]
            for model, own in zip(pit.indexes["model"], pit.values, strict=True):
                inside = abs(2 * own[~np.isnan(own)] - 1) <= levels[:, None]
                ax.plot(100 * levels, 100 * inside.mean(axis=1), **_style(models, model))
            ax.set(title=_ahead(horizon), xlabel="probability, %", ylabel="yields inside, %")
            ax.set_aspect("equal")
    return figure
