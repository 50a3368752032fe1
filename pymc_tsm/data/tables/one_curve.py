"""A file of one day's zero-coupon rates, with a row for each maturity."""

from typing import Any

import numpy as np
import pandas as pd

from pymc_tsm.data.errors import DataError, NoTableError, listing
from pymc_tsm.data.io.cells import is_remark, plain, read_numbers
from pymc_tsm.data.io.sheets import Sheet, SheetChoice, read_sheets
from pymc_tsm.data.maturities import SPELLINGS, split_label, to_years

# A larger number in the first column is a year or a date.
_LONGEST = {"days": 60_000, "months": 1800, None: 1800}


def _is_maturity(cell: str) -> bool:
    found = split_label(cell)
    return found is not None and found[0] <= _LONGEST.get(found[1], 1800)


def read_curve(
    source: Any, column: str | None, maturity_unit: str | None, sheet: SheetChoice = None
) -> pd.Series:
    """Return one column of rates as they are written, by the years in the first column.

    A `NoTableError` says that the first column holds no maturities.
    """

    def read(own: Sheet) -> pd.Series:
        cells = own.cells[:, [any(map(str.strip, each)) for each in own.cells.T]]
        rows = np.flatnonzero([_is_maturity(each[0]) for each in cells] if cells.size else [])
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
        rows = rows[is_later := np.array([split_label(cells[row, 0])[0] > 0 for row in rows])]  # type: ignore[index]
        years = to_years(cells[rows, 0], maturity_unit or next(iter(words), None))
        return pd.Series(numbers[is_later, chosen[0]], years)

    return read_sheets(source, read, sheet)[0]
