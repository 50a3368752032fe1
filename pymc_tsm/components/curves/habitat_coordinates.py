"""The coordinates in which samplers move the preferred-habitat model's parameters.

Yields pin down the equilibrium's two eigenvalues and its long-run level, and little else. So the
speeds and the demand's mean are measured from the values that would keep those three as they are at
a reference point. The proxies load on yields and not on the state, whose scale is uncertain.

Any reference point leaves the posterior as it is, and a good one makes it easy to sample.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from pymc_tsm._backend.compat import Tensor
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm._backend.kernels.op import Kernel, array_module, times
from pymc_tsm.data.yields import Yields
from pymc_tsm.parameters.conditional import ConditionalParameter
from pymc_tsm.parameters.conditional_transform import ConditionalMap
from pymc_tsm.parameters.priors import Summed
from pymc_tsm.parameters.supports import Params, Positive
from pymc_tsm.parameters.wishart import WishartScales
from pymc_tsm.pricing.habitat import reparameterization
from pymc_tsm.pricing.habitat.market import GIVEN, HabitatMarket, risk_of

# Without risk aversion, yields do not load on demand at all.
_LEAST_SCALE = 0.05

_matching_speeds = Kernel.of(
    reparameterization.matching_speeds,
    "risk(2,2) reference(4,7) -> speeds(2) root(2,2)",
    reparameterization.matching_speeds_pullback,
    constants=1,
)


class Reference(NamedTuple):
    """The reference point of the coordinates: a summary of the model at a rough mode.

    Attributes
    ----------
    market : HabitatMarket
    years : (n,) array
    equilibrium : array
        The equilibrium there, as `reparameterization.reference_of` summarises it.
    contrast : (n,) array
        A sum of yields that no state moves, in units of its sample mean's standard error.
    level : float
        The model's value of that sum.
    mean, spread : float
        The demand's mean, and how far that ranges if the yields say nothing of it.
    reader : (2, n) array
        It turns yields, less their intercepts, into a state.
    average : (n,) array
        The mean yields.
    """

    market: HabitatMarket
    years: Array
    equilibrium: Array
    contrast: Array
    level: float
    mean: float
    spread: float
    reader: Array
    average: Array

    @classmethod
    def at(cls, market: HabitatMarket, params: Params, yields: Yields, typical: Params) -> Self:
        """Return the reference point at some parameters."""
        given, years = [params[name] for name in GIVEN], yields.maturities
        constant, by_mean, design = market.loadings(years, *given)
        if not np.isfinite(design).all():
            raise ValueError(
                "No equilibrium was found at any starting point. If the priors fix risk_aversion "
                "or volatility, fix them lower, or give them distributions."
            )
        weights = yields.frame.count().to_numpy() ** 0.5 / params["error_sd"]
        rest = weights * (1 - design @ np.linalg.lstsq(weights[:, None] * design, weights)[0])
        # Two maturities leave nothing over.
        contrast = weights * rest / np.sqrt(rest @ rest + 1e-6)
        return cls(
            market,
            years,
            reparameterization.reference_of(market.reversion(*given), risk_of(*given[:3]), *market),
            contrast,
            contrast @ (constant + by_mean @ params["mean"]),
            params["mean"][1],
            typical["volatility"][1],
            np.linalg.pinv(weights[:, None] * design, 1e-6) * weights,
            yields.frame.mean().fillna(0.0).to_numpy(),
        )


class TimesLast(ConditionalMap):
    """From a number to its product with the last entry of a vector."""

    def forward(self, value: Any, *given: Any) -> Any:
        return value * given[0][-1]

    def backward(self, coordinates: Any, *given: Any) -> Any:
        return coordinates / given[0][-1]

    def log_det(self, *given: Tensor) -> Tensor:
        return pt.log(given[0][-1])


@dataclass(frozen=True, eq=False)
class SpeedRatios(ConditionalMap):
    """Divides the speeds by those that keep the eigenvalues, given the arguments of `risk_of`."""

    reference: Callable[[], Reference]

    def at(self, *given: Any) -> Any:
        """Return the speeds that keep the eigenvalues, and a Cholesky factor for their logs."""
        return _matching_speeds(risk_of(*given), self.reference().equilibrium)

    def forward(self, value: Any, *given: Any) -> Any:
        return value / self.at(*given)[0]

    def backward(self, coordinates: Any, *given: Any) -> Any:
        return coordinates * self.at(*given)[0]

    def log_det(self, *given: Tensor) -> Tensor:
        return -pt.log(self.at(*given)[0]).sum()


class StandardisedRatios(Transform):
    """Takes the logs of `SpeedRatios`, and whitens them by their typical posterior covariance."""

    name = "across"
    ndim_supp = 1

    def __init__(self, along: SpeedRatios) -> None:
        self.along = along

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return the free vector."""
        root, logs = self.along.at(*inputs)[1], pt.log(value)
        first = logs[0] / root[0, 0]
        return pt.stack([first, (logs[1] - root[1, 0] * first) / root[1, 1]])

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return the ratios."""
        return pt.exp(times(self.along.at(*inputs)[1], value))

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return the log Jacobian of `backward`."""
        root = self.along.at(*inputs)[1]
        return times(root, value).sum() + pt.log(root[0, 0] * root[1, 1])


@dataclass(frozen=True, eq=False)
class Level(ConditionalMap):
    """Keeps the short rate's mean, and standardises the demand's mean given it."""

    reference: Callable[[], Reference]

    def _normal(self, rate: Any, *given: Any) -> tuple[Any, Any]:
        """Return the centre and width of the demand's mean, given the reference level."""
        reference = self.reference()
        constant, by_mean, _ = reference.market.loadings(reference.years, *given)
        by_rate, by_demand = ((reference.contrast * by_mean[:, i]).sum() for i in range(2))
        gap = reference.level - (reference.contrast * constant).sum() - by_rate * rate
        variance = 1 / (reference.spread**-2 + by_demand**2)
        return variance * (reference.mean / reference.spread**2 + by_demand * gap), variance**0.5

    def forward(self, value: Any, *given: Any) -> Any:
        centre, width = self._normal(value[0], *given)
        return array_module(value, *given).stack([value[0], (value[1] - centre) / width])

    def backward(self, coordinates: Any, *given: Any) -> Any:
        rate, score = coordinates[0], coordinates[1]
        centre, width = self._normal(rate, *given)
        return array_module(rate, *given).stack([rate, centre + width * score])

    def log_det(self, *given: Tensor) -> Tensor:
        return -pt.log(self._normal(0.0, *given)[1])


@dataclass(frozen=True, eq=False)
class OnYields(ConditionalMap):
    """Restates the proxies' loadings on the state that the reference point infers from yields."""

    reference: Callable[[], Reference]
    count: int

    def _demand(self, *given: Any) -> tuple[Any, Any]:
        """Return how the demand inferred at the reference point moves with each factor."""
        reference = self.reference()
        design = reference.market.loadings(reference.years, *given)[2]
        slant, scale = ((reference.reader[1] * design[:, i]).sum() for i in range(2))
        return slant, (scale**2 + _LEAST_SCALE**2) ** 0.5

    def forward(self, value: Any, *given: Any) -> Any:
        slant, scale = self._demand(*given)
        second = value[:, 1] / scale
        return array_module(value, *given).stack([value[:, 0] - slant * second, second], axis=1)

    def backward(self, coordinates: Any, *given: Any) -> Any:
        (slant, scale), second = self._demand(*given), coordinates[:, 1]
        columns = [coordinates[:, 0] + slant * second, scale * second]
        return array_module(coordinates, *given).stack(columns, axis=1)

    def log_det(self, *given: Tensor) -> Tensor:
        return -self.count * pt.log(self._demand(*given)[1])


@dataclass(frozen=True, eq=False)
class AtMeanYields(ConditionalMap):
    """From the proxies' intercepts to their values at the mean yields.

    It is given their loadings, the factors' means, and then what `loadings` is given.
    """

    loadings: OnYields

    def _rise(self, loading: Any, mean: Any, *given: Any) -> Any:
        reference = self.loadings.reference()
        constant, by_mean, _ = reference.market.loadings(reference.years, *given)
        state = times(reference.reader, reference.average - constant - times(by_mean, mean))
        return times(self.loadings.forward(loading, *given), state)

    def forward(self, value: Any, *given: Any) -> Any:
        return value + self._rise(*given)

    def backward(self, coordinates: Any, *given: Any) -> Any:
        return coordinates - self._rise(*given)

    def log_det(self, *given: Tensor) -> Tensor:
        return pt.constant(0.0)


@dataclass(frozen=True)
class ShockScales(Positive):
    """Standard deviations, whose prior may depend on the earlier ``shock_corr``."""

    def variable(
        self, key: str, prior: Any, start: Mapping[str, Array], earlier: Mapping[str, Any]
    ) -> tuple[Tensor, Any]:
        if not isinstance(prior, WishartScales):
            return super().variable(key, prior, start, earlier)
        return prior.variable(start[self.name], earlier["shock_corr"]), Summed(self.transform, 1)


@dataclass(frozen=True)
class ConditionalPositive(ConditionalParameter):
    """A positive parameter that is sampled in conditional coordinates."""

    requirement = "positive"

    def contains(self, free: Any) -> Any:
        return (free > 0).all()

    def guarded(self, tensor: Tensor) -> Tensor:
        return pt.switch(self.contains(tensor), tensor, float("nan"))


@dataclass(frozen=True)
class RiskAversion(ConditionalPositive):
    """A parameter that may also be zero, and is sampled in conditional coordinates."""

    requirement = "zero or positive"

    def contains(self, free: Any) -> Any:
        return (free >= 0).all()
