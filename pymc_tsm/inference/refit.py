"""Fitting one of many like blocks, from a warm start."""

from dataclasses import replace

import numpy as np
import xarray as xr

from pymc_tsm._backend.compat import InferenceData, from_groups
from pymc_tsm.inference.fitting import default_sampler, starts_of
from pymc_tsm.models.block import Params
from pymc_tsm.models.panel import PanelBlock

# Modes come and go as the data grow, so a warm start still makes this share of the search.
_WARM_SEARCH = 0.25


def _repeated(block: PanelBlock, chains: int, draws: int) -> InferenceData:
    """Return the posterior of a block whose parameters are all fixed."""
    posterior = xr.Dataset()
    for name, value in block.fixed.items():
        axes = {
            block.prefixed(d): list(labels) for d, labels in block.parameters[name].axes.items()
        }
        values = np.broadcast_to(value, (chains, draws, *value.shape))
        posterior[block.prefixed(name)] = xr.DataArray(values, axes, ("chain", "draw", *axes))
    return from_groups({"posterior": posterior}, {})


def refit(
    block: PanelBlock, warm: Params | None, *, draws: int, tune: int, chains: int,
    rng: np.random.Generator,
) -> InferenceData:  # fmt: skip
    """Sample a block's posterior on one core. `warm` is a draw from a fit to like data."""
    if len(block.fixed) == len(block.parameters):
        return _repeated(block, chains, draws)
    starts = starts_of(block, None)
    if warm is not None:
        restarts = int(_WARM_SEARCH * block.restarts)
        starts = replace(starts, guess=block.free_values(warm), restarts=restarts)
    sample = default_sampler(block, starts, block.target_accept, quiet=True)
    return sample(draws=draws, tune=tune, chains=chains, rng=rng, cores=1, progressbar=False)
