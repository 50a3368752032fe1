"""Other countries' yields, as one table on the dates of the home country's.

Its headings are a country and a maturity, such as "Germany 10y".
"""

import re
from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from pymc_tsm.data.continuation import check_same_unit, joined_series
from pymc_tsm.data.errors import DataError, listing
from pymc_tsm.data.macro import align_macro, read_only
from pymc_tsm.data.maturities import split_label, to_label, to_years
from pymc_tsm.data.units import change_sizes, could_be_decimal
from pymc_tsm.data.yields import Yields, dated_numbers

#: What messages call these series, and the name of a home country that was given none.
WHAT, HOME = "yields abroad", "home"

_FEWEST_DATES = 12
# Changes in decimals are 100 times too small. Few real markets differ by more than the first ratio
# or, if the calmer one's yields are all near zero, the second.
_ANOTHER_UNIT, _ANOTHER_UNIT_NEAR_ZERO = 50.0, 25.0
# Even pegged currencies' yields differ in their changes by more than this share of the changes.
_SAME_CURVE = 0.05


def parameter_prefix(country: str) -> str:
    """Return what the names of a country's parameters start with, such as "euro_area_"."""
    return re.sub(r"\W+", "_", country.lower()).strip("_") + "_"


def _check_names(names: list[Any]) -> None:
    for name in names:
        if not (isinstance(name, str) and name[:1].isalpha() and name.isprintable()):
            raise ValueError(f'Name each country by text, such as "Germany", not {name!r}.')
    for first, second in combinations(names, 2):
        if parameter_prefix(first) == parameter_prefix(second):
            raise ValueError(f"The countries {first!r} and {second!r} need more distinct names.")


def _headed(name: str, panel: Any, home: Yields) -> pd.DataFrame:
    if not isinstance(panel, Yields):
        raise TypeError(
            f"The yields of {name} must be a Yields panel, not {type(panel).__name__}. "
            "Use tsm.Yields(frame) or tsm.read_yields(path)."
        )
    if panel.periods_per_year != home.periods_per_year:
        coarser = min(panel, home, key=lambda each: each.periods_per_year)
        raise DataError(
            f"The yields of {name} have another frequency: they are {panel.freq}, with "
            f"{panel.periods_per_year} periods a year, and the home country's have "
            f'{home.periods_per_year}. Read both with freq="{coarser.freq}".'
        )
    return panel.frame.set_axis([f"{name} {label}" for label in panel.labels], axis=1)


def align_abroad(abroad: Any, home: Yields) -> pd.DataFrame:
    """Return panels by country, or a table of them, on the home panel's dates."""
    if isinstance(abroad, pd.DataFrame):
        headings = [str(each).rpartition(" ") for each in abroad]
        if all(name and (split_label(label) or (0, None))[1] for name, _, label in headings):
            return align_macro(dated_numbers(abroad, WHAT), home, WHAT, gaps=True)
    if not isinstance(abroad, Mapping) or not abroad:
        raise TypeError(
            'abroad must give each country\'s Yields by its name, as {"Germany": yields}, or be a '
            'table with headings such as "Germany 10y".'
        )
    _check_names(list(abroad))
    frames = [_headed(name, panel, home) for name, panel in abroad.items()]
    return pd.concat([align_macro(each, home, WHAT, gaps=True) for each in frames], axis=1)


def by_country(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Return each country's columns of a table, headed by years and shortest first."""
    names, _, labels = np.transpose([heading.rpartition(" ") for heading in table])
    frames = {}
    for name in dict.fromkeys(names.tolist()):
        years = to_years(labels[names == name].tolist())
        frames[name] = table.loc[:, names == name].set_axis(years, axis=1).sort_index(axis=1)
    return frames


def joined_abroad(held: pd.DataFrame, newer: Any, home: Yields) -> pd.DataFrame:
    """Lay newer panels by country over a table that was extended to the home panel's dates."""
    newer = align_abroad(newer, home)
    if unknown := by_country(newer).keys() - (known := by_country(held)).keys():
        raise DataError(
            f"The block was fitted without {listing(sorted(unknown))}. Give the yields of "
            f"{listing(known)}, or refit."
        )
    joined = joined_series(held, newer, home, WHAT)
    for name, frame in by_country(joined).items():
        check_same_unit(known[name], frame, f"yields of {name}")
    return joined


def _check_units(calm: str, wild: str, frames: Mapping[str, pd.DataFrame]) -> None:
    sizes = [np.nanmedian(change_sizes(frames[name].to_numpy())) for name in (calm, wild)]
    near_zero = could_be_decimal(frames[calm].to_numpy())
    if sizes[1] > sizes[0] * (_ANOTHER_UNIT_NEAR_ZERO if near_zero else _ANOTHER_UNIT):
        raise DataError(
            f"The yields of {wild} typically move by {sizes[1]:.3g} in a period, and those of "
            f"{calm} by {sizes[0]:.3g}, so one panel seems to be in the wrong unit. Read it with "
            'units="decimal" or units="bp".'
        )


def _check_distinct(first: str, second: str, frames: Mapping[str, pd.DataFrame]) -> None:
    gaps = (frames[first] - frames[second]).dropna(axis=1, thresh=_FEWEST_DATES)
    sizes = change_sizes(frames[first][gaps.columns].to_numpy())
    # Members of a currency union may share a short rate, so one equal maturity is not enough.
    if len(same := gaps.columns) and (change_sizes(gaps.to_numpy()) < _SAME_CURVE * sizes).all():
        raise DataError(
            f"{first} and {second} have the same yields at {listing(map(to_label, same))}, apart "
            "from any constant, so one panel seems to be given twice. Check the files."
        )


def checked_abroad(
    abroad: Any, home: Yields, country: str | None, dominant: str | None
) -> pd.DataFrame | None:
    """Return any other countries' yields on the home panel's dates, after checking them."""
    if abroad is None:
        if dominant is not None:
            raise ValueError("dominant needs other countries. Give their yields as abroad=.")
        return None
    country = HOME if country is None else country
    foreign, dates = by_country(align_abroad(abroad, home)), home.dates
    _check_names([country, *foreign])
    for name, frame in foreign.items():
        shared = (frame.notna().any(axis=1) & home.frame.notna().any(axis=1)).sum()
        if shared < _FEWEST_DATES:
            raise DataError(
                f"The yields of {name} share {shared or 'no'} dates with those of {country}, which "
                f"run from {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}. A model needs "
                f"{_FEWEST_DATES} or more, so choose other dates, or leave {name} out."
            )
    frames = {country: home.frame, **foreign}
    for first, second in combinations(frames, 2):
        _check_units(first, second, frames)
        _check_units(second, first, frames)
        _check_distinct(first, second, frames)
    panels = {name: Yields.trusted(frame, home.calendar) for name, frame in foreign.items()}
    return read_only(pd.concat([_headed(*each, home) for each in panels.items()], axis=1))
