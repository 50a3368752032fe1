"""Dates, in the ways that people write them."""

import re
from collections.abc import Iterable, Sequence
from datetime import date, timedelta
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_tsm.data.errors import DataError

# How each month's name begins in English, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTHS = (
    "jan|jän|ene|gen", "feb|f[eé]v", "m[aä]r|mrz|maa|mrt", "a[pvb]r", "ma[yig]|mei", "jun|juin|giu",
    "jul|juil|lug", "aug|ao[uû]|ago", "se[pt]", "o[cktu]t", "nov", "d[eé][cz]|dic",
)  # fmt: skip
_NAME = re.compile("(?:" + "|".join(f"({each})" for each in _MONTHS) + r")[^\W\d]{0,7}")
# The year before the first of each Japanese era.
_ERAS = {"s": 1925, "h": 1988, "r": 2018}
_TIME = r"(?:(?:,? +|t)\d{1,2}:\d\d[\d:.,]*(?: ?[ap]m)?(?: ?(?:z|utc|gmt|[-+][\d:]+))?|t\d+z?)?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?"
_PARTS = {
    "Y": r"(?P<year>\d{4})",
    "y": r"(?P<year>\d{4}|\d\d)",
    "m": r"(?P<month>\d\d?)",
    "d": r"(?P<day>\d\d?)(?:st|nd|rd|th)?",
    "name": r"(?P<name>[^\W\d]{3,10})",
    "q": r"(?P<quarter>[1-4])",
    "_": r" ?[-/.] ?",
    "gap": r"(?:[-/., ]{0,2}| de )",
}
_FORMS = [
    re.compile(_WEEKDAY + form.format(**_PARTS) + _TIME)
    for form in (
        r"{Y}{_}{m}(?:{_}{d}\.?)?",
        r"(?P<first>\d\d?){_}(?P<second>\d\d?){_}{y}",
        r"(?=[12]){Y}(?:(?P<month>\d\d)(?P<day>\d\d)?)?",
        r"{d}{gap}{name}{gap}{y}",
        r"{name}{gap}{y}",
        r"{name}{gap}{d}[-/, ]+{y}",
        r"{Y}{gap}{name}(?:{gap}{d})?",
        r"{Y}[-: ]?q{q}",
        r"q{q}{gap}{Y}",
        r"{Y}[- ]?m{m}",
        r"{m}[-/]{Y}",
        r"(?P<month>\d\d)\.{Y}",
        r"{Y} ?[年년] ?{m} ?[月월](?: ?{d} ?[日일])?",
        r"(?P<era>[shr])(?P<year>\d\d?)\.{m}\.{d}",
    )
]
_QUARTERS = [place for place, form in enumerate(_FORMS) if "quarter" in form.groupindex]
_SERIAL = re.compile(r"(?P<from_1904>\+)?(?P<days>[1-7]\d{4})(?:\.\d+)?")


class Parts(NamedTuple):
    """A date as written. `day` is -1 for a month's end, and `form` numbers its spelling."""

    year: int
    month: int
    day: int
    form: int
    short_year: bool = False
    unordered: bool = False  # The month and the day may be the other way round.


SERIAL = len(_FORMS)
#: Words for a date in scripts other than Latin.
DATE_WORDS = "基準日|日付|年月日|年月|交易日期|日期|时间|時間|날짜|일자|기준일|дата"


def split_date(cell: str) -> Parts | None:
    """Return a date's parts, or None for other text. A month, quarter or year means its end."""
    cell = " ".join(cell.lower().split()) if len(cell) < 60 else ""
    for form, pattern in enumerate(_FORMS):
        if not (match := pattern.fullmatch(cell)):
            continue
        found = match.groupdict()
        year, short = int(found["year"]), len(found["year"]) == 2
        if "first" in found:
            return Parts(year, int(found["first"]), int(found["second"]), form, short, True)
        if "era" in found:
            year, short = year + _ERAS[found["era"]], False
        month = int(found.get("month") or 3 * int(found.get("quarter", 4)))
        if "name" in found:
            if not (name := _NAME.fullmatch(found["name"])):
                return None
            month = name.lastindex or 0
        return Parts(year, month, int(found.get("day") or -1), form, short)
    if match := _SERIAL.fullmatch(cell):
        start = date(1904, 1, 1) if match["from_1904"] else date(1899, 12, 30)
        return Parts(*(start + timedelta(int(match["days"]))).timetuple()[:3], SERIAL)
    return None


def serial_from_1904(cell: str) -> str:
    """Mark a number that, if it is a date, counts from 1904. The plus sign keeps its value."""
    return f"+{cell}" if _SERIAL.fullmatch(cell) else cell


def split_dates(cells: Iterable[str]) -> np.ndarray:
    """Return a row of `Parts` for each cell, with a `form` of -1 where it is no date."""
    text = pd.Index(cells, dtype=object)
    usual = pd.to_datetime(text, format="%Y-%m-%d", errors="coerce")
    # pandas also reads "now" and "today".
    known = np.asarray(usual.notna() & ~text.isin(["now", "today"]))
    parts = np.zeros((len(text), len(Parts._fields)), dtype=int)
    parts[known, :3] = np.column_stack([usual[known].year, usual[known].month, usual[known].day])
    codes, rest = pd.factorize(text[~known])
    if len(rest):
        parts[~known] = np.array([split_date(cell) or Parts(0, 0, 0, -1) for cell in rest])[codes]
    return parts


def months_spanned(cells: Iterable[str], parts: np.ndarray) -> np.ndarray:
    """Return 12 for each date that names a year, 3 for a quarter, and otherwise 1."""
    is_quarter = np.isin(parts[:, 3], _QUARTERS)
    is_year = [re.fullmatch(r"\s*\d{4}\s*", cell) is not None for cell in cells]
    return np.select([is_year, is_quarter], [12, 3], 1)


def day_first(parts: np.ndarray) -> bool | None:
    """Say whether dates such as 01/02/2024 have the day first, or None if none of them tells."""
    _, first, second, _, _, unordered = parts.T
    above = [(each[unordered == 1] > 12).sum() for each in (first, second)]
    return bool(above[0] > above[1]) if any(above) else None


def _first_year(short: np.ndarray) -> int:
    """Return the year in which a run of two-digit years began, which is not in the future."""
    years = np.unique(short)
    first = years[np.diff(years, prepend=years[-1] - 100).argmax()]
    return int(date.today().year - (date.today().year - first) % 100)


def join_dates(
    cells: Sequence[str] | Any,
    parts: np.ndarray,
    dayfirst: bool | None = None,
    earliest_year: int | None = None,
) -> pd.DatetimeIndex:
    """Return the dates of some cells' parts, and refuse to guess the order of day and month.

    A two-digit year is the first year from `earliest_year` on that ends in those digits. By
    default, such years are taken to form one run, which began within the last hundred years.
    """
    if dayfirst not in (None, True, False):
        raise DataError(f"dayfirst must be True or False, not {dayfirst!r}.")
    year, month, day, form, short, unordered = parts.T
    dayfirst = day_first(parts) if dayfirst is None else dayfirst
    if dayfirst is None and (open_ := (unordered == 1) & (month != day)).any():
        raise DataError(
            f"Dates such as {cells[open_.argmax()].strip()} could have the day or the month first. "
            "Write them as 2024-01-31. Or pass dayfirst=True or dayfirst=False."
        )
    if dayfirst:
        month, day = np.where(unordered, [day, month], [month, day])
    if short.any():
        earliest = earliest_year or _first_year(year[short == 1])
        year = np.where(short, earliest + (year - earliest) % 100, year)
    months = 12 * (year - 1970) + month - 1
    start, end = ((months + step).astype("M8[M]").astype("M8[D]") for step in (0, 1))
    length = (end - start).astype(int)
    bad = (form < 0) | (year < 1) | (month < 1) | (month > 12) | (day == 0) | (day > length)
    if bad.any():
        row = bad.argmax()
        order = f" with the {'day' if dayfirst else 'month'} first" * unordered[row]
        raise unreadable(cells[row], order)
    days = np.where(day < 0, length, day) - 1
    return pd.DatetimeIndex((start + days.astype("m8[D]")).astype("M8[us]"))


def unreadable(cell: str, how: str = "") -> DataError:
    """Return the error for a cell that should be a date."""
    return DataError(
        f"Cannot read {cell.strip()[:30]!r} as a date{how}. Write it as 2024-01-31, or remove "
        "its row."
    )


def read_dates(
    cells: Sequence[str], dayfirst: bool | None = None, earliest_year: int = 1969
) -> pd.DatetimeIndex:
    """Read cells that must all be dates, as `join_dates` does."""
    return join_dates(cells, split_dates(cells), dayfirst, earliest_year)


def date_span(name: str, value: Any) -> tuple[pd.Timestamp, pd.Timestamp]:
    """Return the first and last days of the date, month, quarter or year that an argument names."""
    try:
        if isinstance(value, date | np.datetime64):
            value = pd.Timestamp(value).date()
        period = value if isinstance(value, pd.Period) else pd.Period(str(value))
        return period.start_time.normalize(), period.end_time.normalize()
    except (ValueError, TypeError, AttributeError):
        raise DataError(
            f'Cannot read {name}={value!r} as a date. Write "1990", "1990Q2", "1990-06" or '
            '"1990-06-30".'
        ) from None
