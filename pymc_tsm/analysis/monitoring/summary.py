"""The table that opens a briefing: the latest rates, their parts, and how each has changed."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pymc_tsm._backend.compat import InferenceData
from pymc_tsm.analysis.dates import LONGEST_HOLIDAY
from pymc_tsm.analysis.monitoring.breakevens import breakevens_at, real_maturities, warn_if_guessed
from pymc_tsm.analysis.monitoring.decomposition import DRAWS, decompose_at
from pymc_tsm.analysis.monitoring.real_time import RealTime
from pymc_tsm.analysis.summaries import bands, posterior_mean
from pymc_tsm.data.errors import listing
from pymc_tsm.data.forwards import Spans
from pymc_tsm.data.maturities import locate
from pymc_tsm.data.yields import Yields
from pymc_tsm.models.panel import PanelBlock

_USUAL = "2y", "5y", "10y", "5y5y"
# How far each change looks back, by how many days the date that serves may miss that, and the
# fewest periods a year that the data must have.
_LOOKBACKS = {
    "day": (pd.DateOffset(days=1), LONGEST_HOLIDAY, 261),
    "week": (pd.DateOffset(days=7), 4, 52),
    "month": (pd.DateOffset(months=1), 16, 12),
    "quarter": (pd.DateOffset(months=3), 46, 4),
    "year": (pd.DateOffset(years=1), 46, 1),
}
_ROWS = {"observed": "level", "expected_rate": "expected rate", "term_premium": "term premium"}


class Summary(NamedTuple):
    """The latest rates and their changes.

    Attributes
    ----------
    name : str
    table : pandas.DataFrame
        By maturity and part. ``latest``, ``lower`` and ``upper`` are in percent a year, and each of
        the changes is in basis points.
    date : pandas.Timestamp
    since : dict
        The date from which each change runs, by its column's name, such as "week".
    unobserved : list of str
        The maturities whose levels are the model's, because the data lack them at that date.
    notes : list of str
        Sentences that belong under the table.
    """

    name: str
    table: pd.DataFrame
    date: pd.Timestamp
    since: dict[str, pd.Timestamp]
    unobserved: list[str]
    notes: list[str]

    @property
    def headings(self) -> dict[str, str]:
        """Each change's name, or its length in days where that name would be too far off."""
        headings = {}
        for name, date in self.since.items():
            miss, days = abs((self.date - _LOOKBACKS[name][0] - date).days), (self.date - date).days
            headings[name] = f"{days} days" if miss > max(5, days / 20) and name != "day" else name
        return headings


def usual_spans(block: PanelBlock, maturities: Iterable[float | str] | None = None) -> Spans:
    """Return the maturities asked for, or those of the usual ones that a block's data reach."""
    if maturities is not None:
        return Spans.of(maturities)
    own = block.yields.maturities
    within = [each for each in _USUAL if Spans.of(each).ends[0] <= own[-1] + 1e-6]
    return Spans.of(within or own[-len(_USUAL) :])


def lookbacks(dates: pd.DatetimeIndex, periods_per_year: int) -> dict[str, pd.Timestamp]:
    """Return the dates a day, a week, a month and a year before the last, of those there are."""
    found, earlier = {}, dates[:-1]
    for name, (offset, slack, fewest) in _LOOKBACKS.items() if len(earlier) else ():
        late = np.asarray((earlier - (dates[-1] - offset)).days)
        # After a weekend or a holiday, the last close before it serves.
        closes = np.flatnonzero((late <= 0) & (late >= -4))
        place = closes[-1] if len(closes) else abs(late).argmin()
        is_spare = name == "quarter" and "month" in found
        if abs(late[place]) <= slack and periods_per_year >= fewest and not is_spare:
            found[name] = earlier[place]
    return found


def summarise(
    name: str, parts: xr.Dataset, since: dict[str, pd.Timestamp], prob: float, given: Yields
) -> Summary:
    """Return the summary of a decomposition into ``observed``, its parts and a ``residual``."""
    date = parts.indexes["date"][-1]
    parts = parts.sel(date=list(dict.fromkeys([*since.values(), date])))
    means, is_seen = posterior_mean(parts), parts["observed"].sel(date=date, drop=True).notnull()
    fitted = means.drop_vars(["observed", "residual"]).to_dataarray().sum("variable")
    means = means.assign(observed=means["observed"].where(is_seen, fitted))
    rows = {}
    for part, values in means.items():
        columns = {"latest": values.sel(date=date)}
        if "draw" in parts[part].dims and part != "residual":
            ends = bands(parts[part].sel(date=date), prob)
            columns |= {side: ends[side] for side in ("lower", "upper")}
        columns |= {n: 100 * (columns["latest"] - values.sel(date=d)) for n, d in since.items()}
        label = _ROWS.get(str(part), str(part).replace("_", " "))
        rows[label] = pd.DataFrame({key: each.to_series() for key, each in columns.items()})
    table = pd.concat(rows, names=["part"]).swaplevel().loc[parts["maturity"].values]
    notes = []
    if unobserved := parts["maturity"].values[~is_seen.values].tolist():
        notes += [f"The data lack {listing(unobserved)}, whose level (*) is the model's."]
    if date >= given.dates[0] > min(since.values(), default=date):
        notes += [
            f"The latest yields begin on {given.dates[0]:%Y-%m-%d}. Changes from before then start "
            "from the fit's own yields, and so include any gap between the two sources."
        ]
    return Summary(
        name, table[["latest", "lower", "upper", *since]], date, since, unobserved, notes
    )


def latest(
    block: PanelBlock, idata: InferenceData, filtering: RealTime, spans: Spans, prob: float,
    history: bool = False,
) -> tuple[Summary, xr.Dataset]:  # fmt: skip
    """Return the summary at a filter's last date, and the decomposition that it came from.

    With `history`, that also holds the last date of every month, and of two years of weeks.
    """
    dates, since = filtering.dates, lookbacks(filtering.dates, filtering.yields.periods_per_year)
    wanted = dates.isin([*since.values(), dates[-1]])
    if history:
        months, weeks = (~dates.to_period(each).duplicated(keep="last") for each in "MW")
        wanted |= months | (weeks & (dates >= dates[-1] - pd.DateOffset(years=2)))
    parts = decompose_at(block, idata, filtering, spans, np.flatnonzero(wanted), DRAWS, 0)
    return summarise("Latest", parts, since, prob, filtering.yields), parts


def breakeven_summaries(
    block: PanelBlock, idata: InferenceData, filtering: RealTime, prob: float
) -> list[Summary]:
    """Return the summary of the breakevens at their last date, if the block has any."""
    if "real" not in block.spec.others:
        return []
    own, dates = real_maturities(block), filtering.breakevens.dropna(how="all").index
    if not len(dates):
        return []
    usual = [each for each in _USUAL[1:] if (locate(Spans.of(each).years, own) >= 0).all()]
    since = lookbacks(pd.DatetimeIndex(dates), filtering.yields.periods_per_year)
    places = np.flatnonzero(filtering.dates.isin([*since.values(), dates[-1]]))
    warn_if_guessed(block)
    parts = breakevens_at(block, idata, filtering, Spans.of(usual or own[-3:]), places, DRAWS, 0)
    rows = {
        **{name: parts[name] for name in ("observed", "expected_inflation")},
        "risk_premium": parts["inflation_risk_premium"],
        "less_liquidity": -parts["liquidity_premium"],
        "residual": -parts["breakeven"] + parts["observed"],
    }
    return [summarise("Breakevens", xr.Dataset(rows), since, prob, filtering.yields)]


def opening_summaries(block: PanelBlock, idata: InferenceData, prob: float) -> list[Summary]:
    """Return the tables that open a fit's report."""
    filtering = RealTime(block, None)
    summary, _ = latest(block, idata, filtering, usual_spans(block), prob)
    return [summary, *breakeven_summaries(block, idata, filtering, prob)]
