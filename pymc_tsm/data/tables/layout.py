"""Where a sheet keeps its dates, its headings and its data."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from pymc_tsm.data.dates import (
    DATE_WORDS,
    SERIAL,
    day_first,
    join_dates,
    months_spanned,
    split_date,
    split_dates,
    unreadable,
)
from pymc_tsm.data.errors import DataError, NoTableError, listing
from pymc_tsm.data.io.cells import (
    Cells,
    cell_text,
    is_number,
    is_remark,
    is_summary,
    plain,
    read_number,
)
from pymc_tsm.data.io.sheets import Sheet
from pymc_tsm.data.limits import MAX_DATES, check_count
from pymc_tsm.data.maturities import split_label
from pymc_tsm.data.stamps import local_dates, times_in

#: Headings of a column of dates, as `plain` writes them.
DATE_NAME = re.compile(
    r"((obs|observation|ref|reference|trade|record|effective|value|as of) )?"
    rf"(dates?|datum|fecha|time( period)?|period|month|quarter|{DATE_WORDS})"
)
# The UK's Office for National Statistics labels its row of series codes "CDID".
_HEADER = re.compile(f"{DATE_NAME.pattern}|cdid")
EMPTY = "The file is empty: it needs a header row, and then rows of data."
_TOP = 100
_RATE = re.compile(r"\s*(-?\d{0,3}([.,]\d{0,3}|[.,]\d{5,})?|-?\d[.,]\d*)\s*")


@dataclass(frozen=True)
class Table:
    """The dated rows of a sheet, and what stands above them. The dates' own column is left out.

    Attributes
    ----------
    cells : (dates, columns) array of str
    headings : (rows, columns) array of str
        Every row above the data, titles included.
    labels : list of str
        Each heading row's cell in the column of dates.
    notes, doubts : tuple of str
        What was inferred, and what the user should be warned of.
    """

    sheet: Sheet
    dates: pd.DatetimeIndex
    cells: Cells
    headings: Cells
    labels: list[str]
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()

    @cached_property
    def header(self) -> int:
        """The row of headings that names the columns."""
        named = [i for i, label in enumerate(self.labels) if _HEADER.fullmatch(plain(label))]
        filled = (self.headings != "").sum(axis=1)
        full = [i for i, count in enumerate(filled) if 2 * count > filled.max()]
        worded = [i for i in full if not all(map(is_number, filter(None, self.headings[i])))]
        # Commas can split a line of prose into more cells than the table has columns.
        width = (self.cells[:: 1 + len(self.cells) // 50] != "").any(axis=0).sum()
        return ([i for i in named if i in full or filled[i] >= width] or worded or full or [0])[-1]

    @cached_property
    def names(self) -> list[str]:
        """Each column's name."""
        return list(self.headings[self.header])

    def check_rows(self, header: int) -> None:
        """Refuse rows that do not fit under a row of headings."""
        for label, row in zip(self.labels[header + 1 :], self.headings[header + 1 :], strict=True):
            numbers = [cell for cell in row if is_number(cell)]
            fractions = not all(cell.isdigit() for cell in numbers)
            described = (
                is_summary(label) or is_remark(label) or re.search("matur|year|month", label)
            )
            if numbers and not described and (fractions or not label[:1].isalpha()):
                raise _undated(label, row)
        filled = np.flatnonzero((self.headings[header:] != "").any(axis=0))
        check_width(self.cells, int(filled.max(initial=-1)) + 1, self.dates, self.sheet.separator)


def check_width(cells: Cells, width: int, names: Any, separator: str) -> None:
    """Refuse rows of a text file whose cells may have slipped into the wrong columns."""

    def name(row: Any) -> str:
        return repr(cell_text(names[row])[:30])

    if separator and (extra := cells[:, width:]).size:
        numbers = [cell for cell in pd.unique(extra.ravel()) if is_number(cell)]
        if numbers:
            long = pd.DataFrame(extra).isin(numbers).any(axis=1)
            raise DataError(
                f"The row of {name(long.argmax())} has more cells than the header. Check it for a "
                "stray separator or a decimal comma, and give every column a heading."
            )
    if separator == " " and width:
        short = (cells[:, width - 1] == "") & (cells[:, 0] != "")
        if short.any():
            raise DataError(
                f"The row of {name(short.argmax())} has fewer cells than the header, and spaces "
                "do not show which are missing. Write NA for those, or save the table as CSV."
            )


def stripped(cells: Cells) -> Cells:
    """Return cells with single spaces between their words, and none round them."""
    return np.frompyfunc(lambda cell: " ".join(cell.split()), 1, 1)(cells)


def _undated(label: str, row: Cells) -> DataError:
    if label:
        return unreadable(label)
    return DataError(
        f"The row with {listing(filter(None, row), 3)} has no date. Give it one, or remove it."
    )


def _date_column(cells: Cells) -> int | None:
    """Return the column of dates, preferring one with a heading such as "date", then the first."""
    rows = np.unique(np.r_[: min(len(cells), _TOP), np.linspace(0, len(cells) - 1, 20)].astype(int))
    sample, ranks = cells[rows], {}
    for place, column in enumerate(sample.T):
        dated = list(filter(_is_date, column))
        if not dated:
            continue
        named = any(DATE_NAME.fullmatch(plain(cell)) for cell in column[:_TOP])
        # A year or a spreadsheet's count of days may be any other whole number.
        clear = sum(not re.fullmatch(r"\s*\d{4,5}([.,]\d{3,})?\s*", cell) for cell in dated)
        if clear or named or len(dated) > 1:
            most = 2 * len(dated) > sum(any(map(str.isdigit, cell)) for cell in column)
            ranks[place] = (most or len(dated) > 5, named, 2 * clear > len(dated), -place)
    return max(ranks, key=ranks.__getitem__, default=None)


def _date_part(cell: str) -> str:
    """Return a year, quarter, month or day as digits, even if it was saved as 2024.0 or Q1."""
    number = read_number(text := cell.strip().lstrip("Qq"))
    return str(int(number)) if isinstance(number, float) and number.is_integer() else text


def _with_split_dates(cells: Cells) -> Cells:
    """Join columns headed year, month and perhaps day into one of dates."""
    for row, top in enumerate(cells[:10]):
        names = [cell.strip().lower() for cell in top]
        if "year" in names and {"month", "quarter"} & {*names} and "date" not in names:
            unit = "month" if "month" in names else "quarter"
            places = [names.index(name) for name in ("year", unit, "day") if name in names]
            if not any(map(split_date, cells[row + 1 : row + 3, places[1]])):
                mark = "-" if unit == "month" else "-Q"
                joined = [
                    mark.join(map(_date_part, parts)).strip("-Q")
                    for parts in cells[row + 1 :, places]
                ]
                dates = np.array([*cells[:row, places[0]], "date", *joined], dtype=object)
                return np.column_stack([dates, np.delete(cells, places, axis=1)])
    return cells


def _with_remarks(sheet: Sheet, rows: Cells) -> Sheet:
    """Return a sheet that keeps, as remarks, those of some rows that have words and no numbers."""
    lines = [
        " | ".join(filter(None, row)) for row in stripped(rows) if not any(map(is_number, row))
    ]
    return replace(sheet, remarks=(*sheet.remarks, *filter(None, lines)))


def _oriented(sheet: Sheet, may_run_across: bool) -> tuple[Sheet, int]:
    """Return a sheet whose dates run downwards, and their column."""
    if len(sheet.cells) < 2 or not sheet.cells.size:
        raise NoTableError(EMPTY)
    cells = _with_split_dates(sheet.cells)
    column = _date_column(cells)
    down = () if column is None else islice(filter(_is_date, cells[: 10 * _TOP, column]), 2)
    may_run_across = may_run_across and len([*down]) < 2
    if may_run_across and any(sum(map(_is_date, row[:_TOP])) > 1 for row in cells[:20]):
        across = _date_column(cells.T)
        if across is not None and (column is None or _is_date(cells[across, column])):
            notes = (*sheet.notes, "dates run across")
            sheet = _with_remarks(sheet, cells[:across])
            return replace(sheet, cells=cells[across:].T, separator="", notes=notes), 0
    if column is None:
        first = listing(filter(None, stripped(cells[min(1, len(cells) - 1), :4])))[:80]
        raise NoTableError(
            f"No column holds dates: the second row has {first or 'nothing'}. Give the table a "
            "column of dates, written as 2024-01-31, under a header such as date,3m,1y,10y."
        )
    return replace(sheet, cells=cells), column


def _is_date(cell: str) -> bool:
    # Most cells hold rates, which are quickly told from dates.
    return not _RATE.fullmatch(cell) and split_date(cell) is not None


def _check_undated(rows: Cells, labels: Cells, inside: Any, top: Cells) -> list[str]:
    """Refuse undated rows that may be data, and return the labels of summaries among them."""
    left_out, repeats = [], {tuple(row) for row in top}
    for row, label, interior in zip(stripped(rows), stripped(labels), inside, strict=True):
        if tuple(row) in repeats or is_remark(label):
            continue
        if any(map(is_number, row)):
            like_date = not label[:1].isalpha() or split_date(label[:3] + " 2000")
            if not is_summary(label) and (interior or like_date):
                raise _undated(label, row)
            left_out.append(repr(label[:30]))
        elif interior and (DATE_NAME.fullmatch(plain(label)) or any(map(split_label, row))):
            raise DataError(
                f"Another table begins at the row {listing(filter(None, [label, *row]), 4)}. Give "
                "each table a file or a sheet of its own."
            )
    return left_out


def _finest_rows(
    labels: Cells, parts: np.ndarray, dates: pd.DatetimeIndex
) -> tuple[np.ndarray, list[str]]:
    """Say which rows to keep, with a warning, if years or quarters repeat shorter periods."""
    keep = np.ones(len(dates), bool)
    if (parts[:, 2] < 0).all() and dates.has_duplicates:
        spans = months_spanned(labels, parts)
        finest = spans == spans.min()
        keep = finest if dates[~finest].isin(dates[finest]).any() else keep
    doubt = f"Left out rows for longer periods than the others': {listing(labels[~keep], 3)}."
    return keep, [doubt] * (not keep.all())


def _date_notes(parts: np.ndarray, dates: pd.DatetimeIndex, dayfirst: bool | None) -> list[str]:
    _, _, day, form, short, unordered = parts.T
    notes = []
    if unordered.any():
        # A spreadsheet in another locale converts those that it can, and swaps their parts.
        in_order = dates.is_monotonic_increasing or dates.is_monotonic_decreasing
        if not unordered.all() and (day[unordered == 0] <= 12).all() and not in_order:
            raise DataError(
                "The dates are written in two ways and are out of order, so a spreadsheet may have "
                "swapped the day and the month of some. Import the original again, as text."
            )
        if dayfirst is None:
            notes.append(f"dates read with the {'day' if day_first(parts) else 'month'} first")
    if short.any():
        notes.append(f"two-digit years read as {dates.year.min()} to {dates.year.max()}")
    return notes + ["dates read as Excel's serial numbers"] * bool((form == SERIAL).any())


def _with_prose_rejoined(table: Table) -> Table:
    """Return a table in which sentences above the header are no longer split at their commas."""
    headings, labels = table.headings.copy(), table.labels.copy()
    width = np.flatnonzero(headings[table.header] != "").max(initial=0) + 1
    for row, cells in enumerate(headings[: table.header]):
        words = len(labels[row].split())
        if (words > 2 and any(cells[width:])) or (words > 3 and width == 1):
            labels[row], headings[row] = ", ".join(filter(None, [labels[row], *cells])), ""
    return replace(table, headings=headings, labels=labels)


def dated_table(sheet: Sheet, dayfirst: bool | None = None, may_run_across: bool = True) -> Table:
    """Find a sheet's dated rows, between its headings and any footer."""
    sheet, column = _oriented(sheet, may_run_across)
    labels, cells = sheet.cells[:, column], np.delete(sheet.cells, column, axis=1)
    if len(labels) > MAX_DATES + 10 * _TOP:
        check_count(sum(any(map(str.isdigit, c)) for c in pd.unique(labels)), MAX_DATES, "dates")
    parts = split_dates(labels)
    dated = parts[:, 3] >= 0
    # A title may be a date, so the data start at the run of dates that holds the first number.
    first = next((row for row in np.flatnonzero(dated) if any(map(is_number, cells[row]))), None)
    if first is None:
        raise NoTableError(f"No date has a number beside it. {EMPTY}")
    while first and (dated[first - 1] or not "".join(sheet.cells[first - 1]).strip()):
        first -= 1
    top = stripped(sheet.cells[:first])
    top = top[(top != "").any(axis=1)]
    if not len(top):
        raise DataError("The table has no header. Start it with a row such as date,3m,1y,10y.")
    last = top[-1]
    if sheet.separator and not column and not last[-1] and (split_label(last[0]) or (0, 0))[1]:
        top[-1] = np.roll(last, 1)  # R gives the rows' names no heading.
    headings, dated[:first] = np.delete(top, column, axis=1), False
    rows, others = np.flatnonzero(dated), first + np.flatnonzero(~dated[first:])
    left_out = _check_undated(cells[others], labels[others], others < rows[-1], headings)
    dates = join_dates(labels[rows], parts[rows], dayfirst)
    finest, coarser = _finest_rows(labels[rows], parts[rows], dates)
    last_row, rows, dates = rows[-1], rows[finest], dates[finest]
    dates, moved, unsure = local_dates(dates, *times_in(labels[rows]))
    check_count(dates.nunique(), MAX_DATES, "dates")
    notes = (*sheet.notes, *_date_notes(parts[rows], dates, dayfirst), *moved)
    undated = [f"Left out rows that have no date: {listing(left_out)}."] * bool(left_out)
    doubts = (*unsure, *coarser, *undated)
    sheet = _with_remarks(sheet, sheet.cells[last_row + 1 :][:_TOP])
    table = Table(sheet, dates, cells[rows], headings, list(top[:, column]), notes, doubts)
    return _with_prose_rejoined(table) if sheet.separator and not column else table
