"""The Philadelphia Fed's files of the Survey of Professional Forecasters (SPF)."""

import re
from collections.abc import Sequence

import pandas as pd

from pymc_tsm.data.errors import DataError, NoTableError, listing
from pymc_tsm.data.io.cells import plain
from pymc_tsm.data.io.sheets import Sheet

_CODE = re.compile(r"(TBILL|CPI)(?P<horizon>[1-6A-D])|(?P<long>BILL|CPI)10", re.I)
_ANY_CODE = re.compile(r"[a-z]{2}\w*[a-z_](\d\d?|5yr)", re.I)
# These surveys came out after the end of their quarter's second month. That of 1990Q2 was taken in
# retrospect, and the others waited for statistics that a government shutdown had delayed.
_LATE = {
    "1990Q2": "1990-08-31",
    "1996Q1": "1996-03-11",
    "2019Q1": "2019-03-22",
    "2026Q1": "2026-03-06",
}


def is_spf(sheet: Sheet, names: Sequence[str]) -> bool:
    """Say whether a sheet's headings are the SPF's, for any of that survey's variables."""
    by_quarter = any({"year", "quarter"} <= {*map(plain, row)} for row in sheet.cells[:10])
    return any(_CODE.fullmatch(n) or (by_quarter and _ANY_CODE.fullmatch(n)) for n in names)


def _months_ahead(code: re.Match[str], month: pd.Series) -> tuple[pd.Series | int, int]:
    """Return when a column's span starts, in months from the end of `month`, and its length."""
    # Inflation is the change between two quarters' average prices, so it runs from the middle of
    # one quarter to that of another. The survey's own date stands for the middle of its quarter.
    shift = -1 if code[0].startswith("CPI") else 0
    if code["long"]:
        return shift - month, 120
    if code["horizon"].isdigit():
        return shift + 1 + 3 * (int(code["horizon"]) - 3), 3
    return shift + 12 * "ABCD".index(code["horizon"]) - month, 12


def spf_forecasts(cells: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Return a row for each forecast in cells indexed by date, and the headings not understood."""
    if "id" in map(plain, cells):
        raise DataError(
            "The file holds individual forecasters' answers, since it has a column ID. Download "
            "the mean or the median responses, such as mean_tbill_level.xlsx."
        )
    codes = {name: code for name in cells if (code := _CODE.fullmatch(name.upper()))}
    ahead = {name: code for name, code in codes.items() if code["horizon"] not in ("1", "2", "A")}
    if not ahead:
        raise NoTableError(
            f"The SPF's columns {listing(cells, 4)} are not forecasts of the bill rate or of CPI "
            "inflation in periods to come. Give the files of TBILL, BILL10, CPI or CPI10, such as "
            "mean_tbill_level.xlsx, with all their columns."
        )
    quarters = cells.index.to_period("Q")
    dates = pd.Series((quarters.asfreq("M") - 1).end_time.normalize())
    published = pd.to_datetime(pd.Series(quarters.astype(str)).map(_LATE.get)).fillna(dates)
    forecasts = []
    for name, code in ahead.items():
        start, length = _months_ahead(code, dates.dt.month)
        is_bill = "BILL" in code[0]
        columns = {
            "date": dates,
            "variable": "tbill_3m" if is_bill else "cpi_inflation",
            "start_years": start / 12,
            "end_years": (start + length) / 12,
            "value": cells[name].to_numpy(),
            "source": f"SPF {code[0]}",
            "published": published,
            "basis": "discount" if is_bill else "as given",
        }
        forecasts.append(pd.DataFrame(columns))
    return pd.concat(forecasts, ignore_index=True), [name for name in cells if name not in codes]
