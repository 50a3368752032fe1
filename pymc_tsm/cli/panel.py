"""The commands that fit a panel of yields."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import pymc_tsm as tsm
from pymc_tsm.cli import inputs
from pymc_tsm.cli.common import (
    PANEL_FILES,
    Accept,
    Chains,
    Cores,
    DayFirst,
    DrawCount,
    Encoding,
    Out,
    Overwrite,
    Priors,
    Progress,
    Seed,
    Sheets,
    Tune,
    check_out,
    plain_messages,
    results_folder,
    saved_fit,
    text_option,
)
from pymc_tsm.cli.models import MODELS, block_of, known_name

if TYPE_CHECKING:
    import pandas as pd

Horizon = Annotated[int, typer.Option(min=1, max=100_000, help="Periods to forecast.")]
Macro = Annotated[Path | None, text_option("A file of macro series or demand proxies, by date.")]
Surveys = Annotated[Path | None, text_option("A file of surveys of the short rate, by date.")]


def _table(path: Path | None, dayfirst: bool | None) -> "pd.DataFrame | None":
    return None if path is None else tsm.read_table(path, dayfirst=dayfirst)


def _floor(text: str | None) -> float | str | None:
    try:
        return text if text in (None, "free") else float(str(text))
    except ValueError:
        raise ValueError(f"--floor takes a number in percent, or free, not {text!r}.") from None


def demo(
    out: Out = None,
    overwrite: Overwrite = False,
    horizon: Horizon = 12,
    draws: DrawCount = 1000,
    tune: Tune = 1000,
    chains: Chains = 4,
    cores: Cores = None,
    seed: Seed = 1,
    progress: Progress = True,
) -> None:
    """Fit AFNS to the US yields of McCulloch and Kwon, 1946-1991."""
    with plain_messages():
        check_out(out, overwrite, PANEL_FILES)
        yields = tsm.datasets.mcculloch_kwon()
        from pymc_tsm.cli.panel_results import run_fit

        title = "AFNS on the US yields of McCulloch and Kwon (1993)"
        run_fit(
            tsm.AFNS(yields), results_folder(out, "demo", overwrite, PANEL_FILES), title, horizon,
            draws=draws, tune=tune, chains=chains, cores=cores, random_seed=seed,
            progressbar=progress,
        )  # fmt: skip


def fit(
    file: inputs.Files,
    out: Out = None,
    overwrite: Overwrite = False,
    maturities: inputs.Maturities = None,
    start: Annotated[str | None, typer.Option(help="First date, as 1990 or 1990-06.")] = None,
    end: inputs.End = None,
    freq: inputs.Freq = None,
    units: inputs.Units = None,
    maturity_unit: inputs.MaturityUnit = None,
    check_units: inputs.CheckUnits = True,
    macro: Macro = None,
    transition: Annotated[str | None, text_option("full or diagonal. [default: full]")] = None,
    priors: Priors = "default",
    horizon: Horizon = 12,
    draws: Annotated[
        int | None, typer.Option(min=4, help="In each chain. [default: 1000, or 4000 if need be]")
    ] = None,
    tune: Tune = 1000,
    chains: Chains = 4,
    cores: Cores = None,
    target_accept: Accept = None,
    seed: Seed = 1,
    progress: Progress = True,
    quote: inputs.Quote = None,
    frequency: inputs.Frequency = 2,
    columns: inputs.Columns = None,
    sheet: Sheets = None,
    dayfirst: DayFirst = None,
    encoding: Encoding = None,
    refresh: inputs.Refresh = None,
    timeout: inputs.Timeout = 30,
    model: Annotated[str, typer.Option(help=f"One of {', '.join(MODELS)}.")] = "afns",
    surveys: Surveys = None,
    floor: Annotated[str | None, text_option("The lower bound on rates, or free.")] = None,
) -> None:
    """Fit a model to yields, and write the posterior, premia, forecasts and a report."""
    with plain_messages():
        check_out(out, overwrite, PANEL_FILES)
        model, bound = known_name(model), _floor(floor)
        flags = {"macro": _table(macro, dayfirst), "surveys": _table(surveys, dayfirst)}
        yields, source, stem = inputs.panel_of(
            [file] if isinstance(file, Path) else file, maturities, columns, refresh, timeout,
            start=start, end=end, freq=freq, units=units, maturity_unit=maturity_unit,
            check_units=check_units, quote=quote, frequency=frequency, sheet=sheet,
            dayfirst=dayfirst, encoding=encoding,
        )  # fmt: skip
        from pymc_tsm.cli.panel_results import run_fit

        block = block_of(model, yields, **flags, transition=transition, floor=bound, priors=priors)
        run_fit(
            block, results_folder(out, stem, overwrite, PANEL_FILES),
            f"{type(block).__name__} on {source}", horizon, draws=draws, tune=tune,
            chains=chains, cores=cores,
            target_accept=target_accept, random_seed=seed, progressbar=progress,
        )  # fmt: skip


def update(
    saved: Annotated[Path, typer.Argument(help="A saved fit, or the folder of its results.")],
    file: inputs.Files,
    out: Out = None,
    overwrite: Overwrite = False,
    macro: Macro = None,
    surveys: Surveys = None,
    horizon: Horizon = 12,
    end: inputs.End = None,
    units: inputs.Units = None,
    maturity_unit: inputs.MaturityUnit = None,
    check_units: inputs.CheckUnits = True,
    quote: inputs.Quote = None,
    frequency: inputs.Frequency = 2,
    columns: inputs.Columns = None,
    sheet: Sheets = None,
    dayfirst: DayFirst = None,
    encoding: Encoding = None,
    refresh: inputs.Refresh = None,
    timeout: inputs.Timeout = 30,
) -> None:
    """Carry a saved fit over to newer yields without sampling, and write the same results."""
    with plain_messages():
        check_out(out, overwrite, PANEL_FILES)
        saved_file = saved_fit(saved / PANEL_FILES[0] if saved.is_dir() else saved)
        series = {"macro": _table(macro, dayfirst), "surveys": _table(surveys, dayfirst)}
        from pymc_tsm.cli.panel_results import write_update
        from pymc_tsm.models.capabilities import HasBonds

        warnings.simplefilter("ignore", tsm.RefitWarning)  # The summary has the verdict.
        block, idata = tsm.load(saved_file)
        if isinstance(block, HasBonds):
            raise ValueError(f"{saved} is a fit to bonds. For another date, run pymc-tsm curve.")
        yields, source, stem = inputs.panel_of(
            file, None, columns, refresh, timeout, end=end, freq=block.yields.freq, units=units,
            maturity_unit=maturity_unit, check_units=check_units, quote=quote, frequency=frequency,
            sheet=sheet, dayfirst=dayfirst, encoding=encoding,
        )  # fmt: skip
        block, idata = tsm.update(block, idata, yields, **series)
        folder = results_folder(out, f"{stem}-updated", overwrite, PANEL_FILES)
        write_update(block, idata, folder, f"{type(block).__name__} updated with {source}", horizon)
