"""Warnings for scenario sets that are made as asked, and that should still not be believed."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import ndtri

from pymc_tsm._backend.checks import warn_caller
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.analysis.curve_warnings import warn_if_short, warn_if_stale
from pymc_tsm.analysis.given_curve import ZeroCurve
from pymc_tsm.analysis.scenarios.plan import Plan
from pymc_tsm.analysis.scenarios.states import deflator_loadings
from pymc_tsm.data.extrapolation import warn_if_far
from pymc_tsm.models.panel import PanelBlock

# Real-world rates that are moved by more percentage points than this are no longer the model's.
_LARGE_SHIFT = 3.0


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
    warn_if_short(curve, "the paths", plan.horizon * plan.period, plan.terms[-1])
    warn_if_stale(block.yields, "The curve is of", curve.date, "from which the paths start")


def warn_if_shift_is_large(shift: Array, plan: Plan) -> None:
    """Warn if a curve moves real-world short rates, by horizon, far from the model's forecast."""
    place = abs(shift).argmax()
    if abs(shift[place]) > _LARGE_SHIFT:
        warn_caller(
            f"Fitting the curve moves the real-world short rate by {shift[place]:+.1f} percentage "
            f"points after {plan.period * plan.horizons[place]:.3g} years, which is how far its "
            "forward rate lies from the model's. For the model's own forecast, leave out curve=."
        )
