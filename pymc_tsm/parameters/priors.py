"""Priors on constrained sets, which PyMC's own distributions do not cover."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.distributions.transforms import Interval
from pymc.logprob.transforms import Transform
from pymc.pytensorf import compile as compile_pymc
from pymc.pytensorf import normalize_rng_param, reseed_rngs
from pytensor.graph.basic import Apply

from pymc_tsm._backend import compat
from pymc_tsm._backend.compat import Tensor
from pymc_tsm._backend.evaluate import evaluate
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm._backend.kernels.op import array_module

_MAX_TRIES = 100_000


class CustomPrior(ABC):
    """A distribution that is drawn in Python. Most depend on no other variable."""

    #: A transform onto the support, for a parameter that has none of its own.
    transform: Any = None

    @abstractmethod
    def logp(self, value: Tensor, *given: Tensor) -> Tensor:
        """Return the log density, as a scalar."""

    @abstractmethod
    def draw(self, seed: int) -> Array:
        """Return one draw."""

    def draw_given(self, seed: int, *given: Array) -> Array:
        """Return one draw, given the values of the tensors that the prior depends on."""
        return self.draw(seed)

    def possible(self, start: Array) -> Array:
        """Return a starting value, or a draw in its place if its density is zero."""
        return start if np.isfinite(evaluate(self.logp(pt.constant(start)))) else self.draw(0)

    def placed(self, draw: Tensor, *given: Tensor) -> Tensor:
        """Return the value that a draw stands for, given the tensors that the prior depends on."""
        return draw

    def starting(self, start: Tensor, *given: Tensor) -> Tensor:
        """Return the value that a starting point stands for, given the prior's tensors."""
        return start

    def variable(self, start: Array, *given: Tensor) -> Tensor:
        """Return a random variable with this prior, which samplers start at `start`."""
        rng = normalize_rng_param(None)
        params = [pt.constant(np.asarray(start, dtype=float)), *given]
        inner_rng, inner = rng.type(), [param.type() for param in params]
        next_rng, seed = compat.draw_and_advance(pt.random.uniform, rng=inner_rng)
        dims = [",".join(f"d{i}{j}" for j in range(p.ndim)) for i, p in enumerate(params)]
        op = CustomPriorRV(
            inputs=[inner_rng, *inner],
            outputs=[next_rng, self.placed(_Draw(self)(seed, *inner), *inner[1:])],
            extended_signature=f"[rng],({'),('.join(dims)})->[rng],({dims[0]})",
        )
        op.law = self
        return op(rng, *params)


class _Draw(compat.PortableOp):
    """Calls `CustomPrior.draw`. Prior draws are few, so Python is fast enough for them."""

    __props__ = ("law",)

    def __init__(self, law: CustomPrior) -> None:
        self.law = law

    def make_node(self, uniform: Tensor, like: Tensor, *given: Tensor) -> Apply:
        return Apply(self, [uniform, like, *given], [like.type()])

    def perform(self, node: Apply, inputs: Sequence[Any], storage: list[list[Any]]) -> None:
        drawn = self.law.draw_given(int(inputs[0] * 2**53), *inputs[2:])
        storage[0][0] = np.array(drawn, dtype=float)

    def shapes(self, input_shapes: Sequence[Any]) -> list[Any]:
        return [input_shapes[1]]


compat.register_numba(_Draw)(compat.run_in_python)


class CustomPriorRV(SymbolicRandomVariable):
    """A draw from a `CustomPrior`."""

    name = "restricted"
    _print_name = ("Restricted", r"\operatorname{Restricted}")
    law: CustomPrior


@compat.register_logprob(CustomPriorRV)
def _law_logp(op: CustomPriorRV, values: Sequence[Tensor], *inputs: Tensor, **_: Any) -> Tensor:
    return op.law.logp(values[0], *inputs[2:])


@compat.register_support_point(CustomPriorRV)
def _law_support_point(op: CustomPriorRV, rv: Tensor, rng: Tensor, *params: Tensor) -> Tensor:
    return op.law.starting(*params)


@dataclass(eq=False)
class Restricted(CustomPrior):
    """A distribution cut down to a set. Its density is not rescaled for the mass that it loses.

    Parameters
    ----------
    name : str
        The parameter's name, for messages.
    base : tensor
        A ``.dist()`` object.
    contains : callable
        Says whether an array, or a tensor, is in the set.
    """

    name: str
    base: Tensor
    contains: Callable[[Any], Any]
    _draw_base: Any = None

    def logp(self, value: Tensor, *given: Tensor) -> Tensor:
        """Return the log density, as a scalar."""
        return pt.switch(self.contains(value), pm.logp(self.base, value).sum(), -np.inf)

    def draw(self, seed: int) -> Array:
        """Return the first draw of the base that is in the set."""
        if self._draw_base is None:
            with compat.without_compiler():
                self._draw_base = compile_pymc([], self.base)
        shared = self._draw_base.get_shared()
        reseed_rngs([rng for rng in shared if not isinstance(rng, pt.TensorVariable)], seed)
        return first_valid(self.name, self._draw_base, self.contains)


@dataclass(eq=False)
class Centred(CustomPrior):
    """Independent normals round a function of earlier parameters, cut down to a set.

    Like `Restricted`, its density is not rescaled for the mass that it loses.

    Parameters
    ----------
    name : str
        The parameter's name, for messages.
    centre : callable
        It takes the earlier parameters, as arrays or as tensors, and returns the means.
    sd : array
    contains : callable
        Says whether an array, or a tensor, is in the set.
    """

    name: str
    centre: Callable[[Mapping[str, Any]], Any]
    sd: Array
    contains: Callable[[Any], Any]

    def unrestricted(self, centre: Tensor) -> Tensor:
        """Return the normal distribution, before it is cut down."""
        return pm.Normal.dist(centre, self.sd, shape=self.sd.shape)

    def logp(self, value: Tensor, *given: Tensor) -> Tensor:
        """Return the log density, as a scalar, given the centre."""
        return Restricted(self.name, self.unrestricted(*given), self.contains).logp(value)

    def draw(self, seed: int) -> Array:
        """Raise, since a draw needs the centre."""
        raise TypeError(f"The prior of {self.name} depends on other parameters.")

    def draw_given(self, seed: int, *given: Array) -> Array:
        """Return the first draw round a centre that is in the set."""
        normal = partial(np.random.default_rng(seed).normal, *given, self.sd)
        return first_valid(self.name, normal, self.contains)


def first_valid(name: str, draw: Callable[[], Any], contains: Callable[[Any], Any]) -> Array:
    """Return the first draw of a parameter that is in a set."""
    with np.errstate(invalid="ignore"):
        for _ in range(_MAX_TRIES):
            if contains(value := draw()):
                return value
    raise ValueError(
        f"None of {_MAX_TRIES:,} draws from the prior of {name} was a valid value. "
        "Give it a prior with more of its mass on valid values."
    )


def everywhere(value: Any) -> Any:
    """Say that any array or tensor without NaN is in a set."""
    return ~array_module(value).isnan(value).any()


class Box(Restricted):
    """Flat between two bounds, on the values that `contains` accepts.

    Unlike PyMC's uniform it starts samplers at a given point, since its centre may be absurd.
    """

    def __init__(
        self,
        name: str,
        bounds: tuple[float, float],
        shape: tuple[int, ...],
        contains: Callable[[Any], Any],
    ) -> None:
        super().__init__(name, pm.Uniform.dist(*bounds, shape=shape), contains)
        self.transform = Interval(*bounds)


class Summed(Transform):
    """An elementwise transform with one Jacobian for the array, as a `CustomPrior` needs."""

    def __init__(self, each: Transform, ndim: int) -> None:
        self.each, self.name, self.ndim_supp = each, each.name, ndim

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return the free array."""
        return self.each.forward(value, *inputs)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return the constrained array."""
        return self.each.backward(value, *inputs)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return the log Jacobian of `backward`."""
        return self.each.log_jac_det(value, *inputs).sum()


def draw_variance(shape: Any, scale: Any, count: Any, squares: Any, rng: Any) -> Any:
    """Draw a variance with an inverse-gamma prior, given a count and a sum of squares."""
    return (scale + squares / 2) / rng.gamma(shape + count / 2)
