"""The path of the short rate that a day's curve implies."""

from collections.abc import Sequence
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_tsm._backend.checks import positive_integer, probability, warn_caller
from pymc_tsm._backend.compat import InferenceData
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm._backend.memory import check_memory
from pymc_tsm.analysis.dates import last_up_to, listed_days
from pymc_tsm.analysis.forecasting.paths import variance_paths
from pymc_tsm.analysis.monitoring.decomposition import DRAWS
from pymc_tsm.analysis.monitoring.real_time import RealTime
from pymc_tsm.components.protocols import HasFloor
from pymc_tsm.components.rates import matrix_root
from pymc_tsm.components.specification import Specification
from pymc_tsm.data.forwards import Spans
from pymc_tsm.data.yields import Yields
from pymc_tsm.inference.draws import DrawCount, Draws
from pymc_tsm.inference.results import PERCENT, labelled
from pymc_tsm.models.panel import PanelBlock
from pymc_tsm.parameters.supports import Params

# The band and the chances rest on about this many outcomes, however few the posterior draws.
_OUTCOMES = 40_000
_LONGEST_MONTHS = 1200
# Default ranges leave this chance beyond each end, at the horizon where it is greatest.
_TAIL = 0.01


def _moments_ahead(
    spec: Specification, params: Params, state: Array, periods: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return the state's moments some periods after a known one, given one path of the variances.

    Between whole periods they are interpolated.
    """
    step, count = spec.physical(params), int(periods.max()) + 1
    shock_covs = np.broadcast_to(step.shock_cov, (count, *step.shock_cov.shape))
    for future in variance_paths(spec, params, 1, count, rng):
        shock_covs = future.scales[:, None, None] * future.shock_cov
    moments = [(state, 0 * step.shock_cov)]
    for shock_cov in shock_covs:
        moments.append(step._replace(shock_cov=shock_cov).predict(*moments[-1]))
    weights = np.clip(1 - abs(periods[:, None] - np.arange(count + 1)), 0, None)
    means, covs = (np.tensordot(weights, each, 1) for each in zip(*moments, strict=True))
    return means, covs


def later_dates(origin: pd.Timestamp, horizon: int, meetings: Any) -> tuple[Any, Array]:
    """Return the path's dates, and the years until each."""
    if meetings is None:
        if positive_integer("horizon", horizon) > _LONGEST_MONTHS:
            raise ValueError(f"horizon counts months, and the limit is {_LONGEST_MONTHS:,}.")
        months = np.arange(1, horizon + 1)
        offset: Any = pd.offsets.MonthEnd() if origin.is_month_end else pd.DateOffset(months=1)
        return pd.DatetimeIndex([origin + offset * int(each) for each in months]), months / 12
    days = listed_days("meetings", meetings)
    if not len(later := days[days > origin]):
        raise ValueError(
            f"No meeting is later than the curve of {origin:%Y-%m-%d}. Give the coming meetings, "
            "or an earlier date=."
        )
    return later, np.asarray((later - origin).days) / 365.25


def _checked_ranges(ranges: float | Sequence[float]) -> Array:
    edges = np.asarray(ranges, dtype=float)
    steps = edges if isinstance(ranges, Real) else np.diff(edges.ravel())
    if edges.ndim > 1 or not (edges.size and np.isfinite(edges).all() and (steps >= 0.01).all()):
        raise ValueError(
            f"ranges must be a width of at least 0.01, or rising edges, in percent, not {ranges!r}."
        )
    if edges.ndim == 0 and edges > 5:
        warn_caller(f"ranges={ranges} is in percentage points. For a quarter point, give 0.25.")
    return edges


def _from_one_rate(outcomes: Array, today: Array, floors: Array) -> Array:
    """Pool (draws, outcomes, horizons) rates, each draw's moved to start from the mean rate today.

    Lasting pricing errors leave a model unsure of its own short rate, but a reader knows the rate.
    """
    gaps, floors = (today - today.mean())[:, None, None], floors[:, None, None]
    moved = np.where(outcomes > floors + 1e-9, np.maximum(outcomes - gaps, floors), outcomes)
    return np.concatenate(moved)


def _chances(outcomes: Array, ranges: Array) -> tuple[Array, list[str]]:
    """Return the chance of each range at each horizon, given (outcomes, horizons) rates."""
    # A rate at its floor must not slip into the range below by rounding.
    outcomes, edges = outcomes.round(9), ranges
    if not ranges.ndim:
        low, high = np.quantile(outcomes, [_TAIL, 1 - _TAIL], axis=0) / ranges
        edges = (ranges * np.arange(np.floor(low.min()), np.floor(high.max()) + 2)).round(9)
    below = np.array([np.searchsorted(np.sort(each), edges) for each in outcomes.T]) / len(outcomes)
    names = [f"{edge:z.3f}".removesuffix("0") for edge in edges]
    inner = map(" to ".join, pairwise(names))
    return np.diff(below, prepend=0, append=1), [
        f"under {names[0]}",
        *inner,
        f"{names[-1]} or more",
    ]


@with_fragments
def policy_path(
    block: PanelBlock,
    idata: InferenceData,
    horizon: int = 24,
    *,
    yields: Yields | None = None,
    date: Any = None,
    meetings: Any = None,
    current: float | None = None,
    ranges: float | Sequence[float] = 0.25,
    prob: float = 0.9,
    draws: DrawCount = DRAWS,
    random_seed: Any = 0,
) -> xr.Dataset:
    """Return the short rate's expected path, its band and the forward curve, as of one date.

    The short rate is the model's yield for one of the panel's periods, which may stand some basis
    points from the policy rate. The model knows no calendar of meetings, so its path is smooth.

    Parameters
    ----------
    {block} {idata}
    horizon : int, default 24
        How many months to look ahead, whatever the panel's frequency.
    {newer_yields}
    date : str or date, optional
        The curve to start from. No later data are used. By default it is the last.
    meetings : list of dates, or a table by date, optional
        The dates to give in place of months. Those that are not after `date` are left out.
    current : float, optional
        Today's policy rate, in percent a year. The whole path is shifted to start from it.
    ranges : float or sequence of float, default 0.25
        The width of the ranges in percentage points, or their edges in percent a year. A range
        includes its lower edge.
    prob : float, default 0.9
        The probability of the equal-tailed band.
    draws : int or "all", default 400
        The most posterior draws to use, evenly thinned, over all chains.
    {random_seed}

    Returns
    -------
    xarray.Dataset
        In percent a year, over (chain, draw, horizon): ``expected_rate``, ``forward_rate``, and
        ``modal_rate``, the rate at the factors' expected path. Under a floor that is the likeliest
        rate, and lies below the mean. ``lower`` and ``upper`` are the band of the rate itself, with
        future shocks and with today's rate taken as known. ``probability`` is over (horizon,
        range). ``horizon`` counts months or meetings from 1, and has a ``date``. The attribute
        ``origin`` is the curve's date.

    {references}
    Bauer, M. D. and Rudebusch, G. D. (2016). Monetary policy expectations at the zero lower bound.
    Journal of Money, Credit and Banking 48(7).

    Examples
    --------
    >>> path = tsm.policy_path(block, idata, 12, ranges=[5, 6, 7], draws=10)
    >>> path["range"].values.tolist()
    ['under 5.00', '5.00 to 6.00', '6.00 to 7.00', '7.00 or more']
    """
    edges, tail = _checked_ranges(ranges), (1 - probability("prob", prob)) / 2
    filtering = RealTime(block, yields, history=True)
    if date is not None:
        filtering = filtering.up_to(last_up_to(filtering.dates, "date", date))
    if not (current is None or (isinstance(current, Real) and np.isfinite(current))):
        raise ValueError(f"current must be a rate in percent a year, not {current!r}.")
    spec, origin, period = filtering.spec, filtering.dates[-1], np.array([block.period])
    dates, years = later_dates(origin, horizon, meetings)
    # Rounding joins one period's end to the next one's start.
    spans = Spans(years.round(12), (years + period).round(12))
    check_memory(4 * _OUTCOMES * len(years), "The path's outcomes", "Give a shorter horizon.")
    sample = Draws(block, idata, draws, random_seed, len(years))
    outcomes: list[Array] = []
    today, floors = list[float](), list[float]()
    pairs = -(-_OUTCOMES // (2 * int(np.prod(sample.shape))))

    def one(params: Params, rng: np.random.Generator) -> dict[str, Array]:
        state = filtering.draw(params, rng, slice(-1, None))[0]
        expected = spans.weights @ spec.expected_at(params, state, spans.years)
        means, covs = _moments_ahead(spec, params, state, years / period, rng)
        normals = rng.standard_normal((pairs, len(state))) @ matrix_root(covs).mT
        short_rate = spec.curve.yields(spec, params, period).at
        outcomes.append(
            short_rate(means + np.concatenate([normals, -normals], 1).swapaxes(0, 1))[..., 0]
        )
        today.append(short_rate(state)[0])
        floors.append(params["floor"] if isinstance(spec.curve, HasFloor) else -np.inf)
        return {
            "expected_rate": expected,
            "modal_rate": short_rate(means)[:, 0],
            "forward_rate": spans.weights @ spec.yields_at(params, state, spans.years),
        }

    coords = {"horizon": np.arange(1, len(dates) + 1), "date": ("horizon", dates)}
    names = "expected_rate", "modal_rate", "forward_rate"
    paths = sample.collect(one, dict.fromkeys(names, (("horizon",), PERCENT)), coords)
    shift = 0.0 if current is None else current - np.mean(today)
    pooled = _from_one_rate(np.array(outcomes), np.array(today), np.array(floors)) + shift
    paths = paths.map(lambda each: each.copy(data=each.values + shift), keep_attrs=True)
    lower, upper = np.quantile(pooled, [tail, 1 - tail], axis=0)
    chances, labels = _chances(pooled, edges)
    summary = {
        "lower": ("horizon", lower, PERCENT),
        "upper": ("horizon", upper, PERCENT),
        "probability": (("horizon", "range"), chances, "probability"),
    }
    found = paths.assign(labelled(summary, coords | {"range": labels}))
    return found.assign_attrs(origin=f"{origin:%Y-%m-%d}", prob=prob)
