"""The experiment that calibrates the model of Cairns (2004) by MCMC, and a fit to real yields.

    python examples/cairns.py --yields us_zero_monthly.csv

It fits 100 simulated months by the paper's two schemes, by the second with a move that carries the
path, and by NUTS. With a file, it also sets the model's pricing errors beside those of AFNS. Tables
and figures go to --out, in about ten minutes.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pymc_tsm as tsm

MATURITIES = [0.25, 0.5, *range(1, 11), *np.arange(12.5, 31, 2.5)]
TRUE = {
    "long_rate": 4.0,
    "reversion": [0.6, 0.06],
    "volatility": [0.6, 0.4],
    "shock_corr": [[1.0, -0.5], [-0.5, 1.0]],
    "mean": [0.0, 0.0],
    "error_sd": 0.001,
}
SAMPLERS: dict[str, dict[str, Any]] = {
    "plain": {"sampler": "paper", "scheme": "plain"},
    "adaptive": {"sampler": "paper", "carry": False},
    "carried": {"sampler": "paper"},
    "nuts": {},
}
# The paper takes the errors' size as known.
PRIORS = {"base": "paper", "error_sd": TRUE["error_sd"]}
SAMPLE = ("chain", "draw")


def simulated_yields(random_seed: int = 0, months: int = 100) -> tsm.Yields:
    """Return a panel of the paper's design, with the true ``states`` as an attribute."""
    dates = pd.date_range("2000-01", periods=12, freq="ME")
    layout = tsm.Yields(pd.DataFrame(4.0, dates, MATURITIES), units="percent")
    return tsm.Cairns(layout, errors="price").simulate(TRUE, months, random_seed)


def pricing_errors(block: Any, idata: Any) -> pd.DataFrame:
    """Return each maturity's root-mean-square error in basis points, over two spans."""
    fitted = tsm.term_premia(block, idata, draws=200)["fitted"].mean(SAMPLE)
    squares = (100 * (block.yields.frame - fitted.values)) ** 2
    squares.columns = block.yields.labels
    spans = {"all dates": squares, "2009-2015": squares["2009":"2015"]}
    table = pd.DataFrame({name: part.mean() for name, part in spans.items()}).T
    return table.assign(all=table.mean(axis=1)) ** 0.5


def experiment(run: dict[str, Any]) -> tuple[dict[str, pd.DataFrame], dict[str, Any]]:
    """Return the tables and figures of the paper's experiment."""
    yields: Any = simulated_yields()
    block = tsm.Cairns(yields, errors="price", priors=PRIORS)
    fits = {name: tsm.fit(block, **options, **run) for name, options in SAMPLERS.items()}
    free = [name for name in TRUE if name not in block.fixed]
    estimates = {
        name: tsm.diagnostics(idata, var_names=free)[["mean", "sd", "r_hat", "ess_bulk"]]
        for name, idata in fits.items()
    }
    figures = {f"traces-{name}": tsm.plot_convergence(idata) for name, idata in fits.items()}
    figures["states"] = tsm.plot_states(block, fits["nuts"], prob=0.95)
    for ax, factor in zip(figures["states"].axes, yields.states, strict=True):
        ax.plot(yields.states[factor], "k.", markersize=2)
        ax.set_title(f"{factor}, with its true values as dots", loc="left")
    figures["century"] = tsm.plot_forecast(block, fits["nuts"], 1200, maturities=[0.25, 10, 30])
    return {"estimates": pd.concat(estimates)}, figures


def real_yields(file: Path, run: dict[str, Any]) -> tuple[dict[str, pd.DataFrame], dict[str, Any]]:
    """Return the tables and figures of fits to a file's yields from 1990 on."""
    yields = tsm.read_yields(file, start="1990")
    blocks = {"Cairns": tsm.Cairns(yields), "AFNS": tsm.AFNS(yields)}
    fits = {name: (block, tsm.fit(block, **run)) for name, block in blocks.items()}
    tables = {
        "real-estimates": tsm.diagnostics(fits["Cairns"][1], var_names=list(TRUE))[["mean", "sd"]],
        "real-errors": pd.concat({name: pricing_errors(*fit) for name, fit in fits.items()}),
    }
    plots = {"real-fit": tsm.plot_fit, "real-premia": tsm.plot_term_premia}
    return tables, {name: plot(*fits["Cairns"]) for name, plot in plots.items()}


def main() -> None:
    """Run the analysis."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--yields", type=Path, help="a file of zero-coupon yields")
    parser.add_argument("--quick", action="store_true", help="short chains, to try it out")
    parser.add_argument("--out", type=Path, default=Path("results/cairns"))
    args = parser.parse_args()
    run: dict[str, Any] = {"random_seed": 1, "progressbar": False}
    if args.quick:
        run |= {"draws": 100, "tune": 150, "chains": 2}
    args.out.mkdir(parents=True, exist_ok=True)
    results = [] if args.yields is None else [real_yields(args.yields, run)]
    for tables, figures in [experiment(run), *results]:
        for name, table in tables.items():
            print(f"\n{name}\n{table.round(4).to_string()}")
            table.to_csv(args.out / f"{name}.csv")
        for name, figure in figures.items():
            figure.savefig(args.out / f"{name}.png", dpi=120)


if __name__ == "__main__":
    main()
