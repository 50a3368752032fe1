"""Tables of dated series, and tables with a row for each bond."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymc_tsm._backend.checks import warn_caller
from pymc_tsm.data.errors import DataError, NoTableError, listing
from pymc_tsm.data.io.cells import is_number, is_remark, is_summary, read_numbers
from pymc_tsm.data.io.sheets import Sheet, SheetChoice, Source, read_sources
from pymc_tsm.data.tables.layout import EMPTY, Table, check_width, dated_table, stripped
from pymc_tsm.data.tables.long import widened

_THOUSANDS = {mark: re.compile(rf"\s*-?[1-9]\d{{0,2}}\{mark}\d{{3}}\s*") for mark in ",."}


def numbers_of(
    table: Table, places: Sequence[int], names: Sequence[str]
) -> tuple[pd.DataFrame, bool]:
    """Return some columns as numbers by date, and whether they had percent signs."""
    numbers, is_text, signs = read_numbers(cells := table.cells[:, places])
    if (bad := is_text | np.isinf(numbers)).any():
        row, column = np.argwhere(bad)[0]
        raise DataError(
            f"The table holds {cells[row, column].strip()[:40]!r} at {table.dates[row]:%Y-%m-%d} "
            f"in column {names[column][:60]!r}, which is not a finite number. Correct it, or mark "
            "it missing with NA."
        )
    frame = pd.DataFrame(numbers, table.dates)
    if table.dates.has_duplicates:
        # Downloads that were pasted together may overlap.
        frame = frame[~frame.reset_index().duplicated().to_numpy()]
        if len(repeated := frame.index[frame.index.duplicated()].unique()):
            raise DataError(
                f"The rows repeat the date {listing(repeated.strftime('%Y-%m-%d'), 3)}, with other "
                "numbers. Keep one row for each."
            )
    return frame.sort_index(), signs


def joined(
    frames: Sequence[pd.DataFrame], name: Callable[[Any], str] = repr, remedy: str = "Remove one."
) -> pd.DataFrame:
    """Return the union of some tables' dates and columns. Where they overlap, they must agree."""
    whole = frames[0]
    for frame in frames[1:]:
        ours, theirs = whole.align(frame, join="inner")
        if (differ := abs(ours.to_numpy() - theirs.to_numpy()) > 1e-6).any():
            row, column = np.argwhere(differ)[0]
            raise DataError(
                f"Two sources give {name(ours.columns[column])} on {ours.index[row]:%Y-%m-%d}, as "
                f"{ours.iat[row, column]:.8g} and {theirs.iat[row, column]:.8g}. {remedy}"
            )
        whole = whole.combine_first(frame)[[*dict.fromkeys([*whole, *frame])]]
    return whole.sort_index()


def _check_marks(table: Table, places: Sequence[int]) -> None:
    """Refuse numbers such as 1,234 or 1.234, where the mark might group thousands."""
    cells = [cell for cell in pd.unique(table.cells[:, places].ravel()) if is_number(cell)]
    commas = any(
        re.search(r"^[^,]*,\d*\D*$", c) and not _THOUSANDS[","].fullmatch(c) for c in cells
    )
    commas |= table.sheet.separator == ";" and not any("." in cell for cell in cells)
    for cell in filter(_THOUSANDS["." if commas else ","].fullmatch, cells):
        raise DataError(
            f"The mark in {cell.strip()!r} could be a decimal point or could group thousands. "
            "Save the numbers without grouping."
        )


def read_table(
    source: Source | Sequence[Source],
    *,
    sheet: SheetChoice = None,
    dayfirst: bool | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read dated series, such as macro series or demand proxies, as `read_yields` reads yields.

    Parameters
    ----------
    source : path, open file, pandas.DataFrame, or a list of these to join
        A table with a row for each date. Columns that hold only text are left out, with a warning.
    sheet, dayfirst, encoding : optional
        A workbook's sheet; whether 01/02/2024 is in February; and a text file's encoding.

    Returns
    -------
    pandas.DataFrame
        The numbers as they stand, by date and by heading.

    Raises
    ------
    DataError
        If a file is unreadable or ambiguous.

    Examples
    --------
    >>> pd.DataFrame({"cpi": 3.0}, yields.dates).to_csv("macro.csv")
    >>> macro = tsm.read_table("macro.csv")
    """

    def read(one: Sheet) -> tuple[pd.DataFrame, list[str]]:
        table = dated_table(one, dayfirst)
        table = widened(table) if table.dates.has_duplicates else table
        table.check_rows(table.header)
        names, (numbers, is_text, _) = table.names, read_numbers(table.cells)
        numeric: Any = np.isfinite(numbers).any(axis=0) | ~is_text.any(axis=0)
        places = [place for place, name in enumerate(names) if name and numeric[place]]
        if not places:
            raise NoTableError("No column has both a heading and numbers. Head it like date,cpi.")
        kept = pd.Index([names[place] for place in places])
        if kept.has_duplicates:
            raise DataError(f"The series repeat a name: {listing(kept)}. Rename them.")
        _check_marks(table, places)
        text = listing(repr(name) for name, keep in zip(names, numeric, strict=True) if not keep)
        doubts = [*table.doubts, *[f"Left out columns of text: {text}."] * bool(text)]
        return numbers_of(table, places, list(kept))[0].set_axis(kept, axis=1), doubts

    found = read_sources(source, read, sheet, encoding)
    for doubt in (doubt for _, doubts in found for doubt in doubts):
        warn_caller(doubt)
    return joined([frame for frame, _ in found]).rename_axis("date")


def listed_rows(sheet: Sheet, is_key: Callable[[str], bool]) -> pd.DataFrame:
    """Return the rows under the header that has a heading for which `is_key` holds."""
    cells = stripped(sheet.cells)
    cells = cells[(cells != "").any(axis=1)]
    if len(cells) < 2:
        raise NoTableError(EMPTY)
    filled = (cells != "").sum(axis=1)
    keyed = [row for row in range(min(len(cells), 100)) if any(map(is_key, cells[row]))]
    if not keyed:
        found = listing(filter(None, cells[filled[:20].argmax()]), 12)
        raise NoTableError(
            f'No column gives the maturity: found {found}. Head it "maturity", and give dates or '
            "years."
        )
    header = next((row for row in keyed if 2 * filled[row] > np.median(filled)), keyed[0])
    names, rows = cells[header], []
    for row in cells[header + 1 :]:
        label, *rest = filter(None, row)
        if any(map(is_key, row)) and not any(map(is_number, row)) and (row != names).any():
            raise DataError(
                f"Another table begins at the row {listing([label, *rest], 4)}. Give each table a "
                "file or a sheet of its own."
            )
        has_terms = any(re.match(r"[-.]?\d", cell) for cell in (label, *rest))
        is_prose = (not rest and len(label.split()) > 3) or (is_remark(label) and len(rest) < 3)
        is_total = is_summary(label) and not any(
            cell
            for cell, name in zip(row, names, strict=True)
            if is_key(name) and cell != label and not is_number(cell)
        )
        if has_terms and not (is_prose or is_total):
            rows.append(row)
    body, named = np.array(rows, dtype=object).reshape(-1, len(names)), np.flatnonzero(names != "")
    check_width(body, named[-1] + 1, body[:, 0], sheet.separator)
    return pd.DataFrame(body[:, named], columns=list(names[named]), dtype=object)
