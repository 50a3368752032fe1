"""From a sheet of forecasts, in any of their layouts, to a row for each forecast."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from pymc_tsm.data.dates import day_first, read_dates, split_date, split_dates
from pymc_tsm.data.errors import DataError, NoTableError, listing
from pymc_tsm.data.io.cells import is_number, plain, read_number, read_numbers
from pymc_tsm.data.io.sheets import Sheet
from pymc_tsm.data.maturities import split_label, to_label
from pymc_tsm.data.tables.layout import Table, dated_table, stripped
from pymc_tsm.data.tables.spf import is_spf, spf_forecasts
from pymc_tsm.data.tables.survey_targets import target_spans

# Each name's other spellings, as `plain` writes them but with no spaces.
_HEADINGS = {
    "date": r"(survey|forecast|asof)?date|dateofsurvey|asof",
    "variable": r"variable|series|indicator",
    "start_years": r"start(years?)?",
    "end_years": r"end(years?)?",
    "target": r"(forecast)?(target|horizon)(date|period|year)?",
    "value": r"(value|forecast|mean|median|rate)(percent|pct)?",
    "source": r"source",
    "published": r"(published|publication|released?)(date|on)?",
    "basis": r"basis",
}
_THREE_MONTHS = r"((3|three)(m|mo|months?))?"
_VARIABLES = {
    "tbill_3m": rf"{_THREE_MONTHS}(t|treasury)?bills?(rate)?{_THREE_MONTHS}|tb3ms?|dtb3",
    "short_rate": r"(short(term)?|policy|overnight|cash|bank)(interest)?rate|fedfunds(rate)?",
    "cpi_inflation": r"(headline)?(cpi|hicp|(cpi|hicp)?inflation(rate)?)",
}
_ABOUT = ["variable", "source", "published", "basis"]


def _standard(text: str, spellings: dict[str, str]) -> str | None:
    word = plain(text).replace(" ", "")
    return next((name for name, pattern in spellings.items() if re.fullmatch(pattern, word)), None)


def _variable(text: str) -> str:
    if name := _standard(text, _VARIABLES):
        return name
    raise DataError(
        f"The variable {text[:60]!r} is not one of {listing(_VARIABLES)}. Rename it, or remove "
        "its rows."
    )


def _table(sheet: Sheet, dayfirst: bool | None) -> Table:
    """Find the rows by the surveys' dates, though other columns and headings may be dates too."""
    cells, runs_down = sheet.cells.copy(), False
    for (row, column), cell in np.ndenumerate(cells[:20, :100]):
        if _standard(cell, _HEADINGS) == "date" and any(map(split_date, cells[row:, column])):
            cells[row, column], runs_down = "date", True
    table = dated_table(replace(sheet, cells=cells), dayfirst, may_run_across=not runs_down)
    table.check_rows(table.header)
    if _standard(table.labels[table.header], _HEADINGS) == "target":
        raise DataError('No column says when the forecasts were made. Add one, headed "date".')
    for row in table.headings[: table.header]:
        above = [cell for cell, name in zip(row, table.names, strict=True) if name]
        if above and all(split_label(cell) or _standard(cell, _VARIABLES) for cell in above):
            raise DataError(
                f"The table has a second row of headings: {listing(above, 3)}. Head each column "
                'once, as "5y-10y", and name any variable in a column "variable".'
            )
    return table


def _cells(table: Table) -> pd.DataFrame:
    """Return the columns that have a heading and a cell, by date, under their standard names."""
    names = [_standard(name, _HEADINGS) or name for name in table.names]
    cells = pd.DataFrame(stripped(table.cells), table.dates, names, dtype=object)
    cells = cells.loc[:, (cells.columns != "") & (cells != "").any().to_numpy()]
    if (repeated := cells.columns.duplicated(keep=False)).any():
        name = cells.columns[repeated][0]
        headings = [repr(table.names[i]) for i, each in enumerate(names) if each == name]
        raise DataError(f"The columns {listing(headings)} have the same meaning. Keep one.")
    return cells.rename_axis("date")


def numbers_in(rows: pd.DataFrame, column: str) -> tuple[np.ndarray, bool]:
    """Return a column of forecasts' cells as numbers, and whether they had percent signs."""
    numbers, is_text, signs = read_numbers(rows[column].to_numpy(object))
    if (bad := is_text | np.isinf(numbers)).any():
        row = rows.iloc[bad.argmax()]
        raise DataError(
            f"A forecast of {row['date']:%Y-%m-%d} has {row[column][:40]!r} as its {column}, which "
            "is not a finite number. Correct it, or mark it missing with NA."
        )
    return numbers, signs


def _is_given(cell: str) -> bool:
    return isinstance(number := read_number(cell), str) or not np.isnan(number)


def _listed(cells: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Return a row for each forecast in a long or a wide table, and the headings left out."""
    if "value" in cells:
        span = ["start_years", "end_years"]
        span = span if {*span} <= {*cells} else ["target"]
        if span[0] not in cells:
            raise DataError(
                "No column says what each value forecasts. Add start_years and end_years, or a "
                'column "target" with cells such as "end of 2026" or "1y".'
            )
        kept = [name for name in cells if name in ("value", *span, *_ABOUT)]
        return cells[kept].reset_index(), [name for name in cells if name not in kept]
    about = [name for name in cells if name in _ABOUT]
    if misplaced := [name for name in cells if name in _HEADINGS and name not in about]:
        raise DataError(f'The table has a column {misplaced[0]}, but none headed "value". Add it.')
    targets = [name for name in cells if name not in about and any(map(is_number, cells[name]))]
    if not targets:
        raise NoTableError("No column has both a heading and numbers. Head it like date,1y,5y-10y.")
    text = [n for n in cells if n not in (*about, *targets) and any(map(_is_given, cells[n]))]
    return cells.reset_index().melt(["date", *about], targets, "target"), text


def _completed(rows: pd.DataFrame, dayfirst: bool | None) -> pd.DataFrame:
    """Work out each forecast's span, and fill in the columns that a table may omit."""
    if "target" in rows:
        start, end = target_spans(rows["target"], rows["date"], dayfirst)
        label = rows["target"]
    else:
        start, end = (numbers_in(rows, name)[0] for name in ("start_years", "end_years"))
        label = None
    if (bad := ~((start >= -100) & (start <= end) & (end <= 100))).any():
        row = bad.argmax()
        raise DataError(
            f"A forecast of {rows['date'].iloc[row]:%Y-%m-%d} runs from {start[row]:g} to "
            f"{end[row]:g} years ahead. Give its start and then its end, in years from its date."
        )
    if label is None:
        label = ["-".join(map(to_label, sorted({*span}))) for span in zip(start, end, strict=True)]
    about = rows.reindex(columns=_ABOUT, fill_value="")
    given = about.map(_is_given)
    published = rows["date"].copy()
    if (known := given["published"]).any():
        published[known] = read_dates(about["published"][known].to_numpy(object), dayfirst)
    variables = about["variable"] if given["variable"].any() else "short_rate"
    rows = rows.assign(
        variable=variables,
        start_years=start,
        end_years=end,
        source=about["source"].where(given["source"], label),
        published=published,
        basis=about["basis"].map(plain).where(given["basis"], ""),
    )
    return rows.replace({"variable": {text: _variable(text) for text in rows["variable"].unique()}})


def find_forecasts(sheet: Sheet, dayfirst: bool | None) -> tuple[pd.DataFrame, list[str]]:
    """Return a sheet's forecasts, and what the user should be warned of.

    The columns include those of `read_surveys`, but `value` is still text, and `basis` is empty
    where the sheet does not tell it.
    """
    if dayfirst is None:
        # A date in any column, or in a heading, can show the order for them all.
        dayfirst = day_first(split_dates(pd.unique(sheet.cells.ravel())))
    table = _table(sheet, dayfirst)
    cells = _cells(table)
    from_spf = "value" not in cells and is_spf(sheet, table.names)
    rows, left_out = spf_forecasts(cells) if from_spf else _listed(cells)
    rows = rows[rows["value"].map(_is_given)].reset_index(drop=True)
    if rows.empty:
        raise NoTableError("Every forecast is missing. Give a table that has some.")
    doubts = [f"Left out the columns {listing(map(repr, left_out))}."] * bool(left_out)
    return rows if from_spf else _completed(rows, dayfirst), [*table.doubts, *doubts]
