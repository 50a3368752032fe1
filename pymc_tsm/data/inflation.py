"""Real yields and a price index, set on the dates of a panel of nominal yields."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_tsm._backend.checks import warn_caller
from pymc_tsm.data.errors import DataError, listing
from pymc_tsm.data.macro import read_only
from pymc_tsm.data.maturities import to_label, to_years, weighted_sums
from pymc_tsm.data.transforms import at_quarter_ends, is_quarterly
from pymc_tsm.data.yields import Yields, dated_numbers

#: A change in the index is used if it spans at most this many periods.
LONGEST_GAP = 3
_FEWEST_DATES = 12
# A rate of inflation moves by more than this share of itself in a typical month, and often falls.
_RATE_LIKE, _OFTEN = 0.015, 0.2
# A month's change is a break if it is this far from the usual one, and this many times the usual
# gap from that. The UK's index rose by 4% in July 1979, when its value-added tax was raised.
_BREAK, _TIMES_USUAL = 0.06, 15
# Two estimates of one nominal curve typically differ by less, in percentage points.
_SAME_CURVE = 0.08
_A_WEEK, _A_MONTH = 7, 31


def last_by_period(frame: pd.DataFrame, yields: Yields, days: int = _A_WEEK) -> pd.DataFrame:
    """Return each series' last value in each of a panel's periods, up to the panel's last day.

    Of a more frequent table, only values within some `days` of a period's end count.
    """
    periods, late = yields.calendar.periods, pd.Timedelta(days=days)
    is_late = periods(frame.index + late) > periods(frame.index)
    if yields.is_unfinished:
        frame, is_late = (each[frame.index <= yields.last_observed] for each in (frame, is_late))
        is_late |= frame.index + late > yields.last_observed
    if frame.index.to_series().diff().dt.days.median() < 0.7 * 365 / yields.periods_per_year:
        frame = frame[is_late]
    by_period = frame.groupby(periods(frame.index)).last()
    return by_period.reindex(periods(yields.dates)).set_axis(yields.dates)


def interpolation_weights(years: NDArray[Any], held: NDArray[Any]) -> NDArray[np.float64]:
    """Return the (years, held) weights that interpolate a curve in straight lines."""
    weights = np.column_stack([np.interp(years, held, each) for each in np.eye(len(held))])
    return weights.round(6)


def observed_breakevens(nominal: pd.DataFrame, real: pd.DataFrame) -> pd.DataFrame:
    """Return nominal less real yields. The nominal ones are interpolated to the real maturities."""
    weights = interpolation_weights(to_years(real.columns), nominal.columns.to_numpy(float))
    return weighted_sums(nominal.to_numpy(), weights) - real


def real_frame(real: Any) -> pd.DataFrame:
    """Return real yields as a table by date, under labels such as "5y"."""
    if isinstance(real, Yields):
        if real.is_real is False:
            raise DataError("real= was given a curve that its source calls nominal. Swap the two.")
        return real.frame.set_axis(real.labels, axis=1)
    if not isinstance(real, pd.DataFrame):
        raise TypeError(
            f"real must be a Yields panel, not {type(real).__name__}. Use tsm.read_yields(path)."
        )
    frame = dated_numbers(real, "real yields")
    return frame.set_axis([to_label(each) for each in to_years(frame.columns, None)], axis=1)


def check_breakevens(nominal: pd.DataFrame, real: pd.DataFrame) -> None:
    """Raise if real yields are in another unit than the nominal ones, or are not real."""
    gaps = observed_breakevens(nominal, real)
    sizes, typical = real.abs().max(), (gaps + real).abs().max(axis=None)
    odd = (sizes > 10 * max(typical, 1.0)) | ((sizes < typical / 25) & (real.count() > 6))
    if odd.any():
        raise DataError(
            f"The real yields at {listing(real.columns[odd])} reach {sizes[odd].max():.3g} in "
            f"size, and the nominal ones {typical:.3g}. Give both in percent a year, or read them "
            "with units=."
        )
    if gaps.abs().stack().median() < _SAME_CURVE or gaps.stack().median() < -1:
        raise DataError(
            f"The nominal yields are typically {gaps.stack().median():z.2f} points above the real "
            "ones, which is no rate of inflation. Give the nominal curve first, and real= the "
            "yields of inflation-linked bonds."
        )


def checked_real(given: Any, yields: Yields) -> pd.DataFrame | None:
    """Return any real yields on a panel's dates, at the maturities that the panel reaches."""
    if given is None:
        return None
    if yields.is_real:
        raise DataError("The first curve must be nominal, but its source calls it real. Swap them.")
    frame, own = last_by_period(real_frame(given), yields), yields.maturities
    years = to_years(frame.columns)
    beyond = frame.columns[(years > own[-1] + 1e-6) | (years < own[0] - 1e-6)]
    if len(beyond) == frame.shape[1]:
        raise DataError(
            f"The real yields, at {listing(beyond)}, lie outside the nominal maturities of "
            f"{yields.labels[0]} to {yields.labels[-1]}. Add nominal yields that reach them."
        )
    if len(beyond):
        warn_caller(
            f"The real yields at {listing(beyond)} are left out, since the nominal ones run only "
            f"from {yields.labels[0]} to {yields.labels[-1]}."
        )
    frame = frame.drop(columns=beyond)
    if (count := len(observed_breakevens(yields.frame, frame).dropna(how="all"))) < _FEWEST_DATES:
        raise DataError(
            f"The real yields share {count} periods with the nominal ones, which run from "
            f"{yields.dates[0]:%Y-%m-%d} to {yields.dates[-1]:%Y-%m-%d}. They need "
            f"{_FEWEST_DATES}, so choose other dates."
        )
    check_breakevens(yields.frame, frame)
    return read_only(frame)


def _check_index(index: pd.Series) -> None:
    months = index.index.to_series().diff().dt.days / 30.4
    changes = np.log(index.where(index > 0)).diff() / months.clip(lower=1) ** 0.5
    if (index <= 0).any() or (
        changes.abs().median() > _RATE_LIKE and (changes < 0).mean() > _OFTEN
    ):
        raise DataError(
            f"cpi runs from {index.min():.3g} to {index.max():.3g}, and rises and falls like a "
            "rate of inflation. Give the price index itself, such as FRED's CPIAUCSL."
        )
    jumps = (changes - changes.median()).abs()
    if jumps.max() > max(_BREAK, _TIMES_USUAL * jumps.median()) or jumps.max() > 4 * _BREAK:
        raise DataError(
            f"cpi jumps on {jumps.idxmax():%Y-%m-%d}, as if it were rebased or mistyped, or were a "
            "rate of inflation. Give one price index, on one base."
        )


def cpi_frame(given: Any, yields: Yields) -> pd.DataFrame:
    """Return a price index on a panel's dates, under the heading "cpi"."""
    frame = given.to_frame() if isinstance(given, pd.Series) else given
    if not isinstance(frame, pd.DataFrame) or frame.shape[1] != 1:
        found = listing(frame.columns) if isinstance(frame, pd.DataFrame) else type(given).__name__
        raise DataError(f"cpi must be one price index, as a Series by date, not {found}.")
    if yields.periods_per_year > 12:
        raise DataError(
            f"A price index needs monthly or slower yields, and these are {yields.freq}. Read them "
            'with freq="monthly"; the fit still splits daily breakevens.'
        )
    frame = dated_numbers(frame, "values of cpi").set_axis(["cpi"], axis=1)
    # A quarter's average is not known until the quarter ends, though FRED dates it by its start.
    if yields.periods_per_year == 12 and is_quarterly(frame.index):
        frame = frame.set_axis(at_quarter_ends(frame.index))
    return last_by_period(frame, yields, _A_MONTH)


def inflation_rates(cpi: pd.DataFrame, yields: Yields) -> pd.DataFrame:
    """Return the index's growth in percent a year, with a column for each length of time.

    A month's index is published in the next, and so in monthly data it counts from that one.
    """
    logs = np.log(cpi["cpi"].shift(int(yields.periods_per_year == 12)))
    gaps = pd.Series(np.arange(len(logs)), logs.index)[logs.notna()].diff().reindex(logs.index)
    rates = 100 * yields.periods_per_year * logs.dropna().diff().reindex(logs.index) / gaps
    names = {n: "cpi inflation" + f" over {n} periods" * (n > 1) for n in range(1, LONGEST_GAP + 1)}
    return pd.DataFrame({name: rates.where(gaps == gap) for gap, name in names.items()})


def check_growth(cpi: pd.DataFrame, real: pd.DataFrame, yields: Yields) -> None:
    """Raise if an index hardly grows over years in which breakevens say that prices do."""
    gaps = observed_breakevens(yields.frame, real).mean(axis=1).dropna()
    rates = inflation_rates(cpi, yields).mean(axis=1).reindex(gaps.index).dropna()
    if len(rates) >= 3 * yields.periods_per_year and gaps.mean() > max(1.5, 3.5 * rates.mean()):
        raise DataError(
            f"cpi grows by {rates.mean():z.2f}% a year, while breakevens average "
            f"{gaps.mean():.2f}%. Give the price index itself, and not its logarithm or its ratio "
            "to an earlier value."
        )


def checked_cpi(given: Any, yields: Yields) -> pd.DataFrame | None:
    """Return any price index on a panel's dates, after checking that it is one."""
    if given is None:
        return None
    frame = cpi_frame(given, yields)
    _check_index(frame["cpi"].dropna())
    if (count := inflation_rates(frame, yields).count().sum()) < _FEWEST_DATES // 2:
        raise DataError(
            f"cpi gives {count} rates of inflation between {yields.dates[0]:%Y-%m-%d} and "
            f"{yields.dates[-1]:%Y-%m-%d}. Give a monthly or quarterly index over those dates."
        )
    return read_only(frame)
