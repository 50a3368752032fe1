"""Tables with a row for each observation, turned into ones with a column for each series."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from pymc_tsm.data.errors import DataError, listing
from pymc_tsm.data.io.cells import plain, read_numbers
from pymc_tsm.data.limits import MAX_MATURITIES, check_count
from pymc_tsm.data.tables.headings import MATURITY_NAME, read_heading
from pymc_tsm.data.tables.layout import DATE_NAME, Table, stripped

_VALUE = re.compile(
    r"(obs |observation )?(value|wert|valeur|valor)|(\w+ )*(yield|rate|yld)s?( .+)?"
)
_SERIES = re.compile(
    r"key|(series|variable|ticker|instrument|curve|type|country|currency|ref area|geo|issuer)( .+)?"
)
# SDMX describes the dates with codes that look like maturities, such as P1D.
_ABOUT_DATES = re.compile(r"freq(uency)?|time format|obs .+")


def _value_column(table: Table, names: list[str], candidates: list[int]) -> int | None:
    named = [place for place in candidates if _VALUE.fullmatch(names[place])]
    if len(named) == 1:
        return named[0]
    numeric = []
    for place in named or candidates:
        numbers, is_text, _ = read_numbers(table.cells[:1000, place])
        if np.isfinite(numbers).sum() > is_text.sum() and names[place]:
            numeric.append(place)
    if len(numeric) > 1 and table.dates.has_duplicates:
        raise DataError(
            f"The dates repeat, and several columns could hold the values: "
            f"{listing(repr(table.names[place]) for place in numeric)}. Keep one row for each "
            'date, or head one column "value".'
        )
    return numeric[0] if len(numeric) == 1 else None


def widened(table: Table) -> Table:
    """Return a long table with a column for each series, or any other table as it is.

    Each column that describes the series becomes a row of headings, labelled with its name.
    """
    names = [plain(name) for name in table.names]
    sample = table.cells[:: 1 + len(table.cells) // 200]
    others = [
        place
        for place, name in enumerate(names)
        if name and not (_ABOUT_DATES.fullmatch(name) or DATE_NAME.fullmatch(name))
    ]
    keys = [place for place in others if MATURITY_NAME.search(names[place])] or [
        place
        for place in others
        if any((found := read_heading(cell)) and found.unit for cell in set(sample[:, place]))
    ]
    keys = [place for place in keys if any(sample[:, place]) and not _VALUE.fullmatch(names[place])]
    keys += [place for place in others if _SERIES.fullmatch(names[place]) and place not in keys]
    value = _value_column(table, names, [p for p in range(len(names)) if p not in keys])
    if value is None or not keys:
        return table
    table.check_rows(table.header)
    others = [place for place in others if place != value]
    about = pd.DataFrame({place: _distinct(table.cells[:, place]) for place in others})
    rows, dates = pd.factorize(table.dates, sort=True)

    def numbered(places: list[int]) -> tuple[np.ndarray, int]:
        series = about.groupby(places, sort=False, observed=True).ngroup().to_numpy()
        return series, int(pd.Index(series * len(dates) + rows).duplicated().sum())

    series, repeats = numbered(keys)
    for place in others:
        # Another column may tell apart the series that share a maturity.
        if repeats and place not in keys and 2 * (more := numbered([*keys, place]))[1] < repeats:
            keys, (series, repeats) = [*keys, place], more
    if repeats:
        row = pd.Index(series * len(dates) + rows).duplicated().argmax()
        raise DataError(
            f"There is more than one row for {listing(about.loc[row, keys], 3)[:100]} on "
            f"{table.dates[row]:%Y-%m-%d}. Keep one."
        )
    check_count(series.max() + 1, MAX_MATURITIES, "maturities or series")
    cells = np.full((len(dates), series.max() + 1), "", dtype=object)
    cells[rows, series] = table.cells[:, value]
    grouped = about.groupby(series)
    steady = [place for place in others if grouped[place].nunique().max() == 1]
    first = np.unique(series, return_index=True)[1]
    described = about.iloc[first][steady].to_numpy(object).T
    varied = [place for place in keys if about[place].nunique() > 1] or keys[:1]
    own = [" ".join(row) for row in about.iloc[first][varied].to_numpy(object)]
    top = zip(table.labels[: table.header], table.headings, strict=False)
    titles = [" ".join([label, *row]) for label, row in top] + [table.names[value]]
    blank = np.full((len(titles), len(own)), "", dtype=object)
    return replace(
        table,
        sheet=replace(table.sheet, separator=table.sheet.separator and ","),
        dates=dates,
        cells=cells,
        headings=np.vstack([blank, np.array([own], dtype=object), described]),
        labels=[*titles, "date", *(f"{table.names[place]}:" for place in steady)],
        notes=(*table.notes, f"a long table, with its values in {table.names[value]!r}"),
    )


def _distinct(column: np.ndarray) -> pd.Categorical:
    codes, texts = pd.factorize(column)
    return pd.Categorical(stripped(texts))[codes]
