"""Fitting one of many like blocks, from a warm start and with no new compile."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from pymc_tsm._compat import InferenceData, from_groups, without_compiler
from pymc_tsm.fitting import hamiltonian_step, starts_of, suits_nuts
from pymc_tsm.models.block import Params
from pymc_tsm.models.panel import PanelBlock
from pymc_tsm.steps.nuts import CompiledNuts
from pymc_tsm.steps.reuse import reusing
from pymc_tsm.steps.warm import warm_nuts

# Modes come and go as the data grow, so a warm start still makes this share of the search.
_WARM_SEARCH = 0.25


def _result(block: PanelBlock, values: Params, diverging: np.ndarray) -> InferenceData:
    posterior = xr.Dataset()
    for name, draws in values.items():
        axes = {
            block.prefixed(d): list(labels) for d, labels in block.parameters[name].axes.items()
        }
        posterior[block.prefixed(name)] = xr.DataArray(draws, axes, ("chain", "draw", *axes))
    stats = xr.Dataset({"diverging": (("chain", "draw"), diverging)})
    return from_groups({"posterior": posterior, "sample_stats": stats}, {})


def refit(
    block: PanelBlock, warm: Params | None, *, draws: int, tune: int, chains: int,
    rng: np.random.Generator,
) -> InferenceData:  # fmt: skip
    """Sample a block's posterior on one core. `warm` is a draw from a fit to like data."""
    if len(block.fixed) == len(block.parameters):
        shape = chains, draws
        values = {name: np.broadcast_to(v, shape + v.shape) for name, v in block.fixed.items()}
        return _result(block, values, np.zeros(shape, bool))
    starts = starts_of(block, None)
    if warm is not None:
        restarts = int(_WARM_SEARCH * block.restarts)
        starts = replace(starts, guess=block.free_values(warm), restarts=restarts)
    run: dict[str, Any] = {"draws": draws, "tune": tune, "chains": chains, "rng": rng}
    if block.latent:
        # The path's length is part of the code, so only windows of one length share it.
        with reusing():
            nuts = CompiledNuts(starts)
        return nuts.sample(**run, cores=1, progressbar=False, target_accept=block.target_accept)
    with reusing(len(block.yields)):
        if not suits_nuts(starts):
            step = hamiltonian_step(block, starts)
            with without_compiler():
                return starts.sample([step], **run, cores=1, progressbar=False, quiet=True)
        wanted = [starts.model[block.prefixed(name)] for name in block.parameters]
        stacks, diverging = warm_nuts(starts, wanted, **run, target_accept=block.target_accept)
    return _result(block, dict(zip(block.parameters, stacks, strict=True)), diverging)
