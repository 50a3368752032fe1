"""Limits on the size of the files and tables that the readers accept."""

from pymc_tsm.data.errors import DataError

MAX_BYTES = 200_000_000
MAX_DATES = 100_000
MAX_MATURITIES = 1_000
MAX_BONDS = 50_000
# Room for every date and maturity, and for titles and other columns beside them.
MAX_CELLS = 120_000_000


def check_size(size: int, what: str = "The file") -> None:
    """Refuse more bytes than the limit."""
    if size > MAX_BYTES:
        raise DataError(
            f"{what} is over the limit of {MAX_BYTES / 1e6:.0f} MB. Save only the dates and "
            "columns that you need."
        )


def check_count(count: int, limit: int, what: str) -> None:
    """Refuse more dates, maturities or bonds than their limit."""
    if count > limit:
        raise DataError(
            f"There are {count:,} {what}, and the limit is {limit:,}. Keep only those you need."
        )


def check_extent(rows: int, columns: int) -> None:
    """Refuse a table that would fill the memory once its rows were padded."""
    if rows * columns > MAX_CELLS or columns > 1.01 * MAX_DATES:
        raise DataError(
            f"The table spans {rows:,} rows and {columns:,} columns, which is over the limit of "
            f"{MAX_DATES:,} dates by {MAX_MATURITIES:,} maturities. Delete any stray cells far "
            "from the data, or save a part of it."
        )
