"""Gibbs and Metropolis-Hastings steps whose draw or proposal comes from a given function."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import pymc as pm
from pytensor.graph.replace import clone_replace

from pymc_tsm._backend.compat import PortableStep, Tensor, without_compiler
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.inference.steps.random_walk.dram_kernel import chance_of
from pymc_tsm.inference.steps.target import Point, compile_graph, value_variables


def _uncompiled(inputs: Sequence[Tensor], outputs: Sequence[Tensor]) -> Any:
    """Return a function that is ready at once, for a graph that runs only once a draw."""
    with without_compiler():
        return compile_graph(inputs, outputs, {"mode": "FAST_COMPILE"})


class Reader:
    """Gives the values of a model's variables or expressions at a point."""

    def __init__(self, model: pm.Model, graphs: Sequence[Tensor]) -> None:
        self._function = _uncompiled(model.value_vars, model.replace_rvs_by_values(graphs))
        self._inputs = {value.name: value.dtype for value in model.value_vars}

    def __call__(self, point: Point) -> list[Array]:
        """Return the values."""
        return self._function(*(np.asarray(point[n], dtype) for n, dtype in self._inputs.items()))


class Conditional(PortableStep):
    """Sets some variables by an update that keeps the posterior, such as a Gibbs draw.

    Parameters
    ----------
    vars : list
        The variables that the update changes. No other's transform may depend on them.
    given : mapping
        The model's variables or expressions that `update` needs, by any names.
    update : callable
        Takes their values and a generator, and returns the new values of free variables by name.
        It may draw latent variables that the model integrates out.
    statistic : str
        The name under which to record whether it moved.
    """

    name = "conditional"
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {}

    def __init__(
        self,
        vars: Sequence[Any],
        *,
        given: Mapping[str, Tensor],
        update: Callable[[dict[str, Array], np.random.Generator], Any],
        statistic: str,
        model: pm.Model | None = None,
        rng: Any = None,
        blocked: bool = True,
    ) -> None:
        model = pm.modelcontext(model)
        self.vars, free = value_variables(model, vars), model.free_RVs
        self._read, self._free = (
            Reader(model, [*free, *given.values(), *self._graphs(model)]),
            [v.name for v in free],
        )
        inputs, outputs = {variable: variable.type() for variable in free}, []
        for variable in (model.values_to_rvs[value] for value in self.vars):
            transform = model.rvs_to_transforms[variable]
            outputs.append(
                transform.forward(variable, *variable.owner.inputs) if transform else variable
            )
        self._write = _uncompiled(list(inputs.values()), clone_replace(outputs, inputs))
        self._given, self._update, self._statistic = list(given), update, statistic
        self.declare({statistic: (np.float64, [])})
        self.set_rng(rng)

    def _graphs(self, model: pm.Model) -> list[Tensor]:
        """Return any more graphs that `_values` should work out."""
        return []

    def _values(self, point: Point) -> tuple[dict[str, Array], dict[str, Array], list[Array]]:
        """Return the values of the free variables, of those given, and of the `_graphs`."""
        values = iter(self._read(point))
        free, given = ({name: next(values) for name in each} for each in (self._free, self._given))
        return free, given, list(values)

    def _moved(self, point: Point, free: Mapping[str, Array]) -> dict[str, Any]:
        """Return a point with `vars` set from the values of the free variables."""
        written = self._write(*(np.asarray(free[name], float) for name in self._free))
        return {**point, **{v.name: np.array(w) for v, w in zip(self.vars, written, strict=True)}}

    def step(self, point: Point) -> tuple[dict[str, Any], list[dict[str, Any]]]:
        """Make one draw, and return the new point."""
        free, given, _ = self._values(point)
        return self._moved(point, free | self._update(given, self.rng)), [{self._statistic: 1.0}]


class AuxiliaryMetropolis(Conditional):
    """Metropolis-Hastings with a proposal that is itself drawn, as from latent variables.

    Here `update` returns a proposal: ``draw(rng)`` gives new values of `vars` by name, and
    ``log_density(values)`` gives their density. The reverse move is scored by a proposal drawn at
    the new point, so the latent variables' densities cancel and the acceptance ratio is exact.
    Other variables keep their unconstrained values.
    """

    name = "auxiliary_metropolis"

    def _graphs(self, model: pm.Model) -> list[Tensor]:
        # The proposal's density is of the constrained values.
        own = [model.values_to_rvs[value] for value in self.vars]
        return [model.logp() - model.logp(own) + model.logp(own, jacobian=False)]

    @np.errstate(all="ignore")
    def step(self, point: Point) -> tuple[dict[str, Any], list[dict[str, Any]]]:
        """Make one draw, and return the new point and whether it was accepted."""
        free, given, (height,) = self._values(point)
        forward, rise = self._update(given, self.rng), -np.inf
        new = self._moved(point, free | forward.draw(self.rng))
        new_free, new_given, (new_height,) = self._values(new)
        if np.isfinite(new_height):
            back = self._update(new_given, self.rng).log_density(free)
            rise = new_height - height + back - forward.log_density(new_free)
        accepted = self.rng.random() < chance_of(rise)
        return new if accepted else dict(point), [{self._statistic: float(accepted)}]
