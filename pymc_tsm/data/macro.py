"""Macro series and demand proxies, aligned with the dates of a yield panel."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from pymc_tsm._backend.checks import warn_caller
from pymc_tsm.data.errors import DataError, listing
from pymc_tsm.data.transforms import at_quarter_ends, is_index_level, is_quarterly
from pymc_tsm.data.yields import Yields, dated_numbers

# A proxy has three coefficients and a variance to estimate.
_FEWEST_PROXY_DATES = 6
_MOST_LAGS, _MOST_LAGGED_SERIES = 12, 10
_MACRO = "macro series"


def _with_late_quarters(macro: pd.DataFrame) -> pd.DataFrame:
    """Date a quarterly table by its quarters' ends, and warn of a column dated too early."""
    if is_quarterly(macro.index):
        return macro.set_axis(at_quarter_ends(macro.index))
    for name, series in macro.items():
        if is_quarterly(dates := series.dropna().index) and at_quarter_ends(dates)[0] > dates[0]:
            warn_caller(
                f"The macro series {name} is dated by each quarter's first day, so the model sees "
                'it before it was known. tsm.transform_macro moves it, even as a "level".'
            )
    return macro


def align_macro(
    macro: pd.DataFrame | pd.Series, yields: Yields, what: str = _MACRO, gaps: bool = False
) -> pd.DataFrame:
    """Return macro series on the panel's dates.

    Rows are matched by period, so in monthly data 1 March matches 31 March. Unless `gaps` are
    allowed, the series need a row within a year of each date that has yields, though it may hold
    NaN. Earlier and later rows are dropped. `what` names the series in messages.
    """
    if isinstance(macro, pd.Series):
        macro = macro.to_frame(what.split()[0] if macro.name is None else macro.name)
    macro = dated_numbers(macro, what).rename(columns=str)
    if macro.columns.has_duplicates:
        raise DataError(f"The {what} repeat a name: {listing(macro.columns)}. Rename them.")
    if what == _MACRO and yields.periods_per_year > 4:
        macro = _with_late_quarters(macro)
    periods, wanted = yields.calendar.periods(macro.index), yields.calendar.periods(yields.dates)
    inside = np.isin(periods, wanted)
    if len(set(periods[inside])) < inside.sum():
        raise DataError(
            f"The {what} have more dates than the {yields.freq} yields. Resample them to "
            "one row a period, by the mean or the last value as suits each series."
        )
    year = yields.periods_per_year
    is_near = periods.searchsorted(wanted + year, "right") > periods.searchsorted(wanted - year)
    absent = ~(is_near & inside.any()) & ~np.isnan(yields.values).all(axis=1)
    if absent.any() and not gaps:
        raise DataError(
            f"The {what} are on other dates than the yields: they have no row near "
            f"{listing(yields.dates[absent].strftime('%Y-%m-%d'), 3)}. Shorten the yields with "
            "start= and end=, or add rows of NaN where the series are unknown."
        )
    return macro[inside].set_axis(periods[inside]).reindex(wanted).set_axis(yields.dates)


def read_only(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a copy of a table that cannot be changed, for a block to keep."""
    values = frame.to_numpy(copy=True)
    values.flags.writeable = False
    return pd.DataFrame(values, frame.index, frame.columns, copy=False)


def checked_macro(macro: Any, yields: Yields) -> pd.DataFrame | None:
    """Return any macro series on the panel's dates, after checking that each can be a factor."""
    if macro is None:
        return None
    macro = align_macro(macro, yields)
    if (still := macro.nunique() < 2).any():
        raise DataError(
            f"The macro series {listing(macro.columns[still])} is constant or missing over the "
            "dates of the yields. Leave it out."
        )
    whole, count = macro.dropna(), macro.shape[1]
    scores = (whole - whole.mean()) / macro.std()
    if len(whole) > count and np.linalg.matrix_rank(scores, tol=1e-8) < count:
        raise DataError("One macro series is a linear function of the others. Leave it out.")
    if levels := [name for name, series in macro.items() if is_index_level(series)]:
        warn_caller(
            f"The macro series {listing(levels)} grows like an index or a level, but the model "
            "takes each series to revert to a mean. Give its growth rate, as by "
            f'tsm.transform_macro(macro, {{"{levels[0]}": "log_change_12m"}}).'
        )
    return read_only(macro)


def checked_lags(lags: Any, macro: pd.DataFrame | None) -> int:
    """Return a number of lags, after checking that the macro series can have so many."""
    if isinstance(lags, bool) or not isinstance(lags, Integral) or not 1 <= int(lags) <= _MOST_LAGS:
        raise ValueError(f"lags must be a whole number from 1 to {_MOST_LAGS}, not {lags!r}.")
    if (lags := int(lags)) == 1:
        return lags
    if macro is None:
        raise ValueError("Only macro series have lags. Give macro= too, or leave lags= out.")
    if macro.shape[1] > _MOST_LAGGED_SERIES:
        raise DataError(
            f"With lags there may be {_MOST_LAGGED_SERIES} macro series, and these are "
            f"{macro.shape[1]}. Leave some out, or use their principal components."
        )
    if (few := macro.count() <= lags).any():
        raise DataError(
            f"The macro series {listing(macro.columns[few])} has no more values than its {lags} "
            "lags. Use a longer sample or fewer lags, or leave it out."
        )
    return lags


def checked_means(means: Any, macro: pd.DataFrame | None) -> tuple[float, ...] | None:
    """Return any long-run means of macro series, after checking that there is one for each."""
    if means is None:
        return None
    values = np.asarray(means, float)
    if values.shape != (0 if macro is None else macro.shape[1],) or not np.isfinite(values).all():
        raise ValueError("macro_means must hold one number for each macro series, in order.")
    return tuple(values.tolist())


def checked_proxies(proxies: Any, yields: Yields) -> pd.DataFrame | None:
    """Return any demand proxies on the panel's dates, after checking that each varies over them."""
    if proxies is None:
        return None
    proxies, dates = align_macro(proxies, yields, "demand proxies", gaps=True), yields.dates
    if clashes := set(yields.labels).intersection(proxies.columns):
        raise DataError(f"The name {listing(sorted(clashes))} is taken. Rename that proxy.")
    for name, series in proxies[yields.frame.notna().any(axis=1)].items():
        if (shared := series.count()) < _FEWEST_PROXY_DATES:
            raise DataError(
                f"The demand proxy {name} shares {shared or 'no'} dates with the yields, which "
                f"run from {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}. It needs "
                f"{_FEWEST_PROXY_DATES} or more, so choose other dates, or leave it out."
            )
        if not series.std() > 1e-12 * series.abs().max():
            raise DataError(
                f"The demand proxy {name} is constant over the dates of the yields, so it says "
                "nothing of demand. Leave it out."
            )
    return read_only(proxies)
