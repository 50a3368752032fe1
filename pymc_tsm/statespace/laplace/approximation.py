"""Standard scores of the state's path, under a normal approximation to it given all the data.

The approximation is centred on the path's mode, with the Gauss-Newton precision there. Any centre
and precision make a valid change of variables, so their error costs speed and never accuracy.
Paths are (k, t), and panels are (n, t).
"""

from typing import Any, NamedTuple

import numpy as np

from pymc_tsm._backend.kernels.jit import (
    Array,
    Size,
    kernel,
    kernel_helper,
    kernel_loop,
    stack_vector,
)
from pymc_tsm._backend.kernels.linalg import combine, product, sandwich, symmetric, transposed
from pymc_tsm._backend.kernels.linalg_inplace import add_image, add_outer
from pymc_tsm.statespace.laplace.band import (
    Band,
    Chain,
    add_prior,
    colour,
    colour_pullback,
    energy,
    factor,
    factor_pullback,
    new_band,
    new_chain,
    shock_into,
    solve,
    whiten,
)
from pymc_tsm.statespace.nonlinear.measurement import expand, expand_pullback, guess

# The search ends with a step whose squared length, in standard deviations, is below this.
_SETTLED = 1e-8
_MOST_PASSES = 80


class Local(NamedTuple):
    """The log posterior's gradient at a path, and each date's Gauss-Newton and exact precision."""

    gradient: Array
    gauss: Array
    newton: Array
    weights: Array
    pulls: Array


@kernel_helper
def _new_local(k: int, n: int, dates: int) -> Local:
    sites, cells = (k, k, dates), (n, dates)
    return Local(
        np.zeros((k, dates)), np.zeros(sites), np.zeros(sites), np.empty(cells), np.empty(cells)
    )


@kernel_loop
def _gather(
    size: Size,
    error_var: Array,
    panel: Array,
    values: Array,
    slopes: Array,
    bends: Array,
    at: Local,
) -> float:
    """Add the measurements' part to an empty `Local`. Return half their sum of squared scores."""
    total, dates = 0.0, panel.shape[1]
    for j in range(len(panel)):
        weights, pulls, precision, pair = at.weights[j], at.pulls[j], 1.0 / error_var[j], 0
        for t in range(dates):
            seen = panel[j, t] == panel[j, t]
            error = panel[j, t] - values[j, t] if seen else 0.0
            weights[t], pulls[t] = precision if seen else 0.0, precision * error
            total += 0.5 * precision * error * error
        for a in range(len(size)):
            for t in range(dates):
                at.gradient[a, t] += pulls[t] * slopes[j, a, t]
            for b in range(a + 1):
                for t in range(dates):
                    square = weights[t] * slopes[j, a, t] * slopes[j, b, t]
                    at.gauss[a, b, t] += square
                    at.newton[a, b, t] += square - pulls[t] * bends[j, pair, t]
                pair += 1
    return total


@kernel_helper
def _solved(size: Size, chain: Chain, band: Band, at: Local, exact: bool, vector: Array) -> Array:
    """Solve with the Hessian if `exact` and it is positive definite, or else with Gauss-Newton."""
    out = np.zeros(vector.shape)
    for attempt in range(0 if exact else 1, 2):
        if factor(size, chain, at.gauss if attempt else at.newton, band):
            solve(size, chain, band, vector, out)
            return out
    return combine(np.nan, out, 0.0, out)


@kernel_helper
def _climb(
    measurement_type: Any,
    size: Size,
    rows: Array,
    error_var: Array,
    chain: Chain,
    panel: Array,
    band: Band,
) -> tuple[Array, Local, Array, Array, Array]:
    """Return the mode, by Newton's method, and the expansion from which it took its last step."""
    k, (n, dates) = len(size), panel.shape
    sites, pulls = guess(measurement_type, size, rows, error_var, panel)
    path, at = np.zeros((k, dates)), Local(pulls, sites, sites, pulls, pulls)
    add_prior(size, chain, path, pulls)
    step = _solved(size, chain, band, at, False, pulls)
    lowest, length, passes = np.inf, np.inf, 0
    while True:
        trial, at, passes = combine(1.0, path, 1.0, step), _new_local(k, n, dates), passes + 1
        values, slopes, bends = expand(measurement_type, size, rows, trial)
        cost = _gather(size, error_var, panel, values, slopes, bends, at)
        cost += add_prior(size, chain, trial, at.gradient)
        if passes == 1 or cost < lowest + 1e-6:
            best = trial, at, values, slopes, bends
        if cost < lowest + 1e-6:
            # Far from the mode the exact Hessian can be all but singular.
            step = _solved(size, chain, band, at, length < 100.0 * dates, at.gradient)
            path, lowest, length = trial, cost, 0.0
            for a in range(k):
                for t in range(dates):
                    length += step[a, t] * at.gradient[a, t]
            if length < _SETTLED:
                return combine(1.0, path, 1.0, step), at, values, slopes, bends
        else:
            step = combine(0.3, step, 0.0, step)
        if passes == _MOST_PASSES or np.isnan(step[0, 0]):
            return best


@kernel
def laplace(
    measurement_type: Any,
    size: Size,
    rows: Array,
    error_var: Array,
    drift: Array,
    transition: Array,
    shock_cov: Array,
    initial_mean: Array,
    initial_cov: Array,
    given: Array,
    panel: Array,
    reverse: float,
) -> tuple[Array, float, Array, Array, Array, Array]:
    """Return the path at some scores, or with `reverse` the scores of a path.

    The other results are the log Jacobian from scores to path, the mode, and the measurements and
    their two derivatives there. The first two results are NaN if the system is not valid.
    """
    chain = new_chain(drift, transition, shock_cov, initial_mean, initial_cov)
    band, out, log_det = new_band(len(size), given.shape[1]), np.zeros(given.shape), 0.0
    mode, at, values, slopes, bends = _climb(
        measurement_type, size, rows, error_var, chain, panel, band
    )
    if not factor(size, chain, at.gauss, band):
        return combine(np.nan, out, 0.0, out), np.nan, mode, values, slopes, bends
    if reverse:
        out = combine(1.0, given, -1.0, mode)
        whiten(size, chain, band, out)
    else:
        colour(size, chain, band, given, out)
        out = combine(1.0, out, 1.0, mode)
    for t in range(given.shape[1]):
        volume = 1.0
        for a in range(len(size)):
            volume *= band.roots[t, a, a]
        log_det += np.log(volume)
    return out, log_det, mode, values, slopes, bends


@kernel_loop
def _sites_pullback(
    size: Size, at: Local, slopes: Array, bends: Array, d_sites: Array, d_slopes: Array,
    d_error_var: Array, d_mode: Array,
) -> None:  # fmt: skip
    """Carry the Gauss-Newton precisions' gradient to the slopes, the variances and the mode."""
    k, dates = len(size), d_mode.shape[1]
    for j in range(len(slopes)):
        total = 0.0
        for a in range(k):
            for t in range(dates):
                half = 0.0
                for b in range(k):
                    half += at.weights[j, t] * d_sites[a, b, t] * slopes[j, b, t]
                d_slopes[j, a, t] = 2.0 * half
                total += at.weights[j, t] * half * slopes[j, a, t]
            for b in range(k):
                pair = max(a, b) * (max(a, b) + 1) // 2 + min(a, b)
                for t in range(dates):
                    d_mode[b, t] += d_slopes[j, a, t] * bends[j, pair, t]
        d_error_var[j] -= total


@kernel_loop
def _gradient_pullback(
    size: Size, chain: Chain, at: Local, mode: Array, slopes: Array, along: Array, d_values: Array,
    d_slopes: Array, d_error_var: Array, d_chain: Chain,
) -> None:  # fmt: skip
    """Add the gradients of the log density's slope at the mode, in the direction `along`."""
    k, dates = len(size), mode.shape[1]
    for j in range(len(slopes)):
        total = 0.0
        for t in range(dates):
            rise = 0.0
            for a in range(k):
                rise += slopes[j, a, t] * along[a, t]
            d_values[j, t] = -at.weights[j, t] * rise
            total += d_values[j, t] * at.pulls[j, t]
        d_error_var[j] += total
        for a in range(k):
            for t in range(dates):
                d_slopes[j, a, t] += at.pulls[j, t] * along[a, t]
    shock, pull, change = stack_vector(size), stack_vector(size), stack_vector(size)
    push = stack_vector(size)
    for t in range(dates):
        shock_into(size, chain, mode, mode, t, shock)
        energy(size, chain, mode, mode, t, pull)
        for a in range(k):
            change[a], push[a] = along[a, t], 0.0
        if t:
            add_image(k, -1.0, chain.transition, along[:, t - 1], change)
        add_image(k, 1.0, chain.later if t else chain.first, change, push)
        add_outer(k, -1.0, change, shock, d_chain.later if t else d_chain.first)
        d_offset = d_chain.drift if t else d_chain.start
        for a in range(k):
            d_offset[a] += push[a]
        if t:
            add_outer(k, 1.0, pull, along[:, t - 1], d_chain.transition)
            add_outer(k, 1.0, push, mode[:, t - 1], d_chain.transition)


@kernel_helper
def _chain_pullback(chain: Chain, d_chain: Chain) -> tuple[Array, Array, Array]:
    """Return the gradients of the transition, and of the shocks' and the first covariance."""
    d_coupling = combine(1.0, d_chain.coupling, 1.0, product(chain.transition, d_chain.echo))
    d_transition = combine(1.0, d_chain.transition, 1.0, product(chain.coupling, d_chain.echo))
    d_later = combine(1.0, d_chain.later, 1.0, product(d_coupling, transposed(chain.transition)))
    d_shock_cov = sandwich(chain.later, symmetric(d_later))
    d_initial_cov = sandwich(chain.first, symmetric(d_chain.first))
    return (
        combine(1.0, d_transition, 1.0, product(chain.later, d_coupling)),
        combine(-1.0, d_shock_cov, 0.0, d_shock_cov),
        combine(-1.0, d_initial_cov, 0.0, d_initial_cov),
    )


@kernel
def laplace_pullback(
    measurement_type: Any,
    size: Size,
    rows: Array,
    error_var: Array,
    drift: Array,
    transition: Array,
    shock_cov: Array,
    initial_mean: Array,
    initial_cov: Array,
    given: Array,
    panel: Array,
    out: Array,
    mode: Array,
    values: Array,
    slopes: Array,
    bends: Array,
    d_out: Array,
    d_log_det: float,
) -> tuple[Array, ...]:
    """Return the gradients of `laplace`'s inputs, by the implicit function theorem at the mode."""
    k, (n, dates) = len(size), panel.shape
    chain = new_chain(drift, transition, shock_cov, initial_mean, initial_cov)
    band, at = new_band(k, dates), _new_local(k, n, dates)
    _gather(size, error_var, panel, values, slopes, bends, at)
    factor(size, chain, at.gauss, band)
    vectors, matrices = np.zeros((2, k)), np.zeros((5, k, k))
    d_chain = Chain(
        vectors[0], matrices[0], vectors[1], matrices[1], matrices[2], matrices[3], matrices[4]
    )
    d_given, d_covs, d_sites = (
        np.zeros((k, dates)),
        np.zeros((dates, k, k)),
        np.zeros((k, k, dates)),
    )
    colour_pullback(
        size, chain, band, given, combine(1.0, out, -1.0, mode), d_out.copy(), d_log_det, d_given,
        d_covs, d_chain.coupling,
    )  # fmt: skip
    factor_pullback(size, chain, band, d_covs, d_sites, d_chain)
    d_values, d_slopes = np.empty(values.shape), np.empty(slopes.shape)
    d_error_var, d_mode = np.zeros(n), d_out.copy()
    _sites_pullback(size, at, slopes, bends, d_sites, d_slopes, d_error_var, d_mode)
    along = _solved(size, chain, band, at, True, d_mode)
    _gradient_pullback(
        size, chain, at, mode, slopes, along, d_values, d_slopes, d_error_var, d_chain
    )
    d_rows = expand_pullback(measurement_type, size, rows, mode, d_values, d_slopes)[0]
    d_transition, d_shock_cov, d_initial_cov = _chain_pullback(chain, d_chain)
    return (
        d_rows, d_error_var, d_chain.drift.copy(), d_transition, d_shock_cov, d_chain.start.copy(),
        d_initial_cov, d_given, combine(-1.0, d_values, 0.0, d_values),
    )  # fmt: skip
