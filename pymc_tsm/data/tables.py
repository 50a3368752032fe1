"""From a file to a table of dated numbers."""

import codecs
import csv
import io
import os
import re
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from pymc_tsm.data.errors import DataError

Source = str | os.PathLike[str] | IO[Any]

_MISSING = {"", ".", "-", "--", "na", "n/a", "#n/a", "nan", "nd", "null", "none"}
_DATE_NAMES = {"date", "dates", "month", "time", "period", "observation_date"}
_YEAR_FIRST = re.compile(r"\d{4}([-/.]\d{1,2}([-/.]\d{1,2}([ T].*)?)?|-?Q[1-4]|\d{2}|\d{4})?", re.I)
_YEAR_LAST = re.compile(r"(\d{1,2})[-/.](\d{1,2})[-/.](\d{4}|\d{2})(?: [\d:]+)?")
_MONTH_NAMED = re.compile(
    r"(\d{1,2})[- ]?([a-z]{3,9})[- ]?(\d{4}|\d{2})|([a-z]{3,9}) (\d{1,2}), ?(\d{4})", re.I
)


def _text(source: Source) -> str:
    """Return the text of a path or an open file."""
    content: Any
    if isinstance(source, str | os.PathLike):
        try:
            content = Path(source).expanduser().read_bytes()
        except OSError as error:
            raise DataError(f"Cannot open {source}: {error.strerror}. Check the path.") from error
    elif hasattr(source, "read"):
        content = source.read()
    else:
        raise DataError(f"Give a path, an open file or a DataFrame, not {type(source).__name__}.")
    if isinstance(content, bytes):
        wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        try:
            content = content.decode("utf-16" if wide else "utf-8")
        except UnicodeDecodeError:
            content = content.decode("cp1252", errors="replace")
    if "\0" in content:
        raise DataError("The file is not text. Save the table as CSV, in UTF-8.")
    return content.lstrip("\ufeff")


def read_cells(source: Source, example: str = "date,3m,1y,10y") -> pd.DataFrame:
    """Split a file into a header, which might be `example`, and rows of stripped strings."""
    text = _text(source)
    lines = [line for line in text.splitlines() if line.strip(' \t,;"') and line[0] != "#"]
    if lines and lines[0].lower().startswith("sep="):
        del lines[0]
    if len(lines) < 2:
        raise DataError("The file is empty: it needs a header row, and then rows of data.")
    delimiter = max(";\t|,", key=lines[0].count)
    if delimiter not in lines[0]:
        delimiter, lines = " ", [line.strip() for line in lines]
    try:
        reader = csv.reader(
            io.StringIO("\n".join(lines)), delimiter=delimiter, skipinitialspace=True
        )
        header, *rows = ([cell.strip() for cell in row] for row in reader)
    except csv.Error as error:
        raise DataError(f"The file is not valid CSV ({error}). Save it as CSV again.") from error
    while len(header) > 1 and not header[-1]:
        header.pop()
    if len(header) < 2:
        raise DataError(
            f"The first row, {lines[0][:60]!r}, is not a header. Start the file with a row such "
            f"as {example}."
        )
    for row in rows:
        if any(row[len(header) :]):
            raise DataError(
                f"The row that starts {row[0][:30]!r} has more cells than the header. Check it for "
                "a stray separator or a decimal comma, and remove any title above the header."
            )
    width = len(header)
    return pd.DataFrame(
        [(row + [""] * width)[:width] for row in rows], columns=header, dtype=object
    )


def day_first(cells: list[str]) -> bool | None:
    """Say whether dates such as 01/02/2024 have the day first, or None if none of them tells."""
    parts = [match.groups()[:2] for cell in cells if (match := _YEAR_LAST.fullmatch(cell))]
    first, second = np.array([(0, 0), *parts], dtype=int).max(axis=0)
    return True if first > 12 else False if second > 12 else None


def read_dates(
    cells: list[str], dayfirst: bool | None = None, earliest_year: int = 1969, remedy: str = "Write"
) -> pd.DatetimeIndex:
    """Read a column of dates, and refuse to guess the order of day and month.

    A year of two digits is the first from `earliest_year` on that ends so.
    """
    dayfirst, dates = day_first(cells) if dayfirst is None else dayfirst, []

    def joined(year: str, month: str, day: str) -> pd.Timestamp:
        whole = earliest_year + (int(year) - earliest_year) % 100 if len(year) == 2 else year
        form = "%Y %m %d" if month.isdigit() else "%Y %b %d"
        return pd.to_datetime(f"{whole} {month[:3]} {day}", format=form, errors="coerce")

    for cell in cells:
        if match := _YEAR_LAST.fullmatch(cell):
            if dayfirst is None:
                raise DataError(
                    f"Dates such as {cell} could have the day or the month first. "
                    f"{remedy} them as 2024-01-31."
                )
            date = joined(*match.group(*((3, 2, 1) if dayfirst else (3, 1, 2))))
        elif match := _MONTH_NAMED.fullmatch(cell):
            date = joined(*match.group(*((3, 2, 1) if match[1] else (6, 4, 5))))
        else:
            date = _year_first(cell)
        if pd.isna(date):
            raise DataError(
                f"Cannot read {cell[:30]!r} as a date. Write dates as 2024-01-31, in a column of "
                "their own, and remove any rows of notes."
            )
        dates.append(date)
    return pd.DatetimeIndex(dates)


def _year_first(cell: str) -> pd.Timestamp:
    """Read one date that starts with its year. A month, quarter or year stands for its end."""
    if not _YEAR_FIRST.fullmatch(cell):
        return pd.NaT
    try:
        if len(cell) > 7:
            return pd.Timestamp(cell).tz_localize(None)
        return pd.Period(re.sub(r"^(\d{4})[/.]?(\d{1,2})$", r"\1-\2", cell)).end_time.normalize()
    except ValueError:
        return pd.NaT


def read_number(cell: str) -> float | str:
    """Read one cell. Text that is no number is returned, so that an error can quote it."""
    if cell.lower() in _MISSING or cell.startswith("#N/A"):
        return np.nan
    try:
        return float(cell.removesuffix("%").replace(",", ".").replace("−", "-"))
    except ValueError:
        return cell


def read_table(source: Source | pd.DataFrame) -> pd.DataFrame:
    """Return a tidy table indexed by date, with its other columns as they are labelled."""
    is_frame = isinstance(source, pd.DataFrame)
    table: pd.DataFrame = source if is_frame else read_cells(source)
    named = [i for i, name in enumerate(table.columns) if str(name).lower() in _DATE_NAMES]
    if is_frame and not named:
        return table
    position = named[0] if named else 0
    dates = read_dates([str(cell) for cell in table.iloc[:, position]])
    table = table.iloc[:, np.arange(table.shape[1]) != position].set_axis(dates)
    return table if is_frame else table.map(read_number)
