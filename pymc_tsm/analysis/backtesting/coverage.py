"""Tests of how often, and in what pattern, losses exceeded the value at risk."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import chdtrc, xlogy

from pymc_tsm._backend.checks import warn_caller
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.data.errors import DataError, listing


def checked_risks(risks: Any) -> xr.Dataset:
    """Return a result of `backtest_risk`, with any dimension that a selection dropped."""
    dims = "model", "origin", "level"
    needed = {"profit", "value_at_risk", "expected_shortfall", "converged", *dims}
    if not (
        isinstance(risks, xr.Dataset) and needed <= {*risks.variables} and risks["origin"].ndim
    ):
        raise TypeError("Pass the result of tsm.backtest_risk.")
    whole = risks.drop_vars("profit").expand_dims([dim for dim in dims if dim not in risks.dims])
    return whole.assign(profit=risks["profit"].reset_coords(drop=True)).transpose(*dims)


def _deviance(counts: Array, expected: Array) -> float:
    """Return twice the log-likelihood ratio of some counts' own shares, to the expected ones."""
    return max(2 * float((xlogy(counts, counts) - xlogy(counts, expected)).sum()), 0.0)


def breach_tests(breaches: Array, level: float) -> dict[str, float]:
    """Return the p-values of a series that is 1 at a breach, 0 otherwise, and NaN at a gap."""
    counts = np.array([(breaches == 0).sum(), (breaches == 1).sum()])
    frequency = _deviance(counts, counts.sum() * np.array([level, 1 - level]))
    pairs = 2 * breaches[:-1] + breaches[1:]
    table = np.array([(pairs == code).sum() for code in range(4)]).reshape(2, 2)
    clustering = np.nan
    if table.sum(axis=0).all() and table.sum(axis=1).all():
        clustering = _deviance(table, np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum())
    return {
        "p_kupiec": chdtrc(1, frequency),
        "p_independence": chdtrc(1, clustering),
        "p_conditional": chdtrc(2, frequency + clustering),
    }


def _row(own: xr.Dataset, level: float) -> dict[str, Any]:
    """Return one model's results at one level. The profit is NaN at origins that do not count."""
    losses, at_risk = -own["profit"].values, own["value_at_risk"].values
    kept, is_breach = ~np.isnan(losses), losses > at_risk
    shortfall = own["expected_shortfall"].values[is_breach].sum()
    return {
        "dates": kept.sum(),
        "breaches": is_breach.sum(),
        "expected": kept.sum() * (1 - level),
        **breach_tests(np.where(kept, is_breach, np.nan), level),
        "value_at_risk": at_risk[kept].mean(),
        "shortfall_ratio": losses[is_breach].sum() / shortfall if shortfall else np.nan,
        "quantile_loss": ((is_breach - (1 - level)) * (losses - at_risk))[kept].mean(),
        "warning": not own["converged"].values.all(),
    }


@with_fragments
def coverage_test(risks: xr.Dataset) -> pd.DataFrame:
    """Test whether losses exceeded the value at risk as often as they should, and independently.

    Parameters
    ----------
    risks : xarray.Dataset
        From `backtest_risk`. With a horizon of h periods, every h-th origin is used, so that no
        two profits overlap.

    Returns
    -------
    pandas.DataFrame
        A row for each ``model`` and ``level``:

        ===================  =======================================================================
        ``dates``            The origins counted: those with a profit, and every model's forecast
        ``breaches``         How many losses exceeded the value at risk
        ``expected``         How many should have
        ``p_kupiec``         The p-value that the chance of a breach is one less the level
        ``p_independence``   The p-value that a breach makes the next no more or less likely. It is
                             NaN without a breach.
        ``p_conditional``    The p-value of both together
        ``value_at_risk``    Its mean, in the portfolio's currency
        ``shortfall_ratio``  The losses at the breaches, over their expected shortfalls
        ``quantile_loss``    The mean pinball loss, in that currency. Lower is better.
        ``warning``          Whether any of the model's fits failed or has not converged
        ===================  =======================================================================

    Notes
    -----
    The tests are the likelihood ratios of Kupiec (1995) and Christoffersen (1998), against
    chi-squared distributions. Those are rough, and the tests weak, if few breaches are expected.

    {references}
    Kupiec, P. H. (1995). Techniques for verifying the accuracy of risk measurement models.

    Christoffersen, P. F. (1998). Evaluating interval forecasts.

    Examples
    --------
    {make_risks}
    >>> tsm.coverage_test(risks)["dates"].tolist()
    [13, 13]
    """
    risks = checked_risks(risks)
    risks = risks.isel(origin=slice(None, None, int(risks.attrs.get("horizon", 1))))
    is_known = risks["value_at_risk"].notnull().all("level")
    if len(failed := risks.indexes["model"][~is_known.all("origin").values]):
        warn_caller(
            f"Some fits of {listing(failed)} failed. Their origins are left out for every model."
        )
    risks["profit"] = risks["profit"].where(is_known.all("model"))
    if risks["profit"].isnull().all():
        raise DataError(
            "No origin has both a profit and every model's value at risk. Check the yields for "
            "gaps, or test fewer models, with risks.drop_sel(model=...)."
        )
    index = pd.MultiIndex.from_product([risks.indexes["model"], risks.indexes["level"]])
    return pd.DataFrame([_row(risks.sel(model=m, level=p), p) for m, p in index], index)
