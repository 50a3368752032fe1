import io

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import pymc_tsm as tsm

YEARS = np.array([1 / 12, 0.25, 0.5, 1, 2, 3, 5, 7, 10, 20, 30])
# Nelson-Siegel level, slope and curvature: rising, inverted, humped and negative.
CURVES = [(4.5, -4, -2), (4, 1.5, -2), (8, -1, 3), (0.5, -0.9, -1.2)]
DATES = pd.date_range("2020-01", periods=len(CURVES), freq="ME")


def zero(curve, t):
    slope = -np.expm1(-t / 2) / (t / 2)
    return curve[0] + curve[1] * slope + curve[2] * (slope - np.exp(-t / 2))


def par_yield(curve, years, frequency):
    times = np.arange(1, round(years * frequency) + 1) / frequency
    if years * frequency <= 1:
        return 100 * np.expm1(zero(curve, years) * years / 100) / years
    prices = np.exp(-zero(curve, times) * times / 100)
    return 100 * frequency * (1 - prices[-1]) / prices.sum()


def par_frame(frequency=2):
    rows = [[par_yield(curve, years, frequency) for years in YEARS] for curve in CURVES]
    return pd.DataFrame(rows, DATES, YEARS)


@pytest.mark.parametrize("frequency", [1, 2, 4])
def test_a_known_curve_comes_back_within_a_basis_point(frequency):
    found = tsm.Yields(par_frame(frequency), quote="par", frequency=frequency)
    np.testing.assert_allclose(found.values, [zero(c, YEARS) for c in CURVES], atol=0.01)


def test_agrees_with_quantlib():
    today, count = ql.Date(15, 1, 2020), ql.Thirty360(ql.Thirty360.BondBasis)
    found = tsm.Yields(par_frame(), quote="par").values
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = today
        for rates, ours in zip(par_frame().to_numpy(), found, strict=True):
            helpers = []
            for years, rate in zip(YEARS, rates, strict=True):
                end = today + ql.Period(round(12 * years), ql.Months)
                schedule = ql.MakeSchedule(today, end, ql.Period("6M"), backwards=True)
                price = ql.QuoteHandle(ql.SimpleQuote(100))
                helpers.append(ql.FixedRateBondHelper(price, 0, 100, schedule, [rate / 100], count))
            curve = ql.PiecewiseNaturalLogCubicDiscount(today, helpers, count)
            theirs = [-100 * np.log(curve.discount(years)) / years for years in YEARS]
            np.testing.assert_allclose(ours, theirs, atol=1e-6)


def test_a_date_uses_the_maturities_that_it_has_and_choosing_some_changes_nothing():
    frame = par_frame()
    frame.iloc[1, [0, 7]] = np.nan
    whole = tsm.Yields(frame, quote="par")
    fewer = tsm.Yields(frame.dropna(axis=1), quote="par")
    np.testing.assert_allclose(whole.frame.iloc[1].dropna(), fewer.values[1], atol=1e-7)
    assert tsm.Yields(frame, quote="par", maturities="10y") == whole.select(maturities="10y")


def test_known_par_sources_are_converted_with_a_notice():
    frame = par_frame().iloc[:, 3:7]
    text = frame.set_axis(["DGS1", "DGS2", "DGS3", "DGS5"], axis=1).to_csv()
    with pytest.warns(UserWarning, match="par yields, so they were converted"):
        found = tsm.read_yields(io.StringIO(text))
    np.testing.assert_allclose(found.values, tsm.Yields(frame, quote="par").values)
    assert "converted from par" in repr(found)
    np.testing.assert_allclose(tsm.read_yields(io.StringIO(text), quote="zero").values, frame)


def test_impossible_par_yields_name_their_date():
    frame = par_frame()
    frame.iloc[2, -1] = 80
    with pytest.raises(tsm.DataError, match="No zero curve gives the par yields of 2020-03-31"):
        tsm.Yields(frame, quote="par")
