"""The forecasts that a term-structure model should beat: a walk, Diebold-Li and a VAR."""

from dataclasses import dataclass
from numbers import Real

import numpy as np

from pymc_tsm._backend.checks import positive_integer
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm.components.curves.descriptive import HeldYields, NelsonSiegelCurve
from pymc_tsm.components.dynamics.autoregression import FreeRiskPrices, VectorAutoregression
from pymc_tsm.components.dynamics.weighted import WeightedWalk
from pymc_tsm.components.dynamics.yields import ConstantWalk, MinnesotaAutoregression
from pymc_tsm.components.likelihoods.kalman import KalmanFilter
from pymc_tsm.components.likelihoods.regression import RegressionFilter
from pymc_tsm.components.likelihoods.weighted import WeightedFilter
from pymc_tsm.components.measurements.errors import IndependentErrors
from pymc_tsm.components.measurements.exact import ExactYields
from pymc_tsm.components.protocols import Dynamics
from pymc_tsm.components.specification import Specification
from pymc_tsm.data.errors import DataError, listing
from pymc_tsm.data.yields import Yields
from pymc_tsm.models.block import set_options
from pymc_tsm.models.panel import PanelBlock

# The parameters grow as the square of the state, and beyond this size a fit is impractical.
_LARGEST_STATE = 30
# The ordinary Kalman filter is the quicker for up to this many maturities, if there is one lag.
_FEW_MATURITIES = 6


class _YieldsAsState(Specification):
    """A model whose state is the yields. With their lags it may outnumber the maturities."""

    def __post_init__(self) -> None:
        if (empty := np.isnan(self.yields.values).all(axis=0)).any():
            raise DataError(
                f"The panel has no yields at {listing(np.array(self.yields.labels)[empty])}, and "
                "this model cannot infer one maturity from the others. Leave those out."
            )


def _filtered_yields(yields: Yields, dynamics: Dynamics, lags: int = 1) -> Specification:
    """Return a model of the yields with a constant covariance, if that can be estimated."""
    n, instead = len(yields.maturities), "or use RandomWalk with a halflife, or DieboldLi"
    if n * lags > _LARGEST_STATE:
        counted, fewer = (f" with {lags} lags", " or lags") if lags > 1 else ("", "")
        raise DataError(
            f"{n} maturities{counted} make a state of {n * lags} yields, and this model takes at "
            f"most {_LARGEST_STATE}. Choose fewer maturities{fewer}, {instead}."
        )
    changes = yields.frame.diff().dropna().to_numpy()
    if len(changes) > 2 * n and np.linalg.matrix_rank(changes, 1e-9) < n:
        raise DataError(
            "A yield never changes, or is an exact mix of the others, as an interpolated one is. "
            f"The changes' covariance is then singular. Leave that maturity out, {instead}."
        )
    curve = HeldYields(tuple(yields.labels), lags)
    likelihood = KalmanFilter() if lags == 1 and n <= _FEW_MATURITIES else RegressionFilter()
    return _YieldsAsState(yields, curve, dynamics, ExactYields(), likelihood)


@with_fragments
@dataclass(frozen=True, eq=False, repr=False)
class RandomWalk(PanelBlock):
    """A random walk of the yields, with normal changes and no drift.

    It holds only the panel's maturities, and has no term premia or risk-neutral paths.

    ===============  ==============================================================================
    ``shock_sd``     Each yield's standard deviation of a period's change, in percentage points
    ``shock_corr``   The changes' correlation matrix
    ``shock_scale``  With a `halflife`, in place of those: a multiple of every standard deviation
    ===============  ==============================================================================

    Parameters
    ----------
    yields : Yields
        At least 12 dates. Without a `halflife`, at most 30 maturities.
    halflife : float, optional
        The number of periods, 1 or more, over which a past change loses half of its weight in the
        covariance. By default the covariance is constant.
    {default_priors} {name}

    Notes
    -----
    With a `halflife`, the covariance of the next change is ``shock_scale ** 2 * S[t]``, where::

        S[t] = kept * S[t - 1] + (1 - kept) * outer(y[t] - y[t - 1]),  kept = 0.5 ** (1 / halflife)

    ``S`` starts at the sample's covariance. A forecast holds it at its value at the origin, and
    `simulate`, `moments` and `impulse_responses` hold it at its value at the panel's last date.

    Examples
    --------
    >>> walk = tsm.RandomWalk(yields, halflife=11)
    >>> tsm.forecast(walk, {"shock_scale": 1.0}, 3, draws=10)["yields"].shape
    (1, 10, 3, 5)
    """

    halflife: float | None = None

    def __post_init__(self) -> None:
        if (periods := self.halflife) is not None:
            is_number = isinstance(periods, Real) and not isinstance(periods, bool)
            if not (is_number and 1 <= periods < np.inf):
                raise ValueError(
                    f"halflife must be a number of periods, 1 or more, not {periods!r}. A weight "
                    "of 0.94 a period is halflife=11.2, and None gives a constant covariance."
                )
            set_options(self, halflife=float(periods))
        super().__post_init__()

    def specify(self) -> Specification:
        if self.halflife is None:
            return _filtered_yields(self.yields, ConstantWalk())
        curve, dynamics = HeldYields(tuple(self.yields.labels)), WeightedWalk(self.halflife)
        return _YieldsAsState(
            self.yields, curve, dynamics, ExactYields(), WeightedFilter(self.halflife)
        )

    @property
    def fingerprint(self) -> dict[str, str]:
        own = {self.prefixed("baseline"): f"a walk with halflife={self.halflife}"}
        return own | super().fingerprint


@with_fragments
@dataclass(frozen=True, eq=False, repr=False)
class DieboldLi(PanelBlock):
    """The dynamic Nelson-Siegel model (Diebold and Li, 2006), estimated in one step.

    Level, slope and curvature each follow an AR(1) about their own mean, with correlated shocks.
    The model gives yields at any maturity. It does not rule out arbitrage, so it has no term premia
    or risk-neutral paths.

    =================  ============================================================================
    ``decay``          How fast the slope's loading dies away, a period. The paper fixes it at
                       0.0609 a month.
    ``physical_mean``  The factors' means, in percent a year
    ``transition``     A diagonal matrix of their persistences, a period
    ``shock_sd``       Their shocks' standard deviations, in percentage points
    ``shock_corr``     The shocks' correlation matrix
    ``error_sd``       Each maturity's independent measurement error, in percentage points
    =================  ============================================================================

    Parameters
    ----------
    yields : Yields
        At least 12 dates and 3 maturities.
    {default_priors} {name}

    Notes
    -----
    With ``x`` equal to ``decay`` times the maturity in periods, a yield is::

        level + slope * (1 - exp(-x)) / x + curvature * ((1 - exp(-x)) / x - exp(-x))

    {references}
    Diebold, F. X. and Li, C. (2006). Forecasting the term structure of government bond yields.

    Examples
    --------
    >>> model = tsm.DieboldLi(yields, priors={"decay": 0.0609})
    >>> model.curve(model.start(), [6.0, -2.0, 0.0], ["1y", "30y"]).round(2)
    array([4.58, 5.91])
    """

    def specify(self) -> Specification:
        dynamics = VectorAutoregression(FreeRiskPrices(diagonal=True))
        errors = IndependentErrors(by_maturity=True)
        return Specification(self.yields, NelsonSiegelCurve(), dynamics, errors, KalmanFilter())


@with_fragments
@dataclass(frozen=True, eq=False, repr=False)
class YieldVAR(PanelBlock):
    """A VAR of the yields, with a Minnesota prior that shrinks it towards a random walk.

    It holds only the panel's maturities, and has no term premia or risk-neutral paths. It need not
    be stationary, so it suits horizons of up to a few years.

    =================  ============================================================================
    ``centre``         In percent a year; by default fixed at each yield's sample mean
    ``drift``          The expected change from there, in percentage points a period
    ``level_effect``   The (n, n) response of a period's change to the yields less their centre
    ``change_effect``  With 2 or more lags, its (lags - 1, n, n) responses to earlier changes
    ``shock_sd``       The shocks' standard deviations, in percentage points
    ``shock_corr``     Their correlation matrix
    =================  ============================================================================

    Parameters
    ----------
    yields : Yields
        At least 12 dates.
    lags : int, default 1
        How many earlier dates' yields predict the next. Lags times maturities is at most 30.
    {default_priors} {name}

    Notes
    -----
    The VAR is written in error-correction form, where ``d[t] = y[t] - y[t - 1]``::

        d[t] = drift + level_effect @ (y[t - 1] - centre)
               + change_effect[0] @ d[t - 1] + change_effect[1] @ d[t - 2] + ... + shock

    Each coefficient has a normal prior about zero. On a yield's own level its standard deviation is
    0.5 times the period in years, and on its own change it is 0.2 over the lag. On another yield
    it is half of that, times the ratio of the two yields' typical changes.

    {references}
    Litterman, R. B. (1986). Forecasting with Bayesian vector autoregressions: five years of
    experience.

    Examples
    --------
    >>> tsm.YieldVAR(yields, lags=2).parameters["change_effect"].shape
    (1, 5, 5)
    """

    lags: int = 1

    def __post_init__(self) -> None:
        set_options(self, lags=positive_integer("lags", self.lags))
        super().__post_init__()

    def specify(self) -> Specification:
        return _filtered_yields(self.yields, MinnesotaAutoregression(self.lags), self.lags)

    @property
    def fingerprint(self) -> dict[str, str]:
        return {self.prefixed("baseline"): f"a VAR with lags={self.lags}"} | super().fingerprint
