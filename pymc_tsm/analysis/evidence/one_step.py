"""Checks that a model's one-step forecast errors have the distribution that it predicts."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr

from pymc_tsm._backend.checks import positive_integer
from pymc_tsm._backend.compat import InferenceData
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.analysis.forecasting.ahead import next_variances
from pymc_tsm.components.likelihoods.predictive import FutureYields
from pymc_tsm.components.likelihoods.shared import yield_mixtures
from pymc_tsm.components.protocols import DrawsVariances
from pymc_tsm.components.specification import Specification
from pymc_tsm.inference.draws import AtMost, DrawCount, Draws, check_panel_block
from pymc_tsm.inference.results import POINTS, labelled
from pymc_tsm.models.panel import PanelBlock
from pymc_tsm.parameters.supports import Params


def _predictions(
    spec: Specification, params: Params, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return each date's yields given the data before it, as `yield_mixtures` does."""
    mixtures, (first_mean, first_cov) = yield_mixtures(spec, params), spec.initial(params)
    if isinstance(spec.likelihood, DrawsVariances):
        shape = len(spec.yields) - 1, 1, 1
        future = spec.likelihood.future(spec, params, spec.observed[:-1], shape, rng)
        later = FutureYields(spec.errors.rates(spec, params), future, [1]).mixtures(rng)
        first = mixtures(first_mean[None], first_cov[None], rng)
        # Any of the first date's components serve, since they are drawn alike.
        means, sds = (
            np.vstack([one[:, : rest.shape[2]], rest[:, 0]])
            for one, rest in zip(first, later, strict=True)
        )
        return means, sds
    step = spec.physical(params)._replace(shock_cov=next_variances(spec, params)[0])
    means, covs = step.predict(*spec.likelihood.filtered(spec, params))
    return mixtures(np.vstack([first_mean, means[:-1]]), np.vstack([[first_cov], covs[:-1]]), rng)


def autocorrelations(errors: pd.DataFrame, lags: int) -> Array:
    """Return each column's autocorrelations at 1 to `lags`, or NaN with fewer than two pairs."""
    rows = [
        [own.corr(own.shift(lag), min_periods=2) for _, own in errors.items()]
        for lag in range(1, lags + 1)
    ]
    return np.reshape(rows, (lags, errors.shape[1]))


@with_fragments
def one_step_checks(
    block: PanelBlock, idata: InferenceData, *, lags: int = 12, draws: DrawCount = AtMost(200),
    random_seed: Any = 0,
) -> xr.Dataset:  # fmt: skip
    """Compare each yield with its predictive distribution, given the data before its date.

    If the model is right, the standardised errors have mean 0, standard deviation 1 and no
    autocorrelation, and the probability integral transform (PIT) is uniform. This is the check that
    ``az.loo_pit`` makes for independent data. The parameters are the whole sample's, so for a test
    out of sample use `backtest`.

    Parameters
    ----------
    {block} {idata}
    lags : int, default 12
        The longest lag of the autocorrelations, in periods.
    draws : int or "all", default 200
        The most draws to use, over all chains.
    {random_seed}

    Returns
    -------
    xarray.Dataset
        Over (date, maturity), with NaN where a yield is missing: ``standardised_error``; ``error``,
        the yield less its predictive mean, in percentage points; and ``pit``, the predictive
        probability of a lower yield. ``autocorrelation`` is that of the standardised errors, over
        (lag, maturity).

    References
    ----------
    Diebold, F. X., Gunther, T. A. and Tay, A. S. (1998). Evaluating density forecasts with
    applications to financial risk management. International Economic Review 39(4).

    Examples
    --------
    >>> checks = tsm.one_step_checks(block, idata, lags=3)
    >>> checks["autocorrelation"].shape
    (3, 5)
    """
    check_panel_block(block)
    spec, observed = block.spec, block.yields.values
    lags = min(positive_integer("lags", lags), len(observed) - 2)
    sample, sums = Draws(block, idata, draws, random_seed), np.zeros((3, *observed.shape))
    for params, rng in sample:
        means, sds = _predictions(spec, params, rng)
        errors = observed[:, None] - means
        sums += np.mean([errors, errors**2 + sds**2, ndtr(errors / sds)], axis=2)
    error, square, pit = sums / np.prod(sample.shape)
    scores = pd.DataFrame(error / np.sqrt(square - error**2))
    cells = "date", "maturity"
    return labelled(
        {
            "standardised_error": (cells, scores.to_numpy(), "standard deviations"),
            "error": (cells, error, POINTS),
            "pit": (cells, pit, "probability"),
            "autocorrelation": (("lag", "maturity"), autocorrelations(scores, lags), "none"),
        },
        {
            "date": block.yields.dates,
            "maturity": block.yields.maturities,
            "lag": 1 + np.arange(lags),
        },
    )
