import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pymc_tsm as tsm
from tests import cairns, habitat, quadratic
from tests.helpers import (
    MACRO_PARAMS,
    PARAMS,
    dense_conditional,
    dense_loglike,
    made_up_frame,
    made_up_macro,
    point_posterior,
    system_of,
)
from tests.models.test_affine import some_params

YIELDS = tsm.Yields(made_up_frame())
BLOCK = tsm.AFNS(YIELDS, made_up_macro(YIELDS.dates))
POINT = point_posterior(BLOCK, MACRO_PARAMS, draws=2000)
HORIZON, N = 5, 7


def same_normal(draws, mean, cov):
    draws = draws.reshape(-1, len(mean))
    sds, error = np.sqrt(abs(np.diag(cov))), 4.5 / np.sqrt(len(draws))
    assert (abs(draws.mean(axis=0) - mean) <= error * sds + 1e-6).all()
    assert (abs(np.cov(draws.T) - cov) <= 1.5 * error * np.outer(sds, sds) + 1e-6).all()


@pytest.mark.parametrize("noise", [0.0, 0.2])
def test_a_scenario_is_the_dense_normal_conditioned(noise):
    given = {"3m": [3.0, 3.2, np.nan, 3.5], "10y": {5: 4.6}, "inflation": {2: 0.5, 3: 0.4}}
    paths = tsm.forecast(BLOCK, POINT, HORIZON, given=given, noise=noise, draws="all")
    future = np.full((HORIZON, N), np.nan)
    future[:4, 0], future[4, 4], future[1:3, 5] = given["3m"], 4.6, (0.5, 0.4)
    system = system_of(BLOCK, BLOCK.space.complete(MACRO_PARAMS))
    mean, cov = dense_conditional(system, np.vstack([BLOCK.spec.observed, np.nan * future]))
    mean, cov = mean[-future.size :], cov[-future.size :, -future.size :]
    seen, values = ~np.isnan(future.ravel()), future[~np.isnan(future)]
    spread = cov[np.ix_(seen, seen)] + noise**2 * np.eye(seen.sum())
    gain = np.linalg.solve(spread, cov[seen]).T
    drawn = np.concatenate([paths["yields"], paths["macro"]], axis=-1)
    same_normal(drawn, mean + gain @ (values - mean[seen]), cov - gain @ cov[seen])
    density = stats.multivariate_normal(mean[seen], spread).logpdf(values)
    np.testing.assert_allclose(paths["log_density"], density, atol=1e-6)
    if not noise:
        whole = dense_loglike(system, np.vstack([BLOCK.spec.observed, future]))
        assert density == pytest.approx(whole - BLOCK.loglike(MACRO_PARAMS), abs=1e-5)


def test_a_scenario_takes_dates_and_maturities_outside_the_panel():
    dates = pd.date_range("2003-02", periods=2, freq="MS")
    given = pd.DataFrame({"2y": [3.0, 3.1]}, dates)
    paths = tsm.forecast(BLOCK, POINT, 4, maturities=["2y", "10y"], given=given, draws=20)
    np.testing.assert_allclose(paths["curve"][..., 1:3, 0] - [3.0, 3.1], 0, atol=1e-6)
    assert paths["curve"][..., 3, 0].std() > 0.05


def test_a_scenario_can_fix_a_demand_proxy():
    block, params = habitat.small_block(demand=True), habitat.PARAMS | habitat.PROXIES
    name = block.spec.frames["macro"].columns[0]
    last = block.spec.frames["macro"][name].iloc[-1]
    paths = tsm.forecast(block, point_posterior(block, params, 1, 10), 3, given={name: last})
    np.testing.assert_allclose(paths["macro"].sel(series=name), last, atol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"given": {"1y": 3.0, "12m": 3.5}}, "contradicts itself: it gives '12m' twice"),
        ({"given": {"2y": 3, "4y": 3, "6y": 5, "7y": 3}}, "contradicts itself: at horizon 1"),
        ({"given": {"1y": pd.Series([3.0, 4.0], [1, 1])}}, "two values in one period"),
        ({"given": {"1y": {13: 3.0}}}, "raise horizon"),
        ({"given": {"1y": {"2002-06-30": 3.0}}}, "-6 periods"),
        ({"given": {"gdp": 1.0}}, "no series 'gdp'.*inflation"),
        ({"given": {"1y": "high"}}, "must be a number"),
        ({"given": {"1y": np.nan}}, "no values"),
        ({"given": {}}, "no values"),
        ({"given": {"1y": 3.0}, "noise": -1}, "standard deviation"),
        ({"given": {"1y": 3.0}, "noise": {"5y": 0.1}}, "Make them agree"),
        ({"noise": 0.1}, "Also pass given="),
        ({"given": {"1y": 3.0}, "measure": "risk_neutral"}, "either"),
        ({"measure": "Q"}, "risk_neutral"),
    ],
)
def test_bad_scenarios(options, message):
    with pytest.raises(ValueError, match=message):
        tsm.forecast(BLOCK, POINT, **options)


def test_a_scenario_in_basis_points_gets_a_notice():
    with pytest.warns(UserWarning, match="all but impossible"):
        tsm.forecast(BLOCK, POINT, given={"1y": 300.0}, draws=10)


def test_a_scenario_needs_a_gaussian_block():
    block = tsm.ShadowRate(YIELDS)
    with pytest.raises(TypeError, match="needs a Gaussian block"):
        tsm.forecast(block, point_posterior(block, PARAMS), given={"1y": 3.0})


def cases():
    quarterly = tsm.Yields(made_up_frame(freq="QE"))
    return {
        "afns": lambda: (BLOCK, MACRO_PARAMS | {"risk_price": [-0.2, -0.1, 0.1]}),
        "affine": lambda: (tsm.GaussianAffine(YIELDS, 3), some_params(3)),
        "quadratic": lambda: (tsm.Quadratic(quarterly), quadratic.PARAMS),
        "cairns": lambda: (cairns.small_block(), cairns.params_for()),
        "habitat": lambda: (habitat.small_block(), habitat.PARAMS),
        "shadow": lambda: (tsm.ShadowRate(YIELDS, floor=2.0), PARAMS | {"risk_price": [-0.2] * 3}),
    }


SLOW = {name: [pytest.mark.validation] for name in ("cairns", "shadow")}


@pytest.mark.parametrize("name", [pytest.param(n, marks=SLOW.get(n, ())) for n in cases()])
def test_deflated_payoffs_return_bond_prices(name):
    block, params = cases()[name]()
    point, horizon = point_posterior(block, params, 1, 2000), 3 * block.yields.periods_per_year
    paths = tsm.forecast(
        block, point, horizon, maturities="2y", measure="risk_neutral", draws="all"
    )
    deflator, price = paths["deflator"].values[0], paths["bond_price"].values[0]
    # A bond that pays in three years is worth the same if it is sold after one.
    year = horizon // 3 - 1
    sold = deflator[:, year] * np.exp(-2 * paths["curve"].values[0, :, year, 0] / 100)
    gaps = np.column_stack([deflator - price, sold - price[:, -1]])
    assert (abs(gaps.mean(axis=0)) <= 4 * stats.sem(gaps) + 1e-9).all()
    # The check has the power to tell the measures apart.
    physical = tsm.forecast(block, point, horizon, maturities=block.period, draws="all")
    wrong = np.exp(-block.period * physical["curve"].values[0, :, :-1, 0].sum(axis=1) / 100)
    wrong = wrong * price[:, 0] - price[:, -1]
    assert abs(wrong.mean()) > 5 * stats.sem(wrong)
