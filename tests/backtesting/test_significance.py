"""The Diebold-Mariano tests in `compare`: their values, their size, and their benchmark."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import signal, stats

import pymc_tsm as tsm
from pymc_tsm.analysis.backtesting.significance import diebold_mariano
from tests.helpers import made_up_frame

P_VALUES = ["p_log_score", "p_squared_error"]


@pytest.fixture(scope="module")
def scores():
    """Two walks with the built-in walk's means, but for a bias that is added to one."""
    yields = tsm.Yields(made_up_frame(110))
    blocks = {
        name: tsm.RandomWalk(yields, halflife, priors={"shock_scale": 1.0})
        for name, halflife in {"biased": 10, "slow": 40}.items()
    }
    quiet = {"executor": 1, "progressbar": False, "draws": 25, "chains": 1, "random_seed": 0}
    found = tsm.backtest(blocks, "2003", [1, 6], **quiet)
    found["mean"].loc["biased"] += 0.03
    return found


@pytest.mark.parametrize(("horizon", "lags"), [(1, 3), (6, 10)])
def test_p_values_match_statsmodels(scores, horizon, lags):
    own = scores.sel(horizon=horizon).dropna("origin", subset=["log_ppd"])
    row = tsm.compare(scores, against="slow").loc["biased", horizon]
    losses = own["log_ppd"], ((own["mean"] - own["observed"]) ** 2).mean("maturity")
    for column, loss in zip(P_VALUES, losses, strict=True):
        gaps = (loss.sel(model="biased") - loss.sel(model="slow")).values
        fit = sm.OLS(gaps, np.ones(len(gaps))).fit(cov_type="HAC", cov_kwds={"maxlags": lags})
        windows = len(gaps) / (lags + 1)
        statistic = fit.tvalues[0] * np.sqrt(1 - 1 / windows)
        assert row[column] == pytest.approx(2 * stats.t.sf(abs(statistic), windows))


@pytest.mark.parametrize(("origins", "horizon"), [(60, 1), (120, 3), (60, 12), (240, 12)])
def test_size_and_power_on_overlapping_forecasts(origins, horizon):
    shocks = np.random.default_rng(0).normal(size=(2, 2000, origins + horizon - 1))
    first, second = signal.fftconvolve(shocks, np.ones((1, 1, horizon)), "valid", axes=2) ** 2

    def rejected(ratio):
        pairs = zip(ratio * first, second, strict=True)
        return np.mean([diebold_mariano(a, b, horizon) < 0.05 for a, b in pairs])

    # With only five forecasts that do not overlap, the test is conservative.
    few = origins / horizon < 10
    assert (0.005 if few else 0.03) < rejected(1) < 0.085
    assert few or rejected(4) > 0.7


def test_equal_forecasts_and_the_benchmark_have_no_p_value(scores):
    table = tsm.compare(scores, maturity="10y")[P_VALUES].xs(1, level="horizon")
    assert table.notna().T.to_dict("list") == {
        "biased": [True, True],
        "slow": [True, False],
        "random walk": [False, False],
    }


def test_an_absent_benchmark(scores):
    without = scores.drop_sel(model="random walk")
    assert tsm.compare(without)[P_VALUES].isna().all(axis=None)
    assert tsm.compare(without, against="slow").loc["biased", P_VALUES].notna().all(axis=None)
    with pytest.raises(ValueError, match="against must name one of the models, biased.*'quick'"):
        tsm.compare(scores, against="quick")


def test_too_few_origins_for_the_horizon_give_no_p_value(scores):
    table = tsm.compare(scores.isel(origin=slice(10)))
    assert table.loc["biased", "p_log_score"].isna().to_dict() == {1: False, 6: True}
