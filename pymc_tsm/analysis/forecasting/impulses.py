"""How expected yields respond to a shock, which in a non-linear model depends on the date."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from pymc_tsm._backend.compat import InferenceData
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.analysis.dates import chosen_rows
from pymc_tsm.analysis.forecasting.ahead import expected_yields
from pymc_tsm.inference.draws import DrawCount, Draws, chosen_years, dated_horizon
from pymc_tsm.inference.results import POINTS
from pymc_tsm.models.panel import Maturities, PanelBlock
from pymc_tsm.parameters.supports import Params


def _chosen_sizes(sizes: Any) -> Array:
    values = np.ravel(sizes)
    if not (values.size and values.dtype.kind in "iuf" and np.isfinite(values).all()):
        raise ValueError(
            f"sizes must be numbers of standard deviations, such as [1, -1], not {sizes!r}."
        )
    return np.array(list(dict.fromkeys(values)), dtype=float)


@with_fragments
def impulse_responses(
    block: PanelBlock,
    idata: InferenceData,
    horizon: int = 20,
    *,
    dates: Any = None,
    sizes: float | Sequence[float] = (1.0, -1.0),
    maturities: Maturities | None = None,
    draws: DrawCount = None,
    random_seed: Any = 0,
) -> xr.Dataset:
    """Draw generalised impulse responses of yields (Koop, Pesaran and Potter, 1996).

    A response is ``E[y(t + h) | x(t) + shock] - E[y(t + h) | x(t)]``, where ``x(t)`` is the state
    on a date, drawn given all the data. A shock to one factor moves each other factor by its
    expected shock given that one, so the order of the factors does not matter. Later shocks are
    averaged out exactly, or for `Cairns` by quadrature. Under dynamic volatility, shocks have the
    constant covariance that prices use, so that responses on different dates compare.

    Parameters
    ----------
    {block} {idata} {impulses} {maturities} {draws} {random_seed}

    Returns
    -------
    xarray.Dataset
        ``response`` over (chain, draw, date, size, factor, horizon, maturity), in percentage
        points. ``horizon`` counts from 0, the date of the shock.

    {references}
    Koop, G., Pesaran, M. H. and Potter, S. M. (1996). Impulse response analysis in nonlinear
    multivariate models.

    Examples
    --------
    >>> tsm.impulse_responses(block, idata, dates="1987-10", draws=10)["response"].dims
    ('chain', 'draw', 'date', 'size', 'factor', 'horizon', 'maturity')
    """
    years, scales = chosen_years(block, maturities), _chosen_sizes(sizes)
    rows, horizons = (
        chosen_rows(block.yields, dates),
        range(dated_horizon(block, horizon) + 1),
    )
    coords: dict[str, Any] = {
        "date": block.yields.dates[rows],
        "size": scales,
        "factor": list(block.factor_names),
        "horizon": np.array(horizons),
        "maturity": years,
    }
    shape = [len(labels) for labels in coords.values()]

    def one(params: Params, rng: np.random.Generator) -> dict[str, Array]:
        cov = block.spec.physical(params).shock_cov
        sd = np.sqrt(np.diag(cov))[:, None]
        shocks = scales[:, None, None] * cov / np.where(sd > 0, sd, 1.0)
        # The unshocked state comes first.
        moves = np.vstack([np.zeros(len(cov)), *shocks])
        starts = block.spec.draw_states(params, rng)[rows, None] + moves
        expected = expected_yields(block.spec, params, starts, horizons, years)
        return {"response": (expected[:, 1:] - expected[:, :1]).reshape(shape)}

    responses = Draws(block, idata, draws, random_seed, int(np.prod(shape))).collect(
        one, {"response": (tuple(coords), POINTS)}, coords
    )
    responses["size"].attrs["units"] = "standard deviations"
    return responses
