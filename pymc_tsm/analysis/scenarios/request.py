"""A checked request for a scenario set, and the stream of chunks that meets it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from pymc_tsm._backend.checks import one_of, positive_integer
from pymc_tsm._backend.compat import InferenceData
from pymc_tsm._backend.executors import check_executor, progress, running
from pymc_tsm._backend.memory import check_memory
from pymc_tsm.analysis.given_curve import zero_curve
from pymc_tsm.analysis.scenarios import cautions
from pymc_tsm.analysis.scenarios.chunks import grouped, in_order, make_chunk, worker_count
from pymc_tsm.analysis.scenarios.origin import Origin, origin_of, rates_today
from pymc_tsm.analysis.scenarios.plan import Plan
from pymc_tsm.components.protocols import HasFloor
from pymc_tsm.inference.draws import AtMost, Draws, chosen_years, dated_horizon
from pymc_tsm.inference.results import PERCENT, is_point, labelled
from pymc_tsm.models.panel import Maturities, PanelBlock, warn_if_extrapolated

PER_UNIT = "per unit paid"
#: The variables that have a value for each path, with their dimensions and units.
BY_PATH = {
    "yields": (("path", "horizon", "maturity"), PERCENT),
    "short_rate": (("path", "horizon"), PERCENT),
    "deflator": (("path", "horizon"), PER_UNIT),
}
#: The relative standard errors that a calibration adds to mean deflators and deflated bond prices.
CALIBRATION_ERRORS = "deflator_calibration_error", "bond_calibration_error"

_DRAWS, _CHUNK_NUMBERS, _ORIGINS_A_TASK = 200, 2_000_000, 10
# With eight times the paths, a calibration adds 6% to a standard error.
_CALIBRATION_MULTIPLE, _FEWEST_CALIBRATION_PATHS, _FEWEST_PAIRS_A_DRAW = 8, 8192, 64


def _switch(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def _chosen_draws(
    block: PanelBlock, idata: InferenceData, draws: Any, units: int, seed: int, uncertain: bool
) -> list[tuple[Any, np.random.Generator | None]]:
    """Return each draw's parameters, and the stream that draws its state if that is uncertain."""
    if not uncertain and draws is not None:
        raise ValueError("draws applies only with parameter uncertainty. Leave it out.")
    if not uncertain or is_point(idata):
        return [(Draws(block, idata, None if is_point(idata) else "all", seed).mean(), None)]
    if draws in (None, "all"):
        return list(Draws(block, idata, AtMost(units if draws else min(_DRAWS, units)), seed))
    return list(Draws(block, idata, min(positive_integer("draws", draws), units), seed))


def _origins(common: Sequence[Any], draws: Sequence[Any]) -> list[Origin]:
    block, plan, target, pairs = common
    return [origin_of(block, plan, target, pairs, number, *draw) for number, draw in draws]


class Request:
    """The arguments of `scenarios`, which are all checked here before any long work."""

    def __init__(
        self, block: PanelBlock, idata: InferenceData, *, horizon: int, paths: int, measure: str,
        curve: Any, maturities: Maturities | None, step: int, antithetic: bool, stratified: bool,
        parameter_uncertainty: bool, draws: Any, calibration_paths: int | None, random_seed: Any,
        executor: Any, chunk_size: int | None,
    ) -> None:  # fmt: skip
        years, horizon = chosen_years(block, maturities), dated_horizon(block, horizon)
        warn_if_extrapolated(block, years)
        spec, paths = block.spec, positive_integer("paths", paths)
        measure = one_of("measure", measure, ("risk_neutral", "physical", "real_world"))
        if horizon % positive_integer("step", step):
            raise ValueError(
                f"horizon is {horizon} periods, which is no whole number of steps of {step}. Give "
                f"horizon={-(-horizon // step) * step}, or another step."
            )
        if len(np.unique(years)) < len(years):
            raise ValueError("A maturity is given twice. Give each once.")
        check_executor(executor)
        check_memory(4 * paths, f"A list of {paths:,} paths", "Ask for fewer.")
        antithetic, is_neutral = _switch("antithetic", antithetic), measure == "risk_neutral"
        seed = int(np.random.default_rng(random_seed).integers(2**63))
        uncertain = _switch("parameter_uncertainty", parameter_uncertainty)
        units = -(-paths // (1 + antithetic))
        self.draws = _chosen_draws(block, idata, draws, units, seed, uncertain)
        # A baseline refuses here, as does a curve that has no such maturities.
        spec.curve.risk_neutral(spec, self.draws[0][0])
        spec.curve.yields(spec, self.draws[0][0], years)
        self.block, self.executor = block, executor
        self.plan = plan = Plan(
            horizon, int(step), spec.period, years, paths, antithetic,
            _switch("stratified", stratified) and is_neutral, is_neutral, len(self.draws),
            len(spec.factors), seed,
        )  # fmt: skip
        check_memory(3 * plan.draws * self.numbers, "The draws' shifts", "Ask for fewer draws.")
        self.target = None
        if curve is not None:
            cautions.warn_if_curve_is_unsuited(block, plan, today := zero_curve(curve))
            self.target = -plan.terms * today(plan.terms) / 100
        elif is_neutral:
            cautions.warn_if_prices_are_extrapolated(block, plan)
        if calibration_paths is None and isinstance(spec.curve, HasFloor):
            calibration_paths = max(_CALIBRATION_MULTIPLE * paths, _FEWEST_CALIBRATION_PATHS)
        self.pairs = 0
        if calibration_paths is not None:
            total = positive_integer("calibration_paths", calibration_paths)
            self.pairs = max(total // (2 * plan.draws), _FEWEST_PAIRS_A_DRAW)
        if is_neutral:
            cautions.warn_if_tail_is_missed(block, self.draws[:: 1 + plan.draws // 20], plan)
        if chunk_size is None:
            # A long step keeps little of the work, and the bar should still move.
            chunk_size = max(_CHUNK_NUMBERS // max(self.numbers, 4 * horizon), 1)
        self.chunks = grouped(plan, positive_integer("chunk_size", chunk_size))

    @property
    def numbers(self) -> int:
        """How many numbers a path has."""
        return len(self.plan.horizons) * (len(self.plan.years) + 2)

    def _frame(self, origins: Sequence[Origin]) -> xr.Dataset:
        """Return all of the result but its variables by path."""
        plan, yields = self.plan, self.block.yields
        units = np.arange(plan.paths) // plan.width
        owners = np.searchsorted(plan.edges, units, "right") - 1
        coords = {
            "path": np.arange(plan.paths),
            "pair": ("path", units),
            "path_draw": ("path", owners),
            "draw": np.arange(plan.draws),
            "horizon": plan.horizons,
            "years": ("horizon", plan.period * plan.horizons),
            "date": (
                "horizon",
                yields.calendar.after(yields.dates, plan.horizon)[plan.horizons - 1],
            ),
            "maturity": ("maturity", plan.years, {"units": "years"}),
        }
        attrs = {
            "units": PERCENT,
            "measure": "risk_neutral" if plan.risk_neutral else "physical",
            "origin": f"{yields.dates[-1]:%Y-%m-%d}",
        }
        today = np.array([rates_today(self.block, plan, each) for each in origins])
        variables: dict[str, Any] = {
            "initial_yields": (("draw", "maturity"), today[:, 1:], PERCENT),
            "initial_short_rate": (("draw",), today[:, 0], PERCENT),
        }
        if origins[0].log_prices is None:
            return labelled(variables, coords, **attrs)
        prices = np.exp(np.array([each.log_prices for each in origins]))
        variables["initial_price"] = (("draw", "term"), prices, PER_UNIT)
        coords["term"] = ("term", plan.terms, {"units": "years"})
        shares = np.bincount(owners) / plan.paths
        if self.target is not None:
            shift = shares @ np.array([each.shift.short_rate for each in origins])
            variables["short_rate_shift"] = (("horizon",), shift, "percentage points")
        if self.pairs:
            errors = np.sqrt(np.tensordot(shares**2, np.array([o.variances for o in origins]), 1))
            own, bonds = CALIBRATION_ERRORS
            variables |= {own: (("horizon",), errors[:, 0], "share of the price")}
            variables |= {bonds: (("horizon", "maturity"), errors[:, 1:], "share of the price")}
        return labelled(variables, coords, **attrs)

    @contextmanager
    def streaming(self, progressbar: bool) -> Iterator[tuple[xr.Dataset, Iterator[xr.Dataset]]]:
        """Yield the result without its variables by path, and then its chunks in their order."""
        block, plan, workers = self.block, self.plan, worker_count(self.executor)
        common, numbered = (block, plan, self.target, self.pairs), list(enumerate(self.draws))
        groups = [numbered[i : i + _ORIGINS_A_TASK] for i in range(0, plan.draws, _ORIGINS_A_TASK)]
        with running(self.executor, max(len(groups), len(self.chunks))) as tasks:
            origins: list[Origin] = []
            with progress("Starting curves", plan.draws, progressbar) as advance:
                calls = (partial(_origins, common, group) for group in groups)
                for found in in_order(tasks, calls, 2 * workers):
                    origins += found
                    advance(len(found))
            frame, strata = self._frame(origins), plan.strata()
            if "short_rate_shift" in frame and not plan.risk_neutral:
                cautions.warn_if_shift_is_large(frame["short_rate_shift"].values, plan)
            jobs = (
                partial(
                    make_chunk, block, plan, {batch.draw: origins[batch.draw] for batch in chunk},
                    [(batch, strata[batch.first : batch.last]) for batch in chunk],
                )
                for chunk in self.chunks
            )  # fmt: skip
            with progress("Paths", plan.paths, progressbar) as advance:

                def chunks() -> Iterator[xr.Dataset]:
                    done = 0
                    for arrays in in_order(tasks, jobs, 2 * workers):
                        count = len(arrays[0])
                        yield with_paths(frame.isel(path=slice(done, done := done + count)), arrays)
                        advance(count)

                yield frame, chunks()


def with_paths(frame: xr.Dataset, arrays: Sequence[Any]) -> xr.Dataset:
    """Return a scenario set, given the values of its variables `BY_PATH` and all the rest."""
    pairs = zip(BY_PATH.items(), arrays, strict=True)
    found = frame.assign({n: (dims, values, {"units": u}) for (n, (dims, u)), values in pairs})
    return found[[*BY_PATH, *frame.data_vars]]
