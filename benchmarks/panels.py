"""The model that the benchmarks simulate from."""

import os
from pathlib import Path

import pymc_tsm as tsm

PARAMS = {
    "decay": 0.067,
    "transition": [[0.98, 0.01, 0], [-0.01, 0.95, 0.03], [0.02, 0, 0.92]],
    "shock_sd": [0.22, 0.31, 0.61],
    "shock_corr": [[1, -0.67, 0.36], [-0.67, 1, -0.03], [0.36, -0.03, 1]],
    "risk_price": [-0.06, -0.07, -0.01],
    "error_sd": [0.12, 0.1, 0.11, 0.08, 0.08, 0.07, 0.08, 0.1],
}


def paper_sized_block() -> tsm.AFNS:
    """Return AFNS on eight maturities, from one month to ten years."""
    maturities = ["1m", "3m", "6m", "11m", "1y", "3y", "5y", "10y"]
    return tsm.AFNS(tsm.datasets.mcculloch_kwon(maturities=maturities))


def us_yields(end: int) -> tsm.Yields:
    """Return monthly US yields from 1990 to `end`, or without PYMC_TSM_DATA those of 1961-1991."""
    maturities = ["3m", "1y", "3y", "5y", "10y"]
    if folder := os.environ.get("PYMC_TSM_DATA"):
        path = Path(folder, "panels", "us_zero_monthly.csv")
        return tsm.read_yields(path, start=1990, end=end, maturities=maturities)
    return tsm.datasets.mcculloch_kwon(start=1961, maturities=maturities)
