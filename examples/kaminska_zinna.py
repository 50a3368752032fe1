"""Official demand and US real yields, 2001-2012, in the manner of Kaminska and Zinna (2014).

    python examples/kaminska_zinna.py --yields us_real_monthly.csv --demand us_official_holdings.csv

The second file has a date, and the columns fed and foreign_official. Without files it runs on
simulated data. Tables and figures go to --out, in about two minutes.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pymc_tsm as tsm

SAMPLE = ("chain", "draw")
SPAN = {"start": "2001-01", "end": "2012-11"}
# Each buyer's purchases are measured from these dates. The Fed's share was lowest early in 2009.
SINCE = {"foreign_official": "2001-01", "fed": "2009-02"}
SIMULATED = {
    "reversion": [0.4, 0.15],
    "mean": [1.0, 3.0],
    "shock_corr": [[1.0, 0.24], [0.24, 1.0]],
    "volatility": [1.8, 1.2],
    "risk_aversion": 30.0,
    "error_sd": 0.12,
    "demand_intercept": [20.0, 38.0],
    "demand_loading": [[0.5, -2.0], [0.0, -3.0]],
    "demand_sd": [2.0, 3.0],
}


def real_data(yields: Path, demand: Path) -> tuple[tsm.Yields, pd.DataFrame]:
    """Return the yields and the holdings in two files."""
    return tsm.read_yields(yields, **SPAN), tsm.read_table(demand)


def simulated_data(random_seed: int = 0) -> tuple[tsm.Yields, pd.DataFrame]:
    """Return yields and holdings with the dates and maturities of the real ones."""
    dates = pd.date_range(SPAN["start"], periods=12, freq="ME")
    layout = tsm.Yields(
        pd.DataFrame(2.0, dates, [2, 3, 4, 5, 7, 10, 15, 20]),
        maturity_unit="years",
        units="percent",
    )
    holdings = pd.DataFrame({name: np.arange(12.0) for name in sorted(SINCE)}, dates)
    panel: Any = tsm.PreferredHabitat(layout, holdings).simulate(SIMULATED, 143, random_seed)
    return panel, panel.macro


def quantiles(draws: dict[str, Any]) -> pd.DataFrame:
    """Return the median and the 90% equal-tailed interval of each set of draws."""
    rows = {name: np.quantile(each, [0.5, 0.05, 0.95]) for name, each in draws.items()}
    return pd.DataFrame(rows, ["median", "q05", "q95"]).T


def estimates(idata: Any) -> pd.DataFrame:
    """Return the parameters of the yields, with the factors' half-lives in years."""
    posterior = idata.posterior
    rows = {name: posterior[name] for name in ("risk_aversion", "error_sd")}
    rows["correlation"] = posterior["shock_corr"][..., 0, 1]
    for i, factor in enumerate("rb"):
        rows |= {
            f"{n} of {factor}": posterior[n][..., i] for n in ("reversion", "mean", "volatility")
        }
        rows[f"half-life of {factor}"] = np.log(2) / posterior["reversion"][..., i]
    return quantiles(rows)


def effects(block: tsm.PreferredHabitat, idata: Any) -> pd.DataFrame:
    """Return the effect on the ten-year yield by the last date, in basis points."""
    held = {f"{name} since {since}": (since, name) for name, since in SINCE.items()}
    held |= {f"demand factor since {since}": (since, None) for since in SINCE.values()}
    found = {
        label: tsm.counterfactual(block, idata, since, proxy=proxy, maturities="10y")["impact"]
        for label, (since, proxy) in held.items()
    }
    return quantiles({label: 100 * impact[:, :, -1] for label, impact in found.items()})


def loadings(block: tsm.PreferredHabitat, idata: Any) -> pd.DataFrame:
    """Return each proxy's loading on the demand factor."""
    found = tsm.demand_loadings(block, idata)["demand_loading"].sel(factor="demand")
    return quantiles({name: found.sel(proxy=name) for name in SINCE})


def main() -> None:
    """Run the analysis."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--yields", type=Path, help="a file of real zero-coupon yields")
    parser.add_argument("--demand", type=Path, help="a file of official holdings")
    parser.add_argument("--out", type=Path, default=Path("results/kaminska-zinna"))
    parser.add_argument("--quick", action="store_true", help="short chains, to try it out")
    args = parser.parse_args()
    if (args.yields is None) != (args.demand is None):
        parser.error("give both --yields and --demand, or neither")
    data = simulated_data() if args.yields is None else real_data(args.yields, args.demand)
    blocks = {how: tsm.PreferredHabitat(*data, proxies=how) for how in ("regression", "joint")}
    run: dict[str, Any] = {"random_seed": 1, "progressbar": False}
    run |= {"draws": 150, "tune": 150, "chains": 2} if args.quick else {}
    fits = {how: (b, tsm.fit(b, **run)) for how, b in blocks.items()}
    tables = {
        "estimates": {how: estimates(idata) for how, (_, idata) in fits.items()},
        "loadings": {how: loadings(*fit) for how, fit in fits.items()},
        "effects": {how: effects(*fit) for how, fit in fits.items()},
    }
    args.out.mkdir(parents=True, exist_ok=True)
    for name, parts in tables.items():
        print(f"\n{name}\n{pd.concat(parts).round(3).to_string()}")
        pd.concat(parts).to_csv(args.out / f"{name}.csv")
    fit, proxy = fits["regression"], "foreign_official"
    figures = {
        "fit": tsm.plot_fit(*fit),
        "states": tsm.plot_states(*fit),
        "premia": tsm.plot_term_premia(*fit),
        "impact": tsm.plot_demand_impact(*fit),
        "demand-held": tsm.plot_counterfactual(*fit, SINCE["fed"]),
        "foreign-held": tsm.plot_counterfactual(*fit, SINCE[proxy], proxy=proxy),
    }
    for name, figure in figures.items():
        figure.savefig(args.out / f"{name}.png", dpi=120)


if __name__ == "__main__":
    main()
