"""The level at which the short rate is expected to settle."""

from typing import Any

import numpy as np
import xarray as xr

from pymc_tsm._backend.compat import InferenceData
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.components.dynamics.endpoint import settled_state, unfloored_short_rate
from pymc_tsm.inference.draws import DrawCount, Draws, check_panel_block
from pymc_tsm.inference.results import PERCENT
from pymc_tsm.models.panel import PanelBlock
from pymc_tsm.parameters.supports import Params


@with_fragments
def neutral_rate(
    block: PanelBlock, idata: InferenceData, *, draws: DrawCount = None, random_seed: Any = 0
) -> xr.Dataset:
    """Return the nominal rate at which the short rate would settle, without further shocks.

    With ``endpoint="drifting"`` it moves through the sample, and is drawn given all the data.
    Otherwise each draw has one value for all dates. A floor does not limit it. For a real rate,
    take away long-run expected inflation.

    Parameters
    ----------
    {block} {idata} {draws} {random_seed}

    Returns
    -------
    xarray.Dataset
        ``neutral_rate`` over (chain, draw, date), in percent a year.

    {references}
    Bauer, M. D. and Rudebusch, G. D. (2020). Interest rates under falling stars.

    Examples
    --------
    >>> tsm.neutral_rate(block, idata, draws=10)["neutral_rate"].dims
    ('chain', 'draw', 'date')
    """
    check_panel_block(block)
    spec, dates = block.spec, block.yields.dates

    def one(params: Params, rng: np.random.Generator) -> dict[str, Array]:
        rate, settled = unfloored_short_rate(spec, params), settled_state(spec, params)
        path = spec.draw_states(params, rng) if spec.trends else np.zeros((1, len(spec.factors)))
        return {"neutral_rate": rate.at(settled.at(path))[:, 0] * np.ones(len(dates))}

    sample = Draws(block, idata, draws, random_seed, len(dates))
    return sample.collect(one, {"neutral_rate": (("date",), PERCENT)}, {"date": dates})
