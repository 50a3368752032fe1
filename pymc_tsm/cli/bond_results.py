"""Sampling a block on bonds for a command, and writing and summarising its results."""

from typing import Any

import pandas as pd
from rich.table import Table

import pymc_tsm as tsm
from pymc_tsm.analysis.bonds.curves import bond_table, curves_on_grids, rate_summary
from pymc_tsm.analysis.summaries import band_table, interval_name
from pymc_tsm.cli.common import Destination, begin, finish, write_csv
from pymc_tsm.cli.stopping import keeping_draws, unless_stopped
from pymc_tsm.inference.convergence import Convergence
from pymc_tsm.inference.fitting import sample_posterior
from pymc_tsm.models.bonds.block import BondBlock
from pymc_tsm.plots.bonds import plotted_years
from pymc_tsm.plots.page import PROB
from pymc_tsm.plots.report import bond_parts, write_report


def run_curve(
    block: BondBlock, out: Destination, title: str, years: Any, strict: bool, **sampling: Any
) -> None:
    """Fit a block, write its results, and print a summary."""
    with out as results:
        began = begin(title, block.bonds, sampling["progressbar"])
        with keeping_draws(block, results):
            idata = unless_stopped(sample_posterior(block, **sampling))
        with results.writing() as (posterior_file, curves_file, bonds_file, report_file):
            tsm.save(block, idata, posterior_file)
            found, usual, plotted = curves_on_grids(block, idata, years, None, plotted_years(block))
            names = [name for name in found if "maturity" in found[name].dims]
            tables = [band_table(found[name], PROB).add_prefix(f"{name}_") for name in names]
            write_csv(pd.concat(tables, axis=1), curves_file)
            write_csv(bond_table(block, found), bonds_file, digits=9)
            check, parts = Convergence.of(idata), bond_parts(block, idata, usual, plotted)
            write_report(block, idata, check, parts, report_file, title)

    rates = rate_summary(found, PROB).drop(columns="par" if "spread" in found else [])
    table = Table(
        title=f"In % a year: mean ({interval_name(PROB)})",
        caption=f"Prices per 100 of face: MAD {found['mad']:.3f}, RMSE {found['rmse']:.3f}",
        box=None,
    )
    for heading in ("maturity", *rates):
        table.add_column(heading, justify="right")
    for row in rates.itertuples():
        table.add_row(*row)
    finish(
        table, str(check), results, began, is_bad=bool(check.problems), strict=strict,
        is_close=check.is_close,
    )  # fmt: skip
