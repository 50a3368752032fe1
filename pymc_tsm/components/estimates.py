"""Quick least-squares estimates, which start samplers and scale default priors."""

import numpy as np
import pandas as pd

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.data.units import change_sizes
from pymc_tsm.data.yields import Yields


def filled(values: Array) -> Array:
    """Fill a (dates, series) array's gaps along time, and empty series from their neighbours."""
    frame = pd.DataFrame(values).interpolate(limit_direction="both")
    return frame.interpolate(axis=1, limit_direction="both").to_numpy()


def shock_size(yields: Yields) -> float:
    """Return a typical yield's change in one period, in percentage points."""
    sizes = change_sizes(yields.values)
    # Five basis points a year keep the priors proper for a curve that never moves.
    floor = 0.05 / np.sqrt(yields.periods_per_year)
    return max(float(np.nanmedian(sizes)), floor) if np.isfinite(sizes).any() else floor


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
