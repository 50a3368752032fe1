"""The quadratic model of Andreasen and Meldrum (2013), whose rates never cross a floor."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm._backend.kernels.op import times
from pymc_tsm.components.curves.quadratic import QuadraticCurve
from pymc_tsm.components.dynamics.quadratic import QuadraticDynamics
from pymc_tsm.components.likelihoods.nonlinear import NonlinearFilter
from pymc_tsm.components.measurements.errors import IndependentErrors
from pymc_tsm.components.specification import Specification
from pymc_tsm.models import andreasen_meldrum as paper
from pymc_tsm.models.block import Sampling, set_options
from pymc_tsm.models.gaussian import check_floor, checked_floor
from pymc_tsm.models.panel import PanelBlock
from pymc_tsm.parameters.building import compile_log_prior
from pymc_tsm.parameters.space import PriorSet
from pymc_tsm.parameters.stable import is_stable
from pymc_tsm.parameters.supports import Params

_PAPER_BOUNDS = {
    "reversion": (-2.0, 2.0),
    "mean": (0.0, 1.0),
    "shock_sd": (0.0, 1.0),
    "risk_price_slope": (-1e4, 1e4),
    "risk_price": (-100.0, 100.0),
    "interaction": (0.0, 1.0),
    "floor": (0.0, 10.0),
    "error_sd": (0.0, 5.0),
}
#: The parameters that change when a factor changes its sign.
_SIGNED = {"reversion", "mean", "risk_price", "risk_price_slope", "interaction"}


def _mirrored(params: Params, signs: Array) -> Params:
    """Return the parameters that give the same yields when the factors take some signs."""
    flips = {1: signs, 2: np.outer(signs, signs)}
    return {**params, **{name: params[name] * flips[params[name].ndim] for name in _SIGNED}}


@with_fragments
@dataclass(frozen=True, eq=False, repr=False)
class Quadratic(PanelBlock):
    """The quadratic term-structure model, in discrete time (Andreasen and Meldrum, 2013).

    The short rate is ``floor`` plus ``x' interaction x``, so no rate falls below the floor. The
    factors x are in the paper's unit: their squares are decimals a period. Each period::

        x <- x + reversion @ (mean - x) + shock_sd * shock            (risk-neutral)
        x <- the same + shock_sd * (risk_price + risk_price_slope @ x)  (physical)

    ====================  =========================================================================
    ``reversion``         A lower-triangular (k, k) matrix, a period
    ``mean``              The k factors' risk-neutral means
    ``shock_sd``          Their independent shocks' standard deviations
    ``risk_price``        The k prices of risk where the factors are zero, without unit
    ``risk_price_slope``  Their (k, k) slopes in the factors
    ``interaction``       A positive-definite (k, k) matrix with ones on its diagonal
    ``floor``             The lower bound, in percent a year
    ``error_sd``          The measurement error of every maturity, in percentage points
    ====================  =========================================================================

    Parameters
    ----------
    yields : Yields
        At least 12 dates, and as many maturities as factors.
    factors : {1, 2, 3}, default 2
    likelihood : {"particle", "cdpf", "bootstrap", "cdkf"}, default "particle"
        The first three are unbiased estimates, which give the exact posterior. "particle" is by far
        the most precise, and "cdpf" is the paper's. "cdkf", the central difference Kalman filter,
        is a smooth approximation.
    {particles}
    floor : float, optional
        Fixes the floor, in percent a year. It may be negative. By default it is estimated.
    {priors}
        The paper's are flat, and require a floor of at least 0 and a mean curve that rises between
        0 and 10%.
    {name}

    {references} {andreasen_meldrum}

    Examples
    --------
    >>> tsm.Quadratic(yields, factors=2, floor=0).parameters["interaction"].shape
    (2, 2)
    """

    factors: int = 2
    likelihood: str = "particle"
    particles: int | None = None
    resample_below: float = field(default=1.0, kw_only=True)
    floor: float | None = field(default=None, kw_only=True)

    prior_sets = ("default", "paper")
    sampling = Sampling(
        schemes={"paper": paper.paper_sampler}, smooth_options={"likelihood": "cdkf"}
    )

    def __post_init__(self) -> None:
        set_options(self, floor=checked_floor(self.floor))
        super().__post_init__()
        paper.check_admitted(self)
        check_floor(self, self.floor is not None, 'priors="default"')

    @property
    def _curve(self) -> QuadraticCurve:
        return QuadraticCurve(self.factors, self.floor)

    def specify(self) -> Specification:
        likelihood = NonlinearFilter(self.likelihood, self.particles, self.resample_below)
        dynamics = QuadraticDynamics(self._curve)
        return Specification(self.yields, self._curve, dynamics, IndependentErrors(), likelihood)

    def _is_stable(self, params: Params) -> Any:
        return is_stable(self.spec.physical(params).transition)

    def prior_set(self, which: str) -> PriorSet:
        default = super().prior_set(which)
        if which == "paper":
            return paper.flat_priors(
                self, default, _PAPER_BOUNDS,
                lambda params: paper.rises(self.mean_curve(params)) & self._is_stable(params),
            )  # fmt: skip
        # The default prior of the slopes keeps the dynamics stationary, and another may not.
        has_own = not isinstance(self.priors, str) and "risk_price_slope" in self.priors
        return replace(default, restriction=self._is_stable if has_own else None)

    def mean_curve(self, params: Params) -> Any:
        """Return the unconditional mean of the panel's yields, as an array or a tensor."""
        mean, cov = self.spec.physical(params).stationary()
        k, forms = self.factors, self._curve.forms(self.spec, params, self.yields.maturities)
        forms = forms.reshape((-1, k + 1, k + 1))
        squares = (forms[:, :k, :k] * (cov + mean * mean[:, None])).sum(axis=(1, 2))
        return squares + 2 * times(forms[:, k, :k], mean) + forms[:, k, k]

    @cached_property
    def _start(self) -> dict[str, Array]:
        # Higher risk-neutral means steepen the mean curve, which the paper's priors need to rise.
        means = np.outer([1.3, 1.6, 2.0, 3.0], self._curve.rough_state(self.spec))
        starts = [self.spec.start({"mean": mean, **self.fixed}) for mean in means]
        return next(filter(self.space.admits, starts), starts[0])

    @cached_property
    def _symmetries(self) -> list[Array]:
        """The changes of the factors' signs that leave the priors and fixed values as they are."""
        every = list(np.array(list(product((1.0, -1.0), repeat=self.factors))))
        if _SIGNED.isdisjoint(self.space.own_priors):
            return every if self.base_priors == "default" else every[:1]
        # The start's zeros would hide a prior that is lopsided in those entries.
        point, nudge = self.start(), np.ones((self.factors, self.factors))
        point["reversion"] = point["reversion"] + 1e-4 * np.tril(nudge, -1)
        point["risk_price_slope"] = point["risk_price_slope"] + 1e-2 * nudge
        point, log_prior = {**point, **self.fixed}, compile_log_prior(self.space, self.start())

        def keeps(signs: Array) -> bool:
            image = _mirrored(point, signs)
            same = all(np.array_equal(image[name], value) for name, value in self.fixed.items())
            return same and abs(log_prior(image) - log_prior(point)) < 1e-8

        return [every[0], *filter(keeps, every[1:])]

    @property
    def mirror_images(self) -> int:
        return len(self._symmetries)

    def relabelled(self, params: Params) -> Params:
        # Each factor raises the short rate at the sample's average state, which the data determine
        # far better than its unconditional mean.
        states = self.spec.likelihood.filtered(self.spec, params)[0]
        slopes = params["interaction"] @ states.mean(axis=0)
        return _mirrored(params, max(self._symmetries, key=lambda signs: signs @ slopes))
