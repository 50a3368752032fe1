"""The filter for series without gaps, against the general score-driven filter."""

import numpy as np
import pytensor.tensor as pt
import pytest

import pymc_tsm as tsm
from pymc_tsm._backend.graphs.function import FlatFunction
from pymc_tsm.statespace.unbroken.system import UnbrokenStateSpace
from tests.helpers import DEFAULT_PARAMS, simulated

YIELDS = simulated(30)


def general_system(**options):
    block = tsm.TermStructure(YIELDS, floor=YIELDS.values.min(), **options)
    params = {name: value for name, value in DEFAULT_PARAMS.items() if name in block.parameters}
    return block.spec.likelihood.system(block.spec, block.space.checked(params))


def late_starts():
    panel = YIELDS.values
    panel[:6, 1] = panel[:2, 4] = np.nan
    return panel


@pytest.mark.parametrize("options", [{}, {"volatility": "constant"}, {"errors": "independent"}])
def test_its_terms_are_the_general_filter_s(options):
    general, panel = general_system(**options), late_starts()
    if "errors" in options:
        panel[10] = panel[14, 2] = np.nan
    own = UnbrokenStateSpace(*general)
    assert own.suits(panel)
    np.testing.assert_allclose(own.log_terms(panel), general.log_terms(panel), atol=1e-9)


def test_a_series_may_end_early_but_one_that_resumes_takes_the_general_filter():
    general, panel = general_system(), late_starts()
    panel[20:, 2] = np.nan
    own = UnbrokenStateSpace(*general)
    assert own.suits(panel)
    np.testing.assert_allclose(own.log_terms(panel), general.log_terms(panel), atol=1e-9)
    panel[25, 2] = YIELDS.values[25, 2]
    assert not own.suits(panel)
    np.testing.assert_array_equal(own.log_terms(panel), general.log_terms(panel))


def test_an_invalid_system_has_no_density():
    general = general_system()
    for field in ("error_var", "shock_cov", "initial_cov"):
        base = general.base._replace(**{field: -getattr(general.base, field) * 1e-6})
        terms = UnbrokenStateSpace(*general._replace(base=base)).log_terms(YIELDS.values)
        assert (terms == -np.inf).all()


def test_its_gradient_matches_differences():
    system, rng = UnbrokenStateSpace(*general_system()), np.random.default_rng(0)
    panel, weights = late_starts(), rng.normal(size=len(YIELDS))
    panel[20:, 2] = np.nan
    steps = pt.tensor(shape=(len(system.arrays),))

    def direction(array):
        move = rng.normal(size=np.shape(array)) * np.abs(array).mean() if np.size(array) else array
        is_symmetric = np.ndim(array) == 2 and np.array_equal(array, array.T)
        return move + move.T if is_symmetric else move

    moved = [
        array if array is system.base.weights else array + steps[i] * direction(array)
        for i, array in enumerate(system.arrays)
    ]
    total = (system.with_arrays(*moved).log_terms(pt.constant(panel)) * weights).sum()
    function = FlatFunction({steps: steps.type.shape}, [total], 1, gradient=True)
    unit = 1e-7 * np.eye(len(moved))
    found = function.at_each(np.vstack([0 * unit[0], unit, -unit]))
    differences = np.subtract(*np.split(found[1:, 0], 2)) / 2e-7
    np.testing.assert_allclose(found[0, 1:], differences, rtol=1e-4, atol=1e-4)
