"""Standard errors and tests for the scores of forecasts that overlap."""

import numpy as np
from scipy.special import stdtr

from pymc_tsm._backend.kernels.jit import Array


def _lags(count: int, horizon: int) -> int:
    """Return how many autocovariances of `count` scores to allow for.

    Forecasts that overlap are correlated for ``horizon - 1`` periods, and the weights taper, so the
    lags run to twice that.
    """
    return max(2 * (horizon - 1), int(4 * (count / 100) ** (2 / 9)))


def sum_error(values: Array, horizon: int) -> float:
    """Return the standard error of a series' sum, by Newey and West (1987). NaN is a gap."""
    if (count := int(np.isfinite(values).sum())) < 2:
        return np.nan
    centred = np.nan_to_num(values - np.nanmean(values))
    if count <= (lags := _lags(count, horizon)):
        return np.nan
    sums = np.convolve(centred, np.ones(lags + 1))
    # Removing the mean removes part of the variance, and more so the more lags there are.
    return float(np.sqrt(sums @ sums / (lags + 1) / max(1 - (lags + 1) / count, 1 / 3)))


def diebold_mariano(scores: Array, others: Array, horizon: int) -> float:
    """Return the two-sided p-value that two series of scores have one mean. NaN is a gap.

    Harvey, Leybourne and Newbold (1997) rescale the statistic and refer it to Student's t. Their
    factor is for untapered weights, whose variance can be negative, and `sum_error` already has its
    counterpart. The degrees of freedom are the number of lag windows that fit in the sample, since
    it is those, and not the dates, that estimate the variance.
    """
    # Equal forecasts can differ by rounding, which the test would take for evidence.
    if np.allclose(scores, others, rtol=1e-9, atol=1e-14, equal_nan=True):
        return np.nan
    gaps = scores - others
    count = int(np.isfinite(gaps).sum())
    with np.errstate(divide="ignore"):
        statistic = np.nansum(gaps) / sum_error(gaps, horizon)
    return float(2 * stdtr(count / (_lags(count, horizon) + 1), -abs(statistic)))
