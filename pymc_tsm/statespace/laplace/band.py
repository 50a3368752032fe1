"""The precision of a whole path of the state, which is block tridiagonal.

It is the state equation's precision, plus a block for each date's measurements (a "site", as in
expectation propagation). Vectors are (k, t). Sites are (k, k, t), and only the lower half is read.
"""

from typing import NamedTuple

import numpy as np

from pymc_tsm._backend.kernels.jit import Array, Size, kernel_helper, kernel_loop, stack_vector
from pymc_tsm._backend.kernels.linalg import inverse, product, transposed
from pymc_tsm._backend.kernels.linalg_inplace import (
    add_image,
    add_outer,
    add_product,
    cholesky_into,
    cholesky_pullback_into,
    clear,
    invert,
)


class Chain(NamedTuple):
    """A state equation by its precisions: the `first` date's, and the `later` shocks'.

    `coupling` is ``later @ transition``, and `echo` is ``transition.T @ coupling``.
    """

    drift: Array
    transition: Array
    start: Array
    first: Array
    later: Array
    coupling: Array
    echo: Array


class Band(NamedTuple):
    """Each date's covariance given the data so far and the next state, and its Cholesky factor."""

    covs: Array
    roots: Array
    spare: Array


@kernel_helper
def new_chain(
    drift: Array, transition: Array, shock_cov: Array, initial_mean: Array, initial_cov: Array
) -> Chain:
    """Return a state equation in terms of its precisions."""
    first, later = inverse(initial_cov)[0], inverse(shock_cov)[0]
    coupling = product(later, transition)
    echo = product(transposed(transition), coupling)
    return Chain(drift, transition, initial_mean, first, later, coupling, echo)


@kernel_helper
def new_band(k: int, dates: int) -> Band:
    """Allocate the arrays that `factor` fills."""
    return Band(np.zeros((dates, k, k)), np.zeros((dates, k, k)), np.zeros((3, k, k)))


@kernel_loop
def shock_into(size: Size, chain: Chain, before: Array, now: Array, t: int, out: Array) -> None:
    """Write the shock that leads from one path's date ``t - 1`` to another's date `t`."""
    for a in range(len(size)):
        out[a] = now[a, t] - (chain.drift[a] if t else chain.start[a])
        for b in range(len(size) if t else 0):
            out[a] -= chain.transition[a, b] * before[b, t - 1]


@kernel_loop
def energy(size: Size, chain: Chain, before: Array, now: Array, t: int, pull: Array) -> float:
    """Return minus the log density of date `t`'s shock, less a constant. `pull` is its slope."""
    shock, total = stack_vector(size), 0.0
    shock_into(size, chain, before, now, t, shock)
    for a in range(len(size)):
        pull[a] = 0.0
        for b in range(len(size)):
            pull[a] += (chain.later[a, b] if t else chain.first[a, b]) * shock[b]
        total += 0.5 * pull[a] * shock[a]
    return total


@kernel_loop
def add_prior(size: Size, chain: Chain, path: Array, gradient: Array) -> float:
    """Add the gradient of a path's log prior. Return minus that log prior, up to a constant."""
    pull, total = stack_vector(size), 0.0
    for t in range(path.shape[1]):
        total += energy(size, chain, path, path, t, pull)
        for a in range(len(size)):
            gradient[a, t] -= pull[a]
        if t:
            add_image(len(size), 1.0, chain.transition.T, pull, gradient[:, t - 1])
    return total


@kernel_loop
def factor(size: Size, chain: Chain, sites: Array, band: Band) -> bool:
    """Factor the path's precision into `band`, and say whether it is positive definite."""
    k, dates, carried = len(size), len(band.covs), band.spare[0]
    for t in range(dates):
        cov = band.covs[t]
        for a in range(k):
            for b in range(a + 1):
                cov[a, b] = sites[a, b, t] + (chain.later[a, b] if t else chain.first[a, b])
                cov[a, b] += chain.echo[a, b] if t + 1 < dates else 0.0
        if t:
            clear(k, carried)
            add_product(k, 1.0, chain.coupling, band.covs[t - 1], carried)
            add_product(k, -1.0, carried, chain.coupling.T, cov)
        invert(k, cov)
        cholesky_into(k, cov, band.roots[t])
        if not band.roots[t, k - 1, k - 1] > 0.0:
            return False
    return True


@kernel_loop
def _follow(
    size: Size, chain: Chain, band: Band, path: Array, t: int, sign: float, out: Array
) -> None:
    """Add to `out` `sign` times the mean of date `t` given the next date of a centred path."""
    pull = stack_vector(size)
    if t + 1 < path.shape[1]:
        for a in range(len(size)):
            pull[a] = 0.0
        add_image(len(size), 1.0, chain.coupling.T, path[:, t + 1], pull)
        add_image(len(size), sign, band.covs[t], pull, out)


@kernel_loop
def solve(size: Size, chain: Chain, band: Band, vector: Array, out: Array) -> None:
    """Write the precision's inverse times a vector to `out`, which must start at zero."""
    k, carried = len(size), stack_vector(size)
    for t in range(vector.shape[1]):
        for a in range(k):
            carried[a] = vector[a, t]
        if t:
            add_image(k, 1.0, chain.coupling, out[:, t - 1], carried)
        add_image(k, 1.0, band.covs[t], carried, out[:, t])
    for t in range(vector.shape[1] - 1, -1, -1):
        _follow(size, chain, band, out, t, 1.0, out[:, t])


@kernel_loop
def colour(size: Size, chain: Chain, band: Band, scores: Array, out: Array) -> None:
    """Turn standard normals into a centred path with this precision. `out` must start at zero."""
    for t in range(scores.shape[1] - 1, -1, -1):
        add_image(len(size), 1.0, band.roots[t], scores[:, t], out[:, t])
        _follow(size, chain, band, out, t, 1.0, out[:, t])


@kernel_loop
def whiten(size: Size, chain: Chain, band: Band, path: Array) -> None:
    """Invert `colour`, in place."""
    for t in range(path.shape[1]):
        _follow(size, chain, band, path, t, -1.0, path[:, t])
        for a in range(len(size)):
            for b in range(a):
                path[a, t] -= band.roots[t, a, b] * path[b, t]
            path[a, t] /= band.roots[t, a, a]


@kernel_loop
def colour_pullback(
    size: Size, chain: Chain, band: Band, scores: Array, path: Array, d_path: Array,
    d_log_det: float, d_scores: Array, d_covs: Array, d_coupling: Array,
) -> None:  # fmt: skip
    """Carry gradients from `colour` and its log Jacobian to the band. `d_path` is used up."""
    k, d_root, pull, d_pull = len(size), band.spare[0], stack_vector(size), stack_vector(size)
    for t in range(path.shape[1]):
        add_image(k, 1.0, band.roots[t].T, d_path[:, t], d_scores[:, t])
        clear(k, d_root)
        add_outer(k, 1.0, d_path[:, t], scores[:, t], d_root)
        for a in range(k):
            d_root[a, a] += d_log_det / band.roots[t, a, a]
            pull[a] = d_pull[a] = 0.0
        cholesky_pullback_into(k, band.roots[t], d_root, d_covs[t])
        if t + 1 < path.shape[1]:
            add_image(k, 1.0, chain.coupling.T, path[:, t + 1], pull)
            add_outer(k, 0.5, d_path[:, t], pull, d_covs[t])
            add_outer(k, 0.5, pull, d_path[:, t], d_covs[t])
            add_image(k, 1.0, band.covs[t], d_path[:, t], d_pull)
            add_image(k, 1.0, chain.coupling, d_pull, d_path[:, t + 1])
            add_outer(k, 1.0, path[:, t + 1], d_pull, d_coupling)


@kernel_loop
def factor_pullback(
    size: Size, chain: Chain, band: Band, d_covs: Array, d_sites: Array, d_chain: Chain
) -> None:
    """Carry the covariances' gradients to the sites and the chain. `d_covs` is used up."""
    k, dates, half, d_site = len(size), len(d_covs), band.spare[0], band.spare[1]
    for t in range(dates - 1, -1, -1):
        clear(k, half)
        clear(k, d_site)
        add_product(k, 1.0, band.covs[t], d_covs[t], half)
        add_product(k, -1.0, half, band.covs[t], d_site)
        d_own = d_chain.later if t else d_chain.first
        for a in range(k):
            for b in range(k):
                d_sites[a, b, t] = d_site[a, b]
                d_own[a, b] += d_site[a, b]
                d_chain.echo[a, b] += d_site[a, b] if t + 1 < dates else 0.0
        if t:
            clear(k, half)
            add_product(k, 1.0, d_site, chain.coupling, half)
            add_product(k, -1.0, chain.coupling.T, half, d_covs[t - 1])
            add_product(k, -2.0, half, band.covs[t - 1], d_chain.coupling)
