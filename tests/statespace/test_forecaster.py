"""Predictive densities of a curve that leaves the lower bound, far in the forecast's tail."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pymc_tsm as tsm

# Roughly the US yields of the four quarters to September 2021, and of a year after that.
BEFORE = [
    [0.1, 0.1, 0.2, 0.4, 0.9],
    [0.0, 0.1, 0.4, 1.0, 1.8],
    [0.1, 0.1, 0.5, 0.9, 1.5],
    [0.1, 0.1, 0.5, 1.0, 1.5],
]
AFTER = [3.2, 4.2, 4.3, 4.1, 3.8]
# Near the posterior mean for the quarters from 1990 to 2021.
PARAMS = {
    "long_rate": 2.8,
    "reversion": [0.51, 0.045],
    "volatility": [0.87, 0.75],
    "shock_corr": np.eye(2),
    "mean": [-0.8, 5.9],
    "error_sd": 0.13,
}


def grid_density(block, rows, gaps):
    """Return the last row's log density given the others, each some periods after the one before.

    The factors are independent, so a step of the grid filter is a product along each axis.
    """
    axes = np.arange(-14, 6, 0.05), np.arange(-14, 14, 0.05)
    curves = block.curve(
        PARAMS, np.stack(np.meshgrid(*axes, indexing="ij"), -1), block.yields.maturities
    )

    def move(axis, years):
        grid, speed, mean = axes[axis], PARAMS["reversion"][axis], PARAMS["mean"][axis]
        kept = np.exp(-speed * years)
        sd = np.sqrt((1 - kept**2) / (2 * speed))
        return 0.05 * stats.norm.pdf(grid[:, None], mean + kept * (grid - mean), sd)

    law = np.full(curves.shape[:2], 1 / curves[..., 0].size)
    for row, gap in zip(rows, gaps, strict=True):
        law = move(0, gap * block.period) @ law @ move(1, gap * block.period).T
        law *= stats.norm.pdf(row, curves, PARAMS["error_sd"]).prod(axis=-1)
        law /= (density := law.sum())
    return np.log(density)


def test_a_year_ahead_of_the_lower_bound_the_density_matches_a_grid_filter():
    # With three rounds of the proposal's linearisation, this estimate is thousands too low.
    rows = [*BEFORE * 3, *[[np.nan] * 5] * 3, AFTER]
    dates = pd.date_range(end="2022-09-30", periods=len(rows), freq="QE")
    whole = tsm.Yields(pd.DataFrame(rows, dates, ["3m", "1y", "3y", "5y", "10y"]))
    block = tsm.Cairns(whole, priors=PARAMS)
    scores = tsm.backtest(
        {"cairns": block}, "2021-09", 4, draws=25, random_seed=0, executor=1, progressbar=False
    )
    exact = grid_density(block, [*BEFORE * 3, AFTER], [np.inf, *[1] * 11, 4])
    assert scores["log_ppd"].sel(model="cairns").values[0, 0] == pytest.approx(exact, abs=0.5)
