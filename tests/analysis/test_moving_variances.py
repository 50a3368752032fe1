"""Analyses of the default model, whose errors persist and whose variances move."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp

import pymc_tsm as tsm
from pymc_tsm.analysis.forecasting.paths import physical_paths
from pymc_tsm.components.likelihoods.predictive import FutureYields
from tests.helpers import DEFAULT_PARAMS, PARAMS, made_up_frame

LAYOUT = tsm.Yields(made_up_frame())
YEARS = LAYOUT.maturities


def drawn(periods, floor=None, seed=3, **params):
    """Return the default model on its own data, and the truth."""
    truth = DEFAULT_PARAMS | params
    panel = tsm.TermStructure(LAYOUT, floor=floor).simulate(truth, periods, seed)
    if floor is not None:
        panel = tsm.Yields(panel.frame.clip(lower=floor - 0.05))
    return tsm.TermStructure(panel, floor=floor), truth


def near_floor():
    """Return a model whose last three-month yield is at its floor."""
    block, truth = drawn(150, floor=0.0, mean_short_rate=0.5)
    short = block.yields.frame.iloc[30:, 0]
    assert short.min() < 0.1
    return replace(block, yields=block.yields.select(end=short.idxmin())), truth


CASES = {"no floor": lambda: drawn(60), "at the floor": near_floor}


def many_paths(block, truth, horizon, count, rng):
    """Return the factors and the errors as `forecast` draws them, but with less overhead."""
    spec, params = block.spec, block.space.checked(truth)
    means, covs = spec.likelihood.filtered(spec, params)
    starts = rng.multivariate_normal(means[-1], covs[-1], count)
    future = spec.likelihood.future(spec, params, spec.observed, (1, count, horizon), rng)
    return np.array([future.pick(0, i).draw(start, rng) for i, start in enumerate(starts)])


def test_a_period_ahead_the_score_is_the_likelihoods_own_term():
    whole, truth = drawn(40)
    frame = whole.yields.frame.copy()
    frame.iloc[33, :2] = frame.iloc[36] = np.nan
    whole = replace(whole, yields=tsm.Yields(frame))
    block = replace(whole, yields=whole.yields.select(end=whole.yields.dates[29]))
    scores = tsm.log_ppd(block, truth, whole.yields)["log_ppd"].fillna(0)
    np.testing.assert_allclose(scores, whole.log_terms(whole.space.checked(truth))[30:], atol=1e-6)


@pytest.mark.validation
@pytest.mark.parametrize("case", CASES)
def test_a_backtest_scores_the_distribution_that_forecast_draws(case):
    (block, truth), rng = CASES[case](), np.random.default_rng(0)
    paths = tsm.forecast(block, truth, 4, draws=2500)["yields"].values[0, :, -1]
    spec, params = block.spec, block.space.checked(truth)
    future = spec.likelihood.future(spec, params, spec.observed, (1, 2000, 4), rng)
    scored = FutureYields(spec.errors.rates(spec, params), future, [4])
    means, sds = (each[0, 0] for each in scored.mixtures(rng))
    for column, sample in enumerate(paths.T):
        levels = np.quantile(sample, [0.02, 0.1, 0.5, 0.9, 0.98])
        shares = stats.norm.cdf(levels[:, None], means[:, column], sds[:, column]).mean(axis=1)
        np.testing.assert_allclose(shares, [0.02, 0.1, 0.5, 0.9, 0.98], atol=0.04)
    # The joint density of two yields, against the share of the paths in a box round a point.
    point, half = np.median(paths, axis=0), 0.4 * stats.iqr(paths, axis=0)
    cells = np.full((200, len(YEARS)), np.nan)
    cells[:, [1, 4]] = (point + half * rng.uniform(-1, 1, cells.shape))[:, [1, 4]]
    few = future._replace(**{name: getattr(future, name)[:, :200] for name in future._fields[3:8]})
    scored = FutureYields(spec.errors.rates(spec, params), few, [4])
    density = np.mean([np.exp(scored.log_density(row[None, None], rng)) for row in cells])
    inside = (abs(paths - point) < half)[:, [1, 4]].all(axis=1).mean()
    assert density * 4 * half[1] * half[4] == pytest.approx(inside, rel=0.15)


@pytest.mark.parametrize("case", CASES)
def test_the_whole_curves_density_matches_plain_monte_carlo(case):
    (block, truth), rng = CASES[case](), np.random.default_rng(1)
    spec, params = block.spec, block.space.checked(truth | {"error_sd": 0.15})
    rates, k = spec.errors.rates(spec, params), 3
    future = spec.likelihood.future(spec, params, spec.observed, (1, 4000, 3), rng)
    row = block.yields.values[-1] + [0.1, 0.3, 0.5, 0.5, 0.4]
    found = FutureYields(rates, future, [3]).log_density(row[None, None], rng).item()
    logs = []
    for mean, cov in zip(*(each[0] for each in future.ahead(3)), strict=True):
        factors = rng.multivariate_normal(mean[:k], cov[:k, :k], 50)
        gain = np.linalg.solve(cov[:k, :k], cov[:k, k:])
        gaps = row - rates.at(factors) - mean[k:] - (factors - mean[:k]) @ gain
        logs.append(stats.multivariate_normal.logpdf(gaps, cov=cov[k:, k:] - cov[k:, :k] @ gain))
    assert found == pytest.approx(logsumexp(logs) - np.log(np.size(logs)), abs=0.1)


@pytest.mark.validation
def test_forecasts_spread_as_the_models_own_recursion_does():
    (block, truth), rng = drawn(60), np.random.default_rng(2)
    spec, params = block.spec, block.space.checked(truth)
    system, later = spec.likelihood.system(spec, params), []
    for _ in range(1500):
        # Each row is drawn from its one-step distribution, and then joins the data.
        panel = spec.observed
        for _ in range(3):
            mean, cov = system.future(panel, (1, 1, 1), rng).pick(0, 0).ahead(1)
            state = rng.multivariate_normal(mean, cov, check_valid="ignore")
            panel = np.vstack([panel, block.curve(truth, state[:3], YEARS) + state[3:]])
        later.append(panel[-1])
    paths = many_paths(block, truth, 3, 1500, rng)[:, -1]
    found = block.curve(truth, paths[:, :3], YEARS) + paths[:, 3:]
    for view in np.eye(5)[0], np.eye(5)[4], [0, 1, -2, 1, 0]:
        assert stats.ks_2samp(found @ view, np.array(later) @ view).pvalue > 1e-3


@pytest.mark.validation
@pytest.mark.parametrize("case", CASES)
def test_a_scenario_matches_plain_forecasts_that_are_weighted_by_it(case):
    (block, truth), rng = CASES[case](), np.random.default_rng(4)
    plain = many_paths(block, truth, 6, 20_000, rng)
    yields = block.curve(truth, plain[..., :3], YEARS) + plain[..., 3:]
    value, noise = np.quantile(yields[:, 3, 1], 0.85), 0.1
    weights = stats.norm.pdf(value, yields[:, 3, 1], noise)
    mean = np.average(yields[:, -1], axis=0, weights=weights)
    sd = np.sqrt(np.average((yields[:, -1] - mean) ** 2, axis=0, weights=weights))
    # At the floor, linearising lifts the mean by up to 0.16 sd, which leaves little room for noise.
    scenario = {"given": {"1y": {4: value}}, "noise": noise}
    found = tsm.forecast(block, truth, 6, **scenario, draws=2000, random_seed=rng)
    last = found["yields"].values[0, :, -1]
    assert (abs(last.mean(axis=0) - mean) < 0.25 * sd).all()
    assert (abs(yields[:, -1].mean(axis=0) - mean) > 0.4 * sd)[1]
    np.testing.assert_allclose(last.std(axis=0), sd, rtol=0.2)
    density = float(np.exp(found["log_density"]).mean())
    assert density == pytest.approx(weights.mean(), rel=0.25)


def test_a_scenario_under_a_floor_is_met():
    block, truth = near_floor()
    given = {"3m": [0.05, 0.05, 0.3, 0.6], "2y": {6: 1.5}}
    found = tsm.forecast(block, truth, 6, maturities=["3m", "2y"], given=given, draws=20)
    np.testing.assert_allclose(found["yields"][0, :, :4, 0], [given["3m"]] * 20, atol=1e-6)
    np.testing.assert_allclose(found["curve"][0, :, 5, 1], 1.5, atol=0.005)
    assert found["curve"].min() >= 0
    with pytest.raises(tsm.DataError, match="2y at or below the floor"):
        tsm.forecast(block, truth, given={"2y": -0.1})


@pytest.mark.parametrize("case", CASES)
def test_risk_neutral_paths_price_bonds(case):
    block, truth = CASES[case]()
    paths = tsm.forecast(block, truth, 36, measure="risk_neutral", draws=600).isel(chain=0)
    gaps = (paths["deflator"] - paths["bond_price"]).isel(horizon=[11, 35])
    assert (abs(gaps.mean("draw")) < 4 * gaps.std("draw") / 600**0.5 + 1e-4).all()
    physical = tsm.forecast(block, truth, 1, draws=600)["yields"]
    assert abs(paths["yields"][:, 0].mean("draw") - physical.mean("draw")).max() < 0.1


def test_one_step_errors_are_uniform_and_independent_on_the_models_own_data():
    block, truth = drawn(600)
    checks = tsm.one_step_checks(block, truth, lags=1)
    assert abs(checks["autocorrelation"]).max() < 0.15
    for pit in checks["pit"].values.T:
        assert stats.kstest(pit, "uniform").pvalue > 1e-3


def test_volatility_follows_the_size_of_the_next_change_from_past_data_alone():
    block, truth = drawn(1500)
    found = tsm.volatility(block, truth).isel(chain=0, draw=0)
    sds, changes = found["volatility"].values[:-1], np.diff(block.yields.values, axis=0)
    for calm in sds < np.median(sds, axis=0), sds > np.median(sds, axis=0):
        ratios = np.where(calm, changes / sds, np.nan)
        np.testing.assert_allclose(np.nanstd(ratios, axis=0), 1, atol=0.15)
    assert (np.quantile(sds, 0.9, axis=0) > 1.3 * np.quantile(sds, 0.1, axis=0)).all()
    np.testing.assert_allclose(found["annualised"], found["volatility"] * 12**0.5)
    early = replace(block, yields=block.yields.select(end=block.yields.dates[99]))
    np.testing.assert_allclose(tsm.volatility(early, truth)["volatility"][0, 0], sds[:100])


def test_constant_volatility_is_that_of_the_shocks_and_the_errors():
    block = tsm.AFNS(LAYOUT)
    shocks = block.spec.physical(block.space.checked(PARAMS)).shock_cov
    loadings = block.curve(PARAMS, np.eye(3), [1, 7]) - block.curve(PARAMS, np.zeros(3), [1, 7])
    noise = np.broadcast_to(PARAMS["error_sd"], 5)[1]
    expected = np.sqrt(np.diag(loadings.T @ shocks @ loadings) + np.array([noise**2, 0]))
    found = tsm.volatility(block, PARAMS, maturities=["1y", "7y"])["volatility"][0, 0]
    np.testing.assert_allclose(found, [expected] * len(LAYOUT))


def test_tails_and_lift_off_use_the_variances_of_their_own_date():
    block, truth = near_floor()
    spec, params, rng = block.spec, block.space.checked(truth), np.random.default_rng(5)
    paths = many_paths(block, truth, 6, 3000, rng)[..., :3]
    short = block.curve(truth, paths, block.period)[..., 0]
    below = tsm.probability_below(block, truth, 0.2, 6, draws=150)["probability"][-1, 0]
    assert below == pytest.approx((short[:, -1] < 0.2).mean(), abs=0.04)
    risen = tsm.lift_off(block, truth, 6, draws=300)["cumulative"]
    assert risen[-1] == pytest.approx((short > 0.25).any(axis=1).mean(), abs=0.06)
    assert physical_paths(spec, params, paths[0, 0], 2, 5, rng).shape == (2, 5, 8)


def test_moments_have_the_fat_tails_and_the_sizes_of_a_simulated_panel():
    block, truth = drawn(20_000)
    found = tsm.moments(block, params=truth, periods=30_000)
    np.testing.assert_allclose(found["change_sd"], found["sample_change_sd"], rtol=0.08)
    assert (found["change_excess_kurtosis"] > 1).all()


def test_a_backtest_refits_once_the_data_have_moved_the_floor():
    frame = drawn(40)[0].yields.frame
    frame = frame - frame.iloc[:36].min().min() + 0.2
    frame.iloc[36:] = frame.iloc[35] - frame.iloc[35].min() + pd.Series(-0.05, frame.columns)
    block = tsm.TermStructure(tsm.Yields(frame), priors=DEFAULT_PARAMS)
    options = {"executor": 1, "progressbar": False, "draws": 25, "score_draws": 25}
    scores = tsm.backtest(block, frame.index[32], **options).isel(model=0)
    assert list(scores["origin"][scores["refit"]].to_index()) == list(frame.index[[32, 36]])
