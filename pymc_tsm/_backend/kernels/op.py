"""One wrapper that makes a Numba kernel a checked NumPy function and a PyTensor Op."""

import hashlib
import inspect
import pkgutil
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cache, cached_property
from typing import Any, Self

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.null_type import NullType
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors

from pymc_tsm._backend.compat import PortableOp, Tensor, register_numba
from pymc_tsm._backend.evaluate import evaluate
from pymc_tsm._backend.kernels.jit import by_address

Arrays = tuple[tuple[str, tuple[str, ...]], ...]

_resolved = cache(pkgutil.resolve_name)
_LEADING = ("measurement_type", "size", "square", "wide")
_ESTIMATED = (
    "This likelihood is an estimate, which has no gradient, so NUTS cannot sample it. Use tsm.fit, "
    'or pm.sample(step=tsm.PMMH(surrogate=True)), or give the block likelihood="cdkf".'
)


def is_symbolic(*values: Any) -> bool:
    """Say whether any value is a PyTensor variable."""
    return any(isinstance(value, Variable) for value in values)


def require_arrays(values: Mapping[str, Any], what: str) -> None:
    """Raise if any of some values is a tensor, for a formula that only NumPy can run."""
    if is_symbolic(*values.values()):
        raise TypeError(f"{what} takes no tensors. Compute it from the draws, by tsm.term_premia.")


def stacked(value: Any) -> Any:
    """Return nested lists that hold any tensor as one tensor, and anything else as it is."""
    if not isinstance(value, list | tuple):
        return value
    items = [stacked(item) for item in value]
    return (
        pt.stack([pt.as_tensor_variable(item) for item in items]) if is_symbolic(*items) else value
    )


def array_module(*values: Any) -> Any:
    """Return ``pytensor.tensor`` or ``numpy``, so that one formula serves tensors and arrays."""
    return pt if is_symbolic(*values) else np


def times(matrix: Any, vector: Any) -> Any:
    """Return ``matrix @ vector``, in a form that compiles faster than a call to BLAS."""
    return (matrix * vector).sum(axis=1)


def fixed_shape(tensor: Tensor) -> tuple[int, ...]:
    """Return the shape of an array or tensor. With ``dims``, PyMC leaves it out of the type."""
    if not is_symbolic(tensor):
        return np.shape(tensor)
    if None not in tensor.type.shape:
        return tensor.type.shape
    return tuple(int(length) for length in evaluate(tensor.shape))


def _parse(text: str) -> Arrays:
    found = re.findall(r"(\w+)\((\S*)\)", text)
    return tuple((name, tuple(dims.split(",")) if dims else ()) for name, dims in found)


def _path(function: Callable[..., Any]) -> str:
    return f"{function.__module__}:{function.__name__}"


@dataclass(frozen=True)
class Kernel:
    """A kernel and the shapes of its arrays. Called on arrays it runs; on tensors it is an Op.

    Kernels are held by name, so that an unpickled Op still finds their compiled code on disk.

    Attributes
    ----------
    kind : type, optional
        For a filter, its kind of measurement, of which its first parameter gets an instance.
    approximation : str, optional
        For a random estimate, the path of a function that takes the kind and the inputs, and
        returns a smooth stand-in for the first output.
    width : int, optional
        A second length to specialise on. A leading parameter ``wide`` gets a tuple that long.
    """

    function: str
    inputs: Arrays
    outputs: Arrays
    pullback: str | None = None
    constants: int = 0
    flat: bool = False
    measurement_type: type | None = None
    approximation: str | None = None
    width: int | None = None

    @classmethod
    def of(
        cls,
        function: Callable[..., Any],
        signature: str,
        pullback: Callable[..., Any] | None = None,
        constants: int = 0,
        flat: bool = False,
    ) -> Self:
        """Describe a kernel.

        Parameters
        ----------
        function : callable
            It takes float64 arrays in row order, and floats. Leading parameters named ``size`` and
            ``square`` receive tuples as long as the dimension ``k`` and its square.
        signature : str
            Such as ``"matrix(k,k) weight() -> rows(k) padded(k,k+1)"``. An output's dimension is a
            number, or any arithmetic on those of the inputs.
        pullback : callable, optional
            The reverse-mode gradient. Its parameters name the inputs and outputs that it needs, and
            ``d_x`` is the gradient of output ``x``. It returns the gradient of each input.
        constants : int
            How many of the last inputs have no gradient.
        flat : bool
            Whether the outputs are piecewise constant, so that every gradient is zero.
        """
        inputs, outputs = map(_parse, signature.split("->"))
        gradient = None if pullback is None else _path(pullback)
        return cls(_path(function), inputs, outputs, gradient, constants, flat)

    def __getstate__(self) -> dict[str, Any]:
        # What is cached comes from the function's signature, which a later release may change.
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @property
    def compiled(self) -> Any:
        """The Numba function."""
        return _resolved(self.function)

    @cached_property
    def _powers(self) -> tuple[int, ...]:
        names = inspect.signature(self.compiled).parameters
        return tuple(power for power, name in enumerate(("size", "square"), 1) if name in names)

    def sizes(self, k: int) -> tuple[tuple[int, ...], ...]:
        """Return the leading arguments that specialise the kernel on its kind and on `k`."""
        measurement_type = () if self.measurement_type is None else (self.measurement_type(),)
        wide = () if self.width is None else ((0,) * self.width,)
        return *measurement_type, *((0,) * k**power for power in self._powers), *wide

    @cached_property
    def backward(self) -> "Kernel":
        """The pullback, as a kernel of its own."""
        assert self.pullback is not None
        known = dict(self.inputs + self.outputs)
        known |= {f"d_{name}": dims for name, dims in self.outputs}
        names = inspect.signature(pkgutil.resolve_name(self.pullback)).parameters
        varying = self.inputs[: len(self.inputs) - self.constants]
        return Kernel(
            self.pullback,
            tuple((name, known[name]) for name in names if name not in _LEADING),
            tuple((f"d_{name}", dims) for name, dims in varying),
            measurement_type=self.measurement_type,
            width=self.width,
        )

    def lengths(self, shapes: Sequence[Sequence[int | None]]) -> dict[str, int]:
        """Return the length of each dimension, after checking that the inputs agree on it."""
        lengths: dict[str, int] = {}
        for (name, dims), shape in zip(self.inputs, shapes, strict=True):
            if len(dims) != len(shape) or any(
                length != (int(dim) if dim.isdigit() else lengths.setdefault(dim, length))
                for dim, length in zip(dims, shape, strict=True)
                if length is not None
            ):
                wanted = ", ".join(str(lengths.get(dim, dim)) for dim in dims)
                raise ValueError(f"{name} must have shape ({wanted}), not {tuple(shape)}.")
        return lengths

    def run(self, values: Sequence[Any]) -> tuple[Any, ...]:
        """Return the outputs for numerical inputs."""
        arrays = [np.asarray(value, dtype=np.float64, order="C") for value in values]
        k = self.lengths([array.shape for array in arrays]).get("k", 0)
        # Numba would compile the kernel again for each array that is read-only.
        ready = [float(a) if not a.ndim else a if a.flags.writeable else a.copy() for a in arrays]
        results = self.compiled(*self.sizes(k), *ready)
        return results if len(self.outputs) > 1 else (results,)

    def __call__(self, *values: Any) -> Any:
        """Return the one output, or a sequence of them."""
        if not is_symbolic(*values):
            results = self.run(values)
            return results if len(results) > 1 else results[0]
        tensors = [pt.as_tensor_variable(value).astype("float64") for value in values]
        k = self.lengths([tensor.type.shape for tensor in tensors]).get("k") if self._powers else 0
        if k is None:
            k = self.lengths([fixed_shape(tensor) for tensor in tensors])["k"]
        return KernelOp(self, k)(*tensors)


def _length(dim: str, lengths: dict[str, Any]) -> Any:
    """Return the value of an output's dimension, or None if it is not known yet."""
    if all(name in lengths for name in re.findall(r"[a-z]+", dim)):
        return eval(dim, {"__builtins__": {}}, lengths)
    return None


class KernelOp(PortableOp):
    """A `Kernel` in a PyTensor graph. It is native under Numba, and called from other back ends."""

    __props__ = ("kernel", "k")

    def __init__(self, kernel: Kernel, k: int) -> None:
        self.kernel, self.k = kernel, k

    def __str__(self) -> str:
        return re.sub(r"[:_]+", "_", self.kernel.function.rpartition(".")[2])

    @property
    def description(self) -> str:
        """A text that identifies this Op and its gradient in a graph, whatever the kernels do."""
        return repr((self.kernel, self.k, self.kernel.pullback and self.kernel.backward))

    def link(self) -> tuple[str, Any]:
        """Load or compile the kernel. Return its symbol, and a Numba function that calls that.

        The symbol depends on the types that the kernel takes and returns, and not on its code. So
        a graph that was compiled before the kernel changed calls the new one.
        """
        kernel = self.kernel
        arrays = (np.empty((1,) * len(dims)) if dims else 0.0 for _, dims in kernel.inputs)
        examples = (*kernel.sizes(self.k), *arrays)
        kernel.compiled.compile(given := tuple(map(numba.typeof, examples)))
        result = kernel.compiled.overloads[given]
        text = f"{kernel.function}{kernel.measurement_type}{result.signature}"
        symbol = f"pymc_tsm_{hashlib.sha256(text.encode()).hexdigest()}"
        return symbol, by_address(result, symbol)

    def make_node(self, *inputs: Tensor) -> Apply:
        """Type the outputs, with whatever is known of their shapes."""
        lengths = self.kernel.lengths([tensor.type.shape for tensor in inputs])
        outputs = [
            pt.tensor(dtype="float64", shape=[_length(dim, lengths) for dim in dims])
            for _, dims in self.kernel.outputs
        ]
        return Apply(self, inputs, outputs)

    def perform(self, node: Apply, inputs: Sequence[Any], storage: list[list[Any]]) -> None:
        """Run the kernel from Python."""
        for cell, result in zip(storage, self.kernel.run(inputs), strict=True):
            cell[0] = np.asarray(result)

    def shapes(self, input_shapes: Sequence[Any]) -> list[tuple[Any, ...]]:
        """Return the shape of each output."""
        lengths = {
            dim: length
            for (_, dims), shape in zip(self.kernel.inputs, input_shapes, strict=True)
            for dim, length in zip(dims, shape, strict=True)
        }
        return [tuple(_length(dim, lengths) for dim in dims) for _, dims in self.kernel.outputs]

    def gradients(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        """Return the pullback's results, and mark what it cannot give as not implemented."""
        kernel = self.kernel
        if kernel.flat:
            return [tensor.zeros_like() for tensor in inputs]
        why = "" if kernel.approximation is None else _ESTIMATED
        missing = [grad_not_implemented(self, i, tensor, why) for i, tensor in enumerate(inputs)]
        if kernel.pullback is None:
            return missing
        needed = [name for name, _ in kernel.backward.inputs]
        names = [name for name, _ in kernel.inputs + kernel.outputs]
        known = dict(zip(names, [*inputs, *outputs], strict=True))
        for (name, _), output, cotangent in zip(kernel.outputs, outputs, cotangents, strict=True):
            connected = not isinstance(cotangent.type, DisconnectedType)
            if isinstance(cotangent.type, NullType) or (connected and f"d_{name}" not in needed):
                return missing
            known[f"d_{name}"] = cotangent if connected else output.zeros_like()
        arguments = [known[name].astype("float64") for name in needed]
        results = KernelOp(kernel.backward, self.k)(*arguments, return_list=True)
        return results + missing[len(results) :]


def approximated(graph: Tensor) -> Tensor:
    """Return a graph with each random estimate replaced by its approximation."""
    swaps = {}
    for variable in ancestors([graph]):
        node = variable.owner
        if node and isinstance(node.op, KernelOp) and (smooth := node.op.kernel.approximation):
            swaps[node.outputs[0]] = pkgutil.resolve_name(smooth)(
                node.op.kernel.measurement_type, *node.inputs
            )
    return graph_replace(graph, swaps, strict=False)


@register_numba(KernelOp)
def _funcify(op: KernelOp, node: Apply, **_: Any) -> tuple[Any, str]:
    """Return a Numba function that checks shapes and calls the kernel, and its cache key."""
    kernel, sizes = op.kernel, op.kernel.sizes(op.k)
    arguments, checks = [*map(repr, sizes)], ["True"]
    first = {"k": str(op.k)} if op.k else {}
    for name, dims in kernel.inputs:
        arguments.append(f"np.ascontiguousarray({name})" if dims else f"{name}.item()")
        for axis, dim in enumerate(dims):
            length = f"{name}.shape[{axis}]"
            checks.append(f"{length} == {dim if dim.isdigit() else first.setdefault(dim, length)}")
    names = [f"out_{name}" for name, _ in kernel.outputs]
    results = [f"out_{name}" if dims else f"np.array(out_{name})" for name, dims in kernel.outputs]
    source = f"""
def {op}({", ".join(name for name, _ in kernel.inputs)}):
    if not ({" and ".join(checks)}):
        raise ValueError("The shapes of the inputs to {op} do not agree.")
    {", ".join(names)} = call(({", ".join(arguments)},))
    return {", ".join(results)}
"""
    symbol, call = op.link()
    key, scope = hashlib.sha256(f"{source}{symbol}".encode()).hexdigest(), {"np": np, "call": call}
    if kernel.measurement_type is not None:
        scope[kernel.measurement_type.__name__] = kernel.measurement_type
    exec(source, scope)
    return numba.njit(scope[str(op)], no_cpython_wrapper=True, no_cfunc_wrapper=True), key
