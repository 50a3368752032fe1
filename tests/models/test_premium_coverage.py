"""Whether the bands of term premia cover the truth, on panels simulated from each block."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pymc_tsm as tsm
from tests.helpers import DEFAULT_PARAMS, PARAMS, made_up_frame

PANELS, MONTHS = 40, 240
# Near the default model's posterior mean for the US, 1990-2023.
US_DYNAMICS = {
    "decay": 0.054,
    "transition": [[0.991, 0.004, 0.005], [-0.007, 0.947, 0.06], [0, 0, 0.948]],
}
# How to make each block from yields, and its true parameters. Those are constants, and each fit
# takes its default priors from its own panel, so a prior's centre errs as it would on real data.
CASES = {
    "AFNS": (tsm.AFNS, PARAMS),
    "TermStructure": (tsm.TermStructure, DEFAULT_PARAMS | US_DYNAMICS),
}


def true_premium(block, truth, panel):
    return block.curve(truth, panel.states, 10) - block.expected_rate(truth, panel.states, 10)


def width_and_coverage(block, premium, seed):
    """Return the mean width of the ten-year premium's 90% band, and the share of dates covered."""
    idata = tsm.fit(
        block, draws=500, tune=500, chains=2, cores=1, random_seed=seed, progressbar=False
    )
    draws = tsm.term_premia(block, idata, maturities=10)["term_premium"]
    low, high = draws.quantile([0.05, 0.95], ("chain", "draw")).values
    return np.mean(high - low), np.mean((low < premium) & (premium < high))


def check_coverage(found):
    widths, shares = np.transpose(found)
    print(f"width {widths.mean():.2f}, coverage {shares.mean():.1%} ({stats.sem(shares):.1%})")
    assert shares.mean() >= 0.8


@pytest.mark.validation
@pytest.mark.filterwarnings("ignore::pymc_tsm.ConvergenceWarning")
@pytest.mark.parametrize("name", CASES)
def test_the_band_of_the_ten_year_premium_covers_the_truth(name):
    make, truth = CASES[name]
    layout, found = make(tsm.Yields(made_up_frame())), []
    # A fit misses on most dates or on few, so it takes many panels to measure the coverage.
    for seed in range(PANELS):
        panel = layout.simulate(truth, MONTHS, random_seed=seed)
        found.append(width_and_coverage(make(panel), true_premium(layout, truth, panel), seed))
    check_coverage(found)


def biased_survey_bands(seed, bias=0.5):
    """Fit quarterly surveys that are too high for good, and whose further errors last for years."""
    truth = CASES["TermStructure"][1] | {"survey_sd": 0.3, "survey_persistence": 0.95}
    yields = tsm.Yields(made_up_frame())
    spans = pd.DataFrame(3.0, yields.dates, [f"3m rate: {s}" for s in ("4m-7m", "1y-2y", "0-10y")])
    layout = tsm.TermStructure(yields, surveys=spans)
    panel = layout.simulate(truth, MONTHS, random_seed=seed)
    block = tsm.TermStructure(panel, surveys=panel.surveys[::3] + bias)
    return width_and_coverage(block, true_premium(layout, truth, panel), seed)


@pytest.mark.validation
@pytest.mark.filterwarnings("ignore::pymc_tsm.ConvergenceWarning")
def test_the_band_covers_the_truth_with_biased_surveys():
    check_coverage([biased_survey_bands(seed) for seed in range(30)])
