"""A panel of yields with normal errors, on the yields themselves or on their bonds' prices."""

from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt

from pymc_tsm._backend.compat import Tensor
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm._backend.kernels.op import array_module, fixed_shape
from pymc_tsm.statespace.variable import PanelDistribution


class Quote(NamedTuple):
    """What errors are added to: zero-coupon prices at the maturities `years`, or yields if None."""

    years: Array | None = None

    def at(self, years: Array) -> "Quote":
        """Return the same kind of quote, at other maturities."""
        return self if self.years is None else Quote(years)

    def of(self, yields: Any) -> Any:
        """Return the quotes of yields in percent a year."""
        if self.years is None:
            return yields
        return array_module(yields).exp(-yields * self.years / 100)

    def as_yields(self, quotes: Any) -> Any:
        """Invert `of`. An error that would take a price below zero is reflected there."""
        if self.years is None:
            return quotes
        return -100 * array_module(quotes).log(abs(quotes)) / self.years

    def log_slopes(self, yields: Any) -> Any:
        """Return each date's log Jacobian of the map from yields to quotes."""
        if self.years is None:
            return 0.0
        xp, logs = array_module(yields), np.log(self.years / 100) - yields * self.years / 100
        return xp.where(xp.isnan(yields), 0.0, logs).sum(axis=-1)

    def distribution(self, means: Tensor, error_var: Tensor) -> PanelDistribution:
        """Return the distribution of (t, n) yields, given their quotes' means and n variances."""
        return PanelDistribution(
            (means, error_var),
            fixed_shape(error_var)[0],
            lambda normals, means, error_var: self.as_yields(means + error_var**0.5 * normals),
            self._log_terms,
        )

    def _log_terms(self, yields: Tensor, means: Tensor, error_var: Tensor) -> Tensor:
        seen = 1.0 - pt.isnan(yields)
        errors = seen * (pt.switch(seen, self.of(yields), 0.0) - means)
        terms = -0.5 * (errors**2 / error_var + seen * pt.log(2 * np.pi * error_var)).sum(axis=1)
        return pt.switch(pt.isnan(terms), -np.inf, terms + self.log_slopes(yields))
