"""The shape of a rate's forecast distribution, from each date of the sample."""

from collections.abc import Iterator, Sequence
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from pymc_tsm._backend.compat import InferenceData
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.analysis.forecasting.ahead import states_ahead
from pymc_tsm.components.protocols import DrawsVariances
from pymc_tsm.inference.draws import (
    DrawCount,
    Draws,
    check_panel_block,
    chosen_horizons,
    chosen_years,
)
from pymc_tsm.inference.results import labelled
from pymc_tsm.models.panel import Maturities, PanelBlock, warn_if_extrapolated

Horizons = int | Sequence[int] | None

# Antithetic pairs of future shocks for each posterior draw. They reduce the noise in odd moments.
_PAIRS = 32


class _Futures:
    """For each posterior draw, simulated rates of shape (shocks, dates, horizons, maturities)."""

    def __init__(
        self,
        block: PanelBlock,
        idata: InferenceData,
        horizon: Horizons,
        maturities: Maturities | None,
        draws: DrawCount,
        random_seed: Any,
    ) -> None:
        check_panel_block(block)
        if horizon is None:
            year = block.yields.periods_per_year
            horizon = sorted({1, year, 10 * year})
        self._block, self._one_horizon = block, not np.ndim(horizon)
        self._horizons = chosen_horizons(horizon)
        self._years = chosen_years(block, block.period if maturities is None else maturities)
        warn_if_extrapolated(block, self._years)
        numbers = len(block.yields) * len(self._horizons) * len(self._years)
        if isinstance(block.spec.likelihood, DrawsVariances):
            numbers += len(block.yields) * max(self._horizons)
        self._draws = Draws(block, idata, draws, random_seed, numbers)

    def __iter__(self) -> Iterator[Array]:
        spec = self._block.spec
        for params, rng in self._draws:
            path = spec.draw_states(params, rng)
            normals = rng.standard_normal((_PAIRS, path.shape[1]))
            pairs = np.vstack([normals, -normals])
            later = states_ahead(spec, params, path, self._horizons, pairs, rng)
            yield spec.yields_at(params, later, self._years)

    def __len__(self) -> int:
        return int(np.prod(self._draws.shape))

    def dataset(self, name: str, values: Any, units: str) -> xr.Dataset:
        """Label an array of shape (dates, horizons, maturities)."""
        coords = {
            "date": self._block.yields.dates,
            "horizon": self._horizons,
            "maturity": self._years,
        }
        result = labelled({name: (tuple(coords), values, units)}, coords)
        return result.isel(horizon=0) if self._one_horizon else result


@with_fragments
def probability_below(
    block: PanelBlock,
    idata: InferenceData,
    level: float = 0.0,
    horizon: Horizons = None,
    *,
    maturities: Maturities | None = None,
    draws: DrawCount = None,
    random_seed: Any = 0,
) -> xr.Dataset:
    """Return the posterior predictive probability that a rate will be below a level.

    The rate is the model's, without measurement error. Each forecast starts from the state on its
    date, drawn given all the data, so this is not a real-time forecast. Each posterior draw is
    followed by 64 simulated futures.

    Parameters
    ----------
    {block} {idata} {level} {tails} {draws} {random_seed}

    Returns
    -------
    xarray.Dataset
        ``probability``, from 0 to 1, over (date, horizon, maturity), dated at the origin.

    Examples
    --------
    >>> tsm.probability_below(block, idata, 5.0, horizon=12, draws=10)["probability"].dims
    ('date', 'maturity')
    """
    if not (isinstance(level, Real) and np.isfinite(level)):
        raise ValueError(f"level must be one number, in percent a year, not {level!r}.")
    futures = _Futures(block, idata, horizon, maturities, draws, random_seed)
    share = sum((rates < level).mean(axis=0) for rates in futures) / len(futures)
    return futures.dataset("probability", share, "probability").assign_attrs(level=float(level))


@with_fragments
def forecast_skewness(
    block: PanelBlock,
    idata: InferenceData,
    horizon: Horizons = None,
    *,
    maturities: Maturities | None = None,
    draws: DrawCount = None,
    random_seed: Any = 0,
) -> xr.Dataset:
    """Return the skewness of a rate's posterior predictive distribution.

    That distribution mixes over the parameters, the state and future shocks, so even a Gaussian
    model's can be skewed. The forecasts are those of `probability_below`.

    Parameters
    ----------
    {block} {idata} {tails} {draws} {random_seed}

    Returns
    -------
    xarray.Dataset
        ``skewness``, without unit, over (date, horizon, maturity), dated at the origin.

    Examples
    --------
    >>> tsm.forecast_skewness(block, idata, draws=10)["skewness"].dims
    ('date', 'horizon', 'maturity')
    """
    futures = _Futures(block, idata, horizon, maturities, draws, random_seed)
    centre, sums = None, np.zeros((3, 1, 1, 1))
    for rates in futures:
        # Powers about a point near the mean lose no digits when the spread is small.
        centre = rates.mean(axis=0) if centre is None else centre
        gaps = rates - centre
        squares = gaps * gaps
        sums = sums + [power.mean(axis=0) for power in (gaps, squares, squares * gaps)]
    first, second, third = sums / len(futures)
    with np.errstate(invalid="ignore", divide="ignore"):
        skewness = (third - 3 * first * second + 2 * first**3) / (second - first**2) ** 1.5
    return futures.dataset("skewness", skewness, "none")
