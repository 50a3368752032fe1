import numpy as np
import pytest
import xarray as xr

import pymc_tsm as tsm
from pymc_tsm._backend.compat import from_groups, groups_of
from tests.helpers import (
    MACRO_PARAMS,
    PARAMS,
    dense_loglike,
    made_up_frame,
    made_up_macro,
    point_posterior,
    simulated,
    system_of,
)

FRAME = simulated(20).frame
FRAME.iloc[16] = FRAME.iloc[17, :2] = np.nan
YIELDS, MACRO = tsm.Yields(FRAME), made_up_macro(FRAME.index)
EARLY = tsm.Yields(FRAME[:14])
BLOCK = tsm.AFNS(EARLY)
IDATA = point_posterior(BLOCK, PARAMS, draws=2)


@pytest.mark.parametrize("later_macro", [MACRO, None], ids=["with macro", "without"])
def test_each_score_is_a_ratio_of_dense_normals_for_yields_only(later_macro):
    block = tsm.AFNS(EARLY, MACRO)
    idata, system = (
        point_posterior(block, MACRO_PARAMS, draws=2),
        system_of(block, block.space.checked(MACRO_PARAMS)),
    )
    scores = tsm.log_ppd(block, idata, YIELDS, [1, 3], macro=later_macro)
    panel = np.hstack([FRAME, MACRO])
    if later_macro is None:
        panel[14:, 5:] = np.nan
    for horizon in (1, 3):
        expected = np.full(6, np.nan)
        for t in set(range(13 + horizon, 20)) - {16}:
            known = panel[: t + 1].copy()
            known[t - horizon + 1 :] = np.nan
            before = dense_loglike(system, known)
            known[t, :5] = panel[t, :5]
            expected[t - 14] = dense_loglike(system, known) - before
        np.testing.assert_allclose(scores["log_ppd"].sel(horizon=horizon), expected, rtol=1e-7)
        assert float(scores["log_ppl"].sel(horizon=horizon)) == pytest.approx(np.nansum(expected))


def test_one_step_scores_are_the_filters_terms_once_its_gains_settle():
    yields = simulated(200)
    block, whole = tsm.AFNS(yields.select(end=2010)), tsm.AFNS(yields)
    scores = tsm.log_ppd(block, point_posterior(block, PARAMS, draws=1), yields.select(start=2011))
    np.testing.assert_allclose(
        scores["log_ppd"], whole.log_terms(whole.space.checked(PARAMS))[120:]
    )
    assert scores["log_ppd"].dims == ("date",)


def test_densities_are_averaged_over_draws_not_their_logs():
    results = [point_posterior(BLOCK, {**PARAMS, "error_sd": sd}, 1, 1) for sd in (0.05, 0.3)]
    both = xr.concat([groups_of(result)["posterior"] for result in results], "draw")
    each = [tsm.log_ppd(BLOCK, result, YIELDS)["log_ppd"] for result in results]
    mixed = tsm.log_ppd(BLOCK, from_groups({"posterior": both}, {}), YIELDS)["log_ppd"]
    np.testing.assert_allclose(mixed, np.log(np.exp(each).mean(axis=0)))


def test_skipped_periods_and_absent_maturities_are_missing():
    sparse = FRAME.copy()
    sparse.iloc[14:18] = sparse.iloc[:, 0] = np.nan
    partial = tsm.Yields(FRAME.iloc[18:, 1:].assign(**{"30y": 5.0}))
    xr.testing.assert_allclose(
        *(tsm.log_ppd(BLOCK, IDATA, y) for y in (tsm.Yields(sparse), partial))
    )


@pytest.mark.parametrize(
    ("later", "horizon", "message"),
    [
        (EARLY, 1, "has seen them"),
        (FRAME, 1, "must be a Yields"),
        (tsm.Yields(made_up_frame(freq="QE")), 1, 'freq="monthly"'),
        (tsm.Yields(made_up_frame(columns=["2y"])), 1, "none of the block's maturities"),
        (YIELDS, 7, "6 later dates"),
        (YIELDS, 0, "horizon must be"),
    ],
)
def test_bad_calls(later, horizon, message):
    with pytest.raises((ValueError, TypeError), match=message):
        tsm.log_ppd(BLOCK, IDATA, later, horizon)
