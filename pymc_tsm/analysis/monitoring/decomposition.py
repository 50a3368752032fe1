"""Each date's yields and forward rates, split into expectations, a premium and a residual."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from pymc_tsm._backend.compat import InferenceData
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.analysis.monitoring.real_time import Places, RealTime
from pymc_tsm.analysis.premia.decomposition import split_yields
from pymc_tsm.data.forwards import Spans
from pymc_tsm.data.yields import Yields
from pymc_tsm.inference.draws import AtMost, DrawCount, Draws
from pymc_tsm.inference.results import PERCENT, labelled
from pymc_tsm.models.panel import PanelBlock
from pymc_tsm.parameters.supports import Params

#: The number does not depend on the result's size, so that adding dates changes no earlier one.
DRAWS = AtMost(400)
PARTS = "expected_rate", "term_premium", "residual"


def decompose_at(
    block: PanelBlock, idata: InferenceData, filtering: RealTime, spans: Spans,
    places: Places, draws: DrawCount, random_seed: Any,
) -> xr.Dataset:  # fmt: skip
    """Return what `decompose` does, at some places among a filter's dates."""
    dates, years, weights = filtering.dates[places], spans.years, spans.weights.T
    observed = spans.from_yields(filtering.observed(years)[places])

    def one(params: Params, rng: np.random.Generator) -> dict[str, Array]:
        found = split_yields(block, params, filtering.draw(params, rng, places), years)
        parts = {name: values @ weights for name, values in found.items()}
        return parts | {"residual": observed - parts["fitted"]}

    coords, dims = {"date": dates, "maturity": spans.labels}, ("date", "maturity")
    sample = Draws(block, idata, draws, random_seed, observed.size)
    parts = sample.collect(one, dict.fromkeys(PARTS, (dims, PERCENT)), coords)
    return labelled({"observed": (dims, observed, PERCENT)}, coords).assign(parts)


@with_fragments
def decompose(
    block: PanelBlock,
    idata: InferenceData,
    yields: Yields | None = None,
    maturities: Iterable[float | str] | float | str | None = None,
    *,
    draws: DrawCount = DRAWS,
    random_seed: Any = 0,
) -> xr.Dataset:
    """Split each date's yields into an expected rate, a term premium and a residual.

    Each date's factors come from the data up to that date, and the parameters from the whole fit.
    `term_premia` differs in using later data for the factors too.

    Parameters
    ----------
    {block} {idata} {newer_yields}
    maturities : sequence, optional
        Years, labels such as "10y", or forwards such as "5y5y", the five-year rate in five years.
        By default, the maturities of `yields`.
    draws : int or "all", default 400
        The most posterior draws to use, evenly thinned, over all chains.
    {random_seed}

    Returns
    -------
    xarray.Dataset
        In percent a year: ``observed`` over (date, maturity), and ``expected_rate``,
        ``term_premium`` and ``residual``, which add up to it, over (chain, draw, date, maturity).
        Maturities are labels. Where the data lack a yield, ``observed`` and ``residual`` are NaN.
        Dates with none of the block's maturities, such as holidays, are left out.

    Notes
    -----
    The block's filter runs over the last curve in each of its periods. A day inside a period
    starts from the end of the period before, and takes its share of one period's step. Surveys and
    macro series count from the last day of their period; `update` brings in newer ones.

    Examples
    --------
    >>> parts = tsm.decompose(block, idata, maturities=["10y", "5y5y"], draws=10)
    >>> parts["term_premium"].sel(maturity="5y5y").dims
    ('chain', 'draw', 'date')
    """
    filtering = RealTime(block, yields)
    spans = Spans.of(filtering.yields.maturities if maturities is None else maturities)
    return decompose_at(block, idata, filtering, spans, slice(None), draws, random_seed)
