"""One fit, and the origins that it serves. This is the task that a worker runs."""

import warnings
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from pymc_tsm._backend.checks import positive_integer, probability
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.components.protocols import HasFloor
from pymc_tsm.data.errors import printable
from pymc_tsm.inference.convergence import Convergence
from pymc_tsm.inference.draws import AtMost, Draws
from pymc_tsm.inference.importance import normalised
from pymc_tsm.inference.refit import refit
from pymc_tsm.models.panel import PanelBlock
from pymc_tsm.parameters.supports import Params

# A floor that has moved by this many percentage points calls for a refit.
_FLOOR_MOVE = 0.25


class Origin(NamedTuple):
    """A date that a fit serves.

    Attributes
    ----------
    row : int
        Its place among the dates of all the data.
    log_weights : (draws,) array
        They sum to one, and carry the fit's draws over to the data up to this date.
    pareto_k : float
        That of the weights. It is NaN at the fit's own date.
    forecasts : list of arrays
        Each draw's ``log_density``, ``means`` and ``sds``, as in a `PredictiveDistribution`.
    """

    row: int
    log_weights: Array
    pareto_k: float
    forecasts: list[Array]


class Measure(Protocol):
    """What is computed from each fit's draws. It is a dataclass, whose fields a store records."""

    @property
    def horizons(self) -> tuple[int, ...]:
        """How many periods after an origin lie the dates that it describes. 0 is the origin."""

    def at(
        self, origins: Sequence[Origin], block: PanelBlock, fitted: PanelBlock, draws: Draws
    ) -> Iterator[dict[str, Any]]:
        """Yield each origin's results. `block` has all the data, and `fitted` only the fit's."""


@dataclass(frozen=True)
class Plan:
    """The options of `backtest`, `backtest_risk` or `vintages` that the results depend on."""

    measure: Measure
    window: int | None
    refit_every: int
    max_k: float
    draws: int
    tune: int
    chains: int
    score_draws: int
    seed: int

    @classmethod
    def checked(
        cls, measure: Measure, window: int | None, refit_every: int, max_k: float, draws: int,
        tune: int, chains: int, score_draws: int, seed: int,
    ) -> Self:  # fmt: skip
        """Return the plan for a user's options, after checking them."""
        return cls(
            measure,
            None if window is None else positive_integer("window", window),
            positive_integer("refit_every", refit_every),
            probability("max_k", max_k),
            positive_integer("draws", draws, 25),
            positive_integer("tune", tune),
            positive_integer("chains", chains),
            positive_integer("score_draws", score_draws, 25),
            seed,
        )

    @property
    def horizons(self) -> tuple[int, ...]:
        """Those of the measure."""
        return self.measure.horizons

    @property
    def options(self) -> dict[str, Any]:
        """The measure's options and then the others, by name."""
        own = asdict(self)
        return own.pop("measure") | own

    def first_row(self, origin: int) -> int:
        """Return the row at which an origin's window begins."""
        return 0 if self.window is None else origin + 1 - self.window

    def fitted(self, block: PanelBlock, origin: int) -> PanelBlock:
        """Return a block made afresh from an origin's window, so that it uses no later data."""
        first, last = block.yields.dates[[self.first_row(origin), origin]]
        return replace(block, yields=block.yields.select(start=first, end=last), prior_sample=None)


class Window(NamedTuple):
    """The results that one fit gave, at its origin and at the later ones that it served.

    Attributes
    ----------
    model : str
    number : int
        The place of its first origin among all the origins.
    scores : dict
        The measure's results and the fit's records, by origin. It is empty if the fit failed.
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
        return len(self.scores["pareto_k"]) if self.scores else 1


def later_rows(block: PanelBlock, origin: int, count: int) -> Array:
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


def _served(
    block: PanelBlock, fitted: PanelBlock, draws: Draws, origin: int, count: int, plan: Plan
) -> Iterator[Origin]:
    """Yield up to `count` origins, for as long as the importance weights can be trusted."""
    # A likelihood gives the weights together with forecasts, which look at least a period ahead.
    horizons, rolling = [max(each, 1) for each in plan.horizons], plan.window is not None
    later = later_rows(block, origin, plan.refit_every - 1 + max(horizons))
    forecasts = partial(fitted.spec.likelihood.forecasts, fitted.spec)
    futures = [forecasts(params, later, horizons, rolling, rng) for params, rng in draws]
    # The limit on Pareto's k is lower when there are few draws (Vehtari and others, 2024).
    limit = min(plan.max_k, 1 - 1 / np.log10(len(futures)))
    for done, predictive in zip(range(count), zip(*futures, strict=True), strict=False):
        log_weights, *ahead = map(np.array, zip(*predictive, strict=True))
        log_weights, k = normalised(log_weights)
        if done and k > limit:
            return
        yield Origin(origin + done, log_weights, k if done else np.nan, ahead)


def run_window(
    model: str, number: int, block: PanelBlock, origin: int, count: int, warm: Params | None,
    plan: Plan,
) -> Window:  # fmt: skip
    """Fit a block up to the row `origin`, and measure it and up to ``count - 1`` later ones."""
    day = block.yields.dates[origin].toordinal()
    rng = np.random.default_rng([plan.seed, zlib.crc32(model.encode(errors="replace")), day])
    try:
        with warnings.catch_warnings(action="ignore"):
            fitted = plan.fitted(block, origin)
            idata = refit(
                fitted, warm, draws=plan.draws, tune=plan.tune, chains=plan.chains, rng=rng
            )
            draws = Draws(fitted, idata, AtMost(plan.score_draws), rng)
            count = _origins_under_one_floor(block, fitted, origin, count, plan)
            served = list(_served(block, fitted, draws, origin, count, plan))
            rows = list(plan.measure.at(served, block, fitted, draws))
            check = Convergence.of(idata)
    except Exception as error:  # One window's failure must not cost the others.
        return Window(model, number, {}, warm, printable(f"{type(error).__name__}: {error}"))
    for row, each in zip(rows, served, strict=True):
        row.update(pareto_k=each.pareto_k, r_hat=check.r_hat, ess=check.ess)
    scores = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    drawn, is_fixed = next(iter(draws))[0], len(block.fixed) == len(block.parameters)
    problem = "" if is_fixed else "; ".join(check.problems)
    return Window(model, number, scores, {n: np.array(drawn[n]) for n in block.parameters}, problem)
