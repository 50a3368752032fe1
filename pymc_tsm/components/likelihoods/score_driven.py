"""The likelihood of a Gaussian curve whose errors persist, or whose variances move."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import field
from typing import Any, ClassVar

import numpy as np
import pymc as pm

from pymc_tsm._backend.compat import Tensor
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm._backend.kernels.op import array_module, fixed_shape
from pymc_tsm.components.dynamics.autoregression import ConstantVolatility, Volatility
from pymc_tsm.components.dynamics.lags import HasLags
from pymc_tsm.components.likelihoods.kalman import KalmanFilter, log_weights
from pymc_tsm.components.likelihoods.lagged import lagged_distribution, lagged_system
from pymc_tsm.components.likelihoods.predictive import FutureYields
from pymc_tsm.components.likelihoods.shared import add_observed
from pymc_tsm.components.protocols import (
    AddsFactors,
    ErrorsPersist,
    FollowsScore,
    PredictiveDistribution,
    SharesErrors,
    part,
)
from pymc_tsm.components.specification import Specification
from pymc_tsm.parameters.supports import Params
from pymc_tsm.statespace.kalman.future import FutureStates
from pymc_tsm.statespace.kalman.lagged import LaggedStateSpace
from pymc_tsm.statespace.kalman.score_system import (
    ScoreDrivenStateSpace,
    SharedErrors,
    VarianceRecursion,
)
from pymc_tsm.statespace.kalman.system import ExtendedStateSpace, sample_states
from pymc_tsm.statespace.variable import PanelDistribution

# The paths of the variances that each posterior draw's scored forecasts mix over.
_PATHS = 4


@part
class ScoreDrivenFilter:
    """The Kalman filter, with autoregressive errors and with variances that follow its score.

    `TermStructure` uses it if its errors persist, its volatility is dynamic or it has lags. Like
    `KalmanFilter` it is extended under a floor, has a hand-written gradient, and takes missing
    cells. Its cost grows in proportion to the dates and to the series.

    Parameters
    ----------
    volatility : DynamicVolatility or ConstantVolatility
        That of the dynamics.

    Examples
    --------
    >>> tsm.TermStructure(yields).spec.likelihood
    ScoreDrivenFilter(volatility=DynamicVolatility(tails='student'))
    """

    volatility: Volatility = field(default_factory=ConstantVolatility)
    linearises_floor: ClassVar[bool] = True

    def system(self, spec: Specification, params: Params) -> Any:
        """Return the `ScoreDrivenStateSpace`, or `LaggedStateSpace`, of all the observed series."""
        if isinstance(spec.dynamics, HasLags):
            return self._lagged(spec, params, spec)
        return self._without_lags(spec, params)

    def _lagged(
        self, spec: Specification, params: Params, measured: Specification
    ) -> LaggedStateSpace:
        recursion = (
            self.volatility.recursion(spec.without_trends, params)
            if isinstance(self.volatility, FollowsScore)
            else VarianceRecursion.constant(len(spec.curve.factors))
        )
        whole = ScoreDrivenFilter()._without_lags(measured, params)
        if measured is not spec:
            j, (mean, cov) = len(measured.factors), spec.dynamics.initial(spec, params)
            whole = whole._replace(
                base=whole.base._replace(initial_mean=mean[:j], initial_cov=cov[:j, :j])
            )
        return lagged_system(spec, params, whole, recursion)

    def _without_lags(self, spec: Specification, params: Params) -> ScoreDrivenStateSpace:
        base = KalmanFilter().kalman_system(spec, params)
        parts, sizes = spec.measurements.values(), [each.shape[1] for each in spec.frames.values()]
        shares = [
            each.persistence(spec, params) if isinstance(each, ErrorsPersist) else np.zeros(size)
            for each, size in zip(parts, sizes, strict=True)
        ]
        shared = [
            each.shared_errors(spec, params)
            if isinstance(each, SharesErrors)
            else SharedErrors.none(size)
            for each, size in zip(parts, sizes, strict=True)
        ]
        return ScoreDrivenStateSpace(
            base,
            array_module(*shares).concatenate(shares) if spec.others else shares[0],
            self.volatility.recursion(spec.without_trends, params).padded(len(spec.factors))
            if isinstance(self.volatility, FollowsScore)
            else VarianceRecursion.constant(len(spec.factors)),
            np.repeat([isinstance(each, ErrorsPersist) for each in parts], sizes),
            np.arange(sum(sizes)) < sizes[0],
            SharedErrors.of_groups(shared),
            spec.dynamics.independent_factors(spec)
            if isinstance(spec.dynamics, AddsFactors)
            else 0,
        )

    def observe(
        self, spec: Specification, params: Params, prefixed: Callable[[str], str]
    ) -> Tensor:
        if isinstance(spec.dynamics, HasLags):
            # Only surveys load on the lags. The other series cost far less in the smaller state.
            lagged = self._lagged(spec, params, spec if "surveys" in spec.others else spec.inner)
            return add_observed(spec, lagged_distribution(spec, lagged, prefixed), prefixed)
        system = self.system(spec, params)
        # The distribution outlives this model's graph, so it keeps none of that graph's tensors.
        rebuilt = system.with_arrays(*[None] * len(system.arrays)).with_arrays
        distribution = PanelDistribution(
            system.arrays,
            system.normals,
            lambda normals, *arrays: rebuilt(*arrays).draw(normals),
            lambda panel, *arrays: rebuilt(*arrays).log_terms(panel),
        )
        return add_observed(spec, distribution, prefixed)

    def _states(
        self, spec: Specification, params: Params, panel: Array, standard_normal: Callable[..., Any]
    ) -> Any:
        """Draw the factors' path, given a function that draws standard normals of any shape."""
        given = self.system(spec, params).on_panel(panel)
        normals = standard_normal((len(panel), *fixed_shape(given.initial_mean)))
        return sample_states(given, panel, normals)[:, : len(spec.factors)]

    def state_path(
        self, spec: Specification, params: Params, prefixed: Callable[[str], str]
    ) -> Tensor:
        if isinstance(spec.dynamics, HasLags):
            raise TypeError(
                "With lags, the state's path has no gradient, so it cannot be part of a model. "
                "Use lags=1, or draw it after the fit with tsm.states."
            )
        panel, name = np.array(spec.observed, order="C"), prefixed("state_scores")
        return self._states(spec, params, panel, lambda shape: pm.Normal(name, shape=shape))

    def log_terms(self, spec: Specification, params: Params, key: int | None) -> Array:
        return self.system(spec, params).log_terms(spec.observed)

    def kalman_system(self, spec: Specification, params: Params) -> ExtendedStateSpace:
        return self.system(spec, params).on_panel(spec.observed)

    def filtered(self, spec: Specification, params: Params) -> tuple[Array, Array]:
        means, covs = self.kalman_system(spec, params).filtered(spec.observed)
        k = len(spec.factors)
        return means[:, :k], covs[:, :k, :k]

    def next_variances(self, spec: Specification, params: Params) -> tuple[Array, Array]:
        shock_cov, noise_var = self.system(spec, params).next_variances(spec.observed)
        return shock_cov, noise_var[:, : len(spec.yields.maturities)]

    def draw_states(self, spec: Specification, params: Params, rng: np.random.Generator) -> Array:
        return self._states(spec, params, spec.observed, rng.standard_normal)

    def simulate(
        self, spec: Specification, params: Params, periods: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        spec.initial(params)
        system = self.system(spec, params)
        # The recursion gives the series, and the factors are then drawn given those.
        panel = system.draw(rng.standard_normal((periods, system.normals)))
        return self._states(spec, params, panel, rng.standard_normal), panel

    def future(
        self, spec: Specification, params: Params, panel: Array, shape: tuple[int, int, int],
        rng: np.random.Generator,
    ) -> FutureStates:  # fmt: skip
        return self.system(spec, params).future(panel, shape, rng)

    def forecasts(
        self, spec: Specification, params: Params, later: Array, horizons: Sequence[int],
        rolling: bool, rng: np.random.Generator,
    ) -> Iterator[PredictiveDistribution]:  # fmt: skip
        system, count = self.system(spec, params), len(later) + 1 - max(horizons)
        panel = np.vstack([spec.observed, later[: count - 1]])
        states = system.future(panel, (count, _PATHS, max(horizons)), rng)
        future = FutureYields(spec.errors.rates(spec, params), states, horizons)
        rows = later[np.arange(count)[:, None] + horizons - 1, : len(spec.yields.maturities)]
        weights = log_weights(system, panel, count, rolling)
        return map(
            PredictiveDistribution, weights, future.log_density(rows, rng), *future.mixtures(rng)
        )
