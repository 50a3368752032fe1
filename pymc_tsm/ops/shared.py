"""Data that a compiled graph reads as it runs, so that other data need no second compile."""

from collections.abc import Collection
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np
import pytensor

from pymc_tsm._jit import Array
from pymc_tsm.ops.kernel import is_symbolic

_Tuple = TypeVar("_Tuple", bound=tuple)


class Shared(Generic[_Tuple]):
    """A named tuple of arrays, and the same tuple of shared variables.

    Parameters
    ----------
    name : str
        A prefix that no other such tuple in the model has.
    arrays : named tuple
    resizable : collection of str
        The fields whose first axis may change its length.
    """

    def __init__(self, name: str, arrays: _Tuple, resizable: Collection[str] = ()) -> None:
        self.name, self.arrays, self.resizable = name, arrays, resizable

    @property
    def values(self) -> dict[str, Array]:
        """The arrays, by the names of their shared variables."""
        fields = self.arrays._asdict()  # type: ignore[attr-defined]
        return {f"{self.name}:{field}": np.asarray(each, float) for field, each in fields.items()}

    @cached_property
    def tensors(self) -> _Tuple:
        """The shared variables."""

        def shared(name: str, value: Array) -> Any:
            resizable = name.rpartition(":")[2] in self.resizable
            shape = (None, *value.shape[1:]) if resizable else value.shape
            return pytensor.shared(value, name, shape=shape)

        return type(self.arrays)(*(shared(*each) for each in self.values.items()))

    def like(self, *values: Any) -> _Tuple:
        """Return the tensors if any of some values is one, and otherwise the arrays."""
        return self.tensors if is_symbolic(*values) else self.arrays
