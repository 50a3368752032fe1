"""The disk cache of compiled code: where it is, and how its entries are read and written.

A failure of the cache costs a recompilation, and never stops a fit.
"""

import hashlib
import os
import stat
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path

from pymc_tsm._backend.checks import warn_caller
from pymc_tsm._backend.files import atomic

# The notice is recorded in the environment, so that worker processes do not repeat it.
_NOTICE_GIVEN = "_PYMC_TSM_CACHE_NOTICE_GIVEN"
_USER_CACHE = "_PYMC_TSM_USER_CACHE"
_ENTRY, _LOCK = ".entry", ".lock"
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_MAX_BYTES = 2e9
_MAX_IDLE_SECONDS = 60 * 24 * 3600
# The holder of a lock may have been suspended, so nobody waits for ever.
_MAX_WAIT_SECONDS = 300.0


def cache_folder() -> Path | None:
    """Return the writable folder for compiled code, or None if there is none.

    It is under ``PYMC_TSM_CACHE``, or else ``NUMBA_CACHE_DIR``, or else the user's cache folder. If
    that cannot be written, it is a private temporary folder, and the first call gives a warning.
    """
    preferred = _preferred_folder()
    folder, cause = _usable_folder(preferred)
    if cause and _NOTICE_GIVEN not in os.environ:
        os.environ[_NOTICE_GIVEN] = "1"
        outcome = (
            f"It is kept in {folder} instead, which the system may clear"
            if folder
            else "No temporary folder will do either, so every process compiles afresh"
        )
        warn_caller(
            f"Compiled code cannot be kept in {preferred}: {cause}. {outcome}. "
            "Set the environment variable PYMC_TSM_CACHE to a writable folder."
        )
    return folder


def quiet_cache_folder() -> Path | None:
    """Return `cache_folder`, and leave any warning to its first real use."""
    return _usable_folder(_preferred_folder())[0]


def load(name: str) -> bytes | None:
    """Return what was stored under a name, or None if that is absent or damaged."""
    # A read-only folder may have been filled beforehand, as in a container's image.
    for folder in filter(None, dict.fromkeys([cache_folder(), _preferred_folder()])):
        path = folder / (name + _ENTRY)
        with suppress(OSError):
            content = path.read_bytes()
            data = content[_CHECKSUM_BYTES:]
            if content[:_CHECKSUM_BYTES] == _checksum(name, data):
                with suppress(OSError):
                    os.utime(path)  # Pruning removes the entries that were used least recently.
                return data
    return None


def store(name: str, data: bytes) -> None:
    """Keep data under a name such as ``"kernels/<digest>"``, if the disk allows it."""
    if folder := cache_folder():
        _prune(folder)
        with suppress(OSError), atomic(folder / (name + _ENTRY)) as temporary:
            temporary.write_bytes(_checksum(name, data) + data)


@contextmanager
def compiling(name: str) -> Iterator[None]:
    """Wait for any other process that is compiling an entry, and make others wait in turn.

    Call `load` again inside the block, since that process may have stored the entry. The block
    runs even if the lock cannot be had.
    """
    with ExitStack() as held:
        if folder := cache_folder():
            import filelock  # It loads asyncio, which a warm cache does without.

            path = folder / (name + _LOCK)
            with suppress(OSError, NotImplementedError):
                path.parent.mkdir(parents=True, exist_ok=True)
                held.enter_context(filelock.FileLock(path, _MAX_WAIT_SECONDS, is_singleton=True))
        yield


def why_unwritable(folder: Path) -> str | None:
    """Create a folder if need be. Return why no file can be written in it, or None if one can."""
    if not folder.is_absolute():
        return "there is no home folder"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder, buffering=0) as probe:
            probe.write(b"\0")
    except OSError as error:
        return (error.strerror or str(error)).lower()
    return None


def _checksum(name: str, data: bytes) -> bytes:
    return hashlib.sha256(name.encode() + data).digest()


def _preferred_folder() -> Path:
    for variable, subfolder in (("PYMC_TSM_CACHE", "compiled"), ("NUMBA_CACHE_DIR", "pymc_tsm")):
        if value := os.environ.get(variable):
            return Path(os.path.abspath(os.path.expanduser(value)), subfolder)
    return Path(_user_cache(), "compiled")


def _user_cache() -> str:
    import platformdirs

    try:
        return os.environ.get(_USER_CACHE) or platformdirs.user_cache_dir("pymc_tsm")
    except (KeyError, RuntimeError):
        return "~"


def remember_user_cache() -> None:
    """Record the user's cache folder, so that a later change of XDG_CACHE_HOME does not move it."""
    os.environ[_USER_CACHE] = _user_cache()


@cache
def _usable_folder(preferred: Path) -> tuple[Path | None, str | None]:
    """Return the folder to use and, if it is not the preferred one, the reason."""
    cause = why_unwritable(preferred)
    return (_private_temporary_folder() if cause else preferred), cause


def _private_temporary_folder() -> Path | None:
    """Return a folder that only this user can write to, since its contents will be executed."""
    # Windows has no user ids, and gives each user a temporary folder of their own.
    user = os.getuid() if hasattr(os, "getuid") else None
    try:
        folder = Path(tempfile.gettempdir(), "pymc_tsm" if user is None else f"pymc_tsm-{user}")
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return None
    is_private = user is None or (status.st_uid == user and not status.st_mode & 0o077)
    is_usable = is_private and stat.S_ISDIR(status.st_mode) and not why_unwritable(folder)
    return folder / "compiled" if is_usable else None


@cache
def _prune(folder: Path) -> None:
    """Remove entries long unused, and the least recently used of a full cache, once a process."""
    files = []
    with suppress(OSError):
        for path in [*folder.glob("*"), *folder.glob("*/*")]:
            if path.suffix in (_ENTRY, _LOCK, ".tmp"):
                with suppress(OSError):
                    status = path.stat()
                    files.append((status.st_mtime, status.st_size, path))
    total = 0
    for used, size, path in sorted(files, reverse=True):
        total += size
        if total > _MAX_BYTES or time.time() - used > _MAX_IDLE_SECONDS:
            with suppress(OSError):
                path.unlink()
