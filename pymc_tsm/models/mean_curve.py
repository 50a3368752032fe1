"""What Andreasen and Meldrum (2013) require of the unconditional mean of the yield curve."""

from typing import Any

_LOWEST, _HIGHEST = 0.0, 10.0


def is_plausible(mean_curve: Any) -> Any:
    """Say whether an array or tensor of mean yields rises with maturity, between 0 and 10%."""
    rises = (mean_curve[1:] > mean_curve[:-1]).all()
    return rises & (mean_curve[0] > _LOWEST) & (mean_curve[-1] < _HIGHEST)
