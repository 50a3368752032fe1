"""Each part of a backtest against an independent formula. No test here samples."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import integrate, stats

import pymc_tsm as tsm
from pymc_tsm.analysis.backtesting.comparison import stacking
from pymc_tsm.analysis.backtesting.scoring import mixture_scores
from pymc_tsm.analysis.backtesting.significance import sum_error
from pymc_tsm.analysis.backtesting.walk import walk_scores
from pymc_tsm.components.likelihoods.kalman import KalmanFilter
from pymc_tsm.inference.importance import normalised
from tests import quadratic
from tests.cairns import params_for
from tests.helpers import (
    MACRO_PARAMS,
    PARAMS,
    dense_conditional,
    dense_loglike,
    made_up_frame,
    made_up_macro,
    simulated,
    system_of,
)

QUIET = {"executor": 1, "progressbar": False, "draws": 25, "chains": 1, "random_seed": 0}


def fixed(yields, **changes):
    return tsm.AFNS(yields, priors=PARAMS | changes)


@pytest.fixture(scope="module")
def scores():
    yields = simulated(150)
    blocks = {"true": fixed(yields), "timid": fixed(yields, shock_sd=[0.1, 0.15, 0.3])}
    return tsm.backtest(blocks, "2003", [1, 3], **QUIET)


@pytest.mark.parametrize("rolling", [False, True])
def test_linear_forecasts_match_the_dense_normal(rolling):
    frame = made_up_frame(19)
    frame.iloc[15, 1] = np.nan
    block = tsm.AFNS(tsm.Yields(frame[:14]), made_up_macro(frame.index))
    params, panel = (
        block.space.checked(MACRO_PARAMS),
        np.hstack([frame, made_up_macro(frame.index)]),
    )
    system, forecasts = (
        system_of(block, params),
        block.spec.likelihood.forecasts(block.spec, params, panel[14:], [2], rolling, None),
    )
    for end, forecast in zip(range(14, 18), forecasts, strict=True):
        window = dense_loglike(system, panel[(end - 14) * rolling : end])
        assert forecast.log_weight == pytest.approx(window - dense_loglike(system, panel[:14]))
        mean, cov = dense_conditional(system, np.vstack([panel[:end], np.full((2, 7), np.nan)]))
        mean, cov, actual = mean[-7:-2], cov[-7:-2, -7:-2], panel[end + 1, :5]
        np.testing.assert_allclose(forecast.means.ravel(), mean)
        np.testing.assert_allclose(forecast.sds.ravel() ** 2, np.diag(cov))
        seen = ~np.isnan(actual)
        joint = stats.multivariate_normal(mean[seen], cov[np.ix_(seen, seen)]).logpdf(actual[seen])
        assert forecast.log_density == pytest.approx(joint)


@pytest.mark.parametrize("kind", ["quadratic", "prices"])
def test_nonlinear_forecasts_match_the_likelihood_and_simulation(kind):
    layout, rng = tsm.Yields(made_up_frame(freq="QE")), np.random.default_rng(0)
    make, params = tsm.Quadratic, quadratic.PARAMS
    if kind == "prices":
        make, params = (lambda y: tsm.Cairns(y, errors="price")), params_for("price")
    yields = make(layout).simulate(params, 24, 0)
    block = make(yields.select(end=yields.dates[19]))
    params, later = block.space.checked(params), yields.values[20:]
    runs = [
        list(block.spec.likelihood.forecasts(block.spec, params, later, [2], True, rng))
        for _ in range(400)
    ]

    moved = make(yields.select(start=yields.dates[2], end=yields.dates[21]))
    exact = np.mean([moved.loglike(params, s) - block.loglike(params, s) for s in range(20)])
    constants = block.spec.errors.quote(block.spec).log_slopes(later[:2]) - block.spec.errors.quote(
        block.spec
    ).log_slopes(yields.values[:2])
    weight = np.mean([run[2].log_weight for run in runs])
    assert weight + np.sum(constants) == pytest.approx(exact, abs=0.1)

    starts = np.array([block.spec.draw_states(params, rng)[-1] for _ in range(200)]).repeat(
        100, axis=0
    )
    drift, transition, cov = block.spec.physical(params).over(2)
    states = starts @ transition.T + rng.multivariate_normal(drift, cov, len(starts))
    years = yields.maturities
    paths = block.spec.with_errors(params, block.spec.yields_at(params, states, years), years, rng)
    means, sds = (np.concatenate([run[0][part] for run in runs]) for part in (2, 3))
    found = mixture_scores(np.full(400, -np.log(400)), means, sds, np.quantile(paths, 0.9, axis=0))
    np.testing.assert_allclose(found["sd"], paths.std(axis=0), rtol=0.06)
    np.testing.assert_allclose(found["pit"], 0.9, atol=0.025)


def test_mixture_scores_match_quadrature():
    rng = np.random.default_rng(0)
    means, sds = rng.gamma(2, size=(300, 1, 1)), rng.uniform(0.2, 1, (300, 1, 1))
    weights, law, y = rng.dirichlet(np.full(300, 3)), stats.norm(means.ravel(), sds.ravel()), 3.5
    found = mixture_scores(np.log(weights), means, sds, np.array([y]))
    below = integrate.quad(lambda x: (weights @ law.cdf(x)) ** 2, -20, y)[0]
    above = integrate.quad(lambda x: (weights @ law.sf(x)) ** 2, y, 30)[0]
    assert found["crps"] == pytest.approx(below + above, rel=0.01)
    assert found["pit"] == pytest.approx(weights @ law.cdf(y))
    assert found["marginal_log_ppd"] == pytest.approx(np.log(weights @ law.pdf(y)))


def test_smoothed_weights_reach_a_near_target_and_flag_a_far_one():
    x = np.random.default_rng(0).normal(size=4000)
    log_weights, k = normalised(0.5 * x)
    assert (np.exp(log_weights) @ x, k < 0.5) == (pytest.approx(0.5, abs=0.06), True)
    assert normalised(5 * x)[1] > 0.7


def test_the_random_walk_is_calibrated_on_a_random_walk_with_gaps():
    rng = np.random.default_rng(0)
    paths = rng.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], (1000, 204)).cumsum(axis=1)
    paths[:, 198:200, 1] = np.nan
    found = [walk_scores(path[:200], path[-1], 4) for path in paths]
    assert stats.kstest([each["pit"][1] for each in found], "uniform").pvalue > 0.001
    entropy = stats.multivariate_normal(cov=[[4, 3.2], [3.2, 6]]).entropy()
    assert np.mean([each["log_ppd"] for each in found]) == pytest.approx(-entropy, abs=0.15)


def test_a_backtest_agrees_with_log_ppd_and_ranks_the_true_model_first(scores):
    yields = simulated(150)
    block = fixed(yields.select(end="2003-01"))
    system, terms = (
        system_of(block, block.space.checked({})),
        scores["log_ppd"].sel(model="true", horizon=1),
    )
    np.testing.assert_allclose(terms, system.log_terms(yields.values)[25:])
    table = tsm.compare(scores)
    assert table.shape == (6, 13)
    assert table.index[[0, 3]].tolist() == [("true", 1), ("true", 3)]
    assert table.loc[("true", 1), "log_ppl"] == pytest.approx(terms.sum())
    assert table.loc[("true", 1), "coverage"] == pytest.approx(0.9, abs=0.06)
    assert table.loc[("timid", 1), "coverage"] < 0.8
    errors = yields.frame[10.0].diff(3)["2003-04":]
    rmse = tsm.compare(scores, maturity="10y").loc[("random walk", 3), "rmse"]
    assert rmse == pytest.approx((errors**2).mean() ** 0.5)


def test_standard_errors_allow_for_overlap():
    noise = np.random.default_rng(0).normal(size=(300, 611))
    overlapping = np.array([np.convolve(row, np.ones(12), "valid") for row in noise])
    errors = [sum_error(row, 12) for row in overlapping]
    assert np.mean(errors) == pytest.approx(12 * 600**0.5, rel=0.15)
    fit = sm.OLS(overlapping[0], np.ones(600)).fit(cov_type="HAC", cov_kwds={"maxlags": 22})
    assert errors[0] == pytest.approx(600 * fit.bse[0] / np.sqrt(1 - 23 / 600))


def test_stacking_recovers_a_mixture():
    rng = np.random.default_rng(0)
    data = rng.normal(np.where(rng.random(4000) < 0.3, -2, 2))
    weights = stacking(stats.norm.logpdf(data, np.array([[-2], [2], [9]])))
    np.testing.assert_allclose(weights, [0.3, 0.7, 0], atol=0.03)


def test_compare_joins_backtests_only_of_the_same_data(scores):
    def other(seed, start):
        return tsm.backtest(fixed(simulated(150, seed)), start, [1, 3], **QUIET)

    table = tsm.compare([scores, other(0, "2003")])
    assert table.loc[("AFNS", 3), "log_ppl"] == pytest.approx(table.loc[("true", 3), "log_ppl"])
    for arguments, what in (((1, "2003"), "yields"), ((0, "2004"), "origins")):
        with pytest.raises(tsm.DataError, match=f"different {what}"):
            tsm.compare([scores, other(*arguments)])


def test_a_window_that_fails_is_reported_and_the_others_go_on(monkeypatch, tmp_path):
    block, forecasts = fixed(simulated(40)), KalmanFilter.forecasts

    def failing(self, spec, *arguments):
        return 1 / 0 if len(spec.yields) == 29 else forecasts(self, spec, *arguments)

    with monkeypatch.context() as patch, pytest.warns(UserWarning, match="2003-05-31: ZeroDiv"):
        patch.setattr(KalmanFilter, "forecasts", failing)
        found = tsm.backtest(block, "2003", refit_every=4, store=tmp_path, **QUIET)
    assert found["log_ppd"].isnull().sum() == found["failed"].sum() == 1
    with pytest.warns(UserWarning, match="fits of AFNS failed"):
        assert tsm.compare(found)[["dates", "warning"]].loc["AFNS", 1].tolist() == [14, True]
    again = tsm.backtest(block, "2003", refit_every=4, store=tmp_path, **QUIET)
    assert again["log_ppd"].notnull().all()


def test_a_store_refuses_other_data_and_options(tmp_path):
    def run(block, **options):
        return tsm.backtest(block, "2003", store=tmp_path / "store", **QUIET | options)

    first = run(block := fixed(simulated(40)))
    (tmp_path / "store/0-0.npz").write_bytes(b"PK damaged")
    assert run(block, random_seed=None).identical(first)
    for other, options, what in [
        (fixed(simulated(40, 1)), {}, "yields for AFNS"),
        (fixed(simulated(40), decay=0.05), {}, "priors for AFNS"),
        (block, {"window": 20}, "window"),
        (block, {"random_seed": 1}, "seed"),
    ]:
        with pytest.raises(ValueError, match=f"other data or options: {what}"):
            run(other, **options)
    with pytest.raises(ValueError, match="not the store"):
        tsm.backtest(block, "2003", store=tmp_path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": "2030"}, "start well inside"),
        ({"start": "2001-05"}, "For AFNS, up to 2001-05-31: The panel is too short"),
        ({"horizons": 30}, "horizon of 30"),
        ({"window": 30}, "too few for a window"),
        ({"executor": "tcp://127.0.0.1:8786"}, "distributed.Client"),
        ({"blocks": [1]}, "map names to blocks"),
        ({"blocks": {"a": fixed(simulated(40)), "b": fixed(simulated(40, 1))}}, "different yields"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        tsm.backtest(**{"blocks": fixed(simulated(40)), "start": "2003", **options})


def test_figures_show_the_tables_numbers(scores):
    table = tsm.compare(scores).xs(1, level="horizon")
    line = tsm.plot_score_differences(scores).axes[0].lines[0]
    assert line.get_ydata()[-1] == pytest.approx(table.loc["random walk", "diff"])
    assert pd.Timestamp(line.get_xdata()[0]) == pd.Timestamp("2003-02-28")
    calibration = tsm.plot_calibration(scores).axes[0].lines[2]
    assert calibration.get_ydata()[45] == pytest.approx(100 * table.loc["timid", "coverage"])
