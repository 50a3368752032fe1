"""From a table of bonds to their payments and dirty prices, with every inference noted."""

from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pymc_tsm.data.bonds.coupons import (
    Payments,
    Terms,
    likeliest_frequencies,
    reconciled,
    to_day_count,
    to_frequency,
)
from pymc_tsm.data.bonds.table import BondTable, with_numbers
from pymc_tsm.data.dates import read_dates
from pymc_tsm.data.errors import DataError, listing

# No bond is worth this much per 1 of face, and some bond of any curve is worth more per 100.
_FACE_OF_ONE = 3.0
# Coupons that are all below this may be decimals.
_DECIMAL_COUPON = 0.2
# The yields in percent between which a price is credible, give or take one point of price.
_CREDIBLE = (-10.0, 100.0)
_MOST_UNEXPLAINED = 0.25
# Leap days can move a coupon this many years, when it is counted back from the maturity.
_SOON = 0.025
_DATES = ("maturity", "issue", "first_coupon")


def to_date(value: Any, dayfirst: bool | None = None) -> pd.Timestamp:
    """Return the settlement date that a user gave."""
    text = str(value).strip()
    if len(text) < 6 or (len(text) < 8 and text[:4].isdigit()):
        raise DataError(f'settlement must be one day, such as "2026-03-25", not {value!r}.')
    return read_dates([text], dayfirst)[0].normalize()


@dataclass
class Reading:
    """Turns a `BondTable` into payments and prices, given the options of `Bonds`.

    Attributes
    ----------
    notes : list of str
        What was inferred.
    doubts : list of str
        The warnings to give the user.
    left_out : dict
        The labels of the rows that were dropped, by the reason.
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

    def __post_init__(self) -> None:
        if self.units not in (None, "percent", "decimal"):
            raise DataError(f'units must be "percent" or "decimal", not {self.units!r}.')
        if not isinstance(self.end_of_month, bool):
            raise DataError(f"end_of_month must be True or False, not {self.end_of_month!r}.")
        self.day_count = to_day_count(self.day_count)
        self.frequency = None if self.frequency is None else to_frequency(self.frequency)
        self._settle()
        for reason, rows in self.table.unsuited().items():
            self._leave_out(rows, reason)

    def _settle(self) -> None:
        """Fix the settlement date, and keep only its rows if the table has several."""
        table = self.table
        dates = table.dates("settlement")
        held = dates.dropna().unique().sort_values()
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

    def _leave_out(self, unwanted: pd.Series, reason: str) -> None:
        rows = unwanted[self.table.cells.index].to_numpy(bool)
        if rows.any():
            self.left_out[reason] = list(self.table.names[rows])
            self.table.keep(~rows)
        if self.table.cells.empty:
            raise DataError(
                f"No bond is left, since all are {' or '.join(self.left_out)}. A curve needs "
                "prices of bonds with fixed payments."
            )

    def _coupons(self, years: np.ndarray, face: float) -> np.ndarray:
        """Return the coupon rates in percent a year."""
        coupons, units = self.table.coupons(years), self.units
        heading = str(self.table.roles.get("coupon"))
        if self.table.text("coupon").str.endswith("%").any() or ("%" in heading and not units):
            units = "percent"
        if units is None and 0 < coupons.max() < _DECIMAL_COUPON:
            if face != 1:
                raise DataError(
                    f"The largest coupon is {coupons.max():g}, so the coupons may be decimals. "
                    'Pass units="decimal" if 0.05 means 5%, or units="percent" if it means 0.05%.'
                )
            units = "decimal"
            self.doubts.append(
                'The coupons are read as decimals, like the prices. If not, pass units="percent".'
            )
        return coupons * (100 if units == "decimal" else 1)

    def _terms(self, face: float) -> list[Terms]:
        table = self.table
        years, maturities = table.maturities(self.settlement)
        earliest = 1969 if self.settlement is None else self.settlement.year - 98
        issues, firsts = table.dates("issue", earliest), table.dates("first_coupon", earliest + 2)
        table.refuse(
            (issues >= maturities) | (firsts <= issues) | (firsts > maturities),
            "The dates of issue, first coupon and maturity are out of order",
            "Correct them.",
        )
        if self.settlement is not None:
            unpaid = firsts > self.settlement
            problem = "The first coupon is still to come, but the date of issue is missing"
            table.refuse(unpaid & issues.isna(), problem, 'Add a column "issue".')
        columns = zip(
            years,
            self._coupons(years, face),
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
                **{name: day for name, day in zip(_DATES, dates, strict=True) if pd.notna(day)},
            )
            for span, coupon, frequency, day_count, dates in columns
        ]

    def _settle_frequency(self, terms: list[Terms], accrued: np.ndarray) -> None:
        """Set the frequency of most bonds, which also serves any that state none."""
        stated = [each.frequency for each in terms if each.coupon and each.frequency]
        if self.frequency is not None:
            return
        if stated:
            self.frequency = max(stated, key=stated.count)
            return
        self.frequency, *tied = likeliest_frequencies(terms, list(accrued))
        if not tied:
            self.notes.append("frequency from the accrued interest")
        elif any(each.coupon for each in terms) and not self.table.is_fedinvest:
            self.notes.append("frequency assumed")
            self.doubts.append(
                f"Nothing shows how often the coupons are paid, so {self.frequency} a year is "
                "assumed. Pass frequency=1 or frequency=2 to settle it."
            )

    def schedules(self, accrued: np.ndarray, face: float) -> tuple[pd.DataFrame, list[Payments]]:
        """Return each bond's terms and payments, given any quoted accrued interest per 100."""
        stated = self._terms(face)
        self._settle_frequency(stated, accrued)
        terms = [replace(each, frequency=each.frequency or self.frequency) for each in stated]
        self.table.refuse(
            [each.is_off_cycle for each in terms],
            "The first coupon is not a whole number of periods before maturity",
            "An odd last coupon cannot be priced: check frequency=, or remove the row.",
        )
        quoted, unexplained = ~np.isnan(accrued), np.zeros(len(terms), bool)
        for i in np.flatnonzero(quoted):
            found = reconciled(terms[i], accrued[i], any_frequency=not stated[i].frequency)
            terms[i], unexplained[i] = found or terms[i], found is None
        if unexplained.sum() > max(_MOST_UNEXPLAINED * quoted.sum(), 1):
            raise DataError(
                f"The accrued interest of {unexplained.sum()} of {quoted.sum()} bonds does not fit "
                f"their coupons at frequency={self.frequency}. Check frequency=, settlement= and "
                "the units, or remove that column."
            )
        if unexplained.any():
            self.doubts.append(
                f"The accrued interest of {listing(self.table.names[unexplained])} does not fit "
                "the coupon dates, so it is worked out from them instead."
            )
        pairs = zip(stated, terms, strict=True)
        if any(odd := [not a.frequency and b.frequency != self.frequency for a, b in pairs]):
            self.doubts.append(
                f"By the accrued interest, {listing(self.table.names[odd])} pay at another "
                f"frequency than the rest, whose is {self.frequency} a year."
            )
        payments = [each.payments() for each in terms]
        frame = pd.DataFrame(
            {
                "maturity": pd.DatetimeIndex([each.maturity for each in terms]).as_unit("us"),
                "years": [each.years for each in terms],
                "coupon": [each.coupon for each in terms],
                "frequency": [float(each.frequency if each.coupon else 0) for each in terms],
                "accrued": np.where(quoted & ~unexplained, accrued, [p.accrued for p in payments]),
            },
            self.table.cells.index,
        )
        return frame, payments

    def _face(self, face: Any, prices: np.ndarray) -> float:
        if face is None:
            face = 1.0 if prices.max() < _FACE_OF_ONE else 100.0
        if isinstance(face, bool) or not (isinstance(face, Real) and 0 < float(face) < np.inf):
            raise DataError(f"face must be a positive number, such as 1 or 100, not {face!r}.")
        if face != 100:
            self.notes.append(f"face {face:g}")
        return float(face)

    def _quote(self, quote: str | None, heading: Any, has_coupons: bool) -> str:
        known = self.table.quote_of(heading)
        if quote not in (None, "clean", "dirty"):
            raise DataError(f'quote must be "clean" or "dirty", not {quote!r}.')
        if quote and known and quote != known:
            raise DataError(
                f"The column {heading!r} holds {known} prices, but quote={quote!r}. Leave quote "
                "out, or choose another column with price=."
            )
        if has_coupons and not (quote or known):
            raise DataError(
                f'The prices in {heading!r} could be clean or dirty. Pass quote="clean" if they '
                'leave out accrued interest, as most quotes do, or quote="dirty" if they hold it.'
            )
        return quote or known or "dirty"

    def priced(self, price: Any, quote: str | None, face: Any) -> tuple[pd.DataFrame, list[Any]]:
        """Return `schedules`, with clean and dirty prices per 100 and the user's other columns."""
        table = self.table
        heading = table.price_column(price)
        prices = table.numbers(heading)
        absent = np.isnan(prices) | ((prices == 0) & table.is_fedinvest)
        self._leave_out(pd.Series(absent, table.cells.index), "without a price")
        prices = prices[~absent]
        remedy = "Correct it, or empty the cell to leave the bond out."
        table.refuse(prices <= 0, "The price is zero or less", remedy)
        face = self._face(face, prices)
        accrued = table.numbers(table.roles.get("accrued"))
        quote = self._quote(quote, heading, np.nansum(table.numbers(table.roles.get("coupon"))) > 0)
        cleans = [h for h in table.cells if h != heading and table.quote_of(h) == "clean"]
        if quote == "dirty" and len(cleans) == 1:
            gaps = prices - table.numbers(cleans[0])
            problem = "The clean price and the accrued interest do not add up to the dirty price"
            table.refuse(abs(gaps - accrued) > 2e-4 * face, problem, "Remove the wrong column.")
            accrued = np.where(np.isnan(accrued), gaps, accrued)
        frame, payments = self.schedules(accrued * 100 / face, face)
        frame["dirty_price"] = prices * 100 / face + (frame["accrued"] if quote == "clean" else 0)
        frame.insert(4, "clean_price", frame["dirty_price"] - frame["accrued"])
        self.notes.insert(0, f"{quote} prices from {heading!r}")
        self._check_credible(frame["dirty_price"].to_numpy(), payments, face)

        used = [heading, *(table.roles.get(role) for role in (*frame, "id", "settlement"))]
        others = with_numbers(table.cells[[h for h in table.cells if h not in (*used, *frame)]])
        self._add_doubts(frame, payments, heading, quote, others)
        return frame.join(others.rename(columns=str)), payments

    def _add_doubts(
        self, frame: pd.DataFrame, payments: list[Payments], heading: Any, quote: str, others: Any
    ) -> None:
        """Add warnings about input that is valid, but is usually a mistake."""
        table, names = self.table, self.table.text("id")
        numeric = [h for h in others if others[h].dtype == float and others[h].any()]
        hints = numeric or table.quote_of(heading) or table.described("%").any()
        if "coupon" not in table.roles and hints:
            self.doubts.append(
                'No column is headed "coupon", so the bonds are taken to have none. If they do, '
                + (
                    f"and one of {listing(numeric)} holds them, rename it."
                    if numeric
                    else "add it."
                )
            )
        if len(twins := names[(names != "") & names.duplicated()].unique()):
            self.doubts.append(
                f"{listing(twins)} have several rows, which are all kept. If they are of different "
                'days, head their dates "settlement".'
            )
        soon = [len(each.years) > 1 and each.years[0] < _SOON for each in payments]
        if quote == "dirty" and frame["maturity"].isna().all() and any(soon):
            self.doubts.append(
                f"By the years to maturity, {listing(table.names[soon])} pay a coupon within days, "
                "and the dirty price is taken to hold it. Give dates to be sure."
            )

    def _check_credible(self, dirty: np.ndarray, payments: list[Payments], face: float) -> None:
        most, least = (
            np.array([each.amounts @ np.exp(-rate / 100 * each.years) for each in payments])
            for rate in _CREDIBLE
        )
        self.table.refuse(
            (dirty > most + 1) | (dirty < least - 1),
            f"For a face of {face:g}, the price gives a yield outside {_CREDIBLE[0]:g}% to "
            f"{_CREDIBLE[1]:g}% a year",
            "Check face= and the columns' units, or remove the row.",
        )
