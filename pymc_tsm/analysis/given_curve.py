"""A curve that a user gives, in any of its forms, as one function of the maturity."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.data.errors import DataError
from pymc_tsm.data.extrapolation import warn_if_far
from pymc_tsm.data.zero_rates import INSTANT, as_day, check_percent, date_of, zero_points
from pymc_tsm.inference.draws import Draws
from pymc_tsm.models.bonds.block import BondBlock
from pymc_tsm.models.capabilities import HasBonds
from pymc_tsm.parameters.supports import Params

_FLAT = "The forward rate is held flat from there."
_FORMS = (
    "a pandas Series of zero-coupon yields in percent a year by maturity, a SmithWilson or another "
    "object with a method zero(years), a fit to bonds as (block, idata), or a result of tsm.curves"
)


@dataclass(eq=False)
class ZeroCurve:
    """Continuously compounded zero yields in percent a year, as a function of years from 0 up.

    It takes an array of any shape, and warns the first time that it is asked far past its data.

    Attributes
    ----------
    rates : callable
        The same for a vector of positive years, with no warning.
    longest : float
        The longest maturity in the data. It is infinite for a curve that is made to extrapolate.
    date : pandas.Timestamp or None
        The day on which the curve holds, if it is known.
    kinks : array
        The maturities at which the forward rate jumps.
    """

    rates: Callable[[Array], Array]
    longest: float = np.inf
    date: pd.Timestamp | None = None
    kinks: Array = field(default_factory=lambda: np.empty(0))
    _has_warned: bool = field(default=False, init=False)

    def __call__(self, years: Any) -> Array:
        """Return the yields, in the shape of `years`."""
        years = np.asarray(years, float)
        if not np.all(years >= 0):
            raise ValueError(f"A curve's maturities must be 0 or more, not {years.min():g} years.")
        self._has_warned = self._has_warned or warn_if_far(years, self.longest, _FLAT)
        return self.rates(np.maximum(years.ravel(), INSTANT)).reshape(years.shape)


def _log_linear(knots: Array, rates: Array, years: Array) -> Array:
    """Return yields whose forward rate is constant between knots, and after the last as before."""
    times, areas = np.append(0.0, knots), np.append(0.0, knots * rates)
    last = (areas[-1] - areas[-2]) / (times[-1] - times[-2])
    return (np.interp(years, times, areas) + last * np.maximum(years - times[-1], 0)) / years


def through_points(years: Array, rates: Array, date: Any, longest: float) -> ZeroCurve:
    """Return the curve whose discount factors are log-linear between some zero yields."""
    return ZeroCurve(partial(_log_linear, years, rates), longest, date, years)


def _of_series(series: Any) -> ZeroCurve:
    years, rates = zero_points(series, "curve")
    return through_points(years, rates, date_of(series), years[-1])


def _of_result(result: xr.Dataset | xr.DataArray) -> ZeroCurve:
    zero = result.get("zero") if isinstance(result, xr.Dataset) else result
    if zero is None or set(zero.dims) - {"chain", "draw"} != {"maturity"}:
        raise DataError(
            'curve must hold one day\'s yields by "maturity", as "zero" in a result of tsm.curves '
            "does. Choose along any other dimension with .sel()."
        )
    series = zero.mean([dim for dim in zero.dims if dim != "maturity"]).to_series()
    series.attrs["units"] = zero.attrs.get("units")
    return _of_series(series)


def _mean_zero(block: BondBlock, sample: Sequence[Params], years: Array) -> Array:
    distinct, places = np.unique(years, return_inverse=True)
    rates = block.rates_at(distinct)
    return np.asarray(sum(rates(params)["zero"] for params in sample))[places] / len(sample)


def bond_curve(block: BondBlock, sample: Sequence[Params]) -> ZeroCurve:
    """Return the mean of some draws' zero yields."""
    return ZeroCurve(partial(_mean_zero, block, sample), block.longest, block.bonds.settlement)


def _asked(curve: Any, years: Array) -> Array:
    rates = np.asarray(curve.zero(years), float)
    if rates.shape != years.shape or not np.isfinite(rates).all():
        raise DataError(
            "curve.zero(years) must return a finite yield for each maturity in an array, and did "
            f"not for those from {years.min():.4g} to {years.max():.4g} years."
        )
    return rates


def _of_object(curve: Any) -> ZeroCurve:
    is_declared = str(getattr(curve, "units", None)).startswith("percent")
    sample = _asked(curve, np.array([1.0, 5.0, 10.0]))
    check_percent(sample, "curve.zero", is_declared, 'give it the attribute units = "percent"')
    return ZeroCurve(partial(_asked, curve), date=as_day(getattr(curve, "date", None)))


def zero_curve(curve: Any) -> ZeroCurve:
    """Return a user's curve as a function from years to continuous zero yields in percent a year.

    Parameters
    ----------
    curve : pandas.Series, object with ``zero(years)``, (block, idata) or xarray.Dataset
        A Series holds continuously compounded yields by years or labels. Its discount factors are
        log-linear between its points, and its last forward rate is held beyond them. A result of
        `curves` is the Series of its mean yields. A fit to bonds gives its posterior mean yields.
    """
    if isinstance(curve, ZeroCurve):
        return curve
    if isinstance(curve, xr.Dataset | xr.DataArray):
        return _of_result(curve)
    if isinstance(curve, pd.Series | pd.DataFrame | dict):
        return _of_series(curve)
    if isinstance(curve, tuple | list) and len(curve) == 2 and isinstance(curve[0], HasBonds):
        block, idata = curve
        return bond_curve(block, [params for params, _ in Draws(block, idata, None, 0)])
    if callable(getattr(curve, "zero", None)):
        return _of_object(curve)
    raise TypeError(f"curve must be {_FORMS}, not {type(curve).__name__}.")
