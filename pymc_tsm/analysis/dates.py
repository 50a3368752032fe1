"""Finding the dates that a user names among a panel's."""

from collections.abc import Mapping
from numbers import Real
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


def last_up_to(dates: pd.DatetimeIndex, name: str, when: Any) -> int:
    """Return the place of the last date up to the end of the day, month or year that is named."""
    first, last = date_span(name, when)
    # A weekend or a holiday may follow the last date.
    slack = pd.Timedelta(days=3)
    if last < dates[0] or first > dates[-1] + slack:
        raise ValueError(
            f"{name} is {when}, but the dates run from {dates[0]:%Y-%m-%d} to "
            f"{dates[-1]:%Y-%m-%d}. Choose one within them."
        )
    return int(dates.searchsorted(last, side="right")) - 1


def listed_days(name: str, days: Any) -> pd.DatetimeIndex:
    """Return the distinct days of a list, of a table's dates or of a mapping's values, in order."""
    if isinstance(days, pd.DataFrame):
        dated = [column for column in days if str(column).strip().lower() == "date"]
        days = days[dated[0]].to_numpy() if dated else days.index
    elif isinstance(days, pd.Series) and isinstance(days.index, pd.DatetimeIndex):
        days = days.index
    elif isinstance(days, Mapping):
        days = list(days.values())
    elif isinstance(days, xr.DataArray):
        days = days.values
    listed = list(days) if pd.api.types.is_list_like(days) else [days]
    if not listed or any(isinstance(each, Real) for each in listed):
        raise ValueError(f'{name} must be dates, as ["2023-03-22"], or a table by date.')
    return pd.DatetimeIndex(sorted({date_span(name, each)[1] for each in listed}))
