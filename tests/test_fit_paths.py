"""Fits of a block whose state is sampled."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy.special import logsumexp

import pymc_tsm as tsm
from pymc_tsm._backend.compat import from_groups, groups_of
from pymc_tsm.inference.convergence import Convergence
from pymc_tsm.inference.fitting import starts_of
from tests.cairns import grid_filter, params_for, small_block

SAMPLE = ("chain", "draw")
RUN = {"random_seed": 0, "progressbar": False}
PARAMS = {**params_for(factors=1), "error_sd": 0.3}
pytestmark = pytest.mark.filterwarnings("ignore::pymc_tsm.ConvergenceWarning")


@pytest.fixture(scope="module")
def known():
    """A block with one free parameter, and by a grid: its evidence, and two means and sds."""
    yields = small_block(factors=1).simulate(PARAMS, 14, 0)
    priors = {**PARAMS, "volatility": pm.LogNormal.dist(np.log(0.6), 0.3)}
    block, normals = tsm.Cairns(yields, factors=1, priors=priors), np.linspace(-4, 4, 25)
    values = 0.6 * np.exp(0.3 * normals)
    runs = [grid_filter(block, {**PARAMS, "volatility": [v]}, 601) for v in values]
    prior = -(normals**2) / 2 - logsumexp(-(normals**2) / 2)
    logs = np.array([terms.sum() for terms, *_ in runs]) + prior
    weights = np.exp(logs - logsumexp(logs))
    laws = (weights, values), (weights @ [law for *_, law in runs], runs[0][1])
    return block, logsumexp(logs), [(w @ x, np.sqrt(w @ x**2 - (w @ x) ** 2)) for w, x in laws]


@pytest.fixture(scope="module")
def fit():
    block = small_block(dates=60, gaps=True, name="uk")
    return block, tsm.fit(block, **RUN)


@pytest.mark.parametrize(
    "options",
    [
        {},
        pytest.param({"scheme": "adaptive", "moves": 20}, marks=pytest.mark.validation),
        pytest.param({"scheme": "plain", "moves": 20}, marks=pytest.mark.validation),
    ],
    ids=str,
)
def test_each_sampler_has_the_exact_posterior(known, options):
    block, evidence, moments = known
    sampler = "paper" if options else "auto"
    idata = tsm.fit(block, sampler=sampler, chains=2, draws=2000, tune=300, **options, **RUN)
    draws = idata.posterior["volatility"][..., 0], idata.posterior["states"][..., -1, 0]
    for values, (mean, sd) in zip(draws, moments, strict=True):
        ess = float(az.ess(values.to_dataset(name="x"))["x"])
        assert ess > 400
        assert float(values.mean()) == pytest.approx(mean, abs=4 * sd / np.sqrt(ess))
        assert float(values.std()) == pytest.approx(sd, rel=0.12)
    found = tsm.marginal_likelihood(block, idata, 0.9, draws=600)
    assert float(found["log_marginal_likelihood"]) == pytest.approx(evidence, abs=0.12)


@pytest.mark.validation
def test_the_papers_step_keeps_count_of_its_density_and_runs_in_fresh_processes():
    block = small_block(priors={"mean": 0})
    run = block.sampling.schemes["paper"](block, starts_of(block, None), moves=3)
    (step,), options = run.args[0], {"draws": 10, "tune": 80, "chains": 2, "progressbar": False}
    here, there = (
        run(cores=n, mp_ctx="spawn", rng=np.random.default_rng(0), **options) for n in (1, 2)
    )
    np.testing.assert_allclose(here.posterior["states"], there.posterior["states"], rtol=1e-6)
    assert {"accepted_fast", "accepted_slow", "accepted_states", "accepted_carry"} < set(
        here.sample_stats
    )
    state = step._last[1]
    assert state.log_density == pytest.approx(step.target.evaluate(state.point)[0], abs=1e-7)
    with pytest.raises(ValueError, match="scheme must be"):
        tsm.fit(block, sampler="paper", scheme="fast")


def test_the_default_fit_converges_and_analysis_uses_its_paths(fit, tmp_path):
    block, idata = fit
    assert Convergence.of(idata).problems == ()
    tsm.save(block, idata, tmp_path / "fit.nc")
    loaded = tsm.load(tmp_path / "fit.nc")
    paths = tsm.states(*loaded, draws="all")["states"]
    np.testing.assert_array_equal(paths, idata.posterior["uk_states"])
    fitted = tsm.term_premia(*loaded, draws=100)["fitted"].mean(SAMPLE)
    assert np.nanstd(block.yields.values - fitted.values) < 0.05
    assert "uk_states[2001-01-31, x1]" in tsm.diagnostics(idata).index
    with pytest.raises(ValueError, match="errors is yield"):
        tsm.states(tsm.Cairns(block.yields, "price", name="uk"), idata)


def test_states_are_drawn_afresh_for_other_yields(fit):
    block, idata = fit
    shorter = tsm.Cairns(block.yields.select(end="2004-12"), name="uk")
    with pytest.warns(UserWarning, match="fitted to other yields"):
        drawn = tsm.states(shorter, idata, draws=200)["states"][:, :, :40]
    kept = idata.posterior["uk_states"][:, :, :40].values
    sds = kept.std(axis=(0, 1))
    assert (abs(drawn.mean(SAMPLE) - kept.mean(axis=(0, 1))) < 0.35 * sds).all()
    np.testing.assert_allclose(drawn.std(SAMPLE), sds, rtol=0.3)
    higher = tsm.Cairns(tsm.Yields(block.yields.frame + 1), name="uk")
    bare = from_groups({"posterior": groups_of(idata)["posterior"]}, {})
    fitted = tsm.term_premia(higher, bare, draws=8)["fitted"].mean(SAMPLE)
    assert abs(np.nanmean(higher.yields.values - fitted.values)) < 0.1


def test_a_century_of_positive_curves_at_new_maturities(fit):
    paths = tsm.forecast(*fit, 1200, maturities=["1d", 50, 100], draws=200)["yields"]
    assert paths["date"][-1].dt.year == 2105
    assert 0 < paths.min() < paths.max() < np.inf


def test_the_other_analyses(fit, tmp_path):
    block, idata = fit
    assert tsm.probability_below(*fit, draws=10)["probability"].max() == 0
    truth, rng, month = params_for(), np.random.default_rng(0), 1 / 12
    state, step = (
        tsm.states(block, truth)["states"].values[0, 0, -1],
        block.spec.physical(block.space.checked(truth)),
    )
    shocks = rng.multivariate_normal([0, 0], step.shock_cov, 20_000)
    later = step.drift + step.transition @ state + np.vstack([shocks, -shocks])
    bought, rate = block.curve(truth, state, [10, month])
    gain = (
        10 * bought - (10 - month) * block.curve(truth, later, 10 - month).mean()
    ) / month - rate
    found = tsm.excess_returns(block, truth, maturities=10)["excess_return"]
    assert found[0, 0, -1, 0] == pytest.approx(gain, abs=0.03)
    changes = block.simulate(truth, 3000, 1).frame.diff().std()
    found = tsm.moments(block, params=truth, periods=3000, random_seed=1)["change_sd"]
    np.testing.assert_allclose(found, changes)
    assert (tsm.prior_curves(block, draws=50)["curve"] >= 0).all()
    heights = tsm.surface(*fit, "long_rate", "mean[x1]", points=3)["log_posterior"]
    assert heights[1, 1] == heights.max()
    tsm.report(*fit, tmp_path / "report.html")
    assert "uk_states[" not in (tmp_path / "report.html").read_text()
    few = idata.sel(draw=slice(0, 4))
    terms = pm.compute_log_likelihood(few, model=block.model(), progressbar=False)
    assert terms.log_likelihood["uk_yields"].shape == (4, 5, 59)


@pytest.mark.validation
def test_plain_sampling_in_a_model_of_ones_own(known):
    block, _, ((mean, sd), _) = known
    with pm.Model():
        block.build(volatility=pm.LogNormal("sigma", np.log(0.6), 0.3))
        idata = pm.sample(400, tune=200, chains=2, cores=1, compute_convergence_checks=False, **RUN)
    assert float(idata.posterior["sigma"].mean()) == pytest.approx(mean, abs=0.25 * sd)
    assert tsm.states(block, idata)["states"].shape == (2, 400, 14, 1)
