"""The command that fits a curve to bond prices."""

from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import typer
from rich.table import Table

import pymc_tsm as tsm
from pymc_tsm.analysis.curves import bond_table, rate_summary
from pymc_tsm.analysis.summaries import band_table, interval_name
from pymc_tsm.cli import common
from pymc_tsm.cli.common import text_option
from pymc_tsm.convergence import Convergence
from pymc_tsm.data.maturities import to_years
from pymc_tsm.models.bond import BondBlock
from pymc_tsm.plots.report import PROB

_FILES = ("posterior.nc", "curves.csv", "bonds.csv", "report.html")


def _filter(conditions: list[str] | None) -> dict[str, list[str]] | None:
    pairs = [condition.partition("=") for condition in conditions or ()]
    if not all(column and values for column, _, values in pairs):
        raise ValueError("--where takes a column and its values, as --where rating=AAA,AA+.")
    return {column: values.split(",") for column, _, values in pairs} or None


def _run(block: BondBlock, folder: Path, title: str, years: Any, **sampling: Any) -> None:
    """Fit a block, write its results, and print a summary."""
    began = common.begin(title, block.bonds, sampling["progressbar"])
    idata = tsm.fit(block, **sampling)
    posterior_file, curves_file, bonds_file, report_file = (folder / name for name in _FILES)
    tsm.save(block, idata, posterior_file)
    found = tsm.curves(block, idata, years)
    names = [name for name in found if "maturity" in found[name].dims]
    tables = [band_table(found[name], PROB).add_prefix(f"{name}_") for name in names]
    common.write_csv(pd.concat(tables, axis=1), curves_file)
    common.write_csv(bond_table(block, found), bonds_file, digits=9)
    tsm.report(block, idata, report_file, title=title)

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
    convergence = Convergence.of(idata)
    common.finish(table, str(convergence), bool(convergence.problems), folder, _FILES, began)


def curve(
    file: Annotated[
        Path | None,
        typer.Argument(
            help="Bond prices, headed like maturity,coupon,clean_price. [default: simulated bonds]",
            show_default=False,
        ),
    ] = None,
    out: common.Out = None,
    overwrite: common.Overwrite = False,
    settlement: Annotated[str | None, text_option("The prices' date, as 2026-03-25.")] = None,
    frequency: Annotated[str | None, text_option("Coupons a year: 1, 2, 4 or 12.")] = None,
    price: Annotated[str | None, text_option("The column of prices.")] = None,
    quote: Annotated[
        str | None, text_option("clean or dirty, if the heading does not say.")
    ] = None,
    where: Annotated[list[str] | None, text_option("Rows to keep, as rating=AAA,AA+.")] = None,
    day_count: Annotated[str, typer.Option(help="Or 30/360, actual/365...")] = "actual/actual",
    end_of_month: Annotated[bool, typer.Option(help="Keep coupons at months' ends.")] = True,
    face: Annotated[float | None, text_option("The face value that prices are for.")] = None,
    units: Annotated[str | None, text_option("Of the coupons: percent or decimal.")] = None,
    dayfirst: common.DayFirst = None,
    knots: Annotated[str, typer.Option(help="A count, or years as 1,2,5,10 or 5y.")] = "8",
    degree: Annotated[int, typer.Option(min=0, help="Of the spline.")] = 2,
    weights: Annotated[str, typer.Option(help="equal or duration.")] = "equal",
    errors: Annotated[str, typer.Option(help="normal or student.")] = "normal",
    base: Annotated[
        Path | None, text_option("Fit a spread over this saved curve, a posterior.nc.")
    ] = None,
    spread_degree: Annotated[int, typer.Option(min=0, max=2, help="With --base.")] = 0,
    maturities: Annotated[str | None, text_option("Those to report, as 1y,5y,10y.")] = None,
    priors: common.Priors = "default",
    sampler: Annotated[str, typer.Option(help="auto, paper or gibbs.")] = "auto",
    draws: common.DrawCount = 1000,
    tune: common.Tune = 1000,
    chains: common.Chains = 4,
    cores: common.Cores = None,
    target_accept: common.Accept = None,
    seed: common.Seed = 1,
    progress: common.Progress = True,
    sheet: common.Sheets = None,
    encoding: common.Encoding = None,
) -> None:
    """Fit a curve or a credit spread to one day's bond prices, and write it with a report."""
    with common.plain_messages():
        if file is None:
            bonds, source, stem = (
                tsm.datasets.simulated_bonds(),
                "simulated bonds",
                "simulated-curve",
            )
        else:
            source, stem = file.name, file.stem
            bonds = tsm.read_bonds(
                file, settlement=settlement, frequency=frequency, price=price, quote=quote,
                where=_filter(where), day_count=day_count, end_of_month=end_of_month, face=face,
                units=units, dayfirst=dayfirst, sheet=sheet, encoding=encoding,
            )  # fmt: skip
        years = None if maturities is None else to_years(maturities.split(","))
        options: dict[str, Any] = {"weights": weights, "errors": errors, "priors": priors}
        if base is None:
            chosen = int(knots) if knots.isdigit() else knots.split(",")
            block: BondBlock = tsm.SplineCurve(bonds, chosen, degree, **options)
        elif isinstance((fitted := tsm.load(base))[0], tsm.SplineCurve):
            block = tsm.CreditSpread(bonds, fitted, spread_degree, **options)
        else:
            raise ValueError(
                f"{base} holds no curve. Make one with pymc-tsm curve, without --base."
            )
        _run(
            block, common.results_folder(out, stem, overwrite, _FILES),
            f"{type(block).__name__} on {source}", years, sampler=sampler, draws=draws, tune=tune,
            chains=chains, cores=cores, target_accept=target_accept, random_seed=seed,
            progressbar=progress,
        )  # fmt: skip
