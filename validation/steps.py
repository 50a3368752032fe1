"""One replication of each step method, and of two that are broken on purpose.

The model is an autoregression that two series measure with error, on twelve dates.
"""

import warnings
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pymc as pm

import pymc_tsm as tsm
from pymc_tsm.inference.steps.random_walk.dram_kernel import Move, State
from pymc_tsm.pricing.quadratic import QuadraticForms
from pymc_tsm.statespace.kalman.system import StateSpace
from pymc_tsm.statespace.nonlinear.system import NonlinearSystem
from validation.ranks import ranks_of, thinned

_DATES, _TUNE, _DRAWS, _PARTICLES = 12, 150, 240, 12
_LOG_SD = 0.5
_NAMES = ("persistence", "shock_sd", "error_sd", "mean")


class _Refreshed(tsm.PMMH):
    """PMMH that estimates the current point's likelihood again before each move."""

    def _move(self, state: State) -> Move:
        return super()._move(self._evaluate(state.point))


class Case(NamedTuple):
    """A step, whether its likelihood is a bootstrap filter's, and whether Jacobians count."""

    step: Callable[[], Any]
    estimated: bool = False
    jacobian: bool = True


CASES = {
    "TaRB": Case(tsm.TaRB),
    "DRAM": Case(lambda: tsm.DRAM(moves=8)),
    "PMMH": Case(lambda: tsm.PMMH(moves=25), estimated=True),
    "dropped-Jacobian": Case(lambda: tsm.DRAM(moves=8), jacobian=False),
    "refreshed-PMMH": Case(lambda: _Refreshed(moves=25), estimated=True),
}
BROKEN = ("dropped-Jacobian", "refreshed-PMMH")


def _system(persistence: Any, shock_sd: Any, error_sd: Any, mean: Any) -> StateSpace:
    one, vector = np.ones((1, 1)), np.ones(1)
    return StateSpace(
        np.zeros(2), np.ones((2, 1)), error_sd**2 * np.ones(2), (1 - persistence) * mean * vector,
        persistence * one, shock_sd**2 * one, mean * vector, one,
    )  # fmt: skip


@cache
def _compiled(name: str) -> tuple[pm.Model, Any, Callable[..., Any]]:
    case = CASES[name]
    with pm.Model() as model:
        panel = pm.Data("panel", np.zeros((_DATES, 2)))
        free = [
            pm.Uniform("persistence", 0, 1),
            pm.HalfNormal("shock_sd", 0.5),
            pm.LogNormal("error_sd", 0, _LOG_SD),
            pm.Normal("mean"),
        ]
        system = _system(*free)
        if case.estimated:
            filtered = NonlinearSystem(
                QuadraticForms, np.tile(np.eye(1, 4, 1), (2, 1)), *system[2:]
            )
            terms = filtered.log_terms(panel, "bootstrap", _PARTICLES, tsm.random_key())
        else:
            terms = system.log_terms(panel)
        pm.Potential("likelihood", terms.sum())
        if not case.jacobian:
            pm.Potential("dropped", -pm.math.log(free[1]))
        values = model.compile_fn(model.replace_rvs_by_values(free), on_unused_input="ignore",
                                  inputs=model.value_vars)  # fmt: skip
        return model, case.step(), values


def replicate(name: str, rng: np.random.Generator) -> dict[str, int]:
    """Return the ranks of the true parameters, and of their log-likelihood."""
    model, step, values = _compiled(name)
    truth = rng.uniform(), abs(rng.normal(0, 0.5)), rng.lognormal(0, _LOG_SD), rng.normal()
    states = [rng.normal(truth[3])]
    while len(states) < _DATES:
        states.append(rng.normal(truth[3] + truth[0] * (states[-1] - truth[3]), truth[1]))
    panel = rng.normal(np.c_[states, states], truth[2])
    model["panel"].set_value(panel)

    def quantities(params: Any) -> dict[str, Any]:
        loglike = _system(*map(float, params)).log_terms(panel).sum()
        return dict(zip(_NAMES, params, strict=True), loglike=loglike)

    step.set_rng(rng)
    step.reset_tuning()
    step.tune, point, draws = True, model.initial_point(0), []
    with warnings.catch_warnings(action="ignore", category=tsm.NoisyLikelihoodWarning):
        for done in range(_TUNE + _DRAWS):
            if done == _TUNE:
                step.stop_tuning()
            point, _ = step.step(point)
            draws.append(point)
    kept = (draws[_TUNE + i] for i in thinned(_DRAWS))
    return ranks_of(quantities(truth), [quantities(values(each)) for each in kept])
