"""The simulation smoother of Carter and Kohn (1994), and its gradient."""

import numpy as np

from pymc_tsm._backend.kernels.jit import Array, kernel, kernel_helper
from pymc_tsm._backend.kernels.linalg import (
    cholesky,
    cholesky_pullback,
    combine,
    identity,
    lower_inverse,
    product,
    sandwich,
    symmetric,
    transposed,
)
from pymc_tsm._backend.kernels.linalg_inplace import dot
from pymc_tsm._backend.kernels.op import Kernel
from pymc_tsm.statespace.dynamics import entry_for


@kernel_helper
def _backward_step(transition: Array, shock_cov: Array, cov: Array) -> tuple[Array, ...]:
    """Return a state's regression on the next, and roots of what that leaves and of `cov`.

    Last comes the matrix that whitens the next state's prediction error.
    """
    predicted = combine(1.0, sandwich(transition, cov), 1.0, shock_cov)
    # Factors, not inverses: a state seen without error makes these matrices singular.
    whiten = lower_inverse(cholesky(predicted, predicted))
    explained = product(cov, transposed(product(whiten, transition)))
    scale = combine(1.0, cov, 1.0, predicted)
    rest = combine(1.0, cov, -1.0, product(explained, transposed(explained)))
    return product(explained, whiten), cholesky(rest, scale), cholesky(cov, scale), whiten


@kernel
def sample_backward(
    drift: Array, transition: Array, shock_cov: Array, means: Array, covs: Array, normals: Array
) -> Array:
    """Turn standard normals of shape (t, k) into a path of the state given all the data.

    `means` and `covs` are the filtered moments, and `shock_cov` has one entry for all dates or one
    for each. Zeros for `normals` give the smoothed mean. The path is NaN if the system is invalid.
    """
    dates, k = normals.shape
    path, surprise = np.empty((dates, k)), np.zeros(k)
    gain = lower = np.zeros((k, k))
    for t in range(dates - 1, -1, -1):
        # Once the filter has settled, one date's matrices serve the next.
        is_same = t < dates - 2 and len(shock_cov) == 1
        for i in range(k):
            for j in range(k):
                is_same = is_same and covs[t, i, j] == covs[t + 1, i, j]
        if not is_same:
            shocks = shock_cov[entry_for(len(shock_cov), t)]
            gain, given_next, alone, _ = _backward_step(transition, shocks, covs[t])
            lower = alone if t == dates - 1 else given_next
        for i in range(k if t < dates - 1 else 0):
            surprise[i] = path[t + 1, i] - drift[i]
            for j in range(k):
                surprise[i] -= transition[i, j] * means[t, j]
        for i in range(k):
            path[t, i] = means[t, i]
            for j in range(k):
                path[t, i] += gain[i, j] * surprise[j] + lower[i, j] * normals[t, j]
    return path


@kernel
def sample_backward_pullback(
    drift: Array, transition: Array, shock_cov: Array, means: Array, covs: Array, normals: Array,
    path: Array, d_path: Array,
) -> tuple[Array, ...]:  # fmt: skip
    """Return the gradient of each input of `sample_backward`, working forward through the dates."""
    dates, k = normals.shape
    d_drift, d_transition, d_shock_cov = np.zeros(k), np.zeros((k, k)), np.zeros(shock_cov.shape)
    d_means, d_covs, d_normals = np.zeros((dates, k)), np.zeros((dates, k, k)), np.zeros((dates, k))
    # Vectors are held as columns. `d_surprise` is also what a state passes on to the next one.
    d_surprise, surprise, unit = np.zeros((k, 1)), np.zeros((k, 1)), identity(k)
    for t in range(dates):
        own = entry_for(len(shock_cov), t)
        gain, lower, alone, whiten = _backward_step(transition, shock_cov[own], covs[t])
        if t == dates - 1:
            gain, lower, whiten = np.zeros((k, k)), alone, np.zeros((k, k))
        for i in range(k):
            surprise[i, 0] = path[min(t + 1, dates - 1), i] - drift[i]
            surprise[i, 0] -= dot(transition[i], means[t], k)
        d_state = combine(1.0, d_surprise, 1.0, transposed(d_path[t : t + 1]))
        d_surprise = product(transposed(gain), d_state)
        left = transposed(combine(1.0, unit, -1.0, product(gain, transition)))
        d_mean, pull = (
            product(left, d_state),
            product(transposed(whiten), product(whiten, surprise)),
        )
        d_rest = cholesky_pullback(lower, product(d_state, normals[t : t + 1]))
        rest, through = product(lower, transposed(lower)), product(transposed(gain), d_rest)
        d_cov = product(d_mean, product(transposed(pull), transition))
        d_cov = combine(1.0, symmetric(d_cov), 1.0, sandwich(left, d_rest))
        d_shocks = symmetric(product(d_surprise, transposed(pull)))
        d_shocks = combine(-1.0, d_shocks, 1.0, product(through, gain))
        weighted = combine(1.0, product(pull, transposed(d_state)), -2.0, through)
        d_transition = combine(1.0, d_transition, 1.0, product(weighted, rest))
        moved, d_normal = product(gain, surprise), product(transposed(lower), d_state)
        for i in range(k):
            d_drift[i] -= d_surprise[i, 0]
            d_means[t, i], d_normals[t, i] = d_mean[i, 0], d_normal[i, 0]
            for j in range(k):
                d_covs[t, i, j] = d_cov[i, j]
                d_shock_cov[own, i, j] += d_shocks[i, j]
                d_transition[i, j] -= d_surprise[i, 0] * (means[t, j] + moved[j, 0])
    return d_drift, d_transition, d_shock_cov, d_means, d_covs, d_normals


#: `sample_backward` on arrays or on tensors.
smoothed_path = Kernel.of(
    sample_backward,
    "drift(k) transition(k,k) shock_cov(f,k,k) means(t,k) covs(t,k,k) normals(t,k) -> path(t,k)",
    sample_backward_pullback,
)
