"""Draws reduced to means and intervals."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_tsm._backend.checks import probability
from pymc_tsm._backend.compat import InferenceData
from pymc_tsm.inference.convergence import Convergence, group, paths_in, scalar_draws, with_tail_ess
from pymc_tsm.inference.running_bands import BAND

_SAMPLE = ("chain", "draw")


def interval_name(prob: float) -> str:
    """Return what `bands` gives, for a legend or a caption."""
    return f"{100 * prob:g}% equal-tailed interval"


def posterior_mean(draws: Any) -> Any:
    """Return the mean of a result's draws, or of their summary by ``band``."""
    if BAND in draws.dims:
        return draws.sel({BAND: "mean"}, drop=True)
    return draws.mean([dim for dim in _SAMPLE if dim in draws.dims])


def bands(draws: xr.DataArray, prob: float) -> xr.Dataset:
    """Return the ``mean`` and an equal-tailed interval, from ``lower`` to ``upper``."""
    if BAND in draws.dims:
        return draws.to_dataset(BAND)
    tail = (1 - probability("prob", prob)) / 2
    mean, values = draws.mean(_SAMPLE), draws.transpose(*_SAMPLE, ...).values
    ends = np.quantile(np.concatenate(values), [tail, 1 - tail], axis=0)
    return xr.Dataset(
        {"mean": mean, "lower": mean.copy(data=ends[0]), "upper": mean.copy(data=ends[1])}
    )


def band_table(draws: xr.DataArray, prob: float) -> pd.DataFrame:
    """Return `bands` as a table, with columns named for their quantiles, such as ``q05``."""
    names = {"lower": f"q{50 - 50 * prob:02g}", "upper": f"q{50 + 50 * prob:02g}"}
    summary = bands(draws, prob)
    return summary.to_dataframe(summary["mean"].dims)[["mean", *names]].rename(columns=names)


def parameter_table(idata: InferenceData, convergence: Convergence, prob: float) -> pd.DataFrame:
    """Return each varying scalar's mean, interval, standard deviation, R-hat and ESS.

    A sampled path of the state is left out.
    """
    posterior = group(idata, "posterior")
    draws = scalar_draws(posterior.drop_vars(paths_in(posterior)))
    table = band_table(draws, prob)
    table.insert(1, "sd", draws.std(_SAMPLE).values)
    return table.join(with_tail_ess(convergence.table.loc[table.index], draws))


def pricing_errors(observed: pd.DataFrame, fitted: xr.DataArray) -> pd.DataFrame:
    """Return observed less mean fitted yields, in basis points."""
    return 100 * (observed - np.asarray(posterior_mean(fitted)))


def root_mean_square(errors: pd.DataFrame) -> pd.Series:
    """Return the size of each column's errors, leaving out those that are missing."""
    return (errors**2).mean() ** 0.5
