"""The Cairns model on its paper's design, and on US yields. All of it runs in `make validate`."""

import numpy as np
import pytest

import pymc_tsm as tsm
from examples.cairns import PRIORS, TRUE, pricing_errors, simulated_yields
from tests.helpers import converged, intervals_cover, same_posterior, us_yields

pytestmark = pytest.mark.validation


def test_intervals_cover_the_truth_on_twenty_panels():
    covered = {"parameters": [], "states": []}
    for seed in range(20):
        yields = simulated_yields(seed)
        block = tsm.Cairns(yields, errors="price")
        idata = converged(block, seed)
        covered["parameters"] += intervals_cover(
            idata, block.space.free_values(block.space.checked(TRUE))
        )
        covered["states"] += intervals_cover(idata, {"states": yields.states.to_numpy()})
    print(shares := {name: np.mean(inside) for name, inside in covered.items()})
    assert all(0.80 <= share <= 0.97 for share in shares.values())


def test_the_papers_scheme_has_the_default_posterior():
    block = tsm.Cairns(simulated_yields(), errors="price", priors=PRIORS)
    same_posterior(converged(block), converged(block, sampler="paper", draws=3000))


def test_us_yields_from_1990():
    block = tsm.Cairns(us_yields(start="1990"))
    print(errors := pricing_errors(block, converged(block)))
    assert (errors["all"] < 15).all()
