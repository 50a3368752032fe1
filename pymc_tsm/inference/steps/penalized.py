"""Gibbs sweeps for a penalized regression with normal errors and inverse-gamma variances."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.parameters.priors import draw_variance
from pymc_tsm.parameters.regression.penalized import Regression

# The best share of accepted moves for a random walk in many dimensions.
_AIM = 0.234


class Problem(NamedTuple):
    """A regression that may be nonlinear.

    Attributes
    ----------
    squares : callable
        The sum of squared residuals at some coefficients, or inf where the prior rules them out.
    size : int
        The number of residuals.
    linear : Regression
        A linear approximation, which shapes the proposals, and holds the free coefficients' prior.
    priors : tuple
        For the errors' variance and any penalty's, the shape and scale of its inverse-gamma prior,
        or None if it is fixed.
    """

    squares: Callable[[Array], float]
    size: int
    linear: Regression
    priors: tuple[tuple[float, float] | None, ...]


class Sweep(NamedTuple):
    """The coefficients and the standard deviations, and the share of moves that were accepted."""

    coef: Array
    sds: Array
    accepted: float


def sweeps(
    problem: Problem, start: Sweep, walk: bool, moves: int, tune: int, rng: np.random.Generator
) -> Iterator[Sweep]:
    """Yield every `moves`-th sweep, without end.

    Each draws the variances exactly, and then moves all the coefficients by one Metropolis-Hastings
    step. With `walk` that is a random walk, whose scale is tuned over the first `tune` yields.
    Otherwise it proposes from their conditional normal under the linear approximation.
    """
    linear, free, (coef, sds, _) = problem.linear, len(problem.linear.free_sd), start
    position, squares, sds = linear.inverse @ coef, problem.squares(coef), sds.copy()
    scale, done = 2.38 / np.sqrt(len(coef)), 0

    def energy(coef: Array, squares: float) -> float:
        shrunk = np.append(coef[:free] / linear.free_sd, coef[free:] / sds[-1])
        return (squares / sds[0] ** 2 + shrunk @ shrunk) / 2

    while True:
        accepted = 0
        for normals in rng.standard_normal((moves, len(coef))):
            evidence = (problem.size, squares), (len(coef) - free, coef[free:] @ coef[free:])
            for i, (prior, seen) in enumerate(zip(problem.priors, evidence, strict=False)):
                if prior is not None:
                    sds[i] = np.sqrt(draw_variance(*prior, *seen, rng))
            mean, sd = linear.moments(*sds)
            moved = position + scale * sd * normals if walk else mean + sd * normals
            new = linear.axes @ moved
            new_squares = problem.squares(new)
            log_ratio = energy(coef, squares) - energy(new, new_squares)
            if not walk:
                scores = (position - mean) / sd
                log_ratio += (normals @ normals - scores @ scores) / 2
            if -rng.standard_exponential() < log_ratio:
                position, coef, squares, accepted = moved, new, new_squares, accepted + 1
        if (done := done + 1) <= tune:
            scale *= np.exp((accepted / moves - _AIM) / np.sqrt(done))
        yield Sweep(coef, sds.copy(), accepted / moves)
