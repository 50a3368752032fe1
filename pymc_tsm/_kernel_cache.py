"""A Numba dispatcher that keeps each signature's machine code in the package's disk cache.

Numba's own cache watches only the file that defines a function, so it misses a change to a helper
elsewhere. Its index of signatures can also be corrupted by two processes that write at once.
"""

import pickle
import sys
import uuid
from contextlib import suppress
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import config, serialize, sigutils
from numba.core.bytecode import FunctionIdentity
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from pymc_tsm._cache import compiling, load, store
from pymc_tsm._fingerprint import fingerprint
from pymc_tsm._linkage import self_contained

# Raise this when the same kernel would be compiled or stored differently.
_FORMAT = 2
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


class CachedKernel(CPUDispatcher):
    """A compiled function with a cache entry for each signature, code, CPU and set of versions."""

    def compile(self, sig: Any) -> Any:
        """Load a signature, or wait for a process that is compiling it, or compile and store it."""
        arguments, return_type = sigutils.normalize_signature(sig)
        arguments = tuple(arguments)
        with global_compiler_lock:
            is_new = arguments not in self.overloads and self._can_compile
            name = self._entry_name(arguments, return_type) if is_new else None
            if name is None:
                return super().compile(sig)
            if not self._load(name, arguments):
                with compiling(name):
                    if not self._load(name, arguments):
                        with self_contained():
                            super().compile(sig)
                        self._store(name, self.overloads[arguments])
            return self.overloads[arguments].entry_point

    def _entry_name(self, arguments: tuple[Any, ...], return_type: Any) -> str | None:
        versions = _FORMAT, sys.version, numba.__version__, llvmlite.__version__, np.__version__
        settings = [repr(getattr(config, name, None)) for name in _SETTINGS]
        machine = self.targetctx.codegen().magic_tuple()
        digest = fingerprint(self, arguments, return_type, versions, settings, machine)
        return digest and f"kernels/{self.py_func.__name__.strip('<>')}-{digest[:32]}"

    def _load(self, name: str, arguments: tuple[Any, ...]) -> bool:
        if (data := load(name)) is None:
            return False
        try:
            state = pickle.loads(data)
        except Exception:
            # Unpickling imports modules, and so may raise anything.
            return False
        self.targetctx.refresh()
        result = CompileResult._rebuild(self.targetctx, *state)
        # A class that a script defines is unpickled as a copy, which no argument would match.
        result.fndesc.argtypes = arguments
        result = result._replace(signature=result.signature.replace(args=arguments))
        self.targetctx.insert_user_function(result.entry_point, result.fndesc, [result.library])
        self.add_overload(result)
        self._cache_hits[arguments] += 1
        return True

    def _store(self, name: str, result: Any) -> None:
        # Such code holds addresses, which are valid only in this process.
        if result.lifted or result.library.has_dynamic_globals:
            return
        with suppress(pickle.PicklingError, TypeError):
            store(name, serialize.dumps(result._reduce()))
