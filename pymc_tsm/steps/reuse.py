"""One compile for all the graphs that differ only in their data.

A model built on another window of dates has other constants: the panel, and whatever its priors and
transforms take from it. Here those become inputs. Everything else is the key to a cache, so a graph
that differs in any other way is simply compiled again.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.graph.basic import Constant
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import toposort

from pymc_tsm._compat import Tensor
from pymc_tsm._jit import Array

#: Compiles some outputs, as a function of its own inputs and then of some more.
Build = Callable[[list[Tensor], list[Tensor]], Any]

_MOST_KEPT = 16
_compiled: dict[Hashable, Any] = {}
_dates: ContextVar[int | None] = ContextVar("dates", default=None)


@contextmanager
def reusing(dates: int = -1) -> Iterator[None]:
    """Let `compiled` reuse code. Given how many dates a panel has, it serves any other number."""
    token = _dates.set(dates)
    try:
        yield
    finally:
        _dates.reset(token)


def is_reusing() -> bool:
    """Say whether this is within `reusing`."""
    return _dates.get() is not None


def _is_data(value: Any) -> bool:
    """Say whether a constant may come from the data. Round ones stay, for rewrites to see."""
    is_float = isinstance(value, np.ndarray) and value.dtype == float
    return is_float and bool(np.any(np.round(8 * value) != 8 * value))


def _applied(node: Any, inputs: list[Tensor]) -> list[Tensor]:
    """Return a node's outputs at other inputs, as constants if they can be."""
    new = node.op.make_node(*inputs)
    is_plain = all(isinstance(each.type, pt.TensorType) for each in new.outputs)
    if is_plain and all(isinstance(each, Constant) for each in new.inputs):
        cells: list[list[Any]] = [[None] for _ in new.outputs]
        # An Op that will not run by itself stays in the graph.
        with suppress(Exception), np.errstate(all="ignore"):
            new.op.perform(new, [each.data for each in new.inputs], cells)
            results = zip(cells, new.outputs, strict=True)
            return [pt.constant(np.asarray(cell[0], each.dtype)) for cell, each in results]
    return new.outputs


class _Lifted:
    """Some `outputs` with their panels as `inputs`, whose `values` are kept."""

    def __init__(self, outputs: Sequence[Tensor], dates: int) -> None:
        self.inputs: list[Tensor] = []
        self.values: list[Any] = []
        new: dict[Tensor, Tensor] = {}
        for node in toposort(outputs):
            for old in (each for each in node.inputs if each not in new):
                shape, new[old] = np.shape(getattr(old, "data", 0)), old
                if isinstance(old, SharedVariable):
                    new[old] = self._input(old.type(), old)
                elif dates in shape:
                    free = [None if length == dates else length for length in shape]
                    new[old] = self._input(pt.tensor(dtype=old.dtype, shape=free), old.data)
            results = _applied(node, [new[each] for each in node.inputs])
            new.update(zip(node.outputs, results, strict=True))
        self.outputs = [new.get(each, each) for each in outputs]

    def _input(self, variable: Tensor, value: Any) -> Tensor:
        self.inputs.append(variable)
        self.values.append(value)
        return variable

    def describe(self, given: Sequence[Tensor]) -> tuple[Hashable, list[Tensor]]:
        """Return all that the graph is but for its data, and the constants that hold those."""
        places = {each: place for place, each in enumerate([*given, *self.inputs])}
        steps: list[Any] = [each.type for each in places]
        data = []

        def place_of(variable: Tensor) -> int:
            if variable not in places:
                places[variable] = len(places)
                if _is_data(variable.data):
                    data.append(variable)
                    steps.append(variable.type)
                else:
                    steps.append((variable.type, repr(np.asarray(variable.data).tolist())))
            return places[variable]

        for node in toposort(self.outputs):
            steps.append((node.op, *map(place_of, node.inputs)))
            places.update({each: len(places) + i for i, each in enumerate(node.outputs)})
        ends = tuple(map(place_of, self.outputs))
        return (*steps, ends), data

    def with_data_from(self, packed: Tensor, data: Sequence[Tensor]) -> list[Tensor]:
        """Return the outputs, with some constants read from one vector."""
        swaps, start = {}, 0
        for each in data:
            shape, end = each.data.shape, start + each.data.size
            swaps[each], start = packed[start:end].reshape(shape) if shape else packed[start], end
        return graph_replace(self.outputs, swaps, strict=False)


@dataclass(frozen=True)
class _Bound:
    function: Any
    packed: Array
    values: list[Any]

    @property
    def outputs(self) -> Any:
        return self.function.outputs

    @property
    def data(self) -> list[Array]:
        values = [v if isinstance(v, np.ndarray) else v.get_value(borrow=True) for v in self.values]
        return [self.packed, *values]

    def __call__(self, *inputs: Any) -> Any:
        return self.function(*inputs, *self.data)


def compiled(
    build: Build, outputs: Sequence[Tensor], given: Sequence[Tensor], settings: Hashable
) -> Any:
    """Return what `build` makes of a graph, or within `reusing`, of an earlier one like it.

    `given` are the graph's own inputs, and `settings` is all else that `build` depends on.
    """
    if (dates := _dates.get()) is None:
        return build(list(outputs), [])
    return _reused(lambda graph, inputs, _: build(graph, inputs), outputs, given, settings, dates)


def compiled_on_shared(
    build: Callable[[list[Tensor]], Any], outputs: Sequence[Tensor], given: Sequence[Tensor],
    settings: Hashable,
) -> tuple[Any, dict[str, Array]]:  # fmt: skip
    """Do as `compiled`, with the data in shared variables. Also return their values, by name."""
    if (dates := _dates.get()) is None:
        return build(list(outputs)), {}

    def on_shared(graph: list[Tensor], inputs: list[Tensor], data: list[Array]) -> Any:
        swaps = {
            each: pytensor.shared(value, f"_data{i}", shape=each.type.shape)
            for i, (each, value) in enumerate(zip(inputs, data, strict=True))
        }
        return build(graph_replace(graph, swaps, strict=False))

    bound = _reused(on_shared, outputs, given, ("shared", settings), dates)
    return bound.function, {f"_data{i}": value for i, value in enumerate(bound.data)}


def _reused(
    build: Callable[..., Any], outputs: Sequence[Tensor], given: Sequence[Tensor],
    settings: Hashable, dates: int,
) -> _Bound:  # fmt: skip
    graph = _Lifted(outputs, dates)
    structure, data = graph.describe(given)
    packed = np.concatenate([[], *(each.data.ravel() for each in data)])
    function = _compiled.pop(key := (structure, settings), None)
    if function is None:
        vector = pt.tensor(dtype="float64", shape=packed.shape)
        values = _Bound(None, packed, graph.values).data
        function = build(graph.with_data_from(vector, data), [vector, *graph.inputs], values)
    _compiled[key] = function
    if len(_compiled) > _MOST_KEPT:
        del _compiled[next(iter(_compiled))]
    return _Bound(function, packed, graph.values)
