"""The preferred-habitat model on US real yields, and on simulated ones. For `make validate`."""

from functools import cache

import numpy as np
import pymc as pm
import pytest

import pymc_tsm as tsm
from examples.kaminska_zinna import SIMULATED, real_data, simulated_data
from pymc_tsm.inference.convergence import Convergence
from pymc_tsm.inference.draws import Draws
from tests.habitat import against_arclength
from tests.helpers import converged, data_file, intervals_cover, same_posterior

pytestmark = pytest.mark.validation


@cache
def real_fit(proxies, priors="default"):
    files = data_file("us_real_monthly.csv"), data_file("us_official_holdings.csv")
    block = tsm.PreferredHabitat(*real_data(*files), proxies=proxies, priors=priors)
    return block, converged(block)


@pytest.mark.parametrize(("proxies", "priors"), [("regression", "paper"), ("joint", "default")])
def test_the_papers_scheme_has_the_default_posterior(proxies, priors):
    block, idata = real_fit(proxies, priors)
    theirs = converged(block, sampler="paper", draws=1500)
    print(theirs.sample_stats["accepted_shocks"].mean().item(), "of the covariances were accepted")
    same_posterior(idata, theirs)


@pytest.mark.parametrize(("proxies", "priors"), [("regression", "default"), ("joint", "paper")])
def test_the_solver_agrees_with_arclength(proxies, priors):
    block, idata = real_fit(proxies, priors)
    prior = pm.sample_prior_predictive(1000, block.model(), list(block.parameters), random_seed=0)
    for result, group, count in ((prior, "prior", 1000), (idata, "posterior", 500)):
        draws = (params for params, _ in Draws(block, result, count, 0, group=group))
        print(group, counts := against_arclength(block, draws))
        assert counts["same"] >= 0.99 * count
        assert counts["other"] == 0


def test_intervals_cover_the_truth_on_twenty_panels():
    inside = []
    for seed in range(20):
        block = tsm.PreferredHabitat(*simulated_data(seed))
        truth = block.space.free_values(block.space.checked(SIMULATED))
        idata = tsm.fit(block, random_seed=seed, progressbar=False)
        print(check := Convergence.of(idata))
        # A few panels diverge at the default, and then get the remedy that the warning names.
        if check.problems:
            idata = converged(block, seed, target_accept=0.99)
        inside += intervals_cover(idata, truth)
    print(share := np.mean(inside))
    assert 0.80 <= share <= 0.97
