"""The Cairns model's samplers on its paper's design, beside the AFNS demo's fit.

python -m benchmarks.cairns
"""

from functools import partial

import numpy as np

import pymc_tsm as tsm
from benchmarks.fits import afns_demo, beside, compiled_cost
from benchmarks.timing import race, show
from examples.cairns import SAMPLERS, TRUE, simulated_yields
from pymc_tsm.inference.fitting import starts_of
from pymc_tsm.inference.steps.target import default_point


def design(months: int = 100) -> tsm.Cairns:
    """Return the block of the paper's experiment, with the default priors."""
    return tsm.Cairns(simulated_yields(months=months), errors="price")


def fits() -> None:
    """Print each sampler's cost, and its worst effective sample size a second."""
    costs = {"AFNS demo": compiled_cost(afns_demo)}
    costs |= {name: compiled_cost(design, **options) for name, options in SAMPLERS.items()}
    rows = [
        [
            name,
            *beside(cost, costs["AFNS demo"]),
            f"{cost.mixing.r_hat:.3f}",
            f"{cost.mixing.ess:,.0f}",
            f"{cost.mixing.ess / cost.sampling:.1f}",
        ]
        for name, cost in costs.items()
    ]
    headings = ["whole, s (ratio; target: 5)", "sampling", "GB (target: 2)", "R-hat", "ESS"]
    show("A compiled fit", ["sampler", *headings, "ESS a second"], rows)


def sweeps() -> None:
    """Print the cost of a sweep of the paper's scheme, which moves every date's state."""
    entrants = {}
    for months in (100, 1000):
        block = design(months)
        run = block.sampling.schemes["paper"](block, starts_of(block, TRUE), moves=1, carry=False)
        ((step,),) = run.args
        step.stop_tuning()
        with np.errstate(all="ignore"):
            point, _ = step.step(default_point(run.keywords["model"]))
        entrants[months] = partial(step.step, point)
    times = race(entrants)
    rows = [[f"{n:,}", f"{1e6 * t:.0f}", f"{t / times[100]:.1f}"] for n, t in times.items()]
    show("A sweep", ["dates", "µs", "ratio (100 if each date priced the panel)"], rows)


if __name__ == "__main__":
    fits()
    sweeps()
