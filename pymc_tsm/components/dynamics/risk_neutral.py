"""Physical dynamics whose prior is centred on the risk-neutral ones."""

from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.components.dynamics.autoregression import (
    FreeRiskPrices,
    comparable_units,
    transition_moments,
)
from pymc_tsm.components.protocols import HasPricing, Pricing, part
from pymc_tsm.components.specification import Specification
from pymc_tsm.parameters.priors import Centred
from pymc_tsm.parameters.stable import is_stable
from pymc_tsm.parameters.supports import Parameter, Params

# The level's risk-neutral root is at or near one. Its prior centre reverts this much more a year.
_LEVEL_REVERSION = 0.06


def pricing_of(spec: Specification) -> Pricing:
    """Return a curve's short rate and risk-neutral dynamics, or raise if it is not Gaussian."""
    if not isinstance(spec.curve, HasPricing):
        raise TypeError(
            "Shrunk risk prices and dynamic volatility need a Gaussian curve, with or without a "
            f"floor, and not a {type(spec.curve).__name__}."
        )
    return spec.curve.pricing


def _centre(spec: Specification, params: Params) -> Any:
    """Return the prior's mean. Macro series have no risk-neutral dynamics, and keep a free one."""
    k, priced = len(spec.factors), len(spec.curve.factors)
    shares = np.ones((priced, priced))
    shares[0, 0] = np.exp(-_LEVEL_REVERSION * spec.period)
    own = shares * pricing_of(spec).risk_neutral(spec, params, np.eye(priced)).transition
    free = transition_moments(spec.period, comparable_units(spec))[0]
    return spec.padded(spec.padded(own).T).T + free * (np.arange(k) >= priced)[:, None]


@part
class ShrunkRiskPrices:
    """A stationary ``transition`` whose prior is near the risk-neutral one: the word "shrunk".

    Yields pin down the risk-neutral dynamics precisely, and a few decades say little about the
    physical ones. Their gap is how the prices of risk move with the factors, and this prior holds
    that it is small (Joslin, Singleton and Zhu, 2011; Bauer, 2018). The first factor's centre
    reverts by a further 6% a year, since a risk-neutral level hardly reverts at all.

    Parameters
    ----------
    spread : float, default 0.06
        The prior standard deviation of each entry, as a rate a year: 0.005 on monthly data.

    References
    ----------
    Bauer, M. D. (2018). Restrictions on risk prices in dynamic term structure models. Journal of
    Business and Economic Statistics 36(2).

    Examples
    --------
    >>> model = tsm.TermStructure(yields, risk_prices=tsm.components.ShrunkRiskPrices(0.12))
    >>> print(model.start()["transition"][0].round(3))
    [0.995 0.    0.   ]
    """

    spread: float = 0.06

    def __post_init__(self) -> None:
        if not (isinstance(self.spread, Real) and 0 < self.spread < np.inf):
            raise ValueError(f"spread must be a positive number, a year, not {self.spread!r}.")

    def parameters(self, spec: Specification) -> list[Parameter]:
        return FreeRiskPrices().parameters(spec)

    def priors(self, spec: Specification) -> dict[str, Any]:
        units, priced = comparable_units(spec), len(spec.curve.factors)
        sd: Array = transition_moments(spec.period, units)[1]
        sd[:priced] = self.spread * spec.period * np.outer(units, 1 / units)[:priced]
        return {"transition": Centred("transition", partial(_centre, spec), sd, is_stable)}

    def start(self, spec: Specification, known: Params) -> dict[str, Any]:
        centre = _centre(spec, known)
        # Your own pricing may have unit roots in other factors than the first.
        most = np.exp(-_LEVEL_REVERSION * spec.period)
        return {"transition": centre * min(1.0, most / abs(np.linalg.eigvals(centre)).max())}

    def transition(self, spec: Specification, params: Params) -> Any:
        return params["transition"]
