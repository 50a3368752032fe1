"""A backtest by importance weights against one that refits at every date, and its memory.

python -m benchmarks.backtest

It uses US yields from 1990 to 2019 if PYMC_TSM_DATA is set, and those of 1961-1991 if not.
"""

import resource
import time
import warnings

import xarray as xr

import pymc_tsm as tsm
from benchmarks.panels import us_yields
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
    block = tsm.AFNS(us_yields(2019))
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
