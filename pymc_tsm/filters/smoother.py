"""The simulation smoother of Carter and Kohn (1994)."""

import numpy as np

from pymc_tsm._jit import Array, kernel
from pymc_tsm._linalg import cholesky, combine, lower_inverse, product, sandwich, transposed


@kernel
def sample_backward(
    drift: Array,
    transition: Array,
    shock_cov: Array,
    means: Array,
    stops: Array,
    covs: Array,
    normals: Array,
) -> Array:
    """Turn standard normals of shape (t, k) into a path of the state given all the data.

    `means`, `stops` and `covs` come from `kalman_filter`. Zeros for `normals` give the smoothed
    mean. The path is NaN if the system is invalid.
    """
    dates, k = normals.shape
    path, surprise = np.full((dates, k), np.nan), np.zeros(k)
    if dates == 0 or stops[0] == 0.0:
        return path
    steps = 1
    while stops[steps - 1] < dates:
        steps += 1
    for step in range(steps - 1, -1, -1):
        cov = covs[step]
        predicted = combine(1.0, sandwich(transition, cov), 1.0, shock_cov)
        # Factors, not inverses: a state seen without error makes these matrices singular.
        whiten = lower_inverse(cholesky(predicted, predicted))
        explained = product(cov, transposed(product(whiten, transition)))
        gain = product(explained, whiten)
        scale = combine(1.0, cov, 1.0, predicted)
        spread = cholesky(combine(1.0, cov, -1.0, product(explained, transposed(explained))), scale)
        first = int(stops[step - 1]) if step else 0
        for t in range(int(stops[step]) - 1, first - 1, -1):
            if t == dates - 1:
                lower = cholesky(cov, scale)
            else:
                lower = spread
                for i in range(k):
                    surprise[i] = path[t + 1, i] - drift[i]
                    for j in range(k):
                        surprise[i] -= transition[i, j] * means[j, t]
            for i in range(k):
                value = means[i, t]
                for j in range(k):
                    value += gain[i, j] * surprise[j] + lower[i, j] * normals[t, j]
                path[t, i] = value
    return path
