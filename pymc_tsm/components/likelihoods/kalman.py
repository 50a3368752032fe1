"""The likelihood of a Gaussian curve, by the Kalman filter."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, ClassVar

import numpy as np
import pymc as pm

from pymc_tsm._backend.compat import Tensor
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.components.likelihoods.shared import add_observed, state_axes, yield_mixtures
from pymc_tsm.components.protocols import PredictiveDistribution, part
from pymc_tsm.components.rates import FlooredRates, LinearRates
from pymc_tsm.components.specification import Specification
from pymc_tsm.parameters.building import add_dims
from pymc_tsm.parameters.supports import Params
from pymc_tsm.statespace.kalman.system import ExtendedStateSpace, StateSpace, sample_states
from pymc_tsm.statespace.variable import PanelDistribution


def log_weights(system: Any, panel: Array, count: int, rolling: bool) -> Array:
    """Return the log-likelihood up to each of a panel's last `count` dates, less the first's.

    If `rolling`, the window drops its first date whenever it gains one.
    """
    own = len(panel) + 1 - count
    if rolling:
        totals = np.array([system.log_terms(panel[i : own + i]).sum() for i in range(count)])
    else:
        totals = system.log_terms(panel).cumsum()[own - 1 :]
    return totals - totals[0]


@part
class KalmanFilter:
    """The Kalman filter. It is exact for linear series, and under a floor it is extended.

    The extended filter linearises each date's yields and surveys at that date's predicted state,
    with slopes that are averaged over one period's shock. Both filters have a hand-written
    gradient, and take missing cells and series without error.

    Examples
    --------
    >>> tsm.AFNS(yields).spec.likelihood
    KalmanFilter()
    """

    linearises_floor: ClassVar[bool] = True

    def system(self, spec: Specification, params: Params) -> Any:
        """Return the `StateSpace`, or the `ExtendedStateSpace`, of all the observed series."""
        rates, error_var = spec.measured(params)
        if (
            not isinstance(rates, LinearRates | FlooredRates)
            or spec.errors.quote(spec).years is not None
        ):
            raise TypeError(
                "The Kalman filter needs yields that are linear in the state, but for any floor, "
                "with errors on those yields. Use NonlinearFilter or SampledPath."
            )
        state = *spec.physical(params), *spec.dynamics.initial(spec, params)
        linear = StateSpace(rates.intercept, rates.design, error_var, *state)
        return (
            ExtendedStateSpace(*linear, *rates.options)
            if isinstance(rates, FlooredRates)
            else linear
        )

    def kalman_system(self, spec: Specification, params: Params) -> ExtendedStateSpace:
        system = self.system(spec, params)
        is_extended = isinstance(system, ExtendedStateSpace)
        return system if is_extended else ExtendedStateSpace.without_hinges(system)

    def observe(
        self, spec: Specification, params: Params, prefixed: Callable[[str], str]
    ) -> Tensor:
        return add_observed(spec, PanelDistribution.of_system(self.system(spec, params)), prefixed)

    def state_path(
        self, spec: Specification, params: Params, prefixed: Callable[[str], str]
    ) -> Tensor:
        shape = len(spec.yields), len(spec.factors)
        dims = add_dims(prefixed, state_axes(spec, prefixed))
        scores = pm.Normal(prefixed("state_scores"), shape=shape, dims=dims)
        return sample_states(self.system(spec, params), np.array(spec.observed, order="C"), scores)

    def log_terms(self, spec: Specification, params: Params, key: int | None) -> Array:
        return self.system(spec, params).log_terms(spec.observed)

    def filtered(self, spec: Specification, params: Params) -> tuple[Array, Array]:
        return self.system(spec, params).filtered(spec.observed)

    def draw_states(self, spec: Specification, params: Params, rng: np.random.Generator) -> Array:
        normals = rng.standard_normal((len(spec.yields), len(spec.factors)))
        return sample_states(self.system(spec, params), spec.observed, normals)

    def forecasts(
        self, spec: Specification, params: Params, later: Array, horizons: Sequence[int],
        rolling: bool, rng: np.random.Generator,
    ) -> Iterator[PredictiveDistribution]:  # fmt: skip
        system, own = self.system(spec, params), len(spec.yields)
        count = len(later) + 1 - max(horizons)
        panel = np.vstack([spec.observed, later[: count - 1]])
        filtered = [each[own - 1 :] for each in system.filtered(panel)]
        scored = np.where(np.arange(later.shape[1]) < len(spec.yields.maturities), later, np.nan)
        # The states' moments and the rows to score each run over origin, and then horizon.
        ahead = [system.dynamics.over(h).predict(*filtered) for h in horizons]
        means, covs = (np.concatenate(np.stack(each, axis=1)) for each in zip(*ahead, strict=True))
        rows = scored[(np.arange(count)[:, None] + horizons).ravel() - 1]
        found = (
            system.log_terms_from(means, covs, rows),
            *yield_mixtures(spec, params)(means, covs, rng),
        )
        by_origin = (each.reshape(count, len(horizons), *each.shape[1:]) for each in found)
        return map(PredictiveDistribution, log_weights(system, panel, count, rolling), *by_origin)
