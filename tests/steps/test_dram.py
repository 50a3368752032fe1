import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

import pymc_tsm as tsm
from pymc_tsm.inference.steps.hamiltonian.constrained_hmc import ConstrainedHMC
from pymc_tsm.inference.steps.hamiltonian.kernel import hamiltonian
from pymc_tsm.inference.steps.modes import Mode
from pymc_tsm.inference.steps.random_walk import dram_kernel
from pymc_tsm.inference.steps.random_walk.dram_kernel import State
from pymc_tsm.inference.steps.target import Target, default_point
from tests.steps.targets import COV, COVS, TARGETS, WEIGHT, add_noise, evolve, model_of, sample


@pytest.mark.parametrize("name", TARGETS)
def test_exact_draws_stay_exact_and_move(name):
    step = tsm.DRAM(model=model_of(name), cov=COVS[name], rng=0)
    p_value, moved = evolve(step, name, chains=2000, sweeps=10)
    assert p_value > 1e-4
    assert moved > 0.9


@pytest.mark.parametrize("name", ["correlated", "banana", "two modes"])
def test_hamiltonian_moves_keep_exact_draws_exact(name):
    model = model_of(name)
    target = Target(model, model.value_vars, default_point(model))
    step = ConstrainedHMC(target=target, cov=COVS[name], moves=1, model=model)
    step.set_rng(0)
    p_value, moved = evolve(step, name, chains=1000, sweeps=4)
    assert p_value > 1e-4
    assert moved > 0.9


@pytest.mark.parametrize("noisy", [False, True])
def test_jumps_give_each_chain_the_weights_of_two_modes_however_rough_their_description(noisy):
    model = model_of("two modes")
    target = Target(model, model.value_vars, default_point(model))
    if noisy:
        with model:
            add_noise(0.5)
        step = tsm.PMMH(surrogate=target, cov=1.0, model=model)
    else:
        step = ConstrainedHMC(target=target, cov=np.eye(2), moves=1, model=model)
    step.modes = [Mode(np.full(2, -1.7), np.eye(2), 0.0), Mode(np.full(2, 5.1), np.eye(2) / 4, 3.0)]
    starts = [{"x": [5, 5]}, {"x": [-2, -2]}]
    draws = sample(step, 3000, tune=200, model=model, initvals=starts).posterior["x"].values
    np.testing.assert_allclose((draws[..., 0] > 2).mean(axis=1), WEIGHT, atol=0.04)
    for column in TARGETS["two modes"].uniforms(draws[:, ::5].reshape(-1, 2)).T:
        assert stats.kstest(column, "uniform").pvalue > 1e-4


@pytest.mark.validation
def test_retried_paths_keep_a_density_that_is_stiff_on_one_side():
    def density(x):
        precision = np.where(x > 0, 100.0, 1.0)
        return -float(precision @ x**2) / 2, -precision * x

    rng = np.random.default_rng(0)
    draws = abs(rng.normal(size=(12_000, 1))) * rng.choice(
        [0.1, -1], (12_000, 1), p=[1 / 11, 10 / 11]
    )
    retried = 0
    for _ in range(3):
        moves = [hamiltonian(density, State(x, *density(x)), np.eye(1), 0.45, rng) for x in draws]
        draws = np.array([move.state.point for move in moves])
        retried += sum(move[1] and move.chance == 0 for move in moves)
    uniforms = (
        np.where(draws > 0, 9 + 2 * stats.norm.cdf(10 * draws), 20 * stats.norm.cdf(draws)) / 11
    )
    assert stats.kstest(uniforms.ravel(), "uniform").pvalue > 1e-4
    assert retried > 2000


@pytest.mark.validation
def test_hamiltonian_moves_keep_a_restriction():
    with pm.Model() as model:
        x = pm.Normal("x", shape=2)
        pm.Potential("wall", pt.switch(x[0] > 0.5, 0.0, -np.inf))
        target = Target(model, model.value_vars, default_point(model))
        step = ConstrainedHMC(target=target, cov=np.eye(2), moves=2, model=model)
        run = {"tune": 300, "initvals": {"x": [1, 0]}, "cores": 2, "mp_ctx": "forkserver"}
        draws = sample(step, 2500, **run).posterior["x"].values
    cut = stats.truncnorm(0.5, np.inf)
    np.testing.assert_allclose(draws.mean(axis=(0, 1)), [cut.mean(), 0], atol=0.06)
    np.testing.assert_allclose(draws.std(axis=(0, 1)), [cut.std(), 1], rtol=0.08)


def test_the_second_stage_is_in_detailed_balance_on_each_path():
    rng, law, checked = np.random.default_rng(0), stats.t(3), 0

    def flow(now, rejected, second):
        states = [dram_kernel.State(x, law.logpdf(x).sum()) for x in (now, rejected, second)]
        first = min(1, np.exp(states[1].log_density - states[0].log_density))
        if first == 1:
            return 0.0
        ratio = dram_kernel._second_ratio(*states, rejected - now, second - now)
        density = law.pdf(now).prod() * stats.norm.pdf(rejected - now).prod()
        return density * (1 - first) * dram_kernel.chance_of(ratio)

    for now, rejected, second in rng.normal(size=(200, 3, 2)):
        forth = flow(now, rejected, second)
        assert forth == pytest.approx(flow(second, rejected, now), rel=1e-9, abs=0)
        checked += forth > 0
    assert checked > 40


def test_adaptation_learns_scales_that_differ_a_thousandfold():
    with model_of("correlated"):
        step = tsm.DRAM(moves=5)
        idata = sample(step, 3000, tune=1000)
    scales = np.outer(*[np.sqrt(np.diag(COV))] * 2)
    np.testing.assert_allclose(step.adaptation.cov / scales, COV / scales, atol=0.3)
    draws = idata.posterior["x"].values.reshape(-1, 3)
    np.testing.assert_allclose(np.cov(draws.T) / scales, COV / scales, atol=0.1)
    first = idata.sample_stats["accepted"] - idata.sample_stats["second_stage"]
    assert float(first.mean()) == pytest.approx(0.234, abs=0.06)
    assert idata.sample_stats["second_stage"].mean() > 0.2


def test_a_chain_crosses_between_modes_in_proportion():
    with pm.Model():
        pm.NormalMixture("x", [0.25, 0.75], [3, -2], [0.4, 0.8])
        draws = sample(tsm.DRAM(cov=4, moves=5), 3000, tune=500).posterior["x"]
    np.testing.assert_allclose((draws > 1).mean("draw"), 0.25, atol=0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cov": np.eye(3)}, r"positive-definite \(2, 2\)"),
        ({"cov": [1, -1]}, "positive variance"),
        ({"cov_weight": 0}, "at least 2"),
        ({"shrink": 2}, "shrink"),
        ({"moves": 0}, "moves"),
        ({"vars": ["y"]}, "no free variable 'y'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        tsm.DRAM(model=model_of("banana"), **options)


def test_discrete_variables_and_impossible_starts():
    with pm.Model():
        pm.Poisson("count", 3)
        pm.Potential("wall", pt.switch(pm.Normal("x") > 1, 0, -np.inf))
        with pytest.raises(ValueError, match="count is discrete"):
            tsm.DRAM()
        step = tsm.DRAM(["x"])
    with pytest.raises(ValueError, match="zero density"):
        step.step({"x": np.array(0.0), "count": np.array(3)})
