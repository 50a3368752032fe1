"""Bonds' payments, from their terms and what their accrued interest reveals."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pymc_tsm.data.bonds.accrued import (
    Accrual,
    days_ahead,
    likeliest_frequencies,
    reconciled,
    shared_accrual,
)
from pymc_tsm.data.bonds.cash_flows import Payments
from pymc_tsm.data.bonds.coupons import Terms
from pymc_tsm.data.bonds.ex_dividend import BORDERLINE, CUM, EX, dividend_status
from pymc_tsm.data.bonds.headings import TRADE_DAY
from pymc_tsm.data.bonds.reading import Reading
from pymc_tsm.data.errors import DataError, listing

# The shares of the bonds whose accrued interest may be unexplained, or unlike their schedule's.
_MOST_UNEXPLAINED, _MOST_IRREGULAR = 0.25, 0.5
# With more rounding than this, even wrong accrued interest fits some date of issue.
_COARSE = 0.002


class Scheduler:
    """Lays out the payments of a reading's bonds, and adds to its notes and warnings.

    `error` is how far rounding may have moved the quoted accrued interest, per 100 of face.
    After `lay_out`, `status` holds what the table says of each bond's next coupon.
    """

    def __init__(self, reading: Reading, face: float = 100.0, error: float = 0.0) -> None:
        self._reading, self._face, self._error, self._rule = reading, face, error, Accrual()

    def follow_accrued(self, accrued: np.ndarray) -> None:
        """Move a trade date on to the day until which the bonds' interest is accrued."""
        reading = self._reading
        terms, day = reading.terms(accrued, self._face), reading.settlement
        rule = shared_accrual(terms, accrued, self._error)
        is_trade_date = reading.table.roles.get("settlement") in reading.table.matching(TRADE_DAY)
        if rule.day_count == "actual/360":
            reading.doubts.append(
                "The accrued interest is by actual/360. If the coupons are too, pass "
                'day_count="actual/360", which makes them larger.'
            )
        if rule.lag > 0 and not reading.is_settled:
            reading.settlement, rule = day + pd.Timedelta(days=rule.lag), rule._replace(lag=0)
            reading.leave_out_redeemed(day)
            reading.notes.append(f"traded {day:%Y-%m-%d}, settlement from the accrued interest")
            reading.doubts.append(
                f"The table is dated {day:%Y-%m-%d}, but its accrued interest runs to "
                f"{reading.settlement:%Y-%m-%d}, so the prices are taken to settle then."
            )
        elif rule.lag and rule.bonds > 1:
            self._doubt_settlement(rule.lag)
        elif not (rule.bonds or reading.is_settled) and is_trade_date:
            reading.doubts.append(
                f"The prices are taken to settle on their trade date, {day:%Y-%m-%d}. If they are "
                'paid later, pass settlement=, or add a column "settlement".'
            )
        self._rule = rule

    def _doubt_settlement(self, lag: int) -> None:
        day = self._reading.settlement
        self._reading.doubts.append(
            f"The prices are taken to settle on {day:%Y-%m-%d}, but their accrued interest points "
            f"to {day + pd.Timedelta(days=lag):%Y-%m-%d}. If they are paid on that day, pass it as "
            'settlement=, or head the dates "trade date".'
        )

    def _reconcile(
        self, stated: list[Terms], terms: list[Terms], accrued: np.ndarray
    ) -> tuple[list[Terms], np.ndarray]:
        """Return terms that fit the quoted accrued interest, and the rows where none do."""
        reading = self._reading
        quoted, fitted = ~np.isnan(accrued), list(terms)
        unexplained, new, odd = np.zeros((3, len(terms)), bool)
        for i in np.flatnonzero(quoted):
            is_free = not stated[i].frequency
            found = reconciled(terms[i], accrued[i], self._error, self._rule, is_free)
            fitted[i], unexplained[i] = found or terms[i], found is None
            new[i] = fitted[i].first_coupon != terms[i].first_coupon
            odd[i] = fitted[i].frequency != terms[i].frequency
        for bad, most in (unexplained, _MOST_UNEXPLAINED), (unexplained | new, _MOST_IRREGULAR):
            if bad.sum() > max(most * quoted.sum(), 1):
                raise DataError(
                    f"The accrued interest of {(unexplained | new).sum()} of {quoted.sum()} bonds "
                    f"does not fit their coupons at frequency={reading.frequency}. Check "
                    'frequency=, settlement= and the units, add a column "issue" for new bonds, or '
                    "remove the accrued interest."
                )
        reading.table.refuse(
            [each.lacks_issue for each in fitted],
            "The first coupon is still to come, but the date of issue is missing",
            'Add a column "issue".',
        )
        reading.tell(
            unexplained,
            "The accrued interest of {} does not fit the coupon dates, so it is worked out from "
            "them instead.",
        )
        reading.tell(
            odd,
            "By the accrued interest, {} pay at another frequency than the rest, whose is "
            f"{reading.frequency} a year.",
        )
        if new.any():
            starts = (
                f"{name} on {fitted[i].issue:%Y-%m-%d}"
                for i, name in zip(new.nonzero()[0], reading.table.names[new], strict=True)
            )
            reading.notes.append(f"issued by the accrued interest: {listing(starts)}")
        reading.tell(
            new & (self._error > _COARSE),
            "By the accrued interest, which has few decimals, {} are in their first coupon period. "
            'If they are not, add a column "issue".',
        )
        lag = 0 if self._rule.bonds else days_ahead(fitted, np.where(unexplained, np.nan, accrued))
        if lag:
            self._doubt_settlement(lag)
        return fitted, unexplained

    def lay_out(self, accrued: np.ndarray) -> tuple[pd.DataFrame, list[Payments]]:
        """Return each bond's terms and payments, given any quoted accrued interest per 100."""
        reading = self._reading
        stated = reading.terms(accrued, self._face)
        self._settle_frequency(stated, accrued)
        terms = [replace(each, frequency=each.frequency or reading.frequency) for each in stated]
        reading.table.refuse(
            [each.is_off_cycle for each in terms],
            "The first coupon is not a whole number of periods before maturity",
            "An odd last coupon cannot be priced: check frequency=, or remove the row.",
        )
        self.status = status = dividend_status(reading.table, terms)
        # Some markets quote no accrued interest for a bond that is ex-dividend.
        telling = np.where((status == EX) & (accrued == 0), np.nan, accrued)
        terms = [replace(t, ex_dividend=bool(s > CUM)) for t, s in zip(terms, status, strict=True)]
        terms, unexplained = self._reconcile(stated, terms, telling)
        reading.tell(
            (status == BORDERLINE) & np.isnan(accrued),
            "{} settle at the edge of the ex-dividend period, where markets differ, and are taken "
            'to be ex-dividend. If they are not, write "no" or "yes" in a column "ex_dividend".',
        )
        is_ex = np.array([each.ex_dividend for each in terms])
        reading.tell(
            np.where(is_ex, status == CUM, status == EX),
            "The table's ex-dividend column disagrees with the sign of the accrued interest of {}, "
            "which is followed.",
        )
        if is_ex.any():
            reading.notes.append(f"{is_ex.sum()} ex-dividend")
        quoted = ~np.isnan(accrued)
        payments = [each.payments() for each in terms]
        frame = pd.DataFrame(
            {
                "maturity": pd.DatetimeIndex([each.maturity for each in terms]).as_unit("us"),
                "years": [each.years for each in terms],
                "coupon": [each.coupon for each in terms],
                "frequency": [float(each.frequency if each.coupon else 0) for each in terms],
                "accrued": np.where(quoted & ~unexplained, accrued, [p.accrued for p in payments]),
            },
            reading.table.cells.index,
        )
        return frame, payments

    def _settle_frequency(self, terms: list[Terms], accrued: np.ndarray) -> None:
        """Set the frequency of most bonds, which also serves any that state none."""
        reading = self._reading
        stated = [each.frequency for each in terms if each.coupon and each.frequency]
        if reading.frequency is not None:
            return
        if stated:
            reading.frequency = max(stated, key=stated.count)
            return
        reading.frequency, *tied = likeliest_frequencies(terms, list(accrued))
        if not tied:
            reading.notes.append("frequency from the accrued interest")
        elif any(each.coupon for each in terms) and not reading.table.is_fedinvest:
            reading.notes.append("frequency assumed")
            reading.doubts.append(
                f"Nothing shows how often the coupons are paid, so {reading.frequency} a year is "
                "assumed. Pass frequency=1 or frequency=2 to settle it."
            )
