"""Marginal likelihoods and posterior Bayes factors, on exact draws of known posteriors."""

import numpy as np
import pymc as pm
import pytest
from scipy import integrate, signal, stats
from scipy.special import logsumexp

import pymc_tsm as tsm
from pymc_tsm._backend.compat import from_groups, groups_of
from pymc_tsm.analysis.evidence.harmonic import harmonic_mean
from pymc_tsm.analysis.evidence.prior_mass import log_prior_mass
from tests.analysis.toys import (
    KEYS,
    QUARTERLY,
    Bounded,
    Boxed,
    Nested,
    Noisy,
    Square,
    posterior,
)
from tests.helpers import (
    MACRO_PARAMS,
    PARAMS,
    joint_normal,
    made_up_macro,
    point_posterior,
    simulated,
    system_of,
)

SHAPE, DATUM = (2, 1000), QUARTERLY.values[0, 0]
# What `Square` gives under its own priors.
FLOOR = stats.norm((2 + 4 * DATUM) / 5, 5**-0.5)
EVIDENCE = stats.norm.logpdf(DATUM, 2, 1.25**0.5)
IDATA = posterior(floor=FLOOR.rvs(SHAPE, np.random.default_rng(0)), error_sd=0.5)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def assert_near(result, truth, most_error=0.06):
    assert (result["mcse"] < most_error).all()
    assert (abs(result["log_marginal_likelihood"] - truth) < 4 * result["mcse"]).all()


@pytest.mark.parametrize("persistence", [0.0, 0.8])
def test_estimator_is_centred_and_its_error_is_honest_on_a_conjugate_regression(rng, persistence):
    design, y = rng.normal(size=(20, 8)), rng.normal(size=20)
    truth = stats.multivariate_normal(cov=np.eye(20) + design @ design.T).logpdf(y)
    cov = np.linalg.inv(np.eye(8) + design.T @ design)
    runs = []
    for _ in range(100):
        shocks = (1 - persistence**2) ** 0.5 * rng.normal(size=(2, 1050, 8))
        normals = signal.lfilter([1], [1, -persistence], shocks, axis=1)[:, 50:]
        draws = cov @ design.T @ y + normals @ np.linalg.cholesky(cov).T
        logs = stats.norm.logpdf(np.concatenate([draws, y - draws @ design.T], -1)).sum(axis=-1)
        runs.append(harmonic_mean(draws, logs, 0.7, lambda _: True, rng)[0])
    values, errors = np.transpose(runs)
    assert values.mean() == pytest.approx(truth, abs=4 * stats.sem(values))
    assert errors.mean() == pytest.approx(values.std(), rel=0.25)


def test_estimator_allows_for_the_normals_mass_where_the_density_is_zero(rng):
    draws = abs(rng.normal(size=(2, 2000, 5)))
    logs = stats.norm.logpdf(draws).sum(axis=-1)
    (value, error), _ = harmonic_mean(draws, logs, 0.9, lambda point: (point > 0).all(), rng)
    assert error < 0.04
    assert value == pytest.approx(5 * np.log(0.5), abs=4 * error)


def test_afns_that_is_linear_in_its_free_parameters(rng):
    priors = {"mean_short_rate": pm.Normal.dist(4, 2), "risk_price": pm.Normal.dist(0, 0.2)}
    block = tsm.AFNS(simulated(12), priors={**PARAMS, **priors}, name="us")

    def law(free):
        params = block.space.checked({"mean_short_rate": free[0], "risk_price": free[1:]})
        mean, cov = joint_normal(system_of(block, params), 12)
        return mean[36:], cov[36:, 36:]

    centre, prior_cov = np.array([4.0, 0, 0, 0]), np.diag([4, 0.04, 0.04, 0.04])
    mean, cov = law(centre)
    design = np.transpose([law(centre + step)[0] - mean for step in np.eye(4)])
    cov, errors = cov + design @ prior_cov @ design.T, block.yields.values.ravel() - mean
    gain = prior_cov @ np.linalg.solve(cov, design).T
    draws = rng.multivariate_normal(
        centre + gain @ errors, prior_cov - gain @ design @ prior_cov, SHAPE
    )
    sample = groups_of(point_posterior(block, PARAMS, *SHAPE))["posterior"]
    sample["us_mean_short_rate"].values = draws[..., 0]
    sample["us_risk_price"].values = draws[..., 1:]
    result = tsm.marginal_likelihood(block, from_groups({"posterior": sample}, {}), [0.3, 0.9])
    assert list(result["truncation"]) == [0.3, 0.9]
    assert_near(result, stats.multivariate_normal(cov=cov).logpdf(errors))


def by_grid(log_joint, floors, error_sds, rng):
    """Return the log of a density's integral over a rectangle, and draws that follow it."""
    cells = (np.arange(600) + 0.5) / 600
    axes = [low + (high - low) * cells for low, high in (floors, error_sds)]
    floor, error_sd = map(np.ravel, np.meshgrid(*axes))
    logs = log_joint(floor, error_sd) + stats.norm.logpdf(DATUM, floor, error_sd)
    chosen = rng.choice(len(logs), SHAPE, p=np.exp(logs - logsumexp(logs)))
    area = np.ptp(floors) * np.ptp(error_sds) / len(logs)
    return logsumexp(logs) + np.log(area), posterior(floor=floor[chosen], error_sd=error_sd[chosen])


def test_restrictions_on_one_prior_and_on_several_are_normalised(rng):
    block = Bounded(QUARTERLY, gap=1.5, priors={"error_sd": pm.Normal.dist(0, 1)})
    mass = integrate.quad(lambda sd: stats.norm.pdf(sd) * stats.norm.sf(1.5 + sd, 2), 0, 9)[0]

    def log_prior(floor, sd):
        density = stats.norm.logpdf(floor, 2) + stats.norm.logpdf(sd) - np.log(mass)
        return np.where(floor - sd > 1.5, density, -np.inf)

    truth, idata = by_grid(log_prior, (1.5, 6.5), (0, 4), rng)
    result = tsm.marginal_likelihood(block, idata, 0.9)
    assert float(result["log_prior_mass"]) == pytest.approx(np.log(mass), abs=0.1)
    assert_near(result, truth)
    # The two shares' own errors come to about this.
    assert result["mcse"] > 0.025


def test_mass_of_a_stationary_transition_matrix(rng):
    priors = {**PARAMS, "transition": pm.Normal.dist(0.8 * np.eye(3), 0.2)}
    block = tsm.AFNS(simulated(12), priors=priors)
    matrices = rng.normal(0.8 * np.eye(3), 0.2, (50_000, 3, 3))
    share = np.mean(abs(np.linalg.eigvals(matrices)).max(axis=1) < 1)
    value, error = log_prior_mass(block, block.model(), rng)
    assert value == pytest.approx(np.log(share), abs=4 * error)
    assert error <= 0.02


def test_a_transform_that_depends_on_another_variable(rng):
    truth, idata = by_grid(
        lambda floor, sd: np.where(floor < 4 * sd, -np.log(1.8 * 4 * sd), -np.inf),
        (0, 8), (0.2, 2), rng,
    )  # fmt: skip
    assert_near(tsm.marginal_likelihood(Nested(QUARTERLY), idata), truth)


def noisy_posterior(rng):
    # The posterior favours keys in proportion to their estimates.
    share = (np.sqrt(0.04 + 3.2 * rng.random(SHAPE)) - 0.2) / 1.6
    return posterior(floor=FLOOR.rvs(SHAPE, rng), error_sd=0.5, random_key=np.int64(share * KEYS))


def test_an_estimated_likelihood_gives_the_exact_answer(rng):
    assert_near(
        tsm.marginal_likelihood(Noisy(QUARTERLY), noisy_posterior(rng), 0.9), EVIDENCE, 0.03
    )


STILL = posterior(floor=np.ones(SHAPE), error_sd=0.5)


@pytest.mark.parametrize(
    ("block", "idata", "options", "message"),
    [
        (Square(QUARTERLY, priors={"floor": pm.Flat.dist()}), IDATA, {}, "improper.*floor"),
        (Square(QUARTERLY, priors={"error_sd": pm.Flat.dist()}), IDATA, {}, "improper.*error_sd"),
        (Square(QUARTERLY, priors={"error_sd": pm.HalfFlat.dist()}), IDATA, {}, "improper"),
        (Boxed(QUARTERLY), IDATA, {}, "floor are flat within arbitrary bounds"),
        (Bounded(QUARTERLY, gap=9), IDATA, {}, "0 of 20,000 prior draws meet the block's joint"),
        (Bounded(QUARTERLY, gap=2), IDATA, {}, "posterior is zero at"),
        (Noisy(QUARTERLY), IDATA, {}, "lack the model's free variables random_key"),
        (Square(QUARTERLY, priors={"error_sd": 0.7}), IDATA, {}, "fixes error_sd"),
        (Square(QUARTERLY, priors={"floor": 1}), STILL, {}, "Every parameter is fixed"),
        (Square(QUARTERLY), STILL, {}, "floor never move"),
        (Square(QUARTERLY), IDATA, {"draws": 50}, "too few"),
        (Square(QUARTERLY), IDATA, {"truncation": [0.5, 1]}, "between 0 and 1"),
        (Square(QUARTERLY), IDATA, {"truncation": []}, "a probability or a list"),
        (Square(QUARTERLY), IDATA, {"truncation": 1e-9}, "Raise truncation"),
    ],
)
def test_marginal_likelihoods_that_are_refused(block, idata, options, message):
    with pytest.raises(ValueError, match=message):
        tsm.marginal_likelihood(block, idata, **options)


def test_posterior_bayes_factor_of_an_estimated_likelihood_against_an_exact_one(rng):
    other = Square(QUARTERLY, priors={"floor": 1.0})
    result = tsm.posterior_bayes_factor((Noisy(QUARTERLY), noisy_posterior(rng)), (other, STILL))
    means = stats.norm.logpdf(DATUM, [FLOOR.mean(), 1], np.sqrt([0.25 + FLOOR.var(), 0.25]))
    error = float(result["mcse"])
    assert error < 0.02
    np.testing.assert_allclose(result["log_mean_likelihood"], means, atol=4 * error)
    np.testing.assert_allclose(result["log_mean_mcse"], [error, 0])
    assert float(result["log_bayes_factor"]) == pytest.approx(means[0] - means[1], abs=4 * error)


def test_a_mean_that_rests_on_few_draws_warns():
    wide = Square(QUARTERLY), posterior(floor=np.linspace(-50, 50, 100)[None], error_sd=0.5)
    with pytest.warns(tsm.ConvergenceWarning, match="rests on about 2 of the draws"):
        tsm.posterior_bayes_factor(wide, wide)


def test_only_fits_to_the_same_data_compare():
    yields = simulated(24)
    plain, macro = tsm.AFNS(yields), tsm.AFNS(yields, made_up_macro(yields.dates))
    idata, with_macro = (
        point_posterior(plain, PARAMS),
        (macro, point_posterior(macro, MACRO_PARAMS)),
    )
    assert tsm.posterior_bayes_factor(with_macro, with_macro, draws=40)["log_bayes_factor"] == 0
    for fits in ((plain, idata), with_macro), (with_macro, (plain, idata)):
        with pytest.raises(ValueError, match="macro series"):
            tsm.posterior_bayes_factor(*fits)
    with pytest.raises(ValueError, match="different yields"):
        tsm.posterior_bayes_factor((plain, idata), (tsm.AFNS(simulated(24, seed=1)), idata))
    with pytest.raises(TypeError, match="two pairs"):
        tsm.posterior_bayes_factor(plain, idata)
    seen = (yields.frame + 1).stack().to_xarray().to_dataset(name="yields")
    elsewhere = from_groups({**groups_of(idata), "observed_data": seen}, {})
    with pytest.raises(ValueError, match="fitted to other yields"):
        tsm.marginal_likelihood(plain, elsewhere)


def test_prior_curves_respect_a_joint_restriction_and_need_proper_priors():
    prior = tsm.prior_curves(Bounded(QUARTERLY), draws=300)["mean_curve"][0, :, 0]
    fixed = tsm.prior_curves(Square(QUARTERLY, priors={"floor": 0}), draws=1)["mean_curve"][0, 0, 0]
    assert stats.kstest(prior.values - float(fixed), stats.truncnorm(1, 9, 2).cdf).pvalue > 1e-3
    with pytest.raises(ValueError, match="arbitrary bounds"):
        tsm.prior_curves(Boxed(QUARTERLY))
    with pytest.raises(ValueError, match="joint restriction"):
        tsm.prior_curves(Bounded(QUARTERLY, gap=9))
