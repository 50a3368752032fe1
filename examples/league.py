"""A league table of the panel blocks for nominal yields, out of sample.

    python examples/league.py --yields us_zero_monthly.csv --freq quarterly

With a file it fits from 1990 and forecasts 2005 onwards, a period and a year ahead. Without one it
forecasts the last years of McCulloch and Kwon's yields. A second run resumes from --out.
"""

import argparse
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

import pymc_tsm as tsm

MATURITIES = ["3m", "1y", "3y", "5y", "10y"]
MODELS: dict[str, Any] = {
    "AFNS": tsm.AFNS,
    "AFNS-diagonal": partial(tsm.AFNS, transition="diagonal"),
    "GaussianAffine": tsm.GaussianAffine,
    "Quadratic": tsm.Quadratic,
    "Cairns": tsm.Cairns,
    "ShadowRate": tsm.ShadowRate,
}
AT_THE_FLOOR = slice("2009", "2015")
SLOW = ("Quadratic", "Cairns", "ShadowRate")
SHORT: dict[str, Any] = {"draws": 250, "tune": 150, "chains": 2}


def main() -> None:
    """Run the analysis."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--yields", type=Path, help="a file of monthly zero-coupon yields")
    parser.add_argument("--freq", default="quarterly", help="monthly or quarterly")
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    parser.add_argument("--quick", action="store_true", help="short chains for every model")
    parser.add_argument("--full", action="store_true", help="default chains for every model: hours")
    parser.add_argument("--out", type=Path, default=Path("results/league"))
    args = parser.parse_args()
    if args.yields is None:
        frame, start = tsm.datasets.mcculloch_kwon(start=1970).frame, "1987-12"
        yields = tsm.Yields(frame, maturities=MATURITIES, freq=args.freq)
    else:
        yields = tsm.read_yields(args.yields, maturities=MATURITIES, start=1990, freq=args.freq)
        start = "2004-12"
    short = MODELS if args.quick else () if args.full else SLOW
    runs = [
        tsm.backtest(
            {name: MODELS[name](yields)}, start, [1, yields.periods_per_year], random_seed=1,
            store=args.out / name, **(SHORT if name in short else {}),
        )
        for name in args.models
    ]  # fmt: skip
    fits = pd.concat(each[["refit", "converged"]].to_dataframe() for each in runs).query("refit")
    tables = {
        "curve": tsm.compare(runs),
        "3m": tsm.compare(runs, maturity="3m"),
        "10y": tsm.compare(runs, maturity="10y"),
        "fits": fits.groupby("model").sum(),
    }
    if len(runs[0]["origin"].sel(origin=AT_THE_FLOOR)):
        tables["floor"] = tsm.compare([each.sel(origin=AT_THE_FLOOR) for each in runs])
    for name, table in tables.items():
        print(f"\n{name}\n{table.round(3).to_string()}")
        table.to_csv(args.out / f"{name}.csv")
    tsm.plot_score_differences(runs).savefig(args.out / "scores.png", dpi=120)
    tsm.plot_calibration(runs).savefig(args.out / "calibration.png", dpi=120)


if __name__ == "__main__":
    main()
