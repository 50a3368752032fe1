"""Surveys' forecasts of short rates and of inflation, set on the dates of a yield panel.

A block holds its surveys as a table by date, with a column for each span that is forecast. A
heading such as "1y" or "5y-10y" is of the model's own short rate, and "3m rate: 1m-4m" is of the
three-month rate. A heading that lists several spans is of the mean of their forecasts.
"""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_tsm._backend.checks import warn_caller
from pymc_tsm.data.calendar import bound
from pymc_tsm.data.errors import DataError, listing
from pymc_tsm.data.macro import align_macro, read_only
from pymc_tsm.data.maturities import split_label, to_label, to_years
from pymc_tsm.data.yields import Yields

_BETWEEN = re.compile(r"\s*(?:[-\u2013_]|to)\s*(?=[\d.])")
_TIDY = ("date", "start_years", "end_years", "value")
# The maturity of the rate that each variable forecasts, in years. Zero is the model's short rate.
_TENORS = {"short_rate": 0.0, "tbill_3m": 0.25}
_INFLATION = "cpi_inflation"
_MONTH = pd.Timedelta(days=365.25 / 12)
# A month's last trading day can come this long before its end, which stands for "within the month".
_LONG_WEEKEND = pd.Timedelta(days=4)
# A span of which more than this share has passed is no longer a forecast of the future alone.
_MOST_ELAPSED = 0.11


#: The horizons that surveys are pooled by, each with the years ahead at which it ends.
HORIZONS = {"short": 0.75, "medium": 4.0, "long": np.inf}


class Forecast(NamedTuple):
    """What a survey forecasts: the rate of the maturity `tenor`, averaged over some spans.

    A span is the years ahead at which it starts and ends.
    """

    tenor: float
    spans: tuple[tuple[float, float], ...]

    @property
    def heading(self) -> str:
        """Its standard heading."""
        spans = ", ".join(
            to_label(end) if start == end else f"{to_label(start) if start else 0}-{to_label(end)}"
            for start, end in self.spans
        )
        return f"{to_label(self.tenor)} rate: {spans}" if self.tenor else spans

    @property
    def horizon(self) -> str:
        """That of the `HORIZONS` which holds its middle."""
        return next(name for name, end in HORIZONS.items() if np.mean(self.spans) < end)


def span_of(heading: Any) -> tuple[float, float]:
    """Return the years ahead at which a survey's span starts and ends, which may be the same."""
    ends = heading if isinstance(heading, tuple) else _BETWEEN.split(str(heading).strip())
    parts = [part for end in ends if (part := split_label(end)) is not None]
    if len(parts) == len(ends) in (1, 2):
        # In "5-10y" the first number takes the second's unit.
        years = [to_years(n, unit or parts[-1][1] or "years")[0] if n else 0.0 for n, unit in parts]
        if years[-1] > (years[0] if len(years) == 2 else 0):
            return years[0], years[-1]
    raise DataError(
        f'Cannot read the survey heading {heading!r}. Name a horizon, as "1y", or a span to '
        'average over, as "5y-10y" or "0-10y".'
    )


def forecast_of(heading: Any) -> Forecast:
    """Return what the survey under a heading forecasts."""
    if not isinstance(heading, str):
        return Forecast(0.0, (span_of(heading),))
    tenor, _, spans = heading.rpartition(" rate:")
    return Forecast(to_years(tenor)[0] if tenor else 0.0, tuple(map(span_of, spans.split(", "))))


def is_pooled(surveys: pd.DataFrame) -> bool:
    """Say whether surveys go by `HORIZONS`, because they are too many to stand each for itself."""
    many = surveys.shape[1] > len(HORIZONS)
    return many or any(len(forecast_of(heading).spans) > 1 for heading in surveys.columns)


def pooled(surveys: pd.DataFrame) -> pd.DataFrame:
    """Average each date's forecasts of one rate within each of the `HORIZONS`.

    Forecasters' paths are smooth, so the small differences between neighbouring quarters would
    count as very precise data, and a model would bend its long-run mean to fit them.
    """
    forecasts = pd.Series(list(map(forecast_of, surveys.columns)), surveys.columns)
    columns: dict[Forecast, pd.Series] = {}
    for (tenor, _), group in forecasts.groupby(forecasts.map(lambda f: (f.tenor, f.horizon))):
        seen = surveys[group.index].notna().to_numpy()
        if seen.sum(axis=1).max() <= 1:
            columns |= {forecast: surveys[heading] for heading, forecast in group.items()}
            continue
        for pattern in np.unique(seen[seen.any(axis=1)], axis=0):
            members = group[pattern]
            counts = [len(each.spans) for each in members]
            mean = (surveys[members.index] @ counts / sum(counts)).where((seen == pattern).all(1))
            key = Forecast(tenor, tuple(sorted(span for each in members for span in each.spans)))
            columns[key] = mean.fillna(columns.get(key, mean))
    return pd.DataFrame({forecast.heading: columns[forecast] for forecast in sorted(columns)})


def _is_tidy(surveys: Any) -> bool:
    return isinstance(surveys, pd.DataFrame) and "value" in surveys.columns


def _rate_forecasts(table: pd.DataFrame) -> pd.DataFrame:
    """Return a tidy table's forecasts of interest rates, with every column that aligning needs."""
    if absent := [name for name in _TIDY if name not in table]:
        raise DataError(f"The surveys lack {listing(absent)}. Read them with tsm.read_surveys.")
    table = table.reset_index(drop=True).dropna(subset="value")
    variable = table.get("variable", pd.Series("short_rate", table.index))
    if unknown := set(variable) - {*_TENORS, _INFLATION}:
        raise DataError(
            f"The surveys' variable {listing(sorted(map(str, unknown)))} is none of "
            f"{listing(_TENORS)}. Rename it, or read the table with tsm.read_surveys."
        )
    if "basis" in table and table["basis"].eq("discount").any():
        raise DataError("The surveys hold discount rates. Convert them with tsm.read_surveys.")
    try:
        date, published = (
            pd.to_datetime(table.get(name, table["date"]), format="ISO8601").dt.tz_localize(None)
            for name in ("date", "published")
        )
    except ValueError:
        raise DataError("The surveys' dates are text. Read them with tsm.read_surveys.") from None
    table = table.assign(date=date, published=published.fillna(date), tenor=variable.map(_TENORS))
    if (table := table.dropna(subset="tenor")).empty:
        raise DataError(
            "The surveys hold no forecast of an interest rate. Add some, such as the SPF's "
            "mean_tbill_level.xlsx. Forecasts of inflation count only with real=."
        )
    if table[list(_TIDY)].isna().any(axis=None) or (table.end_years < table.start_years).any():
        raise DataError("Each survey needs a date, and start_years that are at most its end_years.")
    return table.assign(source=table.get("source", pd.Series("", table.index)).astype(str))


def _months(gaps: pd.Series) -> pd.Series:
    """Return the whole months that have passed. February counts as one too."""
    return (gaps / _MONTH + 0.1) // 1


def _by_span(surveys: pd.DataFrame, yields: Yields) -> pd.DataFrame:
    """Put each row of a tidy table on the panel's first date on which it was public.

    Its span then counts from that date, in whole months, so that few columns hold them all.
    """
    table, dates = _rate_forecasts(surveys), yields.dates
    early = table.published.dt.is_month_end & (yields.periods_per_year <= 12)
    public = table.published.mask(early, table.published - _LONG_WEEKEND)
    rows = dates.searchsorted(public)
    table["row"], placed = rows, pd.Series(dates[np.minimum(rows, len(dates) - 1)], table.index)
    before = yields.calendar.dates(yields.calendar.periods(dates[:1]) - 1)[0]
    inside = (rows < len(dates)) & (public > before)
    # A release that was only a few weeks late keeps the column of its punctual fellows.
    passed = np.maximum(_months(placed - table.published), _months(placed - table.date) - 1).clip(0)
    start, end = ((12 * table[name]).round() - passed for name in ("start_years", "end_years"))
    ahead = (end > 0) & (-start <= _MOST_ELAPSED * (end - start))
    kept = inside & ahead
    if not kept.any():
        raise _no_survey(yields, "Check their dates, and that they forecast the time after those.")
    if outside := sorted(set(table.source) - set(table.source[inside])):
        warn_caller(f"The surveys {listing(outside)} are outside the yields' dates, and left out.")
    if under_way := int((inside & ~ahead & (table.start_years < 0)).sum()):
        warn_caller(f"{under_way} of the surveys forecast a span that had begun, and are left out.")
    table = table.assign(start=start.clip(0) / 12, end=end / 12)[kept]
    # Of two editions that reach the same date, the newer counts. Those of one day are averaged.
    cells = ["row", "tenor", "start", "end"]
    newest = table[table.published == table.groupby(cells).published.transform("max")]
    wide = newest.pivot_table("value", "row", cells[1:])
    wide.columns = [Forecast(tenor, ((start, end),)).heading for tenor, start, end in wide.columns]
    return wide.reindex(range(len(dates))).set_axis(dates)


class NoSurveyError(DataError):
    """None of some surveys falls on a panel's dates."""


def _no_survey(yields: Yields, remedy: str) -> DataError:
    return NoSurveyError(
        f"No survey falls between {yields.dates[0]:%Y-%m-%d} and {yields.dates[-1]:%Y-%m-%d}, "
        f"the dates of the yields. {remedy}"
    )


def align_surveys(surveys: Any, yields: Yields) -> pd.DataFrame:
    """Return surveys on the panel's dates, with NaN between them, under standard headings."""
    if _is_tidy(surveys):
        return _by_span(surveys, yields)
    if isinstance(surveys, pd.Series):
        surveys = surveys.to_frame(surveys.name)
    if isinstance(surveys, pd.DataFrame):
        surveys = surveys.set_axis([forecast_of(each).heading for each in surveys.columns], axis=1)
    return align_macro(surveys, yields, "surveys", gaps=True)


def check_unit(forecasts: pd.DataFrame, yields: Yields, what: str) -> None:
    """Raise if forecasts of rates, on the panel's dates, are far from the yields in size."""
    sizes, typical = forecasts.abs().max(), np.nanmax(abs(yields.values))
    short = yields.frame.bfill(axis=1).iloc[:, 0].abs()
    # The short yield on a column's own dates tells decimals from rates that were truly near zero.
    beside = forecasts.notna().mul(short, axis=0).max()
    small = (sizes < beside / 20) & (beside > 1)
    odd = (sizes > 20 * max(typical, 1.0)) | (small & (small.all() | (forecasts.count() > 8)))
    then = yields.frame[forecasts.notna().any(axis=1)].abs().max(axis=None)
    odd |= ((sizes.max() < then / 50) & (forecasts.count() > 8)) | (forecasts.min() < -10)
    if odd.any():
        raise DataError(
            f"The {what} {listing(forecasts.columns[odd])} is far from the yields in size. Give "
            "it in percent a year, with NaN for missing."
        )


def _is_window(given: Any, yields: Yields) -> bool:
    """Say whether a table has all the panel's dates, as a block's own has. It may well be empty."""
    return bool(yields.dates.isin(given.index).all())


def checked_surveys(given: Any, yields: Yields, pool: bool = False) -> pd.DataFrame | None:
    """Return any surveys on the panel's dates, after checking their dates and their unit.

    Many surveys are `pooled` if they come as a tidy table, or if `pool` says so.
    """
    if given is None:
        return None
    aligned = align_surveys(given, yields)
    if aligned.isna().all(axis=None) and not _is_window(given, yields):
        raise _no_survey(yields, "Index them by the date on which they were made.")
    check_unit(aligned, yields, "survey")
    return read_only(
        pooled(aligned) if (pool or _is_tidy(given)) and is_pooled(aligned) else aligned
    )


def split_surveys(surveys: Any) -> tuple[Any, pd.DataFrame | None]:
    """Return any forecasts of interest rates, and any of inflation that a tidy table holds."""
    if not _is_tidy(surveys) or "variable" not in surveys:
        return surveys, None
    is_inflation = surveys["variable"] == _INFLATION
    of_rates, of_inflation = surveys[~is_inflation], surveys[is_inflation]
    return (of_rates if len(of_rates) else None), (of_inflation if len(of_inflation) else None)


def as_rate_surveys(inflation: Any) -> Any:
    """Return forecasts of inflation as if they were of the short rate, which has the same spans."""
    if not _is_tidy(inflation):
        return inflation
    if "variable" in inflation and inflation["variable"].eq("tbill_3m").any():
        raise DataError("inflation_surveys holds forecasts of bills. Pass the table as surveys=.")
    return inflation.assign(variable="short_rate")


def checked_inflation_surveys(given: Any, yields: Yields) -> pd.DataFrame | None:
    """Return any forecasts of inflation on the panel's dates, pooled if they are many."""
    if given is None:
        return None
    aligned = align_surveys(as_rate_surveys(given), yields)
    if aligned.isna().all(axis=None) and not _is_window(given, yields):
        raise _no_survey(yields, "Index them by the date on which they were made.")
    size = aligned.abs().max(axis=None)
    if size < 0.15 or size > 20 * max(np.nanmax(abs(yields.values)), 1.0):
        raise DataError(
            f"The surveys of inflation reach {size:.3g} in size. Give them in percent a year, or "
            "read them with units=."
        )
    return read_only(pooled(aligned) if is_pooled(aligned) else aligned)


def checked_endpoint_proxy(given: Any, yields: Yields) -> pd.DataFrame | None:
    """Return any estimates of the neutral rate on the panel's dates, after checking them."""
    if given is None:
        return None
    aligned = align_macro(given, yields, "endpoint proxies", gaps=True)
    if aligned.isna().all(axis=None) and not _is_window(given, yields):
        raise DataError("endpoint_proxy has no value on the dates of the yields. Check its index.")
    check_unit(aligned, yields, "endpoint proxy")
    return read_only(aligned)


class View(NamedTuple):
    """A view of the neutral rate that has been checked, and that a window of its panel keeps."""

    rate: float
    sd: float
    date: str


def checked_view(given: Any, yields: Yields) -> View | None:
    """Return any view of the neutral rate. One from after the panel is taken at its last date."""
    if given is None or isinstance(given, View):
        return given
    numbers = np.asarray(given[:2] if isinstance(given, list | tuple) and len(given) < 4 else ())
    if numbers.shape != (2,) or numbers.dtype.kind not in "iuf" or not 0 < numbers[1] < np.inf:
        raise ValueError(
            "view must be a rate and a positive standard deviation, and perhaps a date: (3, 0.5) "
            f"says that the rate settles at 3%, give or take half a point. It is {given!r}."
        )
    rate, sd = map(float, numbers)
    if not -10 < rate < 100 or (abs(rate) < 0.2 and sd < 0.03):
        raise DataError(f"view={given!r} is not in percent a year. For 3%, write 3.")
    date = bound("end", given[2]) if len(given) == 3 else None
    return View(rate, sd, f"{min(date or pd.Timestamp.max, yields.dates[-1]):%Y-%m-%d}")
