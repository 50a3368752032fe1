"""Handing a curve to QuantLib."""

import datetime as dt
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
import QuantLib as ql

from pymc_tsm._backend.checks import one_of, positive_integer
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.analysis.dates import chosen_rows
from pymc_tsm.analysis.given_curve import ZeroCurve, bond_curve, through_points, zero_curve
from pymc_tsm.analysis.premia.decomposition import chosen_curve
from pymc_tsm.components.protocols import HasLongestBond
from pymc_tsm.data.bonds.coupons import DAYS_A_YEAR
from pymc_tsm.data.errors import DataError
from pymc_tsm.data.extrapolation import reach
from pymc_tsm.data.zero_rates import one_maturity
from pymc_tsm.inference.draws import DrawCount, Draws
from pymc_tsm.models.capabilities import HasBonds, HasPanel
from pymc_tsm.models.panel import PanelBlock, warn_if_extrapolated
from pymc_tsm.parameters.supports import Params

# EIOPA's curves end here, in years.
_USUAL_END = 150.0
# A smooth curve gets a node on each day of its first year, and then one a week.
_DAILY, _WEEK = 365, 7
_FIRST_DAY, _LAST_DAY = pd.Timestamp("1901-01-01"), pd.Timestamp("2199-12-31")

_Sample = list[tuple[Params, np.random.Generator]]


def _chosen_draws(block: Any, idata: Any, draw: Any, draws: DrawCount, seed: Any) -> _Sample:
    if isinstance(draw, str):
        one_of("draw, unless it is a number,", draw, ["mean"])
        return list(Draws(block, idata, draws, seed))
    sample = Draws(block, idata, "all", seed)
    limits = sample.shape if isinstance(draw, tuple) else (int(np.prod(sample.shape)),)
    places = [positive_integer("draw", each, 0) for each in np.atleast_1d(draw).tolist()]
    if len(places) != len(limits) or np.any(np.array(places) >= limits):
        raise ValueError(
            f"draw is {draw}, but the fit has {sample.shape[0]} chains of {sample.shape[1]:,} "
            "draws. Give one number that counts through them all from 0, or (chain, draw)."
        )
    place = int(np.ravel_multi_index(places, limits))
    return list(islice(sample, place, place + 1))


def _panel_curve(
    block: PanelBlock, sample: _Sample, date: Any, end: float | None, country: str | None
) -> tuple[ZeroCurve, float]:
    """Return the mean of some draws' curves at one of a panel's dates, and where it ends."""
    spec, held = chosen_curve(block, country, None)
    if len(rows := chosen_rows(block.yields, date)) > 1:
        raise ValueError("A QuantLib curve holds for one day. Give one date.")
    states = [(params, spec.draw_states(params, rng)[rows[0]].copy()) for params, rng in sample]
    # Models price whole periods, and interpolate log prices between them as QuantLib will.
    step = float(np.clip(block.period, 1 / 52, 1 / 12))

    def up_to(last: float) -> tuple[ZeroCurve, float]:
        years = np.append(np.arange(step, last - step / 2, step), last)
        return at(years), last

    def at(years: Array) -> ZeroCurve:
        rates = np.mean([spec.yields_at(params, state, years) for params, state in states], axis=0)
        return through_points(years, rates, block.yields.dates[rows[0]], np.inf)

    if end is not None:
        warn_if_extrapolated(block, np.array([end]))
        return up_to(end)
    # A model may hold only the panel's own maturities.
    traded = spec.curve.longest_maturity if isinstance(spec.curve, HasLongestBond) else np.inf
    for last in (min(reach(held[-1]), traded), held[-1]):
        try:
            return up_to(last)
        except ValueError:
            continue
    return at(held), held[-1]


def _reference_date(own: pd.Timestamp | None, date: Any) -> pd.Timestamp:
    if date is None:
        date = ql.Settings.instance().evaluationDate.ISO() if own is None else own
    try:
        day = pd.Timestamp(date) if isinstance(date, str | dt.date | np.datetime64) else pd.NaT
    except (TypeError, ValueError):
        day = pd.NaT
    if day is pd.NaT or not _FIRST_DAY <= (day := day.tz_localize(None).normalize()) < _LAST_DAY:
        raise ValueError(
            f'date must be a day from 1901 to 2199, as QuantLib needs, such as "2026-03-25", not '
            f"{date!r}."
        )
    return day


def _node_days(curve: ZeroCurve, last: int) -> Array:
    """Return the days between which a curve's log discount factor is linear, or nearly so."""
    if len(curve.kinks):
        # With a node on the day either side of each kink, every day's discount factor is exact.
        days = np.append(np.floor(curve.kinks * DAYS_A_YEAR), np.ceil(curve.kinks * DAYS_A_YEAR))
    else:
        days = np.append(np.arange(_DAILY), np.arange(_DAILY, last, _WEEK))
    return np.unique([0, *days[days < last], last]).astype(float)


@with_fragments
def to_quantlib(
    curve: Any,
    idata: Any = None,
    *,
    date: Any = None,
    draw: int | tuple[int, int] | str = "mean",
    longest: float | str | None = None,
    draws: DrawCount = None,
    random_seed: Any = 0,
    country: str | None = None,
) -> ql.YieldTermStructure:
    """Return a curve, or a draw of a fitted one, as a QuantLib term structure.

    Parameters
    ----------
    curve : pandas.Series, SmithWilson, xarray.Dataset, block or (block, idata)
        A Series of continuously compounded zero yields in percent a year, by years or labels; any
        object with a method ``zero(years)``; a result of `curves`; or a block on bonds or a panel.
    idata : InferenceData, DataTree or mapping, optional
        A block's posterior, or one value of its parameters.
    date : str, date or QuantLib.Date, optional
        The reference date. For a panel it chooses one of its dates, by default the last, and
        ``"2008-12"`` serves. Otherwise it is by default the bonds' settlement, or a Series' name if
        that is a date, or else QuantLib's evaluation date.
    draw : "mean", int or (int, int), default "mean"
        The posterior mean of the zero yields, or one draw: by its place among all from 0, or as
        (chain, draw). A panel's factors are drawn as in `term_premia`.
    longest : float or str, optional
        Where the curve ends, in years or as a label. By default that is where it would begin to be
        far past its data, or for a `SmithWilson` at 150 years. A model that has no yields that long
        ends with its longest bond, or else with its panel. QuantLib refuses later dates.
    {draws} {random_seed} {country}

    Returns
    -------
    QuantLib.DiscountCurve
        With a fixed reference date, the day count actual/365 and log-linear discount factors. It
        matches a Series on every day, and has weekly nodes or closer for a smooth curve. QuantLib's
        evaluation date is not changed, so set it before pricing an instrument.

    Warns
    -----
    ExtrapolationWarning
        If `longest` is far past the data.

    Examples
    --------
    >>> curve = tsm.to_quantlib(pd.Series({"1y": 3.0, "10y": 4.0}), date="2026-03-25")
    >>> curve.referenceDate().ISO(), round(curve.discount(10.0), 4)
    ('2026-03-25', 0.6703)
    >>> tsm.to_quantlib(block, idata, date="1990-06", draw=0).referenceDate().ISO()
    '1990-06-30'
    """
    is_pair = isinstance(curve, tuple | list) and len(curve) == 2
    if is_pair and idata is None and isinstance(curve[0], HasBonds | HasPanel):
        curve, idata = curve
    date = date.ISO() if isinstance(date, ql.Date) else date
    end = None if longest is None else one_maturity("longest", longest)
    if country is not None and not isinstance(curve, HasPanel):
        raise ValueError("country applies only to a model of several countries. Leave it out.")
    if not isinstance(curve, HasBonds | HasPanel):
        if idata is not None or draw != "mean":
            raise TypeError(
                f"idata and draw go with a block, not with a {type(curve).__name__}. Leave them "
                "out, and give any reference date as date=."
            )
        zero = zero_curve(curve)
    elif idata is None:
        raise TypeError("A block needs its fit: call tsm.to_quantlib(block, idata).")
    else:
        block: Any = curve
        sample = _chosen_draws(block, idata, draw, draws, random_seed)
        if isinstance(curve, HasPanel):
            (zero, end), date = _panel_curve(block, sample, date, end, country), None
        else:
            zero = bond_curve(block, [params for params, _ in sample])
    day = _reference_date(zero.date, date)
    if isinstance(curve, HasBonds) and zero.date not in (None, day):
        raise DataError(
            f"The bonds settle on {zero.date:%Y-%m-%d}, and their curve holds for that day, not "
            f"for {day:%Y-%m-%d}. Leave date out."
        )
    return _discount_curve(zero, day, end)


def _discount_curve(zero: ZeroCurve, day: pd.Timestamp, end: float | None) -> ql.DiscountCurve:
    room = _LAST_DAY.toordinal() - day.toordinal()
    if end is None:
        usual = reach(zero.longest) if np.isfinite(zero.longest) else _USUAL_END + 0.25
        last = min(int(usual * DAYS_A_YEAR), room)
    # A bond that matures `end` calendar years from now is longer by its leap days.
    elif (last := int(np.ceil(end * (DAYS_A_YEAR + 0.25))) + 1) > room:
        raise ValueError(
            f"QuantLib's dates end in 2199, {room // 366} years from {day:%Y-%m-%d}. Give a "
            f"smaller longest than {end:g}."
        )
    days = _node_days(zero, last)
    years = days / DAYS_A_YEAR
    first = ql.Date(day.day, day.month, day.year)
    discounts = np.exp(-years * zero(years) / 100)
    return ql.DiscountCurve(
        [first + int(each) for each in days], discounts.tolist(), ql.Actual365Fixed()
    )
