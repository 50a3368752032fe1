"""Other series, set on the dates of a yield panel."""

import numpy as np
import pandas as pd

from pymc_tsm.data.errors import DataError, listing
from pymc_tsm.data.yields import Yields, dated_numbers


def align_macro(
    macro: pd.DataFrame | pd.Series, yields: Yields, what: str = "macro series", gaps: bool = False
) -> pd.DataFrame:
    """Return macro series on the panel's dates.

    Rows are matched by period, so a month's first day meets its last. Unless `gaps` are allowed,
    the series need a row for each period that has yields, though it may hold NaN. Earlier and later
    rows are dropped. `what` names the series in messages.
    """
    if isinstance(macro, pd.Series):
        macro = macro.to_frame(what.split()[0] if macro.name is None else macro.name)
    macro = dated_numbers(macro, what).rename(columns=str)
    if macro.columns.has_duplicates:
        raise DataError(f"The {what} repeat a name: {listing(macro.columns)}. Rename them.")
    periods, wanted = yields.calendar.periods(macro.index), yields.calendar.periods(yields.dates)
    inside = np.isin(periods, wanted)
    if len(set(periods[inside])) < inside.sum():
        raise DataError(
            f"The {what} have more dates than the {yields.freq} yields. Resample them to "
            "one row a period, by the mean or the last value as suits each series."
        )
    absent = ~np.isin(wanted, periods) & ~np.isnan(yields.values).all(axis=1)
    if absent.any() and not gaps:
        raise DataError(
            f"The {what} are on other dates than the yields: they have no row for "
            f"{listing(yields.dates[absent].strftime('%Y-%m-%d'), 3)}. Shorten the yields with "
            "start= and end=, or add rows of NaN where the series are unknown."
        )
    return macro[inside].set_axis(periods[inside]).reindex(wanted).set_axis(yields.dates)


def read_only(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a copy of a table that cannot be changed, for a block to keep."""
    values = frame.to_numpy(copy=True)
    values.flags.writeable = False
    return pd.DataFrame(values, frame.index, frame.columns, copy=False)
