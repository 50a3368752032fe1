"""What a forecast is for: a horizon such as "1y", or a fixed date such as "end of 2026"."""

import re

import numpy as np
import pandas as pd

from pymc_tsm.data.dates import read_dates, split_date
from pymc_tsm.data.errors import DataError
from pymc_tsm.data.maturities import to_years
from pymc_tsm.data.surveys import span_of

_END = re.compile(r"^(year[- ]?)?end[-_ ]*(of[-_ ]+)?|[-_ ]+(year[- ]?)?end$")
_AVERAGE = re.compile(r"^(average|avg)[-_ ]+((of|over|in) )?|[-_ ]+(average|avg)$")


def _months(dates: pd.DatetimeIndex) -> np.ndarray:
    """Return the end of each day on a scale of months, so that months' ends are whole numbers."""
    return np.asarray(12 * dates.year + dates.month + dates.day / dates.days_in_month)


def _target(text: str, dayfirst: bool | None) -> tuple[float, float, bool]:
    """Return a target's start and end, and whether these are calendar months, not years ahead."""
    when, is_end = _END.subn("", _AVERAGE.sub("", text.lower()))
    if parts := split_date(when):
        end = _months(read_dates([when], dayfirst))[0]
        length = 12 if re.fullmatch(r"\d{4}", when) else 3 if "q" in when else 1
        return end - (0 if is_end or parts.day > 0 else length), end, True
    try:
        return *span_of(text), False
    except DataError:
        raise DataError(
            f'Cannot tell what {text[:60]!r} forecasts. Name a horizon, as "1y"; a span, as '
            '"5y-10y"; a date, as "end of 2026"; or a period to average over, as "2026" or '
            '"2026Q4".'
        ) from None


def target_spans(
    targets: pd.Series, dates: pd.Series, dayfirst: bool | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the years from each forecast's date to the start and to the end of its target."""
    codes, distinct = pd.factorize(targets)
    if bare := [text for text in distinct if re.fullmatch(r"[1-9]\d{0,2}", text)]:
        try:
            to_years(bare, None)
        except DataError:
            raise DataError(
                f'The horizon {bare[-1]} could be in months or years. Write it as "{bare[-1]}m" '
                f'or "{bare[-1]}y".'
            ) from None
    start, end, is_fixed = np.array([_target(text, dayfirst) for text in distinct])[codes].T
    now = _months(pd.DatetimeIndex(dates))
    return np.where(is_fixed, (start - now) / 12, start), np.where(is_fixed, (end - now) / 12, end)
