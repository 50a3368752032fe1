"""The warning for a curve that is asked for maturities far past its data."""

from typing import Any

import numpy as np

from pymc_tsm._backend.checks import warn_caller

#: The last sentence of every such warning.
REMEDY = "To extend a curve toward an ultimate forward rate, use tsm.SmithWilson."
#: These years allow for leap days, and for a bond a little short of a round maturity.
GRACE = 0.25


class ExtrapolationWarning(UserWarning):
    """A curve is used beyond the longest maturity that it was fitted to."""


def reach(longest: float) -> float:
    """Return the longest maturity that is not far past data that end at `longest`, in years.

    It is three times `longest` or 20 years more, whichever is less, and at least 10 years.
    """
    return max(min(3 * (longest + GRACE), longest + GRACE + 20), 10 + GRACE)


def warn_if_far(years: Any, longest: float, consequence: str) -> bool:
    """Warn if any maturity is beyond the data's `reach`, and say whether one is."""
    asked = float(np.max(years, initial=0.0))
    if is_far := asked > reach(longest):
        warn_caller(
            f"{asked:.4g} years is far past the longest maturity in the data, {longest:.4g} years. "
            f"{consequence} {REMEDY}",
            ExtrapolationWarning,
        )
    return is_far
