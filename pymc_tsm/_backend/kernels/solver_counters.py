"""Counts of a solver's successes and failures, which compiled code can add to from any thread.

When a pricing equation cannot be solved, the sampler sees only a density of zero. These counts let
a fit report how often that happened.
"""

from typing import Any

import llvmlite.binding
import numpy as np
from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

#: The names of the counts, as attributes of a posterior or statistics of a step.
NAMES = SOLVED, UNSOLVED = "solved", "unsolved"

_COUNTS = np.zeros(len(NAMES), np.int64)
# Cached code cannot hold an address, so it finds the counts by name when it is loaded.
_SYMBOL = "pymc_tsm_tally"
llvmlite.binding.add_symbol(_SYMBOL, _COUNTS.ctypes.data)


def solver_counts() -> dict[str, int]:
    """Return the counts so far."""
    return dict(zip(NAMES, _COUNTS.tolist(), strict=True))


@intrinsic
def count(_: Any, failed: Any) -> Any:
    """Count one attempt, given whether it failed."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        integer = ir.IntType(64)
        counts = builder.module.globals.get(_SYMBOL) or ir.GlobalVariable(
            builder.module, ir.ArrayType(integer, len(NAMES)), _SYMBOL
        )
        place = builder.gep(counts, [integer(0), builder.zext(arguments[0], integer)])
        builder.atomic_rmw("add", place, integer(1), "monotonic")
        return context.get_dummy_value()

    return types.void(types.boolean), generate
