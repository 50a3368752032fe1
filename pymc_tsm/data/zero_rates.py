"""One day's zero-coupon yields, as a user gives them in a Series."""

import datetime
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_tsm.data.errors import DataError, listing
from pymc_tsm.data.maturities import SPELLINGS, split_label, to_label, to_years
from pymc_tsm.data.units import could_be_decimal

#: The yield at this maturity, half a minute in years, stands for its limit at 0.
INSTANT = 1e-6
_LONGEST = 200


def check_percent(rates: NDArray[Any], name: str, is_declared: bool, declare: str) -> None:
    """Refuse rates that seem not to be in percent. `declare` says how to vouch for small ones."""
    span = f"The rates of {name} run from {rates.min():.4g} to {rates.max():.4g}"
    if not (rates.min() >= -10 and rates.max() <= 100):
        raise DataError(
            f"{span}, which is not credible in percent a year. Divide basis points by 100, and "
            "mark a missing rate as NaN, not with a number."
        )
    if could_be_decimal(rates) and rates.any() and not is_declared:
        raise DataError(
            f"{span}, so they seem to be decimals. Multiply them by 100, so that 5 means 5%. If "
            f"rates really are this near zero, {declare}."
        )


def check_not_prices(years: NDArray[Any], rates: NDArray[Any], name: str, declare: str) -> None:
    """Refuse rates that seem to be prices per 1 or per 100. `declare` is how to vouch for them."""
    kept = [place for place in np.argsort(years) if not np.isnan(rates[place])]
    years, rates = years[kept], rates[kept]
    if len(rates) < 3 or rates.min() <= 0 or rates[-1] > 0.9 * rates[0]:
        return
    for face in (1, 100):
        # Few curves of rates fall so smoothly from 1 that they give credible yields as prices.
        implied = -100 * np.log(rates / face) / years
        if implied.min() > -2 and implied.max() < 30 and np.ptp(implied) < 4 + implied.mean() / 2:
            raise DataError(
                f"The rates of {name} fall from {rates[0]:.4g} to {rates[-1]:.4g}, so they seem to "
                f"be prices. Give zero yields, which are -100 * log(price / {face}) / years. If "
                f"they really are rates, {declare}."
            )


def one_maturity(name: str, value: Any) -> float:
    """Return the argument `name`, which is one maturity in years or as a label, in years."""
    if not isinstance(value, Real | str):
        raise TypeError(f'{name} must be one maturity, such as 20 or "20y", not {value!r}.')
    try:
        return float(to_years([value])[0])
    except DataError as error:
        raise DataError(f"{name} is no maturity. {error}") from None


def _years_of(labels: pd.Index, name: str) -> NDArray[np.float64]:
    if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex | pd.MultiIndex):
        raise DataError(
            f'{name} must be indexed by maturity, in years or as labels such as "10y". From a '
            "panel, take one date's row, as yields.frame.iloc[-1]."
        )
    if isinstance(labels, pd.RangeIndex) and labels.start == 0 and labels.name is None:
        raise DataError(f"{name} has no maturities. Give them as its index, in years or as labels.")
    # The yield at maturity 0 discounts nothing, so it is marked to be left out.
    is_now = np.array([(split_label(each) or (1,))[0] == 0 for each in labels])
    years = np.full(len(labels), np.nan)
    unit = SPELLINGS.get(str(labels.name).lower()) if len(str(labels.name)) > 2 else None
    years[~is_now] = later = to_years(labels[~is_now], unit or "years")
    are_counts = pd.api.types.is_integer_dtype(labels) and np.all((later <= 3) | (later % 3 == 0))
    # Months run 3, 6, 12, 24, 36, and years hardly ever do.
    are_months = are_counts and not unit and (later.max() > 60 or {12, 24} <= set(later))
    if are_months or later.max() > _LONGEST:
        raise DataError(
            f"The maturities of {name} run to {later.max():g}, so they seem not to be years. Give "
            'them in years, or label them like "91d", "3m" and "10y".'
        )
    return years


def zero_points(zero: Any, name: str) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the years and the rates of a Series or a mapping, shortest first and without NaN.

    The rates must be in percent a year. `name` is the argument that errors speak of.
    """
    if isinstance(zero, pd.DataFrame) and 1 in zero.shape:
        zero = zero.iloc[0] if len(zero) == 1 else zero.iloc[:, 0]
    if not isinstance(zero, pd.Series | Mapping):
        raise TypeError(
            f"{name} must be a pandas Series of zero-coupon yields in percent a year, indexed by "
            f"maturity, not {type(zero).__name__}. From a table, take one row or one column."
        )
    series = zero if isinstance(zero, pd.Series) else pd.Series(dict(zero))
    try:
        rates = series.to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must hold numbers, in percent a year: {error}.") from None
    years = _years_of(series.index, name) if len(series) else rates
    if not (kept := ~np.isnan(years + rates)).any():
        raise DataError(f"{name} has no rates. Give at least one, at a maturity above 0.")
    order = np.argsort(years[kept])
    years, rates = years[kept][order], rates[kept][order]
    if len(repeated := years[1:][np.diff(years) < 1e-9]):
        raise DataError(
            f"{name} has more than one rate at {listing(map(to_label, np.unique(repeated)))}. "
            "Keep one for each maturity."
        )
    is_declared = str(series.attrs.get("units")).startswith("percent")
    declare = 'set the Series\' attrs["units"] = "percent"'
    if not is_declared:
        check_not_prices(years, rates, name, declare)
    check_percent(rates, name, is_declared, declare)
    return years, rates


def as_day(label: Any) -> pd.Timestamp | None:
    """Return a date of any type as its day without a time zone, and anything else as None."""
    if not isinstance(label, datetime.date | np.datetime64) or pd.isna(label):
        return None
    return pd.Timestamp(label).tz_localize(None).normalize()


def date_of(zero: Any) -> pd.Timestamp | None:
    """Return the date of a Series that is a row of a panel, which pandas keeps as its name."""
    return as_day(getattr(zero, "name", None))
