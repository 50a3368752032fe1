"""Block Metropolis on a model's parameters, in turn with a move of its state at each date."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
from pytensor.graph.replace import graph_replace

from pymc_tsm._backend.compat import Tensor
from pymc_tsm._backend.kernels.jit import Array, Size, kernel, stack_vector
from pymc_tsm._backend.kernels.op import Kernel
from pymc_tsm.inference.steps.random_walk.dram_kernel import State, chance_of
from pymc_tsm.inference.steps.random_walk.metropolis import BlockMetropolis
from pymc_tsm.inference.steps.random_walk.scales import TUNERS, ByRate, Fixed, best_multiple
from pymc_tsm.inference.steps.target import Point, compile_graph
from pymc_tsm.statespace.equation import DYNAMICS, START
from pymc_tsm.statespace.laplace.band import energy, new_chain

_CARRY_SPAN = 200


@kernel
def date_by_date(
    size: Size,
    drift: Array,
    transition: Array,
    shock_cov: Array,
    initial_mean: Array,
    initial_cov: Array,
    path: Array,
    proposed: Array,
    gains: Array,
    allowances: Array,
) -> tuple[Array, float]:
    """Accept or reject each date's proposal in turn. Return which, and the rise in log density.

    `gains` are the rises in each date's log-likelihood, and `allowances` are standard exponentials.
    """
    chain = new_chain(drift, transition, shock_cov, initial_mean, initial_cov)
    now, accepted, pull, total = path.copy(), np.zeros(len(gains)), stack_vector(size), 0.0
    for t in range(len(gains)):
        rise = gains[t] + energy(size, chain, now, now, t, pull)
        rise -= energy(size, chain, now, proposed, t, pull)
        if t + 1 < len(gains):
            rise += energy(size, chain, now, now, t + 1, pull)
            rise -= energy(size, chain, proposed, now, t + 1, pull)
        if rise > -allowances[t]:
            accepted[t], total = 1.0, total + rise
            for a in range(len(size)):
                now[a, t] = proposed[a, t]
    return accepted, total


_DATE_BY_DATE = Kernel.of(
    date_by_date,
    f"{DYNAMICS} {START} path(k,t) proposed(k,t) gains(t) allowances(t) -> accepted(t) rise()",
)


class PathMetropolis(BlockMetropolis):
    """`BlockMetropolis`, with one more block for each date of a path.

    A date's prices depend on its state alone. So the panel is priced once at the path and once at
    all the dates' proposals, however many dates there are.

    Parameters
    ----------
    path : variable
        It follows a `PathPrior`, and has no transform or `Scaled`.
    observed : variable
        The only one that depends on the path. Its log density has one term for each date.
    carry : bool
        Whether each sweep also moves all the parameters, and carries the path along with them.
    **options
        Passed to `BlockMetropolis`.

    Attributes
    ----------
    widths : (t, k) array
        The path's rough conditional standard deviations, which must be set before sampling.
    directions : (d, parameters) and (d, t, k) arrays
        With `carry`, joint steps of the parameters and the path, of about one standard deviation.
    """

    widths: Array
    directions: tuple[Array, Array]

    def __init__(
        self,
        vars: Any = None,
        *,
        path: Tensor,
        observed: Tensor,
        carry: bool = False,
        **options: Any,
    ) -> None:
        model = pm.modelcontext(options.get("model"))
        value = model.rvs_to_values[path]
        self._path, self.carry = value.name, carry
        super().__init__(vars, **options)
        moved, (terms,) = value.type(), model.logp([observed], sum=False)
        allowances = terms.type()
        *chain, now = model.replace_rvs_by_values([*path.owner.inputs[4:9], path])
        proposed, new_terms = graph_replace([now, terms], {value: moved})
        outputs = _DATE_BY_DATE(*chain, now.T, proposed.T, new_terms - terms, allowances)
        inputs = [*self._walked(), value, moved, allowances]
        self._dates = compile_graph(inputs, outputs, options.get("compile_kwargs"))

    def _walked(self) -> list[Tensor]:
        return [value for value in self.vars if value.name != self._path]

    def _statistics(self, names: Sequence[str]) -> dict[str, int]:
        carried = {"accepted_carry": -2} if self.carry else {}
        return {**super()._statistics(names), **carried, "accepted_states": -1}

    def _state_at(self, point: Point) -> State:
        return super()._state_at(point)._replace(extra=np.ascontiguousarray(point[self._path]))

    def _point_of(self, state: State) -> dict[str, Any]:
        return {**super()._point_of(state), self._path: state.extra}

    def _first_adaptation(self, state: State) -> list[Fixed]:
        sds = best_multiple(self.widths.shape[1]) * self.widths
        size = len(state.point)
        whole = [ByRate(np.full((1, size), best_multiple(size)), _CARRY_SPAN)] if self.carry else []
        return [
            *super()._first_adaptation(state),
            *whole,
            TUNERS[self.adapt](sds, self.window, True),
        ]

    def _carried(self, state: State, learning: bool) -> tuple[State, float]:
        """Take a symmetric step along `directions`, and say whether it was accepted."""
        proposal = self.adaptation[-2]
        (shares,), (moves, shifts) = proposal.steps(self.rng), self.directions
        path = state.extra + np.tensordot(shares, shifts, 1)
        self.target.condition_on({self._path: path})
        new = self._evaluate(state.point + shares @ moves)._replace(extra=path)
        accepted = self.rng.random() < chance_of(new.log_density - state.log_density)
        if learning:
            proposal.learn(shares[None], np.array([float(accepted)]))
        return (new if accepted else state), float(accepted)

    def _sweep(self, state: State, learning: bool) -> tuple[State, list[float]]:
        state, rates = super()._sweep(state, learning)
        if self.carry:
            state, rate = self._carried(state, learning)
            rates.append(rate)
        (flat, log_density, path), proposal = state, self.adaptation[-1]
        moved, allowances = (
            path + proposal.steps(self.rng),
            self.rng.standard_exponential(len(path)),
        )
        accepted, rise = self._dates(*self.target.unflatten(flat).values(), path, moved, allowances)
        path = np.where(accepted[:, None], moved, path)
        self.target.condition_on({self._path: path})
        if learning:
            proposal.learn(path, accepted)
        return State(flat, log_density + float(rise), path), [*rates, accepted.mean()]
