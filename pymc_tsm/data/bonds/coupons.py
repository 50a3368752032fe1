"""A bond's remaining payments and its accrued interest. QuantLib lays out the dates."""

import re
from bisect import bisect_right
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd
import QuantLib as ql

from pymc_tsm.data.bonds.cash_flows import Payments
from pymc_tsm.data.errors import DataError, listing

DAYS_A_YEAR = 365.0
FREQUENCIES = {"annual": 1, "semiannual": 2, "quarterly": 4, "monthly": 12}
# The counter for actual/actual depends on a bond's coupon dates.
_COUNTERS = {
    "actual/365": ql.Actual365Fixed(),
    "actual/360": ql.Actual360(),
    "30/360": ql.Thirty360(ql.Thirty360.USA),
    "30e/360": ql.Thirty360(ql.Thirty360.European),
}
DAY_COUNTS = ("actual/actual", *_COUNTERS)
# Nothing that began this many days ago is still in its first period.
_LONG_AGO = 1096
_DAY_ZERO = pd.Timestamp("1899-12-30").toordinal()


def to_frequency(value: Any) -> int:
    """Return the coupons in a year, given their number or a word such as "annual"."""
    word = re.sub(r"[- ]|ly$|\.0$", "", str(value).strip().lower()).replace("s/a", "2")
    for name, count in FREQUENCIES.items():
        if word in (name.removesuffix("ly"), str(count), f"{12 // count}m"):
            return count
    raise DataError(
        f"The coupon frequency must be {listing(FREQUENCIES.values())} a year, or one of "
        f"{listing(FREQUENCIES)}, not {value!r}."
    )


def to_day_count(value: Any) -> str:
    """Return the standard name of a day count, such as "actual/365" for "ACT/365"."""
    name = str(value).strip().lower().replace("actual", "act").replace("act", "actual")
    name = re.sub(r"\W*(icma|isma|f|fixed|us)\W*$", "", name)
    if name not in DAY_COUNTS:
        raise DataError(f"day_count must be one of {listing(DAY_COUNTS)}, not {value!r}.")
    return name


def _serial(day: pd.Timestamp) -> int:
    """Return QuantLib's number for a day."""
    return day.toordinal() - _DAY_ZERO


@lru_cache(maxsize=256)
def _cycle(today: int, maturity: int, frequency: int, end_of_month: bool) -> tuple[list[int], Any]:
    """Return the regular coupon dates since before any first period, and their actual/actual.

    ICMA's rule measures an irregular period against the regular ones that it overlaps.
    """
    start = max(ql.Date.minDate().serialNumber(), today - _LONG_AGO - 366)
    end, unmoved = ql.Date(maturity), (ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted)
    schedule = ql.Schedule(
        ql.Date(start), end, ql.Period(12 // frequency, ql.Months), *unmoved,
        ql.DateGeneration.Backward, end_of_month and ql.Date.isEndOfMonth(end),
    )  # fmt: skip
    dates = [day.serialNumber() for day in schedule.dates()]
    return dates, ql.ActualActual(ql.ActualActual.ISMA, schedule)


@dataclass(frozen=True)
class Terms:
    """What fixes a bond's payments. Without dates, coupons fall whole periods before maturity.

    Only QuantLib's schedules and day counters are used, since its cash flows obey global settings.
    """

    years: float
    coupon: float
    frequency: int
    day_count: str
    end_of_month: bool
    settlement: Any
    redemption: float = 100.0
    maturity: Any = None
    issue: Any = None
    first_coupon: Any = None
    long_first: bool = False
    ex_dividend: bool = False

    @property
    def is_off_cycle(self) -> bool:
        """Whether the first coupon is not a whole number of coupon periods before maturity."""
        if self.first_coupon is None or self.maturity is None:
            return False
        return (self.maturity.month - self.first_coupon.month) % (12 // self.frequency) != 0

    @property
    def has_paid(self) -> bool:
        """Whether the first coupon is known to be past."""
        return None not in (self.first_coupon, self.settlement) and (
            self.first_coupon <= self.settlement
        )

    @property
    def lacks_issue(self) -> bool:
        """Whether the first coupon is still to come, and the day on which it began is unknown."""
        is_dated = None not in (self.first_coupon, self.settlement)
        return is_dated and self.issue is None and not self.has_paid

    @property
    def next_coupon(self) -> pd.Timestamp:
        """The date of the next coupon of a bond with dates."""
        return pd.Timestamp.fromordinal(self._dates[self._period(self._today)] + _DAY_ZERO)

    @cached_property
    def _today(self) -> int:
        return _serial(self.settlement)

    @cached_property
    def _regular(self) -> tuple[list[int], Any]:
        return _cycle(self._today, _serial(self.maturity), self.frequency, self.end_of_month)

    @cached_property
    def _dates(self) -> list[int]:
        """The days that bound the coupon periods."""
        cycle = self._regular[0]
        if self.issue is None or (start := _serial(self.issue)) <= self._today - _LONG_AGO:
            return cycle
        known = [start] if self.first_coupon is None else [start, _serial(self.first_coupon)]
        later = cycle[bisect_right(cycle, known[-1]) :]
        return known + later[self.long_first and len(later) > 1 :]

    def _period(self, day: int) -> int:
        """Return the place among the dates of the first coupon after a day."""
        return max(bisect_right(self._dates, day), 1)

    def _earned(self, start: int, end: int, day_count: str) -> float:
        counter = _COUNTERS.get(day_count, self._regular[1])
        years = counter.yearFraction(ql.Date(start), ql.Date(max(start, end)))
        # This rounds as QuantLib's coupons do, so that saved bonds equal those that are read again.
        growth = 1 + self.coupon / 100 * years
        return 100 * (growth - 1)

    def _amount(self, period: int, day_count: str) -> float:
        cycle, bounds = self._regular[0], self._dates[period - 1 : period + 1]
        place = bisect_right(cycle, bounds[0])
        # The other day counts share out a coupon, but a whole period pays the same under each.
        if day_count != "actual/360" and cycle[place - 1 : place + 1] == bounds:
            return self.coupon / self.frequency
        return self._earned(bounds[0], bounds[1], day_count)

    @property
    def _even_count(self) -> int:
        return max(int(np.ceil(self.years * self.frequency - 1e-6)), 1)

    def accrued(self, lag: int = 0, day_count: str | None = None) -> float:
        """Return the accrued interest. With dates, it can be some days later or by another rule."""
        if self.coupon == 0:
            return 0.0
        if self.maturity is None:
            elapsed = max(self._even_count - self.years * self.frequency, 0.0)
            return self.coupon / self.frequency * (elapsed - self.ex_dividend)
        day, day_count = self._today + lag, day_count or self.day_count
        if (period := self._period(day)) == len(self._dates):
            return np.nan
        earned = self._earned(self._dates[period - 1], day, day_count)
        return earned - self._amount(period, day_count) if self.ex_dividend else earned

    def payments(self) -> Payments:
        """Return the coupons and the principal."""
        if self.coupon == 0:
            return Payments(np.array([self.years]), np.array([self.redemption]), 0.0)
        if self.maturity is None:
            years = self.years - np.arange(self._even_count)[::-1] / self.frequency
            amounts = np.full(len(years), self.coupon / self.frequency)
        else:
            periods = range(self._period(self._today), len(self._dates))
            years = (np.array(self._dates[periods[0] :]) - self._today) / DAYS_A_YEAR
            amounts = np.array([self._amount(period, self.day_count) for period in periods])
        if self.ex_dividend:
            amounts[0] = 0.0
        amounts[-1] += self.redemption
        return Payments(years[amounts > 0], amounts[amounts > 0], self.accrued())
