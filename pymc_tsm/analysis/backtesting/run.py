"""Backtests: forecasting from each past date in turn, using only the data up to it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm._backend.executors import check_executor
from pymc_tsm._backend.files import PathLike
from pymc_tsm.analysis.backtesting.comparison import WALK
from pymc_tsm.analysis.backtesting.origins import (
    check_windows,
    common_yields,
    named_blocks,
    origin_rows,
)
from pymc_tsm.analysis.backtesting.records import enter
from pymc_tsm.analysis.backtesting.schedule import run_windows
from pymc_tsm.analysis.backtesting.scoring import BY_MATURITY, ForecastScores
from pymc_tsm.analysis.backtesting.store import Store
from pymc_tsm.analysis.backtesting.walk import walk_scores
from pymc_tsm.analysis.backtesting.window import Plan
from pymc_tsm.data.yields import Yields
from pymc_tsm.inference.draws import chosen_horizons
from pymc_tsm.inference.results import LOG_DENSITY, PERCENT, POINTS, labelled
from pymc_tsm.models.panel import PanelBlock

_UNITS = {"log_ppd": LOG_DENSITY, "marginal_log_ppd": LOG_DENSITY, "mean": PERCENT}
_UNITS |= {"sd": POINTS, "crps": POINTS}


def _empty_scores(models: list[str], yields: Yields, rows: np.ndarray, plan: Plan) -> xr.Dataset:
    """Return the result's layout, with what was observed."""
    targets, longest = rows[:, None] + plan.horizons, max(plan.horizons)
    values = np.pad(yields.values, [(0, longest), (0, 0)], constant_values=np.nan)
    dates = yields.dates.append(yields.calendar.after(yields.dates, longest))
    dims = "model", "origin", "horizon", "maturity"
    coords = {
        "model": models,
        "origin": dates[rows].rename("origin"),
        "horizon": list(plan.horizons),
        "maturity": yields.maturities,
        "date": (dims[1:3], dates.to_numpy()[targets]),
    }
    observed = {"observed": (dims[1:], values[targets], PERCENT)}
    scores = labelled(observed, coords, units=LOG_DENSITY, seed=plan.seed)
    for name, count in {"log_ppd": 3, **dict.fromkeys(BY_MATURITY, 4)}.items():
        blank = np.full([scores.sizes[dim] for dim in dims[:count]], np.nan)
        scores[name] = dims[:count], blank, {"units": _UNITS.get(name, "")}
    return scores


@with_fragments
def backtest(
    blocks: Mapping[str, PanelBlock] | PanelBlock,
    start: Any,
    horizons: int | Sequence[int] = 1,
    *,
    window: int | None = None,
    refit_every: int = 24,
    max_k: float = 0.7,
    draws: int = 500,
    tune: int = 300,
    chains: int = 4,
    score_draws: int = 1000,
    random_seed: Any = None,
    executor: Any = None,
    store: PathLike | None = None,
    progressbar: bool = True,
) -> xr.Dataset:
    """Score blocks' forecasts from each date on, beside those of a random walk.

    At a fit, the block is made again from the data up to that origin, so its default priors and
    sample means use no later data. Importance weights then carry the posterior to later origins,
    until Pareto's k calls for a refit (Bürkner, Gabry and Vehtari, 2020).

    Parameters
    ----------
    blocks : mapping of names to panel blocks
        Each holds all the data. Their yields must be the same, except for the first date.
    start : str or date
        The first origin, whose forecasts use the data up to and including it. A month or a year
        stands for its first date.
    horizons : int or list of int, default 1
        In periods.
    {refits}
    score_draws : int, default 1000
        How many of a fit's draws make its forecasts.
    {executor}
        By default there is a process for each core.
    {resuming}

    Returns
    -------
    xarray.Dataset
        By ``model``, ``origin`` and ``horizon``: the joint ``log_ppd``. Also by ``maturity``: the
        forecast's ``mean`` and ``sd``, the ``observed`` yield, ``marginal_log_ppd``, ``crps``, and
        ``pit``, the probability of a lower yield. By model and origin: ``refit``, ``pareto_k``,
        ``r_hat``, ``ess``, ``converged``, ``failed`` and ``problem``. Yields are in percent a year.

    Warns
    -----
    UserWarning, ConvergenceWarning
        If a window failed, or has not converged. The others go on.

    {references} {burkner}

    Examples
    --------
    >>> scores = tsm.backtest({"afns": block}, start="1989-01", horizons=[1, 12])  # doctest: +SKIP
    """
    blocks, kept = named_blocks(blocks), Store(store, "backtest")
    blocks, seed = kept.resumed(blocks), kept.seed(random_seed)
    check_executor(executor)
    measure = ForecastScores(tuple(sorted(set(chosen_horizons(horizons)))))
    plan = Plan.checked(measure, window, refit_every, max_k, draws, tune, chains, score_draws, seed)
    yields = common_yields(blocks)
    rows = origin_rows(yields, start, plan)
    origins = yields.dates[rows]
    check_windows(blocks, origins[0], plan)

    scores, values = _empty_scores([*blocks, WALK], yields, rows, plan), yields.values
    for place, (row, actual) in enumerate(zip(rows, scores["observed"].values, strict=True)):
        for step, horizon in enumerate(plan.horizons):
            found = walk_scores(values[plan.first_row(row) : row + 1], actual[step], horizon)
            for name, value in found.items():
                scores[name].values[-1, place, step] = value
    enter(scores, run_windows(blocks, origins, plan, kept, executor, progressbar))
    return scores
