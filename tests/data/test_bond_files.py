"""Bond files as publishers and spreadsheets save them."""

import io
import zipfile
from datetime import date

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904, CALENDAR_WINDOWS_1900, to_excel

import pymc_tsm as tsm

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

DAY, FIRST, SECOND = date(2025, 6, 30), date(2027, 2, 15), date(2030, 11, 15)
HEADER = ["settlement", "maturity", "Coupon (%)", "clean_price"]
ROWS = [[DAY, FIRST, 4.25, 97.125], [DAY, SECOND, 3.174, 101.5]]
TEXT = pd.DataFrame(ROWS, columns=HEADER).to_csv(index=False)


def read(source, **options):
    source = io.StringIO(source) if isinstance(source, str) else source
    return tsm.read_bonds(source, frequency=2, **options)


def assert_is_sample(bonds):
    assert bonds.settlement.date() == DAY
    assert list(bonds.frame["maturity"].dt.date) == [FIRST, SECOND]
    np.testing.assert_allclose(bonds.frame[["coupon", "clean_price"]], [r[2:] for r in ROWS])


def workbook(rows, formats=(), epoch=CALENDAR_WINDOWS_1900):
    book = openpyxl.Workbook()
    book.epoch = epoch
    for each in rows:
        book.active.append(each)
    for cell, code in dict(formats).items():
        book.active[cell].number_format = code
    book.save(content := io.BytesIO())
    return io.BytesIO(content.getvalue())


@pytest.mark.parametrize(
    "header",
    [
        "SettlementDate,MaturityDate,CouponRate,CleanPrice",
        "SETTLEDATE,MATURITYDATE,COUPONPCT,CLEANPRICE",
        "valuedate,redemptiondate,interestrate,midcleanprice",
        "settleDt,matDt,cpn,pxClean (EUR)",
    ],
)
def test_joined_headings(header):
    assert_is_sample(read(header + TEXT[TEXT.index("\n") :]))


@pytest.mark.parametrize(
    "text",
    [
        TEXT.replace("97.125", "$97.125").replace("101.5", "US$ 101.50"),
        TEXT.replace("97.125", "£97.125").replace("4.25", "4¼%"),
        TEXT.replace(",", ";").replace(".", ",").replace("97,125", "97,125 €"),
        TEXT.replace(",", "\t").replace(".", ",").replace("4,25", "4,250"),
        TEXT.replace("97.125", "９７．１２５").replace(str(FIRST), "２０２７／２／１５"),
        TEXT.replace(str(DAY), "45838").replace(str(FIRST), "46433.0"),
    ],
)
def test_spellings_of_numbers_and_dates(text):
    assert_is_sample(read(text))


@pytest.mark.parametrize(
    ("coupons", "codes"),
    [
        ((0.0425, 0.03174), ("0.00%", "0.000%")),
        ((0.0425, 3.174), ("0%", "General")),
        ((4.25, 3.174), ('0.00"%"', "0.00%")),
    ],
)
def test_coupons_formatted_as_percentages(coupons, codes):
    rows = [[*each[:2], coupon, each[3]] for each, coupon in zip(ROWS, coupons, strict=True)]
    formats = {"C4": codes[0], "C5": codes[1]}
    for options in {}, {"units": "percent"}:
        assert_is_sample(read(workbook([["Prices"], [], HEADER, *rows], formats), **options))


def test_percentages_in_an_opendocument_file():
    def cell(value, kind):
        kind, name = ("string", "string-value") if isinstance(value, str) else (kind, "value")
        return f'<table:table-cell office:value-type="{kind}" office:{name}="{value}"/>'

    rows = "".join(
        f"<table:table-row>{''.join(map(cell, each, ['float', 'percentage', 'float']))}"
        "</table:table-row>"
        for each in (["years", "Coupon (%)", "clean"], [2, 0.05, 101])
    )
    with zipfile.ZipFile(content := io.BytesIO(), "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        book.writestr("content.xml", f'<table:table table:name="a">{rows}</table:table>')
    assert list(read(io.BytesIO(content.getvalue())).frame["coupon"]) == [5]


def test_percentages_that_lost_their_format():
    text = TEXT.replace("4.25", "0.0425").replace("3.174", "0.03174")
    with pytest.warns(UserWarning, match="0.0425 is read as 4.25%"):
        assert_is_sample(read(text))
    with pytest.warns(UserWarning, match='0.05 is read as 0.05%.*units="decimal"'):
        read("years,Coupon (%),clean\n2,0.05,99")
    assert read("years,Coupon (%),clean,accrued\n2.25,0.05,99,1.25").frame["coupon"].iloc[0] == 5


def test_an_empty_coupon_is_told():
    with pytest.warns(UserWarning, match="coupon of 0.5 is empty"):
        read("years,coupon,clean\n0.5,,98\n2,4,99")


def test_fedinvests_download_has_no_header_and_decimal_rates():
    text = """000000E10,MARKET BASED BILL,0.0,07/01/2025,,0.000000,99.990000,0.000000
000000E28,MARKET BASED BILL,0.0,10/02/2025,,0.000000,99.010000,0.000000
000000AB1,MARKET BASED NOTE,0.00125,01/01/2027,,93.031250,93.000000,0.000000
000000AC9,MARKET BASED BOND,0.0425,07/01/2050,,0.000000,0.000000,90.000000
000000AD7,TIPS,0.01,01/01/2030,,98.125000,98.000000,0.000000"""
    with pytest.warns(UserWarning, match="1 inflation-linked.*1 maturing by settlement"):
        bonds = tsm.read_bonds(io.StringIO(text), settlement="2025-07-01")
    assert bonds.frame[["coupon", "dirty_price"]].values.tolist() == [
        [0, 99.01], [0.125, 93], [4.25, 90],
    ]  # fmt: skip
    assert bonds.maturities[0] == 93 / 365


@pytest.mark.parametrize("epoch", [CALENDAR_WINDOWS_1900, CALENDAR_MAC_1904])
@pytest.mark.parametrize("formatted", [False, True])
def test_every_reader_counts_days_as_the_workbook_does(epoch, formatted):
    def saved(rows):
        def serial(cell):
            return to_excel(cell, epoch) if isinstance(cell, date) and not formatted else cell

        return workbook([list(map(serial, each)) for each in rows], epoch=epoch)

    assert_is_sample(read(saved([HEADER, *ROWS])))
    days = list(pd.date_range("2020-01-31", periods=3, freq="ME").date)
    series = tsm.read_table(saved([["date", "gdp"], *([day, 21000] for day in days)]))
    assert (list(series.index.date), set(series["gdp"])) == (days, {21000})
    across = saved([["", *days], ["2y", 1.5, 1.6, 1.7], ["5y", 2.5, 2.6, 2.7]])
    assert list(tsm.read_yields(across, quote="zero").dates.date) == days
    header = ["date", "variable", "start_years", "end_years", "value"]
    surveys = tsm.read_surveys(saved([header, *([day, "cpi", 0, 10, 2.5] for day in days)]))
    assert list(surveys["date"].dt.date) == days


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_the_na_of_r_is_missing():
    values = np.array([0x7FF00000000007A2, 0, 0], "u8").view("f8")
    values[1:] = 2.5
    frame = pd.DataFrame({"2y": 2.0, "5y": values}, pd.date_range("2020", periods=3, freq="ME"))
    assert tsm.read_yields(frame, quote="zero").frame.isna().sum().tolist() == [0, 1]
    assert tsm.read_table(frame).isna().sum().tolist() == [0, 1]
    assert tsm.Yields(frame) == tsm.read_yields(frame, quote="zero")
    terms = pd.DataFrame({"years": [1, 2.001, 3.001], "coupon": 5, "clean": 99, "accrued": values})
    assert read(terms).accrued.tolist() == [0, 2.5, 2.5]
