"""The state spaces that the Kalman filter and its extended form take, on arrays or on tensors."""

from typing import Any, NamedTuple, Self

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Constant
from scipy.special import erfc

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm._backend.kernels.normal import NORMAL_PEAK
from pymc_tsm._backend.kernels.op import Kernel, array_module, fixed_shape, is_symbolic
from pymc_tsm.statespace.equation import DATED_DYNAMICS, DYNAMICS, START, StateEquation, by_date
from pymc_tsm.statespace.kalman.extended import extended_filter
from pymc_tsm.statespace.kalman.extended_pullback import extended_pullback
from pymc_tsm.statespace.kalman.filter import kalman_filter
from pymc_tsm.statespace.kalman.linearisation import PASSES
from pymc_tsm.statespace.kalman.pullback import kalman_pullback
from pymc_tsm.statespace.kalman.sparse import sparse_filter, sparse_sample_backward
from pymc_tsm.statespace.kalman.tape import TAPE, filtered_moments
from pymc_tsm.statespace.smoother import smoothed_path

_filter = Kernel.of(
    kalman_filter,
    f"intercept(n) design(n,k) error_var(n) {DYNAMICS} {START} panel(n,t) -> terms(t) {TAPE}",
    kalman_pullback,
)
_moments = Kernel.of(
    filtered_moments,
    "means(t,m,l) gains(t,m,j,l) sources(t) steps() -> states(t,j-1) covs(t,j-1,j-1)",
)
_DATED = (
    f"intercept(a,n) design(b,n,k) error_var(c,n) {DATED_DYNAMICS} {START} gap(g,m) sd(m) "
    "slope_sd(m) loadings(k,m) panel(t,n) weights(n,m) -> terms(t) means(t,k) covs(t,k,k)"
)
_extended = Kernel.of(
    extended_filter, f"{_DATED} points(t+{PASSES - 1},k)", extended_pullback, constants=1
)
# This one is compiled for the k states that the hinges load on, whatever the number s of all.
_sparse = Kernel.of(
    sparse_filter,
    _DATED.replace("k)", "s)").replace("k,s)", "s,s)") + " squares(t)",
)
_sparse_path = Kernel.of(
    sparse_sample_backward,
    "drift(k) transition(k,k) shock_cov(f,k,k) means(t,k) covs(t,k,k) normals(t,k) -> path(t,k)",
)
#: The axes of each array of a `StateSpace` that may vary by date, not counting the date's.
AXES = {"intercept": 1, "design": 2, "error_var": 1, "drift": 1, "transition": 2, "shock_cov": 2}


def check_support(result: Any) -> Any:
    """Return one of a filter's results, after checking that the filter had a valid system."""
    if not is_symbolic(result) and np.isnan(result).any():
        raise ValueError("The parameters are outside their support. Pass draws from a fit.")
    return result


def _checked_moments(means: Any, covs: Any) -> tuple[Any, Any]:
    return check_support(means), covs


def _has_lags(system: Any, *others: Any) -> bool:
    """Say whether a system of arrays has states that only carry others on, with no shock."""
    if is_symbolic(*system, *others):
        return False
    unshocked = np.diag(by_date(system.shock_cov, 2)[0]) == 0
    transition = by_date(system.transition, 2)[0]
    return bool((transition - np.diag(np.diag(transition)))[unshocked].any())


def variances_of(loadings: Any, cov: Any) -> Any:
    """Return the variances of n combinations, with (n, k) loadings, of a state."""
    if not is_symbolic(loadings, cov):
        return (loadings @ cov * loadings).sum(axis=1)
    # This form compiles faster than a call to BLAS.
    return (loadings[:, :, None] * cov * loadings[:, None]).sum(axis=(1, 2))


def gappy_log_density(rows: Array, means: Array, covs: Array) -> Array:
    """Return the normal log density of each row's cells that are not NaN."""
    seen = ~np.isnan(rows)
    errors = np.where(seen, rows - means, 0.0)
    # A missing cell becomes an independent standard normal at zero, whose constant is left out.
    covs = np.where(seen[..., None] & seen[..., None, :], covs, np.eye(rows.shape[-1]))
    squares = (errors * np.linalg.solve(covs, errors[..., None])[..., 0]).sum(axis=-1)
    return -(squares + np.linalg.slogdet(covs)[1] + seen.sum(axis=-1) * np.log(2 * np.pi)) / 2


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

    def filtered(self, panel: Any) -> tuple[Any, Any]:
        """Return the state's (t, k) means and (t, k, k) covariances, given the rows up to each."""
        if is_symbolic(*self, panel):
            # Only the extended filter has a gradient for its moments.
            return ExtendedStateSpace.without_hinges(self).filtered(panel)
        return _checked_moments(*_moments(*self._filter(panel)[1:]))

    def log_terms_from(self, means: Array, covs: Array, rows: Array) -> Array:
        """Return the log density of each row, given the state's mean and covariance at its date."""
        spread = self.design @ covs @ self.design.T + np.diag(self.error_var)
        return gappy_log_density(rows, self.intercept + means @ self.design.T, spread)

    def measure(self, states: Any, normals: Any) -> Any:
        """Turn (t, k) states and standard normals of shape (t, n) into a panel."""
        means = self.intercept + (states[:, None] * self.design).sum(axis=-1)
        return means + self.error_var**0.5 * normals


class Hinges(NamedTuple):
    """Smooth kinks in n series: ``weights @ E max(0, gap - loadings @ x + sd * N(0, 1))``.

    Attributes
    ----------
    gap : (m,) or (t, m) array or tensor
    sd : (m,) array or tensor
    loadings : (m, k) array or tensor
    weights : (n, m) array
    """

    gap: Any
    sd: Any
    loadings: Any
    weights: Array

    @classmethod
    def none(cls, n: int, k: int) -> Self:
        """Return the hinges of series that are linear in the state."""
        return cls(np.empty(0), np.empty(0), np.empty((0, k)), np.empty((n, 0)))

    def widened(self, cov: Any) -> Self:
        """Return the hinges averaged over a normal shock to the state, of some covariance."""
        spread = variances_of(self.loadings, cov)
        return self._replace(sd=(self.sd**2 + abs(spread)) ** 0.5)

    def _values_and_chances(self, states: Any) -> tuple[Any, Any]:
        z = (self.gap - (states[..., None, :] * self.loadings).sum(axis=-1)) / self.sd
        chances = (pt.erfc if is_symbolic(z) else erfc)(-z / 2**0.5) / 2
        densities = NORMAL_PEAK * array_module(z).exp(-(z**2) / 2)
        return self.sd * (z * chances + densities), chances

    def at(self, states: Any) -> Any:
        """Return what the hinges add to the series, at (..., k) states."""
        return (self._values_and_chances(states)[0][..., None, :] * self.weights).sum(axis=-1)

    def tangent(self, states: Array) -> tuple[Array, Array]:
        """Return `at`, and its exact (..., n, k) slopes."""
        values, chances = self._values_and_chances(states)
        slopes = np.tensordot(chances, self.weights.T[:, :, None] * self.loadings[:, None], 1)
        return values @ self.weights.T, -slopes


class ExtendedStateSpace(NamedTuple):
    """A `StateSpace` with `Hinges` added to its series. Those of `AXES` may vary by date.

    An array that does has the date as its first axis. A state equation leads from its date to the
    next.
    """

    intercept: Any
    design: Any
    error_var: Any
    drift: Any
    transition: Any
    shock_cov: Any
    initial_mean: Any
    initial_cov: Any
    gap: Any
    sd: Any
    loadings: Any
    weights: Any

    @classmethod
    def without_hinges(cls, system: StateSpace) -> Self:
        """Return a linear system, whose arrays may vary by date."""
        return cls(*system, *Hinges.none(*fixed_shape(system.design)[-2:]))

    @property
    def dynamics(self) -> StateEquation:
        """The state equation."""
        return StateEquation(self.drift, self.transition, self.shock_cov)

    @property
    def hinges(self) -> Hinges:
        """The kinks in the series."""
        return Hinges(self.gap, self.sd, self.loadings, self.weights)

    def _filter(self, panel: Any) -> Any:
        dated = map(by_date, self, AXES.values())
        # Widening a hinge by the first period's shock averages its slope over that shock.
        slope_sd = self.hinges.widened(by_date(self.shock_cov, 2)[0]).sd
        hinges = by_date(self.gap, 1), self.sd, slope_sd, self.loadings.T
        kernel = _extended
        if _has_lags(self, panel):
            loaded = np.flatnonzero(self.loadings.any(axis=0)).max(initial=0) + 1
            kernel, hinges = _sparse, (*hinges[:-1], hinges[-1][:loaded])
        return kernel(*dated, self.initial_mean, self.initial_cov, *hinges, panel, self.weights)

    def lagged_terms(self, panel: Array) -> tuple[Array, Array]:
        """Return `log_terms` and each row's squared Mahalanobis distance, if the state has lags."""
        terms, _, _, squares = self._filter(panel)
        return terms, squares

    def log_terms(self, panel: Any) -> Any:
        """Return the log density of each row of a (t, n) panel, given the rows before it."""
        return self._filter(panel)[0]

    def filtered(self, panel: Any) -> tuple[Any, Any]:
        """Return the state's (t, k) means and (t, k, k) covariances, given the rows up to each."""
        return _checked_moments(*self._filter(panel)[1:3])

    def log_terms_from(self, means: Array, covs: Array, rows: Array) -> Array:
        """Return the log density of each row, given the state's mean and covariance at its date.

        Each row is filtered as a first date is, which linearises it at its own likeliest state.
        """
        starts = (
            self._replace(initial_mean=m, initial_cov=c) for m, c in zip(means, covs, strict=True)
        )
        return np.array(
            [each.log_terms(row[None])[0] for each, row in zip(starts, rows, strict=True)]
        )

    def measure(self, states: Any, normals: Any) -> Any:
        """Turn (t, k) states and standard normals of shape (t, n) into a panel."""
        return StateSpace(*self[:8]).measure(states, normals) + self.hinges.at(states)


def sample_states(system: StateSpace | ExtendedStateSpace, panel: Any, normals: Any) -> Any:
    """Turn standard normals of shape (t, k) into a path of the state, given a panel."""
    dynamics = system.drift, system.transition, by_date(system.shock_cov, 2)
    smoother = _sparse_path if _has_lags(system, panel, normals) else smoothed_path
    return smoother(*dynamics, *system.filtered(panel), normals)
