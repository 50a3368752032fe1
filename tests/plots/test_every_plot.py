"""Every public plot takes `start`, `end`, `ax`, and any maturities as labels."""

import inspect
from functools import cache, partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.dates import date2num

import pymc_tsm as tsm
from pymc_tsm.analysis.bonds.history import CurveHistory
from tests.helpers import PARAMS, PLAIN, simulated
from tests.test_released import RELEASE

NAMES = [name for name in tsm.__all__ if name.startswith("plot_")]
UNDATED = {
    "plot_convergence", "plot_curves", "plot_demand_impact", "plot_impulse_responses",
    "plot_martingale_test", "plot_residuals", "plot_surface", "plot_variance_decomposition",
}  # fmt: skip
SUMMARIES = {"plot_calibration", "plot_prior"}
YIELDS = simulated(36)
BLOCK = tsm.AFNS(YIELDS)
QUIET = {"executor": 1, "progressbar": False, "draws": 25, "chains": 1, "random_seed": 0}


@cache
def inputs(kind):
    """Return a plot's positional arguments. All that have dates cover the year 2003."""
    if kind == "floored":
        return tsm.TermStructure(YIELDS, floor=0.0, **PLAIN), PARAMS | {"floor": 0.0}
    if kind == "real":
        cpi = 100 + YIELDS.frame[5.0].cumsum() / 20
        real = YIELDS.frame[[5.0, 10.0]] / 2 - 0.5
        block = tsm.TermStructure(YIELDS, real=real, cpi=cpi, floor=None, **PLAIN)
        return block, block.start()
    if kind == "countries":
        parts = {"errors": "independent", "volatility": "constant", "floor": None}
        block = tsm.TermStructure(YIELDS, abroad={"B": simulated(36, seed=1)}, **parts)
        return block, block.start(), "B"
    if kind == "habitat":
        block = tsm.PreferredHabitat(YIELDS, demand=YIELDS.frame[10.0].rename("holdings"))
        return block, block.start() | {"demand_loading": [[0.0, -2.0]]}
    if kind == "bonds":
        return (block := tsm.SplineCurve(tsm.datasets.simulated_bonds())), block.start()
    if kind == "history":
        shifts = xr.DataArray(YIELDS.frame[10.0].rename_axis("date"))
        curves = tsm.curves(*inputs("bonds"))[["zero"]] + shifts
        curves = curves.transpose(..., "date", "maturity")
        return (CurveHistory(curves, pd.DataFrame(index=YIELDS.dates), {}),)
    known = tsm.AFNS(YIELDS, priors=PARAMS)
    if kind == "risks":
        return (tsm.backtest_risk(known, {5: 100}, "2002-10", paths=1000, **QUIET),)
    if kind == "scores":
        return (tsm.backtest(known, "2002-10", [1, 2], **QUIET),)
    return (tsm.vintages(known, start="2002-10", maturities=["3y", "10y"], **QUIET),)


CALLS = {
    "plot_breakevens": lambda: inputs("real"),
    "plot_calibration": lambda: inputs("scores"),
    "plot_score_differences": lambda: inputs("scores"),
    "plot_vintages": lambda: inputs("vintages"),
    "plot_value_at_risk": lambda: inputs("risks"),
    "plot_curves": lambda: inputs("bonds"),
    "plot_residuals": lambda: inputs("bonds"),
    "plot_curve_history": lambda: inputs("history"),
    "plot_demand_impact": lambda: inputs("habitat"),
    "plot_counterfactual": lambda: (*inputs("habitat"), "2002"),
    "plot_spillovers": lambda: inputs("countries"),
    "plot_shadow_rate": lambda: inputs("floored"),
    "plot_lift_off": lambda: inputs("floored"),
    "plot_convergence": lambda: tsm.load(RELEASE / "afns.nc")[1:],
    "plot_martingale_test": lambda: (tsm.scenarios(BLOCK, PARAMS, horizon=6, paths=40),),
    "plot_prior": lambda: (BLOCK,),
    "plot_surface": lambda: (BLOCK, PARAMS, "decay", "shock_sd[slope]"),
}
OPTIONS = {
    "plot_policy_path": {"date": "2002-06", "against": "2002-05"},
    "plot_prior": {"draws": 5},
    "plot_surface": {"points": 3, "x_range": (0.05, 0.08), "y_range": (0.2, 0.4)},
    "plot_lift_off": {"horizon": 24, "date": "2002-06"},
    "plot_one_step_checks": {"lags": 2},
}


def plot_of(name):
    arguments = CALLS.get(name, lambda: (BLOCK, PARAMS))()
    return partial(getattr(tsm, name), *arguments, **OPTIONS.get(name, {}))


def drawn(axes):
    """Return the heights of the lines, as one array."""
    return np.concatenate([line.get_xydata()[:, 1] for ax in axes for line in ax.lines] or [[]])


@pytest.mark.parametrize("name", NAMES)
def test_it_draws_in_the_user_s_figure(name):
    plot, settings = plot_of(name), dict(plt.rcParams)
    own = [ax for ax in plot().axes if ax.get_label() != "<colorbar>"]
    plt.close("all")
    for count in {1, len(own)}:
        figure, (*axes, spare) = plt.subplots(1, count + 1)
        figure.suptitle("Mine")
        places = [ax.get_position().bounds for ax in figure.axes]
        assert plot(ax=axes if count > 1 else axes[0]) is figure
        assert [ax.has_data() for ax in figure.axes] == [True] * count + [False]
        assert [ax.get_position().bounds for ax in figure.axes] == places
        assert (figure.get_suptitle(), figure.legends) == ("Mine", [])
        assert (plt.get_fignums(), dict(plt.rcParams)) == ([figure.number], settings)
        if count == len(own):
            np.testing.assert_array_equal(drawn(axes), drawn(own))
        plt.close(figure)
    with pytest.raises(ValueError, match=f"has {len(own)} panels?, but ax has {len(own) + 1}"):
        plot(ax=[spare] * (len(own) + 1))
    assert not spare.has_data()


@pytest.mark.parametrize("name", NAMES)
def test_it_keeps_to_the_dates_or_says_why_not(name):
    plot = plot_of(name)
    if name in UNDATED:
        for side in ("start", "end"):
            with pytest.raises(ValueError, match=r"do not apply to this figure\. \w"):
                plot(**{side: 2003})
        return
    for empty in ({"start": 2050}, {"end": "1990Q1"}, {"start": "2003-06", "end": "2003-02"}):
        with pytest.raises(tsm.DataError, match="The dates run from"):
            plot(**empty)
    assert not plt.get_fignums()
    axes = plot(start="2003-02", end="2003Q2").axes
    if name in SUMMARIES:
        assert not np.array_equal(drawn(axes), drawn(plot().axes))
        return
    dated = [ax for ax in axes if "Date" in type(ax.xaxis.get_major_locator()).__name__]
    ends = date2num(pd.to_datetime(["2003-02-28", "2003-06-30"]))
    assert dated
    for ax in dated:
        np.testing.assert_array_equal(ax.dataLim.intervalx, ends)


@pytest.mark.parametrize(
    "name", [n for n in NAMES if "maturities" in inspect.signature(getattr(tsm, n)).parameters]
)
def test_it_takes_a_label_for_a_maturity(name):
    label, years = (drawn(plot_of(name)(maturities=each).axes) for each in ("10y", [10.0]))
    assert len(label)
    np.testing.assert_array_equal(label, years)


def test_one_axes_gets_each_premium_scaled_to_the_dates_shown():
    ax = plt.subplots()[1]
    ax.set_title("Mine", fontsize=20)
    tsm.plot_term_premia(BLOCK, PARAMS, start=2003, ax=ax)
    premia = tsm.term_premia(BLOCK, PARAMS, maturities=[3, 10])["term_premium"].sel(date="2003")
    lines = [line for line in ax.lines if "posterior mean" in line.get_label()]
    np.testing.assert_allclose([line.get_ydata() for line in lines], premia[0, 0].T)
    assert len({line.get_color() for line in lines}) == 2
    keys = [text.get_text() for text in ax.get_legend().texts]
    assert keys[:2] == ["3y term premium", "10y term premium"]
    assert (ax.get_title(), ax.title.get_fontsize(), ax.get_ylabel()) == ("Mine", 20, "% a year")
    low, high = float(premia.min()), float(premia.max())
    assert ax.get_ylim() == pytest.approx((low - (high - low) / 20, high + (high - low) / 20))


def test_a_band_lines_up_with_what_pandas_drew():
    ax = YIELDS.frame[10.0].asfreq("ME").plot()
    tsm.plot_term_premia(BLOCK, PARAMS, maturities="10y", ax=ax)
    theirs, ours = (ax.lines[i].get_xydata()[:, 0] for i in (0, -1))
    np.testing.assert_array_equal(ours, theirs)
    np.testing.assert_array_equal(np.unique(ax.collections[0].get_paths()[0].vertices[:, 0]), ours)


def test_summaries_are_of_the_dates_shown():
    fitted = tsm.term_premia(BLOCK, PARAMS)["fitted"].values[0, 0]
    rmse = 100 * ((YIELDS.frame - fitted).loc["2003"] ** 2).mean() ** 0.5
    bars = tsm.plot_fit(BLOCK, PARAMS, start=2003).axes[-1].patches
    np.testing.assert_allclose([bar.get_height() for bar in bars], rmse)

    errors = tsm.one_step_checks(BLOCK, PARAMS)["standardised_error"].sel(date="2003").values[:, -1]
    lagged = tsm.plot_one_step_checks(BLOCK, PARAMS, maturities="10y", start=2003).axes[1]
    expected = np.corrcoef(errors[1:], errors[:-1])[0, 1]
    assert lagged.containers[0][0].get_height() == pytest.approx(expected)

    (premia,) = inputs("vintages")
    mean = 100 * float(premia["revision"].sel(date=slice("2003-09", None), maturity=10).mean())
    right = tsm.plot_vintages(premia, maturities="10y", start="2003-09").axes[1]
    assert f"mean {mean:z.0f}," in right.get_title("left")


@pytest.mark.parametrize(("start", "end"), [(2001, None), (2004, None), ("2004-03", "2004-03")])
def test_a_forecast_shows_any_part_of_the_past_and_the_future(start, end):
    ax = tsm.plot_forecast(BLOCK, PARAMS, maturities="10y", start=start, end=end).axes[0]
    observed, mean = (line.get_ydata() for line in ax.lines)
    ahead = tsm.forecast(BLOCK, PARAMS, maturities="10y")["yields"].values[0, 0, :, 0]
    np.testing.assert_array_equal(observed, YIELDS.frame.loc[str(start) :, 10.0])
    np.testing.assert_allclose(mean, ahead[[2, 2]] if end else ahead)


def test_unsuitable_axes_are_refused():
    (figure, one), other = plt.subplots(), plt.subplots()[1]
    with pytest.raises(TypeError, match="not a Figure"):
        tsm.plot_states(BLOCK, PARAMS, ax=figure)
    with pytest.raises(ValueError, match="different figures"):
        tsm.plot_forecast(BLOCK, PARAMS, maturities=[1, 2], ax=[one, other])
    with pytest.raises(ValueError, match=r"Give 7\. For fewer panels, give fewer maturities"):
        tsm.plot_forecast(BLOCK, PARAMS, maturities=range(1, 8), ax=one)
