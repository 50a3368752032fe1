import pickle

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

import pymc_tsm as tsm
from pymc_tsm._backend.evaluate import evaluate
from pymc_tsm.inference.convergence import Convergence
from pymc_tsm.inference.steps.target import unconstrained
from pymc_tsm.parameters.ordered import LogNormalGaps, OrderedFractionsTransform
from tests.helpers import (
    dense_loglike,
    log_prior_of,
    made_up_frame,
    numerical_gradient,
    point_posterior,
    system_of,
    us_yields,
)
from tests.quadratic import us_quarterly

YIELDS = tsm.Yields(made_up_frame())
BLOCK = tsm.GaussianAffine(YIELDS, 3)
PAPER = tsm.GaussianAffine(YIELDS, priors="paper")
STATE = np.array([4.0, -2.0, 0.5])


def some_params(k):
    transition = [[0.98, 0.01, 0, 0], [-0.02, 0.95, 0.03, 0], [0.02, 0, 0.9, 0.1], [0, 0.1, 0, 0.7]]
    corr = [[1, -0.4, 0.3, 0], [-0.4, 1, -0.5, 0.1], [0.3, -0.5, 1, 0.2], [0, 0.1, 0.2, 1]]
    return {
        "reversion": np.array([0.004, 0.05, 0.09, 0.3])[:k],
        "drift": 0.035,
        "physical_mean": np.array([4.5, -1.0, -0.5, 0.2])[:k],
        "transition": np.array(transition)[:k, :k],
        "shock_sd": np.array([0.3, 0.45, 0.5, 0.2])[:k],
        "shock_corr": np.array(corr)[:k, :k],
        "error_sd": 0.08,
    }


PARAMS = some_params(3)


def risk_neutral(params):
    """Return the risk-neutral drift and transition, and the shock covariance."""
    reversion, sd = params["reversion"], params["shock_sd"]
    transition = np.diag(1 - reversion) + np.diag(reversion[:-1], -1)
    return params["drift"] * np.eye(len(sd))[0], transition, np.outer(sd, sd) * params["shock_corr"]


def test_prices_match_monte_carlo_under_the_risk_neutral_measure():
    # Large shocks make convexity, at tens of basis points, far larger than the Monte Carlo error.
    params = {**PARAMS, "shock_sd": np.array([0.8, 0.6, 0.6])}
    drift, transition, cov = risk_neutral(params)
    rng, states, total = np.random.default_rng(0), np.tile(STATE, (100_000, 1)), 0
    for _ in range(60):
        total += states.sum(axis=1) / 1200
        shocks = rng.multivariate_normal(np.zeros(3), cov, 50_000)
        states = drift + states @ transition.T + np.vstack([shocks, -shocks])
    expected = -100 * np.log(np.exp(-total).mean()) / 5
    assert BLOCK.curve(params, STATE, 5) == pytest.approx(expected, abs=0.008)


@pytest.mark.parametrize("k", [1, 2, 3, 4])
def test_prices_are_the_diagonal_models_in_rotated_factors(k):
    params, state, months = some_params(k), np.array([*STATE, 0.3])[:k], np.array([1, 7, 120, 360])
    drift, transition, cov = risk_neutral(params)
    roots, vectors = np.linalg.eig(transition)
    rotation = np.linalg.inv(vectors / vectors.sum(axis=0))
    b = (1 - roots ** np.arange(361)[:, None]) / (1 - roots)
    steps = b @ rotation @ drift - np.einsum("ni,ij,nj->n", b @ rotation, cov, b @ rotation) / 2400
    expected = (steps.cumsum()[months - 1] + b[months] @ rotation @ state) / months
    ours = tsm.GaussianAffine(YIELDS, k).curve(params, state, months / 12)
    np.testing.assert_allclose(ours, expected, rtol=1e-9)
    assert ours[0] == pytest.approx(state.sum())


def test_expected_rate_averages_the_physical_path():
    mean, transition = PARAMS["physical_mean"], PARAMS["transition"]
    path = [mean + np.linalg.matrix_power(transition, n) @ (STATE - mean) for n in range(60)]
    assert BLOCK.expected_rate(PARAMS, STATE, 5) == pytest.approx(np.sum(path) / 60)


def test_part_periods_interpolate_log_prices_in_any_order():
    weekly = tsm.GaussianAffine(tsm.Yields(made_up_frame(freq="W-FRI")), 3)
    weeks = np.array([5, 52 / 12, 4, 1, 0.3])
    rates = weekly.curve(PARAMS, STATE, weeks / 52)
    five, month, four = (weeks * rates)[:3]
    assert month == pytest.approx(four + (five - four) / 3, rel=1e-12)
    np.testing.assert_allclose(rates[3:], STATE.sum())


def test_loadings_tend_to_nelson_and_siegels_as_reversions_vanish_and_meet():
    decay, n = 0.06, np.array([1, 12, 360])
    params = {**PARAMS, "reversion": [1e-300, decay, decay + 1e-15]}
    loadings = BLOCK.curve(params, np.eye(3), n / 12) - BLOCK.curve(params, np.zeros(3), n / 12)
    slope = (1 - (1 - decay) ** n) / (decay * n)
    curvature = slope - (1 - decay) ** (n - 1)
    np.testing.assert_allclose(loadings, [np.ones(3), slope + curvature, slope], rtol=1e-9)


@pytest.mark.parametrize("k", [1, 3])
def test_likelihood_with_gaps_is_the_dense_normal(k):
    frame, params = made_up_frame(), some_params(k)
    frame.iloc[0] = frame.iloc[3, 2] = np.nan
    block = tsm.GaussianAffine(tsm.Yields(frame), k)
    system = system_of(block, block.space.checked(params))
    np.testing.assert_allclose(system.initial_mean, params["physical_mean"])
    assert block.loglike(params) == pytest.approx(dense_loglike(system, frame.values), rel=1e-9)


def test_gradient_in_every_parameter():
    frame = made_up_frame(30, "W-FRI", ("1m", "1y", "3y", "10y"))
    block = tsm.GaussianAffine(tsm.Yields(frame), 3)
    values = block.space.checked(PARAMS)
    tensors = {name: pt.tensor(shape=value.shape) for name, value in values.items()}
    inputs = list(tensors.values())
    gradients = pytensor.function(
        inputs, pt.grad(block.log_terms(tensors).sum(), inputs), "FAST_COMPILE"
    )
    for name, gradient in zip(values, gradients(*values.values()), strict=True):

        def total(value, name=name):
            value = (value + value.T) / 2 if name == "shock_corr" else value
            return block.log_terms({**values, name: value}).sum()

        expected = numerical_gradient(total, values[name], 1e-7)
        np.testing.assert_allclose(gradient, expected, rtol=1e-5, atol=1e-3, err_msg=name)


@pytest.mark.parametrize(
    "reversion", [[0.05, 0.004, 0.09], [0.0, 0.05, 0.09], [0.004, 0.05, 0.05], [0.004, 0.05, 1.0]]
)
def test_reversions_outside_their_support_have_zero_density(reversion):
    params = {**PARAMS, "reversion": reversion}
    assert BLOCK.loglike(params) == -np.inf
    with pytest.raises(ValueError, match="reversion must be between 0 and 1, with each entry"):
        BLOCK.curve(params, STATE, 1)
    # A user's tensor gets no checks in Python.
    guarded = evaluate(BLOCK.parameters["reversion"].guarded(pt.constant(np.array(reversion))))
    assert BLOCK.log_terms({**BLOCK.space.checked(PARAMS), "reversion": guarded}).sum() == -np.inf


def test_the_prior_of_the_reversions_has_the_density_of_its_draws():
    law = LogNormalGaps(np.array([0.1, 0.5, 1.0]), np.array([1.0, 0.5, 0.7]))

    def gaps(value):
        return np.diff(value / (1 - value), prepend=0)

    value, expected = law.draw(0), stats.lognorm(law.log_sd, scale=law.median)
    jacobian = np.linalg.slogdet(numerical_gradient(gaps, value))[1]
    density = evaluate(law.logp(pt.constant(value)))
    assert density == pytest.approx(expected.logpdf(gaps(value)).sum() + jacobian)
    assert evaluate(law.logp(pt.constant(value[::-1]))) == -np.inf
    ranks = expected.cdf([gaps(law.draw(seed)) for seed in range(2000)])
    assert stats.kstest(ranks.ravel(), "uniform").pvalue > 1e-4


def test_the_ordered_transform_inverts_and_has_its_jacobian():
    transform, free = OrderedFractionsTransform(), np.array([-2.0, 0.5, -1.0])
    np.testing.assert_allclose(
        evaluate(transform.forward(pt.constant(transform.backward(free)))), free
    )
    expected = np.linalg.slogdet(numerical_gradient(transform.backward, free))[1]
    assert evaluate(transform.log_jac_det(pt.constant(free))) == pytest.approx(expected)


def default_band(level, scale, freq):
    """Return the width of the default prior's 90% band, which must hold the sample's mean curve."""
    frame = made_up_frame(freq=freq)
    frame = level + (frame - frame.values.mean()) * scale
    block = tsm.GaussianAffine(tsm.Yields(frame, units="percent"), 3)
    assert np.isfinite(block.loglike(block.start()))
    assert block.space.admits(block.start()) is True
    assert block.space.flat_priors == []
    curves = tsm.prior_curves(block, draws=100)["mean_curve"]
    low, high = curves.quantile([0.05, 0.95], ("chain", "draw")).values
    assert (low < frame.mean()).all()
    assert (frame.mean() < high).all()
    return high - low


def test_default_priors_follow_the_panel():
    negative_and_calm, usual = default_band(-0.2, 0.02, "B"), default_band(5, 5, "YE")
    assert (5 * negative_and_calm < usual).all()
    assert (2 * usual < default_band(14, 8, "ME")).all()


def test_the_papers_priors_are_flat_where_the_mean_curve_rises_between_0_and_10():
    log_prior, start = log_prior_of(PAPER), PAPER.start()
    assert np.isfinite(log_prior(start))
    assert log_prior(PAPER.space.checked(some_params(2))) == pytest.approx(log_prior(start))
    for change in (
        {"drift": -0.1},
        {"drift": 1.0},
        {"physical_mean": start["physical_mean"] - [0, 4]},
    ):
        assert log_prior(PAPER.space.checked({**start, **change})) == -np.inf
    model = PAPER.model()
    point, logp = model.initial_point(), model.compile_logp(mode="FAST_COMPILE")
    assert np.isfinite(logp(point))
    steep = unconstrained(model, {"drift": np.array(0.8)})
    assert logp({**point, **steep}) == -np.inf


def test_flat_priors_leave_out_those_that_are_given():
    assert PAPER.space.flat_priors == list(PAPER.parameters)
    priors = {"base": "paper", "reversion": 0.02, "error_var": pm.InverseGamma.dist(2, 0.01)}
    block = tsm.GaussianAffine(YIELDS, 1, priors=priors)
    assert block.space.flat_priors == ["drift", "physical_mean", "transition", "shock_sd"]
    assert block.start()["reversion"] == 0.02


def test_the_papers_start_rises_though_the_samples_mean_curve_falls():
    frame = made_up_frame() - 0.35 * np.arange(5)
    assert not PAPER.space.admits(tsm.GaussianAffine(tsm.Yields(frame)).start())
    assert PAPER.space.admits(tsm.GaussianAffine(tsm.Yields(frame), priors="paper").start())


def test_prior_curves_refuse_flat_priors():
    with pytest.raises(ValueError, match="flat"):
        tsm.prior_curves(PAPER, draws=10)


def test_build_takes_a_users_variables():
    block = tsm.GaussianAffine(YIELDS, 2, name="us")
    params = {**some_params(2), "reversion": np.array([0.01, 0.1])}
    with pm.Model() as model:
        slow = pm.Normal("slow")
        block.build(**{**params, "reversion": [slow, 0.1]})
    logp = model.compile_logp(model.observed_RVs, mode="FAST_COMPILE")
    assert logp({"slow": 0.01}) == pytest.approx(block.loglike(params))
    assert logp({"slow": 0.2}) == -np.inf


def test_analysis_and_saving(tmp_path):
    whole = BLOCK.simulate(PARAMS, 60, random_seed=0)
    block = tsm.GaussianAffine(whole.select(end="2004-12"), np.int64(3))
    tsm.save(block, point_posterior(block, PARAMS, draws=20), tmp_path / "fit.nc")
    loaded, idata = tsm.load(tmp_path / "fit.nc")
    assert loaded.factors == 3
    assert pickle.loads(pickle.dumps(loaded)).loglike(PARAMS) == block.loglike(PARAMS)
    truth = whole.states[:48]
    premia = block.curve(PARAMS, truth, 10) - block.expected_rate(PARAMS, truth, 10)
    ours = tsm.term_premia(loaded, idata)["term_premium"].sel(maturity=10).mean(("chain", "draw"))
    assert np.std(ours - premia[:, 0]) < 0.5 * premia.std()
    assert list(tsm.states(loaded, idata)["factor"]) == ["x1", "x2", "x3"]
    assert tsm.forecast(loaded, idata, horizon=3)["yields"].shape == (2, 20, 3, 5)
    later = tsm.GaussianAffine(whole, 3).loglike(PARAMS) - block.loglike(PARAMS)
    assert float(tsm.log_ppd(loaded, idata, whole)["log_ppd"].sum()) == pytest.approx(later)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(({"factors": bad}, "whole number from 1 to 4") for bad in (0, 5, 2.5, True, "2")),
        ({"yields": YIELDS.select(maturities=[1, 10]), "factors": 3}, "has 2.*factors=2"),
        ({"priors": {"reversion": [0.1, 0.01]}}, "each entry above the one before"),
        ({"yields": tsm.Yields(made_up_frame() + 10), "priors": "paper"}, 'priors="default"'),
        ({"yields": tsm.Yields(made_up_frame() - 4), "priors": "paper"}, "between 0 and 10%"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        tsm.GaussianAffine(**{"yields": YIELDS, **options})


@pytest.mark.validation
def test_the_maximum_likelihood_of_two_factors():
    block = tsm.GaussianAffine(us_quarterly())
    assert tsm.quasi_mle(block).loglike == pytest.approx(-539.9, abs=0.1)


@pytest.mark.validation
@pytest.mark.parametrize(
    ("span", "k"), [*((None, k) for k in (1, 2, 3, 4)), ((1990, 2007), 3), ((1979, 1982), 2)]
)
def test_default_priors_converge(span, k):
    yields = us_quarterly() if span is None else us_yields(start=span[0], end=span[1])
    idata = tsm.fit(tsm.GaussianAffine(yields, k), cores=1, random_seed=1, progressbar=False)
    print(Convergence.of(idata), f"Sampled in {idata.posterior.attrs['sampling_time']:.0f} s.")
    assert Convergence.of(idata).problems == ()


@pytest.mark.validation
def test_a_fit_recovers_simulated_parameters_and_can_be_reported(tmp_path):
    block = tsm.GaussianAffine(BLOCK.simulate(PARAMS, 300, random_seed=0), 3)
    idata = tsm.fit(block, cores=1, random_seed=1, progressbar=False)
    for name, value in PARAMS.items():
        draws = idata.posterior[name].values
        assert (abs(draws.mean(axis=(0, 1)) - value) <= 4 * draws.std(axis=(0, 1))).all(), name
    tsm.report(block, idata, tmp_path / "report.html")
    assert "x1, x2, x3" in (tmp_path / "report.html").read_text()
