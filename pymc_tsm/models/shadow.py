"""The shadow-rate model: AFNS with its short rate held above a floor."""

from dataclasses import dataclass, field, replace
from typing import cast

from pymc_tsm._backend.checks import one_of
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm.components.curves.floor import FlooredCurve
from pymc_tsm.components.likelihoods.auxiliary_shadow_rate import AuxiliaryShadowRates
from pymc_tsm.components.likelihoods.nonlinear import NonlinearFilter
from pymc_tsm.components.likelihoods.sampled_path import SampledPath
from pymc_tsm.components.specification import Specification
from pymc_tsm.models.afns import PRIOR_SETS, afns_parts
from pymc_tsm.models.block import Sampling, set_options
from pymc_tsm.models.gaussian import check_floor, checked_floor, with_floor
from pymc_tsm.models.panel import PanelBlock
from pymc_tsm.parameters.space import PriorSet
from pymc_tsm.statespace.nonlinear.system import FILTERS


@with_fragments
@dataclass(frozen=True, eq=False, repr=False)
class ShadowRate(PanelBlock):
    """A shadow-rate model (Black, 1995), priced by the approximation of Wu and Xia (2016).

    The shadow rate is the short rate of `AFNS`, and may take any value. The short rate is the
    larger of it and ``floor``. The state and the other parameters are those of `AFNS`, whose
    ``mean_short_rate`` is here the shadow rate's mean.

    Parameters
    ----------
    yields : Yields
        At least 12 dates and 3 maturities.
    floor : float or None, default 0
        In percent a year. It may be negative. With None, or a prior for it, it is estimated.
    {transition}
    likelihood : {"path", "particle", "cdpf", "bootstrap", "cdkf"}, default "path"
        "path" samples the state with the parameters, as the variable ``states``. It is exact, and
        mixes best. The next three integrate the state out by a particle filter, which is also
        exact, and "cdkf" by the central difference Kalman filter, which is an approximation.
    {particles} {afns_priors} {name}

    {references}
    Black, F. (1995). Interest rates as options.

    {wu_xia}

    Examples
    --------
    >>> float(tsm.ShadowRate(yields, floor=0.25).fixed["floor"])
    0.25
    """

    floor: float | None = 0.0
    transition: str = "full"
    likelihood: str = "path"
    particles: int | None = None
    resample_below: float = field(default=1.0, kw_only=True)

    prior_sets = tuple(PRIOR_SETS)
    sampling = Sampling(restarts=32, smooth_options={"likelihood": "cdkf"})

    def __post_init__(self) -> None:
        one_of("likelihood", self.likelihood, ("path", *FILTERS))
        set_options(self, floor=checked_floor(self.floor))
        super().__post_init__()
        check_floor(self, bool(self.floor), "floor=None")

    def specify(self) -> Specification:
        spec = with_floor(afns_parts(self.yields, self.transition), self.floor)
        if self.likelihood != "path":
            own = NonlinearFilter(self.likelihood, self.particles, self.resample_below)
            return replace(spec, likelihood=own)
        floor = cast(FlooredCurve, spec.curve).rough_floor(self.yields)
        path = SampledPath(
            NonlinearFilter("particle", self.particles, self.resample_below),
            auxiliary=AuxiliaryShadowRates.near_floor(self.yields, floor),
        )
        return replace(spec, likelihood=path)

    def prior_set(self, which: str) -> PriorSet:
        return PRIOR_SETS[which](self, super().prior_set(which))
