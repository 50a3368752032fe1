"""Finding the cells and dates of a yield panel that are probably no yields.

A model fits such cells without complaint, and its chains converge. The thresholds leave alone what
real markets did in 1980, 2008 and 2020, so they miss any error that is smaller than those moves.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_tsm.data.errors import listing
from pymc_tsm.data.maturities import to_label

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]

# A spike leaves and comes back within this many dates. Both moves are above this many percentage
# points, and this many times the changes nearby. A move at either end must be twice as large.
_SPIKE_DATES, _LEAST_SPIKE, _SPIKE_RATIO = 3, 1.0, 8.0
# Changes count as nearby within this many dates.
_NEARBY = 15
# A true zero has a neighbour within this many percentage points.
_NEAR_ZERO = 0.15
# Two numbers are in different units, 100 apart, if their ratio is between these.
_UNIT_RATIOS = 40.0, 250.0
# The yields that prices may imply, in percent a year, and their widest range on one date.
_CREDIBLE, _WIDEST_CURVE = (-2.0, 25.0), 5.0


class Finding(NamedTuple):
    """One kind of suspect value: what it seems to be, and where, by date and maturity."""

    doubt: str
    cells: pd.DataFrame

    def __str__(self) -> str:
        dates = self.cells.index[self.cells.any(axis=1)].strftime("%Y-%m-%d")
        when = (
            listing(dates)
            if len(dates) <= 5
            else f"{len(dates):,} dates, {dates[0]} to {dates[-1]}"
        )
        which = self.cells.columns[self.cells.any()]
        everywhere = len(which) == self.cells.shape[1] > 1
        where = "every maturity" if everywhere else listing(map(to_label, which))
        return f"{self.doubt}, at {where} on {when}"


def stray_dates(dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Return the few sorted dates that lie far from the rest, as one with a mistyped year does."""
    if len(dates) < 10:
        return dates[:0]
    gaps = np.diff(dates.to_numpy("datetime64[D]")).astype(int)
    group = np.append(0, gaps > max(10 * np.median(gaps), 200)).cumsum()
    large = np.flatnonzero(np.bincount(group) > 2)
    return dates[(group < large[0]) | (group > large[-1])] if len(large) else dates[:0]


def _by_column(values: Array, find: Callable[[Array, NDArray[np.intp], int], Mask]) -> Mask:
    """Run a search on each column's known values, their rows, and that column's place."""
    found = np.zeros(values.shape, bool)
    for column, series in enumerate(values.T):
        if len(rows := np.flatnonzero(~np.isnan(series))) > 1:
            found[rows, column] = find(series[rows], rows, column)
    return found


def _usual_change(changes: Array, first: int, last: int) -> float:
    """Return a large but ordinary change near those from `first` to `last`."""
    nearby = np.append(changes[max(first - _NEARBY, 0) : first], changes[last + 1 :][:_NEARBY])
    return float(np.quantile(abs(nearby), 0.75)) if len(nearby) > 2 else np.inf


def _prices(values: Array, years: Array) -> Mask:
    """Find discount factors, and prices per 100."""
    seen, found = ~np.isnan(values), np.zeros(values.shape, bool)
    for face in (1.0, 100.0):
        implied = -100 * np.log(values.clip(1e-9) / face) / years
        credible = (implied > _CREDIBLE[0]) & (implied < _CREDIBLE[1])
        width = np.fmax.reduce(implied, axis=1) - np.fmin.reduce(implied, axis=1)
        curves = (credible == seen).all(axis=1) & (width < _WIDEST_CURVE) & (seen.sum(axis=1) > 1)
        if curves.sum() > 0.9 * seen.any(axis=1).sum():
            return seen
        if face > 1:
            found = credible & (values > max(30, 5 * np.nanquantile(abs(values), 0.25)))
    return found


def _zeros(values: Array, years: Array) -> Mask:
    """Find the exact zeros that the yields on either side come nowhere near."""

    def find(series: Array, rows: NDArray[np.intp], column: int) -> Mask:
        if not (zero := series == 0).any() or zero.all():
            return zero & (np.nanmedian(abs(values)) > 1)
        others = pd.Series(series).mask(zero)
        before, after = others.ffill().to_numpy(), others.bfill().to_numpy()
        # At the panel's ends, one cut can truly bring a short rate to zero.
        at_end = np.isnan(before * after) & (years[column] < 2)
        least = np.where(at_end, 10 * _NEAR_ZERO, _NEAR_ZERO)
        return zero & (np.fmin(abs(before), abs(after)) > least) & ~(before * after < 0)

    found, seen = _by_column(values, find), ~np.isnan(values)
    whole_rows = ((values == 0) == seen).all(axis=1) & found.any(axis=1)
    return found | (whole_rows[:, None] & seen)


def _other_columns(values: Array, years: Array) -> Mask:
    """Find the maturities whose levels and changes both differ from the others' a hundredfold."""
    frame = pd.DataFrame(values)
    sizes = pd.DataFrame({"level": frame.abs().median(), "change": frame.diff().abs().mean()})
    credible = sizes[sizes["level"].between(0.3, 30)].median()
    ratios = sizes / credible
    odd = ((ratios > _UNIT_RATIOS[0]) | (ratios < 1 / _UNIT_RATIOS[0])).all(axis=1)
    return odd.to_numpy() & ~np.isnan(values)


def _other_stretches(values: Array, years: Array) -> Mask:
    """Find the stretches of dates between which a maturity's yields leap by a factor of 100."""
    before = pd.DataFrame(values).ffill().shift().to_numpy()
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.fmax(values / before, before / values)
    leaps = (ratios > _UNIT_RATIOS[0]) & (ratios < _UNIT_RATIOS[1]) & (abs(values - before) > 0.3)
    whole_curve = (leaps == ~np.isnan(ratios)).all(axis=1) & (leaps.sum(axis=1) > 2)

    def find(series: Array, rows: NDArray[np.intp], column: int) -> Mask:
        steps, places = np.zeros(len(series), int), np.flatnonzero(leaps[rows, column])
        stretches = [abs(np.diff(each)) for each in np.split(series, places)]
        for place, early, late in zip(places, stretches, stretches[1:], strict=False):
            # A move to nearly zero has that ratio too, but the changes after it do not shrink so.
            rises, sides = abs(series[place]) > abs(series[place - 1]), (early[::-1], late)
            small, large = (each[:_NEARBY] for each in sides[:: 1 if rises else -1])
            shrunk = min(len(small), len(large)) > 1 and large.mean() > 30 * small.mean() > 0
            steps[place] = (shrunk or whole_curve[rows[place]]) * (1 if rises else -1)
        units = pd.Series(abs(series)).groupby(steps.cumsum())
        # The right unit is the one in which yields are nearest to a few percent.
        return steps.cumsum() != np.log(units.median().clip(1e-9) / 3).abs().idxmin()

    return _by_column(values, find)


def _spikes(values: Array, years: Array) -> Mask:
    """Find the values that leave their neighbours in time by far more than other changes do."""

    def find(series: Array, rows: NDArray[np.intp], column: int) -> Mask:
        changes, found = np.diff(series) / np.sqrt(np.diff(rows)), np.zeros(len(series), bool)
        large = np.flatnonzero(abs(changes) > _LEAST_SPIKE)
        for out in large:
            if found[out]:
                continue
            for back in large[(large > out) & (large <= out + _SPIKE_DATES)]:
                sizes = sorted(abs(changes[[out, back]]))
                undone = changes[out] * changes[back] < 0 and sizes[1] < 2 * sizes[0]
                if undone and sizes[0] > _SPIKE_RATIO * _usual_change(changes, int(out), int(back)):
                    found[out + 1 : back + 1] = True
                    break
        for end, place in ((0, 0), (len(changes) - 1, -1)):
            least = 2 * max(_LEAST_SPIKE, _SPIKE_RATIO * _usual_change(changes, end, end))
            found[place] |= abs(changes[end]) > least and not found[end : end + 2].any()
        return found

    return _by_column(values, find)


# Each search sees the panel without the cells that those before it found.
_SEARCHES = (
    ("prices or discount factors in place of yields", _prices),
    ("zeros that may stand for missing values", _zeros),
    ("numbers in another unit than the other maturities'", _other_columns),
    ("numbers in another unit than the other dates'", _other_stretches),
    ("spikes", _spikes),
)


def findings(panel: pd.DataFrame) -> Iterator[Finding]:
    """Yield each kind of suspect value in a panel, whose columns are years, in percent a year."""
    values, years = panel.to_numpy(float, copy=True), panel.columns.to_numpy(float)
    for doubt, search in _SEARCHES:
        if not np.isnan(values).all() and (cells := search(values, years)).any():
            yield Finding(doubt, pd.DataFrame(cells, panel.index, panel.columns))
            values[cells] = np.nan
