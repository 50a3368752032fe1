"""The kinds of parameter: their shapes and supports, and how each enters a PyMC model."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pymc.distributions.shape_utils import change_dist_size
from pymc.distributions.transforms import Interval, log
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.random.type import RandomType

from pymc_tsm._backend.compat import Tensor, default_transform
from pymc_tsm._backend.evaluate import evaluate
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm._backend.kernels.op import fixed_shape, is_symbolic
from pymc_tsm.parameters.correlation import (
    LKJ,
    CorrelationTransform,
    from_pairs,
    is_correlation,
    pair_indices,
)
from pymc_tsm.parameters.priors import Centred, CustomPrior, Restricted, Summed, everywhere
from pymc_tsm.parameters.stable import StableTransform, is_stable

#: The labels along each of some dimensions.
Axes = Mapping[str, Collection[Any]]
#: Parameter names, mapped to numbers, arrays or tensors.
Params = Mapping[str, Any]


def is_lkj(value: Any) -> bool:
    """Say whether a value is PyMC's ``LKJCorr``."""
    return is_symbolic(value) and value.owner and getattr(value.owner.op, "name", "") == "lkjcorr"


def nan_unless_close(tensor: Tensor, expected: Tensor) -> Tensor:
    """Return a tensor, with NaN wherever it is not as expected."""
    return pt.switch(abs(tensor - expected) <= 1e-8, tensor, np.nan)


def by_label(value: Any, axes: Axes) -> Any:
    """Put a pandas or xarray object in the order of some trailing axes, where its labels tell."""
    if isinstance(value, pd.Series | pd.DataFrame):
        value = xr.DataArray(value.to_numpy(), list(value.axes), dims=["0", "1"][: value.ndim])
    if not isinstance(value, xr.DataArray):
        return value
    # Dimensions may carry a block's prefix, and "lagged_factor" also ends in "factor".
    named = {
        max((a for a in axes if str(d).endswith(a)), key=len, default=""): d for d in value.dims
    }
    if all(axis in named for axis in axes):
        value = value.transpose(..., *(named[axis] for axis in axes))
    for dim, labels in zip(value.dims[::-1], list(axes.values())[::-1], strict=False):
        if dim in value.indexes and set(value.indexes[dim]) == set(labels):
            value = value.sel({dim: list(labels)})
    return value.values


def resized(name: str, dist: Tensor, shape: tuple[int, ...]) -> Tensor:
    """Return a fresh copy of a ``.dist()`` object, broadcast to a shape."""
    own = fixed_shape(dist)
    if isinstance(dist.owner.op, RandomVariable) and any(map(is_random, dist.owner.inputs[2:])):
        raise ValueError(
            f"The prior of {name} has random parameters. Make each a variable of your own model, "
            f"and pass the last as build({name}=...)."
        )
    if len(own) > len(shape) or any(
        length not in (1, wanted) for length, wanted in zip(own[::-1], shape[::-1], strict=False)
    ):
        raise ValueError(
            f"The prior of {name} has shape {own}; give a scalar one or shape {shape}."
        )
    if not hasattr(dist.owner.op, "ndim_supp"):
        if own != shape:
            raise ValueError(f"The prior of {name} is an expression, so give it the shape {shape}.")
        return dist
    return change_dist_size(dist, shape[: len(shape) - dist.owner.op.ndim_supp])


@dataclass(frozen=True)
class Parameter:
    """A parameter that may be any real array.

    A subclass may be sampled in another form, the *free variable*, from which it is derived.

    Attributes
    ----------
    name, units : str
    axes : mapping
        The labels along each dimension.
    search_width : float or array, default 0
        How far a fit looks along it for other modes of the posterior, in unconstrained units.
    default : float or array, optional
        The value that ``loglike`` and the like use if they are given none. It does not apply once
        the user has given the parameter a prior.

    Examples
    --------
    >>> tsm.components.Parameter("mean", "percent a year", {"factor": ["level", "slope"]}).shape
    (2,)
    """

    name: str
    units: str
    axes: Axes = field(default_factory=dict)
    search_width: Any = field(default=0.0, kw_only=True)
    default: Any = field(default=None, kw_only=True)

    requirement: ClassVar[str] = "finite"
    transform: ClassVar[Any] = None

    @property
    def shape(self) -> tuple[int, ...]:
        """The parameter's shape."""
        return tuple(len(labels) for labels in self.axes.values())

    @property
    def prior_names(self) -> tuple[str, ...]:
        """The names under which it can be given a prior."""
        return (self.name,)

    def contains(self, free: Any) -> Any:
        """Say whether a value of the free variable is in the support."""
        return everywhere(free)

    def is_valid(self, value: Array) -> bool:
        """Say whether a value of the parameter is in the support."""
        return bool(np.isfinite(value).all() and self.contains(self.to_free(value, self.name)))

    def free_variable(self, key: str) -> tuple[str, Axes]:
        """Return the name and axes of the free variable, for a prior given under `key`."""
        return key, self.axes

    def to_free(self, value: Array, key: str) -> Array:
        """Return the free variable, given the parameter."""
        return value

    def from_free(self, free: Any, key: str) -> Any:
        """Return the parameter, given the free variable."""
        return free

    def width_for(self, key: str, prior: Any) -> Any:
        """Return the `search_width` of the free variable, under a prior given under `key`."""
        return self.search_width

    def guarded(self, tensor: Tensor) -> Tensor:
        """Return a user's tensor, with NaN where it breaks a rule that no kernel checks."""
        return tensor

    def average(self, draws: Mapping[str, Array], earlier: Mapping[str, Array]) -> Array:
        """Return the posterior mean, given each parameter's draws and the earlier means."""
        return draws[self.name].mean(axis=0)

    def log_jacobian(self, value: Array, key: str) -> float:
        """Return the log Jacobian of `to_free`."""
        return 0.0

    def with_entry(self, value: Array, index: tuple[int, ...], entry: float) -> Array:
        """Return a copy of a value with one entry changed."""
        changed = np.array(value)
        changed[index] = entry
        return changed

    def shaped(self, value: Any) -> Any:
        """Return an array or tensor in the parameter's shape. A number fills a vector."""
        if is_symbolic(value):
            value = value.astype("float64")
            shape = fixed_shape(value)
        else:
            try:
                value = np.array(by_label(value, self.axes), dtype=float)
            except (TypeError, ValueError):
                raise TypeError(
                    f"{self.name} must be numbers, a tensor or a .dist() object, not {value!r}."
                ) from None
            shape = value.shape
        if shape == self.shape:
            return pt.specify_shape(value, shape) if is_symbolic(value) and shape else value
        return self._reshaped(value, shape)

    def _reshaped(self, value: Any, shape: tuple[int, ...]) -> Any:
        if shape == () and len(self.shape) == 1:
            return value * np.ones(self.shape)
        layout = f"by {' and '.join(self.axes)}" if self.axes else "a single number"
        raise ValueError(f"{self.name} must have shape {self.shape}, {layout}, not {shape}.")

    def variable(
        self, key: str, prior: Any, start: Mapping[str, Array], earlier: Mapping[str, Any]
    ) -> tuple[Tensor, Any]:
        """Return the free variable and its transform, given all starts and earlier parameters."""
        if isinstance(prior, Centred):
            centre = pt.as_tensor_variable(prior.centre(earlier))
            return prior.variable(start[self.name], centre), self.transform
        return self.distribution(key, prior, start[self.name])

    def distribution(
        self, key: str, prior: Tensor | CustomPrior, start: Array
    ) -> tuple[Tensor, Any]:
        """Return the free variable, not yet in any model, and the transform that it needs."""
        free_start = self.to_free(start, key)
        if not isinstance(prior, CustomPrior):
            base = resized(key, prior, free_start.shape)
            if hasattr(base.owner.op, "ndim_supp") and self._is_enough(base):
                return base, default_transform(base)
            prior = Restricted(key, base, self.contains)
        transform = self.transform or prior.transform
        if transform is not None and free_start.ndim > (transform.ndim_supp or 0):
            transform = Summed(transform, free_start.ndim)
        return prior.variable(prior.possible(free_start)), transform

    def _is_enough(self, base: Tensor) -> bool:
        """Say whether a distribution can serve with no restriction."""
        return True


@dataclass(frozen=True)
class Positive(Parameter):
    """A positive parameter. With `square`, its prior may be given on its square, by that name.

    Examples
    --------
    >>> tsm.components.Positive("error_sd", "percentage points", square="error_var").prior_names
    ('error_sd', 'error_var')
    """

    square: str | None = None

    requirement = "positive"
    transform = log

    @property
    def prior_names(self) -> tuple[str, ...]:
        return (self.name,) if self.square is None else (self.name, self.square)

    def contains(self, free: Any) -> Any:
        return (free > 0).all()

    def to_free(self, value: Array, key: str) -> Array:
        return value**2 if key == self.square else value

    def from_free(self, free: Any, key: str) -> Any:
        return free**0.5 if key == self.square else free

    def width_for(self, key: str, prior: Any) -> Any:
        return self.search_width * (2 if key == self.square else 1)

    def log_jacobian(self, value: Array, key: str) -> float:
        return float(np.log(2 * value).sum()) if key == self.square else 0.0

    def _is_enough(self, base: Tensor) -> bool:
        return _lies_within(base, 0.0, np.inf)


def _lies_within(base: Tensor, low: float, high: float) -> bool:
    """Say whether a distribution's own transform keeps it between two bounds."""
    transform = default_transform(base)
    if transform is None or base.owner.op.ndim_supp:
        return False
    far = (pt.constant(np.full(fixed_shape(base), end)) for end in (-700.0, 700.0))
    ends = np.array([evaluate(transform.backward(end, *base.owner.inputs)) for end in far])
    return bool(low <= ends.min() and ends.max() <= high)


@dataclass(frozen=True)
class Between(Parameter):
    """A parameter that lies between `low` and `high`. It may be fixed at `low` if that is zero."""

    low: float = field(default=0.0, kw_only=True)
    high: float = field(default=np.inf, kw_only=True)

    @property
    def requirement(self) -> str:  # type: ignore[override]
        least = f"above {self.low:g}" if self.low else "0 or more"
        return least if np.isinf(self.high) else f"{least}, and below {self.high:g}"

    @property
    def transform(self) -> Any:  # type: ignore[override]
        return Interval(self.low, None if np.isinf(self.high) else self.high)

    def contains(self, free: Any) -> Any:
        return ((free > self.low if self.low else free >= 0) & (free < self.high)).all()

    def guarded(self, tensor: Tensor) -> Tensor:
        return pt.switch(self.contains(tensor), tensor, np.nan)

    def _is_enough(self, base: Tensor) -> bool:
        return _lies_within(base, self.low, self.high)


@dataclass(frozen=True)
class Transition(Parameter):
    """A stationary transition matrix.

    `shock_cov` takes the starting values, and returns a rough covariance to scale the free entries.
    """

    shock_cov: Callable[[Params], Array] = field(kw_only=True)

    requirement = "stationary, with every eigenvalue inside the unit circle"

    def variable(self, key: str, prior: Any, start: Params, earlier: Params) -> tuple[Tensor, Any]:
        variable, _ = super().variable(key, prior, start, earlier)
        if self.shape == (1, 1):
            # One persistence mixes better as log odds, which have a lighter tail near a unit root.
            return variable, Summed(Interval(-1.0, 1.0), 2)
        return variable, StableTransform(self.shock_cov(start))

    def contains(self, free: Any) -> Any:
        return is_stable(free)

    def _is_enough(self, base: Tensor) -> bool:
        return False


@dataclass(frozen=True)
class DiagonalTransition(Parameter):
    """A stationary diagonal transition matrix. Its prior is on its diagonal."""

    requirement = "diagonal, with entries between -1 and 1"
    transform = Interval(-1.0, 1.0)

    def contains(self, free: Any) -> Any:
        return (abs(free) < 1).all()

    def is_valid(self, value: Array) -> bool:
        return super().is_valid(value) and np.array_equal(value, np.diag(np.diag(value)))

    def guarded(self, tensor: Tensor) -> Tensor:
        return nan_unless_close(tensor, tensor * np.eye(self.shape[0]))

    def free_variable(self, key: str) -> tuple[str, Axes]:
        return f"{key}_diagonal", dict([next(iter(self.axes.items()))])

    def to_free(self, value: Array, key: str) -> Array:
        return np.diag(value)

    def from_free(self, free: Any, key: str) -> Any:
        return free * np.eye(self.shape[0])

    def _reshaped(self, value: Any, shape: tuple[int, ...]) -> Any:
        if shape in ((), self.shape[:1]):
            return self.from_free(value, self.name)
        return super()._reshaped(value, shape)

    def _is_enough(self, base: Tensor) -> bool:
        return _lies_within(base, -1.0, 1.0)


@dataclass(frozen=True)
class Correlation(Parameter):
    """A correlation matrix. Its prior is ``LKJCorr``, or is on the pairs above its diagonal."""

    requirement = "a symmetric, positive-definite matrix with ones on its diagonal"

    @property
    def transform(self) -> Any:  # type: ignore[override]
        return CorrelationTransform(self.shape[0])

    def contains(self, free: Any) -> Any:
        return is_correlation(free)

    def is_valid(self, value: Array) -> bool:
        rebuilt = self.from_free(self.to_free(value, self.name), self.name)
        return super().is_valid(value) and bool(abs(value - rebuilt).max() <= 1e-8)

    def guarded(self, tensor: Tensor) -> Tensor:
        unit = np.eye(self.shape[0])
        return nan_unless_close(tensor, tensor.T * (1 - unit) + unit)

    def shaped(self, value: Any) -> Any:
        if is_lkj(value) and value.ndim == 2:
            # PyMC 6's LKJCorr is a Cholesky factor.
            value = pt.switch(pt.eq(value[0, 1], 0), value @ value.T, value)
        return super().shaped(value)

    def free_variable(self, key: str) -> tuple[str, Axes]:
        dim = next(iter(self.axes))
        labels = list(self.axes[dim])
        pairs = zip(*pair_indices(len(labels)), strict=True)
        return f"{key}_pairs", {f"{dim}_pair": [f"{labels[i]}:{labels[j]}" for i, j in pairs]}

    def to_free(self, value: Array, key: str) -> Array:
        return value[pair_indices(len(value))]

    def from_free(self, free: Any, key: str) -> Any:
        return from_pairs(free, self.shape[0])

    def with_entry(self, value: Array, index: tuple[int, ...], entry: float) -> Array:
        return super().with_entry(super().with_entry(value, index, entry), index[::-1], entry)

    def _reshaped(self, value: Any, shape: tuple[int, ...]) -> Any:
        # PyMC 5's LKJCorr is a vector of pairs.
        if shape == pair_indices(self.shape[0])[0].shape:
            return self.from_free(value, self.name)
        return super()._reshaped(value, shape)

    def distribution(
        self, key: str, prior: Tensor | CustomPrior, start: Array
    ) -> tuple[Tensor, Any]:
        if not isinstance(prior, CustomPrior) and is_lkj(prior):
            k, eta = map(evaluate, prior.owner.op.dist_params(prior.owner))
            if k != self.shape[0]:
                raise ValueError(f"The LKJCorr prior of {key} needs n={self.shape[0]}, not {k}.")
            prior = LKJ(int(k), eta.item())
        return super().distribution(key, prior, start)

    def _is_enough(self, base: Tensor) -> bool:
        return False


def is_random(value: Any, besides: Collection[Tensor] = ()) -> bool:
    """Say whether a value is a `CustomPrior`, or draws random numbers outside `besides`."""
    if not is_symbolic(value):
        return isinstance(value, CustomPrior)
    return any(isinstance(source.type, RandomType) for source in ancestors([value], besides))


def in_model(value: Any, model: pm.Model | None) -> bool:
    """Say whether a tensor depends on a variable of a model."""
    if model is None or not is_symbolic(value):
        return False
    return not set(model.named_vars.values()).isdisjoint(ancestors([value]))
