"""The simulation smoother of Carter and Kohn (1994)."""

import numpy as np

from pymc_tsm._backend.kernels.jit import Array, kernel, kernel_helper
from pymc_tsm._backend.kernels.linalg import (
    cholesky,
    combine,
    lower_inverse,
    product,
    sandwich,
    transposed,
)


@kernel_helper
def _backward_step(transition: Array, shock_cov: Array, cov: Array) -> tuple[Array, Array, Array]:
    """Return a state's regression on the next, a root of what that leaves, and a root of `cov`."""
    predicted = combine(1.0, sandwich(transition, cov), 1.0, shock_cov)
    # Factors, not inverses: a state seen without error makes these matrices singular.
    whiten = lower_inverse(cholesky(predicted, predicted))
    explained = product(cov, transposed(product(whiten, transition)))
    scale = combine(1.0, cov, 1.0, predicted)
    rest = combine(1.0, cov, -1.0, product(explained, transposed(explained)))
    return product(explained, whiten), cholesky(rest, scale), cholesky(cov, scale)


@kernel
def sample_backward(
    drift: Array, transition: Array, shock_cov: Array, means: Array, covs: Array, normals: Array
) -> Array:
    """Turn standard normals of shape (t, k) into a path of the state given all the data.

    `means` and `covs` are the filtered moments. Zeros for `normals` give the smoothed mean. The
    path is NaN if the system is invalid.
    """
    dates, k = normals.shape
    path, surprise = np.empty((dates, k)), np.zeros(k)
    gain = lower = np.zeros((k, k))
    for t in range(dates - 1, -1, -1):
        # Once the filter has settled, one date's matrices serve the next.
        is_same = t < dates - 2
        for i in range(k):
            for j in range(k):
                is_same = is_same and covs[t, i, j] == covs[t + 1, i, j]
        if not is_same:
            gain, given_next, alone = _backward_step(transition, shock_cov, covs[t])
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
