"""Priors, and blocks inside the user's own model."""

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pymc.model.transform.conditioning import remove_value_transforms
from scipy import stats

import pymc_tsm as tsm
from pymc_tsm._backend.compat import from_groups, groups_of, without_compiler
from pymc_tsm._backend.evaluate import evaluate
from tests.helpers import PARAMS, made_up_frame, made_up_macro, simulated
from tests.steps.targets import sample

YIELDS = simulated(60)
DIAGONAL = {**PARAMS, "transition": [0.98, 0.95, 0.9]}


def log_prior(block, params):
    """Return each free variable's prior density, with no Jacobian."""
    model, values = block.model(), block.space.free_values(block.space.checked(params))
    return {rv.name: evaluate(pm.logp(rv, values[rv.name])).sum() for rv in model.free_RVs}


def prior_draws(model, draws=20):
    with model, without_compiler():
        return pm.sample_prior_predictive(
            draws, random_seed=0, compile_kwargs={"mode": "FAST_COMPILE"}
        )


def test_papers_priors():
    decay, transition = PARAMS["decay"], np.array(PARAMS["transition"])
    expected = {
        "decay": stats.t(15, 0.935, 6e-4**0.5).logpdf(np.exp(-decay)) - decay,
        "transition": stats.t(15, 0.9 * np.eye(3), 1e-3**0.5).logpdf(transition).sum(),
        "shock_sd": stats.invgamma([66, 102, 4], scale=[130, 252, 1])
        .logpdf(np.array(PARAMS["shock_sd"]) / 0.12).sum() - 3 * np.log(0.12),
        "shock_corr_pairs": -np.log(np.pi**2 / 2),
        "risk_price": stats.t(15, [-0.17, -0.07, -0.024], 0.01).logpdf(PARAMS["risk_price"]).sum(),
        "error_var": 5 * stats.invgamma(54, scale=260 * 1200**2 / 5e8).logpdf(0.08**2),
    }  # fmt: skip
    assert log_prior(tsm.AFNS(YIELDS, priors="paper"), PARAMS) == pytest.approx(expected)


@pytest.mark.parametrize(("transition", "params"), [("full", PARAMS), ("diagonal", DIAGONAL)])
def test_model_density_is_prior_plus_loglike(transition, params):
    block = tsm.AFNS(YIELDS, transition=transition, priors={"mean_short_rate": 4.0})
    with without_compiler():
        logp = remove_value_transforms(block.model()).compile_logp(mode="FAST_COMPILE")
    point = block.space.free_values(block.space.checked(params))
    assert logp(point) == pytest.approx(
        sum(log_prior(block, params).values()) + block.loglike(params)
    )
    for name in point.keys() - {"risk_price"}:
        assert logp({**point, name: np.full_like(point[name], -2.0)}) == -np.inf


@pytest.mark.parametrize(
    ("freq", "level", "scale"), [("B", 0, 0.02), ("ME", -0.1, 0.1), ("ME", 12, 6), ("YE", 5, 10)]
)
def test_default_priors_are_scaled_to_the_panel(freq, level, scale):
    frame = (made_up_frame(40, freq) - 3.6) * scale + level
    block = tsm.AFNS(tsm.Yields(frame, units="percent"), 1e4 * made_up_macro(frame.index))
    idata = prior_draws(block.model(), 100)
    draws = idata.prior_predictive["yields"].values[0, :, :, :5]
    ratio = np.median(np.diff(draws, axis=1).std(axis=(1, 2))) / frame.diff().std().mean()
    assert 1 / 3 < ratio < 3
    assert np.abs(np.linalg.eigvals(idata.prior["transition"].values)).max() < 1
    years_to_peak = 1.79 * block.period / np.median(idata.prior["decay"])
    assert 2 < years_to_peak < 4.5


def test_any_parameter_takes_a_prior_a_constant_or_a_tensor():
    priors = {
        "base": "paper",
        "decay": pm.Normal.dist(0.0, 0.05),
        "shock_corr": pm.LKJCorr.dist(n=3, eta=50),
        "error_sd": pm.Uniform.dist(0.2, 0.3),
        "transition": 0.5 * np.eye(3),
    }
    with pm.Model() as model:
        scale = pm.Uniform("scale", 1, 2)
        block = tsm.AFNS(YIELDS, priors=priors)
        block.build(shock_sd=scale * pt.arange(1, 4), mean_short_rate=pm.Normal.dist(100, 1))
    prior = prior_draws(model).prior
    assert (prior["decay"] > 0).all()
    assert abs(prior["shock_corr_pairs"]).max() < 0.5
    assert 0.2 < prior["error_sd"].min() < prior["error_sd"].max() < 0.3
    assert len(np.unique(prior["error_sd"])) == 20 * 5
    assert (prior["transition"] == 0.5 * np.eye(3)).all()
    np.testing.assert_allclose(prior["shock_sd"].sel(factor="slope"), 2 * prior["scale"])
    assert prior["mean_short_rate"].min() > 90
    assert float(prior["risk_price"][..., 0].mean()) == pytest.approx(-0.17, abs=0.02)


def test_a_users_variable_may_have_the_parameters_name():
    block = tsm.AFNS(YIELDS)
    with pm.Model() as model:
        block.build(shock_sd=pm.HalfNormal("shock_sd", shape=3), error_sd=pm.HalfNormal("error_sd"))
    assert prior_draws(model).prior["shock_sd"].dims == ("chain", "draw", "factor")


def test_restricted_vectors_have_their_jacobians():
    priors = {**DIAGONAL, "transition": pm.Normal.dist(), "shock_sd": pm.Normal.dist()}
    model = tsm.AFNS(YIELDS, transition="diagonal", priors=priors).model()
    logp = model.compile_logp(model.free_RVs, mode="FAST_COMPILE")
    x = np.array([-1.0, 0.5, 2.0])
    diagonal = np.tanh(x / 2)
    expected = stats.norm.logpdf([diagonal, np.exp(x)]).sum() + np.log((1 - diagonal**2) / 2).sum()
    point = {variable.name: x for variable in model.value_vars}
    assert logp(point) == pytest.approx(expected + x.sum())


def test_a_bounded_prior_on_the_diagonal_keeps_its_own_transform():
    priors = {"transition": pm.Uniform.dist(0.8, 0.95)}
    model = tsm.AFNS(YIELDS, transition="diagonal", priors=priors).model()
    variable = model["transition_diagonal"]
    far = model.rvs_to_transforms[variable].backward(
        np.array([-50.0, 0, 50]), *variable.owner.inputs
    )
    np.testing.assert_allclose(evaluate(far), [0.8, 0.875, 0.95])


def test_pymcs_lkj_variable_and_lists_of_tensors_in_a_named_model():
    block = tsm.AFNS(YIELDS, priors=PARAMS)
    with pm.Model(name="us") as model:
        block.build(shock_corr=pm.LKJCorr("c", n=3, eta=2), risk_price=[pm.Normal("a"), 0, 0])
    prior = groups_of(prior_draws(model))["prior"]
    matrices = prior["us::shock_corr"].values[0]
    assert all(block.parameters["shock_corr"].is_valid(matrix) for matrix in matrices)
    assert (prior["us::risk_price"][..., 0] == prior["us::a"]).all()
    first = {name: prior[f"us::{name}"][0, 0] for name in block.parameters}
    paths = tsm.states(block, from_groups({"posterior": prior}, {}))["states"]
    np.testing.assert_allclose(paths[0, 0], tsm.states(block, first)["states"][0, 0])


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("shock_corr", np.eye(3), 2 * np.eye(3)),
        ("shock_corr", np.eye(3), np.eye(3) + 0.1 * np.eye(3, k=1)),
        ("transition", 0.9 * np.eye(3), 0.9 * np.eye(3) + 0.01),
    ],
)
def test_a_passed_matrix_of_the_wrong_form_has_zero_density(name, good, bad):
    with pm.Model() as model:
        block = tsm.AFNS(YIELDS, transition="diagonal", priors=DIAGONAL)
        block.build(**{name: pm.Flat("m", shape=(3, 3))})
    logp = model.compile_logp(mode="FAST_COMPILE")
    assert logp({"m": good}) == pytest.approx(block.loglike({name: good}))
    assert logp({"m": bad}) == -np.inf


def test_two_named_blocks_share_a_parameter():
    other = tsm.Yields(made_up_frame(30, columns=("6m", "2y", "7y")))
    fixed = {name: value for name, value in PARAMS.items() if name != "decay"}
    blocks = tsm.AFNS(YIELDS, priors=fixed, name="us"), tsm.AFNS(other, priors=fixed, name="de")
    with pm.Model() as model:
        decay = pm.Flat("decay")
        for block in blocks:
            block.build(decay=decay)
    assert model.free_RVs == [decay]
    assert {"us_decay", "de_decay", "us_yields", "de_error_sd"} <= set(model.named_vars)
    logp = model.compile_logp(mode="FAST_COMPILE")
    assert logp({"decay": 0.05}) == pytest.approx(sum(b.loglike({"decay": 0.05}) for b in blocks))
    assert logp({"decay": -0.05}) == -np.inf


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ("flat", '"default", "paper"'),
        ({"decy": 0.1}, "Did you mean 'decay'"),
        ({"decay": -1}, "decay must be positive"),
        ({"decay": "wide"}, "must be numbers"),
        ({"transition": np.eye(3)}, "stationary"),
        ({"shock_sd": pm.HalfNormal.dist(shape=4)}, r"has shape \(4,\)"),
        ({"shock_corr": pm.LKJCorr.dist(n=4, eta=1)}, "needs n=3"),
        ({"risk_price": pm.Normal.dist(0, pm.HalfNormal.dist())}, "random parameters"),
        ({"error_sd": 0.1, "error_var": 0.1}, "same parameter"),
    ],
)
def test_bad_priors(priors, message):
    with pytest.raises((ValueError, TypeError), match=message):
        tsm.AFNS(YIELDS, priors=priors)


def test_bad_builds_leave_the_model_as_it_was():
    block = tsm.AFNS(YIELDS)
    with pytest.raises(TypeError, match="with pm.Model"):
        block.build()
    with pm.Model() as model:
        scale = pm.HalfNormal("error_sd")
        with pytest.raises(ValueError, match="no parameter 'kappa'"):
            block.build(kappa=scale)
        with pytest.raises(ValueError, match="name of its own"):
            block.build()
        with pytest.raises(ValueError, match=r"build\(decay="):
            tsm.AFNS(YIELDS, priors={"decay": scale})
        with pytest.raises(ValueError, match="mixes a .dist"):
            block.build(error_sd=scale, risk_price=pm.Normal.dist(0, scale))
        model.add_coord("maturity", YIELDS.labels)
        with pytest.raises(ValueError, match="maturity coordinate"):
            block.build(error_sd=scale)
    assert list(model.named_vars) == ["error_sd"]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # ArviZ, on the entries that are constant
def test_plain_pymc_workflow():
    block = tsm.AFNS(YIELDS, priors={"base": "paper", "error_sd": 0.08})
    with pm.Model():
        block.build(decay=pm.Gamma("decay", mu=0.07, sigma=0.01))
        idata = pm.sample(150, tune=200, chains=2, cores=1, random_seed=0, progressbar=False)
        predicted = pm.sample_posterior_predictive(idata, random_seed=0, progressbar=False)
        pm.compute_log_likelihood(idata, progressbar=False)
    assert float(az.summary(idata).loc["decay", "mean"]) == pytest.approx(0.067, abs=0.01)
    np.testing.assert_array_equal(idata.observed_data["yields"], YIELDS.values)
    assert predicted.posterior_predictive["yields"].shape == (2, 150, 60, 5)
    terms = idata.log_likelihood["yields"]
    assert terms.dims == ("chain", "draw", "date")
    params = {name: idata.posterior[name].values[1, 7] for name in block.parameters}
    assert float(terms[1, 7].sum()) == pytest.approx(block.loglike(params))
    fitted = tsm.term_premia(block, idata)["fitted"].mean(("chain", "draw"))
    assert (fitted - YIELDS.values).std() < 0.08


@pytest.mark.parametrize(
    "context", ["spawn", pytest.param("forkserver", marks=pytest.mark.validation)]
)
def test_chains_in_fresh_processes_see_the_same_density(context):
    # NUTS amplifies rounding, so the densities are compared and not the paths.
    fixed = {name: value for name, value in PARAMS.items() if name != "transition"}
    with tsm.AFNS(YIELDS, priors=fixed).model() as model:
        options = {"cores": 2, "mp_ctx": context, "idata_kwargs": {"include_transformed": True}}
        idata = sample(pm.NUTS(), 10, **options)
    logp, (name,) = model.compile_logp(mode="FAST_COMPILE"), [v.name for v in model.value_vars]
    draws = idata.posterior[name].values
    expected = [[logp({name: draw}) for draw in chain] for chain in draws]
    np.testing.assert_allclose(idata.sample_stats["lp"], expected, rtol=1e-9)
    assert not np.allclose(draws[0], draws[1])
