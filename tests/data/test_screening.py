"""Suspect values are named before any fit, and real markets' moves are not."""

import numpy as np
import pandas as pd
import pytest

import pymc_tsm as tsm
from tests.helpers import data_file, made_up_frame

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
CLEAN = made_up_frame(60)
YEARS = np.array([0.25, 1, 3, 5, 10])


def changed(where, change):
    frame = CLEAN.copy()
    frame.iloc[where] = change(frame.iloc[where])
    return frame


FAULTS = {
    "row of zeros": (np.s_[20], lambda x: 0 * x, "zeros.*every maturity on 2002-09-30"),
    "last row of zeros": (np.s_[59], lambda x: 0 * x, "zeros.*every maturity on 2005-12-31"),
    "late start": (np.s_[:30, 4], lambda x: 0 * x, "zeros.*at 10y on 30 dates, 2001-01-31 to"),
    "empty column": (np.s_[:, 2], lambda x: 0 * x, "zeros.*at 3y on 60 dates"),
    "slipped point": (np.s_[20, 3], lambda x: 10 * x, "at 5y on 2002-09-30"),
    "dip": (np.s_[20:22, 1], lambda x: x - 2, "spikes, at 1y on 2002-09-30, 2002-10-31"),
    "lost sign": (np.s_[59, 4], lambda x: -x, "spikes, at 10y on 2005-12-31"),
    "code for missing": (np.s_[7, 0], lambda x: -999, "at 3m on 2001-08-31"),
    "column in decimals": (np.s_[:, 3], lambda x: x / 100, "another unit.*at 5y on 60 dates"),
    "column in bp": (np.s_[:, 0], lambda x: x * 100, "another unit.*at 3m on 60 dates"),
    "decimals later": (np.s_[25:], lambda x: x / 100, "another unit.*every maturity on 35 dates"),
    "decimals for a time": (np.s_[9:30, 1], lambda x: x / 100, "another unit.*1y on 21 dates"),
    "one date in decimals": (np.s_[20], lambda x: x / 100, "unit.*every maturity on 2002-09-30"),
    "long run": (np.s_[20:28, 2], lambda x: 0 * x - 9.99, "spikes, at 3y on 8 dates"),
    "mostly prices": (np.s_[8:], lambda x: 100 * np.exp(-x * YEARS / 100), "prices.*on 52 dates"),
    "factors later": (np.s_[40:], lambda x: np.exp(-x * YEARS / 100), "prices.*on 20 dates"),
    "column of factors": (np.s_[:, 4], lambda x: np.exp(-x / 10), "prices.*at 10y on 60 dates"),
    "prices": (np.s_[40:], lambda x: 100 * np.exp(-x * YEARS / 100), "prices.*on 20 dates"),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_is_named_and_can_be_left_out(name):
    where, change, message = FAULTS[name]
    frame = changed(where, change)
    with pytest.raises(tsm.DataError, match=message):
        tsm.Yields(frame, screen="raise")
    with pytest.warns(UserWarning, match=f"Left out as missing: .*{message}"):
        found = tsm.Yields(frame, screen="missing")
    np.testing.assert_array_equal(found.values, changed(where, lambda x: x * np.nan))
    np.testing.assert_array_equal(tsm.Yields(frame, screen="off", check_units=False).values, frame)


def test_by_default_the_values_stay_with_a_warning_and_a_note(tmp_path):
    changed(*FAULTS["row of zeros"][:2]).to_csv(tmp_path / "yields.csv")
    with pytest.warns(UserWarning, match='2002-09-30.*screen="missing"'):
        yields = tsm.read_yields(tmp_path / "yields.csv")
    assert (yields.values[20] == 0).all()
    assert "suspect: zeros" in str(yields)
    assert len(tsm.read_yields(tmp_path / "yields.csv", start=2003)) == 36


def test_a_false_zero_does_not_enter_the_conversion_of_par_yields():
    with pytest.warns(UserWarning, match="at 3y on 2002-09-30"):
        found = tsm.Yields(changed(np.s_[20, 2], lambda x: 0), quote="par", screen="missing")
    assert found.frame.equals(
        tsm.Yields(changed(np.s_[20, 2], lambda x: np.nan), quote="par").frame
    )


@pytest.mark.parametrize("face", [1, 100])
def test_a_panel_of_prices(face):
    prices = face * np.exp(-CLEAN * YEARS / 100)
    with pytest.warns(UserWarning, match="prices or discount factors"):
        tsm.Yields(prices)
    with pytest.raises(tsm.DataError, match="all suspect"):
        tsm.Yields(prices, screen="missing")


@pytest.mark.parametrize("year", [1992, 2020])
def test_a_mistyped_year(year):
    frame = CLEAN.rename(index={CLEAN.index[20]: pd.Timestamp(year, 9, 30)})
    with pytest.warns(UserWarning, match=f"far from all the others: {year}-09-30"):
        found = tsm.Yields(frame, screen="missing")
    np.testing.assert_array_equal(found.values, changed(20, lambda x: x * np.nan))


def test_faults_among_rates_near_zero():
    low = CLEAN / 4 * [0.05, 0.4, 1, 1.5, 2]
    frame = low.copy()
    frame.iloc[20] /= 100
    assert tsm.Yields(low).notes == ()
    with pytest.warns(UserWarning, match="every maturity on 2002-09-30. "):
        tsm.Yields(frame)
    with pytest.warns(UserWarning, match="maturities', at 1y on 60 dates"):
        tsm.Yields(low * [1, 100, 1, 1, 1])


def test_an_update_screens_its_new_dates_beside_the_old():
    block, new = tsm.AFNS(tsm.Yields(CLEAN[:59])), changed(np.s_[59, 2], lambda x: 0)[59:]
    with pytest.warns(UserWarning, match="new yields have zeros.* at 3y on 2005-12-31"):
        tsm.update(block, block.start(), tsm.Yields(new, freq="monthly"))


def test_a_cut_to_zero_is_no_fault():
    frame = CLEAN - CLEAN.iloc[29, 0] + 1.5
    frame.iloc[30:] -= [1.4, 1.2, 1.0, 0.8, 0.5]
    frame.iloc[30:, 0] = np.resize([0.015, 0.0, 0.02, 0.0, 0.0, 0.04], 30)
    assert not tsm.Yields(frame).notes


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        *(
            (f"{n}_monthly.csv", "panels")
            for n in ("us_zero", "uk_zero", "uk_real_zero", "us_real")
        ),
        ("germany_zero_monthly.csv", "panels"),
        ("us_tips_zero_weekly.csv", "panels"),
        ("FRB_H15.csv", "publishers"),
        ("jgbcme_all.csv", "publishers"),
    ],
)
@pytest.mark.filterwarnings("ignore:(?!The yields have)")
def test_real_markets_raise_no_alarm(name, kind):
    frame = tsm.read_yields(data_file(name, kind), quote="zero", screen="raise").frame
    assert len(tsm.Yields(frame, freq="quarterly", screen="raise"))


def test_the_two_bad_months_of_wrights_norwegian_yields_are_found():
    table = pd.read_csv(data_file("wright_2011_zero_monthly.csv"), index_col=0)
    for country, rows in table.groupby("country"):
        frame = rows.drop(columns="country")
        if country == "no":
            # Its short rate is 2% then, between months at 5.7% and 6.3%.
            with pytest.warns(UserWarning, match="spikes.* on 2008-04-30, 2008-05-31"):
                tsm.Yields(frame)
        else:
            assert not tsm.Yields(frame).notes
