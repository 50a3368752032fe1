"""Making compiled code call its own copies of the functions that it uses.

Numba links a copy of every helper into each caller, and optimises it again there. At run time the
first copy that a process loaded serves all callers. Copies may order their sums differently, so one
seed would give other draws in the process that compiled a model than in those that load it.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

# The name of a function by which Python calls compiled code starts with this.
_FOR_PYTHON = "_ZN7cpython"


class _SelfContained(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        super()._optimize_final_module()
        functions = list(self._final_module.functions)
        if any(each.name.startswith(_FOR_PYTHON) for each in functions):
            for each in functions:
                if each.linkage == Linkage.linkonce_odr:
                    each.linkage = Linkage.internal


@contextmanager
def self_contained() -> Iterator[None]:
    """Give whatever Numba compiles for Python in this context private copies of its helpers."""
    codegen = cpu_target.target_context.codegen()
    with global_compiler_lock:
        previous, codegen._library_class = codegen._library_class, _SelfContained
        try:
            yield
        finally:
            codegen._library_class = previous
