"""The conventions of several tables' yields, settled together with the user's own word."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pymc_tsm.data.compounding import (
    Compounding,
    by_maturity,
    continuous_yields,
    conversion_notes,
)
from pymc_tsm.data.errors import DataError, listing
from pymc_tsm.data.maturities import locate, to_label
from pymc_tsm.data.tables.columns import Column
from pymc_tsm.data.tables.yield_files import Found
from pymc_tsm.data.units import percent_factor


class Settled(NamedTuple):
    """Tables that agree in each maturity's convention, which `compounding` gives to `Yields`."""

    found: list[Found]
    compounding: dict[float, str]
    notes: list[str]
    doubts: list[str]


def _stated(column: Column, quote: str) -> str:
    """Return the convention that a table gives a column, if it applies to this kind of quote."""
    is_overruled = column.kind not in (quote, "bill", "")
    # Each of these is what its kind of quote has by default.
    usual = "bond-equivalent" if quote == "par" else "continuous"
    return "" if is_overruled or column.compounding == usual else column.compounding


def common_compounding(
    found: Sequence[Found], quote: str, compounding: Compounding, units: str | None
) -> Settled:
    """Return each maturity's convention: the user's, or else the tables'.

    Tables that differ at a maturity, as when one series continues another, are converted here.
    """
    years = np.unique(np.concatenate([each.frame.columns for each in found]))
    years = years[np.diff(years, prepend=-1) > 0.5 / 365]
    given = by_maturity(compounding, years)
    places = [locate(each.frame.columns.to_numpy(float), years) for each in found]
    said: list[set[str]] = [set() for _ in years]
    for each, own in zip(found, places, strict=True):
        for column, place in zip(each.columns, own, strict=True):
            said[place].add(_stated(column, quote))
    doubts = [doubt for each in found for doubt in each.unsettled if compounding is None]
    agreed, mixed = {}, np.zeros(len(years), dtype=bool)
    for place, (maturity, name) in enumerate(given.items()):
        if name not in ("", "continuous") and (others := said[place] - {"", name}):
            doubts.append(
                f"The table's convention is {min(others)}, but compounding={name!r} was used."
            )
        mixed[place] = not name and len(said[place]) > 1
        if not mixed[place] and (name := name or min(said[place], default="")):
            agreed[maturity] = name
    if not mixed.any():
        return Settled(list(found), agreed, [], doubts)
    differ = f"The sources quote {listing(map(to_label, years[mixed]))} in different conventions"
    if quote == "par":
        raise DataError(f"{differ}. Read them one at a time, or pass compounding= if they agree.")
    doubts.append(f"{differ}, so each was read in its own. Pass compounding= if they share one.")
    tables, notes, factor = [], list[str](), percent_factor(units)
    for each, own in zip(found, places, strict=True):
        names = [_stated(c, quote) * int(mixed[p]) for c, p in zip(each.columns, own, strict=True)]
        tables.append(each._replace(frame=continuous_yields(each.frame * factor, names) / factor))
        notes += [
            f"in part {note}" for note in conversion_notes(pd.Series(names, each.frame.columns))
        ]
    return Settled(tables, agreed, notes, doubts)


def averaging(found: Sequence[Found]) -> tuple[list[str], list[str]]:
    """Return a note and a warning, if any yields are averages over periods longer than a day."""
    names = [
        repr(column.name[:40])
        for each in found
        if (np.diff(each.frame.index.to_numpy("M8[D]")).astype(int) > 4).all()
        for column in each.columns
        if column.averaged
    ]
    doubt = (
        f"The yields in {listing(dict.fromkeys(names), 3)} are averages over each period, and not "
        "values at its end. Averaging adds autocorrelation to the changes and understates their "
        "volatility. If daily yields exist, read those with freq=."
    )
    return (["averages over each period"], [doubt]) if names else ([], [])
