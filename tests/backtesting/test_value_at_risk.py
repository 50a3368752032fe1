"""Backtests of value at risk, and their coverage tests. No test samples."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import pymc_tsm as tsm
from pymc_tsm.analysis.backtesting import schedule, value_at_risk
from pymc_tsm.analysis.backtesting.coverage import breach_tests
from pymc_tsm.analysis.backtesting.window import Origin
from pymc_tsm.analysis.risk.measures import tail_measures
from tests.helpers import DEFAULT_PARAMS, PARAMS, simulated

QUIET = {"executor": 1, "progressbar": False, "draws": 25, "chains": 1, "random_seed": 0}
YIELDS, FLOWS = simulated(36), pd.Series({3 + 1 / 12: 100.0, 5 + 1 / 12: 50.0})
BLOCKS = {
    "AFNS": lambda yields: tsm.AFNS(yields, priors=PARAMS),
    "default": lambda yields: tsm.TermStructure(yields, floor=0.0, priors=DEFAULT_PARAMS),
    "weighted": lambda yields: tsm.RandomWalk(yields, halflife=6, priors={"shock_scale": 1}),
}


def run(yields=YIELDS, name="AFNS", flows=FLOWS, start="2003-06", **options):
    options = {**QUIET, "paths": 1000, **options}
    return tsm.backtest_risk({name: BLOCKS[name](yields)}, flows, start, **options)


def test_the_profit_comes_from_the_observed_curves():
    frame = YIELDS.frame.copy()
    frame.loc["2003-09-30", 0.25] = frame.loc["2003-12-31", 5.0] = np.nan
    with pytest.warns(UserWarning, match="1 of the 6 origins have no .* yields at 5y are"):
        found = run(tsm.Yields(frame), flows={4 + 1 / 12: 100})
    with pytest.raises(tsm.DataError, match="1 of the 1 origins"):
        run(tsm.Yields(frame), start="2003-11")
    now, later = YIELDS.values[-7:-1], YIELDS.values[-6:]
    bought = (11 * now[:, 2] + 13 * now[:, 3]) / 24 * (4 + 1 / 12)
    expected = 100 * (np.exp(-later[:, 2:4].mean(axis=1) * 4 / 100) - np.exp(-bought / 100))
    np.testing.assert_allclose(found["profit"], [*expected[:-1], np.nan])
    assert tsm.coverage_test(found)["dates"].tolist() == [5, 5]


@pytest.mark.parametrize("name", BLOCKS)
def test_nothing_after_an_origin_moves_its_value_at_risk(name):
    frame = YIELDS.frame.copy()
    frame.loc["2003-10":] += np.array([[2.0], [-1.0], [3.0]])
    ours, moved = (
        run(each, name)["value_at_risk"] for each in (YIELDS, tsm.Yields(frame, screen="off"))
    )
    np.testing.assert_allclose(ours[:, :4], moved[:, :4], 1e-9)
    assert (ours[:, 4:] != moved[:, 4:]).all()


@pytest.mark.parametrize("name", BLOCKS)
def test_an_origin_has_the_risk_of_a_block_that_ends_there(name):
    found = run(name=name, start="2003-09", paths=40_000, level=0.95).isel(model=0, level=0)
    block = BLOCKS[name](YIELDS.select(end="2003-10"))
    alone = tsm.portfolio_risk(block, {}, FLOWS, level=0.95)
    for measure in ("value_at_risk", "expected_shortfall"):
        assert float(found[measure][1]) == pytest.approx(float(alone[measure]), rel=0.04)


def test_the_importance_weights_choose_among_the_draws():
    block = tsm.RandomWalk(YIELDS, halflife=6)
    measure = value_at_risk._ValueAtRisk((5.0,), (100.0,), 1, (0.9,), 40_000)
    draws = [({"shock_scale": scale}, np.random.default_rng(0)) for scale in (1e-3, 1.0)]
    origins = [Origin(35, np.log(w), 0.0, []) for w in ([1 - 1e-9, 1e-9], [1e-9, 1 - 1e-9])]
    calm, wild = (each["value_at_risk"] for each in measure.at(origins, block, block, draws))
    assert calm < 0 < 0.5 < wild


def test_tail_measures_of_a_weighted_sample():
    found = tail_measures(np.array([-10.0, -4, 1]), (0.9,), np.array([0.04, 0.16, 0.8]))
    assert found["value_at_risk"] == 4
    assert found["expected_shortfall"] == pytest.approx((0.04 * 10 + 0.06 * 4) / 0.1)


def test_the_tests_are_scipy_s_likelihood_ratios():
    breaches = np.zeros(250)
    breaches[[3, 4, 5, 90, 170, 171]] = 1
    found = breach_tests(breaches, 0.99)
    frequency = stats.power_divergence([244, 6], [247.5, 2.5], lambda_="log-likelihood")
    pairs = stats.chi2_contingency([[240, 3], [3, 3]], False, "log-likelihood")
    assert found["p_kupiec"] == pytest.approx(frequency.pvalue)
    assert found["p_independence"] == pytest.approx(pairs.pvalue)
    assert found["p_conditional"] == pytest.approx(stats.chi2.sf(frequency[0] + pairs[0], 2))
    none = breach_tests(np.zeros(250), 0.99)
    assert none["p_kupiec"] == pytest.approx(stats.chi2.sf(-500 * np.log(0.99), 1))
    assert np.isnan(none["p_independence"])


def test_the_true_model_passes_and_one_that_is_too_calm_fails():
    yields = simulated(600)
    calm = PARAMS | {"shock_sd": np.multiply(PARAMS["shock_sd"], 0.5), "error_sd": 0.04}
    blocks = {"true": tsm.AFNS(yields, priors=PARAMS), "calm": tsm.AFNS(yields, priors=calm)}
    risks = tsm.backtest_risk(
        blocks, FLOWS, "2004", level=0.9, paths=1000, refit_every=600, **QUIET
    )
    table = tsm.coverage_test(risks).droplevel("level")
    assert table.loc["true", "p_conditional"] > 0.01 > 1e-6 > table.loc["calm", "p_kupiec"]
    assert table.loc["true", "shortfall_ratio"] == pytest.approx(1, abs=0.15)
    assert table["quantile_loss"].idxmax() == "calm"
    assert tsm.coverage_test(risks.sel(model="calm", level=0.9))["breaches"].tolist() == [
        table.loc["calm", "breaches"]
    ]


def test_overlapping_profits_are_thinned():
    assert tsm.coverage_test(run(start="2003-01", horizon=3))["dates"].tolist() == [3, 3]


def test_a_store_resumes_and_refuses_another_portfolio(tmp_path, monkeypatch):
    first = run(store=tmp_path)
    monkeypatch.setattr(schedule, "run_window", None)
    xr.testing.assert_identical(run(store=tmp_path), first)
    with pytest.raises(ValueError, match="other data or options: amounts"):
        run(flows=2 * FLOWS, store=tmp_path)


def test_bad_input_is_named():
    with pytest.raises(tsm.DataError, match="run to 30.0 years, but realised profits"):
        run(flows={30: 1})
    with pytest.raises(TypeError, match="tsm.backtest_risk"):
        tsm.coverage_test(xr.Dataset())
    with pytest.raises(ValueError, match="one of the backtest's, 0.99"):
        tsm.plot_value_at_risk(run(), level=0.9)
