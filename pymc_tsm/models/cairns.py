"""The positive-interest model of Cairns (2004)."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import pymc as pm

from pymc_tsm._backend.checks import one_of
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm.components.curves.cairns import CairnsCurve
from pymc_tsm.components.curves.floor import CLEARLY_BELOW
from pymc_tsm.components.dynamics.cairns import CairnsDynamics
from pymc_tsm.components.likelihoods.nonlinear import NonlinearFilter
from pymc_tsm.components.likelihoods.sampled_path import SampledPath
from pymc_tsm.components.measurements.errors import IndependentErrors
from pymc_tsm.components.specification import Specification
from pymc_tsm.data.errors import DataError
from pymc_tsm.models.block import Sampling
from pymc_tsm.models.cairns_paper import PAPER_PRIORS, paper_priors, paper_sampler
from pymc_tsm.models.panel import PanelBlock
from pymc_tsm.parameters.space import PriorSet

# A price may be this far above par by error alone: five of the paper's standard deviations.
_ABOVE_PAR = 0.005


@with_fragments
@dataclass(frozen=True, eq=False, repr=False)
class Cairns(PanelBlock):
    """The positive-interest model of Cairns (2004), in continuous time. Every rate is above zero.

    With time in years, and β as a decimal::

        price(τ) = ∫ H from τ to ∞ / ∫ H from 0 to ∞
        log H(u) = -β u + Σ σ[i] x[i] exp(-α[i] u)
                   - Σ ρ[i,j] σ[i] σ[j] exp(-(α[i] + α[j]) u) / (2 (α[i] + α[j]))
        dx = α (γ - x) dt + shocks with the covariance ρ dt

    ==============  ===============================================================================
    ``long_rate``   β, the limit of the forward rate, in percent a year
    ``reversion``   α, the k speeds a year, from the fastest to the slowest
    ``volatility``  σ, the k factors' volatilities, a square root of a year
    ``shock_corr``  ρ, their (k, k) correlation matrix
    ``mean``        γ, their physical means. Fix them with ``priors={"mean": 0}``.
    ``error_sd``    Every maturity's error: in percentage points, or for a price, per unit of face
    ==============  ===============================================================================

    The path of x is sampled too, as the variable ``states``.

    Parameters
    ----------
    yields : Yields
        At least 12 dates, as many maturities as factors, and no clearly negative yield: none below
        -0.1%, or with errors on prices, none that also prices a bond 0.5% above par.
    errors : {"yield", "price"}, default "yield"
        What the normal errors are added to. Log densities are of yields either way.
    factors : {1, 2, 3}, default 2
    priors : {"default", "paper", "paper_revised"} or mapping, default "default"
        "paper_revised" is the source paper's second set, for two factors. A mapping gives
        ``.dist()`` objects or constants for some parameters. The rest keep the default priors, or
        those of the set named by its ``"base"``.
    {name}

    {references}
    Cairns, A. J. G. (2004). A family of term-structure models for long-term risk management and
    derivative pricing.

    Examples
    --------
    >>> tsm.Cairns(yields, factors=2).parameters["reversion"].shape
    (2,)
    """

    errors: str = "yield"
    factors: int = 2

    prior_sets = ("default", *PAPER_PRIORS)
    sampling = Sampling(restarts=24, schemes={"paper": paper_sampler})

    def __post_init__(self) -> None:
        one_of("errors", self.errors, ("yield", "price"))
        super().__post_init__()
        bounds = np.full(len(self.yields.maturities), CLEARLY_BELOW)
        if self.errors == "price":
            bounds = np.maximum(bounds, 100 * _ABOVE_PAR / self.yields.maturities)
        if len(below := self.yields.frame[self.yields.frame < -bounds].min(axis=1).dropna()):
            date = below.idxmin()
            raise DataError(
                f"Yields go down to {below.min():.2f}%, on {date:%Y-%m-%d}, but every rate in "
                "Cairns is positive. AFNS, GaussianAffine and Quadratic can hold negative yields."
            )

    def specify(self) -> Specification:
        curve, on_prices = CairnsCurve(self.factors), self.errors == "price"
        # Few particles and a short run-up suffice: a date's yields nearly determine its state.
        path = SampledPath(NonlinearFilter(analysis_particles=64, run_up=3), scale="volatility")
        return Specification(
            self.yields, curve, CairnsDynamics(), IndependentErrors(on_prices=on_prices), path,
            filter_curve=replace(curve, as_prices=on_prices),
        )  # fmt: skip

    def prior_set(self, which: str) -> PriorSet:
        size = cast(IndependentErrors, self.spec.errors).typical_size(self.spec)
        priors = {
            **super().prior_set(which).priors,
            "error_sd": pm.LogNormal.dist(np.log(size), 1.5),
        }
        del priors["error_var"]
        return PriorSet(
            priors if which == "default" else priors | paper_priors(which, self.factors)
        )

    @property
    def fingerprint(self) -> dict[str, str]:
        return super().fingerprint | {self.prefixed("errors"): self.errors}
