"""A portfolio in any of its forms, as the net payment at each time."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from pymc_tsm._backend.checks import warn_caller
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.data.bonds.coupons import DAYS_A_YEAR
from pymc_tsm.data.bonds.prices import Bonds
from pymc_tsm.data.calendar import bound
from pymc_tsm.data.dates import read_dates
from pymc_tsm.data.errors import DataError, listing, without_advice
from pymc_tsm.data.maturities import split_label, to_years

_TIMES = "date", "dates", "payment date", "years", "year", "maturity", "time", "term"
_AMOUNTS = "amount", "amounts", "cash flow", "cash flows", "cashflow", "payment"
_CURRENCIES = "currency", "ccy"
_OTHER_UNIT = re.compile(r"\b(day|week|month|quarter|period)s?\b")
_NO_TIMES = (
    'The cash flows have no times. Give them a column or an index that is named "date" or "years".'
)
# A larger number is a calendar year, or counts days or months.
_LONGEST = 200


class Position(NamedTuple):
    """Net payments in the portfolio's currency, at rising times in years from `settlement`.

    That date is None if only years were given. Only bonds with prices have a `market_value`.
    """

    years: Array
    amounts: Array
    settlement: pd.Timestamp | None = None
    market_value: float = np.nan

    @classmethod
    def netted(cls, years: Array, amounts: Array, settlement: pd.Timestamp | None) -> Self:
        """Sum the payments at each time, and drop the times that have none."""
        times, places = np.unique(years.round(12), return_inverse=True)
        totals: Any = np.bincount(places, amounts)
        if not totals.any():
            raise DataError("The portfolio pays nothing. Give an amount that is not zero.")
        return cls(times[totals != 0], totals[totals != 0], settlement)


def _numbers(values: pd.Series, what: str) -> Array:
    """Return amounts as floats, after checking that each is a finite number."""
    numbers = pd.to_numeric(values.astype(object).map(str), errors="coerce").to_numpy(float)
    if (bad := ~np.isfinite(numbers)).any():
        named = (f"{value!r} for {label}" for label, value in values[bad].items())
        raise DataError(f"{what} must be numbers, not {listing(named, 4)}. Write 0 for none.")
    return numbers


def _face_amounts(bonds: Bonds, holdings: Any) -> Array:
    """Return the face amount that is held of each bond."""
    if holdings is None:
        raise ValueError(
            "Bonds need holdings=, the face amount of each: a list, a mapping by the bonds' "
            "labels, or the name of one of their columns. A short position is negative."
        )
    if isinstance(holdings, str):
        if holdings not in (frame := bonds.frame):
            raise DataError(
                f"The bonds have no column {holdings!r} to take holdings from. They have "
                f"{listing(frame.columns, 20)}."
            )
        if omitted := [label for labels in bonds.left_out.values() for label in labels]:
            warn_caller(
                f"The value and the risk omit any holdings of {listing(omitted, 4)}, which were "
                "left out of the bonds. The bonds' left_out says why."
            )
        holdings = frame[holdings]
    if isinstance(holdings, pd.DataFrame):
        if holdings.shape[1] != 1:
            raise DataError(
                f"holdings has the columns {listing(holdings.columns, 12)}. Give one of face "
                'amounts, indexed by the bonds\' labels, as in table.set_index("isin")["face"].'
            )
        holdings = holdings.iloc[:, 0]
    if isinstance(holdings, Mapping | pd.Series):
        held = pd.Series(holdings).rename(str)
        if unknown := [label for label in held.index if label not in bonds.labels]:
            why = {label: reason for reason, some in bonds.left_out.items() for label in some}
            named = (f"{n} (left out: {why[n]})" if n in why else n for n in unknown)
            raise DataError(
                f"holdings names {listing(named, 4)}, which the bonds lack. Use their labels, "
                f"such as {listing(bonds.labels, 3)}, or give a list in their order."
            )
        lots = pd.Series(_numbers(held, "holdings"), held.index).groupby(level=0).sum()
        return lots.reindex(bonds.labels, fill_value=0.0).to_numpy(float)
    values = np.asarray(holdings, object)
    if values.shape not in ((), (len(bonds),)):
        left_out = " Some rows of their table were left out." * bool(bonds.left_out)
        raise DataError(
            f"holdings has the shape {values.shape}, but there are {len(bonds)} bonds.{left_out} "
            "Give a face amount for each, or a mapping by their labels."
        )
    return _numbers(pd.Series(np.broadcast_to(values, len(bonds)), bonds.labels), "holdings")


def _plain(heading: Any) -> str:
    # Unlike the readers' `plain`, this keeps symbols, which tell "amount %" from "amount".
    return str(heading).strip().lower().replace("_", " ")


def _column(table: pd.DataFrame, names: tuple[str, ...]) -> Any:
    """Return the heading that comes first among some names, or None."""
    headings = {_plain(each): each for each in table.columns}
    return next((headings[name] for name in names if name in headings), None)


def _amounts_by_time(table: pd.DataFrame) -> pd.Series:
    if not table.columns.is_unique:
        raise DataError("Two columns of the cash flows have one heading. Keep one.")
    currency = _column(table, _CURRENCIES)
    if currency is not None and len(names := table[currency].dropna().unique()) > 1:
        raise DataError(
            f"The cash flows are in {listing(names)}, and one curve cannot value them all. Keep "
            "the rows in the currency of the fit's yields."
        )
    if (times := _column(table, _TIMES)) is not None:
        table = table.set_index(times)
    heading = table.columns[0] if table.shape[1] == 1 else _column(table, _AMOUNTS)
    if heading is None or _column(table, ("coupon",)) is not None:
        raise DataError(
            f"Cannot tell the cash flows among the columns {listing(table.columns, 12)}. Head them "
            '"amount", beside "date" or "years". For a table of bonds, pass tsm.Bonds(table).'
        )
    # After a filter or a sort, row numbers no longer count up from 0, and would pass for years.
    if table.index.inferred_type == "integer" and _plain(table.index.name) not in _TIMES:
        raise DataError(_NO_TIMES)
    return table[heading]


def _dates_of(cells: list[str], settlement: pd.Timestamp) -> pd.DatetimeIndex:
    try:
        return read_dates(cells, None, settlement.year - 20)
    except DataError as error:
        raise DataError(without_advice(error, ["dayfirst"])) from None


def _years_of(times: pd.Index, settlement: pd.Timestamp) -> tuple[Array, bool]:
    """Return the years to each payment, and whether the payments were dated."""
    if isinstance(times, pd.MultiIndex) or times.hasnans:
        raise DataError("Each cash flow needs one date, or one number of years. Fill those in.")
    if isinstance(times, pd.RangeIndex) and times[0] == 0 and _plain(times.name) not in _TIMES:
        raise DataError(_NO_TIMES)
    if times.inferred_type in ("integer", "floating") and _OTHER_UNIT.search(_plain(times.name)):
        raise DataError(
            f"The cash flows are indexed by {times.name!r}, but plain numbers count years. Turn "
            'them into years, and name the index "years".'
        )
    if isinstance(times, pd.TimedeltaIndex):
        times = pd.Index(times / pd.Timedelta(days=DAYS_A_YEAR))
    if isinstance(times, pd.PeriodIndex):
        times = times.to_timestamp(how="end")
    parts = [split_label(each) for each in times]
    if None in parts:
        if times.inferred_type not in ("date", "datetime", "datetime64"):
            times = _dates_of([str(each) for each in times], settlement)
        days = pd.DatetimeIndex(times).tz_localize(None).normalize() - settlement
        years, is_dated = days.days.to_numpy() / DAYS_A_YEAR, True
    else:
        each_one = zip(times, filter(None, parts), strict=True)
        years = np.array([to_years(t)[0] if unit and n else n for t, (n, unit) in each_one])
        is_dated = False
    if years.max() > _LONGEST:
        raise DataError(
            f"The cash flow at {times[years.argmax()]} would be {years.max():,.0f} years away. "
            'Give years from now, labels such as "18m", or dates such as "2031-05-15".'
        )
    return years, is_dated


def _of_table(flows: pd.Series, settlement: pd.Timestamp) -> Position:
    if flows.empty:
        raise DataError("The table holds no cash flows. Check the source, and any filter.")
    amounts = _numbers(flows, "Cash flows")
    years, is_dated = _years_of(flows.index, settlement)
    when = f"{settlement:%Y-%m-%d}" if is_dated else "year 0"
    if (past := years <= 0).all():
        raise DataError(f"No cash flow comes after {when}. Check their times, and settlement=.")
    if amounts[past].any():
        warn_caller(
            f"Left out {past.sum()} of the {len(past)} cash flows, which do not come after {when}. "
            f"They sum to {amounts[past].sum():,.6g}."
        )
    return Position.netted(years[~past], amounts[~past], settlement if is_dated else None)


def position_of(portfolio: Any, holdings: Any, settlement: Any, today: pd.Timestamp) -> Position:
    """Return a user's portfolio. Without a `settlement`, dated cash flows count from `today`."""
    day = bound("settlement", settlement)
    if isinstance(portfolio, Bonds):
        if day is not None and day != portfolio.settlement:
            raise ValueError(
                "Bonds have their own settlement date. Leave settlement= out, or pass it when "
                "reading them."
            )
        bond, years, amounts = portfolio.cash_flows
        held = _face_amounts(portfolio, holdings) / 100
        position = Position.netted(years, held[bond] * amounts, portfolio.settlement)
        return position._replace(market_value=float(held @ portfolio.prices))
    if not isinstance(portfolio, pd.DataFrame | pd.Series | Mapping):
        raise TypeError(
            "portfolio must be Bonds, or cash flows by date or by years as a pandas Series or "
            f"DataFrame, not {type(portfolio).__name__}."
        )
    if holdings is not None:
        raise ValueError("holdings applies only to Bonds. Leave it out, and scale the cash flows.")
    if isinstance(portfolio, Mapping):
        is_table = any(np.ndim(each) for each in portfolio.values())
        portfolio = (pd.DataFrame if is_table else pd.Series)(dict(portfolio))
    flows = _amounts_by_time(portfolio) if isinstance(portfolio, pd.DataFrame) else portfolio
    position = _of_table(flows, day or today)
    return position._replace(settlement=day or position.settlement)
