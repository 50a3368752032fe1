"""Writing a file so that it is either whole or absent."""

import os
import shutil
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

PathLike = str | os.PathLike[str]


def nearest_existing(path: Path) -> Path:
    """Return a path if it exists, and otherwise the nearest of its parents that does."""
    return next(filter(os.path.exists, (path, *path.parents)), path)


def naming(path: PathLike, error: OSError) -> OSError:
    """Return an error of the same kind that names `path`, which a failed write does not."""
    return OSError(error.errno, error.strerror or str(error), os.fspath(path))


def copy_access(old: Path, new: Path) -> None:
    """Give a file the mode and group of any that it will replace, as far as the system allows."""
    if sys.platform != "win32":
        with suppress(OSError):
            os.chown(new, -1, old.stat().st_gid)
    with suppress(OSError):
        shutil.copymode(old, new)


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path, which replaces `path` if the block finishes."""
    target = Path(path).expanduser().resolve()
    if target.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Give the name of a file.")
    temporary = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        copy_access(target, temporary)
        temporary.replace(target)
    except OSError as error:
        raise naming(path, error) from error
    finally:
        with suppress(OSError):
            temporary.unlink()
