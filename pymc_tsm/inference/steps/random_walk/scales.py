"""The normal proposals of a batch of equally long blocks, and two ways to tune them."""

from contextlib import suppress

import numpy as np

from pymc_tsm._backend.kernels.jit import Array

_REFRESH_EVERY = 10
# Kaminska and Zinna (2014) halve a step below the first rate, and double it above the second.
_TOO_FEW, _TOO_MANY = 0.1, 0.5


def best_multiple(length: int) -> float:
    """Return the best step for a block, in standard deviations of a normal target."""
    return 2.38 / np.sqrt(length)


class Fixed:
    """Normal proposals with a fixed (blocks, d) array of standard deviations."""

    def __init__(self, sds: Array, span: int = 0, diagonal: bool = False) -> None:
        self.roots = sds[:, :, None] * np.eye(sds.shape[1])
        self.sizes, self.span, self.diagonal, self.seen = np.ones(len(sds)), span, diagonal, 0

    def steps(self, rng: np.random.Generator) -> Array:
        """Return a (blocks, d) move."""
        normals = rng.standard_normal((*self.roots.shape[:2], 1))
        return self.sizes[:, None] * (self.roots @ normals)[:, :, 0]

    def learn(self, points: Array, accepted: Array) -> None:
        """Adapt to each block's values after a move, and to whether the move was accepted."""


class ByRate(Fixed):
    """Each block's step is doubled or halved, by its rate of acceptance over `span` moves."""

    def learn(self, points: Array, accepted: Array) -> None:
        """Count the acceptances, and rescale the steps after every `span` moves."""
        self.count: Array = (self.count if self.seen % self.span else 0.0) + accepted
        self.seen += 1
        if self.seen % self.span == 0:
            rates = self.count / self.span
            self.sizes *= np.select([rates < _TOO_FEW, rates > _TOO_MANY], [0.5, 2.0], 1.0)


class ByWindow(Fixed):
    """Each block's covariance is a multiple of that of its last `span` points.

    The multiple follows the rate of acceptance, since a block that is tied to others can move far
    less in one step than it ranges over.
    """

    def learn(self, points: Array, accepted: Array) -> None:
        """Record the points, and adapt the multiple and the covariance."""
        length = points.shape[1]
        if not self.seen:
            self.recent = np.empty((self.span, *points.shape))
            self.windowed = np.zeros(len(points), bool)
        self.recent[self.seen % self.span] = points
        self.seen += 1
        # The best rate falls from 0.44 for a single site towards 0.234.
        aim = 0.234 + 0.206 / length
        self.sizes *= np.exp((accepted - aim) * (1 + self.seen / 10) ** -0.6)
        if self.seen >= self.span and self.seen % _REFRESH_EVERY == 0:
            self._refresh(length)

    def _refresh(self, length: int) -> None:
        # A window with few distinct points would flatten the proposal for good.
        moved = (np.diff(self.recent[:, :, 0], axis=0) != 0).sum(axis=0) > 2 * length + 2
        centred = (self.recent - self.recent.mean(axis=0))[:, moved].transpose(1, 2, 0)
        covs = centred @ centred.mT / (self.span - 1)
        before = self._widths()
        with suppress(np.linalg.LinAlgError):
            roots = np.linalg.cholesky(covs * np.eye(length) if self.diagonal else covs)
            self.roots[moved] = best_multiple(length) * roots
            # Until its first window, a block's multiple made up for its first scale.
            self.sizes *= np.where(self.windowed, 1.0, before / self._widths())
            self.windowed |= moved

    def _widths(self) -> Array:
        return np.exp(np.log(np.diagonal(self.roots, axis1=1, axis2=2)).mean(axis=1))


#: The kinds of proposal, by the name that a step takes.
TUNERS = {None: Fixed, "window": ByWindow, "rate": ByRate}
