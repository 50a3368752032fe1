import numpy as np
import pytest
from pymc.model.transform.conditioning import change_value_transforms
from scipy import stats

import pymc_tsm as tsm
from pymc_tsm._backend.evaluate import evaluate
from pymc_tsm.components.likelihoods.path_prior import Scaled, approximate
from pymc_tsm.inference.steps.target import Target, unconstrained
from pymc_tsm.statespace.kalman.system import StateSpace
from pymc_tsm.statespace.laplace.approximation import laplace, laplace_pullback
from pymc_tsm.statespace.nonlinear.system import measurements
from tests.cairns import params_for, small_block
from tests.helpers import joint_normal, numerical_gradient, system_of

CASES = [
    ("yield", 2),
    ("price", 2),
    ("yield", 1),
    pytest.param("price", 3, marks=pytest.mark.validation),
]


def system_and_panel(errors, factors):
    block = small_block(errors, factors, dates=14, gaps=True)
    params = block.space.checked(params_for(errors, factors))
    return (
        block,
        system_of(block, params),
        np.ascontiguousarray(block.spec.errors.quote(block.spec).of(block.yields.values).T),
    )


def dense_log_density(block, system, panel, path):
    k = path.shape[1]
    mean, cov = joint_normal(StateSpace(np.zeros(k), np.eye(k), np.ones(k), *system[3:]), len(path))
    prior = stats.multivariate_normal(mean[: path.size], cov[: path.size, : path.size])
    errors = stats.norm.logpdf(
        panel.T, measurements(system.measurement_type, system.rows, path), system.error_var**0.5
    )
    return prior.logpdf(path.ravel()) + np.nansum(errors)


@pytest.mark.parametrize(("errors", "factors"), CASES)
def test_scores_are_a_bijection_round_the_mode(errors, factors):
    block, system, panel = system_and_panel(errors, factors)
    scores = np.random.default_rng(0).normal(size=(14, factors))
    path, log_det, mode = approximate(system, panel, scores)[:3]
    np.testing.assert_allclose(approximate(system, panel, path.T, True)[0].T, scores, atol=1e-9)
    root = numerical_gradient(lambda z: approximate(system, panel, z)[0].T, scores, 0.1)
    root = root.reshape(scores.size, -1)
    assert log_det == pytest.approx(np.linalg.slogdet(root)[1])

    def log_density(z):
        return dense_log_density(block, system, panel, mode.T + (z @ root).reshape(scores.shape))

    zero = np.zeros(scores.size)
    np.testing.assert_allclose(numerical_gradient(log_density, zero, 1e-3), 0, atol=1e-5)
    assert log_density(zero) - log_density(scores.ravel()) == pytest.approx(
        (scores**2).sum() / 2, 0.1
    )


@pytest.mark.parametrize(("errors", "factors"), CASES)
def test_the_pullback_matches_differences_for_any_weights(errors, factors):
    _, system, panel = system_and_panel(errors, factors)
    rng, leading = np.random.default_rng(1), (system.measurement_type(), (0,) * factors)
    scores, weights = rng.normal(size=(2, factors, 14))
    inputs = [*system[1:], scores, panel]
    out, _, *kept = laplace(*leading, *inputs, 0.0)
    gradients = laplace_pullback(*leading, *inputs, out, *kept, weights, 0.7)
    for i, (value, gradient) in enumerate(zip(inputs, gradients, strict=True)):
        move = rng.normal(size=value.shape) * (np.nan_to_num(abs(value)) + (i in (2, 3, 5)) * 0.1)
        if i == 0:
            move.flat[: 2 * len(value) + 1] = 0  # the rows' header
        if i in (4, 6):
            move += move.T

        def total(step, i=i, move=move):
            moved = [*inputs[:i], inputs[i] + step * move, *inputs[i + 1 :]]
            path, log_det = laplace(*leading, *moved, 0.0)[:2]
            return (weights * path).sum() + 0.7 * log_det

        assert (gradient * move).sum() == pytest.approx(numerical_gradient(total, 0.0), 1e-3, 1e-5)


def test_an_invalid_system_gives_nan():
    _, system, panel = system_and_panel("yield", 2)
    for broken in (
        {"rows": system.rows * np.where(system.rows < 0, np.nan, 1)},
        {"shock_cov": -np.eye(2)},
    ):
        path, log_det = approximate(system._replace(**broken), panel, np.zeros((14, 2)))[:2]
        assert np.isnan(path).all()
        assert np.isnan(log_det)


@pytest.mark.parametrize("errors", ["yield", "price"])
def test_the_models_density_and_gradient(errors):
    block, system, panel = system_and_panel(errors, 2)
    params, model = block.space.checked(params_for(errors)), block.model()
    scores = np.random.default_rng(2).normal(size=(14, 2))
    path, log_det = approximate(system, panel, scores)[:2]
    point = unconstrained(model, block.space.free_values(params)) | {"states_scores__": scores}
    years, yields = block.yields.maturities, block.yields.values
    slopes = np.nansum(np.log(np.exp(-yields * years / 100) * years / 100)) * (errors == "price")
    expected = dense_log_density(block, system, panel, path.T) + slopes

    def own_terms(model, point):
        given = {value: point[value.name] for value in model.value_vars}
        return evaluate(model.logp([model["states"], model["yields"]]), given)

    assert own_terms(model, point) == pytest.approx(expected + log_det)
    scaled = {**point, "states_scaled__": path.T * params["volatility"]}
    assert own_terms(change_value_transforms(model, {"states": Scaled()}), scaled) == pytest.approx(
        expected - 14 * np.log(params["volatility"]).sum()
    )
    if errors == "yield":
        target = Target(model, model.value_vars, point)
        flat = target.flatten(point)
        differences = numerical_gradient(lambda x: target(x)[0], flat, 1e-5)
        np.testing.assert_allclose(target(flat)[1], differences, rtol=1e-3, atol=1e-3)


def test_maximum_likelihood_integrates_the_path_out():
    block = small_block(priors={k: v for k, v in params_for().items() if k != "long_rate"})
    found = tsm.quasi_mle(block)
    assert found.loglike == pytest.approx(block.loglike(found.params, 0), abs=0.1)
    assert abs(found.params["long_rate"] - 4) < 4 * found.standard_errors["long_rate"]
