"""The days that time stamps stand for, where local midnights were saved in another time zone."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

_CLOCK = re.compile(
    r"(?:[ ,]|(?<=\d)t)(\d\d?):(\d\d)(?::(\d\d))?\S*?( ?[ap]m)?( ?[-+zug].*)?$", re.I
)
_COMPACT = re.compile(r"(?<=\d)t(\d\d)(\d\d)(\d\d)?(?=z?$)", re.I)
_UTC = re.compile(r"(z|utc|gmt|[-+]00(:?00)?)$", re.I)
_DAY = 24 * 60
# Midnight in the easternmost time zone is at 10:00 UTC.
_EARLIEST = 10 * 60


def _minutes(cell: str) -> float:
    """Return the time of day in a date's cell, in minutes."""
    if serial := re.fullmatch(r"\d{5}(\.\d+)", cell):
        return round(_DAY * float(serial[1]), 1)
    if not (clock := _CLOCK.search(_COMPACT.sub(r" \1:\2", cell))):
        return 0
    hour = int(clock[1]) % 12 + 12 * ("p" in clock[4].lower()) if clock[4] else int(clock[1])
    return 60 * hour + int(clock[2]) + int(clock[3] or 0) / 60


def times_in(cells: Iterable[str]) -> tuple[np.ndarray, bool]:
    """Return the times of day in some dates' cells, in minutes, and whether they are in UTC."""
    cells = np.asarray(cells, dtype=object)
    # Most files hold plain dates. A time needs a colon, a "t" before it, or a serial's fraction.
    if not re.search("[:tT.]", "".join(cells)):
        return np.zeros(len(cells)), True
    codes, texts = pd.factorize(cells)
    texts = [text.strip() for text in texts]
    minutes = np.array([_minutes(text) for text in texts], dtype=float)
    return minutes[codes], all(_UTC.search(texts[i]) for i in np.flatnonzero(minutes))


def local_dates(
    days: pd.DatetimeIndex, minutes: np.ndarray, utc: bool
) -> tuple[pd.DatetimeIndex, list[str], list[str]]:
    """Return the dates that stamps stand for, with any note and any warning.

    Midnight in Frankfurt or Tokyo is on the day before in UTC. Such stamps share one time of day,
    give or take summer time, and so do the times at which a market closes. The calendar tells the
    two apart: the true dates avoid weekends, or are the ends of months.
    """
    clock = np.where(minutes == 0, _DAY, minutes)
    late = minutes > 0
    if not late.any() or (clock % 15).any() or clock.min() < _EARLIEST or np.ptp(clock) > 120:
        return days, [], []
    moved = days + pd.to_timedelta(late.astype(int), "D")
    before, after = ((each.day_of_week >= 5).sum() for each in (days, moved))
    if days.is_month_end.all() or days.day.nunique() == 1:
        before = after = 0  # Such dates fall on weekends by chance.
    if moved.is_month_end.all() or 4 * after < before:
        # In local time, these may be the closes of a market that trades on Sundays.
        is_midnight = utc or clock.min() >= 22 * 60
    elif not utc or 4 * before < after:
        return days, [], []
    else:
        is_midnight = (clock == 23 * 60).any()  # No market closes at that hour.
    hour, minute = divmod(int(clock.min()), 60)
    stamps = f"stamped {hour}:{minute:02}{' UTC' * utc}"
    if is_midnight:
        return moved, [f"dates {stamps} read as local midnight of the next day"], []
    doubt = (
        f"The dates are {stamps}, which may be midnight of the next day where the data come from. "
        "They were taken as written. If they are a day early, save them as local dates."
    )
    return days, [], [doubt]
