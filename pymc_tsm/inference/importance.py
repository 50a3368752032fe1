"""Importance weights, which carry a posterior over to other data."""

import numpy as np
from scipy.special import logsumexp

from pymc_tsm._backend.compat import pareto_smoothed
from pymc_tsm._backend.kernels.jit import Array


def normalised(log_weights: Array) -> tuple[Array, float]:
    """Return Pareto-smoothed log weights that sum to one, and Pareto's k."""
    if not np.isfinite(log_weights).all():
        return log_weights, np.inf
    if np.ptp(log_weights) < 1e-9:
        return np.full(len(log_weights), -np.log(len(log_weights))), 0.0
    smoothed, k = pareto_smoothed(log_weights)
    return smoothed - logsumexp(smoothed), k if k == k else np.inf
