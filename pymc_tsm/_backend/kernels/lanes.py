"""A Numba type for eight floats that the processor works on at once (SIMD).

LLVM vectorises long loops by itself, but not eight recursions that run side by side. With this type
such code reads as if it were scalar: arithmetic and comparisons act on each lane, and a float
stands for itself in every lane. LLVM splits the vectors on processors whose registers are narrower.
Use it only inside a ``@kernel_loop``.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_cast,
    models,
    register_model,
    type_callable,
)

from pymc_tsm._backend.kernels.jit import Array, kernel_helper, kernel_loop

LANES = 8

#: A float in each lane, a truth value in each lane, and an array whose entries are `Lanes`.
Lanes = Any
Mask = Any
LaneArray = Any

_FLOATS, _BITS = ir.VectorType(ir.DoubleType(), LANES), ir.VectorType(ir.IntType(1), LANES)
_INDEX = ir.IntType(32)


class _MaskType(types.Type):
    vector = _BITS


class _LanesType(types.Type):
    vector = _FLOATS

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return context.can_convert(other, types.float64) if isinstance(other, types.Float) else None


_lanes, _mask = _LanesType("lanes"), _MaskType("mask")


@register_model(_LanesType)
@register_model(_MaskType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, numba_type.vector)


def _pack(builder: Any, values: list[Any]) -> Any:
    vector = _FLOATS(ir.Undefined)
    for index, value in enumerate(values):
        vector = builder.insert_element(vector, value, _INDEX(index))
    return vector


@lower_cast(types.Float, _LanesType)
def _from_float(context: Any, builder: Any, source: Any, _: Any, value: Any) -> Any:
    first = _pack(builder, [context.cast(builder, value, source, types.float64)])
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, LANES)(None))


def _define(function: Any, operand: Any, result: Any, instruction: str, *options: str) -> None:
    """Make a binary operator one LLVM instruction."""

    @type_callable(function)
    def infer(context: Any) -> Callable[..., Any]:
        def typer(left: Any, right: Any) -> Any:
            applies = operand in (left, right) and context.unify_pairs(left, right) == operand
            return result(operand, operand) if applies else None

        return typer

    @lower_builtin(function, type(operand), type(operand))
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*options, *arguments)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), _lanes, _lanes, _instruction)
    _define(getattr(operator, f"i{_name}"), _lanes, _lanes, _instruction)
for _name, _symbol in {"eq": "==", "lt": "<", "le": "<=", "gt": ">"}.items():
    _define(getattr(operator, _name), _lanes, _mask, "fcmp_ordered", _symbol)
_define(operator.eq, _mask, _mask, "icmp_unsigned", "==")
_define(operator.and_, _mask, _mask, "and_")


@intrinsic
def broadcast(_: Any, value: Any) -> Any:
    """Return a float in every lane."""
    return _lanes(_lanes), lambda _, __, ___, values: values[0]


@intrinsic
def where(_: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """Return `chosen` in the lanes where `mask` holds, and `otherwise` in the rest."""
    return _lanes(_mask, _lanes, _lanes), lambda _, builder, __, values: builder.select(*values)


@intrinsic
def every(_: Any, mask: Any) -> Any:
    """Say whether a mask holds in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], ir.IntType(LANES))
        return builder.icmp_unsigned("==", bits, bits.type(-1))

    return types.boolean(_mask), generate


@intrinsic
def lane(_: Any, values: Any, index: Any) -> Any:
    """Return the float in one lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.extract_element(*arguments)

    return types.float64(_lanes, types.intp), generate


@intrinsic
def lane_numbers(_: Any) -> Any:
    """Return 0 in the first lane, 1 in the second, and so on."""
    return _lanes(), lambda *_: _FLOATS([float(index) for index in range(LANES)])


@intrinsic
def _split_exponent(_: Any, values: Any) -> Any:
    """Return m and e such that each positive, normal float is ``m * 2**e``, with m² in [0.5, 2)."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        integers = ir.VectorType(ir.IntType(64), LANES)
        bits, fraction_bits = builder.bitcast(arguments[0], integers), integers(52)
        root_half = integers(int(np.float64(0.5**0.5).view(np.int64)))
        exponent = builder.ashr(builder.sub(bits, root_half), fraction_bits)
        mantissa = builder.sub(bits, builder.shl(exponent, fraction_bits))
        parts = builder.bitcast(mantissa, _FLOATS), builder.sitofp(exponent, _FLOATS)
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(_lanes, 2)(_lanes), generate


@kernel_loop
def log(values: Lanes) -> Lanes:
    """Return the logarithm of each lane, or NaN unless it is a positive, finite, normal float."""
    mantissa, exponent = _split_exponent(values)
    # This is the series of 2 atanh(ratio), and the ratio is at most 0.172 in size.
    ratio, series = (mantissa - 1.0) / (mantissa + 1.0), broadcast(0.0)
    for order in range(19, 0, -2):
        series = series * (ratio * ratio) + 2.0 / order
    is_normal = (values > 1e-307) & (values < np.inf)
    return where(is_normal, exponent * np.log(2.0) + ratio * series, np.nan)


@intrinsic
def gather(_: Any, vector: Any, first: Any, stride: Any) -> Any:
    """Return ``vector[first::stride]`` as lanes. The last entry stands for any beyond the end."""
    if not (vector.dtype == types.float64 and vector.ndim == 1 and vector.layout == "C"):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(vector)(context, builder, arguments[0])
        index, step = arguments[1:]
        last, values = builder.sub(builder.extract_value(array.shape, 0), index.type(1)), []
        for _ in range(LANES):
            inside = builder.select(builder.icmp_signed("<", index, last), index, last)
            values.append(builder.load(builder.gep(array.data, [inside])))
            index = builder.add(index, step)
        return _pack(builder, values)

    return _lanes(vector, types.intp, types.intp), generate


@kernel_loop
def scatter(values: Lanes, vector: Any, first: int, stride: int) -> None:
    """Write lanes to ``vector[first::stride]``, as far as that reaches."""
    for own in range(LANES):
        if first + own * stride < len(vector):
            vector[np.uintp(first + own * stride)] = lane(values, own)


@kernel_helper
def aligned_empty(shape: tuple[int, ...]) -> Array:
    """Return an unset array for `as_lanes`, in which no entry straddles two lines of the cache."""
    size = 1
    for length in shape:
        size *= length
    memory = np.empty(size + LANES)
    first = -np.intp(memory.ctypes.data) // 8 % LANES
    return memory[first : first + size].reshape(shape)


def _view(context: Any, builder: Any, array_type: Any, data: Any, shape: list[Any]) -> Any:
    """Return an array of lanes on memory that it does not own."""
    array = context.make_array(array_type)(context, builder)
    strides = [context.get_constant(types.intp, 8 * LANES)]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    data = builder.bitcast(data, array.data.type)
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None
    )
    return array._getvalue()


@intrinsic
def as_lanes(_: Any, floats: Any) -> Any:
    """View an array in row order, whose last axis has length `LANES`, as an array of lanes."""
    if not (floats.dtype == types.float64 and floats.layout == "C"):
        return None
    array_type = types.Array(_lanes, floats.ndim - 1, "C", aligned=False)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(floats)(context, builder, arguments[0])
        shape = cgutils.unpack_tuple(builder, array.shape)[:-1]
        return _view(context, builder, array_type, array.data, shape)

    return array_type(floats), generate


def _on_stack(ndim: int, size: Any) -> Any:
    array_type = types.Array(_lanes, ndim, "C")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        storage = cgutils.alloca_once(builder, ir.ArrayType(_FLOATS, len(size) ** ndim))
        shape = [context.get_constant(types.intp, len(size))] * ndim
        return _view(context, builder, array_type, storage, shape)

    return array_type(size), generate


@intrinsic
def lane_vector(_: Any, size: Any) -> Any:
    """Return ``len(size)`` lanes on the stack, unset. They must not outlive the caller."""
    return _on_stack(1, size)


@intrinsic
def lane_matrix(_: Any, size: Any) -> Any:
    """Return a square matrix of lanes on the stack, like `lane_vector`."""
    return _on_stack(2, size)
