"""The particle filters beside the `particles` library's, and the cost of a fit in passes.

    python -m benchmarks.particle PYTHON_WITH_PARTICLES

It uses the paper's yields if PYMC_TSM_DATA is set, and simulated ones if not.
"""

import json
import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from scipy.special import logsumexp

import pymc_tsm as tsm
from benchmarks.timing import race, show
from examples.andreasen_meldrum import TABLE_4, simulated_yields
from pymc_tsm.inference.convergence import Convergence

SEEDS = 200
OURS = [
    ("particle", 100),
    ("particle", 1000),
    ("particle", 5000),
    ("cdpf", 5000),
    ("bootstrap", 5000),
]


def estimator(yields: tsm.Yields, likelihood: str, particles: int) -> Callable[[], float]:
    """Return a function that gives a new estimate at each call."""
    block = tsm.Quadratic(yields, likelihood=likelihood, particles=particles)
    return partial(block.loglike, TABLE_4, np.random.default_rng(0))


def filters(yields: tsm.Yields, python: str) -> None:
    """Print each filter's time and precision at the paper's estimates."""
    block = tsm.Quadratic(yields)
    arrays = {
        **block.spec.likelihood.system(block.spec, block.space.checked(TABLE_4))._asdict(),
        "panel": yields.values,
    }
    command = [python, Path(__file__).with_name("particles_peer.py")]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as peer:

        def ask(count: int) -> float:
            print(count, file=peer.stdin, flush=True)
            return float(peer.stdout.readline())

        system = {
            name: value.tolist() for name, value in arrays.items() if name != "measurement_type"
        }
        print(json.dumps(system), file=peer.stdin)
        entrants = {(name, count): estimator(yields, name, count) for name, count in OURS}
        entrants |= {("particles library", count): partial(ask, count) for count in (1000, 5000)}
        times, rows = race(entrants), []
        for (name, count), function in entrants.items():
            logs, theirs = (
                [function() for _ in range(SEEDS)],
                times.get(("particles library", count)),
            )
            rows.append(
                [
                    name,
                    f"{count:,}",
                    f"{logsumexp(logs) - np.log(SEEDS):.3f}",
                    f"{np.std(logs, ddof=1):.3f}",
                    f"{1e3 * times[name, count]:.1f}",
                    f"{theirs / times[name, count]:.1f}" if theirs else "",
                ]
            )
    headings = ["filter", "particles", "log of the mean", "sd", "pass, ms", "ratio (target: 20)"]
    show(f"Two factors, {len(yields)} dates, {SEEDS} seeds", headings, rows)


def fits(yields: tsm.Yields) -> None:
    """Print the time of a whole default fit, compiling included, in passes of its filter."""
    rows = []
    for priors in ("default", "paper"):
        block, began = tsm.Quadratic(yields, priors=priors), time.perf_counter()
        result = Convergence.of(tsm.fit(block, random_seed=1, progressbar=False))
        seconds = time.perf_counter() - began
        one = race({"pass": partial(block.loglike, TABLE_4)})["pass"]
        own, child = (
            resource.getrusage(who).ru_maxrss / 2**20
            for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
        )
        cells = f"{seconds:.0f}", f"{seconds / one:,.0f}", f"{own:.2f} and {child:.2f}"
        rows.append([priors, f"{result.r_hat:.3f}", f"{result.ess:,.0f}", *cells])
    headings = ["priors", "R-hat", "ESS", "s", "passes (target: 30,000)", "GB, main and a chain"]
    show("The default fit", headings, rows)


def main() -> None:
    """Run both benchmarks."""
    folder = os.environ.get("PYMC_TSM_DATA")
    yields = (
        tsm.read_yields(Path(folder, "panels/us_quarterly.csv")) if folder else simulated_yields()
    )
    filters(yields, sys.argv[1])
    fits(yields)


if __name__ == "__main__":
    main()
