"""Publishers' own files, cell by cell against a plain read written for each."""

import numpy as np
import pandas as pd
import pytest

import pymc_tsm as tsm
from tests.helpers import data_file

pytestmark = pytest.mark.filterwarnings("ignore:Left out")
CMT = [1 / 12, 0.25, 0.5, 1, 2, 3, 5, 7, 10, 20, 30]
JGB = [*range(1, 11), 15, 20, 25, 30, 40]


def csv(path, years, dates="ISO8601", **options):
    frame = pd.read_csv(path, index_col=0, **options)
    frame.index = pd.to_datetime(frame.index.astype(str), format=dates)
    return frame if years is None else frame.set_axis(years, axis=1)


def liu_wu(path):
    frame = pd.read_excel(path, skiprows=8, index_col=0, engine="openpyxl")
    frame.index = pd.to_datetime(frame.index.astype(str), format="%Y%m") + pd.offsets.MonthEnd()
    return frame.set_axis(np.arange(1, 361) / 12, axis=1)


def england(path):
    frame = pd.read_excel(
        path, "4. spot curve", skiprows=[0, 1, 2, 4], index_col=0, engine="openpyxl"
    )
    return frame.set_axis(pd.to_datetime(frame.index))


def canada(path):
    frame = csv(path, None, skipinitialspace=True, na_values="na").filter(like="ZC")
    return 100 * frame.rename(columns=lambda name: int(name[2:-2]) / 100)


def ecb(path):
    return pd.read_csv(path, index_col="TIME_PERIOD", parse_dates=True)["OBS_VALUE"].to_frame(2)


# Each file's plain read, whether it holds par yields, and what the reader must be told.
FILES = {
    "FRB_H15.csv": (lambda p: csv(p, CMT, skiprows=5, na_values="ND"), True, {}),
    "daily-treasury-rates.csv": (lambda p: csv(p, sorted([*CMT, 1 / 6]), "%m/%d/%Y"), True, {}),
    "DGS3MO.csv": (lambda p: csv(p, [0.25]), True, {}),
    **{f"DGS{n}.csv": (lambda p, n=n: csv(p, [n]), True, {}) for n in (1, 2, 5, 10)},
    "fred_old_DGS10.csv": (lambda p: csv(p, [10], na_values="."), True, {}),
    "jgbcme_all.csv": (lambda p: csv(p, JGB, "%Y/%m/%d", skiprows=1, na_values="-"), True, {}),
    "feds200628_excerpt.csv": (
        lambda p: csv(p, None, skiprows=9).filter(like="SVENY").set_axis(range(1, 31), axis=1),
        False, {},
    ),
    "FBFitted.txt": (
        lambda p: csv(p, None, "%Y%m%d", sep=r"\s+").rename(columns=lambda c: int(c) / 12),
        False, {"maturity_unit": "months"},
    ),
    "LW_monthly.xlsx": (liu_wu, False, {}),
    "GLC Nominal daily data current month.xlsx": (england, False, {"sheet": "4. spot curve"}),
    "boc_zero_curve_excerpt.csv": (canada, False, {}),
    "ecb_2y_spot.csv": (ecb, False, {}),
}  # fmt: skip


@pytest.mark.parametrize("name", FILES)
def test_every_cell(name):
    plain, is_par, options = FILES[name]
    path = data_file(name, "publishers")
    expected = plain(path).astype(float).dropna(how="all").sort_index()
    found = tsm.read_yields(path, quote="zero", **options)
    ours = found.frame.dropna(how="all")
    assert list(ours.index) == list(expected.index)
    np.testing.assert_allclose(ours.columns, expected.columns.astype(float))
    np.testing.assert_allclose(ours, expected, atol=1e-12)
    if is_par:
        with pytest.warns(UserWarning, match="converted to zero-coupon"):
            assert tsm.read_yields(path) != found
    elif "LW" not in name:
        assert tsm.read_yields(path, **options) == found


def test_converted_yields_are_nearer_to_published_zero_yields():
    options = {"freq": "monthly", "maturities": ["5y", "10y"], "start": 1990, "end": 2019}
    zeros = tsm.read_yields(data_file("us_zero_monthly.csv"), **options).values
    path = data_file("FRB_H15.csv", "publishers")
    gaps = {
        quote: abs(tsm.read_yields(path, quote=quote, **options).values - zeros).mean()
        for quote in ("par", "zero")
    }
    print(gaps)
    assert gaps["par"] < gaps["zero"]
