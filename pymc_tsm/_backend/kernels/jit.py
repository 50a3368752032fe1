"""How kernels are compiled: Numba settings, the disk cache and stack vectors."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

import llvmlite.binding
import numba
import numpy as np
from numba.core import cgutils, types
from numba.extending import intrinsic
from numpy.typing import NDArray

from pymc_tsm._backend.kernels.dispatcher import CachedKernel

Array = NDArray[np.float64]
Indices = NDArray[np.intp]

#: A tuple of zeros. Its length is part of its Numba type, so ``len(size)`` is a compile-time
#: constant: loops over it unroll, and each length is compiled and cached by itself.
Size = tuple[int, ...]

_Function = TypeVar("_Function", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy"}
# Hot loops may reorder their sums, which lets them vectorise. Other code keeps exact arithmetic,
# so that its tests for NaN and infinity hold.
_REORDER = {"contract", "reassoc", "nsz"}
_INTERNAL = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, **_OPTIONS}
LOOP_OPTIONS = {"_nrt": False, "forceinline": True, "fastmath": _REORDER, **_INTERNAL}
# An option left unset is inherited from the first caller, whose choice would then be cached.
_NOT_INHERITED = {"_nrt": True, "forceinline": False, "fastmath": False}
_KERNEL_OPTIONS = {"nopython": True, "nogil": True, **_NOT_INHERITED, **_OPTIONS}
_TAYLOR = tuple(1 / math.factorial(order) for order in range(12))


def kernel(function: _Function) -> _Function:
    """Compile a function on its first call, and keep the result on disk (``@kernel``)."""
    if numba.config.DISABLE_JIT:
        return function
    return CachedKernel(function, targetoptions={**_KERNEL_OPTIONS, "no_cfunc_wrapper": True})


@cache
def c_function(function: Callable[..., Any], signature: Any) -> int:
    """Return the address at which C can call a function. It is kept on disk, as a kernel is."""
    compiled = CachedKernel(function, targetoptions={**_KERNEL_OPTIONS, "no_cfunc_wrapper": False})
    compiled.compile(signature)
    result = compiled.overloads[signature.args]
    return result.library.get_pointer_to_function(result.fndesc.llvm_cfunc_wrapper_name)


def kernel_helper(function: _Function) -> _Function:
    """Compile a function that only kernels call."""
    return numba.njit(**_INTERNAL)(function)


def kernel_loop(function: _Function) -> _Function:
    """Compile part of a hot loop. It is inlined, counts no references, and cannot allocate.

    Do not call ``np.isfinite`` in it: that tests ``x - x``, which reordering turns into 0.
    """
    return numba.njit(**LOOP_OPTIONS)(function)


def by_address(result: Any, symbol: str) -> Any:
    """Return a function for Numba code, which calls a kernel's ``CompileResult`` on a tuple.

    A plain call would copy the kernel's code into each caller and optimise it again, at every level
    of a PyTensor graph. This leaves only `symbol` there. It also accepts read-only arrays, for
    which Numba would compile a second kernel; no kernel writes to its inputs.
    """
    address = result.library.get_pointer_to_function(result.fndesc.llvm_func_name)
    llvmlite.binding.add_symbol(symbol, address)
    return_type, argument_types = result.signature.return_type, result.signature.args

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        convention = context.call_conv
        function_type = convention.get_function_type(return_type, argument_types)
        function = cgutils.get_or_insert_function(builder.module, function_type, symbol)
        values = cgutils.unpack_tuple(builder, arguments[0])
        status, value = convention.call_function(
            builder, function, return_type, argument_types, values
        )
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return value

    return intrinsic(lambda _, packed: (return_type(packed), generate))


@intrinsic
def stack_vector(_: Any, size: Any) -> Any:
    """Return ``len(size)`` zeros on the stack; they must not outlive the calling function.

    The compiler knows that such a vector overlaps no other array, and keeps it in registers.
    """
    vector_type = types.Array(types.float64, 1, "C")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        storage_type = context.get_value_type(types.UniTuple(types.float64, len(size)))
        storage = cgutils.alloca_once(builder, storage_type, zfill=True)
        vector = context.make_array(vector_type)(context, builder)
        itemsize = context.get_constant(types.intp, 8)
        context.populate_array(
            vector,
            data=builder.bitcast(storage, vector.data.type),
            shape=[context.get_constant(types.intp, len(size))],
            strides=[itemsize],
            itemsize=itemsize,
            meminfo=None,
        )
        return vector._getvalue()

    return vector_type(size), generate


@intrinsic
def _power_of_two(_: Any, biased: Any) -> Any:
    """Return ``2**n``, given ``2**52 + 1023 + n``, whose last bits are that power's exponent."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], context.get_value_type(types.int64))
        return builder.bitcast(builder.shl(bits, bits.type(52)), arguments[0].type)

    return types.float64(types.float64), generate


@kernel_loop
def exp(x: float) -> float:
    """Return ``np.exp(x)`` for x up to 700, to 1e-13, so that it vectorises. Tiny values are 0."""
    n = np.rint(x * 1.4426950408889634)
    rest = x - n * 0.6931471805599453
    # The series' even and odd terms are summed side by side, which halves the wait for each.
    square, even, odd = rest * rest, _TAYLOR[10], _TAYLOR[11]
    for order in (8, 6, 4, 2, 0):
        even, odd = even * square + _TAYLOR[order], odd * square + _TAYLOR[order + 1]
    return 0.0 if x < -700.0 else (even + rest * odd) * _power_of_two(n + (2.0**52 + 1023))
