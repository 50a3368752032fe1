"""The preferred-habitat model's gradient and fit, beside those of AFNS.

python -m benchmarks.habitat
"""

from functools import partial

import pymc_tsm as tsm
from benchmarks.fits import afns_demo, beside, compiled_cost
from benchmarks.timing import race, show
from examples.kaminska_zinna import simulated_data
from pymc_tsm.inference.fitting import starts_of


def design(demand: bool = True) -> tsm.PreferredHabitat:
    """Return a block on 143 simulated months and 8 maturities, with two proxies or none."""
    yields, holdings = simulated_data()
    return tsm.PreferredHabitat(yields, holdings if demand else None)


def gradients() -> None:
    """Print the cost of the log density and its gradient, at the posterior's mode."""
    blocks = {"AFNS": tsm.AFNS(design().yields), "habitat": design(False), "with proxies": design()}
    starts = {name: starts_of(block, None) for name, block in blocks.items()}
    times = race({name: partial(each.target, each.modes[0].point) for name, each in starts.items()})
    rows = [[name, f"{1e6 * t:.0f}", f"{t / times['AFNS']:.1f}"] for name, t in times.items()]
    show("A gradient", ["block", "µs", "ratio (target: 10)"], rows)


def fits() -> None:
    """Print the cost of the default fit."""
    blocks = {"AFNS demo": afns_demo, "habitat": partial(design, False), "with proxies": design}
    costs = {name: compiled_cost(make) for name, make in blocks.items()}
    rows = [[name, *beside(cost, costs["AFNS demo"])] for name, cost in costs.items()]
    show("A compiled fit", ["block", "whole, s (ratio)", "sampling", "GB (target: 2)"], rows)


if __name__ == "__main__":
    fits()  # First, since a new process inherits this one's peak of memory.
    gradients()
