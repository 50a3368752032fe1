import json
import pickle

import numba
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, linalg, stats

import pymc_tsm as tsm
from pymc_tsm._backend.kernels.solver_counters import solver_counts
from pymc_tsm.inference.steps.target import Target, unconstrained
from pymc_tsm.pricing.habitat.durations import span
from tests.habitat import (
    PARAMS,
    PROXIES,
    against_arclength,
    arclength_path,
    shock_cov,
    small_block,
)
from tests.helpers import (
    data_file,
    dense_loglike,
    log_prior_of,
    made_up_frame,
    numerical_gradient,
    system_of,
)

BLOCK, JOINT = small_block(20), small_block(20, demand=True)
YIELDS, DEMAND = JOINT.yields, JOINT.demand
YEARS = np.array([1 / 365, 0.5, 2, 10, 30])
FOLDED = {
    **PARAMS,
    "reversion": [0.23, 0.14],
    "volatility": [1.2, 4.0],
}


compiled_span = numba.njit(lambda trace, det, decay, years: span(trace, det, decay, years))


@st.composite
def cases(draw):
    def between(low, high):
        return np.exp(draw(st.floats(np.log(low), np.log(high))))

    corr = draw(st.floats(-0.9, 0.9))
    params = {
        **PARAMS,
        "reversion": [between(0.03, 2), between(0.02, 1)],
        "volatility": [between(0.4, 3), between(0.4, 3)],
        "shock_corr": np.array([[1, corr], [corr, 1]]),
        "risk_aversion": between(0.1, 100),
    }
    return tsm.PreferredHabitat(YIELDS, demand_decay=draw(st.sampled_from([0.27, 0.05]))), params


def test_the_reference_values():
    for case in json.loads(data_file("habitat.json", "../reference").read_text()):
        yields = tsm.read_yields(data_file(case["data"].pop("file")), **case["data"])
        block, params = tsm.PreferredHabitat(yields, **case["options"]), case["params"]
        curve = block.curve(params, case["state"], case["years"])
        found = {
            "curve": curve,
            "term_premium": curve - block.expected_rate(params, case["state"], case["years"]),
            "loglike": block.loglike(params),
            "M": block.risk_neutral_reversion(params),
        }
        for name, value in found.items():
            np.testing.assert_allclose(value, case[name], rtol=1e-7, err_msg=name)


@pytest.mark.parametrize("speeds", [(0.3, 0.1), (0.2, 0.2), (8.0, 1e-6), (1e-3, 0.5)])
def test_without_risk_aversion_prices_are_vasiceks(speeds):
    (k, _), mean, sd, rate = speeds, 0.01, 0.018, 0.025
    duration = -np.expm1(-k * YEARS) / k
    log_price = (mean - sd**2 / (2 * k**2)) * (duration - YEARS) - sd**2 * duration**2 / (4 * k)
    curve = BLOCK.curve({**PARAMS, "reversion": speeds, "risk_aversion": 0}, [2.5, -7], YEARS)
    np.testing.assert_allclose(curve, 100 * (duration * rate - log_price) / YEARS, atol=1e-7)


@pytest.mark.parametrize(
    "matrix",
    [[[0, 0], [0, 0]], [[0.2, 0], [1, 0.2]], [[0.1, 0.6], [-0.5, 0.1]], [[3, 0.1], [0.4, -0.1]]],
    ids=["zero", "defective", "complex", "explosive"],
)
def test_durations_at_any_matrix(matrix):
    matrix = np.array(matrix, float)
    generator = np.vstack([np.column_stack([-matrix, [1, 0]]), np.zeros(3)])
    basis = np.column_stack([[1, 0], matrix[:, 0]])

    def integrand(u):
        a = linalg.expm(u * generator)[:2, 2]
        return np.exp(-0.1 * u) * np.concatenate([a, u * a, np.outer(a, a).ravel()])

    found = compiled_span(complex(matrix.trace()), complex(np.linalg.det(matrix)), 0.1, 30.0)
    squares = basis @ np.real(found.squares)[[0, 1, 1, 2]].reshape(2, 2) @ basis.T
    ours = [*basis @ np.real(found.total), *basis @ np.real(found.timed), *squares.ravel()]
    np.testing.assert_allclose(ours, integrate.quad_vec(integrand, 0, 30)[0], rtol=1e-9)


@settings(max_examples=20)
@given(cases(), st.floats(-3, 6), st.floats(-3, 6))
def test_arbitrageurs_are_content_to_hold_what_habitat_investors_do_not(case, rate, demand):
    (block, params), state, cov = case, np.array([rate, demand]), shock_cov(case[1])

    def log_prices(years):
        """Return minus the log prices at the state, and their slopes in it, in decimals."""
        curves = block.curve(params, state + np.vstack([np.zeros(2), np.eye(2)]), years)
        return years * curves[0] / 100, years * (curves[1:] - curves[0])

    grid = np.linspace(0, 30, 1201)
    held, durations = log_prices(grid[1:])
    positions = -np.exp(-block.demand_decay * grid[1:]) * (held - grid[1:] * demand / 100)
    exposure = integrate.simpson(np.pad(positions * durations, [(0, 0), (1, 0)]), x=grid)
    years, step = np.array([0.5, 3.0, 11.0, 29.0]), 1e-3
    own = log_prices(years)[1]
    forwards = (log_prices(years + step)[0] - log_prices(years - step)[0]) / (2 * step)
    drift = np.array(params["reversion"]) * (params["mean"] - state) / 100
    excess = forwards - drift @ own + (own * (cov @ own)).sum(axis=0) / 2 - rate / 100
    required = params["risk_aversion"] * exposure @ cov @ own
    np.testing.assert_allclose(excess, required, rtol=1e-5, atol=1e-7)


@settings(max_examples=15)
@given(cases())
def test_the_solver_finds_the_root_that_arclength_does(case):
    assert against_arclength(case[0], [case[1]])["same"] == 1


def test_where_the_path_folds_the_first_root_is_taken():
    block = tsm.PreferredHabitat(YIELDS, demand_decay=0)
    aversions = arclength_path({**FOLDED, "risk_aversion": 1.0}, 0.0)[:, 4]
    back = aversions[1:][np.diff(aversions) < 0]
    assert (back.min(), back.max()) == pytest.approx((0.079, 0.096), abs=0.001)
    draws = [{**FOLDED, "risk_aversion": g} for g in (0.07, 0.08, 0.09, 0.0955, 0.097, 0.2, 10)]
    assert against_arclength(block, draws)["same"] == len(draws)


def test_a_failure_is_rejected_counted_and_explained():
    hopeless, before = {**PARAMS, "risk_aversion": 1e300}, solver_counts()
    assert BLOCK.loglike(hopeless) == -np.inf < BLOCK.loglike(PARAMS)
    assert solver_counts() == {name: count + 1 for name, count in before.items()}
    with pytest.raises(ValueError, match="No equilibrium"):
        BLOCK.curve(hopeless, [0, 0], 5)
    with pytest.raises(ValueError, match="No equilibrium"):
        BLOCK.simulate(hopeless, 12)


def test_the_transition_is_exact():
    speeds, cov, dynamics = (
        np.array(PARAMS["reversion"]),
        shock_cov(PARAMS),
        BLOCK.spec.physical(BLOCK.space.checked(PARAMS)),
    )
    exact = integrate.quad_vec(lambda u: np.outer(*[np.exp(-speeds * u)] * 2) * cov, 0, 1 / 12)[0]
    np.testing.assert_allclose(dynamics.shock_cov, 1e4 * exact)
    np.testing.assert_allclose(dynamics.transition, linalg.expm(-np.diag(speeds) / 12))
    np.testing.assert_allclose(dynamics.stationary()[0], PARAMS["mean"])


def test_the_likelihood_with_proxies_is_the_dense_normal():
    system = system_of(BLOCK, BLOCK.space.checked(PARAMS))
    system = system._replace(
        intercept=np.r_[system.intercept, PROXIES["demand_intercept"]],
        design=np.vstack([system.design, PROXIES["demand_loading"]]),
        error_var=np.r_[[0.01] * 4, 1, 4],
    )
    exact = dense_loglike(system, np.hstack([YIELDS.values, DEMAND]))
    assert JOINT.loglike(PARAMS | PROXIES) == pytest.approx(exact, abs=1e-7)
    assert small_block(20, True, proxies="regression").loglike(PARAMS) == BLOCK.loglike(PARAMS)
    np.testing.assert_array_equal(JOINT.curve(PARAMS, [1, 2], 5), BLOCK.curve(PARAMS, [1, 2], 5))


@pytest.mark.filterwarnings("error:Numba will use object mode")
def test_the_compiled_density_and_its_gradient():
    block = small_block(20, demand=True, priors="paper")
    model, params = block.model(), block.space.checked(PARAMS | PROXIES)
    point = unconstrained(model, block.space.free_values(params))
    target = Target(model, model.value_vars, point, logp=-2.5 * model.observedlogp)
    flat = target.flatten(point)
    assert target(flat)[0] == pytest.approx(-2.5 * block.loglike(params))
    for place in (flat, flat + np.random.default_rng(0).normal(0, 0.3, len(flat))):
        slopes = numerical_gradient(lambda x: target(x)[0], place, 1e-5)
        np.testing.assert_allclose(target(place)[1], slopes, rtol=1e-5, atol=1e-4)


def test_the_papers_prior_on_the_shocks_is_inverse_wishart():
    fixed = {name: v for name, v in PARAMS.items() if name not in ("volatility", "shock_corr")}
    block = small_block(20, priors={"base": "paper", **fixed})
    law, log_prior = block.space.chosen["volatility"][1], log_prior_of(block)
    exact = stats.invwishart(law.freedom, np.diag(law.diagonal))
    for cov in exact.rvs(5, random_state=0):
        sd = np.sqrt(np.diag(cov))
        params = block.space.checked({"volatility": sd, "shock_corr": cov / np.outer(sd, sd)})
        assert log_prior(params) == pytest.approx(exact.logpdf(cov) + np.log(4 * sd.prod() ** 2))
    drawn = pm.draw(block.model()["volatility"], 2000, random_seed=0)[:, 1] ** 2
    assert stats.ks_2samp(drawn, exact.rvs(4000, random_state=1)[:, 1, 1]).pvalue > 1e-3


def test_simulated_proxies_have_their_errors():
    panel = JOINT.simulate(PARAMS | PROXIES, 3000, 0)
    errors = panel.macro - panel.states.values @ np.transpose(PROXIES["demand_loading"])
    np.testing.assert_allclose(errors.mean(), PROXIES["demand_intercept"], atol=0.15)
    np.testing.assert_allclose(errors.std(), PROXIES["demand_sd"], rtol=0.06)


def test_proxies_may_skip_dates_and_come_as_a_series():
    quarterly = DEMAND["abroad"].iloc[::3].rename(None)
    quarterly.index = quarterly.index.to_period("M").to_timestamp()
    block = pickle.loads(pickle.dumps(tsm.PreferredHabitat(YIELDS, quarterly)))
    np.testing.assert_array_equal(block.demand["demand"].dropna(), quarterly)
    assert block.demand.index.equals(YIELDS.dates)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"demand": DEMAND.assign(bank=3.0)}, "bank is constant"),
        ({"demand": DEMAND.shift(100, freq="ME")}, "shares no dates"),
        ({"demand": DEMAND.iloc[:7]}, "bank shares 3 dates"),
        ({"demand": DEMAND.rename(columns={"bank": "5y"})}, "5y is taken"),
        ({"demand": DEMAND.values}, "demand proxies must be a pandas"),
        ({"demand": pd.Series(1.0, pd.date_range("2001", periods=99))}, "more dates"),
        ({"longest_maturity": 15}, "20y is beyond"),
        ({"longest_maturity": "long"}, "longest_maturity must be"),
        ({"demand_decay": -0.1}, "demand_decay must be"),
        ({"proxies": "both"}, "proxies must be"),
        ({"priors": {"risk_aversion": -1}}, "zero or positive"),
        ({"priors": {"demand_sd": 1}}, "only with demand="),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        tsm.PreferredHabitat(YIELDS, **options)


def test_bad_maturities():
    with pytest.raises(tsm.DataError, match="2 or more maturities"):
        tsm.PreferredHabitat(tsm.Yields(made_up_frame(columns=["5y"])))
    for function in (BLOCK.curve, BLOCK.expected_rate):
        with pytest.raises(ValueError, match="50y is beyond"):
            function(PARAMS, [0, 0], ["10y", "50y"])


def test_the_longest_maturity_may_be_a_label():
    assert (
        tsm.PreferredHabitat(tsm.Yields(made_up_frame()), longest_maturity="20y").longest_maturity
        == 20
    )
