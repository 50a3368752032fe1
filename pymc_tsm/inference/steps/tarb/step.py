"""Tailored randomised-block Metropolis-Hastings, as a PyMC step method."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import pymc as pm

from pymc_tsm._backend.compat import PortableStep
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.inference.steps.blocking import chosen_blocks, left_out
from pymc_tsm.inference.steps.modes import find_modes
from pymc_tsm.inference.steps.tarb.kernel import Settings, random_blocks, sweep
from pymc_tsm.inference.steps.tarb.mode_approximation import ModeApproximation, refit
from pymc_tsm.inference.steps.target import (
    Point,
    Target,
    continuous_variables,
    default_point,
)

_TRANSIENT, _FIRST_WINDOW = 10, 40


class TaRB(PortableStep):
    """Tailored randomised-block Metropolis-Hastings (Chib and Ramamurthy, 2010).

    Each sweep splits the scalar parameters into random blocks. For each block it finds the
    conditional mode, and proposes from a multivariate Student-t with the curvature there. Where it
    knows of several modes, it proposes from a mixture. The acceptance ratio is exact.

    Parameters
    ----------
    vars : list of variables or names, optional
        Continuous variables to sample. By default, all of the model's.
    blocks : list of lists of variables or names, optional
        Fixed blocks in place of random ones (TaFB-MH), which may list entries such as ``"b[0]"``.
        What is left out of each variable is a block by itself.
    new_block : float, optional
        The probability of opening a new random block at each parameter. The default is 2 over the
        number of parameters, held between 0.04 and 0.15, which makes about three blocks.
    degrees : float, default 15
        The proposal's degrees of freedom.
    defensive : float, default 0.1
        The share of proposals that come instead from a Student-t with 3 degrees of freedom, fitted
        to the tuning draws. It frees chains from curved or heavy tails. The source paper has 0.
    annealing : bool, default False
        Also search each block by simulated annealing, followed by Newton's method. It costs several
        times as much, and can find modes that the first search of the whole posterior missed.
    gradient : bool, default True
        Use the model's gradient, if it has one. Otherwise finite differences stand in.
    initial_point : dict, optional
        Where the first search for modes starts. The model's own initial point stands in for any
        entries left out, and for all of them if their density is zero.
    model, rng, compile_kwargs, blocked
        The model (by default, that in context), a seed, and PyTensor's options; `blocked` is
        PyMC's flag to sample the variables in one step.

    Notes
    -----
    The statistics of a sweep are ``accepted``, the share of its blocks that moved; ``blocks``;
    ``evaluations`` of the model; ``repaired_hessians``; and ``log_density`` at its end.

    References
    ----------
    Chib and Ramamurthy (2010), "Tailored randomized block MCMC methods with application to DSGE
    models".

    Examples
    --------
    >>> with tsm.AFNS(yields).model():  # doctest: +SKIP
    ...     idata = pm.sample(step=tsm.TaRB())
    """

    name = "tarb"
    shown = ("accepted",)
    remembered = ("tune", "anchors", "history", "sweeps")
    stats_dtypes_shapes: ClassVar[dict[str, tuple[type, list[int]]]] = {
        "accepted": (np.float64, []),
        "blocks": (np.int64, []),
        "evaluations": (np.int64, []),
        "repaired_hessians": (np.int64, []),
        "log_density": (np.float64, []),
    }

    def __init__(
        self,
        vars: Sequence[Any] | None = None,
        *,
        blocks: Sequence[Any] | None = None,
        new_block: float | None = None,
        degrees: float = 15.0,
        defensive: float = 0.1,
        annealing: bool = False,
        gradient: bool = True,
        initial_point: Point | None = None,
        model: pm.Model | None = None,
        rng: Any = None,
        compile_kwargs: Mapping[str, Any] | None = None,
        blocked: bool = True,
    ) -> None:
        model = pm.modelcontext(model)
        if not (0 <= (new_block or 0) <= 1 and 0 <= defensive < 1 and 0 < degrees < np.inf):
            raise ValueError(
                "new_block must be from 0 to 1, defensive from 0 to below 1, and degrees positive; "
                f"got {new_block}, {defensive} and {degrees}."
            )
        self.vars = continuous_variables(model, vars, "TaRB")
        default = default_point(model)
        self.target = Target(model, self.vars, default, gradient, compile_kwargs, direct=True)
        self.blocks = [] if blocks is None else chosen_blocks(model, self.target, blocks)
        self.blocks += [] if blocks is None else left_out(self.target, self.blocks)
        for point in ({**default, **(initial_point or {})}, default):
            self.target.condition_on(point)
            start = self.target.flatten(point)
            if self.target.evaluate(start)[0] > -np.inf:
                break
        self._check_start(start)
        # Correlated parameters move well only in one block, which gets rarer as blocks multiply.
        self.new_block = np.clip(2 / len(start), 0.04, 0.15) if new_block is None else new_block
        self.settings = Settings(degrees, defensive, annealing)
        self._origin, self._height = point, np.nan
        self._approximate_modes()
        self.set_rng(rng)

    def _approximate_modes(self) -> None:
        """Search for modes, unless the model's data are those of the last search."""
        self.target.condition_on(self._origin)
        start = self.target.flatten(self._origin)
        if not np.isclose(height := self.target.evaluate(start)[0], self._height, 1e-12):
            self._height = height
            self._first_modes = [
                ModeApproximation.of(mode.point, mode.root @ mode.root.T, mode.log_mass)
                for mode in find_modes(self.target, start, start)
            ]

    def _check_start(self, start: Array) -> None:
        if self.target.evaluate(start)[0] == -np.inf:
            raise ValueError(
                "TaRB cannot start where the model has zero density. Define the variables with an "
                "initval= in their support, or pass TaRB(initial_point=...) as well as pm.sample's "
                "initvals. model.debug() shows the term at fault."
            )

    def reset_tuning(self) -> None:
        """Forget what the last chain learned."""
        self._approximate_modes()
        self.anchors, self.sweeps = list(self._first_modes), 0
        self.history: list[Array] = []

    def _adapt(self, point: Array) -> None:
        """Refit `anchors`, the modes' normal approximations, after windows of doubling length."""
        if self.sweeps > _TRANSIENT:
            self.history.append(point)
        if len(self.history) >= max(_FIRST_WINDOW, self.sweeps // 2):
            self.anchors, self.history = refit(self.anchors, np.array(self.history)), []

    def step(self, point: Point) -> tuple[dict[str, Any], list[dict[str, Any]]]:
        """Make one sweep, and return the new point and its statistics."""
        self.target.condition_on(point)
        flat = self.target.flatten(point)
        if self.sweeps == 0:
            self._check_start(flat)
        self.sweeps += 1
        self.target.evaluations = 0
        blocks = self.blocks or random_blocks(len(flat), self.new_block, self.rng)
        with np.errstate(all="ignore"):
            result = sweep(self.target, flat, blocks, self.anchors, self.settings, self.rng)
        if self.tune:
            self._adapt(result.point)
        stats = {
            "accepted": result.accepted / len(blocks),
            "blocks": len(blocks),
            "evaluations": self.target.evaluations,
            "repaired_hessians": result.repaired,
            "log_density": result.log_density,
        }
        return {**point, **self.target.unflatten(result.point)}, [stats]
