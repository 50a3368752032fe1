"""Reading yields or bonds from a file."""

import warnings
from collections.abc import Iterable
from typing import Any

import pandas as pd

from pymc_tsm.data.bond_table import BondTable, Where
from pymc_tsm.data.bonds import Bonds
from pymc_tsm.data.errors import DataError, listing
from pymc_tsm.data.maturities import split_label
from pymc_tsm.data.tables import Source, read_cells, read_table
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


def _bond_cells(source: Source | pd.DataFrame) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        return source
    return read_cells(source, "maturity,coupon,clean_price")


def read_bonds(
    source: Source | pd.DataFrame,
    *,
    settlement: Any = None,
    frequency: int | str | None = None,
    **options: Any,
) -> Bonds:
    """Read one day's bond prices from a CSV or space-separated file.

    Parameters
    ----------
    source : path, open file or pandas.DataFrame
        A header such as ``maturity,coupon,clean_price``, and then a row for each bond.
    settlement, frequency, **options
        As for `Bonds`, whose other options are ``price``, ``quote``, ``where``, ``day_count``,
        ``end_of_month``, ``face``, ``units`` and ``dayfirst``.

    Returns
    -------
    bonds : Bonds
        With prices per 100 of face.

    Raises
    ------
    DataError
        If the file is unreadable or ambiguous, a bond has matured, or a price is not credible.
    """
    return Bonds(_bond_cells(source), settlement=settlement, frequency=frequency, **options)


def read_bond_history(
    source: Source | pd.DataFrame,
    *,
    where: Where | None = None,
    dayfirst: bool | None = None,
    **options: Any,
) -> list[Bonds]:
    """Read bond prices for a run of dates, from a table with a column ``settlement``.

    Parameters
    ----------
    source, where, dayfirst, **options
        As for `read_bonds`.

    Returns
    -------
    list of Bonds
        One for each date, earliest first, as `fit_curves` takes them.
    """
    table = BondTable(_bond_cells(source), dayfirst)
    table.choose(where)
    dates, days = table.dates("settlement"), []
    table.refuse(dates.isna(), "The date is missing", 'Give each row\'s in a column "settlement".')
    for date, rows in table.cells.groupby(dates):
        try:
            days.append(Bonds(rows, dayfirst=table.dayfirst, **options))
        except DataError as error:
            raise DataError(f"On {date:%Y-%m-%d}: {error}") from None
    return days
