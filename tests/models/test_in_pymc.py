"""Blocks as a PyMC user builds on them: interventions, the state's path, points and ArviZ."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import pymc_tsm as tsm
from pymc_tsm._backend.compat import from_groups, groups_of, without_compiler
from pymc_tsm._backend.evaluate import evaluate_all
from pymc_tsm.inference.steps.target import unconstrained
from tests import cairns, habitat, quadratic
from tests.helpers import (
    DEFAULT_PARAMS,
    PARAMS,
    PLAIN,
    dense_conditional,
    made_up_frame,
    point_posterior,
    simulated,
    system_of,
)

YIELDS = simulated(14)
BLOCK = tsm.AFNS(YIELDS, priors={"mean_short_rate": PARAMS["mean_short_rate"]})
QUIET = {"progressbar": False}


def observed_logp(model, block, params):
    """Return a model's likelihood, with its free variables at some parameters."""
    point = unconstrained(model, block.space.free_values(block.space.checked(params)))
    values = {each: point[each.name] for each in model.value_vars}
    return evaluate_all([model.observedlogp], values)[0]


@pytest.mark.parametrize("name", PARAMS)
def test_an_intervention_acts_on_every_named_parameter(name):
    value = BLOCK.start()[name] + (name == "mean_short_rate")
    expected = BLOCK.loglike(PARAMS | {name: value})
    assert abs(expected - BLOCK.loglike(PARAMS)) > 0.01
    assert observed_logp(pm.do(BLOCK.model(), {name: value}), BLOCK, PARAMS) == pytest.approx(
        expected
    )


def test_predictions_follow_an_intervention_on_a_fixed_parameter(fitted):
    block, idata = fitted
    few, means = idata.sel(draw=slice(0, 4)), []
    for rate in (0.0, 50.0):
        with pm.do(block.model(), {"mean_short_rate": rate}), without_compiler():
            drawn = pm.sample_posterior_predictive(few, random_seed=0, **QUIET)
        means.append(float(drawn.posterior_predictive["yields"].mean()))
    assert means[1] - means[0] == pytest.approx(50)


def test_the_state_path_has_the_dense_normals_distribution():
    block, shape = tsm.AFNS(YIELDS, priors=PARAMS, name="us"), (14, 3)
    with pm.Model() as model:
        with pytest.raises(TypeError, match="after the block's build"):
            block.state_path()
        block.build()
        path = block.state_path()
        assert block.state_path() is path
    premium = block.curve(model, path, "10y") - block.expected_rate(model, path, "10y")
    scores = np.vstack([np.zeros(42), np.eye(42)]).reshape(-1, *shape)
    runs = [evaluate_all([path, premium], {model["us_state_scores"]: each}) for each in scores]
    centre, *moved = (each[0].ravel() for each in runs)
    mean, cov = dense_conditional(system_of(block, block.fixed), YIELDS.values)
    np.testing.assert_allclose(centre, mean[:42], atol=1e-8)
    np.testing.assert_allclose((moved - centre).T @ (moved - centre), cov[:42, :42], atol=1e-8)
    states, found = runs[5]
    np.testing.assert_allclose(
        found, block.curve({}, states, 10) - block.expected_rate({}, states, 10)
    )
    assert model.named_vars_to_dims["us_states"] == ("us_date", "us_factor")


@pytest.mark.validation
def test_a_regression_on_the_term_premium_finds_its_slope():
    yields, rng = simulated(120), np.random.default_rng(0)
    block = tsm.AFNS(yields, priors={n: v for n, v in PARAMS.items() if n != "decay"})
    truth = block.curve(PARAMS, yields.states, 10) - block.expected_rate(PARAMS, yields.states, 10)
    with pm.Model() as model:
        block.build()
        path = block.state_path()
        premium = block.curve(model, path, "10y") - block.expected_rate(model, path, "10y")
        slope = pm.Normal("slope", 0, 5)
        pm.Normal("spread", slope * premium, 0.3, observed=rng.normal(2 * truth, 0.3))
        idata = pm.sample(300, tune=300, chains=2, random_seed=0, progressbar=False)
    assert abs(idata.posterior["slope"].mean() - 2) < 4 * idata.posterior["slope"].std() < 0.2
    np.testing.assert_array_equal(tsm.states(block, idata)["states"], idata.posterior["states"])


@pytest.mark.parametrize("kind", ["floor", "default", "habitat", "cairns", "quadratic"])
def test_every_block_has_a_state_path_that_fits_its_yields(kind):
    block = {
        "floor": lambda: tsm.TermStructure(YIELDS, floor=-1, priors=PARAMS, **PLAIN),
        "default": lambda: tsm.TermStructure(YIELDS, priors=DEFAULT_PARAMS),
        "habitat": lambda: habitat.small_block(priors=habitat.PARAMS),
        "cairns": lambda: cairns.small_block(gaps=True, priors=cairns.params_for()),
        "quadratic": lambda: tsm.Quadratic(
            tsm.Quadratic(tsm.Yields(made_up_frame(freq="QE"))).simulate(quadratic.PARAMS, 20, 0),
            priors=quadratic.PARAMS,
        ),
    }[kind]()
    with pm.Model() as model:
        block.build()
        curves = block.curve(model, block.state_path(), block.yields.maturities)
    zeros = {each: np.zeros(each.type.shape, each.dtype) for each in model.value_vars}
    (fitted,) = evaluate_all(model.replace_rvs_by_values([curves]), zeros)
    size = block.fixed["error_sd"].max() / np.sqrt(1 - block.fixed.get("error_persistence", 0) ** 2)
    assert np.nanstd(block.yields.values - fitted) < 1.1 * size


def test_a_posterior_draw_serves_as_it_is(fitted):
    block, idata = fitted
    draw = groups_of(idata)["posterior"].isel(chain=1, draw=7)
    plain = {name: draw[name].values for name in block.parameters}
    every = {name: each.values for name, each in draw.items()} | {"mine": 3.0}
    assert {"error_var", "shock_corr_pairs"} < every.keys()
    for params in draw, every:
        assert block.loglike(params) == block.loglike(plain)
        assert block.curve(params, [1, 0, 0], 5) == block.curve(plain, [1, 0, 0], 5)
        assert tsm.term_premia(block, params).equals(tsm.term_premia(block, plain))
    named = {f"us_{name}": value for name, value in every.items()}
    assert tsm.AFNS(block.yields, name="us").loglike(named) == block.loglike(plain)
    with pytest.warns(UserWarning, match="decay at odds with us_decay"):
        tsm.AFNS(block.yields, name="us").loglike(named | {"decay": 0.2})
    with pytest.warns(UserWarning, match="error_var at odds with error_sd"):
        block.loglike(every | {"error_var": 1.1 * every["error_var"]})
    with pytest.raises(ValueError, match="set the same parameter"):
        block.loglike(every | {"error_var": 1.0})
    with pytest.raises(ValueError, match="Did you mean 'decay'"):
        block.loglike(plain | {"decy": 1.0})


def test_analyses_take_a_point_estimate_as_one_draw():
    block = tsm.AFNS(YIELDS, priors={n: v for n, v in PARAMS.items() if n != "error_sd"})
    with without_compiler():
        mode = pm.find_MAP(model=block.model(), progressbar=False)
    maximum = tsm.quasi_mle(tsm.AFNS(simulated(60), priors={"base": "paper", "error_sd": 0.08}))
    for point, params in (mode, mode), (maximum, maximum.params):
        premia, path = tsm.term_premia(block, point), tsm.states(block, point)["states"]
        assert premia["fitted"].shape == (1, 1, 14, 5)
        own = {name: params[name] for name in block.parameters}
        np.testing.assert_allclose(premia["fitted"], block.curve(own, path, YIELDS.maturities))
    assert tsm.forecast(block, mode, 1, draws=50)["yields"].std("draw").min() > 0.1


def test_a_holiday_has_no_term_in_the_log_likelihood(fitted):
    whole, idata = fitted
    frame = whole.yields.frame.copy()
    frame.iloc[10] = np.nan
    # The draws hold the whole panel's mean short rate, which the holiday would move.
    block = tsm.AFNS(tsm.Yields(frame), priors=whole.space.fixed)
    few = idata.sel(chain=[0, 1], draw=slice(0, 49))
    with without_compiler():
        terms = pm.compute_log_likelihood(few, model=block.model(), **QUIET).log_likelihood[
            "yields"
        ]
    assert list(terms["date"].to_index()) == list(frame.dropna().index)
    draw = groups_of(few)["posterior"].isel(chain=0, draw=0)
    assert float(terms[0, 0].sum()) == pytest.approx(block.loglike(draw), rel=1e-10)
    assert az.loo(few).n_data_points == len(frame) - 1


def test_one_step_checks_match_the_dense_normal():
    frame = YIELDS.frame.copy()
    frame.iloc[3, 1] = np.nan
    block = tsm.AFNS(tsm.Yields(frame))
    checks, system = (
        tsm.one_step_checks(block, PARAMS, lags=2),
        system_of(block, block.space.checked(PARAMS)),
    )
    for t in (0, 3, 4, 13):
        mean, cov = dense_conditional(system, np.vstack([frame[:t], np.full(5, np.nan)]))
        scores = (frame.iloc[t] - mean[-5:]) / np.sqrt(np.diag(cov)[-5:])
        np.testing.assert_allclose(checks["standardised_error"][t], scores, atol=1e-7)
        np.testing.assert_allclose(checks["pit"][t], stats.norm.cdf(scores), atol=1e-7)
    first = checks["standardised_error"][:, 0].values
    assert checks["autocorrelation"][1, 0] == pytest.approx(
        np.corrcoef(first[2:], first[:-2])[0, 1]
    )
    axes = tsm.plot_one_step_checks(block, PARAMS, maturities="3m").axes
    np.testing.assert_allclose(axes[0].lines[0].get_ydata(), first)


@pytest.mark.parametrize("kind", ["afns", "prices"])
def test_one_step_checks_pass_the_true_model_and_fail_a_wrong_one(kind):
    block, params = tsm.AFNS(simulated(400)), PARAMS
    wrong = PARAMS | {"transition": 0.5 * np.eye(3), "error_sd": 0.5}
    if kind == "prices":
        block, params = cairns.small_block("price", dates=400), cairns.params_for("price")
        wrong = params | {"reversion": [6.0, 0.06], "error_sd": 0.05}
    right, other = (tsm.one_step_checks(block, each, lags=1, draws=8) for each in (params, wrong))
    np.testing.assert_allclose(right["standardised_error"].std("date"), 1, atol=0.15)
    assert min(stats.kstest(each, "uniform").pvalue for each in right["pit"].T) > 1e-3
    assert abs(right["autocorrelation"]).max() < 0.17 < 0.3 < other["autocorrelation"].max()


@pytest.mark.parametrize(("others", "is_used"), [((), False), (("state_scores",), True)])
def test_only_a_path_of_the_blocks_own_model_is_used(others, is_used):
    posterior = groups_of(point_posterior(BLOCK, PARAMS, 1, 1))["posterior"]
    posterior = posterior.assign_coords(date=YIELDS.dates).assign(
        dict.fromkeys(others, posterior["decay"])
    )
    posterior["states"] = ("chain", "draw", "date", "factor"), np.full((1, 1, 14, 3), -9.0)
    observed = xr.Dataset({"yields": (("date", "maturity"), YIELDS.values)})
    idata = from_groups({"posterior": posterior, "observed_data": observed}, {})
    assert (tsm.states(BLOCK, idata)["states"] == -9).all() == is_used
