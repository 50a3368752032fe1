import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pymc_tsm as tsm
from pymc_tsm.inference.steps.target import Target, unconstrained
from tests.helpers import (
    MACRO_PARAMS,
    PARAMS,
    dense_loglike,
    made_up_frame,
    made_up_macro,
    numerical_gradient,
    point_posterior,
    system_of,
)
from tests.models.test_affine import some_params
from tests.models.test_premium_coverage import true_premium, width_and_coverage

YIELDS = tsm.Yields(made_up_frame())
SURVEYS = pd.DataFrame({"1y": 3.0, "5y-10y": [4.0, 4.2, np.nan, 4.1]}, YIELDS.dates[2::6])
ERRORS = {"survey_sd": [0.2, 0.3]}
CASES = {
    "afns": lambda: (tsm.AFNS(YIELDS, surveys=SURVEYS), PARAMS | ERRORS),
    "macro": lambda: (
        tsm.AFNS(YIELDS, made_up_macro(YIELDS.dates), surveys=SURVEYS),
        MACRO_PARAMS | ERRORS,
    ),
    "affine": lambda: (tsm.GaussianAffine(YIELDS, 3, surveys=SURVEYS), some_params(3) | ERRORS),
}


@pytest.mark.parametrize("name", CASES)
def test_surveys_are_noisy_rows_of_the_expected_short_rate(name):
    block, params = CASES[name]()
    system = system_of(block, block.space.complete(params))
    # The short rate as the physical dynamics carry it on, a period at a time.
    points = np.vstack([np.zeros(len(system.drift)), np.eye(len(system.drift))])
    rates, states = [], points
    for _ in range(120):
        rates.append(block.expected_rate(params, states, "1m")[:, 0])
        states = system.drift + states @ system.transition.T
    rows = (system.intercept + points @ system.design.T)[:, -2:]
    np.testing.assert_allclose(rows.T, [rates[12], np.mean(rates[60:], axis=0)], atol=1e-9)
    np.testing.assert_allclose(system.error_var[-2:], [0.04, 0.09])
    assert np.isfinite(block.spec.observed[:, -2:]).sum() == 7
    assert block.loglike(params) == pytest.approx(dense_loglike(system, block.spec.observed))


@pytest.mark.parametrize("name", ["afns", "affine"])
def test_gradient_in_every_parameter(name):
    block, params = CASES[name]()
    model = block.model()
    point = unconstrained(model, block.space.free_values(block.space.complete(params)))
    target = Target(model, model.value_vars, point, logp=model.observedlogp)
    flat = target.flatten(point)
    assert target(flat)[0] == pytest.approx(block.loglike(params))
    expected = numerical_gradient(lambda x: target(x)[0], flat)
    np.testing.assert_allclose(target(flat)[1], expected, rtol=1e-4, atol=1e-2)


def test_headings_and_dates_are_read_as_people_write_them():
    surveys = pd.DataFrame(3.0, ["2001-02-15", "2001-08-15"], ["12m", "5-10y", "0 to 10y"])
    held = tsm.AFNS(YIELDS, surveys=surveys).surveys
    assert list(held) == ["1y", "5y-10y", "0-10y"]
    assert list(held.dropna().index.strftime("%F")) == ["2001-02-28", "2001-08-31"]


@pytest.mark.parametrize(
    ("surveys", "message"),
    [
        (SURVEYS.set_axis(["soon", "1y"], axis=1), "survey heading 'soon'"),
        (SURVEYS.set_axis(["10y-5y", "1y"], axis=1), "survey heading '10y-5y'"),
        (SURVEYS * 100, "percent a year"),
        (SURVEYS.shift(120, "ME"), "No survey falls"),
    ],
)
def test_bad_surveys(surveys, message):
    with pytest.raises(tsm.DataError, match=message):
        tsm.AFNS(YIELDS, surveys=surveys)


def test_analysis_backtests_and_saving(tmp_path):
    block, params = CASES["macro"]()
    idata = point_posterior(block, params, draws=10)
    tsm.save(block, idata, tmp_path / "fit.nc")
    loaded, again = tsm.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.surveys, block.surveys, check_freq=False)
    assert tsm.term_premia(loaded, again).equals(tsm.term_premia(block, idata))
    assert list(tsm.forecast(block, idata)["series"]) == ["inflation", "activity"]

    def scores(surveys):
        fixed = tsm.AFNS(YIELDS, surveys=surveys, priors=PARAMS | ERRORS)
        found = tsm.backtest({"own": fixed}, "2002-04", [1], executor=1, progressbar=False)
        return found["log_ppd"].sel(model="own").values.ravel()

    # The last survey is of September 2002, so only forecasts from then on may see it.
    changed = scores(SURVEYS.add([0, 0, 0, 1], axis=0)) != scores(SURVEYS)
    assert list(changed) == [False] * 5 + [True] * 3


def test_the_papers_sampler_takes_surveys():
    block, _ = CASES["afns"]()
    with pytest.warns(tsm.ConvergenceWarning):
        idata = tsm.fit(
            block, sampler="paper", draws=20, tune=5, chains=1, start=block.start(), random_seed=1,
            progressbar=False,
        )  # fmt: skip
    assert (idata.posterior["survey_sd"].std("draw") > 0).all()


def premium_bands(seed):
    """Return the width and the coverage of the ten-year premium's band, without and with."""
    truth = PARAMS | ERRORS
    panel = CASES["afns"]()[0].simulate(truth, 240, random_seed=seed)
    blocks = tsm.AFNS(panel), tsm.AFNS(panel, surveys=panel.surveys[::3])
    premium = true_premium(blocks[0], PARAMS, panel)
    return [width_and_coverage(block, premium, seed) for block in blocks]


@pytest.mark.validation
@pytest.mark.filterwarnings("ignore::pymc_tsm.ConvergenceWarning")
def test_surveys_narrow_the_premium_and_keep_its_coverage():
    found = np.array([premium_bands(seed) for seed in range(12)])
    print("width and coverage, without and with surveys:", found.mean(axis=0).round(3).tolist())
    narrowing, coverage = found[:, 0, 0] - found[:, 1, 0], found[:, 1, 1]
    assert narrowing.mean() > 3 * stats.sem(narrowing)
    assert coverage.mean() > 0.9 - 3 * stats.sem(coverage)
