"""Maturities: from labels to years, and back."""

import re
from collections.abc import Iterable, Iterator, KeysView, ValuesView
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pymc_tsm.data.errors import DataError, listing

PER_YEAR = {"days": 365.0, "weeks": 52.0, "months": 12.0, "years": 1.0}
_SPELLED = {
    "days": "d day days tag tage jour jours día días dia dias giorni дней 天 日 일",
    "weeks": "w wk wks week weeks woche wochen semaine semaines semana semanas 周 週 週間 주",
    "months": "m mo mos mth mths month months monat monate mois mes mês meses mese mesi maand "
    "maanden mån mnd мес месяц месяца месяцев 月 ヶ月 ヵ月 ケ月 カ月 か月 箇月 个月 個月 개월",
    "years": "y yr yrs year years j jahr jahre an ans año años ano anos anno anni jaar år год года "
    "лет 年 년",
}
SPELLINGS = {word: unit for unit, words in _SPELLED.items() for word in words.split()}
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
    """Return "years", unless the numbers could as well be in a shorter unit."""
    whole = all(number.is_integer() for number in numbers)
    quarters = all(number <= 3 or number % 3 == 0 for number in numbers)
    # Floats are what `Yields.frame` holds, so they are taken as years where that is credible.
    floats = all(isinstance(label, float) for label in labels)
    if max(numbers) > (50 if whole else 200) or (whole and quarters and not floats):
        units = ["months", "years"]
        if max(numbers) > 50:
            units = ["days", *units] if max(numbers) > 360 else [*units, "days", "weeks"]
        first, second, *others = units
        options = " or ".join(f'maturity_unit="{unit}"' for unit in units[:3])
        raise DataError(
            f"The maturities {listing(labels)} could be {first} or {second}"
            + f", or else {' or '.join(others)}" * bool(others)
            + f'. Pass {options}, or label them like "91d", "3m" and "10y".'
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
    if isinstance(labels, Iterator | KeysView | ValuesView):
        labels = list(labels)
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
        raise DataError(f"maturity_unit must be one of {listing(PER_YEAR)}, not {unit!r}.")
    years = np.array([number / PER_YEAR[own or SPELLINGS[unit]] for number, own in parts])
    if not (len(years) and np.all((years > 0) & (years <= 1000))):
        raise DataError(
            f"Give at least one maturity, each above 0 and at most 1,000 years; got {labels}."
        )
    return years


def years(maturities: Iterable[float | str] | float | str) -> Any:
    """Return maturities in years, which is how the ``maturity`` coordinate of a result holds them.

    Parameters
    ----------
    maturities : str, number or a sequence of them
        Labels such as ``"91d"``, ``"4w"``, ``"1m"`` and ``"10y"``. A number is already in years.

    Returns
    -------
    float or list of float
        A float for one maturity and a list for a sequence, as ``sel`` and ``loc`` expect.

    Examples
    --------
    >>> tsm.years("10y"), tsm.years(["3m", "18m"])
    (10.0, [0.25, 1.5])
    >>> premia = tsm.term_premia(block, idata, maturities=["1m", "10y"], draws=10)
    >>> premia["term_premium"].sel(maturity=tsm.years("1m")).dims
    ('chain', 'draw', 'date')
    """
    found = to_years(maturities).tolist()
    return found if np.iterable(maturities) and not isinstance(maturities, str) else found[0]


def to_label(years: float) -> str:
    """Return a short label for a maturity in years, such as "3m" or "10y"."""
    for suffix in "ymwd":
        count = years * PER_YEAR[SPELLINGS[suffix]]
        if abs(count - round(count)) < 1e-6 and (suffix in "ym" or years < 1):
            return f"{round(count)}{suffix}"
    return f"{years:g}y"


def locate(wanted: NDArray[Any], held: NDArray[Any]) -> NDArray[np.intp]:
    """Return where each wanted maturity is among those held, or -1, to within half a day."""
    distance = np.abs(wanted[:, None] - held)
    return np.where(distance.min(axis=1) < 0.5 / 365, distance.argmin(axis=1), -1)


def at_maturities(values: NDArray[Any], held: NDArray[Any], wanted: NDArray[Any]) -> NDArray[Any]:
    """Return the columns of (dates, held) values at the wanted maturities, or NaN where none is."""
    columns = locate(wanted, held)
    return np.where(columns < 0, np.nan, values[:, columns])


def weighted_sums(values: NDArray[Any], weights: NDArray[Any]) -> NDArray[Any]:
    """Return sums over maturities, one for each row of weights. Only a NaN that counts spreads."""
    missing = np.isnan(values)
    return np.where(missing @ (weights.T != 0), np.nan, np.where(missing, 0.0, values) @ weights.T)
