"""Other series, set on the dates of a yield panel."""

import numpy as np
import pandas as pd

from pymc_tsm.data.errors import DataError, listing
from pymc_tsm.data.yields import Yields, dated_numbers


def align_macro(macro: pd.DataFrame | pd.Series, yields: Yields) -> pd.DataFrame:
    """Return macro series on the panel's dates.

    Rows are matched by period, so a month's first day meets its last. The series need a row for
    each period that has yields, though it may hold NaN. Earlier and later rows are dropped.
    """
    if isinstance(macro, pd.Series):
        macro = macro.to_frame("macro" if macro.name is None else macro.name)
    macro = dated_numbers(macro, "macro series").rename(columns=str)
    if macro.columns.has_duplicates:
        raise DataError(f"The macro series repeat a name: {listing(macro.columns)}. Rename them.")
    periods, wanted = yields.calendar.periods(macro.index), yields.calendar.periods(yields.dates)
    inside = np.isin(periods, wanted)
    if len(set(periods[inside])) < inside.sum():
        raise DataError(
            f"The macro series have more dates than the {yields.freq} yields. Resample them to "
            "one row a period, by the mean or the last value as suits each series."
        )
    absent = ~np.isin(wanted, periods) & ~np.isnan(yields.values).all(axis=1)
    if absent.any():
        raise DataError(
            f"The macro series are on other dates than the yields: they have no row for "
            f"{listing(yields.dates[absent].strftime('%Y-%m-%d'), 3)}. Shorten the yields with "
            "start= and end=, or add rows of NaN where the series are unknown."
        )
    return macro[inside].set_axis(periods[inside]).reindex(wanted).set_axis(yields.dates)
