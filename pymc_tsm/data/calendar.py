"""The regular grid of periods that a panel's dates lie on."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_tsm._backend.checks import warn_caller
from pymc_tsm.data.closures import trades_again
from pymc_tsm.data.dates import date_span
from pymc_tsm.data.errors import DataError, listing
from pymc_tsm.data.limits import MAX_DATES
from pymc_tsm.data.stamps import local_dates


class _Frequency(NamedTuple):
    per_year: int
    gap: tuple[int, int]  # the least and most days from one date to the next
    months: int = 0


_FREQUENCIES = {
    "daily": _Frequency(261, (1, 4)),
    "weekly": _Frequency(52, (5, 10)),
    "monthly": _Frequency(12, (25, 36), 1),
    "quarterly": _Frequency(4, (84, 98), 3),
    "semiannual": _Frequency(2, (175, 190), 6),
    "annual": _Frequency(1, (355, 376), 12),
}
_MONTH_END = 31
_DAY, _EPOCH = np.timedelta64(1, "D"), np.datetime64("1970-01-01")


def as_dates(index: pd.Index, what: str) -> pd.DatetimeIndex:
    """Return an index as plain dates, after checking that it holds distinct dates."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp(how="end")
    elif index.inferred_type == "string":
        index = pd.to_datetime(index, format="ISO8601", errors="coerce")
    elif index.inferred_type not in ("date", "datetime", "datetime64"):
        raise DataError(
            f"The {what} must be indexed by date, not by {index.inferred_type} values. "
            'Use frame.set_index("date"), with pandas.to_datetime if need be.'
        )
    stamps = pd.DatetimeIndex(index).tz_localize(None).as_unit("us")
    dates = stamps.normalize()
    if dates.hasnans:
        rows = np.flatnonzero(dates.isna()) + 1
        raise DataError(
            f"The {what} have no readable date in row {listing(rows)}. "
            "Write dates as 2024-01-31, or drop those rows."
        )
    minutes = ((stamps - dates) / pd.Timedelta(minutes=1)).to_numpy()
    dates, notes, doubts = local_dates(dates, minutes, str(getattr(index, "tz", "")) == "UTC")
    for message in (*(f"The {what} have {note}." for note in notes), *doubts):
        warn_caller(message)
    if dates.has_duplicates:
        repeated = dates[dates.duplicated()].unique().strftime("%Y-%m-%d")
        raise DataError(f"The {what} repeat the date {listing(repeated)}. Keep one row for each.")
    return pd.DatetimeIndex(dates, freq=None, name="date")


def bound(name: str, value: Any) -> pd.Timestamp | None:
    """Return the first day of any "start", or the last day of any "end"."""
    return None if value is None else date_span(name, value)[name == "end"]


def observed_dates(frame: pd.DataFrame) -> pd.DatetimeIndex:
    """Return the dates on which a frame has any value, or all its dates if it has none."""
    seen = frame.notna().any(axis=1)
    return pd.DatetimeIndex(frame.index[seen] if seen.any() else frame.index)


def _typical(values: Any) -> int:
    return int(np.quantile(values, 0.5, method="lower"))


def _observed_frequency(dates: pd.DatetimeIndex) -> tuple[str | None, int]:
    """Return the frequency that sorted dates show, if any, and their typical gap in days."""
    gap = _typical(np.diff(dates.to_numpy("datetime64[D]")).astype(int)) if len(dates) > 1 else 0
    names = [name for name, known in _FREQUENCIES.items() if known.gap[0] <= gap <= known.gap[1]]
    return (names[0] if names else None), gap


@dataclass(frozen=True)
class Calendar:
    """Numbers the periods of one frequency, and gives a date to any of them.

    Attributes
    ----------
    freq : str
        "daily", "weekly", "monthly", "quarterly", "semiannual" or "annual".
    weekends : bool
        Whether daily data count Saturdays and Sundays.
    day : int
        The usual weekday (0 is Monday) of weekly data, or else the usual day of the month.
    month : int
        The usual month within the period, from 0.
    centred : bool
        Whether a week is centred on `day`, so that holidays may move a date either way. If not,
        it runs from Monday to Sunday.
    """

    freq: str
    weekends: bool = False
    day: int = _MONTH_END
    month: int = 0
    centred: bool = False

    @classmethod
    def of(cls, dates: pd.DatetimeIndex, freq: str | None = None) -> Self:
        """Return the calendar of sorted dates, or that of a coarser frequency `freq`."""
        if freq is not None and freq not in _FREQUENCIES:
            raise DataError(f"freq must be one of {listing(_FREQUENCIES)}, not {freq!r}.")
        observed, gap = _observed_frequency(dates)
        if freq is None:
            # Some markets traded on Saturdays for a time, and those dates need periods too.
            if observed == "daily" and not np.diff(cls(observed).periods(dates)).all():
                return cls(observed, weekends=True)
            if observed is None:
                cause = f"The dates are typically {gap} days apart" if gap else "There is one date"
                raise DataError(
                    f"{cause}, which gives no period. Pass freq= as one of {listing(_FREQUENCIES)}."
                )
            freq = observed
        frequency = _FREQUENCIES[freq]
        # A few dates far apart may be a short panel with gaps. Many are a coarser panel.
        if gap > frequency.gap[1] and len(dates) > 5:
            raise DataError(
                f"The dates are typically {gap} days apart, so they cannot be {freq}. "
                "Leave freq out, or choose a longer period."
            )
        thinned = 0 < gap < frequency.gap[0]
        if freq == "daily":
            return cls(freq, weekends=bool(np.mean(dates.day_of_week >= 5) > 0.1))
        if freq == "weekly":
            weekday = 4 if thinned else int(np.bincount(dates.day_of_week).argmax())
            return cls(freq, day=weekday, centred=not thinned)
        if thinned:
            return cls(freq, month=frequency.months - 1)
        day, month = _typical(dates.day), _typical((dates.month - 1) % frequency.months)
        return cls(freq, day=_MONTH_END if day >= 26 else day, month=month)

    @property
    def periods_per_year(self) -> int:
        """The number of periods in a year."""
        return 365 if self.weekends else _FREQUENCIES[self.freq].per_year

    def periods(self, dates: pd.DatetimeIndex) -> NDArray[np.int64]:
        """Return the number of the period that holds each date."""
        days = dates.to_numpy("datetime64[D]")
        if self.freq == "daily" and not self.weekends:
            return np.busday_count(_EPOCH, np.busday_offset(days, 0, roll="backward"))
        if self.freq == "daily":
            return days.astype(np.int64)
        if self.freq == "weekly":
            # Day 0 is a Thursday.
            return (days.astype(np.int64) + (6 - self.day if self.centred else 3)) // 7
        return days.astype("datetime64[M]").astype(np.int64) // _FREQUENCIES[self.freq].months

    def dates(self, periods: NDArray[np.int64]) -> pd.DatetimeIndex:
        """Return the usual date of each numbered period."""
        if self.freq == "daily" and not self.weekends:
            days = np.busday_offset(_EPOCH, periods)
        elif self.freq == "daily":
            days = periods.astype("datetime64[D]")
        elif self.freq == "weekly":
            days = (7 * periods + self.day - 3).astype("datetime64[D]")
        else:
            months = (periods * _FREQUENCIES[self.freq].months + self.month).astype("datetime64[M]")
            last = (months + np.timedelta64(1, "M")).astype("datetime64[D]") - _DAY
            days = np.minimum(months.astype("datetime64[D]") + (self.day - 1) * _DAY, last)
        return pd.DatetimeIndex(days.astype("datetime64[us]"), name="date")

    def after(self, dates: pd.DatetimeIndex, count: int) -> pd.DatetimeIndex:
        """Return the dates of the `count` periods that follow the last of `dates`."""
        return self.dates(self.periods(dates[-1:]) + np.arange(1, count + 1))

    def usual(self, date: pd.Timestamp) -> pd.Timestamp:
        """Return the usual date of the period that holds a date."""
        return self.dates(self.periods(pd.DatetimeIndex([date])))[0]

    def _stop_early(self, dates: pd.DatetimeIndex) -> bool:
        """Say whether finer dates would go on within their last period."""
        if dates[-1] >= (end := self.usual(dates[-1])):
            return False
        observed, _ = _observed_frequency(dates)
        if observed in (None, "daily", self.freq):
            return trades_again(dates if observed == "daily" else dates[-1:], end)
        return self.usual(self.of(dates).after(dates, 1)[0]) == end

    def regular(self, frame: pd.DataFrame, thin: bool) -> pd.DataFrame:
        """Return a sorted frame with one row a period; a skipped period is a row of NaN.

        Where dates share a period, `thin` keeps each column's last value, under the period's usual
        date. A last period that is unfinished keeps the date of its last value.
        """
        periods = self.periods(frame.index)
        shared = np.flatnonzero(np.diff(periods) == 0)
        if periods[-1] - periods[0] > MAX_DATES + 10 * len(frame):
            raise DataError(
                f"The dates run from {frame.index[0]:%Y-%m-%d} to {frame.index[-1]:%Y-%m-%d}, with "
                "few between. Check those two for a typo."
            )
        grid = np.arange(periods[0], periods[-1] + 1)
        dates = self.dates(grid).to_numpy(copy=True)
        if not len(shared):
            dates[periods - periods[0]] = frame.index
        elif not thin:
            first, second = frame.index[shared[0] : shared[0] + 2].strftime("%Y-%m-%d")
            raise DataError(
                f"The dates are mostly {self.freq}, but {first} and {second} fall in one period. "
                f'Pass freq="{self.freq}" to keep each period\'s last observation.'
            )
        elif self.periods((seen := observed_dates(frame))[-1:]) == grid[-1]:
            dates[-1] = seen[-1] if self._stop_early(seen) else dates[-1]
        rows = frame.groupby(periods).last() if len(shared) else frame.set_axis(periods)
        return rows.reindex(grid).set_axis(pd.DatetimeIndex(dates, name="date"))
