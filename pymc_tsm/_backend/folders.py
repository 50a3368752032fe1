"""Replacing several files of a folder together, even if the process is killed meanwhile.

The new files are written to a hidden folder, and renaming that from ``new`` to ``ready`` commits
them. No system renames several files at once. So each name first becomes a symbolic link that
reaches its old file through one shared link. One rename turns that link to the new files, and they
then take the links' places. The folder itself and its other files are never touched.

The caller must hold the folder's lock.
"""

import itertools
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from pymc_tsm._backend.files import copy_access, naming

_WORK = ".pymc-tsm"


def numbered(stem: str) -> Iterator[str]:
    """Yield a name, and then the same with -2, -3 and so on."""
    return itertools.chain([stem], (f"{stem}-{count}" for count in itertools.count(2)))


def staging(folder: Path) -> Path:
    """Return where a folder's new files wait until all are written."""
    return folder / _WORK / "new"


def _prepare_links(folder: Path, names: Sequence[str]) -> bool:
    """Make every link that a replacement needs, and say whether the file system allowed them."""
    work = folder / _WORK
    if (work / "current").is_symlink():
        return True
    try:
        for part in ("old", "links"):
            shutil.rmtree(work / part, ignore_errors=True)
            (work / part).mkdir()
        for name in names:
            if (folder / name).exists():
                os.link((folder / name).resolve(), work / "old" / name)
            (work / "links" / name).symlink_to(Path(_WORK, "current", name))
        (work / "links" / "current").symlink_to("ready")
        (work / "current").symlink_to("old")
    except OSError:
        return False
    return True


def _move(names: Sequence[str], source: Path, target: Path) -> None:
    for name in names:
        if os.path.lexists(source / name):
            (source / name).replace(target / name)


def _install(folder: Path) -> None:
    """Put the committed files in their places. A call that was cut short can be repeated."""
    work = folder / _WORK
    names = sorted(os.listdir(work / "ready"))
    # Windows cannot rename one link to a folder over another.
    if os.name != "nt" and _prepare_links(folder, names):
        _move(names, work / "links", folder)
        _move(["current"], work / "links", work)
    else:
        # All old files leave before a new one comes, so some may be absent but they never mix.
        (aside := work / "aside").mkdir(exist_ok=True)
        try:
            _move(names, folder, aside)
        except OSError:  # On Windows, a spreadsheet may hold one of them open.
            _move(names, aside, folder)
            raise
    _move(names, work / "ready", folder)


def settle(folder: Path) -> None:
    """Finish any replacement that was committed, and discard any that was not."""
    if (ready := folder / _WORK / "ready").is_dir():
        try:
            _install(folder)
        except OSError as error:
            raise OSError(
                f"Cannot replace the results in {folder}: {error.strerror}. Close any program that "
                f"has them open. The new ones are in {ready}."
            ) from error
        ready.rmdir()
    shutil.rmtree(folder / _WORK, ignore_errors=True)


@contextmanager
def replacing(folder: Path, names: Sequence[str]) -> Iterator[list[Path]]:
    """Yield a path to write for each name. They replace the folder's files if the block finishes.

    If it does not, what was written stays in `staging` until `settle` is called.
    """
    (new := staging(folder)).mkdir(parents=True)
    paths = [new / name for name in names]
    try:
        yield paths
    except OSError as error:
        if error.filename not in map(str, paths):
            raise
        raise naming(folder / Path(error.filename).name, error) from error
    for path in paths:
        copy_access(folder / path.name, path)
    new.rename(new.with_name("ready"))
    settle(folder)
