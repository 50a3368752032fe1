"""One fit, and the forecasts that it serves. This is the task that a worker runs."""

import warnings
import zlib
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.analysis.backtesting.scoring import mixture_scores
from pymc_tsm.components.protocols import HasFloor
from pymc_tsm.data.errors import printable
from pymc_tsm.inference.convergence import Convergence
from pymc_tsm.inference.draws import Draws
from pymc_tsm.inference.importance import normalised
from pymc_tsm.inference.refit import refit
from pymc_tsm.models.panel import PanelBlock
from pymc_tsm.parameters.supports import Params

# A floor that has moved by this many percentage points calls for a refit.
_FLOOR_MOVE = 0.25


@dataclass(frozen=True)
class Plan:
    """The options of `backtest` that its scores depend on."""

    horizons: tuple[int, ...]
    window: int | None
    refit_every: int
    max_k: float
    draws: int
    tune: int
    chains: int
    score_draws: int
    seed: int

    def first_row(self, origin: int) -> int:
        """Return the row at which an origin's window begins."""
        return 0 if self.window is None else origin + 1 - self.window

    def fitted(self, block: PanelBlock, origin: int) -> PanelBlock:
        """Return a block made afresh from an origin's window, so that it uses no later data."""
        first, last = block.yields.dates[[self.first_row(origin), origin]]
        return replace(block, yields=block.yields.select(start=first, end=last))


class Window(NamedTuple):
    """The scores that one fit gave, at its origin and at the later ones that it served.

    Attributes
    ----------
    model : str
    number : int
        The place of its first origin among the backtest's.
    scores : dict
        Arrays by origin, and then by horizon and maturity. It is empty if the fit failed.
    warm : mapping or None
        A draw, from which a later fit can start.
    problem : str
        Why it failed or has not converged, if it did.
    """

    model: str
    number: int
    scores: dict[str, Array]
    warm: Params | None
    problem: str

    @property
    def length(self) -> int:
        """How many origins it covers. A failed fit covers only its own."""
        return len(self.scores["log_ppd"]) if self.scores else 1


def _later(block: PanelBlock, origin: int, count: int) -> Array:
    """Return all the series at some dates after an origin, with NaN beyond the data."""
    rows = block.spec.observed[origin + 1 :][:count]
    return np.pad(rows, [(0, count - len(rows)), (0, 0)], constant_values=np.nan)


def _origins_under_one_floor(
    block: PanelBlock, fitted: PanelBlock, origin: int, count: int, plan: Plan
) -> int:
    """Return how many origins pass before a floor that the data set has moved far from the fit's.

    Weights cannot move a fixed parameter, so the fit serves no later origin.
    """
    if not (isinstance(fitted.spec.curve, HasFloor) and "floor" in fitted.fixed):
        return count
    lows = np.fmin.accumulate(np.fmin.reduce(block.yields.values[: origin + count], axis=1))
    for done in (np.flatnonzero(np.diff(lows[origin:]) < 0) + 1).tolist():
        floor = plan.fitted(block, origin + done).fixed["floor"]
        if abs(floor - fitted.fixed["floor"]) > _FLOOR_MOVE:
            return done
    return count


def _scores(
    block: PanelBlock, draws: Draws, later: Array, count: int, plan: Plan
) -> dict[str, Array]:
    """Score up to `count` origins, for as long as the importance weights can be trusted."""
    rolling, size = plan.window is not None, len(block.yields.maturities)
    forecasts = partial(block.spec.likelihood.forecasts, block.spec)
    futures = [forecasts(params, later, plan.horizons, rolling, rng) for params, rng in draws]
    # The limit on Pareto's k is lower when there are few draws (Vehtari and others, 2024).
    limit = min(plan.max_k, 1 - 1 / np.log10(len(futures)))
    rows: list[dict[str, Any]] = []
    for done, predictive in zip(range(count), zip(*futures, strict=True), strict=False):
        log_weights, densities, means, sds = map(np.array, zip(*predictive, strict=True))
        log_weights, k = normalised(log_weights)
        if done and k > limit:
            break
        actual = later[done + np.array(plan.horizons) - 1, :size]
        each = [
            mixture_scores(log_weights, means[:, i], sds[:, i], y) for i, y in enumerate(actual)
        ]
        joint = logsumexp(log_weights[:, None] + densities, axis=0)
        joint[np.isnan(actual).all(axis=1)] = np.nan
        rows.append(
            {"log_ppd": joint, "pareto_k": k if done else np.nan}
            | {name: [scores[name] for scores in each] for name in each[0]}
        )
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def run_window(
    model: str, number: int, block: PanelBlock, origin: int, count: int, warm: Params | None,
    plan: Plan,
) -> Window:  # fmt: skip
    """Fit a block up to the row `origin`, and score it and up to ``count - 1`` later origins."""
    day = block.yields.dates[origin].toordinal()
    rng = np.random.default_rng([plan.seed, zlib.crc32(model.encode(errors="replace")), day])
    try:
        with warnings.catch_warnings(action="ignore"):
            fitted = plan.fitted(block, origin)
            idata = refit(
                fitted, warm, draws=plan.draws, tune=plan.tune, chains=plan.chains, rng=rng
            )
            draws = Draws(fitted, idata, plan.score_draws, rng)
            later = _later(block, origin, plan.refit_every - 1 + max(plan.horizons))
            count = _origins_under_one_floor(block, fitted, origin, count, plan)
            scores = _scores(fitted, draws, later, count, plan)
            check = Convergence.of(idata)
    except Exception as error:  # One window's failure must not cost the others.
        return Window(model, number, {}, warm, printable(f"{type(error).__name__}: {error}"))
    for name in ("r_hat", "ess"):
        scores[name] = np.full(len(scores["log_ppd"]), getattr(check, name))
    drawn, is_fixed = next(iter(draws))[0], len(block.fixed) == len(block.parameters)
    problem = "" if is_fixed else "; ".join(check.problems)
    return Window(model, number, scores, {n: np.array(drawn[n]) for n in block.parameters}, problem)
