"""Maturities: from labels to years, and back."""

import re
from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pymc_tsm.data.errors import DataError, listing

_PER_YEAR = {"days": 365.0, "weeks": 52.0, "months": 12.0, "years": 1.0}
SPELLINGS = {
    **dict.fromkeys(["d", "day", "days"], "days"),
    **dict.fromkeys(["w", "wk", "wks", "week", "weeks"], "weeks"),
    **dict.fromkeys(["m", "mo", "mos", "mth", "mths", "month", "months"], "months"),
    **dict.fromkeys(["monat", "monate", "mois", "mes", "meses", "mesi", "ヶ月", "个月"], "months"),
    **dict.fromkeys(["y", "yr", "yrs", "year", "years"], "years"),
    **dict.fromkeys(
        ["j", "jahr", "jahre", "an", "ans", "año", "años", "anni", "år", "年"], "years"
    ),
}
_LABEL = re.compile(r"(\d{1,6}(?:[.,]\d+)?|\.\d+)[\s_-]*([^\W\d_]*)\.?")


def split_label(label: object) -> tuple[float, str | None] | None:
    """Return a label's number and unit (None if bare), or None if it is no maturity."""
    if isinstance(label, Real) and not isinstance(label, bool):
        return float(label), None
    match = _LABEL.fullmatch(str(label).strip().lower())
    if match is None or (match[2] and match[2] not in SPELLINGS):
        return None
    return float(match[1].replace(",", ".")), SPELLINGS.get(match[2])


def _bare_unit(labels: list[Any], numbers: list[float]) -> str:
    """Return "years", unless the numbers could as well be months."""
    whole = all(number.is_integer() for number in numbers)
    quarters = all(number <= 3 or number % 3 == 0 for number in numbers)
    # Floats are what `Yields.frame` holds, so they are taken as years where that is credible.
    floats = all(isinstance(label, float) for label in labels)
    if whole and (max(numbers) > 50 or (quarters and not floats)):
        raise DataError(
            f"The maturities {listing(labels)} could be months or years. Pass "
            'maturity_unit="months" or maturity_unit="years", or label them like "3m" and "10y".'
        )
    return "years"


def to_years(labels: Iterable[Any] | float | str, unit: str | None = "years") -> NDArray[Any]:
    """Convert maturity labels to years.

    Parameters
    ----------
    labels : number, str or a sequence of them
        Such as ``0.25``, ``"3m"`` or ``"10 years"``.
    unit : {"days", "weeks", "months", "years"} or None
        The unit of bare numbers. With None they are years, or an error if they may be months.
    """
    labels = (
        [labels] if isinstance(labels, str | Real) else np.ravel(np.array(labels, "O")).tolist()
    )
    parts = [part for label in labels if (part := split_label(label)) is not None]
    if len(parts) < len(labels):
        unknown = [repr(label) for label in labels if split_label(label) is None]
        raise DataError(
            f"Cannot read {listing(unknown)} as a maturity. Use years, such as 0.25, or labels "
            'such as "3m" and "10y".'
        )
    bare = [(label, part[0]) for label, part in zip(labels, parts, strict=True) if not part[1]]
    if unit is None:
        unit = _bare_unit(*map(list, zip(*bare, strict=True))) if bare else "years"
    if unit not in SPELLINGS:
        raise DataError(f"maturity_unit must be one of {listing(_PER_YEAR)}, not {unit!r}.")
    years = np.array([number / _PER_YEAR[own or SPELLINGS[unit]] for number, own in parts])
    if not (len(years) and np.all((years > 0) & (years <= 1000))):
        raise DataError(
            f"Give at least one maturity, each above 0 and at most 1,000 years; got {labels}."
        )
    return years


def to_label(years: float) -> str:
    """Return a short label for a maturity in years, such as "3m" or "10y"."""
    for suffix in "ymwd":
        count = years * _PER_YEAR[SPELLINGS[suffix]]
        if abs(count - round(count)) < 1e-6 and (suffix in "ym" or years < 1):
            return f"{round(count)}{suffix}"
    return f"{years:g}y"


def locate(wanted: NDArray[Any], held: NDArray[Any]) -> NDArray[np.intp]:
    """Return where each wanted maturity is among those held, or -1, to within half a day."""
    distance = np.abs(wanted[:, None] - held)
    return np.where(distance.min(axis=1) < 0.5 / 365, distance.argmin(axis=1), -1)
