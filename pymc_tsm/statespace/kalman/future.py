"""The future of the factors and of the series' errors, which is normal given their variances."""

from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import block_diag

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.statespace.equation import StateEquation, shocked


class FutureStates(NamedTuple):
    """The k factors and n of the errors at an origin, and the variances of the periods after it.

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

    def as_state_space(self) -> tuple[StateEquation, Array, Array]:
        """Return the steps of the factors and the errors, and their moments in the first period.

        Each step leads from its period to the next. There must be no leading axes.
        """
        k, n = len(self.drift), len(self.persistence)
        covs = np.zeros((len(self.scales), k + n, k + n))
        covs[:, :k, :k], covs[:, range(k, k + n), range(k, k + n)] = self.shock_cov, self.noise_var
        covs *= self.scales[:, None, None]
        transition = block_diag(self.transition, np.diag(self.persistence))
        first = StateEquation(np.append(self.drift, np.zeros(n)), transition, covs[0])
        later = first._replace(shock_cov=np.roll(covs, -1, axis=0))
        return later, *first.predict(self.mean, self.scales[0] * self.cov)

    def shocks_over(self, horizon: int) -> Array:
        """Return the covariance that the shocks add to the factors over some periods."""
        k, own = len(self.drift), shocked(self.shock_cov)
        powers = [np.eye(k, own)]
        for _ in range(horizon - 1):
            powers.append(self.transition @ powers[-1])
        effects = np.einsum("tia,tjb->tabij", powers[::-1], powers[::-1])
        shocks = self.scales[..., :horizon, None, None] * self.shock_cov[..., :horizon, :own, :own]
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

    def draw(self, factors: Array, rng: np.random.Generator) -> Array:
        """Draw a (periods, k + n) path of the factors and the errors, with no leading axes.

        `factors` is a draw from their normal distribution at the origin.
        """
        k, gap = len(factors), factors - self.mean[: len(factors)]
        gain = self.cov[k:, :k] @ np.linalg.pinv(self.cov[:k, :k], 1e-12, hermitian=True)
        rest = self.cov[k:, k:] - gain @ self.cov[:k, k:]
        errors = rng.multivariate_normal(gain @ gap, rest, check_valid="ignore")
        start = self.mean + np.sqrt(self.scales[0]) * np.append(gap, errors)
        later, mean, cov = self._replace(mean=start, cov=0 * self.cov).as_state_space()
        return later.simulate(mean, cov, rng.standard_normal((len(self.scales), len(start))))
