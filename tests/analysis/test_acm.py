import numpy as np
import pandas as pd
import pytest

import pymc_tsm as tsm
from pymc_tsm.pricing.svensson import svensson_interpolation
from tests.helpers import PARAMS, data_file, made_up_frame, simulated

pytestmark = pytest.mark.filterwarnings("error")

FIVE = ["3m", "1y", "3y", "5y", "10y"]
LAYOUT = tsm.AFNS(tsm.Yields(made_up_frame(columns=[*FIVE, "2y", "4y", "7y", "20y"])))
TRUTH = PARAMS | {"error_sd": 0.002}
PANEL = LAYOUT.simulate(TRUTH, 2400, random_seed=1)
SHORT = PANEL.select(maturities=FIVE, end=2030)


def rmse(gaps):
    return float(np.sqrt(np.nanmean(np.square(gaps))))


def test_interpolation_recovers_svensson_curves_whatever_is_missing():
    def curve(t, fast=0.9, slow=0.2):
        slopes = [(1 - np.exp(-rate * t)) / (rate * t) for rate in (fast, slow)]
        humps = slopes[0] - np.exp(-fast * t), slopes[1] - np.exp(-slow * t)
        return 5 - 3 * slopes[0] - 2 * humps[0] + 1.5 * humps[1]

    years, wanted = np.array([0.25, 0.5, 1, 2, 3, 5, 7, 10]), np.arange(1, 121) / 12
    given = np.stack([curve(years), curve(years) - 6, np.full(8, 2.0)])
    given[1, [1, 3, 6]] = np.nan
    found = svensson_interpolation(years, given, wanted)
    np.testing.assert_allclose(found, [curve(wanted), curve(wanted) - 6, 0 * wanted + 2], atol=0.02)


@pytest.mark.parametrize(
    ("maturities", "options", "top"),
    [
        (None, {"factors": 3}, 10),
        (FIVE, {}, 10),
        (["1y", "2y", "3y", "5y", "7y", "10y"], {}, 10),
        (["3m", "1y", "2y", "3y", "5y"], {}, 5),
        (["3m", "1y", "3y", "7y", "20y"], {}, 10),
        (None, {"longest": "20y"}, 20),
    ],
)
def test_it_recovers_the_premium_of_a_gaussian_model(maturities, options, top):
    found = tsm.acm(PANEL.select(maturities=maturities), **options)
    assert (found["maturity"][-1], found.units) == (top, "percent a year")
    assert "Svensson" in found.interpolation
    # The estimator takes the sample's mean for the long-run one, and so does this truth.
    states = PANEL.states.to_numpy()
    fitted = LAYOUT.curve(TRUTH, states, top)[:, 0]
    centred = TRUTH | {"mean_short_rate": LAYOUT.curve(TRUTH, states, "1m").mean()}
    premium = fitted - LAYOUT.expected_rate(centred, states - states.mean(axis=0), top)[:, 0]
    assert rmse(found["fitted"][:, -1] - fitted) < 0.05
    assert rmse(found["term_premium"][:, -1] - premium) < 0.25 * premium.std()
    np.testing.assert_allclose(found["fitted"], found["expected_rate"] + found["term_premium"])


def test_a_quarterly_panel_gives_nearly_the_monthly_premium():
    quarterly = tsm.acm(tsm.Yields(PANEL.frame, freq="quarterly"), 3, maturities="10y")
    gaps = quarterly["term_premium"] - tsm.acm(PANEL, 3, maturities="10y")["term_premium"]
    assert gaps.shape == (800, 1)
    assert rmse(gaps) < 0.06


@pytest.mark.parametrize("freq", ["B", "W-FRI"])
def test_a_finer_panel_is_estimated_on_its_month_ends(freq):
    # Each month repeats its last curve, but for a shift at mid-month. The last month is unfinished.
    dates = pd.date_range("2001-01-01", "2031-01-10", freq=freq)
    frame = PANEL.select(maturities=FIVE).frame.reindex(dates, method="bfill")
    frame.loc[dates.day <= 15] += 0.5
    found, monthly = tsm.acm(tsm.Yields(frame)), tsm.acm(SHORT)
    ends = found["term_premium"].to_pandas()[:"2030"].resample("ME").last()
    np.testing.assert_allclose(ends, monthly["term_premium"], atol=1e-6)
    assert rmse(found["fitted"] - frame.to_numpy()) < 0.05


def test_gaps_are_bridged_and_dates_without_a_curve_are_nan():
    frame = SHORT.frame
    frame.iloc[::7, 2] = frame.iloc[3::11, 0] = frame.iloc[50] = frame.iloc[100, :2] = np.nan
    with pytest.warns(UserWarning, match="NaN at 1 of the dates, between 2009-05-31"):
        found = tsm.acm(tsm.Yields(frame))["term_premium"]
    assert np.flatnonzero(found.isnull().any("maturity")).tolist() == [50, 100]
    assert rmse(found - tsm.acm(SHORT)["term_premium"]) < 0.05


def with_trend(size):
    return tsm.Yields(SHORT.frame + size * 1.02 ** np.arange(-360, 0)[:, None])


@pytest.mark.parametrize(
    ("yields", "options", "message"),
    [
        (SHORT.select(maturities=FIVE[2:]), {}, "from one year or less"),
        (SHORT.select(maturities=FIVE[1:]), {}, "Pass factors=4"),
        (SHORT.select(end=2002), {}, "needs 33 changes"),
        (SHORT, {"maturities": "20y"}, "up to 10y, not 20y"),
        (SHORT, {"longest": 20}, "ends at 10y"),
        (SHORT, {"factors": 0}, "whole number"),
        (tsm.Yields(SHORT.frame * 0 + SHORT.values[:, :1]), {}, "Pass factors=1"),
        (with_trend(40), {}, "VAR is explosive"),
    ],
)
def test_what_it_cannot_do_is_an_error(yields, options, message):
    with pytest.raises(ValueError, match=message):
        tsm.acm(yields, **options)


def test_explosive_prices_of_risk_are_an_error():
    # A factor whose loadings grow exponentially with maturity has a risk-neutral root above 1.
    years = np.arange(1.0, 11)
    moves = simulated(240).states.to_numpy()
    loadings = np.stack([1 + 0 * years, np.exp(-years), np.exp(years - 10)])
    with pytest.raises(tsm.DataError, match="risk-neutral dynamics are explosive"):
        tsm.acm(tsm.Yields(pd.DataFrame(5 + moves @ loadings, SHORT.dates[:240], years)), 3)


def test_doubtful_estimates_come_with_a_warning():
    with pytest.warns(UserWarning, match="ill-determined: the sample has 8.0 years"):
        tsm.acm(SHORT.select(end=2008))
    with pytest.warns(UserWarning, match="errs by .* bp .* unreliable"):
        tsm.acm(SHORT, 1)


def test_on_the_feds_curve_it_is_near_the_published_premium():
    found = tsm.acm(tsm.read_yields(data_file("us_gsw_zero_monthly.csv")))
    published = tsm.read_table(data_file("us_acm_monthly.csv"))["term_premium_10y"]
    gaps = (found["term_premium"].sel(maturity=10).to_series() - published).dropna()
    assert len(gaps) > 750
    assert rmse(gaps) < 0.10


@pytest.mark.parametrize("name", ["us", "uk", "germany"])
def test_it_fits_real_panels_without_a_warning(name):
    yields = tsm.read_yields(data_file(f"{name}_zero_monthly.csv"), maturities=FIVE, start=1990)
    found = tsm.acm(yields)
    assert rmse(found["fitted"] - yields.values) < 0.03
    assert 0 < found["term_premium"].sel(maturity=10).mean() < 3
