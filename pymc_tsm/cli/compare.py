"""The command that compares models out of sample."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

import pymc_tsm as tsm
from pymc_tsm.cli import common, inputs
from pymc_tsm.cli.common import COMPARISON_FILES, text_option
from pymc_tsm.cli.models import BASELINES, MODELS, block_of, known_name
from pymc_tsm.data.errors import listing


@contextmanager
def executor_at(address: str | None, cores: int | None) -> Iterator[Any]:
    """Yield a client of the Dask scheduler at an address, or else the number of processes."""
    if address is None:
        yield cores
        return
    try:
        from distributed import Client
    except ImportError:
        raise ImportError('--scheduler needs Dask: pip install "pymc-tsm[dask]"') from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError):
        raise OSError(
            f"No Dask scheduler answers at {address}. Start one with: dask scheduler"
        ) from None
    with client:
        if not client.nthreads():
            common.console().print(f"Waiting for a worker. Start one with: dask worker {address}")
        yield client


def compare(
    file: inputs.Files,
    start: Annotated[str | None, text_option("First origin. [default: the last fifth]")] = None,
    models: Annotated[
        str, typer.Option(help=f"Any of {', '.join(MODELS | BASELINES)}.")
    ] = "term-structure,afns,affine",
    horizons: Annotated[str, typer.Option(help="In periods, as 1,6,12.")] = "1",
    window: Annotated[int | None, text_option("Dates in a rolling window.")] = None,
    refit_every: Annotated[int, typer.Option(help="Most origins between refits.")] = 24,
    store: Annotated[Path | None, text_option("Keep finished windows here, to resume.")] = None,
    scheduler: Annotated[str | None, text_option("A Dask scheduler, as tcp://host:8786.")] = None,
    out: common.Out = None,
    overwrite: common.Overwrite = False,
    draws: common.DrawCount = 500,
    tune: common.Tune = 300,
    chains: common.Chains = 4,
    cores: Annotated[int | None, text_option("Local processes. [default: all cores]")] = None,
    seed: common.Seed = 1,
    progress: common.Progress = True,
    since: Annotated[str | None, text_option("First date of the data.")] = None,
    end: inputs.End = None,
    maturities: inputs.Maturities = None,
    freq: inputs.Freq = None,
    units: inputs.Units = None,
    maturity_unit: inputs.MaturityUnit = None,
    check_units: inputs.CheckUnits = True,
    quote: inputs.Quote = None,
    frequency: inputs.Frequency = None,
    compounding: inputs.Compounding = None,
    screen: inputs.Screen = "warn",
    columns: inputs.Columns = None,
    sheet: common.Sheets = None,
    dayfirst: common.DayFirst = None,
    encoding: common.Encoding = None,
    refresh: inputs.Refresh = None,
    timeout: inputs.Timeout = 30,
    strict: common.Strict = False,
) -> None:
    """Score models' forecasts out of sample beside a random walk, and write a league table."""
    with common.plain_messages():
        common.check_out(out, overwrite, COMPARISON_FILES)
        names = [known_name(name, MODELS | BASELINES) for name in models.split(",")]
        steps = horizons.split(",")
        if not all(step.strip().isdecimal() for step in steps):
            raise ValueError("--horizons takes whole numbers of periods, as 1,6,12.")
        yields, source, stem = inputs.panel_of(
            file, maturities, columns, refresh, timeout, start=since, end=end, freq=freq,
            units=units, maturity_unit=maturity_unit, check_units=check_units, quote=quote,
            frequency=frequency, sheet=sheet, dayfirst=dayfirst, encoding=encoding,
            compounding=compounding, screen=screen,
        )  # fmt: skip
        from pymc_tsm.cli.compare_results import write_comparison

        warnings.simplefilter("ignore", tsm.ConvergenceWarning)  # The summary has the verdict.
        blocks = {name: block_of(name, yields) for name in names}
        folder = common.results_folder(out, f"{stem}-compared", overwrite, COMPARISON_FILES)
        with folder as results, executor_at(scheduler, cores) as executor:
            began = common.begin(f"Comparing {listing(blocks)} on {source}", yields, progress)
            scores = tsm.backtest(
                blocks, start or yields.dates[4 * len(yields) // 5], list(map(int, steps)),
                window=window, refit_every=refit_every, draws=draws, tune=tune, chains=chains,
                random_seed=seed, executor=executor, store=store, progressbar=progress,
            )  # fmt: skip
            write_comparison(scores, results, began, strict)
