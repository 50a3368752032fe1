"""Factors that each revert to a mean in continuous time, with correlated shocks."""

from typing import Any


def transition(xp: Any, speeds: Any, cov: Any, years: float) -> tuple[Any, Any]:
    """Return the share of each factor's gap to its mean that closes, and the shocks' covariance.

    `cov` is the shocks' covariance a year, over an instant. `xp` is NumPy or PyTensor.
    """
    both = speeds[:, None] + speeds
    return -xp.expm1(-speeds * years), -cov * xp.expm1(-both * years) / both
