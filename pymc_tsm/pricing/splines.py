"""Bond prices when the forward curve is a spline in the truncated power basis."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array

from pymc_tsm._backend.kernels.jit import Array, kernel
from pymc_tsm.data.bonds.cash_flows import CashFlows


class Spline(NamedTuple):
    """The powers of the maturity up to a degree, and that power of the time past each knot.

    Beyond `end`, each term stays at its value there, since a polynomial would soon be absurd.
    """

    degree: int
    knots: Array
    end: float

    def _terms(self, years: Array, integrated: bool) -> Array:
        powers = np.minimum(np.arange(self.degree + 1 + len(self.knots)), self.degree) + integrated
        origins = np.concatenate([np.zeros(self.degree + 1), self.knots])
        past = np.minimum(years, self.end)[:, None] - origins
        return np.where(past >= 0, past**powers, 0.0) / (powers if integrated else 1)

    def basis(self, years: Array) -> Array:
        """Return the (maturities, terms) values of the basis."""
        return self._terms(years, False)

    def integral(self, years: Array) -> Array:
        """Return the basis's integral from 0 to each maturity."""
        beyond = np.maximum(years - self.end, 0.0)
        return self._terms(years, True) + beyond[:, None] * self.basis(years)


class Ledger(NamedTuple):
    """Some bonds' payments, laid out so that each date is discounted once.

    Attributes
    ----------
    exponents : (dates, terms) array
        Each date's log discount factor for a unit of each coefficient.
    amounts, places : (payments,) arrays
        Each payment's amount, and its row of `exponents`.
    ends : (bonds,) array
        Where each bond's payments end.
    """

    exponents: Array
    amounts: Array
    places: Array
    ends: Array

    @classmethod
    def of(cls, flows: CashFlows, integral: Callable[[Array], Array]) -> Self:
        """Lay out some payments, given the integral of a basis for forward rates in percent."""
        years, places = np.unique(flows.years, return_inverse=True)
        ends = np.cumsum(np.bincount(flows.bond))
        exponents = np.ascontiguousarray(integral(years) / -100)
        return cls(exponents, flows.amounts, places.astype(float), ends.astype(float))

    def with_slopes(self, coef: Array) -> tuple[Array, Array]:
        """Return the prices, and the (bonds, terms) derivatives of their logs."""
        prices, discounts = present_values(coef, *self)
        places = self.places.astype(int)
        layout = self.amounts * discounts[places], places, np.append(0, self.ends).astype(int)
        values = csr_array(layout, shape=(len(prices), len(discounts)))
        return prices, values @ self.exponents / prices[:, None]


@kernel
def present_values(
    coef: Array, exponents: Array, amounts: Array, places: Array, ends: Array
) -> tuple[Array, Array]:
    """Return each bond's price, and each date's discount factor."""
    discounts, prices = np.empty(len(exponents)), np.empty(len(ends))
    for date in range(len(exponents)):
        total = 0.0
        for term in range(len(coef)):
            total += exponents[date, term] * coef[term]
        discounts[date] = np.exp(total)
    first = 0
    for bond in range(len(ends)):
        total = 0.0
        for payment in range(first, int(ends[bond])):
            total += amounts[payment] * discounts[int(places[payment])]
        prices[bond], first = total, int(ends[bond])
    return prices, discounts


@kernel
def present_values_pullback(
    exponents: Array, amounts: Array, places: Array, ends: Array, discounts: Array, d_prices: Array
) -> Array:
    """Return the gradient of the coefficients."""
    d_discounts, d_coef, first = np.zeros(len(exponents)), np.zeros(exponents.shape[1]), 0
    for bond in range(len(ends)):
        for payment in range(first, int(ends[bond])):
            d_discounts[int(places[payment])] += amounts[payment] * d_prices[bond]
        first = int(ends[bond])
    for date in range(len(exponents)):
        d_exponent = d_discounts[date] * discounts[date]
        for term in range(len(d_coef)):
            d_coef[term] += exponents[date, term] * d_exponent
    return d_coef


def par_schedules(years: Array, frequency: int) -> CashFlows:
    """Return the coupon dates of new bonds, and the years of interest that each coupon pays.

    A maturity that is no whole number of periods has a short first period.
    """
    counts = np.maximum(np.ceil(years * frequency - 1e-9), 1).astype(np.intp)
    bond = np.repeat(np.arange(len(years)), counts)
    dates = years[bond] - (np.cumsum(counts)[bond] - 1 - np.arange(len(bond))) / frequency
    return CashFlows(bond, dates, np.minimum(dates, 1 / frequency))
