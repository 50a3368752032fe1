"""The warning for payments that come far past a fit's maturities."""

from pymc_tsm._backend.checks import warn_caller
from pymc_tsm.data.extrapolation import ExtrapolationWarning, reach, warn_if_far
from pymc_tsm.data.maturities import to_label
from pymc_tsm.data.yields import Yields


def warn_of_late_payments(last: float, yields: Yields, has_curve: bool) -> None:
    """Warn if the value or the risk of a payment in `last` years rests on extrapolation."""
    longest = float(yields.maturities[-1])
    if not has_curve:
        warn_if_far(last, longest, "The value of such payments rests on the model alone.")
    elif last > reach(longest):
        warn_caller(
            f"Payments run to {last:.4g} years, far past the fit's longest maturity, "
            f"{to_label(longest)}. The given curve values them, but how their yields move rests on "
            "the model alone. Fit longer maturities, if there are any.",
            ExtrapolationWarning,
        )
