"""The prices of fixed-rate bonds on one day."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_tsm._backend.checks import warn_caller
from pymc_tsm.data.bonds.cash_flows import CashFlows, Payments
from pymc_tsm.data.bonds.quotes import priced
from pymc_tsm.data.bonds.reading import Reading
from pymc_tsm.data.bonds.schedules import Scheduler
from pymc_tsm.data.bonds.table import BondTable, Where, chosen_rows
from pymc_tsm.data.errors import DataError, listing


class Conventions(NamedTuple):
    """The market conventions of a set of bonds. A bond's own row may override them."""

    settlement: pd.Timestamp | None
    frequency: int
    day_count: str
    end_of_month: bool


def _unique(names: pd.Series) -> pd.Index:
    """Return labels that differ, by numbering any repeats."""
    repeats = names.groupby(names).cumcount() + 1
    labels = names.where(repeats == 1, names + " #" + repeats.astype(str))
    return pd.Index(list(labels), name="bond")


class Bonds:
    """Fixed-rate and zero-coupon bonds, and their prices on one day. It is immutable.

    Inflation-linked, floating-rate, callable, amortizing and step-up bonds, and rows with no price,
    are left out with a warning, and listed in `left_out`.

    Parameters
    ----------
    frame : pandas.DataFrame
        A row for each bond. It needs ``maturity``, as a date or in years, and a price, as
        ``clean_price``, ``dirty_price`` or ``price``. ``coupon`` is the annual rate. ``isin``,
        ``settlement``, ``issue``, ``first_coupon``, ``frequency``, ``day_count``, ``accrued``,
        ``ex_dividend`` and ``redemption_value`` are used where present. Other columns are kept.
    settlement : str or date, optional
        The day on which the prices are paid. If the table has several, this chooses one. By
        default it is the table's date, or the later day to which the accrued interest runs.
    frequency : {1, 2, 4, 12}, optional
        Coupons a year. By default the accrued interest tells, or else it is 2, with a warning.
    price : str, optional
        The column of prices, if there are several.
    quote : {"clean", "dirty"}, optional
        Whether prices leave out accrued interest. It is needed unless their heading tells.
    where : mapping, callable or sequence of bool, optional
        The rows to keep, as ``{"rating": ["AAA", "AA+"]}``, or a function of the table.
    day_count : {"actual/actual", "actual/365", "actual/360", "30/360", "30E/360"}
        How interest accrues. Time to a payment is always actual/365.
    end_of_month : bool, default True
        Whether a bond that matures at a month's end pays all its coupons at months' ends.
    face : float, optional
        The face value that prices are for. By default it is 1 if all are below 3, and else 100.
    units : {"percent", "decimal"}, optional
        The unit of the coupon rates. By default it is percent, unless all are below 0.2.
    dayfirst : bool, optional
        Whether 01/02/2030 is in February. It is needed only if no date in the table tells.

    Raises
    ------
    DataError
        If the table is ambiguous or malformed, a bond has matured, or a price is not credible.

    Examples
    --------
    >>> table = pd.DataFrame({"years": [2, 5], "coupon": [4, 4.5], "clean_price": [99.8, 101.2]})
    >>> tsm.Bonds(table, frequency=2).yields_to_maturity.round(2)
    array([4.06, 4.19])
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        *,
        settlement: Any = None,
        frequency: int | str | None = None,
        price: str | None = None,
        quote: str | None = None,
        where: Where | None = None,
        day_count: str = "actual/actual",
        end_of_month: bool = True,
        face: float | None = None,
        units: str | None = None,
        dayfirst: bool | None = None,
    ) -> None:
        table = BondTable(frame, dayfirst)
        table.choose(where)
        reading = Reading(table, settlement, frequency, day_count, end_of_month, units)
        self._take(reading, *priced(reading, price, quote, face))

    def _take(self, reading: Reading, frame: pd.DataFrame, payments: Sequence[Payments]) -> None:
        self._frame = frame.set_axis(_unique(reading.table.names))
        self._flows = CashFlows.of(payments)
        self._conventions = Conventions(*(getattr(reading, name) for name in Conventions._fields))
        self._notes, self._left_out = tuple(dict.fromkeys(reading.notes)), reading.left_out
        groups = [f"{len(v)} {why} ({listing(v, 3)})" for why, v in self._left_out.items()]
        told = [f"Left out {'; '.join(groups)}. The bonds' left_out lists them all."] * bool(groups)
        for message in dict.fromkeys(told + reading.doubts):
            warn_caller(message)

    @classmethod
    def trusted(
        cls,
        frame: pd.DataFrame,
        flows: CashFlows,
        conventions: Conventions,
        notes: Sequence[str],
        left_out: Mapping[str, Sequence[str]],
    ) -> Self:
        """Wrap the parts of another `Bonds`, with no checks."""
        bonds = cls.__new__(cls)
        bonds._frame, bonds._flows, bonds._conventions = frame, flows, conventions
        bonds._notes, bonds._left_out = tuple(notes), {k: list(v) for k, v in left_out.items()}
        return bonds

    @classmethod
    def unpriced(cls, terms: Any, conventions: Conventions, **options: Any) -> Self:
        """Return bonds with NaN for prices, from a table or mapping of their other columns.

        The options are those of `Bonds` that do not concern prices.
        """
        terms = terms.to_dict() if isinstance(terms, pd.Series) else terms
        if isinstance(terms, Mapping) and all(np.ndim(each) == 0 for each in terms.values()):
            terms = [terms]
        if isinstance(terms, Mapping | list):
            terms = pd.DataFrame(terms)
        table = BondTable(terms, options.pop("dayfirst", None))
        if "coupon" not in table.roles:
            raise DataError('The terms lack "coupon". Give it in percent, or 0 if there is none.')
        reading = Reading(table, **(conventions._asdict() | options))
        frame, payments = Scheduler(reading).lay_out(np.full(len(table.cells), np.nan))
        bonds = cls.__new__(cls)
        bonds._take(reading, frame.assign(clean_price=np.nan, dirty_price=np.nan), payments)
        return bonds

    @property
    def frame(self) -> pd.DataFrame:
        """A copy of the table, by bond. Prices are per 100 of face, and coupons percent a year."""
        return self._frame.copy()

    @property
    def labels(self) -> list[str]:
        """Each bond's identifier, or else its coupon and maturity."""
        return list(self._frame.index)

    @property
    def maturities(self) -> NDArray[np.float64]:
        """Each bond's years to maturity, by actual/365."""
        return self._frame["years"].to_numpy(float, copy=True)

    @property
    def prices(self) -> NDArray[np.float64]:
        """The dirty prices, per 100 of face."""
        return self._frame["dirty_price"].to_numpy(float, copy=True)

    @property
    def accrued(self) -> NDArray[np.float64]:
        """The accrued interest, per 100 of face."""
        return self._frame["accrued"].to_numpy(float, copy=True)

    @property
    def cash_flows(self) -> CashFlows:
        """A copy of every payment after settlement, per 100 of face."""
        return CashFlows(*(column.copy() for column in self._flows))  # type: ignore[arg-type]

    @property
    def yields_to_maturity(self) -> NDArray[np.float64]:
        """Each bond's yield, continuously compounded, in percent a year."""
        return self._flows.yields(self.prices)

    @property
    def conventions(self) -> Conventions:
        """The settlement date, and the frequency, day count and month-end rule of most bonds."""
        return self._conventions

    @property
    def settlement(self) -> pd.Timestamp | None:
        """The day on which the prices are paid, if it is known."""
        return self._conventions.settlement

    @property
    def notes(self) -> tuple[str, ...]:
        """How the table was read."""
        return self._notes

    @property
    def left_out(self) -> dict[str, list[str]]:
        """The labels of the rows that were left out, by the reason."""
        return {reason: list(labels) for reason, labels in self._left_out.items()}

    def select(self, where: Where) -> "Bonds":
        """Return the bonds that `where` keeps: a mapping, a function of `frame`, or a mask."""
        keep = chosen_rows(self._frame.reset_index(), where, self._frame.index)
        bond, years, amounts = (column[keep[self._flows.bond]] for column in self._flows)
        flows = CashFlows((np.cumsum(keep) - 1)[bond], years, amounts)  # type: ignore[arg-type]
        return Bonds.trusted(self._frame[keep], flows, self._conventions, self._notes, {})

    def __len__(self) -> int:
        return len(self._frame)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Bonds):
            return NotImplemented
        same_flows = all(map(np.array_equal, self._flows, other._flows))
        return (
            same_flows
            and self.conventions == other.conventions
            and self._frame.equals(other._frame)
        )

    def __hash__(self) -> int:
        return hash((self._conventions, len(self)))

    def __str__(self) -> str:
        years, (settlement, frequency, day_count, _) = self.maturities, self._conventions
        coupons = self._frame["coupon"].any()
        parts = [
            f"{len(self)} {'' if coupons else 'zero-coupon '}bond{'s' * (len(self) > 1)}"
            + ("" if settlement is None else f" settling {settlement:%Y-%m-%d}"),
            f"{years.min():.2f} to {years.max():.2f} years",
            *[f"{frequency} coupon{'s' * (frequency > 1)} a year, {day_count}"] * int(coupons),
            *self._notes,
            *(f"{len(labels)} {why} left out" for why, labels in self._left_out.items()),
        ]
        return "; ".join(parts)

    def __repr__(self) -> str:
        return f"<Bonds: {self}>"


def check_same_day(first: Bonds, second: Bonds) -> None:
    """Raise if two sets of bonds are known to settle on different days."""
    days = first.settlement, second.settlement
    if None not in days and days[0] != days[1]:
        raise DataError(
            f"These bonds settle on {days[0]:%Y-%m-%d}, but the curve's on {days[1]:%Y-%m-%d}. A "
            "curve holds for one day: use prices of that day, or pass settlement= when reading."
        )
