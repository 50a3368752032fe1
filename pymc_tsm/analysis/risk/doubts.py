"""Warnings that a value rests on maturities, dates or prices that the fit does not speak for."""

import pandas as pd

from pymc_tsm._backend.checks import warn_caller
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.analysis.curve_warnings import warn_if_short, warn_if_stale
from pymc_tsm.analysis.given_curve import ZeroCurve
from pymc_tsm.analysis.risk.positions import Position
from pymc_tsm.data.extrapolation import ExtrapolationWarning, reach
from pymc_tsm.data.maturities import to_label
from pymc_tsm.data.yields import Yields

# A price multiplies its yield's error by the maturity, so it is doubtful long before `reach`: past
# this multiple of the data's longest maturity.
_NEAR = 1.25
# Settlement follows a trade by a few business days, which holidays can stretch to this many days.
_SETTLING_DAYS = 7
# A value may miss its quotes by this much in yield, and by this share of the gross value for the
# spread between bid and ask. Both are decimals.
_YIELD_GAP, _PRICE_GAP = 0.0025, 0.0005


def warn_of_late_payments(last: float, yields: Yields, given: ZeroCurve | None) -> None:
    """Warn if the value or the risk of a payment in `last` years rests on extrapolation."""
    longest = float(yields.maturities[-1])
    past = f"{last:.4g} years is far past the fit's longest maturity, {to_label(longest)}."
    if given is None:
        if last > _NEAR * longest:
            warn_caller(
                f"{past} The value of such payments rests on the model alone, and can be far from "
                "the market's. Fit longer maturities, or pass curve= with a fit to bonds or a "
                "tsm.SmithWilson.",
                ExtrapolationWarning,
            )
        return
    warn_if_short(given, "the payments", last, last)
    if last > reach(longest):
        warn_caller(
            f"{past} The given curve values such payments, but how their yields move rests on the "
            "model alone. Fit longer maturities, if there are any.",
            ExtrapolationWarning,
        )


def warn_of_dates(yields: Yields, settlement: pd.Timestamp | None, given: ZeroCurve | None) -> None:
    """Warn if a portfolio, or a user's curve, is of another time than the fit's last date."""
    curve_day = None if given is None else given.date
    used = "whose curve and volatility are used" if given is None else "whose volatility is used"
    if settlement is None:
        # A curve that was fitted to bonds is dated by their settlement.
        warn_if_stale(yields, "The curve is of", curve_day, used, _SETTLING_DAYS)
        return
    if curve_day is not None and abs(settlement - curve_day).days > _SETTLING_DAYS:
        warn_caller(
            f"The portfolio settles on {settlement:%Y-%m-%d}, but the curve is of "
            f"{curve_day:%Y-%m-%d}. Give a curve of the settlement date."
        )
    warn_if_stale(yields, "The portfolio settles on", settlement, used, _SETTLING_DAYS)


def warn_of_quotes(position: Position, values: Array) -> None:
    """Warn if the payments' present values do not add up to about the bonds' market value."""
    gap, sizes = values.sum() - position.market_value, abs(values)
    if abs(gap) > sizes @ (_YIELD_GAP * position.years + _PRICE_GAP):
        warn_caller(
            f"The curve values the bonds at {values.sum():,.2f}, but their quoted prices at "
            f"{position.market_value:,.2f}. They may be of another day or market, or carry a "
            "credit spread, whose risk is left out. To match the quotes, pass a fit to these bonds "
            "as curve=."
        )
