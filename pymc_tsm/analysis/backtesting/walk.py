"""The random walk that every model is set against."""

import numpy as np

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.analysis.backtesting.scoring import mixture_scores
from pymc_tsm.statespace.kalman.system import gappy_log_density

# Shrinkage keeps a short window's covariance invertible. That of h-period changes gets this many
# pseudo-observations of h times the one-period covariance, which gets one of 1 basis point.
_PRIOR_CHANGES, _LEAST_SD = 6, 0.01


def _covariance(window: Array, periods: int, prior: Array, weight: float) -> Array:
    """Return the mean outer product of the changes over some periods, shrunk towards `prior`."""
    changes = window[periods:] - window[:-periods]
    counts, changes = (~np.isnan(changes)).sum(axis=0) + weight, np.nan_to_num(changes)
    return (changes.T @ changes + weight * prior) / np.sqrt(np.outer(counts, counts))


def walk_moments(window: Array, horizon: int) -> tuple[Array, Array]:
    """Return the last yields, and their covariance after some periods, from past changes."""
    size = window.shape[1]
    ages = np.isnan(window[::-1]).argmin(axis=0)
    last = window[-1 - ages, np.arange(size)]
    step = _covariance(window, 1, _LEAST_SD**2 * np.eye(size), 1)
    cov = _covariance(window, horizon, horizon * step, _PRIOR_CHANGES)
    return last, cov + step * np.minimum.outer(ages, ages)


def walk_scores(window: Array, actual: Array, horizon: int) -> dict[str, Array]:
    """Score the normal forecast that has the `walk_moments`."""
    last, cov = walk_moments(window, horizon)
    joint = np.nan if np.isnan(actual).all() else gappy_log_density(actual, last, cov)
    scores = mixture_scores(np.zeros(1), last[None, None], np.diag(cov)[None, None] ** 0.5, actual)
    return {"log_ppd": np.array(joint), **scores}
