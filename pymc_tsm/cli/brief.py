"""The command that writes a morning's briefing."""

from pathlib import Path
from typing import Annotated, Any

import typer

from pymc_tsm.cli import inputs
from pymc_tsm.cli.common import (
    DayFirst,
    Encoding,
    Out,
    Overwrite,
    Sheets,
    Strict,
    check_out,
    plain_messages,
    results_folder,
    text_option,
)
from pymc_tsm.cli.countries import Abroad, abroad_of
from pymc_tsm.cli.inflation import Cpi, Real, inflation_series
from pymc_tsm.cli.panel import (
    Macro,
    Proxy,
    Saved,
    Transforms,
    loaded_panel_fit,
    other_series,
    saved_file,
)
from pymc_tsm.cli.surveys import Surveys, SurveyUnits

BRIEF_FILES = ("brief.html", "brief.xlsx")


def _days(path: Path, dayfirst: bool | None) -> Any:
    from pymc_tsm.data.tables.days import read_days

    return read_days(path, dayfirst)


def brief(
    saved: Saved,
    file: inputs.Files,
    out: Out = None,
    overwrite: Overwrite = False,
    maturities: Annotated[
        str | None, text_option("Spot and forward rates to show. [default: 2y,5y,10y,5y5y]")
    ] = None,
    horizon: Annotated[int, typer.Option(min=1, help="Months of the policy path.")] = 24,
    meetings: Annotated[
        Path | None, text_option("A file of the coming meetings' dates, for the policy path.")
    ] = None,
    title: Annotated[str | None, text_option("The page's heading.")] = None,
    end: Annotated[str | None, text_option("The day to brief on. [default: the last]")] = None,
    macro: Macro = None,
    surveys: Surveys = None,
    survey_units: SurveyUnits = None,
    endpoint_proxy: Proxy = None,
    real: Real = None,
    cpi: Cpi = None,
    abroad: Abroad = None,
    units: inputs.Units = None,
    maturity_unit: inputs.MaturityUnit = None,
    check_units: inputs.CheckUnits = True,
    quote: inputs.Quote = None,
    frequency: inputs.Frequency = None,
    compounding: inputs.Compounding = None,
    screen: inputs.Screen = "warn",
    columns: inputs.Columns = None,
    sheet: Sheets = None,
    dayfirst: DayFirst = None,
    encoding: Encoding = None,
    refresh: inputs.Refresh = None,
    timeout: inputs.Timeout = 30,
    strict: Strict = False,
    transform: Transforms = None,
) -> None:
    """Say what moved the curve, from a saved fit and the latest yields, on one page."""
    with plain_messages():
        if out is not None and out.suffix.lower() in (".html", ".htm", ".xlsx"):
            raise ValueError(
                f"--out is a folder, for {' and '.join(BRIEF_FILES)}. Drop the suffix."
            )
        check_out(out, overwrite, BRIEF_FILES)
        path = saved_file(saved)
        file, series = other_series(
            file, macro, surveys, survey_units, endpoint_proxy, dayfirst, refresh, timeout,
            transform, bool(real),
        )  # fmt: skip
        series |= inflation_series(real, cpi, dayfirst, end, refresh=refresh, timeout=timeout)
        days = None if meetings is None else _days(meetings, dayfirst)
        yields, source, _ = inputs.panel_of(
            file, None, columns, refresh, timeout, thin_downloads=False, end=end, units=units,
            maturity_unit=maturity_unit, check_units=check_units, quote=quote, frequency=frequency,
            sheet=sheet, dayfirst=dayfirst, encoding=encoding, compounding=compounding,
            screen=screen,
        )  # fmt: skip
        from pymc_tsm.cli.brief_results import run_brief

        block, idata = loaded_panel_fit(path)
        series["abroad"] = abroad_of(abroad, None, block.yields.freq, end=end, dayfirst=dayfirst)
        run_brief(
            block, idata, yields, source,
            results_folder(out, f"brief-{yields.dates[-1]:%Y-%m-%d}", overwrite, BRIEF_FILES),
            title, strict, maturities=maturities and maturities.split(","), horizon=horizon,
            meetings=days, **series,
        )  # fmt: skip
