"""Daily decompositions from a monthly fit, their changes, and the policy path."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pymc_tsm as tsm
from pymc_tsm.analysis.monitoring.real_time import RealTime
from pymc_tsm.data.forwards import Spans
from tests.helpers import (
    DEFAULT_PARAMS,
    PARAMS,
    PLAIN,
    dense_conditional,
    made_up_frame,
    point_posterior,
    system_of,
)

COLUMNS = ["3m", "1y", "2y", "3y", "5y", "10y"]
FITTED = ["3m", "1y", "3y", "5y", "10y"]


def daily_frame(level=3.0):
    days = pd.bdate_range("2001-01-01", "2003-03-12")
    steps = np.random.default_rng(2).normal(0, 0.03, (len(days), 2)).cumsum(axis=0)
    slopes = np.array([0, 0.2, 0.4, 0.55, 0.75, 1])
    return pd.DataFrame(level + steps[:, :1] + (1.2 + steps[:, 1:]) * slopes, days, COLUMNS)


DAILY = tsm.Yields(daily_frame())
MONTHLY = tsm.Yields(daily_frame(), maturities=FITTED, freq="monthly", end="2002-06")
AFNS = tsm.AFNS(MONTHLY)
SYSTEM = system_of(AFNS, AFNS.space.valid(PARAMS))


def mean(draws):
    return draws.mean(("chain", "draw"))


@pytest.fixture(scope="module")
def parts():
    idata = point_posterior(AFNS, PARAMS, 2, 20)
    return tsm.decompose(AFNS, idata, DAILY, ["2y", "10y", "1y1y", "5y5y", "7y"])


@pytest.mark.parametrize(
    ("label", "span", "name"),
    [
        ("5y5y", (5, 10), "5y5y"),
        ("2Y3Y", (2, 5), "2y3y"),
        ("6m3m", (0.5, 0.75), "6m3m"),
        ("5y-10y", (5, 10), "5y5y"),
        ("120m", (0, 10), "10y"),
        (0.25, (0, 0.25), "3m"),
    ],
)
def test_spots_and_forwards_are_read(label, span, name):
    spans = Spans.of(label)
    assert ((*spans.starts, *spans.ends), spans.labels) == (span, [name])


@pytest.mark.parametrize("labels", ["5y5", "5x5y", "10y-5y", "0y5y", [], "5y5y5y"])
def test_other_labels_are_refused(labels):
    with pytest.raises(tsm.DataError):
        Spans.of(labels)


def test_the_parts_add_up_to_what_was_observed_on_its_own_day(parts):
    frame = daily_frame()
    assert list(parts.indexes["date"]) == list(frame.index)
    observed = parts["observed"].to_pandas()
    np.testing.assert_allclose(observed["1y1y"], 2 * frame["2y"] - frame["1y"])
    np.testing.assert_allclose(observed["5y5y"], 2 * frame["10y"] - frame["5y"])
    total = parts["expected_rate"] + parts["term_premium"] + parts["residual"]
    np.testing.assert_allclose(total, parts["observed"].broadcast_like(total), atol=1e-12)
    assert observed["7y"].isna().all()
    assert parts["term_premium"].notnull().all()


def test_the_parts_are_the_blocks_own_at_the_filtered_state():
    found = tsm.decompose(AFNS, PARAMS, maturities="5y5y", draws=2000).squeeze()
    states = SYSTEM.filtered(MONTHLY.values)[0]
    curve, expected = (
        f(PARAMS, states, [5, 10]) @ [-1, 2] for f in (AFNS.curve, AFNS.expected_rate)
    )
    np.testing.assert_allclose(found["expected_rate"].mean("draw"), expected, atol=0.01)
    np.testing.assert_allclose(found["term_premium"].mean("draw"), curve - expected, atol=0.01)


def test_a_day_inside_a_month_matches_the_dense_formula():
    system, months = SYSTEM, 5
    filtering = RealTime(AFNS, DAILY)
    place = filtering.dates.get_loc("2001-06-12")
    found = [each[0] for each in filtering.moments(AFNS.space.valid(PARAMS), np.array([place]))]
    means, covs = dense_conditional(system, MONTHLY.values[:months])
    last, share = slice(3 * months - 3, 3 * months), 12 * 12 / 365.25
    carry = (1 - share) * np.eye(3) + share * system.transition
    day = system._replace(
        initial_mean=carry @ means[last] + share * system.drift,
        initial_cov=carry @ covs[last, last] @ carry.T + share * system.shock_cov,
    )
    means, covs = dense_conditional(day, daily_frame().loc[["2001-06-12"], FITTED].to_numpy())
    np.testing.assert_allclose(found[0], means[:3], atol=1e-8)
    np.testing.assert_allclose(found[1], covs[:3, :3], atol=1e-8)


@pytest.mark.parametrize("level", [3.0, 0.9])
def test_a_whole_step_is_the_default_models_own_filter(level):
    frame = daily_frame(level).clip(lower=0.05)
    block = tsm.TermStructure(tsm.Yields(frame, maturities=FITTED, freq="monthly", end="2002-12"))
    params = block.space.valid(DEFAULT_PARAMS)
    filtering = RealTime(block, tsm.Yields(frame, end="2002-12"))
    ends = np.flatnonzero(filtering._ends_period)
    own = block.spec.likelihood.filtered(block.spec, params)
    for force_the_daily_route in (False, True):
        if force_the_daily_route:
            filtering._ends_period[:], filtering._shares[:] = False, 1.0
        for found, expected in zip(filtering.moments(params, ends), own, strict=True):
            np.testing.assert_allclose(found, expected, atol=1e-7)


def test_a_new_month_brings_no_jump():
    frame = daily_frame()
    frame.loc["2002-10-01"] = frame.loc["2002-09-30"]
    block = tsm.TermStructure(MONTHLY)
    found = tsm.decompose(block, DEFAULT_PARAMS, tsm.Yields(frame), "10y")
    assert abs(tsm.changes(found, end="2002-10-01").loc["10y", "term_premium"]) < 0.3


@pytest.mark.parametrize("end", ["2001-01-17", "2002-02-14", "2002-05-30", "2002-10-31"])
def test_later_data_change_no_earlier_day(end):
    surveys = pd.DataFrame({"1y": 3.5}, MONTHLY.dates[1::3])
    params, later = PARAMS | {"survey_sd": 0.05}, surveys + 2.0 * (surveys.index > end)[:, None]
    block = tsm.AFNS(MONTHLY, surveys=surveys)
    short = tsm.decompose(block, params, DAILY.select(end=end), draws=3)
    whole = tsm.decompose(tsm.AFNS(MONTHLY, surveys=later), params, DAILY, draws=3)
    for name, values in short.items():
        np.testing.assert_allclose(values, whole[name].sel(date=short["date"]), atol=1e-10)
    paths = (
        tsm.policy_path(block, params, 3, yields=DAILY.select(end=end)),
        tsm.policy_path(tsm.AFNS(MONTHLY, surveys=later), params, 3, yields=DAILY, date=end),
    )
    np.testing.assert_allclose(*(each["upper"] for each in paths), atol=1e-10)


def test_holidays_are_left_out_and_a_missing_cell_is_not():
    frame = daily_frame()
    frame.loc["2002-07-04"], frame.loc["2002-07-08", "10y"] = np.nan, np.nan
    found = tsm.decompose(AFNS, PARAMS, tsm.Yields(frame), ["5y", "5y5y"]).squeeze()
    assert "2002-07-04" not in found.indexes["date"]
    assert found["observed"].sel(date="2002-07-08").isnull().values.tolist() == [False, True]
    assert found["term_premium"].notnull().all()


def test_a_suspended_maturity_does_not_come_back_at_the_months_end():
    early, late = daily_frame(), daily_frame()
    early.loc["2002-09-01":, "10y"], late.loc["2002-09-04":, "10y"] = np.nan, np.nan
    found = [tsm.decompose(AFNS, PARAMS, tsm.Yields(each), "10y") for each in (early, late)]
    np.testing.assert_allclose(*(each["term_premium"].sel(date="2002-09-30") for each in found))


def test_a_gap_in_the_days_is_no_event(parts):
    gappy = parts.drop_sel(date=pd.bdate_range("2002-03-11", "2002-09-20"))
    with pytest.warns(UserWarning, match="in a gap"):
        table = tsm.changes(gappy.sel(maturity="10y"), events=["12/06/2002", "16/10/2002"])
    assert list(table.index.unique("event")) == ["2002-10-16", "sum"]
    with pytest.raises(ValueError, match="falls in a gap"):
        tsm.changes(gappy, "2002-09-01")
    with pytest.warns(UserWarning, match="whole period"):
        tsm.changes(tsm.decompose(AFNS, PARAMS), events=["2002-03-12"])
    assert (
        tsm.changes(parts.sel(maturity="10y"), end="2002-03-13", window=3).attrs["start"]
        == "2002-03-08"
    )


def test_tomorrows_band_starts_from_todays_rate():
    options = {"yields": DAILY, "meetings": ["2003-03-13"], "draws": 100}
    path = tsm.policy_path(AFNS, PARAMS | {"error_sd": 0.4}, current=3.1, **options).squeeze()
    width = 2 * 1.645 * (SYSTEM.shock_cov[:2, :2].sum() * 12 / 365.25) ** 0.5
    assert path["upper"] - path["lower"] == pytest.approx(width, rel=0.1)
    assert path["expected_rate"].mean() == pytest.approx(3.1, abs=0.01)


def test_a_yield_that_the_floor_holds_has_no_sharpe_ratio():
    block = tsm.ShadowRate(tsm.Yields((MONTHLY.frame - 2.9).clip(lower=0.01), check_units=False))
    ratios = tsm.excess_returns(block, PARAMS | {"mean_short_rate": 0.5})["sharpe_ratio"]
    assert abs(ratios).max() < 5


def test_a_nonlinear_model_follows_the_days_too():
    block = tsm.ShadowRate(MONTHLY)
    params = PARAMS | {"error_sd": 0.04}
    found, linear = (
        RealTime(each, DAILY).moments(each.space.valid(params))[0]
        for each in (block, tsm.TermStructure(MONTHLY, **PLAIN))
    )
    np.testing.assert_allclose(found[30:], linear[30:], atol=0.05)


def test_yields_that_the_fit_cannot_follow_are_named():
    with pytest.raises(tsm.DataError, match="1 of the fit's maturities"):
        tsm.decompose(AFNS, PARAMS, DAILY.select(maturities=["2y", "10y"]))
    with pytest.warns(UserWarning, match="only 2 of the fit's"):
        tsm.decompose(AFNS, PARAMS, DAILY.select(maturities=["1y", "10y"]))
    with pytest.warns(UserWarning, match="typically 2.00 points"):
        tsm.decompose(AFNS, PARAMS, tsm.Yields(daily_frame(5.0)))
    with pytest.warns(UserWarning, match="below its floor"):
        RealTime(tsm.TermStructure(MONTHLY), tsm.Yields(daily_frame(-1.0), start="2003"))
    with pytest.raises(TypeError, match="Yields panel"):
        tsm.decompose(AFNS, PARAMS, made_up_frame())


def test_a_change_takes_each_draw_at_both_ends(parts):
    table = tsm.changes(parts, "2002-03-09", "2002-03")
    assert table.attrs == {"units": "basis points", "start": "2002-03-08", "end": "2002-03-29"}
    frame, ten = daily_frame()["10y"], table.loc["10y"]
    assert ten["observed"] == pytest.approx(100 * (frame["2002-03-29"] - frame["2002-03-08"]))
    assert ten["observed"] == pytest.approx(
        ten[["expected_rate", "term_premium", "residual"]].sum()
    )
    level = 100 * parts["term_premium"].sel(maturity="10y", date="2002-03-29")
    assert 0 <= ten["term_premium_q95"] - ten["term_premium_q05"] < level.std()
    assert list(table.index) == list(parts["maturity"].values)


def test_events_are_summed_and_no_day_counts_twice(parts):
    events = ["2002-03-13", "2002-03-14", "2002-05-04", "1999-01-05"]
    with pytest.warns(UserWarning, match="1 events are left out"):
        table = tsm.changes(parts, events=pd.DataFrame({"Date": events}), window=2)
    assert table.loc[("2002-05-04", "10y"), "end"] == pd.Timestamp("2002-05-07")
    stretches = ("2002-03-12", "2002-03-15"), ("2002-05-03", "2002-05-07")
    expected = sum(tsm.changes(parts, *each) for each in stretches).iloc[:, :4]
    pd.testing.assert_frame_equal(table.loc["sum"].iloc[:, :4], expected)
    chosen = tsm.changes(parts, start="2002-04", events=events)
    assert list(chosen.index.unique("event")) == ["2002-05-04", "sum"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": "2000-12-01"}, "the dates run from"),
        ({"end": "2003-04-01"}, "the dates run from"),
        ({"start": "2002-03-13", "end": "2002-03-08"}, "a date before its end"),
        ({"events": ["2010-01-04"]}, "No event lies within"),
        ({"events": [3]}, "must be dates"),
        ({"events": ["2002-11"]}, "must be dates"),
    ],
)
def test_dates_that_give_no_change_are_refused(parts, options, message):
    with pytest.raises(ValueError, match=message):
        tsm.changes(parts, **options)


def test_a_gaussian_policy_path_is_the_normal_forecast():
    path = tsm.policy_path(AFNS, PARAMS, 12, ranges=[2.5, 3.5], draws=400)
    state = [each[-1] for each in SYSTEM.filtered(MONTHLY.values)]
    centre, cov = SYSTEM.dynamics.over(12).predict(*state)
    rate = stats.norm(4.0 + centre[:2].sum(), cov[:2, :2].sum() ** 0.5)
    last = path.sel(horizon=12)
    assert (path.attrs["origin"], last["date"]) == ("2002-06-30", pd.Timestamp("2003-06-30"))
    np.testing.assert_allclose(path["modal_rate"], path["expected_rate"], atol=1e-8)
    assert mean(last["expected_rate"]) == pytest.approx(rate.mean(), abs=0.02)
    np.testing.assert_allclose([last["lower"], last["upper"]], rate.interval(0.9), atol=0.04)
    chances = np.diff([0, *rate.cdf([2.5, 3.5]), 1])
    np.testing.assert_allclose(last["probability"], chances, atol=0.015)
    curve = AFNS.curve(PARAMS, state[0], [1, 13 / 12])
    assert mean(last["forward_rate"]) == pytest.approx(13 * curve[1] - 12 * curve[0], abs=0.02)


def test_at_the_floor_the_path_matches_simulated_forecasts():
    frame = (daily_frame(0.0) - 0.3).clip(lower=0.03)
    block = tsm.TermStructure(tsm.Yields(frame, maturities=FITTED, freq="monthly", end="2001"))
    params = DEFAULT_PARAMS | {"mean_short_rate": 0.5}
    path = tsm.policy_path(block, params, 6, draws=200).sel(horizon=6)
    ahead = tsm.forecast(block, params, 6, maturities="1m", draws=600)["curve"].sel(horizon=6)
    assert mean(path["modal_rate"]) < mean(path["expected_rate"])
    assert path["lower"] == pytest.approx(0, abs=1e-9)
    assert path["probability"].sel(range="under 0.00") == 0
    near = path["probability"].sel(range="0.00 to 0.25")
    assert near == pytest.approx(float((ahead < 0.25).mean()), abs=0.07)
    assert path["probability"].sum() == pytest.approx(1)


def test_meetings_are_read_off_the_same_path():
    meetings = ["2002-01-30", "2003-04-11", "2003-06-25"]
    path = tsm.policy_path(AFNS, PARAMS, yields=DAILY, meetings=meetings, draws=1)
    assert list(path["date"].values) == list(pd.to_datetime(meetings[1:]))
    months = tsm.policy_path(AFNS, PARAMS, 6, yields=DAILY, draws=1)["expected_rate"].squeeze()
    between = np.interp(105 / 365.25 * 12, months["horizon"], months)
    assert path["expected_rate"].squeeze()[1] == pytest.approx(between)
    with pytest.raises(ValueError, match="No meeting is later"):
        tsm.policy_path(AFNS, PARAMS, yields=DAILY, meetings=meetings[:1])
    with pytest.raises(ValueError, match="rising edges"):
        tsm.policy_path(AFNS, PARAMS, ranges=[3, 2])


def test_sharpe_ratios_match_simulated_returns():
    found = tsm.excess_returns(AFNS, PARAMS, 12, maturities=["1y", "5y"]).squeeze()
    state = tsm.states(AFNS, PARAMS)["states"].values[0, 0, -1]
    centre, cov = SYSTEM.dynamics.over(12).predict(state, np.zeros((3, 3)))
    later = np.random.default_rng(0).multivariate_normal(centre, cov, 400_000)
    one, five = AFNS.curve(PARAMS, state, [1, 5])
    returns = np.expm1((5 * five - 4 * AFNS.curve(PARAMS, later, 4) - one) / 100)
    ratios = found["sharpe_ratio"].values[-1]
    assert np.isnan(ratios[0])
    assert ratios[1] == pytest.approx(returns.mean() / returns.std(), abs=0.008)
