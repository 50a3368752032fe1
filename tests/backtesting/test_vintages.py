"""Real-time term premia: their values, what they may know, and their store. No test samples."""

from dataclasses import replace
from inspect import signature

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import pymc_tsm as tsm
from pymc_tsm._backend.compat import from_groups
from pymc_tsm.analysis.backtesting import window
from pymc_tsm.analysis.summaries import bands
from pymc_tsm.inference.results import draws_dataset
from tests import quadratic
from tests.helpers import MACRO_PARAMS, PARAMS, PLAIN, made_up_frame, made_up_macro, simulated

pytestmark = pytest.mark.filterwarnings("ignore::pymc_tsm.ConvergenceWarning")
QUIET = {"executor": 1, "progressbar": False, "draws": 60, "chains": 1, "random_seed": 0}
REAL_TIME = ["real_time", "lower", "upper"]
YIELDS = simulated(30)
KNOWN = tsm.AFNS(YIELDS, priors=PARAMS)
MACRO = made_up_macro(YIELDS.dates)
SURVEYS = (YIELDS.frame[1.0] + 0.2).iloc[::2].to_frame("1y")
OWN_PRIOR = 4.0, 2.0


def run(block=KNOWN, idata=None, **options):
    defaults = {"start": "2003-01", "maturities": ["2y", "10y"], **QUIET}
    return tsm.vintages(block, idata, **defaults | options)


def without_mean(params):
    return {name: value for name, value in params.items() if name != "mean_short_rate"}


@pytest.fixture
def fits(monkeypatch):
    """Put a formula in the sampler's place, and return the blocks that it is given.

    Only ``mean_short_rate`` is free, and in a linear model its posterior is normal. The draws are
    that normal's quantiles, in order and in one chain, so no fit counts as converged.
    """
    blocks = []

    def refit(block, warm, *, draws, **_):
        blocks.append(block)
        scales, is_own = block.spec.scales, "mean_short_rate" in block.space.own_priors
        centre, sd = OWN_PRIOR if is_own else (scales.means[0], scales.level_spread)
        points = centre + np.array([-1.0, 0.0, 1.0])
        logs = [block.loglike({"mean_short_rate": each}) for each in points]
        logs += stats.norm.logpdf(points, centre, sd)
        curvature, slope, _ = np.polyfit(points, logs, 2)
        posterior = stats.norm(-slope / curvature / 2, (-2 * curvature) ** -0.5)
        values = {n: np.broadcast_to(v, (1, draws, *v.shape)) for n, v in block.fixed.items()}
        values["mean_short_rate"] = posterior.ppf((np.arange(draws)[None] + 0.5) / draws)
        return from_groups({"posterior": draws_dataset(block, values)}, {})

    monkeypatch.setattr(window, "refit", refit)
    return blocks


def test_known_parameters_give_the_last_premia_of_each_shorter_panel():
    # The wide errors and the date without yields set the filtered state apart from the smoothed.
    frame = YIELDS.frame
    frame.loc["2003-03"] = np.nan
    priors = MACRO_PARAMS | {"error_sd": 0.4, "survey_sd": 0.2}
    block = tsm.AFNS(tsm.Yields(frame), MACRO, surveys=SURVEYS, priors=priors)
    found = run(block, draws=300, prob=0.8)
    assert found["date"].to_index().equals(YIELDS.dates[24:])
    assert found["refit"].values.tolist() == [True] + [False] * 5

    def premia(block):
        drawn = tsm.term_premia(block, {}, maturities=["2y", "10y"], draws=600)["term_premium"]
        return bands(drawn, 0.8)

    # Until a refit, the macro series keep the means that they had at the fit.
    early = block.yields.select(end="2003-03")
    shorter = premia(replace(block, yields=early, macro_means=MACRO[:"2003-01"].mean()))
    ours, theirs = found.sel(date="2003-03-31"), shorter.isel(date=-1)
    width = theirs["upper"] - theirs["lower"]
    assert (abs(ours["real_time"] - theirs["mean"]) < 0.05 * width).all()
    for end in ("lower", "upper"):
        assert (abs(ours[end] - theirs[end]) < 0.12 * width).all()
    final = premia(block)["mean"].sel(date="2003-03-31")
    assert (abs(ours["final"] - final) < 0.08 * width).all()
    assert (abs(ours["revision"]) > 0.15 * width).any()


def test_a_nonlinear_curve_gives_the_last_premia_of_a_shorter_panel():
    layout = tsm.Quadratic(tsm.Yields(made_up_frame(freq="QE")))
    yields = layout.simulate(quadratic.PARAMS, 20, 0)
    block = tsm.Quadratic(yields, priors=quadratic.PARAMS)
    found = run(block, start=yields.dates[16], refit_every=4)["real_time"].sel(
        date=yields.dates[18]
    )
    shorter = replace(block, yields=yields.select(end=yields.dates[18]))
    drawn = tsm.term_premia(shorter, {}, maturities=["2y", "10y"], draws=100)["term_premium"]
    last = drawn[0, :, -1]
    assert (abs(found - last.mean("draw")) < 0.4 * last.std("draw")).all()


@pytest.mark.parametrize("length", [None, 20])
def test_weights_follow_refits_at_every_date(fits, length):
    block = tsm.AFNS(YIELDS, priors=PARAMS | {"mean_short_rate": pm.Normal.dist(*OWN_PRIOR)})
    weighted, exact = (run(block, window=length, refit_every=n) for n in (6, 1))
    assert weighted["refit"].sum() == 1
    xr.testing.assert_allclose(weighted["real_time"], exact["real_time"], atol=0.003)


def test_later_data_do_not_reach_a_real_time_premium(fits):
    def premia(frame, macro, surveys):
        priors = without_mean(MACRO_PARAMS) | {"survey_sd": 0.2}
        options = {"macro": macro, "surveys": surveys, "priors": priors, **PLAIN}
        return run(tsm.TermStructure(tsm.Yields(frame), **options))

    data = YIELDS.frame, MACRO.copy(), SURVEYS.copy()
    before = premia(*data)
    assert not before["refit"].sel(date=slice("2003-02", "2003-04")).any()
    for each in data:
        each.loc["2003-04":] -= 6
    after, early = premia(*data), {"date": slice(None, "2003-03")}
    known = [*REAL_TIME, "pareto_k", "refit"]
    xr.testing.assert_allclose(after[known].sel(early), before[known].sel(early), rtol=1e-12)
    assert (after["final"] != before["final"]).all()
    assert (after["real_time"] != before["real_time"]).sel(date="2003-04-30").all()
    # The negative yields lower the automatic floor, which calls for a refit.
    floors = {each.yields.dates[-1].month: each.fixed["floor"] for each in fits}
    assert floors[4] < floors[1] == 0


def test_a_store_resumes_and_keeps_the_final_fit(fits, tmp_path):
    block = tsm.AFNS(YIELDS, priors=without_mean(PARAMS))
    with pytest.warns(tsm.ConvergenceWarning) as caught:
        first = run(block, refit_every=3, store=tmp_path)
    assert [str(each.message)[:23] for each in caught] == [
        "The fit to all the data",
        "2 of the 2 fits of AFNS",
    ]
    assert sorted(len(each.yields) for each in fits) == [25, 28, 30]
    assert not first["converged"].any()
    assert "R-hat" in first["problem"].values[0]
    assert "R-hat" in first.attrs["final_problem"]
    (tmp_path / "0-3.npz").unlink()
    fits.clear()
    xr.testing.assert_identical(run(block, refit_every=3, store=tmp_path, random_seed=None), first)
    assert [len(each.yields) for each in fits] == [28]

    given = run(block, PARAMS, refit_every=3, store=tmp_path)
    assert len(fits) == 1
    xr.testing.assert_equal(given[REAL_TIME], first[REAL_TIME])
    drawn = tsm.term_premia(block, PARAMS, maturities=["2y", "10y"], draws=100)["term_premium"]
    np.testing.assert_allclose(given["final"], drawn[0, :, 24:].mean("draw"), atol=0.02)


def test_a_store_serves_only_the_function_and_options_that_made_it(tmp_path):
    run(store=tmp_path / "premia")
    tsm.backtest(KNOWN, "2003-01", store=tmp_path / "scores", **QUIET)
    with pytest.raises(ValueError, match=r"not the store of tsm\.backtest"):
        tsm.backtest(KNOWN, "2003-01", store=tmp_path / "premia", **QUIET)
    with pytest.raises(ValueError, match=r"not the store of tsm\.vintages"):
        run(store=tmp_path / "scores")
    with pytest.raises(ValueError, match="other data or options: maturities, prob"):
        run(store=tmp_path / "premia", maturities="5y", prob=0.5)


def test_fits_that_fail_leave_gaps_and_say_why(monkeypatch):
    refit = window.refit

    def failing(block, *arguments, **options):
        return 1 / 0 if len(block.yields) in (27, 30) else refit(block, *arguments, **options)

    monkeypatch.setattr(window, "refit", failing)
    with pytest.warns(UserWarning, match="ZeroDivisionError") as caught:
        found = run(refit_every=2)
    assert ["all the data failed" in str(each.message) for each in caught] == [True, False]
    assert found["failed"].values.tolist() == [False, False, True, False, False, False]
    assert (found["real_time"].isnull() == found["failed"]).all()
    assert found["rms_revision"].isnull().all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"block": tsm.YieldVAR(YIELDS)}, "no expected short rates or term premia"),
        ({"block": {"afns": KNOWN}}, "Pass the block first"),
        ({"idata": {"decay": -1.0}}, "idata must be"),
        ({"start": "2030"}, "start well inside"),
        ({"start": "2001-05"}, "The panel is too short"),
        ({"prob": 90}, "prob must be"),
    ],
)
def test_bad_arguments_are_refused_before_a_store_is_made(options, message, tmp_path):
    with pytest.raises((ValueError, TypeError), match=message):
        run(store=tmp_path, **options)
    assert not list(tmp_path.iterdir())


def test_the_options_of_a_backtest_have_the_same_defaults():
    ours, theirs = (signature(each).parameters for each in (tsm.vintages, tsm.backtest))
    shared = [name for name, each in theirs.items() if each.kind is each.KEYWORD_ONLY]
    assert [ours[name] for name in shared] == [theirs[name] for name in shared]


def test_the_figure_shows_the_revisions_and_their_size():
    found = run()
    found["converged"][2] = False
    ten = found.sel(maturity=10.0)
    revision = (ten["final"] - ten["real_time"]).values
    assert ten["mean_revision"] == pytest.approx(revision.mean())
    assert ten["rms_revision"] == pytest.approx(np.linalg.norm(revision) / 6**0.5)
    assert (found.attrs["units"], ten["revision"].units) == ("percent a year", "percentage points")

    left, right = tsm.plot_vintages(found, maturities="10y").axes
    real_time, final, crosses = left.lines
    np.testing.assert_array_equal(real_time.get_ydata(), ten["real_time"])
    np.testing.assert_array_equal(final.get_ydata(), ten["final"])
    assert list(map(pd.Timestamp, crosses.get_xdata())) == [pd.Timestamp("2003-03-31")]
    np.testing.assert_allclose(right.lines[1].get_ydata(), 100 * revision)
    with pytest.raises(TypeError, match=r"result of tsm\.vintages"):
        tsm.plot_vintages(KNOWN)
