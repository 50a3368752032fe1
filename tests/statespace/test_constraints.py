import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

from pymc_tsm._backend.evaluate import evaluate
from pymc_tsm.parameters.correlation import LKJ, CorrelationTransform, from_pairs, is_correlation
from pymc_tsm.parameters.priors import Restricted
from pymc_tsm.parameters.stable import StableTransform, is_stable
from tests.helpers import numerical_gradient


def is_positive_definite(pairs):
    return np.linalg.eigvalsh(from_pairs(pairs, 4)).min() > 0


@pytest.mark.parametrize(
    ("transform", "shape", "is_inside"),
    [
        (StableTransform(np.eye(3) + 0.5), (3, 3), lambda g: max(abs(np.linalg.eigvals(g))) < 1),
        (CorrelationTransform(4), (6,), is_positive_definite),
    ],
)
def test_transform_is_one_to_one_with_the_right_jacobian_and_gradient(transform, shape, is_inside):
    rng, x = np.random.default_rng(0), pt.tensor(shape=shape)
    value, log_jacobian = transform.backward(x), transform.log_jac_det(x)
    total = (value * rng.normal(size=shape)).sum() + 0.7 * log_jacobian
    outputs = [value, log_jacobian, transform.forward(value), total, pt.grad(total, x)]
    function = pytensor.function([x], outputs, mode="FAST_COMPILE")
    for point in rng.normal(0, 1.5, (10, *shape)):
        value, log_jacobian, back, _, gradient = function(point)
        jacobian = numerical_gradient(lambda p: function(p)[0].ravel(), point)
        assert is_inside(value)
        np.testing.assert_allclose(back, point, atol=1e-7)
        expected = np.linalg.slogdet(jacobian.reshape(point.size, -1))[1]
        assert log_jacobian == pytest.approx(expected, abs=1e-4)
        expected = numerical_gradient(lambda p: function(p)[3], point)
        np.testing.assert_allclose(gradient, expected, atol=1e-6)


def test_membership_agrees_with_eigenvalues():
    rng = np.random.default_rng(0)
    for matrix, pairs in zip(
        rng.normal(0, 0.6, (200, 3, 3)), rng.uniform(-1, 1, (200, 6)), strict=True
    ):
        assert is_stable(matrix) == (max(abs(np.linalg.eigvals(matrix))) < 1)
        assert is_correlation(pairs) == is_positive_definite(pairs)


def test_lkj_density():
    # The 3 by 3 correlation matrices have volume pi² / 2. With two rows, (r + 1) / 2 is beta.
    assert evaluate(LKJ(3).logp(pt.constant([0.1, 0.2, 0.3]))) == pytest.approx(
        -np.log(np.pi**2 / 2)
    )
    assert evaluate(LKJ(3).logp(pt.constant([0.9, 0.9, -0.9]))) == -np.inf
    expected = stats.beta(3, 3, loc=-1, scale=2).logpdf(0.5)
    assert evaluate(LKJ(2, 3.0).logp(pt.constant(np.array([0.5])))) == pytest.approx(expected)


def test_every_pair_of_an_lkj_draw_has_the_known_marginal():
    draws = np.array([LKJ(4, 2.0).draw(seed) for seed in range(3000)])
    for pair in draws.T:
        assert stats.kstest(pair, stats.beta(3, 3, loc=-1, scale=2).cdf).pvalue > 1e-4


def test_restricted_draws_follow_the_truncated_distribution():
    law = Restricted("x", pm.Normal.dist(0.5, 1), lambda value: value > 0)
    draws = pm.draw(law.variable(1.0), 1500, random_seed=0)
    assert stats.kstest(draws, stats.truncnorm(-0.5, np.inf, loc=0.5).cdf).pvalue > 1e-4
    assert law.draw(3) == law.draw(3)
    assert evaluate(law.logp(pt.constant(-0.1))) == -np.inf
