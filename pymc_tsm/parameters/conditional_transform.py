"""Variables that are sampled in coordinates which depend on other variables."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from pymc.logprob.transforms import Transform

from pymc_tsm._backend.compat import Tensor
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.parameters.priors import CustomPrior


class ConditionalMap(ABC):
    """An affine map from a value to its coordinates, given some arrays or tensors."""

    @abstractmethod
    def forward(self, value: Any, *given: Any) -> Any:
        """Return the coordinates."""

    @abstractmethod
    def backward(self, coordinates: Tensor, *given: Tensor) -> Tensor:
        """Return the value."""

    @abstractmethod
    def log_det(self, *given: Tensor) -> Tensor:
        """Return the log Jacobian of `forward`."""


@dataclass(eq=False)
class ConditionalPrior(CustomPrior):
    """The prior `base`, on the coordinates if `of_coordinates` is set, or else on the value."""

    link: ConditionalMap
    base: CustomPrior
    of_coordinates: bool

    def logp(self, value: Tensor, *given: Tensor) -> Tensor:
        """Return the log density of the value."""
        if not self.of_coordinates:
            return self.base.logp(value, *given)
        return self.base.logp(self.link.forward(value, *given)) + self.link.log_det(*given)

    def draw(self, seed: int) -> Array:
        """Return one draw of the base."""
        return self.base.draw(seed)

    def placed(self, draw: Tensor, *given: Tensor) -> Tensor:
        """Return the value that a draw of the base stands for."""
        return (self.link.backward if self.of_coordinates else self.base.placed)(draw, *given)

    def starting(self, start: Tensor, *given: Tensor) -> Tensor:
        """Return the value at the starting coordinates."""
        return self.link.backward(start, *given)


class ConditionalTransform(Transform):
    """Takes a value to its conditional coordinates, and then through their own transform."""

    name = "linked"

    def __init__(self, link: ConditionalMap, inner: Transform | None, ndim: int) -> None:
        self.link, self.inner, self.ndim_supp = link, inner, ndim

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return the free array."""
        coordinates = self.link.forward(value, *inputs[2:])
        return coordinates if self.inner is None else self.inner.forward(coordinates, *inputs[2:])

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return the value."""
        coordinates = value if self.inner is None else self.inner.backward(value, *inputs[2:])
        return self.link.backward(coordinates, *inputs[2:])

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return the log Jacobian of `backward`."""
        own = 0.0 if self.inner is None else self.inner.log_jac_det(value, *inputs[2:]).sum()
        return own - self.link.log_det(*inputs[2:])
