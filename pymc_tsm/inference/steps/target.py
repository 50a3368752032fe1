"""A PyMC model's log density as a function of one flat vector."""

from collections.abc import Mapping, Sequence
from math import prod
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.pytensorf import compile as compile_pymc
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.type import RandomType

from pymc_tsm._backend.compat import Tensor, quiet_rewrites, without_compiler
from pymc_tsm._backend.evaluate import evaluate
from pymc_tsm._backend.graphs.function import FlatFunction
from pymc_tsm._backend.graphs.machine_code import stabilised, with_gradient
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm._backend.kernels.op import KernelOp
from pymc_tsm.parameters.stable import StableTransform
from pymc_tsm.statespace.particle.keys import keys_of

Point = Mapping[str, Any]


def value_variables(model: pm.Model, items: Sequence[Any]) -> list[Tensor]:
    """Return the value variables behind some variables, or their names.

    A deterministic stands for the free variables that it is made from.
    """
    values = {value.name: value for value in model.value_vars}
    found: list[Tensor] = []
    for item in items:
        name = item if isinstance(item, str) else getattr(item, "name", None)
        variable = model.named_vars.get(name, model.named_vars.get(model.name_for(str(name))))
        sources = set() if variable is None else set(ancestors([variable], model.basic_RVs))
        behind = [model.rvs_to_values[rv] for rv in model.free_RVs if rv in sources]
        if not (behind or name in values):
            raise ValueError(
                f"The model has no free variable {name or item!r}. Its free variables are "
                f"{', '.join(rv.name for rv in model.free_RVs)}."
            )
        found += [value for value in behind or [values[name]] if value not in found]
    return found


def continuous_variables(model: pm.Model, items: Any, step: str) -> list[Tensor]:
    """Return the value variables for a step that needs an exact, continuous density."""
    items = model.value_vars if items is None else items
    variables = value_variables(model, items if isinstance(items, list | tuple) else [items])
    if keys := [key.name for key in keys_of(model) if key in variables]:
        raise ValueError(
            f"{step} needs an exact likelihood, but this one is an estimate that depends on "
            f'{keys[0]}. Use tsm.PMMH, or give the block likelihood="cdkf".'
        )
    if discrete := [each.name for each in variables if not each.dtype.startswith("float")]:
        raise ValueError(
            f"{step} samples continuous variables, but {', '.join(discrete)} is discrete. "
            "Pass the continuous ones as vars; PyMC then chooses a step for the rest."
        )
    return variables


def default_point(model: pm.Model) -> dict[str, Array]:
    """Return the model's own initial point."""
    with without_compiler():
        return model.initial_point(0)


def unconstrained(model: pm.Model, values: Mapping[str, Array]) -> dict[str, Array]:
    """Return values of a model's free variables as a point. Those out of bounds become NaN."""
    point, given = {}, {rv: values[rv.name] for rv in model.free_RVs if rv.name in values}
    for variable in given:
        transform = model.rvs_to_transforms[variable]
        free = (
            variable if transform is None else transform.forward(variable, *variable.owner.inputs)
        )
        with np.errstate(invalid="ignore", divide="ignore"):
            point[model.rvs_to_values[variable].name] = evaluate(free, given)
    return point


def flat_spread(model: pm.Model, values: Mapping[str, Array], spread: Mapping[str, float]) -> Array:
    """Return a number for each entry of each free variable: its variable's `spread`, or 0."""
    return np.concatenate(
        [
            np.full(values[v.name].size, spread.get(v.name, 0.0))
            for v in model.free_RVs
            if v.name in values
        ]
    )


def _has_kernels(outputs: Sequence[Tensor]) -> bool:
    return any(v.owner and isinstance(v.owner.op, KernelOp) for v in ancestors(outputs))


def _draws_numbers(graph: Tensor) -> bool:
    return any(isinstance(each.type, RandomType) for each in ancestors([graph]))


def compile_graph(
    inputs: Sequence[Tensor], outputs: Sequence[Tensor], compile_kwargs: Mapping[str, Any] | None
) -> Any:
    """Compile a function that trusts its inputs. Graphs with kernels default to Numba."""
    options = {"on_unused_input": "ignore", **(compile_kwargs or {})}
    if _has_kernels(outputs):
        options.setdefault("mode", "NUMBA")
    with quiet_rewrites(numba=options.get("mode") == "NUMBA"):
        function = compile_pymc(list(inputs), list(outputs), **options)
    function.trust_input = True
    return function


class _PyTensorDensity:
    """A log density with the interface of `FlatFunction`, compiled by PyTensor in any back end."""

    def __init__(
        self, variables: Mapping[Tensor, tuple[int, ...]], logp: Tensor, held: Sequence[Tensor],
        gradient: bool, compile_kwargs: Mapping[str, Any] | None,
    ) -> None:  # fmt: skip
        outputs = with_gradient(logp, list(variables)) if gradient else [stabilised(logp)]
        ends = np.cumsum([prod(shape) for shape in variables.values()]).tolist()
        flat = pt.tensor(shape=(ends[-1],), dtype="float64")
        pieces = {
            value: flat[start:end].reshape(shape).astype(value.dtype)
            for (value, shape), start, end in zip(variables.items(), [0, *ends], ends, strict=False)
        }
        joined = pt.concatenate([each.ravel() for each in outputs]).astype("float64")
        joined = graph_replace(joined, pieces, strict=False)
        self._function = compile_graph([flat, *held], [joined], compile_kwargs)
        self.has_gradient, self._held = len(outputs) > 1, list[Any]()

    def hold(self, values: list[Any]) -> None:
        self._held = values

    def __call__(self, point: Array) -> Array:
        return self._function(point, *self._held)[0]


class Target:
    """The log density of some continuous variables, unconstrained, given the model's others.

    With `direct`, a stable transition matrix is sampled without its transform, which stretches the
    edge of the unit circle into a long tail that suits NUTS but traps an independence proposal.
    `logp`, if given, replaces the model's log density.

    A model with Numba kernels is compiled as a `FlatFunction`, whose code is shared by models of
    the same structure. So is any model for which `latent` is given, even as an empty list. Latent
    variables come last in the function's point and gradient, and this target holds them at zero.

    Attributes
    ----------
    function : callable
        It takes the flat point, and returns the log density and then any gradient, as one vector.
    has_gradient : bool
        Whether the model has one. If not, calling the target takes differences.
    evaluations : int
        How many times the model has been evaluated.
    """

    def __init__(
        self,
        model: pm.Model,
        variables: Sequence[Tensor],
        point: Point,
        gradient: bool = True,
        compile_kwargs: Mapping[str, Any] | None = None,
        direct: bool = False,
        logp: Tensor | None = None,
        latent: Sequence[Tensor] | None = None,
    ) -> None:
        self.shapes = {value.name: np.shape(point[value.name]) for value in variables}
        ends = np.cumsum([np.prod(shape, dtype=int) for shape in self.shapes.values()]).tolist()
        self.slices = dict(zip(self.shapes, map(slice, [0, *ends], ends), strict=False))
        self.dtypes = {value.name: value.dtype for value in model.value_vars}
        shapes = {value: np.shape(point[value.name]) for value in (*variables, *(latent or ()))}
        self.size, self._zeros = ends[-1], np.zeros(sum(map(prod, shapes.values())) - ends[-1])
        others = [value for value in model.value_vars if value not in shapes]
        self._other_names = [value.name for value in others]

        logp, self._direct = model.logp() if logp is None else logp, {}
        for value in variables:
            transform = model.rvs_to_transforms[model.values_to_rvs[value]]
            if direct and isinstance(transform, StableTransform):
                logp, self._direct[value.name] = transform.bypass(logp, value), transform

        # The user's settings, other Ops and random numbers in a density all need PyTensor itself.
        is_ours = _has_kernels([logp]) and not (compile_kwargs or _draws_numbers(logp))
        self.function: Any = (
            FlatFunction(shapes, [logp], 1, others, gradient)
            if is_ours or latent is not None
            else _PyTensorDensity(shapes, logp, others, gradient, compile_kwargs)
        )
        self.has_gradient, self.evaluations = self.function.has_gradient, 0
        self.condition_on(point)

    def condition_on(self, point: Point) -> None:
        """Hold the other variables at their values in a point."""
        self.function.hold([np.asarray(point[n], self.dtypes[n]) for n in self._other_names])

    def flatten(self, point: Point) -> Array:
        """Return this target's variables as one vector."""
        point = {**point, **{name: t.backward(point[name]) for name, t in self._direct.items()}}
        return np.concatenate([np.ravel(point[name]) for name in self.shapes], dtype=float)

    def unflatten(self, flat: Array) -> dict[str, Array]:
        """Invert `flatten`."""
        point = {
            name: flat[self.slices[name]].reshape(shape).astype(self.dtypes[name])
            for name, shape in self.shapes.items()
        }
        return point | {name: t.forward(point[name]) for name, t in self._direct.items()}

    def evaluate(self, flat: Array) -> tuple[float, Any]:
        """Return the log density, which is -inf if it is not finite, and any gradient."""
        self.evaluations += 1
        results = self.function(np.append(flat, self._zeros) if len(self._zeros) else flat)
        value = float(results[0])
        gradient = results[1 : 1 + self.size] if self.has_gradient else 0.0
        return (value if -np.inf < value < np.inf else -np.inf), gradient

    def __call__(self, flat: Array) -> tuple[float, Array]:
        """Return the log density and its gradient."""
        value, gradient = self.evaluate(flat)
        if self.has_gradient:
            return value, gradient
        steps = 1e-5 * np.maximum(abs(flat), 1.0)
        rises = [self.evaluate(flat + m)[0] - self.evaluate(flat - m)[0] for m in np.diag(steps)]
        return value, np.array(rises) / (2 * steps)
