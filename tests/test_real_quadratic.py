"""The results of Andreasen and Meldrum (2013) on their yields. They run in `make validate`."""

from functools import cache

import numpy as np
import pytest

import pymc_tsm as tsm
from examples.andreasen_meldrum import draws_from, entries, moment_table, parameter_table
from pymc_tsm.inference.convergence import Convergence, group, scalar_draws
from tests.helpers import log_prior_of, system_of
from tests.quadratic import PARAMS, grid_loglike, log_mean, us_quarterly

pytestmark = pytest.mark.validation

FITS = {
    "default": (tsm.Quadratic, "default", None),
    "the paper's mode": (tsm.Quadratic, "paper", PARAMS),
    "the highest mode": (tsm.Quadratic, "paper", None),
    "affine": (tsm.GaussianAffine, "paper", None),
}


@cache
def fitted(name):
    kind, priors, start = FITS[name]
    block = kind(us_quarterly(), priors=priors)
    run = {"draws": draws_from(start), "random_seed": 1, "progressbar": False}
    return block, tsm.fit(block, start=start, **run)


def on_a_grid(params):
    block = tsm.Quadratic(us_quarterly())
    return grid_loglike(
        system_of(block, block.space.checked(params)), block.yields.values, 0.3, 601
    )


@pytest.mark.parametrize("likelihood", ["particle", "cdpf"])
def test_estimates_average_to_the_exact_likelihood(likelihood):
    block = tsm.Quadratic(us_quarterly(), likelihood=likelihood)
    estimates = [block.loglike(PARAMS, random_seed=seed) for seed in range(200)]
    print(f"log of the mean {log_mean(estimates)[0]:.3f}, sd {np.std(estimates):.3f}")
    assert log_mean(estimates)[0] == pytest.approx(-482.750, abs=0.15)
    assert np.std(estimates) <= 0.28


@pytest.mark.parametrize("name", FITS)
def test_fits_converge(name):
    print(result := Convergence.of(fitted(name)[1]))
    assert result.problems == ()


def test_the_papers_mode_gives_its_tables_3_and_4():
    block, idata = fitted("the paper's mode")
    table, moments = parameter_table(idata), moment_table(block, idata)
    print(table, moments.round(2).to_string(), sep="\n")
    assert table["inside"].sum() >= 13
    table_3 = [4.88, 4.75, 4.57, 4.22, 4.07, 3.96]
    np.testing.assert_allclose(moments.loc["kurtosis at the paper's mean"], table_3, atol=0.3)
    assert (moments.loc["kurtosis posterior 5%"] < table_3).all()
    assert (moments.loc["kurtosis posterior 95%"] > table_3).all()


def test_the_papers_priors_allow_a_far_higher_mode():
    block, idata = fitted("the highest mode")
    params = tsm.quasi_mle(block).params
    paper, higher = on_a_grid(PARAMS), on_a_grid(params)
    print(f"exact log-likelihoods {paper:.3f} and {higher:.3f}", parameter_table(idata), sep="\n")
    assert paper == pytest.approx(-482.750, abs=0.005)
    assert higher > paper + 30
    assert block.loglike(params, 0) == pytest.approx(higher, abs=0.2)
    log_prior = log_prior_of(block)
    assert log_prior(params) == pytest.approx(log_prior(block.space.checked(PARAMS)))


@pytest.mark.parametrize("name", ["the paper's mode", "the highest mode"])
def test_the_quadratic_model_beats_the_affine_one(name):
    factor = tsm.posterior_bayes_factor(fitted(name), fitted("affine"))
    print(f"log posterior Bayes factor {factor['log_bayes_factor']:.1f} ({factor['mcse']:.2f})")
    assert factor["log_bayes_factor"] > 55


def test_only_the_affine_models_forecasts_cross_the_floor():
    def short_rate(name):
        return tsm.forecast(*fitted(name), 40, maturities="3m", draws="all")["curve"]

    assert (short_rate("default") >= fitted("default")[1].posterior["floor"]).all()
    negative = (short_rate("affine") < 0).mean(("chain", "draw")).values.ravel()
    print(f"the affine short rate is negative with probability {negative[[0, 3, 39]]}")
    assert negative.min() > 0.02


@pytest.mark.filterwarnings("ignore::pymc_tsm.ConvergenceWarning")
def test_the_papers_pipeline_agrees_with_the_default():
    block, idata = fitted("the highest mode")
    other = tsm.fit(block, sampler="paper", random_seed=1, progressbar=False)
    ours, theirs = entries(idata.posterior), entries(other.posterior)
    errors, result = (theirs.mean() - ours.mean()) / ours.std(), Convergence.of(other)
    print(result, f"{other.posterior.attrs['sampling_time']:.0f} s, {abs(errors).max():.2f} sd")
    assert abs(errors).max() < 4 * np.sqrt(1 / result.ess + 1 / Convergence.of(idata).ess) < 1


def test_the_papers_pipeline_agrees_on_the_affine_model():
    block, idata = fitted("affine")
    other = tsm.fit(block, sampler="paper", random_seed=1, progressbar=False)
    ours, theirs = (scalar_draws(group(each, "posterior")) for each in (idata, other))
    errors = (theirs.mean(("chain", "draw")) - ours.mean(("chain", "draw"))) / ours.std(
        ("chain", "draw")
    )
    assert Convergence.of(other).problems == ()
    assert abs(errors).max() < 0.2
