"""What the commands share: options, messages and the folder of results."""

import re
import signal
import tempfile
import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.console import Console

from pymc_tsm._backend.files import atomic, nearest_existing
from pymc_tsm._backend.folders import numbered, replacing, settle, staging
from pymc_tsm._backend.locks import FolderInUseError, locked
from pymc_tsm._backend.signals import interruptible, stop_signal
from pymc_tsm.cli.settings.record import earlier_records, record_names, write_record
from pymc_tsm.data.errors import printable

if TYPE_CHECKING:
    import pandas as pd
    from rich.table import Table

#: What each kind of command writes to its folder, besides its settings.
PANEL_FILES = ("posterior.nc", "term_premia.csv", "forecast.csv", "report.html")
BOND_FILES = ("posterior.nc", "curves.csv", "bonds.csv", "report.html")
COMPARISON_FILES = ("comparison.csv", "scores.nc", "scores.png", "calibration.png")

_LOCK, _IF_LOCKED = ".results.lock", "choose another --out"
# Errors exit with 1, and Typer exits with 2 on a wrong flag.
_UNSOUND = 3

# Library messages name Python arguments; here they name the flags.
_FLAGS = (
    *("maturity_unit", "units", "freq", "start", "end", "priors"),
    *("settlement", "frequency", "price", "quote", "face", "dayfirst"),
    *("sheet", "columns", "encoding", "timeout", "store", "macro", "surveys", "floor"),
    *("endpoint", "view", "screen", "lags"),
)
_WORDING = {
    "check_units=False": "--no-check-units",
    "floor=None": "--floor free",
    "dayfirst=True": "--dayfirst",
    "dayfirst=False": "--no-dayfirst",
    **{f" {name}=": f" --{name.replace('_', '-')}=" for name in _FLAGS},
    "The bonds' left_out lists": "The report lists",
}
# A spreadsheet runs a cell that begins with one of these characters as a formula.
_FORMULA = re.compile(r"\s*[-+=@]")


def text_option(help: str) -> Any:
    """Return an option that has no default to show."""
    return typer.Option(help=help, show_default=False)


Out = Annotated[
    Path | None,
    typer.Option("--out", "-o", help="Folder for the results. [default: under results/]"),
]
Overwrite = Annotated[bool, typer.Option(help="Replace earlier results in --out.")]
Strict = Annotated[
    bool, typer.Option(help="Exit with 3 if a fit has not converged or needs a refit.")
]
Priors = Annotated[str, typer.Option(help="The set of priors: default or paper.")]
Accept = Annotated[float | None, typer.Option(min=0.5, max=0.999, help="NUTS's acceptance rate.")]
DrawCount = Annotated[int, typer.Option(min=4, help="Draws kept in each chain.")]
Tune = Annotated[int, typer.Option(min=1, help="Tuning draws in each chain.")]
Chains = Annotated[int, typer.Option(min=1, help="Number of chains.")]
Cores = Annotated[int | None, typer.Option(min=1, help="Chains run at once. [default: all cores]")]
Seed = Annotated[int, typer.Option(min=0, help="Random seed.")]
Progress = Annotated[bool, typer.Option(help="Show a progress bar.")]
Sheets = Annotated[list[str] | None, text_option("A workbook's sheet. Repeat it to join several.")]
Encoding = Annotated[str | None, text_option("A text file's encoding, if the guess is wrong.")]
DayFirst = Annotated[bool | None, text_option("Whether 01/02/2030 is in February.")]


def console(stderr: bool = False) -> Console:
    """Return a console that prints users' text as it is."""
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, soft_wrap=True)


def _with_flags(message: object, wording: Mapping[str, str]) -> str:
    text = re.sub(r"columns=\{.(.+?).: .(\w+).\}", r'columns="\1=\2"', printable(message))
    for python, command in {**wording, **_WORDING}.items():
        text = text.replace(python, command)
    return text


@contextmanager
def plain_messages(wording: Mapping[str, str] | None = None) -> Iterator[list[str]]:
    """Show warnings and errors as one line each, and exit with the code of any error or signal.

    It yields a list that grows by each warning shown. `wording` has the command's own phrases, by
    the library's that they replace.
    """
    shown, wording = list[str](), wording or {}

    def warn(message: object, *_: object, **__: object) -> None:
        if (text := _with_flags(message, wording)) not in shown:
            shown.append(text)
            console(True).print(f"Warning: {text}")

    with warnings.catch_warnings(), interruptible():
        warnings.showwarning = warn
        # Once a day, ArviZ 0.23 tells programmers of its next release.
        warnings.filterwarnings("ignore", category=FutureWarning, module="arviz$")
        try:
            yield shown
        except (ValueError, OSError, ImportError) as error:
            console(True).print(f"Error: {_with_flags(error, wording)}", style="red")
            raise typer.Exit(1) from None
        except KeyboardInterrupt:
            raise typer.Exit(128 + (stop_signal() or signal.SIGINT)) from None


def saved_fit(path: Path) -> Path:
    """Return the path of a saved fit, after checking that the file is there."""
    if not path.expanduser().is_file():
        raise FileNotFoundError(f"There is no file {path}. Check the path.")
    return path


def _is_free(folder: Path, overwrite: bool, files: Sequence[str]) -> bool:
    return overwrite or not any((folder / name).exists() for name in files)


@contextmanager
def _writing_to(out: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OSError(f"Cannot write to {out}: {error.strerror}. Choose another --out.") from error


def _check_files(out: Path, overwrite: bool, files: Sequence[str]) -> None:
    if not _is_free(out, overwrite, files):
        raise ValueError(f"{out} holds results already. Choose another --out, or add --overwrite.")
    for name in files:
        if (out / name).is_dir():
            raise IsADirectoryError(f"{out / name} is a folder. Move it, or choose another --out.")
    with _writing_to(out):
        tempfile.TemporaryFile(dir=nearest_existing(out)).close()


def check_out(out: Path | None, overwrite: bool, files: Sequence[str]) -> None:
    """Refuse a folder that is in use, holds results or cannot be written to, without making it."""
    if out is None:
        return
    if (out / _LOCK).exists():
        with locked(out / _LOCK, _IF_LOCKED):
            Results(out, files).recover()
    _check_files(out, overwrite, files)


@dataclass(frozen=True)
class Results:
    """The folder that a command has locked, and the names of the files that it writes there."""

    folder: Path
    files: Sequence[str]

    def spare_path(self, name: str) -> Path:
        """Return where to keep the fit of a run that did not finish, beside any earlier results."""
        if name in self.files and _is_free(self.folder, False, self.files):
            return self.folder / name
        paths = (self.folder / f"{stem}.nc" for stem in numbered("interrupted"))
        return next(path for path in paths if not path.exists())

    def recover(self, is_own: bool = False) -> None:
        """Keep the fit or scores of a run that did not finish, and clear up after it."""
        for saved in staging(self.folder).glob("*.nc"):
            # An earlier run's file must not take a name that this run is about to write.
            saved.replace(path := self.spare_path(saved.name if is_own else ""))
            run = "This run" if is_own else "An earlier run"
            console(True).print(printable(f"{run} did not finish. Its {saved.name} is at {path}."))
        settle(self.folder)

    @contextmanager
    def writing(self) -> Iterator[list[Path]]:
        """Yield a path for each file. With the run's settings, they replace the old all at once."""
        records = record_names(self.folder, self.files)
        try:
            with replacing(self.folder, [*self.files, *records]) as paths:
                yield paths[: len(self.files)]
                for path in paths[len(self.files) :]:
                    write_record(path, self.files)
            for path in earlier_records(self.folder, self.files):
                if path.name not in records:
                    path.unlink()
        finally:
            self.recover(is_own=True)


#: What `results_folder` returns. The folder is chosen and locked when this is entered.
Destination = AbstractContextManager[Results]


@contextmanager
def results_folder(
    out: Path | None, stem: str, overwrite: bool, files: Sequence[str]
) -> Iterator[Results]:
    """Lock a folder that can be written to, and in which no earlier result will be lost."""
    for folder in [out] if out else (Path("results", name) for name in numbered(stem)):
        if not (out or _is_free(folder, overwrite, files)):
            continue
        with _writing_to(folder):
            folder.mkdir(parents=True, exist_ok=True)
        with ExitStack() as held:
            try:
                held.enter_context(locked(folder / _LOCK, _IF_LOCKED))
            except FolderInUseError:
                if out:
                    raise
                continue
            (results := Results(folder, files)).recover()
            # Another run may have filled the folder before the lock was taken.
            if out or _is_free(folder, overwrite, files):
                _check_files(folder, overwrite, files)
                yield results
                return


def _as_text(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    is_formula = _FORMULA.match(cell) and not re.fullmatch(r"[-+]?[\d.,]*%?", cell)
    return "'" * bool(is_formula) + printable(cell)


def write_csv(table: "pd.DataFrame", path: Path, digits: int = 6) -> None:
    """Write a table and its index, whole or not at all. No text in it can become a formula."""
    with atomic(path) as temporary:
        rows = table.rename_axis(index={"maturity": "maturity_years"}).reset_index()
        for name in rows.select_dtypes(exclude=["number", "datetime"]):
            rows[name] = rows[name].map(_as_text)
        rows.rename(columns=_as_text).to_csv(temporary, index=False, float_format=f"%.{digits}g")


def begin(title: str, data: object, progress: bool) -> float:
    """Say what is being fitted, choose a back end that needs no screen, and return the time."""
    import matplotlib

    matplotlib.use("Agg")
    console().print(printable(f"{title}: {data}"))
    if progress:
        console().print("The first fit compiles for about a minute; later ones start sooner.")
    return time.perf_counter()


def finish(
    table: "Table", verdict: str, results: Results, began: float, *, is_bad: bool, strict: bool,
    is_close: bool = False,
) -> None:  # fmt: skip
    """Print a summary, the verdict and what was written. If `strict`, a bad verdict is an exit."""
    console().print("", table, "", sep="\n", soft_wrap=False)
    console().print(verdict, style="yellow" if is_close else "bold red" if is_bad else "green")
    files = ", ".join([*results.files, *record_names(results.folder, results.files)])
    seconds = time.perf_counter() - began
    console().print(f"Wrote {files} to {printable(results.folder)} in {seconds:.0f} s.")
    if strict and is_bad:
        raise typer.Exit(_UNSOUND)
