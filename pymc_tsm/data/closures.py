"""The days on which a market is closed, as its own past dates show them."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

# A day is a holiday if the market was closed on this many of its latest occurrences.
_OCCURRENCES = 3
_GOOD_FRIDAY = -2
# The days from Easter on which a holiday may move with it: Maundy Thursday to Corpus Christi.
_AROUND_EASTER = -3, 60


def _days_from_easter(days: pd.DatetimeIndex) -> NDArray[np.int64]:
    years, places = np.unique(days.year, return_inverse=True)
    sundays = np.array(
        [pd.Timestamp(y, 1, 1) + pd.offsets.Easter() for y in years], "datetime64[D]"
    )
    return (days.to_numpy("datetime64[D]") - sundays[places]).astype(int)


def trades_again(dates: pd.DatetimeIndex, until: pd.Timestamp) -> bool:
    """Say whether a market with quotes on sorted `dates` should open again by the day `until`.

    A holiday recurs on a day of the year, on a month's last such weekday, or with Easter. Where the
    dates are too few to show any, Good Friday is the only one.
    """
    days = pd.date_range(max(dates[0], until - pd.DateOffset(years=7)), until)
    weekdays = {*dates[-60:].day_of_week} if len(dates) > 20 else {*range(5)}
    days = days[days.day_of_week.isin(weekdays)]
    past, closed, moving = days <= dates[-1], ~days.isin(dates), _days_from_easter(days)
    in_last_week = days.day > days.days_in_month - 7
    for i in np.flatnonzero(~past):
        same_month = days.month == days[i].month
        rules = [same_month & (days.day == days[i].day)]
        # Christmas and the days in lieu of it would pass for such a rule.
        if in_last_week[i] and days[i].month != 12:
            rules.append(same_month & in_last_week & (days.day_of_week == days[i].day_of_week))
        if _AROUND_EASTER[0] <= moving[i] <= _AROUND_EASTER[1]:
            rules.append(moving == moving[i])
        seen = [closed[rule & past][-_OCCURRENCES:] for rule in rules]
        # The US bond market opens on a Good Friday that has a jobs report, early in a month.
        is_presumed = moving[i] == _GOOD_FRIDAY and (seen[-1].any() or not len(seen[-1]))
        if not (is_presumed or any(len(each) and each.all() for each in seen)):
            return True
    return False
