"""Conversion to percent a year, with checks: a wrong unit can fit well and give absurd premia."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pymc_tsm.data.errors import DataError, listing

_TO_PERCENT = {"percent": 1.0, "decimal": 100.0, "bp": 0.01}
_OVERRIDE = "If the numbers are right as they are, pass check_units=False."


def change_sizes(values: NDArray[Any]) -> NDArray[Any]:
    """Return each column's root-mean-square change over one period, or NaN if it has none."""
    sizes = np.full(values.shape[1], np.nan)
    for column, series in enumerate(values.T):
        rows = np.flatnonzero(~np.isnan(series))
        if len(rows) > 1:
            sizes[column] = np.sqrt(np.mean(np.diff(series[rows]) ** 2 / np.diff(rows)))
    return sizes


def could_be_decimal(values: NDArray[Any]) -> bool:
    """Say whether some yields, as decimals, would all lie between -2% and 50%."""
    return not ((values <= -0.02) | (values >= 0.5)).any()


def percent_factor(units: str | None) -> float:
    """Return what turns numbers in some unit into percent."""
    if units not in (None, *_TO_PERCENT):
        raise DataError(f"units must be one of {listing(_TO_PERCENT)}, not {units!r}.")
    return _TO_PERCENT[units or "percent"]


def to_percent(
    values: NDArray[Any], units: str | None, periods_per_year: int, check: bool
) -> NDArray[Any]:
    """Return yields in percent a year. Undeclared units are percent, unless that is in doubt."""
    # R's NA is a signalling NaN, on which arithmetic warns.
    percent = np.where(np.isnan(values), np.nan, values) * percent_factor(units)
    if not check:
        return percent
    low, high = np.nanmin(percent), np.nanmax(percent)
    span = f"Read as {units or 'percent'}, the yields run from {low:.4g}% to {high:.4g}% a year"
    if high > 100 or low < -10:
        raise DataError(
            f'{span}, which is not credible. Pass units="percent", "decimal" or "bp" to match '
            f"the data, and mark missing values as NaN, not with a number. {_OVERRIDE}"
        )
    is_small = could_be_decimal(percent)
    # Real yields have been below -4%, so as decimals they can pass the bound for nominal ones.
    if not is_small and max(-low, high) >= 0.1:
        return percent
    if is_small and units is None:
        raise DataError(
            f'{span}, so they may be decimals. Pass units="decimal" if 0.05 means 5%, '
            'or units="percent" if rates really were this near zero.'
        )
    # Even yields at the zero lower bound move by more than 3.5 basis points a year.
    volatility = np.fmax.reduce(change_sizes(percent)) * np.sqrt(periods_per_year)
    if volatility < 0.035 and len(values) >= 12:
        raise DataError(
            f'{span} and hardly move, so the unit looks wrong. Pass units="decimal" if 0.05 '
            f'means 5%, or units="percent" if 5 does. {_OVERRIDE}'
        )
    return percent
