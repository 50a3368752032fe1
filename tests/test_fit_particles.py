"""Every route to the posterior of a particle likelihood, against quadrature."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
from pytensor.graph.traversal import ancestors
from scipy import special, stats

import pymc_tsm as tsm
from examples.andreasen_meldrum import simulated_yields
from pymc_tsm.inference.fitting import hamiltonian_step, starts_of
from pymc_tsm.inference.steps.pmmh import _surrogate_logp
from pymc_tsm.statespace.particle.keys import keys_of
from tests.quadratic import PARAMS
from tests.steps.targets import sample

pytestmark = pytest.mark.filterwarnings("ignore::pymc_tsm.ConvergenceWarning")

PRIORS = {"floor": pm.Normal.dist(0, 0.2), "error_sd": pm.LogNormal.dist(np.log(0.2), 0.3)}
BLOCK = tsm.Quadratic(simulated_yields(16), priors=PARAMS | PRIORS, particles=30)
RUN = {"chains": 2, "cores": 1, "random_seed": 0, "progressbar": False, "tune": 200}


@pytest.fixture(scope="module")
def exact():
    """The marginal likelihood, and each parameter's first two moments."""
    precise = tsm.Quadratic(BLOCK.yields, priors=PARAMS | PRIORS, particles=2000)
    floors, sds = np.meshgrid(np.linspace(-0.9, 0.9, 25), np.linspace(0.13, 0.37, 25))
    logs = np.vectorize(lambda a, b: precise.loglike({"floor": a, "error_sd": b}, 0))(floors, sds)
    logs += stats.norm(0, 0.2).logpdf(floors) + stats.lognorm(0.3, scale=0.2).logpdf(sds)
    moments = {
        (name, power): np.sum(special.softmax(logs) * grid**power)
        for name, grid in (("floor", floors), ("error_sd", sds))
        for power in (1, 2)
    }
    return special.logsumexp(logs) + np.log(0.075 * 0.01), moments


@pytest.fixture(scope="module")
def default_fit():
    return tsm.fit(BLOCK, **RUN)


def assert_exact(idata, moments):
    for (name, power), expected in moments.items():
        draws = idata.posterior[name].values ** power
        size = az.ess(draws, method="mean")
        assert size > 150
        assert abs(draws.mean() - expected) < 4 * draws.std() / np.sqrt(size), name


def test_the_default_fit(default_fit, exact):
    assert_exact(default_fit, exact[1])
    assert "random_key" not in tsm.diagnostics(default_fit).index


def test_its_marginal_likelihood(default_fit, exact):
    result = tsm.marginal_likelihood(BLOCK, default_fit)
    assert abs(result["log_marginal_likelihood"] - exact[0]) < 4 * result["mcse"] < 0.25


def test_the_papers_pipeline(exact):
    assert_exact(tsm.fit(BLOCK, sampler="paper", quasi_moves=2000, moves=3, **RUN), exact[1])


@pytest.mark.validation
def test_plain_sampling_is_slow_but_valid(exact):
    with BLOCK.model():
        assert_exact(sample(None, 600, tune=100), exact[1])


def test_unsuitable_samplers_are_refused():
    with pytest.raises(ValueError, match='is an estimate.*sampler="auto"'):
        tsm.fit(BLOCK, sampler="nuts")
    with pytest.raises(TypeError, match="an option of Quadratic"):
        tsm.fit(BLOCK, particles=10)
    with BLOCK.model() as model:
        with pytest.raises((TypeError, NotImplementedError), match="is an estimate.*PMMH"):
            pm.NUTS([model["floor"]])
        for step in (tsm.TaRB, tsm.DRAM):
            with pytest.raises(ValueError, match="is an estimate.*PMMH"):
                step()


def test_chains_run_in_other_processes():
    starts = starts_of(BLOCK, None)
    with starts.model:
        step = hamiltonian_step(BLOCK, starts)
        here, there = (
            sample(step, tune=60, cores=n, mp_ctx="spawn").posterior["floor"] for n in (1, 2)
        )
    np.testing.assert_allclose(here, there, rtol=1e-6)


def test_a_surrogate_does_not_depend_on_the_key_of_another_estimate():
    with BLOCK.model() as model:
        pm.Potential("own", model["floor"] * (tsm.random_key("other") % 2))
    assert set(keys_of(model)).isdisjoint(ancestors([_surrogate_logp(model, True)]))
