"""Fitting a block again on slightly different data, starting from an earlier fit."""

from dataclasses import replace

import numpy as np

from pymc_tsm._backend.compat import InferenceData
from pymc_tsm.inference.fitting import default_sampler, starts_of
from pymc_tsm.inference.results import point_result
from pymc_tsm.models.panel import PanelBlock
from pymc_tsm.parameters.supports import Params

# Modes come and go as the data grow, so a warm start still uses this share of the usual restarts.
_WARM_SEARCH = 0.25


def refit(
    block: PanelBlock, warm: Params | None, *, draws: int, tune: int, chains: int,
    rng: np.random.Generator,
) -> InferenceData:  # fmt: skip
    """Sample a block's posterior on one core. `warm` is a draw from a fit to similar data."""
    if len(block.fixed) == len(block.parameters):
        return point_result(block, {}, chains, draws)
    starts = starts_of(block, None)
    if warm is not None:
        restarts = int(_WARM_SEARCH * block.sampling.restarts)
        starts = replace(starts, guess=block.space.free_values(warm), restarts=restarts)
    sample = default_sampler(block, starts, block.sampling.target_accept, quiet=True)
    return sample(draws=draws, tune=tune, chains=chains, rng=rng, cores=1, progressbar=False)
