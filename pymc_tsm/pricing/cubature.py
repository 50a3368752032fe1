"""Points and weights that average a function over k independent standard normals."""

from functools import cache
from itertools import product

import numpy as np
from scipy.special import roots_hermitenorm

from pymc_tsm._backend.kernels.jit import Array


def spherical_rule(k: int) -> tuple[Array, Array]:
    """Return (2k, k) points and their weights, which are exact for a cubic."""
    return np.sqrt(k) * np.vstack([np.eye(k), -np.eye(k)]), np.full(2 * k, 0.5 / k)


@cache
def hermite_rule(counts: tuple[int, ...]) -> tuple[Array, Array]:
    """Return (m, k) points and m weights for standard normals, with a count along each axis."""
    points, weights = zip(*map(roots_hermitenorm, counts), strict=True)
    shares = np.prod(list(product(*weights)), axis=1)
    return np.array(list(product(*points))), shares / shares.sum()
