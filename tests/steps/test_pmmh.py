import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import stats

import pymc_tsm as tsm
from pymc_tsm.inference.convergence import Convergence
from pymc_tsm.inference.steps.surrogate import fit_tilt
from pymc_tsm.pricing.quadratic import QuadraticForms
from pymc_tsm.statespace.kalman.system import StateSpace
from pymc_tsm.statespace.nonlinear.system import NonlinearSystem
from tests.helpers import dense_loglike
from tests.steps.targets import COVS, TARGETS, add_noise, evolve, key_normal, model_of, sample


def noise_sd(x):
    """A spread that varies with x, so that any mistake in handling the noise distorts the draws."""
    return 0.2 + 1.3 * (x[0] > 0.3)


def noisy_model(name):
    with model_of(name) as model:
        add_noise(noise_sd(model["x"]))
    return model


def exact_key(x, rng):
    """Draw a key from its posterior, which favours those that overestimate."""
    keys = rng.integers(2**48, size=2000)
    weights = np.exp(noise_sd(x) * key_normal(keys))
    return {"random_key": np.array(rng.choice(keys, p=weights / weights.sum()))}


def rough_surrogate(name):
    with pm.Model() as model:
        mean = TARGETS[name].draw(np.random.default_rng(1), 5).mean(axis=0)
        pm.MvStudentT("x", nu=5, mu=mean, scale=(9 if name == "two modes" else 1) * COVS[name])
    return model


@pytest.mark.parametrize(
    ("name", "surrogate"),
    [*((name, False) for name in TARGETS), ("banana", True), ("two modes", True)],
)
def test_exact_draws_stay_exact_and_move(name, surrogate):
    options = {"surrogate": rough_surrogate(name), "surrogate_moves": 2} if surrogate else {}
    step = tsm.PMMH(model=noisy_model(name), cov=COVS[name], rng=0, **options)
    p_value, moved = evolve(step, name, chains=1000, sweeps=6, others=exact_key)
    assert p_value > 1e-4
    assert moved > 0.3


def test_that_check_catches_an_estimate_that_is_refreshed(monkeypatch):
    move = tsm.PMMH._move
    monkeypatch.setattr(tsm.PMMH, "_move", lambda self, s: move(self, self._evaluate(s.point)))
    step = tsm.PMMH(model=noisy_model("correlated"), cov=COVS["correlated"], rng=0)
    assert evolve(step, "correlated", chains=1000, sweeps=20, others=exact_key)[0] < 1e-4


def test_a_rejection_keeps_the_key_and_its_estimate():
    with noisy_model("banana"):
        idata = sample(tsm.PMMH(), 300, chains=1)
    stayed = idata.sample_stats["accepted"].values[0, 1:] == 0
    assert 0.2 < stayed.mean() < 0.95
    for draws in (idata.posterior["random_key"], idata.sample_stats["log_density"]):
        np.testing.assert_array_equal(np.diff(draws.values[0]) == 0, stayed)


PANEL = np.array([[0.9], [1.7], [np.nan], [2.2], [0.4], [1.1], [-0.3], [0.8], [2.0], [1.2]])


def autoregression(persistence):
    """Return the last six entries of a system."""
    one = np.ones((1, 1))
    return np.ones(1), np.zeros(1), persistence * one, one / 2, np.zeros(1), one


@pytest.mark.filterwarnings("ignore::pymc_tsm.NoisyLikelihoodWarning")
@pytest.mark.parametrize(
    ("method", "particles", "surrogate"),
    [("bootstrap", 8, False), pytest.param("particle", 2, True, marks=pytest.mark.validation)],
)
def test_very_few_particles_give_the_kalman_posterior(method, particles, surrogate):
    grid = np.linspace(-1, 1, 201)
    logs = [
        dense_loglike(StateSpace(np.zeros(1), np.ones((1, 1)), *autoregression(each)), PANEL)
        for each in grid
    ]
    weights = np.exp(logs) * stats.beta(2, 2, -1, 2).pdf(grid)
    with pm.Model():
        persistence = pm.Deterministic("persistence", 2 * pm.Beta("share", 2, 2) - 1)
        system = NonlinearSystem(QuadraticForms, np.eye(1, 4, 1), *autoregression(persistence))
        pm.Potential("panel", system.log_terms(PANEL, method, particles, tsm.random_key()).sum())
        idata = sample(tsm.PMMH(surrogate=surrogate, moves=3), 4000, tune=300)
    assert idata.sample_stats["noise"].min() > 0.5  # or the check would be an easy one
    for power in (1, 2):
        draws = idata.posterior["persistence"].values ** power
        error = draws.std() / np.sqrt(az.ess(draws, method="mean"))
        assert abs(draws.mean() - np.average(grid**power, weights=weights)) < 4 * error < 0.06


@pytest.mark.parametrize(("first", "noise"), [(20.0, 1.0), (1000.0, 0.5)])
def test_the_number_of_particles_is_tuned_to_the_noise(first, noise):
    with model_of("banana"):
        add_noise(particles=pm.Data("count", first))
        idata = sample(tsm.PMMH(particles="count", noise=noise), tune=500)
    counts = idata.sample_stats["particles"].values
    np.testing.assert_allclose(np.sqrt(100 / counts), noise, rtol=0.35)
    np.testing.assert_allclose(idata.sample_stats["noise"], noise, rtol=0.5)


def test_too_much_noise_is_reported():
    with model_of("banana"), pytest.warns(tsm.NoisyLikelihoodWarning, match="as many particles"):
        add_noise(4.0)
        idata = sample(tsm.PMMH())
    assert "more particles" in str(Convergence.of(idata))


def test_the_tilt_recovers_a_linear_error_despite_outliers():
    rng = np.random.default_rng(0)
    points = rng.normal(size=(2000, 2)) * [1, 100]
    errors = points @ [0.5, -0.002] + rng.normal(0, 0.1, 2000)
    errors[:10] = -1e6
    np.testing.assert_allclose(fit_tilt(points, errors, np.diag([1, 100])), [0.5, -0.002], 0.1)


def test_bad_options():
    with pytest.raises(ValueError, match="has no key"):
        tsm.PMMH(model=model_of("banana"))
    with pm.Model() as other:
        pm.Normal("y")
    model = noisy_model("banana")
    for options, message in [
        ({"surrogate": True}, "needs a block"),
        ({"surrogate": "cdkf"}, "or a PyMC model"),
        ({"surrogate": other}, "free variables"),
        ({"particles": 100}, "pm.Data"),
        ({"noise": 0}, "positive"),
        ({"vars": ["random_key"]}, "besides the key"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            tsm.PMMH(model=model, **options)
    for step in (tsm.DRAM, tsm.TaRB):
        with pytest.raises(ValueError, match="is an estimate.*PMMH"):
            step(model=model)
