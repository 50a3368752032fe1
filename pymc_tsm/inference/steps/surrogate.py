"""A linear correction, or tilt, of the cheap surrogate posterior on which PMMH makes proposals."""

import numpy as np
from scipy.linalg import solve_triangular

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.inference.steps.random_walk.dram_kernel import State
from pymc_tsm.inference.steps.target import Target


class Tilted:
    """A surrogate's log density, plus a linear function that brings it nearer the true one."""

    def __init__(self, target: Target, tilt: Array) -> None:
        self.target, self.tilt = target, tilt

    def __call__(self, flat: Array) -> tuple[float, Array]:
        """Return the log density, and its gradient if the target has one."""
        value, gradient = self.target.evaluate(flat)
        return value + float(self.tilt @ flat), gradient + self.tilt

    def state(self, flat: Array) -> State:
        """Return the point with its log density and gradient, as a `State`."""
        return State(flat, *self(flat))


def fit_tilt(points: Array, errors: Array, root: Array) -> Array:
    """Regress a surrogate's errors on the points. `root` is a Cholesky factor of their covariance.

    The errors are winsorised, and the slopes have a ridge penalty that is worth ten points.
    """
    centre = np.median(errors)
    reach = 5 * np.median(abs(errors - centre))
    whitened = np.linalg.solve(root, (points - points.mean(axis=0)).T)
    gram = whitened @ whitened.T + 10 * np.eye(len(root))
    slopes = np.linalg.solve(gram, whitened @ np.clip(errors - centre, -reach, reach))
    return solve_triangular(root.T, slopes)
