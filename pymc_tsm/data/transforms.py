"""Turning macro series that are levels into changes and growth rates."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from pymc_tsm.data.errors import DataError, listing
from pymc_tsm.data.yields import dated_numbers

_CHANGE = re.compile(r"(change|log_change|percent_change)_([1-9]\d{0,2})m")
_KNOWN = '"level", "log", "change_Nm", "log_change_Nm" or "percent_change_Nm", for N months'


def is_quarterly(dates: pd.Index) -> bool:
    """Say whether three or more rising dates are whole quarters apart."""
    steps = np.diff(_months(dates))
    return len(steps) > 1 and bool((steps > 0).all() and not (steps % 3).any())


def at_quarter_ends(dates: pd.Index) -> pd.DatetimeIndex:
    """Move quarterly dates that are their quarters' first days to the last days.

    Many sources date a quarter by its first day, when its value cannot yet have been known.
    """
    days = pd.DatetimeIndex(dates)
    return days + pd.offsets.QuarterEnd() if days.is_quarter_start.all() else days


def _months(dates: pd.Index) -> pd.Index:
    days = pd.DatetimeIndex(dates)
    return 12 * days.year + days.month


def is_index_level(series: pd.Series) -> bool:
    """Say whether a series is positive, and climbs in steps that are small beside its size."""
    values = series.dropna().to_numpy()
    if len(values) < 12 or values.min() <= 0:
        return False
    logs = np.log(values)
    # Rates such as unemployment can climb for years too, but they are small and move in big steps.
    is_smooth = np.median(abs(np.diff(logs))) < 0.03 and values.max() > 30
    # A share in percent, such as capacity utilisation, can gain a tenth in a recovery.
    least = 0.1 if values.max() > 100 else 0.25
    return bool(is_smooth and logs[-1] - logs[0] > max(least, 0.6 * np.ptp(logs)))


def _transformed(name: str, series: pd.Series, transform: str) -> pd.Series:
    """Return one series, which has no missing values, after a transform."""
    about, found = f"The transform {transform!r} of {name}", _CHANGE.fullmatch(str(transform))
    if not found and transform not in ("level", "log"):
        raise ValueError(f"{about} is not known. Use {_KNOWN}.")
    if series.empty:
        raise DataError(f"The macro series {name} has no values. Leave it out.")
    if is_quarterly(series.index):
        series = series.set_axis(at_quarter_ends(series.index))
    kind = found[1] if found else transform
    if kind not in ("level", "change") and (series <= 0).any():
        raise DataError(
            f"{about} needs a positive level, but it is {series.min():g} on "
            f'{series.idxmin():%Y-%m-%d}. If it is a rate already, use "level".'
        )
    if not found:
        return 100 * series.transform("log") if kind == "log" else series
    months, span = _months(series.index), int(found[2])
    if months.has_duplicates:
        raise DataError(f"{about} needs one value a month at most. Resample the series first.")
    earlier = series.set_axis(months).reindex(months - span).to_numpy()
    if np.isnan(earlier).all():
        raise DataError(
            f"{about} leaves nothing, since no two of its values are {span} months apart. Give a "
            "longer series, or for a quarterly one a multiple of 3 months."
        )
    if kind == "change":
        return series - earlier
    ratios = series / earlier
    if (steps := abs(np.log(series).diff()).median()) > 0.03 and series.max() < 30:
        raise DataError(
            f"{about} is for an index or a level, but this looks like a rate: it is at most "
            f'{series.max():.3g}, and typically moves by {steps:.0%} of itself. Use "level" or '
            f'"change_{span}m".'
        )
    years = span / 12
    return 100 * (
        ratios.transform("log") / years if kind == "log_change" else ratios ** (1 / years) - 1
    )


def transform_macro(levels: pd.DataFrame, transforms: Mapping[str, str]) -> pd.DataFrame:
    """Turn levels into the series that a model takes as ``macro=``.

    Parameters
    ----------
    levels : pandas.DataFrame
        Monthly or quarterly series by date. NaN is missing. Start them before the yields, since a
        change needs the earlier value.
    transforms : mapping of str to str
        The series to keep, each with one of these, where N is a number of months:

        =======================  ==========================================================
        ``"level"``              The series as it is
        ``"log"``                100 times its logarithm
        ``"change_Nm"``          Its change over N months, in its own units
        ``"log_change_Nm"``      Its growth over N months, in percent a year, by logarithms
        ``"percent_change_Nm"``  The same, compounded yearly
        =======================  ==========================================================

    Returns
    -------
    pandas.DataFrame
        A change is missing where either of its ends is. A quarterly series that was dated by each
        quarter's first day is dated by the last.

    Raises
    ------
    DataError
        If a series is absent, or its transform cannot apply, as a growth rate to a rate.

    Examples
    --------
    >>> cpi = pd.DataFrame({"cpi": 100 * np.exp(0.0025 * np.arange(len(yields)))}, yields.dates)
    >>> print(tsm.transform_macro(cpi, {"cpi": "log_change_12m"})["cpi"].iloc[-1].round(6))
    3.0
    """
    if not isinstance(transforms, Mapping) or not transforms:
        raise TypeError('transforms must map series to transforms, as {"cpi": "log_change_12m"}.')
    levels = dated_numbers(
        levels.to_frame() if isinstance(levels, pd.Series) else levels, "macro series"
    )
    if levels.columns.has_duplicates or levels.index.has_duplicates:
        raise DataError("The macro series repeat a name or a date. Keep one of each.")
    if absent := [name for name in transforms if name not in levels]:
        raise DataError(
            f"There is no macro series {listing(absent)}. Use {listing(levels.columns, 20)}."
        )
    series = {name: _transformed(name, levels[name].dropna(), t) for name, t in transforms.items()}
    # A quarter that moved to its last day joins that month's row, where the other series are.
    rows = levels.index.to_series(index=_months(levels.index))
    if rows.index.is_unique:
        for name, each in series.items():
            own = each.index.to_series(index=_months(each.index))
            series[name] = each.set_axis(rows.combine_first(own)[own.index])
    frame = pd.concat(series, axis=1, sort=True)
    kept = levels.index[:0] if is_quarterly(levels.index) else levels.index
    return frame.reindex(frame.index.union(kept)).rename_axis(levels.index.name)
