"""Discount rates, compounding and averages, as arguments and as files state them."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

import pymc_tsm as tsm
from pymc_tsm.cli.inputs import panel_of
from tests.data.test_par import CURVES, DATES, YEARS, par_frame, zero

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
ANNUAL, SEMIANNUAL, BILL = 4.87902, 4.93852, 5.10175
BUNDESBANK = "BBSIS.D.I.ZST.ZI.EUR.S1311.B.A604.R10XX.R.A.A._Z._Z.A"


def fives(top, below="", freq="B", start="2021-03-01"):
    """Return a file of rates of 5 under some headings."""
    cells = ",5" * top.splitlines()[-1].count(",")
    rows = [f"{date:%Y-%m-%d}{cells}" for date in pd.date_range(start, periods=4, freq=freq)]
    return io.StringIO("\n".join([top, *rows, below]))


def assert_rates(yields, expected):
    np.testing.assert_allclose(yields.values[0], expected, atol=1e-5)


@pytest.mark.parametrize(
    ("compounding", "expected"),
    [
        ("continuous", [5, 5]),
        ("annual", [ANNUAL, ANNUAL]),
        ("Semi-annual", [SEMIANNUAL, SEMIANNUAL]),
        ("simple", [4.96901, 4.76551]),
        ("bond-equivalent", [4.96901, SEMIANNUAL]),
        ({"3m": "discount"}, [BILL, 5]),
        ({0.25: "discount/365", "2y": "annual"}, [5.03143, ANNUAL]),
    ],
)
def test_the_argument_converts(compounding, expected):
    frame = pd.DataFrame(0.05, DATES, ["2y", "3m"])
    yields = tsm.Yields(frame, units="decimal", compounding=compounding)
    assert_rates(yields, expected)
    assert bool(yields.notes) == (compounding != "continuous")
    assert_rates(tsm.read_yields(fives("date,3m,2y"), compounding=compounding), expected)


@pytest.mark.parametrize(
    ("compounding", "message"),
    [("daily", "must be one of"), ("discount", "Name the bills"), ({"7y": "annual"}, "'7y'")],
)
def test_a_wrong_argument_is_refused(compounding, message):
    with pytest.raises(tsm.DataError, match=message):
        tsm.read_yields(fives("date,3m,2y"), compounding=compounding)


@pytest.mark.parametrize(
    ("top", "below", "expected"),
    [
        ("Zero yields, annually compounded\ndate,1y,5y", "", ANNUAL),
        ("Spot rates (semi-annual compounding)\ndate,1y,5y", "", SEMIANNUAL),
        ("Zero yields, percent, compounded annually\ndate,1y,5y", "", ANNUAL),
        ("Zero yields derived from bond prices with annual compounding\ndate,1y", "", ANNUAL),
        ("Zero yields\nCompounding: 2\ndate,1y,5y", "", SEMIANNUAL),
        ("Quote,discount basis,zero\ndate,3m,6m", "", [BILL, 5]),
        ("# Zero yields, compounded twice a year\ndate,1y,5y", "", SEMIANNUAL),
        ("Zero yields\ndate,1y,5y", "Note: these are effective annual rates.", ANNUAL),
        ("Spot\nFrequency,Monthly\nCompounding,Annual\ndate,1y,5y", "", ANNUAL),
        ("Compounding,annual,semiannual\ndate,zero 1y,zero 5y", "", [ANNUAL, SEMIANNUAL]),
        ("Zinsstruktur, jährliche Verzinsung\ndate,1y,5y", "", ANNUAL),
        ("Taux spot, capitalisation semestrielle\ndate,1y,5y", "", SEMIANNUAL),
        ("スポットレート(半年複利)\n日付,1年,5年", "", SEMIANNUAL),
        (f"date,{BUNDESBANK}", "", ANNUAL),
        ("Zero yields\nFrequency: Annual\nCompounding: continuous\ndate,1y,5y", "", 5),
        ("Annualized zero yields of bonds with semiannual coupons\ndate,1y,5y", "", 5),
        ("Zero yields, converted from annual compounding\ndate,1y,5y", "", 5),
        ("Spot discount rates for pensions\ndate,3m,5y", "", 5),
        ("date,THREEFY0100.B,THREEFY1000.B", "", 5),
        ("date,DTB4WK,DTB3,DTB6,DTB1YR", "", [5.07933, BILL, 5.13462, 5.20208]),
        ("Time Period,RIFSGFSM03_N.B", "", BILL),
        ("date,13 WEEKS BANK DISCOUNT", "", BILL),
        ("Treasury bills on a discount basis\ndate,3m", "", BILL),
        ("UK Treasury bills, discount rate\ndate,3m", "", 5.03143),
        ("Zero yields. Bills are on a discount basis.\ndate,3m,1y,5y", "", [BILL, 5, 5]),
    ],
)
def test_what_a_file_states_is_converted_and_noted(top, below, expected):
    yields = tsm.read_yields(fives(top, below))
    assert_rates(yields, expected)
    assert ("converted from" in str(yields)) == (expected != 5)
    assert_rates(tsm.read_yields(fives(top, below), compounding="continuous"), 5)


def test_contradictions_are_told():
    both = "Spot rates with annual compounding or continuous compounding\ndate,1y"
    with pytest.warns(UserWarning, match="annual and continuous.*compounding="):
        assert_rates(tsm.read_yields(fives(both)), 5)
    with pytest.warns(UserWarning, match="does not settle its compounding"):
        assert_rates(tsm.read_yields(fives("Spot rates (semi-annual)\ndate,1y")), 5)
    with pytest.warns(UserWarning, match="convention is discount"):
        assert_rates(tsm.read_yields(fives("date,DTB3"), compounding="annual"), ANNUAL)
    files = [fives("date,DTB3"), fives("date,3m", start="2021-03-05")]
    with pytest.warns(UserWarning, match="3m in different conventions"):
        np.testing.assert_allclose(tsm.read_yields(files).values[[0, -1], 0], [BILL, 5], atol=1e-5)


def test_bills_join_a_par_curve_unless_it_has_their_maturity():
    bills = {
        code: [-36000 / days * np.expm1(-zero(curve, years) * days / 36500) for curve in CURVES]
        for code, years, days in (("DTB3", 0.25, 91), ("DTB1YR", 1, 364))
    }
    bonds = par_frame().iloc[:, 4:9].rename(columns="DGS{:.0f}".format)
    yields = tsm.read_yields([pd.DataFrame(bills, DATES), bonds], quote="par")
    np.testing.assert_allclose(
        yields.values, [zero(c, yields.maturities) for c in CURVES], atol=0.01
    )
    with pytest.warns(UserWarning, match="Left out.*'DTB4WK', 'DTB3'"):
        yields = tsm.read_yields(fives("date,DTB4WK,DTB3,DGS1MO,DGS3MO"), quote="zero")
    assert_rates(yields, [5, 5])


def test_par_yields_are_compounded_as_their_source_says():
    def par(curve, years):
        def price(t):
            return np.exp(-zero(curve, t) * t / 100)

        return 100 * (1 - price(years)) / quad(price, 0, years)[0]

    codes = [f"YC.B.U2.EUR.4F.G_N_A.SV_C_YM.PY_{12 * years:.0f}M" for years in YEARS[1:]]
    frame = pd.DataFrame([[par(c, years) for years in YEARS[1:]] for c in CURVES], DATES, codes)
    with pytest.warns(UserWarning, match="These are par yields"):
        found = tsm.read_yields(frame)
    np.testing.assert_allclose(found.values, [zero(c, YEARS[1:]) for c in CURVES], atol=0.01)
    annual = tsm.read_yields(fives("Par yields, annual compounding\ndate,1y,5y"), quote="par")
    assert_rates(annual, ANNUAL)


@pytest.mark.parametrize(
    ("top", "freq"),
    [
        ("date,GS10", "MS"),
        ("date,WGS3MO", "W-FRI"),
        ("date,TB3MS", "MS"),
        ("Time Period,RIFLGFCY10_N.M", "ME"),
        ("Yields, monthly averages\ndate,1y", "ME"),
        ("# Averages of business days\ndate,1y", "ME"),
        ("Renditen, Monatsdurchschnitte\ndate,1y", "ME"),
    ],
)
def test_averages_get_a_notice(top, freq):
    with pytest.warns(UserWarning, match="averages.*autocorrelation"):
        assert "averages" in str(tsm.read_yields(fives(top, freq=freq), quote="zero"))


@pytest.mark.parametrize(
    ("top", "freq"),
    [("date,DGS10", "ME"), ("date,GS10", "B"), ("Month ends, not monthly averages\ndate,1y", "ME")],
)
def test_other_yields_get_none(top, freq):
    assert "averages" not in str(tsm.read_yields(fives(top, freq=freq), quote="zero"))


def test_the_flags_go_by_file_and_by_maturity(tmp_path):
    files = [tmp_path / "a.csv", tmp_path / "b.csv"]
    for file in files:
        file.write_text(fives("Date,Last").read())
    yields, _, _ = panel_of(files, None, "Last=3m,Last=2y", None, 1, compounding="3m=discount")
    assert_rates(yields, [BILL, 5])
