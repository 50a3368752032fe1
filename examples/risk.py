"""The one-month value at risk of a ladder of bonds, and its coverage out of sample.

    python examples/risk.py --yields us_zero_monthly.csv

The ladder holds a face of 100 in each of ten 4% bonds, which mature in 1 to 10 years. With a file
the models are fitted from 1990, and forecast each month since January 2005. Without one they
forecast the last years of McCulloch and Kwon's yields. A second run resumes from --out.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pymc_tsm as tsm

SHORT: dict[str, Any] = {"refit_every": 48, "draws": 300, "tune": 200, "chains": 2}


def ladder() -> pd.Series:
    """Return the ladder's cash flows by years. Coupons are paid twice a year."""
    years = np.arange(1, 21) / 2
    outstanding = 11 - np.ceil(years)
    return pd.Series(2.0 * outstanding + 100 * (years % 1 == 0), years)


def main() -> None:
    """Run the analysis."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--yields", type=Path, help="a file of monthly zero-coupon yields")
    parser.add_argument("--maturities", nargs="+", default=["3m", "1y", "3y", "5y", "10y"])
    parser.add_argument("--quick", action="store_true", help="few refits, with short chains")
    parser.add_argument("--cores", type=int, help="how many fits run at once")
    parser.add_argument("--out", type=Path, default=Path("results/risk"))
    args = parser.parse_args()
    if args.yields is None:
        yields = tsm.datasets.mcculloch_kwon(maturities=args.maturities, start=1970)
        start = "1988-12"
    else:
        yields = tsm.read_yields(args.yields, maturities=args.maturities, start=1990)
        start = "2004-12"
    blocks = {
        "TermStructure": tsm.TermStructure(yields),
        "weighted walk": tsm.RandomWalk(yields, halflife=11.2, priors={"shock_scale": 1}),
    }
    risks = tsm.backtest_risk(
        blocks, ladder(), start, level=[0.95, 0.99], score_draws=300, random_seed=1,
        executor=args.cores, store=args.out / "fits", **(SHORT if args.quick else {}),
    )  # fmt: skip
    fits = risks[["refit", "converged", "r_hat", "ess"]].to_dataframe().query("refit")
    tables = {
        "fits": fits.loc["TermStructure"].drop(columns=["refit", "date"]),
        "coverage": tsm.coverage_test(risks),
    }
    for name, table in tables.items():
        print(f"\n{name}\n{table.to_string(float_format='{:.3f}'.format)}")
        table.to_csv(args.out / f"{name}.csv")
    tsm.plot_value_at_risk(risks).savefig(args.out / "value-at-risk.png", dpi=120)


if __name__ == "__main__":
    main()
