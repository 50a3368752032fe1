"""Long lags of the macro series, against dense formulas and a filter of the whole state."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

import pymc_tsm as tsm
from pymc_tsm._backend.evaluate import evaluate
from pymc_tsm.parameters.minnesota import RidgeScores
from pymc_tsm.parameters.nearly_stable import squared
from pymc_tsm.statespace.kalman.regressors import lag_sums, whitener
from pymc_tsm.statespace.kalman.system import StateSpace, sample_states
from tests.helpers import (
    DEFAULT_PARAMS,
    MACRO_PARAMS,
    PLAIN,
    converged,
    dense_conditional,
    dense_loglike,
    intervals_cover,
    made_up_frame,
    made_up_macro,
    numerical_gradient,
)

YIELDS = tsm.Yields(made_up_frame(30))
MACRO = made_up_macro(YIELDS.dates)
EFFECTS = np.random.default_rng(2).normal(0, 0.12, (5, 3, 2))
LAGS = {"tightness": 0.2, "lag_effect": EFFECTS}
GAUSSIAN, DEFAULT = MACRO_PARAMS | LAGS, DEFAULT_PARAMS | MACRO_PARAMS | LAGS
GAPPY = MACRO.assign(activity=MACRO["activity"][2::3], inflation=MACRO["inflation"][:-2])
SURVEYS = pd.DataFrame({"1y": 3.5, "5y-10y": 4.0}, YIELDS.dates[::6])


def gaussian(macro=MACRO, **options):
    return tsm.TermStructure(YIELDS, macro=macro, lags=4, floor=None, **PLAIN, **options)


def whole_system(block, params):
    spec, params = block.spec, block.space.valid(params)
    rates, error_var = spec.measured(params)
    return StateSpace(*rates, error_var, *spec.physical(params), *spec.initial(params))


def sampler_loglike(block, params, gaps=None):
    """Return the log-likelihood that a sampler sees, without compiling its graph."""
    model = block.model(**block.space.valid(params))
    values = {} if gaps is None else {model.value_vars[0]: gaps}
    return evaluate(model.logp(model.observed_RVs), values)


def test_the_state_follows_the_stated_equation():
    block, past = gaussian(), np.random.default_rng(0).normal(size=(4, 5))
    assert block.factor_names[4:7] == ("activity", "inflation lag 1", "activity lag 1")
    changes = past[:-1, 3:] - past[1:, 3:]
    expected = MACRO_PARAMS["transition"] @ past[0] + np.einsum("ilj,lj->i", EFFECTS, changes)
    step = block.spec.physical(block.space.valid(GAUSSIAN))
    following = step.transition @ np.r_[past[0], past[1:, 3:].ravel()]
    np.testing.assert_allclose(following, np.r_[expected, past[:-1, 3:].ravel()])
    assert np.linalg.matrix_rank(step.shock_cov) == 5


def test_one_lag_is_the_model_without_lags():
    one, plain = (tsm.TermStructure(YIELDS, macro=MACRO, **each) for each in ({"lags": 1}, {}))
    assert one.fingerprint == plain.fingerprint
    assert one.factor_names == ("level", "slope", "curvature", "inflation", "activity")


@pytest.mark.parametrize(
    ("macro", "options", "more"),
    [
        (MACRO, {}, {}),
        (GAPPY, {}, {}),
        (MACRO.drop(MACRO.index[9]), {}, {}),
        (MACRO, {"surveys": SURVEYS, "view": (4, 0.5)}, {"survey_sd": 0.3}),
    ],
)
def test_the_likelihood_is_the_dense_normal(macro, options, more):
    block, params = gaussian(macro, **options), GAUSSIAN | more
    dense = dense_loglike(whole_system(block, params), block.spec.observed)
    assert block.loglike(params) == pytest.approx(dense, abs=1e-7)
    if macro is MACRO:
        assert sampler_loglike(block, params) == pytest.approx(dense, abs=1e-7)


@pytest.mark.validation
def test_a_drifting_endpoint_and_affine_pricing_match_it_too():
    block = gaussian(endpoint="drifting", pricing="affine", factors=2)
    params = block.start() | {"lag_effect": EFFECTS[1:]}
    dense = dense_loglike(whole_system(block, params), block.spec.observed)
    assert block.loglike(params) == pytest.approx(dense, abs=1e-6)
    assert sampler_loglike(block, params) == pytest.approx(dense, abs=1e-6)


def test_a_sampled_gap_integrates_to_the_likelihood():
    macro = MACRO.copy()
    macro.iloc[11, 1] = np.nan
    block = gaussian(macro)
    low, middle, high = (sampler_loglike(block, GAUSSIAN, np.array([z])) for z in (-1.0, 0.0, 1.0))
    # The log density is quadratic in the gap, so three points give its integral.
    slope, precision = (high - low) / 2, 2 * middle - low - high
    integral = middle + slope**2 / precision / 2 + np.log(2 * np.pi / precision) / 2
    assert integral == pytest.approx(block.loglike(GAUSSIAN), abs=1e-7)


def test_paths_have_the_dense_conditional_distribution():
    block = gaussian(GAPPY)
    system, panel = (
        block.spec.likelihood.kalman_system(block.spec, block.space.valid(GAUSSIAN)),
        block.spec.observed,
    )
    mean, cov = dense_conditional(whole_system(block, GAUSSIAN), panel)
    shape, size = (30, len(system.initial_mean)), 30 * 11
    units = np.vstack([np.zeros(np.prod(shape)), np.eye(np.prod(shape))])
    centre, *paths = (sample_states(system, panel, z.reshape(shape))[:, :11].ravel() for z in units)
    np.testing.assert_allclose(centre, mean[:size], atol=1e-7)
    np.testing.assert_allclose((paths - centre).T @ (paths - centre), cov[:size, :size], atol=1e-7)


@pytest.mark.parametrize("surveys", [None, SURVEYS])
def test_the_default_parts_agree_between_the_small_filter_and_the_whole_state(surveys):
    block = tsm.TermStructure(YIELDS, macro=MACRO, lags=4, floor=2.0, surveys=surveys)
    params, panel = block.start() | DEFAULT, block.spec.observed
    system = block.spec.likelihood.system(block.spec, block.space.valid(params))
    assert sampler_loglike(block, params) == pytest.approx(block.loglike(params))
    # A gap changes no earlier term, and the filter of the whole state gives the same ones.
    gappy = np.array(panel)
    gappy[-1, 5] = np.nan
    np.testing.assert_allclose(system.log_terms(gappy)[:-1], system.log_terms(panel)[:-1])
    normal = system.on_panel(panel).lagged_terms(panel)
    counts, squares = (~np.isnan(panel)).sum(axis=1), normal[1]
    for t in range(1, 30 if surveys is None else 6):
        point = np.sqrt(squares[t]) * np.eye(counts[t])[0]
        student = stats.multivariate_t.logpdf(point, None, 0.75 * np.eye(counts[t]), 8)
        expected = normal[0][t] + student - stats.norm.logpdf(point).sum()
        assert system.log_terms(panel)[t] == pytest.approx(
            expected, abs=1e-6 if surveys is None else 1e-2
        )


def test_the_gradient_reaches_the_lags_through_surveys_and_their_floor():
    block = tsm.TermStructure(
        YIELDS, macro=MACRO, lags=4, floor=2.3, surveys=SURVEYS, errors="independent"
    )
    params, step = block.space.valid(block.start() | GAUSSIAN), pt.dscalar()
    system = block.spec.likelihood.system(block.spec, params | {"lag_effect": step * EFFECTS})
    slope = evaluate(
        pt.grad(system.complete_log_terms(block.spec.observed).sum(), step), {step: np.array(1.0)}
    )
    expected = numerical_gradient(
        lambda s: block.loglike(params | {"lag_effect": s * EFFECTS}), 1.0
    )
    assert slope == pytest.approx(expected, rel=1e-5)


def test_simulated_panels_have_the_innovations_that_drew_them():
    block = tsm.TermStructure(YIELDS, macro=MACRO, lags=4, floor=2.3)
    system = block.spec.likelihood.system(block.spec, block.space.valid(DEFAULT))
    normals = np.random.default_rng(0).normal(size=(200, system.normals))
    panel = system.draw(normals)
    scales = stats.invgamma.isf(stats.norm.cdf(normals[:, 0]), 4, scale=3)
    squares = system.on_panel(panel).lagged_terms(panel)[1]
    np.testing.assert_allclose(squares[1:], (scales * (normals[:, 1:8] ** 2).sum(axis=1))[1:], 1e-3)


def test_the_largest_root_is_that_of_the_lag_polynomial():
    effects = np.zeros((5, 3, 2))
    effects[3, 1, 0] = 1.2
    params = GAUSSIAN | {"transition": 0.9 * np.eye(5), "lag_effect": effects}
    expected = abs(np.roots([1, -0.9, -1.2, 1.2])).max()
    assert tsm.largest_root(gaussian(), params)["modulus"].item() == pytest.approx(expected)
    drifting = gaussian(endpoint="drifting")
    root = tsm.largest_root(drifting, params | {"endpoint_sd": 0.1, "lag_effect": 0 * effects})
    assert root["modulus"].item() == pytest.approx(0.9)


def test_a_model_draws_the_panel_that_simulate_does():
    block = gaussian()
    system = block.spec.likelihood.system(block.spec, block.space.valid(GAUSSIAN))
    values = np.random.default_rng(0).normal(size=(30, system.normals))
    normals = pt.tensor(shape=(None, system.normals))
    symbolic = system.with_arrays(*(pt.as_tensor(each).astype("float64") for each in system.arrays))
    np.testing.assert_allclose(
        evaluate(symbolic.draw(normals), {normals: values}), system.draw(values)
    )
    drawn = pm.draw(block.model()["yields"], random_seed=0, mode="FAST_COMPILE")
    assert np.isfinite(drawn).all()


def test_the_regressors_and_their_gradients():
    rng = np.random.default_rng(0)
    series, effects, weights = (
        rng.normal(size=(6, 2)),
        rng.normal(size=(3, 4, 2)),
        rng.normal(size=(6, 3)),
    )
    padded = np.pad(series, [(3, 0), (0, 0)], "edge")
    expected = sum(padded[3 - lag : 9 - lag] @ effects[:, lag].T for lag in range(4))
    np.testing.assert_allclose(lag_sums(series, effects, np.ones(3)), expected)
    found = lag_sums.backward(series, effects, np.ones(3), weights)
    for place, gradient in enumerate(found):

        def total(value, place=place):
            arrays = [value if i == place else each for i, each in enumerate((series, effects))]
            return (weights * lag_sums(*arrays, np.ones(3))).sum()

        np.testing.assert_allclose(
            gradient, numerical_gradient(total, (series, effects)[place]), atol=1e-7
        )
    cov, weights = weights.T @ weights, weights[:3]
    slopes = numerical_gradient(
        lambda c: (weights * np.linalg.inv(np.linalg.cholesky((c + c.T) / 2))).sum(), cov
    )
    gradient = whitener.backward(cov, whitener(cov), weights)
    np.testing.assert_allclose((gradient + gradient.T) / 2, slopes, atol=1e-7)


def test_the_sampler_moves_the_standard_scores_of_a_ridge_regression():
    rng = np.random.default_rng(0)
    x, y, sd = rng.normal(size=(20, 4)), rng.normal(size=20), rng.uniform(0.5, 2, (1, 4))
    link = RidgeScores.of(x[:, None], y[:, None], sd)
    cov = np.linalg.inv(x.T @ x + np.diag((0.3 * sd[0]) ** -2))
    mean, value = cov @ x.T @ y, link.backward(z := rng.normal(size=(1, 4)), 0.3)
    np.testing.assert_allclose(link.forward(value, 0.3), z)
    expected = stats.multivariate_normal.logpdf(value[0], mean, cov)
    assert stats.norm.logpdf(z).sum() + link.log_det(0.3) == pytest.approx(expected)


def test_the_transitions_prior_leans_against_long_lives():
    block = tsm.TermStructure(YIELDS, macro=MACRO, lags=4)
    matrix, weights = 0.99 * np.eye(5) + 0.002, np.random.default_rng(0).normal(size=(5, 5))
    slopes = numerical_gradient(lambda m: (weights * np.linalg.matrix_power(m, 8)).sum(), matrix)
    np.testing.assert_allclose(squared.backward(matrix, 3, weights), slopes, atol=1e-6)
    assert block.parameters["transition"].left_over(0.99 * np.eye(5)) == pytest.approx(
        5 * 0.99**512
    )
    assert np.isfinite(block.loglike(DEFAULT | {"transition": 1.001 * np.eye(5)}))


def test_the_prior_is_minnesota():
    model = gaussian().model()
    tightness, effects = pm.draw(
        [model["tightness"], model["lag_effect"]], 1500, random_seed=0, mode="FAST_COMPILE"
    )
    sds = (effects / tightness[:, None, None, None]).std(axis=0)
    np.testing.assert_allclose(sds[3, :, 0], [1, 1 / 2, 1 / 3], rtol=0.1)
    np.testing.assert_allclose(
        sds[3, :, 1] * sds[4, :, 0], np.array([1, 1 / 2, 1 / 3]) ** 2 / 4, rtol=0.15
    )


def test_analyses_run_on_gaps_and_survive_saving(tmp_path):
    block = tsm.TermStructure(YIELDS, macro=GAPPY, lags=4)
    tsm.save(block, DEFAULT, tmp_path / "fit.nc")
    loaded, idata = tsm.load(tmp_path / "fit.nc")
    assert (loaded.lags, loaded.loglike(DEFAULT)) == (4, pytest.approx(block.loglike(DEFAULT)))
    paths = tsm.forecast(loaded, idata, 3, given={"inflation": [3.0, 3.1, 3.2], "1y": 3.0}, draws=2)
    np.testing.assert_allclose(paths["macro"].sel(series="inflation")[0, 0], [3.0, 3.1, 3.2])
    states = paths["states"][0, 0]
    np.testing.assert_allclose(
        states.sel(factor="activity lag 1")[1:], states.sel(factor="activity")[:-1], atol=1e-6
    )
    for result in tsm.term_premia(block, idata), tsm.decompose(block, idata):
        assert np.isfinite(result["term_premium"]).all()
    days = tsm.Yields(made_up_frame(30, "B", start="2003-07"))
    assert np.isfinite(tsm.decompose(block, idata, days)["term_premium"]).all()
    assert np.isfinite(tsm.policy_path(block, idata, 6).to_dataarray()).any()


def test_an_update_weighs_the_new_dates_alone():
    early = tsm.TermStructure(YIELDS.select(end="2002-12"), macro=MACRO, lags=4)
    longer, idata = tsm.update(early, DEFAULT, YIELDS, macro=MACRO[:-1])
    gain = longer.log_terms(longer.space.valid(DEFAULT))[24:].sum()
    assert idata["update"]["log_weight"].item() == pytest.approx(gain)
    assert longer.loglike(DEFAULT) == pytest.approx(early.loglike(DEFAULT) + gain)


def test_scored_forecasts_are_the_dense_predictive_density():
    block, params = gaussian(), GAUSSIAN
    early = replace(block, yields=YIELDS.select(end="2003-05"), macro_means=MACRO.mean())
    system, panel = whole_system(block, params), np.array(block.spec.observed)
    panel[-1, 5:] = np.nan
    expected = dense_loglike(system, panel) - dense_loglike(system, panel[:-1])
    (found,) = early.spec.likelihood.forecasts(
        early.spec, early.space.valid(params), panel[-1:], [1], False, np.random.default_rng(0)
    )
    assert found.log_density[0] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lags": 13}, "from 1 to 12"),
        ({"lags": 2.5}, "whole number"),
        ({"macro": None}, "Give macro="),
        ({"macro": GAPPY, "lags": 12}, "activity has no more values than its 12 lags"),
        ({"macro": pd.DataFrame(np.eye(30)[:, :11], YIELDS.dates)}, "may be 10 macro series"),
        ({"macro": MACRO.rename(columns={"activity": "inflation lag 1"})}, "is taken"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        tsm.TermStructure(YIELDS, **{"macro": MACRO, "lags": 4, **options})


def test_a_path_inside_a_model_is_refused():
    block = gaussian()
    with block.model(), pytest.raises(TypeError, match="With lags"):
        block.state_path()


@pytest.mark.validation
def test_known_coefficients_are_recovered():
    effects = np.zeros((5, 3, 2))
    effects[3, 0, 0], effects[4, 1, 1], effects[4, 0, 0] = 0.35, -0.25, 0.1
    truth = tsm.TermStructure(YIELDS, macro=MACRO, lags=4)
    drawn = truth.simulate(DEFAULT | {"lag_effect": effects}, 360, random_seed=0)
    macro = drawn.macro.assign(activity=drawn.macro["activity"][:-2])
    idata = converged(tsm.TermStructure(drawn, macro=macro, lags=4, floor=0))
    assert np.mean(intervals_cover(idata, {"lag_effect": effects})) >= 0.8
    assert idata.posterior["lag_effect"][..., 3, 0, 0].mean() == pytest.approx(0.35, abs=0.12)
