import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pymc_tsm as tsm
from pymc_tsm.analysis.summaries import band_table
from tests.helpers import (
    PARAMS,
    dense_conditional,
    made_up_frame,
    point_posterior,
    simulated,
    system_of,
)

FRAME = simulated(15).frame
FRAME.iloc[4] = FRAME.iloc[-1, :3] = np.nan
BLOCK = tsm.AFNS(tsm.Yields(FRAME), name="us")
IDATA = point_posterior(BLOCK, PARAMS, draws=2000)


def assert_follows(draws, mean, cov):
    draws = draws.values.reshape(4000, -1)
    white = np.linalg.solve(np.linalg.cholesky(cov), (draws - mean).T)
    np.testing.assert_allclose(white.mean(axis=1), 0, atol=0.075)
    np.testing.assert_allclose(np.cov(white), np.eye(len(mean)), atol=0.11)


def test_states_and_forecasts_follow_the_dense_conditional_normal():
    panel = np.vstack([FRAME, np.full((3, 5), np.nan)])
    mean, cov = dense_conditional(system_of(BLOCK, BLOCK.space.checked(PARAMS)), panel)
    assert_follows(tsm.states(BLOCK, IDATA, draws="all")["states"], mean[:45], cov[:45, :45])
    assert_follows(
        tsm.forecast(BLOCK, IDATA, 3, draws="all")["yields"], mean[-15:], cov[-15:, -15:]
    )


def test_premia_are_the_blocks_own_formulas_at_the_drawn_states():
    years = ["6m", 30]
    premia = tsm.term_premia(BLOCK, IDATA, maturities=years, draws=10)
    paths = tsm.states(BLOCK, IDATA, draws=20)["states"].sel(draw=premia["draw"])
    curve, expected = (f(PARAMS, paths, years) for f in (BLOCK.curve, BLOCK.expected_rate))
    np.testing.assert_allclose(premia["fitted"], curve)
    np.testing.assert_allclose(premia["expected_rate"], expected)
    np.testing.assert_allclose(premia["term_premium"], curve - expected)
    assert dict(premia.sizes) == {"chain": 2, "draw": 5, "date": 15, "maturity": 2}
    assert premia.attrs["units"] == premia["term_premium"].attrs["units"] == "percent a year"


def test_percent_and_decimal_input_give_one_premium():
    decimal = tsm.AFNS(tsm.Yields(FRAME / 100, units="decimal"), name="us")
    xr.testing.assert_allclose(*(tsm.term_premia(b, IDATA, draws=4) for b in (BLOCK, decimal)))


def test_only_observed_maturities_get_measurement_error():
    paths = tsm.forecast(BLOCK, IDATA, 2, maturities=[1, 2])
    errors = (paths["yields"] - paths["curve"]).std(("chain", "draw", "horizon"))
    np.testing.assert_allclose(errors, [0.08, 0], atol=0.006)


@pytest.mark.parametrize("freq", ["B", "D", "W-WED", "MS", "ME", "QE", "YE"])
def test_a_horizon_of_h_gives_the_next_h_dates(freq):
    frame = made_up_frame(27, freq)
    block = tsm.AFNS(tsm.Yields(frame[:20]))
    paths = tsm.forecast(block, point_posterior(block, PARAMS), horizon=7, draws=2)
    assert list(paths["horizon"]) == list(range(1, 8))
    assert list(pd.DatetimeIndex(paths["date"])) == list(frame.index[20:])


def test_the_default_thins_a_large_panel():
    block = tsm.AFNS(tsm.Yields(made_up_frame(4000, "B"), check_units=False))
    with pytest.warns(UserWarning, match="only 250 of the 1,000 draws"):
        assert tsm.term_premia(block, point_posterior(block, PARAMS))["fitted"].nbytes <= 40e6


def test_bands_are_equal_tailed_and_named_for_their_quantiles():
    draws = xr.DataArray(np.arange(101.0).reshape(1, -1, 1), dims=("chain", "draw", "x"))
    assert band_table(draws, 0.9).iloc[0].to_dict() == pytest.approx(
        {"mean": 50, "q05": 5, "q95": 95}
    )


OTHER = tsm.AFNS(tsm.Yields(FRAME.rename(columns={3.0: 2.0})), name="us")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tsm.states(tsm.AFNS(BLOCK.yields), IDATA), "no variable 'decay'"),
        (lambda: tsm.states(OTHER, IDATA), "another block"),
        (lambda: tsm.states(IDATA, BLOCK), "block first"),
        (lambda: tsm.states(BLOCK, {}), "result of tsm.fit"),
        (lambda: tsm.states(BLOCK, IDATA, draws=0), "draws must be"),
        (lambda: tsm.forecast(BLOCK, IDATA, 1.5), "horizon must be"),
    ],
)
def test_bad_calls(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
