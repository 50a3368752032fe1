"""Bond tables that QuantLib priced at a flat 4%, with what each market leaves unsaid."""

import io

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import pymc_tsm as tsm
from tests.bonds import ql_date

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

DAY = "2024-11-05"
SEASONED = [("2026-02-15", 1.5), ("2028-09-30", 2.75), ("2031-12-07", 4.25), ("2044-04-22", 6)]
COUNTERS = {"30/360": ql.Thirty360(ql.Thirty360.USA), "actual/365": ql.Actual365Fixed()}


def row(maturity, coupon, issue="2015-01-01", first=None, frequency=2, count=None, ex=0, day=DAY):
    rules = ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward, True
    dates = ql_date(issue), ql_date(maturity), ql.Period(12 // frequency, ql.Months)
    schedule = ql.Schedule(*dates, *rules, ql_date(first) if first else ql.Date())
    bond = ql.FixedRateBond(
        0, 100.0, schedule, [coupon / 100],
        COUNTERS.get(count) or ql.ActualActual(ql.ActualActual.ISMA, schedule), ql.Unadjusted,
        exCouponPeriod=ql.Period(ex, ql.Days) if ex else ql.Period(),
        exCouponCalendar=ql.NullCalendar(),
    )  # fmt: skip
    dirty = bond.dirtyPrice(0.04, ql.Actual365Fixed(), ql.Continuous, ql.Annual, ql_date(day))
    accrued = bond.accruedAmount(ql_date(day))
    terms = {"date": day, "maturity": maturity, "coupon": coupon}
    return terms | {"clean": dirty - accrued, "accrued": accrued, "dirty": dirty}


def table(*rows, **options):
    return pd.DataFrame([*(row(*each, **options) for each in SEASONED), *rows])


def read(frame, decimals=6, reader=tsm.read_bonds, **options):
    return reader(io.StringIO(frame.round(decimals).to_csv(index=False)), **options)


def assert_flat(bonds, count=5, atol=2e-5):
    np.testing.assert_allclose(bonds.yields_to_maturity, np.full(count, 4.0), atol=atol)


@pytest.mark.parametrize(
    ("issue", "first", "market", "without"),
    [
        ("2024-10-09", None, {}, []),
        ("2024-07-29", None, {}, ["accrued"]),
        (DAY, None, {}, ["dirty"]),
        ("2024-05-14", "2025-01-25", {}, ["clean"]),
        ("2024-09-12", None, {"frequency": 1}, ["dirty"]),
        ("2024-10-09", None, {"count": "30/360"}, ["accrued"]),
    ],
)
def test_accrued_interest_reveals_an_odd_first_coupon(issue, first, market, without):
    frame = table(row("2034-07-25", 5, issue, first, **market), **market)
    bonds = read(frame.drop(columns=without))
    assert_flat(bonds)
    np.testing.assert_allclose(bonds.frame["clean_price"], frame["clean"], atol=1e-5)
    assert issue in str(bonds)


def test_a_first_coupon_date_needs_no_issue_beside_accrued_interest():
    new = row("2034-01-25", 5, "2024-10-09", "2025-07-25") | {"first_coupon": "2025-07-25"}
    assert_flat(read(table(new)))


def test_doubtful_first_coupons_are_told_or_refused():
    with pytest.warns(UserWarning, match="few decimals, 5.0% 2034-07-25"):
        assert_flat(read(table(row("2034-07-25", 5, "2024-10-09")), 2), atol=0.005)
    with pytest.raises(tsm.DataError, match="4 of 4 bonds.*settlement="):
        read(table().drop(columns="date"), settlement="2024-11-25", frequency=2)


@pytest.mark.parametrize(
    ("maturity", "issue", "first"),
    [
        ("2030-02-28", "2024-06-10", "2025-02-28"),
        ("2030-08-31", "2024-06-10", "2025-02-28"),
        ("2030-04-30", "2024-10-15", "2025-04-30"),
        ("2030-04-30", "2024-11-01", "2025-04-30"),
    ],
)
def test_irregular_coupons_match_quantlibs_schedule(maturity, issue, first):
    theirs = row(maturity, 7, issue, first) | {"issue": issue, "first_coupon": first}
    ours = tsm.Bonds(pd.DataFrame([theirs]).drop(columns=["accrued", "dirty"]), frequency=2)
    assert ours.accrued[0] == pytest.approx(theirs["accrued"], abs=1e-12)
    assert_flat(ours, 1, 1e-10)


def test_quantlibs_settings_do_not_matter():
    frame = table(row("2030-11-05", 5)).drop(columns=["accrued", "dirty"])
    settings = ql.Settings.instance()
    with ql.SavedSettings():
        settings.evaluationDate, settings.includeTodaysCashFlows = ql_date(DAY), True
        settings.includeReferenceDateEvents = True
        assert_flat(read(frame, frequency=2))


@pytest.mark.parametrize(
    ("traded", "market", "decimals"),
    [
        ("2024-11-04", {}, 6),
        ("2024-11-01", {"frequency": 1}, 3),
        ("2024-10-31", {"count": "30/360"}, 6),
        ("2024-10-26", {}, 6),
        ("2024-11-04", {}, 2),
    ],
)
def test_a_trade_date_moves_to_the_day_of_the_accrued_interest(traded, market, decimals):
    # The last bond pays a coupon between the trade and its settlement.
    frame = table(row("2029-11-05", 3, **market), **market).assign(date=traded)
    with pytest.warns(UserWarning, match=f"dated {traded}.*runs to {DAY}"):
        bonds = read(frame, decimals)
    assert bonds.settlement == pd.Timestamp(DAY)
    assert_flat(bonds, atol=10 ** (1 - decimals))


def test_a_stated_settlement_stays_and_other_day_counts_move_nothing():
    early = table().assign(date="2024-11-04")
    with pytest.warns(UserWarning, match=f"settle on 2024-11-04.*points to {DAY}"):
        assert read(early.rename(columns={"date": "settlement"})).settlement.day == 4
    with pytest.warns(UserWarning, match=f"points to {DAY}"):
        assert read(early, settlement="2024-11-04").settlement.day == 4
    with pytest.warns(UserWarning, match="on their trade date"):
        read(early.rename(columns={"date": "TradeDate"}).iloc[:, :4], frequency=2)
    for count in COUNTERS:
        assert read(table(count=count)).settlement == pd.Timestamp(DAY)


def test_a_history_of_trade_dates_warns_once():
    bill = {"date": "2024-11-04", "maturity": DAY, "coupon": 0, "clean": 100}
    first = table(bill).assign(date="2024-11-04")
    second = table(day="2024-11-11").assign(date="2024-11-08")
    with pytest.warns(UserWarning) as told:
        days = read(pd.concat([first, second]), reader=tsm.read_bond_history)
    assert [each.settlement.day for each in days] == [5, 11]
    assert days[0].left_out == {"maturing by settlement": ["0.0% 2024-11-05"]}
    assert ["1 more of the dates" in str(each.message) for each in told] == [False, True]
    for each in days:
        assert_flat(each, 4)


@pytest.mark.parametrize("mark", [np.nan, 0])
def test_each_row_takes_the_price_that_it_has(mark):
    frame = table(row("2025-03-04", 0))
    frame.loc[[1, 4], "dirty"] = frame.loc[2, "clean"] = mark
    assert_flat(read(frame))
    assert_flat(read(frame, quote="clean"))
    assert_flat(read(frame.drop(columns="accrued"), frequency=2))
    with pytest.warns(UserWarning, match="1 without a price"):
        assert_flat(read(frame.rename(columns={"clean": "price"}).replace({"dirty": 0}, np.nan)), 4)


@pytest.mark.parametrize(
    ("heading", "others", "own"),
    [
        ("Current/Next Ex-dividend Date", ["2025-02-06", "2024-09-19", "", "2025-04-10"], "1Nov24"),
        ("EXCOUPONDATE", [""] * 4, "45597"),
        ("Record Date", ["2025-02-07", "2024-09-22", "2024-11-29", "2024-10-14"], "2024-11-02"),
        ("Ex Div", ["N"] * 4, "Y"),
        ("XD", [""] * 4, "xd"),
        ("ex_div_days", ["7"] * 4, "7"),
    ],
)
def test_the_seller_keeps_the_coupon_of_an_ex_dividend_bond(heading, others, own):
    frame = table(row("2027-11-10", 5, ex=9))[["date", "maturity", "coupon", "dirty"]]
    assert_flat(read(frame.assign(**{heading: [*others, own]}), frequency=2))


def test_doubts_about_the_next_coupon():
    ex, cum = (table(row("2027-11-10", 5, ex=days)) for days in (9, 0))
    dirty = ["date", "maturity", "coupon", "dirty"]
    with pytest.warns(UserWarning, match="2027-11-10.*may be ex-dividend"):
        read(ex[dirty], frequency=2)
    assert_flat(read(cum[dirty].assign(record_date="2024-11-04"), frequency=2))
    with pytest.warns(UserWarning, match="edge of the ex-dividend period"):
        assert_flat(read(ex[dirty].assign(ex_date=[None] * 4 + [DAY]), frequency=2))
    assert_flat(read(ex.iloc[:, :4].assign(xd=[*"nnnny"]), frequency=2))
    assert_flat(read(cum.assign(ex_date=[None] * 4 + [DAY])))
    with pytest.warns(UserWarning, match="disagrees with the sign"):
        assert_flat(read(ex.assign(ex_dividend="no")))


def test_other_columns_that_change_the_payments():
    frame = table().assign(RedemptionValue=[100, None, 100, 105])
    frame.loc[3, ["clean", "dirty"]] += 5 * np.exp(-0.04 * read(frame).maturities[3])
    assert_flat(read(frame), 4)
    with pytest.warns(UserWarning, match="1 inflation-linked.*1 amortizing"):
        assert_flat(read(frame.assign(IndexRatio=[1.2, 1, None, 1], IsSinkable=list("NYNN"))), 2)
