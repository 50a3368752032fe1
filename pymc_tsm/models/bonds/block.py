"""What the blocks on one day's bonds share: prices from a curve, and their errors."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import stats

from pymc_tsm._backend.checks import one_of
from pymc_tsm._backend.compat import Tensor
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.data.bonds.cash_flows import CashFlows
from pymc_tsm.data.bonds.prices import Bonds
from pymc_tsm.models.block import Block
from pymc_tsm.parameters.building import add_dims
from pymc_tsm.parameters.conditional import ConditionalParameter
from pymc_tsm.parameters.supports import Parameter, Params, Positive

#: A price error, per 100 of face, that is smaller than real ones.
SMALL_ERROR = 0.01
#: The shape of each variance's inverse-gamma prior. It is worth twice this many observations.
SHAPES = {"default": 0.5, "paper": 0.001}
#: The shape and rate of the gamma prior on Student's degrees of freedom.
DF_PRIOR = (2.0, 0.1)


def variance_prior(which: str, small_sd: Any) -> Tensor:
    """Return an inverse gamma that rules out only values well below the square of `small_sd`."""
    return pm.InverseGamma.dist(alpha=SHAPES[which], beta=SHAPES[which] * small_sd**2)


class Coefficients(ConditionalParameter):
    """Coefficients that are sampled through a conditional transform, but averaged as they are."""

    average = Parameter.average


class Quotes(NamedTuple):
    """Each bond's dirty price, and its error's size as a multiple of ``error_sd``."""

    prices: Any
    scales: Any


@dataclass(frozen=True, eq=False, repr=False)
class BondBlock(Block):
    """A block on one day's bonds. A subclass gives the curve, and this adds the errors."""

    bonds: Bonds
    weights: str = field(default="equal", kw_only=True)
    errors: str = field(default="normal", kw_only=True)

    def __post_init__(self) -> None:
        if not isinstance(self.bonds, Bonds):
            raise TypeError(
                f"{type(self).__name__} takes Bonds, not {type(self.bonds).__name__}. Use "
                "tsm.read_bonds(file) or tsm.Bonds(frame)."
            )
        one_of("weights", self.weights, ("equal", "duration"))
        one_of("errors", self.errors, ("normal", "student"))
        self.check_options()
        super().__post_init__()

    @abstractmethod
    def check_options(self) -> None:
        """Check the subclass's own options, and put them in their standard form."""

    @property
    @abstractmethod
    def longest(self) -> float:
        """The maturity, in years, beyond which the forward rate is held flat."""

    @abstractmethod
    def rates_at(self, years: Array) -> Callable[[Params], dict[str, Array]]:
        """Return a function from the parameters to the rates at some maturities, in percent a year.

        They are ``forward`` and ``zero``, and over a base curve ``spread`` and ``zero_spread``.
        """

    @abstractmethod
    def pricer(self, flows: CashFlows) -> Callable[[Params], Any]:
        """Return a function from the parameters, as arrays or tensors, to some bonds' prices."""

    @abstractmethod
    def describe(self) -> str:
        """Say what the model is, in a line."""

    @property
    def observations(self) -> tuple[str, Array]:
        return "prices", self._quotes.prices

    @property
    def fingerprint(self) -> dict[str, str]:
        return {self.prefixed("error_model"): f"{self.errors}, with {self.weights} weights"}

    @cached_property
    def knot_years(self) -> Array:
        """The maturities, in years, at which any pieces of the curve join."""
        return np.empty(0)

    @cached_property
    def _pricer(self) -> Callable[[Params], Any]:
        return self.pricer(self.bonds.cash_flows)

    @cached_property
    def _quotes(self) -> Quotes:
        return Quotes(self.bonds.prices, self.error_scales(self.bonds))

    @cached_property
    def typical_yield(self) -> float:
        """The bonds' median yield, in percent a year."""
        return float(np.median(self.bonds.yields_to_maturity))

    def error_scales(self, bonds: Bonds) -> Array:
        """Return the size of some bonds' errors, as multiples of ``error_sd``."""
        if self.weights == "equal":
            return np.ones(len(bonds))
        # Durations use one yield for all bonds, so that no weight depends on the bond's own price.
        # They are at least a year, since prices move in ticks and errors never vanish.
        return np.maximum(bonds.cash_flows.discounted(self.typical_yield)[1], 1.0)

    def error_parameters(self, prefix: str = "") -> list[Parameter]:
        """Return the parameters of the errors."""
        units = "per 100 of face" + ", for each year of duration" * (self.weights == "duration")
        parameters: list[Parameter] = [
            Positive(f"{prefix}error_sd", units, square=f"{prefix}error_var")
        ]
        return parameters + [Positive(f"{prefix}error_df", "")] * (self.errors == "student")

    def error_priors(self, which: str) -> dict[str, Any]:
        """Return the priors of the `error_parameters`."""
        small = SMALL_ERROR / (10 if self.weights == "duration" else 1)
        tails = {"error_df": pm.Gamma.dist(*DF_PRIOR)} if self.errors == "student" else {}
        return {"error_var": variance_prior(which, small), **tails}

    def error_start(self, error_sd: float, error_df: float) -> dict[str, Array]:
        """Return starting values of the `error_parameters`."""
        tails = {"error_df": np.array(error_df)} if self.errors == "student" else {}
        return {"error_sd": np.array(error_sd), **tails}

    def prices(self, params: Params) -> Any:
        """Return the model's dirty prices of the block's bonds."""
        return self._pricer(params)

    def observe(self, params: Params) -> Tensor:
        prices, scales = (pt.constant(np.array(each, float)) for each in self._quotes)
        law = {"mu": self.prices(params), "sigma": params["error_sd"] * scales}
        family = pm.Normal
        if self.errors == "student":
            family, law["nu"] = pm.StudentT, params["error_df"]
        dims = add_dims(self.prefixed, {"bond": self.bonds.labels})
        return family(self.prefixed("prices"), **law, observed=prices, dims=dims)

    def log_terms(self, params: Params, key: int | None = None) -> Array:
        prices, scales = self._quotes
        family, shape = self._family(params)
        return family.logpdf(prices, *shape, self.prices(params), params["error_sd"] * scales)

    def _family(self, params: Params) -> tuple[Any, tuple[Any, ...]]:
        return (stats.t, (params["error_df"],)) if self.errors == "student" else (stats.norm, ())

    def draw_errors(self, params: Params, scales: Array, rng: np.random.Generator) -> Array:
        """Draw the pricing errors of bonds with some `error_scales`."""
        family, shape = self._family(params)
        return family.rvs(*shape, scale=params["error_sd"] * scales, random_state=rng)
