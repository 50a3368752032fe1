"""A graph's machine code together with one model's data."""

from collections.abc import Mapping, Sequence
from math import prod
from typing import Any

import numpy as np
from pytensor.compile import SharedVariable

from pymc_tsm._backend.compat import Tensor
from pymc_tsm._backend.graphs.machine_code import call, machine_code
from pymc_tsm._backend.graphs.template import split
from pymc_tsm._backend.kernels.jit import Array, Indices, kernel

Shape = tuple[int, ...]


@kernel
def _at_each(address: int, table: Indices, points: Array, out: Array) -> int:
    """Fill a row of `out` for each point. Return the first row that fails, or -1."""
    for row in range(len(points)):
        if not call(address, table, points[row], out[row]):
            return row
    return -1


class FlatFunction:
    """Some expressions as a compiled function from one flat vector to another.

    It compiles only if no graph with the same `Template` has been compiled before, by any process.
    It follows any change to a shared variable, and can be pickled, and called from many threads.

    Parameters
    ----------
    variables : mapping
        The tensors that a point holds, in order, each with its shape.
    outputs : sequence of tensors
    size : int
        How many numbers the outputs have in all.
    held : sequence of tensors
        Further inputs, whose values are given by `hold`.
    gradient : bool
        Whether to add the gradient of the one output to the results, if it has one.
    """

    def __init__(
        self,
        variables: Mapping[Tensor, Shape],
        outputs: Sequence[Tensor],
        size: int,
        held: Sequence[Tensor] = (),
        gradient: bool = False,
    ) -> None:
        self._template, data = split([*variables, *held], outputs)
        self._shapes, self._size, self._gradient = list(variables.values()), size, gradient
        self._data: list[Any] = [np.zeros((0,) * each.ndim, each.dtype) for each in held] + data
        self._bind()

    def _bind(self) -> None:
        """Find the code, and lay out the table by which it finds the inputs."""
        code = machine_code(self._template, len(self._shapes), self._gradient)
        self._run, self.address = code.result.entry_point, code.address
        self._code, entries, self._length = code, [], 0
        for shape in self._shapes:
            entries += [self._length, *shape]
            self._length += prod(shape)
        self.has_gradient = code.has_gradient
        self.size = self._size + self._length * code.has_gradient
        self._types = list(self._template.inputs.values())[len(self._shapes) :]
        self._places = np.cumsum([len(entries), *(1 + t.ndim for t in self._types)]).tolist()
        self._table = np.zeros(self._places[-1], np.intp)
        self._table[: len(entries)] = entries
        # The table holds bare addresses, so the arrays behind them must be kept.
        self._arrays: list[Any] = [None] * len(self._data)
        self._shared = [i for i, each in enumerate(self._data) if isinstance(each, SharedVariable)]
        for number, value in enumerate(self._data):
            if number not in self._shared:
                self._point_at(number, value)

    def _point_at(self, number: int, value: Any) -> None:
        array = np.asarray(value, self._types[number].dtype, order="C")
        if array is not self._arrays[number]:
            start, stop = self._places[number : number + 2]
            self._arrays[number], self._table[start:stop] = array, (array.ctypes.data, *array.shape)

    def hold(self, values: Sequence[Any]) -> None:
        """Give the `held` inputs their values."""
        for number, value in enumerate(values):
            self._data[number] = value
            self._point_at(number, value)

    @property
    def table(self) -> Indices:
        """What the code at `address` takes, with any shared variables as they now are."""
        for number in self._shared:
            self._point_at(number, self._data[number].get_value(borrow=True))
        return self._table

    def _checked(self, points: Array) -> Array:
        points = np.ascontiguousarray(points, np.float64)
        if points.shape[-1] != self._length:
            raise ValueError(f"A point must have {self._length} entries, not {points.shape[-1]}.")
        return points

    def __call__(self, point: Array) -> Array:
        """Return the outputs and any gradient, flattened one after another."""
        out = np.empty(self.size)
        self._run(self.table, self._checked(point), out)
        return out

    def at_each(self, points: Array) -> Array:
        """Return a row of results for each row of points."""
        points, out = self._checked(points), np.empty((len(points), self.size))
        if (failed := _at_each(self.address, self.table, points, out)) >= 0:
            self(points[failed])  # From Python, it raises its own exception.
        return out

    def __getstate__(self) -> dict[str, Any]:
        kept = "_template", "_shapes", "_size", "_gradient", "_data"
        return {name: vars(self)[name] for name in kept}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._bind()
