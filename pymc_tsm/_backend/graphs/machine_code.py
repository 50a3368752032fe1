"""Compiling a template to machine code, which is kept in memory and on disk.

All such code has one signature, ``(table, point, out)``. `point` holds the variables, flattened one
after another, and the outputs are written to `out` in the same way. `table` gives each input's
place and then its lengths: an offset into `point` for a variable, and an address for any data.
So a sampler's compiled loop can call any model's code by its address, and is itself compiled once.
"""

import hashlib
import inspect
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numba
import numpy as np
import pymc
import pytensor
import pytensor.tensor as pt
from numba.core import cgutils, types
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array
from pytensor.compile.mode import get_mode
from pytensor.gradient import NullTypeGradError
from pytensor.graph.basic import Constant
from pytensor.graph.replace import graph_replace
from pytensor.graph.rewriting.utils import rewrite_graph

from pymc_tsm._backend.compat import (
    Tensor,
    numba_constant,
    numba_function,
    quiet_rewrites,
    without_compiler,
)
from pymc_tsm._backend.graphs.template import Template
from pymc_tsm._backend.kernels.dispatcher import load_or_compile, toolchain
from pymc_tsm._backend.kernels.jit import Array, kernel_helper
from pymc_tsm._backend.kernels.linkage import self_contained
from pymc_tsm._backend.kernels.op import KernelOp

_ARGUMENTS = types.intp[::1], types.float64[::1], types.float64[::1]
_WRONG_SIZE = "A model's variable has another size than it had at the starting point."

_loaded: dict[str, "MachineCode"] = {}


class MachineCode(NamedTuple):
    """A compiled template.

    Attributes
    ----------
    result : numba.core.compiler.CompileResult
    has_gradient : bool
        Whether the gradient of the first output, in each variable, follows the outputs.
    kernels : tuple
        Each `KernelOp` that the code calls, with the symbol by which it does.
    """

    result: Any
    has_gradient: bool
    kernels: tuple[tuple[KernelOp, str], ...]

    @property
    def address(self) -> int:
        """What `call` takes."""
        return self.result.library.get_pointer_to_function(self.result.fndesc.llvm_func_name)


@intrinsic
def call(_: Any, address: Any, table: Any, point: Any, out: Any) -> Any:
    """In a kernel, run the code at an address. Return False if it raised an exception."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        convention = context.call_conv
        pointer = convention.get_function_type(types.none, _ARGUMENTS).as_pointer()
        function = builder.inttoptr(arguments[0], pointer)
        status, _ = convention.call_function(
            builder, function, types.none, _ARGUMENTS, arguments[1:]
        )
        return builder.not_(status.is_error)

    return types.boolean(types.intp, *_ARGUMENTS), generate


def _input_reader(inputs: Sequence[Tensor], variables: int) -> Any:
    """Return a function for Numba code, which makes the inputs' arrays from a table and a point."""
    arrays = [types.Array(numba.from_dtype(np.dtype(x.dtype)), x.ndim, "C") for x in inputs]
    packed = types.Tuple(arrays)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        table, point = (
            context.make_array(kind)(context, builder, value).data
            for kind, value in zip(_ARGUMENTS, arguments, strict=False)
        )
        count = sum(1 + each.ndim for each in arrays)
        entries = (builder.load(cgutils.gep(builder, table, i)) for i in range(count))
        made = []
        for number, kind in enumerate(arrays):
            array, place = context.make_array(kind)(context, builder), next(entries)
            shape = [next(entries) for _ in range(kind.ndim)]
            itemsize = context.get_abi_sizeof(context.get_data_type(kind.dtype))
            strides = [context.get_constant(types.intp, itemsize)]
            for length in shape[:0:-1]:
                strides.insert(0, builder.mul(strides[0], length))
            is_variable = number < variables
            data = builder.gep(point, [place]) if is_variable else None
            populate_array(
                array,
                data=data if is_variable else builder.inttoptr(place, array.data.type),
                shape=shape,
                strides=strides[: kind.ndim],
                itemsize=itemsize,
                meminfo=None,
            )
            made.append(array._getvalue())
        return context.make_tuple(builder, packed, made)

    return intrinsic(lambda _, table, point: (packed(table, point), generate))


@kernel_helper
def _write(values: Array, out: Array, start: int) -> int:
    """Copy an array to a place in a vector, and return the place after it."""
    if start + values.size > len(out):
        raise ValueError(_WRONG_SIZE)
    # Numba's `flat` reads the wrong memory for a strided array without dimensions.
    for index in np.ndindex(values.shape):
        out[start] = values[index]
        start += 1
    return start


def stabilised(logp: Tensor) -> Tensor:
    """Return a log density in a form that does not overflow, and whose gradient does not either."""
    return rewrite_graph(logp, include=("canonicalize", "stabilize"))


def with_gradient(logp: Tensor, variables: list[Tensor]) -> list[Tensor]:
    """Return a log density, and then its gradient in each of some variables if it has one."""
    outputs = [stabilised(logp)]
    with suppress(NotImplementedError, NullTypeGradError):
        outputs += pt.grad(outputs[0], variables, disconnected_inputs="ignore")
    return outputs


def _graph(template: Template, variables: int, gradient: bool) -> tuple[list[Tensor], list[Tensor]]:
    """Return a template's inputs and outputs, and then any gradient that it has."""
    own = [each() for each in template.inputs.values()]
    outputs = [pt.as_tensor_variable(each) for each in template.graph(own)]
    if gradient:
        outputs = with_gradient(outputs[0], own[:variables])
    # A point is in double precision, whatever its variables are in.
    narrow = {x: x.type.clone(dtype="float64")() for x in own[:variables] if x.dtype != "float64"}
    if narrow:
        casts = {x: wide.astype(x.dtype) for x, wide in narrow.items()}
        outputs = graph_replace(outputs, casts, strict=False)
    return [narrow.get(each, each) for each in own], outputs


def _as_python(graph: Any, variables: int) -> Any:
    """Return a function for Numba to compile, which calls each Op of a rewritten graph in turn.

    PyTensor's own has three more levels of calls, at each of which all the code is optimised again.
    """
    scope: dict[str, Any] = {"__name__": __name__, "np": np, "write": _write}
    scope["read"] = _input_reader(graph.inputs, variables)
    names = {each: f"inputs[{number}]" for number, each in enumerate(graph.inputs)}

    def name_of(variable: Tensor) -> str:
        name = names.setdefault(variable, f"value_{len(names)}")
        if isinstance(variable, Constant):
            scope[name] = numba_constant(variable)
        return name

    lines = ["def run(table, point, out):", "inputs, end = read(table, point), 0"]
    for number, node in enumerate(graph.toposort()):
        scope[f"op_{number}"] = numba_function(node)
        results, arguments = (", ".join(map(name_of, each)) for each in (node.outputs, node.inputs))
        lines += [f"{results} = op_{number}({arguments})"]
    lines += [f"end = write(np.asarray({name_of(each)}), out, end)" for each in graph.outputs]
    lines += [f"if end != len(out): raise ValueError({_WRONG_SIZE!r})"]
    exec("\n    ".join(lines), scope)
    return scope["run"]


def _compile(template: Template, variables: int, gradient: bool) -> MachineCode:
    mode = get_mode("NUMBA").including("local_check_parameter_to_ninf_switch")
    with without_compiler(), quiet_rewrites():
        inputs, outputs = _graph(template, variables, gradient)
        rewritten = pytensor.function(inputs, outputs, mode, on_unused_input="ignore").maker.fgraph
    run = _as_python(rewritten, variables)
    with self_contained():
        function = numba.njit(_ARGUMENTS, nogil=True, no_cfunc_wrapper=True)(run)
    ops = {node.op for node in rewritten.apply_nodes if isinstance(node.op, KernelOp)}
    kernels = tuple((op, op.link()[0]) for op in ops)
    return MachineCode(function.overloads[_ARGUMENTS], gradient and len(outputs) > 1, kernels)


@cache
def _toolchain() -> tuple[Any, ...]:
    """Return all that the code depends on besides its template. Kernels are called by address."""
    sources = [*sorted(Path(__file__).parent.glob("*.py")), Path(inspect.getfile(KernelOp))]
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
    return digest, pymc.__version__, pytensor.__version__, toolchain()


def _restore(rebuild: Callable[[], Any], metadata: tuple[bool, Any]) -> MachineCode | None:
    has_gradient, kernels = metadata
    # A kernel that now returns other types has another symbol, which this code does not call.
    if any(op.link()[0] != symbol for op, symbol in kernels):
        return None
    return MachineCode(rebuild(), has_gradient, kernels)


def machine_code(template: Template, variables: int, gradient: bool) -> MachineCode:
    """Return a template's code: from memory, from disk, or else newly compiled.

    Its first inputs, as many as `variables`, are read from the point. With `gradient`, it has one
    output, which is differentiated in those if it can be.
    """
    if template.fingerprint is None:
        return _compile(template, variables, gradient)
    settings = variables, gradient, pytensor.config.floatX, pytensor.config.numba__fastmath
    digest = hashlib.sha256(repr((template.fingerprint, settings, _toolchain())).encode())

    def compile_() -> tuple[MachineCode, Any, Any]:
        code = _compile(template, variables, gradient)
        return code, code.result, code[1:]

    if (name := f"graphs/{digest.hexdigest()[:40]}") not in _loaded:
        _loaded[name] = load_or_compile(name, _restore, compile_)
    return _loaded[name]
