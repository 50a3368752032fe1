"""A file of one day's zero-coupon rates, with a row for each maturity."""

from typing import Any

import numpy as np
import pandas as pd

from pymc_tsm.data.errors import DataError, NoTableError, listing
from pymc_tsm.data.io.cells import is_remark, plain, read_numbers
from pymc_tsm.data.io.sheets import Sheet, SheetChoice, read_sheets
from pymc_tsm.data.maturities import SPELLINGS, split_label, to_years

# A larger number without a unit is a year or a date, and no count of months.
_LARGEST = 1800


def _size(cell: str, bare_unit: str | None) -> float:
    """Return the number in a maturity's label, or NaN if the cell holds no maturity."""
    number, unit = split_label(cell) or (np.nan, None)
    return number if unit or bare_unit == "days" or number <= _LARGEST else np.nan


def read_curve(
    source: Any, column: str | None, maturity_unit: str | None, sheet: SheetChoice = None
) -> pd.Series:
    """Return one column of rates as they are written, by the years in the first column.

    A `NoTableError` says that the first column holds no maturities.
    """

    def read(own: Sheet) -> pd.Series:
        cells = own.cells[:, [any(map(str.strip, each)) for each in own.cells.T]]
        rows = np.flatnonzero(
            [_size(each[0], maturity_unit) >= 0 for each in cells] if cells.size else []
        )
        if not len(rows) or cells.shape[1] < 2:
            raise NoTableError("The first column holds no maturities, with rates beside them.")
        for label in np.delete(cells[:, 0], rows)[rows[0] : rows[-1] + 1 - len(rows)]:
            if label.strip() and not is_remark(label):
                raise DataError(f"Cannot read {label!r} as a maturity. Correct or delete its row.")
        names = [each.strip() for each in cells[rows[0] - 1]] if rows[0] else [""] * cells.shape[1]
        numbers, is_text, _ = read_numbers(cells[rows])
        held = [place for place in range(1, len(names)) if np.isfinite(numbers[:, place]).any()]
        chosen = [place for place in held if column is None or plain(names[place]) == plain(column)]
        if len(chosen) != 1:
            raise DataError(
                f"The file's columns of rates are {listing([names[p] for p in held], 12) or 'none'}"
                ". Name one of them with column=."
            )
        if (wrong := rows[is_text[:, chosen[0]]]).size:
            raise DataError(f"Cannot read {cells[wrong[0], chosen[0]]!r} as a rate. Correct it.")
        words = [SPELLINGS[w] for w in plain(names[0]).split() if len(w) > 2 and w in SPELLINGS]
        # A rate at maturity 0 discounts nothing.
        is_later = np.array([_size(label, maturity_unit) > 0 for label in cells[rows, 0]])
        years = to_years(cells[rows[is_later], 0], maturity_unit or next(iter(words), None))
        return pd.Series(numbers[is_later, chosen[0]], years)

    return read_sheets(source, read, sheet)[0]
