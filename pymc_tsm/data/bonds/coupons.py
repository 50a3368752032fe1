"""A bond's remaining payments and its accrued interest. QuantLib lays out the dates."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import QuantLib as ql
from numpy.typing import NDArray

from pymc_tsm.data.errors import DataError, listing

DAYS_A_YEAR = 365.0
FREQUENCIES = {"annual": 1, "semiannual": 2, "quarterly": 4, "monthly": 12}
DAY_COUNTS = {
    "actual/actual": ql.ActualActual(ql.ActualActual.ISMA),
    "actual/365": ql.Actual365Fixed(),
    "actual/360": ql.Actual360(),
    "30/360": ql.Thirty360(ql.Thirty360.USA),
    "30e/360": ql.Thirty360(ql.Thirty360.European),
}
# Quoted interest may run to a later settlement, or follow another day count.
_SLACK_DAYS, _SLACK_PRICE = 8, 0.006
_USUAL = (2, 1, 4)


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


class Payments(NamedTuple):
    """One bond's payments after settlement, and its accrued interest, all per 100 of face."""

    years: NDArray[np.float64]
    amounts: NDArray[np.float64]
    accrued: float


def _date(day: pd.Timestamp) -> Any:
    return ql.Date(day.day, day.month, day.year)


@dataclass(frozen=True)
class Terms:
    """What fixes a bond's payments. Without dates, coupons fall whole periods before maturity."""

    years: float
    coupon: float
    frequency: int
    day_count: str
    end_of_month: bool
    settlement: pd.Timestamp | None
    maturity: pd.Timestamp | None = None
    issue: pd.Timestamp | None = None
    first_coupon: pd.Timestamp | None = None
    long_first: bool = False
    ex_dividend: bool = False

    @property
    def is_off_cycle(self) -> bool:
        """Whether the first coupon is not a whole number of coupon periods before maturity."""
        if self.first_coupon is None or self.maturity is None:
            return False
        return (self.maturity.month - self.first_coupon.month) % (12 // self.frequency) != 0

    def _even_coupons(self) -> Payments:
        periods = self.years * self.frequency
        count, each = max(int(np.ceil(periods - 1e-6)), 1), self.coupon / self.frequency
        years = self.years - np.arange(count)[::-1] / self.frequency
        return Payments(years, np.full(count, each), each * max(count - periods, 0.0))

    def _dated_coupons(self) -> Payments:
        today, end = _date(self.settlement), _date(self.maturity)
        # Nothing that began this long ago is still in its first period.
        start, first = today - ql.Period(3, ql.Years), ql.Date()
        if self.issue is not None and _date(self.issue) > start:
            start = _date(self.issue)
            first = first if self.first_coupon is None else _date(self.first_coupon)

        def schedule(first: Any) -> Any:
            tenor, rule = ql.Period(12 // self.frequency, ql.Months), ql.DateGeneration.Backward
            to_ends = self.end_of_month and ql.Date.isEndOfMonth(end)
            unmoved = ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted
            return ql.Schedule(start, end, tenor, *unmoved, rule, to_ends, first)

        dates = schedule(first)
        if self.long_first and len(dates) > 2:
            dates = schedule(dates[2])
        counter, rate = DAY_COUNTS[self.day_count], self.coupon / 100
        leg = ql.FixedRateLeg(dates, counter, [100.0], [rate], ql.Unadjusted)
        days, amounts = np.array([(c.date() - today, c.amount()) for c in leg]).T
        if self.day_count != "actual/360":
            # The other day counts share out a coupon, but a whole period pays the same under each.
            amounts[np.array(dates.isRegular())] = self.coupon / self.frequency
        accrued = ql.CashFlows.accruedAmount(leg, False, today)
        return Payments(days[days > 0] / DAYS_A_YEAR, amounts[days > 0], accrued)

    def payments(self) -> Payments:
        """Return the coupons and the principal."""
        if self.coupon == 0:
            return Payments(np.array([self.years]), np.array([100.0]), 0.0)
        years, amounts, accrued = (
            self._even_coupons() if self.maturity is None else self._dated_coupons()
        )
        if self.ex_dividend:
            accrued, amounts[0] = accrued - amounts[0], 0.0
        amounts[-1] += 100.0
        return Payments(years[amounts > 0], amounts[amounts > 0], accrued)

    def explaining(self, accrued: float, frequencies: Sequence[int]) -> "Terms | None":
        """Return the first variant of these terms that matches the quoted accrued interest."""
        slack = _SLACK_PRICE + self.coupon * _SLACK_DAYS / DAYS_A_YEAR
        for terms in self._readings(frequencies, ex_dividend=accrued < 0):
            if abs(terms.payments().accrued - accrued) <= slack:
                return terms
        return None

    def _readings(self, frequencies: Sequence[int], ex_dividend: bool) -> Iterator["Terms"]:
        for frequency in frequencies:
            terms = replace(self, frequency=frequency, ex_dividend=ex_dividend)
            yield terms
            if self.issue is not None and self.first_coupon is None:
                yield replace(terms, long_first=True)
                # A bond that was reopened is older than its date of issue.
                yield replace(terms, issue=None)


def likeliest_frequencies(terms: Sequence[Terms], accrued: Sequence[float]) -> list[int]:
    """Return the frequencies that explain the most bonds' accrued interest: one, unless tied."""
    quoted = [pair for pair in zip(terms, accrued, strict=True) if not np.isnan(pair[1])]
    hits = {f: sum(t.explaining(a, [f]) is not None for t, a in quoted) for f in _USUAL}
    return [frequency for frequency, count in hits.items() if count == max(hits.values())]


def reconciled(terms: Terms, accrued: float, any_frequency: bool) -> Terms | None:
    """Return terms that explain a bond's accrued interest, by its own frequency if possible."""
    others = [each for each in _USUAL if any_frequency and each != terms.frequency]
    return terms.explaining(accrued, [terms.frequency, *others])
