import json
import pickle

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import stats

import pymc_tsm as tsm
from pymc_tsm.pricing.cubature import hermite_rule
from tests.cairns import ON_YIELDS, exact_curve, grid_filter, integral, params_for, small_block
from tests.helpers import data_file, log_prior_of, made_up_frame, point_posterior

BLOCK = tsm.Cairns(tsm.Yields(made_up_frame()))
YEARS = np.array([1 / 365, 0.25, 1, 5, 12.5, 30, 100])
STATES = [[2, 3], [0, 0], [-8, -4], [1, -12]]


@st.composite
def cases(draw):
    slow, corr = draw(st.floats(0.01, 0.2)), draw(st.floats(-0.9, 0.9))
    scales = np.array([draw(st.floats(0.1, 1.0)), draw(st.floats(0.1, 0.6))])
    params = {
        "long_rate": draw(st.floats(0.5, 10)),
        "reversion": [slow + draw(st.floats(1e-6, 2.5)), slow],
        "volatility": scales,
        "shock_corr": np.array([[1, corr], [corr, 1]]),
        "mean": [0, 0],
    }
    return params, np.array([draw(st.floats(-8, 1.5)), draw(st.floats(-10, 3))]) / scales


def test_the_reference_curves():
    for case in json.loads(data_file("cairns.json", "../reference").read_text()):
        curve = BLOCK.curve(case["params"], case["state"], case["years"])
        np.testing.assert_allclose(curve, case["curve"], rtol=0, atol=1e-9)


@given(cases())
def test_yields_match_adaptive_quadrature(case):
    np.testing.assert_allclose(BLOCK.curve(*case, YEARS), exact_curve(*case, YEARS), 1e-5, 1e-6)


@given(cases())
@example(({**ON_YIELDS, "long_rate": 10.0}, [0.0, 0.0]))
def test_forward_rates_are_positive_and_tend_to_the_long_rate(case):
    years = np.geomspace(0.01, 1000, 60)
    forwards = np.diff(BLOCK.curve(*case, years) * years, prepend=0) / np.diff(years, prepend=0)
    assert (forwards > 0).all()
    assert forwards[-1] == pytest.approx(case[0]["long_rate"], abs=0.01)


@pytest.mark.parametrize("factors", [1, 3])
def test_other_numbers_of_factors(factors):
    block, params = small_block(factors=factors), params_for(factors=factors)
    state = np.array([1.0, -3.0, 2.0])[:factors]
    exact = exact_curve(params, state, YEARS)
    np.testing.assert_allclose(block.curve(params, state, YEARS), exact, atol=1e-7)
    short = block.expected_rate(params, state, 1e-6)
    np.testing.assert_allclose(short, block.curve(params, state, 1e-6), rtol=1e-4)


def test_maturities_in_any_order_and_states_in_any_shape():
    states, years = np.random.default_rng(0).normal(size=(3, 50, 2)), [10, 1e-9, 2, 10]
    for function in (BLOCK.curve, BLOCK.expected_rate):
        together = function(ON_YIELDS, states, years)
        alone = [function(ON_YIELDS, states[2, 40], tau)[0] for tau in years]
        np.testing.assert_allclose(together[2, 40], alone, rtol=1e-4)


def test_the_transition_is_exact_and_starts_stationary():
    params = BLOCK.space.checked(params_for())
    speeds, corr = params["reversion"], params["shock_corr"]
    mean, cov = BLOCK.spec.initial(params)
    np.testing.assert_allclose(mean, params["mean"])
    np.testing.assert_allclose(cov, corr / np.add.outer(speeds, speeds))
    year = BLOCK.spec.physical(params).over(12)
    yearly = tsm.Cairns(tsm.Yields(made_up_frame(freq="YE"))).spec.physical(params)
    for ours, theirs in zip(year, yearly, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-12)
    np.testing.assert_allclose(np.diag(year.transition), np.exp(-speeds))


@pytest.mark.parametrize("state", STATES[::2])
def test_expected_rates_match_simulated_paths(state):
    params, rng = BLOCK.space.checked(params_for()), np.random.default_rng(0)
    drift, transition, cov = BLOCK.spec.physical(params)
    paths, rates = np.tile(np.array(state, float), (4000, 1)), []
    for _ in range(361):
        rates.append(BLOCK.curve(params, paths, 1e-6)[:, 0])
        paths = rng.multivariate_normal(drift, cov, len(paths)) + paths @ transition.T
    assert rates[0][0] == pytest.approx(
        100 / integral(params, state, 0) * _at_zero(params, state), 1e-4
    )
    for years, ours in zip(
        [1, 10, 30], BLOCK.expected_rate(params, state, [1, 10, 30]), strict=True
    ):
        means = np.trapezoid(rates[: 12 * years + 1], axis=0) / (12 * years)
        assert abs(ours - means.mean()) < 4 * stats.sem(means) + 0.003 * ours


def _at_zero(params, state):
    return integral(params, state, 0, 1e-9) / 1e-9


@pytest.mark.parametrize("errors", ["yield", "price"])
def test_the_likelihood_and_predictive_densities_match_a_grid_filter(errors):
    params = {**params_for(errors, 1), "error_sd": 0.2 if errors == "yield" else 0.004}
    layout = small_block(errors, 1)
    frame = layout.simulate(params, 30, 1).frame.clip(lower=0.0)
    frame.iloc[0, 1:] = frame.iloc[5] = frame.iloc[26, 1] = np.nan
    whole = tsm.Cairns(tsm.Yields(frame), errors, 1)
    terms, grid, law = grid_filter(whole, params)
    assert whole.loglike(params, random_seed=0) == pytest.approx(terms.sum(), abs=0.05)
    last = tsm.states(whole, point_posterior(whole, params))["states"][..., -1, 0]
    sd = np.sqrt(law @ grid**2 - (law @ grid) ** 2)
    assert (last.mean(), last.std()) == pytest.approx((law @ grid, sd), abs=0.15 * sd)
    early = tsm.Cairns(whole.yields.select(end=frame.index[23]), errors, 1)
    scores = tsm.log_ppd(early, point_posterior(early, params), whole.yields, draws=50)
    np.testing.assert_allclose(scores["log_ppd"], terms[24:], atol=0.03)


def test_price_errors_are_on_prices():
    block, params = small_block("price"), params_for("price")
    panel, years = block.simulate(params, 3000, 0), block.yields.maturities
    curves = block.curve(params, panel.states, years)
    errors = np.exp(-panel.values * years / 100) - np.exp(-curves * years / 100)
    np.testing.assert_allclose(errors.std(axis=0), 0.001, rtol=0.05)
    ahead = tsm.forecast(block, point_posterior(block, params, 1, 5), 600, maturities=[10, 7])
    noise = np.exp(-ahead["yields"] / 10) - np.exp(-ahead["curve"] / 10)
    assert (noise[..., 0].std(), noise[..., 1].std()) == pytest.approx((0.001, 0), abs=6e-5)


def test_impulse_responses_average_over_later_shocks():
    block, params = small_block(), {**ON_YIELDS, "volatility": [1.2, 0.4]}
    idata, values = point_posterior(block, params, 1, 1), block.space.checked(params)
    ours = tsm.impulse_responses(block, idata, 24, sizes=1, maturities=0.25)["response"]
    state, dynamics = (
        tsm.states(block, idata)["states"][0, 0, -1].values,
        block.spec.physical(values),
    )
    drift, transition, cov = dynamics.over(24)
    points, weights = hermite_rule((40, 40))
    shock = dynamics.shock_cov[0] / np.sqrt(dynamics.shock_cov[0, 0])
    later = drift + points @ np.linalg.cholesky(cov).T
    means = [
        weights @ block.curve(params, later + transition @ x, 0.25) for x in (state + shock, state)
    ]
    assert ours[0, 0, 0, 0, 0, 24, 0] == pytest.approx((means[0] - means[1])[0], rel=2e-3)


@pytest.mark.parametrize(
    ("which", "shape", "scales"),
    [
        ("paper", 0.01, [1e4, 100, 100, 100, 100]),
        ("paper_revised", 0.036, [113, 16.67, 1.67, 16.67, 11.25]),
    ],
)
def test_the_papers_priors(which, shape, scales):
    block = small_block(priors={"base": which, "error_sd": 0.05})
    log_prior, other = (
        log_prior_of(block),
        {"long_rate": 7, "reversion": [2, 1], "mean": [90, 5]},
    )

    def expected(p):
        positive = [p["long_rate"], *p["reversion"], *p["volatility"]]
        return stats.gamma(shape, scale=scales).logpdf(positive).sum() - p["mean"] @ p["mean"] / 2e5

    a, b = (
        block.space.checked(ON_YIELDS),
        block.space.checked({**ON_YIELDS, **other, "volatility": [3, 4]}),
    )
    assert log_prior(a) - log_prior(b) == pytest.approx(expected(a) - expected(b))
    with pytest.raises(ValueError, match="less vague"):
        tsm.prior_curves(block, draws=20)


@pytest.mark.parametrize("errors", ["yield", "price"])
def test_prior_draws_follow_the_model(errors):
    params = params_for(errors)
    block = small_block(errors, priors={**params, "long_rate": pm.LogNormal.dist(np.log(4), 1e-9)})
    drawn = pm.sample_prior_predictive(600, model=block.model(), random_seed=0)
    states, yields = drawn.prior["states"].values[0], drawn.prior_predictive["yields"].values[0]
    mean, cov = block.spec.initial(block.space.checked(params))
    np.testing.assert_allclose(states[:, 0].mean(axis=0), mean, atol=0.4)
    np.testing.assert_allclose(states[:, -1].var(axis=0), np.diag(cov), rtol=0.2)
    noise = block.spec.errors.quote(block.spec).of(yields) - block.spec.errors.quote(block.spec).of(
        block.curve(params, states, block.yields.maturities)
    )
    assert noise.std() == pytest.approx(params["error_sd"], rel=0.02)


def test_a_block_is_picklable_and_swapped_speeds_are_invalid():
    block = pickle.loads(pickle.dumps(small_block(name="uk")))
    assert np.isfinite(block.loglike(ON_YIELDS))
    assert block.loglike({**ON_YIELDS, "reversion": [0.06, 0.6]}) == -np.inf
    with pytest.raises(ValueError, match="each entry below the one before"):
        block.curve({**ON_YIELDS, "reversion": [0.06, 0.6]}, [0, 0], 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"errors": "prices"}, 'errors must be "yield" or "price"'),
        ({"factors": 4}, "from 1 to 3"),
        ({"priors": "revised"}, '"paper_revised"'),
        ({"priors": "paper_revised", "factors": 3}, "for two factors"),
        ({"priors": {"long_rate": -1}}, "must be positive"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        tsm.Cairns(BLOCK.yields, **options)


def test_negative_yields_are_refused_unless_they_could_be_errors():
    frame = made_up_frame()
    frame.loc[pd.Timestamp("2001-05-31"), "3m"] = -0.4
    with pytest.raises(
        tsm.DataError, match="-0.40%, on 2001-05-31.*AFNS, GaussianAffine and Quadratic"
    ):
        tsm.Cairns(tsm.Yields(frame))
    assert np.isfinite(tsm.Cairns(tsm.Yields(frame.clip(lower=-0.03))).loglike(ON_YIELDS))
    # On a three-month price, -0.4% is an error of 0.001; on a ten-year price it is 0.04.
    tsm.Cairns(tsm.Yields(frame), errors="price")
    with pytest.raises(tsm.DataError, match="-0.40%"):
        tsm.Cairns(tsm.Yields(frame.assign(**{"10y": frame["3m"]})), errors="price")


def test_the_filter_follows_a_jump_far_beyond_the_shocks():
    params = {**params_for("yield", 1), "error_sd": 0.1}
    layout = small_block("yield", 1)
    states = np.repeat([-3.0, 3.0], [12, 2])[:, None]
    frame = made_up_frame(14) * 0 + layout.curve(params, states, layout.yields.maturities)
    block = tsm.Cairns(tsm.Yields(frame), factors=1)
    expected = grid_filter(block, params, 3001)[0].sum()
    assert expected < -100
    assert block.loglike(params, random_seed=0) == pytest.approx(expected, abs=0.3)
