import pickle

import numpy as np
import pandas as pd
import pytest

import pymc_tsm as tsm
from tests.helpers import data_file

ZERO = pd.Series({1: 3.4, 2: 2.7, 5: 2.3, 10: 2.4, 20: 2.45})
SETTINGS = {"ufr": 3.4, "last_liquid_point": 20}
# The last liquid point, the UFR, any special convergence point, and the published alpha.
EIOPA = {
    "Euro": (20, 3.45, None, 0.1155),
    "Norway": (10, 3.45, None, 0.055216),
    "Sweden": (10, 3.45, 20, 0.426447),
    "Switzerland": (10, 2.45, None, 0.088602),
    "Japan": (30, 3.5, None, 0.122763),
    "United States": (30, 3.45, None, 0.101472),
}


@pytest.mark.parametrize("country", EIOPA)
def test_the_liquid_part_gives_eiopas_curve(country):
    published = pd.read_csv(data_file("eiopa_2023-12-31.csv"), index_col=0)[country]
    last, ufr, point, alpha = EIOPA[country]
    curve = tsm.SmithWilson(
        published.loc[:last], ufr=ufr, last_liquid_point=last, convergence_point=point,
        compounding="annual",
    )  # fmt: skip
    assert abs(curve.zero(published.index, compounding="annual") - published).max() < 0.01
    assert curve.alpha == pytest.approx(alpha, abs=0.005)


def test_discount_factors_match_the_textbook_formula_and_forwards_their_slope():
    curve, knots = tsm.SmithWilson(ZERO, **SETTINGS, alpha=0.13), ZERO.index.to_numpy(float)

    def wilson(years):
        low, high = np.minimum.outer(years, knots), np.maximum.outer(years, knots)
        heart = 0.13 * low - np.exp(-0.13 * high) * np.sinh(0.13 * low)
        return np.exp(-0.034 * (low + high)) * heart

    gaps = np.exp(-knots * ZERO.to_numpy() / 100) - np.exp(-0.034 * knots)
    years = np.array([0.1, 1, 3.3, 20, 45, 150])
    expected = np.exp(-0.034 * years) + wilson(years) @ np.linalg.solve(wilson(knots), gaps)
    np.testing.assert_allclose(curve.discount(years), expected, rtol=1e-10)
    slope = np.log(curve.discount(years - 1e-4) / curve.discount(years + 1e-4)) / 2e-6
    np.testing.assert_allclose(curve.forward(years), slope, atol=1e-6)
    assert curve.discount(0) == 1
    assert curve.zero(0) == pytest.approx(curve.forward(0), abs=1e-5)


def test_alpha_is_the_least_that_converges():
    def gap(**options):
        return abs(tsm.SmithWilson(ZERO, **SETTINGS, **options).forward(60) - 3.4)

    alpha = tsm.SmithWilson(ZERO, **SETTINGS).alpha
    assert gap() == pytest.approx(0.01, rel=1e-6)
    assert min(gap(alpha=each) for each in np.linspace(0.05, 0.999 * alpha, 30)) > 0.01
    assert tsm.SmithWilson(0 * ZERO + 3.4, **SETTINGS).alpha == 0.05


def test_labels_order_gaps_and_illiquid_rates_change_nothing():
    messy = pd.Series({"30y": 9.0, "20y": 2.45, "12m": 3.4, "2y": 2.7, "3y": np.nan, "5y": 2.3})
    messy["10 years"] = 2.4
    curve = pickle.loads(pickle.dumps(tsm.SmithWilson(messy, ufr=3.4, last_liquid_point="20y")))
    plain = tsm.SmithWilson(ZERO, **SETTINGS)
    np.testing.assert_array_equal(curve.zero(["6m", "50y"]), plain.zero([0.5, 50]))
    assert curve.zero("5y") == pytest.approx(2.3)
    assert curve.zero(np.ones((2, 3))).shape == (2, 3)


def test_compounding_covers_the_rates_and_the_ufr():
    annual = tsm.SmithWilson(
        100 * np.expm1(ZERO / 100), ufr=100 * np.expm1(0.034), last_liquid_point=20,
        compounding="annual",
    )  # fmt: skip
    assert annual.zero(80) == pytest.approx(tsm.SmithWilson(ZERO, **SETTINGS).zero(80))
    assert annual.zero(5, "semiannual") == pytest.approx(200 * np.expm1(2.3 / 200))


def test_rates_near_zero_can_be_declared():
    low = ZERO / 10
    low.attrs["units"] = "percent"
    assert tsm.SmithWilson(low, **SETTINGS).zero(1) == pytest.approx(0.34)


STEEP = pd.Series({1: 3.0, 19: 3.0, 20: 4.0})


@pytest.mark.parametrize(
    ("zero", "options", "message"),
    [
        (ZERO / 100, {}, "seem to be decimals"),
        (ZERO * 100, {}, "not credible"),
        (ZERO, {"ufr": 0.0345}, "a decimal. Pass ufr=3.45"),
        (ZERO, {"ufr": 345}, "basis points. Pass ufr=3.45"),
        (ZERO, {"ufr": np.nan}, "ufr must be a number"),
        (ZERO, {"last_liquid_point": 30}, "rates run from 1 to 20"),
        (ZERO, {"last_liquid_point": "soon"}, "last_liquid_point is no maturity"),
        (ZERO, {"convergence_point": 10}, "must be past the last"),
        (ZERO, {"convergence_point": 20.1}, "No alpha from 0.05 to 2"),
        (ZERO, {"alpha": -0.1}, "alpha must be"),
        (ZERO, {"compounding": "daily"}, "compounding must be"),
        (STEEP, {"alpha": 0.05}, "turn negative past the last liquid point"),
        (pd.Series({1: 3, 10: 3, 10.1: 30, 20: 3}), {"alpha": 0.1}, "negative near"),
        (ZERO.set_axis([12, 24, 60, 120, 240]), {}, "seem not to be years"),
        (ZERO.set_axis([1, "12m", 5, 10, 20]), {}, "more than one rate at 1y"),
        (ZERO.reset_index(drop=True), {}, "has no maturities"),
        (ZERO * np.nan, {}, "has no rates"),
    ],
)
def test_bad_input_is_refused(zero, options, message):
    with pytest.raises(ValueError, match=message):
        tsm.SmithWilson(zero, **SETTINGS | options)


def test_a_last_liquid_point_without_a_rate_gets_a_warning():
    with pytest.warns(UserWarning, match="no rate at the last liquid point, 15 .* from 10"):
        tsm.SmithWilson(ZERO, ufr=3.4, last_liquid_point=15)


def test_an_index_named_months_is_in_months():
    monthly = ZERO.set_axis(pd.Index(12 * ZERO.index, name="months"))
    np.testing.assert_allclose(tsm.SmithWilson(monthly, **SETTINGS).zero(ZERO.index), ZERO)
