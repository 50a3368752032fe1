"""A name for the present state of the code, under which the results of long runs are kept."""

import hashlib
from pathlib import Path

import pymc_tsm as tsm


def code_digest() -> str:
    """Return a digest of the package's source and of this folder's."""
    folders = Path(tsm.__file__).parent, Path(__file__).parent
    files = sorted(path for folder in folders for path in folder.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()[:12]
