"""Evaluating PyTensor graphs in Python, which is quicker than compiling if they are used once."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pytensor
from pytensor.compile import SharedVariable
from pytensor.graph.op import HasInnerGraph
from pytensor.graph.traversal import toposort
from pytensor.tensor.random.op import RandomVariable

from pymc_tsm._backend.compat import Tensor, without_compiler


def perform(node: Any, values: Sequence[Any]) -> list[Any]:
    """Return the outputs of one node of a graph, given the values of its inputs."""
    cells: list[list[Any]] = [[None] for _ in node.outputs]
    # Without this, NumPy would take the reciprocal of an integer as an integer.
    node.op.prepare_node(node, None, None, "py")
    with np.errstate(all="ignore"):
        node.op.perform(node, list(values), cells)
    return [cell[0] for cell in cells]


def evaluate_all(
    expressions: Sequence[Tensor], inputs: Mapping[Tensor, Any] | None = None
) -> list[np.ndarray]:
    """Return the values of some graphs, given those of any of their variables."""
    inputs = inputs or {}
    nodes = list(toposort(expressions, blockers=list(inputs)))
    # PyTensor's rewrites find the shape of a random variable without drawing it.
    if any(isinstance(node.op, RandomVariable | HasInnerGraph) for node in nodes):
        with without_compiler():
            function = pytensor.function(list(inputs), list(expressions), on_unused_input="ignore")
        return function(*inputs.values())
    known = {each: each.type.filter(value, allow_downcast=True) for each, value in inputs.items()}

    def value_of(variable: Tensor) -> Any:
        if variable in known:
            return known[variable]
        if isinstance(variable, SharedVariable):
            return variable.get_value()
        if not hasattr(variable, "data"):
            raise pytensor.graph.utils.MissingInputError(f"{variable} has no value.")
        return variable.data

    for node in nodes:
        known.update(zip(node.outputs, perform(node, [*map(value_of, node.inputs)]), strict=True))
    return [np.array(value_of(each)) for each in expressions]


def evaluate(expression: Tensor, inputs: Mapping[Tensor, Any] | None = None) -> np.ndarray:
    """Return the value of a graph, given those of any free inputs."""
    return evaluate_all([expression], inputs)[0]
