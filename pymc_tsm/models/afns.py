"""The arbitrage-free Nelson-Siegel model of Chib and Kang (2016)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm.components.curves.nelson_siegel import NelsonSiegel
from pymc_tsm.components.dynamics.autoregression import FreeRiskPrices
from pymc_tsm.components.measurements.errors import IndependentErrors
from pymc_tsm.components.specification import Specification
from pymc_tsm.data.yields import Yields
from pymc_tsm.models import afns_paper
from pymc_tsm.models.block import Sampling
from pymc_tsm.models.fixed_mean import FIXED_MEAN, fixed_mean_priors
from pymc_tsm.models.gaussian import check_series, gaussian_parts
from pymc_tsm.models.panel import PanelBlock
from pymc_tsm.parameters.space import PriorSet

#: The sets of priors of `AFNS` and `ShadowRate`, each as a function of the block and its defaults.
PRIOR_SETS: dict[str, Callable[[PanelBlock, PriorSet], PriorSet]] = {
    "default": lambda _, default: default,
    "paper": afns_paper.paper_priors,
    FIXED_MEAN: fixed_mean_priors,
}


def afns_parts(yields: Yields, transition: str, **series: Any) -> Specification:
    """Return the model's parts. `series` are any macro series, their means, and surveys."""
    if not isinstance(transition, str) or transition not in ("full", "diagonal"):
        raise ValueError(
            f'transition must be "full" or "diagonal", not {transition!r}. '
            'To fix the matrix, use priors={"transition": matrix}.'
        )
    errors, risk_prices = (
        IndependentErrors(by_maturity=True),
        FreeRiskPrices(transition == "diagonal"),
    )
    return gaussian_parts(yields, NelsonSiegel(), errors, risk_prices=risk_prices, **series)


@with_fragments
@dataclass(frozen=True, eq=False, repr=False)
class AFNS(PanelBlock):
    """The arbitrage-free Nelson-Siegel model, in discrete time (Chib and Kang, 2016).

    The state is level, slope and curvature, in percent a year, and then any macro series less their
    sample means. It follows a VAR(1) with mean zero. The short rate is ``mean_short_rate`` plus
    level plus slope. Macro series move expected rates, but not prices.

    ===================  ==========================================================================
    ``decay``            How fast the slope's loading dies away, a period
    ``transition``       The state's (k, k) transition matrix, a period
    ``shock_sd``         The k shocks' standard deviations: percentage points, or the series' unit
    ``shock_corr``       Their (k, k) correlation matrix
    ``risk_price``       The three prices of risk, without unit
    ``error_sd``         Each maturity's measurement error, in percentage points
    ``mean_short_rate``  In percent a year. Where no value is given, the shortest yield's mean.
    ===================  ==========================================================================

    Parameters
    ----------
    yields : Yields
        At least 12 dates and 3 maturities.
    {macro} {transition} {surveys} {afns_priors} {name}

    {references}
    Chib, S. and Kang, K. H. (2016). Efficient posterior sampling in Gaussian affine term structure
    models.

    Examples
    --------
    >>> sorted(tsm.AFNS(yields, transition="diagonal", priors={"decay": 0.06}).fixed)
    ['decay']
    """

    macro: pd.DataFrame | None = None
    transition: str = "full"
    surveys: pd.DataFrame | None = field(default=None, kw_only=True, repr=False)
    macro_means: Sequence[float] | None = field(default=None, kw_only=True, repr=False)

    prior_sets = tuple(PRIOR_SETS)
    sampling = Sampling(schemes={"paper": afns_paper.paper_sampler})

    def __post_init__(self) -> None:
        check_series(self)
        super().__post_init__()

    def specify(self) -> Specification:
        series = {"macro": self.macro, "macro_means": self.macro_means, "surveys": self.surveys}
        return afns_parts(self.yields, self.transition, **series)

    def prior_set(self, which: str) -> PriorSet:
        return PRIOR_SETS[which](self, super().prior_set(which))

    @property
    def factors(self) -> Sequence[str]:
        """The same as `factor_names`."""
        return self.factor_names
