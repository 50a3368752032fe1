"""The analysis of Li and Yu (2005): a Treasury curve from STRIPS, and AT&T's spread over it.

    python examples/li_yu.py --strips strips_dec95.txt

With no file, the STRIPS are simulated from a curve of about that day's shape. It prints the paper's
tables, and writes them and its figures to --out, in about three minutes.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pymc_tsm as tsm

DAY = "1995-12-31"
FIXED_KNOTS = [1, 2, 3, 4, 6, 8, 10, 18]
# The paper's Table 2.
ATT = {
    "maturity": ["2002-01-15", "2004-04-01", "2006-06-01", "2007-03-01", "2005-05-15"],
    "coupon": [7.125, 6.75, 7.5, 7.75, 7.0],
    "dirty_price": [109.458, 106.284, 111.436, 115.509, 107.659],
}


def att_bonds() -> tsm.Bonds:
    """Return the five AT&T bonds."""
    return tsm.Bonds(pd.DataFrame(ATT), settlement=DAY, frequency=2, day_count="30/360")


def simulated_strips() -> tsm.Bonds:
    """Return 117 made-up zero-coupon bonds."""
    years = 0.125 + np.arange(117) / 4
    zero = 5.0 + 1.2 * np.sin(years / 15)
    prices = np.random.default_rng(0).normal(100 * np.exp(-years * zero / 100), 0.045)
    return tsm.Bonds(pd.DataFrame({"years": years, "price": prices}))


def curve_row(block: tsm.SplineCurve, idata: Any) -> dict[str, float]:
    """Return a column of Table 3, with the variances and the sampler's time."""
    found = tsm.curves(block, idata, draws="all")
    return {
        "MAD": found["mad"].item(),
        "RMSE": found["rmse"].item(),
        **{name: idata.posterior[name].mean().item() for name in ("error_sd", "knot_sd")},
        "smoothing": found["smoothing"].median().item(),
        "smallest ESS": tsm.diagnostics(idata)["ess_bulk"].min(),
        "seconds": idata.posterior.attrs["sampling_time"],
    }


def spread_rows(block: tsm.CreditSpread, idata: Any) -> pd.DataFrame:
    """Return a column of Table 4, in percentage points."""
    draws = idata.posterior["spread"].stack(sample=("chain", "draw")).to_pandas().T
    table = draws.quantile([0.025, 0.975]).T.set_axis(["2.5%", "97.5%"], axis=1)
    table.insert(0, "mean", draws.mean())
    return table.assign(RMSE=tsm.curves(block, idata, draws="all")["rmse"].item())


def main() -> None:
    """Run the analysis."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--strips", type=Path, help="years and prices of the STRIPS at " + DAY)
    parser.add_argument("--out", type=Path, default=Path("results/li-yu"))
    parser.add_argument("--quick", action="store_true", help="short chains, to try it out")
    args = parser.parse_args()
    if args.strips is None:
        print("These results are for simulated STRIPS.")
    strips = simulated_strips() if args.strips is None else tsm.read_bonds(args.strips)
    args.out.mkdir(parents=True, exist_ok=True)
    run: dict[str, Any] = {"random_seed": 1, "progressbar": False}
    run |= {"draws": 150, "tune": 150, "chains": 2} if args.quick else {}

    fixed = tsm.SplineCurve(strips, FIXED_KNOTS, priors="paper")
    blocks = {"fixed": fixed, "quantile": tsm.SplineCurve(strips, 8, priors="paper")}
    fits = {
        (knots, sampler): (block, tsm.fit(block, sampler=sampler, **run))
        for knots, block in blocks.items()
        for sampler in ("nuts", "paper", "gibbs")
    }
    base, att = fits["fixed", "nuts"], att_bonds()
    spreads = {
        shape: tsm.CreditSpread(att, base, degree, priors="paper")
        for degree, shape in enumerate(["constant", "linear", "quadratic"])
    }
    spreads["constant, joint"] = tsm.CreditSpread(att, fixed, priors="paper")
    spread_fits = {n: (b, tsm.fit(b, **run)) for n, b in spreads.items()}

    tables = {
        "table-3": pd.DataFrame({name: curve_row(*fit) for name, fit in fits.items()}).T,
        "table-4": pd.concat({name: spread_rows(*fit) for name, fit in spread_fits.items()}),
    }
    for name, table in tables.items():
        print(f"\n{name}\n{table.round(4).to_string()}")
        table.to_csv(args.out / f"{name}.csv")
    figures = {
        "strips-curves": tsm.plot_curves(*base),
        "strips-residuals": tsm.plot_residuals(*base),
        "figure-1-att": tsm.plot_curves(*spread_fits["constant"]),
    }
    for name, figure in figures.items():
        figure.savefig(args.out / f"{name}.png", dpi=120)


if __name__ == "__main__":
    main()
