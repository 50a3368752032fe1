import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import pymc_tsm as tsm
from pymc_tsm._backend.compat import without_compiler
from pymc_tsm.inference.steps.target import Target, default_point, unconstrained
from tests.bonds import SAMPLE, corporates, forward, prices_by_quadrature, true_zero, zeros
from tests.helpers import numerical_gradient, point_posterior

BONDS = tsm.datasets.simulated_bonds(20)
KNOTS = [2.0, 7.0]


def params_of(degree):
    return {
        "coef": np.r_[[3.0, 0.1, -0.004, 1e-4][: degree + 1], np.array([0.2, -0.3]) / 8**degree],
        "knot_sd": 0.3,
        "error_sd": 2.0,
    }


def joint(model, values):
    """Return a model's log density in its own terms, and with the transforms' Jacobians."""
    point = unconstrained(model, values)
    with without_compiler():
        return [model.compile_logp(jacobian=j)(point) for j in (False, True)], point


@pytest.mark.parametrize("degree", range(4))
def test_likelihood_matches_quadrature(degree):
    params = params_of(degree)
    prices = prices_by_quadrature(BONDS, lambda t: forward(t, params["coef"], KNOTS, degree), KNOTS)
    expected = stats.norm.logpdf(BONDS.prices, prices, 2.0).sum()
    assert tsm.SplineCurve(BONDS, KNOTS, degree).loglike(params) == pytest.approx(expected, 1e-9)


def test_model_density_and_gradient_with_durations_and_students_errors():
    block = tsm.SplineCurve(BONDS, KNOTS, weights="duration", errors="student")
    params, model = {**params_of(2), "error_df": 3.0}, block.model()
    prices = prices_by_quadrature(BONDS, lambda t: forward(t, params["coef"], KNOTS, 2), KNOTS)
    rate, span = np.median(BONDS.yields_to_maturity), BONDS.maturities.max()
    up, down = (prices_by_quadrature(BONDS, lambda t, h=h: rate + h) for h in (1e-4, -1e-4))
    durations = np.maximum(100 * np.log(down / up) / 2e-4, 1)
    likelihood = stats.t.logpdf(BONDS.prices, 3, prices, 2 * durations).sum()
    prior = (
        stats.norm.logpdf(params["coef"], 0, [20, 200 / span, 2000 / span**2, 0.3, 0.3]).sum()
        + stats.invgamma.logpdf(0.09, 0.5, scale=0.5 * (0.9 / span**2) ** 2)
        + stats.invgamma.logpdf(4, 0.5, scale=0.5e-6)
        + stats.gamma.logpdf(3, 2, scale=10)
    )
    (plain, stretched), point = joint(model, block.space.free_values(block.space.checked(params)))
    assert block.loglike(params) == pytest.approx(likelihood)
    assert plain == pytest.approx(likelihood + prior)

    target = Target(model, model.value_vars, point)
    flat = target.flatten(point)
    numerical = numerical_gradient(lambda x: target(x)[0], flat)
    np.testing.assert_allclose(target(flat)[1], numerical, rtol=1e-5, atol=1e-5)
    link, given = block.parameters["coef"].link, (2.0, 0.3, *block.parameters["coef"].data)
    jacobian = numerical_gradient(lambda z: link.backward(z, *given), np.zeros(5), 1.0)
    assert stretched - plain == pytest.approx(np.linalg.slogdet(jacobian)[1] + np.log(4 * 0.09 * 3))


@pytest.fixture(scope="module")
def grid_posterior():
    """Moments of a one-knot step function's posterior on five zeros, by brute force."""
    bonds = zeros(5, sd=1.0)
    priors = {"error_var": pm.InverseGamma.dist(3, 2), "knot_var": pm.InverseGamma.dist(3, 0.2)}
    level, step = np.meshgrid(np.linspace(2, 7, 400), np.linspace(-3, 3, 400))
    t = bonds.maturities[:, None, None]
    fitted = 100 * np.exp(-(level * t + step * np.maximum(t - 6, 0)) / 100)
    scales = 2 + ((bonds.prices[:, None, None] - fitted) ** 2).sum(axis=0) / 2, 0.2 + step**2 / 2
    weights = stats.norm.pdf(level, 0, 20) * scales[0] ** -5.5 * scales[1] ** -3.5
    values = level, step, step**2, scales[0] / 4.5, scales[1] / 2.5
    return tsm.SplineCurve(bonds, [6], 0, priors=priors), [
        np.average(v, weights=weights) for v in values
    ]


@pytest.mark.parametrize(
    "options", [{}, {"sampler": "gibbs"}, {"sampler": "paper", "moves": 10}], ids=str
)
def test_every_sampler_gives_the_exact_posterior(grid_posterior, options):
    block, expected = grid_posterior
    idata = tsm.fit(block, draws=2000, random_seed=1, progressbar=False, **options)
    coef, posterior = idata.posterior["coef"].values, idata.posterior
    draws = (
        coef[..., 0],
        coef[..., 1],
        coef[..., 1] ** 2,
        posterior["error_var"],
        posterior["knot_var"],
    )
    for values, truth in zip(map(np.asarray, draws), expected, strict=True):
        batches = values.reshape(40, -1).mean(axis=1)
        assert abs(values.mean() - truth) < 4 * batches.std() / np.sqrt(39) < 0.1 * values.std()
    short = idata.isel(draw=[0])
    with without_compiler():
        pm.compute_log_likelihood(short, model=block.model(), progressbar=False)
    first = {name: posterior[name].values[0, 0] for name in block.parameters}
    assert short["log_likelihood"]["prices"][0, 0].sum() == pytest.approx(block.loglike(first))


def test_marginal_likelihood_matches_a_dense_formula():
    bonds = zeros(12, sd=0.02)
    block = tsm.SplineCurve(bonds, [6], 0, priors={"error_sd": 0.5, "knot_sd": 1.0})
    idata = tsm.fit(block, sampler="gibbs", moves=1, random_seed=1, progressbar=False)
    mean, sd = (getattr(idata.posterior["coef"], f)(SAMPLE).values for f in ("mean", "std"))
    axes = [np.linspace(m - 7 * s, m + 7 * s, 200) for m, s in zip(mean, sd, strict=True)]
    (level, step), t = np.meshgrid(*axes), bonds.maturities[:, None, None]
    fitted = 100 * np.exp(-(level * t + step * np.maximum(t - 6, 0)) / 100)
    density = stats.norm.pdf(bonds.prices[:, None, None], fitted, 0.5).prod(axis=0)
    mass = (density * stats.norm.pdf(level, 0, 20) * stats.norm.pdf(step)).sum()
    found = tsm.marginal_likelihood(block, idata)
    error = found["log_marginal_likelihood"] - np.log(mass * np.prod(np.diff(axes)[:, 0]))
    assert abs(error) < 4 * found["mcse"] < 0.2


def test_negative_rates_and_a_high_degree():
    block = tsm.SplineCurve(zeros(60, shift=-5.5), knots=12, degree=5)
    idata = tsm.fit(block, sampler="gibbs", random_seed=1, progressbar=False)
    zero = tsm.curves(block, idata)["zero"]
    errors = (zero.mean(SAMPLE) - true_zero(zero["maturity"]) + 5.5) / zero.std(SAMPLE)
    assert zero.sel(maturity=2).max() < -1.5
    assert abs(errors).max() < 4


def test_in_a_users_model_with_predictive_draws():
    block = tsm.SplineCurve(BONDS, KNOTS, name="us", priors={"knot_sd": 0.01})
    with pm.Model() as model, without_compiler():
        block.build(error_sd=pm.Uniform("noise", 0.5, 0.5001))
        replace(block, name="uk").build()
        prior = pm.sample_prior_predictive(400, random_seed=1)
    assert np.isfinite(default_point(model)["us_coef_linked__"]).all()
    assert prior.prior["us_coef"].sel(us_term="knot 7").std() == pytest.approx(0.01, rel=0.2)
    params = {**params_of(2), "knot_sd": 0.01, "error_sd": 0.5}
    block = tsm.SplineCurve(BONDS, KNOTS, priors={"error_sd": 0.5, "knot_sd": 0.01})
    with block.model(), without_compiler():
        draws = pm.sample_posterior_predictive(
            point_posterior(block, params, draws=50), random_seed=1, progressbar=False
        ).posterior_predictive["prices"]
    misses = draws.values - block.prices(block.space.checked(params))
    assert (abs(misses.mean()), misses.std()) == pytest.approx((0, 0.5), abs=0.04)


def test_knots():
    block = tsm.SplineCurve(BONDS, 3)
    np.testing.assert_allclose(block.knot_years, np.quantile(BONDS.maturities, [0.25, 0.5, 0.75]))
    assert tsm.SplineCurve(BONDS, ["7y", "24m"]).knots == (2, 7)
    crowded = pd.DataFrame({"years": [1, 2, 3, *[4] * 20, 5, 6, 7], "price": 90.0})
    assert list(tsm.SplineCurve(tsm.Bonds(crowded), 2).knot_years) == pytest.approx([3, 5])
    block.model()
    assert pickle.loads(pickle.dumps(block)).loglike(block.start()) == block.loglike(block.start())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"knots": [2, 31]}, "knots at 31 years are outside"),
        ({"knots": [0.001]}, "outside the data"),
        ({"knots": [2, 2]}, "must differ"),
        ({"knots": 2.5}, "whole number"),
        ({"knots": 17}, "too few bonds: 20"),
        ({"degree": -1}, "degree"),
        ({"errors": "laplace"}, '"normal" or "student"'),
        ({"weights": "yield"}, '"equal" or "duration"'),
        ({"priors": {"knot": 1}}, "knot_sd"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        tsm.SplineCurve(BONDS, **options)


@pytest.mark.parametrize(
    ("options", "sampler", "message"),
    [
        ({}, "gibbs", "zero-coupon"),
        ({"errors": "student"}, "paper", "normal errors"),
        ({"priors": {"error_sd": pm.HalfNormal.dist()}}, "paper", "inverse-gamma"),
        ({"priors": {"coef": pm.Normal.dist()}}, "paper", "built-in prior of coef"),
    ],
)
def test_unsuitable_samplers_are_refused(options, sampler, message):
    with pytest.raises(ValueError, match=message):
        tsm.fit(tsm.SplineCurve(corporates(14), **options), sampler=sampler)
