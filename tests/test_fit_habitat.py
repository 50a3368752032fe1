"""Fits of the preferred-habitat model."""

from functools import partial

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import linalg, stats

import pymc_tsm as tsm
from pymc_tsm._backend.compat import from_groups
from pymc_tsm.inference.convergence import Convergence
from pymc_tsm.inference.fitting import starts_of
from pymc_tsm.inference.steps.conditional import AuxiliaryMetropolis
from pymc_tsm.models.habitat_paper import ShockProposal
from tests.habitat import PARAMS, PROXIES, small_block

SAMPLE = ("chain", "draw")
RUN = {"random_seed": 0, "progressbar": False}
pytestmark = pytest.mark.filterwarnings("ignore::pymc_tsm.ConvergenceWarning")


@pytest.fixture(scope="module")
def fit():
    block = small_block(demand=True, name="us")
    return block, tsm.fit(block, draws=200, tune=150, chains=2, **RUN)


@pytest.fixture(scope="module")
def default_fit():
    block = small_block(demand=True, name="us")
    return block, tsm.fit(block, **RUN)


@pytest.mark.validation
def test_the_default_fit_converges(default_fit):
    assert Convergence.of(default_fit[1]).problems == ()
    assert_near_the_truth(*default_fit)


def assert_near_the_truth(block, idata):
    for name, value in block.space.checked(PARAMS | PROXIES).items():
        draws = idata.posterior[f"us_{name}"]
        assert (abs(draws.mean(SAMPLE) - value) <= 4 * draws.std(SAMPLE)).all()


def test_a_fit_finds_the_truth_and_is_saved_whole(fit, tmp_path):
    block, idata = fit
    assert idata.posterior.attrs["solved"] > idata.sample_stats["n_steps"].sum()
    assert_near_the_truth(block, idata)
    tsm.save(block, idata, tmp_path / "fit.nc")
    loaded = tsm.load(tmp_path / "fit.nc")
    assert tsm.demand_impact(*loaded, draws=8).equals(tsm.demand_impact(*fit, draws=8))
    with pytest.raises(ValueError, match=r"demand_decay is 0\.27"):
        tsm.states(small_block(demand=True, name="us", demand_decay=0.1), idata)


@pytest.mark.parametrize(("unsolved", "text"), [(3, "equilibrium: 3"), (50, "at 50 of 1,050")])
def test_failures_are_reported(unsolved, text):
    draws = {"x": (SAMPLE, np.random.default_rng(0).normal(size=(4, 1000)))}
    posterior = xr.Dataset(draws, attrs={"solved": 1000, "unsolved": unsolved})
    result = Convergence.of(from_groups({"posterior": posterior}, {}))
    assert text in str(result)
    assert bool(result.problems) == (unsolved == 50)


def test_the_common_analyses(fit, tmp_path):
    later = small_block(66, demand=True)
    later = tsm.Yields(later.yields.frame.iloc[60:]), later.demand.iloc[60:63]
    block, truth = fit[0], PARAMS | PROXIES
    ours, true = (
        tsm.log_ppd(block, each, later[0], macro=later[1], draws=20) for each in (fit[1], truth)
    )
    assert float(ours["log_ppl"]) == pytest.approx(float(true["log_ppl"]), abs=3)
    # The evidence is the best likelihood less Occam's factor, which is under 5 for each parameter.
    evidence = tsm.marginal_likelihood(*fit, draws=400)["log_marginal_likelihood"]
    assert 0 < block.loglike(truth) - evidence < 5 * 17

    # Yields are linear in the state, so each other analysis has a closed form at the truth.
    years, (drift, transition, cov) = (
        block.yields.maturities,
        block.spec.physical(block.space.checked(truth)),
    )
    path, month = tsm.states(block, truth)["states"].values[0, 0], 1 / 12
    sold = (years - month) * block.curve(truth, drift + path @ transition.T, years - month)
    gains = (years * block.curve(truth, path, years) - sold) / month - block.curve(
        truth, path, month
    )
    np.testing.assert_allclose(
        tsm.excess_returns(block, truth)["excess_return"][0, 0], gains, atol=1e-8
    )
    design = block.curve(truth, np.eye(2), years) - block.curve(truth, [0, 0], years)
    response = tsm.impulse_responses(block, truth, 1, sizes=1)["response"][0, 0, 0, 0, :, 1]
    np.testing.assert_allclose(response, cov / np.diag(cov)[:, None] ** 0.5 @ transition.T @ design)
    gap, spread = transition - np.eye(2), linalg.solve_discrete_lyapunov(transition, cov)
    variances = (
        np.diag(design.T @ (gap @ spread @ gap.T + cov) @ design) + 2 * truth["error_sd"] ** 2
    )
    found = tsm.moments(block, params=truth, periods=20_000)["change_sd"]
    np.testing.assert_allclose(found, variances**0.5, rtol=0.03)
    prior = tsm.prior_curves(small_block(priors=PARAMS), draws=2)["mean_curve"][0, 0]
    np.testing.assert_allclose(prior, block.curve(truth, PARAMS["mean"], years))
    tsm.report(*fit, tmp_path / "report.html")
    assert "<h2>Demand</h2>" in (tmp_path / "report.html").read_text()


@pytest.mark.validation
def test_the_shock_proposal_keeps_the_posterior():
    # With few dates and noisy yields, the Jacobian and the first date's law both matter.
    fixed = {name: v for name, v in PARAMS.items() if name not in ("volatility", "shock_corr")}
    block = small_block(12, priors={"base": "paper", **fixed, "error_sd": 0.5})
    law, rng = block.space.chosen["volatility"][1], np.random.default_rng(0)
    covs = stats.invwishart(law.freedom, np.diag(law.diagonal)).rvs(10_000, random_state=rng)
    sds = np.sqrt(covs.diagonal(axis1=1, axis2=2))
    corrs = covs / sds[:, None] / sds[:, :, None]
    prior = [
        block.space.checked({"volatility": s, "shock_corr": c})
        for s, c in zip(sds, corrs, strict=True)
    ]
    logs = np.array([block.log_terms(params).sum() for params in prior])
    weights, model, moves = np.exp(logs - logs.max()), block.model(), []
    given = {name: model[name] for name in block.parameters}
    options = {"given": given, "update": partial(ShockProposal.given, block), "statistic": "moved"}
    step = AuxiliaryMetropolis(model.free_RVs, model=model, rng=rng, **options)
    for place in rng.choice(len(prior), 2000, p=weights / weights.sum()):
        values = np.arctanh(corrs[place, 0, 1:]), np.log(sds[place])
        old = dict(zip((value.name for value in model.value_vars), values, strict=True))
        new, (found,) = step.step(old)
        if found["moved"]:
            moves.append(np.concatenate([new[name] - old[name] for name in old]))
    # From exact draws, a move that keeps the posterior has no drift.
    assert len(moves) > 300
    assert (abs(stats.ttest_1samp(moves, 0).statistic) < 3.5).all()


@pytest.mark.validation
def test_the_papers_scheme_has_the_default_posterior(default_fit):
    block, idata = default_fit
    theirs = tsm.fit(block, sampler="paper", chains=2, draws=700, tune=200, moves=2, **RUN)
    found, ours = tsm.diagnostics(theirs), tsm.diagnostics(idata)
    errors = ours["sd"] * np.sqrt(1 / ours["ess_bulk"] + 1 / found["ess_bulk"])
    assert (abs(found["mean"] - ours["mean"]) / errors < 4.5).all()
    gibbs = ours.index[ours.index.str.contains("demand_sd|error_sd")]
    np.testing.assert_allclose(found["sd"][gibbs], ours["sd"][gibbs], rtol=0.15)
    assert theirs.posterior.attrs["solved"] > 2 * 700 * 2 * 8
    assert 0 < theirs.sample_stats["accepted_shocks"].mean() < 1


@pytest.mark.validation
def test_the_papers_steps_run_in_fresh_processes_under_other_priors():
    priors = {"base": "paper", "risk_aversion": 0, "demand_sd": pm.HalfNormal.dist(3)}
    block = small_block(20, demand=True, priors=priors)
    run = block.sampling.schemes["paper"](
        block, starts_of(block, {**PARAMS, **PROXIES, "risk_aversion": 0}), moves=1
    )
    options = {"draws": 10, "tune": 10, "chains": 2, "progressbar": False, "mp_ctx": "spawn"}
    here, there = (run(cores=n, rng=np.random.default_rng(0), **options) for n in (1, 2))
    for name in ("demand_loading", "demand_sd", "volatility"):
        np.testing.assert_allclose(here.posterior[name], there.posterior[name], rtol=1e-6)
        assert (here.posterior[name].std("draw") > 0).any()
