"""Panel blocks whose yields are linear in the state, so that the Kalman filter is exact."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm

from pymc_tsm._backend.compat import Tensor
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm._backend.kernels.op import array_module
from pymc_tsm.inference.steps.conjugate import ConjugateVariance
from pymc_tsm.models.block import Params
from pymc_tsm.models.outlook import PredictiveDistribution
from pymc_tsm.models.panel import PanelBlock
from pymc_tsm.statespace.kalman.distribution import LinearGaussianStateSpace
from pymc_tsm.statespace.kalman.system import StateSpace, gappy_log_density


@dataclass(frozen=True, eq=False, repr=False)
class LinearBlock(PanelBlock):
    """A panel block on the Kalman likelihood.

    `dynamics`, `loadings` and `other_rows` take tensors as well as arrays, so each formula serves
    both the likelihood and the analysis.
    """

    @abstractmethod
    def loadings(self, params: Params, years: Array) -> tuple[Any, Any]:
        """Return the yields' intercepts, and their (maturities, k) loadings on the state."""

    @abstractmethod
    def expected_loadings(self, params: Params, years: Array) -> tuple[Array, Array]:
        """Return the same as `loadings`, for the average expected short rate."""

    def other_rows(self, params: Params) -> tuple[Any, Any, Any]:
        """Return the intercepts, loadings and error variances of `others`."""
        raise NotImplementedError

    def row_groups(self, params: Params) -> list[tuple[Any, Any, Any]]:
        """Return the same for each group of `series` in turn, from the yields on."""
        own = *self.loadings(params, self.yields.maturities), self.error_var(params)
        return [own] if self.others is None else [own, self.other_rows(params)]

    def system(self, params: Params) -> StateSpace:
        """Return the state space: a row for each of `series`."""
        rows = [
            array_module(*parts).concatenate(parts) if len(parts) > 1 else parts[0]
            for parts in zip(*self.row_groups(params), strict=True)
        ]
        return StateSpace.stationary(rows[0], rows[1], rows[2], self.dynamics(params))

    def observe(self, params: Params) -> Tensor:
        columns: dict[str, Any] = {"maturity": self.yields.maturities}
        if self.further_series is not None:
            columns = {"series": [*self.yields.labels, *self.further_series.columns]}
        return LinearGaussianStateSpace(
            self.prefixed("yields"),
            **self.system(params)._asdict(),
            periods=len(self.yields),
            observed=self.series,
            dims=self.dims({"date": self.yields.dates, **columns}),
        )

    def log_terms(self, params: Params) -> Array:
        return self.system(params).log_terms(self.series)

    def yields_at(self, params: Params, states: Array, years: Array) -> Array:
        intercept, design = self.loadings(params, years)
        return intercept + states @ design.T

    def expected_at(self, params: Params, states: Array, years: Array) -> Array:
        intercept, design = self.expected_loadings(params, years)
        return intercept + states @ design.T

    def other_series(self, params: Params, states: Array) -> dict[str, Array]:
        if self.others is None:
            return {}
        intercept, design, _ = self.other_rows(params)
        return dict(zip(self.others.columns, (intercept + states @ design.T).T, strict=True))

    def draw_states(self, params: Params, rng: np.random.Generator) -> Array:
        return self._smoothed(self.system(params), rng)

    def _smoothed(self, system: StateSpace, rng: np.random.Generator) -> Array:
        normals = rng.standard_normal((len(self.yields), len(self.factor_names)))
        return system.smooth(self.series, normals)

    def predictive_terms(
        self, params: Params, later: Array, horizons: Sequence[int], rng: np.random.Generator
    ) -> Array:
        system, last = self.system(params), len(self.yields) - 1
        means, covs = system.filtered(np.vstack([self.series, later]))
        scored = np.where(np.arange(later.shape[1]) < len(self.yields.maturities), later, np.nan)
        terms = np.full((len(horizons), len(later)), np.nan)
        for row, h in zip(terms, horizons, strict=True):
            row[h - 1 :] = system.log_terms_ahead(means[last:-h], covs[last:-h], scored[h - 1 :], h)
        return terms

    def outlooks(
        self, params: Params, later: Array, horizons: Sequence[int], rolling: bool,
        rng: np.random.Generator,
    ) -> Iterator[PredictiveDistribution]:  # fmt: skip
        system, own, n = self.system(params), len(self.yields), len(self.yields.maturities)
        count = len(later) + 1 - max(horizons)
        panel = np.vstack([self.series, later[: count - 1]])
        state, spread = (each[own - 1 :] for each in system.filtered(panel))
        if rolling:
            totals = np.array([system.log_terms(panel[i : own + i]).sum() for i in range(count)])
        else:
            totals = system.log_terms(panel).cumsum()[own - 1 :]
        parts = []
        for h in horizons:
            means, covs = system.ahead(state, spread, h)
            means, covs = means[:, :n], covs[:, :n, :n]
            joint = gappy_log_density(later[h - 1 :][:count, :n], means, covs)
            parts.append((joint, means[:, None], np.sqrt(covs.diagonal(0, 1, 2))[:, None]))
        stacks = (np.stack(each, axis=1) for each in zip(*parts, strict=True))
        return map(PredictiveDistribution, totals - totals[0], *stacks)

    def errors_at(self, system: StateSpace, path: Array) -> Array:
        """Return the errors of `series`, with NaN for missing."""
        return self.series - system.measure(path, 0.0)

    def draw_errors(self, params: Params, rng: np.random.Generator) -> Array:
        """Draw the yields' measurement errors given the data, by way of the state's path."""
        system, n = self.system(params), len(self.yields.maturities)
        return self.errors_at(system, self._smoothed(system, rng))[:, :n]

    def error_steps(self, model: pm.Model) -> list[ConjugateVariance]:
        """Return the Gibbs step of the error variances, or none if they are fixed."""
        if "error_sd" in self.fixed:
            return []
        variance = model.named_vars.get(self.prefixed("error_var"))
        if variance is None:
            raise ValueError(
                "A prior on error_sd is not conjugate. Put an inverse gamma on the variance, as "
                'priors={"error_var": pm.InverseGamma.dist(3, 0.02)}, or use sampler="auto".'
            )
        given = {name: model[self.prefixed(name)] for name in self.parameters}
        return [ConjugateVariance([variance], given=given, residuals=self.draw_errors, model=model)]
