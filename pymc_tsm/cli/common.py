"""What the commands share: options, messages and the folder of results."""

import itertools
import re
import tempfile
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.console import Console

from pymc_tsm._backend.files import atomic, nearest_existing
from pymc_tsm.data.errors import printable

if TYPE_CHECKING:
    import pandas as pd
    from rich.table import Table

#: What each kind of command writes to its folder.
PANEL_FILES = ("posterior.nc", "term_premia.csv", "forecast.csv", "report.html")
BOND_FILES = ("posterior.nc", "curves.csv", "bonds.csv", "report.html")
COMPARISON_FILES = ("comparison.csv", "scores.nc", "scores.png", "calibration.png")

# Library messages name Python arguments; here they name the flags.
_FLAGS = (
    *("maturity_unit", "units", "freq", "start", "end", "priors"),
    *("settlement", "frequency", "price", "quote", "face", "dayfirst"),
    *("sheet", "columns", "encoding", "timeout", "store", "macro", "surveys", "floor"),
    *("endpoint", "view"),
)
_SWITCHES = {
    "check_units=False": "--no-check-units",
    "floor=None": "--floor free",
    "dayfirst=True": "--dayfirst",
    "dayfirst=False": "--no-dayfirst",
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
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier results in --out.")]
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


def _with_flags(message: object) -> str:
    text = re.sub(r"columns=\{.(.+?).: .(\w+).\}", r'columns="\1=\2"', printable(message))
    for argument, switch in _SWITCHES.items():
        text = text.replace(argument, switch)
    for name in _FLAGS:
        text = text.replace(f" {name}=", f" --{name.replace('_', '-')}=")
    return text.replace("The bonds' left_out lists", "The report lists")


@contextmanager
def plain_messages() -> Iterator[None]:
    """Show warnings and errors as one line each, and exit with 1 on an error."""
    shown = set()

    def warn(message: object, *_: object, **__: object) -> None:
        if (text := _with_flags(message)) not in shown:
            shown.add(text)
            console(True).print(f"Warning: {text}")

    with warnings.catch_warnings():
        warnings.showwarning = warn
        try:
            yield
        except (ValueError, OSError, ImportError) as error:
            console(True).print(f"Error: {_with_flags(error)}", style="red")
            raise typer.Exit(1) from None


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


def check_out(out: Path | None, overwrite: bool, files: Sequence[str]) -> None:
    """Refuse a folder that holds results or cannot be written to, without making it."""
    if out is None:
        return
    if not _is_free(out, overwrite, files):
        raise ValueError(f"{out} holds results already. Choose another --out, or add --overwrite.")
    with _writing_to(out):
        tempfile.TemporaryFile(dir=nearest_existing(out)).close()


def results_folder(out: Path | None, stem: str, overwrite: bool, files: Sequence[str]) -> Path:
    """Return a folder that can be written to, in which no earlier result will be lost."""
    if out is None:
        names = itertools.chain([stem], (f"{stem}-{count}" for count in itertools.count(2)))
        folders = (Path("results", name) for name in names)
        out = next(folder for folder in folders if _is_free(folder, overwrite, files))
    with _writing_to(out):
        out.mkdir(parents=True, exist_ok=True)
    check_out(out, overwrite, files)
    return out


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
    table: "Table", verdict: str, is_bad: bool, folder: Path, files: Sequence[str], began: float
) -> None:
    """Print a summary, whether the fit has converged, and what was written."""
    console().print("", table, "", sep="\n", soft_wrap=False)
    console().print(verdict, style="bold red" if is_bad else "green")
    seconds = time.perf_counter() - began
    console().print(f"Wrote {', '.join(files)} to {printable(folder)} in {seconds:.0f} s.")
