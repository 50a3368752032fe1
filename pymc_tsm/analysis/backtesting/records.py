"""Entering windows in a data set by model and origin, with a record of how each fit went."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from pymc_tsm._backend.checks import warn_caller
from pymc_tsm.analysis.backtesting.window import Window
from pymc_tsm.inference.convergence import ConvergenceWarning, remedy


def enter(results: xr.Dataset, windows: Iterable[Window]) -> None:
    """Fill in the measure's variables, add the fits' records, and warn of any bad fits."""
    dims, shape = ("model", "origin"), (results.sizes["model"], results.sizes["origin"])
    for name in ("pareto_k", "r_hat", "ess"):
        results[name] = dims, np.full(shape, np.nan), {"units": ""}
    for name, value in {"refit": False, "failed": False, "converged": True, "problem": ""}.items():
        results[name] = dims, np.full(shape, value, object if name == "problem" else bool)
    for window in windows:
        model = results.indexes["model"].get_loc(window.model)
        status = {
            "failed": not window.scores,
            "converged": not window.problem,
            "problem": window.problem,
        }
        for name, values in (window.scores | status).items():
            results[name].values[model, window.number : window.number + window.length] = values
        results["refit"].values[model, window.number] = True
    _report(results)


def _report(results: xr.Dataset) -> None:
    """Warn of each model's windows that failed or have not converged."""
    columns = ["refit", "failed", "converged", "problem", "r_hat", "ess"]
    table = results[columns].to_dataframe().query("refit")
    for model, fits in table.groupby("model", sort=False):
        for bad, what, advice, category in (
            (fits.query("failed"), "failed, and their origins have no results", "", UserWarning),
            (
                fits.query("not failed and not converged"),
                "have not converged",
                f". {remedy(fits['r_hat'].max(), fits['ess'].min())}",
                ConvergenceWarning,
            ),
        ):
            if len(bad):
                date = bad.index.get_level_values("origin")[0]
                warn_caller(
                    f"{len(bad)} of the {len(fits)} fits of {model} {what}. The first is at "
                    f"{date:%Y-%m-%d}: {bad['problem'].iloc[0]}{advice}",
                    category,
                )
