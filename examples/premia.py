"""Ten-year term premia of three models, beside published ones.

    python examples/premia.py --yields us_zero_monthly.csv --published us_term_premia.csv

The second file has a date and a column for each published series, whose name ends in 10y. Without
files it uses yields simulated near a floor, and their true premium.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pymc_tsm as tsm

MATURITIES = ["3m", "1y", "3y", "5y", "10y"]
TRUE = {
    "decay": 0.05,
    "transition": [[0.98, 0.01, 0], [-0.02, 0.95, 0.03], [0, 0.01, 0.94]],
    "shock_sd": [0.3, 0.37, 0.8],
    "shock_corr": [[1, -0.8, -0.1], [-0.8, 1, 0.1], [-0.1, 0.1, 1]],
    "risk_price": [-0.05, -0.15, -0.03],
    "error_sd": 0.04,
    "mean_short_rate": 0.5,
}


def simulated(months: int) -> tuple[tsm.Yields, pd.DataFrame]:
    """Return yields from a shadow-rate model, and their true premium."""
    layout = tsm.ShadowRate(tsm.datasets.mcculloch_kwon(maturities=MATURITIES, start=1970))
    yields = layout.simulate(TRUE, months, random_seed=1)
    truth = layout.curve(TRUE, yields.states, 10) - layout.expected_rate(TRUE, yields.states, 10)
    floored = yields.frame.clip(lower=-0.1)
    return tsm.Yields(floored), pd.DataFrame(truth, yields.dates, ["true"])


def agreement(series: pd.DataFrame) -> pd.DataFrame:
    """Return the correlation and the RMSE of each pair of columns, on the months that all have."""
    series = series.dropna()
    rows = {
        f"{a}, {b}": (series[a].corr(series[b]), np.sqrt(((series[a] - series[b]) ** 2).mean()))
        for i, a in enumerate(series)
        for b in series.columns[i + 1 :]
    }
    return pd.DataFrame(rows, ["correlation", "rmse"]).T


def main() -> None:
    """Run the analysis."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--yields", type=Path, help="a file of monthly zero-coupon yields")
    parser.add_argument("--published", type=Path, help="a file of term premia")
    parser.add_argument("--quick", action="store_true", help="short chains")
    parser.add_argument("--out", type=Path, default=Path("results/premia"))
    args = parser.parse_args()
    if args.yields is None:
        yields, others = simulated(60 if args.quick else 240)
    else:
        yields = tsm.read_yields(args.yields, maturities=MATURITIES, start=1990)
        others = pd.DataFrame(index=yields.dates)
    if args.published is not None:
        others = tsm.read_table(args.published).filter(regex="10y$")
    run: dict[str, Any] = {"draws": 100, "tune": 100, "chains": 2} if args.quick else {}
    args.out.mkdir(parents=True, exist_ok=True)

    ours = pd.DataFrame(index=yields.dates)
    shadow = tsm.ShadowRate(yields)
    for block in tsm.TermStructure(yields), tsm.AFNS(yields), shadow:
        name, idata = type(block).__name__, tsm.fit(block, random_seed=1, **run)
        tsm.save(block, idata, args.out / f"{name}.nc")
        premium = tsm.term_premia(block, idata, maturities="10y")["term_premium"]
        ours[name] = premium.mean(("chain", "draw")).values
    table = agreement(ours.to_period("M").join(others.to_period("M")))
    print(table.round(2).to_string())
    table.to_csv(args.out / "agreement.csv")

    rate = tsm.shadow_rate(shadow, idata)["shadow_rate"].mean(("chain", "draw")).to_series()
    tsm.plot_shadow_rate(shadow, idata).savefig(args.out / "shadow-rate.png", dpi=120)
    tsm.plot_lift_off(shadow, idata, date=rate.idxmin()).savefig(args.out / "lift-off.png", dpi=120)


if __name__ == "__main__":
    main()
