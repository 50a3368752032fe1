"""Finding the dates that a user names among a panel's."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_tsm.data.dates import date_span
from pymc_tsm.data.yields import Yields


def _row(yields: Yields, when: Any) -> int:
    dates, span = yields.dates, pd.DatetimeIndex(date_span("date", when))
    inside = np.flatnonzero((dates >= span[0]) & (dates <= span[1]))
    if len(inside):
        return int(inside[-1])
    row = int(yields.calendar.periods(span)[-1] - yields.calendar.periods(dates[:1])[0])
    if not 0 <= row < len(dates):
        raise ValueError(
            f"The date {when} is outside the panel, which runs from {dates[0]:%Y-%m-%d} to "
            f"{dates[-1]:%Y-%m-%d}. Choose dates within it."
        )
    return row


def chosen_rows(yields: Yields, dates: Any) -> list[int]:
    """Return the distinct rows of some dates, or by default the last row.

    A month, quarter or year stands for the panel's last date in it. If there is none, as with most
    days, it stands for the period that holds it.
    """
    if dates is None:
        return [len(yields) - 1]
    if isinstance(dates, xr.DataArray):
        dates = dates.values.ravel()
    wanted = list(dates) if pd.api.types.is_list_like(dates) else [dates]
    if not wanted:
        raise ValueError("dates is empty. Give at least one, or leave it out for the last date.")
    return list(dict.fromkeys(_row(yields, when) for when in wanted))
