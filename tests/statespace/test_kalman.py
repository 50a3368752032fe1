import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

from pymc_tsm.statespace.equation import StateEquation
from pymc_tsm.statespace.kalman.system import StateSpace, sample_states
from tests.helpers import (
    dense_conditional,
    dense_loglike,
    joint_normal,
    numerical_gradient,
    random_system,
    stationary_system,
)

nan = np.nan


def case(seed, k, n, dates, gaps, exact_rows=0):
    rng = np.random.default_rng(seed)
    system = random_system(rng, n, k, min(exact_rows, k - 1))
    path = system.dynamics.simulate(*system[-2:], rng.normal(size=(dates, k)))
    panel = system.measure(path, rng.normal(size=(dates, n)))
    if gaps == "cells":
        panel[rng.random(panel.shape) < 0.2] = nan
    elif gaps == "stretches":
        panel[0] = panel[dates // 2] = panel[: dates // 3, -1] = nan
    return system, panel


def cases(longest):
    return st.builds(
        case,
        seed=st.integers(0, 10**6),
        k=st.sampled_from([1, 3]),
        n=st.integers(1, 5),
        dates=st.integers(1, 8) | st.integers(longest // 2, longest),
        gaps=st.sampled_from(["none", "cells", "stretches"]),
        exact_rows=st.integers(0, 2),
    )


def test_value_from_a_separate_implementation():
    dynamics = StateEquation(
        [0.1, -0.2, 0.05],
        [[0.9, 0.1, 0.0], [-0.2, 0.8, 0.1], [0.05, 0.0, 0.6]],
        [[1.0, 0.3, -0.2], [0.3, 0.5, 0.1], [-0.2, 0.1, 0.8]],
    )
    design = [[-0.45, -0.99, 0.06], [1.34, -0.49, -0.62], [0.49, 0.36, 0.11], [-0.93, -0.03, 0.7]]
    system = stationary_system([0, 0.3, -0.27, -0.89], design, [0.04, 0.01, 0.09, 0], dynamics)
    panel = [
        [-1.34, nan, -1.9, -1.29], [-1.84, -0.24, -1.27, 0.27], [0.16, -0.19, -2.52, -0.54],
        [nan, nan, nan, nan], [-0.98, -0.81, 1.06, -0.81], [-0.03, 0.88, -0.58, nan],
        [0.11, 0.06, -1.23, 0.08], [nan, nan, 0.86, 0.12],
    ]  # fmt: skip
    assert system.log_terms(np.array(panel)).sum() == pytest.approx(-137.57919745783764, rel=1e-10)


@given(cases(400))
def test_terms_match_statsmodels(example):
    system, panel = example
    n, k = system.design.shape
    peer = KalmanFilter(
        n, k, design=system.design, obs_intercept=system.intercept, selection=np.eye(k),
        obs_cov=np.diag(system.error_var), transition=system.transition,
        state_intercept=system.drift, state_cov=system.shock_cov, tolerance=0,
    )  # fmt: skip
    peer.bind(panel.copy())
    peer.initialize_known(system.initial_mean, system.initial_cov)
    np.testing.assert_allclose(system.log_terms(panel), peer.loglikeobs(), rtol=1e-8, atol=1e-8)


@given(cases(30))
def test_total_matches_the_dense_normal(example):
    system, panel = example
    assert system.log_terms(panel).sum() == pytest.approx(dense_loglike(system, panel), rel=1e-8)


def test_a_series_missing_throughout_equals_dropping_it():
    system, panel = case(0, 3, 4, 90, "none")
    panel[:, 0] = nan
    dropped = StateSpace(*(array[1:] for array in system[:3]), *system[3:])
    np.testing.assert_allclose(system.log_terms(panel), dropped.log_terms(panel[:, 1:]), rtol=1e-12)


@pytest.fixture(scope="module")
def gradients():
    """For each k, the gradient of a weighted sum of the terms, in the arrays and the panel."""
    functions = {}
    for k in (1, 3):
        shapes = [(None,), (None, k), (None,), (k,), (k, k), (k, k), (k,), (k, k), (None, None)]
        inputs, weights = [pt.tensor(shape=shape) for shape in shapes], pt.vector()
        total = weights @ StateSpace(*inputs[:-1]).log_terms(inputs[-1])
        functions[k] = pytensor.function([*inputs, weights], pt.grad(total, inputs), "FAST_COMPILE")
    return functions


@given(example=cases(300))
def test_gradient_matches_finite_differences_for_any_weights(gradients, example):
    system, panel = example
    rng = np.random.default_rng(0)
    arrays, weights = [*system, panel], rng.normal(size=len(panel))
    for i, gradient in enumerate(gradients[len(system.drift)](*arrays, weights)):
        # A variance of zero can only rise, so it is left where it is.
        direction = rng.normal(size=gradient.shape) * (arrays[i] != 0)

        def total(step, i=i, direction=direction):
            moved = [
                array + step * direction if j == i else array for j, array in enumerate(arrays)
            ]
            return weights @ StateSpace(*moved[:-1]).log_terms(moved[-1])

        expected = numerical_gradient(total, 0.0)
        assert (gradient * direction).sum() == pytest.approx(expected, rel=2e-5, abs=2e-5)


@pytest.mark.parametrize("gaps", ["none", "cells"])
@pytest.mark.parametrize("kind", ["never forgets", "forgets slowly", "known start"])
def test_lanes_that_are_slow_to_agree_give_the_dense_value_and_gradient(gradients, kind, gaps):
    system, panel = case(1, 3, 3, 150, gaps, exact_rows=kind == "known start")
    if kind == "known start":
        # The later lanes then start from a variance of zero for a series without error.
        system, panel[0] = system._replace(initial_cov=np.zeros((3, 3))), nan
    else:
        weak = system.design * [1, 1, 0 if kind == "never forgets" else 0.02]
        system = system._replace(design=weak, transition=np.diag([0.5, 0.8, 0.99]))
    assert system.log_terms(panel).sum() == pytest.approx(dense_loglike(system, panel), rel=1e-8)
    found = StateSpace(*gradients[3](*system, panel, np.ones(len(panel)))[:-1])
    for name in ("design", "transition", "initial_mean"):
        expected = numerical_gradient(
            lambda x, name=name: system._replace(**{name: x}).log_terms(panel).sum(),
            getattr(system, name),
        )
        np.testing.assert_allclose(getattr(found, name), expected, rtol=2e-5, atol=2e-4)


@given(cases(60))
def test_smoother_has_the_dense_conditional_mean_and_covariance(example):
    system, panel = example
    shape = len(panel), len(system.drift)
    size = shape[0] * shape[1]
    mean, cov = dense_conditional(system, panel)
    centre = sample_states(system, panel, np.zeros(shape)).ravel()
    # The path is linear in the normals, so unit vectors give its covariance with no noise.
    root = np.array(
        [sample_states(system, panel, e.reshape(shape)).ravel() - centre for e in np.eye(size)]
    )
    np.testing.assert_allclose(centre, mean[:size], atol=1e-6)
    np.testing.assert_allclose(root.T @ root, cov[:size, :size], atol=1e-6)


def test_simulated_paths_have_the_dense_mean_and_covariance():
    system, _ = case(0, 3, 2, 6, "none")
    mean, cov = joint_normal(system, 6)

    def path(normals):
        return system.dynamics.simulate(*system[-2:], normals.reshape(6, 3)).ravel()

    root = numerical_gradient(path, np.zeros(18), step=1)
    np.testing.assert_allclose(path(np.zeros(18)), mean[:18])
    np.testing.assert_allclose(root.T @ root, cov[:18, :18], atol=1e-10)


@pytest.mark.parametrize("radius", [0.5, 0.99999])
def test_stationary_moments(radius):
    drift, transition, shock_cov = case(0, 3, 2, 1, "none")[0].dynamics
    transition = transition * radius / np.abs(np.linalg.eigvals(transition)).max()
    mean, cov = StateEquation(drift, transition, shock_cov).stationary()
    np.testing.assert_allclose(mean, drift + transition @ mean)
    np.testing.assert_allclose(
        cov, linalg.solve_discrete_lyapunov(transition, shock_cov), rtol=1e-8
    )


@pytest.mark.parametrize(
    "change",
    [
        {"error_var": np.array([0.1, -0.01, 0.1, 0.1])},
        {"error_var": np.zeros(4)},
        {"shock_cov": np.array([[1, 2, 0], [2, 1, 0], [0, 0, 1]])},
        {"transition": np.eye(3)},
        {"transition": 1e200 * np.eye(3)},
        {"design": np.full((4, 3), nan)},
        {"intercept": np.full(4, np.inf)},
    ],
)
def test_invalid_systems_have_zero_density(change):
    system, panel = case(0, 3, 4, 20, "none")
    system = system._replace(**change)
    assert stationary_system(*system[:3], system.dynamics).log_terms(panel).sum() == -np.inf
