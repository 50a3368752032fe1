"""Building results: labelled data sets, and a fit that holds one point."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from pymc_tsm._backend.compat import InferenceData, from_groups
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.models.block import Block

#: The units that results share.
PERCENT, POINTS = "percent a year", "percentage points"
LOG_DENSITY = "log density of yields in percent a year"


def labelled(
    variables: Mapping[str, tuple[Any, Any, str]], coords: Mapping[Any, Any], **attrs: Any
) -> xr.Dataset:
    """Return a data set, given each variable's dimensions, values and units.

    The first variable's units are the data set's too, unless `attrs` gives others.
    """
    arrays = {
        name: (dims, values, {"units": own}) for name, (dims, values, own) in variables.items()
    }
    dataset = xr.Dataset(arrays, coords, {"units": next(iter(variables.values()))[2], **attrs})
    if "maturity" in dataset.coords and dataset["maturity"].dtype.kind == "f":
        dataset["maturity"].attrs["units"] = "years"
    return dataset


def draws_dataset(block: Block, values: Mapping[str, Array]) -> xr.Dataset:
    """Return the (chain, draw, ...) values of a block's parameters, as a posterior holds them."""
    variables, coords = {}, dict[str, Any]()
    for name, parameter in block.parameters.items():
        axes = {block.prefixed(dim): list(labels) for dim, labels in parameter.axes.items()}
        variables[block.prefixed(name)] = ("chain", "draw", *axes), values[name]
        coords |= (
            dict(zip(("chain", "draw"), map(np.arange, values[name].shape), strict=False)) | axes
        )
    return xr.Dataset(variables, coords)


def point_result(block: Block, params: Any, chains: int = 1, draws: int = 1) -> InferenceData:
    """Return a fit in which every draw has the same parameters."""
    values = block.space.valid(params)
    repeated = {n: np.broadcast_to(v, (chains, draws, *v.shape)) for n, v in values.items()}
    return from_groups({"posterior": draws_dataset(block, repeated)}, {})


def is_point(idata: Any) -> bool:
    """Say whether an analysis was given one value of the parameters in place of a fit."""
    if isinstance(idata, xr.Dataset | xr.DataTree):
        return "draw" not in idata.dims and not getattr(idata, "children", None)
    is_fit = hasattr(idata, "add_groups")
    return not is_fit and (isinstance(idata, Mapping) or hasattr(idata, "params"))


def as_result(block: Block, idata: Any, draws: int = 1) -> InferenceData:
    """Return a fit as it is, and one value of the parameters as a fit that repeats it."""
    if not is_point(idata):
        return idata
    try:
        return point_result(block, idata, 1, draws)
    except ValueError as error:
        raise ValueError(
            f"idata must be the result of tsm.fit, or one value of the parameters, but {error}"
        ) from None
