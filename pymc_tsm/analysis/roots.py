"""How fast the state reverts to its mean."""

import numpy as np
import xarray as xr

from pymc_tsm._backend.compat import InferenceData
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm.inference.draws import DrawCount, Draws, check_panel_block
from pymc_tsm.models.panel import PanelBlock
from pymc_tsm.parameters.supports import Params


@with_fragments
def largest_root(block: PanelBlock, idata: InferenceData, *, draws: DrawCount = None) -> xr.Dataset:
    """Return the largest root of the state's physical dynamics, apart from any drifting endpoint.

    A model with ``lags`` need not be stationary, and a draw with a root above 1 is explosive.

    Parameters
    ----------
    {block} {idata} {draws}

    Returns
    -------
    xarray.Dataset
        ``modulus`` over (chain, draw): the share of the slowest cycle that is left a period later.

    Examples
    --------
    >>> print(float((tsm.largest_root(block, idata)["modulus"] > 1).mean()))
    0.0
    """
    check_panel_block(block)
    spec = block.spec
    kept = np.flatnonzero([factor not in spec.trends for factor in spec.factors])

    def one(params: Params, _: np.random.Generator) -> dict[str, float]:
        transition = spec.physical(params).transition[np.ix_(kept, kept)]
        return {"modulus": float(abs(np.linalg.eigvals(transition)).max())}

    return Draws(block, idata, draws, 0).collect(one, {"modulus": ((), "a period")}, {})
