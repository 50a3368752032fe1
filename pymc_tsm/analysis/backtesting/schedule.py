"""Running the windows of some blocks on an executor, and skipping those that a store has."""

from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from pymc_tsm._backend.executors import Tasks, progress, running
from pymc_tsm._backend.signals import resurfacing_stops
from pymc_tsm.analysis.backtesting.store import Store
from pymc_tsm.analysis.backtesting.window import Measure, Plan, Window, run_window
from pymc_tsm.models.panel import PanelBlock
from pymc_tsm.parameters.supports import Params


def _windows(
    blocks: Mapping[str, PanelBlock], origins: pd.DatetimeIndex, plan: Plan, store: Store,
    tasks: Tasks, final: Measure | None,
) -> Iterator[Window]:  # fmt: skip
    """Yield every window, from the store or as it finishes.

    The origins are cut into runs of `refit_every`. Each run starts warm from the model's first fit,
    and any refit within it from the one before, so no result depends on the order of the work.
    """
    ready, arriving = deque[Window](), iter(tasks)

    def request(model: str, number: int, *arguments: Any) -> None:
        if (window := store.load(model, number)) is not None:
            return ready.append(window)
        tasks.add(run_window, model, number, blocks[model], *arguments)

    def begin(model: str, number: int, warm: Params | None) -> None:
        count = min(plan.refit_every - number % plan.refit_every, len(origins) - number)
        row = blocks[model].yields.dates.get_loc(origins[number])
        request(model, number, row, count, warm, plan)

    for model, block in blocks.items():
        begin(model, 0, None)
        if final is not None:
            whole = replace(plan, measure=final, window=None, refit_every=1)
            request(model, len(origins), len(block.yields) - 1, 1, None, whole)
    while ready or tasks.pending:
        if not ready:
            with resurfacing_stops():  # A fit that was cut short must not be kept as a whole one.
                finished = next(arriving)
            store.save(finished)
            ready.append(finished)
        yield (window := ready.popleft())
        following = window.number + window.length
        if following % plan.refit_every and following < len(origins):
            begin(window.model, following, window.warm)
        for number in range(plan.refit_every, len(origins) * (not window.number), plan.refit_every):
            begin(window.model, number, window.warm)


def run_windows(
    blocks: Mapping[str, PanelBlock], origins: pd.DatetimeIndex, plan: Plan, store: Store,
    executor: Any, progressbar: bool, final: Measure | None = None,
) -> list[Window]:  # fmt: skip
    """Return the windows that cover each block's origins, in the order of their numbers.

    A `final` measure is taken of one more fit, to all of a block's data. That window's number
    follows the last origin's.
    """
    extra, windows = final is not None, []
    runs = len(blocks) * (-(-len(origins) // plan.refit_every) + extra)
    with (
        store.claimed(blocks, {"start": f"{origins[0]:%Y-%m-%d}", **plan.options}),
        running(executor, runs) as tasks,
        progress("Refitting", len(blocks) * (len(origins) + extra), progressbar) as advance,
    ):
        for window in _windows(blocks, origins, plan, store, tasks, final):
            windows.append(window)
            advance(window.length)
    return sorted(windows, key=lambda window: window.number)
