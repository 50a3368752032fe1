"""From a table of bonds to their terms, with every inference noted."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pymc_tsm.data.bonds.coupons import Terms, to_day_count, to_frequency
from pymc_tsm.data.bonds.headings import PAYMENT_DAY
from pymc_tsm.data.bonds.table import BondTable
from pymc_tsm.data.dates import read_dates
from pymc_tsm.data.errors import DataError, listing

# Coupons that are all below this may be decimals.
_DECIMAL_COUPON = 0.2
# Few real coupons are below this many percent, and all small ones are multiples of the step.
_TINY_COUPON, _COUPON_STEP = 0.1, 0.005
_DATES = ("maturity", "issue", "first_coupon")


def to_date(value: Any, dayfirst: bool | None = None) -> pd.Timestamp:
    """Return the settlement date that a user gave."""
    text = str(value).strip()
    if len(text) < 6 or (len(text) < 8 and text[:4].isdigit()):
        raise DataError(f'settlement must be one day, such as "2026-03-25", not {value!r}.')
    return read_dates([text], dayfirst)[0].normalize()


@dataclass
class Reading:
    """Turns a `BondTable` into each bond's terms, given the options of `Bonds`.

    Attributes
    ----------
    notes : list of str
        What was inferred.
    doubts : list of str
        The warnings to give the user.
    left_out : dict
        The labels of the rows that were dropped, by the reason.
    is_settled : bool
        Whether the date of the prices is known to be the day on which they are paid.
    """

    table: BondTable
    settlement: Any
    frequency: Any
    day_count: str
    end_of_month: bool
    units: str | None = None
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    left_out: dict[str, list[str]] = field(default_factory=dict)
    is_settled: bool = False

    def __post_init__(self) -> None:
        if self.units not in (None, "percent", "decimal"):
            raise DataError(f'units must be "percent" or "decimal", not {self.units!r}.')
        if not isinstance(self.end_of_month, bool):
            raise DataError(f"end_of_month must be True or False, not {self.end_of_month!r}.")
        self.day_count = to_day_count(self.day_count)
        self.frequency = None if self.frequency is None else to_frequency(self.frequency)
        self._settle()
        for reason, rows in self.table.unsuited().items():
            self.leave_out(rows, reason)
        if self.table.is_fedinvest and self.settlement is not None:
            # Its prices are of the business day before settlement.
            self.leave_out_redeemed(self.settlement - pd.Timedelta(days=4))

    def _settle(self) -> None:
        """Fix the settlement date, and keep only its rows if the table has several."""
        table = self.table
        dates = table.dates("settlement")
        held = dates.dropna().unique().sort_values()
        # Among several dates, the argument only chooses the rows.
        is_given = self.settlement is not None and len(held) < 2
        self.is_settled = is_given or table.roles.get("settlement") in table.matching(PAYMENT_DAY)
        if self.settlement is not None:
            self.settlement = to_date(self.settlement, table.dayfirst)
        elif len(held) == 1:
            self.settlement = held[0]
        if len(held) > 1:
            if self.settlement not in held:
                raise DataError(
                    f"The table has prices for {len(held)} dates, {held[0]:%Y-%m-%d} to "
                    f"{held[-1]:%Y-%m-%d}. Pass one of them as settlement=, or read them all with "
                    "tsm.read_bond_history."
                )
            table.refuse(dates.isna(), "The settlement date is missing", "Fill it in.")
            table.keep(dates == self.settlement)
        elif len(held) and held[0] != self.settlement:
            self.doubts.append(
                f"The table is dated {held[0]:%Y-%m-%d}, but its prices are taken to settle on "
                f"{self.settlement:%Y-%m-%d}, as asked."
            )

    def tell(self, rows: Any, message: str) -> None:
        """Add a warning, with the names of any rows that it concerns in place of its braces."""
        if np.any(rows):
            self.doubts.append(message.format(listing(self.table.names[np.asarray(rows)])))

    def leave_out(self, unwanted: pd.Series, reason: str) -> None:
        """Drop some rows, and record why."""
        rows = unwanted[self.table.cells.index].to_numpy(bool)
        if rows.any():
            self.left_out[reason] = list(self.table.names[rows])
            self.table.keep(~rows)
        if self.table.cells.empty:
            raise DataError(
                f"No bond is left, since all are {' or '.join(self.left_out)}. A curve needs "
                "prices of bonds with fixed payments."
            )

    def leave_out_redeemed(self, since: pd.Timestamp) -> None:
        """Leave out the bonds that mature between the trade and its settlement."""
        dates = self.table.dates("maturity", since.year - 20)
        redeemed = (dates >= since) & (dates <= self.settlement)
        self.leave_out(pd.Series(redeemed, self.table.cells.index), "maturing by settlement")

    def _are_decimals(self, coupons: np.ndarray, accrued: np.ndarray, face: float) -> bool:
        """Say whether coupons that have no percent signs are decimals."""
        if self.units or not 0 < (largest := coupons.max(initial=0)) < _DECIMAL_COUPON:
            return self.units == "decimal"
        if self.table.is_fedinvest or (accrued > 2 * _DECIMAL_COUPON).any():
            self.notes.append("coupons read as decimals")
            return True
        if self.table.text("coupon").str.endswith("%").any() or "%" in str(
            self.table.roles["coupon"]
        ):
            # A percentage that has lost its format is a decimal, whatever its heading says.
            steps = coupons / _COUPON_STEP
            tiny = set(coupons[coupons < _TINY_COUPON]) - {0}
            are_decimals = len(tiny) > 2 or not np.allclose(steps, steps.round())
            if are_decimals or largest < _TINY_COUPON:
                self.doubts.append(
                    f"A coupon of {largest:g} is read as {largest * 100**are_decimals:g}%. If that "
                    f'is wrong, pass units="{"percent" if are_decimals else "decimal"}".'
                )
            return are_decimals
        if face != 1:
            raise DataError(
                f"The largest coupon is {largest:g}, so the coupons may be decimals. "
                'Pass units="decimal" if 0.05 means 5%, or units="percent" if it means 0.05%.'
            )
        self.doubts.append(
            'The coupons are read as decimals, like the prices. If not, pass units="percent".'
        )
        return True

    def _coupons(self, years: np.ndarray, accrued: np.ndarray, face: float) -> np.ndarray:
        """Return the coupon rates in percent a year."""
        coupons = self.table.coupons(years)
        if np.isnan(accrued).all():
            self.tell(
                self.table.may_lack_coupon(),
                "The coupon of {} is empty, and is taken to be 0. Write 0 for a bill.",
            )
        bare = ~self.table.text("coupon").str.endswith("%").to_numpy(bool)
        if self._are_decimals(coupons[bare], accrued[bare], face):
            coupons[bare] = (coupons[bare] * 100).round(12)
        return coupons

    def terms(self, accrued: np.ndarray, face: float) -> list[Terms]:
        """Return the terms that the table states, given any accrued interest per 100."""
        table = self.table
        years, maturities = table.maturities(self.settlement)
        earliest = 1969 if self.settlement is None else self.settlement.year - 98
        issues, firsts = table.dates("issue", earliest), table.dates("first_coupon", earliest + 2)
        table.refuse(
            (issues >= maturities) | (firsts <= issues) | (firsts > maturities),
            "The dates of issue, first coupon and maturity are out of order",
            "Correct them.",
        )
        redemptions = table.numbers(table.roles.get("redemption"), strict=False) * 100 / face
        columns = zip(
            years,
            self._coupons(years, accrued, face),
            # Other values are the size of a holding or of the issue.
            np.where((redemptions > 50) & (redemptions < 200), redemptions, 100.0),
            table.text("frequency"),
            table.text("day_count"),
            zip(maturities, issues, firsts, strict=True),
            strict=True,
        )
        return [
            Terms(
                span,
                coupon,
                # Until it is settled, an unknown frequency is 0.
                to_frequency(frequency) if frequency and coupon else self.frequency or 0,
                to_day_count(day_count or self.day_count),
                self.end_of_month,
                self.settlement,
                redemption,
                **{name: day for name, day in zip(_DATES, dates, strict=True) if pd.notna(day)},
            )
            for span, coupon, redemption, frequency, day_count, dates in columns
        ]
