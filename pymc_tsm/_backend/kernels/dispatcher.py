"""A Numba dispatcher that keeps each signature's machine code in the package's disk cache.

Numba's own cache watches only the file that defines a function, so it misses a change to a helper
elsewhere. Its index of signatures can also be corrupted by two processes that write at once.
"""

import pickle
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import llvmlite
import numba
import numpy as np
from numba.core import config, serialize, sigutils
from numba.core.bytecode import FunctionIdentity
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher, cpu_target

from pymc_tsm._backend.cache import compiling, load, store
from pymc_tsm._backend.kernels.fingerprint import fingerprint
from pymc_tsm._backend.kernels.linkage import self_contained

# Raise this when the same kernel would be compiled or stored differently.
_FORMAT = 3
_SETTINGS = (
    "OPT",
    "BOUNDSCHECK",
    "DEBUGINFO_DEFAULT",
    "LOOP_VECTORIZE",
    "SLP_VECTORIZE",
    "USING_SVML",
)

# Numba tells symbols apart by a counter, so two processes can cache different code under one name,
# and a third that loads both calls the wrong one. PyTensor makes the same repair, but only once its
# Numba back end is imported.
FunctionIdentity._unique_ids = iter(lambda: uuid.uuid4().int, None)


_Code = TypeVar("_Code")


def toolchain() -> tuple[Any, ...]:
    """Return the versions, settings and processor that all machine code depends on."""
    versions = _FORMAT, sys.version, numba.__version__, llvmlite.__version__, np.__version__
    settings = [repr(getattr(config, name, None)) for name in _SETTINGS]
    return versions, settings, cpu_target.target_context.codegen().magic_tuple()


def _load(name: str, restore: Callable[[Any, Any], _Code | None]) -> _Code | None:
    if (data := load(name)) is None:
        return None

    def rebuild() -> Any:
        with global_compiler_lock:
            cpu_target.target_context.refresh()
            return CompileResult._rebuild(cpu_target.target_context, *state)

    try:
        state, metadata = pickle.loads(data)
        return restore(rebuild, metadata)
    except Exception:
        # An entry may name code that has since moved or changed, and so may raise anything.
        return None


def load_or_compile(
    name: str,
    restore: Callable[[Callable[[], Any], Any], _Code | None],
    compile_: Callable[[], tuple[_Code, Any, Any]],
) -> _Code:
    """Load a cache entry, or wait for a process that is compiling it, or compile and store it.

    `compile_` returns the code, its Numba ``CompileResult``, and any metadata to store with that.
    `restore` takes a function that rebuilds the ``CompileResult``, and the metadata. It returns the
    code, or None if the entry is out of date.
    """
    if (code := _load(name, restore)) is not None:
        return code
    with compiling(name):
        if (code := _load(name, restore)) is not None:
            return code
        compiled, result, metadata = compile_()
        # Code that holds addresses is valid only in this process.
        if not (result.lifted or result.library.has_dynamic_globals):
            with suppress(pickle.PicklingError, TypeError):
                store(name, serialize.dumps((result._reduce(), metadata)))
        return compiled


class CachedKernel(CPUDispatcher):
    """A compiled function with a cache entry for each signature, code, CPU and set of versions."""

    def compile(self, sig: Any) -> Any:
        """Return the entry point for a signature, from the disk cache if it is there."""
        arguments, return_type = sigutils.normalize_signature(sig)
        arguments = tuple(arguments)

        def compile_() -> tuple[Any, Any, None]:
            with self_contained():
                return CPUDispatcher.compile(self, sig), self.overloads[arguments], None

        with global_compiler_lock:
            is_new = arguments not in self.overloads and self._can_compile
            if not (is_new and (digest := fingerprint(self, arguments, return_type, toolchain()))):
                return super().compile(sig)
            name = f"kernels/{self.py_func.__name__.strip('<>')}-{digest[:32]}"
            return load_or_compile(name, lambda load, _: self._adopt(load(), arguments), compile_)

    def _adopt(self, result: Any, arguments: tuple[Any, ...]) -> Any:
        """Add loaded code to this dispatcher, and return its entry point."""
        # A class that a script defines is unpickled as a copy, which no argument would match.
        result.fndesc.argtypes = arguments
        result = result._replace(signature=result.signature.replace(args=arguments))
        self.targetctx.insert_user_function(result.entry_point, result.fndesc, [result.library])
        self.add_overload(result)
        self._cache_hits[arguments] += 1
        return result.entry_point
