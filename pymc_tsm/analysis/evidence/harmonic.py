"""Geweke's (1999) estimate of the integral of a density, from draws that follow it.

For any density g that is zero wherever the posterior is, the posterior mean of g / (likelihood
times prior) is one over the marginal likelihood. Here g is a normal, cut down to an ellipsoid.
"""

from collections.abc import Callable

import numpy as np
from scipy.stats import chi2

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.analysis.evidence.monte_carlo import Estimate, log_mean, log_share

# Fitting g to the draws that it weights would bias the estimate down. So the chains are cut into
# five folds, and each fold's g is fitted to the next two. No two folds are fitted to each other,
# which would correlate their errors.
_FOLDS = 5
_PROBES_A_FOLD = 200


def check_enough(chains: int, length: int, dimension: int) -> None:
    """Raise unless there are enough draws to fit the normals."""
    fewest = max(10 * dimension, 100)
    if chains * length < fewest or length < 2 * _FOLDS:
        raise ValueError(
            f"{chains} chains of {length} draws are too few for {dimension} free numbers. Use at "
            f"least {fewest} draws in all and {2 * _FOLDS} a chain: raise draws, or sample longer."
        )


def _normal(points: Array) -> tuple[Array, Array]:
    """Return the mean of some (chain, draw, d) points, and their covariance's Cholesky factor."""
    rows = np.concatenate(points)
    try:
        return rows.mean(axis=0), np.linalg.cholesky(np.atleast_2d(np.cov(rows.T)))
    except np.linalg.LinAlgError:
        raise ValueError(
            "The draws do not vary in every direction, so no normal fits them. Sample for longer."
        ) from None


def _in_ball(dimension: int, truncation: float, rng: np.random.Generator) -> Array:
    """Draw standard normals from within the ball that has a given probability."""
    normals = rng.standard_normal((_PROBES_A_FOLD, dimension))
    radii = np.sqrt(chi2.ppf(truncation * rng.random(_PROBES_A_FOLD), dimension))
    return normals * (radii / np.linalg.norm(normals, axis=1))[:, None]


def harmonic_mean(
    points: Array,
    log_densities: Array,
    truncation: float,
    supported: Callable[[Array], bool],
    rng: np.random.Generator,
) -> tuple[Estimate, float]:
    """Return the log of a density's integral, and the effective number of draws behind it.

    Parameters
    ----------
    points : (chain, draw, d) array
        Draws that follow the density.
    log_densities : (chain, draw) array
        Its log at each.
    truncation : float
        The probability of the ellipsoid that the normal is cut down to.
    supported : callable
        Says whether the density is positive at a point. The normal is rescaled for the mass that
        it has elsewhere.
    rng : numpy.random.Generator
    """
    chains, length, dimension = points.shape
    check_enough(chains, length, dimension)
    folds, edge = np.arange(length) * _FOLDS // length, chi2.ppf(truncation, dimension)
    log_weights = np.empty((chains, length))
    probes: list[Array] = []
    for fold in range(_FOLDS):
        mean, lower = _normal(points[:, np.isin((folds - fold) % _FOLDS, (1, 2))])
        own = folds == fold
        distances = (((points[:, own] - mean) @ np.linalg.inv(lower).T) ** 2).sum(axis=-1)
        scale = np.log(truncation) + np.log(np.sqrt(2 * np.pi) * np.diag(lower)).sum()
        log_weights[:, own] = np.where(distances <= edge, -distances / 2 - scale, -np.inf)
        probes.extend(mean + _in_ball(dimension, truncation, rng) @ lower.T)
    if np.isneginf(log_weights).all() or not (inside := sum(map(supported, probes))):
        raise ValueError(
            f"The central {truncation:g} of the fitted normal misses the draws. Raise truncation, "
            "and check that the chains have converged."
        )
    reciprocal, effective = log_mean(log_weights - log_densities)
    return log_share(inside, len(probes)).minus(reciprocal), effective
