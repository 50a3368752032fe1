"""A default fit of the US with Germany, against one of the US alone."""

import os
from pathlib import Path

import pymc_tsm as tsm
from benchmarks.fits import beside, compiled_cost
from benchmarks.panels import us_yields
from benchmarks.timing import show

END = 2023


def alone() -> tsm.TermStructure:
    """Return the default model."""
    return tsm.TermStructure(us_yields(END))


def joint() -> tsm.TermStructure:
    """Return it with Germany. Without PYMC_TSM_DATA, the second country is simulated."""
    home = alone()
    if folder := os.environ.get("PYMC_TSM_DATA"):
        path = Path(folder, "panels", "germany_zero_monthly.csv")
        other = tsm.read_yields(path, maturities=home.yields.labels)
    else:
        other = home.simulate(home.start(), len(home.yields), random_seed=0)
    return tsm.TermStructure(home.yields, country="US", abroad={"Germany": other}, dominant="US")


def main() -> None:
    """Print the ratios."""
    costs = {"US": compiled_cost(alone), "US and Germany": compiled_cost(joint)}
    rows = [
        [name, *beside(cost, costs["US"]), f"{cost.mixing.r_hat:.3f}", f"{cost.mixing.ess:.0f}"]
        for name, cost in costs.items()
    ]
    headings = [
        "model",
        "fit, s (ratio at most 5)",
        "sampling, s",
        "GB (at most 2)",
        "R-hat",
        "ESS",
    ]
    show("A default fit, compiled", headings, rows)


if __name__ == "__main__":
    main()
