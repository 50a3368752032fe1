"""A backtest by importance weights against one that refits at every date, and its memory.

python -m benchmarks.backtest

It uses US yields from 1990 to 2019 if PYMC_TSM_DATA is set, and those of 1961-1991 if not.
"""

import os
import resource
import time
import warnings
from pathlib import Path

import xarray as xr

import pymc_tsm as tsm
from benchmarks.timing import show

MONTHS = 60


def timed(block: tsm.AFNS, months: int, refit_every: int) -> tuple[xr.Dataset, float, float]:
    """Return the scores of the last months, the seconds taken, and the peak of memory in GB."""
    start, began = block.yields.dates[-months - 1], time.perf_counter()
    with warnings.catch_warnings(action="ignore", category=tsm.ConvergenceWarning):
        scores = tsm.backtest(
            block, start, refit_every=refit_every, random_seed=1, executor=1, progressbar=False
        )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return scores.sel(model="AFNS"), time.perf_counter() - began, peak


def main() -> None:
    """Print the ratios."""
    kept = {"maturities": ["3m", "1y", "3y", "5y", "10y"]}
    if folder := os.environ.get("PYMC_TSM_DATA"):
        path = Path(folder, "panels", "us_zero_monthly.csv")
        yields = tsm.read_yields(path, start=1990, end=2019, **kept)
    else:
        yields = tsm.datasets.mcculloch_kwon(start=1961, **kept)
    block = tsm.AFNS(yields)
    runs = {
        "one month, compiling": timed(block, 1, 1),
        "weighted": timed(block, MONTHS, 24),
        "a refit each month": timed(block, MONTHS, 1),
    }
    rows = [
        [
            name,
            f"{s['refit'].sum():.0f}",
            f"{seconds:.0f}",
            f"{peak:.3f}",
            f"{s['r_hat'].max():.3f}",
        ]
        for name, (s, seconds, peak) in runs.items()
    ]
    show(f"AFNS over {MONTHS} months", ["", "fits", "s", "peak so far, GB", "worst R-hat"], rows)
    _, weighted, exact = runs.values()
    gaps = weighted[0]["log_ppd"] - exact[0]["log_ppd"]
    print(f"Weights are {exact[1] / weighted[1]:.1f} times as fast (target: 5).")
    print(
        f"Log PPD differs by {gaps.mean():.3f} a month, or {abs(gaps).mean():.3f} in size (0.05)."
    )


if __name__ == "__main__":
    main()
