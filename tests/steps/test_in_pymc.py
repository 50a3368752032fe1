"""What PyMC asks of any step method, for DRAM, BlockMetropolis and each form of PMMH."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import pymc_tsm as tsm
from tests.steps.targets import TARGETS, BlackBox, add_noise, sample, shaped_variables

KINDS = ["BlockMetropolis", "DRAM", "PMMH", "PMMH with a surrogate"]


@pytest.fixture(params=KINDS)
def kind(request):
    return request.param


def model_and_step(kind, build, vars=None, **options):
    with pm.Model() as model:
        build()
        if "PMMH" not in kind:
            return model, getattr(tsm, kind)(vars, **options)
        add_noise(particles=pm.Data("particles", 100.0))
    if kind != "PMMH":
        with pm.Model() as options["surrogate"]:
            build()
    return model, tsm.PMMH(vars, particles="particles", model=model, **options)


@pytest.mark.parametrize(
    "context", ["spawn", pytest.param("forkserver", marks=pytest.mark.validation)]
)
def test_one_seed_gives_the_same_draws_on_one_core_and_on_two(kind, context):
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    model, step = model_and_step(kind, TARGETS["banana"].build)
    here, there = (
        sample(step, tune=220, cores=n, mp_ctx=context, model=model).posterior["x"] for n in (1, 2)
    )
    np.testing.assert_allclose(here, there, rtol=1e-6)
    assert not np.allclose(here[0], here[1])
    np.testing.assert_array_equal(np.random.get_state()[1], state)  # noqa: NPY002


# BlockMetropolis has this test for each of its ways to tune.
@pytest.mark.parametrize("kind", KINDS[1:])
def test_the_proposal_is_frozen_after_tuning(kind):
    model, step = model_and_step(kind, TARGETS["banana"].build, moves=3)
    seen = []
    idata = sample(
        step, 30, tune=20, chains=1, model=model, callback=lambda **_: seen.append(step.adaptation)
    )
    assert idata.posterior.sizes["draw"] == 30
    assert seen[18] is not seen[19]
    assert all(adaptation is seen[19] for adaptation in seen[20:])
    assert kind == "DRAM" or np.ptp(idata.sample_stats["particles"].values) == 0


def test_any_shapes_with_transforms_and_the_declared_statistics(kind):
    model, step = model_and_step(kind, shaped_variables, moves=2 if "surrogate" in kind else 20)
    idata = sample(step, 1000, tune=200, model=model)
    means = idata.posterior.mean(("chain", "draw"))
    np.testing.assert_allclose([means["scalar"], means["one"][0]], [2, 3], atol=0.2)
    np.testing.assert_allclose(means["matrix"], [[0, 1], [2, 3]], atol=0.1)
    for name, (dtype, _) in step.stats_dtypes_shapes.items():
        statistic = idata.sample_stats[name]
        assert (statistic.dtype, statistic.shape) == (dtype, (2, 1000))


def test_beside_nuts_and_a_discrete_step_with_the_progress_bar(kind):
    def build():
        pm.Normal("b", pm.Normal("a") + pm.Bernoulli("shift", 0.5), 1)

    model, step = model_and_step(kind, build, ["b"], moves=3)
    with model:
        draws = sample([pm.NUTS([model["a"]]), step], 2000, tune=200, progressbar=True).posterior
    errors = (draws["b"] - draws["a"] - draws["shift"]).values
    assert (errors.mean(), errors.std()) == pytest.approx((0, 1), abs=0.1)
    assert float(draws["b"].std()) == pytest.approx(1.5, abs=0.15)


def test_no_gradient_is_needed_and_nan_is_a_rejection(kind):
    model, step = model_and_step(kind, lambda: pm.Potential("density", BlackBox()(pm.Flat("x"))))
    idata = sample(step, 8000, tune=300, model=model)
    draws = idata.posterior["x"]
    assert draws.max() < 1
    assert float(draws.mean()) == pytest.approx(stats.truncnorm(-9, 1).mean(), abs=0.08)
    assert set(np.unique(idata.sample_stats["accepted"])) == {0, 1}
    assert all(np.isfinite(idata.sample_stats[name]).all() for name in step.stats_dtypes_shapes)
