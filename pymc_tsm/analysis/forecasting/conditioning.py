"""Drawing a Gaussian state's future, given future values of some series.

With linear series and constant variances the draw is exact. Otherwise there are two approximations:

- If the variances move, several of their paths are drawn, and one is chosen by how likely it makes
  the values. Given that path the state is normal.
- Under a floor the series are linearised along the path, and the path is drawn again from the same
  random numbers, until it settles.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from pymc_tsm._backend.kernels.jit import Array, Indices
from pymc_tsm.analysis.forecasting.paths import variance_paths
from pymc_tsm.components.specification import Specification
from pymc_tsm.parameters.supports import Params
from pymc_tsm.statespace.equation import StateEquation
from pymc_tsm.statespace.kalman.system import ExtendedStateSpace, StateSpace, sample_states

_VARIANCE_PATHS = 16
# Linearising again stops after this many rounds, or once no factor moves by this much.
_ROUNDS, _SETTLED = 30, 1e-3
# For a larger state the ordinary filter takes minutes to compile, and the extended one seconds.
_SMALL_STATE = 6

# The state's steps, and its mean and covariance in the first period.
_Future = tuple[StateEquation, Array, Array]


class GivenSeries(NamedTuple):
    """Linear or floored rates, their places among a block's series or -1, and error variances."""

    rates: Any
    places: Indices
    error_var: Array


class Conditioned(NamedTuple):
    """One draw of the future.

    Attributes
    ----------
    path : (periods, columns) array
        The factors, and any errors that are in the state.
    observed : (periods, series) array
        The given values without their noise. It is NaN where they are.
    log_density, squares : float
        The values' log density, and their squared Mahalanobis distance from the forecast.
    """

    path: Array
    observed: Array
    log_density: float
    squares: float


class _Rows(NamedTuple):
    """Series that are ``intercept + design @ state``, perhaps with other arrays in each period."""

    intercept: Array
    design: Array

    def at(self, path: Array) -> Array:
        return self.intercept + (self.design * path[:, None]).sum(axis=-1)

    def system(self, error_var: Array, future: _Future) -> StateSpace | ExtendedStateSpace:
        step, mean, cov = future
        system = StateSpace(*self, error_var, *step, mean, cov)
        is_plain = self.design.ndim == step.shock_cov.ndim == 2 and len(mean) <= _SMALL_STATE
        return system if is_plain else ExtendedStateSpace.without_hinges(system)


def _settled(rates: Any, rows: _Rows, shock_cov: Array, path_under: Callable[..., Array]) -> _Rows:
    """Return floored series' rows, linearised along the path that those same rows lead to.

    `rows` leave the floor out, so the first path has the shadow rates at the given values. As in
    the extended filter, slopes are averaged over one period's shock, and so never vanish.
    """
    if rates.is_linear:
        return rows
    k, wide, found = len(shock_cov), rates.options.widened(shock_cov), rows
    point = path_under(rows)[:, :k]
    for _ in range(_ROUNDS):
        slopes = wide.tangent(point)[1]
        shift = rates.options.at(point) - (slopes * point[:, None]).sum(axis=-1)
        padded = np.pad(slopes, [(0, 0), (0, 0), (0, rows.design.shape[1] - k)])
        found = _Rows(rows.intercept + shift, rows.design + padded)
        move = path_under(found)[:, :k] - point
        if abs(move).max() < _SETTLED:
            break
        # A true slope can be twice the averaged one, and a whole step would then swing for ever.
        point = point + 0.7 * move
    return found


def draw_given(
    spec: Specification, params: Params, series: GivenSeries, values: Array, noise_var: Array,
    rng: np.random.Generator,
) -> Conditioned:  # fmt: skip
    """Draw the future given the data, and (periods, series) values with NaN where they are free."""
    rates, places, error_var = series
    step, linear = spec.physical(params), _Rows(rates.intercept, rates.design)
    futures: list[_Future]
    if drawn := variance_paths(spec, params, _VARIANCE_PATHS, len(values), rng):
        futures = [each.as_state_space() for each in drawn]
        # The errors are in the state, so each series picks its own there.
        picks = places[:, None] == np.arange(len(drawn[0].persistence))
        linear, error_var = linear._replace(design=np.hstack([rates.design, picks])), 0 * error_var
    else:
        means, covs = spec.likelihood.filtered(spec, params)
        futures = [(step, *step.predict(means[-1], covs[-1]))]
    total = error_var + noise_var

    def path_under(future: _Future, normals: Array, rows: _Rows) -> Array:
        return sample_states(rows.system(total, future), values, normals)

    normals = rng.standard_normal((len(values), linear.design.shape[1]))
    settled = partial(_settled, rates, linear, step.shock_cov)
    central = settled(partial(path_under, futures[0], 0 * normals))
    logs = np.array([central.system(total, each).log_terms(values).sum() for each in futures])
    chosen = rng.choice(len(futures), p=softmax(logs)) if drawn else 0
    future = futures[chosen]
    rows = settled(partial(path_under, future, normals))
    path = path_under(future, normals, rows)
    # Split each given value's residual between measurement error and the scenario's noise.
    share = np.divide(error_var, total, out=0 * total, where=total > 0)
    errors = rng.normal(share * (values - rows.at(path)), np.sqrt(share * noise_var))
    likeliest = central.at(future[0].simulate(*future[1:], 0 * normals)) + 0 * values
    peak = central.system(total, future).log_terms(likeliest).sum()
    log_density = float(logsumexp(logs) - np.log(len(logs)))
    return Conditioned(path, rows.at(path) + errors, log_density, 2 * (peak - logs[chosen]))
