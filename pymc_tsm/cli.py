"""The ``pymc-tsm`` command."""

import itertools
import tempfile
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
import typer
from rich.console import Console
from rich.table import Table

import pymc_tsm as tsm
from pymc_tsm._files import atomic
from pymc_tsm.analysis.summaries import band_table, interval_name, pricing_errors
from pymc_tsm.convergence import Convergence
from pymc_tsm.data.maturities import to_label
from pymc_tsm.data.tables import read_table
from pymc_tsm.models.panel import PanelBlock
from pymc_tsm.plots.report import PROB

app = typer.Typer(
    help="Bayesian term-structure models: term premia and forecasts from a file of yields.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

_FILES = ("posterior.nc", "term_premia.csv", "forecast.csv", "report.html")
# Library messages name Python arguments; here they name the flags.
_FLAGS = ("maturity_unit", "units", "freq", "start", "end", "priors")

Out = Annotated[
    Path | None,
    typer.Option("--out", "-o", help="Folder for the results. [default: under results/]"),
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier results in --out.")]
Horizon = Annotated[int, typer.Option(min=1, max=100_000, help="Periods to forecast.")]
DrawCount = Annotated[int, typer.Option(min=4, help="Draws kept in each chain.")]
Tune = Annotated[int, typer.Option(min=1, help="Tuning draws in each chain.")]
Chains = Annotated[int, typer.Option(min=1, help="Number of chains.")]
Cores = Annotated[int | None, typer.Option(min=1, help="Chains run at once. [default: all cores]")]
Seed = Annotated[int, typer.Option(min=0, help="Random seed.")]
Progress = Annotated[bool, typer.Option(help="Show a progress bar.")]


def _console(stderr: bool = False) -> Console:
    """Return a console that prints users' text as it is."""
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, soft_wrap=True)


@contextmanager
def _plain_messages() -> Iterator[None]:
    """Show warnings and errors as one line each, and exit with 1 on an error."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tsm.ConvergenceWarning)  # The summary has the verdict.
        warnings.showwarning = lambda text, *_, **__: _console(True).print(f"Warning: {text}")
        try:
            yield
        except (ValueError, OSError, ImportError) as error:
            message = str(error).replace("check_units=False", "--no-check-units")
            for name in _FLAGS:
                message = message.replace(f" {name}=", f" --{name.replace('_', '-')}=")
            _console(True).print(f"Error: {message}", style="red")
            raise typer.Exit(1) from None


def _folder(out: Path | None, stem: str, overwrite: bool) -> Path:
    """Return a folder that can be written to, in which no earlier result will be lost."""

    def is_free(folder: Path) -> bool:
        return overwrite or not any((folder / name).exists() for name in _FILES)

    if out is None:
        names = itertools.chain([stem], (f"{stem}-{count}" for count in itertools.count(2)))
        out = next(filter(is_free, (Path("results", name) for name in names)))
    elif not is_free(out):
        raise ValueError(f"{out} holds results already. Choose another --out, or add --overwrite.")
    try:
        out.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out).close()
    except OSError as error:
        raise OSError(f"Cannot write to {out}: {error.strerror}. Choose another --out.") from error
    return out


def _write_csv(table: pd.DataFrame, path: Path) -> None:
    with atomic(path) as temporary:
        rows = table.reset_index().rename(columns={"maturity": "maturity_years"})
        rows.to_csv(temporary, index=False, float_format="%.6g")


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
            f"{now['fitted_mean']:.2f}",
            "{:z.2f} ({:z.2f}, {:z.2f})".format(*now.filter(like="term_premium")),
            "{:z.2f} ({:z.2f}, {:z.2f})".format(*then.drop("date")),
            f"{rmse.iloc[i]:.1f}",
        )
    return table


def _run(block: PanelBlock, folder: Path, title: str, horizon: int, **sampling: Any) -> None:
    """Fit a block, write its results, and print a summary."""
    import matplotlib

    matplotlib.use("Agg")
    console, began = _console(), time.perf_counter()
    console.print(f"{title}: {block.yields}")
    if sampling["progressbar"]:
        console.print("The first fit compiles for about a minute; later ones start sooner.")
    idata = tsm.fit(block, **sampling)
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
    _write_csv(premia, premia_file)
    _write_csv(ahead, forecast_file)
    tsm.report(block, idata, report_file, horizon=horizon, title=title)

    convergence = Convergence.of(idata)
    console.print("", _summary(block, premia, ahead, rmse), "", sep="\n", soft_wrap=False)
    console.print(str(convergence), style="bold red" if convergence.problems else "green")
    console.print(f"Wrote {', '.join(_FILES)} to {folder} in {time.perf_counter() - began:.0f} s.")


@app.command()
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
    with _plain_messages():
        block = tsm.AFNS(tsm.datasets.mcculloch_kwon())
        title = "AFNS on the US yields of McCulloch and Kwon (1993)"
        _run(
            block, _folder(out, "demo", overwrite), title, horizon, draws=draws, tune=tune,
            chains=chains, cores=cores, random_seed=seed, progressbar=progress,
        )  # fmt: skip


@app.command()
def fit(
    file: Annotated[Path, typer.Argument(help="CSV of zero yields, headed like date,3m,1y,10y.")],
    out: Out = None,
    overwrite: Overwrite = False,
    maturities: Annotated[str | None, typer.Option(help="Those to keep, as 3m,1y,10y.")] = None,
    start: Annotated[str | None, typer.Option(help="First date, as 1990 or 1990-06.")] = None,
    end: Annotated[str | None, typer.Option(help="Last date.")] = None,
    freq: Annotated[str | None, typer.Option(help="Thin to weekly, monthly, quarterly...")] = None,
    units: Annotated[str | None, typer.Option(help="percent, decimal or bp.")] = None,
    maturity_unit: Annotated[str | None, typer.Option(help="months or years, if bare.")] = None,
    check_units: Annotated[bool, typer.Option(help="Refuse yields that are not credible.")] = True,
    macro: Annotated[Path | None, typer.Option(help="CSV of macro series, by date.")] = None,
    transition: Annotated[str, typer.Option(help="full or diagonal.")] = "full",
    priors: Annotated[str, typer.Option(help="default or paper.")] = "default",
    horizon: Horizon = 12,
    draws: DrawCount = 1000,
    tune: Tune = 1000,
    chains: Chains = 4,
    cores: Cores = None,
    target_accept: Annotated[float, typer.Option(min=0.5, max=0.999, help="For NUTS.")] = 0.85,
    seed: Seed = 1,
    progress: Progress = True,
) -> None:
    """Fit AFNS to a file of yields, and write the posterior, premia, forecasts and a report."""
    with _plain_messages():
        yields = tsm.read_yields(
            file,
            maturities=None if maturities is None else maturities.split(","),
            start=start,
            end=end,
            freq=freq,
            units=units,
            maturity_unit=maturity_unit,
            check_units=check_units,
        )
        series = None if macro is None else read_table(macro)
        block = tsm.AFNS(yields, series, transition, priors=priors)
        _run(
            block, _folder(out, file.stem, overwrite), f"AFNS on {file.name}", horizon, draws=draws,
            tune=tune, chains=chains, cores=cores, target_accept=target_accept, random_seed=seed,
            progressbar=progress,
        )  # fmt: skip
