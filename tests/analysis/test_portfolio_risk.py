"""Portfolios' values, durations and losses, against QuantLib, formulas and `forecast`."""

import datetime
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from scipy import stats

import pymc_tsm as tsm
from pymc_tsm.analysis.risk.doubts import warn_of_dates
from tests import cairns, habitat
from tests.bonds import ql_bond, ql_date
from tests.helpers import DEFAULT_PARAMS, PARAMS, made_up_frame, simulated

YIELDS = simulated(36)
BLOCK, TODAY, LAST = tsm.AFNS(YIELDS), YIELDS.dates[-1], YIELDS.values[-1]
TERMS = pd.DataFrame(
    {
        "isin": ["A", "B", "C"],
        "maturity": ["2004-01-15", "2007-08-15", "2013-11-15"],
        "coupon": [2.0, 4.5, 6.0],
        "clean_price": [100.0, 101.0, 105.0],
        "held": [5e5, -3e5, 1e6],
    }
)
BONDS = tsm.Bonds(TERMS, settlement=TODAY, frequency=2)
FLOWS = pd.Series({1.5: 100.0, 7.0: -40.0})
WALK = tsm.RandomWalk(YIELDS)
WALK_PARAMS = {"shock_sd": np.full(5, 0.3), "shock_corr": 0.5 + 0.5 * np.eye(5)}


def risk(portfolio=FLOWS, block=BLOCK, params=PARAMS, **options):
    return tsm.portfolio_risk(block, params, portfolio, **{"paths": 1000} | options)


def test_values_and_key_rate_durations_are_quantlib_s():
    today = ql.Settings.instance().evaluationDate = ql_date(TODAY)
    years, rates = [1.0, 2.0, 5.0, 12.0], [3.0, 3.6, 4.1, 4.4]
    dates = [today + int(365 * each) for each in (0, *years)]
    prices = np.exp(-np.append(0, np.multiply(years, rates)) / 100)
    base = ql.YieldTermStructureHandle(ql.DiscountCurve(dates, list(prices), ql.Actual365Fixed()))

    def value(shifts):
        # A last point that repeats the one before keeps the shift flat beyond the last key.
        quotes = [ql.QuoteHandle(ql.SimpleQuote(each)) for each in (*shifts, shifts[-1])]
        keys = [today + 365 * each for each in (1, 3, 7, 12)]
        curve = ql.SpreadedLinearZeroInterpolatedTermStructure(base, quotes, keys)
        engine, total = ql.DiscountingBondEngine(ql.YieldTermStructureHandle(curve)), 0.0
        for row in TERMS.itertuples():
            (bond := ql_bond(TODAY, row.maturity, row.coupon)).setPricingEngine(engine)
            total += row.held * bond.NPV() / 100
        return total

    found = risk(BONDS, holdings="held", curve=pd.Series(rates, years), key_rates=["1y", 3, 7])
    slopes = np.array([(value(-shift) - value(shift)) / 2e-6 for shift in 1e-6 * np.eye(3)])
    np.testing.assert_allclose(found["value"], value([0.0] * 3), 1e-10)
    np.testing.assert_allclose(found["key_rate_duration"], slopes / value([0.0] * 3), 1e-6)
    np.testing.assert_allclose(found["dv01"], slopes / 1e4, 1e-6)
    np.testing.assert_allclose(found["duration"], found["key_rate_duration"].sum())
    assert all("units" in each.attrs for each in found.data_vars.values())


def every_block():
    floored = tsm.TermStructure(YIELDS, floor=0.0)
    others = [tsm.DieboldLi(YIELDS), tsm.YieldVAR(YIELDS), tsm.RandomWalk(YIELDS, halflife=6)]
    return {
        "AFNS": lambda: (BLOCK, PARAMS),
        "default": lambda: (floored, DEFAULT_PARAMS | {"floor": 0.0}),
        "Cairns": lambda: (cairns.small_block("price"), cairns.params_for("price")),
        "habitat": lambda: (habitat.small_block(), habitat.PARAMS),
        **{type(each).__name__: lambda each=each: (each, each.start()) for each in others},
    }


@pytest.mark.parametrize("name", every_block())
def test_the_value_is_on_the_observed_curve(name):
    block, params = every_block()[name]()
    years, observed = block.yields.maturities, block.yields.values[-1]
    found = risk(pd.Series(100.0, years), block, params)
    np.testing.assert_allclose(found["value"], 100 * np.exp(-years * observed / 100).sum())
    assert 0 < found["value_at_risk"] < found["expected_shortfall"] < found["value"] / 2


def test_between_maturities_the_curve_has_the_model_s_shape():
    state = BLOCK.spec.likelihood.filtered(BLOCK.spec, BLOCK.space.valid(PARAMS))[0][-1]
    errors = LAST - BLOCK.curve(PARAMS, state, YIELDS.maturities)
    expected = BLOCK.curve(PARAMS, state, [2, 15]) + np.array([errors[1:3].mean(), errors[-1]])
    np.testing.assert_allclose(risk({"2y": 1, "15y": 1})["zero"], expected)


def test_a_walk_s_losses_are_log_normal():
    found = risk({6.0: 100}, WALK, WALK_PARAMS, horizon=12, level=[0.99, 0.9], paths=200_000)
    value = 100 * np.exp(-6 * (0.8 * LAST[3] + 0.2 * LAST[4]) / 100)
    later = stats.lognorm(5 * 0.003 * 12**0.5, scale=100 * np.exp(-5 * LAST[3] / 100))
    limits = later.ppf([0.1, 0.01])
    tails = [later.expect(ub=each, conditional=True) for each in limits]
    np.testing.assert_allclose(found["value_at_risk"], value - limits, atol=0.1)
    np.testing.assert_allclose(found["expected_shortfall"], value - tails, atol=0.1)
    np.testing.assert_allclose(found["expected_profit"], later.mean() - value, atol=0.04)


@pytest.mark.parametrize("name", ["AFNS", pytest.param("default", marks=pytest.mark.validation)])
def test_later_curves_are_those_of_forecast(name):
    block, params = every_block()[name]()
    # A steepener's risk lies mostly in the slope and in the errors.
    found = risk({3.25: 100, 5.25: -65}, block, params, horizon=3, paths=50_000)
    later = tsm.forecast(block, params, 3, maturities=[3, 5], draws=1500)["yields"][0, :, -1]
    theirs = np.exp(-later.values * [3, 5] / 100) @ [100, -65] - float(found["value"])
    assert stats.ks_2samp(found["profit"].values.ravel(), theirs).pvalue > 0.001
    assert float(found["profit"].std()) == pytest.approx(theirs.std(), rel=0.08)


def test_cash_inside_the_horizon_earns_the_forward_rate():
    found = risk({0.25: 100, 1.0: 50}, horizon=12)
    early, late = np.exp(-LAST[:2] * [0.25, 1] / 100)
    np.testing.assert_allclose(found["profit"], 100 * early / late + 50 - 100 * early - 50 * late)


def test_a_given_curve_keeps_its_spread():
    own = risk({6.0: 100}, WALK, WALK_PARAMS, horizon=12)
    curve = pd.Series([LAST[3] + 1, float(own["zero"][0]) + 1], [5.0, 6.0])
    wide = risk({6.0: 100}, WALK, WALK_PARAMS, horizon=12, curve=curve)
    later = [each["profit"] + each["value"] for each in (own, wide)]
    np.testing.assert_allclose(later[1], later[0] * np.exp(-0.05))


def test_a_gap_at_the_last_date_is_filled_by_the_model():
    frame = YIELDS.frame.copy()
    frame.iloc[-1, 3] = np.nan
    found = risk({5.0: 1}, tsm.AFNS(tsm.Yields(frame)))
    assert float(found["zero"][0]) == pytest.approx(LAST[3], abs=0.3)
    assert np.isfinite(found["profit"]).all()


def test_a_hedged_value_of_zero_has_a_dv01_and_no_duration():
    found = risk(pd.Series([1, -1] * np.exp(LAST[[1, 4]] * [1, 10] / 100), [1.0, 10.0]))
    assert np.isnan(found["duration"])
    np.testing.assert_allclose(found["dv01"], [0, 1e-4, 0, 0, -1e-3], atol=1e-12)


LOTS = pd.Series([1, -1, 1], [*"CAC"])
DATES = TODAY + pd.to_timedelta([365, 730], "D")


@pytest.mark.parametrize(
    "flows",
    [
        {"1y": 3, "24m": 5},
        pd.Series([5, 1, 2], [2, 1, 1]),
        pd.Series([3, 5], DATES),
        pd.Series([3, 5], DATES.tz_localize("Asia/Tokyo")),
        pd.DataFrame({"Date": DATES.strftime("%d.%m.%Y"), "Amount": ["3", "5"], "note": "a"}),
        pd.DataFrame({"pensions": [3, 5]}, DATES.date),
        {"years": [1, 2], "cash_flow": [3, 5]},
        {"year": range(3), "amount": [0, 3, 5], "currency": "EUR"},
        pd.Series([3, 5], DATES - TODAY),
    ],
)
def test_tables_of_cash_flows(flows):
    assert risk(flows)["cash_flow"].to_series().to_dict() == {1.0: 3.0, 2.0: 5.0}


@pytest.mark.parametrize("holdings", [{"C": 2, "A": -1}, LOTS, LOTS.to_frame()])
def test_holdings_by_label(holdings):
    assert risk(BONDS, holdings=holdings).equals(risk(BONDS, holdings=[-1, 0, 2]))


@pytest.mark.parametrize(
    ("portfolio", "options", "message"),
    [
        (BONDS, {}, "Bonds need holdings="),
        (BONDS, {"holdings": [1, 2]}, "but there are 3 bonds"),
        (BONDS, {"holdings": {"Z": 1}}, "names Z, which the bonds lack"),
        (BONDS, {"holdings": [1, np.nan, "x"]}, "nan for B, 'x' for C"),
        (BONDS, {"holdings": "size"}, "no column 'size'"),
        (BONDS, {"holdings": 0}, "pays nothing"),
        (BONDS, {"holdings": 1, "settlement": "2001-01-05"}, "their own settlement"),
        (FLOWS, {"holdings": 1}, "only to Bonds"),
        (TERMS, {}, r"pass tsm\.Bonds"),
        ([1, 2], {}, "not list"),
        (pd.Series([1.0, 2.0]), {}, "have no times"),
        (pd.DataFrame({"amount": [9, 1, 2]}).query("amount < 9"), {}, "have no times"),
        (pd.DataFrame({"amount": [1, 2]}, pd.Index([7, 9], name="id")), {}, "have no times"),
        (pd.Series([1, 2], pd.Index([6, 12], name="Months")), {}, "plain numbers count years"),
        ({"years": [1, 2], "amount": [1, 2], "ccy": ["USD", "JPY"]}, {}, "in USD, JPY"),
        ({"01/02/2010": 1}, {}, "month first. Write them as"),
        (BONDS, {"holdings": TERMS}, "Give one of face amounts"),
        (pd.Series({2030: 1.0}), {}, "2,030 years away"),
        (pd.Series({"1999-01-01": 1.0}), {}, "No cash flow comes after 2003-12-31"),
        (pd.Series({"soon": 1.0}), {}, "Cannot read 'soon'"),
        (FLOWS, {"level": 99}, "such as 0.99"),
        (FLOWS, {"level": 0.999}, "paths=10000"),
        (FLOWS, {"horizon": 0}, "horizon must be"),
        ({30: 1}, {"block": WALK, "params": WALK_PARAMS}, "only the panel's yields.* 10y"),
    ],
)
def test_bad_input_is_named(portfolio, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        risk(portfolio, **options)


def flat_on(date):
    return SimpleNamespace(zero=lambda years: np.full(len(years), 4.0), date=date)


@pytest.mark.parametrize(
    ("portfolio", "options", "message"),
    [
        ({"2009-06-30": 1}, {"settlement": "2005-01-03"}, "2005-01-03, but the fit ends on 2003"),
        ({"2003-06-30": 7, "2009-06-30": 1}, {}, "Left out 1 of the 2 cash flows.* sum to 7"),
        ({15: 1}, {}, "15 years is far past the fit's"),
        ({2: 1}, {"horizon": 240}, "20 years is far past the fit's"),
        ({15: 1}, {"curve": pd.Series({1.0: 3.0, 10.0: 4.0})}, "10 years and the payments at 15"),
        ({5: 1}, {"curve": flat_on(datetime.date(2009, 6, 30))}, "curve is of 2009-06-30"),
        ({5: 1}, {"curve": flat_on(pd.Timestamp("2009-06-30", tz="Asia/Tokyo"))}, "of 2009-06-30"),
        ({60: 1}, {"curve": pd.Series({1.0: 3.0, 60.0: 4.0})}, "how their yields move"),
    ],
)
def test_doubtful_input_is_named(portfolio, options, message):
    with pytest.warns(UserWarning, match=message):
        risk(portfolio, **options)


def quoted(spread=0.0, **columns):
    """Bonds whose prices are on a flat curve of 4% plus a spread."""
    bond, years, amounts = BONDS.cash_flows
    dirty = np.bincount(bond, amounts * np.exp(-(4 + spread) * years / 100))
    table = TERMS.drop(columns="clean_price").assign(dirty_price=dirty).assign(**columns)
    return tsm.Bonds(table, settlement=TODAY, frequency=2)


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_value_is_set_against_the_quotes():
    options = {"holdings": "held", "curve": pd.Series({1.0: 4.0, 10.0: 4.0})}
    found = risk(quoted(), **options)
    np.testing.assert_allclose(found["market_value"], found["value"])
    assert risk(quoted(0.1), **options)["market_value"] < found["value"]
    with pytest.warns(UserWarning, match="but their quoted prices at"):
        risk(quoted(0.8), **options)
    assert np.isnan(risk({"12y": 1})["market_value"])


def test_a_holding_that_the_reader_left_out_is_named():
    with pytest.warns(UserWarning, match="Left out 1"):
        bonds = quoted(dirty_price=lambda table: table["dirty_price"].where(table["isin"] != "B"))
    with pytest.warns(UserWarning, match="omit any holdings of B"):
        risk(bonds, holdings="held")


@pytest.mark.filterwarnings("error::UserWarning", "ignore:The curve values the bonds")
def test_a_daily_fit_takes_bonds_that_settle_two_days_later():
    block = tsm.RandomWalk(tsm.Yields(made_up_frame(60, "B", start="2003-10")), halflife=11)
    bonds = tsm.Bonds(TERMS, settlement=block.yields.dates[-1] + pd.Timedelta(days=2), frequency=2)
    short, long = (
        risk(bonds, block, {"shock_scale": 1}, holdings=100, horizon=days, paths=20_000)["profit"]
        for days in (1, 9)
    )
    assert float(long.std() / short.std()) == pytest.approx(3, rel=0.04)


def test_a_column_of_shares_is_not_taken_for_the_amounts():
    table = pd.DataFrame({"years": [1, 5], "amount": [300, 700], "amount %": [30, 70]})
    assert risk(table)["value"] == risk({1: 300, 5: 700})["value"]


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_daily_fit_allows_settlement_a_day_and_a_week_later():
    days = pd.bdate_range(end="2003-12-31", periods=len(YIELDS.dates))
    daily = tsm.Yields(YIELDS.frame.set_axis(days), screen="off")
    warn_of_dates(daily, pd.Timestamp("2004-01-08"), None)
    with pytest.warns(UserWarning, match="settles on 2004-01-09"):
        warn_of_dates(daily, pd.Timestamp("2004-01-09"), None)
