import copy

import numpy as np
import pymc as pm
import pytest

import pymc_tsm as tsm
from pymc_tsm.inference.steps.random_walk.scales import ByRate, ByWindow
from tests.steps.targets import COV, COVS, TARGETS, evolve, model_of, sample, shaped_variables


@pytest.mark.parametrize("blocks", [None, [["x"]]], ids=["sites", "whole"])
@pytest.mark.parametrize("name", TARGETS)
def test_exact_draws_stay_exact_and_move(name, blocks):
    scale = {"x": np.sqrt(np.diag(COVS[name])) / 2}
    step = tsm.BlockMetropolis(blocks=blocks, scale=scale, model=model_of(name), rng=0)
    p_value, moved = evolve(step, name, chains=2000, sweeps=10)
    assert p_value > 1e-4
    assert moved > 0.9


def test_blocks_by_name_and_entry_with_a_rate_for_each():
    with pm.Model():
        shaped_variables()
        blocks = {"mixed": ["scalar", "matrix[0, 1]"], "last": "matrix[-1,1]"}
        step = tsm.BlockMetropolis(blocks=blocks, scale={"last": 1e-6, "matrix": 0.8}, adapt=None)
        stats = sample(step, 300).sample_stats
        with pytest.raises(ValueError, match="indexes a deterministic"):
            tsm.BlockMetropolis(blocks=[["double[0, 0]"]])
    assert [block.tolist() for block in step.blocks] == [[0, 3], [5], [1], [2], [4]]
    assert stats["accepted_last"].mean() > 0.99
    assert 0.2 < stats["accepted_mixed"].mean() < 0.6


def test_a_window_learns_the_covariance_from_a_poor_scale():
    with model_of("correlated"):
        step = tsm.BlockMetropolis(blocks=[["x"]], scale=0.01, window=1000, moves=10)
        idata = sample(step, 2000, tune=1500)
    scales, (root,) = np.outer(*[np.sqrt(np.diag(COV))] * 2), step.adaptation[0].roots
    np.testing.assert_allclose(root @ root.T * 3 / 2.38**2 / scales, COV / scales, atol=0.5)
    draws = idata.posterior["x"].values.reshape(-1, 3)
    np.testing.assert_allclose(np.cov(draws.T) / scales, COV / scales, atol=0.1)
    assert 0.2 < idata.sample_stats["accepted"].mean() < 0.4


def test_a_window_holds_only_recent_points_and_survives_a_stuck_block():
    points = np.random.default_rng(0).normal(size=(70, 2, 2))
    points[:, 1] = 3.0
    proposal = ByWindow(np.ones((2, 2)), 50)
    for each in points:
        proposal.learn(each, np.array([1.0, 0.0]))
    moving, stuck = proposal.roots
    np.testing.assert_allclose(moving @ moving.T, 2.38**2 / 2 * np.cov(points[20:, 0].T))
    np.testing.assert_array_equal(stuck, np.eye(2))
    assert proposal.sizes[0] > 1 > proposal.sizes[1]


@pytest.mark.parametrize("scale", [1e-3, 100])
def test_tuning_may_end_with_the_first_window(scale):
    with pm.Model():
        pm.Normal("x")
        idata = sample(tsm.BlockMetropolis(scale=scale), 500, tune=200)
    assert 0.2 < idata.sample_stats["accepted"].mean() < 0.7


def test_steps_double_and_halve_by_their_rate():
    proposal = ByRate(np.ones((4, 1)), 100)
    for move in range(250):
        proposal.learn(np.zeros((4, 1)), move % 100 < np.array([9, 10, 50, 51]))
    np.testing.assert_array_equal(proposal.sizes, [0.25, 1, 1, 4])


@pytest.mark.parametrize(
    ("adapt", "until", "last"),
    [("window", None, 19), ("rate", None, 19), ("rate", 10, 9), (None, None, 0)],
)
def test_the_proposal_is_frozen_after_tuning(adapt, until, last):
    seen = []
    with model_of("banana"):
        step = tsm.BlockMetropolis(scale=1e-3, adapt=adapt, window=10, adapt_until=until, moves=10)
        record = lambda **_: seen.append(copy.deepcopy(step.adaptation[0]))  # noqa: E731
        idata = sample(step, 30, tune=20, chains=1, callback=record)
    sds = [(each.sizes * each.roots).item() for each in seen]
    assert idata.posterior.sizes["draw"] == 30
    assert set(sds[last:]) == {sds[-1]}
    assert sds[-1] == 1e-3 if adapt is None else sds[-1] > 0.1
    assert seen[-1].seen == (0 if adapt is None else 10 * (last + 1))


def test_a_chain_crosses_between_modes_in_proportion():
    with pm.Model():
        pm.NormalMixture("x", [0.25, 0.75], [3, -2], [0.4, 0.8])
        step = tsm.BlockMetropolis(scale=4, adapt="rate", moves=5)
        draws = sample(step, 3000, tune=200).posterior["x"]
    np.testing.assert_allclose((draws > 1).mean("draw"), 0.25, atol=0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"adapt": True}, "adapt must be"),
        ({"window": 3}, "at least 10"),
        ({"moves": 0}, "moves"),
        ({"scale": -1}, "positive number"),
        ({"scale": {"x": [1, 2, 3]}}, "each of the 2"),
        ({"scale": {"y": 1}}, "no free variable 'y'"),
        ({"blocks": [["x[2]"]]}, r"within the shape \(2,\) of x"),
        ({"blocks": [["x"], ["x[0]"]]}, "overlap"),
        ({"blocks": {"a": []}}, "empty"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        tsm.BlockMetropolis(model=model_of("banana"), **options)


def test_an_estimated_likelihood_is_refused():
    with pm.Model():
        pm.Normal("x", 1e-20 * tsm.random_key())
        with pytest.raises(ValueError, match="BlockMetropolis needs an exact likelihood"):
            tsm.BlockMetropolis()
