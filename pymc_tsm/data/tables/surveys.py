"""Reading surveys' forecasts into one table, in one unit."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pymc_tsm._backend.checks import warn_caller
from pymc_tsm.data.compounding import to_continuous
from pymc_tsm.data.errors import DataError, listing, printable
from pymc_tsm.data.io.sheets import Sheet, SheetChoice, Source, read_sources
from pymc_tsm.data.tables.survey_layouts import find_forecasts, numbers_in
from pymc_tsm.data.units import could_be_decimal, percent_factor

_COLUMNS = ["date", "variable", "start_years", "end_years", "value", "source", "published", "basis"]
_KEY = ["date", "variable", "start_years", "end_years", "source"]
_BASES = ("discount", "continuous", "as given")


def _in_percent(rows: pd.DataFrame, units: str | None) -> tuple[np.ndarray, list[str]]:
    """Return forecasts in percent a year, and any doubt about their unit."""
    values, signs = numbers_in(rows, "value")
    values = values * percent_factor(units)
    if (odd := (values > 100) | (values < -10)).any():
        row = rows.iloc[odd.argmax()]
        raise DataError(
            f"Read as {units or 'percent'}, the forecast {row['source']!r} of "
            f"{row['date']:%Y-%m-%d} is {values[odd][0]:.4g}% a year, which is not credible. Pass "
            'units="percent", "decimal" or "bp" to match the data, and mark missing values with NA.'
        )
    if units or signs or not could_be_decimal(values):
        return values, []
    doubt = (
        f"The forecasts run from {values.min():.4g} to {values.max():.4g}, so they may be "
        'decimals. Pass units="decimal" if 0.05 means 5%, or units="percent" if they really are '
        "this near zero."
    )
    # The SPF's files and this reader's own tables state a basis, and are written in percent.
    if (rows["basis"] == "").any():
        raise DataError(doubt)
    return values, [f"{doubt} They were read as percent."]


def _converted(rows: pd.DataFrame, basis: str | None) -> pd.DataFrame:
    """Turn discount rates into continuously compounded yields, and record each row's basis."""
    if unknown := sorted({*rows["basis"]} - {"", *_BASES}):
        raise DataError(f"The basis {unknown[0][:60]!r} is unknown. Use one of {listing(_BASES)}.")
    is_bill = rows["variable"] == "tbill_3m"
    # Where a table tells bills from other rates, only the bills can be quoted at a discount.
    covered = is_bill if is_bill.any() else rows["variable"] == "short_rate"
    quoted = rows["basis"].replace("", "as given")
    quoted = quoted.mask(covered & (quoted == "as given"), basis or "as given")
    if basis == "as given":
        quoted = quoted.replace("discount", "as given")
    continuous = to_continuous(rows["value"], 0.25, "discount")
    return rows.assign(
        value=rows["value"].mask(quoted == "discount", continuous),
        basis=quoted.replace("discount", "continuous"),
    )


def _still_ahead(rows: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Return the forecasts whose target is not over at their date, and a notice of any others."""
    if not (over := rows["end_years"] <= 0).any():
        return rows, []
    first = rows[over].iloc[0]
    example = f"such as {first['source']!r} on {first['date']:%Y-%m-%d}"
    if over.all():
        raise DataError(
            f"Every forecast's target is over at its date, {example}. Date each forecast by when "
            "it was made."
        )
    return rows[~over], [
        f"Left out {over.sum()} of {len(rows)} forecasts, whose target is over at their date, "
        f"{example}."
    ]


def _joined(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Return some tables' forecasts in order, each once. Where they overlap, they must agree."""
    rows = pd.concat(tables, ignore_index=True).sort_values([*_KEY, "published"])
    # A saved table may have rounded its spans.
    keys = rows[_KEY].round({"start_years": 3, "end_years": 3})
    first = rows["value"].groupby([keys[name] for name in _KEY]).transform("first")
    if (differ := abs(rows["value"] - first) > 1e-6).any():
        row = rows[differ].iloc[0]
        raise DataError(
            f"The forecast {row['source']!r} of {row['date']:%Y-%m-%d} is given twice, as "
            f"{first[row.name]:.6g} and {row['value']:.6g}. Read either a survey's mean or its "
            'median, not both, and tell different surveys apart in a column "source".'
        )
    return rows[~keys.duplicated()].reset_index(drop=True)


def read_surveys(
    source: Source | Sequence[Source],
    *,
    units: str | None = None,
    basis: str | None = None,
    sheet: SheetChoice = None,
    dayfirst: bool | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read surveys' forecasts of interest rates and inflation from text or workbooks.

    Parameters
    ----------
    source : path, open file, pandas.DataFrame, or a list of these to join
        Each has one of four layouts:

        - The Philadelphia Fed's mean or median file of TBILL, BILL10, CPI or CPI10, from its Survey
          of Professional Forecasters (SPF).
        - The columns ``date``, ``start_years``, ``end_years`` and ``value``.
        - The columns ``date``, ``target`` and ``value``. The target ``"end of 2026"`` or
          ``"2026-06-30"`` is a point, and ``"2026"`` or ``"2026Q4"`` is an average.
        - A column of dates, and one for each target, or for each span such as ``"5y-10y"``.

        The last three may also have the columns ``variable``, ``source``, ``published`` and
        ``basis``. Forecasts whose target is over at their date are left out, with a warning.
    units : {"percent", "decimal", "bp"}, optional
        The default is percent. It is needed if the forecasts are so small as to look like decimals.
    basis : {"discount", "continuous", "as given"}, optional
        How the bill rates are quoted, or the short rates of a table with no bills, where the source
        does not tell. Discount rates, such as the SPF's, are converted unless this is "as given".
    sheet, dayfirst, encoding : optional
        A workbook's sheet; whether 01/02/2024 is in February; and a text file's encoding.

    Returns
    -------
    surveys : pandas.DataFrame
        A row for each forecast, in order of date, variable and span, with these columns:

        - ``date``: the day from which the forecast counts. For the SPF, this is the end of the
          quarter's second month.
        - ``variable``: "tbill_3m", "cpi_inflation" or, if the table names none, "short_rate".
        - ``start_years``, ``end_years``: the span that the forecast averages over, in years from
          ``date``. They are equal for a point, and the start is negative for a span under way.
        - ``value``: the forecast, in percent a year.
        - ``source``: a label such as "SPF TBILL3". By default it is the target or the span.
        - ``published``: the day by which the forecast was public. By default it is ``date``.
        - ``basis``: "continuous" if the value is known to be so compounded, or else "as given".

    Raises
    ------
    DataError
        If a file is unreadable or ambiguous, a value is not credible, or two sources disagree.

    Notes
    -----
    A discount rate of d percent becomes ``-100 (365/91) ln(1 - (d/100) (91/360))``, which is the
    continuously compounded yield of a 91-day bill.

    Examples
    --------
    >>> table = pd.DataFrame({"date": ["2025-06-30"], "end of 2026": [3.1], "2027": [2.9]})
    >>> tsm.read_surveys(table)[["source", "start_years", "end_years", "value"]]
            source  start_years  end_years  value
    0  end of 2026          1.5        1.5    3.1
    1         2027          1.5        2.5    2.9
    """
    percent_factor(units)
    if basis not in (None, *_BASES):
        raise DataError(f"basis must be one of {listing(_BASES)}, not {basis!r}.")

    def read(one: Sheet) -> tuple[pd.DataFrame, list[str]]:
        rows, doubts = find_forecasts(one, dayfirst)
        rows, over = _still_ahead(rows)
        values, small = _in_percent(rows, units)
        return _converted(rows.assign(value=values), basis)[_COLUMNS], [*doubts, *over, *small]

    found = read_sources(source, read, sheet, encoding)
    surveys = _joined([rows for rows, _ in found])
    for doubt in dict.fromkeys(doubt for _, doubts in found for doubt in doubts):
        warn_caller(printable(doubt))
    types = dict.fromkeys(["variable", "source", "basis"], str)
    return surveys.astype({**types, "date": "datetime64[us]", "published": "datetime64[us]"})
