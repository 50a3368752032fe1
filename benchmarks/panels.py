"""The model that the benchmarks simulate from."""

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
