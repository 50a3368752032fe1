"""The command that fits a curve to bond prices."""

from pathlib import Path
from typing import Annotated, Any

import typer

import pymc_tsm as tsm
from pymc_tsm._backend.checks import one_of
from pymc_tsm.cli import common
from pymc_tsm.cli.common import BOND_FILES, text_option
from pymc_tsm.cli.settings.values import CountOrList

_KNOTS, _DEGREE = "8", 2


def _filter(conditions: list[str] | None) -> dict[str, list[str]] | None:
    pairs = [condition.partition("=") for condition in conditions or ()]
    if not all(column and values for column, _, values in pairs):
        raise ValueError("--where takes a column and its values, as --where rating=AAA,AA+.")
    return {column: values.split(",") for column, _, values in pairs} or None


def _check_model(model: str, base: Path | None, knots: str, degree: int) -> None:
    if one_of("--model", model, ("spline", "svensson")) == "spline":
        return
    if base is not None:
        raise ValueError("--base fits a spread, and --model svensson a whole curve. Give one.")
    if (knots, degree) != (_KNOTS, _DEGREE):
        raise ValueError("--knots and --degree shape a spline. Leave them out for svensson.")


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
    day_count: Annotated[str, typer.Option(help="Such as 30/360 or actual/365.")] = "actual/actual",
    end_of_month: Annotated[bool, typer.Option(help="Keep coupons at months' ends.")] = True,
    face: Annotated[float | None, text_option("The face value that prices are for.")] = None,
    units: Annotated[str | None, text_option("The coupons' unit: percent or decimal.")] = None,
    dayfirst: common.DayFirst = None,
    model: Annotated[str, typer.Option(help="The curve: spline or svensson.")] = "spline",
    knots: Annotated[
        str, typer.Option(help="A count, or years as 1,2,5,10 or 5y."), CountOrList("y")
    ] = _KNOTS,
    degree: Annotated[int, typer.Option(min=0, help="The spline's degree.")] = _DEGREE,
    weights: Annotated[str, typer.Option(help="Weights of bonds: equal or duration.")] = "equal",
    errors: Annotated[str, typer.Option(help="Pricing errors: normal or student.")] = "normal",
    base: Annotated[
        Path | None, text_option("Fit a spread over this saved curve, a posterior.nc.")
    ] = None,
    spread_degree: Annotated[int, typer.Option(min=0, max=2, help="The spread's degree.")] = 0,
    maturities: Annotated[str | None, text_option("Maturities to report, as 1y,5y,10y.")] = None,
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
    strict: common.Strict = False,
) -> None:
    """Fit a curve or a credit spread to one day's bond prices, and write it with a report."""
    from pymc_tsm.data.maturities import to_years

    with common.plain_messages():
        _check_model(model, base, knots, degree)
        common.check_out(out, overwrite, BOND_FILES)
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
        base = base and common.saved_fit(base)
        from pymc_tsm.cli.bond_results import run_curve
        from pymc_tsm.models.bonds.block import BondBlock

        if model == "svensson":
            block: BondBlock = tsm.Svensson(bonds, **options)
        elif base is None:
            chosen = int(knots) if knots.isdigit() else knots.split(",")
            block = tsm.SplineCurve(bonds, chosen, degree, **options)
        elif isinstance((fitted := tsm.load(base))[0], tsm.SplineCurve | tsm.Svensson):
            block = tsm.CreditSpread(bonds, fitted, spread_degree, **options)
        else:
            raise ValueError(
                f"{base} holds no curve. Make one with pymc-tsm curve, without --base."
            )
        run_curve(
            block, common.results_folder(out, stem, overwrite, BOND_FILES),
            f"{type(block).__name__} on {source}", years, sampler=sampler, draws=draws, tune=tune,
            chains=chains, cores=cores, target_accept=target_accept, random_seed=seed,
            progressbar=progress, strict=strict,
        )  # fmt: skip
