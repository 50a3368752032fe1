import numpy as np
import pytest
from scipy import optimize

import pymc_tsm as tsm
from pymc_tsm.inference.steps.evolution import maximise
from pymc_tsm.inference.steps.modes import Mode
from tests.helpers import PARAMS, numerical_gradient, simulated


def test_cma_es_finds_a_maximum_on_a_wall_and_leaves_the_global_generator_alone():
    def function(x):
        return -optimize.rosen(x) if x[0] < 0.5 else -np.inf

    state = np.random.get_state()[1].copy()  # noqa: NPY002
    start = Mode(np.array([-1.0, 1.0]), np.eye(2), 0.0)
    point, settled = maximise(function, start, np.random.default_rng(0))
    np.testing.assert_allclose(point, [0.5, 0.25], atol=2e-3)
    assert settled
    np.testing.assert_array_equal(np.random.get_state()[1], state)  # noqa: NPY002


def test_estimates_and_standard_errors_match_a_direct_search():
    fixed = {name: value for name, value in PARAMS.items() if name not in ("decay", "shock_sd")}
    block = tsm.AFNS(simulated(60), priors=fixed)

    def cost(x):
        return -block.loglike({"decay": x[0], "shock_sd": x[1:]})

    options = {"xatol": 1e-7, "fatol": 1e-9, "maxiter": 5000}
    best = optimize.minimize(cost, [0.06, 0.2, 0.3, 0.6], method="Nelder-Mead", options=options)
    hessian = numerical_gradient(lambda x: numerical_gradient(cost, x, 1e-5), best.x, 1e-4)
    result = tsm.quasi_mle(block)
    assert result.loglike == pytest.approx(-best.fun, abs=1e-4)
    np.testing.assert_allclose(result.table["estimate"], best.x, rtol=2e-3)
    errors = np.sqrt(np.diag(np.linalg.inv(hessian)))
    np.testing.assert_allclose(result.table["standard_error"], errors, rtol=0.01)
    assert result.table.index[1] == "shock_sd[level]"
    assert (result.standard_errors["risk_price"] == 0).all()


def test_bad_arguments():
    with pytest.raises(TypeError, match="takes a block"):
        tsm.quasi_mle(simulated(24))
    with pytest.raises(ValueError, match="outside the support"):
        tsm.quasi_mle(tsm.AFNS(simulated(24)), start={**PARAMS, "decay": -1})
