"""A portfolio's value at risk from each past date in turn, beside the profit that followed."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from pymc_tsm._backend.checks import positive_integer, warn_caller
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm._backend.executors import check_executor
from pymc_tsm._backend.files import PathLike
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm._backend.memory import check_memory
from pymc_tsm.analysis.backtesting.comparison import WALK
from pymc_tsm.analysis.backtesting.origins import (
    check_windows,
    common_yields,
    named_blocks,
    origin_rows,
)
from pymc_tsm.analysis.backtesting.records import enter
from pymc_tsm.analysis.backtesting.schedule import run_windows
from pymc_tsm.analysis.backtesting.store import Store
from pymc_tsm.analysis.backtesting.walk import walk_moments
from pymc_tsm.analysis.backtesting.window import Origin, Plan
from pymc_tsm.analysis.risk.futures import now_and_later
from pymc_tsm.analysis.risk.measures import CURRENCY, chosen_levels, tail_measures
from pymc_tsm.analysis.risk.positions import Position, position_of
from pymc_tsm.analysis.risk.valuation import Revaluation, check_within, linear_weights
from pymc_tsm.components.protocols import DrawsVariances, HasDatedVariances
from pymc_tsm.data.errors import DataError, listing
from pymc_tsm.data.yields import Yields
from pymc_tsm.inference.draws import Draws
from pymc_tsm.inference.results import labelled
from pymc_tsm.models.panel import PanelBlock


@dataclass(frozen=True)
class _OnPanel:
    """A position's profit as a function of a panel's yields, which is the same for every model."""

    held: Revaluation
    maturities: Array

    @cached_property
    def _weights(self) -> list[Array]:
        return [linear_weights(at, self.maturities) for at in (self.held.today, self.held.later)]

    def profit(self, now: Array, later: Array) -> Array:
        return self.held.profit(now @ self._weights[0], later @ self._weights[1])

    def gaps(self, now: Array, later: Array) -> np.ndarray:
        """Say which maturities are missing from some rows of yields, and matter to their profit."""
        (first, second), is_paid = self._weights, self.held.is_paid
        before = first[:, np.append(np.ones_like(is_paid), is_paid.any())].any(axis=1)
        return np.isnan(now) & before | np.isnan(later) & second[:, ~is_paid].any(axis=1)


def _realised(panel: _OnPanel, yields: Yields, rows: np.ndarray, horizon: int) -> Array:
    """Return the profit after each origin. It is NaN, with a warning, if a yield is missing."""
    ends = yields.values[rows], yields.values[rows + horizon]
    gaps = panel.gaps(*ends)
    if (lacking := gaps.any(axis=1)).any():
        message = (
            f"{lacking.sum()} of the {len(rows)} origins have no realised profit, since yields at "
            f"{listing(np.array(yields.labels)[gaps.any(axis=0)])} are missing. Leave out any "
            "maturity that has many gaps."
        )
        if lacking.all():
            raise DataError(message)
        warn_caller(message)
    return np.where(lacking, np.nan, panel.profit(*map(np.nan_to_num, ends)))


@dataclass(frozen=True)
class _ValueAtRisk:
    """The measure of a position's `tail_measures` at an origin, given the data up to it."""

    years: tuple[float, ...]
    amounts: tuple[float, ...]
    horizon: int
    levels: tuple[float, ...]
    paths: int

    @property
    def horizons(self) -> tuple[int, ...]:
        return (self.horizon,)

    def on(self, yields: Yields) -> _OnPanel:
        position = Position(np.array(self.years), np.array(self.amounts))
        held = Revaluation(position, self.horizon / yields.periods_per_year)
        return _OnPanel(held, yields.maturities)

    def at(
        self, origins: Sequence[Origin], block: PanelBlock, fitted: PanelBlock, draws: Draws
    ) -> Iterator[dict[str, Any]]:
        sample, panel, likelihood = list(draws), self.on(block.yields), fitted.spec.likelihood
        each = -(-self.paths // len(sample))
        # A weighted covariance starts from its whole panel's, so no panel may pass its origin.
        is_alone = isinstance(likelihood, HasDatedVariances)
        is_alone &= not isinstance(likelihood, DrawsVariances)
        for run in [[origin] for origin in origins] if is_alone else [list(origins)]:
            spec, profits = fitted.spec.continued(block.spec, run[-1].row), []
            for params, rng in sample:
                now, later = now_and_later(spec, params, (len(run), each, self.horizon), rng)
                profits.append(panel.profit(now.yields, later.yields))
            for origin, own in zip(run, np.hstack(profits), strict=True):
                weights = np.exp(origin.log_weights).repeat(each) / each
                yield tail_measures(own, self.levels, weights)

    def of_walk(self, panel: _OnPanel, window: Array, rng: np.random.Generator) -> dict[str, Any]:
        last, cov = walk_moments(window, self.horizon)
        later = rng.multivariate_normal(last, cov, self.paths, check_valid="ignore")
        return tail_measures(panel.profit(last, later), self.levels)


def _empty_results(
    models: list[str], yields: Yields, rows: np.ndarray, measure: _ValueAtRisk, seed: int
) -> xr.Dataset:
    """Return the result's layout, with the profits that came."""
    later, dims = rows + measure.horizon, ("model", "origin", "level")
    coords = {
        "model": models,
        "origin": yields.dates[rows].rename("origin"),
        "level": list(measure.levels),
        "date": ("origin", yields.dates[later]),
    }
    shape = len(models), len(rows), len(measure.levels)
    realised = _realised(measure.on(yields), yields, rows, measure.horizon)
    variables = {
        "profit": (("origin",), realised, CURRENCY),
        "expected_profit": (dims[:2], np.full(shape[:2], np.nan), CURRENCY),
        "value_at_risk": (dims, np.full(shape, np.nan), CURRENCY),
        "expected_shortfall": (dims, np.full(shape, np.nan), CURRENCY),
    }
    return labelled(variables, coords, horizon=measure.horizon, seed=seed)


@with_fragments
def backtest_risk(
    blocks: Mapping[str, PanelBlock] | PanelBlock, portfolio: Any, start: Any, *,
    holdings: Any = None, settlement: Any = None, horizon: int = 1,
    level: float | Sequence[float] = 0.99, paths: int = 10_000, window: int | None = None,
    refit_every: int = 24, max_k: float = 0.7, draws: int = 500, tune: int = 300, chains: int = 4,
    score_draws: int = 1000, random_seed: Any = None, executor: Any = None,
    store: PathLike | None = None, progressbar: bool = True,
) -> xr.Dataset:  # fmt: skip
    """Find a portfolio's value at risk at each date from the data up to it, for `coverage_test`.

    At every origin the portfolio is bought anew, with the same years to each payment. Fits and
    importance weights are those of `backtest`, and its random walk is again one of the models.

    Parameters
    ----------
    blocks : mapping of names to panel blocks
        Each holds all the data. Their yields must be the same, except for the first date.
    {portfolio}
        Its payments must not run past the panel's longest maturity.
    start : str or date
        The first origin. A month or a year stands for its first date.
    {position} {risk_levels}
    paths : int, default 10000
        How many curves are drawn from each origin, over all the posterior draws.
    {refits}
    score_draws : int, default 1000
        How many of a fit's draws those paths start from.
    {executor}
        By default there is a process for each core.
    {resuming}

    Returns
    -------
    xarray.Dataset
        In the portfolio's currency: by ``origin``, the ``profit`` that followed, which is NaN if a
        yield that it needs is missing; also by ``model``, the ``expected_profit``; and also by
        ``level``, the ``value_at_risk`` and ``expected_shortfall``, as losses. By model and origin:
        ``refit``, ``pareto_k``, ``r_hat``, ``ess``, ``converged``, ``failed`` and ``problem``.

    Warns
    -----
    UserWarning, ConvergenceWarning
        If some origins have no profit, or a window failed or has not converged. The others go on.

    Notes
    -----
    Every model must be judged on the same profits, so no model's curve enters them. Observed and
    simulated yields alike are interpolated linearly between the panel's maturities.

    Examples
    --------
    {make_risks}
    >>> risks["value_at_risk"].dims
    ('model', 'origin', 'level')
    """
    blocks, kept = named_blocks(blocks), Store(store, "backtest_risk")
    seed, yields = kept.seed(random_seed), common_yields(blocks)
    check_executor(executor)
    position = position_of(portfolio, holdings, settlement, yields.dates[-1])
    why = "realised profits come from the observed yields"
    check_within(position, yields.maturities[-1], why, "Add longer ones, or shorten the portfolio.")
    measure = _ValueAtRisk(
        tuple(position.years.tolist()), tuple(position.amounts.tolist()),
        positive_integer("horizon", horizon), chosen_levels(level, paths), int(paths),
    )  # fmt: skip
    plan = Plan.checked(measure, window, refit_every, max_k, draws, tune, chains, score_draws, seed)
    rows = origin_rows(yields, start, plan)
    numbers = paths * (2 * min(refit_every, len(rows)) + 4 * len(position.years))
    check_memory(numbers, f"{paths:,} paths from each origin", "Ask for fewer paths.")
    check_windows(blocks, yields.dates[rows[0]], plan)

    results, panel = (
        _empty_results([*blocks, WALK], yields, rows, measure, seed),
        measure.on(yields),
    )
    for place, row in enumerate(rows.tolist()):
        known, rng = (
            yields.values[plan.first_row(row) : row + 1],
            np.random.default_rng([seed, row]),
        )
        for name, value in measure.of_walk(panel, known, rng).items():
            results[name].values[-1, place] = value
    enter(results, run_windows(blocks, yields.dates[rows], plan, kept, executor, progressbar))
    return results
