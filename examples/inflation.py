"""US breakeven inflation and its parts, beside those of D'Amico, Kim and Wei (2018).

    python examples/inflation.py --data folder --surveys mean_*_level.xlsx

The folder holds us_zero_monthly.csv, us_tips_zero_monthly.csv, us_macro_levels_monthly.csv and
us_dkw_monthly.csv, which docs/development.md describes. The surveys are the SPF's TBILL, BILL10,
CPI and CPI10. Without them the example uses simulated curves. No published series enters the fit,
and a fit that --out already holds is used again.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pymc_tsm as tsm

MATURITIES = ["3m", "1y", "3y", "5y", "10y"]
PUBLISHED = {
    "expected_inflation": "exp_inflation_10y",
    "inflation_risk_premium": "inflation_risk_prem_10y",
    "liquidity_premium": "tips_liq_prem_10y",
}


def simulated(months: int) -> tsm.TermStructure:
    """Return a model of curves and prices that were drawn from one with rough parameters."""
    layout = tsm.datasets.mcculloch_kwon(maturities=MATURITIES, start=1985)
    index = pd.Series(100 * 1.003 ** np.arange(len(layout)), layout.dates)
    source = tsm.TermStructure(layout, real=layout.frame[[5.0, 10.0]] - 3.5, cpi=index)
    panel = source.simulate(source.start() | {"inflation_loading": [0.3, 0.1, 0]}, months, 1)
    return tsm.TermStructure(panel, real=panel.real, cpi=panel.cpi)


def observed(folder: Path, surveys: list[Path] | None) -> tsm.TermStructure:
    """Return the model of US data from 1990."""
    return tsm.TermStructure(
        tsm.read_yields(folder / "us_zero_monthly.csv", maturities=MATURITIES, start=1990),
        real=tsm.read_yields(folder / "us_tips_zero_monthly.csv", maturities=["5y", "10y"]),
        cpi=tsm.read_table(folder / "us_macro_levels_monthly.csv")["cpi"],
        surveys=tsm.read_surveys(surveys) if surveys else None,
    )


def main() -> None:
    """Run the analysis."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--data", type=Path, help="the folder of yields and published series")
    parser.add_argument("--surveys", nargs="+", type=Path, help="the SPF's workbooks")
    parser.add_argument("--quick", action="store_true", help="short chains")
    parser.add_argument("--out", type=Path, default=Path("results/inflation"))
    args = parser.parse_args()
    if not (path := args.out / "fit.nc").exists():
        model = observed(args.data, args.surveys) if args.data else simulated(120)
        run: dict[str, Any] = {"draws": 100, "tune": 100, "chains": 2} if args.quick else {}
        tsm.save(model, tsm.fit(model, random_seed=1, **run), path)
    model, idata = tsm.load(path)

    parts = tsm.breakevens(model, idata, "10y").squeeze("maturity", drop=True)[list(PUBLISHED)]
    parts = parts.sel(date=slice(model.real.first_valid_index(), None))
    ours = parts.mean(("chain", "draw")).to_dataframe()
    low, high = (
        parts.quantile(q, ("chain", "draw")).to_dataframe()[list(ours)] for q in (0.05, 0.95)
    )
    table = pd.DataFrame({"mean": ours.mean(), "width": (high - low).mean()})
    if args.data:
        theirs = tsm.read_table(args.data / "us_dkw_monthly.csv").reindex(ours.index)
        theirs = theirs[list(PUBLISHED.values())].set_axis(list(PUBLISHED), axis=1)
        table["their_mean"], table["correlation"] = theirs.mean(), ours.corrwith(theirs)
        table["rmse"] = ((ours - theirs) ** 2).mean() ** 0.5
        table["inside"] = ((low <= theirs) & (theirs <= high)).mean()
    print(table.round(2).to_string())
    print(f"The liquidity premium peaks in {ours['liquidity_premium'].idxmax():%Y-%m}.")
    table.to_csv(args.out / "parts.csv")
    figure = tsm.plot_breakevens(model, idata, ["10y", "5y5y"], start=ours.index[0])
    figure.savefig(args.out / "breakevens.png", dpi=110)


if __name__ == "__main__":
    main()
