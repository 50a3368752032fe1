"""Real curves and price indices, in their publishers' layouts and with made-up numbers."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

import pymc_tsm as tsm
from tests.data.server import tips_file
from tests.helpers import data_file, made_up_frame

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
YEARS = [2.5, 3, 3.5, 4, 5, 10, 25]
REAL = (made_up_frame(24, "BME", YEARS, "2019-01-31") / 2 - 4).round(4)
REAL.iloc[3:6, 0] = np.nan


def england(curve, frame=REAL, prefix=""):
    """Return a workbook as the Bank of England lays it out. Only its spot curve is `frame`."""
    book = openpyxl.Workbook()
    book.active.title = "info"
    book.active.append(["Bank of England UK yield curve data"])
    sheets = {
        f"1. {prefix}fwds, short end": f"UK instantaneous {curve} forward curve, short end",
        f"2. {prefix}fwd curve": f"UK instantaneous {curve} forward curve",
        f"3. {prefix}spot, short end": f"UK {curve} spot curve, short end",
        f"4. {prefix}spot curve": f"UK {curve} spot curve",
    }
    for place, (name, title) in enumerate(sheets.items()):
        months = [["months:", *range(25, 25 + frame.shape[1])]] * ("short" in name)
        years = [round(n / 12, 8) for n in months[0][1:]] if months else frame.columns
        rows = [[None, title], [], ["Maturity"], *months, ["years:", *years], ["#VALUE!"]]
        rows += [[day, *row.replace(np.nan, None)] for day, row in (frame + (3 - place)).iterrows()]
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(content := io.BytesIO())
    return io.BytesIO(content.getvalue())


def ons_file():
    """Return an index that rises by one a month, as the Office for National Statistics would."""
    months = pd.period_range("1987-01", "1989-05", freq="M")
    rows = [("Title", "RPI All Items Index: Jan 1987=100"), ("CDID", "CHAW")]
    rows += [("Source dataset ID", "MM23"), ("PreUnit", ""), ("Unit", "Index, base year = 100")]
    rows += [("Release date", "21-06-1989"), ("Next release", "19 July 1989")]
    rows += [("Important notes", ""), ("1987", 105.5), ("1988", 117.5)]
    rows += [(month.strftime("%Y Q%q"), 101.0 + 3 * i) for i, month in enumerate(months[2::3])]
    rows += [(month.strftime("%Y %b").upper(), 100.0 + i) for i, month in enumerate(months)]
    return "".join(f'"{label}","{value}"\n' for label, value in rows)


def test_the_feds_file_gives_its_real_zero_yields():
    zero = (made_up_frame(30, "B", list(range(2, 21)), "2020-06-01") - 5).round(4)
    with pytest.warns(UserWarning, match="Left out columns"):
        found = tsm.read_yields(io.StringIO(tips_file(zero)))
    assert found == tsm.Yields(zero)
    assert found.select(maturities=["5y"], start="2020-07").is_real is True
    assert "real yields" in str(found)


def test_the_feds_key_heads_no_column_when_the_dates_are_moved():
    cells = pd.read_csv(io.StringIO(tips_file(REAL[[3, 5, 10]])), names=range(29), dtype=str)
    moved = cells[[1, 0, *range(3, 29), 2]].iloc[:, ::-1].to_csv(header=False, index=False)
    assert tsm.read_yields(io.StringIO(moved), columns="TIPSY??") == tsm.Yields(REAL[[3, 5, 10]])


def test_the_feds_breakevens_are_neither_real_nor_nominal():
    file = io.StringIO(tips_file(REAL[[5, 10]]))
    found = tsm.read_yields(file, columns="BKEVEN??", quote="zero", compounding="continuous")
    assert found.is_real is None


@pytest.mark.parametrize("quote", [None, "zero"])
@pytest.mark.parametrize(("curve", "is_real"), [("implied real", True), ("nominal", False)])
def test_the_banks_workbook_gives_its_spot_curve(curve, is_real, quote):
    found = tsm.read_yields(england(curve), quote=quote)
    assert found == tsm.Yields(REAL)
    assert found.is_real is is_real
    short = tsm.read_yields(england(curve), sheet="3. spot, short end")
    assert (short.labels[0], short.is_real) == ("25m", is_real)


def test_the_banks_archives_join_though_their_sheets_and_maturities_differ():
    old, new = REAL.iloc[:12, :-1], REAL.iloc[12:]
    found = tsm.read_yields([england("real", old, " real "), england("implied real", new)])
    assert found == tsm.Yields(pd.concat([old, new]))
    assert found.is_real


def test_the_banks_yields_are_in_percent_even_near_zero():
    small = (REAL - REAL.min()) / (REAL.max() - REAL.min()) * 0.4 + 0.01
    assert tsm.read_yields(england("implied real", small)).values == pytest.approx(
        small.to_numpy(), nan_ok=True
    )


@pytest.mark.parametrize("prefix", ["", " inf "])
def test_breakevens_are_not_taken_for_yields(prefix):
    with pytest.raises(tsm.DataError, match="breakeven inflation rates, and not yields"):
        tsm.read_yields(england("implied inflation", prefix=prefix))
    with pytest.warns(UserWarning, match="breakeven"):
        found = tsm.read_yields(england("implied inflation", prefix=prefix), quote="zero")
    assert found.is_real is None


def test_swap_rates_are_not_taken_for_gilt_yields():
    with pytest.warns(UserWarning, match="overnight index swaps, and not gilt yields"):
        found = tsm.read_yields(england("OIS"))
    assert found.is_real is False
    assert "overnight index swap rates" in found.notes


@pytest.mark.parametrize(
    ("title", "headings", "is_real"),
    [
        ("", "5y,10y", None),
        ("", "DFII5,DFII10", True),
        ("", "real_5y,real_10y", True),
        ("", "RIFLGFCY05_XII_N.B,RIFLGFCY10_XII_N.B", True),
        ("", "DGS5,DGS10", False),
        ("Index-linked gilts", "5y,10y", True),
        ("Inflation-linked curve", "5y,10y", True),
        ("Nominal zero yields", "5y,10y", False),
        ("Real and nominal yields", "5y,10y", None),
        ("Real-time yields", "5y,10y", None),
        ("Brazilian real yield curve", "5y,10y", None),
        ("Treasury yields excluding TIPS", "5y,10y", None),
    ],
)
def test_only_clear_words_make_yields_real_or_nominal(title, headings, is_real):
    text = f"{title}\ndate,{headings}\n" + REAL[[5, 10]].to_csv(header=False)
    assert tsm.read_yields(io.StringIO(text), quote="zero").is_real is is_real


def test_real_yields_joined_to_nominal_ones_get_a_warning():
    with pytest.warns(UserWarning, match="real and some nominal"):
        found = tsm.read_yields([REAL[5].rename("DFII5"), REAL[10].rename("DGS10")], quote="zero")
    assert found.is_real is None


def test_very_negative_decimals_are_not_taken_for_percent():
    assert REAL.min(axis=None) < -2
    with pytest.raises(tsm.DataError, match='units="decimal"'):
        tsm.Yields(REAL / 100)
    assert not tsm.Yields(REAL / 100, units="decimal").notes


@pytest.mark.parametrize(
    "rows",
    [
        [[-0.1, 0.2], [0.8, 0.7], [1.9, 1.8]],
        [[0.85, 0.9], [0.88, 0.92], [0.8, 0.86]],
    ],
    ids=["passing through", "staying"],
)
def test_yields_just_under_one_percent_are_not_taken_for_discount_factors(rows):
    assert not tsm.Yields(pd.DataFrame(rows, REAL.index[:3], ["5y", "10y"])).notes


@pytest.mark.parametrize(
    "name", ["us_tips_zero_monthly.csv", "us_tips_zero_weekly.csv", "uk_real_zero_monthly.csv"]
)
def test_windows_of_real_markets_raise_no_alarm(name):
    frame = pd.read_csv(data_file(name), index_col=0, parse_dates=True)
    for start, end in (None, None), ("2012", "2021"), ("2008", "2009"), (None, "2008-11"):
        for maturities in None, ["5y", "10y"]:
            assert not tsm.Yields(frame, start=start, end=end, maturities=maturities).notes


def test_the_ons_index_is_read_by_month_under_its_code():
    with pytest.warns(UserWarning, match="longer periods.*1987, 1988, 1987 Q1"):
        found = tsm.read_table(io.StringIO(ons_file()))
    assert list(found.index) == list(pd.date_range("1987-01", periods=29, freq="ME"))
    assert found.to_dict("list") == {"CHAW": list(range(100, 129))}


def test_freds_index_keeps_its_three_decimals_and_its_gap():
    text = "observation_date,CPIAUCSL\n2025-09-01,300.125\n2025-10-01,\n2025-11-01,301.250\n"
    found = tsm.read_table(io.StringIO(text))["CPIAUCSL"]
    np.testing.assert_array_equal(found, [300.125, np.nan, 301.25])
