"""Data that a graph holds as constants, or reads as it runs so that one compile serves many."""

from typing import Any, Generic, TypeVar

import numpy as np
import pytensor
import pytensor.tensor as pt

from pymc_tsm._jit import Array
from pymc_tsm.ops.kernel import is_symbolic

_Tuple = TypeVar("_Tuple", bound=tuple)


class Shared(Generic[_Tuple]):
    """A named tuple of arrays, and the same tuple of `tensors`, which are constants at first.

    Parameters
    ----------
    name : str
        A name that no other such tuple in the model has.
    arrays : named tuple
    resizable : bool
        Whether each array's first axis may change its length. If not, one variable holds them all,
        since nutpie compiles for half a second for each.
    """

    def __init__(self, name: str, arrays: _Tuple, resizable: bool = False) -> None:
        self.name, self.arrays, self.resizable = name, arrays, resizable
        self.tensors = type(arrays)(*(pt.constant(np.array(each, float)) for each in arrays))

    @property
    def values(self) -> dict[str, Array]:
        """The values of the shared variables, by name."""
        if self.resizable:
            return {f"{self.name}:{i}": each for i, each in enumerate(self.arrays)}
        return {f"{self.name}:all": np.concatenate([np.ravel(each) for each in self.arrays])}

    def make_variable(self) -> None:
        """Let later graphs read the `values` from shared variables, which compile more slowly."""
        held = [
            pytensor.shared(
                each, name, shape=(None, *each.shape[1:]) if self.resizable else each.shape
            )
            for name, each in self.values.items()
        ]
        if not self.resizable:
            ends = np.cumsum([np.size(each) for each in self.arrays]).tolist()
            parts = zip([0, *ends], ends, map(np.shape, self.arrays), strict=False)
            held = [held[0][i:j].reshape(shape) if shape else held[0][i] for i, j, shape in parts]
        self.tensors = type(self.arrays)(*held)

    def like(self, *values: Any) -> _Tuple:
        """Return the tensors if any of some values is one, and otherwise the arrays."""
        return self.tensors if is_symbolic(*values) else self.arrays
