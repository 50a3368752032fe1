"""How much of the German term premium came from the US, in a joint model of both curves.

    python examples/countries.py --us us_zero_monthly.csv --germany germany_zero_monthly.csv

The files hold zero-coupon yields, of which those from 1990 are used. Without files the example
simulates both countries. A fit that --out already holds is used again.
"""

import argparse
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import pymc_tsm as tsm

MATURITIES = ["3m", "1y", "3y", "5y", "10y"]
COUNTRIES = ["US", "Germany"]
DRAWS = 200


def joint_model(us: tsm.Yields, abroad: Any) -> tsm.TermStructure:
    """Return the model in which Germany responds to the US, and not the other way."""
    return tsm.TermStructure(us, country="US", abroad=abroad, dominant="US")


def simulated() -> tsm.TermStructure:
    """Return the model on made-up yields, whose two levels have shocks that move together."""
    us = tsm.datasets.mcculloch_kwon(maturities=MATURITIES, start=1981)
    alone = tsm.TermStructure(us)
    layout = joint_model(us, {"Germany": alone.simulate(alone.start(), len(us), random_seed=0)})
    truth = layout.start() | {"shock_corr": np.eye(6)}
    truth["shock_corr"][[0, 3], [3, 0]] = 0.6
    panel = layout.simulate(truth, len(us), random_seed=1)
    return joint_model(panel, panel.abroad)


def plot_premia(block: tsm.TermStructure, idata: Any, path: Path) -> None:
    """Draw both countries' ten-year premia with their 90% bands."""
    figure, ax = plt.subplots(figsize=(9, 3.5), layout="constrained")
    for country in COUNTRIES:
        found = tsm.term_premia(block, idata, maturities="10y", draws=DRAWS, country=country)
        draws = found["term_premium"].squeeze("maturity")
        ax.plot(draws["date"], draws.mean(("chain", "draw")), label=country)
        ax.fill_between(draws["date"], *draws.quantile([0.05, 0.95], ("chain", "draw")), alpha=0.2)
    ax.set(title="Ten-year term premia", ylabel="% a year")
    ax.legend()
    figure.savefig(path, dpi=120)


def main() -> None:
    """Run the analysis."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    for country in COUNTRIES:
        parser.add_argument(f"--{country.lower()}", type=Path, help="monthly zero-coupon yields")
    parser.add_argument("--quick", action="store_true", help="short chains")
    parser.add_argument("--out", type=Path, default=Path("results/countries"))
    args = parser.parse_args()
    if bool(args.us) != bool(args.germany):
        parser.error("give both --us and --germany, or neither")
    if not (path := args.out / "fit.nc").exists():
        if args.us:
            us, germany = (
                tsm.read_yields(each, maturities=MATURITIES, start=1990)
                for each in (args.us, args.germany)
            )
        block = joint_model(us, {"Germany": germany}) if args.us else simulated()
        run: dict[str, Any] = {"draws": 100, "tune": 100, "chains": 2} if args.quick else {}
        tsm.save(block, tsm.fit(block, random_seed=1, **run), path)
    block, idata = tsm.load(path)

    plot_premia(block, idata, args.out / "premia.png")
    figure = tsm.plot_spillovers(block, idata, "Germany", draws=DRAWS)
    figure.savefig(args.out / "spillovers.png", dpi=120)
    found = tsm.spillovers(block, idata, "Germany", maturities=["2y", "10y"], draws=DRAWS)
    shares = found["term_premium_share"].sel(origin="US", horizon=[1, 12, 60], drop=True)
    table = shares.quantile([0.05, 0.5, 0.95], ("chain", "draw")).to_series().unstack("quantile")
    table.to_csv(args.out / "shares.csv")
    print("The US share of the variance of German premia, by months ahead and maturity:")
    print(table.round(2).to_string())
    paths = tsm.forecast(block, idata, 12, maturities="10y", draws=DRAWS).sel(horizon=12)
    spread = paths["yields"].squeeze("maturity") - paths["abroad"].sel(series_abroad="Germany 10y")
    print("\nThe ten-year spread of the US over Germany in a year, in percentage points:")
    print(pd.Series(spread.values.ravel()).quantile([0.05, 0.5, 0.95]).round(2).to_string())


if __name__ == "__main__":
    main()
