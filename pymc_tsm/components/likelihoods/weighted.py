"""The likelihood of a walk whose covariance is an exponentially weighted mean of the past."""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np
import pytensor.tensor as pt

from pymc_tsm._backend.compat import Tensor
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm._backend.kernels.op import array_module
from pymc_tsm.components.dynamics.weighted import own_history, weighted_history
from pymc_tsm.components.likelihoods.shared import add_observed
from pymc_tsm.components.protocols import PredictiveDistribution, part
from pymc_tsm.components.rates import matrix_root
from pymc_tsm.components.specification import Specification
from pymc_tsm.parameters.supports import Params
from pymc_tsm.statespace.equation import StateEquation
from pymc_tsm.statespace.kalman.system import gappy_log_density
from pymc_tsm.statespace.variable import PanelDistribution


class _Terms(NamedTuple):
    """Normal log densities, in a form that gives them for any multiple of the standard deviations.

    `peaks` are the log densities at the means, and `drops` are how far the data's fall below those.
    """

    counts: Any
    peaks: Any
    drops: Any

    @classmethod
    def of(cls, rows: Array, means: Array, covs: Array) -> Self:
        peaks = gappy_log_density(means + 0 * rows, means, covs)
        counts = (~np.isnan(rows)).sum(axis=-1)
        return cls(counts, peaks, peaks - gappy_log_density(rows, means, covs))

    def at(self, scale: Any) -> Any:
        return self.peaks - self.counts * array_module(scale).log(scale) - self.drops / scale**2


@lru_cache(maxsize=4)
def _own_terms(spec: Specification, halflife: float) -> _Terms:
    return _Terms.of(spec.observed, *own_history(spec, halflife)[:2])


@lru_cache(maxsize=4)
def _backward_steps(spec: Specification, halflife: float) -> tuple[Array, Array]:
    """Return each date's regression on the next date's yields, and a root of what that leaves."""
    history = own_history(spec, halflife)
    gains = np.zeros_like(history.covs)
    gains[:-1] = np.linalg.solve(history.predicted_covs[1:], history.covs[:-1]).mT
    return gains, np.isnan(spec.observed)[..., None] * matrix_root(
        history.covs - gains @ history.covs
    )


@lru_cache(maxsize=4)
def _unit_forecasts(
    spec: Specification, halflife: float, later_bytes: bytes, horizons: tuple[int, ...],
    rolling: bool,
) -> tuple[_Terms, _Terms, Array, Array]:  # fmt: skip
    """Return each origin's window's likelihood, and its forecasts' densities, means and sds.

    They are for a ``shock_scale`` of one. The later yields come as bytes, which a cache can hold.
    """
    own, n = spec.observed.shape
    later = np.frombuffer(later_bytes).reshape(-1, n)
    count = len(later) + 1 - max(horizons)
    panel = np.vstack([spec.observed, later[: count - 1]])
    # One pass serves every origin of an expanding window. A rolling one starts again at each.
    windows = [panel[i : own + i] for i in range(count)] if rolling else [panel]
    found = []
    for window in windows:
        history = weighted_history(spec, halflife, window)
        sums = np.cumsum(_Terms.of(window, *history[:2]), axis=1)
        found.append([each[own - 1 :].copy() for each in (*sums, *history[2:])])
    *totals, means, covs, shock_covs = map(np.concatenate, zip(*found, strict=True))
    covs = covs[:, None] + np.array(horizons)[:, None, None] * shock_covs[:, None]
    means = np.repeat(means[:, None], len(horizons), axis=1)
    scores = _Terms.of(later[np.arange(count)[:, None] + horizons - 1], means, covs)
    sds = np.sqrt(np.diagonal(covs, axis1=-2, axis2=-1))
    return _Terms(*totals), scores, means[:, :, None], sds[:, :, None]


@part
class WeightedFilter:
    """The exact likelihood of a `WeightedWalk` with the same half-life, and `ExactYields`.

    As in a regression on lagged data, the observed variable is each date's yields given the
    panel's own earlier ones. Its predictive draws are therefore one period ahead.
    """

    halflife: float

    def observe(
        self, spec: Specification, params: Params, prefixed: Callable[[str], str]
    ) -> Tensor:
        means, covs = own_history(spec, self.halflife)[:2]
        seen, (counts, peaks, _) = ~np.isnan(spec.observed), _own_terms(spec, self.halflife)
        both = seen[:, None] & seen[..., None]
        precisions = both * np.linalg.inv(np.where(both, covs, np.eye(seen.shape[1])))
        roots = matrix_root(covs)

        def draw(normals: Tensor, scale: Tensor) -> Tensor:
            return means + scale * (normals[:, None] * roots).sum(axis=-1)

        def log_terms(panel: Tensor, scale: Tensor) -> Tensor:
            errors = pt.switch(seen, panel - means, 0.0)
            drops = (errors[:, None] * precisions * errors[:, :, None]).sum(axis=(1, 2)) / 2
            return pt.switch(scale > 0, _Terms(counts, peaks, drops).at(scale), -np.inf)

        inputs = [params["shock_scale"]]
        return add_observed(
            spec, PanelDistribution(inputs, seen.shape[1], draw, log_terms), prefixed
        )

    def state_path(
        self, spec: Specification, params: Params, prefixed: Callable[[str], str]
    ) -> Tensor:
        raise TypeError(
            "A walk with a half-life has no state_path(): its state is the yields themselves. Use "
            "block.yields.values, or tsm.states after the fit for draws of the missing ones."
        )

    def log_terms(self, spec: Specification, params: Params, key: int | None) -> Array:
        return _own_terms(spec, self.halflife).at(params["shock_scale"])

    def next_variances(self, spec: Specification, params: Params) -> tuple[Array, Array]:
        shock_covs = own_history(spec, self.halflife).shock_covs
        return params["shock_scale"] ** 2 * shock_covs, np.zeros(spec.observed.shape)

    def filtered(self, spec: Specification, params: Params) -> tuple[Array, Array]:
        history = own_history(spec, self.halflife)
        return history.means, params["shock_scale"] ** 2 * history.covs

    def draw_states(self, spec: Specification, params: Params, rng: np.random.Generator) -> Array:
        means = own_history(spec, self.halflife).means
        gains, roots = _backward_steps(spec, self.halflife)
        noise = params["shock_scale"] * roots @ rng.standard_normal((*means.shape, 1))
        drifts = means + (noise - gains @ means[..., None])[..., 0]
        # Backward sampling is a state equation in reversed time, here with its shocks in the drift.
        none = np.zeros_like(gains[0])
        backward = StateEquation(drifts[-2::-1], gains[-2::-1], none)
        return backward.simulate(drifts[-1], none, np.zeros_like(means))[::-1]

    def forecasts(
        self, spec: Specification, params: Params, later: Array, horizons: Sequence[int],
        rolling: bool, rng: np.random.Generator,
    ) -> Iterator[PredictiveDistribution]:  # fmt: skip
        windows, scores, means, sds = _unit_forecasts(
            spec, self.halflife, later.tobytes(), tuple(horizons), rolling
        )
        totals = windows.at(scale := params["shock_scale"])
        return map(PredictiveDistribution, totals - totals[0], scores.at(scale), means, scale * sds)
