"""Term premia by the three regressions of Adrian, Crump and Moench (2013)."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from pymc_tsm._backend.checks import positive_integer, warn_caller
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.components.curves.affine import average_rate
from pymc_tsm.data.errors import DataError
from pymc_tsm.data.maturities import to_label, to_years
from pymc_tsm.data.yields import Yields
from pymc_tsm.inference.results import PERCENT, labelled
from pymc_tsm.models.panel import Maturities, check_panel
from pymc_tsm.pricing.svensson import svensson_interpolation
from pymc_tsm.statespace.equation import StateEquation

_Indices = NDArray[np.intp]

_PAPER_FACTORS, _PAPER_YEARS = 5, 10.0
# The bonds whose excess returns are regressed, as shares of the longest maturity.
_BONDS = np.array([0.05, *np.arange(1, 11) / 10])
# Maturities this close, in years, are the same.
_SLACK = 0.01
# A daily or weekly date stands for its month's end if it is at most this many days before it.
_DAYS_TO_END = 10
# A root-mean-square pricing error above this, in percentage points, shows a fit to be unsound.
_POOR_FIT = 0.25
# A principal component with a smaller standard deviation, in percentage points, is only rounding.
_NO_VARIATION = 1e-5


class _Estimates(NamedTuple):
    """The Gaussian model that the regressions give. Its short rate is in percent a year."""

    short_rate: tuple[Array, Array]
    physical: StateEquation
    risk_neutral: StateEquation
    #: The variance of the errors in the excess returns, which are in percent a period.
    error_var: float
    period: float

    def yields(self, equation: StateEquation, states: Array, years: Array) -> Array:
        """Return the yields of bonds that are priced under one of the two state equations."""
        periods = years / self.period
        rates = average_rate(self.short_rate, equation, periods, self.period / 200)
        return rates.at(states) - self.error_var / (200 * self.period) * (1 - 1 / periods).clip(0)


def _used_columns(yields: Yields, longest: float | str | None) -> tuple[pd.DataFrame, float]:
    """Return the yields up to the first at or past the longest maturity, and that maturity."""
    frame = yields.frame.dropna(axis=1, how="all")
    held = frame.columns.to_numpy(float)
    years = min(held[-1], _PAPER_YEARS) if longest is None else float(to_years(longest)[0])
    if years > held[-1] + _SLACK:
        raise DataError(
            f"longest is {to_label(years)}, but the panel ends at {to_label(held[-1])}. Give a "
            "shorter one, or leave it out."
        )
    frame = frame.iloc[:, : np.searchsorted(held, years - _SLACK) + 1]
    if held[0] > 1 + _SLACK or years < 2 - _SLACK or frame.shape[1] < 3:
        raise DataError(
            "acm needs three maturities or more, from one year or less to two years or more, but "
            f"has {frame.shape[1]} from {to_label(held[0])} to {to_label(years)}. Add maturities, "
            "or fit tsm.TermStructure, which needs no interpolated curve."
        )
    return frame, years


def most_factors(yields: Yields) -> int:
    """Return the paper's five factors, or as many as the panel's maturities allow."""
    return min(_PAPER_FACTORS, _used_columns(yields, None)[0].shape[1])


def _curves(frame: pd.DataFrame, grid: Array) -> Array:
    """Interpolate each date's yields to a grid of years. A date with too few of them is NaN."""
    years, seen = frame.columns.to_numpy(float), frame.notna().to_numpy()
    ends = (years <= 1 + _SLACK), (years >= grid[-1] / 2 - _SLACK)
    usable = (seen.sum(axis=1) >= 3) & (seen @ ends[0]) & (seen @ ends[1])
    if len(lost := frame.index[seen.any(axis=1) & ~usable]):
        warn_caller(
            f"acm gives NaN at {len(lost)} of the dates, between {lost[0]:%Y-%m-%d} and "
            f"{lost[-1]:%Y-%m-%d}. A date needs three yields, with one at 1y or less and one at "
            f"{to_label(grid[-1] / 2)} or more. Add maturities to cover those dates."
        )
    curves = np.full((len(frame), len(grid)), np.nan)
    curves[usable] = svensson_interpolation(years, frame.to_numpy()[usable], grid)
    return curves


def _sample_rows(yields: Yields, usable: NDArray[np.bool_]) -> tuple[_Indices, _Indices]:
    """Return the rows to estimate on, and the place among them of each that starts a change."""
    rows = periods = np.flatnonzero(usable)
    if yields.periods_per_year > 12:
        dates = yields.dates[rows]
        months = dates.to_numpy("datetime64[M]").astype(int)
        is_last = np.diff(months, append=np.inf) > 0
        ends = is_last & (dates.days_in_month - dates.day <= _DAYS_TO_END)
        rows, periods = rows[ends], months[ends]
    return rows, np.flatnonzero(np.diff(periods) == 1)


def _principal_components(curves: Array, rows: _Indices, count: int) -> Array:
    """Return every date's components, which have no mean and a unit variance over some rows."""
    centred = curves - curves[rows].mean(axis=0)
    _, sizes, directions = np.linalg.svd(centred[rows], full_matrices=False)
    if (found := int((sizes > _NO_VARIATION * np.sqrt(centred[rows].size)).sum())) < count:
        remedy = f"Pass factors={found}." if found else "Check the data."
        raise DataError(f"The yields move in {found} independent ways, not in {count}. {remedy}")
    return centred @ directions[:count].T * (np.sqrt(len(rows)) / sizes[:count])


def _regress(targets: Array, *regressors: Array) -> tuple[Array, Array, Array]:
    """Return the intercepts, slopes and residuals of least squares. Each target has a row."""
    design = np.column_stack([np.ones(len(targets)), *regressors])
    coefficients = np.linalg.lstsq(design, targets)[0]
    return coefficients[0], coefficients[1:].T, targets - design @ coefficients


def _three_steps(
    curves: Array, states: Array, now: _Indices, bonds: _Indices, period: float
) -> _Estimates:
    """Estimate the model from curves at 1, 2, ... periods. `bonds` are maturities in periods."""
    k, before, after = states.shape[1], states[now], states[now + 1]
    # 1. The factors' VAR. Its intercept is set to zero, so they revert to the sample's mean.
    transition = _regress(after, before)[1]
    shocks = after - before @ transition.T
    cov = np.atleast_2d(np.cov(shocks.T))
    # 2. Each bond's excess return, in percent, on the lagged factors and on their shocks.
    log_prices = -curves * period * np.arange(1, curves.shape[1] + 1)
    returns = log_prices[now + 1][:, bonds - 2] - log_prices[now][:, bonds - 1]
    means, slopes, errors = _regress(returns + log_prices[now, :1], before, shocks)
    exposures, error_var = slopes[:, k:], float(errors.var())
    # 3. The prices of risk, from the bonds' expected returns on their exposures to the shocks.
    convexity = ((exposures @ cov * exposures).sum(axis=1) + error_var) / 200
    prices = np.linalg.lstsq(exposures, np.column_stack([means + convexity, slopes[:, :k]]))[0]
    return _Estimates(
        _regress(curves[:, 0], states)[:2],
        StateEquation(np.zeros(k), transition, cov),
        StateEquation(-prices[:, 0], transition - prices[:, 1:], cov),
        error_var,
        period,
    )


def _largest_root(equation: StateEquation) -> float:
    return float(abs(np.linalg.eigvals(equation.transition)).max())


def _check_dynamics(model: _Estimates, sample_years: float) -> None:
    """Raise if expected rates explode, and warn if the sample says little of their reversion."""
    if (root := _largest_root(model.physical)) >= 1:
        raise DataError(
            f"The factors' VAR is explosive, with a root of {root:.4f}, so expected rates have no "
            "bound. That happens when rates trend through the sample. Use a longer sample, or "
            "fit tsm.TermStructure, whose dynamics are stationary."
        )
    half_life = model.period * np.log(0.5) / np.log(root)
    if sample_years < max(10 - 2 * model.period, 2 * half_life):
        warn_caller(
            f"acm's premia are ill-determined: the sample has {sample_years:.1f} years, and the "
            f"slowest factor's half-life is estimated at {half_life:.1f}. Use a sample of at least "
            "ten years and two half-lives, or fit tsm.TermStructure, whose bands show the doubt."
        )


def _check_fit(model: _Estimates, states: Array, targets: pd.DataFrame) -> float:
    """Return the worst maturity's root-mean-square error, and raise or warn if it is large."""
    errors = model.yields(model.risk_neutral, states, targets.columns.to_numpy(float)) - targets
    sizes = (errors**2).mean() ** 0.5
    if (worst := sizes.max()) <= _POOR_FIT:
        return float(worst)
    miss = f"acm's fitted {to_label(sizes.idxmax())} yield errs by {100 * worst:.0f} bp (RMSE)"
    # Sound estimates often have a root just above 1, which does no harm within the longest bond.
    root = _largest_root(model.risk_neutral)
    if np.log(root) * targets.columns.max() / model.period > 1 or not np.isfinite(worst):
        raise DataError(
            f"The risk-neutral dynamics are explosive, with a root of {root:.3f}, and {miss}. The "
            "data do not determine the prices of risk. Use fewer factors, or a longer sample."
        )
    warn_caller(
        f"{miss}, so its premia are unreliable. Look for outliers at that maturity, or try "
        "another number of factors."
    )
    return float(worst)


def acm(
    yields: Yields,
    factors: int = _PAPER_FACTORS,
    *,
    maturities: Maturities | None = None,
    longest: float | str | None = None,
) -> xr.Dataset:
    """Estimate term premia by the regressions of Adrian, Crump and Moench (2013).

    It gives point estimates without sampling, as a yardstick for a model's premia. The method needs
    a yield at every month's maturity, so each date's yields are interpolated by a Svensson curve.

    Parameters
    ----------
    yields : Yields
        At least three maturities, from one year or less to two years or more. Daily and weekly
        panels are estimated on their month ends, and the estimates are applied to every date.
    factors : int, default 5
        How many principal components drive the curve. There must be as many maturities.
    maturities : sequence, optional
        Those to return, in years or as labels. By default, `longest` and the panel's shorter ones.
    longest : float or str, optional
        The longest maturity that is modelled. By default it is the paper's ten years, or the
        panel's longest if that is less.

    Returns
    -------
    xarray.Dataset
        ``fitted``, ``expected_rate`` and their difference ``term_premium``, over (date, maturity)
        in percent a year. A date with too few yields for a curve is NaN. The attributes give the
        ``interpolation``, the ``largest_root`` of the VAR, and the ``largest_rmse`` of any
        maturity's fit, in percentage points.

    Raises
    ------
    DataError
        If the panel has too few maturities or dates, or the estimates are explosive.

    Warns
    -----
    UserWarning
        If the sample is shorter than ten years or than two half-lives of the slowest factor, if a
        maturity's fit errs by over 25 basis points, or if a date has too few yields.

    Notes
    -----
    The factors are the principal components of the curve from three months to `longest`. The
    first regression is their VAR, whose intercept is set to zero. The second is of excess returns
    on the lagged factors and their shocks, for bonds of six months and of each year to ten, or of
    the same shares of another `longest`. The third gives the prices of risk.

    As in the paper, ``expected_rate`` is the yield with the prices of risk set to zero, so it
    includes convexity. `term_premia` counts convexity in the premium instead, which would lower
    the US ten-year premium since 1961 by about 18 basis points.

    The Svensson curves have slightly shrunk humps, and are averaged over their rates of decay by
    how well they fit, so that three yields suffice. They also extrapolate the one-month rate,
    which is rough if the panel starts at one year.

    References
    ----------
    Adrian, T., Crump, R. K. and Moench, E. (2013). Pricing the term structure with linear
    regressions. Journal of Financial Economics 110(1).

    Examples
    --------
    >>> premia = tsm.acm(tsm.datasets.mcculloch_kwon(start=1952))
    >>> premia["term_premium"].sel(maturity=10).dims
    ('date',)
    """
    check_panel(yields)
    factors, per_year = positive_integer("factors", factors), min(yields.periods_per_year, 12)
    frame, top = _used_columns(yields, longest)
    inside = frame.loc[:, : top - _SLACK]
    years = np.append(inside.columns, top) if maturities is None else to_years(maturities)
    if years.max() > top + _SLACK:
        raise DataError(
            f"acm models maturities up to {to_label(top)}, not {to_label(years.max())}. Ask for "
            "shorter ones, or raise longest if the panel reaches that far."
        )
    grid = np.arange(1, round(top * per_year) + 1) / per_year
    bonds = np.unique(np.round(_BONDS * len(grid)).astype(int).clip(2))
    if factors > (most := min(frame.shape[1], len(bonds))):
        raise DataError(
            f"The panel's maturities up to {to_label(top)} determine at most {most} factors, not "
            f"{factors}. Pass factors={most}, or add maturities."
        )
    curves = _curves(frame, grid)
    rows, now = _sample_rows(yields, ~np.isnan(curves[:, 0]))
    # Each excess return has 2 * factors + 1 coefficients, and each of those needs a few dates.
    if len(now) < (needed := 3 * (2 * factors + 1)):
        raise DataError(
            f"With {factors} factors, acm needs {needed} changes in the curve over a month or "
            f"more, but the panel has {len(now)}. Use a longer sample, or fewer factors."
        )
    states = _principal_components(curves[:, grid >= 0.25], rows, factors)
    model = _three_steps(curves[rows], states[rows], now, bonds, 1 / per_year)
    _check_dynamics(model, len(rows) / per_year)
    targets = inside.copy()
    targets[grid[-1]] = curves[:, -1]
    worst = _check_fit(model, states, targets)
    fitted = model.yields(model.risk_neutral, states, years)
    expected = model.yields(model.physical, states, years)
    parts = {"fitted": fitted, "expected_rate": expected, "term_premium": fitted - expected}
    return labelled(
        {name: (("date", "maturity"), values, PERCENT) for name, values in parts.items()},
        {"date": yields.dates, "maturity": years},
        interpolation="Svensson curves, fitted to each date's yields",
        factors=factors,
        largest_root=_largest_root(model.physical),
        largest_rmse=worst,
    )
