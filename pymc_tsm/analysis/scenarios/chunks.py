"""Making a scenario set's paths in chunks, on any executor, and handing them on in order."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import loky
import numpy as np

from pymc_tsm._backend.executors import Tasks
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.analysis.forecasting.paths import log_deflators
from pymc_tsm.analysis.scenarios.origin import Origin
from pymc_tsm.analysis.scenarios.plan import Batch, Plan
from pymc_tsm.analysis.scenarios.states import (
    deflator_loadings,
    physical_states,
    priced_only,
    sampled_states,
)
from pymc_tsm.components.specification import Specification
from pymc_tsm.models.panel import PanelBlock


def _draws_paths(
    spec: Specification, plan: Plan, origin: Origin, batches: Iterable[tuple[Batch, Array]]
) -> Iterator[tuple[Array, Array, Array]]:
    """Yield the yields, short rates and deflators of each of one draw's batches and its strata."""
    params, state, shift = origin[:3]
    short, bonds = (
        spec.curve.yields(spec, params, y) for y in (np.array([spec.period]), plan.years)
    )
    sampler = priced_only(spec, spec.curve.risk_neutral(spec, params))
    loadings = deflator_loadings(spec, params, plan.horizon) if plan.stratified else None
    kept = slice(plan.step, None, plan.step)
    for batch, normals in batches:
        options = state, batch.last - batch.first, plan.horizon, plan.antithetic, plan.stream(batch)
        if plan.risk_neutral:
            strata = None if loadings is None else (loadings, normals)
            states = sampled_states(sampler, *options, strata)
        else:
            states = physical_states(spec, params, *options)
        states = states[: plan.paths - plan.width * batch.first]
        rates = short.at(states)[..., 0]
        logs = log_deflators(rates, spec.period)[:, plan.horizons - 1] + shift.log_deflator
        with np.errstate(over="ignore"):
            deflators = np.exp(logs)
        yield bonds.at(states[:, kept]) + shift.yields, rates[:, kept] + shift.short_rate, deflators


def make_chunk(
    block: PanelBlock, plan: Plan, origins: Mapping[int, Origin],
    batches: Sequence[tuple[Batch, Array]],
) -> list[Array]:  # fmt: skip
    """Return the yields, short rates and deflators of some batches, each given with its strata."""
    parts = [
        part
        for draw, own in itertools.groupby(batches, lambda each: each[0].draw)
        for part in _draws_paths(block.spec, plan, origins[draw], own)
    ]
    arrays = [np.concatenate(each) for each in zip(*parts, strict=True)]
    if not all(np.isfinite(each).all() for each in arrays):
        raise ValueError(
            f"Some paths overflow within {plan.horizon:,} periods, since rates wander without "
            "limit at these parameters. Give a shorter horizon, or use a model with a floor."
        )
    return arrays


def grouped(plan: Plan, paths: int) -> list[list[Batch]]:
    """Return the batches in chunks, each of which is the fewest that hold some number of paths."""
    chunks: list[list[Batch]] = []
    for batch in plan.batches():
        if not chunks or plan.width * (batch.first - chunks[-1][0].first) >= paths:
            chunks.append([])
        chunks[-1].append(batch)
    return chunks


def worker_count(executor: Any) -> int:
    """Return about how many tasks an executor runs at once."""
    if isinstance(executor, int):
        return executor
    threads = sum(executor.nthreads().values()) if hasattr(executor, "nthreads") else 0
    return threads or loky.cpu_count()


def _numbered(number: int, call: Callable[[], Any]) -> tuple[int, Any]:
    return number, call()


def in_order(tasks: Tasks, calls: Iterable[Callable[[], Any]], ahead: int) -> Iterator[Any]:
    """Yield some calls' results in order. At most `ahead` are under way or waiting at a time."""
    waiting, finished, turn = enumerate(calls), {}, 0
    for each in itertools.islice(waiting, ahead):
        tasks.add(_numbered, *each)
    for number, result in tasks:
        finished[number] = result
        while turn in finished:
            for each in itertools.islice(waiting, 1):
                tasks.add(_numbered, *each)
            yield finished.pop(turn)
            turn += 1
