"""The linear Gaussian state space, on arrays or on tensors."""

from typing import Any, NamedTuple, Self

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Constant

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm._backend.kernels.op import Kernel, array_module, fixed_shape, is_symbolic
from pymc_tsm.pricing.expectations import average_expectation, average_expectation_pullback
from pymc_tsm.pricing.reversion import transition
from pymc_tsm.statespace import dynamics
from pymc_tsm.statespace.kalman.filter import kalman_filter
from pymc_tsm.statespace.kalman.pullback import kalman_pullback
from pymc_tsm.statespace.kalman.tape import TAPE, filtered_moments
from pymc_tsm.statespace.smoother import sample_backward

DYNAMICS = "drift(k) transition(k,k) shock_cov(k,k)"
START = "initial_mean(k) initial_cov(k,k)"

_filter = Kernel.of(
    kalman_filter,
    f"intercept(n) design(n,k) error_var(n) {DYNAMICS} {START} panel(n,t) -> terms(t) {TAPE}",
    kalman_pullback,
)
_moments = Kernel.of(
    filtered_moments,
    "means(t,m,l) gains(t,m,j,l) sources(t) steps() -> states(t,j-1) covs(t,j-1,j-1)",
)
_stationary = Kernel.of(
    dynamics.stationary, f"{DYNAMICS} -> mean(k) cov(k,k)", dynamics.stationary_pullback
)
_simulate = Kernel.of(dynamics.simulate, f"{DYNAMICS} {START} normals(t,k) -> path(t,k)")
_sample_backward = Kernel.of(
    sample_backward, f"{DYNAMICS} means(t,k) covs(t,k,k) normals(t,k) -> path(t,k)"
)
#: Takes a drift, a transition, a rate's loading and periods; see `average_expectation`.
average_rate = Kernel.of(
    average_expectation,
    "drift(k) transition(k,k) loading(k) periods(n) -> intercept(n) design(n,k)",
    average_expectation_pullback,
    constants=2,
)


def gappy_log_density(rows: Array, means: Array, covs: Array) -> Array:
    """Return the normal log density of each row's cells that are not NaN."""
    seen = ~np.isnan(rows)
    errors = np.where(seen, rows - means, 0.0)
    # A missing cell becomes an independent standard normal at zero, whose constant is left out.
    covs = np.where(seen[..., None] & seen[..., None, :], covs, np.eye(rows.shape[-1]))
    squares = (errors * np.linalg.solve(covs, errors[..., None])[..., 0]).sum(axis=-1)
    return -(squares + np.linalg.slogdet(covs)[1] + seen.sum(axis=-1) * np.log(2 * np.pi)) / 2


class StateEquation(NamedTuple):
    """The state equation ``x[t + 1] = drift + transition @ x[t] + N(0, shock_cov)``."""

    drift: Any
    transition: Any
    shock_cov: Any

    @classmethod
    def reverting(cls, speeds: Any, mean: Any, cov: Any, years: float) -> Self:
        """Return the exact step of ``dx = speeds (mean - x) dt`` plus shocks of ``cov dt``."""
        closed, shock_cov = transition(array_module(speeds, mean, cov), speeds, cov, years)
        (k,) = fixed_shape(speeds) if is_symbolic(speeds) else speeds.shape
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
        return _simulate(*self, initial_mean, initial_cov, normals)

    def simulate_after(self, state: Array, normals: Array) -> Array:
        """Turn standard normals of shape (t, k) into the path that follows a known state."""
        return self.simulate(self.drift + self.transition @ state, self.shock_cov, normals)


class StateSpace(NamedTuple):
    """A time-invariant system of n series and k states, with independent measurement errors."""

    intercept: Any
    design: Any
    error_var: Any
    drift: Any
    transition: Any
    shock_cov: Any
    initial_mean: Any
    initial_cov: Any

    @classmethod
    def stationary(
        cls, intercept: Any, design: Any, error_var: Any, dynamics: StateEquation
    ) -> Self:
        """Return the system that starts from its stationary distribution."""
        return cls(intercept, design, error_var, *dynamics, *dynamics.stationary())

    @property
    def dynamics(self) -> StateEquation:
        """The state equation."""
        return StateEquation(self.drift, self.transition, self.shock_cov)

    def _filter(self, panel: Any) -> Any:
        if isinstance(panel, Constant):
            # Laid out once here, or each evaluation would copy it.
            return _filter(*self, pt.constant(np.ascontiguousarray(panel.data.T)))
        return _filter(*self, panel.T)

    def log_terms(self, panel: Any) -> Any:
        """Return the log density of each row of a (t, n) panel, given the rows before it."""
        return self._filter(panel)[0]

    def filtered(self, panel: Array) -> tuple[Array, Array]:
        """Return the state's (t, k) means and (t, k, k) covariances, given the rows up to each."""
        means, covs = _moments(*self._filter(panel)[1:])
        if np.isnan(means).any():
            raise ValueError("The parameters are outside their support. Pass draws from a fit.")
        return means, covs

    def ahead(self, means: Array, covs: Array, horizon: int) -> tuple[Array, Array]:
        """Return the series' means and covariances, given the state's `horizon` dates before."""
        means, covs = self.dynamics.over(horizon).predict(means, covs)
        spread = self.design @ covs @ self.design.T + np.diag(self.error_var)
        return self.intercept + means @ self.design.T, spread

    def log_terms_ahead(self, means: Array, covs: Array, rows: Array, horizon: int) -> Array:
        """Return the log density of each row, given the state's moments `horizon` dates before."""
        return gappy_log_density(rows, *self.ahead(means, covs, horizon))

    def smooth(self, panel: Any, normals: Any) -> Any:
        """Turn standard normals of shape (t, k) into a path of the state, given the panel."""
        return _sample_backward(*self.dynamics, *_moments(*self._filter(panel)[1:]), normals)

    def measure(self, states: Any, normals: Any) -> Any:
        """Turn (t, k) states and standard normals of shape (t, n) into a panel."""
        return self.intercept + states @ self.design.T + self.error_var**0.5 * normals
