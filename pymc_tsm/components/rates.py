"""Series as functions of the state: linear ones, floored ones, and any others."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.linalg import block_diag

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm._backend.kernels.op import array_module
from pymc_tsm.components.protocols import Rates
from pymc_tsm.data.forwards import Spans
from pymc_tsm.pricing.cubature import hermite_rule, spherical_rule
from pymc_tsm.pricing.shadow import FlooredAverages, floored_rows
from pymc_tsm.statespace.kalman.system import Hinges
from pymc_tsm.statespace.nonlinear.system import measurements

# A forecast of a non-linear series is a mixture of this many normals, each as wide as this share of
# the state's spread. That is narrow enough to be nearly linear, and wide enough to leave no gaps.
_COMPONENTS, _WIDTH = 8, 0.35


class LinearRates(NamedTuple):
    """Series that equal ``intercept + design @ state``.

    Attributes
    ----------
    intercept : (n,) array or tensor
    design : (n, k) array or tensor

    Examples
    --------
    >>> rates = tsm.components.LinearRates(np.array([1.0]), np.array([[0.5, 2.0]]))
    >>> rates.at(np.array([2.0, 1.0]))
    array([4.])
    """

    intercept: Any
    design: Any

    @property
    def is_linear(self) -> bool:
        return True

    def at(self, states: Any) -> Any:
        return self.intercept + states @ self.design.T

    def mean(self, means: Array, cov: Array) -> Array:
        return self.at(means)


class FlooredRates(NamedTuple):
    """Linear series, plus the value of the options that hold a rate above a floor."""

    intercept: Any
    design: Any
    options: Hinges

    @property
    def is_linear(self) -> bool:
        return False

    def compiled(self) -> "NonlinearRates":
        """Return the same series in the form that the non-linear filters take."""
        return NonlinearRates.from_rows(FlooredAverages, floored_rows(*self))

    def at(self, states: Any) -> Any:
        return self.compiled().at(states)

    def mean(self, means: Array, cov: Array) -> Array:
        # An option on a normal state is an option on its mean, with both variances.
        return self._replace(options=self.options.widened(cov)).at(means)


@dataclass(frozen=True)
class NonlinearRates:
    """Series that are any function of the state.

    Attributes
    ----------
    at : callable
        It takes (..., k) states, and returns (..., n) values.
    points : int, default 0
        The Gauss-Hermite points along each factor that average the series over a normal state. With
        0 there are 2k points in all, which are exact up to a cubic.
    kernel_rows : (type, array or tensor), optional
        The measurement type and its rows, by which the non-linear filters compute the series.

    Examples
    --------
    >>> square = tsm.components.NonlinearRates(lambda states: states**2)
    >>> square.mean(np.array([3.0]), np.array([[4.0]]))
    array([13.])
    """

    at: Callable[[Any], Any]
    points: int = 0
    kernel_rows: tuple[type, Any] | None = None

    is_linear = False

    @classmethod
    def from_rows(cls, measurement_type: type, rows: Any, points: int = 0) -> Self:
        """Return the series that a compiled measurement gives."""

        def at(states: Any) -> Any:
            if states.ndim == 2:
                return measurements(measurement_type, rows, states)
            values = at(states.reshape((-1, states.shape[-1])))
            return values.reshape((*states.shape[:-1], rows.shape[0]))

        return cls(at, points, (measurement_type, rows))

    def compiled(self) -> Self:
        """Return the series as they are."""
        return self

    def mean(self, means: Array, cov: Array) -> Array:
        k = len(cov)
        normals, weights = hermite_rule((self.points,) * k) if self.points else spherical_rule(k)
        return weights @ self.at(means[..., None, :] + normals @ matrix_root(cov).T)


def matrix_root(covs: Array) -> Array:
    """Return a root of each covariance matrix. Unlike a Cholesky factor, it may be singular."""
    variances, directions = np.linalg.eigh(covs)
    return directions * np.sqrt(variances.clip(0))[..., None, :]


def stack_rates(groups: Sequence[Any], sizes: Sequence[int]) -> Rates:
    """Return groups of linear or floored series, with `sizes` series in each, as one group."""
    if len(groups) == 1:
        return groups[0]
    if not all(isinstance(each, LinearRates | FlooredRates) for each in groups):
        raise TypeError("Only a Gaussian curve, with or without a floor, can have further series.")

    def joined(arrays: Sequence[Any]) -> Any:
        return array_module(*arrays).concatenate(arrays) if len(arrays) > 1 else arrays[0]

    linear = joined([each.intercept for each in groups]), joined([each.design for each in groups])
    if not (options := [each.options for each in groups if not each.is_linear]):
        return LinearRates(*linear)
    weights = [
        np.empty((size, 0)) if each.is_linear else each.options.weights
        for each, size in zip(groups, sizes, strict=True)
    ]
    gap, sd, loadings, _ = zip(*options, strict=True)
    return FlooredRates(
        *linear, Hinges(joined(gap), joined(sd), joined(loadings), block_diag(*weights))
    )


def combined(rates: Any, weights: Array) -> Any:
    """Return weighted sums of linear or floored series, given a row of weights for each sum."""
    linear = (
        (weights * rates.intercept).sum(axis=1),
        (weights[..., None] * rates.design).sum(axis=1),
    )
    if rates.is_linear:
        return LinearRates(*linear)
    return FlooredRates(*linear, rates.options._replace(weights=weights @ rates.options.weights))


def span_averages(
    averages: Callable[[Array], Any], starts: Array, ends: Array, mix: Array | None = None
) -> Any:
    """Return a rate's averages between later times. Those of yields are forward rates.

    Parameters
    ----------
    averages : callable
        It gives the linear or floored averages from now until each of some rising times, in years.
    starts, ends : arrays
        The spans, in years from now.
    mix : (series, spans) array, optional
        Each series' weights on the spans. By default each span is a series.

    Examples
    --------
    >>> yields_to = lambda years: block.spec.curve.yields(block.spec, block.start(), years)
    >>> tsm.components.span_averages(yields_to, np.array([5.0]), np.array([10.0])).design.shape
    (1, 3)
    """
    spans = Spans(starts, ends)
    return combined(averages(spans.years), spans.weights if mix is None else mix @ spans.weights)


def normal_mixture(
    rates: Any, means: Array, covs: Array, rng: np.random.Generator, components: int = _COMPONENTS
) -> tuple[Array, Array]:
    """Return the (t, components, n) means and variances of even mixtures of normals.

    They are the distributions of some series, if the state is normal with (t, k) means and
    (t, k, k) covariances. For linear series one component is exact.
    """
    if rates.is_linear:
        variances = (rates.design @ covs * rates.design).sum(axis=-1)
        return rates.at(means)[:, None], variances[:, None]
    k = means.shape[1]
    centres = rng.standard_normal((len(means), components // 2, 1, k)) * np.sqrt(1 - _WIDTH**2)
    points = np.concatenate([centres, -centres], axis=1) + _WIDTH * spherical_rule(k)[0]
    values = rates.at(means[:, None, None] + points @ matrix_root(covs).mT[:, None])
    return values.mean(axis=2), values.var(axis=2)
