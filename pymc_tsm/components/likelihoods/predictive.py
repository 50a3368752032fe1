"""The density of future yields, when their errors are correlated with the factors."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import gammaln, logsumexp

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.components.rates import NonlinearRates, normal_mixture
from pymc_tsm.statespace.equation import shocked
from pymc_tsm.statespace.kalman.future import FutureStates

# Gauss-Newton steps towards the factors that best explain a curve under a floor. They end once no
# squared distance changes by this much. Importance weights correct whatever is left.
_STEPS, _SETTLED = 8, 0.1


def _on_first_factors(rates: Any, k: int) -> Any:
    """Return linear or floored series as functions of the first k factors alone."""
    if not rates.is_linear:
        rates = rates._replace(
            options=rates.options._replace(loadings=rates.options.loadings[:, :k])
        )
    return rates._replace(design=rates.design[:, :k])


def _images(matrices: Array, vectors: Array) -> Array:
    return np.einsum("...ij,...j->...i", matrices, vectors)


def _log_density(squares: Array, count: Any, dof: Any) -> Array:
    """Return the log density of a standard normal or t vector, at a squared length."""
    if np.isinf(dof).all():
        return -(squares + count * np.log(2 * np.pi)) / 2
    constant = gammaln((dof + count) / 2) - gammaln(dof / 2) - count / 2 * np.log(np.pi)
    return constant - (dof + count) / 2 * np.log1p(squares)


class FutureYields:
    """The observed yields at some horizons, from several origins and along paths of the variances.

    Along a path, the factors are ``mean + root @ z`` for standard normal z. The yields are the
    curve there, plus errors of the mean ``offset + gain @ z`` and the covariance `rest`. Each of
    those arrays runs over origin, horizon and path.
    """

    def __init__(self, rates: Any, future: FutureStates, horizons: Sequence[int]) -> None:
        (n, k), ahead = rates.design.shape, [future.ahead(h) for h in horizons]
        means, covs = (np.stack(each, axis=1) for each in zip(*ahead, strict=True))
        if (own := shocked(future.shock_cov)) < k:
            # Yields load on no lags, whose covariance can be singular.
            kept, rates, k = np.r_[:own, k : k + n], _on_first_factors(rates, own), own
            means, covs = means[..., kept], covs[..., kept[:, None], kept]
        self.rates, self.future, self.horizons = rates, future, np.array(horizons)
        self.mean, self.offset = means[..., :k], means[..., k : k + n]
        self.root = np.linalg.cholesky(covs[..., :k, :k])
        self.gain = np.linalg.solve(self.root, covs[..., :k, k : k + n]).mT
        self.rest = covs[..., k : k + n, k : k + n] - self.gain @ self.gain.mT

    def mixtures(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return the (origins, horizons, components, maturities) means and standard deviations."""
        leading, (n, k) = self.mean.shape[:3], self.gain.shape[-2:]
        rest = np.diagonal(self.rest, 0, -2, -1)
        if self.rates.is_linear:
            slopes = self.rates.design @ self.root + self.gain
            return self.rates.at(self.mean) + self.offset, np.sqrt(rest + (slopes**2).sum(axis=-1))

        def at(scores: Array) -> Array:
            z = scores.reshape(*leading, -1, k)
            curves = self.rates.at(self.mean[..., None, :] + z @ self.root.mT)
            yields = curves + self.offset[..., None, :] + z @ self.gain.mT
            return yields.reshape(*scores.shape[:-1], n)

        standard = np.zeros(self.mean.shape).reshape(-1, k), np.eye(k)[None]
        means, variances = normal_mixture(NonlinearRates(at), *standard, rng, 2)
        sds = np.sqrt(variances + rest.reshape(-1, 1, n))
        return means.reshape(*leading[:2], -1, n), sds.reshape(*leading[:2], -1, n)

    def _tangent(self, z: Array) -> tuple[Array, Array]:
        """Return the yields' means given z, and their slopes in z."""
        states, rates = self.mean + _images(self.root, z), self.rates
        values, slopes = rates.intercept + states @ rates.design.T, rates.design
        if not rates.is_linear:
            options, option_slopes = rates.options.tangent(states)
            values, slopes = values + options, slopes + option_slopes
        return values + self.offset + _images(self.gain, z), slopes @ self.root + self.gain

    def log_density(self, rows: Array, rng: np.random.Generator) -> Array:
        """Return the joint log density of the (origins, horizons, maturities) cells that are known.

        The factors are integrated out by importance sampling round their likeliest value, which is
        exact for linear yields. So is the common size of a path's `FutureStates.scales`, which
        leaves a t distribution: sampling it would understate the density of a large surprise.
        """
        seen, k = ~np.isnan(rows[:, :, None]), self.mean.shape[-1]
        rows, count = np.nan_to_num(rows[:, :, None]), seen.sum(axis=-1)
        pairs = seen[..., None] & seen[..., None, :]
        lower = np.linalg.cholesky(np.where(pairs, self.rest, np.eye(rows.shape[-1])))
        whiten = np.linalg.inv(lower) * pairs

        def fit(z: Array) -> tuple[Array, Array, Array]:
            values, slopes = self._tangent(z)
            residuals = _images(whiten, rows - values)
            return (residuals**2).sum(axis=-1) + (z**2).sum(axis=-1), residuals, whiten @ slopes

        z = np.zeros(self.mean.shape)
        squares, residuals, slopes = fit(z)
        for _ in range(1 if self.rates.is_linear else _STEPS):
            pull = _images(slopes.mT, residuals) - z
            z = z + np.linalg.solve(np.eye(k) + slopes.mT @ slopes, pull[..., None])[..., 0]
            before, (squares, residuals, slopes) = squares, fit(z)
            if abs(before - squares).max() < _SETTLED:
                break
        upper = np.linalg.cholesky(np.eye(k) + slopes.mT @ slopes).mT

        # The chi-squared variables behind the scales are independent of their sum, once they are
        # divided by it. In that unit everything has a t distribution, with all their freedom.
        dof, unit = self.future.dof * self.horizons[:, None], np.ones(squares.shape)
        steps, spread = rng.standard_normal(z.shape), unit
        if np.isfinite(self.future.dof):
            sums = ((self.future.dof - 2) / self.future.scales).cumsum(axis=-1)
            unit = sums[..., self.horizons - 1].mT
            steps /= np.sqrt(rng.chisquare(dof + count, squares.shape))[..., None]
            spread = unit + squares
        moves = np.linalg.solve(upper, steps[..., None])[..., 0] * np.sqrt(spread)[..., None]
        targets = _log_density(
            np.array([fit(z + s * moves)[0] for s in (1, -1)]) / unit, count + k, dof
        )
        targets -= np.log(np.diagonal(lower, 0, -2, -1)).sum(axis=-1)
        targets -= (count + k) / 2 * np.log(unit)
        proposal = _log_density((steps**2).sum(axis=-1), k, dof + count) - k / 2 * np.log(spread)
        proposal += np.log(np.diagonal(upper, 0, -2, -1)).sum(axis=-1)
        return logsumexp(targets - proposal, axis=(0, -1)) - np.log(2 * squares.shape[-1])
