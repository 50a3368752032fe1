"""Warnings for scenario sets that are made as asked, and that should still not be believed."""

import datetime
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pymc_tsm._backend.checks import warn_caller
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.analysis.given_curve import ZeroCurve
from pymc_tsm.analysis.scenarios.plan import Plan
from pymc_tsm.analysis.scenarios.states import deflator_loadings
from pymc_tsm.data.extrapolation import GRACE, REMEDY, ExtrapolationWarning, reach, warn_if_far
from pymc_tsm.models.panel import PanelBlock

# Real-world rates that are moved by more percentage points than this are no longer the model's.
_LARGE_SHIFT = 3.0
# A month's last business day and its last day may be this many days apart.
_LONG_WEEKEND = 4


def warn_if_tail_is_missed(block: PanelBlock, draws: Sequence[Any], plan: Plan) -> None:
    """Warn if most of a typical draw's last price comes from paths too rare to be among these."""
    found = [deflator_loadings(block.spec, params, plan.horizon) for params, _ in draws]
    spread = np.median([0.0 if each is None else np.linalg.norm(each) for each in found])
    # Half of a lognormal's mean lies beyond the normal score that equals its log's spread.
    if spread > max(-ndtri(1 / plan.paths), 2.0):
        warn_caller(
            f"After {plan.horizon * plan.period:g} years the log deflator has a standard deviation "
            f"of {spread:.1f}, so {plan.paths:,} paths will probably undervalue the last payments. "
            "Give a shorter horizon, or use a model with a floor, such as tsm.TermStructure."
        )


def warn_if_prices_are_extrapolated(block: PanelBlock, plan: Plan) -> None:
    """Warn if paths without a curve value payments far past the panel's longest maturity."""
    warn_if_far(
        plan.terms[-1],
        block.yields.maturities[-1],
        "That is the horizon plus the longest bond. Without curve=, today's prices there rest on "
        "the model's form alone, and can be absurd.",
    )


def warn_if_curve_is_unsuited(block: PanelBlock, plan: Plan, curve: ZeroCurve) -> None:
    """Warn if a curve ends before the paths do, or is of another date than their start."""
    years, origin = plan.horizon * plan.period, block.yields.dates[-1]
    # Further out, the curve gives a warning of its own.
    if years > curve.longest + GRACE and plan.terms[-1] <= reach(curve.longest):
        warn_caller(
            f"The curve ends at {curve.longest:.4g} years and the paths at {years:.4g}. Its last "
            f"forward rate is held flat from there. {REMEDY}",
            ExtrapolationWarning,
        )
    if not isinstance(curve.date, datetime.date):
        return
    date = pd.Timestamp(curve.date).tz_localize(None)
    if abs((date - origin).days) > max(365 * plan.period, _LONG_WEEKEND):
        warn_caller(
            f"The curve is of {date:%Y-%m-%d}, but the paths start from the panel's last date, "
            f"{origin:%Y-%m-%d}, and are dated from it. Update the fit, or give that date's curve."
        )


def warn_if_shift_is_large(shift: Array, plan: Plan) -> None:
    """Warn if a curve moves real-world short rates, by horizon, far from the model's forecast."""
    place = abs(shift).argmax()
    if abs(shift[place]) > _LARGE_SHIFT:
        warn_caller(
            f"Fitting the curve moves the real-world short rate by {shift[place]:+.1f} percentage "
            f"points after {plan.period * plan.horizons[place]:.3g} years, which is how far its "
            "forward rate lies from the model's. For the model's own forecast, leave out curve=."
        )
