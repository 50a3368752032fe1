"""Which bonds trade ex-dividend, so that their next coupon goes to the seller."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_tsm.data.bonds.coupons import DAYS_A_YEAR, Terms
from pymc_tsm.data.bonds.table import NO, YES, BondTable

_EX = re.compile(rf"{YES}|x|xd|xi|e|ex(\W?(div|dividend|coupon|interest))?")
_CUM = re.compile(rf"{NO}|c|cd|cum(\W?(div|dividend|coupon|interest))?")
#: The table says nothing; the buyer gets the coupon; it depends on the market; the seller gets it.
UNKNOWN, CUM, BORDERLINE, EX = range(4)
# The most days by which an ex-dividend date comes before its coupon.
_LONGEST = 45


def _lead(days_since: float, terms: Terms) -> float:
    """Return the days from some past day to a bond's next coupon."""
    return days_since + round(terms.payments().years[0] * DAYS_A_YEAR)


def _by_date(days_since: float, terms: Terms, is_record_date: bool) -> int:
    if np.isnan(days_since):
        return UNKNOWN
    # A date that is long before the next coupon belongs to the last one.
    is_stale = _lead(days_since, terms) > min(_LONGEST, 0.75 * DAYS_A_YEAR / terms.frequency)
    if is_stale or days_since < is_record_date:
        return CUM
    return EX if days_since else BORDERLINE


def _is_between_coupons(days_since: float, terms: Terms) -> bool:
    """Say whether a day is too long before any of a bond's coupons to decide who gets it."""
    # The three days allow for periods of unequal length.
    lead = (_lead(days_since, terms) + 3) % (DAYS_A_YEAR / terms.frequency)
    return bool(terms.coupon and lead > _LONGEST)


def _by_days(days: float, terms: Terms) -> int:
    """Judge by the length of the ex-dividend period, which may be in calendar or business days."""
    if np.isnan(days):
        return UNKNOWN
    wait = int(_lead(0, terms))
    if wait <= days:
        return EX
    today = np.datetime64((terms.settlement or pd.Timestamp(0)).date())
    business_days = np.busday_count(today, today + np.timedelta64(wait, "D"))
    return BORDERLINE if days and business_days <= days else CUM


def dividend_status(table: BondTable, terms: Sequence[Terms]) -> NDArray[np.int_]:
    """Return what the table's columns say of each bond's next coupon."""

    def by_dates(role: str) -> list[int]:
        if (today := terms[0].settlement) is None:
            return [UNKNOWN] * len(terms)
        since = (today - table.dates(role, today.year - 50)).days
        if role == "record" and any(map(_is_between_coupons, since, terms)):
            return [UNKNOWN] * len(terms)  # It is the date of the row, not of a coupon's holders.
        return [_by_date(*pair, role == "record") for pair in zip(since, terms, strict=True)]

    def by_days(role: str) -> list[int]:
        days = table.numbers(table.roles[role])
        return [_by_days(*pair) for pair in zip(days, terms, strict=True)]

    cells = table.text("ex_dividend").str.lower()
    flags = [EX if _EX.fullmatch(c) else CUM if _CUM.fullmatch(c) else UNKNOWN for c in cells]
    if "ex_dividend" not in table.roles:
        found = by_dates("record") if "record" in table.roles else flags
        found = by_days("ex_days") if "ex_days" in table.roles and not any(found) else found
    elif all(flag or not cell for flag, cell in zip(flags, cells, strict=True)):
        found = flags
    elif cells.str.fullmatch(r"\d{0,2}(\.0)?").all():
        found = by_days("ex_dividend")
    else:
        found = by_dates("ex_dividend")
    return np.where([each.coupon > 0 for each in terms], found, UNKNOWN)
