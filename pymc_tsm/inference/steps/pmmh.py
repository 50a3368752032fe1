"""Particle marginal Metropolis-Hastings, as a PyMC step method."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.graph.replace import graph_replace
from scipy.stats import norm

from pymc_tsm._backend.checks import positive_integer
from pymc_tsm._backend.compat import Tensor
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm._backend.kernels.op import approximated
from pymc_tsm.inference.steps.hamiltonian.adaptive_hmc import COV_WEIGHT, AdaptiveHMC
from pymc_tsm.inference.steps.modes import find_modes
from pymc_tsm.inference.steps.random_walk import dram_kernel
from pymc_tsm.inference.steps.random_walk.dram import DRAM
from pymc_tsm.inference.steps.random_walk.dram_kernel import Move, State, chance_of
from pymc_tsm.inference.steps.surrogate import Tilted, fit_tilt
from pymc_tsm.inference.steps.target import (
    Point,
    Target,
    continuous_variables,
    default_point,
    value_variables,
)
from pymc_tsm.statespace.particle.keys import draw_key, keys_of

#: Above this standard deviation of the log-likelihood, under 1 in 6 ideal proposals is accepted.
MAX_NOISE = 2.0

_REPLICATES, _FIRST_REVIEW = 40, 50
_FEWEST, _MOST = 0.1, 30.0


class NoisyLikelihoodWarning(UserWarning):
    """An estimated likelihood is so noisy that chains will stick."""


def _surrogate_logp(model: pm.Model, surrogate: Any) -> Tensor:
    """Return the surrogate's log density, as a function of the model's value variables."""
    if surrogate is True:
        logp = model.logp()
        if (smooth := approximated(logp)) is logp:
            raise ValueError(
                "surrogate=True needs a block with a particle likelihood. For an estimate of your "
                "own, pass as surrogate a PyMC model with an approximate likelihood."
            )
        # An estimate that has no approximation is held at one key, or moves would not reverse.
        held = {key: pt.constant(0, dtype=key.dtype) for key in keys_of(model)}
        return graph_replace(smooth, held, strict=False)
    if not isinstance(surrogate, pm.Model):
        raise TypeError(f"surrogate must be True, False or a PyMC model, not {surrogate!r}.")
    own = {value.name: value for value in model.value_vars if value not in keys_of(model)}
    if own.keys() != {value.name for value in surrogate.value_vars}:
        raise ValueError(
            "The surrogate must have the model's free variables, with the same transforms and "
            f"without the random key: {', '.join(own)}."
        )
    swaps = {value: own[value.name] for value in surrogate.value_vars}
    return graph_replace(surrogate.logp(), swaps, strict=False)


class PMMH(DRAM):
    """Particle marginal Metropolis-Hastings (Andrieu, Doucet and Holenstein, 2010).

    It samples the exact posterior of a model whose likelihood is an unbiased estimate, seeded by a
    `random_key`. Each proposal gets a new key, and a rejection keeps the old key and its estimate.

    Parameters
    ----------
    vars : list of variables or names, optional
        Continuous variables to sample. By default, all of the model's. The keys are always sampled.
    surrogate : bool or pymc.Model, default False
        By default the proposals are DRAM's. A surrogate is a cheaper, approximate posterior: a
        proposal is then the end of some moves on it, which are Hamiltonian if it has a gradient.
        True puts the central difference Kalman filter in place of each block's particle filter.
        A model must have the same free variables as the one sampled, except for the random keys.
    surrogate_moves : int, default 1
        The moves on the surrogate for each proposal. One gives delayed acceptance.
    particles : pymc.Data or its name, or a list of them, optional
        A number of particles, which tuning may move between a tenth and 30 times its value, so that
        the log-likelihood's standard deviation is near `noise`. A block has one, "particles".
    noise : float, optional
        The standard deviation of the log-likelihood to tune for: 1, or 0.25 with a surrogate.
    cov : float, (d,) or (d, d) array, optional
        A guess at the posterior covariance of the d unconstrained entries of the variables.
    cov_weight : float, optional
        How many draws that guess is worth: 10 d, or 100 d with `cov`, or 4 d with a surrogate.
    shrink : float, default 0.4
        The size of a random walk's second proposal, as a share of the first's.
    moves : int, default 1
        How many moves make one draw.
    model, rng, compile_kwargs, blocked
        The model (by default, that in context), a seed, and PyTensor's options; `blocked` is
        PyMC's flag to sample the variables in one step.

    Warns
    -----
    NoisyLikelihoodWarning
        If the log-likelihood's standard deviation is above 2 when tuning ends.

    Notes
    -----
    The statistics are DRAM's; ``noise``, the standard deviation as last measured; and
    ``particles``, the first tuned number, or 0.

    References
    ----------
    Andrieu, Doucet and Holenstein (2010), "Particle Markov chain Monte Carlo methods".

    Christen and Fox (2005), "Markov chain Monte Carlo using an approximation".

    Examples
    --------
    >>> with tsm.Quadratic(yields).model():  # doctest: +SKIP
    ...     idata = pm.sample(step=tsm.PMMH(surrogate=True, particles="particles"))
    """

    name = "pmmh"
    remembered = (*DRAM.remembered, "done", "tilt", "history", "measured", "multiple", "checked")
    stats_dtypes_shapes: ClassVar[dict[str, tuple[type, list[int]]]] = {
        **DRAM.stats_dtypes_shapes,
        "noise": (np.float64, []),
        "particles": (np.int64, []),
    }

    def __init__(
        self,
        vars: Sequence[Any] | None = None,
        *,
        surrogate: Any = False,
        surrogate_moves: int = 1,
        particles: Any = None,
        noise: float | None = None,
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
        has_surrogate = surrogate is not False and surrogate is not None
        self.noise = (0.25 if has_surrogate else 1.0) if noise is None else noise
        if not (isinstance(self.noise, int | float) and 0 < self.noise < np.inf):
            raise ValueError(f"noise must be a positive standard deviation, not {noise!r}.")
        self.surrogate_moves = positive_integer("surrogate_moves", surrogate_moves)
        self._counts = _counts(model, particles)
        variables, self.surrogate = self._choose(model, vars), None
        if has_surrogate:
            point = default_point(model)
            if not isinstance(surrogate, Target):
                logp = _surrogate_logp(model, surrogate)
                surrogate = Target(model, variables, point, True, compile_kwargs, logp=logp)
            self.surrogate = surrogate
            if cov is None:
                start = surrogate.flatten(point)
                root = find_modes(surrogate, start, start, 0 * start)[0].root
                cov = root @ root.T
            cov_weight = cov_weight or COV_WEIGHT * len(surrogate.flatten(point))
        super().__init__(
            vars, cov=cov, cov_weight=cov_weight, shrink=shrink, moves=moves, model=model, rng=rng,
            compile_kwargs=compile_kwargs,
        )  # fmt: skip

    def _choose(self, model: pm.Model, items: Any) -> list[Tensor]:
        keys = keys_of(model)
        if not keys:
            raise ValueError(
                "PMMH needs a likelihood that is seeded by tsm.random_key(), and this model has no "
                "key. For an exact likelihood, use tsm.DRAM or NUTS."
            )
        items = model.value_vars if items is None else items
        named = value_variables(model, items if isinstance(items, list | tuple) else [items])
        variables = continuous_variables(model, [v for v in named if v not in keys], "PMMH")
        if not variables:
            raise ValueError("PMMH needs a continuous variable to sample, besides the key.")
        self.vars, self._keys = variables + keys, [key.name for key in keys]
        return variables

    def reset_tuning(self) -> None:
        """Forget what the last chain learned, and restore the numbers of particles."""
        super().reset_tuning()
        self.done, self.measured, self.checked = 0, np.nan, False
        self.tilt: Any = None
        self.history: list[tuple[Array, float]] = []
        self._rescale(1.0)

    def _rescale(self, multiple: float) -> None:
        self.multiple = float(np.clip(multiple, _FEWEST, _MOST))
        for shared, first in self._counts:
            shared.set_value(np.array(max(round(first * self.multiple), 1), dtype=shared.dtype))

    def _keyed(self, flat: Array, keys: Mapping[str, Any]) -> State:
        self.target.condition_on({**self._point, **keys})
        return State(flat, self.target.evaluate(flat)[0], keys)

    def _evaluate(self, flat: Array) -> State:
        return self._keyed(flat, {name: np.array(draw_key(self.rng)) for name in self._keys})

    def _state_at(self, point: Point) -> State:
        return self._keyed(self.target.flatten(point), {name: point[name] for name in self._keys})

    def _point_of(self, state: State) -> dict[str, Any]:
        return {**super()._point_of(state), **state.extra}

    def _measure(self, state: State) -> float:
        """Measure the standard deviation of the log-likelihood at a state."""
        values = np.array([self._evaluate(state.point).log_density for _ in range(_REPLICATES)])
        self.measured = float(values.std(ddof=1)) if np.isfinite(values).all() else np.inf
        return self.measured

    def _first_adaptation(self, state: State, noise: float = 0.0) -> Any:
        self.tilt = 0 * state.point
        adaptation = super()._first_adaptation(state, min(self._measure(state), 100.0))
        return AdaptiveHMC.of(adaptation, self.modes) if self._has_gradient else adaptation

    @property
    def _has_gradient(self) -> bool:
        return self.surrogate is not None and self.surrogate.has_gradient

    def _aim(self) -> float:
        if self.surrogate is not None:
            return dram_kernel.AIM
        # Noise alone rejects some proposals, however short (Doucet et al., 2015).
        return dram_kernel.AIM * 2 * norm.cdf(-min(self.measured, 3.0) / np.sqrt(2))

    def _review(self, state: State) -> State:
        """Retune the number of particles, and the linear correction (tilt) of any surrogate."""
        if len(self.history) > 2 * len(state.point):
            points, errors = map(np.array, zip(*self.history, strict=True))
            self.tilt = fit_tilt(points, errors, self.adaptation.root)
            self.history = self.history[len(self.history) // 4 :]
        noise = self._measure(state)
        for _ in range(3 if self._counts else 0):
            before = self.multiple
            self._rescale(before * np.clip((noise / self.noise) ** 2, 0.25, 4.0))
            noise, state = self._measure(state), self._keyed(state.point, state.extra)
            if 0.5 < self.multiple / before < 2:
                break
        return state

    def _check(self, state: State) -> None:
        self.checked = True
        if (noise := self._measure(state)) > MAX_NOISE:
            warnings.warn(
                f"The log-likelihood's estimate has a standard deviation of {noise:.1f}, so PMMH "
                f"will stick. Use about {(noise / self.noise) ** 2:.0f} times as many particles, "
                "or a better filter.",
                NoisyLikelihoodWarning,
                stacklevel=2,
            )

    def _corrected(self, state: State, surrogate: Target) -> State:
        """Move on the surrogate, and accept by the ratio of importance weights (Liu, 2001)."""
        surrogate.condition_on(self._point)
        density = Tilted(surrogate, self.tilt)
        begin = end = density.state(state.point)
        for _ in range(self.surrogate_moves if begin.log_density > -np.inf else 0):
            if self._has_gradient:
                (end, _, _), self.adaptation = self.adaptation.move(
                    density, end, self.tune, self.rng
                )
            else:
                end = self._walk(density.state, end).state
        if end is begin:
            return state
        proposal = self._evaluate(end.point)
        error = proposal.log_density - end.log_density
        if self.tune and error > -np.inf:
            # Far from the posterior a surrogate can err by so much that nothing would be accepted.
            if self.done <= _FIRST_REVIEW:
                return proposal
            self.history.append((end.point, error + self.tilt @ end.point))
        passed = self.rng.random() < chance_of(error - state.log_density + begin.log_density)
        return proposal if passed else state

    def _move(self, state: State) -> Move:
        self.done += 1
        doublings = np.log2(self.done / _FIRST_REVIEW)
        if self.tune and doublings >= 0 and doublings.is_integer():
            state = self._review(state)
        if not (self.tune or self.checked):
            self._check(state)
        if self.surrogate is None:
            return super()._move(state)
        moved = self._corrected(state, self.surrogate)
        return Move(moved, int(moved is not state), np.nan)

    def step(self, point: Point) -> tuple[dict[str, Any], list[dict[str, Any]]]:
        """Make one draw, and return the new point and its statistics."""
        self._point = point
        point, (stats,) = super().step(point)
        count = int(self._counts[0][0].get_value()) if self._counts else 0
        return point, [{**stats, "noise": self.measured, "particles": count}]


def _counts(model: pm.Model, particles: Any) -> list[tuple[Any, float]]:
    """Return each number of particles that may be tuned, with its value."""
    items = particles if isinstance(particles, list | tuple) else [particles]
    found = []
    for item in [] if particles is None else items:
        shared = model.named_vars.get(model.name_for(item)) if isinstance(item, str) else item
        if not isinstance(shared, SharedVariable) or shared.ndim:
            raise ValueError(
                f"particles must be a scalar pm.Data that the estimate uses, or its name, not "
                f"{item!r}. To fix the number, give it to the block or the estimator instead."
            )
        found.append((shared, float(shared.get_value())))
    return found
