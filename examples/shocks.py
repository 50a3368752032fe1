"""What moved US yields and premia: shocks by an ordering, by signs, and by FOMC surprises.

    python examples/shocks.py --yields us_zero_monthly.csv --macro us_macro_levels_monthly.csv
        --events us_fomc.csv --surveys mean_tbill_level.xlsx mean_bill10_level.xlsx

The macro file has the columns industrial_production and cpi, as levels. The events are the
surprises of Jarociński and Karadi (2020), in the column pc1. The sample is 1990-2019, since the
months of 2020 would dominate the macro series' shocks. Without files the example uses simulated
data. A fit that --out already holds is used again.
"""

import argparse
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import pymc_tsm as tsm

MATURITIES = ["3m", "1y", "3y", "5y", "10y"]
MACRO = {"industrial_production": "growth", "cpi": "inflation"}
ORDER = {
    "growth": "growth",
    "inflation": "inflation",
    "policy": "1y",
    "premium": "10y term_premium",
}
SIGNS = {
    "demand": {"growth": "+", "inflation": "+", "1y": "+"},
    "supply": {"growth": "-", "inflation": "+"},
    "policy": {"growth": "-", "inflation": "-", "1y": "+"},
}


def simulated() -> tuple[tsm.Yields, pd.DataFrame, pd.Series]:
    """Return simulated yields and macro series, and noisy readings of the shocks to the slope."""
    rng, layout = np.random.default_rng(1), tsm.datasets.mcculloch_kwon(maturities=MATURITIES)
    noise = pd.DataFrame(rng.normal(2, 1, (len(layout), 2)), layout.dates, [*MACRO.values()])
    true = {
        "decay": 0.06,
        "transition": np.diag([0.98, 0.95, 0.92, 0.93, 0.95]),
        "shock_sd": [0.22, 0.3, 0.6, 0.6, 0.3],
        "shock_corr": np.eye(5),
        "risk_price": [-0.06, -0.07, -0.01],
        "mean_short_rate": 5.0,
        "error_sd": 0.05,
    }
    yields = tsm.AFNS(layout, macro=noise).simulate(true, 180, random_seed=rng)
    slope = yields.states["slope"]
    surprises = slope - 0.95 * slope.shift() + rng.normal(0, 0.2, len(slope))
    return yields, yields.macro, surprises.rename("pc1")


def main() -> None:
    """Run the analysis."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--yields", type=Path, help="monthly zero-coupon yields")
    parser.add_argument("--macro", type=Path, help="monthly levels of output and prices")
    parser.add_argument("--events", type=Path, help="a CSV file with the columns date and pc1")
    parser.add_argument("--surveys", nargs="+", type=Path, help="the SPF's workbooks")
    parser.add_argument("--quick", action="store_true", help="short chains")
    parser.add_argument("--out", type=Path, default=Path("results/shocks"))
    args = parser.parse_args()
    if not (given := [each for each in (args.yields, args.macro, args.events) if each]):
        yields, macro, events = simulated()
        block: tsm.PanelBlock = tsm.AFNS(yields, macro=macro)
    elif len(given) < 3:
        parser.error("give all of --yields, --macro and --events, or none of them")
    else:
        yields = tsm.read_yields(args.yields, maturities=MATURITIES, start=1990, end=2019)
        levels = tsm.read_table(args.macro)[list(MACRO)].rename(columns=MACRO)
        surveys, events = args.surveys and tsm.read_surveys(args.surveys), args.events
        block = tsm.TermStructure(yields, macro=100 * np.log(levels).diff(12), surveys=surveys)
    schemes = {
        "ordering": tsm.Ordering(ORDER),
        "signs": tsm.SignRestrictions(SIGNS, horizons=range(6)),
        "instrument": tsm.Instrument(events, "pc1", name="policy", indicator="1y"),
    }
    if not (path := args.out / "fit.nc").exists():
        run = (
            {"draws": 100, "tune": 100, "chains": 2} if args.quick else {"draws": 500, "tune": 500}
        )
        tsm.save(block, tsm.fit(block, random_seed=1, **run), path)
    block, idata = tsm.load(path)

    tables, draws = {}, 100 if args.quick else 400
    for name, identification in schemes.items():
        options: dict[str, Any] = {"identification": identification, "maturities": ["1y", "10y"]}
        shares = tsm.variance_decomposition(block, idata, **options)
        print(name, {key: round(value, 4) for key, value in shares.attrs.items() if key != "units"})
        ten = shares.drop_dims("series").sel(horizon=12, maturity=10, drop=True)
        tables[name] = 100 * ten.mean(("chain", "draw")).to_dataframe()
        figures = {
            "responses": tsm.plot_impulse_responses(
                block, idata, 60, sizes=1, series=None, draws=draws, **options
            ),
            "variance": tsm.plot_variance_decomposition(block, idata, draws=draws, **options),
            "history": tsm.plot_historical_decomposition(
                block, idata, identification=identification, draws=draws
            ),
        }
        for kind, figure in figures.items():
            figure.savefig(args.out / f"{name}-{kind}.png", dpi=120)
            plt.close(figure)
    table = pd.concat(tables, names=["identification"])
    table.to_csv(args.out / "shares.csv")
    print("\nPercent of the variance at ten years' maturity, twelve months ahead:")
    print(table.round().to_string())


if __name__ == "__main__":
    main()
