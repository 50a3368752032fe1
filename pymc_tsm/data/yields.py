"""A panel of zero-coupon yields on a regular calendar."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_tsm.data.calendar import Calendar, as_dates, bound, observed_dates
from pymc_tsm.data.compounding import (
    Compounding,
    by_maturity,
    continuous_yields,
    conversion_notes,
)
from pymc_tsm.data.errors import DataError, listing
from pymc_tsm.data.maturities import locate, to_label, to_years
from pymc_tsm.data.par import check_quote, zero_yields
from pymc_tsm.data.screening import Screening
from pymc_tsm.data.units import percent_factor, to_percent

#: A thinned panel has this note, followed by a date, if its data stop before their period's end.
THINNED = "each period's last observation, up to "
#: A panel has one of these notes if its source says which kind of yields it holds.
REAL, NOMINAL = "real yields", "nominal yields"


def _weekdays_after(first: pd.Timestamp, last: pd.Timestamp) -> int:
    """Count the weekdays after one date, up to and including another."""
    day = pd.Timedelta(days=1)
    return int(np.busday_count((first + day).date(), (last + day).date()))


def dated_numbers(frame: pd.DataFrame, what: str) -> pd.DataFrame:
    """Return a copy of a frame as floats sorted by date, or say what is wrong with it."""
    if not isinstance(frame, pd.DataFrame):
        raise DataError(
            f"The {what} must be a pandas DataFrame indexed by date, not {type(frame).__name__}."
        )
    if frame.empty or frame.isna().all(axis=None):
        raise DataError(f"The {what} are empty. Check the source, and any dates that select them.")
    dates = as_dates(frame.index, what)
    numeric = (
        frame if (frame.dtypes == "float64").all() else frame.apply(pd.to_numeric, errors="coerce")
    )
    numbers = numeric.to_numpy(float, na_value=np.nan)
    unreadable = np.isnan(numbers) & frame.notna().to_numpy()
    for bad, kind in ((unreadable, "not a number"), (np.isinf(numbers), "infinite")):
        if bad.any():
            row, column = np.argwhere(bad)[0]
            raise DataError(
                f"The {what} hold '{frame.iat[row, column]}' at {dates[row]:%Y-%m-%d} in column "
                f"'{frame.columns[column]}', which is {kind}. Correct it, or mark it missing (NaN)."
            )
    return pd.DataFrame(numbers, index=dates, columns=frame.columns).sort_index()


def _window(frame: pd.DataFrame, start: Any, end: Any) -> pd.DataFrame:
    """Return the rows from `start` to `end`; a year or a month stands for all of it."""
    window = frame.loc[bound("start", start) : bound("end", end)]
    if window.isna().all(axis=None):
        raise DataError(
            f"There are no yields from start={start!r} to end={end!r}. The data run from "
            f"{frame.index[0]:%Y-%m-%d} to {frame.index[-1]:%Y-%m-%d}; choose dates within them."
        )
    return window


def _columns(frame: pd.DataFrame, wanted: NDArray[Any]) -> pd.DataFrame:
    held = frame.columns.to_numpy()
    found = locate(wanted, held)
    if (found < 0).any():
        raise DataError(
            f"There are no yields at {listing(map(to_label, wanted[found < 0]))}. "
            f"Choose maturities from {listing(map(to_label, held), 40)}."
        )
    return frame.iloc[:, np.unique(found)]


class Yields:
    """Zero-coupon, continuously compounded yields, by date and maturity. It is immutable.

    Parameters
    ----------
    frame : pandas.DataFrame
        Indexed by date, with a column for each maturity, in any order. Columns are years or labels
        such as ``"3m"`` and ``"10y"``. NaN is missing, and so is a period with no row.
    maturities : sequence, optional
        The maturities to keep, as years or labels.
    start, end : str or date, optional
        The first and last dates to keep. ``end="2007"`` keeps all of 2007.
    freq : {"daily", "weekly", "monthly", "quarterly", "semiannual", "annual"}, optional
        Keep each such period's last observation, dated at the period's end. An unfinished last
        period keeps that observation's own date. By default the dates give the period.
    units : {"percent", "decimal", "bp"}, optional
        The unit of the numbers. By default it is percent, or an error if they may be decimals.
    maturity_unit : {"years", "months", "weeks", "days"}, optional
        The unit of columns that are bare numbers. By default it is years, or an error if they may
        be months.
    check_units : bool, default True
        Whether to refuse yields that are not credible in their unit.
    quote : {"zero", "par"}, default "zero"
        Par yields are converted. Every column takes part in that, even if `maturities` omits it.
    frequency : {1, 2, 4, 12}, optional
        The par bonds' coupons a year. A maturity of one such period or less earns simple interest.
        By default coupons are paid as often as `compounding` says, or else twice a year.
    compounding : str or mapping, optional
        How the numbers are quoted: "continuous" (the default for zero yields), "annual",
        "semiannual", "quarterly", "monthly", "bond-equivalent", "simple", or for bills "discount"
        (actual/360) or "discount/365". A mapping gives it by maturity, as ``{"3m": "discount"}``.
    screen : {"warn", "missing", "raise", "off"}, default "warn"
        What to do about spikes, zeros that stand for missing, changes of unit, prices in place of
        yields and stray dates: name them in a warning, treat them as missing, refuse, or not look.

    Raises
    ------
    DataError
        If the panel is empty, ambiguous or malformed.

    Examples
    --------
    >>> dates = pd.date_range("2024-01-31", periods=3, freq="ME")
    >>> tsm.Yields(pd.DataFrame({"3m": [5.2, 5.3, 5.3], "10y": [4.0, 4.2, 4.2]}, dates)).freq
    'monthly'
    """

    _notes: tuple[str, ...] = ()

    def __init__(
        self,
        frame: pd.DataFrame,
        *,
        maturities: Iterable[float | str] | None = None,
        start: Any = None,
        end: Any = None,
        freq: str | None = None,
        units: str | None = None,
        maturity_unit: str | None = None,
        check_units: bool = True,
        quote: str = "zero",
        frequency: int | None = None,
        compounding: Compounding = None,
        screen: str = "warn",
    ) -> None:
        check_quote(quote, frequency)
        screening = Screening(screen)
        frame = dated_numbers(frame, "yields")
        years = to_years(frame.columns, maturity_unit)
        twins = locate(years, years) != np.arange(len(years))
        if twins.any():
            raise DataError(
                f"More than one column has the maturity {listing(map(to_label, years[twins]))}. "
                "Keep one column for each."
            )
        frame = frame.set_axis(years, axis=1).sort_index(axis=1)
        chosen = frame if maturities is None else _columns(frame, to_years(maturities))
        chosen = screening.dates(_window(chosen, start, end))
        # One date shows no period, but the rest of the data may.
        self._calendar = Calendar.of((chosen if len(chosen) > 2 else frame).index, freq)
        regular = partial(self._calendar.regular, thin=freq is not None)
        used = frame.loc[chosen.index] if quote == "par" else chosen
        used = screening.values(used, regular(used) * percent_factor(units), self._calendar)
        panel = regular(used)
        with screening.explaining():
            self._values = to_percent(panel.to_numpy(), units, self.periods_per_year, check_units)
        conventions = by_maturity(compounding, frame.columns.to_numpy())[used.columns]
        if quote == "par":
            zeros, self._notes = zero_yields(used * percent_factor(units), frequency, conventions)
            self._values = (panel := regular(zeros[chosen.columns])).to_numpy()
        elif notes := conversion_notes(conventions):
            percent = pd.DataFrame(self._values, panel.index, panel.columns)
            self._values = continuous_yields(percent, list(conventions)).to_numpy()
            self._notes = notes
        self._dates, self._maturities = panel.index, panel.columns.to_numpy(float)
        last = observed_dates(used)[-1]
        is_thinned = not np.diff(self._calendar.periods(used.index)).all()
        if is_thinned and last != self._calendar.usual(last):
            self._notes += (f"{THINNED}{last:%Y-%m-%d}",)
        self._notes += screening.announce()

    @classmethod
    def trusted(cls, frame: pd.DataFrame, calendar: Calendar, notes: Sequence[str] = ()) -> Self:
        """Wrap a DataFrame that is already laid out as `Yields.frame` is, with no checks."""
        panel = cls.__new__(cls)
        panel._calendar, panel._values = calendar, frame.to_numpy(float, copy=True)
        panel._dates = pd.DatetimeIndex(frame.index, freq=None, name="date").as_unit("us")
        panel._maturities, panel._notes = frame.columns.to_numpy(float), tuple(notes)
        return panel

    @property
    def frame(self) -> pd.DataFrame:
        """A copy of the yields in percent a year: a row a period, a column a maturity in years."""
        columns = pd.Index(self.maturities, name="maturity")
        return pd.DataFrame(self.values, index=self.dates, columns=columns)

    @property
    def values(self) -> NDArray[np.float64]:
        """A copy of the yields in percent a year, with shape (dates, maturities)."""
        return self._values.copy()

    @property
    def dates(self) -> pd.DatetimeIndex:
        """One date for each period."""
        return self._dates.copy()

    @property
    def _thinned_to(self) -> pd.Timestamp | None:
        # The note is all that a saved panel has of this date. A selection may have cut it off.
        days = [pd.Timestamp(n.removeprefix(THINNED)) for n in self._notes if n.startswith(THINNED)]
        usual = self._calendar.usual
        return next((day for day in days if usual(day) == usual(self._dates[-1])), None)

    @property
    def last_observed(self) -> pd.Timestamp:
        """The day of the last observation. In a thinned panel it may be before the last date."""
        return self._thinned_to or self._dates[-1]

    @property
    def is_unfinished(self) -> bool:
        """Whether the data stop part of the way through their last period."""
        last = self._dates[-1]
        if (seen := self._thinned_to) is None:
            return _weekdays_after(last, self._calendar.usual(last)) > 0
        # Release 0.1.0 dated any period at its end. One weekday without data is a holiday.
        return seen == last or _weekdays_after(seen, last) > 1

    @property
    def maturities(self) -> NDArray[np.float64]:
        """The maturities in years, shortest first."""
        return self._maturities.copy()

    @property
    def labels(self) -> list[str]:
        """The maturities as labels such as "3m"."""
        return [to_label(years) for years in self._maturities]

    @property
    def calendar(self) -> Calendar:
        """The grid of periods that the dates lie on."""
        return self._calendar

    @property
    def freq(self) -> str:
        """The name of the period, such as "monthly"."""
        return self._calendar.freq

    @property
    def periods_per_year(self) -> int:
        """The periods in a year: 261 for weekdays, 365 with weekends, 52, 12, 4, 2 or 1."""
        return self._calendar.periods_per_year

    @property
    def notes(self) -> tuple[str, ...]:
        """What was inferred or converted in reading the yields."""
        return self._notes

    @property
    def is_real(self) -> bool | None:
        """True for real yields, False for nominal ones, and None if their source does not say."""
        return True if REAL in self._notes else False if NOMINAL in self._notes else None

    def select(
        self, *, maturities: Iterable[float | str] | None = None, start: Any = None, end: Any = None
    ) -> "Yields":
        """Return the panel at some maturities (years or labels), from `start` through `end`."""
        frame = self.frame if maturities is None else _columns(self.frame, to_years(maturities))
        return Yields.trusted(_window(frame, start, end), self._calendar, self._notes)

    def __len__(self) -> int:
        return len(self._dates)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Yields):
            return NotImplemented
        return self.periods_per_year == other.periods_per_year and self.frame.equals(other.frame)

    def __hash__(self) -> int:
        return hash((self._dates[0], self._values.shape))

    def __str__(self) -> str:
        missing = np.isnan(self._values).mean()
        return (
            f"{len(self)} {self.freq} dates, {self._dates[0]:%Y-%m-%d} to "
            f"{self._dates[-1]:%Y-%m-%d}; maturities {listing(self.labels, 16)}; "
            f"{np.nanmin(self._values):z.2f}% to {np.nanmax(self._values):z.2f}% a year"
            + (f"; {missing:.1%} missing" if missing else "")
            + "".join(f"; {note}" for note in self._notes)
        )

    def __repr__(self) -> str:
        return f"<Yields: {self}>"
