"""Impulse responses, forecast tails and moments."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import pymc_tsm as tsm
from tests.analysis.toys import (
    DRIFT,
    PATH,
    QUARTERLY,
    SHOCK_COV,
    TRANSITION,
    KnownDynamics,
    Square,
    posterior,
    weights,
)
from tests.helpers import (
    PARAMS,
    data_file,
    dense_conditional,
    made_up_frame,
    point_posterior,
    simulated,
    system_of,
)

SQUARE, AFNS = Square(QUARTERLY), tsm.AFNS(simulated(15), name="us")
AT_ZERO = point_posterior(SQUARE, {"floor": 0.0})
AFNS_IDATA = point_posterior(AFNS, PARAMS)


def root_law(horizon, years=0.25):
    """Return the mean, by origin, and the variance of the normal that `Square` squares."""
    powers = [np.linalg.matrix_power(TRANSITION, n) for n in range(horizon + 1)]
    means, w = PATH @ powers[-1].T + sum(powers[:-1]) @ DRIFT, weights(years)
    return means @ w, sum(w @ power @ SHOCK_COV @ power.T @ w for power in powers[:-1])


def test_linear_responses_are_pesaran_and_shins_on_every_date():
    result = tsm.impulse_responses(AFNS, AFNS_IDATA, 6, dates=["2001-03", "2002"], draws=2)
    ours = result["response"]
    assert ours.dims == ("chain", "draw", "date", "size", "factor", "horizon", "maturity")
    design = system_of(AFNS, AFNS.space.checked(PARAMS)).design
    shocks = np.array(PARAMS["shock_corr"]) * PARAMS["shock_sd"]
    for h in (0, 1, 6):
        expected = shocks @ (design @ np.linalg.matrix_power(PARAMS["transition"], h)).T
        both = np.broadcast_to([expected, -expected], (2, 1, 2, 2, 3, 5))
        np.testing.assert_allclose(ours.sel(horizon=h), both, atol=1e-12)


def test_quadratic_responses_depend_on_date_sign_and_size():
    ours = tsm.impulse_responses(
        SQUARE, AT_ZERO, 5, dates=["1990Q2", "1992Q4"], sizes=[2, -1], maturities=1, draws=1
    )["response"][0, 0].sel(factor="fast", horizon=5, maturity=1)
    shift = weights(1.0) @ np.linalg.matrix_power(TRANSITION, 5) @ SHOCK_COV[1] / 0.4
    means = root_law(5, 1.0)[0][[1, 11], None]
    np.testing.assert_allclose(ours, (means + shift * np.array([2, -1])) ** 2 - means**2)


def test_cubic_responses_are_exact_too():
    ours = tsm.impulse_responses(Square(QUARTERLY, 3), AT_ZERO, 3, sizes=1, draws=1)["response"]
    means, variance = root_law(3)
    shift = weights(0.25) @ np.linalg.matrix_power(TRANSITION, 3) @ SHOCK_COV[0] / 0.3
    after, before = stats.norm.moment(3, means[-1] + np.array([shift, 0]), variance**0.5)
    assert float(ours[0, 0, 0, 0, 0, 3, 0]) == pytest.approx(after - before)


@pytest.mark.parametrize(
    ("freq", "dates", "expected"),
    [
        ("QE", None, ["1992-12-31"]),
        ("QE", "1991-02", ["1991-03-31"]),
        ("QS", ["1992-12", "1990Q1", "1992Q4"], ["1992-10-01", "1990-01-01"]),
        ("QE", [1991, pd.Timestamp("1990-05-05 10:00", tz="UTC")], ["1991-12-31", "1990-06-30"]),
        ("ME", pd.Period("1990Q2"), ["1990-06-30"]),
        ("ME", np.array(["1990-02-28"], "datetime64[ns]"), ["1990-02-28"]),
        ("W-FRI", "1990-01", ["1990-01-26"]),
    ],
)
def test_dates_find_their_rows(freq, dates, expected):
    block = Square(tsm.Yields(made_up_frame(12, freq, start="1990-01")))
    found = tsm.impulse_responses(block, AT_ZERO, 1, dates=dates, draws=1).indexes["date"]
    assert list(found.strftime("%Y-%m-%d")) == expected


def test_probability_below_is_the_noncentral_chi_squares():
    ours = tsm.probability_below(SQUARE, AT_ZERO, 0.5)["probability"]
    assert ours.dims == ("date", "horizon", "maturity")
    assert (list(ours["horizon"]), list(ours["maturity"])) == ([1, 4, 40], [0.25])
    for h in (1, 4, 40):
        means, variance = root_law(h)
        expected = stats.ncx2.cdf(0.5 / variance, 1, means**2 / variance)
        # Four standard errors, were each mirrored pair worth only one draw.
        np.testing.assert_allclose(ours.sel(horizon=h)[:, 0], expected, atol=2 / 32_000**0.5)
    assert not tsm.probability_below(SQUARE, AT_ZERO, draws=20)["probability"].any()


def test_probability_below_carries_the_states_uncertainty():
    params = {**PARAMS, "error_sd": 1.0}
    system = system_of(AFNS, AFNS.space.checked(params))
    mean, cov = dense_conditional(system, np.vstack([AFNS.yields.values, np.full((1, 5), np.nan)]))
    level = mean[-1] - (cov[-1, -1] - system.error_var[-1]) ** 0.5
    idata = point_posterior(AFNS, params)
    ours = tsm.probability_below(AFNS, idata, level, 1, maturities="10y")["probability"]
    assert float(ours[-1, 0]) == pytest.approx(stats.norm.cdf(-1), abs=0.03)


def test_skewness_is_the_noncentral_chi_squares():
    ours = tsm.forecast_skewness(SQUARE, AT_ZERO, 2)["skewness"][:, 0]
    means, variance = root_law(2)
    np.testing.assert_allclose(
        ours, stats.ncx2.stats(1, means**2 / variance, moments="s"), rtol=0.1
    )


def test_skewness_mixes_over_the_posterior():
    floors = 1e6 + 1e3 * (np.arange(100) < 20).reshape(2, 50)
    ours = tsm.forecast_skewness(SQUARE, posterior(floor=floors, error_sd=0.5), [1])["skewness"]
    np.testing.assert_allclose(ours, stats.skew(floors.ravel()), rtol=1e-3)


def test_long_run_moments_of_a_square_have_their_closed_form():
    w, cov = weights(0.25), linalg.solve_discrete_lyapunov(TRANSITION, SHOCK_COV)
    mean = w @ np.linalg.solve(np.eye(2) - TRANSITION, DRIFT)
    variance, lagged = w @ cov @ w, w @ TRANSITION @ cov @ w
    # A change in a square is a difference times a sum, and these are independent normals.
    difference = stats.norm(0, (2 * variance - 2 * lagged) ** 0.5)
    total = stats.norm(2 * mean, (2 * variance + 2 * lagged) ** 0.5)
    second, fourth = (difference.moment(n) * total.moment(n) for n in (2, 4))

    idata = posterior(floor=np.array([[0.0, 2.0]]), error_sd=0.5)
    bare = tsm.moments(SQUARE, idata, params="mean", measurement_error=False).isel(maturity=0)
    assert bare.attrs["periods"] == 1_000_000
    assert float(bare["level_mean"]) == pytest.approx(1 + mean**2 + variance, rel=0.01)
    level_var = 2 * variance**2 + 4 * mean**2 * variance
    assert float(bare["level_sd"]) == pytest.approx(level_var**0.5, rel=0.02)
    assert float(bare["change_sd"]) == pytest.approx(second**0.5, rel=0.01)
    assert float(bare["change_skewness"]) == pytest.approx(0, abs=0.03)
    assert float(bare["change_excess_kurtosis"]) == pytest.approx(fourth / second**2 - 3, rel=0.05)
    noisy = tsm.moments(SQUARE, params={"floor": 1.0}).isel(maturity=0)
    assert float(noisy["change_sd"]) == pytest.approx((second + 2 * 0.5**2) ** 0.5, rel=0.01)


def test_moments_by_draw_stand_beside_the_samples_which_skip_gaps():
    frame = made_up_frame(24, "QE", ("3m", "5y"))
    frame.iloc[5, 0] = np.nan
    idata = posterior(floor=np.array([[0.0, 100.0]]), error_sd=0.5)
    ours = tsm.moments(Square(tsm.Yields(frame)), idata, maturities=["3m", "2y"])
    assert ours.attrs["periods"] == 24
    np.testing.assert_allclose(ours["level_mean"].diff("draw"), 100, atol=10)
    changes = np.delete(np.diff(frame["3m"]), [4, 5])
    expected = {
        "level_mean": np.nanmean(frame["3m"]),
        "level_sd": np.nanstd(frame["3m"], ddof=1),
        "change_sd": changes.std(ddof=1),
        "change_skewness": stats.skew(changes, bias=False),
        "change_excess_kurtosis": stats.kurtosis(changes, bias=False),
    }
    for name, value in expected.items():
        np.testing.assert_allclose(ours[f"sample_{name}"], [value, np.nan])


def test_moments_need_a_valid_and_stationary_point():
    explosive = KnownDynamics(KnownDynamics().step._replace(transition=1.1 * np.eye(2)))
    with pytest.raises(ValueError, match="not stationary"):
        tsm.moments(Square(QUARTERLY, dynamics=explosive), AT_ZERO)
    # Two stable matrices whose mean is not.
    idata, lopsided = point_posterior(AFNS, PARAMS, 1, 2), 3 * np.eye(3, k=1)
    idata["posterior"]["us_transition"].values = np.array([[lopsided, lopsided.T]])
    with pytest.raises(ValueError, match="posterior mean is not a valid value"):
        tsm.moments(AFNS, idata, params="mean")


def test_sample_moments_are_those_of_andreasen_and_meldrums_table_1():
    block = Square(tsm.read_yields(data_file("us_quarterly.csv")))
    ours = tsm.moments(block, params={"floor": 0.0}, periods=5)
    table = {
        "level_mean": [5.10, 5.25, 5.68, 6.09, 6.33, 6.63],
        "change_sd": [0.97, 0.95, 1.04, 0.86, 0.79, 0.66],
        # This panel's six-month changes have other tails than the paper's, so they are left out.
        "change_skewness": [-1.95, np.nan, -1.64, -0.72, -0.62, -0.57],
        "change_excess_kurtosis": [13.46, np.nan, 14.36, 4.86, 4.03, 2.72],
    }
    for name, row in table.items():
        assert np.nanmax(abs(ours[f"sample_{name}"].values - row)) < 0.02


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (tsm.impulse_responses, {"dates": "1993Q1"}, "outside the panel.*1990-03-31 to 1992-12-31"),
        (tsm.impulse_responses, {"dates": ["1991", "1989-12-31"]}, "1989-12-31 is outside"),
        (tsm.impulse_responses, {"dates": "soon"}, "Cannot read date='soon'"),
        (tsm.impulse_responses, {"dates": [pd.NaT]}, "Cannot read"),
        (tsm.impulse_responses, {"dates": []}, "dates is empty"),
        (tsm.impulse_responses, {"sizes": [np.nan]}, "standard deviations"),
        (tsm.impulse_responses, {"sizes": "big"}, "standard deviations"),
        (tsm.impulse_responses, {"horizon": 0}, "horizon must"),
        (tsm.probability_below, {"level": [0, 1]}, "one number"),
        (tsm.probability_below, {"horizon": []}, "horizon is empty"),
        (tsm.forecast_skewness, {"horizon": 1.5}, "horizon must"),
        (tsm.moments, {"params": "median"}, '"mean" or a mapping'),
        (tsm.moments, {"params": {"floor": 0, "error_sd": -1}}, "must be positive"),
        (tsm.moments, {"periods": 4}, "at least 5"),
        (tsm.moments, {"idata": None}, "Pass a fit"),
    ],
)
def test_bad_arguments(function, options, message):
    with pytest.raises(ValueError, match=message):
        function(SQUARE, **{"idata": AT_ZERO, **options})
