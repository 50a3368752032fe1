"""Surveys' forecasts of the short rate, set on the dates of a yield panel."""

import re
from typing import Any

import numpy as np
import pandas as pd

from pymc_tsm.data.errors import DataError, listing
from pymc_tsm.data.macro import align_macro, read_only
from pymc_tsm.data.maturities import split_label, to_label, to_years
from pymc_tsm.data.yields import Yields

_BETWEEN = re.compile(r"\s*(?:[-\u2013_]|to)\s*(?=[\d.])")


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


def _label(start: float, end: float) -> str:
    return to_label(end) if start == end else f"{to_label(start) if start else 0}-{to_label(end)}"


def align_surveys(surveys: Any, yields: Yields) -> pd.DataFrame:
    """Return surveys on the panel's dates, with NaN between them, under standard headings."""
    if isinstance(surveys, pd.Series):
        surveys = surveys.to_frame(surveys.name)
    if isinstance(surveys, pd.DataFrame):
        surveys = surveys.set_axis([_label(*span_of(each)) for each in surveys.columns], axis=1)
    return align_macro(surveys, yields, "surveys", gaps=True)


def checked_surveys(given: Any, yields: Yields) -> pd.DataFrame | None:
    """Return any surveys on the panel's dates, after checking their dates and their unit."""
    if given is None:
        return None
    aligned = align_surveys(given, yields)
    # A window of a block's own surveys has the panel's dates, and may well be empty.
    if aligned.isna().all(axis=None) and not yields.dates.isin(given.index).all():
        raise DataError(
            f"No survey falls between {yields.dates[0]:%Y-%m-%d} and {yields.dates[-1]:%Y-%m-%d}, "
            "the dates of the yields. Index them by the date on which they were made."
        )
    sizes = aligned.abs().max()
    typical = np.nanmax(abs(yields.values))
    if (
        odd := (sizes > 20 * max(typical, 1.0)) | ((sizes < typical / 50) & (aligned.count() > 8))
    ).any():
        raise DataError(
            f"The survey {listing(aligned.columns[odd])} is far from the yields in size. Give "
            "surveys in percent a year."
        )
    return read_only(aligned)
