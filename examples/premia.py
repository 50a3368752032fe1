"""The US ten-year term premium and neutral rate under several models, beside published ones.

    python examples/premia.py --data folder --surveys mean_tbill_level.xlsx mean_bill10_level.xlsx

The folder holds us_zero_monthly.csv, us_kim_wright_month_end.csv, us_acm_monthly.csv,
us_dkw_monthly.csv and us_stars_quarterly.csv, which docs/development.md describes. Without it the
example uses yields simulated near a floor, and their true premium. No published series enters a
fit. Fits that --out already holds are used again, so give other data another folder.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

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


def published_premia(folder: Path) -> pd.DataFrame:
    """Return the three published ten-year premia, by month."""
    kim_wright, acm, dkw = (
        tsm.read_table(folder / f"us_{name}.csv").to_period("M")
        for name in ("kim_wright_month_end", "acm_monthly", "dkw_monthly")
    )
    series = {
        "Kim-Wright": kim_wright["term_premium_10y"],
        "ACM": acm["term_premium_10y"],
        "DKW": dkw["real_term_prem_10y"] + dkw["inflation_risk_prem_10y"],
    }
    return pd.DataFrame(series).to_timestamp(how="end")


def published_neutral_rates(folder: Path) -> dict[str, pd.Series]:
    """Return two natural real rates, each made nominal by adding perceived trend inflation."""
    stars = tsm.read_table(folder / "us_stars_quarterly.csv")
    names = {"Laubach-Williams": "rstar_lw_smoothed", "Holston-Laubach-Williams": "rstar_hlw"}
    return {label: (stars[name] + stars["ptr"]).dropna() for label, name in names.items()}


def agreement(ours: pd.DataFrame, others: pd.DataFrame) -> pd.DataFrame:
    """Return how near a mean, and any band from `low` to `high`, are to each other series."""
    rows = {}
    for name, other in others.to_period("M").items():
        both = ours.to_period("M").assign(other=other).dropna()
        rows[name] = {
            "rmse": np.sqrt(((both["mean"] - both["other"]) ** 2).mean()),
            "change_correlation": both["mean"].diff().corr(both["other"].diff()),
        }
        if "low" in both:
            rows[name]["inside"] = both["other"].between(both["low"], both["high"]).mean()
            rows[name]["width"] = (both["high"] - both["low"]).mean()
    return pd.DataFrame(rows).T


def mean_and_band(draws: xr.DataArray) -> pd.DataFrame:
    """Return the mean and the 90% band at each date."""
    low, high = draws.quantile([0.05, 0.95], ("chain", "draw")).values
    return draws.mean(("chain", "draw")).to_pandas().to_frame("mean").assign(low=low, high=high)


def main() -> None:
    """Run the analysis."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--data", type=Path, help="the folder of yields and published series")
    parser.add_argument("--surveys", nargs="+", type=Path, help="the SPF's workbooks")
    parser.add_argument("--quick", action="store_true", help="short chains")
    parser.add_argument("--out", type=Path, default=Path("results/premia"))
    args = parser.parse_args()
    if args.data is None:
        yields, others = simulated(60 if args.quick else 240)
    else:
        path = args.data / "us_zero_monthly.csv"
        yields = tsm.read_yields(path, maturities=MATURITIES, start=1990)
        others = published_premia(args.data)
    blocks = {kind: getattr(tsm, kind)(yields) for kind in ("TermStructure", "AFNS", "ShadowRate")}
    if args.data is not None:
        blocks["drifting"] = tsm.TermStructure(yields, endpoint="drifting")
    if args.surveys:
        surveys = tsm.read_surveys(args.surveys)
        blocks["surveys"] = tsm.TermStructure(yields, surveys=surveys)
        blocks["surveys-drifting"] = tsm.TermStructure(yields, surveys=surveys, endpoint="drifting")
        blocks["AFNS-surveys"] = tsm.AFNS(yields, surveys=surveys)
    run: dict[str, Any] = {"draws": 100, "tune": 100, "chains": 2} if args.quick else {}

    fits, ours = {}, {}
    for name, block in blocks.items():
        if not (path := args.out / f"{name}.nc").exists():
            tsm.save(block, tsm.fit(block, random_seed=1, **run), path)
        fits[name] = tsm.load(path)
        draws = tsm.term_premia(*fits[name], maturities="10y")["term_premium"]
        ours[name] = mean_and_band(draws.squeeze("maturity", drop=True))
    if args.data is not None:
        ours["acm"] = tsm.acm(yields)["term_premium"].sel(maturity=10).to_pandas().to_frame("mean")
    table = pd.concat({name: agreement(each, others) for name, each in ours.items()})
    print(table.round(2).to_string())
    table.to_csv(args.out / "agreement.csv")

    main_fit = fits.get("surveys", fits["TermStructure"])
    beside = {name: each.dropna().rename("10y") for name, each in others.items()}
    figures = {"premia": tsm.plot_term_premia(*main_fit, maturities="10y", others=beside)}
    if args.data is not None:
        stars = published_neutral_rates(args.data)
        for name in (name for name in fits if "drifting" in name):
            neutral = mean_and_band(tsm.neutral_rate(*fits[name])["neutral_rate"])
            print(f"\nThe neutral rate, {name}: {neutral['mean'].iloc[[0, -1]].round(2).tolist()}")
            print(agreement(neutral, pd.DataFrame(stars)).round(2).to_string())
            figures[f"neutral-{name}"] = tsm.plot_neutral_rate(*fits[name], others=stars)
    rate = tsm.shadow_rate(*fits["ShadowRate"])["shadow_rate"].mean(("chain", "draw")).to_series()
    figures["shadow-rate"] = tsm.plot_shadow_rate(*fits["ShadowRate"])
    figures["lift-off"] = tsm.plot_lift_off(*fits["ShadowRate"], date=rate.idxmin())
    for name, figure in figures.items():
        figure.savefig(args.out / f"{name}.png", dpi=120)


if __name__ == "__main__":
    main()
