"""Writing and summarising a comparison of models for a command."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr
from rich.table import Table

import pymc_tsm as tsm
from pymc_tsm._backend.files import atomic
from pymc_tsm._backend.netcdf import write_netcdf
from pymc_tsm.cli.common import Results, finish, write_csv
from pymc_tsm.inference.convergence import remedy
from pymc_tsm.plots.page import PROB

_COLUMNS: dict[str, tuple[str, Callable[[Any], str]]] = {
    "log_ppl": ("log PPL", "{:.1f}".format),
    "diff": ("behind", "{:.1f}".format),
    "dse": ("± se", "{:.1f}".format),
    "p_log_score": ("p", lambda p: "" if pd.isna(p) else f"{p:.2f}"),
    "weight": ("weight", "{:.2f}".format),
    "rmse": ("RMSE", "{:.3f}".format),
    "crps": ("CRPS", "{:.3f}".format),
    "coverage": (f"in {PROB:.0%}", "{:.0%}".format),
}


def _summary(table: pd.DataFrame) -> Table:
    title = "Best first. p is against the random walk. RMSE and CRPS are in percentage points."
    shown = Table(title=title, box=None, padding=(0, 0, 0, 1))
    shown.add_column("model")
    for heading in ("horizon", *(heading for heading, _ in _COLUMNS.values())):
        shown.add_column(heading, justify="right")
    for (model, horizon), row in table.iterrows():
        cells = (write(row[name]) for name, (_, write) in _COLUMNS.items())
        shown.add_row(model + "*" * row["warning"], str(horizon), *cells)
    return shown


def _write(scores: xr.Dataset, files: list[Path]) -> pd.DataFrame:
    """Write the scores and then their results, and return the league table."""
    import matplotlib.pyplot as plt

    table_file, scores_file, *figure_files = files
    write_netcdf(scores, scores_file)
    write_csv(table := tsm.compare(scores, prob=PROB), table_file)
    figures = tsm.plot_score_differences(scores), tsm.plot_calibration(scores)
    for figure, path in zip(figures, figure_files, strict=True):
        with atomic(path) as temporary:
            figure.savefig(temporary, format="png", dpi=140)
        plt.close(figure)
    return table


def write_comparison(scores: xr.Dataset, results: Results, began: float, strict: bool) -> None:
    """Write a backtest's scores, league table and figures, and print a summary."""
    with results.writing() as files:
        table = _write(scores, files)
    fits, bad = int(scores["refit"].sum()), int((scores["refit"] & ~scores["converged"]).sum())
    advice = remedy(float(scores["r_hat"].max()), float(scores["ess"].min()))
    verdict = (
        f"* {bad} of the {fits} fits failed or have not converged. {advice}"
        if bad
        else f"All {fits} fits have converged."
    )
    finish(_summary(table), verdict, results, began, is_bad=bool(bad), strict=strict)
