"""Fits with real yields, with macro lags and with two countries, against the default fit.

    python -m benchmarks.larger_models [folder in which to keep the fits]

They are of real data, and so need PYMC_TSM_DATA.
"""

import os
import sys
from pathlib import Path

import pymc_tsm as tsm
from benchmarks.fits import beside, compiled_cost
from benchmarks.panels import us_yields
from benchmarks.timing import show
from examples import countries, inflation, macro

DATA = Path(os.environ.get("PYMC_TSM_DATA", ""))


def default() -> tsm.TermStructure:
    """Return the default model of US yields from 1990."""
    return tsm.TermStructure(us_yields(2023))


def real() -> tsm.TermStructure:
    """Return it with TIPS, the CPI and the SPF."""
    return inflation.observed(DATA / "panels", sorted(DATA.glob("publishers/mean_*.xlsx")))


def lags() -> tsm.TermStructure:
    """Return it with four macro series and twelve lags."""
    levels = tsm.read_table(DATA / "panels" / "us_macro_levels_monthly.csv")
    series = tsm.transform_macro(levels, macro.TRANSFORMS)
    return tsm.TermStructure(us_yields(2023), macro=series, lags=12)


def germany() -> tsm.TermStructure:
    """Return it with German yields."""
    us, path = us_yields(2023), DATA / "panels" / "germany_zero_monthly.csv"
    return countries.joint_model(
        us, {"Germany": tsm.read_yields(path, maturities=us.labels, start=1990)}
    )


def main() -> None:
    """Print the ratios."""
    if "PYMC_TSM_DATA" not in os.environ:
        print("Skipped the larger models, since PYMC_TSM_DATA is not set.")
        return
    rows, costs = [], []
    for make in default, real, lags, germany:
        keep = Path(sys.argv[1], f"{make.__name__}.nc") if sys.argv[1:] else None
        costs.append(cost := compiled_cost(make, keep))
        mixing = f"{cost.mixing.r_hat:.3f}", f"{cost.mixing.ess:.0f}", str(not cost.mixing.problems)
        rows.append([make.__name__, *beside(cost, costs[0]), *mixing])
    sizes = "whole, s (ratio at most 5)", "sampling, s", "GB (at most 2)"
    show("Default fits, once compiled", ["model", *sizes, "R-hat", "ESS", "converged"], rows)


if __name__ == "__main__":
    main()
