"""A fit with four macro series and twelve lags, beside that of the default model.

python -m benchmarks.macro
"""

import os
from pathlib import Path

import pymc_tsm as tsm
from benchmarks.fits import beside, compiled_cost
from benchmarks.panels import us_yields
from benchmarks.timing import show
from examples.macro import TRANSFORMS, simulated_levels


def default() -> tsm.TermStructure:
    """Return the default model of US yields."""
    return tsm.TermStructure(us_yields(2023))


def with_lags() -> tsm.TermStructure:
    """Return it with US macro series, or without PYMC_TSM_DATA with made-up ones."""
    yields = us_yields(2023)
    if folder := os.environ.get("PYMC_TSM_DATA"):
        levels = tsm.read_table(Path(folder, "panels", "us_macro_levels_monthly.csv"))
    else:
        levels = simulated_levels(yields)
    return tsm.TermStructure(yields, macro=tsm.transform_macro(levels, TRANSFORMS), lags=12)


if __name__ == "__main__":
    costs = {"default": compiled_cost(default), "4 series, 12 lags": compiled_cost(with_lags)}
    rows = [
        [name, *beside(cost, costs["default"]), "no" if cost.mixing.problems else "yes"]
        for name, cost in costs.items()
    ]
    headings = ["model", "whole, s (ratio; target: 5)", "sampling", "GB (target: 2)", "converged"]
    show("A compiled fit", headings, rows)
