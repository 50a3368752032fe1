"""Tidy surveys, set on a panel's dates by when they were published."""

import numpy as np
import pandas as pd
import pytest

import pymc_tsm as tsm
from pymc_tsm.data.surveys import align_surveys, checked_surveys, pooled
from tests.helpers import made_up_frame

MONTHLY = tsm.Yields(made_up_frame())


def tidy(*rows, **columns):
    """Return surveys, given each one's date, its span in months, and its value."""
    table = pd.DataFrame(rows, columns=["date", "start_years", "end_years", "value"])
    return table.assign(
        start_years=table.start_years / 12, end_years=table.end_years / 12, **columns
    )


def cells(wide):
    return {(f"{date:%F}", name): value for (date, name), value in wide.stack().dropna().items()}


@pytest.mark.parametrize(
    ("freq", "published", "cell"),
    [
        ("ME", "2001-05-31", ("2001-05-31", "3m rate: 4m-7m")),
        ("ME", "2001-06-22", ("2001-06-30", "3m rate: 4m-7m")),
        ("ME", "2001-08-31", ("2001-08-31", "3m rate: 2m-5m")),
        ("MS", "2001-05-31", ("2001-06-01", "3m rate: 4m-7m")),
        ("QE", "2001-05-31", ("2001-06-30", "3m rate: 3m-6m")),
        ("QE", "2001-07-12", ("2001-09-30", "3m rate: 1m-4m")),
        ("W-FRI", "2001-05-31", ("2001-06-01", "3m rate: 4m-7m")),
    ],
)
def test_a_survey_counts_from_the_first_date_on_which_it_was_public(freq, published, cell):
    table = tidy(("2001-05-31", 4, 7, 3.5), variable="tbill_3m", published=published)
    assert cells(align_surveys(table, tsm.Yields(made_up_frame(40, freq)))) == {cell: 3.5}


def test_a_months_last_trading_day_has_that_months_survey():
    yields = tsm.Yields(made_up_frame(freq="BME"))
    assert cells(align_surveys(tidy(("2002-08-31", 12, 12, 3.5)), yields)) == {
        ("2002-08-30", "1y"): 3.5
    }


def test_the_newer_edition_counts_and_inflation_is_left_out():
    rows = ("2001-05-10", 12, 12, 3.0), ("2001-05-20", 12, 12, 3.4), ("2001-05-20", 12, 12, 9.0)
    table = tidy(*rows, variable=["short_rate", "short_rate", "cpi_inflation"])
    assert cells(align_surveys(table, MONTHLY)) == {("2001-05-31", "1y"): 3.4}


def test_a_span_that_has_hardly_begun_is_clipped_and_any_other_is_left_out():
    table = tidy(("2001-02-28", -2, 118, 4.0), ("2001-08-31", -8, 4, 3.0))
    with pytest.warns(UserWarning, match="1 of the surveys forecast a span that had begun"):
        assert cells(align_surveys(table, MONTHLY)) == {("2001-02-28", "0-118m"): 4.0}


def test_a_survey_outside_the_panel_is_named():
    rows = ("2001-05-31", 12, 12, 3.0), ("2000-12-31", 12, 12, 3.0), ("2009-05-31", 6, 6, 3.0)
    with pytest.warns(UserWarning, match="surveys later are outside"):
        found = align_surveys(tidy(*rows, source=["own", "own", "later"]), MONTHLY)
    assert cells(found) == {("2001-05-31", "1y"): 3.0}


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (tidy(("1999-05-31", 12, 12, 3.0)), "No survey falls between 2001-01-31 and 2002-12-31"),
        (tidy(("2001-05-31", 12, 12, 0.035)), "percent a year"),
        (tidy(("2001-05-31", 12, 12, 350)), "percent a year"),
        (tidy(("01/05/2001", 12, 12, 3.0)), "dates are text"),
        (tidy(("2001-05-31", 12, 12, 3.0), basis="discount"), "discount rates"),
        (tidy(("2001-05-31", 12, 12, -19)), "NaN for missing"),
        (tidy(("2001-05-31", 12, 6, 3.0)), "at most its end_years"),
        (tidy(("2001-05-31", 12, 12, 3.0), variable="cpi_inflation"), "no forecast of an interest"),
        (tidy(("2001-05-31", 12, 12, 3.0), variable="gdp"), "variable gdp"),
        (tidy(("2001-05-31", 12, 12, 3.0)).drop(columns="date"), "lack date"),
    ],
)
def test_bad_tables(table, message):
    with pytest.raises(tsm.DataError, match=message):
        checked_surveys(table, MONTHLY)


def test_forecasts_near_zero_pass_where_the_short_yield_is_near_zero():
    frame = made_up_frame()
    frame["3m"] = 0.05
    table = tidy(("2001-05-31", 12, 12, 0.035), ("2001-08-31", 12, 12, 0.1))
    assert checked_surveys(table, tsm.Yields(frame)).count().item() == 2


def test_pooling_averages_each_date_within_a_horizon():
    values = [[1.0, 2.0, 3.0, 5.0, 9.0], [np.nan, 2.0, np.nan, 5.0, np.nan]]
    wide = pd.DataFrame(values, MONTHLY.dates[:2], ["3m", "6m", "1y", "2y", "5y-10y"])
    once = pooled(wide)
    assert cells(once) == {
        ("2001-01-31", "3m, 6m"): 1.5,
        ("2001-01-31", "1y, 2y"): 4.0,
        ("2001-01-31", "5y-10y"): 9.0,
        ("2001-02-28", "6m"): 2.0,
        ("2001-02-28", "2y"): 5.0,
    }
    pd.testing.assert_frame_equal(pooled(once), once)
