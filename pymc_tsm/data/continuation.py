"""Later yields, set on the calendar and maturities of an earlier panel."""

from typing import Any

import numpy as np
import pandas as pd

from pymc_tsm._backend.checks import warn_caller
from pymc_tsm.data.errors import DataError, listing
from pymc_tsm.data.macro import align_macro
from pymc_tsm.data.maturities import locate, to_label
from pymc_tsm.data.suspects import findings
from pymc_tsm.data.yields import Yields

# A smaller change is rounding, and no revision.
_ROUNDING = 1e-6


def continuation(earlier: Yields, later: Yields) -> Yields:
    """Return a row for each period after `earlier`, up to the last of `later`.

    Periods and maturities that `later` lacks are NaN. Its other dates and maturities are dropped.
    """
    if not isinstance(later, Yields):
        raise TypeError(
            f"The later yields must be a Yields panel, not {type(later).__name__}. "
            "Use tsm.Yields(frame) or tsm.read_yields(path)."
        )
    calendar = earlier.calendar
    if later.periods_per_year != earlier.periods_per_year:
        raise DataError(
            f"The later yields have {later.periods_per_year} periods a year, but the block's have "
            f'{earlier.periods_per_year}. Read them with freq="{earlier.freq}".'
        )
    columns = locate(earlier.maturities, later.maturities)
    if (columns < 0).all():
        raise DataError(
            f"The later yields have none of the block's maturities: {listing(earlier.labels, 16)}."
        )
    rows = calendar.periods(later.dates) - calendar.periods(earlier.dates[-1:]) - 1
    new = rows >= 0
    if not new.any():
        raise DataError(
            f"These yields end on {later.dates[-1]:%Y-%m-%d}, but the block has seen them up to "
            f"{earlier.dates[-1]:%Y-%m-%d}. Give later yields, or fit to yields.select(end=...)."
        )
    dates = calendar.after(earlier.dates, rows[-1] + 1).to_numpy(copy=True)
    values = np.full((len(dates), len(columns)), np.nan)
    dates[rows[new]] = later.dates[new]
    values[rows[new]] = np.where(columns < 0, np.nan, later.values[new][:, columns])
    return Yields.trusted(pd.DataFrame(values, dates, earlier.maturities), calendar)


def _revised(held: pd.DataFrame, newer: pd.DataFrame, what: str) -> pd.DataFrame:
    """Lay newer values over those on the same dates and columns, with a notice of any change."""
    changes = (newer - held).abs().max(axis=1)
    if len(changed := changes[changes > _ROUNDING]):
        warn_caller(
            f"The new {what} revise {listing(changed.index.strftime('%Y-%m-%d'), 3)}, by up to "
            f"{changed.max():.3g}. The revised values are used."
        )
    return newer.fillna(held)


def joined(earlier: Yields, later: Yields) -> Yields:
    """Return a panel followed by its `continuation`, with notices of gaps and revisions."""
    new, calendar = continuation(earlier, later).frame, earlier.calendar
    if (skipped := new.isna().all(axis=1)).any():
        warn_caller(
            f"The new yields skip {listing(new.index[skipped].strftime('%Y-%m-%d'), 3)}. "
            "Those dates count as missing."
        )
    if len(absent := new.columns[new.isna().all()]):
        warn_caller(
            f"The new yields lack {listing(map(to_label, absent))}, which count as missing."
        )
    columns = locate(earlier.maturities, later.maturities)
    again = pd.DataFrame(
        np.where(columns < 0, np.nan, later.values[:, columns]), calendar.periods(later.dates)
    )
    again = again[~again.index.duplicated(keep="last")].reindex(calendar.periods(earlier.dates))
    again = pd.DataFrame(again.to_numpy(), earlier.dates, earlier.frame.columns)
    frame = pd.concat(
        [_revised(earlier.frame, again, "yields"), new.set_axis(again.columns, axis=1)]
    )
    # A few new dates show their faults only beside the old ones.
    for found in findings(frame):
        if (cells := found.cells.iloc[len(earlier) :]).any(axis=None):
            warn_caller(f"The new yields have {found._replace(cells=cells)}. Check them.")
    return Yields.trusted(frame, calendar, earlier.notes)


def joined_series(held: pd.DataFrame, newer: Any, panel: Yields, what: str) -> pd.DataFrame:
    """Return macro series or surveys on the dates of a `joined` panel, with any newer values."""
    held = held.reindex(panel.dates)
    if newer is None:
        return held
    newer = align_macro(newer, panel, what, gaps=True)
    if held.columns.intersection(newer.columns).empty:
        raise DataError(f"The new {what} have none of the block's: {listing(held.columns)}.")
    if len(absent := held.columns.difference(newer.columns)):
        warn_caller(f"The new {what} lack {listing(absent)}, which count as missing.")
    return _revised(held, newer.reindex(columns=held.columns), what)
