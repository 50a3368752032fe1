"""Splitting a PyTensor graph into its structure and its data.

A model's graph holds its panel as a constant, and so too the priors and transforms that are scaled
to that panel. A `Template` is the graph with those constants turned into inputs, and with every
array's length left open. Two panels then give the same template, whatever their dates and
maturities, and code that was compiled for one serves the other.

Whatever depends on constants alone is computed here, once, and not at each evaluation. The
template's fingerprint covers all that is left. So graphs that differ in any other way have
different fingerprints, and can never be mistaken for each other.
"""

import hashlib
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.basic import Constant
from pytensor.graph.op import HasInnerGraph, Op
from pytensor.graph.traversal import toposort
from pytensor.scalar import ScalarOp, ScalarType
from pytensor.tensor.basic import Alloc, Join, MakeVector
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.shape import SpecifyShape

from pymc_tsm._backend.compat import Tensor
from pymc_tsm._backend.evaluate import perform
from pymc_tsm._backend.kernels.op import KernelOp

# These numbers stay in the code, since PyTensor simplifies expressions that hold them.
_LITERALS = (0.0, 0.5, 1.0, 2.0, np.inf)
# To other Ops a single integer is a setting, such as an axis, and must be known when compiling.
_TAKE_LENGTHS = (Elemwise, Alloc, MakeVector, SpecifyShape)
# These never broadcast, so to them a length of one is like any other.
_NEVER_BROADCAST = (Join, KernelOp)


class _UnknownOpError(Exception):
    """A graph has an Op that no text is sure to identify, such as a user's own or a loop."""


class _Step(NamedTuple):
    """One application of an Op. An argument is a constant, or the number of an earlier value."""

    op: Op
    arguments: tuple[int | Constant, ...]
    results: tuple[int, ...]
    types: tuple[Any, ...]


@dataclass(frozen=True)
class Template:
    """A graph without its data.

    Attributes
    ----------
    inputs : mapping
        The type of each input, by the number of its value: first the graph's own, then the data.
    steps : tuple
    outputs : tuple
    fingerprint : str or None
        It is the same in every process. It is None for a graph with an Op that cannot be
        identified, which then keeps its constants and shapes, and is compiled for itself alone.
    """

    inputs: Mapping[int, Any]
    steps: tuple[_Step, ...]
    outputs: tuple[int | Constant, ...]
    fingerprint: str | None

    def graph(self, inputs: Sequence[Tensor]) -> list[Tensor]:
        """Return the outputs, as expressions in some tensors that have the types of `inputs`."""
        values = dict(zip(self.inputs, inputs, strict=True))

        def value_of(argument: int | Constant) -> Tensor:
            return values[argument] if isinstance(argument, int) else argument

        for step in self.steps:
            node = step.op.make_node(*map(value_of, step.arguments))
            for number, result, wanted in zip(step.results, node.outputs, step.types, strict=True):
                values[number] = _with_broadcasting_of(wanted, result)
        return list(map(value_of, self.outputs))


def _with_broadcasting_of(wanted: Any, result: Tensor) -> Tensor:
    """Declare again any axis of length one that an Op could tell only from a constant."""
    if not isinstance(wanted, pt.TensorType) or wanted.broadcastable == result.type.broadcastable:
        return result
    return pt.specify_broadcastable(result, *np.flatnonzero(wanted.broadcastable).tolist())


def _describe(item: Any) -> str:
    """Return a text that identifies an Op, or one of its settings, in any process."""
    if item is None or isinstance(item, str | int | float | type | np.generic | ScalarType):
        return repr(item)
    if isinstance(item, slice):
        return f"slice{_describe((item.start, item.stop, item.step))}"
    if isinstance(item, tuple | list | Mapping):
        parts = sorted(item.items()) if isinstance(item, Mapping) else item
        return f"({', '.join(map(_describe, parts))})"
    if isinstance(item, KernelOp):
        return item.description
    is_library_op = type(item).__module__.startswith(("pytensor.", "pymc."))
    has_settings = hasattr(item, "__props__") or isinstance(item, ScalarOp)
    if not (is_library_op and has_settings) or isinstance(item, HasInnerGraph):
        raise _UnknownOpError
    return repr(type(item)) + _describe([getattr(item, n) for n in getattr(item, "__props__", ())])


def _is_shorthand(op: Op) -> bool:
    """Say whether an Op only stands for an expression in other Ops, as ``pt.diag`` does."""
    own_gradient = getattr(op, "lop_overrides", None) or getattr(op, "pullback_overrides", None)
    return isinstance(op, OpFromGraph) and not own_gradient


def _is_data(constant: Constant, op: Op | None) -> bool:
    """Say whether a constant may differ between panels, given the Op that takes it."""
    if not isinstance(constant.type, pt.TensorType):
        return False
    value = constant.data
    if isinstance(op, KernelOp) or value.size != 1 or (isinstance(op, Join) and value.ndim):
        return True
    if value.ndim == 0 and value.dtype.kind != "f" and not isinstance(op, _TAKE_LENGTHS):
        return False
    return not (np.isnan(value).item() or abs(value.item()) in _LITERALS)


def _content(constant: Constant) -> Hashable:
    """Return something that is equal for equal constants."""
    if isinstance(constant.type, pt.TensorType | ScalarType):
        value = np.asarray(constant.data)
        return repr(constant.type), value.shape, value.tobytes()
    return _describe(constant.data)


class _Splitter:
    """Walks a graph, and gathers its steps and its data. Unless `general`, it changes nothing."""

    def __init__(self, given: Sequence[Tensor], general: bool) -> None:
        self.general, self.count = general, len(given)
        self.inputs = {number: self._opened(each.type) for number, each in enumerate(given)}
        self.data: list[Any] = []
        self.steps: list[_Step] = []
        self._numbers: dict[tuple[Tensor, bool], int] = {}
        self._earlier: dict[Hashable, tuple[int, ...]] = {}

    def _opened(self, own: Any, broadcasts: bool = True) -> Any:
        """Return a type with its lengths left open, except any of one that may broadcast."""
        if not (self.general and isinstance(own, pt.TensorType)):
            return own
        return own.clone(shape=[1 if length == 1 and broadcasts else None for length in own.shape])

    def _input(self, variable: Tensor, broadcasts: bool = True) -> int:
        """Return the number of a constant or shared variable that is to be an input."""
        if (key := (variable, broadcasts)) not in self._numbers:
            self._numbers[key], self.count = self.count, self.count + 1
            self.inputs[self._numbers[key]] = self._opened(variable.type, broadcasts)
            self.data.append(variable if isinstance(variable, SharedVariable) else variable.data)
        return self._numbers[key]

    def argument(self, value: int | Constant, op: Op | None) -> int | Constant:
        """Return a value as a step takes it."""
        is_data = self.general and isinstance(value, Constant) and _is_data(value, op)
        return self._input(value, not isinstance(op, _NEVER_BROADCAST)) if is_data else value

    def walk(self, outputs: Sequence[Tensor], known: dict[Tensor, Any]) -> list[int | Constant]:
        """Add the steps that lead to some outputs, from variables whose values are `known`."""

        def value_of(variable: Tensor) -> int | Constant:
            if variable in known:
                return known[variable]
            if isinstance(variable, Constant):
                return variable
            if not isinstance(variable, SharedVariable):
                raise ValueError(f"The graph needs a value for {variable}, which is no input.")
            return self._input(variable)

        for node in toposort(outputs, blockers=list(known)):
            results = self._apply(node, list(map(value_of, node.inputs)))
            known.update(zip(node.outputs, results, strict=True))
        return list(map(value_of, outputs))

    def _apply(self, node: Any, values: list[int | Constant]) -> Sequence[int | Constant]:
        op = node.op
        if not self.general:
            return self._add_step(node, values)
        if _is_shorthand(op):
            return self.walk(op.inner_outputs, dict(zip(op.inner_inputs, values, strict=True)))
        description = _describe(op)
        if not any(isinstance(value, int) for value in values):
            try:
                results = perform(node, [constant.data for constant in values])  # type: ignore[union-attr]
            except (ArithmeticError, AssertionError, NotImplementedError, ValueError):
                # A failed check on a constant stays in the graph, where it means zero density.
                pass
            else:
                pairs = zip(node.outputs, results, strict=True)
                return [each.type.make_constant(result) for each, result in pairs]
        # Once their constants are separate inputs, PyTensor could not tell that two steps agree.
        same = description, *(v if isinstance(v, int) else _content(v) for v in values)
        same += tuple(each.type for each in node.outputs)
        if same not in self._earlier:
            self._earlier[same] = self._add_step(node, values)
        return self._earlier[same]

    def _add_step(self, node: Any, values: list[int | Constant]) -> tuple[int, ...]:
        arguments = tuple(self.argument(value, node.op) for value in values)
        results = tuple(range(self.count, self.count + len(node.outputs)))
        self.count += len(results)
        types = tuple(self._opened(each.type) for each in node.outputs)
        self.steps.append(_Step(node.op, arguments, results, types))
        return results


def _fingerprint(inputs: Mapping[int, Any], steps: Sequence[_Step], outputs: Sequence[Any]) -> str:
    def written(values: Sequence[int | Constant]) -> list[Any]:
        return [value if isinstance(value, int) else _content(value) for value in values]

    parts = [(_describe(s.op), written(s.arguments), s.results, s.types) for s in steps]
    return hashlib.sha256(repr((inputs, parts, written(outputs))).encode()).hexdigest()


def split(inputs: Sequence[Tensor], outputs: Sequence[Tensor]) -> tuple[Template, list[Any]]:
    """Return a graph's template, and the arrays and shared variables that are its other inputs."""

    def attempt(general: bool) -> tuple[Template, list[Any]]:
        splitter = _Splitter(inputs, general)
        found = splitter.walk(outputs, {each: number for number, each in enumerate(inputs)})
        ends = tuple(splitter.argument(value, None) for value in found)
        parts = splitter.inputs, tuple(splitter.steps), ends
        return Template(*parts, _fingerprint(*parts) if general else None), splitter.data

    try:
        return attempt(general=True)
    except _UnknownOpError:
        return attempt(general=False)
