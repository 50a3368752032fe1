"""The extended Kalman filter, arrays that vary by date, and the smoother's gradient."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

import pymc_tsm as tsm
from pymc_tsm._backend.evaluate import evaluate_all
from pymc_tsm.statespace.kalman.extended import PASSES
from pymc_tsm.statespace.kalman.system import AXES, ExtendedStateSpace, StateSpace, sample_states
from tests.helpers import numerical_gradient, random_system

DATES, SERIES, STATES = 9, 4, 3
RNG = np.random.default_rng(0)
EACH_DATE = [random_system(RNG, SERIES, STATES, exact_rows=1) for _ in range(DATES)]
VARYING = EACH_DATE[0]._replace(**{n: np.array([getattr(s, n) for s in EACH_DATE]) for n in AXES})
HINGES = RNG.normal(size=2), np.array([0.3, 0.8]), RNG.normal(size=(2, STATES)) / 2
WEIGHTS = np.vstack([np.zeros(2), RNG.uniform(size=(SERIES - 1, 2))])
PANEL = RNG.normal(size=(DATES, SERIES))
PANEL[0, 1] = PANEL[4] = PANEL[6, 0] = np.nan
SYSTEMS = {
    "constant": ExtendedStateSpace(*EACH_DATE[0], *HINGES, WEIGHTS),
    "varying": ExtendedStateSpace(*VARYING, RNG.normal(size=(DATES, 2)), *HINGES[1:], WEIGHTS),
}


def test_arrays_that_vary_by_date_match_statsmodels():
    peer = KalmanFilter(SERIES, STATES, selection=np.eye(STATES))
    peer.bind(PANEL.copy())
    names = "obs_intercept", "design", "obs_cov", "state_intercept", "transition", "state_cov"
    arrays = VARYING._replace(error_var=VARYING.error_var[..., None] * np.eye(SERIES))
    for name, array in zip(names, arrays, strict=False):
        peer[name] = np.moveaxis(array, 0, -1)
    peer.initialize_known(VARYING.initial_mean, VARYING.initial_cov)
    dist = tsm.LinearGaussianStateSpace.dist(**VARYING._asdict(), periods=DATES)
    np.testing.assert_allclose(
        evaluate_all([pm.logp(dist, PANEL)])[0], peer.loglikeobs(), atol=1e-9
    )
    means, _ = ExtendedStateSpace.without_hinges(VARYING).filtered(PANEL)
    np.testing.assert_allclose(means.T, peer.filter().filtered_state, atol=1e-9)


def test_draws_follow_arrays_that_vary_by_date():
    drift, shocks = np.array([[1.0], [10.0], [0.0]]), np.array([4.0, 0.25, 1.0])[:, None, None]
    dist = tsm.LinearGaussianStateSpace.dist(
        design=[[1.0]], transition=[[1.0]], drift=drift, shock_cov=shocks, error_var=0.0,
        initial_mean=5.0, initial_cov=[[1.0]], periods=3,
    )  # fmt: skip
    steps = np.diff(pm.draw(dist, 2000, random_seed=0, mode="FAST_COMPILE")[..., 0], prepend=0)
    np.testing.assert_allclose(steps.mean(axis=0), [5, 1, 10], atol=0.15)
    np.testing.assert_allclose(steps.std(axis=0), [1, 2, 0.5], rtol=0.06)


@pytest.mark.parametrize(
    ("change", "message"),
    [({"drift": VARYING.drift[1:]}, r"shape \(9, 3\)"), ({"error_var": np.eye(4)}, "correlated")],
)
def test_bad_arrays_by_date(change, message):
    with pytest.raises(ValueError, match=message):
        tsm.LinearGaussianStateSpace.dist(**VARYING._asdict() | change, periods=DATES)


def test_it_matches_a_textbook_extended_filter():
    s = SYSTEMS["constant"]

    wider = np.sqrt(s.sd**2 + np.diag(s.loadings @ s.shock_cov @ s.loadings.T))

    def series(x, sd=s.sd):
        z = (s.gap - s.loadings @ x) / sd
        hinges = sd * (z * stats.norm.cdf(z) + stats.norm.pdf(z))
        return s.intercept + s.design @ x + s.weights @ hinges

    mean, cov, expected = s.initial_mean, s.initial_cov, np.zeros(DATES)
    for t, row in enumerate(PANEL):
        seen, point = ~np.isnan(row), mean
        for _ in range(1 if t else PASSES):
            slopes = numerical_gradient(lambda x: series(x, wider), point).T[seen]
            errors = (row - series(point))[seen] - slopes @ (mean - point)
            spread = slopes @ cov @ slopes.T + np.diag(s.error_var[seen])
            gain = cov @ slopes.T @ np.linalg.inv(spread)
            point = mean + gain @ errors
        expected[t] = stats.multivariate_normal.logpdf(errors, cov=spread) if seen.any() else 0
        mean, cov = s.dynamics.predict(point, cov - gain @ slopes @ cov)
    np.testing.assert_allclose(s.log_terms(PANEL), expected, atol=1e-6)
    states = RNG.normal(size=(3, STATES))
    (drawn,) = evaluate_all([s.measure(pt.constant(states), np.zeros((3, SERIES)))])
    np.testing.assert_allclose(drawn, [series(x) for x in states])


@pytest.mark.parametrize("name", SYSTEMS)
def test_the_gradient_of_the_terms_and_of_a_drawn_path(name):
    rng, system = np.random.default_rng(1), SYSTEMS[name]
    on_terms, (on_path, normals) = rng.normal(size=DATES), rng.normal(size=(2, DATES, STATES))

    def total(*arrays):
        own, (panel, scores) = ExtendedStateSpace(*arrays[:11], WEIGHTS), arrays[11:]
        path = own.filtered(panel)[0] if name == "varying" else sample_states(own, panel, scores)
        return (own.log_terms(panel) * on_terms).sum() + (path * on_path).sum()

    values = [*system[:11], PANEL, normals]
    tensors = [pt.tensor(shape=each.shape) for each in values]
    graphs = pt.grad(total(*tensors), tensors, disconnected_inputs="ignore")
    for i, found in enumerate(evaluate_all(graphs, dict(zip(tensors, values, strict=True)))):
        # The first series stays without error, and a covariance stays symmetric.
        move = rng.normal(size=found.shape) * (values[i] != 0)
        move = move + move.mT if i in (5, 7) else move

        def moved(step, i=i, move=move):
            return total(*values[:i], values[i] + step * move, *values[i + 1 :])

        assert (found * move).sum() == pytest.approx(numerical_gradient(moved, 0.0), 1e-5, 1e-6), i


@pytest.mark.parametrize("field", ["error_var", "shock_cov", "initial_cov"])
def test_a_negative_variance_has_no_density(field):
    system = SYSTEMS["constant"]._replace(**{field: -0.01 * getattr(EACH_DATE[0], field)})
    assert (system.log_terms(PANEL) == -np.inf).all()
    with pytest.raises(ValueError, match="outside their support"):
        system.filtered(PANEL)


def test_a_linear_system_draws_the_same_path_from_tensors_as_from_arrays():
    normals, system = RNG.normal(size=(DATES, STATES)), EACH_DATE[0]
    path = sample_states(StateSpace(*map(pt.constant, system)), PANEL, normals)
    expected = sample_states(system, PANEL, normals)
    np.testing.assert_allclose(evaluate_all([path])[0], expected, atol=1e-7)
