"""What NUTS can learn from a run that has not converged, for the next one."""

import numpy as np
from numpy.typing import NDArray

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.inference.steps.mixing import rhat_and_bulk_ess
from pymc_tsm.inference.steps.modes import Mode

# Two groups of draws differ in a coordinate if their means are this many standard deviations apart.
_APART = 1.0


def worst_mixing(values: Array) -> tuple[float, float]:
    """Return the largest R-hat and the least bulk ESS of the (chain, draw, entry) that move."""
    moving = values[..., np.ptp(values, axis=(0, 1)) > 0]
    with np.errstate(all="ignore"):
        r_hat, ess = rhat_and_bulk_ess(moving.transpose(2, 0, 1))
    return r_hat.max(initial=1.0), ess.min(initial=np.inf)


def as_drawn(mode: Mode, draws: Array) -> Mode:
    """Return a mode with the mean and covariance of some draws, and their count as its mass."""
    draws = draws[:, : len(mode.point)]
    white = np.linalg.solve(mode.root, (draws - mode.point).T)
    # The ridge keeps the root invertible if a chain hardly moved.
    root = mode.root @ np.linalg.cholesky(np.cov(white) + 1e-3 * np.eye(len(mode.point)))
    return Mode(draws.mean(axis=0), root, np.log(len(draws)) - np.log(np.diag(root)).sum())


def two_regions(mode: Mode, points: Array) -> tuple[list[Mode], NDArray[np.bool_]]:
    """Split (chain, draw, entry) points along the entry that mixed worst.

    Return the two groups as modes, and a mask of the entries in which they differ. Folded onto one
    another, they need no chain to cross between them.
    """
    with np.errstate(all="ignore"):
        slowest = np.nan_to_num(rhat_and_bulk_ess(points.transpose(2, 0, 1))[1]).argmin()
    draws = np.concatenate(points)
    draws = draws[draws[:, slowest].argsort()]
    # The cut leaves the least variance within the groups, each of which has a tenth or more.
    cuts = np.linspace(0.1 * len(draws), 0.9 * len(draws), 33).astype(int)
    cut = min(cuts, key=lambda c: sum(len(g) * g.var() for g in np.split(draws[:, slowest], [c])))
    low, high = np.split(draws, [cut])
    spread = np.sqrt((low.var(axis=0) + high.var(axis=0)) / 2)
    apart = abs(low.mean(axis=0) - high.mean(axis=0)) > _APART * spread
    apart[slowest] = True
    return [as_drawn(mode, low), as_drawn(mode, high)], apart
