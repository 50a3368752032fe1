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


def _first_known(values: Array) -> Array:
    """Return the first number in each row that is not missing."""
    return values[np.arange(len(values)), np.isnan(values).argmin(axis=1)]


def _implied(values: Array, years: Array, face: float) -> tuple[Array, Mask]:
    """Return the yields that numbers imply as prices, and whether those are credible."""
    implied = -100 * np.log(values.clip(1e-9) / face) / years
    return implied, (implied > _CREDIBLE[0]) & (implied < _CREDIBLE[1])


def _price_curves(values: Array, years: Array) -> Mask:
    """Find the dates whose numbers make a curve of discount factors, or of prices per 100."""
    seen, found = ~np.isnan(values), np.zeros(values.shape, bool)
    rows = np.flatnonzero(seen.sum(axis=1) > 1)
    # Sums and extremes across a few maturities are quickest with each column in one piece.
    values, quoted = np.asfortranarray(values[rows]), np.asfortranarray(seen[rows])
    moves = np.fmax.reduce(abs(np.diff(values, axis=0, prepend=np.nan)), axis=1)
    shortest, longest = _first_known(values), _first_known(values[:, ::-1])
    for face in (1.0, 100.0):
        implied, credible = _implied(values, years, face)
        width = np.fmax.reduce(implied, axis=1) - np.fmin.reduce(implied, axis=1)
        curves = (credible == quoted).all(axis=1) & (width < _WIDEST_CURVE)
        # Prices below face fall with maturity, whereas yields just under 1% mostly rise.
        curves &= ~((shortest < longest) & (longest < face))
        edges = np.flatnonzero(np.diff(curves, prepend=False, append=False))
        for first, end in edges.reshape(-1, 2):
            # True yields near 1% can look like discount factors, but they get there gradually.
            leaps = [moves[i] > 0.5 for i in (first, end) if 0 < i < len(rows)]
            # If they pass through quickly, the yields that they imply are far from those nearby.
            nearer = [
                np.nansum(abs(implied[own] - values[other]))
                <= np.nansum(abs(values[own] - values[other]))
                for own, other in ((first, first - 1), (end - 1, end))
                if 0 <= other < len(rows)
            ]
            found[rows[first:end]] |= curves.mean() > 0.9 or (all(leaps) and any(nearer))
    return found & seen


def _price_columns(values: Array, years: Array) -> Mask:
    """Find the maturities that move against the others, and as prices would move with them."""
    found, frame = np.zeros(values.shape, bool), pd.DataFrame(values)
    for face in (1.0, 100.0):
        implied, credible = _implied(values, years, face)
        priced = credible.sum(axis=0) > 0.95 * frame.count().to_numpy()
        for column in np.flatnonzero(priced) if not priced.all() else ():
            others = np.flatnonzero(~priced)
            nearest = frame[others[abs(others - column).argmin()]]
            both = pd.DataFrame({"own": implied[:, column], "nearest": nearest})
            is_nearer = abs(both["own"] - nearest).mean() < abs(frame[column] - nearest).mean() / 2
            least = 0.1 if is_nearer else 0.5
            found[:, column] |= both.diff().corr(min_periods=8).iloc[0, 1] > least
    return found & ~np.isnan(values)


def _price_cells(values: Array, years: Array) -> Mask:
    """Find single prices per 100, among numbers that are much smaller."""
    large = _implied(values, years, 100.0)[1] & (values > 30)
    rest = abs(values[~large & ~np.isnan(values)])
    return large & (values > (5 * np.median(rest) if len(rest) else np.inf))


def _zeros(values: Array, years: Array) -> Mask:
    """Find the exact zeros that the yields on either side come nowhere near."""

    def find(series: Array, rows: NDArray[np.intp], column: int) -> Mask:
        if not (zero := series == 0).any():
            return zero
        if zero.all():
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
    """Find the maturities whose changes, and levels, are of another size than the others'."""
    frame = pd.DataFrame(values)
    sizes = pd.DataFrame({"level": frame.abs().median(), "change": frame.diff().abs().mean()})
    ratios = sizes / sizes[sizes["level"].between(0.3, 30)].median()
    odd = ((ratios > _UNIT_RATIOS[0]) | ((ratios > 0) & (ratios < 1 / _UNIT_RATIOS[0]))).all(axis=1)
    # Basis points near zero can pass for percent, but no maturity moves so much more than the rest.
    changes = sizes["change"][frame.count() > 8].dropna().sort_values()
    if len(changes) > 2 and changes.iloc[-1] > _SPIKE_RATIO * changes.iloc[-2] > 0:
        own = frame[changes.index[-1]].diff().abs()
        if own.median() > changes.iloc[-2]:
            odd = sizes["change"] == changes.iloc[-1]
    return odd.to_numpy() & ~np.isnan(values)


def _is_leap(sizes: Array, before: Array) -> Mask:
    """Say where sizes are about 100 times those before them, or the reverse."""
    small, large = np.minimum(sizes, before), np.maximum(sizes, before)
    return (large > _UNIT_RATIOS[0] * small) & (large < _UNIT_RATIOS[1] * small)


def _in_other_units(sizes: Array, steps: NDArray[np.int64]) -> Mask:
    """Say which sizes are in a wrong unit, given where the unit steps up and down by 100."""
    medians = pd.Series(sizes).groupby(units := steps.cumsum()).median()
    # The right unit is the one in which yields are nearest to a few percent.
    right = np.log(medians.clip(1e-9) / 3).abs().idxmin()
    # If a step back was missed, what is too large for decimals must still be left alone.
    return (units > right) | ((units < right) & (sizes < 0.3))


def _other_dates(values: Array, years: Array) -> Mask:
    """Find the stretches of dates between which the whole curve leaps by a factor of 100."""
    found, sizes = np.zeros(values.shape, bool), abs(values)
    rows = np.flatnonzero((~np.isnan(values)).sum(axis=1) > 1)
    # Bills alone can truly fall so far, at a cut to nearly zero.
    if len(rows) > 1 and years[-1] >= 2:
        # A cut can take most of the curve to nearly zero, but not its long end.
        longest = _first_known(sizes[:, ::-1])[rows]
        places = 1 + np.flatnonzero(abs(np.diff(np.log(longest.clip(1e-9)))) > 2.5)
        if not len(places):
            return found
        common = 0 * (sizes[rows[places]] + sizes[rows[places - 1]])
        now, before = (
            pd.DataFrame(sizes[each] + common).median(axis=1).fillna(0).to_numpy()
            for each in (rows[places], rows[places - 1])
        )
        steps = np.zeros(len(rows), int)
        steps[places] = _is_leap(now, before) * np.sign(now - before)
        found[rows] = _in_other_units(np.nanmean(sizes[rows], axis=1), steps)[:, None]
    return found & ~np.isnan(values)


def _other_stretches(values: Array, years: Array) -> Mask:
    """Find the stretches of dates between which one maturity's yields leap by a factor of 100."""

    def find(series: Array, rows: NDArray[np.intp], column: int) -> Mask:
        sizes, steps = abs(series), np.zeros(len(series), int)
        places = 1 + np.flatnonzero(_is_leap(sizes[1:], sizes[:-1]) & (abs(np.diff(sizes)) > 0.3))
        stretches = [abs(np.diff(each)) for each in np.split(series, places)]
        for place, early, late in zip(places, stretches, stretches[1:], strict=False):
            # A move to nearly zero has that ratio too, but the changes after it do not shrink so.
            step = 1 if sizes[place] > sizes[place - 1] else -1
            small, large = (each[:_NEARBY] for each in (early[::-1], late)[::step])
            shrunk = min(len(small), len(large)) > 1 and large.mean() > 30 * small.mean() > 0
            steps[place] = shrunk * step
        return _in_other_units(sizes, steps) if steps.any() else steps != 0

    return _by_column(values, find)


def _spikes(values: Array, years: Array) -> Mask:
    """Find the values that leave their neighbours in time by far more than other changes do."""

    def find(series: Array, rows: NDArray[np.intp], column: int) -> Mask:
        changes, found = np.diff(series) / np.sqrt(np.diff(rows)), np.zeros(len(series), bool)
        large = np.flatnonzero(abs(changes) > _LEAST_SPIKE)
        rest = abs(np.delete(values[rows[large + 1]] - values[rows[large]], column, axis=1))
        alone = np.fmax.reduce(rest, axis=1, initial=0.0) < abs(changes[large]) / 8
        alone &= (~np.isnan(rest)).any(axis=1)
        for out, is_alone in zip(large, alone, strict=True):
            if found[out]:
                continue
            # A maturity that leaves the rest of the curve behind may stay away for any time.
            for back in large[(large > out) & ((large <= out + _SPIKE_DATES) | (alone & is_alone))]:
                sizes = sorted(abs(changes[[out, back]]))
                undone = changes[out] * changes[back] < 0 and sizes[1] < 2 * sizes[0]
                if undone and sizes[0] > _SPIKE_RATIO * _usual_change(changes, int(out), int(back)):
                    found[out + 1 : back + 1] = True
                    break
        for end, place in ((0, 0), (len(changes) - 1, -1)):
            least = 2 * max(_LEAST_SPIKE, _SPIKE_RATIO * _usual_change(changes, end, end))
            # A crisis can move bills by three points, and nothing later shows that it lasted.
            least = max(least, 4.0 * (years[column] < 1))
            found[place] |= abs(changes[end]) > least and not found[end : end + 2].any()
        return found

    return _by_column(values, find)


_PRICES = "prices or discount factors in place of yields"
# Each search sees the panel without the cells that those before it found.
_SEARCHES = (
    (_PRICES, _price_curves),
    (_PRICES, _price_columns),
    ("zeros that may stand for missing values", _zeros),
    ("numbers in another unit than the other dates'", _other_dates),
    ("numbers in another unit than the other maturities'", _other_columns),
    ("numbers in another unit than the other dates'", _other_stretches),
    (_PRICES, _price_cells),
    ("spikes", _spikes),
)


def findings(panel: pd.DataFrame) -> Iterator[Finding]:
    """Yield each kind of suspect value in a panel, whose columns are years, in percent a year."""
    values, years = panel.to_numpy(float, copy=True), panel.columns.to_numpy(float)
    for doubt, search in _SEARCHES:
        if not np.isnan(values).all() and (cells := search(values, years)).any():
            yield Finding(doubt, pd.DataFrame(cells, panel.index, panel.columns))
            values[cells] = np.nan
