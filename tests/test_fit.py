import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import pymc_tsm as tsm
from pymc_tsm._backend.compat import from_groups, groups_of
from pymc_tsm.inference.convergence import Convergence
from pymc_tsm.inference.steps.hamiltonian import nuts, reruns
from pymc_tsm.inference.steps.starts import Starts
from tests.helpers import PARAMS, simulated


def test_fit_converges_on_the_true_parameters_and_states(fitted):
    block, idata = fitted
    assert Convergence.of(idata).problems == ()
    for name, truth in block.space.checked(PARAMS).items():
        draws = idata.posterior[name]
        assert draws.dims[2:] == tuple(block.parameters[name].axes)
        error = abs(draws.mean(("chain", "draw")) - truth)
        assert (error <= 4 * draws.std(("chain", "draw"))).all(), name
    low, high = tsm.states(block, idata)["states"].quantile([0.05, 0.95], ("chain", "draw")).values
    curvature = block.yields.states["curvature"]
    assert np.mean((low[:, 2] < curvature) & (curvature < high[:, 2])) > 0.75


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # ArviZ, on the entries that are constant
def test_result_works_with_pymc_and_arviz(fitted):
    block, idata = fitted
    np.testing.assert_array_equal(idata.observed_data["yields"], block.yields.values)
    assert "shock_sd[slope]" in az.summary(idata).index
    few = idata.isel(draw=slice(3))
    pm.compute_log_likelihood(few, model=block.model(), progressbar=False)
    params = {name: few.posterior[name].values[2, 1] for name in block.parameters}
    assert float(few.log_likelihood["yields"][2, 1].sum()) == pytest.approx(block.loglike(params))


def test_a_short_run_warns_and_one_seed_gives_one_result(fitted):
    state, results = np.random.get_state()[1].copy(), []  # noqa: NPY002
    for cores in (1, 2):
        with pytest.warns(tsm.ConvergenceWarning, match="has not converged.*effective sample size"):
            idata = tsm.fit(fitted[0], draws=30, tune=20, chains=2, cores=cores, random_seed=5)
        results.append(idata.posterior["decay"].values)
    np.testing.assert_array_equal(*results)
    assert results[0].shape == (2, 30)
    assert not np.array_equal(*results[0])
    np.testing.assert_array_equal(np.random.get_state()[1], state)  # noqa: NPY002


def test_posterior_of_one_parameter_matches_quadrature():
    # The prior's range excludes the least-squares start, which the fit must survive.
    block = tsm.AFNS(simulated(24), priors={**PARAMS, "decay": pm.Uniform.dist(0.06, 0.072)})
    assert not 0.06 < block.start()["decay"] < 0.072
    grid = np.linspace(0.06, 0.072, 400)
    logs = np.array([block.loglike({"decay": decay}) for decay in grid])
    weights = np.exp(logs - np.logaddexp.reduce(logs))
    mean, sd = weights @ grid, np.sqrt(np.cov(grid, aweights=weights, ddof=0))
    draws = tsm.fit(block, draws=2000, random_seed=0, progressbar=False).posterior["decay"]
    assert float(draws.mean()) == pytest.approx(mean, abs=0.1 * sd)
    assert float(draws.std()) == pytest.approx(sd, rel=0.08)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sampler": "gibbs"}, "sampler must be one of"),
        ({"draws": 0}, "draws must be"),
        ({"target_accept": 2}, "between 0 and 1"),
        ({}, "Every parameter is fixed"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        tsm.fit(tsm.AFNS(simulated(24), priors=PARAMS), **options)


@pytest.mark.parametrize(
    ("chains", "shift", "divergent", "problem"),
    [(4, 0, 0, None), (4, 0.6, 0, "R-hat is 1."), (4, 0, 15, "1.5% of"), (1, 0, 0, "two or more")],
)
def test_verdict(chains, shift, divergent, problem):
    draws = np.random.default_rng(0).normal(size=(chains, 1000))
    draws[0] += shift
    dims, diverging = ("chain", "draw"), np.tile(np.arange(1000) < divergent, (chains, 1))
    groups = {
        "posterior": xr.Dataset({"x": (dims, draws), "constant": (dims, 0 * draws)}),
        "sample_stats": xr.Dataset({"diverging": (dims, diverging)}),
    }
    verdict = Convergence.of(from_groups(groups, {}))
    assert bool(verdict.problems) == (problem is not None)
    assert (problem or "has converged") in str(verdict)


def test_slices_and_single_draws_of_a_result(fitted):
    block, idata = fitted
    assert tsm.states(block, idata.sel(chain=1), draws=3).sizes["draw"] == 3
    assert tsm.states(block, idata.isel(draw=0)).sizes["chain"] == 4
    draw = groups_of(idata)["posterior"].isel(chain=0, draw=0)
    expected = block.loglike({name: draw[name].values for name in block.parameters})
    shuffled = draw.sortby("maturity", ascending=False).sortby("factor").transpose()
    assert block.loglike(shuffled) == expected


def test_a_block_on_other_data_is_noticed(fitted):
    block, idata = fitted
    shorter = tsm.AFNS(block.yields.select(end=2015))
    with pytest.warns(UserWarning, match="other yields"):
        tsm.states(shorter, idata, draws=1)
    with pytest.raises(ValueError, match="has seen some"):
        tsm.log_ppd(shorter, idata, block.yields)
    with pytest.raises(ValueError, match="must be diagonal"):
        tsm.states(tsm.AFNS(block.yields, transition="diagonal"), idata)


def nuts_draws(model, seed=0):
    sampler = nuts.Nuts(Starts(model, model.initial_point(), {}))
    return sampler.sample(
        draws=500, tune=200, chains=4, cores=1, rng=np.random.default_rng(seed), progressbar=False,
        target_accept=0.8,
    )  # fmt: skip


def test_a_run_that_has_nearly_converged_is_repeated_and_thinned(monkeypatch):
    with pm.Model() as model:
        pm.Normal("x", 3.0, 2.0, shape=2)
    # No sample meets this limit, and yet the chains agree.
    monkeypatch.setattr(nuts, "MAX_R_HAT", 0.9)
    idata = nuts_draws(model)
    draws = idata.posterior["x"]
    assert idata.posterior.attrs["thinning"] == 5
    assert draws.shape == (*idata.sample_stats["lp"].shape, 2) == (4, 500, 2)
    expected = stats.norm.logpdf(draws, 3, 2).sum(axis=-1)
    assert np.ptp(idata.sample_stats["lp"].values - expected) < 1e-8
    np.testing.assert_allclose([draws.mean(), draws.std()], [3, 2], atol=0.15)


def test_chains_that_seldom_cross_a_valley_run_again_with_its_sides_folded(monkeypatch):
    with pm.Model() as model:
        x = pm.Normal("x", 0.0, 10.0, shape=3, initval=np.full(3, -1.0))
        sides = np.log([0.7, 0.3]) - (x[0] - np.array([-1.0, 1.0])) ** 2 / (2 * 0.33**2)
        pm.Potential("valley", pm.math.logsumexp(sides).sum())
    splits = []
    monkeypatch.setattr(nuts, "two_regions", lambda *a: splits.append(1) or reruns.two_regions(*a))
    idata = nuts_draws(model)
    assert splits
    assert not Convergence.of(idata).problems
    assert float((idata.posterior["x"][..., 0] > 0).mean()) == pytest.approx(0.3, abs=0.04)


def test_a_run_that_diverges_is_repeated_with_smaller_steps(monkeypatch):
    with pm.Model() as model:
        pm.Normal("x", shape=2)
    usual = nuts_draws(model).sample_stats["step_size"].mean()
    monkeypatch.setattr(nuts, "MAX_DIVERGENT", 0.0)
    assert nuts_draws(model).sample_stats["step_size"].mean() < 0.8 * usual
