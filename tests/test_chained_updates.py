"""Updates that follow one another, finish a period, or revise old data."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from typer.testing import CliRunner

import pymc_tsm as tsm
from pymc_tsm._backend.compat import from_groups, groups_of
from pymc_tsm.cli import app
from pymc_tsm.data.continuation import NothingNewError
from pymc_tsm.inference.update_records import fixed_values
from pymc_tsm.inference.updating import verdict
from tests.helpers import MACRO_PARAMS, PARAMS, made_up_frame, made_up_macro
from tests.models.test_surveys import ERRORS, SURVEYS
from tests.test_released import FITS, RELEASE

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::pymc_tsm.RefitWarning")


@pytest.fixture
def released():
    """A fit up to December 2002."""
    return tsm.load(RELEASE / "afns.nc")


def daily(block, end):
    """Return weekdays' yields that drift away from a block's last, from January 2003."""
    days, frame = pd.bdate_range("2003", end), block.yields.frame.ffill()
    drift = 0.001 * np.arange(len(days))[:, None]
    return pd.DataFrame(frame.loc[:"2002"].values[-1] + drift, days, block.yields.labels)


def monthly(block, end):
    return tsm.Yields(daily(block, end), freq="monthly")


def days(dates):
    return [f"{date:%Y-%m-%d}" for date in dates]


def test_a_chain_through_files_is_one_update_with_a_history(released, tmp_path):
    fit, ends = released, ["2003-02-11", "2003-02-14", "2003-02-28", "2003-04-08", "2003-05-30"]
    assert tsm.update_history(*fit).empty
    for end in ends:
        tsm.save(*tsm.update(*fit, monthly(released[0], end)), tmp_path / "fit.nc")
        fit, once = tsm.load(tmp_path / "fit.nc"), tsm.update(*released, monthly(released[0], end))
        assert (fit[0].yields, fit[0].yields.notes) == (once[0].yields, once[0].yields.notes)
        assert fit[0].prior_sample == released[0].yields
        np.testing.assert_allclose(fit[1]["update"]["log_weight"], once[1]["update"]["log_weight"])
    history = tsm.update_history(*fit)
    assert days(history["last_date"]) == [*ends[:-1], "2003-05-31"]
    assert days(history["previous_date"]) == ["2002-12-31", *ends[:-1]]
    assert history["new_periods"].tolist() == [2, 0, 0, 2, 1]
    assert history["pareto_k"].iloc[-1] == float(fit[1]["update"]["pareto_k"])
    assert tsm.revisions(*fit).empty


def test_single_days_carry_a_month_on_and_older_ones_change_nothing(released):
    frame, fit = daily(released[0], "2003-01-31"), released
    for day in "2003-01-15", "2003-01-30", "2003-01-31":
        fit = tsm.update(*fit, tsm.Yields(frame.loc[[day]], freq="monthly"))
        assert days(fit[0].yields.dates[-2:]) == ["2002-12-31", day]
        np.testing.assert_array_equal(fit[0].yields.values[-1], frame.loc[day])
        with pytest.raises(NothingNewError):
            tsm.update(*fit, monthly(released[0], "2003-01-10"))


def test_a_month_that_is_left_unfinished_gets_a_notice(released):
    fit = tsm.update(*released, monthly(released[0], "2003-01-15"))
    later = monthly(released[0], "2003-02-28").select(start="2003-02")
    with pytest.warns(UserWarning, match="stops early, on 2003-01-15"):
        block, _ = tsm.update(*fit, later)
    assert days(block.yields.dates[-2:]) == ["2003-01-15", "2003-02-28"]


def test_a_part_month_under_its_end_date_is_finished_without_a_revision(released):
    block, part = released[0], monthly(released[0], "2003-01-15")
    # Release 0.1.0 saved such a month in this way.
    frame = pd.concat([block.yields.frame, part.frame.set_axis(pd.to_datetime(["2003-01-31"]))])
    block = tsm.AFNS(tsm.Yields.trusted(frame, block.yields.calendar, part.notes))
    longer, _ = tsm.update(block, block.start(), monthly(block, "2003-01-20"))
    assert days(longer.yields.dates[-2:]) == ["2002-12-31", "2003-01-20"]


def test_series_follow_their_row_when_its_date_moves():
    frame = made_up_frame(25)
    macro, params = made_up_macro(frame.index), MACRO_PARAMS | ERRORS
    block = tsm.AFNS(tsm.Yields(frame[:24]), macro[:24], surveys=SURVEYS)
    survey = pd.DataFrame({"12m": 2.0, "5y-10y": 3.0}, pd.to_datetime(["2003-01-10"]))
    fit = tsm.update(block, params, monthly(block, "2003-01-15"), macro=macro, surveys=survey)
    longer, _ = tsm.update(*fit, monthly(block, "2003-01-20"))
    np.testing.assert_array_equal(longer.spec.observed[-1, -4:], [*macro.iloc[-1], 2.0, 3.0])


def test_revisions_alone_are_listed_with_their_effect_and_saved(tmp_path):
    frame = made_up_frame()
    macro, params = made_up_macro(frame.index), MACRO_PARAMS | ERRORS
    block = tsm.AFNS(tsm.Yields(frame), macro, surveys=SURVEYS)
    surveys, new_frame, new_macro = block.surveys + 0.0, frame.copy(), macro.copy()
    first = surveys["1y"].first_valid_index()
    new_frame.iloc[-3, -1] += 0.1
    new_macro.iloc[-1, 0] += 0.4
    surveys.loc[first, "1y"] += 0.2
    with pytest.warns(UserWarning, match="revise"):
        fit = tsm.update(block, params, tsm.Yields(new_frame), macro=new_macro, surveys=surveys)
    found = tsm.revisions(*fit)
    assert found["series"].tolist() == ["1y", "10y", "inflation"]
    assert found["data"].tolist() == ["surveys", "yields", "macro"]
    assert list(found["date"]) == [first, *frame.index[[-3, -1]]]
    assert found["old"].tolist()[1:] == [frame.iloc[-3, -1], macro.iloc[-1, 0]]
    np.testing.assert_allclose(found["new"] - found["old"], [0.2, 0.1, 0.4])
    before, after = (
        tsm.term_premia(each, params)["term_premium"][0, 0, :, -1].to_series()
        for each in (block, fit[0])
    )
    moved = 100 * (after - before)
    assert abs(moved.iloc[-3]) > 1
    np.testing.assert_allclose(found["premium_then_bp"], moved[found["date"]], atol=1e-6)
    np.testing.assert_allclose(found["premium_last_bp"], moved.iloc[-1], atol=1e-6)

    tsm.save(*fit, tmp_path / "fit.nc")
    with pytest.warns(UserWarning, match="revise"):
        fit = tsm.update(*tsm.load(tmp_path / "fit.nc"), block.yields)
    pd.testing.assert_frame_equal(tsm.revisions(*fit)[:3], found)
    assert tsm.revisions(*fit)["update"].tolist() == [1, 1, 1, 2]
    assert tsm.update_history(*fit)["revisions"].tolist() == [3, 1]


def test_a_model_without_premia_lists_revisions_too():
    frame = made_up_frame()
    walk = tsm.RandomWalk(tsm.Yields(frame))
    frame.iloc[5, 0] += 0.1
    with pytest.warns(UserWarning, match="revise"):
        found = tsm.revisions(*tsm.update(walk, walk.start(), tsm.Yields(frame)))
    assert found["premium_then_bp"].isna().tolist() == [True]


def test_an_updated_block_has_the_priors_and_fixed_values_of_its_draws(released):
    frame = released[0].yields.frame
    frame.iloc[:, 0] += 0.1
    with pytest.warns(UserWarning, match="revise"):
        fit = tsm.update(*released, tsm.Yields(frame, maturity_unit="years"))
    block, idata = tsm.update(*fit, monthly(fit[0], "2003-12-31"))
    drawn = idata.posterior["mean_short_rate"].values[0, 0]
    assert block.fixed["mean_short_rate"] == pytest.approx(drawn, rel=1e-12)
    # A window of the same block knows nothing of later dates.
    window = replace(block, yields=block.yields.select(end="2002-06"))
    assert window.fixed["mean_short_rate"] == pytest.approx(frame.iloc[:18, 0].mean())

    early = tsm.AFNS(tsm.Yields(made_up_frame(48)[:24]))
    longer, _ = tsm.update(early, PARAMS, tsm.Yields(made_up_frame(48)))
    priors = (each.space.chosen["mean_short_rate"][1] for each in (early, longer))
    np.testing.assert_array_equal(*(pm.draw(each, 3, random_seed=0) for each in priors))


def test_a_floor_that_the_yields_rule_out_calls_for_a_refit_under_a_lower_one():
    frame = made_up_frame() - made_up_frame().iloc[:-1].min().min() + 0.1
    frame.iloc[-1, 0] = -0.2
    block = tsm.TermStructure(tsm.Yields(frame.iloc[:-1]))
    with pytest.warns(tsm.RefitWarning, match="floor of 0.00%.*sets it at -0.70%"):
        longer, idata = tsm.update(block, block.start(), tsm.Yields(frame))
    assert longer.fixed["floor"] == pytest.approx(-0.7)
    assert fixed_values(longer, idata) == {"floor": 0}
    assert "below the floor" in verdict(groups_of(idata)["update"])


def test_an_update_of_the_release_goes_on(released, tmp_path):
    block, idata = tsm.update(*released, monthly(released[0], "2003-02-28"))
    groups = groups_of(idata)
    groups["update"] = groups["update"].drop_dims("history")
    tsm.save(replace(block, prior_sample=None), from_groups(groups, {}), tmp_path / "old.nc")
    old = tsm.load(tmp_path / "old.nc")
    assert old[0].fixed["mean_short_rate"] == released[0].fixed["mean_short_rate"]
    history = tsm.update_history(*tsm.update(*old, monthly(block, "2003-03-31")))
    assert history["new_periods"].tolist() == [2, 1]
    with pytest.warns(UserWarning, match="may be from any day"):
        assert tsm.update(*old, monthly(block, "2003-02-14"))[0].yields.dates[-1].day == 14


@pytest.mark.parametrize(
    "file",
    [file for file in FITS if file.stem.startswith(("afns", "affine", "habitat"))],
    ids=lambda file: f"{file.parent.name}/{file.name}",
)
def test_a_released_fit_can_be_updated(file):
    block, idata = tsm.load(file)
    later = block.yields.frame.ffill().iloc[-1:].set_axis(block.yields.labels, axis=1)
    later.index = block.yields.calendar.after(later.index, 1)
    with warnings.catch_warnings(action="ignore"):
        longer, idata = tsm.update(block, idata, tsm.Yields(later, freq=block.yields.freq))
    assert np.isfinite(idata["update"]["log_weight"]).all()
    np.testing.assert_equal(dict(longer.fixed), dict(block.fixed))


def test_the_command_updates_its_own_output(released, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fit = tsm.update(*released, monthly(released[0], "2003-02-11"))
    tsm.save(*fit, "monday/posterior.nc")
    daily(released[0], "2003-02-12").to_csv("days.csv")
    result = CliRunner().invoke(app, ["update", "monday", "days.csv", "--out", "tuesday"])
    assert result.exit_code == 0
    history = tsm.update_history(*tsm.load("tuesday/posterior.nc"))
    assert days(history["last_date"]) == ["2003-02-11", "2003-02-12"]
    assert pd.read_csv("tuesday/term_premia.csv")["date"].iloc[-1] == "2003-02-12"
    mean = released[0].fixed["mean_short_rate"].round(4)
    page = (tmp_path / "tuesday/report.html").read_text(encoding="utf-8")
    assert f"mean_short_rate is fixed at {mean}." in page
