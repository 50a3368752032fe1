"""The analysis of Chib and Kang (2016), for AFNS(3,0) and AFNS(3,2).

    python examples/chib_kang.py --yields us_zero_monthly.csv --macro us_macro_monthly.csv

With no files it runs on data simulated at the paper's estimates. It prints the paper's tables, and
writes them and its figures to --out. A full run takes about half an hour; --quick only shows that
each step works.
"""

import argparse
import warnings
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import pymc_tsm as tsm

MATURITIES = ["1m", "3m", "1y", "2y", "3y", "4y", "5y", "10y"]
FIXED_BLOCKS = [["transition"], ["decay"], ["shock_sd"], ["shock_corr"], ["risk_price"]]
# The paper's yields are monthly decimals, and ours are percent a year.
SHOCK_UNIT, LOG_UNIT = 0.12, np.log(1200)


def simulated_data() -> tuple[tsm.Yields, pd.DataFrame]:
    """Return yields and macro series drawn from AFNS(3,2), at the means in the paper's Table 4."""
    dates, rng = pd.date_range("1990-01", "2008-01", freq="ME"), np.random.default_rng(0)
    layout = tsm.Yields(pd.DataFrame(rng.normal(5, 1, (len(dates), 8)), dates, MATURITIES))
    series = pd.DataFrame(rng.normal(3, 1, (len(dates), 2)), dates, ["inflation", "fed_funds"])
    upper = np.zeros((5, 5))
    upper[np.triu_indices(5, 1)] = [-0.71, 0.35, -0.05, 0.11, -0.02, -0.02, -0.01, 0.53, 0.21, 0.09]
    params = {
        "decay": 0.07,
        "transition": np.diag([0.97, 0.97, 0.92, 0.92, 0.98]),
        "shock_sd": SHOCK_UNIT * np.array([1.86, 2.46, 5.14, 2.86, 1.55]),
        "shock_corr": np.eye(5) + upper + upper.T,
        "risk_price": [-0.15, -0.07, 0.0],
        "error_sd": 0.12,
    }
    panel = tsm.AFNS(layout, series).simulate(params, len(dates), random_seed=rng)
    return panel, panel.macro


def parameter_table(random: Any, fixed: Any) -> pd.DataFrame:
    """Return Table 3 or 4, in the paper's units, from runs with random and with fixed blocks."""
    names = ["transition", "decay", "risk_price", "shock_sd", "shock_corr"]
    table, other = (tsm.diagnostics(idata, var_names=names) for idata in (random, fixed))
    table = table[["mean", "sd"]].assign(TaRB=table["inefficiency"], TaFB=other["inefficiency"])
    table.loc[table.index.str.startswith("shock_sd"), ["mean", "sd"]] /= SHOCK_UNIT
    return table[table.index.str.match(r"(?!transition)|transition\[(.*), \1\]")]


def log_ppd_by_refitting(block: tsm.AFNS, months: int, **sampling: Any) -> pd.Series:
    """Score each of the last months by a fit to the months before it, in the paper's units."""
    scores, dates = {}, block.yields.dates
    for origin, date in zip(dates[-months - 1 : -1], dates[len(dates) - months :], strict=True):
        known = tsm.AFNS(
            block.yields.select(end=origin), block.macro, block.transition, priors="paper"
        )
        later = block.yields.select(start=date, end=date)
        score = tsm.log_ppd(known, tsm.fit(known, **sampling), later, draws="all")["log_ppl"]
        scores[f"{date:%Y-%m}"] = float(score) + LOG_UNIT * np.isfinite(later.values).sum()
    return pd.Series(scores, dtype=float)


def main() -> None:
    """Run the analysis."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--yields", type=Path, help="CSV of monthly zero yields over 1990-2007")
    parser.add_argument("--macro", type=Path, help="CSV of date, inflation and federal funds rate")
    parser.add_argument("--out", type=Path, default=Path("results/chib-kang"))
    parser.add_argument("--months", type=int, default=12, help="last months to score, one fit each")
    parser.add_argument("--quick", action="store_true", help="far too few draws")
    args = parser.parse_args()
    if (args.yields is None) != (args.macro is None):
        parser.error("give both --yields and --macro, or neither")
    if args.yields is None:
        print("These results are for simulated data.")
        yields, macro = simulated_data()
    else:
        yields = tsm.read_yields(args.yields, maturities=MATURITIES, start=1990, end=2007)
        macro = pd.read_csv(args.macro, index_col=0, parse_dates=True)
    args.out.mkdir(parents=True, exist_ok=True)

    def show(name: str, result: Any) -> None:
        if isinstance(result, pd.DataFrame):
            print(f"\n{name}\n{result.round(3).to_string()}", flush=True)
            result.to_csv(args.out / f"{name}.csv")
        else:
            result.savefig(args.out / f"{name}.png", dpi=120)
            plt.close(result)

    # The paper runs one chain, which gives no R-hat; the tables show how well it mixed.
    warnings.filterwarnings("ignore", r".*two or more chains that move\.", tsm.ConvergenceWarning)
    common = {"random_seed": 1, "progressbar": False}
    length = {"draws": 60, "tune": 20} if args.quick else {"draws": 10_000, "tune": 1000}
    scores = {}
    for name, series in (("afns-3-0", None), ("afns-3-2", macro)):
        block = tsm.AFNS(yields, series, priors="paper")
        show(f"{name}-prior", tsm.plot_prior(block, draws=50 if args.quick else 1000))
        idata, fixed = (
            tsm.fit(block, sampler="paper", chains=1, blocks=blocks, **length, **common)
            for blocks in (None, FIXED_BLOCKS)
        )
        show(f"{name}-parameters", parameter_table(idata, fixed))
        for label, run in (("TaRB", idata), ("TaFB", fixed)):
            accepted, seconds = (
                run.sample_stats["accepted"].mean(),
                run.posterior.attrs["sampling_time"],
            )
            print(f"{label} accepted {float(accepted):.0%} of its proposals, in {seconds:.0f} s.")

        show(f"{name}-surface", tsm.plot_surface(block, idata, "decay", "risk_price[level]"))
        show(f"{name}-factors", tsm.plot_states(block, idata, prob=0.95))
        show(f"{name}-premia", tsm.plot_term_premia(block, idata, prob=0.95))
        show(f"{name}-forecast", tsm.plot_forecast(block, idata, 6))
        returns = tsm.excess_returns(block, idata)["excess_return"].mean(("chain", "draw", "date"))
        show(f"{name}-mean-excess-returns", returns.to_dataframe().set_axis(yields.labels))
        for horizon in (1, 6):
            matrix = tsm.predictive_correlations(block, idata, horizon)["correlation"].values
            show(
                f"{name}-correlations-{horizon}m",
                pd.DataFrame(matrix, yields.labels, yields.labels),
            )

        # NUTS gives the same posterior, and is much the quicker for 48 refits.
        for transition in ("full",) if args.quick else ("full", "diagonal"):
            model = tsm.AFNS(yields, series, transition)
            scores[f"{name} {transition}"] = log_ppd_by_refitting(
                model, min(args.months, 1) if args.quick else args.months, **common
            )
    table = pd.DataFrame(scores)
    table.loc["log PPL"] = table.sum()
    show("log-ppd", table)


if __name__ == "__main__":
    main()
