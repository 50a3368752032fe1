"""Made-up files with the prose, headings, code pages and time stamps of other sources."""

import io

import numpy as np
import pandas as pd
import pytest

import pymc_tsm as tsm
from tests.data.test_conventions import fives
from tests.data.test_readers import TEXT, assert_is_sample

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SPACED = TEXT.replace(",,", ",NA,").replace(",", "   ")


@pytest.mark.parametrize(
    "text",
    [
        f'Yields of "Ruritania, which were made up in 2020\n\n{SPACED}\nSee page 3 of 12 for more.',
        "These have four words\n" + SPACED.replace("10y\n", "10y\n----  ---  ---  ---\n"),
        "Maturities in months\n" + SPACED.replace("3m   1y   10y", "3 12 120"),
        "Release 2020\n" + SPACED.replace("date", "Time Period"),
    ],
)
def test_prose_round_a_spaced_table(text):
    assert_is_sample(tsm.read_yields(io.StringIO(text), quote="zero"))


def test_a_spaced_table_may_start_and_end_with_missing_values():
    text = "Some words on it\nDATE VALUE\n2020-01-31 .\n2020-02-29 1\n2020-03-31 2\n2020-04-30 ND"
    np.testing.assert_equal(
        tsm.read_table(io.StringIO(text))["VALUE"].values, [np.nan, 1, 2, np.nan]
    )


@pytest.mark.parametrize("separator", [",", "   "])
def test_one_series_takes_its_maturity_from_the_title(separator):
    notes = "Notes: Made up, as were the 2-year ones, and\n   others, too, of course.\n\n"
    table = notes + fives("DATE,VALUE").read().replace(",", separator)
    assert tsm.read_yields(io.StringIO(f"Title: 7-Year Spot Rate\n{table}")).labels == ["7y"]
    assert list(tsm.read_table(io.StringIO(table))) == ["VALUE"]
    with pytest.raises(tsm.DataError, match="No column is a maturity"):
        tsm.read_yields(io.StringIO(f"Title: 7-Year Breakeven Rate\n{table}"))
    with pytest.raises(tsm.DataError, match="No column is a maturity"):
        tsm.read_yields(io.StringIO(f"Title: Policy Rate\n{table}"))


def test_each_file_may_have_its_own_columns():
    def read(columns, second="Date,Last,High"):
        return tsm.read_yields([fives("Date,Last,High"), fives(second)], columns=columns)

    assert read([{"Last": "9y"}, {"Last": "1y"}]).labels == ["1y", "9y"]
    assert read({"Last": "9y", "B": "1y"}, "Date,B").labels == ["1y", "9y"]
    for columns, message in [
        ([{"Last": "9y"}], "one choice for each source"),
        ({"Last": ["1y", "9y"]}, "only one maturity"),
        ({"Last": "9y", "Lost": "1y"}, "no column 'Lost'"),
    ]:
        with pytest.raises(tsm.DataError, match=message):
            read(columns)


@pytest.mark.parametrize(
    ("top", "below"),
    [
        (",Staatspapiere,Staatspapiere\n,2 year,5 year", ""),
        ("date,2y,5y\nUnit,pct,pct", ""),
        ("# Government bonds\ndate,2y,5y", ""),
        ("date,2y,5y", "Source: Bank of Ruritania"),
        ("Benchmark yields,2y,5y", ""),
    ],
)
def test_the_doubt_about_par_yields_does_not_depend_on_the_layout(top, below):
    with pytest.warns(UserWarning, match="par or zero-coupon"):
        tsm.read_yields(fives(top, below))


@pytest.mark.parametrize(
    ("headings", "years"),
    [
        ("r_0_25y,r_0_5y,r_1y,r_1_5y", [0.25, 0.5, 1, 1.5]),
        ("0_25Y,2_5Y,10_0Y", [0.25, 2.5, 10]),
        ("r_0_1y,r_1_0y,r_1_5y", [0.1, 1, 1.5]),
        ("zc0p25y,zc1p5y", [0.25, 1.5]),
        ("y0_5,y1,y2_5", [0.5, 1, 2.5]),
        ("curve_1_2y,curve_1_5y,curve_1_25y", [2, 5, 25]),
        ("1/2 year,1 1/2 years,2½y", [0.5, 1.5, 2.5]),
        ("三个月,半年,1年6个月,十年,二十五年", [0.25, 0.5, 1.5, 10, 25]),
        ("r_73d,r_1825d", [0.2, 5]),
    ],
)
def test_numbers_in_headings(headings, years):
    yields = tsm.read_yields(fives(f"date,{headings}"), quote="zero")
    np.testing.assert_allclose(yields.maturities, years)


@pytest.mark.parametrize("headings", ["gov_1_3y,gov_3_5y", "zc_025y,zc_1y"])
def test_digits_that_may_be_a_decimal_are_told(headings):
    with pytest.warns(UserWarning) as caught:
        tsm.read_yields(fives(f"date,{headings}"), quote="zero")
    assert any("only the last whole number" in str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("header", "encoding"),
    [
        ("日期,3月,1年,10年", "gbk"),
        ("date,国债3个月期,国债1年期,国债10年期", "gbk"),
        ("日期,3個月,1年,10年", "big5"),
        ("日付,３ヵ月,１年,１０年", "cp932"),
        ("日付,3か月物,1年物,10年物", "euc_jp"),
        ("일자,국고채(3개월),국고채(1년),국고채(10년)", "cp949"),
        ("Дата,3 месяца,1 год,10 лет", "cp1251"),
        ("Fecha,3 meses,1 año,10 años", "cp1252"),
    ],
)
def test_code_pages_and_their_units(header, encoding):
    content = TEXT.replace("date,3m,1y,10y", header).encode(encoding)
    assert_is_sample(tsm.read_yields(io.BytesIO(content), quote="zero"))


def test_bare_maturities_may_be_days():
    with pytest.raises(tsm.DataError, match='maturity_unit="days"'):
        tsm.read_yields(fives("date,28,91,182"))
    yields = tsm.read_yields(fives("Spot rates by maturity in days\ndate,365,1825,3650"))
    assert yields.labels == ["1y", "5y", "10y"]


def stamped(freq, zone, hour=0):
    dates = pd.date_range("2021-03-15", periods=20, freq=freq)
    stamps = (dates + pd.Timedelta(hours=hour)).tz_localize(zone).tz_convert("UTC")
    return list(dates), pd.DataFrame({"1y": 5.0}, stamps.rename("date"))


@pytest.mark.parametrize(
    ("freq", "zone", "hour"),
    [
        ("B", "Europe/Paris", 0),
        ("B", "Europe/London", 0),
        ("B", "Asia/Kolkata", 0),
        ("ME", "Asia/Tokyo", 0),
        ("BME", "Australia/Sydney", 0),
        ("MS", "Europe/Paris", 0),
        ("B", "America/New_York", 0),
        ("B", "America/New_York", 17),
        ("BME", "Europe/London", 16),
    ],
)
@pytest.mark.parametrize("spelling", [None, "%Y-%m-%dT%H:%M:%S.000Z"])
def test_stamps_in_utc_give_the_local_dates(freq, zone, hour, spelling):
    dates, frame = stamped(freq, zone, hour)
    for read in (tsm.read_table, lambda file: tsm.read_yields(file).frame):
        assert list(read(io.StringIO(frame.to_csv(date_format=spelling))).index) == dates


def test_stamps_in_a_frame_and_stamps_in_doubt_are_told():
    dates, frame = stamped("B", "Asia/Tokyo")
    with pytest.warns(UserWarning, match="15:00 UTC read as local midnight"):
        assert list(tsm.Yields(frame).dates) == dates
    with pytest.warns(UserWarning, match="stamped 15:00, which may be midnight"):
        assert tsm.Yields(frame.tz_localize(None)).dates[0].day_name() == "Sunday"
    closes = pd.date_range("2021-01-31 22:00", periods=3, freq="ME")
    assert tsm.Yields(pd.DataFrame({"1y": 5.0}, closes)).dates.is_month_end.all()
    with pytest.warns(UserWarning, match="may be midnight of the next day"):
        tsm.read_yields(io.StringIO(stamped("MS", "Asia/Tokyo")[1].to_csv()))
