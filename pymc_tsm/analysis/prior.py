"""What a block's priors imply about yields, before any fit."""

from typing import Any

import numpy as np
import xarray as xr

from pymc_tsm._backend.checks import positive_integer
from pymc_tsm._backend.compat import from_groups
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm._backend.memory import check_memory
from pymc_tsm.analysis.evidence.prior_mass import admitted_draws
from pymc_tsm.analysis.premia.decomposition import split_yields
from pymc_tsm.inference.draws import Draws, chosen_years
from pymc_tsm.inference.results import PERCENT, draws_dataset
from pymc_tsm.models.panel import Maturities, PanelBlock
from pymc_tsm.parameters.supports import Params


@with_fragments
def prior_curves(
    block: PanelBlock,
    *,
    maturities: Maturities | None = None,
    draws: int = 1000,
    random_seed: Any = 0,
) -> xr.Dataset:
    """Draw the curves, premia and loadings that a block's priors imply.

    The priors must be proper. Draws that break a joint restriction in them are left out.

    Parameters
    ----------
    {block} {maturities}
    draws : int, default 1000
        How many draws to take from the priors.
    {random_seed}

    Returns
    -------
    xarray.Dataset
        Over (chain, draw, maturity), in percent a year: ``mean_curve`` and ``term_premium`` at the
        state's mean, and ``curve`` at a state drawn from its stationary distribution. ``loadings``,
        also by factor, are the changes in the mean curve for each unit of a factor.

    Examples
    --------
    >>> tsm.prior_curves(block, draws=10)["mean_curve"].shape
    (1, 10, 5)
    """
    years, draws = chosen_years(block, maturities), positive_integer("draws", draws)
    check_memory(draws * (200 + 4 * len(years)), f"{draws:,} draws", "Ask for fewer.")
    seeds = np.random.default_rng(random_seed)
    admitted = admitted_draws(block, draws, seeds)
    prior = draws_dataset(
        block, {n: np.array([[p[n] for p in admitted]]) for n in block.parameters}
    )

    def one(params: Params, rng: np.random.Generator) -> dict[str, Array]:
        dynamics = block.spec.physical(params)
        mean, cov = block.spec.dynamics.initial(block.spec, params)
        state = dynamics.simulate(mean, cov, rng.standard_normal((1, len(mean))))[0]
        if not np.isfinite(cov).all():
            raise ValueError(
                "The priors give dynamics too close to a unit root to have a long-run curve. Use "
                'priors="default", or others that are less vague.'
            )
        average, step = split_yields(block, params, mean, years), 1e-3 * np.sqrt(np.diag(cov))
        up, down = (block.spec.yields_at(params, mean + s * np.diag(step), years) for s in (1, -1))
        return {
            "mean_curve": average["fitted"],
            "term_premium": average["term_premium"],
            "curve": block.spec.yields_at(params, state, years),
            "loadings": (up - down).T / (2 * step),
        }

    curves = dict.fromkeys(("mean_curve", "term_premium", "curve"), (("maturity",), PERCENT))
    return Draws(block, from_groups({"prior": prior}, {}), "all", seeds, group="prior").collect(
        one,
        {**curves, "loadings": (("maturity", "factor"), f"{PERCENT}, for each unit of the factor")},
        {"maturity": years, "factor": list(block.factor_names)},
    )
