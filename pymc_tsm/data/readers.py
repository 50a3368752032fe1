"""Reading a yield panel from a file."""

import warnings
from collections.abc import Iterable
from typing import Any

import pandas as pd

from pymc_tsm.data.errors import DataError, listing
from pymc_tsm.data.maturities import split_label
from pymc_tsm.data.tables import Source, read_table
from pymc_tsm.data.yields import Yields


def read_yields(
    source: Source | pd.DataFrame,
    *,
    maturities: Iterable[float | str] | None = None,
    start: Any = None,
    end: Any = None,
    freq: str | None = None,
    units: str | None = None,
    maturity_unit: str | None = None,
    check_units: bool = True,
) -> Yields:
    """Read zero-coupon, continuously compounded yields from a tidy CSV file.

    Parameters
    ----------
    source : path, open file or pandas.DataFrame
        A header such as ``date,3m,1y,10y``, and then a row for each date. An empty cell is
        missing. Columns that are not maturities are left out, with a warning.
    maturities, start, end, freq, units, maturity_unit, check_units
        As for `Yields`.

    Returns
    -------
    yields : Yields
        In percent a year, by maturity in years.

    Raises
    ------
    DataError
        If the file is unreadable or ambiguous.
    """
    table = read_table(source)
    is_yield = [split_label(name) is not None for name in table.columns]
    others = [repr(name) for name, keep in zip(table.columns, is_yield, strict=True) if not keep]
    if not any(is_yield):
        raise DataError(
            f"No column is a maturity: found {listing(others) or 'only dates'}. "
            'Label the yields like "3m" and "10y", in the first row.'
        )
    if others:
        warnings.warn(f"Left out columns that are not maturities: {listing(others)}.", stacklevel=2)
    return Yields(
        table.loc[:, is_yield],
        maturities=maturities,
        start=start,
        end=end,
        freq=freq,
        units=units,
        maturity_unit=maturity_unit,
        check_units=check_units,
    )
