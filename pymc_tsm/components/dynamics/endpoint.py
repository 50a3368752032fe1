"""The level that rates are expected to settle at, which may be fixed or may drift."""

from typing import Any, Protocol, runtime_checkable

import numpy as np
import pymc as pm

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.components.protocols import AddsFactors, Dynamics, Factor, HasFloor, HasTrends, part
from pymc_tsm.components.rates import LinearRates
from pymc_tsm.components.specification import Specification
from pymc_tsm.parameters.supports import Parameter, Params, Positive
from pymc_tsm.statespace.equation import StateEquation

# The prior's median step is a twentieth of a point a month, or 0.55 a decade. Where yields move
# more than in the US, it is this share of their change.
_MONTHLY_STEP, _SHARE_OF_CHANGE = 0.05, 0.18


@runtime_checkable
class Endpoint(Protocol):
    """What the state reverts to."""

    def around(self, dynamics: Dynamics) -> Dynamics:
        """Return the state's dynamics, given those of its gap from the endpoint."""


@part
class FixedEndpoint:
    """Rates revert to one long-run mean: the word "fixed".

    Examples
    --------
    >>> tsm.TermStructure(yields, endpoint=tsm.components.FixedEndpoint()).factor_names
    ('level', 'slope', 'curvature')
    """

    def around(self, dynamics: Dynamics) -> Dynamics:
        return dynamics


@part
class DriftingEndpoint:
    """The first factor reverts to a random walk (Bauer and Rudebusch, 2020): the word "drifting".

    That walk is a last factor, ``endpoint``, on which prices do not load. It starts from zero, and
    its step has the standard deviation ``endpoint_sd``. The other parameters describe the factors'
    gap from it, so ``mean_short_rate`` is the neutral rate at the panel's start.

    References
    ----------
    Bauer, M. D. and Rudebusch, G. D. (2020). Interest rates under falling stars. American Economic
    Review 110(5).

    Examples
    --------
    >>> tsm.TermStructure(yields, endpoint=tsm.components.DriftingEndpoint()).factor_names
    ('level', 'slope', 'curvature', 'endpoint')
    """

    def around(self, dynamics: Dynamics) -> Dynamics:
        return AroundRandomWalk(dynamics)


@part
class AroundRandomWalk:
    """The dynamics of a state that is a stationary one, plus a random walk in its first factor."""

    stationary: Dynamics

    trends = (Factor("endpoint"),)

    def trend_loadings(self, spec: Specification) -> Array:
        unit = np.eye(len(spec.factors))
        return np.outer(unit[0] + unit[-1], unit[-1])

    def _step(self, spec: Specification) -> float:
        return max(_MONTHLY_STEP * np.sqrt(12 * spec.period), _SHARE_OF_CHANGE * spec.scales.change)

    def parameters(self, spec: Specification) -> list[Parameter]:
        own = Positive("endpoint_sd", "percentage points")
        return [*self.stationary.parameters(spec.without_trends), own]

    def priors(self, spec: Specification) -> dict[str, Any]:
        # Yields hardly tell a slow trend from a slow cycle, so the prior must (as in the paper).
        own = {"endpoint_sd": pm.LogNormal.dist(np.log(self._step(spec)), 0.4)}
        return self.stationary.priors(spec.without_trends) | own

    def start(self, spec: Specification, known: Params) -> dict[str, Any]:
        return self.stationary.start(spec.without_trends, known) | {"endpoint_sd": self._step(spec)}

    def _with_walk(self, spec: Specification, params: Params, mean: Any, cov: Any) -> Any:
        """Return the whole state's moments, from the stationary part's and one step of the walk."""
        effect, first = self.trend_loadings(spec)[:, -1], np.eye(len(spec.factors))[:-1]
        variance = params["endpoint_sd"] * abs(params["endpoint_sd"])
        return mean @ first, first.T @ cov @ first + variance * np.outer(effect, effect)

    def equation(self, spec: Specification, params: Params) -> StateEquation:
        drift, transition, cov = self.stationary.equation(spec.without_trends, params)
        trend, unit = self.trend_loadings(spec), np.eye(len(spec.factors))
        drift, cov = self._with_walk(spec, params, drift, cov)
        return StateEquation(drift, trend + unit[:-1].T @ transition @ (unit - trend)[:-1], cov)

    def initial(self, spec: Specification, params: Params) -> tuple[Any, Any]:
        return self._with_walk(spec, params, *self.stationary.initial(spec.without_trends, params))


def settled_state(spec: Specification, params: Params) -> LinearRates:
    """Return the state that would be reached without further shocks, given the present one."""
    k, dynamics = len(spec.factors), spec.dynamics
    if isinstance(dynamics, AddsFactors):
        own = settled_state(spec.inner, params).design
        return LinearRates(dynamics.initial(spec, params)[0], np.pad(own, (0, k - len(own))))
    trend = dynamics.trend_loadings(spec) if isinstance(dynamics, HasTrends) else np.zeros((k, k))
    return LinearRates(dynamics.initial(spec, params)[0], trend)


def unfloored_short_rate(spec: Specification, params: Params) -> Any:
    """Return the short rate as one series, or the shadow rate if it has a floor."""
    if isinstance(spec.curve, HasFloor):
        return spec.curve.shadow_rate(spec, params)
    return spec.curve.expected_rate(spec, params, np.array([spec.period]))
