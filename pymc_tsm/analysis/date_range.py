"""The dates from a user's `start` to their `end`, which a figure or a report shows."""

from typing import Any, NamedTuple, Self

import pandas as pd

from pymc_tsm.data.calendar import bound
from pymc_tsm.data.errors import DataError


class DateRange(NamedTuple):
    """The first and last days to show. None leaves that side open."""

    first: pd.Timestamp | None = None
    last: pd.Timestamp | None = None

    @classmethod
    def of(cls, dates: Any, start: Any, end: Any) -> Self:
        """Return the range from `start` to `end`, after checking that it holds some of `dates`.

        A year, a quarter or a month stands for all of it.
        """
        dates, shown = pd.DatetimeIndex(dates), cls(bound("start", start), bound("end", end))
        if shown.holds(dates).any():
            return shown
        span = f"The dates run from {dates.min():%Y-%m-%d} to {dates.max():%Y-%m-%d}"
        if shown.first is not None and shown.first > dates.max():
            raise DataError(f"{span}, all before start={start}. Start earlier.")
        if shown.last is not None and shown.last < dates.min():
            raise DataError(f"{span}, all after end={end}. End later.")
        raise DataError(f"{span}, and none is from start={start} to end={end}. Widen that range.")

    def holds(self, dates: Any) -> Any:
        """Say for each of some dates whether it is in the range."""
        days = pd.DatetimeIndex(dates).normalize()
        return (days >= (self.first or days.min())) & (days <= (self.last or days.max()))

    def cut(self, data: Any) -> Any:
        """Return the part in the range of a pandas object by date, or a result with a ``date``."""
        if isinstance(data, pd.Series | pd.DataFrame):
            return data.loc[self.holds(data.index)]
        (dim,) = data["date"].dims
        return data.isel({dim: self.holds(data["date"].values)})
