"""R-hat and effective sample sizes, for many scalars at once.

These are the estimators of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021), with the same
numbers as ArviZ gives. ArviZ takes one scalar and one statistic at a time, and ranks the draws anew
for each. Every function here takes draws over (scalar, chain, draw), with at least four draws.
"""

from collections.abc import Iterator

import numpy as np
from scipy import fft
from scipy.special import ndtri

#: The limits within which a sample has converged, and the R-hat below which it nearly has.
MAX_R_HAT, MIN_ESS, MAX_DIVERGENT, NEAR_R_HAT = 1.01, 400, 0.01, 1.05
_TAILS = (0.05, 0.95)
# Batches of about this many draws stay in the processor's cache.
_BATCH = 50_000


def rhat_and_bulk_ess(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each scalar's rank-normalised split R-hat, and its bulk effective sample size."""
    r_hat, ess = np.full((2, len(draws)), np.nan)
    count = draws.shape[1] * (draws.shape[2] // 2 * 2)
    # Blom's normal scores, at each rank and half way between ranks, where ties fall.
    scores = ndtri((np.arange(2, 2 * count + 1) / 2 - 3 / 8) / (count + 1 / 4))
    for rows in _batches(draws):
        halves = _split(draws[rows])
        pooled = halves.reshape(len(rows), count)
        order = pooled.argsort(axis=1)
        ascending = np.take_along_axis(pooled, order, axis=1)
        bulk = _rank_normalised(ascending, order, scores).reshape(halves.shape)
        ess[rows] = _ess(bulk)
        if draws.shape[1] > 1:
            median = ascending[:, count // 2 - 1 : count // 2 + 1].mean(axis=1, keepdims=True)
            distances = abs(ascending - median)
            # The distances fall and then rise, so a stable sort has only two runs to merge.
            merge = distances.argsort(axis=1, kind="stable")
            distances, order = (np.take_along_axis(a, merge, axis=1) for a in (distances, order))
            folded = _rank_normalised(distances, order, scores).reshape(halves.shape)
            of_bulk, of_tails = _rhat(bulk), _rhat(folded)
            r_hat[rows] = np.where(of_tails > of_bulk, of_tails, of_bulk)
    return r_hat, ess


def tail_ess(draws: np.ndarray) -> np.ndarray:
    """Return the smaller of the effective sample sizes of each scalar's 5% and 95% quantiles."""
    ess = np.full(len(draws), np.nan)
    for rows in _batches(draws):
        batch = draws[rows]
        quantiles = np.quantile(batch, _TAILS, axis=(1, 2), keepdims=True)
        ess[rows] = np.minimum(*(_ess(_split(batch <= q).astype(float)) for q in quantiles))
    return ess


def _batches(draws: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the places of a few scalars at a time, leaving out any with a missing draw."""
    rows = np.flatnonzero(~np.isnan(draws).any(axis=(1, 2)))
    size = max(1, _BATCH // (draws.shape[1] * draws.shape[2]))
    for first in range(0, len(rows), size):
        yield rows[first : first + size]


def _split(draws: np.ndarray) -> np.ndarray:
    """Return the two halves of each chain as chains. An odd chain loses its middle draw."""
    half = draws.shape[2] // 2
    return np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)


def _rank_normalised(ascending: np.ndarray, order: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Return the normal score of each draw's average rank, given rows sorted by `order`."""
    is_new = np.ones(ascending.shape, bool)
    is_new[:, 1:] = ascending[:, 1:] != ascending[:, :-1]
    firsts = np.flatnonzero(is_new)
    ties = np.diff(firsts, append=is_new.size)
    in_order = scores[2 * (firsts % ascending.shape[1]) + ties - 1].repeat(ties)
    normalised = np.empty(ascending.shape)
    np.put_along_axis(normalised, order, in_order.reshape(ascending.shape), axis=1)
    return normalised


def _rhat(draws: np.ndarray) -> np.ndarray:
    length = draws.shape[2]
    between = length * draws.mean(axis=2).var(axis=1, ddof=1)
    within = draws.var(axis=2, ddof=1).mean(axis=1)
    return np.sqrt((between / within + length - 1) / length)


def _autocorrelations(draws: np.ndarray) -> np.ndarray:
    """Return each scalar's autocorrelation by lag, which differences between chains add to."""
    length, means = draws.shape[2], draws.mean(axis=2, keepdims=True)
    padded = fft.next_fast_len(2 * length, real=True)
    spectra = fft.rfft(draws - means, padded)
    power = (spectra.real**2 + spectra.imag**2).mean(axis=1)
    covariances = fft.irfft(power, padded)[:, :length] / length
    within = covariances[:, :1] * length / (length - 1)
    correlations = 1 - (within - covariances) / (covariances[:, :1] + means.var(axis=1, ddof=1))
    correlations[:, 0] = 1
    return correlations


def _ess(draws: np.ndarray) -> np.ndarray:
    """Return the effective sample size of the mean, by Geyer's initial monotone sequence."""
    scalars, chains, length = draws.shape
    correlations, count = _autocorrelations(draws), max(1, (length - 1) // 2)
    even = correlations[:, : 2 * count : 2]
    pairs = even + correlations[:, 1 : 2 * count : 2]
    # The sum stops at the first pair of lags that is not positive, or else at the last pair.
    is_summed = np.logical_and.accumulate(pairs > 0, axis=1)
    is_summed[:, -1] = False
    total = np.minimum.accumulate(pairs, axis=1).sum(axis=1, where=is_summed)
    # The even lag of that pair still counts, which steadies the estimate for antithetic chains.
    stop = np.arange(scalars), is_summed.sum(axis=1)
    last = np.where((even[stop] > 0) | (pairs[stop] >= 0), even[stop], 0)
    size = chains * length
    ess = size / np.maximum(2 * total + last - 1, 1 / np.log10(size))
    return np.where(np.ptp(draws, axis=(1, 2)) == 0, size, ess)
