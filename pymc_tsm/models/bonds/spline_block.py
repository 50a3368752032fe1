"""What the blocks share whose forward curve is a sum of splines, and so linear."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm._backend.kernels.op import Kernel
from pymc_tsm.data.bonds.cash_flows import CashFlows
from pymc_tsm.models.bonds.block import BondBlock
from pymc_tsm.parameters.supports import Params
from pymc_tsm.pricing.splines import Ledger, Spline, present_values, present_values_pullback

_present_values = Kernel.of(
    present_values,
    "coef(p) exponents(u,p) amounts(f) places(f) ends(n) -> prices(n) discounts(u)",
    present_values_pullback,
    constants=4,
)


class SplineBlock(BondBlock):
    """A block on one day's bonds, whose forward curve is a sum of splines."""

    @property
    @abstractmethod
    def splines(self) -> Sequence[Spline]:
        """The parts of the forward curve. The last is the block's own."""

    @abstractmethod
    def coefficients(self, params: Params) -> Any:
        """Return the coefficients of all the `splines`, as one array or tensor."""

    @property
    def longest(self) -> float:
        return min(spline.end for spline in self.splines)

    def basis(self, years: Array) -> Array:
        """Return the forward rates at some maturities, for a unit of each of the `coefficients`."""
        return np.hstack([spline.basis(years) for spline in self.splines])

    def integral(self, years: Array) -> Array:
        """Return the integral of `basis` from 0 to each maturity."""
        return np.hstack([spline.integral(years) for spline in self.splines])

    def rates_at(self, years: Array) -> Callable[[Params], dict[str, Array]]:
        forward, zero = self.basis(years), self.integral(years) / years[:, None]
        own = slice(-self.splines[-1].basis(years[:1]).size, None)

        def rates(params: Params) -> dict[str, Array]:
            coef = self.coefficients(params)
            found = {"forward": forward @ coef, "zero": zero @ coef}
            if len(self.splines) > 1:
                found["spread"] = forward[:, own] @ coef[own]
                found["zero_spread"] = zero[:, own] @ coef[own]
            return found

        return rates

    def pricer(self, flows: CashFlows) -> Callable[[Params], Any]:
        ledger = Ledger.of(flows, self.integral)
        return lambda params: _present_values(self.coefficients(params), *ledger)[0]
