"""The future of the factors and of the series' errors, which is normal given their variances."""

from typing import NamedTuple, Self

import numpy as np

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.statespace.equation import StateEquation


class FutureStates(NamedTuple):
    """The k factors and the n errors at an origin, and the variances of the periods after it.

    Any leading axes, written ``...``, hold several origins or several paths of the variances.

    Attributes
    ----------
    drift, transition : (k,) and (k, k) arrays
        The factors' step.
    persistence : (n,) array
        The share of each error that is left a period later.
    mean, cov : (..., k + n) and (..., k + n, k + n) arrays
        The moments of the factors and then the errors, at the origin.
    shock_cov, noise_var : (..., periods, k, k) and (..., periods, n) arrays
        The variances of each period's shocks, and of its errors' noise.
    scales : (..., periods) array
        Each period's multiple of those variances. The first also scales `cov`. They are inverse
        gamma with mean 1, which gives each period Student's t distribution.
    dof : float
        Its degrees of freedom. If they are infinite, every scale is 1.
    """

    drift: Array
    transition: Array
    persistence: Array
    mean: Array
    cov: Array
    shock_cov: Array
    noise_var: Array
    scales: Array
    dof: float

    def pick(self, *index: int) -> Self:
        """Return the entry at one place on the leading axes."""
        return self._replace(**{name: getattr(self, name)[index] for name in self._fields[3:8]})

    @property
    def dynamics(self) -> StateEquation:
        """The factors' step, with each period's own covariance. It needs no leading axes."""
        return StateEquation(
            self.drift, self.transition, self.scales[:, None, None] * self.shock_cov
        )

    def shocks_over(self, horizon: int) -> Array:
        """Return the covariance that the shocks add to the factors over some periods."""
        k, powers = len(self.drift), [np.eye(len(self.drift))]
        for _ in range(horizon - 1):
            powers.append(self.transition @ powers[-1])
        effects = np.einsum("tia,tjb->tabij", powers[::-1], powers[::-1])
        shocks = self.scales[..., :horizon, None, None] * self.shock_cov[..., :horizon, :, :]
        return np.tensordot(shocks, effects, 3).reshape(*shocks.shape[:-3], k, k)

    def ahead(self, horizon: int) -> tuple[Array, Array]:
        """Return the moments of the factors and the errors, some periods after the origin."""
        k, n = len(self.drift), len(self.persistence)
        drift, transition, _ = StateEquation(*self[:2], np.zeros((k, k))).over(horizon)
        carry = np.diag(np.append(np.zeros(k), self.persistence**horizon))
        carry[:k, :k] = transition
        cov = self.scales[..., 0, None, None] * (carry @ self.cov @ carry.T)
        cov[..., :k, :k] += self.shocks_over(horizon)
        left = self.persistence ** (2 * np.arange(horizon)[::-1, None])
        noise = self.scales[..., :horizon, None] * self.noise_var[..., :horizon, :] * left
        cov[..., range(k, k + n), range(k, k + n)] += noise.sum(axis=-2)
        return np.append(drift, np.zeros(n)) + self.mean @ carry.T, cov

    def factors_after(self, state: Array, normals: Array) -> Array:
        """Turn (periods, k) standard normals into the factors' path after a known state."""
        drift, transition, covs = self.dynamics
        later = StateEquation(drift, transition, covs[1:] if len(covs) > 1 else covs)
        return later.simulate(drift + transition @ state, covs[0], normals)

    def draw(self, state: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Draw paths of the factors and of the errors. It needs no leading axes.

        `state` is a draw of the factors at the origin, from their normal distribution.
        """
        k, scale = len(state), np.sqrt(self.scales[0])
        gain = self.cov[k:, :k] @ np.linalg.pinv(self.cov[:k, :k], 1e-12, hermitian=True)
        rest = self.cov[k:, k:] - gain @ self.cov[:k, k:]
        error = rng.multivariate_normal(gain @ (state - self.mean[:k]), rest, check_valid="ignore")
        start = self.mean[:k] + scale * (state - self.mean[:k])
        path = self.factors_after(start, rng.standard_normal((len(self.scales), k)))
        errors = rng.normal(0.0, np.sqrt(self.scales[:, None] * self.noise_var))
        before = self.mean[k:] + scale * error
        for now in errors:
            now += self.persistence * before
            before = now
        return path, errors
