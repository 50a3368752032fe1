"""Sampling a panel block for a command, and writing and summarising its results."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from rich.table import Table

import pymc_tsm as tsm
from pymc_tsm._backend.compat import InferenceData
from pymc_tsm._backend.signals import resurfacing_stops
from pymc_tsm.analysis.premia.overlays import Overlays
from pymc_tsm.analysis.summaries import band_table, interval_name, pricing_errors
from pymc_tsm.cli.common import Destination, begin, console, finish, write_csv
from pymc_tsm.cli.stopping import keeping_draws, unless_stopped
from pymc_tsm.data.maturities import to_label
from pymc_tsm.inference.convergence import Convergence, group
from pymc_tsm.inference.draws import UPDATE, Banded
from pymc_tsm.inference.fitting import sample_posterior
from pymc_tsm.inference.steps.hamiltonian.nuts import Interrupted
from pymc_tsm.inference.steps.mixing import MAX_R_HAT, MIN_ESS, NEAR_R_HAT
from pymc_tsm.inference.updating import verdict
from pymc_tsm.models.panel import PanelBlock
from pymc_tsm.plots.page import PROB
from pymc_tsm.plots.report import forecast_draws, panel_parts, write_report

_DRAWS, _MORE_DRAWS = 1000, 4000


def _summary(
    block: PanelBlock, premia: pd.DataFrame, ahead: pd.DataFrame, rmse: pd.Series
) -> Table:
    """Return the last date's curve and the furthest forecast, for at most twelve maturities."""
    last, furthest = block.yields.dates[-1], ahead.iloc[-len(rmse) :]
    table = Table(title=f"At {last:%Y-%m-%d}, in % a year: mean ({interval_name(PROB)})", box=None)
    forecast_date = furthest["date"].iloc[0]
    for heading in (
        "maturity",
        "fitted",
        "term premium",
        f"forecast {forecast_date:%Y-%m-%d}",
        "RMSE, bp",
    ):
        table.add_column(heading, justify="right")
    for i in np.unique(np.linspace(0, len(rmse) - 1, 12).round().astype(int)):
        now, then = premia.loc[last].iloc[i], furthest.iloc[i]
        table.add_row(
            to_label(rmse.index[i]),
            f"{now['fitted_mean']:z.2f}",
            "{:z.2f} ({:z.2f}, {:z.2f})".format(*now.filter(like="term_premium")),
            "{:z.2f} ({:z.2f}, {:z.2f})".format(*then.drop("date")),
            f"{rmse.iloc[i]:.1f}",
        )
    return table


def _sample(
    block: PanelBlock, draws: int | None, **sampling: Any
) -> tuple[InferenceData, Convergence]:
    """Fit a block. Unless the draws were given, a fit that has nearly converged is run longer."""
    idata = unless_stopped(sample_posterior(block, draws=draws or _DRAWS, **sampling))
    check = Convergence.of(idata)
    is_short = check.r_hat > MAX_R_HAT or check.ess < MIN_ESS
    if draws is None and is_short and check.r_hat < NEAR_R_HAT:
        console().print(f"The chains mix slowly, so they will run again for {_MORE_DRAWS:,} draws.")
        # Ctrl-C during the longer run's tuning must not lose the first.
        try:
            with resurfacing_stops():
                idata = unless_stopped(sample_posterior(block, draws=_MORE_DRAWS, **sampling))
            check = Convergence.of(idata)
        except KeyboardInterrupt:
            raise Interrupted(idata) from None
    return idata, check


def run_fit(
    block: PanelBlock, out: Destination, title: str, horizon: int, overlays: Overlays,
    strict: bool = False, **sampling: Any,
) -> None:  # fmt: skip
    """Fit a block, write its results, and print a summary."""
    forecast_draws(block, horizon)
    with out as results:
        began = begin(title, block.yields, sampling["progressbar"])
        with keeping_draws(block, results):
            idata, check = _sample(block, **sampling)
        with results.writing() as files:
            summary = _write(block, idata, check, files, title, horizon, overlays)
    finish(
        summary, str(check), results, began, is_bad=bool(check.problems), strict=strict,
        is_close=check.is_close,
    )  # fmt: skip


def write_update(
    block: PanelBlock, idata: InferenceData, out: Destination, title: str, horizon: int,
    overlays: Overlays, strict: bool = False,
) -> None:  # fmt: skip
    """Write the results of a fit that was carried over to newer data, and print a summary."""
    forecast_draws(block, horizon)
    with out as results, results.writing() as files:
        began, check = begin(title, block.yields, False), group(idata, UPDATE)
        convergence = Convergence.of(idata)
        summary = _write(block, idata, convergence, files, title, horizon, overlays)
    said = verdict(check) + (f"\n{convergence}" if convergence.problems else "")
    finish(
        summary, said, results, began, is_bad=bool(check["refit"] or convergence.problems),
        strict=strict, is_close=convergence.is_close and not check["refit"],
    )  # fmt: skip


def _write(
    block: PanelBlock, idata: InferenceData, convergence: Convergence, files: list[Path],
    title: str, horizon: int, overlays: Overlays,
) -> Table:  # fmt: skip
    """Write a fit and then its results, and return their summary."""
    posterior_file, premia_file, forecast_file, report_file = files
    tsm.save(block, idata, posterior_file)
    draws = tsm.term_premia(block, idata, draws=Banded(PROB))
    premia = pd.concat(
        [band_table(draws[name], PROB).add_prefix(f"{name}_") for name in draws], axis=1
    )
    rmse = (pricing_errors(block.yields.frame, draws["fitted"]) ** 2).mean() ** 0.5
    paths = tsm.forecast(block, idata, horizon, draws=forecast_draws(block, horizon))["yields"]
    ahead = band_table(paths, PROB).add_prefix("yield_")
    ahead.insert(0, "date", paths["date"].values.repeat(len(rmse)))
    write_csv(premia, premia_file)
    write_csv(ahead, forecast_file)
    parts = panel_parts(block, idata, draws, paths, overlays)
    write_report(block, idata, convergence, parts, report_file, title)
    return _summary(block, premia, ahead, rmse)
