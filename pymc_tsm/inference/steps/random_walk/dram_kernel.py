"""A random-walk move with a second, shorter try (Tierney and Mira, 1999; Haario et al., 2006)."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pymc_tsm._backend.kernels.jit import Array

#: The first stage's acceptance rate that tuning aims at.
AIM = 0.234
#: The usual size of the second proposal, as a share of the first's.
SHRINK = 0.4


class State(NamedTuple):
    """A point, its log density, and whatever else came of evaluating it."""

    point: Array
    log_density: float
    extra: Any = None


class Move(NamedTuple):
    """The new state, the stage accepted (0 for none), and stage one's acceptance probability."""

    state: State
    stage: int
    chance: float


def chance_of(log_ratio: float) -> float:
    """Return the probability of accepting a move. NaN is a rejection."""
    return float(np.exp(min(log_ratio, 0.0))) if log_ratio > -np.inf else 0.0


def _second_ratio(now: State, first: State, second: State, long: Array, short: Array) -> float:
    """Return the second stage's log ratio, given both steps in the first proposal's units.

    The reverse move must also propose the rejected point, and reject it.
    """
    if not first.log_density < second.log_density:
        return -np.inf
    back, forth = (np.log(-np.expm1(first.log_density - s.log_density)) for s in (second, now))
    proposals = (long @ long - (long - short) @ (long - short)) / 2
    return second.log_density - now.log_density + proposals + back - forth


def delayed_rejection(
    evaluate: Callable[[Array], State],
    now: State,
    root: Array,
    shrink: float,
    rng: np.random.Generator,
) -> Move:
    """Propose with covariance ``root @ root.T``, and on rejection with `shrink` times that root.

    Each point is evaluated once, so the move is exact for an unbiased estimate of the density too.
    """
    long = rng.standard_normal(len(now.point))
    first = evaluate(now.point + root @ long)
    chance = chance_of(first.log_density - now.log_density)
    if rng.random() < chance:
        return Move(first, 1, chance)
    short = shrink * rng.standard_normal(len(long))
    second = evaluate(now.point + root @ short)
    if rng.random() < chance_of(_second_ratio(now, first, second, long, short)):
        return Move(second, 2, chance)
    return Move(now, 0, chance)
