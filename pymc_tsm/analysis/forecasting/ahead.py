"""Yields some periods after a known state, whatever their shape in the state."""

from collections.abc import Sequence
from itertools import accumulate, repeat

import numpy as np

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.models.block import Params
from pymc_tsm.models.panel import PanelBlock
from pymc_tsm.statespace.kalman.system import StateEquation


def states_ahead(
    dynamics: StateEquation, states: Array, horizons: Sequence[int], normals: Array
) -> Array:
    """Turn (..., k) states and (n, k) standard normals into (n, ..., horizons, k) later states.

    Every state and horizon uses the same normals, so their differences carry little noise.
    """
    k = states.shape[-1]
    now = StateEquation(np.zeros(k), np.eye(k), np.zeros((k, k)))
    steps = list(accumulate(repeat(dynamics, max(horizons)), StateEquation.then, initial=now))
    drift, transition, cov = map(np.array, zip(*(steps[h] for h in horizons), strict=True))
    # Unlike a Cholesky factor, this root exists for a singular covariance.
    variances, directions = np.linalg.eigh(cov)
    shocks = np.einsum("hij,hj,nj->nhi", directions, np.sqrt(variances.clip(0)), normals)
    means = drift + np.tensordot(states, transition, (-1, -1))
    return means + np.expand_dims(shocks, tuple(range(1, states.ndim)))


def expected_yields(
    block: PanelBlock, params: Params, states: Array, horizons: Sequence[int], years: Array
) -> Array:
    """Return the (..., horizons, maturities) expected yields after (..., k) states."""
    points, weights = block.cubature()
    later = states_ahead(block.dynamics(params), states, horizons, points)
    return np.tensordot(weights, block.yields_at(params, later, years), 1)
