"""States and expected yields some periods after a known state, for linear or other curves."""

from collections.abc import Sequence
from itertools import accumulate, repeat

import numpy as np

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.components.rates import matrix_root
from pymc_tsm.components.specification import Specification
from pymc_tsm.parameters.supports import Params
from pymc_tsm.statespace.equation import StateEquation


def _steps(dynamics: StateEquation, horizons: Sequence[int]) -> list[StateEquation]:
    """Return the state equation over each of some horizons, which may include zero."""
    k = len(dynamics.drift)
    now = StateEquation(np.zeros(k), np.eye(k), np.zeros((k, k)))
    steps = list(accumulate(repeat(dynamics, max(horizons)), StateEquation.then, initial=now))
    return [steps[h] for h in horizons]


def states_ahead(
    dynamics: StateEquation, states: Array, horizons: Sequence[int], normals: Array
) -> Array:
    """Turn (..., k) states and (n, k) standard normals into (n, ..., horizons, k) later states.

    Every state and horizon uses the same normals, so their differences carry little noise.
    """
    drift, transition, cov = map(np.array, zip(*_steps(dynamics, horizons), strict=True))
    shocks = np.einsum("hij,nj->nhi", matrix_root(cov), normals)
    means = drift + np.tensordot(states, transition, (-1, -1))
    return means + np.expand_dims(shocks, tuple(range(1, states.ndim)))


def expected_yields(
    spec: Specification, params: Params, states: Array, horizons: Sequence[int], years: Array
) -> Array:
    """Return the (..., horizons, maturities) expected yields after (..., k) states."""
    rates, steps = spec.curve.yields(spec, params, years), _steps(spec.physical(params), horizons)
    means = [rates.mean(drift + states @ transition.T, cov) for drift, transition, cov in steps]
    return np.stack(means, axis=-2)
