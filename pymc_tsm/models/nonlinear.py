"""Panel blocks whose yields are not linear in the state, so that the likelihood is estimated."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_tsm._backend.checks import positive_integer
from pymc_tsm._backend.compat import Tensor
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.models.block import Params
from pymc_tsm.models.outlook import PredictiveDistribution
from pymc_tsm.models.panel import PanelBlock
from pymc_tsm.statespace.nonlinear.system import FILTERS, NonlinearSystem, measurements
from pymc_tsm.statespace.particle.forecaster import Forecaster
from pymc_tsm.statespace.particle.keys import KEY_NAME, draw_key, random_key


@dataclass(frozen=True, eq=False, repr=False)
class FilteredBlock(PanelBlock):
    """A panel block that the non-linear filters can follow. `dynamics` and `rows` take tensors."""

    #: The kind of measurement, which says how to read `rows`.
    measurement_type: ClassVar[type]
    #: The particles behind a path of the state, or a predictive density. Their errors average out
    #: over the posterior's draws.
    analysis_particles: ClassVar[int] = 300
    #: A predictive density starts from the CDKF's moments this many dates before its origin.
    run_up: ClassVar[int] = 12

    @abstractmethod
    def rows(self, params: Params, years: Array) -> Any:
        """Return the coefficients of each maturity's yield."""

    def panel_rows(self, params: Params) -> Any:
        """Return the coefficients of the panel's quotes."""
        return self.rows(params, self.yields.maturities)

    def system(self, params: Params) -> NonlinearSystem:
        """Return the state space, which starts from its stationary distribution."""
        rows, dynamics = self.panel_rows(params), self.dynamics(params)
        return NonlinearSystem(
            self.measurement_type, rows, self.error_var(params), *dynamics, *dynamics.stationary()
        )

    def observed(self, panel: Tensor) -> Tensor:
        """Add a random panel to the model in context, with the block's yields as its value."""
        # PyMC imputes the NaN in an array, but leaves those in a tensor alone.
        return pm.modelcontext(None).register_rv(
            panel,
            self.prefixed("yields"),
            observed=pt.constant(np.ascontiguousarray(self.yields.values)),
            dims=self.dims({"date": self.yields.dates, "maturity": self.yields.maturities}),
        )

    def yields_at(self, params: Params, states: Array, years: Array) -> Array:
        return self.measure(self.rows(params, years), states)

    def measure(self, rows: Array, states: Array) -> Array:
        """Return what some `rows` give at states of shape (..., k)."""
        values = measurements(
            self.measurement_type, rows, np.reshape(states, (-1, states.shape[-1]))
        )
        return values.reshape(*states.shape[:-1], len(rows))

    def draw_states(self, params: Params, rng: np.random.Generator) -> Array:
        quotes = self.quote.of(self.yields.values)
        path = self.system(params).smooth(quotes, self.analysis_particles, draw_key(rng))
        if np.isnan(path).any():
            raise ValueError("The parameters are outside their support. Pass draws from a fit.")
        return path

    def quick_loglike(self, params: Params) -> float:
        quotes = self.quote.of(self.yields.values)
        system, log_term = self.system(params).narrowed_start(quotes)
        return float(system.log_terms(quotes, "cdkf").sum() + log_term)

    def _forecaster(self, params: Params, later: Array, rng: np.random.Generator) -> Forecaster:
        panel = self.quote.of(np.vstack([self.yields.values, later]))
        return Forecaster(self.system(params), panel, self.analysis_particles, self.run_up, rng)

    def predictive_terms(
        self, params: Params, later: Array, horizons: Sequence[int], rng: np.random.Generator
    ) -> Array:
        forecaster = self._forecaster(params, later, rng)
        terms = np.full((len(horizons), len(later)), np.nan)
        for done in range(len(later)):
            within = [h for h in horizons if done + h <= len(later)]
            found = forecaster.log_densities(len(self.yields) + done, within)
            for row, h in zip(terms, horizons, strict=True):
                if h in found:
                    row[done + h - 1] = found[h]
        return terms + self.quote.log_slopes(later)

    def outlooks(
        self, params: Params, later: Array, horizons: Sequence[int], rolling: bool,
        rng: np.random.Generator,
    ) -> Iterator[PredictiveDistribution]:  # fmt: skip
        forecaster, quote, gained = self._forecaster(params, later, rng), self.quote, 0.0
        slopes = np.broadcast_to(quote.log_slopes(later), len(later))
        for done in range(len(later) + 1 - max(horizons)):
            end = len(self.yields) + done
            dropped = forecaster.log_density_of_first(done, end) if rolling and done else 0.0
            found = forecaster.log_densities(end, sorted({1, *horizons}))
            means, sds = forecaster.mixtures(end, horizons)
            joint = np.array([found[h] + slopes[done + h - 1] for h in horizons])
            spread = abs(quote.as_yields(means + sds / 2) - quote.as_yields(means - sds / 2))
            yield PredictiveDistribution(gained - dropped, joint, quote.as_yields(means), spread)
            gained += found[1]


@dataclass(frozen=True, eq=False, repr=False)
class NonlinearBlock(FilteredBlock):
    """A panel block whose likelihood is the CDKF's or a particle filter's.

    A subclass declares the options ``likelihood`` and ``particles`` where it wants them.
    """

    resample_below: float = field(default=1.0, kw_only=True)

    #: What ``likelihood`` takes. Under any that is no filter, `estimate` is the guided filter's.
    likelihoods: ClassVar[tuple[str, ...]] = tuple(FILTERS)

    def check_options(self) -> None:
        super().check_options()
        likelihood, particles = vars(self)["likelihood"], vars(self)["particles"]
        if not isinstance(likelihood, str) or likelihood not in self.likelihoods:
            known = ", ".join(self.likelihoods)
            raise ValueError(f"likelihood must be one of {known}, not {likelihood!r}.")
        if particles is not None:
            object.__setattr__(self, "particles", positive_integer("particles", particles, 2))
        if not (isinstance(self.resample_below, int | float) and 0 <= self.resample_below <= 1):
            raise ValueError(f"resample_below must be from 0 to 1, not {self.resample_below!r}.")

    @property
    def _filter(self) -> tuple[str, int | None]:
        likelihood = vars(self)["likelihood"]
        return likelihood if likelihood in FILTERS else "particle", vars(self)["particles"]

    @property
    def _count(self) -> int:
        likelihood, particles = self._filter
        return particles or FILTERS[likelihood]

    def observe(self, params: Params) -> Tensor:
        likelihood, particles, key = self._filter[0], 0, 0
        if likelihood != "cdkf":
            key = random_key(self.prefixed(KEY_NAME))
            particles = pm.Data(self.prefixed("particles"), np.array(float(self._count)))
        panel = self.system(params).variable(
            len(self.yields), likelihood, particles, key, self.resample_below
        )
        return self.observed(panel)

    def approximation(self) -> Self:
        smooth: dict[str, Any] = {"likelihood": "cdkf"}
        return replace(self, **smooth)

    def particle_counts(self, model: pm.Model) -> list[Tensor]:
        likelihood, particles = self._filter
        if likelihood == "cdkf" or particles is not None or self.latent:
            return []
        return [model[self.prefixed("particles")]]

    def log_terms(self, params: Params) -> Array:
        """Return the terms of the CDKF's quasi-likelihood."""
        return self.system(params).log_terms(self.yields.values, "cdkf")

    def estimate(self, params: Params, key: int) -> Array:
        return self.system(params).log_terms(
            self.yields.values, self._filter[0], self._count, key, self.resample_below
        )
