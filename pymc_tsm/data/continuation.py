"""Later yields, set on the calendar and maturities of an earlier panel."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_tsm._backend.checks import warn_caller
from pymc_tsm.data.errors import DataError, listing
from pymc_tsm.data.macro import align_macro
from pymc_tsm.data.maturities import at_maturities, locate, to_label
from pymc_tsm.data.suspects import findings
from pymc_tsm.data.yields import THINNED, Yields

#: A smaller change is rounding, and no revision.
ROUNDING = 1e-6


class NothingNewError(DataError):
    """Some data hold nothing that a block has not seen."""


def nothing_new(earlier: Yields, later: Yields) -> NothingNewError:
    """Return the error for yields that were meant to go beyond an earlier panel, and do not."""
    return NothingNewError(
        f"These yields end on {later.dates[-1]:%Y-%m-%d}, but the block has seen them up to "
        f"{earlier.dates[-1]:%Y-%m-%d}. Give later yields, or fit to yields.select(end=...)."
    )


def _on_grid(earlier: Yields, later: Yields) -> tuple[pd.DataFrame, NDArray[np.bool_]]:
    """Return `later` on the maturities and periods of `earlier`, and on any periods after those.

    The second result says which rows it has. Those take its own dates.
    """
    if not isinstance(later, Yields):
        raise TypeError(
            f"The later yields must be a Yields panel, not {type(later).__name__}. "
            "Use tsm.Yields(frame) or tsm.read_yields(path)."
        )
    if None not in (earlier.is_real, later.is_real) and earlier.is_real != later.is_real:
        raise DataError("One curve is real and the other nominal. Give later yields of the same.")
    calendar = earlier.calendar
    if later.periods_per_year != earlier.periods_per_year:
        raise DataError(
            f"The later yields have {later.periods_per_year} periods a year, but the block's have "
            f'{earlier.periods_per_year}. Read them with freq="{earlier.freq}".'
        )
    if (locate(earlier.maturities, later.maturities) < 0).all():
        raise DataError(
            f"The later yields have none of the block's maturities: {listing(earlier.labels, 16)}."
        )
    rows = calendar.periods(later.dates) - calendar.periods(earlier.dates[:1])
    inside, added = rows >= 0, max(rows[-1] + 1 - len(earlier), 0)
    dates = earlier.dates.append(calendar.after(earlier.dates, added)).to_numpy(copy=True)
    values = np.full((len(dates), len(earlier.maturities)), np.nan)
    dates[rows[inside]] = later.dates[inside]
    values[rows[inside]] = at_maturities(later.values[inside], later.maturities, earlier.maturities)
    return pd.DataFrame(values, dates, earlier.frame.columns), np.isin(range(len(dates)), rows)


def continuation(earlier: Yields, later: Yields) -> Yields:
    """Return a row for each period after `earlier`, up to the last of `later`.

    Periods and maturities that `later` lacks are NaN. Its other dates and maturities are dropped.
    """
    if (new := _on_grid(earlier, later)[0].iloc[len(earlier) :]).empty:
        raise nothing_new(earlier, later)
    return Yields.trusted(new, earlier.calendar)


def extended(held: pd.DataFrame, dates: pd.DatetimeIndex) -> pd.DataFrame:
    """Return a block's table on the dates of a `joined` panel, where its last may have moved."""
    return held.set_axis(dates[: len(held)]).reindex(dates)


def _notice_gaps(new: pd.DataFrame) -> None:
    if (skipped := new.isna().all(axis=1)).any():
        warn_caller(
            f"The new yields skip {listing(new.index[skipped].strftime('%Y-%m-%d'), 3)}. "
            "Those dates count as missing."
        )
    if len(new) and len(absent := new.columns[new.isna().all()]):
        warn_caller(
            f"The new yields lack {listing(map(to_label, absent))}, which count as missing."
        )


def joined(earlier: Yields, later: Yields, undated: bool = False) -> tuple[Yields, int]:
    """Return a panel with later yields laid over it and after it, with notices of any gaps.

    The second result counts its first rows, which stand for the same days as before. They are all
    the earlier rows, less any unfinished last period that the later yields take further. If that
    period is `undated`, its own last day is unknown, and any yields that stop within it replace it.
    """
    newer, given = _on_grid(earlier, later)
    last, end = len(earlier) - 1, max(np.flatnonzero(given), default=-1)
    # The day that each panel's rows stand for.
    ours, theirs = earlier.dates.to_numpy(copy=True), newer.index.to_numpy(copy=True)
    ours[last], theirs[end] = earlier.last_observed, later.last_observed
    is_partial = later.is_unfinished or (end == last and earlier.is_unfinished)
    if replaces := undated and end == last and later.is_unfinished:
        warn_caller(
            f"The block's row for {earlier.dates[-1]:%Y-%m-%d} may be from any day of its period. "
            f"The yields of {later.last_observed:%Y-%m-%d} replace it."
        )
    elif 0 <= end <= last and is_partial and theirs[end] < ours[end]:
        # Yields from earlier in a period are no revision of those from later in it.
        newer.iloc[end] = np.nan
    is_given = newer.iloc[last].notna().any()
    goes_on = is_given and (replaces or (earlier.is_unfinished and theirs[last] > ours[last]))
    if earlier.is_unfinished and not is_given and end > last:
        warn_caller(
            f"The block's last period stops early, on {earlier.last_observed:%Y-%m-%d}, and the "
            "new yields do not finish it. Give yields from that date on."
        )
    kept = len(earlier) - int(goes_on)
    dates = earlier.dates[:kept].append(newer.index[kept:])
    frame = newer.set_axis(dates).fillna(extended(earlier.frame, dates))
    _notice_gaps(newer.iloc[kept:])
    # A few new dates show their faults only beside the old ones.
    for found in findings(frame):
        if (cells := found.cells.iloc[kept:]).any(axis=None):
            warn_caller(f"The new yields have {found._replace(cells=cells)}. Check them.")
    notes = list(earlier.notes)
    if kept < len(frame):
        notes = [note for note in notes if not note.startswith(THINNED)]
        notes += [note for note in later.notes if note.startswith(THINNED)]
    return Yields.trusted(frame, earlier.calendar, notes), kept


def joined_series(held: pd.DataFrame, newer: Any, panel: Yields, what: str) -> pd.DataFrame:
    """Lay newer macro series or surveys over those that were `extended` to a `joined` panel."""
    newer = align_macro(newer, panel, what, gaps=True)
    if held.columns.intersection(newer.columns).empty:
        raise DataError(f"The new {what} have none of the block's: {listing(held.columns)}.")
    if len(absent := held.columns.difference(newer.columns)):
        warn_caller(f"The new {what} lack {listing(absent)}, which count as missing.")
    return newer.reindex(columns=held.columns).fillna(held)


def check_same_unit(held: pd.DataFrame, joined: pd.DataFrame, what: str) -> None:
    """Raise if the rates that follow a table's last ones are of another order of size."""
    if (last := held.last_valid_index()) is None:
        return
    before, after = held.loc[last].abs().max(), joined[joined.index > last].abs().max(axis=None)
    if after > 20 * max(held.abs().max(axis=None), 1.0) or (before > 1 and after < before / 20):
        raise DataError(
            f"The new {what} reach {after:.3g} in size, just after {before:.3g} on "
            f"{last:%Y-%m-%d}. Give the same series as the fit's, in percent a year."
        )


def check_same_transform(held: pd.DataFrame, joined: pd.DataFrame) -> None:
    """Raise if newer macro series are far from the held ones, as levels are from growth rates."""
    gaps = (joined - held).abs().where(lambda each: each > ROUNDING)
    is_revised = (gaps.count() > 6) & (gaps.median() > 3 * held.std())
    # In April 2020, some growth rates moved by thirty times their largest earlier step.
    steps = [each.ffill().diff().abs().max() for each in (held, joined)]
    if (odd := is_revised | (steps[1] > 60 * steps[0])).any():
        raise DataError(
            f"The new macro series {listing(held.columns[odd])} is far from the fit's in size. "
            "Give it the same unit and the same transform, by tsm.transform_macro or --transform."
        )


def revised_cells(held: pd.DataFrame, new: pd.DataFrame, kept: int, what: str) -> pd.DataFrame:
    """Return the old values that a joined table has changed in its first `kept` rows.

    It has the shape of `new`, with NaN elsewhere. Any change gets a notice.
    """
    old = held.iloc[:kept].reindex(index=new.index, columns=new.columns)
    changes = (new - old).abs()
    if len(dates := new.index[(changes > ROUNDING).any(axis=1)]):
        warn_caller(
            f"The new {what} revise {listing(dates.strftime('%Y-%m-%d'), 3)}, by up to "
            f"{changes.max(axis=None):.3g}. The revised values are used, and tsm.revisions lists "
            "them."
        )
    return old.where(changes > ROUNDING)
