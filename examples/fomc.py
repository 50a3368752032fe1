"""How much of the move in US yields on FOMC days was expected rates, and how much was premium.

    python examples/fomc.py --monthly us_zero_monthly.csv --daily DGS*.csv --events us_fomc.csv
        --surveys mean_tbill_level.xlsx mean_bill10_level.xlsx

The daily files are FRED's, and the events are the announcements that Jarociński and Karadi (2020)
list. Without files the example uses simulated days. A fit that --out already holds is used again.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pymc_tsm as tsm

MATURITIES = ["3m", "1y", "3y", "5y", "10y"]
PARTS = ["observed", "expected_rate", "term_premium", "residual"]


def simulated() -> tuple[tsm.Yields, tsm.Yields, pd.DataFrame]:
    """Return real months, made-up days that follow them, and a meeting every six weeks."""
    monthly = tsm.datasets.mcculloch_kwon(maturities=MATURITIES, start=1985)
    days, rng = pd.bdate_range("1991-03-01", "1992-06-12"), np.random.default_rng(1)
    moves = rng.normal(0, 0.04, (len(days), 2)) @ [np.ones(5), np.exp(-monthly.maturities / 2)]
    frame = pd.DataFrame(monthly.values[-1] + moves.cumsum(axis=0), days, MATURITIES)
    return monthly, tsm.Yields(frame), pd.DataFrame({"date": days[15::30]})


def main() -> None:
    """Run the analysis."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--monthly", type=Path, help="zero-coupon yields to fit, from 1990")
    parser.add_argument("--daily", nargs="+", type=Path, help="daily par yields")
    parser.add_argument("--events", type=Path, help="a CSV file with the column date")
    parser.add_argument("--surveys", nargs="+", type=Path, help="the SPF's workbooks")
    parser.add_argument("--quick", action="store_true", help="short chains")
    parser.add_argument("--out", type=Path, default=Path("results/fomc"))
    args = parser.parse_args()
    if not (given := [each for each in (args.monthly, args.daily, args.events) if each]):
        monthly, daily, events = simulated()
    elif len(given) < 3:
        parser.error("give all of --monthly, --daily and --events, or none of them")
    else:
        monthly = tsm.read_yields(args.monthly, maturities=MATURITIES, start=1990)
        daily, events = tsm.read_yields(args.daily, quote="par"), pd.read_csv(args.events)
    if not (path := args.out / "fit.nc").exists():
        block = tsm.TermStructure(monthly, surveys=args.surveys and tsm.read_surveys(args.surveys))
        run: dict[str, Any] = {"draws": 100, "tune": 100, "chains": 2} if args.quick else {}
        tsm.save(block, tsm.fit(block, random_seed=1, **run), path)
    block, idata = tsm.load(path)

    parts = tsm.decompose(block, idata, daily, ["1y", "5y", "10y", "5y5y"])
    table = tsm.changes(parts, start=daily.dates[1], events=events)
    table.to_csv(args.out / "events.csv")
    ten = table.xs("10y", level="maturity").drop(index="sum")
    print(f"The sum over {len(ten)} announcements, in basis points:")
    print(table.loc["sum"].drop(columns=["start", "end"]).round().to_string())
    print("\nThe largest moves in the ten-year yield:")
    print(ten.sort_values("observed", key=abs).tail(5)[PARTS].round(1).to_string())
    figure = tsm.plot_decomposition(block, idata, daily, ["10y", "5y5y"])
    figure.savefig(args.out / "decomposition.png", dpi=120)
    tsm.brief(block, idata, args.out / "brief.html", daily)


if __name__ == "__main__":
    main()
