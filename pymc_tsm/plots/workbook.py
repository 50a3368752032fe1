"""Writing tables as an Excel workbook."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from numbers import Real
from tempfile import TemporaryDirectory
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xlsxwriter
from xlsxwriter.exceptions import FileCreateError

from pymc_tsm._backend.files import PathLike, atomic

# Excel's limits, less the two rows for the units and the headings.
_ROWS, _COLUMNS, _CHARACTERS, _NAME_LENGTH = 1_048_574, 16_384, 32_767, 31
# Excel has no dates before 1900, and programs disagree on those up to its false 29 February.
_FIRST_DATE = pd.Timestamp("1900-03-01")
_WIDEST = 100
_HEADING = {"bold": True, "bottom": 1, "bg_color": "#eef0f2"}


class Table(NamedTuple):
    """One sheet: a line that gives the units, a row of headings, and the values.

    Attributes
    ----------
    name : str
        The sheet's name. It is shortened and cleaned as Excel requires.
    frame : pandas.DataFrame
        The named levels of its index become the first columns, as does any index but a plain count.
    units : str
        What the numbers are, and their units.
    formats : mapping
        Excel's number formats by heading. Other columns show integers, or three decimals. A cell
        always holds the unrounded number.
    """

    name: str
    frame: pd.DataFrame
    units: str
    formats: Mapping[str, str] = MappingProxyType({})


def _sheet_names(names: Sequence[str]) -> Iterator[str]:
    """Yield names that Excel accepts, which differ in more than their case."""
    taken = {"history"}  # Excel keeps this name for itself.
    for name in names:
        base = re.sub(r"[\[\]:*?/\\\x00-\x1f]", " ", name)[:_NAME_LENGTH].strip("' ") or "Table"
        unique, count = base, 1
        while unique.lower() in taken:
            count += 1
            unique = base[: _NAME_LENGTH - len(f" {count}")] + f" {count}"
        taken.add(unique.lower())
        yield unique


def _flat(table: Table) -> pd.DataFrame:
    """Return a table with its index as columns and text for headings, if it fits in a sheet."""
    index = table.frame.index
    headings = [" ".join(map(str, c)) if isinstance(c, tuple) else str(c) for c in table.frame]
    frame = table.frame.set_axis(headings, axis=1)
    if index.name is not None or not isinstance(index, pd.RangeIndex):
        frame = frame.reset_index(names=[str(n or "") for n in index.names], allow_duplicates=True)
    if len(frame) > _ROWS or frame.shape[1] > _COLUMNS:
        raise ValueError(
            f"The table {table.name!r} has {len(frame):,} rows and {frame.shape[1]:,} columns, and "
            f"a sheet holds {_ROWS:,} and {_COLUMNS:,}. Ask for fewer dates or maturities."
        )
    return frame


class _Sheet:
    """A worksheet that is filled row by row, and never guesses a cell's type from its text."""

    def __init__(self, book: Any, name: str) -> None:
        self._book, self._sheet = book, book.add_worksheet(name)
        self._styles: dict[tuple[Any, ...], Any] = {}

    def _style(self, **properties: Any) -> Any:
        if (key := tuple(properties.items())) not in self._styles:
            self._styles[key] = self._book.add_format(properties)
        return self._styles[key]

    def _text(self, row: int, column: int, text: str, **properties: Any) -> None:
        text = text.encode(errors="backslashreplace").decode()
        if len(text) > _CHARACTERS:
            text = text[: _CHARACTERS - 1] + "…"
        # The quote keeps text such as "=1+1" from becoming a formula when its cell is edited.
        style = self._style(quote_prefix=True, **properties)
        if text.startswith("<r>"):
            # XlsxWriter would take this for its own markup, unless it comes in pieces.
            self._sheet.write_rich_string(row, column, text[0], text[1], text[2:], style)
        elif text:
            self._sheet.write_string(row, column, text, style)

    def _cell(self, row: int, column: int, value: Any, form: str, **properties: Any) -> None:
        if isinstance(value, bool | np.bool_):
            self._sheet.write_boolean(row, column, bool(value), self._style(**properties))
        elif isinstance(value, float | Real) and math.isfinite(value):
            self._sheet.write_number(row, column, value, self._style(num_format=form, **properties))
        elif pd.isna(value) is True:
            return
        elif not isinstance(value, date | np.datetime64):
            self._text(row, column, str(value), **properties)
        elif (day := pd.Timestamp(value).tz_localize(None)) < _FIRST_DATE:
            self._text(row, column, day.date().isoformat(), **{"align": "right", **properties})
        else:
            style = self._style(num_format="yyyy-mm-dd", **properties)
            self._sheet.write_datetime(row, column, day.to_pydatetime(), style)

    def fill(self, table: Table, frame: pd.DataFrame, **properties: Any) -> None:
        """Write a table, given its `_flat` frame and any formatting for all of its values."""
        forms, sides = [], []
        for place, (heading, values) in enumerate(frame.items()):
            is_text = values.dtype.kind not in "iufM"
            usual = "General" if is_text else "0.000" if values.dtype.kind == "f" else "0"
            forms.append(table.formats.get(heading, usual))
            sides.append("left" if is_text else "right")
            longest = max((len(str(value)) for value in values), default=0) if is_text else 10
            self._sheet.set_column(place, place, min(max(longest, len(heading)) + 2, _WIDEST))
        self._sheet.freeze_panes(2, 1)
        self._sheet.repeat_rows(1)
        self._text(0, 0, table.units, italic=True)
        for place, heading in enumerate(frame):
            self._text(1, place, heading, align=sides[place], **_HEADING)
        for row, values in enumerate(frame.itertuples(index=False, name=None), 2):
            for place, value in enumerate(values):
                self._cell(row, place, value, forms[place], **properties)


def _provenance_table(provenance: Mapping[str, Any]) -> Table:
    rows = [
        (item, value)
        for item, values in provenance.items()
        for value in (values if isinstance(values, list | tuple) else [values])
        if value is not None
    ]
    frame = pd.DataFrame(rows, columns=["item", "value"], dtype=object)
    return Table("Provenance", frame, "Where the numbers in this workbook come from.")


def write_workbook(tables: Sequence[Table], provenance: Mapping[str, Any], path: PathLike) -> None:
    """Write a sheet for each table, and a last one named "Provenance". The file is whole or absent.

    Text stays text, and is never a formula or a link. A missing value leaves its cell empty. Dates
    are date cells, but those before March 1900 are text, as in "1899-12-31". In `provenance`, a
    list takes a row for each of its values, and None takes no row.
    """
    sources = _provenance_table(provenance)
    last_name, *names = _sheet_names([table.name for table in (sources, *tables)])
    frames = [_flat(table) for table in tables]
    with atomic(path) as temporary, TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        # Each finished row goes to disk, since a daily panel can have millions of cells.
        options = {"constant_memory": True, "tmpdir": scratch}
        try:
            with xlsxwriter.Workbook(temporary, options) as book:
                for name, table, frame in zip(names, tables, frames, strict=True):
                    _Sheet(book, name).fill(table, frame)
                wrapped = {"text_wrap": True, "align": "left", "valign": "top"}
                _Sheet(book, last_name).fill(sources, sources.frame, **wrapped)
        except FileCreateError as error:
            raise error.args[0] from None
