"""A league table of the default model, its parts and its rivals, out of sample.

    python examples/league.py --yields us_zero_monthly.csv
    python examples/league.py --yields uk_zero_monthly.csv --maturities 1y 2y 3y 5y 10y
    python examples/league.py --yields us_zero_monthly.csv --models TermStructure --surveys *.xlsx

With a file it fits from 1990, and forecasts from each month since December 2004. Without one it
forecasts the last years of McCulloch and Kwon's yields. A second run resumes from --out. Each model
is set against the random walk at those origins whose fit converged.
"""

import argparse
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

import pymc_tsm as tsm

FLOORLESS = partial(tsm.TermStructure, floor=None)
#: The steps from AFNS towards the default model. Each adds one part, and the floor comes last.
PARTS: dict[str, Any] = {
    "shrunk-risk-prices": partial(FLOORLESS, volatility="constant", errors="independent"),
    "persistent-errors": partial(FLOORLESS, volatility="constant"),
    "dynamic-volatility": FLOORLESS,
}
RIVALS: dict[str, Any] = {
    "TermStructure": tsm.TermStructure,
    "RandomWalk": tsm.RandomWalk,
    "RandomWalk-weighted": partial(tsm.RandomWalk, halflife=11.2),
    "DieboldLi": tsm.DieboldLi,
    "YieldVAR": tsm.YieldVAR,
    "AFNS": tsm.AFNS,
}
OTHERS = {
    name: getattr(tsm, name) for name in ("GaussianAffine", "Quadratic", "Cairns", "ShadowRate")
}
MODELS = RIVALS | PARTS | OTHERS
SHORT: dict[str, Any] = {"draws": 250, "tune": 150, "chains": 2, "score_draws": 200}


def against_the_walk(scores: xr.Dataset, name: str, maturity: str | None) -> pd.DataFrame:
    """Return a model's lead in mean log score, and the ratio of its RMSE, at each horizon."""
    table = tsm.compare(scores, maturity=maturity)
    own, walk = table.loc[name], table.loc["random walk"]
    own = own.assign(
        lead=(own["log_ppl"] - walk["log_ppl"]) / own["dates"],
        rmse_ratio=own["rmse"] / walk["rmse"],
    )
    return own[["lead", "p_log_score", "rmse", "rmse_ratio", "coverage", "dates"]]


def main() -> None:
    """Run the analysis."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--yields", type=Path, help="a file of monthly zero-coupon yields")
    parser.add_argument("--maturities", nargs="+", default=["3m", "1y", "3y", "5y", "10y"])
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(RIVALS))
    parser.add_argument("--surveys", nargs="+", type=Path, help="files to give every model")
    parser.add_argument("--quick", action="store_true", help="short chains, converged or not")
    parser.add_argument("--out", type=Path, default=Path("results/league"))
    args = parser.parse_args()
    if args.yields is None:
        yields = tsm.datasets.mcculloch_kwon(maturities=args.maturities, start=1970)
        start = "1988-12"
    else:
        yields = tsm.read_yields(args.yields, maturities=args.maturities, start=1990)
        start = "2004-12"
    series = {"surveys": tsm.read_surveys(args.surveys)} if args.surveys else {}
    runs = {
        name: tsm.backtest(
            {name: MODELS[name](yields, **series)}, start, [1, 3, 12], random_seed=1,
            store=args.out / name, **(SHORT if args.quick else {}),
        )
        for name in args.models
    }  # fmt: skip
    fits = pd.concat(each[["refit", "converged"]].to_dataframe() for each in runs.values())
    tables = {"fits": fits.query("refit").groupby("model").sum()}
    if not args.quick:
        runs = {
            name: each.sel(origin=each["converged"].all("model")) for name, each in runs.items()
        }
    scored = {"curve": None} | {label: label for label in (yields.labels[0], yields.labels[-1])}
    for title, maturity in scored.items():
        leads = {name: against_the_walk(each, name, maturity) for name, each in runs.items()}
        tables[title] = pd.concat(leads, names=["model"])
    for name, each in runs.items():
        tsm.plot_score_differences(each).savefig(args.out / name / "scores.png", dpi=120)
    for name, table in tables.items():
        print(f"\n{name}\n{table.round(3).to_string()}")
        table.to_csv(args.out / f"{name}.csv")


if __name__ == "__main__":
    main()
