"""The commands that fit a panel of yields."""

import warnings
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
import typer
from rich.table import Table

import pymc_tsm as tsm
from pymc_tsm.analysis.draws import UPDATE
from pymc_tsm.analysis.summaries import band_table, interval_name, pricing_errors
from pymc_tsm.cli import inputs
from pymc_tsm.cli.common import (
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
    begin,
    console,
    finish,
    plain_messages,
    results_folder,
    text_option,
    write_csv,
)
from pymc_tsm.cli.models import MODELS, block_of
from pymc_tsm.convergence import MAX_R_HAT, MIN_ESS, Convergence, group
from pymc_tsm.data.errors import printable
from pymc_tsm.data.maturities import to_label
from pymc_tsm.models.panel import PanelBlock
from pymc_tsm.plots.report import PROB
from pymc_tsm.steps.nuts import Interrupted
from pymc_tsm.updating import verdict

_FILES = ("posterior.nc", "term_premia.csv", "forecast.csv", "report.html")
_DRAWS, _MORE_DRAWS, _NEARLY = 1000, 4000, 1.05

Horizon = Annotated[int, typer.Option(min=1, max=100_000, help="Periods to forecast.")]
Macro = Annotated[Path | None, text_option("A file of macro series or demand proxies, by date.")]
Surveys = Annotated[Path | None, text_option("A file of surveys of the short rate, by date.")]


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


def _rescued(block: PanelBlock, stop: KeyboardInterrupt, path: Path) -> str:
    """Save the draws of a fit that was stopped, and return what to tell the user."""
    if not isinstance(stop, Interrupted):
        return "Stopped before tuning was over, so there are no draws to save."
    # With --overwrite, a whole fit from before is worth more than part of this one.
    path = path.with_stem("interrupted") if path.exists() else path
    tsm.save(block, stop.idata, path)
    chains, draws = stop.idata["sample_stats"]["lp"].shape
    return printable(
        f"Stopped. Saved {draws:,} draws from each of {chains} chains to {path}, for tsm.load. "
        f"{Convergence.of(stop.idata)}"
    )


def _sample(block: PanelBlock, draws: int | None, **sampling: Any) -> Any:
    """Fit a block. Unless the draws were given, a fit that has nearly converged is run longer."""
    idata = tsm.fit(block, draws=draws or _DRAWS, **sampling)
    check = Convergence.of(idata)
    if draws is None and check.r_hat < _NEARLY and (check.r_hat > MAX_R_HAT or check.ess < MIN_ESS):
        console().print(f"The chains mix slowly, so they will run again for {_MORE_DRAWS:,} draws.")
        # Ctrl-C during the longer run's tuning must not lose the first.
        try:
            return tsm.fit(block, draws=_MORE_DRAWS, **sampling)
        except KeyboardInterrupt:
            raise Interrupted(idata) from None
    return idata


def _run(block: PanelBlock, folder: Path, title: str, horizon: int, **sampling: Any) -> None:
    """Fit a block, write its results, and print a summary."""
    began = begin(title, block.yields, sampling["progressbar"])
    try:
        idata = _sample(block, **sampling)
    except KeyboardInterrupt as stop:
        console(True).print(_rescued(block, stop, folder / _FILES[0]))
        raise typer.Exit(130) from None
    summary, convergence = _write(block, idata, folder, title, horizon), Convergence.of(idata)
    finish(summary, str(convergence), bool(convergence.problems), folder, _FILES, began)


def _write(block: PanelBlock, idata: Any, folder: Path, title: str, horizon: int) -> Table:
    """Write a fit and its results, and return their summary."""
    posterior_file, premia_file, forecast_file, report_file = (folder / name for name in _FILES)
    tsm.save(block, idata, posterior_file)
    draws = tsm.term_premia(block, idata)
    premia = pd.concat(
        [band_table(draws[name], PROB).add_prefix(f"{name}_") for name in draws], axis=1
    )
    rmse = (pricing_errors(block.yields.frame, draws["fitted"]) ** 2).mean() ** 0.5
    del draws
    paths = tsm.forecast(block, idata, horizon)["yields"]
    ahead = band_table(paths, PROB).add_prefix("yield_")
    ahead.insert(0, "date", paths["date"].values.repeat(len(rmse)))
    write_csv(premia, premia_file)
    write_csv(ahead, forecast_file)
    tsm.report(block, idata, report_file, horizon=horizon, title=title)
    return _summary(block, premia, ahead, rmse)


def _table(path: Path | None, dayfirst: bool | None) -> pd.DataFrame | None:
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
        block = tsm.AFNS(tsm.datasets.mcculloch_kwon())
        title = "AFNS on the US yields of McCulloch and Kwon (1993)"
        _run(
            block, results_folder(out, "demo", overwrite, _FILES), title, horizon, draws=draws,
            tune=tune, chains=chains, cores=cores, random_seed=seed, progressbar=progress,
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
        flags = {"macro": _table(macro, dayfirst), "surveys": _table(surveys, dayfirst)}
        yields, source, stem = inputs.panel_of(
            [file] if isinstance(file, Path) else file, maturities, columns, refresh, timeout,
            start=start, end=end, freq=freq, units=units, maturity_unit=maturity_unit,
            check_units=check_units, quote=quote, frequency=frequency, sheet=sheet,
            dayfirst=dayfirst, encoding=encoding,
        )  # fmt: skip
        block = block_of(
            model, yields, **flags, transition=transition, floor=_floor(floor), priors=priors
        )  # fmt: skip
        _run(
            block, results_folder(out, stem, overwrite, _FILES),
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
        warnings.simplefilter("ignore", tsm.RefitWarning)  # The summary has the verdict.
        block, idata = tsm.load(saved / _FILES[0] if saved.is_dir() else saved)
        if not isinstance(block, PanelBlock):
            raise ValueError(f"{saved} is a fit to bonds. For another date, run pymc-tsm curve.")
        yields, source, stem = inputs.panel_of(
            file, None, columns, refresh, timeout, end=end, freq=block.yields.freq, units=units,
            maturity_unit=maturity_unit, check_units=check_units, quote=quote, frequency=frequency,
            sheet=sheet, dayfirst=dayfirst, encoding=encoding,
        )  # fmt: skip
        series = {"macro": _table(macro, dayfirst), "surveys": _table(surveys, dayfirst)}
        block, idata = tsm.update(block, idata, yields, **series)
        folder = results_folder(out, f"{stem}-updated", overwrite, _FILES)
        title = f"{type(block).__name__} updated with {source}"
        began, check = begin(title, block.yields, False), group(idata, UPDATE)
        summary, problems = _write(block, idata, folder, title, horizon), Convergence.of(idata)
        said = verdict(check) + (f"\n{problems}" if problems.problems else "")
        finish(summary, said, bool(check["refit"] or problems.problems), folder, _FILES, began)
