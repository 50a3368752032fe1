"""The state equation of a Gaussian VAR(1), on arrays or on tensors."""

from typing import Any, NamedTuple, Self

import numpy as np

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm._backend.kernels.op import Kernel, array_module, fixed_shape
from pymc_tsm.statespace import dynamics

#: The shapes of a state equation and of the first state's moments, as a `Kernel` states them.
DYNAMICS = "drift(k) transition(k,k) shock_cov(k,k)"
START = "initial_mean(k) initial_cov(k,k)"
#: The shapes of a state equation whose arrays each have one entry for all dates, or one for each.
DATED_DYNAMICS = "drift(d,k) transition(e,k,k) shock_cov(f,k,k)"

_stationary = Kernel.of(
    dynamics.stationary, f"{DYNAMICS} -> mean(k) cov(k,k)", dynamics.stationary_pullback
)
_simulate = Kernel.of(dynamics.simulate, f"{DATED_DYNAMICS} {START} normals(t,k) -> path(t,k)")
#: Takes standard deviations and a correlation matrix. It gives NaN unless the former are positive.
covariance = Kernel.of(
    dynamics.scaled_correlation, "sd(k) corr(k,k) -> cov(k,k)", dynamics.scaled_correlation_pullback
)


def by_date(array: Any, ndim: int) -> Any:
    """Give an array or tensor a leading axis for the date, if it has only its own `ndim` axes."""
    return array[None] if array.ndim == ndim else array


def shocked(shock_cov: Array) -> int:
    """Return how many factors come before any last ones that have no shock, such as lags."""
    first = shock_cov[(0,) * (shock_cov.ndim - 2)]
    return int(np.flatnonzero(np.diag(first)).max(initial=0)) + 1


def mean_reversion(xp: Any, speeds: Any, cov: Any, years: float) -> tuple[Any, Any]:
    """Return the share of each factor's gap to its mean that closes, and the shocks' covariance.

    `cov` is the shocks' covariance a year, over an instant. `xp` is NumPy or PyTensor.
    """
    both = speeds[:, None] + speeds
    return -xp.expm1(-speeds * years), -cov * xp.expm1(-both * years) / both


class StateEquation(NamedTuple):
    """One period's step of k factors: ``x' = drift + transition @ x + N(0, shock_cov)``.

    Attributes
    ----------
    drift : (k,) array or tensor
    transition, shock_cov : (k, k) arrays or tensors
        The drift and the shocks are in the factors' own units.

    Examples
    --------
    >>> step = tsm.components.StateEquation(np.array([0.4]), np.array([[0.9]]), np.array([[0.19]]))
    >>> mean, cov = step.stationary()
    >>> print(mean.round(6), cov.round(6))
    [4.] [[1.]]
    """

    drift: Any
    transition: Any
    shock_cov: Any

    @classmethod
    def reverting(cls, speeds: Any, mean: Any, cov: Any, years: float) -> Self:
        """Return the exact step of ``dx = speeds (mean - x) dt`` plus shocks of ``cov dt``."""
        closed, shock_cov = mean_reversion(array_module(speeds, mean, cov), speeds, cov, years)
        (k,) = fixed_shape(speeds)
        return cls(closed * mean, (1 - closed) * np.eye(k), shock_cov)

    def stationary(self) -> tuple[Any, Any]:
        """Return the stationary mean and covariance. The covariance is NaN if there is none."""
        return _stationary(*self)

    def then(self, later: "StateEquation") -> "StateEquation":
        """Return the state equation for this step and a later one at once."""
        return StateEquation(
            later.drift + later.transition @ self.drift,
            later.transition @ self.transition,
            later.shock_cov + later.transition @ self.shock_cov @ later.transition.T,
        )

    def over(self, periods: int) -> "StateEquation":
        """Return the state equation for several periods at once."""
        if periods == 1:
            return self
        half = self.over(periods // 2)
        return half.then(half).then(self) if periods % 2 else half.then(half)

    def predict(self, mean: Array, cov: Array) -> tuple[Array, Array]:
        """Return the state's means and covariances one period on. Leading axes are kept."""
        spread = self.transition @ cov @ self.transition.T
        return self.drift + mean @ self.transition.T, self.shock_cov + spread

    def simulate(self, initial_mean: Any, initial_cov: Any, normals: Any) -> Any:
        """Turn standard normals of shape (t, k) into a path of the state."""
        return _simulate(*map(by_date, self, (1, 2, 2)), initial_mean, initial_cov, normals)

    def simulate_after(self, state: Array, normals: Array) -> Array:
        """Turn standard normals of shape (t, k) into the path that follows a known state."""
        return self.simulate(self.drift + self.transition @ state, self.shock_cov, normals)

    def draw_after(self, state: Array, periods: int, rng: np.random.Generator) -> Array:
        """Draw the (periods, k) path that follows a known state."""
        return self.simulate_after(state, rng.standard_normal((periods, len(state))))
