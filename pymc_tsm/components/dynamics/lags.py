"""Long lags of the macro series, under a Minnesota prior whose tightness is estimated."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pymc as pm

from pymc_tsm._backend.kernels.jit import Array, Indices
from pymc_tsm._backend.kernels.op import array_module
from pymc_tsm.components.dynamics.autoregression import loadings_at, typical_shocks
from pymc_tsm.components.estimates import cross_sections, filled
from pymc_tsm.components.protocols import Dynamics, Factor, part
from pymc_tsm.components.specification import Specification
from pymc_tsm.parameters.conditional import ConditionalParameter
from pymc_tsm.parameters.minnesota import RidgeScores, ScaledNormal
from pymc_tsm.parameters.nearly_stable import NearlyStable
from pymc_tsm.parameters.supports import Parameter, Params, Positive, Transition
from pymc_tsm.statespace.equation import StateEquation
from pymc_tsm.statespace.kalman.lagged import companion

# The usual tightness, and the share of it that a series' effects on others have (Litterman, 1986).
_TIGHTNESS, _CROSS_SHARE = 0.2, 0.5
# The regression that guides the sampler discounts outliers as Student's t with this freedom does.
_DOF, _REWEIGHTINGS = 6.0, 5
# The prior leans against shocks that outlast the first span. The first state's variance is that
# which the shocks of the second add up to.
_REVERTING_YEARS, _STARTING_YEARS = 20.0, 5.0


@runtime_checkable
class HasLags(Protocol):
    """Dynamics whose state ends with the macro series' lags: all first lags, all second, and on."""

    def present_rows(self, spec: Specification, params: Params) -> Any:
        """Return the rows of the transition that belong to the factors before those lags."""


def present_factors(spec: Specification) -> Sequence[Factor]:
    """Return the state's entries that are no lags."""
    return spec.inner.factors if isinstance(spec.dynamics, HasLags) else spec.factors


def macro_places(spec: Specification) -> Indices:
    """Return the places of the macro series in the state."""
    return len(spec.curve.factors) + np.arange(spec.observed_factors.shape[1])


def _adapted(spec: Specification, parameter: Parameter) -> Parameter:
    """Return one of the parameters of the dynamics without lags, as it is with them."""
    if isinstance(parameter, Transition):
        sizes, periods = typical_shocks(spec.without_trends), _REVERTING_YEARS / spec.period
        own = parameter.name, parameter.units, parameter.axes
        return NearlyStable(*own, sizes=sizes, periods=periods)
    if "variance" not in parameter.axes:
        return parameter
    # The macro series have no log variances of their own.
    moving = [name for name in parameter.axes["variance"] if name not in spec.observed_factors]
    return replace(parameter, axes={"variance": moving})


@part
class MacroLags:
    """Dynamics in which every factor also responds to past changes of the macro series.

    With m the macro series, the next state gains ``lag_effect[:, l] @ (m[t - l + 1] - m[t - l])``
    for each l from 1 to ``lags - 1``. In this error-correction form, ``transition`` keeps its
    meaning as the response to levels, and a tightness of zero gives the `inner` dynamics. The
    state need not be stationary, and so does not start from a stationary distribution.
    """

    inner: Dynamics
    lags: int

    def added_factors(self, spec: Specification) -> Sequence[Factor]:
        series = [spec.inner.factors[place] for place in macro_places(spec)]
        return [
            each._replace(name=f"{each.name} lag {lag}")
            for lag in range(1, self.lags)
            for each in series
        ]

    def independent_factors(self, spec: Specification) -> int:
        return 0

    def _prior_sd(self, spec: Specification) -> Array:
        """Return the prior's standard deviations at a tightness of one."""
        sizes, places = typical_shocks(spec.without_trends), macro_places(spec)
        is_own = np.arange(len(sizes))[:, None] == places
        shares = np.where(is_own, 1.0, _CROSS_SHARE * sizes[:, None] / sizes[places])
        return shares[:, None] / np.arange(1, self.lags)[:, None]

    def _scores(self, spec: Specification) -> RidgeScores:
        """Return the sampler's coordinates, from a regression on least-squares factors."""
        own, sd = spec.without_trends, self._prior_sd(spec)
        macro = filled(spec.observed_factors.to_numpy())
        priced = cross_sections(spec.scales.filled, loadings_at(own, own.curve_start))[0]
        levels = np.hstack([priced, macro - macro.mean(axis=0)])
        changes = np.pad(np.diff(macro, axis=0), [(self.lags - 1, 0), (0, 0)])
        past = np.hstack([changes[self.lags - 1 - lag : -lag] for lag in range(1, self.lags)])
        both, e = np.hstack([np.diff(levels, axis=0), past]), len(sd)
        weights, least = np.ones((len(both), 1)), 0.1 * typical_shocks(own)
        for _ in range(_REWEIGHTINGS):
            rest = both - levels[:-1] @ np.linalg.lstsq(weights * levels[:-1], weights * both)[0]
            targets, regressors = np.split(weights * rest, [e], axis=1)
            noise = np.hypot(targets.std(axis=0), least)
            squares = ((rest[:, :e] / noise) ** 2).sum(axis=1, keepdims=True)
            weights = np.sqrt((_DOF + e) / (_DOF + squares))
        # A filled-in value says nothing, so a series' equation and its lags count only in part.
        shares = np.r_[np.ones(priced.shape[1]), spec.observed_factors.notna().mean()] ** 2
        noise = noise / shares.clip(1e-3)
        return RidgeScores.of(regressors[:, None] / noise[:, None], targets / noise, sd)

    def parameters(self, spec: Specification) -> list[Parameter]:
        axes: dict[str, Any] = {"factor": spec.without_trends.factor_names}
        axes["lag"] = list(range(1, self.lags))
        axes["macro_series"] = list(spec.observed_factors)
        link = self._scores(spec)
        effects = ConditionalParameter("lag_effect", "", axes, link=link, given=("tightness",))
        inner = (_adapted(spec, each) for each in self.inner.parameters(spec.inner))
        return [*inner, Positive("tightness", ""), effects]

    def priors(self, spec: Specification) -> dict[str, Any]:
        return self.inner.priors(spec.inner) | {
            "tightness": pm.LogNormal.dist(np.log(_TIGHTNESS), 0.75),
            "lag_effect": ScaledNormal(self._prior_sd(spec)),
        }

    def start(self, spec: Specification, known: Params) -> dict[str, Any]:
        scores = self._scores(spec)
        own = {"tightness": _TIGHTNESS, "lag_effect": scores.backward(0 * scores.sd, _TIGHTNESS)}
        return self.inner.start(spec.inner, known) | own

    def present_rows(self, spec: Specification, params: Params) -> Any:
        own, effects = self.inner.equation(spec.inner, params).transition, params["lag_effect"]
        j, places, xp = len(spec.inner.factors), macro_places(spec), array_module(own, effects)
        e, q = len(spec.without_trends.factors), len(places)
        effects, blank = effects.reshape((e, (self.lags - 1) * q)), np.zeros((e, q))
        # A change is a level less the next lag's, and a trend responds to neither.
        levels = xp.concatenate([effects, blank], axis=1) - xp.concatenate([blank, effects], axis=1)
        levels = xp.concatenate([levels, np.zeros((j - e, self.lags * q))]) if j > e else levels
        first = (levels[:, :q, None] * np.eye(j)[places]).sum(axis=1)
        return xp.concatenate([own + first, levels[:, q:]], axis=1)

    def _widened(self, spec: Specification, vector: Any, matrix: Any) -> tuple[Any, Any]:
        """Extend a vector and a square matrix from the `inner` factors to all, with zeros."""
        j, xp = len(spec.inner.factors), array_module(vector, matrix)
        zeros = np.zeros((len(spec.factors) - j, len(spec.factors)))
        rows = xp.concatenate([matrix, zeros[:, :j].T], axis=1)
        return xp.concatenate([vector, zeros[:, 0]]), xp.concatenate([rows, zeros])

    def equation(self, spec: Specification, params: Params) -> StateEquation:
        drift, _, shock_cov = self.inner.equation(spec.inner, params)
        drift, shock_cov = self._widened(spec, drift, shock_cov)
        transition = companion(self.present_rows(spec, params), macro_places(spec))
        return StateEquation(drift, transition, shock_cov)

    def initial(self, spec: Specification, params: Params) -> tuple[Any, Any]:
        """Return the long-run mean and a wide covariance. Each lag starts equal to its series."""
        sd, size = params["shock_sd"], len(spec.without_trends.factors)
        wide = {
            "transition": np.zeros((size, size)),
            "shock_sd": sd * (_STARTING_YEARS / spec.period) ** 0.5,
        }
        mean, cov = self.inner.initial(spec.inner, {**params, **wide})
        places, j = macro_places(spec), len(spec.inner.factors)
        is_hidden = ~np.isin(np.arange(j), places)
        cov = cov * (np.outer(is_hidden, is_hidden) | np.eye(j, dtype=bool))
        sources = np.r_[:j, np.tile(places, self.lags - 1)]
        return mean[sources], cov[sources][:, sources]
