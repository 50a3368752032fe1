"""Breakeven inflation, split into expected inflation, its risk premium and a liquidity premium."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_tsm._backend.checks import warn_caller
from pymc_tsm._backend.compat import InferenceData
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.analysis.monitoring.decomposition import DRAWS
from pymc_tsm.analysis.monitoring.real_time import Places, RealTime
from pymc_tsm.components.measurements.inflation import inflation_of
from pymc_tsm.data.forwards import Spans
from pymc_tsm.data.maturities import at_maturities, to_years
from pymc_tsm.data.yields import Yields
from pymc_tsm.inference.draws import DrawCount, Draws, check_panel_block
from pymc_tsm.inference.results import PERCENT, labelled
from pymc_tsm.models.panel import PanelBlock, series_of
from pymc_tsm.parameters.supports import Params

_NAMES = "breakeven", "expected_inflation", "inflation_risk_premium", "liquidity_premium"


def real_maturities(block: PanelBlock) -> Array:
    """Return the maturities of a block's real yields, after checking that it has some."""
    check_panel_block(block)
    inflation_of(block.spec)
    return to_years(pd.DataFrame(series_of(block, "real")).columns)


def warn_if_guessed(block: PanelBlock) -> None:
    """Warn if only the priors tell expected inflation from the premia."""
    if not {"cpi", "inflation_surveys"} & {*block.spec.others}:
        warn_caller(
            "The model has no price index and no surveys of inflation, so the split of its "
            "breakevens rests on its priors. Fit it again with cpi= or such surveys."
        )


def _split(
    block: PanelBlock, idata: InferenceData, spans: Spans, gaps: pd.DataFrame,
    states: Callable[[Params, np.random.Generator], Array], draws: DrawCount, random_seed: Any,
) -> xr.Dataset:  # fmt: skip
    """Return what `breakevens` does, given the observed ones and a way to draw their states."""
    spec, model, years, weights = block.spec, inflation_of(block.spec), spans.years, spans.weights.T
    observed = spans.from_yields(at_maturities(gaps.to_numpy(), real_maturities(block), years))

    def one(params: Params, rng: np.random.Generator) -> dict[str, Array]:
        path = states(params, rng)
        paid, expected, liquidity = (
            rates(spec, params, years).at(path) @ weights
            for rates in (
                model.inflation_compensation, model.expected_inflation, model.liquidity_premium,
            )
        )  # fmt: skip
        return dict(
            zip(_NAMES, (paid - liquidity, expected, paid - expected, liquidity), strict=True)
        )

    coords, dims = {"date": gaps.index, "maturity": spans.labels}, ("date", "maturity")
    sample = Draws(block, idata, draws, random_seed, observed.size)
    parts = sample.collect(one, dict.fromkeys(_NAMES, (dims, PERCENT)), coords)
    return parts.assign(labelled({"observed": (dims, observed, PERCENT)}, coords))


def breakevens_at(
    block: PanelBlock, idata: InferenceData, filtering: RealTime, spans: Spans, places: Places,
    draws: DrawCount, random_seed: Any,
) -> xr.Dataset:  # fmt: skip
    """Return the split at some places among a filter's dates, each from the data up to then."""

    def states(params: Params, rng: np.random.Generator) -> Array:
        return filtering.draw(params, rng, places)

    gaps = filtering.breakevens.iloc[places]
    return _split(block, idata, spans, gaps, states, draws, random_seed)


@with_fragments
def breakevens(
    block: PanelBlock,
    idata: InferenceData,
    maturities: Iterable[float | str] | float | str | None = None,
    *,
    yields: Yields | None = None,
    real: Yields | None = None,
    draws: DrawCount = None,
    random_seed: Any = 0,
) -> xr.Dataset:
    """Split the gap between nominal and real yields into expected inflation and two premia.

    ``breakeven`` is exactly ``expected_inflation + inflation_risk_premium - liquidity_premium``:
    an illiquid real bond yields more, which lowers the breakeven.

    Parameters
    ----------
    block : TermStructure
        A model that was given ``real=``.
    {idata}
    maturities : sequence, optional
        Years, labels such as "10y", or forwards such as "5y5y". By default, the real yields'.
    yields, real : Yields, optional
        Nominal and real curves that may be newer and more frequent than the fit's. Each of their
        dates is then split from the data up to it, as in `decompose`. Without them, each of the
        fit's dates is split given all its data, as in `term_premia`.
    {draws} {random_seed}

    Returns
    -------
    xarray.Dataset
        Those four variables over (chain, draw, date, maturity), in percent a year, continuously
        compounded. Maturities are labels. ``observed``, over (date, maturity), is the data's
        breakeven, or NaN. Before the first real yield, the liquidity premium is a guess.

    Warns
    -----
    UserWarning
        If the block has neither a price index nor surveys of inflation.

    Examples
    --------
    >>> cpi = pd.Series(1.003 ** np.arange(len(yields)), yields.dates)
    >>> model = tsm.TermStructure(yields, real=yields.frame[[5.0, 10.0]] / 2, cpi=cpi)
    >>> tsm.breakevens(model, model.start(), ["10y", "5y5y"])["liquidity_premium"].dims
    ('chain', 'draw', 'date', 'maturity')
    """
    own = real_maturities(block)
    spans = Spans.of(own if maturities is None else maturities)
    warn_if_guessed(block)
    if yields is None and real is None:
        gaps = block.spec.frames["real"]
        return _split(block, idata, spans, gaps, block.spec.draw_states, draws, random_seed)
    if yields is None or real is None:
        raise ValueError("A breakeven needs both curves on each day. Give yields= and real=.")
    filtering = RealTime(block, yields, real=real)
    return breakevens_at(block, idata, filtering, spans, slice(None), draws or DRAWS, random_seed)
