import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import pymc_tsm as tsm


def panel(dates, freq):
    values = 3 + np.random.default_rng(0).normal(0, 0.02, (len(dates), 2)).cumsum(axis=0) / 4
    return tsm.Yields(pd.DataFrame(values, dates, ["1y", "10y"]), freq=freq, screen="off")


@pytest.mark.parametrize(
    ("step", "end", "freq", "last"),
    [
        ("B", "2024-02-12", "monthly", "2024-02-12"),
        ("B", "2024-02-28", "monthly", "2024-02-28"),
        ("B", "2024-08-30", "monthly", "2024-08-31"),
        ("D", "2024-08-30", "monthly", "2024-08-30"),
        ("B", "2024-02-14", "weekly", "2024-02-14"),
        ("B", "2024-02-16", "weekly", "2024-02-16"),
        ("B", "2024-02-29", "quarterly", "2024-02-29"),
        ("B", "2024-06-28", "semiannual", "2024-06-30"),
        ("B", "2024-06-28", "annual", "2024-06-28"),
        ("W-FRI", "2024-04-19", "monthly", "2024-04-19"),
        ("W-FRI", "2024-04-26", "monthly", "2024-04-30"),
        ("MS", "2024-05-01", "quarterly", "2024-05-01"),
        ("MS", "2024-06-01", "quarterly", "2024-06-30"),
    ],
)
def test_only_an_unfinished_period_keeps_its_own_date(step, end, freq, last):
    yields = panel(pd.date_range("2022-01-01", end, freq=step), freq)
    assert (yields.dates[-1], yields.last_observed) == (pd.Timestamp(last), pd.Timestamp(end))
    assert yields.dates[-2] == yields.calendar.usual(yields.dates[-2])
    assert not yields.select(end=yields.dates[-2]).is_unfinished


@pytest.mark.parametrize(
    "market",
    [ql.UnitedStates(ql.UnitedStates.NYSE), ql.UnitedKingdom(), ql.Germany(), ql.TARGET()],
    ids=str,
)
def test_a_month_ends_with_its_last_trading_day(market):
    days = pd.bdate_range("2014", "2024-12-31")
    days = days[[market.isBusinessDay(ql.Date(d.day, d.month, d.year)) for d in days]]
    for month in pd.to_datetime(["2020-08-31", "2021-05-31", "2024-03-31", "2024-12-31"]):
        whole, part = panel(days[days <= month], "monthly"), days[days <= month][:-1]
        assert (whole.dates[-1], whole.is_unfinished) == (month, False)
        assert panel(part, "monthly").dates[-1] == part[-1]
        assert panel(part, "monthly").is_unfinished


def test_good_friday_needs_no_history_and_blank_rows_are_no_observations():
    assert panel(pd.bdate_range("2024-01", "2024-03-28"), "monthly").dates[-1].day == 31
    frame = panel(pd.bdate_range("2024-01", "2024-02-29"), None).frame
    frame.loc["2024-02-13":] = np.nan
    assert tsm.Yields(frame, freq="monthly").dates[-1].day == 12
