"""The value of fixed payments on zero-coupon curves, today and at a horizon."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.analysis.risk.positions import Position
from pymc_tsm.data.bonds.coupons import DAYS_A_YEAR
from pymc_tsm.data.errors import DataError
from pymc_tsm.data.maturities import to_label

# A new bond runs a little past its nominal term, and the last yield may be held flat that far.
_GRACE = 1.05


def linear_weights(years: Array, knots: Array) -> Array:
    """Return (knots, years) weights that interpolate between rising knots, and are flat beyond."""
    return np.array([np.interp(years, knots, unit) for unit in np.eye(len(knots))])


def discounts(yields: Array, years: Array) -> Array:
    """Return the prices of 1, given continuously compounded yields in percent a year."""
    return np.exp(-yields * years / 100)


def check_within(position: Position, longest: float, why: str, remedy: str) -> None:
    """Refuse payments that come well after the longest maturity for which there are yields."""
    if position.years[-1] > _GRACE * longest:
        raise DataError(
            f"The cash flows run to {position.years[-1]:.1f} years, but {why}, which end at "
            f"{to_label(longest)}. {remedy}"
        )


@dataclass(frozen=True)
class Revaluation:
    """A position that is held for `elapsed` years."""

    position: Position
    elapsed: float

    @cached_property
    def is_paid(self) -> np.ndarray:
        """Whether each payment falls inside the horizon."""
        return self.position.years <= self.elapsed

    @cached_property
    def today(self) -> Array:
        """The maturities at which today's curve is needed: each payment's, and the horizon."""
        return np.append(self.position.years, self.elapsed)

    @cached_property
    def later(self) -> Array:
        """Those at which the later curve is needed: what is left of each payment's, at least a day.

        A payment that has been made by then keeps its place, and its yield is not used.
        """
        return np.maximum(self.position.years - self.elapsed, 1 / DAYS_A_YEAR)

    def profit(self, today: Array, later: Array) -> Array:
        """Return the change in value, given (..., maturities) yields at `today` and `later`.

        A payment inside the horizon earns today's forward rate from then until the horizon.
        """
        prices = discounts(today, self.today)
        left = discounts(later, self.position.years - self.elapsed)
        worth = np.where(self.is_paid, prices[..., :-1] / prices[..., -1:], left)
        return (worth - prices[..., :-1]) @ self.position.amounts
