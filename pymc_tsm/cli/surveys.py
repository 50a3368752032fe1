"""The surveys that a command's arguments name: files, or the SPF to download."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import pymc_tsm as tsm
from pymc_tsm.cli.common import text_option
from pymc_tsm.cli.settings.values import Names

if TYPE_CHECKING:
    import pandas as pd

Surveys = Annotated[
    list[Path] | None,
    text_option("One or more files of surveys of rates, or spf to download."),
    Names(("spf",)),
]
SurveyUnits = Annotated[str | None, text_option("The surveys' unit: percent, decimal or bp.")]


def _by_span(path: Path, dayfirst: bool | None) -> "pd.DataFrame | None":
    """Return a file's table if it is by date, and each heading is a horizon or a span."""
    from pymc_tsm.data.surveys import span_of

    try:
        with warnings.catch_warnings(record=True, action="always") as held:
            for heading in (table := tsm.read_table(path, dayfirst=dayfirst)):
                span_of(heading)
    except tsm.DataError:
        return None
    # The reader's warnings matter only now that the file is known to be such a table.
    for each in held:
        warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
    return table


def _holds_surveys(path: Path, dayfirst: bool | None) -> bool:
    """Say whether a file reads as surveys, and could not be yields under headings such as "1y"."""
    try:
        with warnings.catch_warnings(action="ignore"):
            table = tsm.read_surveys(path, dayfirst=dayfirst, units="percent")
            is_point = (table["start_years"] == table["end_years"]).all()
            return not is_point or _by_span(path, dayfirst) is None
    except (tsm.DataError, OSError):
        return False


def split_files(
    files: list[Path], surveys: list[Path] | None, dayfirst: bool | None
) -> tuple[list[Path], list[Path]]:
    """Return the files of yields and those of surveys.

    A flag takes one word, so in ``--surveys a.xlsx b.xlsx`` the second arrives among the yields.
    """
    if not surveys or len(files) == 1:
        return files, surveys or []
    more = [path for path in files if _holds_surveys(path, dayfirst)]
    return [path for path in files if path not in more] or files, [*surveys, *more]


def surveys_of(
    paths: list[Path], units: str | None, dayfirst: bool | None, **download: Any
) -> "pd.DataFrame | None":
    """Return any surveys, as a block takes them."""
    if not paths:
        return None
    files = [path for path in paths if str(path).lower() != "spf" or path.is_file()]
    # A lone table of spans stays as it is, so that each of its columns keeps an error of its own.
    if len(paths) == len(files) == 1 and not units:
        table = _by_span(files[0], dayfirst)
        if table is not None:
            return table
    try:
        tables = [tsm.read_surveys(files, units=units, dayfirst=dayfirst)] if files else []
    except tsm.DataError as error:
        raise tsm.DataError(str(error).replace(" units=", " --survey-units=")) from None
    if len(files) == len(paths):
        return tables[0]
    return tsm.read_surveys([*tables, tsm.datasets.spf(**download)], units="percent")
