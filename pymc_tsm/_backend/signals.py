"""Stopping a command in the same way for SIGTERM as for Ctrl-C."""

import _thread
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_DEFAULTS = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}
_received: list[int] = []


def _stop(number: int, _: object) -> None:
    # Supervisors may signal a process and then its group. The repeat must not stop the saving.
    if number == signal.SIGINT or not _received:
        _received.append(number)
        raise KeyboardInterrupt


def stop_signal() -> int | None:
    """Return the signal that has asked an `interruptible` block to stop, if any has."""
    return _received[0] if _received else None


def raise_if_stopped(**_: Any) -> None:
    """Raise KeyboardInterrupt if a signal has come. This can be a callback of ``pm.sample``."""
    if _received:
        raise KeyboardInterrupt


@contextmanager
def resurfacing_stops() -> Iterator[None]:
    """Raise KeyboardInterrupt after a block that swallowed one, or failed because of one.

    When ``pm.sample`` is stopped, it returns the draws so far, or fails if it has none.
    """
    try:
        yield
    except Exception:
        if not _received:
            raise
    raise_if_stopped()


@contextmanager
def interruptible() -> Iterator[None]:
    """Raise KeyboardInterrupt on SIGTERM too, unless the program has a handler of its own."""
    report = sys.unraisablehook

    def resend(lost: Any) -> None:
        # Python drops an exception in a callback, and the compiler makes many callbacks.
        if lost.exc_type is KeyboardInterrupt and _received:
            threading.Timer(0.05, _thread.interrupt_main, [_received.pop()]).start()
        else:
            report(lost)

    with ExitStack() as undo:
        if threading.current_thread() is threading.main_thread():
            undo.callback(_received.clear)
            undo.callback(setattr, sys, "unraisablehook", report)
            sys.unraisablehook = resend
            for number, default in _DEFAULTS.items():
                if signal.getsignal(number) == default:
                    undo.callback(signal.signal, number, signal.signal(number, _stop))
        yield
