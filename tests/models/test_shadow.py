import numba
import numpy as np
import pymc as pm
import pytest
from scipy import stats

import pymc_tsm as tsm
from pymc_tsm._backend.evaluate import evaluate
from pymc_tsm.components.likelihoods.auxiliary_shadow_rate import Warp
from pymc_tsm.inference.steps.target import Target, unconstrained
from pymc_tsm.pricing.shadow import FlooredAverages
from pymc_tsm.statespace.nonlinear.measurement import expand, expand_pullback
from pymc_tsm.statespace.nonlinear.system import measurements
from tests.helpers import (
    PARAMS,
    converged,
    made_up_frame,
    numerical_gradient,
    point_posterior,
    system_of,
    us_yields,
)

YIELDS = tsm.Yields(made_up_frame())
BLOCK = tsm.ShadowRate(YIELDS)
YEARS = np.array([0.25, 1, 2, 5, 10])
# The shadow rates are 0.3, 0, -1, -3 and 3.
STATES = np.array([[0, -3.7, -2], [-2, -2, -1], [-1, -4, -3], [-1, -6, 0], [1, -2, 0]])
LOW = PARAMS | {"mean_short_rate": 0.3}


def near_floor(dates=30, seed=4, **options):
    frame = BLOCK.simulate(LOW, dates, seed).frame.copy()
    frame.iloc[3, :2] = frame.iloc[7] = np.nan
    return tsm.ShadowRate(tsm.Yields(frame.clip(lower=-0.1)), **options)


@pytest.mark.parametrize("state", STATES)
def test_yields_are_within_10_bp_of_monte_carlo_prices(state):
    rng, decay = np.random.default_rng(0), PARAMS["decay"]
    sd = np.array(PARAMS["shock_sd"])
    lower = np.linalg.cholesky(np.outer(sd, sd) * PARAMS["shock_corr"])
    step = np.exp(-decay) * np.array([[np.exp(decay), 0, 0], [0, 1, decay], [0, 0, 1]])
    states, total, found = np.tile(state, (40_000, 1)).astype(float), 0.0, []
    for month in range(1, 121):
        total = total + np.maximum(4.0 + states[:, 0] + states[:, 1], 0) / 1200
        found.append(-1200 * np.log(np.exp(-total).mean()) / month)
        normals = rng.standard_normal((20_000, 3))
        states = states @ step.T + (np.vstack([normals, -normals]) - PARAMS["risk_price"]) @ lower.T
    gaps = BLOCK.curve(PARAMS, state, np.arange(1, 121) / 12) - found
    print(f"{100 * abs(gaps).max():.1f} bp")
    assert abs(gaps).max() < 0.1


def test_it_is_afns_as_the_floor_falls_away():
    far, afns = tsm.ShadowRate(YIELDS, floor=-100.0, likelihood="cdkf"), tsm.AFNS(YIELDS)
    for method in ("curve", "expected_rate"):
        ours, theirs = (getattr(each, method)(PARAMS, STATES, YEARS) for each in (far, afns))
        np.testing.assert_allclose(ours, theirs, atol=1e-10)
        assert (getattr(BLOCK, method)(PARAMS, STATES, YEARS)[2:4] > theirs[2:4] + 0.01).all()
    assert far.loglike(PARAMS) == pytest.approx(afns.loglike(PARAMS))
    estimate = tsm.ShadowRate(YIELDS, floor=-100.0).loglike(PARAMS, random_seed=0)
    assert estimate == pytest.approx(afns.loglike(PARAMS), abs=0.1)


def test_the_expected_rate_averages_floored_physical_paths():
    rng, (_, transition, cov) = (
        np.random.default_rng(0),
        BLOCK.spec.physical(BLOCK.space.complete(PARAMS)),
    )
    states, rates = np.tile(STATES[2], (20_000, 1)), []
    for _ in range(60):
        rates.append(np.maximum(4.0 + states[:, 0] + states[:, 1], 0))
        states = states @ transition.T + rng.multivariate_normal(np.zeros(3), cov, len(states))
    averages = np.mean(rates, axis=0)
    expected = BLOCK.expected_rate(PARAMS, STATES[2], 5)[0]
    assert abs(expected - averages.mean()) < 4 * stats.sem(averages)


@pytest.mark.parametrize("freq", ["W", "ME", "QE"])
def test_the_likelihoods_rows_are_within_a_basis_point_of_the_curve(freq):
    block = tsm.ShadowRate(tsm.Yields(made_up_frame(freq=freq)))
    scale = 12 * block.period
    params = block.space.complete(PARAMS)
    params |= {"decay": scale * params["decay"], "shock_sd": scale**0.5 * params["shock_sd"]}
    params["risk_price"] = scale**0.5 * params["risk_price"]
    exact = block.curve(params, STATES, block.yields.maturities)
    np.testing.assert_allclose(block.spec.measured(params)[0].at(STATES), exact, atol=0.01)


def test_the_expansion_and_its_pullback_match_differences():
    rng, leading = np.random.default_rng(0), (FlooredAverages(), (0,) * 3)
    rows, states = (
        system_of(BLOCK, BLOCK.space.complete(PARAMS)).rows,
        np.tile(STATES.T + 0.004, 14),
    )
    values, slopes, bends = expand_of(leading, rows, states)
    np.testing.assert_allclose(values.T, measurements(FlooredAverages, rows, states.T), atol=1e-12)
    for order, found in enumerate([slopes, bends]):
        changes = numerical_gradient(
            lambda x, order=order: expand_of(leading, rows, states + x[:, None])[order], np.zeros(3)
        ).swapaxes(0, 1)
        expected = changes[:, *np.tril_indices(3)] if order else changes
        np.testing.assert_allclose(found, expected, atol=1e-6)
    d_values, d_slopes = rng.normal(size=values.shape), rng.normal(size=slopes.shape)
    d_rows, d_states = pullback_of(*leading, rows, states, d_values, d_slopes)
    row_move, state_move = rng.normal(size=rows.shape), rng.normal(size=states.shape)
    row_move[:, 4::6] = 0  # The weights are constants.

    def total(step):
        moved = expand_of(leading, rows + step * row_move, states + step * state_move)
        return (moved[0] * d_values).sum() + (moved[1] * d_slopes).sum()

    found = (d_rows * row_move).sum() + (d_states * state_move).sum()
    assert found == pytest.approx(numerical_gradient(total, 0.0, 1e-7), 1e-5)


@numba.njit
def expand_of(leading, rows, states):
    return expand(leading[0], leading[1], rows, np.ascontiguousarray(states))


@numba.njit
def pullback_of(kind, size, rows, states, d_values, d_slopes):
    return expand_pullback(kind, size, rows, np.ascontiguousarray(states), d_values, d_slopes)


def test_the_warp_inverts_and_has_its_jacobian():
    warp, values = Warp(0.1, np.array([0.3, 0.0, 0.1])), np.array([-9.0, 0.5, 4.0])
    np.testing.assert_allclose(warp.backward(np.zeros(3)), [0.3, 0, 0.1], atol=1e-12)
    np.testing.assert_allclose(warp.forward(warp.backward(values)), values)
    volume = np.linalg.det(numerical_gradient(warp.backward, values))
    assert evaluate(warp.log_jac_det(values)) == pytest.approx(np.log(volume))


def test_the_cdkfs_gradient_in_every_parameter():
    block = near_floor(floor=None, likelihood="cdkf")
    model, params = block.model(), block.space.complete(LOW | {"floor": -0.02})
    point = unconstrained(model, block.space.free_values(params))
    target = Target(model, model.value_vars, point, logp=model.observedlogp)
    flat = target.flatten(point)
    expected = numerical_gradient(lambda x: target(x)[0], flat)
    np.testing.assert_allclose(target(flat)[1], expected, rtol=1e-3, atol=1e-2)


@pytest.mark.validation
def test_the_sampled_path_has_the_particle_filters_posterior():
    fixed = {name: value for name, value in LOW.items() if name != "mean_short_rate"}
    block = near_floor(priors=fixed | {"mean_short_rate": pm.Normal.dist(0.0, 1.0)})
    assert 5 < len(block.spec.likelihood.auxiliary.dates) < len(block.yields)
    idata = converged(block, chains=2, draws=1500, tune=500)
    grid = np.linspace(-3, 3, 61)
    logs = [block.loglike({"mean_short_rate": x}, random_seed=0) - x**2 / 2 for x in grid]
    weights = np.exp(logs - np.logaddexp.reduce(logs))
    found = tsm.diagnostics(idata).loc["mean_short_rate"]
    mean, error = weights @ grid, 4 * found["sd"] / np.sqrt(found["ess_bulk"])
    assert found["mean"] == pytest.approx(mean, abs=error)
    assert found["sd"] == pytest.approx(np.sqrt(weights @ (grid - mean) ** 2), abs=error)

    filtered = tsm.ShadowRate(block.yields, likelihood="particle", priors=block.priors)
    ours, theirs = (tsm.shadow_rate(each, idata)["shadow_rate"] for each in (block, filtered))
    sds = theirs.std(("chain", "draw"))
    assert (abs((ours - theirs).mean(("chain", "draw"))) < 0.25 * sds).all()
    np.testing.assert_allclose(ours.std(("chain", "draw")), sds, rtol=0.2)
    lowest = ours.mean(("chain", "draw")).to_series().idxmin()
    first, second = (tsm.lift_off(each, idata, 12, date=lowest) for each in (block, filtered))
    np.testing.assert_allclose(first["cumulative"], second["cumulative"], atol=0.03)
    with pytest.raises(ValueError, match="nears its floor"):
        tsm.marginal_likelihood(block, idata)


def test_lift_off_needs_some_yields_before_its_date():
    block = near_floor()
    with pytest.raises(tsm.DataError, match="Give a later date"):
        tsm.lift_off(block, point_posterior(block, LOW, 1, 4), date=block.yields.dates[2])


def test_lift_off_matches_the_normal_law_of_the_next_rate():
    block = near_floor()
    idata, params = point_posterior(block, LOW, 1, 400), block.space.complete(LOW)
    date = block.yields.frame.iloc[:, 0].idxmin()
    known = tsm.ShadowRate(block.yields.select(end=date))
    found = tsm.lift_off(block, idata, 24, date=date, margin=0.1)
    now = tsm.states(known, idata)["states"].values[0, :, -1]
    _, transition, cov = block.spec.physical(params)
    rate, ahead = (LOW["mean_short_rate"] + x[:, :2].sum(axis=1) for x in (now, now @ transition.T))
    chance = np.where(rate > 0.1, 1, stats.norm.sf(0.1, ahead, np.sqrt(cov[:2, :2].sum()))).mean()
    assert found["cumulative"][1] == pytest.approx(chance, abs=4 * np.sqrt(chance / 4000))
    assert found["date"][0] == date
    assert found["probability"].sum() + found["later"] == pytest.approx(1)
    lasting = tsm.lift_off(block, idata, 24, date=date, margin=0.1, lasting=6)
    assert lasting["cumulative"][12] < found["cumulative"][12] - 0.05


def test_report_and_saving(tmp_path):
    block = near_floor(floor=None)
    idata = point_posterior(block, LOW | {"floor": -0.02}, 2, 10)
    tsm.save(block, idata, tmp_path / "fit.nc")
    rates = tsm.shadow_rate(*tsm.load(tmp_path / "fit.nc"))
    assert rates.equals(tsm.shadow_rate(block, idata))
    assert rates["shadow_rate"].min() < rates["short_rate"].min() == -0.02
    tsm.report(block, idata, tmp_path / "report.html")
    assert "Shadow rate" in (tmp_path / "report.html").read_text(encoding="utf-8")
    drawn = tsm.plot_lift_off(block, idata).axes[1].lines[0].get_ydata()
    np.testing.assert_allclose(drawn, 100 * tsm.lift_off(block, idata)["cumulative"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"floor": 4.0}, "Give a lower floor"),
        ({"floor": "zero"}, "floor must be a number"),
        ({"floor": 0.1, "priors": {"floor": 0.2}}, "Give only one"),
        ({"likelihood": "ekf"}, 'likelihood must be "path", "particle"'),
        ({"transition": "lower"}, "transition must be"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        tsm.ShadowRate(YIELDS, **options)


def test_other_blocks_have_no_shadow_rate():
    block = tsm.AFNS(YIELDS)
    with pytest.raises(TypeError, match="no shadow rate"):
        tsm.shadow_rate(block, point_posterior(block, PARAMS))


@pytest.mark.validation
def test_us_yields_converge_with_a_negative_shadow_rate():
    yields = us_yields(maturities=["3m", "1y", "3y", "5y", "10y"], start=1990)
    block = tsm.ShadowRate(yields)
    rate = tsm.shadow_rate(block, converged(block))["shadow_rate"].sel(date=slice("2011", "2014"))
    print(rate.mean(("chain", "draw")).to_series().resample("YE").mean().round(2).tolist())
    assert rate.mean("date").quantile(0.95) < 0
