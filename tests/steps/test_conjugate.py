import numpy as np
import pymc as pm
import pytest
from scipy import stats

import pymc_tsm as tsm
from pymc_tsm.inference.steps.conjugate import ConjugateVariance
from pymc_tsm.models.afns_paper import paper_steps
from tests.helpers import PARAMS, simulated
from tests.steps.targets import sample

ERRORS = np.array([[0.5, -1.0], [1.5, np.nan], [-0.3, 2.0]])


def shifted(values, rng):
    return ERRORS - values["mean"]


@pytest.mark.parametrize("options", [{}, {"default_transform": None}])
def test_draws_are_the_known_inverse_gamma_given_the_other_variables(options):
    with pm.Model() as model:
        mean, scale = pm.Normal("mean"), pm.HalfNormal("scale", default_transform=None)
        variance = pm.InverseGamma("variance", 3, scale, shape=2, **options)
        step = ConjugateVariance([variance], given={"mean": mean}, residuals=shifted, rng=0)
    name = model.rvs_to_values[variance].name
    point = {"mean": 0.5, "scale": 2.0, name: np.ones(2)}
    draws = np.array([step.step(point)[0][name] for _ in range(2000)])
    exact = stats.invgamma([4.5, 4], scale=2 + np.nansum((ERRORS - 0.5) ** 2, axis=0) / 2)
    for uniforms in exact.cdf(draws if options else np.exp(draws)).T:
        assert stats.kstest(uniforms, "uniform").pvalue > 1e-4


def test_a_variance_that_enters_another_prior_is_refused():
    with pm.Model():
        variance = pm.InverseGamma("variance", 3, 1)
        mean = pm.Normal("mean", 0, variance)
        with pytest.raises(ValueError, match="prior of mean depends"):
            ConjugateVariance([variance], given={"mean": mean}, residuals=shifted)


@pytest.mark.parametrize(
    "priors", [{"error_sd": pm.InverseGamma.dist(3, 0.1)}, {"error_var": pm.Gamma.dist(3, 100)}]
)
def test_the_papers_scheme_refuses_a_prior_that_is_not_conjugate(priors):
    with pytest.raises(ValueError, match="not conjugate"):
        tsm.fit(tsm.AFNS(simulated(24), priors=priors), sampler="paper")


def test_the_papers_scheme_gives_the_posterior_that_nuts_does(fitted):
    block, nuts = fitted
    with pytest.warns(tsm.ConvergenceWarning):
        paper = tsm.fit(
            block, sampler="paper", draws=2000, tune=150, chains=2, random_seed=0, new_block=0.1
        )
    ours, theirs = tsm.diagnostics(paper), tsm.diagnostics(nuts)
    errors = (ours["mean"] - theirs["mean"]) / np.hypot(ours["nse"], theirs["nse"])
    np.testing.assert_allclose(errors, 0, atol=4.5)
    np.testing.assert_allclose(ours["sd"] / theirs["sd"], 1, atol=0.25)
    assert float(paper.sample_stats["blocks"].mean()) == pytest.approx(1 + 18 * 0.1, abs=0.2)
    few = paper.isel(draw=slice(3))
    pm.compute_log_likelihood(few, model=block.model(), progressbar=False)
    first = block.loglike({name: each[0, 0] for name, each in few.posterior.items()})
    assert float(few.log_likelihood["yields"][0, 0].sum()) == pytest.approx(first)


def test_the_gibbs_step_alone_repeats_in_fresh_processes():
    block = tsm.AFNS(simulated(24), priors={k: v for k, v in PARAMS.items() if k != "error_sd"})
    with block.model() as model:
        steps = paper_steps(block, model)
        here, there = (sample(steps, cores=n, mp_ctx="spawn").posterior["error_sd"] for n in (1, 2))
    np.testing.assert_allclose(here, there)
    assert not np.allclose(here[0], here[1])
