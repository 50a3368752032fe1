import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

from pymc_tsm._backend.kernels.op import approximated
from pymc_tsm.pricing.quadratic import QuadraticForms
from pymc_tsm.statespace.nonlinear.system import NonlinearSystem
from tests.helpers import dense_conditional, dense_loglike, numerical_gradient, random_system
from tests.quadratic import grid_loglike, log_mean

ESTIMATES = ("particle", "cdpf", "bootstrap")


def with_gaps(panel):
    panel[0, 0] = panel[2] = panel[4, -1] = np.nan
    return panel


def linear_case(k=2, dates=6):
    """Return a linear system, the same as quadratic forms, and a panel with gaps."""
    rng = np.random.default_rng(k)
    linear = random_system(rng, 3, k)
    linear = linear._replace(error_var=linear.error_var + 0.5)
    forms = np.zeros((3, k + 1, k + 1))
    forms[:, k, :k], forms[:, k, k] = linear.design, linear.intercept
    path = linear.dynamics.simulate(*linear[-2:], rng.normal(size=(dates, k)))
    panel = with_gaps(linear.measure(path, rng.normal(size=(dates, 3))))
    return linear, NonlinearSystem(QuadraticForms, forms.reshape(3, -1), *linear[2:]), panel


def curved_case():
    """Return a system whose state passes near the bottom of its bowls, and a panel with gaps."""
    bowls = [
        [[1.0, 0.5, 0], [0.5, 1, 0], [0, 0, 0]],
        [[0.8, 0.1, 0.3], [0.1, 0.3, 0.1], [0.3, 0.1, 0.5]],
        [[0.2, 0, 0.1], [0, 0.1, -0.4], [0.1, -0.4, 1]],
    ]
    system = NonlinearSystem(
        QuadraticForms, np.reshape(bowls, (3, 9)), np.array([0.1, 0.15, 0.2]),
        np.array([0.05, -0.02]), np.array([[0.8, 0.1], [-0.2, 0.7]]), np.diag([0.1, 0.15]),
        np.array([0.5, 0.2]), np.array([[0.4, 0.1], [0.1, 0.3]]),
    )  # fmt: skip
    rng = np.random.default_rng(0)
    path = system.dynamics.simulate(*system[-2:], rng.normal(size=(8, 2)))
    padded = np.column_stack([path, np.ones(8)])
    curves = np.einsum("ta,nab,tb->tn", padded, bowls, padded)
    return system, with_gaps(rng.normal(curves, system.error_var**0.5))


def assert_unbiased(system, panel, exact, method, threshold):
    # So few particles that the mean of the logs is clearly below the truth.
    count = {"particle": 6, "cdpf": 60, "bootstrap": 60}[method]
    logs = [system.log_terms(panel, method, count, key, threshold).sum() for key in range(6000)]
    mean, error = log_mean(logs)
    assert abs(mean - exact) < 4 * error < 0.15
    assert np.mean(logs) < exact - 4 * error


@pytest.mark.parametrize("k", [1, 2, 3])
def test_the_cdkf_is_exact_on_a_linear_model(k):
    linear, system, panel = linear_case(k)
    assert system.log_terms(panel, "cdkf").sum() == pytest.approx(dense_loglike(linear, panel))


def test_rounding_cannot_raise_the_cdkf_above_the_errors_own_peak():
    system, panel = curved_case()
    peak = -np.log(2 * np.pi * system.error_var).clip(max=0).sum() / 2
    for scale in np.geomspace(1e3, 1e12, 40):
        far = system._replace(rows=scale * system.rows)
        assert far.log_terms(panel, "cdkf").max() <= peak


@pytest.mark.parametrize("threshold", [0, 0.5, 1])
@pytest.mark.parametrize("method", ESTIMATES)
def test_estimates_are_unbiased_on_a_linear_model(method, threshold):
    linear, system, panel = linear_case()
    assert_unbiased(system, panel, dense_loglike(linear, panel), method, threshold)


@pytest.mark.parametrize("threshold", [0.5, 1])
@pytest.mark.parametrize("method", ESTIMATES)
def test_estimates_are_unbiased_on_a_curved_model(method, threshold):
    system, panel = curved_case()
    assert_unbiased(system, panel, grid_loglike(system, panel, 4, 81), method, threshold)


@pytest.mark.parametrize("method", ESTIMATES)
def test_each_term_is_a_dates_density_given_the_earlier_ones(method):
    linear, system, panel = linear_case()
    expected = np.diff([dense_loglike(linear, panel[:t]) for t in range(1, 7)], prepend=0)
    np.testing.assert_allclose(system.log_terms(panel, method, 200_000), expected, atol=0.05)


@pytest.mark.parametrize("method", [*ESTIMATES, "cdkf"])
def test_a_series_that_is_always_missing_may_as_well_be_dropped(method):
    system, panel = curved_case()
    fewer = system._replace(rows=system.rows[:2], error_var=system.error_var[:2])
    panel[0] = panel[:, 2] = np.nan
    terms = system.log_terms(panel, method, 50, 7)
    assert np.isfinite(terms).all()
    np.testing.assert_allclose(terms, fewer.log_terms(panel[:, :2], method, 50, 7), atol=1e-10)


@pytest.mark.parametrize("method", ESTIMATES)
def test_an_estimate_depends_on_its_key_alone_and_does_not_underflow(method):
    system, panel = curved_case()
    panel[5] += 40
    first, other, again = (system.log_terms(panel, method, 50, key).sum() for key in (1, 2, 1))
    assert first == again != other
    assert -np.inf < first < -800 or method != "bootstrap"
    assert np.isfinite(first)


@pytest.mark.parametrize("method", [*ESTIMATES, "cdkf"])
@pytest.mark.parametrize("name", ["error_var", "initial_cov", "rows"])
def test_an_invalid_system_has_zero_density(method, name):
    system, panel = curved_case()
    broken = system._replace(**{name: getattr(system, name) * (np.nan if name == "rows" else -1)})
    assert (broken.log_terms(panel, method, 50) == -np.inf).all()


def test_smoothed_paths_follow_the_dense_conditional():
    linear, system, panel = linear_case()
    mean, cov = dense_conditional(linear, panel)
    paths = np.array([system.smooth(panel, 300, key).ravel() for key in range(2000)])
    whitened = np.linalg.solve(np.linalg.cholesky(cov[:12, :12]), (paths - mean[:12]).T)
    assert min(stats.kstest(row, "norm").pvalue for row in whitened) > 1e-4
    np.testing.assert_allclose(np.cov(whitened), np.eye(12), atol=0.12)


def symbolic(system):
    tensors = [pt.tensor(shape=value.shape) for value in system[1:]]
    return tensors, NonlinearSystem(system.measurement_type, *tensors)


def symmetric_if_cov(name, value):
    return (value + value.T) / 2 if name.endswith("cov") else value


def test_the_cdkfs_gradient_under_numba_with_any_weights_and_used_twice():
    system, panel = curved_case()
    weights = np.random.default_rng(1).normal(size=(2, len(panel)))

    def total(each):
        both = (each.log_terms(cells, "cdkf") for cells in (panel, panel[::-1] + 0.1))
        return sum((terms * weight).sum() for terms, weight in zip(both, weights, strict=True))

    inputs, graph = symbolic(system)
    gradients = pytensor.function(inputs, pt.grad(total(graph), inputs), "NUMBA")(*system[1:])
    for name, gradient in zip(system._fields[1:], gradients, strict=True):
        expected = numerical_gradient(
            lambda v, name=name: total(system._replace(**{name: symmetric_if_cov(name, v)})),
            getattr(system, name),
        )
        np.testing.assert_allclose(gradient, expected, rtol=1e-5, atol=1e-6, err_msg=name)


def test_ops_that_differ_in_one_setting_give_their_own_answers_under_numba():
    system, panel = curved_case()
    settings = [(method, 50, 3, threshold) for method in ESTIMATES for threshold in (0.0, 1.0)]
    inputs, graph = symbolic(system)
    outputs = pytensor.function(inputs, [graph.log_terms(panel, *s) for s in settings], "NUMBA")
    expected = [system.log_terms(panel, *each) for each in settings]
    np.testing.assert_allclose(outputs(*system[1:]), expected)
    assert len({terms.sum() for terms in expected}) >= 5


def test_an_estimate_has_no_gradient_but_its_stand_in_does():
    linear, system, panel = linear_case()
    # Informative errors and a wide start are what the anchor is for.
    wide = {"error_var": linear.error_var / 50, "initial_cov": 25 * linear.initial_cov}
    linear, system = linear._replace(**wide), system._replace(**wide)
    inputs, graph = symbolic(system)
    estimate = graph.log_terms(panel, "particle", 50).sum()
    with pytest.raises((TypeError, NotImplementedError), match="is an estimate.*PMMH"):
        pt.grad(estimate, inputs)
    smooth = approximated(estimate)
    function = pytensor.function(inputs, [smooth, *pt.grad(smooth, inputs[-2:])], "FAST_COMPILE")
    value, *gradients = function(*system[1:])
    assert value == pytest.approx(dense_loglike(linear, panel), abs=0.3)
    for name, gradient in zip(system._fields[-2:], gradients, strict=True):
        expected = numerical_gradient(
            lambda v, name=name: dense_loglike(
                linear._replace(**{name: symmetric_if_cov(name, v)}), panel
            ),
            getattr(linear, name),
            1e-4,
        )
        np.testing.assert_allclose(gradient, expected, atol=0.1 * abs(expected).max())
