"""Saving and loading a fit, as one netCDF file. The format is described in docs/fitting.md."""

import io
import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_tsm._backend.compat import InferenceData, from_groups, groups_of, name_in
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm._backend.files import PathLike
from pymc_tsm._backend.netcdf import changed_groups, check_bytes, write_netcdf
from pymc_tsm._backend.registry import user_module
from pymc_tsm.components.protocols import PARTS, is_part
from pymc_tsm.data.bonds.prices import Bonds
from pymc_tsm.data.bonds.storage import describe_bonds, restore_bonds
from pymc_tsm.data.calendar import Calendar
from pymc_tsm.data.yields import Yields
from pymc_tsm.inference.draws import UPDATE, check_fit, is_updated
from pymc_tsm.inference.results import as_result

# A block enters the registry when its module is imported, and a file may hold any of them.
from pymc_tsm.models import (  # noqa: F401
    affine,
    afns,
    baselines,
    cairns,
    habitat,
    quadratic,
    shadow,
    term_structure,
)
from pymc_tsm.models.block import BLOCKS, Block, options_of
from pymc_tsm.models.bonds import credit, spline, svensson  # noqa: F401
from pymc_tsm.models.fixed_mean import PRIORS_VERSION, with_released_priors
from pymc_tsm.models.identity import fitted_data
from pymc_tsm.parameters.prior_format import decode_prior, encode_prior
from pymc_tsm.parameters.space import UnsavedPrior
from pymc_tsm.parameters.supports import is_random

FORMAT_VERSION = 1

_GROUP = "pymc_tsm"
_JSON_ATTRS = "pymc_tsm_json_attrs"
_RESTORE = "Restore it from a copy, or fit the model again."


def _encode(name: str, option: Any, arrays: dict[str, xr.DataArray]) -> dict[str, Any]:
    """Describe one of a block's options, and add any table in it to `arrays`."""
    if name.endswith("priors") and isinstance(option, Mapping):
        return {"priors": {key: encode_prior(key, prior) for key, prior in option.items()}}
    if is_random(option) or isinstance(option, UnsavedPrior):
        return {"prior": encode_prior(name, option)}
    if isinstance(option, Block) or is_part(option):
        return _describe(option, f"{name}_", arrays)
    if isinstance(option, Bonds):
        description, flows = describe_bonds(option)
        arrays[name] = xr.DataArray(flows, dims=(f"{name}_payment", f"{name}_column"))
        return {"bonds": description, "payments": name}
    if isinstance(option, Yields):
        about = {"calendar": vars(option.calendar), "notes": option.notes}
        return _encode(name, option.frame, arrays) | about
    if isinstance(option, pd.DataFrame):
        coords = {f"{name}_date": option.index.to_numpy(), f"{name}_column": list(option.columns)}
        arrays[name] = xr.DataArray(option.to_numpy(), coords, dims=list(coords))
        return {"table": name}
    return {"value": option.tolist() if isinstance(option, np.generic | np.ndarray) else option}


def _describe(owner: Any, prefix: str, arrays: dict[str, xr.DataArray]) -> dict[str, Any]:
    """Describe a block or a part: its class's name, any module of the user's, and its options."""
    options = {
        name: _encode(prefix + name, each, arrays) for name, each in options_of(owner).items()
    }
    module = {"module": own} if (own := user_module(type(owner))) else {}
    return {
        "part" if is_part(owner) else "block": type(owner).__name__,
        **module,
        "options": options,
    }


def _decode(saved: Mapping[str, Any], arrays: xr.Dataset) -> Any:
    """Invert `_encode`."""
    if "priors" in saved:
        return {key: decode_prior(prior) for key, prior in saved["priors"].items()}
    if "prior" in saved:
        return decode_prior(saved["prior"])
    if "options" in saved:
        registry, name = (PARTS, saved["part"]) if "part" in saved else (BLOCKS, saved["block"])
        options = {key: _decode(each, arrays) for key, each in saved["options"].items()}
        return registry.find(name, saved.get("module"))(**options)
    if "bonds" in saved:
        return restore_bonds(saved["bonds"], arrays[saved["payments"]].values)
    if "table" not in saved:
        return saved["value"]
    table = arrays[saved["table"]].to_pandas().rename_axis(index="date", columns=None)
    if "calendar" not in saved:
        return table
    return Yields.trusted(table, Calendar(**saved["calendar"]), saved.get("notes", ()))


def _storable_attrs(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Return attributes with those that netCDF cannot hold gathered into one JSON string."""
    kinds = (str, int, float, np.number, np.ndarray)
    plain = {k: v for k, v in attrs.items() if isinstance(v, kinds) and not isinstance(v, bool)}
    rest = {key: value for key, value in attrs.items() if key not in plain}
    return {**plain, _JSON_ATTRS: json.dumps(rest, default=str)} if rest else plain


def _restored_attrs(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    plain = dict(attrs)
    return json.loads(plain.pop(_JSON_ATTRS, "{}")) | plain


def _storable(dataset: xr.Dataset) -> xr.Dataset:
    """Return a copy of a group that netCDF can hold. Objects, such as messages, become text."""
    text = np.vectorize(lambda item: "" if pd.isna(item) else str(item), otypes=[object])
    objects = {name: v for name, v in dataset.data_vars.items() if v.dtype == object}
    copy = dataset.drop_encoding().assign(
        {n: v.copy(data=text(v.values)) for n, v in objects.items()}
    )
    copy.attrs = _storable_attrs(dataset.attrs)
    return copy


@with_fragments
def save(block: Block, idata: InferenceData, path: PathLike) -> None:
    """Write a block and its fit to one netCDF file, which ArviZ can also open by itself.

    The file holds no pickle, and has digests by which `load` sees damage. It appears whole or not
    at all, and replaces any file at `path`, whose mode it takes.

    Parameters
    ----------
    {any_block}
    idata : InferenceData, DataTree or mapping
        From `fit` or ``pm.sample``, and every group is saved; or one value of the parameters.
    path : str or path
        By convention it ends in ``.nc``. Missing folders are made.

    Raises
    ------
    OSError
        If the file cannot be written, as on a full disk. Any old file is then intact.

    Examples
    --------
    >>> tsm.save(block, idata, "fit.nc")
    """
    if not isinstance(block, Block):
        raise TypeError(f"save takes (block, idata, path), but got {type(block).__name__} first.")
    idata = as_result(block, idata)
    check_fit(block, idata)
    groups = {name: _storable(group) for name, group in groups_of(idata).items()}
    arrays: dict[str, xr.DataArray] = {}
    versions = {"format_version": FORMAT_VERSION, "priors_version": PRIORS_VERSION}
    attrs = {**versions, **_describe(block, "", arrays)}
    groups[_GROUP] = xr.Dataset(arrays, attrs={**attrs, "options": json.dumps(attrs["options"])})
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=_storable_attrs(idata.attrs)), **groups})
    write_netcdf(tree, path, holder=_GROUP)


def _read(path: Path) -> tuple[dict[str, xr.Dataset], list[str]]:
    """Return every group in memory, and the names of those that changed after they were saved."""
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}. Check the path.")
    content, times = path.read_bytes(), xr.coders.CFDatetimeCoder(time_unit="us")
    try:
        check_bytes(content)
        changed = changed_groups(content, _GROUP)
        with xr.open_datatree(io.BytesIO(content), engine="h5netcdf", decode_times=times) as tree:
            groups = {node.path.strip("/"): node.to_dataset().load() for node in tree.subtree}
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise ValueError(
            f"{path} is damaged, or is not a netCDF file written by tsm.save. {_RESTORE}"
        ) from error
    for group in groups.values():
        group.attrs = _restored_attrs(group.attrs)
    return groups, changed


def _was_sampled(block: Block, groups: Mapping[str, xr.Dataset]) -> bool:
    """Say whether a result's parameters were drawn under priors, and are not one given value."""
    samples = [groups[name] for name in ("posterior", "prior") if name in groups]
    held = [
        each.get(name_in(each, block.prefixed(n))) for each in samples for n in block.parameters
    ]
    return any(x is not None and "draw" in x.dims and (x != x.isel(draw=0)).any() for x in held)


def _with_prior_sample(block: Any, idata: InferenceData) -> Any:
    """Give a block that release 0.1.0 updated the yields that its draws were fitted to."""
    if not is_updated(block, idata) or block.prior_sample is not None:
        return block
    sample = block.yields.select(end=groups_of(idata)[UPDATE].attrs["fitted_until"])
    # An update may have revised the block's own copy.
    frame, seen = sample.frame, fitted_data(block, idata)
    if seen is not None and seen.ndim == 2 and len(seen) == len(frame):
        frame[:] = seen.values[:, : frame.shape[1]]
    return replace(block, prior_sample=Yields.trusted(frame, sample.calendar, sample.notes))


def load(path: PathLike) -> tuple[Any, InferenceData]:
    """Read a file written by `save`. It runs no code, and imports no module that the file names.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    block : block
        With its data, options and priors. A fit of release 0.1.0 keeps that release's default
        priors, which for `AFNS` and `ShadowRate` without surveys are ``"fixed_mean"``.
    idata : InferenceData or DataTree
        Whichever the installed PyMC uses, whichever wrote the file.

    Raises
    ------
    ValueError
        If the file is damaged, or its contents no longer match their digests.

    Examples
    --------
    >>> tsm.save(block, idata, "fit.nc")
    >>> block, idata = tsm.load("fit.nc")
    """
    groups, changed = _read(Path(path).expanduser())
    if _GROUP not in groups:
        raise ValueError(f"{path} holds no block. Open it with arviz.from_netcdf.")
    root, saved = groups.pop(""), groups.pop(_GROUP)
    if saved.attrs["format_version"] > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {saved.attrs['format_version']}, and this release reads "
            f"up to {FORMAT_VERSION}. Upgrade pymc-tsm."
        )
    block = _decode({**saved.attrs, "options": json.loads(saved.attrs["options"])}, saved)
    if changed:
        raise ValueError(
            f"{path} is damaged or was edited: the digest of {', '.join(changed)} does not match. "
            f"{_RESTORE} To accept an edit, delete the attribute digests of the group {_GROUP}."
        )
    if "priors_version" not in saved.attrs and _was_sampled(block, groups):
        block = with_released_priors(block)
    if "priors_version" not in saved.attrs and "posterior" in groups:
        # That release's fits did not record their model, but their file does.
        groups["posterior"].attrs = block.fingerprint | groups["posterior"].attrs
    idata = from_groups(groups, root.attrs)
    return _with_prior_sample(block, idata), idata
