"""Smith and Wilson's extrapolation of a curve, with EIOPA's rule for the speed of convergence."""

import itertools
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from pymc_tsm._backend.checks import one_of, warn_caller
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.data.compounding import PERIODS, from_continuous, to_continuous
from pymc_tsm.data.errors import DataError
from pymc_tsm.data.maturities import to_years
from pymc_tsm.data.zero_rates import INSTANT, date_of, one_maturity, zero_points

_CONVENTIONS = ("continuous", *PERIODS)
# EIOPA's least alpha is 0.05. At the greatest here, a gap halves in four months.
_ALPHAS = np.geomspace(0.05, 2.0, 150)
# The forward rate must come this near to the ultimate one. It is a basis point.
_TOLERANCE = 1e-4
_HALF_A_DAY = 0.5 / 365
# A bond may fall this many years short of a round last liquid point.
_SLACK = 0.5


def _wilson(alpha: float, years: Array, knots: Array) -> tuple[Array, Array]:
    """Return the (years, knots) heart of Wilson's function, and its derivative in the years."""
    least, apart = np.minimum(years[:, None], knots), years[:, None] - knots
    near = np.exp(-alpha * abs(apart))
    # This is exp(-alpha * greatest) * sinh(alpha * least), in a form that cannot overflow.
    damped = -near * np.expm1(-2 * alpha * least) / 2
    return alpha * least - damped, alpha * (damped + np.where(apart < 0, 1 - near, 0.0))


def _checked_ufr(ufr: Any) -> float:
    if isinstance(ufr, bool) or not isinstance(ufr, Real) or not np.isfinite(float(ufr)):
        raise ValueError(f"ufr must be a number of percent a year, such as 3.45, not {ufr!r}.")
    if 0 < abs(rate := float(ufr)) < 0.2 or abs(rate) > 20:
        unit, meant = ("a decimal", rate * 100) if abs(rate) < 1 else ("basis points", rate / 100)
        raise ValueError(
            f"ufr is in percent a year, and {rate:g} seems to be {unit}. Pass ufr={meant:g}."
        )
    return rate


def _maturities(years: Any) -> Array:
    """Return years or labels as years, in the shape that they have. Numbers may be 0."""
    given = np.asarray(years)
    if given.dtype.kind not in "fiu":
        return to_years(years).reshape(() if isinstance(years, str) else -1)
    if len(wrong := given[~((given >= 0) & (given <= 1000))]):
        raise DataError(f"Maturities must be from 0 to 1,000 years, not {wrong[0]:g}.")
    return given.astype(float)


def _compounded(rates: Array, compounding: str) -> Any:
    if one_of("compounding", compounding, _CONVENTIONS) != "continuous":
        rates = from_continuous(rates, 1 / PERIODS[compounding])
    return rates[()]


class SmithWilson:
    r"""One day's curve, extended toward an ultimate forward rate (UFR) as Solvency II does it.

    The curve passes through every rate up to the last liquid point, and ignores the rest.

    Parameters
    ----------
    zero : pandas.Series
        Zero-coupon rates in percent a year, indexed by years or by labels such as "10y". NaN is
        missing.
    ufr : float
        The ultimate forward rate, in percent a year.
    last_liquid_point : float or str
        The longest maturity to use, in years or as a label.
    convergence_point : float or str, optional
        The maturity by which the forward rate is within 1 basis point of the UFR. By default it is
        60 years, or 40 years past the last liquid point if that is later.
    alpha : float, optional
        The speed of convergence, a year. By default it is the least value from 0.05 that meets the
        convergence point, which is EIOPA's rule.
    compounding : {"continuous", "annual", "semiannual", "quarterly", "monthly"}
        That of both `zero` and `ufr`. EIOPA's are "annual". Results are continuously compounded
        unless a method is told otherwise.

    Attributes
    ----------
    alpha, ufr, last_liquid_point, convergence_point : float
        As given or found. Maturities are in years.
    date : pandas.Timestamp or None
        The name of the Series, if that is a date.

    Raises
    ------
    DataError
        If the rates seem to be decimals, no alpha meets the convergence point, or a discount factor
        would be negative.

    Warns
    -----
    UserWarning
        If no rate lies at the last liquid point, or in the six months before it.

    Notes
    -----
    With :math:`\omega` the continuously compounded UFR and :math:`u_j` the liquid maturities, the
    discount factor is

    .. math::

        P(t) = e^{-\omega t} \Big(1 + \sum_j b_j \big(\alpha \min(t, u_j)
        - e^{-\alpha \max(t, u_j)} \sinh(\alpha \min(t, u_j))\big)\Big),

    where the :math:`b_j` make it match the given rates.

    Examples
    --------
    >>> zero = pd.Series({"1y": 3.4, "5y": 2.3, "10y": 2.4, "20y": 2.4})
    >>> curve = tsm.SmithWilson(zero, ufr=3.45, last_liquid_point=20, compounding="annual")
    >>> curve.zero(["5y", "20y"], compounding="annual").round(2)
    array([2.3, 2.4])
    >>> print(f"{curve.forward(150, compounding='annual'):.2f}")
    3.45
    """

    units = "percent a year"

    def __init__(
        self,
        zero: pd.Series,
        *,
        ufr: float,
        last_liquid_point: float | str,
        convergence_point: float | str | None = None,
        alpha: float | None = None,
        compounding: str = "continuous",
    ) -> None:
        self.compounding = one_of("compounding", compounding, _CONVENTIONS)
        self.ufr, self.date = _checked_ufr(ufr), date_of(zero)
        self.last_liquid_point = last = one_maturity("last_liquid_point", last_liquid_point)
        self.convergence_point = max(last + 40, 60.0)
        if convergence_point is not None:
            self.convergence_point = one_maturity("convergence_point", convergence_point)
        if self.convergence_point <= last:
            raise ValueError(
                f"convergence_point is {self.convergence_point:g} years, and must be past the last "
                f"liquid point, {last:g}. It counts from today, not from that point."
            )
        years, rates = zero_points(zero, "zero")
        if not years[0] - _HALF_A_DAY <= last <= years[-1] + _HALF_A_DAY:
            raise DataError(
                f"last_liquid_point is {last:g} years, but the rates run from {years[0]:.4g} to "
                f"{years[-1]:.4g}. Choose one in that range."
            )
        is_liquid = years <= last + _HALF_A_DAY
        self._knots, self._omega = years[is_liquid], to_continuous(self.ufr, 1, compounding) / 100
        if self._knots[-1] < last - _SLACK:
            warn_caller(
                f"There is no rate at the last liquid point, {last:g} years, so the extrapolation "
                f"starts from {self._knots[-1]:.4g}. Add that rate, or give this maturity instead."
            )
        liquid = to_continuous(rates[is_liquid], 1, compounding) / 100
        self._targets = np.expm1((self._omega - liquid) * self._knots)
        if alpha is not None and not (isinstance(alpha, Real) and 1e-3 <= float(alpha) <= 10):
            raise ValueError(
                f"alpha must be a number from 0.001 to 10, such as 0.1, not {alpha!r}. Leave it "
                "out to have it found."
            )
        self._alpha = self._least_alpha() if alpha is None else float(alpha)
        self._weights = self._solve(self._alpha)
        self._check_positive()

    @property
    def alpha(self) -> float:
        """The speed at which the forward rate converges to the UFR, a year."""
        return self._alpha

    def _solve(self, alpha: float) -> Array:
        return np.linalg.solve(_wilson(alpha, self._knots, self._knots)[0], self._targets)

    def _least_alpha(self) -> float:
        def at_convergence(alpha: float) -> tuple[float, float]:
            heart, slope = _wilson(alpha, np.array([self.convergence_point]), self._knots)
            weights = self._solve(alpha)
            return 1 + heart[0] @ weights, slope[0] @ weights

        # The gap is slope / level. Written so, the test has no pole where the level is 0.
        def excess(alpha: float, side: float) -> float:
            level, slope = at_convergence(alpha)
            return side * slope - _TOLERANCE * level

        def side_of(alpha: float) -> float:
            return np.sign(at_convergence(alpha)[1])

        if excess(_ALPHAS[0], side_of(_ALPHAS[0])) <= 0:
            return float(_ALPHAS[0])
        for low, high in itertools.pairwise(_ALPHAS):
            # Keeping the side also catches a gap that passes through 0 between two trials.
            if excess(high, side := side_of(low)) <= 0 < excess(low, side):
                found = brentq(excess, low, high, (side,), xtol=1e-10)
                if at_convergence(found)[0] > 0:
                    return found
        raise DataError(
            f"No alpha from {_ALPHAS[0]:g} to {_ALPHAS[-1]:g} brings the forward rate within 1 "
            f"basis point of the UFR at {self.convergence_point:g} years. Choose a later "
            "convergence_point, check the last liquid rates and the ufr, or pass alpha."
        )

    def _check_positive(self) -> None:
        # Past the last knot the factor on exp(-omega t) moves one way, to a limit.
        years = np.linspace(0, self._knots[-1], 2000)
        if (is_negative := self._excess(years)[0] <= -1).any():
            raise DataError(
                f"The discount factor would be negative near {years[is_negative][0]:.3g} years, "
                "between the given rates. Check those rates for a mistake."
            )
        if self._alpha * self._knots @ self._weights <= -1:
            raise DataError(
                f"With alpha={self._alpha:.4g}, discount factors turn negative past the last "
                "liquid point, because the forward rate there exceeds the UFR by more than alpha. "
                "Pass a larger alpha, or check the last liquid rates and the ufr."
            )

    def _excess(self, years: Array) -> tuple[Array, Array]:
        """Return the discount factors' relative excess over the UFR's, and its derivative."""
        heart, slope = _wilson(self._alpha, years.ravel(), self._knots)
        value, change = ((each @ self._weights).reshape(years.shape) for each in (heart, slope))
        return value, change

    def zero(self, years: Any, compounding: str = "continuous") -> Any:
        """Return zero-coupon rates in percent a year, at maturities in years or as labels.

        One maturity gives a float and several an array. `compounding` is that of the result.
        """
        years = np.maximum(_maturities(years), INSTANT)
        rates = self._omega - np.log1p(self._excess(years)[0]) / years
        return _compounded(100 * rates, compounding)

    def forward(self, years: Any, compounding: str = "continuous") -> Any:
        """Return instantaneous forward rates in percent a year, at years or labels."""
        excess, slope = self._excess(_maturities(years))
        return _compounded(100 * (self._omega - slope / (1 + excess)), compounding)

    def discount(self, years: Any) -> Any:
        """Return the present value of 1 that is paid at each maturity, in years or as a label."""
        years = _maturities(years)
        return np.exp(-years * self.zero(years) / 100)

    def __repr__(self) -> str:
        return (
            f"<SmithWilson: {len(self._knots)} rates to {self._knots[-1]:g} years; UFR "
            f"{self.ufr:g}% ({self.compounding}); alpha {self._alpha:.6g}>"
        )
