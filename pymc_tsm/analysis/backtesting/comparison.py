"""A league table of backtests."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import minimize

from pymc_tsm._backend.checks import probability, warn_caller
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.data.errors import DataError, listing
from pymc_tsm.data.maturities import locate, to_label, to_years

Scores = xr.Dataset | Iterable[xr.Dataset]
#: The name of the model that every backtest scores.
WALK = "random walk"


def merged(scores: Any) -> xr.Dataset:
    """Return one or several results of `backtest` as one, if they scored the same yields."""
    parts = [scores] if isinstance(scores, xr.Dataset) or not np.iterable(scores) else list(scores)
    needed = {"log_ppd", "observed", "pit", "model", "origin", "horizon", "maturity"}
    if not parts or not all(isinstance(p, xr.Dataset) and needed <= {*p.variables} for p in parts):
        raise TypeError("Pass the result of tsm.backtest, or a list of such results.")
    dims = "model", "origin", "horizon", "maturity"
    parts = [p.expand_dims([d for d in dims if d not in p.dims]).transpose(*dims) for p in parts]
    whole = parts[0]
    for part in parts[1:]:
        other = [f"{dim}s" for dim in dims[1:] if not part.indexes[dim].equals(whole.indexes[dim])]
        if not (other or np.allclose(part["observed"], whole["observed"], equal_nan=True)):
            other = ["yields"]
        if other:
            raise DataError(
                f"The models were scored on different {' and '.join(other)}, so they do not "
                "compare. Backtest them on the same yields, with the same start and horizons."
            )
        twins = part.indexes["model"].intersection(whole.indexes["model"])
        # Each backtest has a random walk, and the first one's is kept.
        if len(clashes := twins.difference([WALK])):
            raise ValueError(f"Two backtests have a model named {listing(clashes)}. Rename one.")
        whole = xr.concat(
            [whole, part.drop_sel(model=twins)], "model", "minimal", "minimal", "override"
        )
    return whole


def at_maturities(scores: xr.Dataset, maturities: Any) -> xr.Dataset:
    """Return the scores of some maturities."""
    wanted, held = to_years(maturities), scores["maturity"].values
    if ((places := locate(wanted, held)) < 0).any():
        raise ValueError(
            f"{listing(map(to_label, wanted[places < 0]))} was not scored. Choose from "
            f"{listing(map(to_label, held), 40)}."
        )
    return scores.isel(maturity=places)


def sum_error(values: Array, horizon: int) -> float:
    """Return the standard error of a series' sum, by Newey and West (1987). NaN is a gap.

    Forecasts that overlap are correlated for ``horizon - 1`` periods, and the weights taper, so the
    lags run to twice that.
    """
    if (count := int(np.isfinite(values).sum())) < 2:
        return np.nan
    centred = np.nan_to_num(values - np.nanmean(values))
    lags = max(2 * (horizon - 1), int(4 * (count / 100) ** (2 / 9)))
    if count <= lags:
        return np.nan
    sums = np.convolve(centred, np.ones(lags + 1))
    # Removing the mean removes part of the variance, and more so the more lags there are.
    return float(np.sqrt(sums @ sums / (lags + 1) / max(1 - (lags + 1) / count, 1 / 3)))


def stacking(log_densities: Array) -> Array:
    """Return the stacking weights that maximise the log score, given (models, dates) densities."""
    densities, count = np.exp(log_densities - log_densities.max(axis=0)), len(log_densities)

    def cost(weights: Array) -> tuple[float, Array]:
        # The best weights for this cost sum to one, so they need only be positive.
        mixed = weights @ densities
        return weights.sum() - np.log(mixed).mean(), 1 - (densities / mixed).mean(axis=1)

    found = minimize(
        cost, np.full(count, 1 / count), jac=True, bounds=[(1e-12, None)] * count, tol=1e-13
    )
    return (found.x / found.x.sum()).round(10)


def shared(scores: xr.Dataset) -> xr.Dataset:
    """Return one horizon's models that have scores, at the origins that they all have."""
    scores = scores.isel(model=scores["log_ppd"].notnull().any("origin").values)
    kept = scores["log_ppd"].notnull().all("model")
    return scores.assign({n: scores[n].where(kept) for n in ("log_ppd", "mean", "crps", "pit")})


def _table(scores: xr.Dataset, horizon: int, prob: float) -> pd.DataFrame:
    logs, over = scores["log_ppd"].values, ("origin", "maturity")
    kept = ~np.isnan(logs).any(axis=0)
    totals = logs[:, kept].sum(axis=1)
    best = logs[totals.argmax()]
    covered = (abs(scores["pit"] - 0.5) <= prob / 2).where(scores["pit"].notnull())
    columns = {
        "rank": (-totals).argsort(kind="stable").argsort(),
        "log_ppl": totals,
        "se": [sum_error(row, horizon) for row in logs],
        "diff": totals.max() - totals,
        "dse": [sum_error(best - row, horizon) for row in logs],
        "weight": stacking(logs[:, kept]),
        "rmse": ((scores["mean"] - scores["observed"]) ** 2).mean(over).values ** 0.5,
        "crps": scores["crps"].mean(over).values,
        "coverage": covered.mean(over).values,
        "dates": kept.sum(),
    }
    return pd.DataFrame(columns, scores.indexes["model"]).sort_values("rank")


@with_fragments
def compare(scores: Scores, *, maturity: Any = None, prob: float = 0.9) -> pd.DataFrame:
    """Rank models by the log predictive likelihood of their backtests.

    Parameters
    ----------
    {scores}
    maturity : float or str, optional
        Rank by this one yield. By default the whole curve is scored jointly.
    prob : float, default 0.9
        The probability of the equal-tailed intervals whose coverage is given.

    Returns
    -------
    pandas.DataFrame
        A row for each ``model`` and ``horizon``, with the best of each horizon first:

        ============  ==========================================================================
        ``rank``      0 for the best
        ``log_ppl``   The sum of the log predictive densities, of yields in percent a year
        ``diff``      How far that is below the best's
        ``se, dse``   The standard errors of those two, allowing for overlapping forecasts
        ``weight``    The model's share in the mixture that would have scored best
        ``rmse``      The root-mean-square error of the forecast's mean, in percentage points
    ``crps``      The mean continuous ranked probability score, in percentage points
        ``coverage``  The share of yields inside their intervals
        ``dates``     The origins counted, which are those that every model scored
        ``warning``   Whether any of the model's fits failed or has not converged
        ============  ==========================================================================

    {references}
    Yao, Y., Vehtari, A., Simpson, D. and Gelman, A. (2018). Using stacking to average Bayesian
    predictive distributions.

    Examples
    --------
    {make_scores}
    >>> tsm.compare(scores)[["rank", "log_ppl", "dse"]]  # doctest: +SKIP
    """
    scores, prob, tables = merged(scores), probability("prob", prob), {}
    if maturity is not None:
        if (scores := at_maturities(scores, maturity)).sizes["maturity"] > 1:
            raise ValueError('maturity must be one maturity, such as "10y".')
        scores = scores.assign(log_ppd=scores["marginal_log_ppd"].isel(maturity=0, drop=True))
    if len(failed := scores.indexes["model"][scores["failed"].any("origin").values]):
        warn_caller(
            f"Some fits of {listing(failed)} failed. Their origins are left out for every model, "
            "unless that leaves none."
        )
    for horizon in scores["horizon"].values.tolist():
        own = shared(scores.sel(horizon=horizon))
        if own["log_ppd"].isnull().all():
            raise DataError(
                f"No origin has scores from every model at the horizon {horizon}. Compare fewer "
                "models, with scores.drop_sel(model=...)."
            )
        table = _table(own, horizon, prob)
        tables[horizon] = table.reindex(table.index.union(scores.indexes["model"], sort=False))
        tables[horizon]["warning"] = ~scores["converged"].all("origin").to_pandas().astype(bool)
    return pd.concat(tables, names=["horizon"]).swaplevel()
