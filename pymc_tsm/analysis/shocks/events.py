"""A table of events, such as surprises at policy announcements, summed over a panel's periods."""

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pymc_tsm._backend.checks import warn_caller
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.data.errors import DataError, listing
from pymc_tsm.data.yields import Yields, dated_numbers


def _days(index: pd.Index) -> pd.Index:
    """Drop any times of day, so that a day's events share a label."""
    if index.inferred_type == "string":
        return index.str.strip().str.replace(r"[ T]\d\d?:.*", "", regex=True)
    if isinstance(index, pd.DatetimeIndex):
        return index.tz_localize(None).normalize()
    return index


def _chosen_column(table: pd.DataFrame, column: str | None) -> Any:
    numeric = [name for name in table if pd.to_numeric(table[name], errors="coerce").notna().any()]
    if not numeric:
        raise DataError("The events have no column of numbers. Give each event's size.")
    if column is None and len(numeric) == 1:
        return numeric[0]
    if column not in numeric:
        cause = "several columns" if column is None else f"no column {column!r}"
        raise DataError(
            f"The events have {cause} of numbers. Give column= as one of {listing(numeric, 20)}."
        )
    return column


def read_events(source: Any, column: str | None) -> pd.Series:
    """Return the sum of each day's events, from a table or a CSV file that may repeat dates."""
    if isinstance(source, str | PathLike):
        source = pd.read_csv(Path(source), encoding_errors="replace")
    if isinstance(source, pd.Series):
        source = source.to_frame("instrument" if source.name is None else source.name)
    if not isinstance(source, pd.DataFrame):
        raise TypeError(
            "events must be a pandas Series or DataFrame by date, or the path of a CSV file, not "
            f"{type(source).__name__}."
        )
    dated = [name for name in source if str(name).strip().lower() == "date"]
    table = source.set_index(dated[0]) if dated else source
    column = _chosen_column(table, column)
    # A table by date may not repeat one, so each day's first events are read, then its second ones.
    values = table[[column]].set_axis(_days(table.index))
    turns = values.groupby(level=0, dropna=False).cumcount().to_numpy()
    layers = (values[turns == turn] for turn in np.unique(turns))
    events = pd.concat(
        [dated_numbers(each, "events")[column] for each in layers if each.notna().any(axis=None)]
    )
    copies = table.reset_index(allow_duplicates=True).duplicated().to_numpy()
    if (copies := copies & (pd.to_numeric(values[column]).abs() > 0).to_numpy()).any():
        warn_caller(
            f"The events repeat a whole row on {listing(values.index[copies].astype(str))}, and "
            "each copy is counted. If they are one event, drop the copies."
        )
    return events.groupby(level=0).sum(min_count=1).rename(str(column))


def by_period(events: pd.Series, yields: Yields) -> Array:
    """Return the sum of the events in each of a panel's periods.

    A period without events has zero. One outside their span, or with only blank ones, has NaN.
    """
    days, calendar = pd.DatetimeIndex(events.index), yields.calendar
    if yields.freq in ("daily", "weekly"):
        # News at a weekend, or after the week's quote, moves the next quote.
        rows = yields.dates.searchsorted(days) - (days < yields.dates[0])
    else:
        rows = calendar.periods(days) - calendar.periods(yields.dates[:1])
    sums = events.groupby(rows).sum(min_count=1)
    spanned = sums.reindex(range(rows[0], rows[-1] + 1), fill_value=0.0)
    return spanned.reindex(range(len(yields))).to_numpy()
