import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

import pymc_tsm as tsm
from pymc_tsm.inference.steps.tarb import kernel as tarb_kernel
from pymc_tsm.inference.steps.target import Target, default_point
from tests.helpers import PARAMS, log_prior_of, simulated
from tests.steps.targets import (
    TARGETS,
    WEIGHT,
    BlackBox,
    evolve,
    model_of,
    sample,
    shaped_variables,
)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((name, {"new_block": 0.4}) for name in TARGETS),
        ("banana", {"gradient": False}),
        ("bounded", {"gradient": False, "new_block": 1}),
        ("correlated", {"blocks": [["x"]], "degrees": 3}),
        ("banana", {"defensive": 0}),
        ("correlated", {"defensive": 0.6}),
        ("two modes", {"annealing": True}),
    ],
    ids=str,
)
def test_exact_draws_stay_exact_and_move(name, options):
    step = tsm.TaRB(model=model_of(name), rng=0, **options)
    # A proposal centred on the boundary falls outside half of the time.
    p_value, moved = evolve(step, name, chains=1000, sweeps=6 if name == "bounded" else 3)
    assert p_value > 1e-4
    assert moved > 0.7


def test_that_check_catches_a_wrong_acceptance_ratio(monkeypatch):
    propose = tarb_kernel._propose
    monkeypatch.setattr(tarb_kernel, "_propose", lambda *args: (propose(*args)[0], 0.0))
    step = tsm.TaRB(model=model_of("correlated"), rng=0)
    assert evolve(step, "correlated", chains=1000, sweeps=3)[0] < 1e-4


@pytest.mark.parametrize("name", TARGETS)
def test_proposals_ignore_the_blocks_current_value(name):
    step, rng = tsm.TaRB(model=model_of(name), annealing=True), np.random.default_rng
    point, other = TARGETS[name].draw(rng(0), 2)
    other[1:] = point[1:]
    with np.errstate(all="ignore"):
        first, second = (
            tarb_kernel._tailor(step.target, x, np.array([0]), step.anchors, step.settings, rng(1))
            for x in (point, other)
        )
    assert first.weights == second.weights != []
    np.testing.assert_equal(*([vars(part) for part in each.parts] for each in (first, second)))


def test_each_chain_recovers_the_weights_of_two_modes():
    with model_of("two modes"):
        idata = sample(tsm.TaRB(), 2500, tune=200, initvals=[{"x": [5, 5]}, {"x": [-2, -2]}])
    np.testing.assert_allclose((idata.posterior["x"][..., 0] > 2).mean("draw"), WEIGHT, atol=0.05)


@pytest.mark.validation
def test_long_chains_reach_the_arms_of_the_banana():
    with model_of("banana"):
        draws = sample(tsm.TaRB(), 6000, tune=700).posterior["x"].values.reshape(-1, 2)
    np.testing.assert_allclose(draws.mean(axis=0), [0, 0.5], atol=0.1)
    np.testing.assert_allclose(draws.var(axis=0), [1, 0.75], rtol=0.25)


@pytest.mark.parametrize(
    ("build", "sd"),
    [
        (lambda: pm.Laplace("x", 0, 1, shape=2), np.sqrt(2)),
        (lambda: pm.Normal("x", 0, 1e6), 1e6),
        (lambda: pm.Exponential("x", 1e3, default_transform=None), 1e-3),
        (lambda: pm.Normal("funnel", 0, pm.HalfNormal("x"), shape=3), np.sqrt(1 - 2 / np.pi)),
    ],
    ids=["kink", "wide", "steep edge", "funnel"],
)
@pytest.mark.validation
def test_targets_whose_curvature_at_the_mode_misleads(build, sd):
    with pm.Model():
        build()
        draws = sample(tsm.TaRB(), 2000, tune=500).posterior["x"]
    assert float(draws.std()) == pytest.approx(sd, rel=0.2)


def test_annealing_finds_a_mode_that_newton_misses():
    def share_in_small_mode(annealing):
        step = tsm.TaRB(model=model_of("two modes"), new_block=1, annealing=annealing, rng=0)
        # With the second coordinate in the small mode, only that mode has any mass.
        step.anchors = step.anchors[:1]
        point, block = np.array([0.0, 5.0]), np.array([0])
        found = [
            tarb_kernel._tailor(
                step.target, point, block, step.anchors, step.settings, step.rng
            ).parts
            for _ in range(40)
        ]
        return np.mean([any(abs(c.centre[0] - 5) < 0.3 for c in each) for each in found])

    assert share_in_small_mode(False) == 0
    assert share_in_small_mode(True) > 0.1


def shaped_model():
    with pm.Model() as model:
        shaped_variables()
    return model


def test_any_shapes_with_transforms_and_the_declared_statistics():
    with shaped_model():
        idata = sample(tsm.TaRB(new_block=0.3), 1000, tune=100)
    means, stats_ = idata.posterior.mean(("chain", "draw")), idata.sample_stats
    np.testing.assert_allclose([means["scalar"], means["one"][0]], [2, 3], atol=0.12)
    np.testing.assert_allclose(means["matrix"], [[0, 1], [2, 3]], atol=0.06)
    for name, (dtype, _) in tsm.TaRB.stats_dtypes_shapes.items():
        assert (stats_[name].dtype, stats_[name].shape) == (dtype, (2, 1000))
    assert float(stats_["blocks"].mean()) == pytest.approx(1 + 5 * 0.3, abs=0.1)
    assert 0.7 < stats_["accepted"].mean() < 1
    assert (stats_["evaluations"] > 6).all()


def test_fixed_blocks_by_variable_name_or_deterministic():
    with shaped_model() as model:
        step = tsm.TaRB(blocks=[[model["scalar"], "double"]])
        assert [block.tolist() for block in step.blocks] == [[0, 2, 3, 4, 5], [1]]
        assert (sample(step).sample_stats["blocks"] == 2).all()


@pytest.mark.parametrize(
    "context", ["spawn", pytest.param("forkserver", marks=pytest.mark.validation)]
)
def test_one_seed_gives_the_same_draws_on_one_core_and_on_two(context):
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    with model_of("banana"):
        step = tsm.TaRB()
        here, there = (
            sample(step, tune=120, cores=n, mp_ctx=context).posterior["x"] for n in (1, 2)
        )
    np.testing.assert_allclose(here, there, rtol=1e-6)
    assert not np.allclose(here[0], here[1])
    np.testing.assert_array_equal(np.random.get_state()[1], state)  # noqa: NPY002


@pytest.mark.parametrize(("tune", "adapts"), [(20, False), (60, True)])
def test_the_proposal_is_frozen_after_tuning(tune, adapts):
    seen = []
    with model_of("banana"):
        step = tsm.TaRB()
        idata = sample(
            step, 130, tune=tune, chains=1, callback=lambda **_: seen.append(step.anchors)
        )
    assert idata.posterior.sizes["draw"] == 130
    assert all(anchors is seen[tune - 1] for anchors in seen[tune:])
    assert (seen[0] is not seen[-1]) == adapts


def test_beside_nuts_and_a_discrete_step_with_the_progress_bar():
    with pm.Model():
        shift = pm.Bernoulli("shift", 0.5)
        a = pm.Normal("a")
        b = pm.Normal("b", a + shift, 1)
        draws = sample([pm.NUTS([a]), tsm.TaRB([b])], 1500, tune=200, progressbar=True).posterior
    errors = (draws["b"] - draws["a"] - draws["shift"]).values
    assert (errors.mean(), errors.std()) == pytest.approx((0, 1), abs=0.08)
    assert float(draws["b"].std()) == pytest.approx(1.5, abs=0.15)


def test_no_gradient_is_needed_and_nan_is_a_rejection():
    with pm.Model():
        pm.Potential("density", BlackBox()(pm.Flat("x")))
        step = tsm.TaRB()
        idata = sample(step, 2000)
    assert not step.target.has_gradient
    assert idata.posterior["x"].max() < 1
    assert float(idata.posterior["x"].mean()) == pytest.approx(
        stats.truncnorm(-9, 1).mean(), abs=0.06
    )
    assert set(np.unique(idata.sample_stats["accepted"])) == {0, 1}
    assert np.isfinite(idata.sample_stats["log_density"]).all()


def test_flat_hessians_are_repaired_and_counted():
    with pm.Model():
        pm.Uniform("x", 0, 1, default_transform=None)
        idata = sample(tsm.TaRB(), 2000, tune=400)
    assert (idata.sample_stats["repaired_hessians"] == 1).all()
    assert float(idata.posterior["x"].var()) == pytest.approx(1 / 12, rel=0.1)


def test_a_block_whose_searches_all_fail_still_moves_exactly():
    with pm.Model():
        x = pm.Flat("x", shape=2)
        # Away from the origin, no straight-line prediction of x[1] lands on this ribbon.
        pm.Potential("ribbon", pt.switch(abs(x[1] - x[0] ** 2) < 1, -(x[0] ** 2) / 2, -np.inf))
        step = tsm.TaRB(new_block=1, rng=0)
    step.stop_tuning()
    point, offsets = np.array([3.0, 9.0]), []
    for _ in range(4000):
        result = tarb_kernel.sweep(
            step.target, point, [np.array([1])], step.anchors, step.settings, step.rng
        )
        point = result.point
        offsets.append(point[1] - 9)
    assert (np.mean(offsets), np.var(offsets)) == pytest.approx((0, 1 / 3), abs=0.07)


def test_a_transition_is_moved_directly_with_the_same_density():
    block = tsm.AFNS(simulated(24), priors={k: v for k, v in PARAMS.items() if k != "transition"})
    model, transition = block.model(), np.array(PARAMS["transition"])
    options = {"compile_kwargs": {"mode": "FAST_COMPILE"}, "direct": True}
    target = Target(model, model.value_vars, default_point(model), **options)
    expected = block.loglike(PARAMS) + log_prior_of(block)(block.space.checked(PARAMS))
    assert target.evaluate(transition.ravel())[0] == pytest.approx(expected)
    assert target.evaluate(2 * transition.ravel())[0] == -np.inf
    np.testing.assert_allclose(
        target.flatten(target.unflatten(transition.ravel())), transition.ravel(), atol=1e-12
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"blocks": [["scalar", "matrix"], ["double"]]}, "overlap: matrix"),
        ({"blocks": [["scalar", "kappa"]]}, "no free variable 'kappa'"),
        ({"blocks": [[]]}, "empty"),
        ({"blocks": "scalar"}, "list of lists"),
        ({"vars": ["one"], "blocks": [["scalar"]]}, "does not sample"),
        ({"new_block": 2}, "from 0 to 1"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        tsm.TaRB(model=shaped_model(), **options)


def test_discrete_variables_and_impossible_starts():
    with pm.Model():
        pm.Poisson("count", 3)
        pm.Potential("wall", pt.switch(pm.Normal("x") > 1, 0, -np.inf))
        with pytest.raises(ValueError, match="count is discrete"):
            tsm.TaRB()
        with pytest.raises(ValueError, match="zero density"):
            tsm.TaRB(["x"])
        step = tsm.TaRB(["x"], initial_point={"x": 2.0})
    with pytest.raises(ValueError, match="zero density"):
        step.step({"x": np.array(0.0), "count": np.array(3)})


def test_it_follows_data_that_are_set_after_it_is_made():
    values = np.random.default_rng(0).normal(40, 3, 50)
    with pm.Model():
        data = pm.Data("data", values / 1000)
        pm.Normal("y", pm.Flat("mean"), pm.LogNormal("sd", 0, 5), observed=data)
        step = tsm.TaRB()
        pm.set_data({"data": values})
        draws = sample(step, 400, tune=50).posterior["mean"]
    assert draws.mean() == pytest.approx(values.mean(), abs=0.1)
    assert draws.std() == pytest.approx(values.std() / 7, rel=0.2)
