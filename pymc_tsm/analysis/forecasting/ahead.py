"""States and expected yields some periods after a known state, for linear or other curves."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.components.protocols import DrawsVariances, HasDatedVariances
from pymc_tsm.components.rates import matrix_root
from pymc_tsm.components.specification import Specification
from pymc_tsm.parameters.supports import Params
from pymc_tsm.pricing.cubature import spherical_rule
from pymc_tsm.statespace.equation import StateEquation


def _steps(dynamics: StateEquation, horizons: Sequence[int]) -> list[StateEquation]:
    """Return the state equation over each of some horizons, which may include zero."""
    k = len(dynamics.drift)
    steps = {0: StateEquation(np.zeros(k), np.eye(k), np.zeros((k, k)))}
    for earlier, later in pairwise(sorted({0, *horizons})):
        steps[later] = steps[earlier].then(dynamics.over(later - earlier))
    return [steps[h] for h in horizons]


def states_ahead(
    spec: Specification, params: Params, states: Array, horizons: Sequence[int], normals: Array,
    rng: np.random.Generator,
) -> Array:  # fmt: skip
    """Turn each date's state and (n, k) standard normals into (n, dates, horizons, k) later states.

    Every date and horizon uses the same normals, so their differences carry little noise. If the
    variances move, one path of them is drawn from each date.
    """
    steps = _steps(spec.physical(params), horizons)
    drift, transition, covs = map(np.array, zip(*steps, strict=True))
    covs = covs[None]
    if isinstance(spec.likelihood, DrawsVariances):
        shape = len(states), 1, max(horizons)
        future = spec.likelihood.future(spec, params, spec.observed, shape, rng)
        covs = np.concatenate([future.shocks_over(h) for h in horizons], axis=1)
    shocks = np.einsum("dhij,nj->ndhi", matrix_root(covs), normals)
    return drift + np.tensordot(states, transition, (-1, -1)) + shocks


def next_variances(spec: Specification, params: Params) -> tuple[Array, Array]:
    """Return the shocks' covariance and the yields' noise variances, in the period after each date.

    Their first axis is the date's, and has length one if they are constant.
    """
    if isinstance(spec.likelihood, HasDatedVariances):
        return spec.likelihood.next_variances(spec, params)
    return spec.physical(params).shock_cov[None], spec.errors.error_sd(spec, params)[None] ** 2


def expected_yields(
    spec: Specification, params: Params, states: Array, horizons: Sequence[int], years: Array
) -> Array:
    """Return the (..., horizons, maturities) expected yields after (..., k) states."""
    rates, steps = spec.curve.yields(spec, params, years), _steps(spec.physical(params), horizons)
    means = [rates.mean(drift + states @ transition.T, cov) for drift, transition, cov in steps]
    return np.stack(means, axis=-2)


def yield_variances(
    spec: Specification, params: Params, states: Array, horizon: int, years: Array
) -> Array:
    """Return yields' (t, maturities) variances after (t, k) states, at constant volatility."""
    rates: Any = spec.curve.yields(spec, params, years)
    drift, transition, cov = spec.physical(params).over(horizon)
    # Linear yields have the same variance after any state.
    origins = states[:1] if rates.is_linear else states
    shocks = spherical_rule(len(cov))[0] @ matrix_root(cov).T
    variances = rates.at((drift + origins @ transition.T)[:, None] + shocks).var(axis=1)
    return np.broadcast_to(variances, (len(states), len(years)))
