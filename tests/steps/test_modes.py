import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

from pymc_tsm._backend.graphs.function import FlatFunction
from pymc_tsm.inference.steps import modes as search
from pymc_tsm.inference.steps.hamiltonian.folding import Folded, Shares
from pymc_tsm.inference.steps.hamiltonian.nuts import Nuts
from pymc_tsm.inference.steps.modes import Mode, find_modes
from pymc_tsm.inference.steps.starts import Starts
from tests.helpers import numerical_gradient


def mixture(weights, centres, sds):
    def density(x):
        offsets = (x - np.array(centres)) / np.array(sds)
        terms = np.log(weights) + (stats.norm.logpdf(offsets) - np.log(sds)).sum(axis=1)
        total = np.logaddexp.reduce(terms)
        return total, -np.exp(terms - total) @ (offsets / sds)

    return density


def mixture_of(x, *parts):
    return pm.math.logaddexp(*(np.log(w) + pm.logp(pm.Normal.dist(c, s), x) for w, c, s in parts))


def test_the_search_is_short_if_it_finds_one_mode_and_goes_on_if_it_finds_many(monkeypatch):
    climbs, restart = [], search._restart
    monkeypatch.setattr(search, "_restart", lambda *a: climbs.append(1) or restart(*a))
    find_modes(mixture([1.0], [[0]], [[1]]), np.ones(1), np.ones(1), np.array([4.0]))
    assert len(climbs) == 32
    many = mixture(np.geomspace(1, 8, 9), np.arange(-8, 9, 2)[:, None], [[0.3]] * 9)
    assert len(find_modes(many, np.zeros(1), np.zeros(1), np.array([4.0]))) == 9
    assert len(climbs) == 32 + search.RESTARTS


def test_the_search_leaves_a_minor_mode_and_keeps_those_with_mass():
    density = mixture([1e-4, 0.3, 0.7], [[0, 0], [3, 1], [-3, 1]], [[0.3, 1], [0.2, 1], [0.4, 1]])
    modes = find_modes(density, np.zeros(2), np.zeros(2), np.array([2.5, 0]))
    np.testing.assert_allclose([mode.point for mode in modes], [[-3, 1], [3, 1]], atol=0.02)
    assert np.exp(modes[0].log_mass - modes[1].log_mass) == pytest.approx(7 / 3, rel=0.01)


def test_a_guess_that_is_ruled_out_gives_way_to_the_fallback():
    def density(x):
        return (-np.inf if x[0] > 5 else -(x[0] ** 2)), -2 * x

    (mode,) = find_modes(density, np.array([9.0]), np.array([1.0]), np.zeros(1))
    assert mode.point == pytest.approx(0, abs=0.01)
    with pytest.raises(ValueError, match="zero density"):
        find_modes(density, np.array([9.0]), np.array([8.0]), np.zeros(1))


def test_folding_keeps_the_mass_even_with_poor_modes():
    x = pt.scalar()
    density = FlatFunction({x: ()}, [mixture_of(x, (0.2, 2, 0.5), (0.8, -1, 1))], 1, gradient=True)
    modes = [Mode(np.array([c]), np.array([[s]]), h) for c, s, h in ((2.5, 0.8, 0), (-0.5, 0.7, 1))]
    folded = Folded(density, Shares.between(modes, np.array([True])))
    grid = np.linspace(-12, 12, 600)
    # The density is relative to the first mode's volume.
    mass = 0.8 * np.trapezoid([np.exp(folded(z[None])[0]) for z in grid], grid)
    assert mass == pytest.approx(1)
    for z in np.array([[-1.5], [0.2], [2.0]]):
        assert folded(z)[1] == pytest.approx(
            numerical_gradient(lambda p: folded(p)[0], z), abs=1e-6
        )


def test_nuts_recovers_the_weights_of_modes_that_it_could_not_cross():
    with pm.Model() as model:
        pm.Potential("mixture", mixture_of(pm.Flat("x"), (0.25, 4, 0.1), (0.75, -2, 0.2)))
        pm.Gamma("y", 4, 2)
    nuts = Nuts(Starts(model, {"x": np.array(4.0), "y": np.array(1.0)}, {"x": 4.0}))
    options = {"draws": 1500, "tune": 300, "chains": 2, "progressbar": False, "target_accept": 0.8}
    results = [nuts.sample(cores=n, rng=np.random.default_rng(0), **options) for n in (1, 2)]
    first, second = (each.posterior for each in results)
    point = {"x": first["x"].values[0, 0], "y_log__": np.log(first["y"].values[0, 0])}
    expected = model.compile_logp(mode="FAST_COMPILE")(point)
    assert float(results[0].sample_stats["lp"][0, 0]) == pytest.approx(expected)
    np.testing.assert_array_equal(first["x"], second["x"])
    np.testing.assert_allclose((first["x"] > 0).mean("draw"), 0.25, atol=0.045)
    assert first["x"].values[first["x"].values > 0].std() == pytest.approx(0.1, rel=0.15)
    assert float(first["y"].mean()) == pytest.approx(2, abs=0.12)


@pytest.mark.parametrize(("apart", "count"), [(2.6, 1), (6.0, 2)])
def test_modes_with_no_real_valley_between_them_count_as_one(apart, count):
    def density(x):
        logs = -((x - [0.0, apart]) ** 2) / 2
        total = np.logaddexp(*logs)
        return total, -np.exp(logs - total)[None] @ (x - [0.0, apart])

    assert len(find_modes(density, np.zeros(1), np.zeros(1), np.array([4.0]))) == count
