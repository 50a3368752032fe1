"""Quick least-squares estimates, which start samplers and scale default priors."""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.data.units import change_sizes
from pymc_tsm.data.yields import Yields

_EM_STEPS = 10


def filled(values: Array) -> Array:
    """Fill a (dates, series) array's gaps along time, and empty series from their neighbours."""
    frame = pd.DataFrame(values).interpolate(limit_direction="both")
    return frame.interpolate(axis=1, limit_direction="both").to_numpy()


class PanelScales(NamedTuple):
    """The typical sizes of a panel's yields, in percent a year or in percentage points.

    Attributes
    ----------
    level, lowest, spread : float
        The mean, the least and the standard deviation of all the yields.
    change, yearly_change : float
        A typical yield's change in one period, and in a year.
    error : float
        A rough size for a measurement error: a twentieth of a year's change.
    means : array
        The mean yield of each maturity that has any.
    filled : (dates, maturities) array
        The yields with their gaps filled in.
    """

    level: float
    lowest: float
    spread: float
    change: float
    yearly_change: float
    error: float
    means: Array
    filled: Array

    @classmethod
    def of(cls, yields: Yields) -> Self:
        """Measure a panel."""
        values, root = yields.values, np.sqrt(yields.periods_per_year)
        sizes = change_sizes(values)
        # Five basis points a year keep the priors proper for a curve that never moves.
        change = max(np.nanmedian(sizes) if np.isfinite(sizes).any() else 0.0, 0.05 / root)
        return cls(
            float(np.nanmean(values)), np.nanmin(values), float(np.nanstd(values)), change,
            change * root, 0.05 * change * root, yields.frame.mean().dropna().to_numpy(),
            filled(values),
        )  # fmt: skip

    @property
    def noise(self) -> float:
        """A rough size for the change in a yield's persistent error, over one period."""
        return 0.15 * self.change

    @property
    def level_spread(self) -> float:
        """How far the long-run level of rates may be from the sample's."""
        return float(np.hypot(self.spread, 2 * self.yearly_change))


def persistence_log_odds(half_life: float, period: float) -> float:
    """Return the log odds of the share that is left after a period. Both times are in years."""
    return float(-np.log(np.expm1(np.log(2) * period / half_life)))


def ridge_regression(design: Array, targets: Array) -> Array:
    """Return the (..., k) coefficients of (..., n) targets on an (n, k) design.

    The slight penalty keeps factors moderate when the maturities barely tell them apart.
    """
    return targets @ design @ np.linalg.inv(design.T @ design + 1e-4 * np.eye(design.shape[1]))


def cross_sections(curves: Array, design: Array) -> tuple[Array, Array]:
    """Fit each date's curve less the mean curve. Return the factors and the residuals."""
    centred = curves - curves.mean(axis=0)
    states = ridge_regression(design, centred)
    return states, centred - states @ design.T


def autoregression(states: Array, typical_sd: Array) -> tuple[Array, Array]:
    """Return a stationary diagonal transition and a positive-definite shock covariance.

    `typical_sd` stands in for two more dates of independent shocks, for panels that say little.
    """
    centred = states - states.mean(axis=0)
    before, after = centred[:-1], centred[1:]
    squares = (before**2).sum(axis=0) + typical_sd**2
    persistence = np.clip((before * after).sum(axis=0) / squares, 0.0, 1 - 2 / len(states))
    shocks = after - persistence * before
    return np.diag(persistence), (shocks.T @ shocks + 2 * np.diag(typical_sd**2)) / len(states)


def factor_change_sizes(yields: Array, design: Array, typical_sd: Array, noise_sd: float) -> Array:
    """Return the standard deviation of each factor's change in one period.

    The yields' changes are taken to be ``design @ factor changes`` plus noise. The EM algorithm
    then allows for gaps, which filling them in would mistake for calm. `typical_sd` stands in for
    two more dates.
    """
    rows = np.flatnonzero(~np.isnan(yields).all(axis=1))
    changes = np.diff(yields[rows], axis=0) / np.sqrt(np.diff(rows))[:, None]
    precisions = (~np.isnan(changes)[:, None] * design.T) @ design / noise_sd**2
    pulls, cov = np.nan_to_num(changes) @ design / noise_sd**2, np.diag(typical_sd**2)
    for _ in range(_EM_STEPS):
        covs = np.linalg.inv(np.linalg.inv(cov) + precisions)
        means = (covs @ pulls[..., None])[..., 0]
        cov = (means.T @ means + covs.sum(axis=0) + 2 * np.diag(typical_sd**2)) / (len(means) + 2)
    return np.sqrt(np.diag(cov))
