"""Bonds' payments as arrays, and their value at flat rates."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray


class Payments(NamedTuple):
    """One bond's payments after settlement, and its accrued interest, all per 100 of face."""

    years: NDArray[np.float64]
    amounts: NDArray[np.float64]
    accrued: float


class CashFlows(NamedTuple):
    """Every payment, bond by bond: its bond's index, its years from settlement and its amount."""

    bond: NDArray[np.intp]
    years: NDArray[np.float64]
    amounts: NDArray[np.float64]

    @classmethod
    def of(cls, payments: Sequence[Payments]) -> Self:
        """Join the payments of some bonds."""
        return cls(
            np.repeat(np.arange(len(payments)), [len(each.years) for each in payments]),
            np.concatenate([each.years for each in payments]),
            np.concatenate([each.amounts for each in payments]),
        )

    def discounted(self, rates: Any) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return each bond's value and duration, at one flat rate in percent or one for each."""
        rates = np.broadcast_to(rates, self.bond[-1] + 1)[self.bond]
        values = self.amounts * np.exp(-rates / 100 * self.years)
        totals: Any = np.bincount(self.bond, values)
        return totals, np.bincount(self.bond, values * self.years) / totals

    def yields(self, dirty: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the continuously compounded yields to maturity of some prices, in percent."""
        rates = np.zeros(len(dirty))
        # A log price is convex in the rate, so Newton's method cannot fail.
        for _ in range(12):
            values, durations = self.discounted(rates)
            rates = rates + 100 * np.log(values / dirty) / durations
        return rates
