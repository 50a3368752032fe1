"""Telling whether a result is a fit of a given block."""

import numpy as np
import xarray as xr

from pymc_tsm._backend.compat import InferenceData, groups_of, name_in
from pymc_tsm.models.block import Block


def check_fingerprint(block: Block, posterior: xr.Dataset) -> None:
    """Raise if a posterior's attributes or labels show that it is of another block."""
    differences = [
        f"{name} is {held}"
        for name, own in block.fingerprint.items()
        if (held := posterior.attrs.get(name, own)) != own
    ] + [
        f"{axis} runs over {list(held)}"
        for parameter in block.parameters.values()
        for axis, labels in parameter.axes.items()
        if list(held := posterior.indexes.get(block.prefixed(axis), labels)) != list(labels)
    ]
    if differences:
        raise ValueError(
            f"The draws are of another block: their {differences[0]}. "
            "Pass the block that was fitted."
        )


def fitted_data(block: Block, idata: InferenceData) -> xr.DataArray | None:
    """Return the data that a result was fitted to, if the result holds them."""
    observed = groups_of(idata).get("observed_data", xr.Dataset())
    return observed.get(name_in(observed, block.prefixed(block.observations[0])))


def fitted_elsewhere(block: Block, idata: InferenceData) -> bool:
    """Say whether a result shows that it was fitted to other data than the block's."""
    if (seen := fitted_data(block, idata)) is None:
        return False
    own, theirs = block.observations[1], seen.values
    if own.ndim == theirs.ndim == 2:
        # Any further series follow the yields, and a result may leave out the dates without data.
        own, theirs = (x[~np.isnan(x).all(axis=1)] for x in (own, theirs[:, : own.shape[1]]))
    return theirs.shape != own.shape or not np.allclose(theirs, own, equal_nan=True)
