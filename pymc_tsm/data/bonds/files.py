"""From files of bonds to one table, and from that to each date's bonds."""

import re
import warnings
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_tsm._backend.checks import warn_caller
from pymc_tsm.data.bonds.headings import FEDINVEST, ROLES, is_maturity, matching
from pymc_tsm.data.bonds.prices import Bonds
from pymc_tsm.data.bonds.table import BondTable, Where
from pymc_tsm.data.dates import split_date
from pymc_tsm.data.errors import DataError
from pymc_tsm.data.io.sheets import Sheet, SheetChoice, read_sources
from pymc_tsm.data.tables.layout import stripped
from pymc_tsm.data.tables.series import listed_rows

_FEDINVEST_TYPE = re.compile(r"\s*(market\Wbased\s\w+|tips|frn)\s*", re.I)


def _with_header(sheet: Sheet) -> Sheet:
    """Add the header that FedInvest's download lacks, with one for any date before the CUSIP."""
    top = sheet.cells[:100].ravel()
    if not any(map(_FEDINVEST_TYPE.fullmatch, top)) or any(map(is_maturity, top)):
        return sheet
    filled = stripped(sheet.cells) != ""
    if not len(rows := np.flatnonzero(filled.sum(axis=1) >= len(FEDINVEST) - 1)):
        return sheet
    columns = np.flatnonzero(filled[rows].any(axis=0))
    is_dated = split_date(sheet.cells[rows[0], columns[0]]) is not None
    names = [*["date"] * is_dated, *FEDINVEST]
    if len(columns) < len(names):
        names.remove("CALL DATE")
    if len(columns) != len(names):
        return sheet
    cells = np.insert(sheet.cells, rows[0], "", axis=0)
    cells[rows[0], columns] = names
    return replace(sheet, cells=cells)


def _rows(sheet: Sheet) -> pd.DataFrame:
    """Return a sheet's table, with the coupons as a workbook shows them."""
    table = listed_rows(_with_header(sheet), is_maturity)
    if sheet.book is not None and (shown := sheet.book.percentages(sheet.name)) is not None:
        signed = listed_rows(_with_header(replace(sheet, cells=shown)), is_maturity)
        coupons = table.columns.isin(matching(table, ROLES["coupon"]))
        table.iloc[:, coupons] = signed.iloc[:, coupons]
    return table


def bond_cells(source: Any, sheet: SheetChoice, encoding: str | None) -> pd.DataFrame:
    """Return the rows of some sources, which must have the same headings."""
    if isinstance(source, pd.DataFrame):
        return source
    tables = read_sources(source, _rows, sheet, encoding)
    if any(list(table) != list(tables[0]) for table in tables):
        raise DataError("The sources have different headings. Give them all the same.")
    return pd.concat(tables, ignore_index=True)


def bonds_by_date(
    cells: pd.DataFrame, where: Where | None, dayfirst: bool | None, options: Mapping[str, Any]
) -> list[Bonds]:
    """Return each date's bonds. Warnings that differ only in their dates are given once."""
    table = BondTable(cells, dayfirst)
    table.choose(where)
    dates, days = table.dates("settlement"), []
    table.refuse(dates.isna(), "The date is missing", 'Give each row\'s in a column "settlement".')
    with warnings.catch_warnings(record=True, action="always") as caught:
        for date, rows in table.cells.groupby(dates):
            try:
                days.append(Bonds(rows, dayfirst=table.dayfirst, **options))
            except DataError as error:
                raise DataError(f"On {date:%Y-%m-%d}: {error}") from None
    alike = defaultdict(list)
    for each in caught or ():
        alike[re.sub(r"\d{4}-\d\d-\d\d", "", str(each.message))].append(each)
    for first, *rest in alike.values():
        more = f" The same holds on {len(rest)} more of the dates." * bool(rest)
        warn_caller(f"{first.message}{more}", first.category)
    return days
