"""Made-up tables, laid out as publishers and spreadsheets lay them out."""

import contextlib
import io
import re
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pymc_tsm as tsm
from pymc_tsm.data import limits
from tests.data.test_readers import TEXT, assert_is_sample
from tests.helpers import made_up_frame

FRAME = (made_up_frame(8, columns=("3m", "18m", "10y")) - 3).round(3)
FRAME.iloc[2, 1] = np.nan
LABELS = [
    ("3m", "18m", "10y"),
    ("3 Mo", "1.5 Yr", "10 Yr"),
    ("3-month", "18-MONTH", "10-year"),
    ("0.25", "1.5", "10"),
    ("3M (%)", "18M (%)", "10Y (%)"),
]
DATES = ["%Y-%m-%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%y", "%b %d, %Y", "%Y-%m"]
SHEET = [line.split(",") for line in TEXT.splitlines()]


def read(text, **options):
    return tsm.read_yields(io.StringIO(text), **options)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(content := io.BytesIO())
    content.seek(0)
    return content


@st.composite
def saved(draw):
    def one(*choices):
        return draw(st.sampled_from(choices))

    separator, missing = one(",", ";", "\t", "|"), one("", "NA", "n/a", "ND", "#N/A", ".", "-")
    decimal, sign, pad, spelling = one(".", ","), one("", "%", " %"), one("", " "), one(*DATES)
    frame = FRAME.iloc[:: one(1, -1)].set_axis(one(*LABELS), axis=1).iloc[:, :: one(1, -1)]
    body = [
        [date.strftime(spelling)]
        + [missing if np.isnan(x) else f"{x:.3f}".replace(".", decimal) + sign for x in row]
        for date, row in zip(frame.index, frame.to_numpy(), strict=True)
    ]
    rows = [[one("date", "DATE", "Time Period"), *frame], *body]
    if draw(st.booleans()):
        rows = [["date", "tenor", "value"]]
        rows += [[row[0], *pair] for row in body for pair in zip(frame, row[1:], strict=True)]
    rows.insert(one(1, 4), one([], ["", "", ""]))
    rows = one([], [["Zero yields, Société Exemple"], []]) + rows + one([], [["Source: made up"]])
    if one(False, False, False, True):
        return workbook(Sheet1=rows)
    lines = [
        separator.join(f'"{cell}"' if separator in cell else pad + cell + pad for cell in row)
        for row in rows
    ]
    text = one("\n", "\r\n", "\r").join(lines)
    return io.BytesIO(text.encode(one("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252")))


@settings(max_examples=300)
@given(saved())
def test_any_way_of_saving_a_table_gives_the_same_yields(content):
    assert tsm.read_yields(content, quote="zero") == tsm.Yields(FRAME)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("reader", [tsm.read_yields, tsm.read_table, tsm.read_bonds])
@settings(max_examples=150)
@given(
    content=st.binary(max_size=200)
    | st.text('0123456789-/.,;\t \n"%#myYdateNA', max_size=120).map(str.encode)
    | saved().map(io.BytesIO.getvalue),
    place=st.floats(0, 1),
    junk=st.binary(max_size=6),
)
def test_arbitrary_bytes_raise_no_other_error(reader, content, place, junk):
    cut = int(place * len(content))
    with contextlib.suppress(tsm.DataError):
        assert len(reader(io.BytesIO(content[:cut] + junk + content[cut + 2 :])))


@pytest.mark.parametrize(
    "text",
    [
        TEXT.replace(",,", ",NA,").replace(",", "  "),
        TEXT.replace("date,3m,1y,10y", "Maturity (months),3,12,120\ndate,A1,A2,A3"),
        TEXT.replace("date,3m,1y,10y", "Name,3-month yield,1-year yield,10-year yield\ndate,A,B,C"),
        re.sub(r"(?<=\d)-", ",", TEXT.replace("date,", "year,month,day,")),
        "\n".join(map(",".join, zip(*SHEET, strict=True))),
        TEXT.replace("date,3m,1y,10y", "Title,a 3 month,a 1 year,a 10 year\nID,G3D,G1D,G10D"),
        "id,label\nA,1 year\nB,2 year\nDATA\n" + TEXT.replace("3m,1y,10y", "G.3M,G.1YR,G.10YR"),
        "# A note\n" + TEXT + TEXT.splitlines()[-1],
    ],
)  # fmt: skip
def test_other_layouts(text):
    assert_is_sample(read(text, quote="zero"))


def test_what_is_ambiguous_is_asked_and_what_is_inferred_is_shown():
    text = "date,1y\n01/02/2020,1\n01/03/2020,2\n01/04/2020,2"
    with pytest.raises(tsm.DataError, match="dayfirst=True"):
        read(text)
    assert (read(text, dayfirst=True).freq, read(text, dayfirst=False).freq) == ("monthly", "daily")
    assert "day first" in repr(read(text.replace("01/", "28/")))

    bare = TEXT.replace("3m,1y,10y", "3,12,120")
    with pytest.raises(tsm.DataError, match="maturity_unit="):
        read(bare)
    assert_is_sample(read(bare, maturity_unit="months"))

    decimals = (tsm.Yields(FRAME).frame / 100).to_csv()
    with pytest.raises(tsm.DataError, match="units="):
        read(decimals)
    np.testing.assert_allclose(read(decimals, units="decimal").values, FRAME)


def test_a_publishers_table_of_unknown_quote_warns():
    with pytest.warns(UserWarning, match="par or zero-coupon"):
        assert_is_sample(read("Government bond yields\n" + TEXT))
    with pytest.raises(tsm.DataError, match="forward rates"):
        read("Forward rates\n" + TEXT)


def test_columns_are_chosen_by_pattern_or_given_maturities():
    both = pd.concat([FRAME.add_prefix("US "), (FRAME + 1).add_prefix("UK ")], axis=1)
    with pytest.raises(tsm.DataError, match="'US 3m', 'UK 3m'.*columns="):
        tsm.read_yields(both)
    assert tsm.read_yields(both, columns="uk*", quote="zero") == tsm.Yields(FRAME + 1)
    coded = TEXT.replace("3m,1y,10y", "A,B,C")
    assert_is_sample(read(coded, columns={"A": "3m", "B": 1, "C": "10y"}))


def test_zero_yields_are_picked_from_beside_par_yields_and_forwards():
    frame = FRAME.set_axis(["SVENY01", "SVENPY01", "SVENF01"], axis=1)
    with pytest.warns(UserWarning, match="'SVENPY01', 'SVENF01'"):
        np.testing.assert_array_equal(tsm.read_yields(frame).values[:, 0], FRAME["3m"])


def test_files_are_joined_and_must_agree():
    pieces = [FRAME.iloc[:5], FRAME.iloc[3:, :1], FRAME.iloc[5:, 1:]]
    assert tsm.read_yields(pieces, units="percent") == tsm.Yields(FRAME)
    with pytest.raises(tsm.DataError, match="Two sources give 3m on 2001-01-31"):
        tsm.read_yields([FRAME, FRAME + 1])


def test_a_workbooks_sheet_is_found_or_asked_for():
    rows = [SHEET[0]] + [
        [pd.Timestamp(date).to_pydatetime(), *(float(x) if x else None for x in rest)]
        for date, *rest in SHEET[1:]
    ]
    found = tsm.read_yields(workbook(info=[["About"], ["Made up"]], rates=rows))
    assert_is_sample(found)
    assert "sheet 'rates'" in found.notes
    with pytest.raises(tsm.DataError, match="'old', 'new'.*sheet="):
        tsm.read_yields(workbook(old=rows[:3], new=rows))
    assert_is_sample(tsm.read_yields(workbook(old=rows[:3], new=rows), sheet="NEW"))


def test_series_and_bonds_are_read_as_yields_are():
    text = "Prices\nDatum;cpi;gap\n31.01.2020;1,5;k.A.\n29.02.2020;2;-0,25\nQuelle: made up"
    expected = {"cpi": [1.5, 2], "gap": [np.nan, -0.25]}
    np.testing.assert_equal(tsm.read_table(io.StringIO(text)).to_dict("list"), expected)
    rows = [["My bonds"], [], ["Years", "Coupon", "Clean price"], [2, 4, "99-16"], [5, 3, 97.25]]
    bonds = tsm.read_bonds(workbook(a=[*rows, ["Total", None, 196.75]]), frequency=2)
    assert list(bonds.frame["clean_price"]) == [99.5, 97.25]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"<html><body>Sign in</body>\n</html>", "web page"),
        (b"\x1f\x8b\x08", "compressed"),
        (b"PK\3\4 cut short", "damaged"),
        ((TEXT + TEXT.replace("1y", "2y").replace("2020", "2024")).encode(), "Another table"),
        (
            TEXT.replace("3m,1y,10y", "GB3M,GB1M,GB10M\nTitle,a,1 year bond,b").encode(),
            "different mat",
        ),
        (TEXT.replace("2020-02-29", "").encode(), "has no date"),
        (TEXT.replace("02-29", "01-31").encode(), "repeat the date 2020-01-31"),
        (TEXT.replace(",", " ").encode(), "fewer cells"),
    ],
)
def test_what_cannot_be_read_is_named(content, message):
    with pytest.raises(tsm.DataError, match=message):
        tsm.read_yields(io.BytesIO(content))


def test_limits(tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(limits.MAX_BYTES + 1)
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book:
        for sheet in range(21):
            book.writestr(f"xl/worksheets/sheet{sheet}.xml", bytes(10_000_000))
    for name in ("big.csv", "big.xlsx"):
        with pytest.raises(tsm.DataError, match="200 MB"):
            tsm.read_yields(tmp_path / name)
    with pytest.raises(tsm.DataError, match="100,001 dates"):
        read(made_up_frame(100_001, "D", ["1y"], "1750").to_csv())
    with pytest.raises(tsm.DataError, match="1,001 maturities"):
        read(made_up_frame(3, columns=[f"{n + 1}m" for n in range(1001)]).to_csv())
    with pytest.raises(tsm.DataError, match="50,001 bonds"):
        tsm.read_bonds(io.StringIO("years,price\n" + "1,97\n" * 50_001))


def test_control_characters_do_not_reach_a_terminal():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yields = read(TEXT.replace("10y", "10y,\x1b[2Jnote"))
    assert "\\x1b[2Jnote" in str(caught[0].message)
    assert "\x1b" not in str(caught[0].message) + repr(yields)
