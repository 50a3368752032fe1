"""Responses of yields and other series to a shock, which in a non-linear model vary by date."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from pymc_tsm._backend.compat import InferenceData
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.analysis.dates import chosen_rows
from pymc_tsm.analysis.shocks.identification import Identification, ShockAnalysis
from pymc_tsm.analysis.shocks.reduced_form import ReducedForm
from pymc_tsm.analysis.shocks.series import measure_series
from pymc_tsm.components.dynamics.lags import present_factors
from pymc_tsm.components.protocols import Rates
from pymc_tsm.inference.draws import DrawCount, dated_horizon
from pymc_tsm.inference.results import POINTS
from pymc_tsm.models.panel import Maturities, PanelBlock


def _chosen_sizes(sizes: Any) -> Array:
    values = np.ravel(sizes)
    if not (values.size and values.dtype.kind in "iuf" and np.isfinite(values).all()):
        raise ValueError(
            f"sizes must be numbers of standard deviations, such as [1, -1], not {sizes!r}."
        )
    return np.array(list(dict.fromkeys(values)), dtype=float)


def _generalised(cov: Array) -> Array:
    """Return a row for each factor: the state's expected shock, given one of 1 sd to it."""
    sd = np.sqrt(np.diag(cov))[:, None]
    return cov / np.where(sd > 0, sd, 1.0)


@with_fragments
def impulse_responses(
    block: PanelBlock,
    idata: InferenceData,
    horizon: int = 20,
    *,
    dates: Any = None,
    sizes: float | Sequence[float] = (1.0, -1.0),
    identification: Identification | None = None,
    maturities: Maturities | None = None,
    draws: DrawCount = None,
    random_seed: Any = 0,
) -> xr.Dataset:
    """Draw the responses of yields, expected rates, premia and macro series to shocks.

    A response is ``E[y(t + h) | x(t) + shock] - E[y(t + h) | x(t)]``, where ``x(t)`` is the state
    on a date, drawn given all the data (Koop, Pesaran and Potter, 1996). Later shocks are
    averaged out exactly, or for `Cairns` by quadrature. Under dynamic volatility, shocks have the
    constant covariance that prices use, so that responses on different dates compare.

    Parameters
    ----------
    {block} {idata} {impulses} {maturities} {draws} {random_seed}

    Returns
    -------
    xarray.Dataset
        The yields' ``response``, and its parts ``expected_rate`` and ``term_premium``, over (chain,
        draw, date, size, factor, horizon, maturity), in percentage points. ``horizon`` counts from
        0, the date of the shock. With an `identification`, ``shock`` takes the place of ``factor``.
        Any ``macro`` is in its own units, with ``series`` in place of ``maturity``.

    {references}
    Koop, G., Pesaran, M. H. and Potter, S. M. (1996). Impulse response analysis in nonlinear
    multivariate models.

    Examples
    --------
    >>> tsm.impulse_responses(block, idata, dates="1987-10", draws=10)["response"].dims
    ('chain', 'draw', 'date', 'size', 'factor', 'horizon', 'maturity')
    """
    analysis, scales = ShockAnalysis(block, idata, maturities), _chosen_sizes(sizes)
    rows, periods = chosen_rows(block.yields, dates), dated_horizon(block, horizon) + 1
    if identification is None:
        dim, names = "factor", [each.name for each in present_factors(block.spec)]
    else:
        dim, names = "shock", analysis.shock_names(identification)
    coords: dict[str, Any] = {
        "date": block.yields.dates[rows],
        "size": scales,
        dim: names,
        "horizon": np.arange(periods),
    }
    shape = [len(labels) for labels in coords.values()]

    def one(draw: ReducedForm, rotation: Array | None) -> dict[str, Array]:
        shocks = _generalised(draw.step.shock_cov) if rotation is None else (draw.root @ rotation).T
        shocks = shocks[: len(names)]
        # The unshocked state comes first.
        moves = np.vstack([np.zeros(len(draw.root)), *(scales[:, None, None] * shocks)])
        moments = [(draw.path[rows, None] + moves, np.zeros_like(draw.step.shock_cov))]
        while len(moments) < periods:
            moments.append(draw.step.predict(*moments[-1]))

        def response(rates: Rates) -> Array:
            expected = np.stack([rates.mean(*each) for each in moments], axis=-2)
            return (expected[:, 1:] - expected[:, :1]).reshape(*shape, -1)

        return measure_series(block.spec, draw.params, analysis.years, analysis.series, response)

    variables = analysis.variables(tuple(coords), POINTS)
    responses = analysis.collect(one, variables, coords, identification, draws, random_seed)
    responses["size"].attrs["units"] = "standard deviations"
    return responses.rename(yields="response")
