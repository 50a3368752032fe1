"""What quoted accrued interest reveals: the settlement date, the frequency and first coupons."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_tsm.data.bonds.coupons import DAY_COUNTS, DAYS_A_YEAR, Terms

# Quoted interest may run to a later settlement, or follow another day count.
_SLACK_DAYS, _SLACK_PRICE = 8, 0.006
_USUAL = (2, 1, 4)
# The days from a table's date to settlement that are tried. Holidays can make the wait long.
_LAGS = (*range(12), -1, -2, -3)
_SAMPLE = 15


def rounding(values: NDArray[np.float64]) -> float:
    """Return how far rounding may have moved some numbers, taken as exact under two decimals."""
    for decimals in range(5):
        if not (abs(values - values.round(decimals)) > 1e-9).any():
            return 0.51 * 10.0 ** -(decimals if decimals > 1 else 4)
    return 2e-5


class Accrual(NamedTuple):
    """The rule that gives most of a table's accrued interest, to within its rounding.

    Attributes
    ----------
    lag : int
        The days from the table's date to the day until which interest accrues.
    day_count : str or None
        The day count, where it is not the bonds' own.
    bonds : int
        How many of the bonds that were tried follow the rule. It is 0 if no rule serves most.
    """

    lag: int = 0
    day_count: str | None = None
    bonds: int = 0


def shared_accrual(terms: Sequence[Terms], accrued: NDArray[np.float64], error: float) -> Accrual:
    """Return the rule that most bonds' accrued interest follows. A frequency of 0 is unknown."""
    known = [
        (replace(each, ex_dividend=quoted < 0), quoted)
        for each, quoted in zip(terms, accrued, strict=True)
        if each.coupon and each.maturity is not None and abs(quoted) > 0
    ]
    if not (known := known[:: 1 + len(known) // _SAMPLE]):
        return Accrual()
    quotes = np.array([quoted for _, quoted in known])
    readings = dict.fromkeys(
        tuple(replace(each, frequency=each.frequency or frequency) for each, _ in known)
        for frequency in _USUAL
    )
    best, best_score = Accrual(), (len(known) // 2, np.inf, True)
    for lag in _LAGS:
        is_weekday = (known[0][0].settlement + pd.Timedelta(days=lag)).weekday() < 5
        for day_count, bonds in product((None, *DAY_COUNTS), readings):
            misses = abs(quotes - [each.accrued(lag, day_count) for each in bonds])
            close = misses[misses <= error]
            if (score := (len(close), -round(close.sum(), 9), is_weekday)) > best_score:
                best, best_score = Accrual(lag, day_count, len(close)), score
        if lag == 0:
            if best.bonds == len(known):
                break
            # Another date has to explain more bonds, and not only the same ones more closely.
            best_score = (best_score[0], np.inf, True)
    return best


def days_ahead(terms: Sequence[Terms], accrued: NDArray[np.float64]) -> int:
    """Return the whole days of interest by which three quarters of the quotes are off one way."""
    days = [
        (quoted - each.accrued()) / each.coupon * DAYS_A_YEAR
        for each, quoted in zip(terms, accrued, strict=True)
        if each.coupon and each.maturity is not None and not np.isnan(quoted)
    ]
    if len(days) < 3:
        return 0
    low, middle, high = np.quantile(days, [0.25, 0.5, 0.75])
    return round(middle) if low > 1.5 or high < -1.5 else 0


def _variants(terms: Terms, frequencies: Sequence[int], ex_dividend: bool) -> Iterator[Terms]:
    for frequency in frequencies:
        yield (variant := replace(terms, frequency=frequency, ex_dividend=ex_dividend))
        if terms.issue is not None and terms.first_coupon is None:
            yield replace(variant, long_first=True)
            # A bond that was reopened is older than its date of issue.
            yield replace(variant, issue=None)


def _near(terms: Terms, accrued: float, frequencies: Sequence[int]) -> Terms | None:
    """Return the first variant of some terms that is within a few days of the accrued interest."""
    slack = _SLACK_PRICE + terms.coupon * _SLACK_DAYS / DAYS_A_YEAR
    variants = _variants(terms, frequencies, accrued < 0)
    return next((each for each in variants if abs(each.accrued() - accrued) <= slack), None)


def _is_exact(terms: Terms, accrued: float, error: float) -> bool:
    return any(abs(terms.accrued(0, each) - accrued) <= error for each in DAY_COUNTS)


def likeliest_frequencies(terms: Sequence[Terms], accrued: Sequence[float]) -> list[int]:
    """Return the frequencies that explain the most bonds' accrued interest: one, unless tied."""
    quoted = [pair for pair in zip(terms, accrued, strict=True) if not np.isnan(pair[1])]
    hits = {f: sum(_near(t, a, [f]) is not None for t, a in quoted) for f in _USUAL}
    return [frequency for frequency, count in hits.items() if count == max(hits.values())]


def _new_issue(terms: Terms, accrued: float, error: float, rule: Accrual) -> Terms | None:
    """Return the terms with the date of issue that gives the accrued interest, if a day does."""
    if terms.maturity is None or accrued < 0 or terms.has_paid:
        return None
    first = terms.first_coupon or terms.next_coupon
    # Actual/360 would change the regular coupons too.
    if rule.day_count not in (None, "actual/360"):
        terms = replace(terms, day_count=str(rule.day_count))

    def issued(days_ago: int) -> Terms:
        day = terms.settlement - pd.Timedelta(days=days_ago)
        return replace(terms, issue=day, first_coupon=first)

    def excess(days_ago: int) -> float:
        return issued(days_ago).accrued(rule.lag, rule.day_count) - accrued

    # A first period is shorter than two whole ones.
    days = range(730 // terms.frequency - (first - terms.settlement).days)
    above = bisect_left(days, 0.0, key=excess)
    best = min(days[max(above - 1, 0) : above + 1], key=lambda d: abs(excess(d)), default=None)
    if best is None or abs(excess(best)) > error:
        return None
    found = issued(best)
    return found if terms.issue is None or found.issue < terms.issue else None


def reconciled(
    terms: Terms, accrued: float, error: float, rule: Accrual, any_frequency: bool
) -> Terms | None:
    """Return terms that explain a bond's accrued interest, by its own frequency if possible.

    The interest is known to within `error`, and the other bonds' follows `rule`.
    """
    if terms.lacks_issue:
        return _new_issue(terms, accrued, error, rule)
    others = [each for each in _USUAL if each != terms.frequency]
    near = _near(terms, accrued, [terms.frequency, *others * any_frequency])
    if near is None:
        # Interest that another frequency gives exactly is no sign of a new issue.
        rival = _near(terms, accrued, others)
        if rival is not None and _is_exact(rival, accrued, error):
            return None
        return _new_issue(terms, accrued, error, rule)
    # Where the other bonds fit exactly, a few days too little are not put down to conventions.
    is_strict = rule.bonds > 1 and not rule.lag and terms.issue is None and terms.coupon
    is_odd = near.frequency != terms.frequency or accrued < near.accrued()
    if is_strict and is_odd and not _is_exact(near, accrued, error):
        return _new_issue(terms, accrued, error, rule) or near
    return near
