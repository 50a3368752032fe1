"""Scenario sets reprice a curve, a wrong drift does not, and a seed fixes every number."""

import re
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import pymc_tsm as tsm
from examples.vasicek import Vasicek
from pymc_tsm.components import AffineCurve, FlooredCurve
from tests import cairns, habitat, quadratic
from tests.helpers import (
    DEFAULT_PARAMS,
    MACRO_PARAMS,
    PARAMS,
    PLAIN,
    made_up_frame,
    made_up_macro,
    point_posterior,
)
from tests.models.test_affine import some_params

YIELDS = tsm.Yields(made_up_frame())
AFNS = tsm.AFNS(YIELDS)
CURVE = pd.Series([2.0, 3.1, 2.6, 3.4, 3.0], [1.0, 5.0, 10.0, 30.0, 70.0])
FLOORED = PARAMS | {"floor": 2.5}


def started(block):
    return block, block.start()


CASES = {
    "afns": lambda: (AFNS, PARAMS),
    "macro": lambda: (tsm.AFNS(YIELDS, made_up_macro(YIELDS.dates)), MACRO_PARAMS),
    "affine": lambda: (tsm.GaussianAffine(YIELDS, 3), some_params(3)),
    "floor": lambda: (tsm.TermStructure(YIELDS, floor=2.5, **PLAIN), FLOORED),
    "own": lambda: started(tsm.TermStructure(YIELDS, Vasicek(), floor=None, **PLAIN)),
    "quadratic": lambda: (tsm.Quadratic(tsm.Yields(made_up_frame(freq="QE"))), quadratic.PARAMS),
    "cairns": lambda: (cairns.small_block(), cairns.params_for()),
    "habitat": lambda: (habitat.small_block(), habitat.PARAMS),
    "default": lambda: (tsm.TermStructure(YIELDS, floor=2.5), DEFAULT_PARAMS | {"floor": 2.5}),
    "shadow": lambda: (tsm.ShadowRate(YIELDS, floor=2.5), FLOORED),
    "drifting": lambda: started(tsm.TermStructure(YIELDS, endpoint="drifting", **PLAIN)),
}
SLOW = {name: [pytest.mark.validation] for name in ("cairns", "default", "shadow", "drifting")}


def prices(years):
    """Return the discount factors of CURVE, which are log-linear between its points."""
    return np.exp(-np.interp(years, [0, *CURVE.index], [0, *(CURVE * CURVE.index)]) / 100)


def of_pairs(values):
    return (values[::2] + values[1::2]) / 2


@cache
def spread_posterior():
    """Return 20 draws whose curves and volatilities lie far apart."""
    idata, rng = point_posterior(AFNS, PARAMS, 2, 10), np.random.default_rng(0)
    idata["posterior"]["risk_price"].values += rng.normal(0, 0.05, (2, 10, 3))
    idata["posterior"]["shock_sd"].values *= rng.lognormal(0, 0.2, (2, 10, 3))
    return idata


def check_repricing(block, idata, paths, limit, **options):
    year = block.yields.periods_per_year
    found = tsm.scenarios(
        block, idata, horizon=50 * year, step=year, paths=paths, curve=CURVE, maturities=[10],
        **options,
    )  # fmt: skip
    years, deflator = np.arange(1, 51), found["deflator"].values
    bonds = deflator * np.exp(-found["yields"].values[..., 0] / 10)
    for values, due in ((deflator, years), (bonds, years + 10)):
        errors = of_pairs(values) - prices(due)
        assert (abs(errors.mean(axis=0)) < limit * stats.sem(errors)).all()
    assert tsm.martingale_test(found)["passed"]


@pytest.mark.parametrize("name", [pytest.param(n, marks=SLOW.get(n, ())) for n in CASES])
def test_every_block_reprices_a_curve(name):
    check_repricing(*CASES[name](), paths=1000, limit=4)


@pytest.mark.validation
@pytest.mark.parametrize("uncertain", [False, True])
@pytest.mark.parametrize("name", CASES)
def test_ten_thousand_paths_reprice_it(name, uncertain):
    block, params = CASES[name]()
    idata = point_posterior(block, params, 1, 20)
    # Some 2,000 prices are checked in all, of which a few must lie beyond three standard errors.
    check_repricing(block, idata, 10_000, 4, parameter_uncertainty=uncertain)


def test_each_draw_has_its_own_shift():
    found = tsm.scenarios(AFNS, spread_posterior(), horizon=60, paths=4000, curve=CURVE, step=60)
    assert found.sizes["draw"] == 20
    errors = of_pairs(found["deflator"].values[:, 0]).reshape(20, -1) - prices(5)
    assert (abs(errors.mean(axis=1)) < 4 * stats.sem(errors, axis=1)).all()


@pytest.mark.parametrize("name", ["afns", "floor"])
def test_the_deflator_rolls_the_short_rate_which_is_the_shortest_yield(name):
    found = tsm.scenarios(*CASES[name](), horizon=40, paths=7, curve=CURVE, maturities=["1m", "2y"])
    assert dict(found["yields"].sizes) == {"path": 7, "horizon": 40, "maturity": 2}
    rates = np.pad(found["short_rate"].values[:, :-1], ((0, 0), (1, 0)), constant_values=2.0)
    np.testing.assert_allclose(found["deflator"], np.exp(-rates.cumsum(axis=1) / 1200), rtol=1e-9)
    np.testing.assert_allclose(found["yields"][..., 0], found["short_rate"], atol=1e-8)


def test_without_a_curve_the_floor_holds_and_prices_are_martingales():
    found = tsm.scenarios(*CASES["floor"](), horizon=360, step=12, paths=1000, maturities=[0.3, 10])
    assert float(found["short_rate"].min()) == pytest.approx(2.5)
    assert tsm.martingale_test(found)["passed"]


def test_without_a_curve_todays_prices_are_the_models():
    found = tsm.scenarios(AFNS, PARAMS, horizon=24, paths=20)
    state = AFNS.spec.likelihood.filtered(AFNS.spec, AFNS.space.valid(PARAMS))[0][-1]
    expected = np.exp(-found["term"] * AFNS.curve(PARAMS, state, found["term"].values) / 100)
    np.testing.assert_allclose(found["initial_price"][0], expected)


@pytest.mark.parametrize(("name", "curve"), [("afns", AffineCurve), ("floor", FlooredCurve)])
def test_a_wrong_drift_fails(name, curve, monkeypatch):
    def wrong(self, spec, params, right=curve.risk_neutral):
        step = right(self, spec, params)
        # The level gains 2.4 basis points a year.
        return step._replace(drift=step.drift + np.array([0.002, 0, 0]))

    monkeypatch.setattr(curve, "risk_neutral", wrong)
    test = tsm.martingale_test(tsm.scenarios(*CASES[name](), horizon=60, step=12, curve=CURVE))
    assert not test["passed"]
    assert test.attrs["verdict"].startswith("Failed")


@pytest.mark.parametrize("antithetic", [False, True])
@pytest.mark.parametrize("name", ["draws", pytest.param("floor", marks=pytest.mark.validation)])
def test_standard_errors_are_the_spread_of_the_means(name, antithetic):
    block, idata = (AFNS, spread_posterior()) if name == "draws" else CASES[name]()
    options = {"horizon": 12, "step": 12, "paths": 200, "maturities": [2], "stratified": False}
    options |= {"antithetic": antithetic, "draws": 4}
    scores = [
        tsm.martingale_test(tsm.scenarios(block, idata, random_seed=seed, **options))["z"].values
        for seed in range(40)
    ]
    assert 0.65 < np.sqrt(np.mean(np.square(scores))) < 1.4


def test_a_tail_beyond_the_paths_reach_gets_a_warning():
    with pytest.warns(UserWarning, match="After 150 years") as caught:
        found = tsm.scenarios(AFNS, PARAMS, horizon=1800, step=1800, paths=200, maturities=[1])
    stated = float(re.search(r"deviation of (\d+\.\d)", str(caught[-1].message))[1])
    assert stated == pytest.approx(np.log(found["deflator"].values).std(), rel=0.05)


def test_strata_cover_the_last_deflators_quantiles():
    logs = np.log(tsm.scenarios(AFNS, PARAMS, horizon=600, step=600, maturities=[1])["deflator"])
    # Independent paths come this near to a normal distribution far less than once in a million.
    assert stats.kstest(stats.zscore(logs.values[:, 0]), "norm").statistic < 0.008


@pytest.mark.parametrize("name", ["afns", pytest.param("default", marks=pytest.mark.validation)])
def test_real_world_paths_are_the_forecasts(name):
    block, params = CASES[name]()
    options = {"horizon": 24, "maturities": [1, 10]}
    found = tsm.scenarios(block, params, measure="real_world", paths=2000, **options)["yields"]
    ahead = tsm.forecast(block, params, draws=600, **options)["curve"].values[0, :, -1]
    for ours, theirs in zip(found.values[::2, -1].T, ahead.T, strict=True):
        assert stats.ks_2samp(ours, theirs).pvalue > 0.001


def test_real_world_paths_take_the_same_shift_and_fail_the_test():
    def made(measure, curve):
        return tsm.scenarios(AFNS, PARAMS, horizon=24, paths=200, measure=measure, curve=curve)

    real, neutral = (made(m, CURVE) - made(m, None) for m in ("physical", "risk_neutral"))
    np.testing.assert_allclose(real["yields"], neutral["yields"], atol=1e-10)
    with pytest.warns(UserWarning, match="should fail"):
        assert not tsm.martingale_test(made("physical", CURVE))["passed"]
    with pytest.raises(ValueError, match="no martingales"):
        tsm.martingale_test(made("physical", None))


@pytest.mark.parametrize("measure", ["risk_neutral", "physical"])
def test_paths_start_from_the_curve_or_else_from_the_models(measure):
    options = {"horizon": 2, "paths": 4, "measure": measure, "maturities": ["1w", "7y"]}
    found, years = tsm.scenarios(AFNS, PARAMS, **options), np.array([1 / 12, 1 / 52, 7])
    state = AFNS.spec.likelihood.filtered(AFNS.spec, AFNS.space.valid(PARAMS))[0][-1]
    shifted = tsm.scenarios(AFNS, PARAMS, curve=CURVE, **options)
    wanted = AFNS.curve(PARAMS, state, years), -100 * np.log(prices(years)) / years
    for each, rates in zip((found, shifted), wanted, strict=True):
        np.testing.assert_allclose(each["initial_yields"][0], rates[1:], rtol=1e-6)
        np.testing.assert_allclose(each["initial_short_rate"], rates[0])
        np.testing.assert_allclose(each["deflator"][:, 0], np.exp(-rates[0] / 1200))
    moved = (shifted - found)["short_rate"].mean("path")
    np.testing.assert_allclose(shifted["short_rate_shift"], moved)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": 600}, "60 years is far past .* Without curve="),
        ({"horizon": 144, "curve": CURVE.loc[:10]}, "ends at 10 years and the paths at 12"),
        ({"curve": CURVE.rename(pd.Timestamp("2023-12-29"))}, "curve is of 2023-12-29"),
        ({"curve": CURVE + 7, "measure": "physical"}, r"real-world short rate by \+"),
    ],
)
def test_a_set_that_should_be_doubted_gets_a_warning(options, message):
    with pytest.warns(UserWarning, match=message):
        tsm.scenarios(AFNS, PARAMS, paths=100, maturities=[10], **options)


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_curve_of_the_last_date_that_covers_the_paths_gets_none():
    curve = CURVE.loc[:10].rename(YIELDS.dates[-1] - pd.Timedelta(days=2))
    tsm.scenarios(AFNS, PARAMS, paths=100, maturities=[10], curve=curve)


def some_set(**options):
    defaults = {"horizon": 12, "paths": 601, "curve": CURVE, "draws": 2, "random_seed": 3}
    return tsm.scenarios(AFNS, spread_posterior(), **defaults | options)


def test_a_seed_gives_the_same_paths_however_they_are_split_or_thinned():
    whole = some_set()
    with ThreadPoolExecutor(3) as threads:
        xr.testing.assert_identical(whole, some_set(chunk_size=1, executor=threads))
    thinned = some_set(step=6, maturities="10y")
    xr.testing.assert_allclose(
        thinned["yields"], whole["yields"].sel(horizon=[6, 12], maturity=[10])
    )
    assert not np.allclose(whole["deflator"], some_set(random_seed=4)["deflator"])


@pytest.mark.validation
def test_processes_and_dask_give_the_same_paths():
    distributed = pytest.importorskip("distributed")
    xr.testing.assert_identical(some_set(), some_set(chunk_size=100, executor=2))
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with distributed.Client(host="127.0.0.1", **options) as client:
        xr.testing.assert_identical(some_set(), some_set(chunk_size=200, executor=client))


def test_the_test_takes_paths_in_any_order_and_a_selection():
    whole = some_set()
    shuffled = whole.isel(path=np.random.default_rng(0).permutation(601)).sel(horizon=[6, 12])
    expected = tsm.martingale_test(whole)["z"].sel(horizon=[6, 12])
    np.testing.assert_allclose(tsm.martingale_test(shuffled)["z"], expected, rtol=1e-6)
    whole["deflator"][5, 3] = np.nan
    assert not tsm.martingale_test(whole)["passed"]


def test_the_mean_is_over_all_paths_even_if_one_has_no_partner_or_sets_are_joined():
    odd, other = some_set(paths=21), some_set(paths=40, random_seed=4)
    for paths in (
        odd,
        xr.concat(
            [other, some_set(paths=40)],
            "path",
            data_vars=["yields", "deflator"],
            compat="override",
            coords="minimal",
        ),
    ):
        test = tsm.martingale_test(paths)
        np.testing.assert_allclose(test["mean"][:, 0], paths["deflator"].mean("path"), rtol=1e-12)
        widest = abs(paths["deflator"].mean("path") / prices(paths["years"]) - 1).max()
        assert f"by at most {float(widest):.2%}" in test.attrs["verdict"]
    with pytest.raises(ValueError, match="joined from several sets"):
        tsm.martingale_test(xr.concat([other, other], "path", data_vars="all"))
    with pytest.raises(ValueError, match="no horizons"):
        tsm.martingale_test(odd.sel(horizon=slice(20, 30)))


@pytest.mark.parametrize("measure", ["risk_neutral", "physical"])
def test_a_baseline_is_refused(measure):
    with pytest.raises(TypeError, match="does not price bonds from a short rate"):
        tsm.scenarios(*started(tsm.DieboldLi(YIELDS)), measure=measure)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"measure": "Q"}, "risk_neutral"),
        ({"paths": 0}, "paths must"),
        ({"step": 5}, "horizon=15"),
        ({"maturities": [1, "12m"]}, "twice"),
        ({"parameter_uncertainty": False}, "draws applies"),
        ({"antithetic": "no"}, "True or False"),
        ({"curve": CURVE / 100}, "decimals"),
        ({"curve": np.exp(-CURVE * CURVE.index / 100)}, "seem to be prices"),
        ({"curve": 100 * np.exp(-CURVE * CURVE.index / 100)}, "price / 100"),
        ({"curve": CURVE.set_axis([3, 6, 12, 24, 60])}, "not to be years"),
        ({"paths": 10**12}, "memory"),
        ({"executor": "cluster"}, "executor must"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        some_set(**options)
