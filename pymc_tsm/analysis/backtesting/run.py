"""Backtests: forecasting from each past date in turn, using only the data up to it."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_tsm._backend.checks import positive_integer, probability, warn_caller
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm._backend.executors import Tasks, check_executor, progress, running
from pymc_tsm._backend.files import PathLike
from pymc_tsm.analysis.backtesting.comparison import WALK
from pymc_tsm.analysis.backtesting.origins import (
    check_windows,
    common_yields,
    named_blocks,
    origin_rows,
)
from pymc_tsm.analysis.backtesting.scoring import BY_MATURITY
from pymc_tsm.analysis.backtesting.store import Store
from pymc_tsm.analysis.backtesting.walk import walk_scores
from pymc_tsm.analysis.backtesting.window import Plan, Window, run_window
from pymc_tsm.data.yields import Yields
from pymc_tsm.inference.convergence import ConvergenceWarning
from pymc_tsm.inference.draws import chosen_horizons
from pymc_tsm.inference.results import LOG_DENSITY, PERCENT, POINTS, labelled
from pymc_tsm.models.panel import PanelBlock
from pymc_tsm.parameters.supports import Params

_UNITS = {"log_ppd": LOG_DENSITY, "marginal_log_ppd": LOG_DENSITY, "mean": PERCENT}
_UNITS |= {"sd": POINTS, "crps": POINTS}


def _windows(
    blocks: Mapping[str, PanelBlock], origins: pd.DatetimeIndex, plan: Plan, store: Store,
    tasks: Tasks,
) -> Iterator[Window]:  # fmt: skip
    """Yield every window, from the store or as it finishes.

    The origins are cut into runs of `refit_every`. Each run starts warm from the model's first fit,
    and any refit within it from the one before, so no result depends on the order of the work.
    """
    ready, arriving = deque[Window](), iter(tasks)

    def begin(model: str, number: int, warm: Params | None) -> None:
        if (window := store.load(model, number)) is not None:
            return ready.append(window)
        count = min(plan.refit_every - number % plan.refit_every, len(origins) - number)
        row = blocks[model].yields.dates.get_loc(origins[number])
        tasks.add(run_window, model, number, blocks[model], row, count, warm, plan)

    for model in blocks:
        begin(model, 0, None)
    while ready or tasks.pending:
        if not ready:
            store.save(finished := next(arriving))
            ready.append(finished)
        yield (window := ready.popleft())
        following = window.number + window.length
        if following % plan.refit_every and following < len(origins):
            begin(window.model, following, window.warm)
        for number in range(plan.refit_every, len(origins) * (not window.number), plan.refit_every):
            begin(window.model, number, window.warm)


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
    axes = {"log_ppd": 3, **dict.fromkeys(BY_MATURITY, 4), "pareto_k": 2, "r_hat": 2, "ess": 2}
    for name, count in axes.items():
        blank = np.full([scores.sizes[dim] for dim in dims[:count]], np.nan)
        scores[name] = dims[:count], blank, {"units": _UNITS.get(name, "")}
    for name, value in {"refit": False, "failed": False, "converged": True, "problem": ""}.items():
        kind = object if name == "problem" else bool
        scores[name] = dims[:2], np.full((len(models), len(rows)), value, kind)
    return scores


def _enter(scores: xr.Dataset, window: Window) -> None:
    model = scores.indexes["model"].get_loc(window.model)
    status = {
        "failed": not window.scores,
        "converged": not window.problem,
        "problem": window.problem,
    }
    for name, values in (window.scores | status).items():
        scores[name].values[model, window.number : window.number + window.length] = values
    scores["refit"].values[model, window.number] = True


def _report(scores: xr.Dataset) -> None:
    """Warn of each model's windows that failed or have not converged."""
    table = scores[["refit", "failed", "converged", "problem"]].to_dataframe().query("refit")
    for model, fits in table.groupby("model", sort=False):
        for bad, what, remedy, category in (
            (fits.query("failed"), "failed, and their origins have no scores", "", UserWarning),
            (
                fits.query("not failed and not converged"),
                "have not converged",
                ". Raise tune and draws.",
                ConvergenceWarning,
            ),
        ):
            if len(bad):
                date = bad.index.get_level_values("origin")[0]
                warn_caller(
                    f"{len(bad)} of the {len(fits)} fits of {model} {what}. The first is at "
                    f"{date:%Y-%m-%d}: {bad['problem'].iloc[0]}{remedy}",
                    category,
                )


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
    window : int, optional
        The dates in a rolling window. By default the window expands.
    refit_every : int, default 24
        The most origins that one fit serves. 1 refits at every date.
    max_k : float, default 0.7
        The largest Pareto's k that is trusted. It is lowered if `score_draws` is under 2,200.
    draws, tune, chains : int, default 500, 300 and 4
        For each fit: the draws that a chain keeps, those that it tunes on, and how many chains run.
    score_draws : int, default 1000
        How many of a fit's draws make its forecasts.
    random_seed : int or numpy.random.Generator, optional
        One seed gives the same scores on any executor. By default it is that of any `store`.
    {executor}
        By default there is a process for each core.
    store : str or path, optional
        A folder that keeps each finished window, for a second run to skip.
    progressbar : bool, default True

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

    {references}
    Bürkner, P.-C., Gabry, J. and Vehtari, A. (2020). Approximate leave-future-out cross-validation
    for Bayesian time series models.

    Examples
    --------
    >>> scores = tsm.backtest({"afns": block}, start="1989-01", horizons=[1, 12])  # doctest: +SKIP
    """
    blocks, kept = named_blocks(blocks), Store(store)
    blocks = kept.resumed(blocks)
    check_executor(executor)
    seed = int(np.random.default_rng(random_seed).integers(2**63))
    plan = Plan(
        tuple(sorted(set(chosen_horizons(horizons)))),
        None if window is None else positive_integer("window", window),
        positive_integer("refit_every", refit_every),
        probability("max_k", max_k),
        positive_integer("draws", draws, 25),
        positive_integer("tune", tune),
        positive_integer("chains", chains),
        positive_integer("score_draws", score_draws, 25),
        seed,
    )
    if random_seed is None and kept.seed is not None:
        plan = replace(plan, seed=kept.seed)
    yields = common_yields(blocks)
    rows = origin_rows(yields, start, plan)
    origins = yields.dates[rows]
    check_windows(blocks, origins[0], plan)
    kept.claim(blocks, {"start": f"{origins[0]:%Y-%m-%d}", **asdict(plan)})

    scores, values = _empty_scores([*blocks, WALK], yields, rows, plan), yields.values
    for place, (row, actual) in enumerate(zip(rows, scores["observed"].values, strict=True)):
        for step, horizon in enumerate(plan.horizons):
            found = walk_scores(values[plan.first_row(row) : row + 1], actual[step], horizon)
            for name, value in found.items():
                scores[name].values[-1, place, step] = value
    runs = len(blocks) * -(-len(rows) // plan.refit_every)
    with (
        running(executor, runs) as tasks,
        progress("Forecasting", len(blocks) * len(rows), progressbar) as advance,
    ):
        for finished in _windows(blocks, origins, plan, kept, tasks):
            _enter(scores, finished)
            advance(finished.length)
    _report(scores)
    return scores
