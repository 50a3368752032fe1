"""Polynomials of degree 2 or less that stay between 0 and a ceiling over an interval.

Their coordinates are Bernstein coefficients as shares of the ceiling: the values at the two ends,
which lie in (0, 1), and the middle control point, whose bounds depend on the ends.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from pymc_tsm._backend.compat import Tensor
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm._backend.kernels.op import times
from pymc_tsm.parameters.conditional_transform import ConditionalMap
from pymc_tsm.parameters.priors import CustomPrior
from pymc_tsm.parameters.regression.penalized import Regression


def _bounds(earlier: list[Any]) -> tuple[Any, Any]:
    """Return the bounds of the next coordinate. At either, a quadratic touches its own bound."""
    if len(earlier) < 2:
        return 0.0, 1.0
    first, last = earlier
    return -(abs(first * last) ** 0.5), 1 + abs((1 - first) * (1 - last)) ** 0.5


def is_bounded(shares: Any, size: int) -> Any:
    """Say whether some coordinates are those of a polynomial that stays within its bounds."""
    inside: Any = np.array(True)
    for i in range(size):
        low, high = _bounds([shares[j] for j in range(i)])
        inside = (shares[i] >= low) & (shares[i] <= high) & inside
    return inside


class Frame(NamedTuple):
    """The map to the coordinates, and a normal that roughly fits their unbounded posterior.

    Attributes
    ----------
    matrix, inverse : (p, p) arrays
        From the coefficients to the coordinates, and back.
    log_det : float
        Of `matrix`.
    mean : (p,) array
    root : (p, p) array
        The lower Cholesky factor of the covariance, for errors with a standard deviation of 1.
    """

    matrix: Any
    inverse: Any
    log_det: Any
    mean: Any
    root: Any

    @classmethod
    def of(cls, span: float, ceiling: float, regression: Regression) -> Self:
        """Return the frame on (0, `span`), given a regression on the coefficients."""
        size = len(regression.axes)
        matrix = np.array([[1, 0, 0], [1, span, span**2], [1, span / 2, 0]])[:size, :size] / ceiling
        mean, sd = regression.moments(1.0)
        axes = matrix @ regression.axes
        root = np.linalg.cholesky((axes * sd**2) @ axes.T)
        return cls(matrix, np.linalg.inv(matrix), np.linalg.slogdet(matrix)[1], axes @ mean, root)


class Bernstein(ConditionalMap):
    """From coefficients to coordinates, given the errors' size and the fields of a `Frame`."""

    def forward(self, value: Any, *given: Any) -> Any:
        """Return the coordinates."""
        return times(Frame(*given[1:]).matrix, value)

    def backward(self, coordinates: Any, *given: Any) -> Any:
        """Return the coefficients."""
        return times(Frame(*given[1:]).inverse, coordinates)

    def log_det(self, *given: Tensor) -> Tensor:
        """Return the log Jacobian of `forward`."""
        return Frame(*given[1:]).log_det


@dataclass(eq=False)
class FlatBounded(CustomPrior):
    """Uniform over the coordinates of all bounded polynomials with `size` coefficients."""

    size: int

    def logp(self, value: Tensor, *given: Tensor) -> Tensor:
        # The middle coordinate's range has a mean length of 1 + 4/9 + 4/9.
        volume = 17 / 9 if self.size == 3 else 1.0
        return pt.switch(is_bounded(value, self.size), -np.log(volume), -np.inf)

    def draw(self, seed: int) -> Array:
        rng = np.random.default_rng(seed)
        while not is_bounded(shares := rng.uniform(-1, 2, self.size), self.size):
            pass
        return shares


class _Stretch(NamedTuple):
    """A map from all numbers onto an interval, which is ``centre + scale * x`` far from its ends.

    It is the quantile function of a logistic distribution that is cut down to the interval.
    """

    low: Tensor
    high: Tensor
    centre: Tensor
    scale: Tensor

    def _shifted(self, free: Tensor) -> tuple[Tensor, Tensor]:
        low, high = ((end - self.centre) / self.scale for end in (self.low, self.high))
        return free + pt.softplus(-low) - pt.softplus(-high), free + pt.softplus(low) - pt.softplus(
            high
        )

    def value(self, free: Tensor) -> Tensor:
        above, below = self._shifted(free)
        return self.low + self.scale * (pt.softplus(above) - pt.softplus(below))

    def log_slope(self, free: Tensor) -> Tensor:
        above, below = self._shifted(free)
        room = pt.log1mexp((self.low - self.high) / self.scale)
        return pt.log(self.scale) - pt.softplus(-above) - pt.softplus(below) + room

    def free(self, value: Tensor) -> Tensor:
        gained, left = (value - self.low) / self.scale, (self.high - value) / self.scale
        return gained + pt.log1mexp(-gained) - pt.log1mexp(-left) - self._shifted(0.0)[0]


class BoundedScores(Transform):
    """Takes the coordinates to roughly standard scores. Its inputs are those of `Bernstein`.

    With a handful of prices the errors' size is very uncertain, and a logit would leave a funnel.
    """

    name = "bounded_scores"
    ndim_supp = 1

    def __init__(self, size: int) -> None:
        self.size = size

    def _stretches(
        self, shares: list[Tensor], error_sd: Tensor, *rest: Tensor
    ) -> Iterator[_Stretch]:
        """Yield each coordinate's map. The caller adds that coordinate to `shares` in turn."""
        frame, surprises = Frame(*rest), list[Tensor]()
        for i in range(self.size):
            centre = frame.mean[i] + sum(frame.root[i, j] * x for j, x in enumerate(surprises))
            yield _Stretch(*_bounds(shares[:i]), centre, frame.root[i, i] * error_sd)
            surprises.append((shares[i] - centre) / frame.root[i, i])

    def _walk(self, value: Tensor, *inputs: Tensor) -> tuple[Tensor, Tensor]:
        shares: list[Tensor] = []
        log_det = 0.0
        for i, stretch in enumerate(self._stretches(shares, *inputs)):
            shares.append(stretch.value(value[i]))
            log_det += stretch.log_slope(value[i])
        return pt.stack(shares), log_det

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return the scores."""
        shares = [value[i] for i in range(self.size)]
        stretches = zip(self._stretches(shares, *inputs), shares, strict=True)
        return pt.stack([stretch.free(share) for stretch, share in stretches])

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return the coordinates."""
        return self._walk(value, *inputs)[0]

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self._walk(value, *inputs)[1]
