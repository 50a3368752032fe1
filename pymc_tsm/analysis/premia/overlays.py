"""Other estimates of term premia, checked and made ready to set beside a fit's."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pymc_tsm._backend.checks import warn_caller
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.analysis.date_range import DateRange
from pymc_tsm.analysis.premia.decomposition import term_premia
from pymc_tsm.analysis.summaries import posterior_mean
from pymc_tsm.data.calendar import Calendar
from pymc_tsm.data.errors import DataError, listing, printable
from pymc_tsm.data.maturities import SPELLINGS, locate, split_label, to_label, to_years
from pymc_tsm.data.yields import Yields, dated_numbers
from pymc_tsm.inference.draws import Banded, DrawCount

# A maturity within a heading, as in "acm_10y" or "10-year premium". A forward's "5y5y" is not one.
_MATURITY = re.compile(
    rf"(?<![\d.])(?<!\d[my])\d+(?:\.\d+)?[\s_-]*(?:{'|'.join(SPELLINGS)})(?![^\W_])", re.IGNORECASE
)
# The Federal Reserve's codes, such as ACMTP10 and THREEFYTP10, end in the years.
_CODE = re.compile(r"(?<=TP)\d\d?$", re.IGNORECASE)
_PREMIUM = re.compile(r"prem|tp\d|(?<![a-z])tp(?![a-z])", re.IGNORECASE)
# In percent a year, no premium is ever as large as the first, and few stay below the second.
_BASIS_POINTS, _DECIMALS = 20.0, 0.08


class Overlay(NamedTuple):
    """One other estimate of the premium at one maturity, by date, in percent a year."""

    label: str
    years: float
    premium: pd.Series


class Overlays(NamedTuple):
    """The other estimates, and the dates at which they are shown and compared."""

    shown: DateRange
    lines: list[Overlay]


def _split_heading(heading: Any) -> tuple[str, float | None]:
    """Return what a heading says besides its maturity, and that maturity in years, if any."""
    # pandas heads an unnamed column 0, and a label such as 2024 is a vintage.
    if (whole := split_label(heading)) and 0 < whole[0] <= 1000:
        return "", to_years([heading])[0]
    text = str(heading)
    if (found := _MATURITY.search(text) or _CODE.search(text)) is None:
        return text, None
    return (text[: found.start()] + text[found.end() :]).strip(" _-"), to_years(found[0])[0]


def _mean_premia(result: xr.Dataset | xr.DataArray, label: str) -> pd.DataFrame | pd.Series:
    """Return the posterior mean of a result's premia, by date and any maturities."""
    premia = result.get("term_premium") if isinstance(result, xr.Dataset) else result
    if premia is None or {*(premia := posterior_mean(premia)).dims} - {"maturity"} != {"date"}:
        raise DataError(
            f"{label!r} has no term_premium by date. Pass a result of tsm.term_premia or tsm.acm."
        )
    if "maturity" in premia.coords and "maturity" not in premia.dims:
        premia = premia.expand_dims("maturity")
    return premia.transpose("date", ...).to_pandas()


def _table(label: str, other: Any, years: Array, draws: DrawCount) -> pd.DataFrame:
    """Return any kind of estimate as numbers by date, without columns that are not premia."""
    if isinstance(other, tuple) and len(other) == 2:
        other = term_premia(*other, maturities=years, draws=Banded(0.9, draws))
    if isinstance(other, xr.Dataset | xr.DataArray):
        other = _mean_premia(other, label)
    if isinstance(other, pd.Series):
        other = other.to_frame(other.name or "")
    if not isinstance(other, pd.DataFrame):
        raise TypeError(
            f"{label!r} is a {type(other).__name__}. Give a result of tsm.term_premia or tsm.acm, "
            "a (block, idata) pair, or a pandas Series or DataFrame indexed by date."
        )
    # Publishers put fitted and risk-neutral yields in the same file as their premia.
    is_premium = [bool(_PREMIUM.search(str(heading))) for heading in other]
    return dated_numbers(other.loc[:, is_premium] if any(is_premium) else other, f"{label} premia")


def _lines(label: str, table: pd.DataFrame, years: Array) -> list[Overlay]:
    """Return the columns that are at some maturities. Several at one maturity get their names."""
    names, held = zip(*map(_split_heading, table), strict=True)
    if held == (None,):
        held = (_split_heading(label)[1],)
    if held == (None,):
        held = (years.max(),)
        if len(years) > 1:
            warn_caller(
                f"{label!r} names no maturity, so it is taken as the {to_label(years.max())} "
                "premium. To choose, put a maturity such as 10y in its name or heading."
            )
    places = locate(np.array([each or np.inf for each in held]), years)
    if not len(kept := np.flatnonzero(places >= 0)):
        raise DataError(
            f"{label!r} has no premium at {listing(map(to_label, years))}, the maturities shown. "
            f"Its columns are {listing(table)}. Head each with its maturity, as in premium_10y, "
            "or choose other maturities in tsm.plot_term_premia."
        )
    is_mixed = len({names[i] for i in kept}) > 1
    return [
        Overlay(
            printable(f"{label}: {names[i]}" if is_mixed else label),
            years[places[i]],
            table.iloc[:, i].dropna(),
        )
        for i in kept
    ]


def _check_units(label: str, lines: list[Overlay]) -> None:
    largest = pd.concat([line.premium for line in lines]).abs().max()
    if largest > _BASIS_POINTS:
        raise DataError(
            f"{label!r} reaches {largest:.4g}, which is no term premium in percent a year. If it "
            "is in basis points, divide it by 100. Mark missing values as NaN, not with a number."
        )
    if largest < _DECIMALS:
        warn_caller(
            f"{label!r} never exceeds {largest:.2g}, so it may be in decimals. It is drawn as "
            "percent a year. If 0.01 means 1%, multiply it by 100."
        )


def _shared_calendar(yields: Yields, dates: pd.DatetimeIndex) -> Calendar:
    """Return the coarser of a panel's calendar and that of some dates."""
    try:
        own = Calendar.of(dates)
    except DataError:  # Irregular dates have no calendar.
        return yields.calendar
    return min(yields.calendar, own, key=lambda calendar: calendar.periods_per_year)


def _in_window(line: Overlay, yields: Yields, shown: DateRange) -> Overlay:
    """Keep the dates that share a period with the panel's dates that are `shown`."""
    dates = line.premium.index
    calendar = _shared_calendar(yields, dates)
    periods = calendar.periods(yields.dates[shown.holds(yields.dates)])
    return line._replace(premium=line.premium[np.isin(calendar.periods(dates), periods)])


def checked_overlays(
    yields: Yields, years: Array, others: Mapping[str, Any] | None, start: Any,
    end: Any = None, draws: DrawCount = None,
) -> Overlays:  # fmt: skip
    """Return other estimates at some maturities of a panel, or say what is wrong with them."""
    shown = DateRange.of(yields.dates, start, end)
    first, last = yields.dates[shown.holds(yields.dates)][[0, -1]]
    if not isinstance(others, Mapping | None) or isinstance(others, xr.Dataset):
        raise TypeError(
            'others must map a label to each estimate, as in others={"ACM": tsm.acm(yields)}, '
            f"but is a {type(others).__name__}."
        )
    found = []
    for key, other in (others or {}).items():
        table = _table(label := str(key), other, years, draws)
        lines = _lines(label, table, years)
        _check_units(label, lines)
        lines = [_in_window(line, yields, shown) for line in lines]
        if not (lines := [line for line in lines if len(line.premium)]):
            raise DataError(
                f"{label!r} has no value on the dates shown, {first:%Y-%m-%d} to {last:%Y-%m-%d}. "
                f"Its own run from {table.index[0]:%Y-%m-%d} to {table.index[-1]:%Y-%m-%d}. "
                "Check those dates, or leave it out."
            )
        found += lines
    return Overlays(shown, found)


def distances(yields: Yields, premia: xr.Dataset, overlays: Overlays) -> list[dict[str, Any]]:
    """Return how far each other estimate is from a fit's mean premium, in basis points.

    Two series are compared at the end of each period of the coarser one. The correlation is of
    changes over one such period, and is NaN if there are fewer than three.
    """
    means, rows = overlays.shown.cut(_mean_premia(premia, "The fit")), []
    for label, years, theirs in overlays.lines:
        calendar = _shared_calendar(yields, theirs.index)
        ours, theirs = (
            each.groupby(calendar.periods(each.index)).last() for each in (means[years], theirs)
        )
        # Our periods have no gaps, so no change spans more than one of them.
        pair = pd.DataFrame({"ours": ours, "theirs": theirs.reindex(ours.index)})
        gaps = 100 * (pair["theirs"] - pair["ours"]).dropna()
        rows.append({
            "label": label, "maturity": to_label(years), "periods": f"{len(gaps)} {calendar.freq}",
            "mean": gaps.mean(), "rmse": (gaps**2).mean() ** 0.5,
            "correlation": pair.diff().corr(min_periods=3).iloc[0, 1],
        })  # fmt: skip
    return rows
