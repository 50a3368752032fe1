"""One table's yields, and how those of several tables fit together."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pymc_tsm.data.errors import DataError, listing
from pymc_tsm.data.io.sheets import Sheet
from pymc_tsm.data.limits import MAX_DATES, MAX_MATURITIES, check_count
from pymc_tsm.data.maturities import locate, to_label
from pymc_tsm.data.tables.columns import ColumnChoice, Columns
from pymc_tsm.data.tables.layout import dated_table
from pymc_tsm.data.tables.long import widened
from pymc_tsm.data.tables.series import joined, numbers_of
from pymc_tsm.data.units import could_be_decimal


class Found(NamedTuple):
    """The yields of one table, as they were written.

    Attributes
    ----------
    frame : pandas.DataFrame
        By date, and by maturity in years.
    kinds : dict
        A heading for each kind of quote: "zero", "par", or "" where nothing tells.
    units : str
        "percent", "decimal" or "bp", if the table tells.
    published : bool
        Whether it has titles or the like, and so may be a publisher's.
    """

    frame: pd.DataFrame
    kinds: dict[str, str]
    units: str
    published: bool
    notes: list[str]
    doubts: list[str]


def find_yields(
    sheet: Sheet, columns: ColumnChoice, quote: str | None, unit: str | None, dayfirst: bool | None
) -> Found:
    """Return a sheet's yields. The arguments are those of `read_yields`."""
    reading = Columns(table := dated_table(sheet, dayfirst))
    if sum(each.exact for each in reading.found.values()) < 2:
        wide = widened(table)
        reading, table = (reading, table) if wide is table else (Columns(wide), wide)
    chosen = reading.choose(columns, quote, unit)
    frame, signs = numbers_of(table, [c.place for c in chosen], [c.name for c in chosen])
    said = {column.units: column.name for column in chosen if column.units}
    if len(said) > 1 or ("bp" in said and not all(column.units for column in chosen)):
        raise DataError(
            f"The columns are in different units, as {listing(map(repr, said.values()))} shows. "
            "Choose those of one unit with columns=."
        )
    units = "percent" if signs else next(iter(said), "")
    # Someone may have converted a publisher's decimals, and kept its headings.
    if units == "decimal" and not could_be_decimal(frame.to_numpy()):
        units = ""
    return Found(
        frame.set_axis([column.years for column in chosen], axis=1),
        {column.kind: column.name for column in chosen},
        units,
        reading.has_title,
        [*table.notes, *reading.notes],
        [*table.doubts, *reading.doubts],
    )


def common_quote(found: Sequence[Found], quote: str | None) -> tuple[str, list[str]]:
    """Return how the yields are quoted, and any warning about that."""
    kinds = {kind: name for each in found for kind, name in each.kinds.items()}
    if quote is not None:
        doubt = 'The headings say that these are zero yields, but quote="par" has converted them.'
        return quote, [doubt] * (quote == "par" and "zero" in kinds)
    if "par" in kinds and len(kinds) > 1:
        other = kinds.get("zero", kinds.get("", ""))
        raise DataError(
            f"The column {kinds['par'][:60]!r} holds par yields, but {other[:60]!r} may not. Pass "
            'quote="par" or quote="zero" for them all.'
        )
    if "par" in kinds:
        return "par", [
            "These are par yields, so they were converted to zero-coupon yields. Pass "
            'quote="zero" to take the numbers as they stand, or quote="par" to confirm.'
        ]
    doubt = (
        "Nothing shows whether these are par or zero-coupon yields, so they were taken as they "
        'stand. Most published yields are par: pass quote="par" to convert them, or quote="zero" '
        "to confirm."
    )
    return "zero", [doubt] * any(each.published and "" in each.kinds for each in found)


def common_units(found: Sequence[Found]) -> str | None:
    """Return the unit that the tables state, if they all do, and refuse a mixture."""
    said = {each.units for each in found}
    if len(said) == 1 and (said != {""} or len(found) == 1):
        return said.pop() or None
    vague = [could_be_decimal(each.frame.to_numpy()) for each in found if not each.units]
    if said - {"", "percent"} or (any(vague) and (len(said) > 1 or not all(vague))):
        raise DataError(
            'The sources may be in different units. Pass units="percent", "decimal" or "bp" if '
            "they share one, and otherwise convert them first."
        )
    return None


def common_frame(found: Sequence[Found]) -> pd.DataFrame:
    """Return the tables' yields as one, within the limits."""
    frames, held = [found[0].frame], found[0].frame.columns.to_numpy(float)
    for each in found[1:]:
        years = each.frame.columns.to_numpy(float)
        years = np.where((places := locate(years, held)) < 0, years, held[places])
        frames.append(each.frame.set_axis(years, axis=1))
        held = np.union1d(held, years)
    check_count(len(held), MAX_MATURITIES, "maturities")
    whole = joined(frames, to_label)
    check_count(len(whole), MAX_DATES, "dates")
    return whole


def stray_date(dates: pd.DatetimeIndex) -> list[str]:
    """Return a warning if the first or last date is so far from the rest that it may be a typo."""
    gaps = np.diff(dates.to_numpy("M8[D]")).astype(int)
    return [
        f"The date {dates[end]:%Y-%m-%d} is {gaps[end] / 365:.0f} years from the nearest. Correct "
        "it if it is a typo."
        for end in (0, -1)
        if len(gaps) > 2 and gaps[end] > max(1500, 20 * np.median(gaps))
    ]
