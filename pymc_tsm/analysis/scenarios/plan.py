"""What a scenario set holds, and how its paths are shared among parameter draws and batches."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from pymc_tsm._backend.kernels.jit import Array, Indices

# A batch has at most this many pairs, and fewer if its dated covariances would pass these numbers.
_BATCH, _BATCH_NUMBERS = 64, 1_000_000
_SHOCKS, _STRATA = range(2)


class Batch(NamedTuple):
    """Paths that share a draw of the parameters and a random stream.

    A unit is an antithetic pair, or else one path. `first` and `last` count units, as a slice does.
    """

    draw: int
    first: int
    last: int


@dataclass(frozen=True, eq=False)
class Plan:
    """The checked options of a scenario set. They alone fix its paths, whoever makes each batch."""

    horizon: int
    step: int
    period: float
    years: Array
    paths: int
    antithetic: bool
    stratified: bool
    risk_neutral: bool
    draws: int
    factors: int
    seed: int

    @property
    def width(self) -> int:
        """How many paths a unit has."""
        return 1 + self.antithetic

    @property
    def units(self) -> int:
        """How many units there are. If `paths` is odd, the last pair loses its second path."""
        return -(-self.paths // self.width)

    @property
    def horizons(self) -> Indices:
        """The periods that are kept."""
        return np.arange(self.step, self.horizon + 1, self.step)

    @cached_property
    def terms(self) -> Array:
        """The years from today to each period's end, and to the payment of each bond quoted."""
        bonds = np.append(0, self.horizons)[:, None] + self.years / self.period
        return self.period * np.union1d(np.arange(1, self.horizon + 2), bonds.round(9))

    @property
    def edges(self) -> Indices:
        """Each draw's first unit, and then the number of units."""
        return np.arange(self.draws + 1) * self.units // self.draws

    def batch_size(self, periods: int) -> int:
        """Return the most units that are simulated at once, for paths of some length."""
        return int(np.clip(_BATCH_NUMBERS // (periods * self.factors**2), 1, _BATCH))

    def batches(self) -> Iterator[Batch]:
        """Yield the batches in the order of their paths."""
        size, edges = self.batch_size(self.horizon), self.edges.tolist()
        for draw in range(self.draws):
            for first in range(edges[draw], edges[draw + 1], size):
                yield Batch(draw, first, min(first + size, edges[draw + 1]))

    def stream(self, batch: Batch) -> np.random.Generator:
        """Return a batch's own random numbers."""
        return np.random.default_rng(
            np.random.SeedSequence(self.seed, spawn_key=(_SHOCKS, batch.first))
        )

    def strata(self) -> Array:
        """Return a standard normal for each unit, so that the paths fill equally likely strata."""
        rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(_STRATA,)))
        shares = (rng.permutation(self.units) + rng.uniform(1e-12, 1, self.units)) / self.units
        if not self.antithetic:
            return ndtri(shares)
        return ndtri(shares / 2) * rng.choice([-1.0, 1.0], self.units)


def places_of(terms: Array, years: Array) -> Indices:
    """Return where some times stand among the rising `terms`, which hold them up to rounding."""
    return np.searchsorted(terms, years - 1e-8)
