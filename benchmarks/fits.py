"""The cost of whole fits, each in a process of its own."""

import multiprocessing
import resource
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import pymc_tsm as tsm
from pymc_tsm.inference.convergence import Convergence


class Cost(NamedTuple):
    """Seconds of a whole fit and of its sampling, the peak of its process in GB, and its mixing."""

    whole: float
    sampling: float
    memory: float
    mixing: Convergence


def afns_demo() -> tsm.AFNS:
    """Return the block that other fits are set against."""
    return tsm.AFNS(tsm.datasets.mcculloch_kwon())


def _cost(make: Callable[[], Any], options: dict[str, Any], keep: Path | None = None) -> Cost:
    block, began = make(), time.perf_counter()
    with warnings.catch_warnings(action="ignore", category=tsm.ConvergenceWarning):
        idata = tsm.fit(block, random_seed=1, progressbar=False, **options)
    seconds, peak = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    sampling = idata.posterior.attrs["sampling_time"]
    if keep is not None:
        tsm.save(block, idata, keep)
    return Cost(seconds, sampling, peak / 2**20, Convergence.of(idata))


def compiled_cost(make: Callable[[], Any], keep: Path | None = None, **options: Any) -> Cost:
    """Return a fit's cost in a new process, after a short one has filled the disk cache.

    The fit is saved at any path `keep`.
    """
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        pool.submit(_cost, make, {**options, "draws": 10, "tune": 30}).result()
        return pool.submit(_cost, make, options, keep).result()


def beside(cost: Cost, peer: Cost) -> list[str]:
    """Return the whole and sampling times, each with its ratio to a peer's, and the memory."""
    return [*(f"{cost[i]:.1f} ({cost[i] / peer[i]:.2f})" for i in (0, 1)), f"{cost.memory:.2f}"]
