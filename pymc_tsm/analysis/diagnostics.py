"""One table of how well each parameter was sampled."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.signal import fftconvolve
from scipy.stats import norm

from pymc_tsm._backend.checks import positive_integer
from pymc_tsm._backend.compat import InferenceData
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.inference.convergence import group, mixing, scalar_draws

# Geweke (1992) compares the first tenth of a chain with its last half.
_FIRST, _LAST = 0.1, 0.5
_FEWEST_DRAWS = 50


def _autocovariances(chains: Array, lags: int) -> Array:
    """Return the autocovariances at 0 to `lags`, averaged over a (chain, draw) array."""
    centred, length = chains - chains.mean(), chains.shape[1]
    products = fftconvolve(centred, centred[:, ::-1], axes=1)
    return products[:, length - 1 : length + lags].mean(axis=0) / length


def _inefficiency(chains: Array, bandwidth: int) -> float:
    """Return the Parzen-kernel estimate of Kim, Shephard and Chib (1998)."""
    covariances, x = _autocovariances(chains, bandwidth), np.arange(1, bandwidth + 1) / bandwidth
    weights = np.where(x <= 0.5, 1 - 6 * x**2 + 6 * x**3, 2 * (1 - x) ** 3)
    return 1 + 2 * bandwidth / (bandwidth - 1) * weights @ covariances[1:] / covariances[0]


def variance_of_mean(chains: Array) -> float:
    """Return the spectral density at zero over the number of draws.

    The density is that of the autoregression that AIC chooses. A kernel estimate is too small on a
    stretch as short as a tenth of a chain.
    """
    longest = min(int(10 * np.log10(chains.shape[1])), chains.shape[1] // 4)
    covariances = _autocovariances(chains, longest)
    coefficients, variance = np.empty(0), covariances[0]
    fits = [(chains.size * np.log(variance), variance)]
    for order in range(1, longest + 1):  # Levinson and Durbin's recursion
        partial = (covariances[order] - coefficients @ covariances[order - 1 : 0 : -1]) / variance
        coefficients = np.append(coefficients - partial * coefficients[::-1], partial)
        variance *= 1 - partial**2
        spectrum = variance / (1 - coefficients.sum()) ** 2
        fits.append((chains.size * np.log(variance) + 2 * order, spectrum))
    return min(fits)[1] / chains.size


def _geweke(chains: Array) -> float:
    """Return the worst chain's Geweke z-score, corrected for taking the worst of several."""
    length, scores = chains.shape[1], []
    for chain in chains[:, None]:
        first, last = chain[:, : int(_FIRST * length)], chain[:, -int(_LAST * length) :]
        variance = variance_of_mean(first) + variance_of_mean(last)
        scores.append((first.mean() - last.mean()) / np.sqrt(variance))
    worst = scores[np.argmax(np.abs(scores))]
    p_value = -np.expm1(len(scores) * np.log1p(-2 * norm.sf(abs(worst))))  # Šidák's correction
    return np.sign(worst) * norm.isf(p_value / 2) if p_value > 0 else worst


@with_fragments
def diagnostics(
    idata: InferenceData, *, var_names: Sequence[str] | None = None, bandwidth: int = 200
) -> pd.DataFrame:
    """Tabulate convergence and efficiency for each scalar in the posterior of any model.

    Constants, and copies such as the lower half of a correlation matrix, are left out.

    Parameters
    ----------
    idata : InferenceData or DataTree
        With at least 50 draws in each chain.
    var_names : list of str, optional
        The variables to include. By default, all.
    bandwidth : int, default 200
        The lags in the inefficiency factor. At most a fifth of a chain's length is used.

    Returns
    -------
    pandas.DataFrame
        ``mean`` and ``sd``; ArviZ's ``r_hat``, ``ess_bulk`` and ``ess_tail``; ``inefficiency``, the
        draws that are worth one independent draw, by a Parzen kernel; ``nse``, Geweke's numerical
        standard error of the mean; and ``geweke_z``, which sets the worst chain's first tenth
        against its last half, and is standard normal if all have converged.

    {references}
    Geweke, J. (1992). Evaluating the accuracy of sampling-based approaches to the calculation of
    posterior moments.

    Examples
    --------
    >>> list(tsm.diagnostics(idata, var_names=["decay"]).columns)
    ['mean', 'sd', 'r_hat', 'ess_bulk', 'ess_tail', 'inefficiency', 'nse', 'geweke_z']
    """
    posterior = group(idata, "posterior")
    if var_names is not None:
        names = [var_names] if isinstance(var_names, str) else list(var_names)
        if unknown := [name for name in names if name not in posterior]:
            raise ValueError(f"The posterior has no {unknown}. Choose from {list(posterior)}.")
        posterior = posterior[names]
    length = positive_integer(
        "The number of draws in a chain", posterior.sizes["draw"], _FEWEST_DRAWS
    )
    bandwidth = min(positive_integer("bandwidth", bandwidth, 2), length // 5)
    draws = scalar_draws(posterior)
    table, series = mixing(draws), np.moveaxis(draws.values, -1, 0).astype(float)
    table.insert(0, "mean", series.mean(axis=(1, 2)))
    table.insert(1, "sd", series.std(axis=(1, 2), ddof=1))
    with np.errstate(divide="ignore", invalid="ignore"):
        table["inefficiency"] = [_inefficiency(chains, bandwidth) for chains in series]
        table["nse"] = [np.sqrt(variance_of_mean(chains)) for chains in series]
        table["geweke_z"] = [_geweke(chains) for chains in series]
    return table
