"""A likelihood that samples the state's path with the parameters, and does not integrate it out."""

from collections.abc import Callable, Iterator
from dataclasses import field
from typing import Any, cast

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_tsm._backend.compat import Tensor
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.components.likelihoods.auxiliary_shadow_rate import AuxiliaryShadowRates
from pymc_tsm.components.likelihoods.nonlinear import NonlinearFilter, quotes_of
from pymc_tsm.components.likelihoods.path_prior import PathPrior, Scores, approximate
from pymc_tsm.components.likelihoods.shared import add_observed, state_axes
from pymc_tsm.components.protocols import HasFloor, PredictiveDistribution, part
from pymc_tsm.components.specification import Specification
from pymc_tsm.parameters.building import add_dims
from pymc_tsm.parameters.supports import Params
from pymc_tsm.statespace.nonlinear.system import measurements


@part
class SampledPath:
    """The path as the model's free variable ``states``, for a smooth non-linear curve.

    NUTS moves it in its standard scores under Laplace's approximation, which leaves the posterior
    exact.

    Parameters
    ----------
    filter : NonlinearFilter
        It integrates the path out where an analysis needs that, as for ``loglike`` or a backtest.
    scale : str, optional
        The parameter by which the Cairns paper's sampler scales the factors.
    auxiliary : AuxiliaryShadowRates, optional
        For a curve with a floor, the dates on which the shadow rate is sampled too.

    Examples
    --------
    >>> tsm.Cairns(yields).spec.likelihood.scale
    'volatility'
    """

    filter: NonlinearFilter = field(default_factory=NonlinearFilter)
    scale: str | None = None
    auxiliary: AuxiliaryShadowRates | None = None

    def observe(
        self, spec: Specification, params: Params, prefixed: Callable[[str], str]
    ) -> Tensor:
        system, shape = self.filter.system(spec, params), (len(spec.yields), len(spec.factors))
        scales = np.ones(shape[1]) if self.scale is None else params[self.scale]
        given = [*system[1:], np.ascontiguousarray(quotes_of(spec).T), scales]
        given = [pt.as_tensor_variable(each).astype("float64") for each in given]
        measurement_type, rows, error_var = system.measurement_type, *given[:2]
        if self.auxiliary is not None:
            dims = add_dims(prefixed, {"pinned_date": spec.yields.dates[self.auxiliary.dates]})
            intercept, design = cast(HasFloor, spec.curve).shadow_rate(spec, params)
            given[0], given[1], given[7] = self.auxiliary.added(
                prefixed("pins"), dims, pt.concatenate([intercept, design[0]]), rows, error_var,
                given[7],
            )  # fmt: skip
        states = pm.modelcontext(None).register_rv(
            PathPrior(measurement_type, shape, self.auxiliary).variable(np.zeros(shape), *given),
            prefixed("states"),
            dims=add_dims(prefixed, state_axes(spec, prefixed)),
            default_transform=Scores(measurement_type),
        )
        means = measurements(measurement_type, rows, states)
        return add_observed(spec, spec.errors.quote(spec).distribution(means, error_var), prefixed)

    def state_path(
        self, spec: Specification, params: Params, prefixed: Callable[[str], str]
    ) -> Tensor:
        return pm.modelcontext(None)[prefixed("states")]

    def log_terms(self, spec: Specification, params: Params, key: int | None) -> Array:
        return self.filter.log_terms(spec, params, key)

    def filtered(self, spec: Specification, params: Params) -> tuple[Array, Array]:
        return self.filter.filtered(spec, params)

    def draw_states(self, spec: Specification, params: Params, rng: np.random.Generator) -> Array:
        return self.filter.draw_states(spec, params, rng)

    def forecasts(self, *arguments: Any) -> Iterator[PredictiveDistribution]:
        return self.filter.forecasts(*arguments)

    def mode_and_widths(self, spec: Specification, params: Params) -> tuple[Array, Array]:
        system, quotes = self.filter.system(spec, params), quotes_of(spec).T
        found = approximate(system, quotes, np.zeros((len(spec.yields), len(spec.factors))))
        measured = np.einsum(
            "jt,jat->ta", ~np.isnan(quotes) / system.error_var[:, None], found[4] ** 2
        )
        return found[0].T, (measured + 2 * np.diag(np.linalg.inv(system.shock_cov))) ** -0.5
