"""A file that lists days, such as those of policy meetings."""

from typing import Any

import numpy as np
import pandas as pd

from pymc_tsm.data.dates import SERIAL, read_dates, split_dates
from pymc_tsm.data.errors import DataError
from pymc_tsm.data.io.sheets import Sheet, read_sheets


def read_days(source: Any, dayfirst: bool | None = None) -> pd.DatetimeIndex:
    """Return the days in the column of a file that has most of them. Any heading is skipped."""

    def read(sheet: Sheet) -> pd.DatetimeIndex:
        columns = [
            [cell for cell in column if cell.strip()] for column in np.transpose(sheet.cells)
        ]
        # A month or a year is no day, and nor is a plain number.
        parts = [split_dates(column) for column in columns]
        are_days = [(each[:, 2] > 0) & ~np.isin(each[:, 3], (-1, SERIAL)) for each in parts]
        if not any(each.any() for each in are_days):
            raise DataError("The file lists no days. Write one on each line, as 2030-01-30.")
        # A meeting of two days may have a column for each, and the decision comes on the later one.
        ranks = [
            (e.sum(), (p[e, :3] @ [372, 31, 1]).sum()) for e, p in zip(are_days, parts, strict=True)
        ]
        best = ranks.index(max(ranks))
        return read_dates(columns[best][are_days[best].argmax() :], dayfirst)

    return read_sheets(source, read)[0]
