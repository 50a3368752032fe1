import pickle

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

import pymc_tsm as tsm
from examples.andreasen_meldrum import simulated_yields
from pymc_tsm._backend.compat import from_groups, groups_of
from pymc_tsm.analysis.evidence.marginal import _check_one_image
from pymc_tsm.inference.draws import Draws
from pymc_tsm.inference.steps.target import unconstrained
from pymc_tsm.statespace.particle.keys import keys_of
from tests.helpers import (
    log_prior_of,
    made_up_frame,
    numerical_gradient,
    point_posterior,
    system_of,
)
from tests.quadratic import PARAMS, grid_loglike, log_mean, us_quarterly

YIELDS = simulated_yields(40)
BLOCK = tsm.Quadratic(YIELDS)
STATE = np.array([-0.03, -0.08, 0.02])


def some_params(k):
    return {
        "reversion": np.array([[0.01, 0, 0], [-0.1, 0.12, 0], [0.05, -0.1, 0.3]])[:k, :k],
        "mean": np.array([0.1, 0.02, 0.01])[:k],
        "shock_sd": np.array([0.012, 0.02, 0.015])[:k],
        "risk_price": np.array([0.06, 0.4, -0.1])[:k],
        "risk_price_slope": np.array([[-5.0, 2, 0], [-4, 3, 1], [0, 1, -2]])[:k, :k],
        "interaction": np.array([[1, 0.5, -0.2], [0.5, 1, 0.3], [-0.2, 0.3, 1]])[:k, :k],
        "floor": -0.4,
        "error_sd": 0.2,
    }


def short_rates(params, state, quarters, physical):
    """Simulate the paper's equations, with antithetic shocks, in decimals a quarter."""
    rng, x, rates = np.random.default_rng(0), np.tile(state, (200_000, 1)), []
    for _ in range(quarters):
        rates.append(params["floor"] / 400 + ((x @ params["interaction"]) * x).sum(axis=1))
        shocks = rng.standard_normal((len(x) // 2, len(state)))
        prices = params["risk_price"] + x @ params["risk_price_slope"].T
        shocks = np.vstack([shocks, -shocks]) + physical * prices
        x = x + (params["mean"] - x) @ params["reversion"].T + params["shock_sd"] * shocks
    return np.array(rates)


def test_curve_and_premia_from_a_separate_implementation():
    curve = BLOCK.curve(PARAMS, STATE[:2], YIELDS.maturities)
    premia = curve - BLOCK.expected_rate(PARAMS, STATE[:2], YIELDS.maturities)
    expected = [
        [3.9697412, 4.1302643561, 4.4160743417, 5.1963325002, 5.6016723634, 5.8830857165],
        [0, 0.12613928286, 0.34699689263, 0.90828874600, 1.1434519446, 1.1360292025],
    ]
    np.testing.assert_allclose([curve, premia], expected, rtol=1e-9, atol=1e-13)


@pytest.mark.parametrize("k", [1, 2, 3])
def test_prices_and_expectations_match_monte_carlo(k):
    block, params, state = tsm.Quadratic(YIELDS, k), some_params(k), STATE[:k]
    totals = short_rates(params, state, 20, physical=False).sum(axis=0)
    price = np.exp(-5 * block.curve(params, state, 5)[0] / 100)
    pairs = np.exp(-totals).reshape(2, -1).mean(axis=0)
    convexity = price - np.exp(-totals.mean())
    assert abs(pairs.mean() - price) < 4 * stats.sem(pairs) < convexity
    rates = 400 * short_rates(params, state, 20, physical=True).mean(axis=0)
    assert abs(rates.mean() - block.expected_rate(params, state, 5)[0]) < 4 * stats.sem(rates)


def test_no_yield_is_below_the_floor_and_part_periods_interpolate_log_prices():
    params, states = some_params(2), np.random.default_rng(0).normal(0, 0.03, (5000, 2))
    quarters = np.array([0.2, 1, 4, 4.5, 5, 120])
    curves = BLOCK.curve(params, states, quarters / 4)
    assert params["floor"] <= curves.min() < params["floor"] + 0.01
    logs = curves * quarters
    np.testing.assert_allclose(logs[:, 3], (logs[:, 2] + logs[:, 4]) / 2, atol=1e-10)
    np.testing.assert_allclose(curves[:, 0], curves[:, 1], atol=1e-10)


def test_yields_stay_finite_as_reversions_vanish_and_meet():
    curves = [
        BLOCK.curve({**PARAMS, "reversion": [[small, 0], [-0.01, small]]}, STATE[:2], [1, 30])
        for small in (1e-9, 1e-15)
    ]
    np.testing.assert_allclose(*curves, rtol=1e-6, equal_nan=False)


def test_the_mean_curve_is_that_of_a_long_simulation():
    params = BLOCK.space.checked(some_params(2))
    simulated = tsm.moments(BLOCK, params=params, periods=400_000)["level_mean"]
    np.testing.assert_allclose(BLOCK.mean_curve(params), simulated, rtol=0.03)


def test_the_default_filter_is_precise_and_unbiased_for_a_grid_filter():
    exact = grid_loglike(system_of(BLOCK, BLOCK.space.checked(PARAMS)), YIELDS.values, 0.25, 401)
    estimates = [BLOCK.loglike(PARAMS, random_seed=seed) for seed in range(200)]
    assert log_mean(estimates)[0] == pytest.approx(exact, abs=0.03)
    assert 0 < np.std(estimates) < 0.1
    assert BLOCK.loglike(PARAMS, random_seed=3) == estimates[3]


def test_the_likelihood_of_us_yields_from_a_separate_implementation():
    yields = us_quarterly()
    quasi = tsm.Quadratic(yields, likelihood="cdkf").loglike(PARAMS)
    assert quasi == pytest.approx(-481.64120560354627, rel=1e-10)
    estimates = [tsm.Quadratic(yields).loglike(PARAMS, random_seed=seed) for seed in range(200)]
    assert log_mean(estimates)[0] == pytest.approx(-482.7501, abs=0.02)
    assert np.std(estimates) < 0.1


@pytest.mark.parametrize("k", [1, 3])
def test_the_cdkfs_gradient_in_every_parameter(k):
    frame = made_up_frame(14, "QE", ("1m", "1y", "16m", "10y"))
    frame.iloc[0] = frame.iloc[3, 2] = np.nan
    block = tsm.Quadratic(tsm.Yields(frame), k, "cdkf")
    values = block.space.checked(some_params(k))
    tensors = {name: pt.tensor(shape=value.shape) for name, value in values.items()}
    inputs = list(tensors.values())
    total = block.log_terms(tensors, 0).sum()
    gradients = pytensor.function(inputs, pt.grad(total, inputs), "FAST_COMPILE")
    for name, gradient in zip(values, gradients(*values.values()), strict=True):

        def at(value, name=name):
            value = (value + value.T) / 2 if name == "interaction" else value
            return block.log_terms({**values, name: value}, 0).sum()

        expected = numerical_gradient(at, values[name], 1e-7)
        np.testing.assert_allclose(gradient, expected, rtol=1e-4, atol=1e-3, err_msg=name)


@pytest.mark.parametrize(
    "change",
    [
        {"shock_sd": [0.005, -0.01]},
        {"error_sd": 0.0},
        {"interaction": [[1, 1.1], [1.1, 1]]},
        {"reversion": [[0.01, 0.01], [0, 0.1]]},
        {"risk_price_slope": [[30.0, 0], [0, 0]]},
    ],
    ids=str,
)
@pytest.mark.parametrize("likelihood", ["particle", "cdkf"])
def test_parameters_outside_their_support_have_zero_density(change, likelihood):
    assert tsm.Quadratic(YIELDS, likelihood=likelihood).loglike({**PARAMS, **change}) == -np.inf


@pytest.mark.parametrize("priors", ["default", "paper"])
def test_the_models_density_is_the_prior_times_the_likelihood_times_the_jacobian(priors):
    block = tsm.Quadratic(YIELDS, priors=priors)
    model, values = block.model(), block.space.checked(PARAMS)
    point = unconstrained(model, block.space.free_values(values))
    variables = [v for v in model.value_vars if v not in keys_of(model)]
    free = model.replace_rvs_by_values([model.values_to_rvs[v] for v in variables])
    constrain = pytensor.function(
        variables, pt.concatenate([each.ravel() for each in free]), "FAST_COMPILE"
    )
    flat = np.concatenate([each.ravel() for each in point.values()])
    cuts = np.cumsum([each.size for each in point.values()])[:-1]

    def constrained(flat):
        return constrain(*map(np.reshape, np.split(flat, cuts), map(np.shape, point.values())))

    given = np.concatenate([np.ravel(each) for each in block.space.free_values(values).values()])
    np.testing.assert_allclose(constrained(flat), given, rtol=1e-7)
    jacobian = np.linalg.slogdet(numerical_gradient(constrained, flat, 1e-7))[1]
    logps = [
        model.compile_logp(jacobian=flag, mode="FAST_COMPILE")({**point, "random_key": 5})
        for flag in (True, False)
    ]
    assert logps[0] - logps[1] == pytest.approx(jacobian, abs=1e-4)
    expected = log_prior_of(block)(values) + block.log_terms(values, 5).sum()
    # The default prior is on the error's variance, and the key's is uniform.
    expected -= np.log(2 * values["error_sd"]) if priors == "default" else 0
    assert logps[1] + 48 * np.log(2) == pytest.approx(expected, abs=1e-5)


def test_the_papers_priors_are_flat_within_its_restrictions():
    block = tsm.Quadratic(YIELDS, priors="paper")
    log_prior, values = log_prior_of(block), block.space.checked(PARAMS)
    assert log_prior(values) == pytest.approx(log_prior(block.start()))
    assert np.isfinite(log_prior(values))
    for change in (
        {"floor": -0.01},
        {"floor": 6.0},
        {"mean": [0.12, -0.001]},
        {"risk_price_slope": [[30.0, 0], [0, 0]]},
        {"risk_price": [1.5, 0.8]},
    ):
        assert log_prior(block.space.checked({**PARAMS, **change})) == -np.inf, change


def test_a_mirror_image_has_the_same_density_and_is_relabelled():
    values, signs = BLOCK.space.checked(PARAMS), np.array([-1.0, 1.0])
    mirror = {**values, "mean": signs * values["mean"], "risk_price": signs * values["risk_price"]}
    for name in ("reversion", "risk_price_slope", "interaction"):
        mirror[name] = np.outer(signs, signs) * values[name]
    log_prior = log_prior_of(BLOCK)
    assert BLOCK.log_terms(mirror).sum() == pytest.approx(BLOCK.log_terms(values).sum())
    assert log_prior(mirror) == pytest.approx(log_prior(values))
    np.testing.assert_equal(BLOCK.relabelled(mirror), BLOCK.relabelled(values))


@pytest.mark.parametrize(("level", "scale", "freq"), [(-0.2, 0.05, "ME"), (12, 4, "QE")])
def test_default_priors_hold_the_samples_mean_curve(level, scale, freq):
    frame = made_up_frame(freq=freq)
    frame = level + (frame - frame.values.mean()) * scale
    block = tsm.Quadratic(tsm.Yields(frame, units="percent"))
    assert np.isfinite(block.loglike(block.start()))
    curves = tsm.prior_curves(block, draws=100)["mean_curve"]
    low, high = curves.quantile([0.02, 0.98], ("chain", "draw")).values
    assert ((low < frame.mean()) & (frame.mean() < high)).all()


def test_analysis_and_saving(tmp_path):
    whole = simulated_yields(46)
    options = {"particles": 500, "floor": PARAMS["floor"], "resample_below": 0.8, "name": "us"}
    block = tsm.Quadratic(whole.select(end=1971), **options)
    tsm.save(block, point_posterior(block, PARAMS, draws=30), tmp_path / "fit.nc")
    loaded, idata = tsm.load(tmp_path / "fit.nc")
    assert pickle.loads(pickle.dumps(loaded)).loglike(PARAMS, 1) == block.loglike(PARAMS, 1)
    paths = tsm.states(loaded, idata)["states"].values.reshape(-1, 40, 2)
    errors = (paths.mean(axis=0) - whole.states[:40].values) / paths.std(axis=0)
    assert 0.6 < np.sqrt(np.mean(errors**2)) < 1.4
    assert tsm.forecast(loaded, idata, 40)["curve"].min() >= PARAMS["floor"]
    assert (tsm.probability_below(loaded, idata)["probability"] == 0).all()
    assert (tsm.forecast_skewness(loaded, idata, 40)["skewness"] > 0.3).all()
    later = tsm.Quadratic(whole).loglike(PARAMS, 0) - block.loglike(PARAMS, 0)
    assert float(tsm.log_ppd(loaded, idata, whole)["log_ppl"]) == pytest.approx(later, abs=0.3)


@pytest.mark.parametrize(
    ("priors", "images"),
    [
        ({"interaction": np.eye(2)}, 4),
        ({"interaction": PARAMS["interaction"]}, 2),
        ({"mean": pm.Normal.dist(0, 0.1)}, 4),
        ({"mean": pm.Normal.dist([0.1, 0], 0.1)}, 2),
        ({"risk_price_slope": pm.Normal.dist([[0, 1], [0, 0]], 10)}, 2),
        ({"mean": PARAMS["mean"]}, 1),
    ],
)
def test_mirror_images_follow_the_priors(priors, images):
    assert tsm.Quadratic(YIELDS, priors=priors).mirror_images == images


def test_chains_in_different_mirror_images_are_noticed():
    values = BLOCK.space.checked(PARAMS)
    idata = point_posterior(BLOCK, values, draws=2)
    _check_one_image(BLOCK, Draws(BLOCK, idata, "all", 0))
    for name in ("mean", "risk_price"):
        idata["posterior"][name].values[1] *= -1
    assert BLOCK.loglike(idata["posterior"].isel(chain=1, draw=0), 0) == pytest.approx(
        BLOCK.loglike(values, 0), abs=0.3
    )
    with pytest.raises(ValueError, match="different signs"):
        _check_one_image(BLOCK, Draws(BLOCK, idata, "all", 0))


def test_a_prior_given_to_build_is_not_cut_to_positive_means():
    model = tsm.Quadratic(YIELDS, priors="paper").model(mean=pm.Normal.dist(0, 0.1))
    assert model.rvs_to_transforms[model["mean"]].inner is None


def test_unstable_dynamics_are_not_simulated():
    with pytest.raises(ValueError, match="not stationary"):
        BLOCK.simulate({**PARAMS, "risk_price_slope": 100 * np.eye(2)}, 20)


def test_the_posterior_mean_stays_on_the_ridge_of_equal_dynamics():
    first = BLOCK.space.checked(PARAMS)
    second = {**first, "reversion": first["reversion"] * [[0.2, 0], [1, 1]]}
    second["mean"] = np.linalg.solve(second["reversion"], first["reversion"] @ first["mean"])
    change = first["reversion"] - second["reversion"]
    second["risk_price_slope"] = first["risk_price_slope"] - change / first["shock_sd"][:, None]
    idata = point_posterior(BLOCK, first, draws=2)
    for name, value in second.items():
        idata["posterior"][name].values[:, 1] = value
    mean = Draws(BLOCK, idata, "all", 0).mean()
    assert mean["reversion"][0, 0] == pytest.approx(0.6 * first["reversion"][0, 0])
    np.testing.assert_allclose(mean["reversion"] @ mean["mean"], first["reversion"] @ first["mean"])
    np.testing.assert_allclose(BLOCK.spec.physical(mean).drift, BLOCK.spec.physical(first).drift)


def test_predictive_draws_and_pointwise_terms():
    block = tsm.Quadratic(YIELDS, priors={**PARAMS, "error_sd": pm.Uniform.dist(0.2235, 0.2237)})
    with block.model():
        groups = groups_of(pm.sample_prior_predictive(200, random_seed=0))
        idata = from_groups({"posterior": groups["prior"]}, {})
        pm.compute_log_likelihood(idata, progressbar=False)
    means = groups["prior_predictive"]["yields"].mean(("chain", "draw", "date"))
    np.testing.assert_allclose(means, block.mean_curve(block.space.checked(PARAMS)), rtol=0.15)
    terms = idata.log_likelihood["yields"].values
    assert terms.shape == (1, 200, 40)
    np.testing.assert_allclose(terms.sum(axis=-1), BLOCK.loglike(PARAMS, 0), atol=0.3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"factors": 4}, "whole number from 1 to 3"),
        ({"likelihood": "kalman"}, '"particle", "cdpf", "bootstrap" or "cdkf"'),
        ({"particles": 1}, "particles"),
        ({"resample_below": 2}, "from 0 to 1"),
        ({"floor": "zero"}, "percent a year"),
        ({"floor": 0, "priors": {"floor": 0}}, "only one"),
        ({"floor": 9}, "lower floor"),
        ({"yields": tsm.Yields(made_up_frame() - 3.5), "priors": "paper"}, 'priors="default"'),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        tsm.Quadratic(**{"yields": YIELDS, **options})
