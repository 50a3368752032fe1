"""Later yields, set on the calendar and maturities of an earlier panel."""

import numpy as np
import pandas as pd

from pymc_tsm.data.errors import DataError, listing
from pymc_tsm.data.maturities import locate
from pymc_tsm.data.yields import Yields


def continuation(earlier: Yields, later: Yields) -> Yields:
    """Return a row for each period after `earlier`, up to the last of `later`.

    Periods and maturities that `later` lacks are NaN. Its other dates and maturities are dropped.
    """
    if not isinstance(later, Yields):
        raise TypeError(
            f"The later yields must be a Yields panel, not {type(later).__name__}. "
            "Use tsm.Yields(frame) or tsm.read_yields(path)."
        )
    calendar = earlier.calendar
    if later.periods_per_year != earlier.periods_per_year:
        raise DataError(
            f"The later yields have {later.periods_per_year} periods a year, but the block's have "
            f'{earlier.periods_per_year}. Read them with freq="{earlier.freq}".'
        )
    columns = locate(earlier.maturities, later.maturities)
    if (columns < 0).all():
        raise DataError(
            f"The later yields have none of the block's maturities: {listing(earlier.labels, 16)}."
        )
    rows = calendar.periods(later.dates) - calendar.periods(earlier.dates[-1:]) - 1
    new = rows >= 0
    if not new.any():
        raise DataError(
            f"These yields end on {later.dates[-1]:%Y-%m-%d}, but the block has seen them up to "
            f"{earlier.dates[-1]:%Y-%m-%d}. Give later yields, or fit to yields.select(end=...)."
        )
    dates = calendar.after(earlier.dates, rows[-1] + 1).to_numpy(copy=True)
    values = np.full((len(dates), len(columns)), np.nan)
    dates[rows[new]] = later.dates[new]
    values[rows[new]] = np.where(columns < 0, np.nan, later.values[new][:, columns])
    return Yields.trusted(pd.DataFrame(values, dates, earlier.maturities), calendar)
