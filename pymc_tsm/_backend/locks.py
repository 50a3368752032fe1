"""Keeping two runs out of one folder."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

# This outlasts another run that is only looking whether the folder is free.
_WAIT_SECONDS = 0.2


class FolderInUseError(OSError):
    """Another run holds a folder's lock."""


@contextmanager
def locked(file: Path, remedy: str) -> Iterator[None]:
    """Hold the lock on a file in a folder that exists, or refuse and suggest the `remedy`.

    The lock is the operating system's, so it ends with its process even if the file stays.
    """
    import filelock  # It loads asyncio, which the command's help does without.

    lock = filelock.FileLock(file, _WAIT_SECONDS)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise FolderInUseError(
            f"Another run is writing to {file.parent}. Wait for it to end, or {remedy}."
        ) from None
    except OSError as error:
        # A folder may be read-only, and some network file systems have no locks.
        warnings.warn(
            f"{file.parent} cannot be locked: {error.strerror}. Let no other run write to it.",
            stacklevel=1,
        )
    try:
        yield
    finally:
        if lock.is_locked:
            # Windows refuses to remove an open file, and there filelock does so on release.
            with suppress(OSError):
                file.unlink()
            lock.release()
