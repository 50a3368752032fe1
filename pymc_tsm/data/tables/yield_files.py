"""One table's yields, and how those of several tables fit together."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_tsm.data.errors import DataError, NoTableError, listing
from pymc_tsm.data.io.sheets import Sheet, SheetChoice, listed_sources, read_sources
from pymc_tsm.data.limits import MAX_DATES, MAX_MATURITIES, check_count
from pymc_tsm.data.maturities import locate, to_label
from pymc_tsm.data.tables.captions import with_title_as_heading
from pymc_tsm.data.tables.columns import Column, ColumnChoice, Columns
from pymc_tsm.data.tables.england import spot_sheet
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
    columns : list of Column
        What the table says of each of the frame's columns.
    absent : list of str
        The headings that were asked for, and that only another table can have.
    unsettled : list of str
        Warnings that do not apply once the user has given the compounding.
    """

    frame: pd.DataFrame
    kinds: dict[str, str]
    units: str
    published: bool
    notes: list[str]
    doubts: list[str]
    columns: list[Column]
    absent: list[str]
    unsettled: list[str]


def _find_yields(
    sheet: Sheet,
    columns: ColumnChoice,
    is_joined: bool,
    is_chosen: bool,
    quote: str | None,
    unit: str | None,
    dayfirst: bool | None,
) -> Found:
    """Return a sheet's yields. The arguments are those of `read_yields`."""
    spot = spot_sheet(sheet)
    if not is_chosen and spot not in (None, sheet.name):
        raise NoTableError(f"The spot curve is in the sheet {spot!r}.")
    reading = Columns(table := dated_table(sheet, dayfirst))
    if sum(each.exact for each in reading.found.values()) < 2:
        wide = widened(table)
        reading, table = (reading, table) if wide is table else (Columns(wide), wide)
    if not reading.found and (titled := with_title_as_heading(table)) is not table:
        reading, table = Columns(titled), titled
    chosen = reading.choose(columns, quote, unit, is_joined)
    frame, signs = numbers_of(table, [c.place for c in chosen], [c.name for c in chosen])
    said = {column.units: column.name for column in chosen if column.units}
    if len(said) > 1 or ("bp" in said and not all(column.units for column in chosen)):
        raise DataError(
            f"The columns are in different units, as {listing(map(repr, said.values()))} shows. "
            "Choose those of one unit with columns=."
        )
    units = "percent" if signs else next(iter(said), "percent" if spot else "")
    # Someone may have converted a publisher's decimals, and kept its headings.
    if units == "decimal" and not could_be_decimal(frame.to_numpy()):
        units = ""
    return Found(
        frame.set_axis([column.years for column in chosen], axis=1),
        {column.kind: column.name for column in chosen if column.kind != "bill"},
        units,
        reading.captions.has_title,
        [*table.notes, *reading.notes],
        [*table.doubts, *reading.doubts],
        chosen,
        reading.absent,
        reading.unsettled,
    )


def find_yields(
    source: Any, columns: Any, sheet: SheetChoice, encoding: str | None, **options: Any
) -> list[Found]:
    """Return the yields of each table in some sources. `columns` may be a list with each one's."""
    sources = listed_sources(source)
    is_each = isinstance(columns, list | tuple) and any(
        isinstance(each, Mapping | list | tuple) for each in columns
    )
    if is_each and len(columns) != len(sources):
        raise DataError(
            f"columns is a list of {len(columns)} choices, but the sources number {len(sources)}. "
            "Give one choice for each source, or one mapping for them all."
        )
    is_joined = len(sources) > 1 and not is_each
    readers = [
        partial(
            _find_yields, columns=each, is_joined=is_joined, is_chosen=sheet is not None, **options
        )
        for each in (columns if is_each else [columns] * len(sources))
    ]
    found = read_sources(sources, readers, sheet, encoding)
    if absent := [name for name in found[0].absent if all(name in each.absent for each in found)]:
        raise DataError(f"There is no column {absent[0]!r} in any source. Check its spelling.")
    return found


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
        "Nothing shows whether these are par or zero-coupon yields, so they were taken as "
        'zero-coupon. Most published yields are par: pass quote="par" to convert them, or '
        'quote="zero" to confirm.'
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
    remedy = 'Remove one, or give each its maturity, as columns=[{"A": "2y"}, {"A": "10y"}].'
    whole = joined(frames, to_label, remedy)
    check_count(len(whole), MAX_DATES, "dates")
    return whole
