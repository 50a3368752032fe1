"""The Gaussian affine model, which Andreasen and Meldrum (2013) set beside their quadratic one."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.components.curves.canonical import CanonicalAffine, checked_count
from pymc_tsm.components.estimates import ridge_regression
from pymc_tsm.components.measurements.errors import IndependentErrors
from pymc_tsm.components.specification import Specification
from pymc_tsm.data.surveys import checked_surveys
from pymc_tsm.models import andreasen_meldrum as paper
from pymc_tsm.models.block import Sampling, set_options
from pymc_tsm.models.gaussian import gaussian_parts
from pymc_tsm.models.panel import PanelBlock, check_panel
from pymc_tsm.parameters.space import PriorSet
from pymc_tsm.parameters.supports import Params


@with_fragments
@dataclass(frozen=True, eq=False, repr=False)
class GaussianAffine(PanelBlock):
    """The canonical Gaussian affine model, in discrete time (Andreasen and Meldrum, 2013).

    The short rate is the sum of the factors, which are in percent a year and follow a free VAR(1).
    Under the risk-neutral measure the first and slowest gains ``drift`` each period, and each
    passes the share ``reversion`` of itself on to the next.

    =================  ============================================================================
    ``reversion``      One less each risk-neutral eigenvalue, a period; rising, between 0 and 1
    ``drift``          The first factor's risk-neutral drift, in percentage points a period
    ``physical_mean``  The k factors' long-run means, in percent a year
    ``transition``     Their (k, k) physical transition matrix, a period
    ``shock_sd``       The k shocks' standard deviations, in percentage points
    ``shock_corr``     Their (k, k) correlation matrix
    ``error_sd``       The measurement error of every maturity, in percentage points
    =================  ============================================================================

    Parameters
    ----------
    yields : Yields
        At least 12 dates, and as many maturities as factors.
    factors : {1, 2, 3, 4}, default 2
    {surveys} {priors}
        The paper's are flat, and require a mean curve that rises between 0 and 10%.
    {name}

    {references} {andreasen_meldrum}

    Examples
    --------
    >>> tsm.GaussianAffine(yields, factors=3).parameters["transition"].shape
    (3, 3)
    """

    factors: int = 2
    surveys: pd.DataFrame | None = field(default=None, kw_only=True, repr=False)

    prior_sets = ("default", "paper")
    sampling = Sampling(schemes={"paper": paper.paper_sampler})

    def __post_init__(self) -> None:
        check_panel(self.yields)
        surveys = checked_surveys(self.surveys, self.yields)
        set_options(self, factors=checked_count(self.factors, 4), surveys=surveys)
        super().__post_init__()
        paper.check_admitted(self)

    def specify(self) -> Specification:
        pricing = CanonicalAffine(self.factors)
        return gaussian_parts(self.yields, pricing, IndependentErrors(), surveys=self.surveys)

    def prior_set(self, which: str) -> PriorSet:
        default = super().prior_set(which)
        if which != "paper":
            return default
        bounds = {
            "reversion": (0.0, 1.0),
            "drift": (-10 * self.period, 10 * self.period),
            "physical_mean": (-20.0, 20.0),
            "transition": (-2.0, 2.0),
            "shock_sd": (0.0, 10 * np.sqrt(self.period)),
            "error_sd": (0.0, 5.0),
        }
        return paper.flat_priors(self, default, bounds, lambda p: paper.rises(self.mean_curve(p)))

    def mean_curve(self, params: Params) -> Any:
        """Return the unconditional mean of the panel's yields, as an array or a tensor."""
        return self.spec.yields_at(params, params["physical_mean"], self.yields.maturities)

    @cached_property
    def _start(self) -> dict[str, Array]:
        # A sample's mean curve may dip where the long-run one does not, so steeper ones are tried.
        rough, years = self.spec.start(self.fixed), self.yields.maturities
        tilts = np.outer([0.0, 0.25, 0.5, 1.0, 2.0, 4.0], years / years[-1])
        starts = [self._matching(rough, each) for each in self.spec.scales.filled.mean(0) + tilts]
        return next(filter(self.space.admits, starts), starts[0])

    def _matching(self, params: Params, target: Array) -> dict[str, Array]:
        """Bring the mean curve near `target` by moving the drift and means, which act linearly."""
        drift_step = self.period * ("drift" not in self.fixed)
        mean_step = float("physical_mean" not in self.fixed)

        def moved(step: Array) -> dict[str, Array]:
            return {
                **params,
                "drift": params["drift"] + drift_step * step[0],
                "physical_mean": params["physical_mean"] + mean_step * step[1:],
            }

        curve = self.mean_curve(params)
        effects = [self.mean_curve(moved(step)) - curve for step in np.eye(1 + self.factors)]
        return moved(ridge_regression(np.transpose(effects), target - curve))
