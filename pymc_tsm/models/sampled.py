"""Panel blocks whose state is sampled with the parameters, and not integrated out."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_tsm._backend.compat import Tensor
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.components.likelihoods.auxiliary_shadow_rate import AuxiliaryShadowRates
from pymc_tsm.components.likelihoods.path_prior import PathPrior, Scores, approximate
from pymc_tsm.models.block import Params
from pymc_tsm.models.nonlinear import FilteredBlock
from pymc_tsm.parameters.supports import Axes
from pymc_tsm.statespace.nonlinear.system import FILTERS, measurements


@dataclass(frozen=True, eq=False, repr=False)
class SampledBlock(FilteredBlock):
    """A block on a smooth kind of measurement, whose model has the free variable ``states``."""

    @property
    def latent(self) -> Mapping[str, Axes]:
        dates = self.yields.dates
        pinned = {} if self.pins is None else {"pins": {"pinned_date": dates[self.pins.dates]}}
        return {**pinned, "states": {"date": dates, "factor": self.factor_names}}

    @property
    def pins(self) -> AuxiliaryShadowRates | None:
        """The dates on which the path is far from normal unless `pinned_line` is held, if any."""
        return None

    def pinned_line(self, params: Params) -> Any:
        """Return the intercept and k loadings of the rate that `pins` hold."""
        raise NotImplementedError

    def state_scales(self, params: Params) -> Any:
        """Return what the `Scaled` transform multiplies the factors by."""
        return np.ones(len(self.factor_names))

    @cached_property
    def _quotes(self) -> Array:
        """The panel as `laplace` reads it."""
        return np.ascontiguousarray(self.quote.of(self.yields.values).T)

    def observe(self, params: Params) -> Tensor:
        model, system = pm.modelcontext(None), self.system(params)
        shape = len(self.yields), len(self.factor_names)
        given = [*system[1:], self._quotes, self.state_scales(params)]
        given = [pt.as_tensor_variable(each).astype("float64") for each in given]
        rows, error_var = given[:2]
        if self.pins is not None:
            named = self.prefixed("pins"), self.dims(self.latent["pins"])
            given[0], given[1], given[7] = self.pins.added(
                *named, self.pinned_line(params), rows, error_var, given[7]
            )
        states = model.register_rv(
            PathPrior(self.measurement_type, shape, self.pins).variable(np.zeros(shape), *given),
            self.prefixed("states"),
            dims=self.dims(self.latent["states"]),
            default_transform=Scores(self.measurement_type),
        )
        means = measurements(self.measurement_type, rows, states, smooth=True)
        return self.observed(self.quote.variable(means, error_var))

    def log_terms(self, params: Params) -> Array:
        """Return the terms of one estimate, which is always made with the same key."""
        return self.estimate(params, 0)

    def estimate(self, params: Params, key: int) -> Array:
        terms = self.system(params).log_terms(self._quotes.T, "particle", FILTERS["particle"], key)
        return terms + self.quote.log_slopes(self.yields.values)

    def draw_states(self, params: Params, rng: np.random.Generator) -> Array:
        return params["states"] if "states" in params else super().draw_states(params, rng)

    def likeliest_path(self, params: Params) -> Array:
        """Return the (t, k) mode of the path, given the parameters and the data."""
        zeros = np.zeros((len(self.yields), len(self.factor_names)))
        return approximate(self.system(params), self._quotes, zeros)[0].T

    def state_widths(self, params: Params) -> Array:
        """Return about how far each (t, k) entry of the path can move, given all the others."""
        system, zeros = self.system(params), np.zeros((len(self.yields), len(self.factor_names)))
        slopes = approximate(system, self._quotes, zeros)[4]
        weights = ~np.isnan(self._quotes) / system.error_var[:, None]
        neighbours = 2 * np.diag(np.linalg.inv(system.shock_cov))
        return (np.einsum("jt,jat->ta", weights, slopes**2) + neighbours) ** -0.5
