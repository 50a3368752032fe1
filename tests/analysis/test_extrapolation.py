"""A panel's curve warns once when it is asked far past its data, and otherwise never."""

import warnings

import numpy as np
import pytest

import pymc_tsm as tsm
from pymc_tsm.data.extrapolation import reach
from tests.helpers import PARAMS, made_up_frame, simulated

BLOCK = tsm.AFNS(simulated(24))
NAMES = [
    "term_premia", "forecast", "decompose", "volatility", "excess_returns", "impulse_responses",
    "variance_decomposition", "historical_decomposition", "moments", "plot_term_premia",
    "plot_forecast", "plot_decomposition", "probability_below", "forecast_skewness",
]  # fmt: skip


def warned(function, *arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        function(*arguments, **options)
    return [each for each in caught if each.category is tsm.ExtrapolationWarning]


@pytest.mark.parametrize("name", NAMES)
def test_an_analysis_warns_once_at_the_users_line(name):
    function = getattr(tsm, name)
    (only,) = warned(function, BLOCK, PARAMS, maturities=["60y", "150y"])
    assert "150 years is far past the longest maturity in the data, 10 years" in str(only.message)
    assert "tsm.SmithWilson" in str(only.message)
    assert only.filename == __file__
    assert not warned(function, BLOCK, PARAMS, maturities=["30y"])


def test_a_blocks_own_methods_and_a_forward_warn():
    for method in (BLOCK.curve, BLOCK.expected_rate):
        assert [len(warned(method, PARAMS, np.zeros(3), years)) for years in (30, 31)] == [0, 1]
    assert len(warned(tsm.decompose, BLOCK, PARAMS, maturities="20y20y")) == 1


def test_a_long_horizon_is_no_long_maturity():
    assert not warned(tsm.policy_path, BLOCK, PARAMS, horizon=600)
    assert not warned(tsm.forecast, BLOCK, PARAMS, 600, measure="risk_neutral")


def test_another_countrys_long_yields_count_as_data():
    home = tsm.Yields(made_up_frame(columns=("3m", "1y", "2y", "5y")))
    other = tsm.Yields(made_up_frame(columns=("1y", "5y", "10y", "30y")) + 0.5)
    block = tsm.TermStructure(home, country="A", abroad={"B": other})
    state = np.zeros(len(block.factor_names))
    assert [len(warned(block.curve, block.start(), state, years)) for years in (30, 60)] == [0, 1]


@pytest.mark.parametrize(("longest", "limit"), [(1, 10), (5, 15), (10, 30), (29.9, 50)])
def test_what_is_far(longest, limit):
    assert limit < reach(longest) < limit + 1
