"""What one cell of a table holds: a number, a mark for missing, or text."""

import re
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

#: Text by row and column. It may have stray spaces.
Cells = NDArray[np.object_]

_MISSING = re.compile(
    r"[-–—−.:…?*]{0,3}|n[./]?[ad]\.?|nc|nan|nat|<na>|null|none|missing|#n/a.*|#n/?[dv]|k\.a\.", re.I
)
# A comma or point before three digits groups thousands if it repeats, or if the other mark follows.
_GROUPED = re.compile(
    r"[-+]?\d{1,3}(?:(?P<space>[ '’\xa0\u202f])\d{3}(?:(?P=space)\d{3})*(?:[.,]\d*)?"
    r"|(?P<mark>[.,])\d{3}(?:(?P=mark)\d{3})*(?:(?P=mark)\d{3}|(?!(?P=mark))[.,]\d*))"
)
_SUMMARY = re.compile(
    r"(grand |sub-?)?(total|sum|average|avg|mean|median|min|max|minimum|maximum|high|low|count"
    r"|std|stdev|sd|standard deviation|change|summe|mittelwert|moyenne)\b",
    re.I,
)
_REMARK = re.compile(r"(sources?|notes?|quelle|last updated?|updated|copyright)\b|[©*†]|\D+:", re.I)
_NARROW = {0xFEE0 + code: code for code in range(0x21, 0x7F)} | str.maketrans("−–", "--")


def narrowed(cell: str) -> str:
    """Return text with plain minus signs, and with ASCII for East Asian full-width characters."""
    return cell.translate(_NARROW)


def cell_text(cell: Any) -> str:
    """Return a workbook's or a DataFrame's cell as a CSV file would hold it."""
    if isinstance(cell, str):
        return cell.strip()
    if pd.isna(cell) is True:
        return ""
    if isinstance(cell, float):
        return str(cell).removesuffix(".0")
    return str(cell).removesuffix(" 00:00:00") if isinstance(cell, date) else str(cell)


def read_number(cell: str) -> float | str:
    """Read one cell. Text that is no number is returned, so that an error can quote it."""
    try:
        return cell if "_" in cell else float(cell)
    except ValueError:
        cell = cell.strip()
    if _MISSING.fullmatch(cell):
        return np.nan
    text = narrowed(cell)
    if text[0] + text[-1] == "()":  # An accountant's negative number.
        text = "-" + text[1:-1]
    text = text.removesuffix("%").rstrip()
    if match := _GROUPED.fullmatch(text):
        text = text.replace(match["space"] or match["mark"], "")
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return cell


def is_number(cell: str) -> bool:
    """Say whether a cell holds a finite number."""
    number = read_number(cell)
    return not isinstance(number, str) and bool(np.isfinite(number))


def read_numbers(cells: Cells) -> tuple[NDArray[np.float64], NDArray[np.bool_], bool]:
    """Return cells' numbers, which of them are text, and whether any has a percent sign."""
    codes, distinct = pd.factorize(cells.ravel())
    read = [read_number(cell) for cell in distinct]
    is_text = np.array([isinstance(each, str) for each in read], dtype=bool)
    numbers = np.where(is_text, np.nan, np.array(read, dtype=object)).astype(float)
    codes = codes.reshape(cells.shape)
    return numbers[codes], is_text[codes], "%" in "".join(distinct[~is_text])


def is_summary(label: str) -> bool:
    """Say whether a row's label is that of a total, an average or the like."""
    return bool(_SUMMARY.match(label))


def is_remark(label: str) -> bool:
    """Say whether a row's label opens a note, such as a source."""
    return bool(_REMARK.match(label))


def plain(heading: Any) -> str:
    """Return a heading in lower-case words."""
    return re.sub(r"[\W_]+", " ", str(heading).lower()).strip()
