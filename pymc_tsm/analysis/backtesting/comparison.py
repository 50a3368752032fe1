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
from pymc_tsm.analysis.backtesting.significance import diebold_mariano, sum_error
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


def _p_values(scores: xr.Dataset, horizon: int, against: str) -> pd.DataFrame:
    """Test each model against one. The p-values are NaN if that one has no scores."""
    squares = ((scores["mean"] - scores["observed"]) ** 2).sum("maturity", min_count=1)
    losses = {"p_log_score": scores["log_ppd"], "p_squared_error": squares}
    table = pd.DataFrame(np.nan, scores.indexes["model"], list(losses))
    for name, loss in losses.items() if against in table.index else ():
        benchmark = loss.sel(model=against).values
        table[name] = [diebold_mariano(row, benchmark, horizon) for row in loss.values]
    return table


@with_fragments
def compare(
    scores: Scores, *, maturity: Any = None, prob: float = 0.9, against: str = WALK
) -> pd.DataFrame:
    """Rank models by the log predictive likelihood of their backtests.

    Parameters
    ----------
    {scores}
    maturity : float or str, optional
        Rank by this one yield. By default the whole curve is scored jointly.
    prob : float, default 0.9
        The probability of the equal-tailed intervals whose coverage is given.
    against : str, default "random walk"
        The model that the p-values test each other one against.

    Returns
    -------
    pandas.DataFrame
        A row for each ``model`` and ``horizon``, with the best of each horizon first:

        ===================  =======================================================================
        ``rank``             0 for the best
        ``log_ppl``          The sum of the log predictive densities, of yields in percent a year
        ``diff``             How far that is below the best's
        ``se, dse``          The standard errors of those two, allowing for overlapping forecasts
        ``weight``           The model's share in the mixture that would have scored best
        ``rmse``             The root-mean-square error of the forecast's mean, in percentage points
        ``crps``             The mean continuous ranked probability score, in percentage points
        ``coverage``         The share of yields inside their intervals
        ``dates``            The origins counted, which are those that every model scored
        ``warning``          Whether any of the model's fits failed or has not converged
        ``p_log_score``      The two-sided p-value that its expected log score is that of `against`
        ``p_squared_error``  The same for its squared errors, summed over the maturities
        ===================  =======================================================================

    Notes
    -----
    The p-values are those of Diebold and Mariano (1995), with the standard error of Newey and West
    (1987) and Student's t for small samples. ``log_ppl`` and ``rmse`` show which model is ahead. A
    p-value is NaN if the two models' scores are the same, if the origins are too few for the
    horizon, or if `against` has no scores, as when the random walk has been dropped.

    {references}
    Diebold, F. X. and Mariano, R. S. (1995). Comparing predictive accuracy.

    Yao, Y., Vehtari, A., Simpson, D. and Gelman, A. (2018). Using stacking to average Bayesian
    predictive distributions.

    Examples
    --------
    {make_scores}
    >>> tsm.compare(scores)[["rank", "log_ppl", "dse", "p_log_score"]]  # doctest: +SKIP
    """
    scores, prob, tables = merged(scores), probability("prob", prob), {}
    if not isinstance(against, str) or against not in (WALK, *scores.indexes["model"]):
        raise ValueError(
            f"against must name one of the models, {listing(scores.indexes['model'], 40)}, not "
            f"{against!r}."
        )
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
        tables[horizon] = tables[horizon].join(_p_values(own, horizon, against))
    return pd.concat(tables, names=["horizon"]).swaplevel()
