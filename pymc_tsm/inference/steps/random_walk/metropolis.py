"""A random walk by single sites or by blocks, as a PyMC step method."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import pymc as pm

from pymc_tsm._backend.checks import positive_integer
from pymc_tsm._backend.compat import Tensor
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.inference.steps.adaptation import rough_cov
from pymc_tsm.inference.steps.blocking import chosen_blocks, left_out
from pymc_tsm.inference.steps.random_walk.base import Walk
from pymc_tsm.inference.steps.random_walk.dram_kernel import State, chance_of
from pymc_tsm.inference.steps.random_walk.scales import TUNERS, Fixed, best_multiple
from pymc_tsm.inference.steps.target import Target, continuous_variables, default_point

_WINDOWS = {"window": 200, "rate": 100, None: 0}


class BlockMetropolis(Walk):
    """A normal random walk that moves one block of entries at a time.

    Proposals are in the variables' unconstrained form. They are tuned during tuning only, so the
    kept draws have the exact posterior.

    Parameters
    ----------
    vars : list of variables or names, optional
        Continuous variables to sample. By default, all of the model's.
    blocks : list of lists, or mapping of names to lists, optional
        Each lists variables, their names, or entries such as ``"beta[0]"``, which move together.
        Every entry that is in no block moves by itself.
    scale : float or mapping, optional
        The proposals' first standard deviation: for every entry, or by block, variable or entry. By
        default each chain takes it from the curvature at its start.
    adapt : {"window", "rate", None}, default "window"
        "window" gives each block the covariance of its recent draws (Haario, Saksman and Tamminen,
        1999), times a multiple that follows its rate of acceptance. "rate" doubles a block's steps
        if over half of its recent ones were accepted, and halves them if under a tenth were
        (Kaminska and Zinna, 2014). None keeps `scale`.
    window : int, optional
        How many sweeps count as recent: by default 200 for "window", and 100 for "rate".
    adapt_until : int, optional
        How many tuning draws to adapt over. By default, all.
    moves : int, default 1
        How many sweeps over the blocks make one draw.
    model, rng, compile_kwargs, blocked
        The model (by default, that in context), a seed, and PyTensor's options; `blocked` is
        PyMC's flag to sample the variables in one step.

    Notes
    -----
    A draw's statistics are ``accepted``, the share of its proposals accepted; ``accepted_<name>``
    for each named block; and ``log_density``.

    References
    ----------
    Haario, Saksman and Tamminen (1999), "Adaptive proposal distribution for random walk Metropolis
    algorithm".

    Examples
    --------
    >>> with pm.Model():  # doctest: +SKIP
    ...     x = pm.Normal("x", shape=3)
    ...     idata = pm.sample(step=tsm.BlockMetropolis(blocks=[["x[0]", "x[1]"]]))
    """

    name = "block_metropolis"
    remembered = (*Walk.remembered, "draws")
    stats_dtypes_shapes: ClassVar[dict[str, tuple[type, list[int]]]] = {
        name: (np.float64, []) for name in ("accepted", "log_density")
    }

    def __init__(
        self,
        vars: Sequence[Any] | None = None,
        *,
        blocks: Sequence[Any] | Mapping[str, Any] | None = None,
        scale: float | Mapping[Any, Any] | None = None,
        adapt: str | None = "window",
        window: int | None = None,
        adapt_until: int | None = None,
        moves: int = 1,
        model: pm.Model | None = None,
        rng: Any = None,
        compile_kwargs: Mapping[str, Any] | None = None,
        blocked: bool = True,
    ) -> None:
        model = pm.modelcontext(model)
        if not (adapt is None or (isinstance(adapt, str) and adapt in TUNERS)):
            raise ValueError(f'adapt must be "window", "rate" or None, not {adapt!r}.')
        self.adapt, self.moves = adapt, positive_integer("moves", moves)
        self.window = _WINDOWS[adapt] if window is None else positive_integer("window", window, 10)
        self.adapt_until = (
            np.inf if adapt_until is None else positive_integer("adapt_until", adapt_until, 0)
        )
        self.vars, point = (
            continuous_variables(model, vars, "BlockMetropolis"),
            default_point(model),
        )
        self.target = Target(model, self._walked(), point, False, compile_kwargs)
        chosen = [] if blocks is None else chosen_blocks(model, self.target, blocks)
        self.blocks = chosen + [
            np.array([i]) for rest in left_out(self.target, chosen) for i in rest
        ]
        self.scale = self._checked_scale(
            model, scale, blocks if isinstance(blocks, Mapping) else {}
        )
        self._named = self._statistics(list(blocks) if isinstance(blocks, Mapping) else [])
        self.declare({name: (np.float64, []) for name in self._named})
        self._begin(point, rng)

    def _walked(self) -> list[Tensor]:
        """Return the variables that the blocks are made of."""
        return self.vars

    def _statistics(self, names: Sequence[str]) -> dict[str, int]:
        """Return the named rates of acceptance, each with its place in the result of `_sweep`."""
        return {f"accepted_{name}": i for i, name in enumerate(names)}

    def _checked_scale(self, model: pm.Model, scale: Any, named: Mapping[str, Any]) -> Array:
        """Return each entry's standard deviation, or NaN where none is given."""
        sds = np.full(sum(map(len, self.blocks)), np.nan)
        entries = [] if scale is None else [(np.arange(len(sds)), scale)]
        if isinstance(scale, Mapping):
            entries = [
                (chosen_blocks(model, self.target, [named.get(item, item)])[0], given)
                for item, given in scale.items()
            ]
        # An entry's own scale overrides that of its variable.
        for places, given in sorted(entries, key=lambda entry: -len(entry[0])):
            values = np.ravel(given)
            if not (
                values.dtype.kind in "iuf"
                and len(values) in (1, len(places))
                and ((values > 0) & (values < np.inf)).all()
            ):
                raise ValueError(
                    f"scale must be a positive number, or one for each of the {len(places)} "
                    f"entries that it is for, not {given!r}."
                )
            sds[places] = values
        return sds

    def reset_tuning(self) -> None:
        """Forget what the last chain learned."""
        super().reset_tuning()
        self.draws = 0

    def _first_adaptation(self, state: State) -> list[Fixed]:
        sds = self.scale.copy()
        if (unknown := np.isnan(sds)).any():
            widths = np.diag(rough_cov(lambda x: self._evaluate(x).log_density, state.point)) ** 0.5
            for block in self.blocks:
                widths[block] *= best_multiple(len(block))
            sds[unknown] = widths[unknown]
        return [TUNERS[self.adapt](sds[None, block], self.window) for block in self.blocks]

    def _sweep(self, state: State, learning: bool) -> tuple[State, list[float]]:
        """Propose a move of each block in turn, and say which were accepted."""
        accepted = []
        for block, proposal in zip(self.blocks, self.adaptation, strict=False):
            point = state.point.copy()
            point[block] += proposal.steps(self.rng)[0]
            new = self._evaluate(point)
            accepted.append(
                float(self.rng.random() < chance_of(new.log_density - state.log_density))
            )
            if accepted[-1]:
                state = new._replace(extra=state.extra)
            if learning:
                proposal.learn(state.point[None, block], np.array(accepted[-1:]))
        return state, accepted

    def _advance(self, state: State) -> tuple[State, dict[str, float]]:
        learning, sweeps = self.tune and self.draws < self.adapt_until, []
        for _ in range(self.moves):
            state, accepted = self._sweep(state, learning)
            sweeps.append(accepted)
        self.draws, rates = self.draws + 1, np.mean(sweeps, axis=0)
        return state, {"accepted": rates.mean(), **{n: rates[i] for n, i in self._named.items()}}
