"""The shadow rate, and when the short rate will leave its floor."""

from numbers import Real
from typing import Any

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from pymc_tsm._backend.checks import positive_integer
from pymc_tsm._backend.compat import InferenceData
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.data.errors import DataError
from pymc_tsm.inference.draws import PERCENT, DrawCount, Draws, check_panel_block
from pymc_tsm.models.block import Params
from pymc_tsm.models.shadow import ShadowRate

# A path of the future costs far less than a draw of the state, so each draw has several.
_PATHS = 10


def _check(block: Any) -> None:
    check_panel_block(block)
    if not isinstance(block, ShadowRate):
        raise TypeError(f"{type(block).__name__} has no shadow rate. Fit tsm.ShadowRate(yields).")


def shadow_rate(
    block: ShadowRate, idata: InferenceData, *, draws: DrawCount = None, random_seed: Any = 0
) -> xr.Dataset:
    """Draw the shadow rate's path, given all the data, for each posterior draw.

    Parameters
    ----------
    block, idata, draws, random_seed
        As for `states`.

    Returns
    -------
    xarray.Dataset
        ``shadow_rate``, and ``short_rate``, which is the larger of it and the floor. Each is over
        (chain, draw, date), in percent a year.
    """
    _check(block)

    def one(params: Params, rng: np.random.Generator) -> dict[str, Array]:
        rate = block.shadow_at(params, block.draw_states(params, rng))
        return {"shadow_rate": rate, "short_rate": np.maximum(rate, params["floor"])}

    variables = dict.fromkeys(("shadow_rate", "short_rate"), (("date",), PERCENT))
    sample = Draws(block, idata, draws, random_seed, len(block.yields))
    return sample.collect(one, variables, {"date": block.yields.dates})


def lift_off(
    block: ShadowRate,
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
    block, idata, draws, random_seed
        As for `states`.
    horizon : int, optional
        How many periods to look ahead. By default they make ten years.
    date : str or date, optional
        The date to look from, by default the last. The state then knows only the yields up to it,
        though the parameters are still the whole fit's.
    margin : float, default 0.25
        How far above the floor counts as having risen, in percentage points.
    lasting : int, default 1
        For how many periods in a row the rate must stay that high.

    Returns
    -------
    xarray.Dataset
        By ``horizon``, which has a ``date``: the ``probability`` of lift-off then, and the
        ``cumulative`` one. Horizon 0 means that the rate has risen already. ``later`` is the
        probability beyond the last horizon, and ``median_date`` is NaT if that is over a half.
    """
    _check(block)
    default = 10 * block.yields.periods_per_year
    horizon = positive_integer("horizon", default if horizon is None else horizon)
    lasting = positive_integer("lasting", lasting)
    if not (isinstance(margin, Real) and 0 <= float(margin) < np.inf):
        raise ValueError(f"margin must be 0 or more, in percentage points, not {margin!r}.")
    try:
        known = block if date is None else block.extended(yields=block.yields.select(end=date))
    except DataError as error:
        raise DataError(f"Give a later date than {date}. Up to that one: {error}") from None

    def one(params: Params, rng: np.random.Generator) -> dict[str, Array]:
        # A sampled path knows all the yields, so an earlier date needs a fresh one.
        params = params if known is block else block.complete(params)
        now, dynamics = known.draw_states(params, rng)[-1], block.dynamics(params)
        normals = rng.standard_normal((_PATHS, horizon + lasting - 1, len(now)))
        paths = np.array([np.vstack([now, dynamics.simulate_after(now, each)]) for each in normals])
        high = block.shadow_at(params, paths) > params["floor"] + margin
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
