"""A folded density as a model for nutpie, whose chains then never call Python.

nutpie calls two C functions, and passes each a pointer of our choosing. That pointer leads to the
density's own code and data, so the two functions are the same for every model.
"""

import dataclasses
import inspect
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numba
import numpy as np
from numba import carray
from numba.core import types
from numba.extending import intrinsic

from pymc_tsm._backend.kernels.jit import Array, c_function
from pymc_tsm.inference.steps.hamiltonian.folding import Folded, Shares, folded_density

#: The name of the one variable in nutpie's trace.
FOLDED = "z"

_NUMBERS, _INTEGERS = types.CPointer(types.float64), types.CPointer(types.intp)
# With this status nutpie counts a divergence, and goes on.
_ZERO_DENSITY = 4


@intrinsic
def _pointer(_: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(types.voidptr))

    return types.voidptr(types.intp), generate


def _header(folded: Folded) -> np.ndarray:
    """Return the lengths and addresses that `_log_density` reads."""
    table, shares = folded.function.table, folded.shares
    addresses = [array.ctypes.data for array in (table, *shares)]
    return np.array([folded.function.address, len(table), *shares.whiteners.shape, *addresses])


def _log_density(size: int, z: Any, gradient: Any, value: Any, header: Any) -> int:
    m, apart, d, length = header[2], header[3], header[4], np.intp(size)
    shares = Shares(
        carray(_pointer(header[6]), (m, d), np.float64),
        carray(_pointer(header[7]), (m, d, d), np.float64),
        carray(_pointer(header[8]), m, np.float64),
        carray(_pointer(header[9]), (m, apart, d), np.float64),
        carray(_pointer(header[10]), m, np.float64),
    )
    table = carray(_pointer(header[5]), header[1], np.intp)
    value[0] = folded_density(
        header[0], table, shares, carray(z, length), np.empty(m), carray(gradient, length)
    )
    return 0 if abs(value[0]) < np.inf else _ZERO_DENSITY


def _record(size: int, recorded: int, z: Any, out: Any, header: Any) -> int:
    for a in range(size):
        out[a] = z[a]
    return 0


def nutpie_model(folded: Folded, size: int, draw_start: Callable[[int], Array]) -> Any:
    """Return what ``nutpie.sample`` takes. Each chain starts at ``draw_start(seed)``."""
    from nutpie.compile_pymc import CompiledPyMCModel

    count = numba.uint64
    density = c_function(_log_density, types.int64(count, _NUMBERS, _NUMBERS, _NUMBERS, _INTEGERS))
    record = c_function(_record, types.int64(count, count, _NUMBERS, _NUMBERS, _INTEGERS))
    known = {
        "compiled_logp_func": SimpleNamespace(address=density),
        "compiled_expand_func": SimpleNamespace(address=record),
        "initial_point_func": draw_start,
        "user_data": _header(folded),
        # The header holds bare addresses, so the model must keep what is behind them.
        "logp_func": folded,
        "n_expanded": size,
        "_n_dim": size,
        "shape_info": ([FOLDED], [slice(size)], [(size,)]),
        "_shapes": {FOLDED: (size,)},
        "_coords": {},
        "dims": {},
    }
    # nutpie's releases differ in the fields that only its own compiler uses.
    unused = dict.fromkeys(field.name for field in dataclasses.fields(CompiledPyMCModel))
    return CompiledPyMCModel(**unused | known)


def low_rank_adaptation() -> dict[str, Any]:
    """Return the arguments that make ``nutpie.sample`` adapt a low-rank mass matrix."""
    from nutpie.sample import sample

    if "adaptation" in inspect.signature(sample).parameters:
        return {"adaptation": "low_rank"}
    return {"low_rank_modified_mass_matrix": True}
