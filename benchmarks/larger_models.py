"""Fits with real yields, with macro lags and with two countries, against the default fit.

Each runs in a process of its own, so that its memory is known. They need PYMC_TSM_DATA.
"""

import os
import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import pymc_tsm as tsm
from benchmarks.panels import us_yields
from benchmarks.timing import show
from examples import inflation
from pymc_tsm.inference.convergence import Convergence


def block_of(name: str, data: Path) -> tsm.TermStructure:
    """Return one of the models, on US data from 1990."""
    if name == "real":
        return inflation.observed(data / "panels", sorted(data.glob("publishers/mean_*.xlsx")))
    return tsm.TermStructure(us_yields(2023))


def measured(name: str, data: Path) -> tuple[float, float, Convergence]:
    """Return a compiled fit's seconds, its process's most memory in GB, and its convergence."""
    block = block_of(name, data)
    with warnings.catch_warnings(action="ignore"):
        tsm.fit(block, draws=5, tune=5, chains=1, progressbar=False, start=block.start())
        began = time.perf_counter()
        idata = tsm.fit(block, random_seed=1, progressbar=False)
    seconds, size = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    if folder := os.environ.get("PYMC_TSM_KEEP"):
        tsm.save(block, idata, Path(folder, f"{name}.nc"))
    return seconds, size / (1e9 if sys.platform == "darwin" else 1e6), Convergence.of(idata)


def main() -> None:
    """Print the ratios, for the models that the arguments name or for all."""
    if not (data := os.environ.get("PYMC_TSM_DATA")):
        print("Skipped the larger models, since PYMC_TSM_DATA is not set.")
        return
    rows, default = [], None
    for name in "default", *(sys.argv[1:] or ["real"]):
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            seconds, size, check = pool.submit(measured, name, Path(data)).result()
        default = default or seconds
        figures = f"{seconds:.0f}", f"{seconds / default:.1f}", f"{size:.2f}", f"{check.r_hat:.3f}"
        rows.append([name, *figures, f"{check.ess:.0f}", "no" if check.problems else "yes"])
    headings = ["model", "s", "ratio (at most 5)", "GB (at most 2)", "R-hat", "ESS", "converged"]
    show("Default fits of larger models, once compiled", headings, rows)


if __name__ == "__main__":
    main()
