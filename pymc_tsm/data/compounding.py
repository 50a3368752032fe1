"""The conventions in which rates are quoted, and their continuously compounded equivalents."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pymc_tsm.data.errors import DataError, listing
from pymc_tsm.data.maturities import locate, to_label, to_years

#: One convention for all maturities, or a mapping of some maturities to theirs.
Compounding: TypeAlias = str | Mapping[Any, str] | None

#: How many times a year interest is compounded.
PERIODS = {"annual": 1, "semiannual": 2, "quarterly": 4, "monthly": 12}
#: The days in a year, for bills that are quoted at a discount from their face value.
DISCOUNTS = {"discount": 360, "discount/365": 365}
#: The longest maturity of a bill, in years. Some run for 53 weeks.
LONGEST_BILL = 1.03
_NAMES = ("continuous", *PERIODS, "bond-equivalent", "simple", *DISCOUNTS)


def to_continuous(rates: Any, years: float, convention: str) -> Any:
    """Return the continuously compounded yields of rates at one maturity, both in percent a year.

    An empty `convention` leaves them as they are.
    """
    if convention in ("", "continuous"):
        return rates
    if convention in DISCOUNTS:
        days = 365 * years
        if years >= 1 or abs(days - round(days)) > 1e-6:
            # Bills run for whole weeks, so three months are 91 days and a year is 364.
            days = 7 * max(round(52 * years), 1)
        return -np.log1p(-rates / 100 * days / DISCOUNTS[convention]) * 365 / days * 100
    periods = {"simple": years, "bond-equivalent": min(years, 0.5)}
    period = periods.get(convention) or 1 / PERIODS[convention]
    return 100 * np.log1p(rates / 100 * period) / period


def from_continuous(rates: Any, period: float) -> Any:
    """Return continuous yields as rates that are compounded every `period` years, in percent."""
    return 100 * np.expm1(rates / 100 * period) / period


def by_maturity(compounding: Compounding, years: np.ndarray) -> "pd.Series[str]":
    """Return the convention that an argument gives to each maturity, or "" where it gives none."""
    conventions = pd.Series("", years, dtype=object)
    if compounding is None:
        return conventions
    each = compounding if isinstance(compounding, Mapping) else dict.fromkeys(years, compounding)
    for maturity, name in each.items():
        known = [
            own for own in _NAMES if own.replace("-", "") == str(name).lower().replace("-", "")
        ]
        if not known:
            raise DataError(f"compounding must be one of {listing(_NAMES, 12)}, not {name!r}.")
        if (place := locate(to_years(maturity), years)[0]) < 0:
            raise DataError(
                f"compounding names {maturity!r}, but the maturities are "
                f"{listing(map(to_label, years), 40)}. Choose from those."
            )
        conventions.iloc[place] = known[0]
    return conventions


def continuous_yields(rates: pd.DataFrame, conventions: Sequence[str]) -> pd.DataFrame:
    """Return rates by date and maturity as continuous yields, given each column's convention."""
    values = rates.to_numpy(copy=True)
    for place, (years, convention) in enumerate(zip(rates.columns, conventions, strict=True)):
        if convention in DISCOUNTS and years > LONGEST_BILL:
            raise DataError(
                f"Only bills of up to a year are quoted on a discount basis, and {to_label(years)} "
                f'is longer. Name the bills, as compounding={{"3m": "{convention}"}}.'
            )
        with np.errstate(all="ignore"):
            values[:, place] = to_continuous(values[:, place], years, convention)
    if (impossible := ~np.isfinite(values) & rates.notna().to_numpy()).any():
        row, place = np.argwhere(impossible)[0]
        raise DataError(
            f"No price gives a rate of {rates.iat[row, place]:.4g}% ({conventions[place]}) at "
            f"{to_label(rates.columns[place])} on {rates.index[row]:%Y-%m-%d}. Check that number, "
            "and units=."
        )
    return pd.DataFrame(values, rates.index, rates.columns)


def conversion_notes(conventions: "pd.Series[str]") -> tuple[str, ...]:
    """Return a note for each convention that was converted, given those of the maturities."""
    notes = []
    for name in conventions[~conventions.isin(["", "continuous"])].unique():
        held = conventions.index[conventions == name]
        which = f"{listing(map(to_label, held))} " * (len(held) < len(conventions))
        origin = f"{name} compounding"
        if name in DISCOUNTS:
            origin = f"a discount basis (actual/{DISCOUNTS[name]})"
        notes.append(f"{which}converted from {origin}")
    return tuple(notes)
