"""The file of settings that a run writes beside its results.

Its first line names those results and holds a checksum of the file's name and text. A later run
replaces it only together with them, and never once a user has edited or renamed it.
"""

import os
import re
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import tomli_w

from pymc_tsm._backend.files import atomic
from pymc_tsm._backend.folders import numbered

SETTINGS_FILE = "settings.toml"

_HEADER = "# pymc-tsm wrote this with {files}. Checksum {checksum}\n"
_WRITTEN = re.compile(_HEADER.format(files="(.*)", checksum=r"(\w+)") + "((?s:.*))")
# The text waits here, so that a command needs no code to pass it to its folder of results.
_RUNNING: ContextVar[str | None] = ContextVar("settings", default=None)


@contextmanager
def recording(command: str, settings: Mapping[str, Any]) -> Iterator[None]:
    """Make these the settings that go beside any results written inside this block."""
    usage = f"# To repeat the run: pymc-tsm {command} --settings THIS_FILE\n\n"
    text = usage + tomli_w.dumps({command: settings})
    # A file's name may hold bytes that are not Unicode, which must not fail a finished run.
    token = _RUNNING.set(text.encode(errors="replace").decode())
    try:
        yield
    finally:
        _RUNNING.reset(token)


def _checksum(name: str, text: str) -> str:
    return f"{zlib.crc32((name + text).encode()):08x}"


def _describes(path: Path, files: Sequence[str]) -> bool:
    """Say whether a file is as a run wrote it, together with any of these results."""
    try:
        found = _WRITTEN.fullmatch(path.read_text(encoding="utf-8"))
    except (OSError, UnicodeError):
        return False
    if not found or found[2] != _checksum(path.name, found[3]):
        return False
    return not set(files).isdisjoint(found[1].split(", "))


def earlier_records(folder: Path, files: Sequence[str]) -> list[Path]:
    """Return the files of settings that become untrue when these results are replaced."""
    return [path for path in sorted(folder.glob("settings*.toml")) if _describes(path, files)]


def record_names(folder: Path, files: Sequence[str]) -> list[str]:
    """Return the name for this run's settings, or none for a command called as a function."""
    if _RUNNING.get() is None:
        return []
    paths = (folder / f"{stem}.toml" for stem in numbered(Path(SETTINGS_FILE).stem))
    return [next(p.name for p in paths if not os.path.lexists(p) or _describes(p, files))]


def write_record(path: Path, files: Sequence[str]) -> None:
    """Write the running command's settings, as those of the results with these names."""
    text = _RUNNING.get() or ""
    header = _HEADER.format(files=", ".join(files), checksum=_checksum(path.name, text))
    with atomic(path) as temporary:
        temporary.write_text(header + text, encoding="utf-8")
