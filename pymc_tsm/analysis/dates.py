"""Finding the dates that a user names among a panel's."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_tsm.data.dates import date_span, read_dates, split_date
from pymc_tsm.data.yields import Yields

#: Markets close for up to this many days, as Japan's did in the spring of 2019.
LONGEST_HOLIDAY = 12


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
    if last < dates[0] or (first - dates[-1]).days > 3:
        raise ValueError(
            f"{name} is {when}, but the dates run from {dates[0]:%Y-%m-%d} to "
            f"{dates[-1]:%Y-%m-%d}. Choose one within them."
        )
    place = int(dates.searchsorted(last, side="right")) - 1
    if (first - dates[place]).days > longest_step(dates[: max(place + 1, 2)][-6:]):
        raise ValueError(
            f"{name} is {when}, which falls in a gap: the last date before it is "
            f"{dates[place]:%Y-%m-%d}. Choose another, or give the yields of those days."
        )
    return place


def longest_step(dates: pd.DatetimeIndex) -> float:
    """Return the most days from one of some dates to the next that are no gap in the data."""
    steps = np.diff(dates.to_numpy("datetime64[D]")).astype(int)
    return max(LONGEST_HOLIDAY, 1.5 * float(np.median(steps)) if len(steps) else 0.0)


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
    # Dates such as 02/03/2022 are read together, so that all have the same order of day and month.
    unordered = [e for e in listed if isinstance(e, str) and (p := split_date(e)) and p.unordered]
    read = dict(zip(unordered, read_dates(unordered), strict=True)) if unordered else {}
    spans = [date_span(name, read.get(e, e)) for e in listed if not isinstance(e, Real)]
    if not spans or len(spans) < len(listed) or any(first != last for first, last in spans):
        raise ValueError(f'{name} must be dates of days, as ["2023-03-22"], or a table by date.')
    return pd.DatetimeIndex(sorted({last for _, last in spans}))
