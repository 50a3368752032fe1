"""Dynamics of the yields themselves: a random walk, and a VAR that is shrunk towards one."""

from typing import Any

import numpy as np
import pymc as pm
from scipy.linalg import block_diag

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm._backend.kernels.op import times
from pymc_tsm.components.protocols import part
from pymc_tsm.components.specification import Specification
from pymc_tsm.data.units import change_sizes
from pymc_tsm.parameters.correlation import correlation_prior
from pymc_tsm.parameters.supports import Correlation, Parameter, Params, Positive
from pymc_tsm.statespace.equation import StateEquation, covariance

# The prior standard deviations of a yield's response to its own level, a year, and to its own last
# change. Its responses to the other yields have this share of those (Litterman, 1986).
_LEVEL_SD, _CHANGE_SD, _CROSS_SHARE = 0.5, 0.2, 0.5


def typical_changes(spec: Specification) -> Array:
    """Return each yield's root-mean-square change over one period, kept above zero."""
    sizes = np.nan_to_num(change_sizes(spec.yields.values), nan=spec.scales.change)
    return np.maximum(sizes, 0.01 * spec.scales.change)


def change_correlations(spec: Specification) -> Array:
    """Return the correlations of the yields' changes. One more date keeps them invertible."""
    scaled = np.diff(spec.scales.filled, axis=0) / typical_changes(spec)
    products = scaled.T @ scaled + np.eye(scaled.shape[1])
    return products / np.sqrt(np.outer(np.diag(products), np.diag(products)))


def first_state(spec: Specification, lags: int = 1) -> tuple[Array, Array]:
    """Return a vague mean and covariance for the first date's yields, and for their past changes.

    A walk has no stationary distribution, so the sample's mean and covariance stand in for one.
    """
    curves, step = spec.scales.filled, np.diag(typical_changes(spec) ** 2)
    shared_steps = np.minimum.outer(np.arange(1, lags), np.arange(1, lags))
    cov = block_diag(np.cov(curves.T) + step, np.kron(shared_steps, step))
    return np.pad(curves.mean(axis=0), (0, len(cov) - len(step))), cov


@part
class ConstantWalk:
    """A random walk without drift, whose changes have one ``shock_sd`` and ``shock_corr``."""

    def parameters(self, spec: Specification) -> list[Parameter]:
        vector = {"maturity": spec.yields.maturities}
        return [
            Positive("shock_sd", "percentage points", vector),
            Correlation("shock_corr", "", {**vector, "other_maturity": spec.yields.maturities}),
        ]

    def priors(self, spec: Specification) -> dict[str, Any]:
        return {
            "shock_sd": pm.LogNormal.dist(mu=np.log(typical_changes(spec)), sigma=0.75),
            "shock_corr": correlation_prior(len(spec.yields.maturities)),
        }

    def start(self, spec: Specification, known: Params) -> dict[str, Any]:
        return {"shock_sd": typical_changes(spec), "shock_corr": change_correlations(spec)}

    def equation(self, spec: Specification, params: Params) -> StateEquation:
        n, cov = len(spec.yields.maturities), covariance(params["shock_sd"], params["shock_corr"])
        return StateEquation(np.zeros(n), np.eye(n), cov)

    def initial(self, spec: Specification, params: Params) -> tuple[Any, Any]:
        return first_state(spec)


@part
class MinnesotaAutoregression(ConstantWalk):
    """A VAR of the yields, written as a walk plus responses to their levels and past changes.

    In this error-correction form, independent priors can scale the response to levels with the
    period's length, and leave the response to past changes as it is. `YieldVAR` has the equation.
    """

    lags: int = 1

    def _prior_sds(self, spec: Specification) -> dict[str, Array]:
        sizes = typical_changes(spec)
        shares = np.where(np.eye(len(sizes)), 1.0, _CROSS_SHARE * np.outer(sizes, 1 / sizes))
        # A year's drift is about half of a year's typical change.
        sds = {"drift": sizes * np.sqrt(spec.period) / 2}
        sds["level_effect"] = _LEVEL_SD * spec.period * shares
        if self.lags > 1:
            sds["change_effect"] = _CHANGE_SD * shares / np.arange(1, self.lags)[:, None, None]
        return sds

    def parameters(self, spec: Specification) -> list[Parameter]:
        vector = {"maturity": spec.yields.maturities}
        matrix = {**vector, "lagged_maturity": spec.yields.maturities}
        own = [
            Parameter("centre", "percent a year", vector),
            Parameter("drift", "percentage points a period", vector),
            Parameter("level_effect", "a period", matrix),
        ]
        if self.lags > 1:
            own.append(Parameter("change_effect", "", {"lag": [*range(1, self.lags)], **matrix}))
        return [*own, *super().parameters(spec)]

    def priors(self, spec: Specification) -> dict[str, Any]:
        normals = {name: pm.Normal.dist(0.0, sd) for name, sd in self._prior_sds(spec).items()}
        return {"centre": spec.scales.means, **normals, **super().priors(spec)}

    def start(self, spec: Specification, known: Params) -> dict[str, Any]:
        zeros = {name: np.zeros_like(sd) for name, sd in self._prior_sds(spec).items()}
        return {"centre": spec.scales.means, **zeros, **super().start(spec, known)}

    def equation(self, spec: Specification, params: Params) -> StateEquation:
        _, unit, cov = super().equation(spec, params)
        drift = params["drift"] - times(params["level_effect"], params["centre"])
        if self.lags == 1:
            return StateEquation(drift, unit + params["level_effect"], cov)
        # Each of `blocks` picks n entries of the state: the yields, and then their change over 1,
        # 2, ... periods. A new change adds to them all, and each span grows by one period.
        blocks = np.eye(len(spec.factors)).reshape(self.lags, len(unit), -1)
        spans = np.concatenate([0 * blocks[:1], blocks[1:]])
        response = params["level_effect"] @ blocks[0]
        for lag, change in enumerate(np.diff(spans, axis=0)):
            response = response + params["change_effect"][lag] @ change
        carried, added = np.vstack([blocks[0], *spans[:-1]]), np.tile(unit, (self.lags, 1))
        return StateEquation(times(added, drift), carried + added @ response, added @ cov @ added.T)

    def initial(self, spec: Specification, params: Params) -> tuple[Any, Any]:
        return first_state(spec, self.lags)
