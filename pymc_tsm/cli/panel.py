"""The commands that fit a panel of yields."""

import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

import pymc_tsm as tsm
from pymc_tsm.cli import inputs
from pymc_tsm.cli.beside import Beside, PlotStart, read_beside
from pymc_tsm.cli.common import (
    PANEL_FILES,
    Accept,
    Chains,
    Cores,
    DayFirst,
    DrawCount,
    Encoding,
    Out,
    Overwrite,
    Priors,
    Progress,
    Seed,
    Sheets,
    Strict,
    Tune,
    check_out,
    console,
    plain_messages,
    results_folder,
    saved_fit,
    text_option,
)
from pymc_tsm.cli.countries import Abroad, abroad_of
from pymc_tsm.cli.inflation import Cpi, Real, RealMaturities, inflation_series
from pymc_tsm.cli.macro import transformed
from pymc_tsm.cli.models import MODELS, OFF, block_of, known_name
from pymc_tsm.cli.surveys import Surveys, SurveyUnits, split_files, surveys_of

_MAIN = "term-structure"

Saved = Annotated[Path, typer.Argument(help="A saved fit, or the folder of its results.")]
Horizon = Annotated[int, typer.Option(min=1, help="Periods to forecast.")]
Macro = Annotated[Path | None, text_option("A file of macro series or demand proxies, by date.")]
Transforms = Annotated[
    list[str] | None, text_option("A series of --macro to keep, as cpi=log_change_12m. Repeat it.")
]
Proxy = Annotated[Path | None, text_option("A file of estimates of a drifting neutral rate.")]


def other_series(
    files: Any, macro: Path | None, surveys: Any, survey_units: str | None, proxy: Path | None,
    dayfirst: bool | None, refresh: bool | None, timeout: float, transform: Any = None,
    inflation: bool = False,
) -> tuple[list[Path], dict[str, Any]]:  # fmt: skip
    """Return the files of yields, and the other series by their roles."""
    # A program that calls a command as a function may pass one path for either list.
    files, surveys = ([each] if isinstance(each, Path) else each for each in (files, surveys))
    files, surveys = split_files(files, surveys, dayfirst)
    series = {
        role: None if path is None else tsm.read_table(path, dayfirst=dayfirst)
        for role, path in {"macro": macro, "endpoint_proxy": proxy}.items()
    }
    series["macro"] = transformed(series["macro"], transform)
    series["surveys"] = surveys_of(
        surveys, survey_units, dayfirst, inflation=inflation, refresh=refresh, timeout=timeout
    )
    return files, series


def saved_file(saved: Path) -> Path:
    """Return the file of a saved fit, given that or the folder of its results."""
    return saved_fit(saved / PANEL_FILES[0] if saved.is_dir() else saved)


def loaded_panel_fit(path: Path) -> tuple[Any, Any]:
    """Return a saved block and its fit, unless they are of bonds."""
    from pymc_tsm.models.capabilities import HasBonds

    block, idata = tsm.load(path)
    if isinstance(block, HasBonds):
        raise ValueError(f"{path} is a fit to bonds. For another date, run pymc-tsm curve.")
    return block, idata


def _floor(text: str | None, model: str) -> Any:
    words: dict[str | None, Any] = {None: None, "free": "free"}
    if model == _MAIN:
        words |= {"auto": "auto", "none": OFF}
    try:
        return words[word] if (word := text and text.lower()) in words else float(str(text))
    except ValueError:
        allowed = " or ".join(filter(None, words))
        raise ValueError(
            f"--floor takes a number in percent, or {allowed}, not {text!r}."
        ) from None


def _view(text: str | None) -> tuple[Any, ...] | None:
    if text is None:
        return None
    try:
        rate, sd, *date = text.split(",", 2)
        return float(rate), float(sd), *date
    except ValueError:
        raise ValueError(
            f"--view takes a rate and its standard deviation in percent, as 3,0.5, not {text!r}."
        ) from None


def _part(help: str) -> Any:
    return typer.Option(help=help, show_default=False, rich_help_panel=f"With --model {_MAIN}")


def demo(
    out: Out = None,
    overwrite: Overwrite = False,
    horizon: Horizon = 12,
    draws: DrawCount = 1000,
    tune: Tune = 1000,
    chains: Chains = 4,
    cores: Cores = None,
    seed: Seed = 1,
    progress: Progress = True,
    beside: Beside = None,
    plot_start: PlotStart = None,
    strict: Strict = False,
) -> None:
    """Fit the default model to the US yields of McCulloch and Kwon, 1946-1991."""
    with plain_messages():
        check_out(out, overwrite, PANEL_FILES)
        yields = tsm.datasets.mcculloch_kwon(maturities=["3m", "1y", "3y", "5y", "10y"])
        from pymc_tsm.cli.panel_results import run_fit

        title = "TermStructure on the US yields of McCulloch and Kwon (1993)"
        block = tsm.TermStructure(yields)
        overlays = read_beside(beside, plot_start)(block)
        run_fit(
            block, results_folder(out, "demo", overwrite, PANEL_FILES), title, horizon, overlays,
            draws=draws, tune=tune, chains=chains, cores=cores, random_seed=seed,
            progressbar=progress, strict=strict,
        )  # fmt: skip


def fit(
    file: inputs.Files,
    out: Out = None,
    overwrite: Overwrite = False,
    maturities: inputs.Maturities = None,
    start: Annotated[str | None, typer.Option(help="First date, as 1990 or 1990-06.")] = None,
    end: inputs.End = None,
    freq: inputs.Freq = None,
    units: inputs.Units = None,
    maturity_unit: inputs.MaturityUnit = None,
    check_units: inputs.CheckUnits = True,
    macro: Macro = None,
    transition: Annotated[str | None, text_option("full or diagonal. [default: full]")] = None,
    priors: Priors = "default",
    horizon: Horizon = 12,
    draws: Annotated[
        int | None, typer.Option(min=4, help="In each chain. [default: 1000, or 4000 if need be]")
    ] = None,
    tune: Tune = 1000,
    chains: Chains = 4,
    cores: Cores = None,
    target_accept: Accept = None,
    seed: Seed = 1,
    progress: Progress = True,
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
    model: Annotated[
        str | None, text_option(f"One of {', '.join(MODELS)}. [default: afns]")
    ] = None,
    surveys: Surveys = None,
    floor: Annotated[
        str | None, text_option(f"The lower bound on rates, or free. {_MAIN} takes auto and none.")
    ] = None,
    pricing: Annotated[str | None, _part("afns or affine. [default: afns]")] = None,
    factors: Annotated[int | None, _part("1 to 5, with affine pricing. [default: 3]")] = None,
    risk_prices: Annotated[str | None, _part("shrunk or free. [default: shrunk]")] = None,
    errors: Annotated[str | None, _part("persistent or independent. [default: persistent]")] = None,
    volatility: Annotated[str | None, _part("dynamic or constant. [default: dynamic]")] = None,
    endpoint: Annotated[str | None, _part("fixed or drifting. [default: fixed]")] = None,
    endpoint_proxy: Proxy = None,
    view: Annotated[str | None, _part("Where the rate settles, and an sd, as 3,0.5.")] = None,
    survey_units: SurveyUnits = None,
    beside: Beside = None,
    plot_start: PlotStart = None,
    strict: Strict = False,
    real: Real = None,
    real_maturities: RealMaturities = None,
    cpi: Cpi = None,
    abroad: Abroad = None,
    country: Annotated[str | None, _part("The name of the first file's country.")] = None,
    dominant: Annotated[str | None, _part("A country that the others do not move.")] = None,
    lags: Annotated[int | None, _part("Of the macro series, 1 to 12. [default: 1]")] = None,
    transform: Transforms = None,
) -> None:
    """Fit a model to yields, and write the posterior, premia, forecasts and a report."""
    with plain_messages():
        check_out(out, overwrite, PANEL_FILES)
        model = _MAIN if real and model is None else model
        name = known_name("afns" if model is None else model)
        parts = {
            "transition": transition, "floor": _floor(floor, name), "pricing": pricing,
            "factors": factors, "risk_prices": risk_prices, "errors": errors,
            "volatility": volatility, "endpoint": endpoint, "view": _view(view),
            "country": country, "dominant": dominant, "lags": lags,
        }  # fmt: skip
        file, flags = other_series(
            file, macro, surveys, survey_units, endpoint_proxy, dayfirst, refresh, timeout,
            transform, bool(real),
        )  # fmt: skip
        yields, source, stem = inputs.panel_of(
            file, maturities, columns, refresh, timeout,
            start=start, end=end, freq=freq, units=units, maturity_unit=maturity_unit,
            check_units=check_units, quote=quote, frequency=frequency, sheet=sheet,
            dayfirst=dayfirst, encoding=encoding, compounding=compounding, screen=screen,
        )  # fmt: skip
        download: dict[str, Any] = {"refresh": refresh, "timeout": timeout}
        flags |= inflation_series(real, cpi, dayfirst, end, real_maturities, yields, **download)
        flags["abroad"] = abroad_of(
            abroad, maturities, yields.freq, start=start, end=end, dayfirst=dayfirst
        )
        from pymc_tsm.cli.panel_results import run_fit

        block = block_of(name, yields, **flags, **parts, priors=priors)
        overlays = read_beside(beside, plot_start, dayfirst)(block)
        if model is None:
            console().print(f"This is AFNS. For better forecasts and premia, add --model {_MAIN}.")
        run_fit(
            block, results_folder(out, stem, overwrite, PANEL_FILES),
            f"{type(block).__name__} on {source}", horizon, overlays, draws=draws, tune=tune,
            chains=chains, cores=cores,
            target_accept=target_accept, random_seed=seed, progressbar=progress, strict=strict,
        )  # fmt: skip


def update(
    saved: Saved,
    file: inputs.Files,
    out: Out = None,
    overwrite: Overwrite = False,
    macro: Macro = None,
    surveys: Surveys = None,
    horizon: Horizon = 12,
    end: inputs.End = None,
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
    endpoint_proxy: Proxy = None,
    survey_units: SurveyUnits = None,
    beside: Beside = None,
    plot_start: PlotStart = None,
    strict: Strict = False,
    real: Real = None,
    cpi: Cpi = None,
    abroad: Abroad = None,
    transform: Transforms = None,
) -> None:
    """Carry a saved fit over to newer yields without sampling, and write the same results."""
    with plain_messages():
        check_out(out, overwrite, PANEL_FILES)
        path = saved_file(saved)
        file, series = other_series(
            file, macro, surveys, survey_units, endpoint_proxy, dayfirst, refresh, timeout,
            transform, bool(real),
        )  # fmt: skip
        series |= inflation_series(real, cpi, dayfirst, end, refresh=refresh, timeout=timeout)
        overlays_for = read_beside(beside, plot_start, dayfirst)
        from pymc_tsm.cli.panel_results import write_update

        warnings.simplefilter("ignore", tsm.RefitWarning)  # The summary has the verdict.
        block, idata = loaded_panel_fit(path)
        yields, source, stem = inputs.panel_of(
            file, None, columns, refresh, timeout, end=end, freq=block.yields.freq, units=units,
            maturity_unit=maturity_unit, check_units=check_units, quote=quote, frequency=frequency,
            sheet=sheet, dayfirst=dayfirst, encoding=encoding, compounding=compounding,
            screen=screen,
        )  # fmt: skip
        series["abroad"] = abroad_of(abroad, None, yields.freq, end=end, dayfirst=dayfirst)
        block, idata = tsm.update(block, idata, yields, **series)
        overlays = overlays_for(block)
        folder = results_folder(out, f"{stem}-updated", overwrite, PANEL_FILES)
        title = f"{type(block).__name__} updated with {source}"
        write_update(block, idata, folder, title, horizon, overlays, strict)
