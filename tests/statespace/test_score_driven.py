"""The filter with persistent errors and score-driven variances, against a plain dense one."""

import numpy as np
import pytensor.tensor as pt
import pytest
from scipy import linalg, stats

from pymc_tsm._backend.evaluate import evaluate_all
from pymc_tsm.statespace.kalman.linearisation import PASSES
from pymc_tsm.statespace.kalman.score_system import (
    ScoreDrivenStateSpace,
    SharedErrors,
    VarianceRecursion,
)
from pymc_tsm.statespace.kalman.system import ExtendedStateSpace, sample_states
from tests.helpers import numerical_gradient, random_system

DATES, SERIES, K = 12, 5, 3
RNG = np.random.default_rng(0)
# The first series has no error, as a macro series, and the second is as a survey.
LASTING = np.arange(SERIES) >= 2
COMBINATIONS = np.eye(K) + RNG.normal(size=(K, K)) / 4
SYSTEM = ScoreDrivenStateSpace(
    ExtendedStateSpace(
        *random_system(RNG, SERIES, K, exact_rows=1),
        RNG.normal(size=2),
        np.array([0.3, 0.8]),
        RNG.normal(size=(2, K)) / 2,
        np.vstack([np.zeros(2), RNG.uniform(size=(SERIES - 1, 2))]),
    ),
    np.array([0, 0, 0.9, 0.6, 0.75]),
    VarianceRecursion(
        COMBINATIONS,
        np.linalg.inv(COMBINATIONS),
        RNG.uniform(0.7, 0.95, K + 1),
        RNG.uniform(0.1, 0.3, K + 1),
        np.array(0.25),
    ),
    LASTING,
    LASTING,
    SharedErrors.none(SERIES),
)
# Here the second and third series share two errors, and only the fourth has gaps of its own.
SHARING = SYSTEM._replace(
    error_persistence=np.array([0, 0, 0, 0.6, 0.75]),
    persistent=np.arange(SERIES) >= 3,
    scaled=np.arange(SERIES) >= 3,
    shared=SharedErrors(
        np.array([[0, 0], [1, 0], [0.6, 0.8], [0, 0], [0, 0]]),
        np.array([0.2, 0.4]),
        np.array([0.9, 0.7]),
    ),
)
WHOLE = RNG.normal(size=(DATES, SERIES))
HOLIDAYS, GAPS = WHOLE.copy(), WHOLE.copy()
HOLIDAYS[[4, 5, 9]] = HOLIDAYS[:3, 4] = HOLIDAYS[::2, 1] = HOLIDAYS[7, 0] = np.nan
GAPS[[0, 6]] = GAPS[3:6, 2] = GAPS[4:9, 3] = GAPS[10, 2:] = np.nan
SURVEYED = GAPS.copy()
SURVEYED[10, 4], SURVEYED[::2, 1] = 0.3, np.nan
CASES = {
    "whole": (SYSTEM, WHOLE),
    "holidays": (SYSTEM, HOLIDAYS),
    "gaps": (SYSTEM, GAPS),
    "shared": (SHARING, SURVEYED),
}


def dense_filter(system, panel):
    """Filter the factors and the errors together, with scores by finite differences."""
    s, rho, (rows, mixing, persistence, response, tail) = system[:3]
    wider = np.sqrt(s.sd**2 + np.diag(s.loadings @ s.shock_cov @ s.loadings.T))
    shares, shared_var, shared_rho = system.shared
    rho, mixed = np.append(rho, shared_rho), np.hstack([np.eye(SERIES), shares])
    transition = linalg.block_diag(s.transition, np.diag(rho))

    def series(state, sd=s.sd):
        z = (s.gap - s.loadings @ state[:K]) / sd
        hinges = sd * (z * stats.norm.cdf(z) + stats.norm.pdf(z))
        return s.intercept + s.design @ state[:K] + s.weights @ hinges + mixed @ state[K:]

    def shocks(h):
        root = mixing * np.exp(h[:K] / 2) @ rows
        noise = np.append(s.error_var * np.exp(h[K] * system.scaled), shared_var)
        return linalg.block_diag(root @ s.shock_cov @ root.T, np.diag(noise))

    def density(errors, cov):
        if not tail:
            return stats.multivariate_normal.logpdf(errors, cov=cov)
        return stats.multivariate_t.logpdf(errors, shape=cov / (1 + 2 * tail), df=2 + 1 / tail)

    mean, h = np.append(s.initial_mean, 0 * rho), np.zeros(K + 1)
    carried = linalg.block_diag(s.initial_cov, np.diag(np.diag(shocks(h))[K:] / (1 - rho**2)))
    terms, following = np.zeros(len(panel)), []
    for t, row in enumerate(panel):
        seen, point, cov, score = ~np.isnan(row), mean, carried + bool(t) * shocks(h), 0 * h
        for _ in range(1 if t else PASSES):
            slopes = numerical_gradient(lambda x: series(x, wider), point).T[seen]
            errors = (row - series(point))[seen] - slopes @ (mean - point)
            gain = cov @ slopes.T @ np.linalg.inv(slopes @ cov @ slopes.T)
            point = mean + gain @ errors

        def term(h, slopes=slopes, errors=errors, carried=carried, t=t):
            return density(errors, slopes @ (carried + bool(t) * shocks(h)) @ slopes.T)

        if seen.any():
            terms[t], score = term(h), 2 * numerical_gradient(term, h)
            score[K] /= max((seen & system.scaled).sum(), 1)
        following.append(h := persistence * h + response * 6 * np.tanh(score / 6))
        mean = np.append(s.drift, 0 * rho) + transition @ point
        carried = transition @ (cov - gain @ slopes @ cov) @ transition.T
    return terms, np.array(following)


@pytest.mark.parametrize("tail", [0.25, 0.0])
@pytest.mark.parametrize("name", CASES)
def test_it_matches_a_dense_filter(name, tail):
    system, panel = CASES[name]
    system = system._replace(recursion=system.recursion._replace(tail=tail))
    terms, following = dense_filter(system, panel)
    assert abs(following).max() > 0.5
    np.testing.assert_allclose(system.log_terms(panel), terms, atol=1e-5)
    np.testing.assert_allclose(system.next_log_variances(panel), following, atol=1e-5)


@pytest.mark.parametrize("name", CASES)
def test_given_its_variances_it_is_the_extended_filter(name):
    system, panel = CASES[name]
    system = system._replace(recursion=system.recursion._replace(tail=0.0))
    # The extended filter widens its hinges by the first shock, so the first date moves no variance.
    given = system.given_variances(system.next_log_variances(panel))
    np.testing.assert_allclose(given.log_terms(panel), system.log_terms(panel), atol=1e-9)


@pytest.mark.parametrize("name", ["holidays", "gaps", "shared"])
def test_the_gradient_of_the_terms_and_of_a_drawn_path(name):
    rng, (system, panel), weights = np.random.default_rng(1), CASES[name], 11
    on_terms, (on_path, normals) = rng.normal(size=DATES), rng.normal(size=(2, DATES, K + SERIES))

    def total(*arrays):
        own = system.with_arrays(*arrays[:weights], system.base.weights, *arrays[weights:])
        path = sample_states(own.given_variances(own.next_log_variances(panel)), panel, normals)
        return (own.log_terms(panel) * on_terms).sum() + (path * on_path)[:, :K].sum()

    values = system.arrays[:weights] + system.arrays[weights + 1 :]
    tensors = [pt.tensor(shape=each.shape) for each in values]
    graphs = pt.grad(total(*tensors), tensors)
    for i, found in enumerate(evaluate_all(graphs, dict(zip(tensors, values, strict=True)))):
        # What is zero stays so, and a covariance stays symmetric.
        move = rng.normal(size=found.shape) * (values[i] != 0)
        move = move + move.T if i in (5, 7) else move

        def moved(step, i=i, move=move):
            return total(*values[:i], values[i] + step * move, *values[i + 1 :])

        assert (found * move).sum() == pytest.approx(numerical_gradient(moved, 0.0), 1e-5, 1e-5), i


@pytest.mark.parametrize("system", [SYSTEM, SHARING])
def test_a_drawn_panel_has_the_innovations_that_it_was_drawn_from(system):
    normals = np.random.default_rng(2).normal(size=(DATES, system.normals))
    panel = system.draw(normals)
    given = system.given_variances(system.next_log_variances(panel))
    scales = 4 / stats.chi2.ppf(stats.norm.cdf(normals[:, 0]), 6)
    for t in range(1, DATES):
        # A normal log density is quadratic, so two more points along each series show its peak.
        def term(row, t=t):
            return given._replace(shock_cov=given.shock_cov[: t + 1]).log_terms(
                np.vstack([panel[:t], row])
            )[-1]

        slope = numerical_gradient(term, panel[t], 1e-3)
        bend = numerical_gradient(lambda row: numerical_gradient(term, row, 1e-2), panel[t], 1e-2)
        squares = -slope @ np.linalg.solve(bend, slope)
        assert squares == pytest.approx(scales[t] * (normals[t, 1 : SERIES + 1] ** 2).sum(), 1e-5)
    (drawn,) = evaluate_all(
        [system.with_arrays(*map(pt.constant, system.arrays)).draw(pt.constant(normals))]
    )
    np.testing.assert_allclose(drawn, panel)


@pytest.mark.parametrize("place", [2, 5, 7, 17])
def test_a_negative_variance_has_no_density(place):
    arrays = SYSTEM.arrays
    arrays[place] = -0.01 * arrays[place]
    assert (SYSTEM.with_arrays(*arrays).log_terms(WHOLE) == -np.inf).all()
    with pytest.raises(ValueError, match="outside their support"):
        SYSTEM.with_arrays(*arrays).next_log_variances(WHOLE)


def test_many_small_variances_do_not_underflow():
    base = ExtendedStateSpace.without_hinges(random_system(np.random.default_rng(3), 90, K))
    base, none = base._replace(error_var=np.full(90, 1e-6)), np.zeros(90, bool)
    constant, unshared = VarianceRecursion.constant(K), SharedErrors.none(90)
    system = ScoreDrivenStateSpace(base, 0.0 * none, constant, none, ~none, unshared)
    panel = base.measure(np.ones((4, K)), np.random.default_rng(4).normal(size=(4, 90)))
    np.testing.assert_allclose(system.log_terms(panel), base.log_terms(panel), rtol=1e-8)
