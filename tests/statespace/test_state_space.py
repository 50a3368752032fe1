import pickle

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest

from pymc_tsm import LinearGaussianStateSpace
from pymc_tsm.statespace.kalman.system import StateSpace
from tests.helpers import (
    dense_loglike,
    joint_normal,
    numerical_gradient,
    random_system,
    stationary_system,
)

SYSTEM = random_system(np.random.default_rng(0), 4, 3, exact_rows=1)
SMALL = random_system(np.random.default_rng(1), 4, 1)
PANEL = np.random.default_rng(2).normal(size=(12, 4))
PANEL[0, 1] = PANEL[5] = np.nan
MODES = {
    "numba": "NUMBA",
    "c": pytensor.compile.mode.Mode("cvm", "fast_run"),
    "python": pytensor.compile.mode.Mode("py", "fast_compile"),
}


def scaled(system, x):
    """A stationary system in which every matrix depends on `x`."""
    names = StateSpace._fields[:6]
    return {name: getattr(system, name) * x[i] for i, name in enumerate(names)}


def dense(system, x):
    arrays = StateSpace(**scaled(system, x), initial_mean=None, initial_cov=None)
    return dense_loglike(stationary_system(*arrays[:3], arrays.dynamics), PANEL)


@pytest.mark.parametrize("mode", MODES)
def test_each_back_end_with_one_op_twice_and_two_state_sizes(mode):
    def total(logp, x):
        return 2 * logp(SYSTEM, x) - 0.5 * logp(SYSTEM, x[::-1]) + logp(SMALL, x)

    def ours(system, x):
        return pm.logp(LinearGaussianStateSpace.dist(**scaled(system, x), periods=12), PANEL).sum()

    x, point = pt.vector(shape=(6,)), np.linspace(0.7, 0.95, 6)
    value = total(ours, x)
    result, gradient = pytensor.function([x], [value, pt.grad(value, x)], mode=MODES[mode])(point)
    assert result == pytest.approx(total(dense, point), rel=1e-9)
    expected = numerical_gradient(lambda p: total(dense, p), point)
    np.testing.assert_allclose(gradient, expected, rtol=1e-5)


@pytest.mark.parametrize("mode", ["numba", "python"])
def test_shapes_known_only_at_run_time_are_checked(mode):
    panel = pt.matrix()
    function = pytensor.function([panel], SYSTEM.log_terms(panel), mode=MODES[mode])
    function = pickle.loads(pickle.dumps(function))
    assert function(PANEL).sum() == pytest.approx(dense_loglike(SYSTEM, PANEL))
    with pytest.raises(ValueError, match="shape"):
        function(PANEL[:, :3])


@pytest.mark.filterwarnings("error::pymc.exceptions.ImputationWarning")
def test_gaps_are_not_imputed_and_there_is_a_term_for_each_date():
    with pm.Model(coords={"state": range(3)}) as model:
        drift = pm.Normal("drift", dims="state")
        LinearGaussianStateSpace("y", **SYSTEM._replace(drift=drift)._asdict(), observed=PANEL)
    assert [rv.name for rv in model.free_RVs] == ["drift"]
    logp = model.compile_logp(model["y"], sum=False, mode="FAST_COMPILE")
    (terms,) = logp({"drift": SYSTEM.drift})
    np.testing.assert_allclose(
        terms.cumsum(), [dense_loglike(SYSTEM, PANEL[:t]) for t in range(1, 13)]
    )


def test_correlated_errors():
    system, error_cov = (
        random_system(np.random.default_rng(3), 2, 1),
        np.array([[1, 0.6], [0.6, 0.5]]),
    )
    dist = LinearGaussianStateSpace.dist(
        **system._replace(error_var=error_cov)._asdict(), periods=12
    )
    value = pm.logp(dist, PANEL[:, :2]).sum().eval(mode="FAST_COMPILE")
    assert value == pytest.approx(dense_loglike(system, PANEL[:, :2], error_cov))


def test_draws_follow_the_dense_normal():
    dist = LinearGaussianStateSpace.dist(**SYSTEM._asdict(), shape=(3, 4))
    draws = pm.draw(dist, 4000, random_seed=0).reshape(4000, 12)
    mean, cov = joint_normal(SYSTEM, 3)
    white = np.linalg.solve(np.linalg.cholesky(cov[9:, 9:]), (draws - mean[9:]).T)
    np.testing.assert_allclose(white.mean(axis=1), 0, atol=0.07)
    np.testing.assert_allclose(np.cov(white), np.eye(12), atol=0.1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"transition": np.eye(2)}, r"transition must have shape \(3, 3\)"),
        ({"design": np.ones(3)}, "design must have shape"),
        ({"observed": PANEL[:, :3]}, r"shape \(dates, 4\)"),
        ({"observed": PANEL[0]}, r"shape \(dates, series\)"),
        ({"observed": PANEL + np.inf}, "finite"),
        ({"observed": None}, "number of dates"),
    ],
)
def test_bad_arguments(change, message):
    with pm.Model(), pytest.raises(ValueError, match=message):
        LinearGaussianStateSpace("y", **{**SYSTEM._asdict(), "observed": PANEL, **change})


def test_matrices_may_be_lists_that_hold_variables():
    with pm.Model() as model:
        rho = pm.Flat("rho")
        options = {"design": [[1], [rho]], "shock_cov": [[1.0]], "error_var": [1, rho]}
        LinearGaussianStateSpace("y", transition=[[rho]], observed=PANEL[:, :2], **options)
    arrays = [0, 0], [[1], [0.5]], [1, 0.5], [0], [[0.5]], [[1]], [0], [[4 / 3]]
    expected = dense_loglike(StateSpace(*map(np.array, arrays)), PANEL[:, :2])
    assert model.compile_logp(mode="FAST_COMPILE")({"rho": 0.5}) == pytest.approx(expected)
