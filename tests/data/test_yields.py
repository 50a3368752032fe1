import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pymc_tsm as tsm
from tests.helpers import made_up_frame

FREQUENCIES = [
    ("B", "daily", 261),
    ("D", "daily", 365),
    ("W-FRI", "weekly", 52),
    ("W-MON", "weekly", 52),
    ("ME", "monthly", 12),
    ("MS", "monthly", 12),
    ("QE", "quarterly", 4),
    ("QS-FEB", "quarterly", 4),
    ("2QE", "semiannual", 2),
    ("YE", "annual", 1),
    ("YS", "annual", 1),
]


@given(st.sampled_from(FREQUENCIES), st.sets(st.integers(1, 38), max_size=8))
def test_period_comes_from_the_dates_and_skipped_periods_are_gaps(kind, skipped):
    alias, name, per_year = kind
    whole = made_up_frame(45, alias)
    yields = tsm.Yields(whole[:40].drop(whole.index[list(skipped)]))
    assert (yields.freq, yields.periods_per_year) == (name, per_year)
    assert list(yields.dates) == list(whole.index[:40])
    assert set(np.flatnonzero(np.isnan(yields.values).all(axis=1))) == skipped
    assert list(yields.calendar.after(yields.dates, 5)) == list(whole.index[40:])


def test_dates_moved_by_holidays_keep_their_period_and_their_label():
    monthly = made_up_frame(24, "BME")
    assert list(tsm.Yields(monthly).dates) == list(monthly.index)
    weekly = made_up_frame(20, "W-MON")
    weekly.index += pd.to_timedelta([0, 1, 0, -3] + [0] * 16, "D")
    assert list(tsm.Yields(weekly).dates) == list(weekly.index)


@pytest.mark.parametrize(
    "change",
    [
        lambda frame: frame.to_period("M"),
        lambda frame: frame.tz_localize("Asia/Tokyo"),
        lambda frame: frame.set_axis(frame.index.strftime("%Y-%m-%d")),
        lambda frame: frame.set_axis(frame.index.date),
        lambda frame: frame.iloc[::-1, ::-1],
        lambda frame: frame.astype("Float64"),
        lambda frame: frame.set_axis([0.25, 1, 3, 5, 10], axis=1),
        lambda frame: frame.set_axis(["3 Mo", "365d", "36M", "5 years", "10-year"], axis=1),
    ],
)
def test_equivalent_frames_give_one_panel(change):
    assert tsm.Yields(change(made_up_frame())) == tsm.Yields(made_up_frame())


def test_units_and_bare_maturities_convert():
    frame, expected = made_up_frame(), tsm.Yields(made_up_frame()).frame
    pd.testing.assert_frame_equal(tsm.Yields(frame / 100, units="decimal").frame, expected)
    pd.testing.assert_frame_equal(tsm.Yields(frame * 100, units="bp").frame, expected)
    months = frame.set_axis([3, 12, 36, 60, 120], axis=1)
    pd.testing.assert_frame_equal(tsm.Yields(months, maturity_unit="months").frame, expected)
    assert list(expected.columns) == [0.25, 1, 3, 5, 10]


def test_near_zero_negative_and_extreme_rates_are_accepted():
    frame = made_up_frame()
    assert tsm.Yields((frame - 4) / 5).values.min() < 0
    assert tsm.Yields((frame - 2) / 8, units="percent").values.max() < 0.5
    assert tsm.Yields(frame * 40, check_units=False).values.max() > 100


def test_selection():
    yields = tsm.Yields(made_up_frame(48), maturities=["10y", 0.25], start=2002, end="2003-06")
    assert yields.labels == ["3m", "10y"]
    assert list(yields.dates[[0, -1]].strftime("%F")) == ["2002-01-31", "2003-06-30"]
    assert yields.select(start="2003-06", maturities="3m").values.shape == (1, 1)


@pytest.mark.parametrize(
    ("freq", "rule"), [("weekly", "W-FRI"), ("monthly", "ME"), ("quarterly", "QE")]
)
def test_freq_keeps_each_last_observation(freq, rule):
    daily = made_up_frame(400, "B")
    daily.iloc[::7, 1] = np.nan
    thinned = daily.resample(rule).last()
    # The data stop on Friday 12 July, which only a week ends with.
    thinned = thinned.rename({thinned.index[-1]: daily.index[-1]})
    assert tsm.Yields(daily, freq=freq) == tsm.Yields(thinned)


def test_it_is_immutable_and_leaves_the_callers_frame_alone():
    frame = made_up_frame()
    yields = tsm.Yields(frame)
    pd.testing.assert_frame_equal(frame, made_up_frame())
    frame.iloc[0] = yields.values[0] = 0
    copy = yields.frame
    copy.iloc[0] = 0
    assert pickle.loads(pickle.dumps(yields)) == tsm.Yields(made_up_frame())


def with_cell(value):
    frame = made_up_frame().astype(object)
    frame.iloc[2, 1] = value
    return frame


FRAME = made_up_frame()
EXTRA_DATE = FRAME[:1].set_axis([pd.Timestamp("2001-05-15")])


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (FRAME[:0], {}, "empty"),
        (FRAME * np.nan, {}, "empty"),
        (FRAME.to_numpy(), {}, "must be a pandas DataFrame"),
        (FRAME[:1], {}, "one date.*freq="),
        (with_cell(np.inf), {}, "2001-03-31 in column '1y', which is infinite"),
        (with_cell("x"), {}, "'x' at 2001-03-31.*not a number"),
        (with_cell(-9999), {}, "mark missing values as NaN"),
        (pd.concat([FRAME, FRAME[3:4]]), {}, "repeat the date 2001-04-30"),
        (pd.concat([FRAME, EXTRA_DATE]), {}, "fall in one period"),
        (FRAME.reset_index(drop=True), {}, "indexed by date"),
        (made_up_frame(24, "17D"), {}, "17 days apart"),
        (FRAME, {"freq": "daily"}, "cannot be daily"),
        (FRAME, {"freq": "M"}, "freq must be one of"),
        (FRAME / 100, {}, 'units="decimal"'),
        (FRAME / 100, {"units": "percent"}, "hardly move"),
        (FRAME, {"units": "decimal"}, "not credible"),
        (FRAME * 100, {}, '"bp"'),
        (FRAME, {"units": "pct"}, "units must be one of"),
        (FRAME.set_axis([3, 6, 12, 24, 36], axis=1), {}, "months or years"),
        (FRAME.set_axis([3.0, 12.0, 36.0, 60.0, 120.0], axis=1), {}, "months or years"),
        (FRAME.rename(columns={"3m": "12m"}), {}, "More than one column has the maturity 1y"),
        (FRAME.rename(columns={"3m": "cpi"}), {}, "Cannot read 'cpi'"),
        (FRAME.rename(columns={"3m": "0m"}), {}, "above 0"),
        (FRAME, {"maturities": ["7y"]}, "no yields at 7y"),
        (FRAME, {"start": "2030"}, "run from 2001-01-31"),
        (FRAME, {"end": "soon"}, "Cannot read end="),
    ],
)
def test_bad_panels_get_a_clear_error(frame, options, message):
    with pytest.raises(tsm.DataError, match=message):
        tsm.Yields(frame, **options)


def test_mcculloch_kwon():
    yields = tsm.datasets.mcculloch_kwon()
    assert list(yields.dates[[0, -1]].strftime("%F")) == ["1946-12-31", "1991-02-28"]
    assert yields.labels == ["1m", "2m", "3m", "5m", "6m", "11m", "1y", "3y", "5y", "10y"]
    # The dates are ours to add, so they are checked against history: long rates peaked in 1981.
    assert yields.frame[10].idxmax() == pd.Timestamp("1981-09-30")
