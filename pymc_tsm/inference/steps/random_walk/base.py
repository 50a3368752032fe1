"""The base class of the random-walk step methods."""

from typing import Any

import numpy as np

from pymc_tsm._backend.compat import PortableStep
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.inference.steps.random_walk.dram_kernel import State
from pymc_tsm.inference.steps.target import Point, Target


class Walk(PortableStep):
    """A step on a `target`, whose `adaptation` is made afresh at each chain's first point."""

    shown = ("accepted",)
    remembered: tuple[str, ...] = ("tune", "adaptation")
    target: Target

    def _begin(self, point: Point, rng: Any) -> None:
        # Numba compiles at the first call, which each chain's process would otherwise repeat.
        with np.errstate(all="ignore"):
            self.target.evaluate(self.target.flatten(point))
        self.set_rng(rng)

    def reset_tuning(self) -> None:
        """Forget what the last chain learned."""
        self.adaptation: Any = None
        self._last: tuple[Any, State] | None = None

    def _evaluate(self, flat: Array) -> State:
        """Return the state at a proposal."""
        return State(flat, self.target.evaluate(flat)[0])

    def _state_at(self, point: Point) -> State:
        return self._evaluate(self.target.flatten(point))

    def _point_of(self, state: State) -> dict[str, Any]:
        """Return the values that a state gives to `vars`."""
        return self.target.unflatten(state.point)

    def _first_adaptation(self, state: State) -> Any:
        raise NotImplementedError

    def _advance(self, state: State) -> tuple[State, dict[str, float]]:
        """Return the next draw, and the statistics of the moves that led to it."""
        raise NotImplementedError

    def step(self, point: Point) -> tuple[dict[str, Any], list[dict[str, Any]]]:
        """Make one draw, and return the new point and its statistics."""
        self.target.condition_on(point)
        with np.errstate(all="ignore"):
            # The density is worked out again only if another step has changed the point.
            unchanged = self._last is not None and self._last[0] == _signature(point)
            state = self._last[1] if self._last and unchanged else self._state_at(point)
            if self.adaptation is None:
                if state.log_density == -np.inf:
                    raise ValueError(
                        f"{type(self).__name__} cannot start where the model has zero density. "
                        "Give pm.sample other initvals; model.debug() shows the term at fault."
                    )
                self.adaptation = self._first_adaptation(state)
            state, stats = self._advance(state)
        point = {**point, **self._point_of(state)}
        self._last = _signature(point), state
        return point, [{**stats, "log_density": state.log_density}]


def _signature(point: Point) -> dict[str, bytes]:
    return {name: np.asarray(value).tobytes() for name, value in point.items()}
