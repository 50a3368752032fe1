"""A transition matrix that its prior leans towards stationarity, with no wall at a unit root.

The prior's density is divided by ``1 + |T^n|²``, for the transition T over a span of n periods.
That hardly changes a matrix whose powers die out in that span, and falls off quickly past a unit
root. Samplers can then move the entries themselves. With many persistent series, the coordinates
of a strictly stationary matrix are so curved that NUTS mixes ten times more slowly.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pytensor.tensor as pt

from pymc_tsm._backend.compat import Tensor
from pymc_tsm._backend.kernels.jit import Array, kernel
from pymc_tsm._backend.kernels.linalg import combine, product, transposed
from pymc_tsm._backend.kernels.op import Kernel
from pymc_tsm.parameters.priors import Centred, CustomPrior, Restricted, everywhere, first_valid
from pymc_tsm.parameters.supports import Parameter, Params, resized


@kernel
def _squared(matrix: Array, times: float) -> Array:
    power = matrix.copy()
    for _ in range(int(times)):
        power = product(power, power)
    return power


@kernel
def _squared_pullback(matrix: Array, times: float, d_power: Array) -> Array:
    # All the powers of one matrix commute, so the squarings can be undone in either order.
    power, total = transposed(matrix), d_power.copy()
    for _ in range(int(times)):
        total = combine(1.0, product(total, power), 1.0, product(power, total))
        power = product(power, power)
    return total


#: Takes a matrix, and how many times to square it.
squared = Kernel.of(_squared, "matrix(j,j) times() -> power(j,j)", _squared_pullback, constants=1)


@dataclass(eq=False)
class _Leaning(CustomPrior):
    """The prior `base`, divided by one plus the squared norm of a power of the matrix."""

    base: CustomPrior
    parameter: "NearlyStable"

    def logp(self, value: Tensor, *given: Tensor) -> Tensor:
        return self.base.logp(value, *given) - pt.log1p(self.parameter.left_over(value))

    def draw(self, seed: int) -> Array:
        return self.draw_given(seed)

    def draw_given(self, seed: int, *given: Array) -> Array:
        rng = np.random.default_rng(seed)
        return first_valid(
            self.parameter.name,
            lambda: self.base.draw_given(int(rng.integers(2**53)), *given),
            lambda value: rng.uniform() * (1 + self.parameter.left_over(value)) < 1,
        )


@dataclass(frozen=True)
class NearlyStable(Parameter):
    """A transition matrix under such a prior.

    Attributes
    ----------
    sizes : (k,) array
        The factors' typical shocks, in whose units the norm is taken.
    periods : float
        The span. It is rounded to a power of two.
    """

    sizes: Array = field(kw_only=True)
    periods: float = field(kw_only=True)

    def left_over(self, value: Any) -> Any:
        """Return the squared norm of the transition over the span."""
        scaled = value * self.sizes / self.sizes[:, None]
        with np.errstate(over="ignore"):
            return (squared(scaled, np.log2(self.periods).round()) ** 2).sum()

    def variable(self, key: str, prior: Any, start: Params, earlier: Params) -> tuple[Tensor, Any]:
        given = []
        if isinstance(prior, Centred):
            given = [pt.as_tensor_variable(prior.centre(earlier))]
            prior = replace(prior, contains=everywhere)
        elif not isinstance(prior, CustomPrior):
            prior = Restricted(key, resized(key, prior, self.shape), everywhere)
        return _Leaning(prior, self).variable(start[self.name], *given), None
