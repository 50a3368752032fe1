"""One sweep of tailored block Metropolis-Hastings (Chib and Ramamurthy, 2010), over flat vectors.

The acceptance ratio is exact because no proposal depends on its block's current value: each search
starts at a `ModeApproximation`'s conditional mean, given only the coordinates outside the block.
"""

import math
from bisect import bisect
from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from pymc_tsm._backend.kernels.jit import Array, Indices
from pymc_tsm.inference.steps.tarb.mode_approximation import ModeApproximation
from pymc_tsm.inference.steps.tarb.tailoring import Slice, anneal, newton
from pymc_tsm.inference.steps.target import Target

# No search starts from a mode this many nats below the best, given the other coordinates.
_REMOTE = 15.0
_DEFENSIVE_DEGREES = 3.0


class Settings(NamedTuple):
    """The options of `TaRB` that shape a proposal."""

    degrees: float
    defensive: float
    annealing: bool


class Sweep(NamedTuple):
    """The new point and its log density, and counts of accepted blocks and repaired Hessians."""

    point: Array
    log_density: float
    accepted: int
    repaired: int


class _Student:
    """A multivariate Student-t distribution, whose scale matrix is ``root @ root.T``."""

    def __init__(self, centre: Array, root: Array, degrees: float) -> None:
        self.centre, self.root, self.degrees = centre, root, degrees
        self.whitener, self.log_volume = np.linalg.inv(root), np.linalg.slogdet(root)[1]

    def distance(self, values: Array) -> float:
        whitened = self.whitener @ (values - self.centre)
        return float(whitened @ whitened)

    def log_density(self, values: Array) -> float:
        """Return the log density, but for a constant that depends only on the dimension."""
        half, size = self.degrees / 2, len(values) / 2
        constant = math.lgamma(half + size) - math.lgamma(half) - size * math.log(half)
        tail = (half + size) * math.log1p(self.distance(values) / self.degrees)
        return constant - self.log_volume - tail

    def draw(self, rng: np.random.Generator) -> Array:
        stretch = math.sqrt(self.degrees / rng.chisquare(self.degrees))
        return self.centre + stretch * self.root @ rng.standard_normal(len(self.centre))


class _Mixture(NamedTuple):
    """A block's proposal, and how many of its Hessians were repaired."""

    parts: list[_Student]
    weights: list[float]
    repaired: int


def random_blocks(size: int, new_block: float, rng: np.random.Generator) -> list[Indices]:
    """Shuffle the coordinates, and open a new block at each with probability `new_block`."""
    return np.split(rng.permutation(size), 1 + np.flatnonzero(rng.random(size - 1) < new_block))


def _tailor(
    target: Target,
    point: Array,
    block: Indices,
    modes: Sequence[ModeApproximation],
    settings: Settings,
    rng: np.random.Generator,
) -> _Mixture:
    """Return a proposal with a part for each distinct mode that the searches reach."""
    starts = [(mode, *mode.conditional(point, block)) for mode in modes]
    if len(starts) > 1:
        heights = [mode.log_density(origin) for mode, origin, _ in starts]
        starts = [s for s, h in zip(starts, heights, strict=True) if h > max(heights) - _REMOTE]
    parts: list[_Student] = []
    masses, repaired = [], 0
    for mode, origin, root in starts:
        basis, zero = np.zeros((len(point), len(block))), np.zeros(len(block))
        basis[block] = root
        section = Slice(target, origin, basis)
        # If the conditional mean is outside the support, start from the mode's own mean.
        peaks = [
            newton(section, zero)
            or newton(section, np.linalg.inv(root) @ (mode.mean - origin)[block])
        ]
        if settings.annealing:
            peaks.append(newton(section, anneal(section, zero, rng)))
        for peak in filter(None, peaks):
            centre = origin[block] + root @ peak.z
            if all(known.distance(centre) > 1 for known in parts):
                parts.append(_Student(centre, root @ peak.root, settings.degrees))
                masses.append(peak.height + parts[-1].log_volume)
                repaired += peak.repaired
    # Bounding the weights below lets a chain leave a mode whose mass Laplace's method understates.
    weights = [math.exp(max(mass - max(masses), -4.0)) for mass in masses]
    if parts and settings.defensive:
        parts += [_Student(origin[block], root, _DEFENSIVE_DEGREES) for _, origin, root in starts]
        odds = settings.defensive / (1 - settings.defensive)
        weights += [odds * sum(weights) / len(starts)] * len(starts)
    return _Mixture(parts, weights, repaired)


def _propose(mixture: _Mixture, current: Array, rng: np.random.Generator) -> tuple[Array, float]:
    """Return a draw, and ``log q(current) - log q(draw)``."""
    parts, weights, _ = mixture
    draw = parts[bisect(list(accumulate(weights)), rng.random() * sum(weights))].draw(rng)

    def log_density(values: Array) -> float:
        pairs = zip(parts, weights, strict=True)
        return np.logaddexp.reduce([math.log(w) + part.log_density(values) for part, w in pairs])

    return draw, log_density(current) - log_density(draw)


def sweep(
    target: Target,
    point: Array,
    blocks: Sequence[Indices],
    modes: Sequence[ModeApproximation],
    settings: Settings,
    rng: np.random.Generator,
) -> Sweep:
    """Update each block in turn."""
    value, accepted, repaired = target.evaluate(point)[0], 0, 0
    for block in blocks:
        mixture, proposal = _tailor(target, point, block, modes, settings, rng), point.copy()
        repaired += mixture.repaired
        if mixture.parts:
            proposal[block], correction = _propose(mixture, point[block], rng)
        else:
            # No search found the support. That too ignores the block's value, so a symmetric
            # random walk in its place is exact.
            _, root = modes[0].conditional(point, block)
            proposal[block] += root @ rng.standard_normal(len(block)) / math.sqrt(len(block))
            correction = 0.0
        proposed = target.evaluate(proposal)[0]
        if proposed - value + correction > -rng.standard_exponential():
            point, value, accepted = proposal, proposed, accepted + 1
    return Sweep(point, value, accepted, repaired)
