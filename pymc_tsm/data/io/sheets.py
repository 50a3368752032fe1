"""From a path, an open file or a DataFrame to sheets of cells."""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from pymc_tsm.data.calendar import as_dates
from pymc_tsm.data.errors import DataError, NoTableError, listing
from pymc_tsm.data.io.cells import Cells, cell_text
from pymc_tsm.data.io.text import decode, split_text
from pymc_tsm.data.io.workbook import Workbook, is_workbook
from pymc_tsm.data.limits import check_size

Source: TypeAlias = str | os.PathLike[str] | IO[Any] | pd.DataFrame
#: A sheet's name, or its place from 0, or several of these.
SheetChoice = str | int | Sequence[str | int] | None
Found = TypeVar("Found")

_PACKED = (b"\x1f\x8b", b"BZh9", b"\xfd7zXZ", b"7z\xbc\xaf")


@dataclass(frozen=True)
class Sheet:
    """A grid of text.

    Attributes
    ----------
    separator : str
        A text file's separator. It is empty where cells cannot have slipped into another column.
    name : str
        The sheet's name in its workbook.
    notes : tuple of str
        What was inferred in reading it.
    remarks : tuple of str
        Lines of text that are outside the table's headings, such as comments and footnotes.
    book : Workbook or None
        The workbook that it is in.
    """

    cells: Cells
    separator: str = ""
    name: str = ""
    notes: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()
    book: Workbook | None = None


def _content(source: Any) -> bytes | str:
    """Return all that a path or an open file holds, if that is within the limit."""
    try:
        if isinstance(source, str | os.PathLike):
            if "://" in str(source):
                raise DataError(f"{source} is a web address. Download the file, and give its path.")
            check_size((path := Path(source).expanduser()).stat().st_size)
            with path.open("rb") as file:
                return _content(file)
        if not hasattr(source, "read"):
            raise DataError(
                f"Give a path, an open file or a DataFrame, not {type(source).__name__}."
            )
        pieces, size = [source.read(1 << 20)], 0
        while pieces[-1]:
            check_size(size := size + len(pieces[-1]))
            pieces.append(source.read(1 << 20))
        return pieces[0][:0].join(pieces)
    except DataError:
        raise
    except UnicodeError:
        raise DataError('The file was opened in the wrong encoding. Open it with "rb".') from None
    except (OSError, ValueError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or str(error).rstrip(".")
        raise DataError(f"Cannot open {str(source)[:200]}: {cause}. Check the path.") from error


@np.errstate(invalid="ignore")  # R's NA is a signalling NaN.
def _frame_sheet(frame: pd.DataFrame) -> Sheet:
    """Lay a DataFrame out as a CSV file would, with its index first unless that is row numbers."""
    rows = frame.index
    if isinstance(rows, pd.PeriodIndex) or rows.inferred_type in ("date", "datetime64", "datetime"):
        rows = as_dates(rows, "data") if rows.is_unique else rows.rename("date")
    counts = rows.inferred_type == "integer" and rows.name is None
    left = rows.to_frame(index=False).iloc[:, : 0 if counts else None]
    body = np.frompyfunc(cell_text, 1, 1)(np.hstack([left.astype(object), frame.astype(object)]))
    top = np.full((frame.columns.nlevels, body.shape[1]), "", dtype=object)
    top[-1, : left.shape[1]] = [name or "" for name in rows.names[: left.shape[1]]]
    for level, row in enumerate(top):
        # A float keeps its point, which marks it as years.
        row[left.shape[1] :] = [str(name) for name in frame.columns.get_level_values(level)]
    return Sheet(np.vstack([top, body]))


def read_sheets(
    source: Source,
    read: Callable[[Sheet], Found],
    sheet: SheetChoice = None,
    encoding: str | None = None,
) -> list[Found]:
    """Return what `read` makes of each chosen sheet, or else of the only one that suits it."""
    if isinstance(source, pd.DataFrame | pd.Series):
        return [read(_frame_sheet(pd.DataFrame(source)))]
    content, notes = _content(source), list[str]()
    if isinstance(content, bytes):
        if is_workbook(content):
            return _read_workbook(Workbook(content), read, sheet)
        if content.startswith(_PACKED):
            raise DataError("The file is compressed. Unpack it first.")
        content, notes = decode(content, encoding)
    cells, separator, comments = split_text(content)
    return [read(Sheet(cells, separator, notes=tuple(notes), remarks=tuple(comments)))]


def listed_sources(sources: Any) -> list[Any]:
    """Return one source, or several, as a list."""
    is_many = isinstance(sources, list | tuple | Iterator) and not hasattr(sources, "read")
    return list(sources) if is_many else [sources]


def read_sources(
    sources: Any,
    read: Callable[[Sheet], Found] | Sequence[Callable[[Sheet], Found]],
    sheet: SheetChoice,
    encoding: str | None,
) -> list[Found]:
    """Return what `read` makes of one source or of several, and say which one an error is in.

    `read` is one function for all the sources, or a list with one for each.
    """
    found, sources = [], listed_sources(sources)
    for place, source in enumerate(sources):
        try:
            found += read_sheets(source, read if callable(read) else read[place], sheet, encoding)
        except DataError as error:
            if len(sources) == 1:
                raise
            is_path = isinstance(source, str | os.PathLike)
            name = Path(source).name if is_path else f"source {place + 1}"
            raise DataError(f"In {name}: {error}") from None
    if not found:
        raise DataError("The list of sources is empty. Check the pattern that chose them.")
    return found


def _read_workbook(book: Workbook, read: Callable[[Sheet], Found], sheet: Any) -> list[Found]:
    def one(name: str) -> Found:
        notes = (f"sheet {name!r}",) * (len(book.names) > 1)
        return read(Sheet(book.cells(name), name=name, notes=notes, book=book))

    if sheet is not None:
        chosen = sheet if isinstance(sheet, list | tuple) and sheet else [sheet]
        return [one(book.find(each)) for each in chosen]
    if len(book.visible) == 1:
        return [one(book.visible[0])]
    found: dict[str, Any] = {}
    for name in book.visible:
        try:
            found[name] = one(name)
        except NoTableError:
            continue
        except DataError as error:
            found[name] = error
    if len(found) > 1:
        raise DataError(
            f"Several sheets could be meant: {listing(map(repr, found), 20)}. Choose with sheet=."
        )
    if not found:
        raise NoTableError(
            f"No suitable table was found in the sheets {listing(map(repr, book.visible), 20)}. "
            "Name one with sheet=, to see what it lacks."
        )
    if isinstance(only := found.popitem()[1], DataError):
        raise only
    return [only]
