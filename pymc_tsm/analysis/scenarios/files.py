"""Writing a scenario set chunk by chunk, as CSV, Parquet or NetCDF."""

import shutil
from collections.abc import Iterable
from pathlib import Path

import h5netcdf
import h5py
import numpy as np
import xarray as xr

from pymc_tsm._backend.files import atomic, nearest_existing
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm._backend.netcdf import netcdf_image
from pymc_tsm.analysis.scenarios.request import BY_PATH
from pymc_tsm.data.maturities import to_label

_ROWS_AT_ONCE = 10_000


def _columns(chunk: xr.Dataset) -> dict[str, Array]:
    """Return a table that has a row for each path and horizon."""
    paths, horizons = chunk["deflator"].shape
    columns = {"path": chunk["path"].values.repeat(horizons)}
    columns |= {name: np.tile(chunk[name].values, paths) for name in ("horizon", "years")}
    columns |= {name: chunk[name].values.ravel() for name in ("short_rate", "deflator")}
    for place, years in enumerate(chunk["maturity"].values):
        columns[f"yield_{to_label(years)}"] = chunk["yields"].values[..., place].ravel()
    return columns


def _write_csv(path: Path, frame: xr.Dataset, chunks: Iterable[xr.Dataset]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        for number, columns in enumerate(map(_columns, chunks)):
            if not number:
                file.write(",".join(columns) + "\n")
            # One format for many rows is several times as fast as pandas' writer.
            line = ",".join(["%.10g"] * len(columns)) + "\n"
            table = np.column_stack(list(columns.values()))
            for first in range(0, len(table), _ROWS_AT_ONCE):
                rows = table[first : first + _ROWS_AT_ONCE]
                file.write(line * len(rows) % tuple(rows.ravel().tolist()))


def _write_parquet(path: Path, frame: xr.Dataset, chunks: Iterable[xr.Dataset]) -> None:
    import pyarrow as pa
    from pyarrow.parquet import ParquetWriter

    tables = (pa.table(_columns(chunk), metadata=frame.attrs) for chunk in chunks)
    first, repeated = next(tables), ["path", "horizon", "years"]
    with path.open("wb") as file, ParquetWriter(file, first.schema, use_dictionary=repeated) as out:
        out.write_table(first)
        for table in tables:
            out.write_table(table)


def _write_netcdf(path: Path, frame: xr.Dataset, chunks: Iterable[xr.Dataset]) -> None:
    # HDF5 can crash when a write fails. So it only lays out the file, and plain writes fill it.
    path.write_bytes(netcdf_image(frame).getvalue())
    with h5netcdf.File(path, "a") as layout:
        for name, (dims, units) in BY_PATH.items():
            variable = layout.create_variable(name, dims, "<f8")
            variable.attrs["units"] = units
            variable[tuple(frame.sizes[dim] - 1 for dim in dims)] = 0.0
    with h5py.File(path) as laid_out:
        offsets = {name: laid_out[name].id.get_offset() for name in BY_PATH}
    with path.open("rb+") as file:
        for chunk in chunks:
            for name in BY_PATH:
                file.seek(offsets[name])
                offsets[name] += file.write(np.ascontiguousarray(chunk[name].values, "<f8").data)


#: Each suffix's writer, and about how many bytes a number takes.
_FORMATS = {".csv": (_write_csv, 13), ".parquet": (_write_parquet, 8), ".nc": (_write_netcdf, 8)}


def check_room(path: Path, numbers: int) -> None:
    """Raise if a file's disk has too little room for a count of numbers."""
    needed = numbers * _FORMATS[path.suffix.lower()][1]
    if needed > (free := shutil.disk_usage(nearest_existing(path.absolute())).free):
        raise OSError(
            f"{path} would take about {needed / 1e9:,.1f} GB, and its disk has {free / 1e9:,.1f} "
            "GB free. Ask for fewer paths or maturities or a longer step, or write elsewhere."
        )


def write_chunks(path: Path, frame: xr.Dataset, chunks: Iterable[xr.Dataset]) -> None:
    """Write a scenario set whole or not at all, in the format of the path's suffix."""
    with atomic(path) as temporary:
        _FORMATS[path.suffix.lower()][0](temporary, frame, chunks)


def from_today(chunk: xr.Dataset) -> xr.Dataset:
    """Return a chunk's variables by path, with today's values put first as horizon 0."""
    own = chunk[["initial_yields", "initial_short_rate"]].sel(draw=chunk["path_draw"].values)
    starts = (
        own["initial_yields"].values,
        own["initial_short_rate"].values,
        np.ones(len(own["draw"])),
    )
    variables = {
        name: (dims, np.concatenate([start[:, None], chunk[name].values], axis=1))
        for (name, (dims, _)), start in zip(BY_PATH.items(), starts, strict=True)
    }
    times = {name: ("horizon", np.append(0, chunk[name].values)) for name in ("horizon", "years")}
    return xr.Dataset(
        variables, times | {name: chunk[name].values for name in ("path", "maturity")}
    )
