import io
import pickle

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st

import pymc_tsm as tsm
from tests.bonds import DAY, ql_bond, ql_date

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TABLE = """isin,rating,settlement,maturity,coupon,clean_price
A,AAA,2025-06-30,2027-02-28,4.5,101.25
B,AA,2025-06-30,2030-11-15,2.0,91.5
C,AA,2025-06-30,2026-01-20,0,97.75
"""
# The layout of FedInvest, with made-up numbers.
FEDINVEST = """CUSIP,SECURITY TYPE,RATE,MATURITY DATE,CALL DATE,BUY,SELL,END OF DAY
000000E10,MARKET BASED BILL,0.000%,09/25/25,,0.000000,99.010000,0.000000
000000AB1,MARKET BASED NOTE,0.125%,05/31/27,,93.031250,93.000000,0.000000
000000AC9,MARKET BASED BOND,4.250%,02/15/70,,90.125000,90.000000,0.000000
000000AD7,TIPS,1.000%,01/15/30,,98.125000,98.000000,0.000000
000000AE5,MARKET BASED FRN,4.100%,01/31/27,,100.010000,100.000000,0.000000
000000AF2,MARKET BASED BOND,7.000%,02/15/40,02/15/35,120.500000,120.000000,0.000000
"""


def read(text=TABLE, **options):
    return tsm.read_bonds(io.StringIO(text), **{"frequency": 2, **options})


def one(maturity, coupon=6.0, settlement=DAY, **options):
    columns = {k: options.pop(k) for k in ("issue", "first_coupon", "accrued") if k in options}
    row = {"maturity": maturity, "coupon": coupon, "clean_price": 100.0, **columns}
    return tsm.Bonds(pd.DataFrame([row]), settlement=settlement, **{"frequency": 2, **options})


def pay_dates(bonds):
    days = pd.to_timedelta(np.round(bonds.cash_flows.years * 365), "D")
    return list((bonds.settlement + days).strftime("%Y-%m-%d"))


def test_payments_and_accrued_interest_by_hand():
    bonds = read()
    assert bonds.labels == ["A", "B", "C"]
    first = bonds.select({"bond": "A"})
    assert pay_dates(first) == ["2025-08-31", "2026-02-28", "2026-08-31", "2027-02-28"]
    np.testing.assert_allclose(first.cash_flows.amounts, [2.25, 2.25, 2.25, 102.25])
    np.testing.assert_allclose(bonds.accrued, [2.25 * 122 / 184, 46 / 184, 0])
    np.testing.assert_allclose(bonds.prices - bonds.accrued, [101.25, 91.5, 97.75])
    assert bonds.yields_to_maturity[2] == pytest.approx(-100 * np.log(0.9775) * 365 / 204)
    assert "3 bonds settling 2025-06-30" in repr(bonds)


@given(st.integers(1, 11_000), st.integers(0, 1500), st.integers(1, 80))
def test_accrued_interest_and_yields_match_a_quantlib_bond(days, later, eighths):
    today = pd.Timestamp(DAY) + pd.Timedelta(days=later)
    maturity = today + pd.Timedelta(days=days)
    ours, theirs = (
        one(maturity, eighths / 8, today, units="percent"),
        ql_bond(today, maturity, eighths / 8),
    )
    assert ours.accrued[0] == pytest.approx(theirs.accruedAmount(ql_date(today)), abs=1e-10)
    rate = ours.yields_to_maturity[0] / 100, ql.Actual365Fixed(), ql.Continuous, ql.Annual
    assert theirs.dirtyPrice(*rate, ql_date(today)) == pytest.approx(ours.prices[0], abs=1e-8)


@pytest.mark.parametrize(
    ("options", "accrued"),
    [
        ({"day_count": "30/360"}, 6 * 135 / 360),
        ({"day_count": "ACT/365"}, 6 * 135 / 365),
        ({"day_count": "actual/360"}, 6 * 135 / 360),
        ({}, 3 * 135 / 181),
        ({"frequency": "annual"}, 6 * 319 / 365),
        ({"frequency": 4}, 1.5 * 46 / 92),
        ({"issue": "2025-06-01"}, 3 * 29 / 181),
        ({"issue": "2025-01-15", "first_coupon": "2025-08-15"}, 3 * (31 / 184 + 135 / 181)),
    ],
)
def test_conventions(options, accrued):
    assert one("2030-08-15", **options).accrued[0] == pytest.approx(accrued)


def test_month_end_rule_and_a_coupon_on_the_settlement_date():
    assert pay_dates(one("2026-06-30")) == ["2025-12-31", "2026-06-30"]
    assert pay_dates(one("2026-06-30", end_of_month=False)) == ["2025-12-30", "2026-06-30"]
    assert one("2026-06-30").accrued[0] == 0


@pytest.mark.parametrize("day_count", ["30/360 US", "ACT/365F", "ACT/ACT (ICMA)"])
def test_whole_periods_pay_equal_coupons(day_count):
    assert set(one("2030-08-31", day_count=day_count, frequency="6M").cash_flows.amounts) == {
        3,
        103,
    }


def test_first_coupons_that_cannot_be_priced():
    with pytest.raises(tsm.DataError, match="date of issue is missing"):
        one("2030-08-15", first_coupon="2026-02-15")
    with pytest.raises(tsm.DataError, match="odd last coupon"):
        one("2030-06-01", issue="2024-03-15", first_coupon="2024-09-15")


def test_names_flags_and_terms_beside_dates():
    text = """Issue,Term,Mat Date,Coupon (%),Clean Price,Callable,Call Date
    Gilt 2027,10Y,2027-02-15,0.1,0.95,N,#N/A Field Not Applicable
    Index-linked Gilt,10Y,2029-02-15,0.125,0.97,N,--
    Acme,10Y,2031-02-15,0.15,0.8,Y,--"""
    with pytest.warns(UserWarning, match="1 inflation-linked.*1 callable"):
        bonds = read(text, settlement=DAY)
    assert bonds.frame[["years", "coupon"]].values.tolist() == [[595 / 365, 0.1]]


def test_quoted_accrued_interest_tells_the_schedule():
    annual = one("2030-08-15", accrued=5.28, frequency=None)
    assert (annual.conventions.frequency, annual.prices[0]) == (1, 105.28)
    long_first = one("2030-08-15", accrued=2.74, issue="2025-01-15")
    assert long_first.cash_flows.amounts[0] == pytest.approx(3 + 3 * 31 / 184)
    assert one("2030-08-15", accrued=2.24, issue="2025-06-16").cash_flows.amounts[0] == 3
    ex_dividend = one("2026-07-05", accrued=-0.083)
    assert pay_dates(ex_dividend) == ["2026-01-05", "2026-07-05"]
    with pytest.warns(UserWarning, match="does not fit the coupon dates"):
        assert one("2030-08-15", accrued=0.5).accrued[0] == pytest.approx(3 * 135 / 181)
    twice = pd.DataFrame({"maturity": "2030-08-15", "coupon": [6, 6], "clean": 99, "accrued": 5.24})
    with pytest.raises(tsm.DataError, match="frequency=2"):
        tsm.Bonds(twice, settlement=DAY, frequency=2)


@pytest.mark.parametrize("face", [1, 100])
@pytest.mark.parametrize("quote", ["clean", "dirty"])
def test_every_way_to_quote_gives_the_same_bonds(face, quote):
    bonds = read()
    table = bonds.frame[["maturity", "coupon"]].assign(price=bonds.frame[f"{quote}_price"])
    table["price"] *= face / 100
    kept = table.copy()
    again = tsm.Bonds(table, settlement=DAY, frequency=2, quote=quote)
    np.testing.assert_allclose(again.prices, bonds.prices)
    np.testing.assert_allclose(again.frame["clean_price"] + again.accrued, again.prices)
    pd.testing.assert_frame_equal(table, kept)


def test_years_to_maturity():
    bonds = read("  T   coupon  clean_price\n 1.2  5  101\n  6m  0  98\n1.2 5 101.1")
    assert bonds.settlement is None
    assert bonds.labels == ["5% 1.2", "0% 6m", "5% 1.2 #2"]
    np.testing.assert_allclose(bonds.cash_flows.years[:4], [0.2, 0.7, 1.2, 0.5])
    np.testing.assert_allclose(bonds.accrued, [1.5, 0, 1.5])


@pytest.mark.parametrize(
    "form", ["%d/%m/%Y", "%m/%d/%y", "%d-%b-%y", "%Y%m%d", "%d.%m.%Y %H:%M", "%d%b%Y"]
)
def test_date_spellings(form):
    table = pd.read_csv(io.StringIO(TABLE), parse_dates=["settlement", "maturity"])
    assert read(table.to_csv(index=False, date_format=form)) == read()
    assert tsm.read_bonds(table, frequency=2) == read()


def test_the_layout_of_fedinvest_and_what_is_left_out():
    with pytest.warns(UserWarning, match=r"1 inflation-linked \(000000AD7\); 1 floating") as told:
        bonds = read(FEDINVEST, settlement=DAY, frequency=None)
    assert told[0].filename == __file__
    assert bonds.labels == ["000000E10", "000000AB1", "000000AC9"]
    assert list(bonds.frame["clean_price"].round(9)) == [99.01, 93, 90]
    assert bonds.frame["maturity"].iloc[-1].year == 2070
    with pytest.warns(UserWarning, match="1 without a price"):
        left_out = read(FEDINVEST, settlement=DAY, price="buy").left_out
    assert left_out["without a price"] == ["000000E10"]
    assert left_out["callable"] == ["000000AF2"]


def test_guesses_are_told():
    with pytest.warns(UserWarning, match="2 a year is assumed"):
        assert read(frequency=None).accrued[0] == read().accrued[0]
    with pytest.warns(UserWarning, match="taken to have none.*Kupon"):
        read(TABLE.replace("coupon", "Kupon"))
    with pytest.warns(UserWarning, match="taken to have none"):
        read("name,years,price\n4% Gilt,7,100.5")
    with pytest.warns(UserWarning, match="A have several rows"):
        read(TABLE.replace("B,AA", "A,AA"))
    with pytest.warns(UserWarning, match="coupon within days"):
        read("years,coupon,dirty\n10.005,5,100")
    with pytest.warns(UserWarning, match="coupons are read as decimals"):
        assert read("years,coupon,clean\n2,0.05,1.01").frame["coupon"].iloc[0] == 5


def test_choosing_rows_and_dates():
    bonds = read()
    assert read(where={"Rating": "aa"}) == bonds.select(np.array([False, True, True]))
    assert read(where=lambda table: table["coupon"] > 3) == bonds.select({"rating": ["AAA"]})
    table = pd.read_csv(io.StringIO(TABLE), parse_dates=["maturity"], dtype={"isin": "category"})
    shuffled = tsm.Bonds(table[::-1], frequency=2, where=table["rating"] == "AAA")
    assert shuffled == bonds.select({"maturity": "2027-02-28"})
    text = table.to_csv(index=False, date_format="%d/%m/%Y")
    assert read(text, where=lambda table: table["maturity"] > "2028").labels == ["B"]
    both = TABLE + TABLE.split("\n", 1)[1].replace("2025-06-30", "2025-05-30")
    assert read(both, settlement=DAY) == bonds
    earlier, later = tsm.read_bond_history(io.StringIO(both), frequency=2)
    assert (f"{earlier.settlement:%F}", later) == ("2025-05-30", bonds)
    with pytest.raises(tsm.DataError, match="2 dates.*read_bond_history"):
        read(both)


def test_bonds_cannot_be_changed_and_survive_a_round_trip():
    bonds = read()
    bonds.prices[:] = 0
    bonds.cash_flows.amounts[:] = 0
    assert bonds == read() == pickle.loads(pickle.dumps(bonds))
    assert tsm.Bonds(bonds.frame, settlement=DAY) == bonds


@pytest.mark.parametrize(
    ("old", "new", "options", "message"),
    [
        ("2026-01-20", "2025-06-30", {}, "matured by 2025-06-30: bond C"),
        ("91.5", "0", {}, "zero or less: bond B"),
        ("91.5", "-91.5", {}, "zero or less"),
        ("91.5", "0.915", {}, "yield outside.*bond B"),
        ("91.5", "91-40", {}, "'91-40', which is no number"),
        ("clean_price", "price", {}, "could be clean or dirty"),
        ("clean_price", "value", {}, "No column gives the price"),
        ("rating", "bid", {"price": "ask"}, "no column 'ask'"),
        ("rating", "clean_bid", {}, "Several columns hold prices"),
        ("maturity", "maturity (months)", {}, "No column gives the maturity"),
        ("settlement", "other", {}, "settlement="),
        ("2030-11-15", "2030-11", {}, "has no day"),
        ("2030-11-15", "01/02/2030", {}, "dayfirst="),
        (",2.0,", ",,", {}, "coupon is missing: bond B"),
        ("", "", {"quote": "dirty"}, "holds clean prices"),
        ("", "", {"frequency": 3}, "frequency must be"),
        ("", "", {"day_count": "bus/252"}, "day_count must be"),
        ("", "", {"face": 0}, "face must be"),
        ("", "", {"settlement": "2025"}, "one day"),
        ("", "", {"where": {"rating": "B"}}, "holds AAA, AA"),
        (TABLE, "years,coupon,clean\n2,0.05,101", {}, "may be decimals"),
        (TABLE, "maturity,price\n3,99\n6,98\n60,81", {}, "could be months"),
        (TABLE, "years,coupon,clean,accrued,dirty\n2.2,4,100,1.2,131.2", {}, "do not add up"),
        (TABLE, "maturity,price\n2031,80", {}, "more than 150 years"),
    ],
)
def test_errors_name_the_cause(old, new, options, message):
    with pytest.raises(tsm.DataError, match=message):
        read(TABLE.replace(old, new) if old else TABLE, **options)
