"""The risk-neutral eigenvalues of Joslin, Singleton and Zhu (2011), from `GaussianAffine`.

    python examples/joslin_singleton_zhu.py --yields jsz_2011_zero_monthly.csv

The file is their panel: monthly US zero-coupon yields for 1990-2007, at 6m, 1y, 2y, 3y, 5y, 7y and
10y. Without it the example uses yields that are simulated at their eigenvalues.
"""

import argparse
from pathlib import Path
from typing import Any

import pandas as pd

import pymc_tsm as tsm

#: One less each of their risk-neutral eigenvalues, a month. That is the parameter ``reversion``.
PUBLISHED = [0.00196, 0.0404, 0.0897]


def simulated(months: int) -> tsm.Yields:
    """Return yields with their eigenvalues, and with rough US values of the other parameters."""
    layout = tsm.GaussianAffine(tsm.datasets.mcculloch_kwon(start=1970), factors=3)
    truth = layout.start() | {"reversion": PUBLISHED, "error_sd": 0.03}
    return layout.simulate(truth, months, random_seed=1)


def beside_published(idata: Any) -> pd.DataFrame:
    """Return the published values, with the posterior's median and 90% interval of each."""
    quantiles = idata.posterior["reversion"].quantile([0.5, 0.05, 0.95], ("chain", "draw"))
    table = quantiles.to_pandas().T.set_axis(["median", "q05", "q95"], axis=1)
    table.insert(0, "published", PUBLISHED)
    return table


def main() -> None:
    """Run the analysis."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--yields", type=Path, help="a file of monthly zero-coupon yields")
    parser.add_argument("--quick", action="store_true", help="short chains")
    parser.add_argument("--cores", type=int, help="how many chains run at once")
    parser.add_argument("--out", type=Path, default=Path("results/joslin-singleton-zhu"))
    args = parser.parse_args()
    if args.yields is None:
        yields = simulated(216)
    else:
        yields = tsm.read_yields(args.yields, start=1990, end=2007, freq="monthly")
    run: dict[str, Any] = {"draws": 100, "tune": 100, "chains": 2} if args.quick else {}
    args.out.mkdir(parents=True, exist_ok=True)

    block = tsm.GaussianAffine(yields, factors=3)
    idata = tsm.fit(block, random_seed=1, cores=args.cores, **run)
    tsm.save(block, idata, args.out / "fit.nc")
    table = beside_published(idata)
    print(table.round(5).to_string())
    table.to_csv(args.out / "reversion.csv")


if __name__ == "__main__":
    main()
