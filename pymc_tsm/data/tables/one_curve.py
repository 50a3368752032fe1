"""A file of one day's zero-coupon rates, with a row or a column for each maturity."""

import re
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pymc_tsm._backend.checks import warn_caller
from pymc_tsm.data.errors import DataError, NoTableError, listing
from pymc_tsm.data.io.cells import Cells, is_number, is_remark, plain, read_number, read_numbers
from pymc_tsm.data.io.sheets import Sheet, SheetChoice, read_sheets
from pymc_tsm.data.maturities import SPELLINGS, to_label, to_years
from pymc_tsm.data.tables.conventions import Conventions
from pymc_tsm.data.tables.headings import (
    MATURITY_NAME,
    Heading,
    is_yield,
    kinds_in,
    read_heading,
    units_in,
)
from pymc_tsm.data.units import could_be_decimal, percent_factor
from pymc_tsm.data.zero_rates import check_not_prices

# A larger number without a unit is a year or a date, and no count of months.
_LARGEST = 1800
# These rows are enough to find the maturities, and a long panel's would take seconds to search.
_SEARCHED_ROWS = 60
_UNIT_WORDS = {word for word in SPELLINGS if len(word) > 2}
_OVERNIGHT = re.compile(r"o ?n|overnight")
_DISCOUNT_FACTORS = re.compile(r"\b(dfs?|discount)\b(?! (rate|curve|yield))")
_HEAD_THEM = 'Head the column of maturities "years" or "months".'
_NO_CURVE = (
    "No column or row holds maturities with rates beside them. Give a header such as years,rate "
    "and a row for each maturity."
)


def _maturity(cell: str, bare_unit: str | None) -> Heading | None:
    """Return the maturity in a cell, if it holds one and no other words."""
    if is_number(cell) and "%" not in cell:
        number = float(read_number(cell))
        is_credible = number >= 0 and (number <= _LARGEST or bare_unit == "days")
        return Heading(number, None) if is_credible else None
    if _OVERNIGHT.fullmatch(plain(cell)):
        return Heading(1, "days")
    heading = read_heading(cell)
    return heading if heading and (heading.exact or len(cell.split()) <= 2) else None


def _years(maturities: list[Heading], headings: Cells, unit: str | None) -> np.ndarray:
    """Return maturities in years. Bare numbers are in the user's unit, or else their heading's."""
    named = [each for each in headings if _names_maturities(each)] or headings[-1:]
    stated = {SPELLINGS[word] for word in plain(" ".join(named)).split() if word in _UNIT_WORDS}
    if unit is None and len(stated) == 1:
        unit = stated.pop()
    digits = partial(np.format_float_positional, trim="-")
    return to_years([f"{digits(each.number)}{each.unit or ''}" for each in maturities], unit)


def _names_maturities(heading: str) -> bool:
    words = plain(heading)
    # A "yield to maturity" and a "10-year maturity" head columns of rates.
    if kinds_in(words) or read_heading(heading):
        return False
    return bool(MATURITY_NAME.search(words)) or words == "t" or words in _UNIT_WORDS


def _labels(cells: Cells) -> int:
    """Return how many cells hold a maturity with its unit."""
    return sum(bool((found := _maturity(cell, None)) and found.unit) for cell in cells)


def _key_column(cells: Cells, bare_unit: str | None, across: bool) -> int:
    """Return the place of the maturities: by their heading, by their units, or else the first.

    A table that was turned to read `across` it has no such default.
    """
    top = cells[:_SEARCHED_ROWS]
    for place, own in enumerate(top.T):
        named = next((row for row, cell in enumerate(own) if _names_maturities(cell)), len(own))
        if any(_maturity(cell, bare_unit) for cell in own[named + 1 :]):
            return place
    if max(counts := [_labels(own) for own in top.T]) > 1:
        return int(np.argmax(counts))
    if across or max(map(_labels, top)) > 1:
        raise NoTableError(_NO_CURVE)
    numbers = read_numbers(cells[:, :2])[0]
    first, second = numbers[np.isfinite(numbers[:, 0])].T
    # pandas and R write row numbers before the first column.
    is_count = cells.shape[1] > 2 and len(first) > 2 and (np.diff(first) == 1).all()
    if is_count and (np.diff(second) > 0).all() and (second % 0.25 == 0).all():
        raise DataError(f"Either of the first two columns could hold the maturities. {_HEAD_THEM}")
    if (np.diff(first) > 0).any() and (np.diff(first) < 0).any():
        raise NoTableError(f"The first column is in no order, unlike maturities. {_HEAD_THEM}")
    return 0


def _chosen_column(top: Cells, held: list[int], column: str | None) -> int:
    """Return the place of the rates, given the rows above the table and the columns of numbers."""
    if not held:
        raise DataError("No column beside the maturities holds numbers. Give rates as 3.45.")
    # Titles, groups and units repeat or are blank, so the names are the row that varies the most.
    names = max(
        top, key=lambda row: len({c for c in row[held] if plain(c) and not is_number(c)}),
        default=[""] * top.shape[1],
    )  # fmt: skip

    def other_quantity(place: int) -> bool:
        words = plain(names[place])
        is_discount = bool(_DISCOUNT_FACTORS.search(words))
        return is_discount or not is_yield(words) or kinds_in(words) == {"par"}

    chosen = [place for place in held if not other_quantity(place)] or held
    if column is not None:
        chosen = [place for place, own in enumerate(top.T) if plain(column) in map(plain, own)]
        chosen = [place for place in chosen if place in held] or chosen
    if len(chosen) != 1 and not any(names[place] for place in held):
        raise DataError("The columns of rates have no headings. Add some, and give one as column=.")
    if len(chosen) != 1:
        raise DataError(
            f"The file's columns of numbers are {listing([names[p] for p in held], 12)}. Name one "
            "of them with column=."
        )
    if other_quantity(chosen[0]):
        raise DataError(
            f"The column {names[chosen[0]]!r} seems to hold no zero-coupon rates. Convert prices, "
            'par yields or forward rates to those. If it does hold them, head it "zero".'
        )
    return chosen[0]


def _in_percent(cells: Cells, headings: str, units: str | None) -> np.ndarray:
    """Return a column's rates in percent, from the user's word on their unit or else the file's."""
    numbers, is_text, has_signs = read_numbers(cells)
    if (wrong := cells[is_text | np.isinf(numbers)]).size:
        raise DataError(f"Cannot read {wrong[0]!r} as a rate. Correct it.")
    if np.isnan(numbers).all():
        raise DataError("The chosen column has no rates. Choose another with column=.")
    if has_signs and units not in (None, "percent"):
        raise DataError(f"The rates have percent signs, so leave out units={units!r}.")
    units = units or ("percent" if has_signs else units_in(headings)) or None
    if units is None and could_be_decimal(numbers[~np.isnan(numbers)]):
        raise DataError('The rates may be decimals. Give units="decimal" or units="percent".')
    return numbers * percent_factor(units)


def _read(
    sheet: Sheet, *, column: str | None, maturity_unit: str | None, units: str | None,
    compounding: str | None, across: bool,
) -> pd.Series:  # fmt: skip
    cells = np.vectorize(str.strip, otypes=[object])(sheet.cells.T if across else sheet.cells)
    cells = cells[:, (cells != "").any(axis=0)]
    if cells.shape[1] < 2:
        raise NoTableError(_NO_CURVE)
    key = _key_column(cells, maturity_unit, across)
    found = [_maturity(cell, maturity_unit) for cell in cells[:, key]]
    maturities = [each for each in found if each]
    if not maturities:
        raise NoTableError(_NO_CURVE)
    if len({each[:2] for each in maturities}) < len(maturities):
        raise NoTableError("A maturity has several rows. Keep those of one curve.")
    rows = np.flatnonzero([each is not None for each in found])
    top, has_numbers = cells[: rows[0]], np.isfinite(read_numbers(cells[rows])[0]).any(axis=0)
    # Before the maturities, a column without a heading holds row numbers.
    held = [int(p) for p in np.flatnonzero(has_numbers) if p > key or (p < key and any(top[:, p]))]
    if (place := _chosen_column(top, held, column)) == key:
        raise DataError(f"{column!r} heads the maturities. Name a column of rates with column=.")
    for row in np.setdiff1d(np.arange(max(rows[0] - 1, 0), min(rows[-1] + 2, len(cells))), rows):
        label, is_inside = cells[row, key], rows[0] < row < rows[-1]
        is_like_data = label[:1].isdigit() and is_number(cells[row, place])
        if is_like_data or (is_inside and label and not is_remark(label)):
            raise DataError(f"Cannot read {label!r} as a maturity. Correct or delete its row.")
    # Text outside the columns of numbers, such as a title or a footnote, speaks of them all.
    outside = np.delete(np.delete(cells, rows, axis=0), held, axis=1)
    remarks, headings = [*sheet.remarks, *filter(None, outside.ravel())], list(top[:, place])
    # A rate at maturity 0 discounts nothing.
    later = rows[[each.number > 0 for each in maturities]]
    years = _years([each for each in maturities if each.number > 0], top[:, key], maturity_unit)
    rates = _in_percent(cells[later, place], " ; ".join(headings), units)
    if units is None:
        check_not_prices(years, rates, "the file", 'give units="percent"')
    if (is_gap := np.isnan(rates) & (years < years[~np.isnan(rates)].max())).any():
        warn_caller(f"There is no rate at {listing(map(to_label, years[is_gap]))}. It is left out.")
    if compounding is None:
        conventions = Conventions(remarks, years.max())
        compounding = conventions.of(headings, years.max(), "") or None
        for doubt in conventions.doubts:
            warn_caller(doubt)
    curve = pd.Series(rates, years)
    curve.attrs = {"compounding": compounding, "units": "percent"}
    return curve


def read_curve(
    source: Any, *, column: str | None = None, sheet: SheetChoice = None, units: str | None = None,
    maturity_unit: str | None = None, compounding: str | None = None, across: bool = False,
) -> pd.Series:  # fmt: skip
    """Return one curve's rates in percent a year, by years, and compounded as they are written.

    The attribute ``compounding`` is the argument, or else what the file states, or else None. With
    `across`, the maturities run along a row. A `NoTableError` says that none were found.
    """
    read = partial(
        _read, column=column, maturity_unit=maturity_unit, units=units, compounding=compounding,
        across=across,
    )  # fmt: skip
    return read_sheets(source, read, sheet)[0]
