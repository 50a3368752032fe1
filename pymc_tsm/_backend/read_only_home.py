"""Letting PyTensor, ArviZ and Matplotlib start when the home folder cannot be written.

Each makes a folder there on import, and the first two fail if they cannot. Containers and compute
clusters often have such a home. A folder that the user has chosen is never replaced.
"""

import os
from contextlib import suppress
from pathlib import Path

from pymc_tsm._backend.cache import quiet_cache_folder, remember_user_cache
from pymc_tsm._backend.files import nearest_existing


def _can_write(path: str) -> bool:
    """Say whether a folder can be written, or made, without making it."""
    folder = Path(os.path.expanduser(path))
    nearest = nearest_existing(folder)
    return folder.is_absolute() and os.path.isdir(nearest) and os.access(nearest, os.W_OK)


def _has_own_compiledir() -> bool:
    settings = os.environ.get("PYTENSOR_FLAGS", "")
    for path in os.environ.get("PYTENSORRC", "~/.pytensorrc").split(os.pathsep):
        with suppress(OSError):
            settings += Path(os.path.expanduser(path)).read_text("utf-8", errors="replace")
    return "compiledir" in settings


def redirect_libraries() -> None:
    """Point each library whose own folder cannot be written at the package's cache."""
    # On Windows these folders are not in the home, and belong to the user.
    if os.name == "nt":
        return
    usual = {"XDG_CACHE_HOME": "~/.cache", "MPLCONFIGDIR": "~/.config/matplotlib"}
    moved = [
        name for name, path in usual.items() if name not in os.environ and not _can_write(path)
    ]
    moves_pytensor = not (_can_write("~/.pytensor") or _has_own_compiledir())
    if not (moved or moves_pytensor) or (cache := quiet_cache_folder()) is None:
        return
    remember_user_cache()
    os.environ.update({name: str(cache.parent / "libraries") for name in moved})
    if moves_pytensor:
        flags = (
            os.environ.get("PYTENSOR_FLAGS"),
            f"base_compiledir={str(cache.parent / 'pytensor')!r}",
        )
        os.environ["PYTENSOR_FLAGS"] = ",".join(filter(None, flags))
