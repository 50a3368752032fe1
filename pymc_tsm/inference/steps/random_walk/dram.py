"""Delayed-rejection adaptive Metropolis, as a PyMC step method."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import pymc as pm

from pymc_tsm._backend.checks import positive_integer, probability
from pymc_tsm._backend.compat import Tensor
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.inference.steps.adaptation import Adaptation, rough_cov
from pymc_tsm.inference.steps.modes import Mode
from pymc_tsm.inference.steps.random_walk import dram_kernel
from pymc_tsm.inference.steps.random_walk.base import Walk
from pymc_tsm.inference.steps.random_walk.dram_kernel import Move, State
from pymc_tsm.inference.steps.target import Point, Target, continuous_variables, default_point


def _checked_cov(cov: Any, size: int) -> Array:
    matrix = np.array(cov, dtype=float)
    if matrix.shape in ((), (size,)):
        matrix = matrix * np.eye(size)
    if not (
        matrix.shape == (size, size)
        and np.allclose(matrix, matrix.T, atol=1e-12 * abs(matrix).max())
        and np.linalg.eigvalsh(matrix)[0] > 0
    ):
        raise ValueError(
            f"cov must be a positive variance, {size} of them, or a positive-definite "
            f"({size}, {size}) matrix: one row for each unconstrained entry of the variables."
        )
    return matrix


class DRAM(Walk):
    """Delayed-rejection adaptive Metropolis (Haario, Laine, Mira and Saksman, 2006).

    A normal random walk moves all the variables at once. If its proposal is rejected, a shorter one
    is tried, with the exact second-stage ratio. The covariance and the scale are learned during
    tuning, and frozen after it.

    Parameters
    ----------
    vars : list of variables or names, optional
        Continuous variables to sample. By default, all of the model's.
    cov : float, (d,) or (d, d) array, optional
        A guess at the posterior covariance of the variables, unconstrained and flattened in order.
        By default each chain takes variances from the curvature at its start.
    cov_weight : float, optional
        How many draws that guess is worth. The default is 10 d, or 100 d if `cov` is given.
    shrink : float, default 0.4
        The size of the second proposal, as a share of the first's.
    moves : int, default 1
        How many moves make one draw. A random walk needs about 5 d for an independent one.
    model, rng, compile_kwargs, blocked
        The model (by default, that in context), a seed, and PyTensor's options; `blocked` is
        PyMC's flag to sample the variables in one step.

    Notes
    -----
    A draw's statistics are ``accepted``, the share of its moves accepted; ``second_stage``, the
    share accepted at the second try; the proposal's ``scale``; and ``log_density``.

    References
    ----------
    Haario, Laine, Mira and Saksman (2006), "DRAM: efficient adaptive MCMC".

    Examples
    --------
    >>> with pm.Model():  # doctest: +SKIP
    ...     x = pm.Normal("x", shape=3)
    ...     idata = pm.sample(step=tsm.DRAM(moves=15))
    """

    name = "dram"
    # The modes that a subclass's Hamiltonian moves jump between. `fit` sets them.
    modes: Sequence[Mode] = ()
    # The moves in a tuning draw, if they are fewer than in a kept one. `fit` sets them too.
    tuning_moves: int | None = None
    stats_dtypes_shapes: ClassVar[dict[str, tuple[type, list[int]]]] = {
        name: (np.float64, []) for name in ("accepted", "second_stage", "scale", "log_density")
    }

    def __init__(
        self,
        vars: Sequence[Any] | None = None,
        *,
        cov: Any = None,
        cov_weight: float | None = None,
        shrink: float = dram_kernel.SHRINK,
        moves: int = 1,
        model: pm.Model | None = None,
        rng: Any = None,
        compile_kwargs: Mapping[str, Any] | None = None,
        blocked: bool = True,
    ) -> None:
        model = pm.modelcontext(model)
        self.shrink, self.moves = probability("shrink", shrink), positive_integer("moves", moves)
        if cov_weight is not None and not 2 <= cov_weight < np.inf:
            raise ValueError(f"cov_weight must be at least 2 draws, not {cov_weight!r}.")
        variables, point = self._choose(model, vars), default_point(model)
        size = sum(point[variable.name].size for variable in variables)
        self.cov = None if cov is None else _checked_cov(cov, size)
        self.cov_weight = cov_weight or size * (10 if cov is None else 100)
        self.target = self._compiled(model, variables, point, compile_kwargs)
        self._begin(point, rng)

    def _choose(self, model: pm.Model, items: Any) -> list[Tensor]:
        """Set `vars`, and return those that proposals move."""
        self.vars = continuous_variables(model, items, "DRAM")
        return self.vars

    def _compiled(
        self, model: pm.Model, variables: list[Tensor], point: Point, compile_kwargs: Any
    ) -> Target:
        return Target(model, variables, point, False, compile_kwargs)

    def _first_adaptation(self, state: State, noise: float = 0.0) -> Any:
        cov = self.cov
        if cov is None:
            cov = rough_cov(lambda x: self._evaluate(x).log_density, state.point, noise)
        return Adaptation.for_walk(state.point, cov, self.cov_weight)

    def _walk(self, evaluate: Any, state: State) -> Move:
        """Make one move on some density, and learn from it while tuning."""
        root = self.adaptation.scale * self.adaptation.root
        move = dram_kernel.delayed_rejection(evaluate, state, root, self.shrink, self.rng)
        if self.tune:
            excess = move.chance - self._aim()
            self.adaptation = self.adaptation.updated(move.state.point, excess)
        return move

    def _move(self, state: State) -> Move:
        """Make one move that keeps the posterior."""
        return self._walk(self._evaluate, state)

    def _aim(self) -> float:
        return dram_kernel.AIM

    def _advance(self, state: State) -> tuple[State, dict[str, float]]:
        stages = np.zeros((self.tune and self.tuning_moves) or self.moves)
        for i in range(len(stages)):
            state, stages[i], _ = self._move(state)
        rates = {"accepted": np.mean(stages > 0), "second_stage": np.mean(stages == 2)}
        return state, {**rates, "scale": self.adaptation.scale}
