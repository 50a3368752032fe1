"""Macro series that are levels, quarterly or ragged."""

import numpy as np
import pandas as pd
import pytest

import pymc_tsm as tsm
from pymc_tsm.data.macro import checked_macro
from pymc_tsm.data.transforms import is_index_level
from tests.helpers import data_file, made_up_frame, made_up_macro

YIELDS = tsm.Yields(made_up_frame(48))
MONTHS = pd.date_range("2000-01", periods=60, freq="MS")
NOISE = np.random.default_rng(0).normal(size=60)
LEVELS = pd.DataFrame(
    {"cpi": 100 * np.exp(np.cumsum(0.004 + NOISE / 1e3)), "rate": 3 + NOISE / 2}, MONTHS
)
CPI = LEVELS["cpi"]


@pytest.mark.parametrize(
    ("transform", "expected"),
    [
        ("level", CPI),
        ("log", 100 * np.log(CPI)),
        ("change_3m", CPI.diff(3)),
        ("log_change_1m", 1200 * np.log(CPI).diff()),
        ("log_change_12m", 100 * np.log(CPI).diff(12)),
        ("percent_change_12m", 100 * CPI.pct_change(12)),
    ],
)
def test_each_transform(transform, expected):
    found = tsm.transform_macro(LEVELS, {"cpi": transform})
    pd.testing.assert_frame_equal(found, expected.to_frame(), check_freq=False, check_names=False)


def test_a_change_counts_months_and_not_rows():
    found = tsm.transform_macro(LEVELS.drop(MONTHS[20]), {"cpi": "change_12m"})["cpi"]
    expected = CPI.diff(12).mask(MONTHS[32] == MONTHS).drop(MONTHS[20])
    np.testing.assert_allclose(found, expected)


def test_a_quarter_counts_from_its_end():
    quarterly = LEVELS[::3]
    mixed = LEVELS.assign(gdp=quarterly["cpi"])
    from_levels = tsm.transform_macro(mixed, {"cpi": "log_change_12m", "gdp": "change_3m"})
    alone = tsm.transform_macro(quarterly, {"cpi": "change_3m"})
    for frame in from_levels[["gdp"]], alone, quarterly[["cpi"]].diff():
        held = checked_macro(frame, YIELDS).dropna()
        assert list(held.index.month[:4]) == [3, 6, 9, 12]
        assert held.iat[0, 0] == pytest.approx(CPI["2001-01-01"] - CPI["2000-10-01"])
    with pytest.warns(UserWarning, match="gdp is dated by each quarter's first day"):
        checked_macro(LEVELS[["rate"]].assign(gdp=quarterly["cpi"].diff()), YIELDS)


def test_ragged_ends_are_missing():
    held = checked_macro(made_up_macro(YIELDS.dates)[2:-3], YIELDS)
    assert list(np.flatnonzero(held.isna().all(axis=1))) == [0, 1, 45, 46, 47]


@pytest.mark.parametrize(
    ("levels", "transforms", "message"),
    [
        (LEVELS, {"cpi": "yoy"}, "'yoy' of cpi is not known"),
        (LEVELS, {"gdp": "log"}, "no macro series gdp"),
        (LEVELS, "log", "must map series"),
        (LEVELS - 3, {"rate": "log"}, "needs a positive level"),
        (LEVELS, {"rate": "log_change_12m"}, "looks like a rate"),
        (LEVELS[::3], {"cpi": "change_1m"}, "multiple of 3"),
        (LEVELS.resample("W").ffill(), {"cpi": "change_1m"}, "Resample"),
        (LEVELS.assign(cpi=np.nan), {"cpi": "level"}, "cpi has no values"),
    ],
)
def test_a_transform_that_cannot_apply(levels, transforms, message):
    with pytest.raises((ValueError, TypeError), match=message):
        tsm.transform_macro(levels, transforms)


def test_an_index_without_a_transform_gets_a_warning():
    with pytest.warns(UserWarning, match="cpi grows like an index.*log_change_12m"):
        tsm.TermStructure(YIELDS, macro=LEVELS)


@pytest.mark.parametrize(
    "years", [slice("1990", "2023"), slice("1960", "1985"), slice("2010", "2019")]
)
def test_real_indices_are_told_from_rates(years):
    levels = tsm.read_table(data_file("us_macro_levels_monthly.csv")).loc[years]
    indices = [name for name, series in levels.items() if is_index_level(series)]
    assert indices == ["cpi", "pce_prices", "industrial_production", "payrolls"]
