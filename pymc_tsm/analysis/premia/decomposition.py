"""The state through the sample, and the split of yields into expectations and premia."""

from typing import Any

import numpy as np
import xarray as xr

from pymc_tsm._backend.compat import InferenceData
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.components.countries.seen_from import seen_from
from pymc_tsm.components.specification import Specification
from pymc_tsm.data.maturities import to_years
from pymc_tsm.inference.draws import DrawCount, Draws, check_panel_block, chosen_years
from pymc_tsm.inference.results import PERCENT
from pymc_tsm.models.panel import Maturities, PanelBlock
from pymc_tsm.parameters.supports import Params


@with_fragments
def states(
    block: PanelBlock, idata: InferenceData, *, draws: DrawCount = None, random_seed: Any = 0
) -> xr.Dataset:
    """Draw the factors' path, given all the data, for each posterior draw.

    Parameters
    ----------
    {block} {idata} {draws} {random_seed}
        With one seed, `states`, `term_premia` and `forecast` use the same paths.

    Returns
    -------
    xarray.Dataset
        ``states`` over (chain, draw, date, factor). For `AFNS` it is in percent a year, and macro
        series are in their own units, less their means. For `Cairns` they are the fit's own draws.

    {references}
    Carter, C. K. and Kohn, R. (1994). On Gibbs sampling for state space models.

    Examples
    --------
    >>> tsm.states(block, idata, draws=10)["states"].dims
    ('chain', 'draw', 'date', 'factor')
    """
    check_panel_block(block)
    sample = Draws(block, idata, draws, random_seed, len(block.yields) * len(block.factor_names))
    return sample.collect(
        lambda params, rng: {"states": block.spec.draw_states(params, rng)},
        {"states": (("date", "factor"), block.spec.factors[0].units)},
        {"date": block.yields.dates, "factor": list(block.factor_names)},
    )


def fitted_yields(block: PanelBlock, idata: InferenceData, draws: DrawCount) -> xr.DataArray:
    """Draw the model's yields at the panel's maturities. They need no short rate."""
    years = chosen_years(block, None)

    def one(params: Params, rng: np.random.Generator) -> dict[str, Array]:
        return {"fitted": block.spec.yields_at(params, block.spec.draw_states(params, rng), years)}

    variables = {"fitted": (("date", "maturity"), PERCENT)}
    sample = Draws(block, idata, draws, 0, block.yields.values.size)
    return sample.collect(one, variables, {"date": block.yields.dates, "maturity": years})["fitted"]


def chosen_curve(
    block: PanelBlock, country: str | None, maturities: Maturities | None
) -> tuple[Specification, Array]:
    """Return the model `seen_from` a country, and the maturities asked for or else its panel's."""
    check_panel_block(block)
    spec = seen_from(block.spec, country)
    return spec, spec.yields.maturities if maturities is None else to_years(maturities)


def _split(spec: Specification, params: Params, path: Array, years: Array) -> dict[str, Array]:
    fitted, expected = spec.yields_at(params, path, years), spec.expected_at(params, path, years)
    return {"fitted": fitted, "expected_rate": expected, "term_premium": fitted - expected}


def split_yields(block: PanelBlock, params: Params, path: Array, years: Array) -> dict[str, Array]:
    """Return the model's yields at some states, and their two parts."""
    return _split(block.spec, params, path, years)


@with_fragments
def term_premia(
    block: PanelBlock,
    idata: InferenceData,
    *,
    maturities: Maturities | None = None,
    draws: DrawCount = None,
    random_seed: Any = 0,
    country: str | None = None,
) -> xr.Dataset:
    """Split each yield into the average expected short rate and a term premium.

    The draws carry the uncertainty of both the parameters and the factors.

    Parameters
    ----------
    {block} {idata} {maturities} {draws} {random_seed} {country}

    Returns
    -------
    xarray.Dataset
        ``fitted``, ``expected_rate`` and their difference ``term_premium``, which includes
        convexity. Each is over (chain, draw, date, maturity), in percent a year.

    Examples
    --------
    >>> tsm.term_premia(block, idata, maturities=["10y"], draws=10)["term_premium"].dims
    ('chain', 'draw', 'date', 'maturity')
    """
    spec, years = chosen_curve(block, country, maturities)

    def one(params: Params, rng: np.random.Generator) -> dict[str, Array]:
        return _split(spec, params, spec.draw_states(params, rng), years)

    names = "fitted", "expected_rate", "term_premium"
    return Draws(block, idata, draws, random_seed, len(block.yields) * len(years)).collect(
        one,
        dict.fromkeys(names, (("date", "maturity"), PERCENT)),
        {"date": block.yields.dates, "maturity": years},
    )
