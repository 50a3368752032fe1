"""A panel of yields with normal errors, on the yields themselves or on their bonds' prices."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.pytensorf import normalize_rng_param

from pymc_tsm._backend import compat
from pymc_tsm._backend.compat import Tensor
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm._backend.kernels.op import array_module


class Quote(NamedTuple):
    """What errors are added to: prices of 1 at these maturities in years, or if None, yields."""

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
        """Return what turns the log density of each date's quotes into that of its yields."""
        if self.years is None:
            return 0.0
        xp, logs = array_module(yields), np.log(self.years / 100) - yields * self.years / 100
        return xp.where(xp.isnan(yields), 0.0, logs).sum(axis=-1)

    def variable(self, means: Tensor, error_var: Tensor) -> Tensor:
        """Return random (t, n) yields, whose quotes have some means and n variances."""
        rng = normalize_rng_param(None)
        inputs = [rng.type(), means.type(), error_var.type()]
        next_rng, quotes = compat.draw_and_advance(
            pt.random.normal, inputs[1], inputs[2] ** 0.5, rng=inputs[0]
        )
        op = QuotedYieldsRV(inputs=inputs, outputs=[next_rng, self.as_yields(quotes)])
        op.quote = self
        return op(rng, means, error_var)


class QuotedYieldsRV(SymbolicRandomVariable):
    """Yields drawn by `Quote.variable`."""

    name = "quoted_yields"
    extended_signature = "[rng],(t,n),(n)->[rng],(t,n)"
    _print_name = ("QuotedYields", r"\operatorname{QuotedYields}")
    quote: Quote


@compat.register_logprob(QuotedYieldsRV)
def _logp(op: QuotedYieldsRV, values: Sequence[Tensor], *inputs: Tensor, **_: Any) -> Tensor:
    """Return each date's log density. NaN is missing."""
    (yields,), (_, means, error_var) = values, inputs
    seen = 1.0 - pt.isnan(yields)
    errors = seen * (pt.switch(seen, op.quote.of(yields), 0.0) - means)
    terms = -0.5 * (errors**2 / error_var + seen * pt.log(2 * np.pi * error_var)).sum(axis=1)
    return pt.switch(pt.isnan(terms), -np.inf, terms + op.quote.log_slopes(yields))
