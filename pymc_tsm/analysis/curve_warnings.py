"""Warnings that a user's curve is too short for its use, or of another time than the fit."""

import pandas as pd

from pymc_tsm._backend.checks import warn_caller
from pymc_tsm.analysis.given_curve import ZeroCurve
from pymc_tsm.data.bonds.coupons import DAYS_A_YEAR
from pymc_tsm.data.extrapolation import GRACE, REMEDY, ExtrapolationWarning, reach
from pymc_tsm.data.yields import Yields

# A month's last business day and its last day may be this many days apart.
_LONG_WEEKEND = 4


def warn_if_short(curve: ZeroCurve, what: str, years: float, furthest: float) -> None:
    """Warn if a curve ends before `what`, such as "the paths", which last for some `years`.

    `furthest` is the longest maturity that the curve will be asked for.
    """
    # Further out, the curve gives a warning of its own.
    if years > curve.longest + GRACE and furthest <= reach(curve.longest):
        warn_caller(
            f"The curve ends at {curve.longest:.4g} years and {what} at {years:.4g}. Its last "
            f"forward rate is held flat from there. {REMEDY}",
            ExtrapolationWarning,
        )


def warn_if_stale(
    yields: Yields, what: str, day: pd.Timestamp | None, consequence: str, lag: int = 0
) -> None:
    """Warn if a day lies more than a period and `lag` days from the last date of a fit's yields.

    `what` leads up to the day, as "The curve is of" does, and `consequence` follows the last date.
    """
    last, period = yields.dates[-1], DAYS_A_YEAR / yields.periods_per_year
    if day is not None and abs(day - last).days > max(period + lag, _LONG_WEEKEND):
        remedy = "Carry the fit over with tsm.update" if day > last else "Fit yields that end then"
        warn_caller(
            f"{what} {day:%Y-%m-%d}, but the fit ends on {last:%Y-%m-%d}, {consequence}. {remedy}."
        )
