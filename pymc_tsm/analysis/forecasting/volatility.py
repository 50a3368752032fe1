"""The volatility of yields through the sample."""

from typing import Any

import numpy as np
import xarray as xr

from pymc_tsm._backend.compat import InferenceData
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.analysis.forecasting.ahead import next_variances
from pymc_tsm.components.rates import matrix_root
from pymc_tsm.data.maturities import locate
from pymc_tsm.inference.draws import DrawCount, Draws, chosen_years
from pymc_tsm.inference.results import POINTS
from pymc_tsm.models.panel import Maturities, PanelBlock
from pymc_tsm.parameters.supports import Params
from pymc_tsm.pricing.cubature import spherical_rule
from pymc_tsm.statespace.equation import shocked


@with_fragments
def volatility(
    block: PanelBlock, idata: InferenceData, *, maturities: Maturities | None = None,
    draws: DrawCount = None,
) -> xr.Dataset:  # fmt: skip
    """Return the standard deviation of each yield's surprise in the period after each date.

    It follows from the data up to that date, though the parameters are the whole fit's. It holds
    the factors' shocks, and at the panel's maturities the new noise in the errors. It varies by
    date if the block's volatility is dynamic, or its curve has a floor or is otherwise not linear.

    Parameters
    ----------
    {block} {idata} {maturities} {draws}

    Returns
    -------
    xarray.Dataset
        Over (chain, draw, date, maturity), in percentage points: ``volatility``, over one period,
        and ``annualised``, which is that times the root of the number of periods in a year.

    Examples
    --------
    >>> tsm.volatility(block, idata, maturities="10y", draws=10)["volatility"].dims
    ('chain', 'draw', 'date', 'maturity')
    """
    years, spec = chosen_years(block, maturities), block.spec
    columns, quote = locate(years, block.yields.maturities), spec.errors.quote(spec).at(years)

    def one(params: Params, _: Any) -> dict[str, Array]:
        step, (shock_cov, noise_var) = spec.physical(params), next_variances(spec, params)
        means = step.drift + spec.likelihood.filtered(spec, params)[0] @ step.transition.T
        k = shocked(shock_cov)
        shocks = spherical_rule(k)[0] @ matrix_root(shock_cov[:, :k, :k]).mT
        curves = spec.yields_at(params, means[:, None] + shocks @ np.eye(k, means.shape[1]), years)
        centre, half = quote.of(curves.mean(axis=1)), np.sqrt(noise_var[:, columns]) / 2
        noise = (columns >= 0) * (quote.as_yields(centre + half) - quote.as_yields(centre - half))
        sd = np.hypot(curves.std(axis=1), noise)
        return {"volatility": sd, "annualised": sd / np.sqrt(block.period)}

    variables = dict.fromkeys(("volatility", "annualised"), (("date", "maturity"), POINTS))
    sample = Draws(block, idata, draws, 0, len(block.yields) * len(years))
    return sample.collect(one, variables, {"date": block.yields.dates, "maturity": years})
