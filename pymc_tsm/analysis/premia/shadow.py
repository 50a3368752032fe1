"""The shadow rate, and when the short rate will leave its floor."""

from numbers import Real
from typing import Any, cast

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from pymc_tsm._backend.checks import positive_integer
from pymc_tsm._backend.compat import InferenceData
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm._backend.memory import check_memory
from pymc_tsm.analysis.forecasting.paths import physical_paths
from pymc_tsm.components.protocols import HasFloor
from pymc_tsm.data.errors import DataError
from pymc_tsm.inference.draws import DrawCount, Draws, check_panel_block, dated_horizon
from pymc_tsm.inference.results import PERCENT
from pymc_tsm.models.panel import PanelBlock, with_data
from pymc_tsm.parameters.supports import Params

# Future paths for each posterior draw. They cost far less than drawing the state at the origin.
_PATHS = 10


def _check(block: PanelBlock) -> None:
    check_panel_block(block)
    if not isinstance(block.spec.curve, HasFloor):
        raise TypeError(
            f"This {type(block).__name__} has no shadow rate. Fit tsm.ShadowRate(yields), or "
            "tsm.TermStructure(yields)."
        )


def _shadow_at(block: PanelBlock, params: Params, states: Array) -> Array:
    return cast(HasFloor, block.spec.curve).shadow_rate(block.spec, params).at(states)[..., 0]


@with_fragments
def shadow_rate(
    block: PanelBlock, idata: InferenceData, *, draws: DrawCount = None, random_seed: Any = 0
) -> xr.Dataset:
    """Draw the shadow rate's path, given all the data, for each posterior draw.

    Parameters
    ----------
    {floored_block} {idata} {draws} {random_seed}

    Returns
    -------
    xarray.Dataset
        ``shadow_rate``, and ``short_rate``, which is the larger of it and the floor. Each is over
        (chain, draw, date), in percent a year.

    Examples
    --------
    {make_floored}
    >>> tsm.shadow_rate(floored, floored.start(), draws=10)["shadow_rate"].dims
    ('chain', 'draw', 'date')
    """
    _check(block)

    def one(params: Params, rng: np.random.Generator) -> dict[str, Array]:
        rate = _shadow_at(block, params, block.spec.draw_states(params, rng))
        return {"shadow_rate": rate, "short_rate": np.maximum(rate, params["floor"])}

    variables = dict.fromkeys(("shadow_rate", "short_rate"), (("date",), PERCENT))
    sample = Draws(block, idata, draws, random_seed, len(block.yields))
    return sample.collect(one, variables, {"date": block.yields.dates})


@with_fragments
def lift_off(
    block: PanelBlock,
    idata: InferenceData,
    horizon: int | None = None,
    *,
    date: Any = None,
    margin: float = 0.25,
    lasting: int = 1,
    draws: DrawCount = None,
    random_seed: Any = 0,
) -> xr.Dataset:
    """Return the distribution of the date at which the short rate first rises from its floor.

    Parameters
    ----------
    {floored_block} {idata}
    horizon : int, optional
        How many periods to look ahead. By default they make ten years.
    date : str or date, optional
        The date to look from, by default the last. The state is then given only the yields up to
        it, though the parameters are still the whole fit's.
    margin : float, default 0.25
        How far above the floor counts as having risen, in percentage points.
    lasting : int, default 1
        For how many periods in a row the rate must stay that high.
    {draws} {random_seed}

    Returns
    -------
    xarray.Dataset
        By ``horizon``, which has a ``date``: the ``probability`` of lift-off then, and the
        ``cumulative`` one. Horizon 0 means that the rate has risen already. ``later`` is the
        probability beyond the last horizon, and ``median_date`` is NaT if that is over a half.

    Examples
    --------
    {make_floored}
    >>> tsm.lift_off(floored, floored.start(), 24, draws=10)["cumulative"].shape
    (25,)
    """
    _check(block)
    default = 10 * block.yields.periods_per_year
    horizon = dated_horizon(block, default if horizon is None else horizon)
    lasting = positive_integer("lasting", lasting)
    what = f"Paths of {horizon + lasting:,} periods"
    check_memory(20 * _PATHS * (horizon + lasting), what, "Give a shorter horizon.")
    if not (isinstance(margin, Real) and 0 <= float(margin) < np.inf):
        raise ValueError(f"margin must be 0 or more, in percentage points, not {margin!r}.")
    try:
        known = block if date is None else with_data(block, block.yields.select(end=date))
    except DataError as error:
        raise DataError(f"Give a later date than {date}. Up to that one: {error}") from None

    def one(params: Params, rng: np.random.Generator) -> dict[str, Array]:
        # A sampled path is conditional on all the yields, so drop it to look from an earlier date.
        params = params if known is block else block.space.complete(params)
        now = known.spec.draw_states(params, rng)[-1]
        later = physical_paths(known.spec, params, now, _PATHS, horizon + lasting - 1, rng)
        paths = np.insert(later[..., : len(now)], 0, now, axis=1)
        high = _shadow_at(block, params, paths) > params["floor"] + margin
        risen = sliding_window_view(high, lasting, axis=1).all(axis=2)
        return {"cumulative": np.logical_or.accumulate(risen, axis=1).mean(axis=0)}

    dates = known.yields.dates[-1:].append(known.yields.calendar.after(known.yields.dates, horizon))
    coords = {"horizon": np.arange(horizon + 1), "date": ("horizon", dates)}
    sample = Draws(block, idata, draws, random_seed, horizon)
    found = sample.collect(one, {"cumulative": (("horizon",), "probability")}, coords)
    found = found.mean(("chain", "draw"), keep_attrs=True)
    cumulative = found["cumulative"]
    return found.assign(
        probability=cumulative.copy(data=np.diff(cumulative, prepend=0.0)),
        later=1 - cumulative.values[-1],
        median_date=dates[cumulative.values >= 0.5].min().to_datetime64(),
    )
