"""Batches of the state's paths, by themselves or in antithetic pairs.

Each function returns (paths, 1 + periods, factors) states, which begin with today's. The two paths
of a pair are neighbours.
"""

from typing import Protocol, runtime_checkable

import numpy as np

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.analysis.forecasting.paths import variance_paths
from pymc_tsm.components.curves.affine import average_rate
from pymc_tsm.components.protocols import PathSampler
from pymc_tsm.components.rates import LinearRates
from pymc_tsm.components.specification import Specification
from pymc_tsm.parameters.supports import Params
from pymc_tsm.statespace.equation import StateEquation


@runtime_checkable
class DrawsPairs(Protocol):
    """A sampler that is not Gaussian, and yet has antithetic paths."""

    def draw_pair_after(self, state: Array, periods: int, rng: np.random.Generator) -> Array:
        """Draw the (2, periods, k) paths that follow a known state, with opposite shocks."""


def priced_only(spec: Specification, sampler: PathSampler) -> PathSampler:
    """Return a risk-neutral step without any factors that neither prices nor their factors feel."""
    if not isinstance(sampler, StateEquation):
        return sampler
    (drift, transition, cov), k = sampler, len(spec.curve.factors)
    if abs(transition[:k, k:]).max(initial=0) > 1e-10:
        return sampler
    return StateEquation(drift[:k], transition[:k, :k].copy(), cov[:k, :k].copy())


def _from_today(step: StateEquation | None, state: Array, paths: Array, mirror: bool) -> Array:
    """Put today's state before some paths. With `mirror`, each is reflected about their mean."""
    count, periods, k = paths.shape
    states = np.zeros((count, 1 + mirror, 1 + periods, len(state)))
    states[:, :, 0], states[:, 0, 1:, :k] = state, paths
    if mirror and step is not None:
        states[:, 1, 1:, :k] = 2 * step.simulate_after(state[:k], np.zeros((periods, k))) - paths
    return states.reshape(-1, 1 + periods, len(state))


def deflator_loadings(spec: Specification, params: Params, periods: int) -> Array | None:
    """Return the log deflator's (periods, k) loadings on the risk-neutral standard normals.

    It has them only if the short rate is Gaussian, which is also what gives deflators a heavy tail.
    """
    step = priced_only(spec, spec.curve.risk_neutral(spec, params))
    short = spec.curve.yields(spec, params, np.array([spec.period]))
    if not (isinstance(step, StateEquation) and isinstance(short, LinearRates)):
        return None
    left, k = np.arange(periods, 0, -1.0), len(step.drift)
    sums = left[:, None] * average_rate((0.0, short.design[0, :k]), step, left).design
    return -spec.period / 100 * sums @ np.linalg.cholesky(step.shock_cov + 1e-14 * np.eye(k))


def sampled_states(
    sampler: PathSampler, state: Array, units: int, periods: int, antithetic: bool,
    rng: np.random.Generator, strata: tuple[Array, Array] | None = None,
) -> Array:  # fmt: skip
    """Draw paths from any sampler. One that has no antithetic paths gives independent ones.

    `strata` is the `deflator_loadings`, and the normal that each unit is to have along them.
    """
    if isinstance(sampler, StateEquation):
        normals = rng.standard_normal((units, periods, k := len(sampler.drift)))
        if strata is not None:
            direction, wanted = strata[0] / np.linalg.norm(strata[0]), strata[1]
            normals += (wanted - (normals * direction).sum(axis=(1, 2)))[:, None, None] * direction
        paths = [sampler.simulate_after(state[:k], each) for each in normals]
        return _from_today(sampler, state, np.array(paths), antithetic)
    if antithetic and isinstance(sampler, DrawsPairs):
        paths = [p for _ in range(units) for p in sampler.draw_pair_after(state, periods, rng)]
    else:
        paths = [sampler.draw_after(state, periods, rng) for _ in range(units * (1 + antithetic))]
    return _from_today(None, state, np.array(paths), False)


def physical_states(
    spec: Specification, params: Params, state: Array, units: int, periods: int, antithetic: bool,
    rng: np.random.Generator,
) -> Array:  # fmt: skip
    """Draw real-world paths. If variances move, the two paths of a pair share theirs."""
    step, k = spec.physical(params), len(state)
    if not (futures := variance_paths(spec, params, units, periods, rng)):
        return sampled_states(step, state, units, periods, antithetic, rng)
    paths = []
    for each in futures:
        # Scenarios have no measurement errors, and start from the state that their shift is for.
        later, mean, cov = each._replace(
            mean=state, cov=np.zeros((k, k)), persistence=np.empty(0),
            noise_var=each.noise_var[:, :0],
        ).as_state_space()  # fmt: skip
        paths.append(later.simulate(mean, cov, rng.standard_normal((periods, k))))
    return _from_today(step, state, np.array(paths), antithetic)
