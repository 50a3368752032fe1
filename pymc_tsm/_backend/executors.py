"""Running tasks in this process, on local processes, on any executor, or on a Dask cluster."""

import multiprocessing
import queue
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor
from contextlib import contextmanager
from functools import partial
from multiprocessing.context import SpawnContext, SpawnProcess
from types import ModuleType
from typing import Any

import loky
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

# PyTensor's settings and compiled functions belong to a whole process, so its threads take turns.
_ONE_AT_A_TIME = threading.RLock()
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# Compiling can add a gigabyte, which loky would take for a leak. It would then restart the worker.
_ENV = _ONE_THREAD | {"LOKY_MAX_MEMORY_LEAK_SIZE": "2e9"}
# A worker whose parent was killed leaves after this many idle seconds.
_IDLE = 300


class _ProcessWithoutScript(SpawnProcess):
    """A new interpreter that does not run the user's script again.

    PyMC sends it the step by cloudpickle, which carries along whatever the script defines.
    """

    def start(self) -> None:
        script, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
        try:
            super().start()
        finally:
            sys.modules["__main__"] = script


class _SpawnWithoutScript(SpawnContext):
    Process = _ProcessWithoutScript


def chain_processes() -> Any:
    """Return the multiprocessing context for ``pm.sample``'s chains.

    Python's own "spawn" and "forkserver" run the user's script again in each chain's process, which
    fails unless the script has a ``__main__`` guard.
    """
    chosen = multiprocessing.get_start_method(allow_none=True)
    if chosen in (None, "loky"):
        # The first method is the platform's default. loky's own cannot share PyMC's arrays.
        chosen = multiprocessing.get_all_start_methods()[0]
    # Forking is not safe on macOS, even if it was chosen.
    can_fork = chosen == "fork" and sys.platform != "darwin"
    return multiprocessing.get_context("fork") if can_fork else _SpawnWithoutScript()


def _alone(function: Callable[..., Any], *arguments: Any) -> Any:
    with _ONE_AT_A_TIME:
        return function(*arguments)


class Tasks:
    """Calls that are under way. Iterating gives their results as they come, and may add more."""

    def __init__(self, submit: Callable[..., Any] | None) -> None:
        self._submit, self.pending = submit, set[Any]()
        self._done: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def add(self, function: Callable[..., Any], *arguments: Any) -> None:
        """Start a call."""
        # Dask would look inside the arguments for tasks of its own.
        call = partial(_alone, function, *arguments)
        task: Any = call if self._submit is None else self._submit(call)
        self.pending.add(task)
        if self._submit is None:
            self._done.put(task)
        else:
            task.add_done_callback(self._done.put)

    def __iter__(self) -> Iterator[Any]:
        while self.pending:
            self.pending.remove(task := self._done.get())
            try:
                yield task() if self._submit is None else task.result()
            except BrokenExecutor as error:
                raise OSError(
                    "A worker process died, perhaps for want of memory. Run again with fewer "
                    "workers; a backtest with store= keeps what it has finished. If the executor "
                    'is your own, put the script\'s work under: if __name__ == "__main__":'
                ) from error


def check_executor(executor: Any) -> None:
    """Raise unless `executor` is None, a number of processes, or has a ``submit`` method."""
    is_count = isinstance(executor, int) and not isinstance(executor, bool) and executor > 0
    if not (executor is None or is_count or callable(getattr(executor, "submit", None))):
        raise TypeError(
            "executor must be a number of local processes, a concurrent.futures executor or a Dask "
            f"client, not {executor!r}. For an address, pass distributed.Client(address)."
        )


@contextmanager
def running(executor: Any, most: int) -> Iterator[Tasks]:
    """Yield `Tasks` on an executor, which stays open, or on up to `most` new local processes."""
    own = None
    if executor is None or isinstance(executor, int):
        count = min(executor or loky.cpu_count(), most)
        # Unlike the standard pool's, these workers do not run the user's script again.
        own = loky.ProcessPoolExecutor(count, timeout=_IDLE, env=_ENV) if count > 1 else None
        executor = own
    if executor is None:
        yield Tasks(None)
        return
    is_dask = not isinstance(executor, Executor) and hasattr(executor, "scheduler_info")
    tasks = Tasks(partial(executor.submit, pure=False) if is_dask else executor.submit)
    try:
        yield tasks
    finally:
        if own is not None:
            own.shutdown(kill_workers=bool(tasks.pending))
        else:
            for task in tasks.pending:
                task.cancel()


@contextmanager
def progress(what: str, total: int, shown: bool) -> Iterator[Callable[[int], None]]:
    """Yield a function that advances a bar."""
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(*columns, console=Console(stderr=True), disable=not shown) as bar:
        yield partial(bar.advance, bar.add_task(what, total=total))
