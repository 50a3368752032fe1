"""What a bond investor needs: expected returns, and how future yields move together."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from pymc_tsm._backend.checks import positive_integer
from pymc_tsm._backend.compat import InferenceData
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.analysis.forecasting.ahead import expected_yields, yield_variances
from pymc_tsm.analysis.forecasting.forecasts import forecast
from pymc_tsm.data.maturities import to_label
from pymc_tsm.inference.draws import AtMost, DrawCount, Draws, chosen_horizons, chosen_years
from pymc_tsm.inference.results import PERCENT, labelled
from pymc_tsm.models.panel import Maturities, PanelBlock
from pymc_tsm.parameters.supports import Params

_PINNED = 0.1


@with_fragments
def excess_returns(
    block: PanelBlock,
    idata: InferenceData,
    holding: int = 1,
    *,
    maturities: Maturities | None = None,
    draws: DrawCount = None,
    random_seed: Any = 0,
) -> xr.Dataset:
    """Draw each bond's expected log return, less the yield of a bond that matures at the sale.

    Parameters
    ----------
    {block} {idata}
    holding : int, default 1
        The periods for which the bond is held.
    maturities : sequence, optional
        At purchase. By default, those of the panel that are at least as long as `holding`.
    {draws} {random_seed}

    Returns
    -------
    xarray.Dataset
        ``excess_return`` over (chain, draw, date, maturity), in percent a year, dated at purchase.
        ``sharpe_ratio`` adds half the return's variance to it, and divides by the return's standard
        deviation, both for a year. That is the variance that prices use, even if the block's
        volatility is dynamic. A model whose ratios are often beyond 1 or 2 in size has fitted noise
        (Duffee, 2010). The ratio is NaN at dates when that variance is under a tenth of its
        greatest, as it is for a yield that a floor holds still.

    Examples
    --------
    >>> tsm.excess_returns(block, idata, holding=12, draws=10)["excess_return"].dims
    ('chain', 'draw', 'date', 'maturity')
    """
    years = chosen_years(block, maturities)
    held = positive_integer("holding", holding) * block.period
    long_enough = years > held - 1e-9
    if not long_enough.any() or not (maturities is None or long_enough.all()):
        raise ValueError(
            f"A bond cannot be held for {to_label(held)} if it matures sooner. Choose longer "
            "maturities, or a shorter holding."
        )
    years = years[long_enough]
    left, is_risky = np.maximum(years - held, 1e-12), years > held + 1e-9

    def one(params: Params, rng: np.random.Generator) -> dict[str, Array]:
        path = block.spec.draw_states(params, rng)
        at_sale = expected_yields(block.spec, params, path, [holding], left)[:, 0]
        now = block.spec.yields_at(params, path, np.append(years, held))
        excess = (years * now[:, :-1] - left * at_sale) / held - now[:, -1:]
        # The variance of a year's log return, in squared percentage points.
        variance = left**2 * yield_variances(block.spec, params, path, holding, left) / held
        # Where a floor pins a yield, the ratio would be one rounding error over another.
        is_free = variance > _PINNED * variance.max(axis=0) + 1e-8
        risk = np.where(is_risky & is_free, variance, np.nan) ** 0.5
        return {"excess_return": excess, "sharpe_ratio": (excess + variance / 200) / risk}

    dims = "date", "maturity"
    return Draws(block, idata, draws, random_seed, len(block.yields) * len(years)).collect(
        one,
        {"excess_return": (dims, PERCENT), "sharpe_ratio": (dims, "annualised")},
        {"date": block.yields.dates, "maturity": years},
    )


@with_fragments
def predictive_correlations(
    block: PanelBlock,
    idata: InferenceData,
    horizon: int | Sequence[int] = 1,
    *,
    maturities: Maturities | None = None,
    draws: DrawCount = AtMost(4000),
    random_seed: Any = 0,
) -> xr.Dataset:
    """Return the correlations between future yields, over the draws of `forecast`.

    Parameters
    ----------
    {block} {idata} {horizons} {maturities}
    draws : int or "all", default 4000
        The most posterior draws to use, over all chains. Each gives one path of future yields.
    {random_seed}

    Returns
    -------
    xarray.Dataset
        ``correlation`` over (maturity, other_maturity).

    Examples
    --------
    >>> tsm.predictive_correlations(block, idata, 12, draws=10)["correlation"].shape
    (5, 5)
    """
    furthest = max(chosen_horizons(horizon))
    paths = forecast(
        block, idata, furthest, maturities=maturities, draws=draws, random_seed=random_seed
    )
    yields = paths["yields"].sel(horizon=np.array(horizon)).drop_attrs(deep=False)
    correlation = xr.corr(yields, yields.rename(maturity="other_maturity"), ("chain", "draw"))
    return labelled(
        {"correlation": (correlation.dims, correlation.values, "none")}, correlation.coords
    )
