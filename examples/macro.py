"""Term premia and forecasts from a model with four macro series and twelve lags.

    python examples/macro.py --yields us_zero_monthly.csv --macro us_macro_levels_monthly.csv

The macro file has the levels cpi, industrial_production, payrolls and unemployment, as in FRED-MD
(McCracken and Ng, 2016). Without files the example makes up such levels. A fit that --out already
holds is used again.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import pymc_tsm as tsm

MATURITIES = ["3m", "1y", "3y", "5y", "10y"]
GROWING = ["cpi", "industrial_production", "payrolls"]
TRANSFORMS = dict.fromkeys(GROWING, "log_change_12m") | {"unemployment": "level"}


def simulated_levels(yields: tsm.Yields) -> pd.DataFrame:
    """Return made-up levels, which start a year before some monthly yields."""
    dates = pd.date_range(end=yields.dates[-1], periods=len(yields) + 12, freq="ME")
    shocks = np.random.default_rng(1).normal(size=(len(dates), 4))
    cycles = lfilter([1.0], [1.0, -1.2, 0.25], shocks, axis=0)
    growth = (3 + 0.3 * cycles[:, :3] + shocks[::-1, :3]) / 1200
    levels = pd.DataFrame(100 * np.exp(growth.cumsum(axis=0)), dates, GROWING)
    return levels.assign(unemployment=6 + 0.15 * cycles[:, 3])


def main() -> None:
    """Run the analysis."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--yields", type=Path, help="monthly zero-coupon yields, used from 1990")
    parser.add_argument("--macro", type=Path, help="monthly levels, from 1989")
    parser.add_argument("--quick", action="store_true", help="three lags and short chains")
    parser.add_argument("--out", type=Path, default=Path("results/macro"))
    args = parser.parse_args()
    if bool(args.yields) != bool(args.macro):
        parser.error("give both --yields and --macro, or neither")
    if args.yields:
        yields = tsm.read_yields(args.yields, maturities=MATURITIES, start=1990)
        levels = tsm.read_table(args.macro)
    else:
        yields = tsm.datasets.mcculloch_kwon(maturities=MATURITIES, start=1975)
        levels = simulated_levels(yields)
    if not (path := args.out / "fit.nc").exists():
        macro = tsm.transform_macro(levels, TRANSFORMS)
        block = tsm.TermStructure(yields, macro=macro, lags=3 if args.quick else 12)
        run: dict[str, Any] = {"draws": 100, "tune": 100, "chains": 2} if args.quick else {}
        tsm.save(block, tsm.fit(block, random_seed=1, **run), path)
    model, idata = tsm.load(path)

    low, high = idata["posterior"]["tightness"].quantile([0.05, 0.95]).values
    explosive = (tsm.largest_root(model, idata)["modulus"] > 1).mean()
    print(f"The tightness is {low:.2f} to {high:.2f}, and {explosive:.1%} of draws are explosive.")
    tsm.plot_term_premia(model, idata).savefig(args.out / "term-premia.png", dpi=120)

    def mean_paths(**options: Any) -> pd.DataFrame:
        paths = tsm.forecast(model, idata, 12, maturities=["1y", "10y"], draws=200, **options)
        means = paths[["macro", "yields"]].mean(("chain", "draw"))
        table = means["yields"].to_pandas().set_axis(["1y", "10y"], axis=1)
        return table.assign(cpi=means["macro"].sel(series="cpi").values)

    free = mean_paths()
    given = mean_paths(given={"cpi": free["cpi"].to_numpy() + np.linspace(0.1, 1, 12)})
    table = free.join(given.add_suffix(", given"))
    table.to_csv(args.out / "forecasts.csv")
    print("Mean forecasts, and those given that inflation ends a point higher:")
    print(table.loc[[3, 6, 12]].round(2).to_string())


if __name__ == "__main__":
    main()
