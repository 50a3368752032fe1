"""How the parts of a decomposition changed between two dates, or around events."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_tsm._backend.checks import positive_integer, warn_caller
from pymc_tsm.analysis.dates import last_up_to, listed_days, longest_step
from pymc_tsm.analysis.summaries import band_table
from pymc_tsm.data.calendar import bound
from pymc_tsm.data.errors import listing

SUM = "sum"
_LONG_WEEKEND = 4


def _windows(dates: pd.DatetimeIndex, events: pd.DatetimeIndex, window: int) -> pd.DataFrame:
    """Return the places of the dates before and after each event that the dates surround."""
    before = dates.searchsorted(events) - 1
    places = pd.DataFrame({"start": before, "end": before + window}, events.strftime("%Y-%m-%d"))
    inside = (places["start"] >= 0) & (places["end"] < len(dates))
    first, last = (dates[places[side].clip(0, len(dates) - 1)] for side in ("start", "end"))
    inside &= (last - first).days <= window * longest_step(dates)
    span = f"the decomposition, which runs from {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}"
    if not inside.any():
        raise ValueError(f"No event lies within {span}. Give other events, or other yields.")
    if not inside.all():
        warn_caller(
            f"{(~inside).sum()} events are left out, since they lie in a gap or outside {span}: "
            f"{listing(places.index[~inside], 3)}."
        )
    if (typical := np.median((last - first).days[inside]) / window) > _LONG_WEEKEND:
        warn_caller(
            f"The dates are about {typical:.0f} days apart, so an event's change is that of its "
            "whole period. To isolate it, give decompose daily yields."
        )
    return places[inside]


def _check_moved(moves: xr.Dataset, events: pd.Index) -> None:
    """Warn of events at which several observed rates all stood still."""
    if "observed" not in moves:
        return
    observed = moves["observed"].transpose("event", ...).to_pandas()
    if len(still := events[(observed.count(axis=1) > 1) & (observed.abs().max(axis=1) == 0)]):
        warn_caller(
            f"No yield moved at the events {listing(still, 3)}. If the data repeat a close on days "
            "without trading, drop those days."
        )


def _table(moves: xr.Dataset, prob: float) -> pd.DataFrame:
    """Return each variable's mean, and after those the ends of each one's interval."""
    means, ends = {}, []
    for name, values in moves.items():
        if "draw" in values.dims:
            table = band_table(values, prob)
            means[name] = table.pop("mean")
            ends.append(table.add_prefix(f"{name}_"))
        else:
            means[name] = values.to_series()
    table = pd.concat([pd.DataFrame(means), *ends], axis=1)
    table.attrs["units"] = "basis points"
    return table


def changes(
    decomposition: xr.Dataset,
    start: Any = None,
    end: Any = None,
    events: Any = None,
    *,
    window: int = 1,
    prob: float = 0.9,
) -> pd.DataFrame:
    """Return how much of a move in yields was expected rates, and how much was premium.

    Each draw's change is taken first, and the band after that. So what is uncertain about a
    premium's level, and the same at both dates, does not widen the band of its change.

    Parameters
    ----------
    decomposition : xarray.Dataset
        From `decompose`, `breakevens` or `term_premia`.
    start, end : str or date, optional
        A day without data, a month or a year stands for the last date up to its end. By default
        `end` is the last date, and `start` is `window` dates before it. With `events`, they choose
        among those.
    events : list of dates, or a table by date, optional
        Each change runs from the last date before the event to the first on or after it. For news
        that came after the market closed, give the next day.
    window : int, default 1
        How many dates a change covers. Around events, two-day windows are common.
    prob : float, default 0.9
        The probability of the equal-tailed intervals.

    Returns
    -------
    pandas.DataFrame
        In basis points, by maturity: each variable's mean change, and then the ends of the
        intervals, such as ``term_premium_q05``. Its ``attrs`` hold the dates that were used. With
        `events` it is by event and maturity, with each one's ``start`` and ``end``. A last event,
        "sum", adds them up, and counts once any date that two windows share.

    Examples
    --------
    >>> parts = tsm.decompose(block, idata, maturities=["10y"], draws=10)
    >>> table = tsm.changes(parts, start="1989-12", end="1990-12")
    >>> list(table.columns[:4])
    ['observed', 'expected_rate', 'term_premium', 'residual']
    """
    if not isinstance(decomposition, xr.Dataset) or not {"date", "draw"} <= {*decomposition.dims}:
        raise TypeError("changes needs the result of tsm.decompose, with its dates and its draws.")
    dates, window = (
        pd.DatetimeIndex(decomposition.indexes["date"]),
        positive_integer("window", window),
    )
    if "maturity" not in decomposition.dims:
        decomposition = decomposition.expand_dims("maturity", -1)

    def between(first: Any, last: Any) -> xr.Dataset:
        later, earlier = (decomposition.isel(date=at).drop_vars("date") for at in (last, first))
        return 100 * (later - earlier)

    if events is None:
        last = len(dates) - 1 if end is None else last_up_to(dates, "end", end)
        first = last - window if start is None else last_up_to(dates, "start", start)
        if not 0 <= first < last:
            raise ValueError(
                f"A change needs a date before its end, {dates[last]:%Y-%m-%d}. Give an earlier "
                'start. A month or a year stands for its last date, so 2023 runs from start="2022".'
            )
        table = _table(between(first, last), prob)
        table.attrs |= {"start": f"{dates[first]:%Y-%m-%d}", "end": f"{dates[last]:%Y-%m-%d}"}
        return table
    chosen = (
        listed_days("events", events).to_series().loc[bound("start", start) : bound("end", end)]
    )
    places = _windows(dates, pd.DatetimeIndex(chosen.index), window)
    # Windows that overlap join into one stretch.
    stretches = places.groupby((places["start"] >= places["end"].shift(fill_value=0)).cumsum())
    joined = stretches.agg({"start": "first", "end": "last"})
    each, total = (
        between(*(xr.DataArray(rows[side].to_numpy(), dims="event") for side in ("start", "end")))
        for rows in (places, joined)
    )
    _check_moved(each, places.index)
    total = total.sum("event", skipna=False).expand_dims("event")
    moves = xr.concat([each, total], "event").assign_coords(event=[*places.index, SUM])
    table = _table(moves.transpose("event", ...), prob)
    places.loc[SUM] = places["start"].iloc[0], places["end"].iloc[-1]
    for side in ("start", "end"):
        table[side] = dates[places[side].loc[table.index.get_level_values("event")]]
    return table
