"""The likelihood of a non-linear curve, by a particle filter or the central-difference filter."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from pymc_tsm._backend.checks import one_of, positive_integer
from pymc_tsm._backend.compat import Tensor
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm._backend.memory import check_memory
from pymc_tsm.components.likelihoods.shared import add_observed, yield_mixtures
from pymc_tsm.components.protocols import PredictiveDistribution, part
from pymc_tsm.components.specification import Specification
from pymc_tsm.parameters.supports import Params
from pymc_tsm.statespace.nonlinear.system import FILTERS, NonlinearSystem
from pymc_tsm.statespace.particle.forecaster import Forecaster
from pymc_tsm.statespace.particle.keys import KEY_NAME, draw_key, particle_count, random_key


@part
class NonlinearFilter:
    """A particle filter's unbiased estimate of the likelihood, or the CDKF's approximation.

    Parameters
    ----------
    method : {"particle", "cdpf", "bootstrap", "cdkf"}, default "particle"
        The first three are particle filters, of which "particle" is by far the most precise.
    particles : int, optional
        The average number at a date. By default it is 1,000 for "particle" and 5,000 for the
        others, and `fit` tunes it.
    resample_below : float, default 1
        Particles are resampled when their effective share is at most this.
    analysis_particles : int, default 300
        The number behind a path of the state, or a predictive density. Their errors average out
        over the posterior's draws.
    run_up : int, default 12
        A predictive density starts from the CDKF's moments this many dates before its origin.

    Examples
    --------
    >>> tsm.Quadratic(yields, likelihood="cdkf").spec.likelihood.method
    'cdkf'
    """

    method: str = "particle"
    particles: int | None = None
    resample_below: float = 1.0
    analysis_particles: int = 300
    run_up: int = 12

    def __post_init__(self) -> None:
        one_of("likelihood", self.method, FILTERS)
        if self.particles is not None:
            positive_integer("particles", self.particles, 2)
            # Each has a state, its parent's, weights and yields: about this many numbers.
            check_memory(30 * self.particles, f"{self.particles:,} particles", "Use fewer.")
        if not (isinstance(self.resample_below, int | float) and 0 <= self.resample_below <= 1):
            raise ValueError(f"resample_below must be from 0 to 1, not {self.resample_below!r}.")

    def system(self, spec: Specification, params: Params) -> NonlinearSystem:
        """Return the state space of the yields' quotes."""
        rates: Any
        rates, error_var = spec.measured(params)
        if spec.others or rates.is_linear or (rows := rates.compiled().kernel_rows) is None:
            raise TypeError(
                "The non-linear filters need a compiled non-linear curve, and no series but the "
                "yields. For a Gaussian curve, with or without a floor, use KalmanFilter."
            )
        state = *spec.physical(params), *spec.dynamics.initial(spec, params)
        return NonlinearSystem(rows[0], rows[1], error_var, *state)

    @property
    def _count(self) -> int:
        return self.particles or FILTERS[self.method]

    def observe(
        self, spec: Specification, params: Params, prefixed: Callable[[str], str]
    ) -> Tensor:
        if spec.errors.quote(spec).years is not None:
            raise TypeError("A filter samples only errors on yields. For prices, use SampledPath.")
        particles, key = 0, 0
        if self.method != "cdkf":
            key = random_key(prefixed(KEY_NAME))
            particles = particle_count(prefixed("particles"), self._count, self.particles is None)
        system = self.system(spec, params)
        distribution = system.distribution(self.method, particles, key, self.resample_below)
        return add_observed(spec, distribution, prefixed)

    def state_path(
        self, spec: Specification, params: Params, prefixed: Callable[[str], str]
    ) -> Tensor:
        key = random_key(prefixed(f"state_{KEY_NAME}"))
        return self.system(spec, params).smooth(quotes_of(spec), self.analysis_particles, key)

    def log_terms(self, spec: Specification, params: Params, key: int | None) -> Array:
        system, quotes = self.system(spec, params), quotes_of(spec)
        if key is None:
            system, log_term = system.narrowed_start(quotes)
            terms = system.log_terms(quotes, "cdkf") + log_term / len(quotes)
        else:
            terms = system.log_terms(quotes, self.method, self._count, key, self.resample_below)
        return terms + spec.errors.quote(spec).log_slopes(spec.yields.values)

    def filtered(self, spec: Specification, params: Params) -> tuple[Array, Array]:
        return self.system(spec, params).filtered(quotes_of(spec))

    def draw_states(self, spec: Specification, params: Params, rng: np.random.Generator) -> Array:
        system = self.system(spec, params)
        path = system.smooth(quotes_of(spec), self.analysis_particles, draw_key(rng))
        if np.isnan(path).any():
            raise ValueError("The parameters are outside their support. Pass draws from a fit.")
        return path

    def forecasts(
        self, spec: Specification, params: Params, later: Array, horizons: Sequence[int],
        rolling: bool, rng: np.random.Generator,
    ) -> Iterator[PredictiveDistribution]:  # fmt: skip
        system, quote, gained = self.system(spec, params), spec.errors.quote(spec), 0.0
        panel = quote.of(np.vstack([spec.yields.values, later]))
        forecaster = Forecaster(system, panel, self.analysis_particles, self.run_up, rng)
        slopes = np.broadcast_to(quote.log_slopes(later), len(later))
        steps, mixtures = [system.dynamics.over(h) for h in horizons], yield_mixtures(spec, params)
        for done in range(len(later) + 1 - max(horizons)):
            end = len(spec.yields) + done
            dropped = forecaster.log_density_of_first(done, end) if rolling and done else 0.0
            found = forecaster.log_densities(end, sorted({1, *horizons}))
            joint = np.array([found[h] + slopes[done + h - 1] for h in horizons])
            now = forecaster.means[end - 1], forecaster.covs[end - 1]
            ahead = map(np.array, zip(*(step.predict(*now) for step in steps), strict=True))
            yield PredictiveDistribution(gained - dropped, joint, *mixtures(*ahead, rng))
            gained += found[1]


def quotes_of(spec: Specification) -> Array:
    """Return the (dates, maturities) panel in the unit that the errors are added to."""
    return spec.errors.quote(spec).of(spec.yields.values)
