"""The four default parts of `TermStructure`: alone, together, and with the other features."""

from itertools import product

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import pymc_tsm as tsm
from pymc_tsm._backend.evaluate import evaluate_all
from pymc_tsm.components.estimates import factor_change_sizes
from pymc_tsm.inference.fitting import starts_of
from tests.helpers import (
    DEFAULT_PARAMS,
    PARAMS,
    PLAIN,
    converged,
    data_file,
    made_up_frame,
    made_up_macro,
    numerical_gradient,
    us_yields,
)
from tests.models.test_surveys import SURVEYS

YIELDS = tsm.Yields(made_up_frame())
OFF = PLAIN | {"floor": None}
ADDED = {
    "risk_prices": set(),
    "errors": {"error_persistence"},
    "volatility": {"volatility_persistence", "volatility_response", "tail_dof"},
    "floor": {"floor"},
}


def test_each_part_can_be_turned_off_alone_or_with_any_others():
    plain = set(tsm.AFNS(YIELDS).parameters)
    for kept in product([False, True], repeat=4):
        off = {name: OFF[name] for name, keep in zip(ADDED, kept, strict=True) if not keep}
        block = tsm.TermStructure(YIELDS, **off)
        added = [names for name, names in ADDED.items() if name not in off]
        assert set(block.parameters) == plain.union(*added)
        assert np.isfinite(block.loglike(block.start()))


def test_it_tends_to_afns_as_its_parts_fade():
    faded = {"error_persistence": 1e-9, "volatility_response": 1e-9, "tail_dof": 1e9}
    found = tsm.TermStructure(YIELDS, floor=-100).loglike(DEFAULT_PARAMS | PARAMS | faded)
    assert found == pytest.approx(tsm.AFNS(YIELDS).loglike(PARAMS), abs=1e-3)


@pytest.mark.parametrize(("lowest", "floor"), [(0.3, 0.0), (0.0, 0.0), (-0.2, -0.7)])
def test_the_automatic_floor(lowest, floor):
    frame = made_up_frame() - made_up_frame().min().min() + lowest
    assert tsm.TermStructure(tsm.Yields(frame)).fixed["floor"] == pytest.approx(floor)


def test_the_transitions_prior_is_centred_on_the_risk_neutral_one():
    model, decay = tsm.TermStructure(YIELDS, priors={"decay": 0.07}).model(), 0.07
    kept = np.exp(-decay)
    centre = np.array([[np.exp(-0.005), 0, 0], [0, kept, decay * kept], [0, 0, kept]])
    moved = centre - 0.004 * np.arange(9).reshape(3, 3) / 4
    densities = evaluate_all([pm.logp(model["transition"], each) for each in (centre, moved)])
    expected = [stats.norm.logpdf(each, centre, 0.005).sum() for each in (centre, moved)]
    np.testing.assert_allclose(np.diff(np.ravel(densities)), np.diff(expected), rtol=1e-6)


def test_slow_reversion_comes_with_a_wider_prior_of_the_mean():
    blocks = (
        tsm.AFNS(YIELDS),
        *(tsm.TermStructure(YIELDS, risk_prices=r) for r in ("free", "shrunk")),
    )
    centre = YIELDS.values[:, 0].mean()
    peaks = evaluate_all([pm.logp(each.model()["mean_short_rate"], centre) for each in blocks])
    np.testing.assert_allclose(np.exp(peaks[0] - np.array(peaks)), [1, 1, 2])


def test_the_sizes_that_centre_the_shocks_prior_allow_for_gaps():
    rng, sizes = np.random.default_rng(0), np.array([0.2, 0.3, 0.6])
    curves = tsm.AFNS(YIELDS).curve(PARAMS, np.eye(4, 3), YIELDS.maturities)
    design = (curves[:3] - curves[3]).T
    panel = (rng.normal(0, sizes, (3000, 3)) @ design.T + rng.normal(0, 0.03, (3000, 5))).cumsum(0)
    panel[:1500, 0] = panel[rng.random(3000) < 0.4] = np.nan
    found = factor_change_sizes(panel, design, np.ones(3), 0.03)
    np.testing.assert_allclose(found, sizes, rtol=0.06)


def with_everything(pricing):
    frame = made_up_frame() - made_up_frame().min().min() + 0.05
    frame.iloc[3, :2] = frame.iloc[7] = np.nan
    macro = made_up_macro(YIELDS.dates).iloc[:, :1]
    return tsm.TermStructure(tsm.Yields(frame), pricing, macro=macro, surveys=SURVEYS)


@pytest.mark.parametrize("pricing", ["afns", "affine"])
def test_with_surveys_macro_series_and_gaps_it_is_simulated_forecast_and_saved(pricing, tmp_path):
    block = with_everything(pricing)
    start = block.start()
    drawn = block.simulate(start, 30, random_seed=0)
    np.testing.assert_allclose(
        drawn.macro - block.macro.mean(), drawn.states.iloc[:, 3:], atol=1e-6
    )
    name = block.macro.columns[0]
    paths = tsm.forecast(block, start, 3, given={name: [2.0], "10y": {3: 3.0}}, draws=3)
    np.testing.assert_allclose(paths["macro"][0, :, 0, 0], 2.0, atol=1e-6)
    np.testing.assert_allclose(paths["yields"][0, :, 2, -1], 3.0, atol=1e-6)
    tsm.save(block, start, tmp_path / "fit.nc")
    again, idata = tsm.load(tmp_path / "fit.nc")
    assert tsm.volatility(again, idata).equals(tsm.volatility(block, start))


def test_the_samplers_gradient_matches_finite_differences():
    frame = made_up_frame() - made_up_frame().min().min() + 0.05
    starts = starts_of(tsm.TermStructure(tsm.Yields(frame)), None)
    point = starts.modes[0].scatter(starts.target, 0)
    expected = numerical_gradient(lambda x: starts.target(x)[0], point)
    np.testing.assert_allclose(starts.target(point)[1], expected, rtol=1e-4, atol=1e-4)


def test_prior_predictive_panels_follow_the_recursion_that_simulate_does():
    block = tsm.TermStructure(YIELDS, priors=DEFAULT_PARAMS)
    drawn = pm.draw(block.model()["yields"], 300, random_seed=0)
    simulated = np.array([block.simulate(DEFAULT_PARAMS, 3, seed).values for seed in range(300)])
    for each in (lambda x: x[:, 0, 2], lambda x: x[:, 2, 4] - x[:, 1, 4]):
        assert stats.ks_2samp(each(drawn), each(simulated)).pvalue > 1e-3


def test_no_score_depends_on_what_follows_its_target_date():
    frame = tsm.TermStructure(YIELDS).simulate(DEFAULT_PARAMS, 44, 1).frame
    other = frame.copy()
    other.iloc[42:] = -1.0 + 0.1 * other.iloc[42:]
    options = {"draws": 25, "tune": 30, "chains": 1, "score_draws": 25}
    with pytest.warns(tsm.ConvergenceWarning):
        first, second = (
            tsm.backtest(
                tsm.TermStructure(tsm.Yields(each)), frame.index[40], random_seed=0, executor=1,
                progressbar=False, **options,
            )
            for each in (frame, other)
        )  # fmt: skip
    np.testing.assert_allclose(first["log_ppd"][:, 0], second["log_ppd"][:, 0], rtol=1e-9)
    np.testing.assert_allclose(first["mean"][:, :2], second["mean"][:, :2], rtol=1e-9)


def test_an_update_keeps_the_floor_of_the_draws():
    frame = made_up_frame() - made_up_frame().iloc[:-1].min().min() + 0.1
    frame.iloc[-1, 0] = -0.05
    block = tsm.TermStructure(tsm.Yields(frame.iloc[:-1]))
    longer, idata = tsm.update(block, block.start(), tsm.Yields(frame))
    assert longer.fixed["floor"] == 0
    assert tsm.shadow_rate(longer, idata)["short_rate"].min() >= 0


def real_panel(name):
    if name == "us":
        return us_yields(maturities=["3m", "1y", "3y", "5y", "10y"], start=1990)
    if name == "germany":
        maturities = ["1y", "2y", "3y", "5y", "10y"]
        path = data_file("germany_zero_monthly.csv")
        return tsm.read_yields(path, maturities=maturities, start=1990)
    if name == "japan":
        path = data_file("jgbcme_all.csv", "publishers")
        return tsm.read_yields(path, start=1995, freq="monthly", quote="par")
    files = [data_file(f"DGS{each}.csv", "publishers") for each in ("3MO", 1, 2, 5, 10)]
    return tsm.read_yields(files, start="2020-04", end="2022-03", quote="par")


@pytest.mark.validation
@pytest.mark.parametrize("name", ["us", "germany", "japan", "daily"])
def test_default_fits_converge_with_believable_sizes(name):
    block = tsm.TermStructure(real_panel(name))
    idata = converged(block)
    fitted = tsm.term_premia(block, idata)["fitted"].mean(("chain", "draw"))
    assert np.sqrt(np.nanmean((fitted - block.yields.values) ** 2, axis=0)).max() < 0.2
    # Prices use shock_sd, which must be like the sizes of the factors' real changes.
    changes = tsm.states(block, idata)["states"].diff("date").std("date").mean(("chain", "draw"))
    assert (idata.posterior["shock_sd"].mean(("chain", "draw")) < 2 * changes).all()
