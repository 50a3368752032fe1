"""Writing netCDF files that fail cleanly, and whose damage can be seen.

HDF5 can crash when a write fails, and hang on a damaged file. So a file is built in memory, and
ends with a digest of its bytes that is checked before HDF5 reads any. Other readers ignore that
ending, and drop it if they copy or edit the file. Digests of the groups' contents survive that.
"""

import hashlib
import io
import json
import sys
from contextlib import nullcontext
from typing import Any

import h5py
import numpy as np
import xarray as xr

from pymc_tsm._backend.files import PathLike, atomic

_ENDING, _DIGEST_BYTES = b"pymc_tsm sha256:", 32
_DIGESTS = "digests"
# These attributes, and any that start with an underscore, belong to HDF5 and netCDF.
_INTERNAL = {"CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST"}


def _as_bytes(value: Any) -> bytes:
    array = np.ravel(value)
    if array.dtype.kind in "OSU":
        return b"\0".join(x if isinstance(x, bytes) else str(x).encode() for x in array)
    return array.astype(array.dtype.newbyteorder("<"), copy=False).tobytes()


def _group_digest(group: h5py.Group) -> str:
    """Return a digest of a group's attributes and variables, however the file lays them out."""
    digest = hashlib.sha256()
    variables = {name: each for name, each in group.items() if isinstance(each, h5py.Dataset)}
    for name, each in [("", group), *sorted(variables.items())]:
        if name:
            digest.update(f"{name}{each.shape}".encode() + _as_bytes(each[()]))
        for key in sorted(set(each.attrs) - _INTERNAL - {_DIGESTS}):
            if not key.startswith("_"):
                # When xarray copies dates, it drops midnight from their units.
                digest.update(key.encode() + _as_bytes(each.attrs[key]).removesuffix(b" 00:00:00"))
    return digest.hexdigest()


def netcdf_image(data: xr.Dataset | xr.DataTree) -> io.BytesIO:
    """Return a netCDF file that is held in memory."""
    # While a Dask client is open, xarray asks its cluster for a lock on the file, and fails if the
    # file has no name. No worker takes part here, so Dask is told to stay in this process.
    image, dask = io.BytesIO(), sys.modules.get("dask")
    with dask.config.set(scheduler="synchronous") if dask else nullcontext():
        data.to_netcdf(image, engine="h5netcdf")
    return image


def write_netcdf(data: xr.Dataset | xr.DataTree, path: PathLike, holder: str | None = None) -> None:
    """Write a file whole or not at all. It has digests if a group is named as their `holder`."""
    image = netcdf_image(data)
    if holder is not None:
        with h5py.File(image, "r+") as file:
            names = ["/", *(name for name in file if isinstance(file[name], h5py.Group))]
            file[holder].attrs[_DIGESTS] = json.dumps({n: _group_digest(file[n]) for n in names})
        ending = _ENDING + hashlib.sha256(image.getvalue()).digest()
        image.seek(0, io.SEEK_END)
        image.write(ending)
    with atomic(path) as temporary:
        temporary.write_bytes(image.getvalue())


def check_bytes(content: bytes) -> None:
    """Raise a ValueError if a file ends with a digest that its bytes do not match."""
    length, view = len(content) - len(_ENDING) - _DIGEST_BYTES, memoryview(content)
    # HDF5's superblock says where its own bytes end, which finds an ending that was overwritten.
    place = 40 if content[8:9] == b"\0" else 28
    is_expected = int.from_bytes(view[place : place + 8], "little") == length
    if is_expected or view[length:-_DIGEST_BYTES] == _ENDING:
        digest = hashlib.sha256(view[:length]).digest()
        if view[length:] != _ENDING + digest:
            raise ValueError("The bytes do not match their digest.")


def changed_groups(content: bytes, holder: str) -> list[str]:
    """Return the groups that no longer match their digests. A file without digests has none."""
    with h5py.File(io.BytesIO(content)) as file:
        digests = json.loads(file[holder].attrs.get(_DIGESTS, "{}")) if holder in file else {}
        return [n for n, was in digests.items() if n not in file or _group_digest(file[n]) != was]
