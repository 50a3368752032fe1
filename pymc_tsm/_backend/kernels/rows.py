"""Arithmetic on short rows, in vector instructions.

LLVM unrolls a loop whose length it knows, and then works on one number at a time. These functions
work on four. Each acts on the first ``len(size)`` entries of contiguous vectors, and checks no
bounds. Use them only inside a ``@kernel_loop``.
"""

from collections.abc import Iterator
from typing import Any

from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

_WIDEST, _INDEX = 4, ir.IntType(32)


def _is_row(kind: Any) -> bool:
    return (
        isinstance(kind, types.Array)
        and (kind.dtype, kind.ndim, kind.layout) == (types.float64, 1, "C")
    )  # fmt: skip


def _pieces(length: int) -> Iterator[tuple[int, int]]:
    """Yield the first index and the width of each piece of a row."""
    first = 0
    for width in (_WIDEST, 2, 1):
        while first + width <= length:
            yield first, width
            first += width


def _address(context: Any, builder: Any, kind: Any, row: Any, first: int, width: int) -> Any:
    data = context.make_array(kind)(context, builder, row).data
    piece = ir.VectorType(ir.DoubleType(), width)
    return builder.bitcast(builder.gep(data, [_INDEX(first)]), piece.as_pointer())


def _load(context: Any, builder: Any, kind: Any, value: Any, first: int, width: int) -> Any:
    """Return a piece of a row. A number stands for a row of itself."""
    if _is_row(kind):
        return builder.load(_address(context, builder, kind, value, first, width), align=8)
    empty = ir.VectorType(ir.DoubleType(), width)(ir.Undefined)
    one = builder.insert_element(empty, value, _INDEX(0))
    return builder.shuffle_vector(one, one, ir.VectorType(_INDEX, width)(None))


def _product(context: Any, builder: Any, signature: Any, arguments: Any, *piece: int) -> Any:
    """Return a piece of the product of the two arguments that follow `size`."""
    left, right = (_load(context, builder, signature.args[i], arguments[i], *piece) for i in (1, 2))
    return builder.fmul(left, right)


def _product_into(adding: bool, size: Any, left: Any, right: Any, out: Any) -> Any:
    if not (_is_row(out) and all(_is_row(each) or each == types.float64 for each in (left, right))):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        for piece in _pieces(len(size)):
            value = _product(context, builder, signature, arguments, *piece)
            address = _address(context, builder, out, arguments[-1], *piece)
            if adding:
                value = builder.fadd(value, builder.load(address, align=8))
            builder.store(value, address, align=8)
        return context.get_dummy_value()

    return types.none(size, left, right, out), generate


@intrinsic
def set_row(_: Any, size: Any, left: Any, right: Any, out: Any) -> Any:
    """Write ``left * right`` to `out`. Each of the two is a row or a float."""
    return _product_into(False, size, left, right, out)


@intrinsic
def add_row(_: Any, size: Any, left: Any, right: Any, out: Any) -> Any:
    """Add ``left * right`` to `out`. Each of the two is a row or a float."""
    return _product_into(True, size, left, right, out)


@intrinsic
def row_dot(_: Any, size: Any, left: Any, right: Any) -> Any:
    """Return the inner product of two rows."""
    if not (_is_row(left) and _is_row(right)):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sums: dict[int, Any] = {}
        for first, width in _pieces(len(size)):
            value = _product(context, builder, signature, arguments, first, width)
            sums[width] = builder.fadd(sums[width], value) if width in sums else value
        total = ir.DoubleType()(0.0)
        for width, value in sums.items():
            for lane in range(width):
                total = builder.fadd(total, builder.extract_element(value, _INDEX(lane)))
        return total

    return types.float64(size, left, right), generate
