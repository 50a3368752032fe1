"""A bond curve's fit beside the AFNS demo's, and how its gradient scales with the bonds.

    python -m benchmarks.bonds

It uses 350 Treasury notes and bonds if PYMC_TSM_DATA is set, and simulated bonds if not.
"""

import os
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import pymc_tsm as tsm
from benchmarks.fits import afns_demo, beside, compiled_cost
from benchmarks.timing import race, show
from pymc_tsm.inference.steps.target import Target, default_point


def notes_and_bonds() -> tsm.Bonds:
    """Return 350 coupon bonds."""
    if not (folder := os.environ.get("PYMC_TSM_DATA")):
        return tsm.datasets.simulated_bonds(350)
    with warnings.catch_warnings(action="ignore"):
        file = Path(folder, "bonds/us_treasury_2026-03-24.csv")
        bonds = tsm.read_bonds(file, settlement="2026-03-25")
    return bonds.select(lambda table: table["coupon"] > 0)


def spline(**options: str) -> tsm.SplineCurve:
    """Return a curve on those bonds."""
    return tsm.SplineCurve(notes_and_bonds(), **options)


BLOCKS = {
    "AFNS demo": afns_demo,
    "SplineCurve": spline,
    "With durations and Student's t": partial(spline, weights="duration", errors="student"),
}


def fits() -> None:
    """Print each fit's cost."""
    costs = {name: compiled_cost(make) for name, make in BLOCKS.items()}
    rows = [[name, *beside(cost, costs["AFNS demo"])] for name, cost in costs.items()]
    show(
        "A compiled fit",
        ["block", "whole, s (ratio; target: 1)", "sampling", "GB (target: 1)"],
        rows,
    )


def gradients() -> None:
    """Print the cost of the log density and its gradient, for ten times the bonds."""
    bonds, entrants = notes_and_bonds(), {}
    table = bonds.frame[["maturity", "coupon", "clean_price"]]
    for copies in (1, 10):
        # Copies mature on other days, so that the payment dates multiply as well.
        moved = [
            table.assign(maturity=table["maturity"] + pd.Timedelta(days=i)) for i in range(copies)
        ]
        more = tsm.Bonds(
            pd.concat(moved, ignore_index=True), settlement=bonds.settlement, frequency=2
        )
        model = tsm.SplineCurve(more).model()
        target = Target(model, model.value_vars, point := default_point(model))
        dates = len(np.unique(more.cash_flows.years))
        entrants[len(more), dates] = partial(target, target.flatten(point))
    times = race(entrants)
    rows = [
        [f"{count:,}", f"{dates:,}", f"{1e6 * each:.1f}", f"{each / min(times.values()):.1f}"]
        for (count, dates), each in times.items()
    ]
    show("A gradient", ["bonds", "payment dates", "µs", "ratio (target: 12)"], rows)


if __name__ == "__main__":
    fits()
    gradients()
