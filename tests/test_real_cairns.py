"""The Cairns model on its paper's design, and on US yields. All of it runs in `make validate`."""

import numpy as np
import pytest

import pymc_tsm as tsm
from examples.cairns import PRIORS, SAMPLE, SAMPLERS, TRUE, pricing_errors, simulated_yields
from pymc_tsm.convergence import Convergence
from tests.helpers import us_yields

pytestmark = pytest.mark.validation


def converged(block, seed=1, **options):
    idata = tsm.fit(block, random_seed=seed, progressbar=False, **options)
    print(result := Convergence.of(idata))
    assert result.problems == ()
    return idata


def test_intervals_cover_the_truth_on_twenty_panels():
    covered = {"parameters": [], "states": []}
    for seed in range(20):
        yields = simulated_yields(seed)
        block = tsm.Cairns(yields, errors="price")
        posterior = converged(block, seed).posterior
        truth = block.free_values(block.checked(TRUE)) | {"states": yields.states.to_numpy()}
        for name, value in truth.items():
            low, high = posterior[name].quantile([0.05, 0.95], SAMPLE).values
            inside = np.ravel((low < value) & (value < high))
            covered["states" if name == "states" else "parameters"] += list(inside)
    print(shares := {name: np.mean(inside) for name, inside in covered.items()})
    assert all(0.80 <= share <= 0.97 for share in shares.values())


def test_the_papers_scheme_has_the_default_posterior():
    block = tsm.Cairns(simulated_yields(), errors="price", priors=PRIORS)
    ours = tsm.diagnostics(converged(block))
    theirs = tsm.diagnostics(converged(block, moves=100, **SAMPLERS["adaptive"]))
    shifts = abs(theirs["mean"] - ours["mean"]) / ours["sd"]
    scores = shifts / np.sqrt(1 / ours["ess_bulk"] + 1 / theirs["ess_bulk"])
    ratios = abs(theirs["sd"] / ours["sd"] - 1)
    print(f"means: {shifts.max():.3f} sd, {scores.max():.1f} errors; sds: {ratios.max():.1%}")
    assert scores.max() < 4.5
    assert ratios.max() < 0.1


def test_us_yields_from_1990():
    block = tsm.Cairns(us_yields(start="1990"))
    print(errors := pricing_errors(block, converged(block)))
    assert (errors["all"] < 15).all()
