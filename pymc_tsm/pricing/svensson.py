"""The curves of Nelson and Siegel (1987) and of Svensson (1994), and interpolation by the latter.

Svensson's curve is a level, a slope and two humps. The slope and the first hump share one rate of
decay, and the second hump has a slower one. Given those two rates, the curve is linear.
"""

from typing import Any

import numpy as np

from pymc_tsm._backend.kernels.jit import Array, kernel
from pymc_tsm._backend.kernels.op import array_module

# The pairs of decay rates, a year. Their humps peak between 7 months and 22 years. Two rates that
# are nearly equal would give humps that cannot be told apart.
_RATES = np.geomspace(0.08, 3.0, 20)
_DECAYS = np.array([(fast, slow) for fast in _RATES for slow in _RATES if fast > 1.5 * slow])
# A hump's coefficient of one percentage point costs as much as an error of one basis point. That
# settles the curve where there are fewer yields than parameters, and keeps its ends in bounds.
_PENALTY = np.diag([0.0, 0.0, 1e-4, 1e-4])
# A pair's weight is its cost to this power. Taking the best pair alone would make the curve's
# short end jump from one day to the next, whenever another pair took the lead.
_POWER = -4.0
_DATES_AT_ONCE = 2000


def slope_and_hump(decayed: Any) -> tuple[Any, Any]:
    """Return Nelson and Siegel's two loadings, given maturities times the rate of decay."""
    xp = array_module(decayed)
    slope = -xp.expm1(-decayed) / decayed
    return slope, slope - xp.exp(-decayed)


def zero_loadings(years: Any, fast: Any, slow: Any) -> Any:
    """Return the (..., 4, maturities) loadings of zero yields, given the two decays a year."""
    xp = array_module(years, fast, slow)
    (slope, hump), (_, second) = slope_and_hump(fast * years), slope_and_hump(slow * years)
    return xp.stack([xp.ones_like(slope), slope, hump, second], axis=-2)


def forward_loadings(years: Array, fast: Any, slow: Any) -> Array:
    """Return the (4, maturities) loadings of instantaneous forward rates."""
    first, second = fast * years, slow * years
    slope = np.exp(-first)
    return np.stack([np.ones(len(years)), slope, first * slope, second * np.exp(-second)])


@kernel
def summed_payments(discounts: Array, amounts: Array, places: Array, ends: Array) -> Array:
    """Return each bond's price, given each date's discount factor and the rest of a `Ledger`."""
    prices, bond = np.zeros(len(ends)), 0
    for payment in range(len(amounts)):
        while payment >= ends[bond]:
            bond += 1
        prices[bond] += amounts[payment] * discounts[int(places[payment])]
    return prices


@kernel
def summed_payments_pullback(
    discounts: Array, amounts: Array, places: Array, ends: Array, d_prices: Array
) -> Array:
    """Return the gradient of the discount factors."""
    d_discounts, bond = np.zeros(len(discounts)), 0
    for payment in range(len(amounts)):
        while payment >= ends[bond]:
            bond += 1
        d_discounts[int(places[payment])] += amounts[payment] * d_prices[bond]
    return d_discounts


def _loadings(years: Array) -> Array:
    """Return Svensson's (pairs, 4, maturities) loadings."""
    return zero_loadings(years, _DECAYS[:, :1], _DECAYS[:, 1:])


def _weighted_coefficients(loadings: Array, yields: Array) -> Array:
    """Return each pair's (pairs, 4, dates) coefficients, times that pair's share of the weight."""
    moments = loadings @ yields.T
    coefficients = np.linalg.inv(loadings @ loadings.mT + _PENALTY) @ moments
    # This is the sum of the squared errors and the penalty. It is zero for a flat curve.
    costs = (yields**2).sum(axis=1) - (coefficients * moments).sum(axis=1)
    weights = costs.clip(1e-10) ** _POWER
    return coefficients * (weights / weights.sum(axis=0))[:, None]


def svensson_interpolation(years: Array, yields: Array, wanted: Array) -> Array:
    """Return each date's curve at the `wanted` maturities, which are in years.

    `yields` has the shape (dates, maturities) and is in percent a year. NaN is missing, and each
    date needs three yields or more. Svensson's curve is fitted at each pair of decay rates on a
    grid, and those curves are averaged with weights that favour the closest fits.
    """
    given, beyond = _loadings(years), _loadings(wanted).reshape(-1, len(wanted))
    patterns, pattern_of = np.unique(~np.isnan(yields), axis=0, return_inverse=True)
    curves = np.empty((len(yields), len(wanted)))
    for number, seen in enumerate(patterns):
        alike = np.flatnonzero(pattern_of == number)
        for rows in np.array_split(alike, 1 + len(alike) // _DATES_AT_ONCE):
            level = (own := yields[rows][:, seen]).mean(axis=1, keepdims=True)
            coefficients = _weighted_coefficients(given[..., seen], own - level)
            curves[rows] = level + coefficients.reshape(-1, len(rows)).T @ beyond
    return curves
