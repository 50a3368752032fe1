import contextlib
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pymc_tsm as tsm

TEXT = "date,3m,1y,10y\n2020-01-31,1.5,1.75,2.25\n2020-02-29,,1.5,2\n2020-03-31,-0.25,0.5,1.25\n"
VALUES = [[1.5, 1.75, 2.25], [np.nan, 1.5, 2], [-0.25, 0.5, 1.25]]


def assert_is_sample(yields):
    np.testing.assert_array_equal(yields.values, VALUES)
    assert yields.labels == ["3m", "1y", "10y"]
    assert list(yields.dates) == list(pd.date_range("2020-01", periods=3, freq="ME"))


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode(),
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.replace("\n", "\r\n\r\n").encode(),
        TEXT.replace(",", ";").replace(".", ",").encode(),
        TEXT.replace(",", "\t").encode(),
        TEXT.replace(",", " , ").upper().encode(),
        TEXT.replace(",,", ",NA,").replace("5\n", "5%\n").encode(),
        TEXT.replace("-31", "").replace("-29", "").encode(),
        TEXT.replace("2020-0", "20200").replace("-31", "31").replace("-29", "29").encode(),
        b"date,3m,1y,10y\n31/1/2020,1.5,1.75,2.25\n29/2/2020,,1.5,2\n31/3/2020,-0.25,0.5,1.25",
    ],
)
def test_one_table_saved_in_many_ways(tmp_path, content):
    (tmp_path / "y.csv").write_bytes(content)
    assert_is_sample(tsm.read_yields(tmp_path / "y.csv"))


def test_open_files_and_frames():
    assert_is_sample(tsm.read_yields(io.StringIO(TEXT)))
    assert_is_sample(tsm.read_yields(pd.read_csv(io.StringIO(TEXT))))
    assert_is_sample(tsm.read_yields(tsm.read_yields(io.StringIO(TEXT)).frame))


def test_other_columns_are_left_out_and_named():
    with pytest.warns(UserWarning, match="'source'"):
        assert_is_sample(tsm.read_yields(io.StringIO(TEXT.replace("10y", "10y,source"))))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("date,3m\n", "empty"),
        ("date,cpi\n2020-01-31,1", "No column is a maturity"),
        (TEXT.replace("1.75", "1,75"), "more cells than the header"),
        (TEXT.replace("1.75", "1.7.5"), "'1.7.5' at 2020-01-31"),
        (TEXT.replace("02-29", "02-30"), "Cannot read '2020-02-30'"),
        (TEXT.replace("1y", "3m"), "More than one column"),
        ("date,1y\n01/02/2020,1\n01/03/2020,2", "day or the month first"),
    ],
)
def test_bad_files_get_a_clear_error(text, message):
    with pytest.raises(tsm.DataError, match=message):
        tsm.read_yields(io.StringIO(text))


def test_missing_file(tmp_path):
    with pytest.raises(tsm.DataError, match="Cannot open"):
        tsm.read_yields(tmp_path / "absent.csv")


@pytest.mark.filterwarnings("ignore:Left out")
@given(st.integers(0, len(TEXT)), st.binary(max_size=8))
def test_damaged_files_raise_no_other_error(place, junk):
    with contextlib.suppress(tsm.DataError):
        damaged = io.BytesIO(TEXT.encode()[:place] + junk + TEXT.encode()[place:])
        assert not np.isinf(tsm.read_yields(damaged).values).any()
