"""Forecasts from each date of a panel, under a non-linear measurement."""

from collections.abc import Sequence

import numpy as np

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.statespace.nonlinear.system import NonlinearSystem
from pymc_tsm.statespace.particle.keys import draw_key


class Forecaster:
    """Predictive densities of a panel's rows, each given only the rows before some `end`.

    Each density is the ratio of two runs of the particle filter. They start from the CDKF's moments
    `run_up` rows earlier, so their cost does not grow with the panel.
    """

    def __init__(
        self, system: NonlinearSystem, panel: Array, particles: int, run_up: int,
        rng: np.random.Generator,
    ) -> None:  # fmt: skip
        self.system, self.panel, self.rng = system, panel, rng
        self.particles, self.run_up = particles, run_up
        self.means, self.covs = system.filtered(panel)

    def _estimate(self, system: NonlinearSystem, rows: Array) -> float:
        return system.log_terms(rows, "particle", self.particles, draw_key(self.rng)).sum()

    def log_densities(self, end: int, horizons: Sequence[int]) -> dict[int, float]:
        """Return the log predictive density of the row at each horizon, given rows before `end`."""
        begin, local = max(end - self.run_up, 0), self.system
        if begin:
            mean, cov = local.dynamics.predict(self.means[begin - 1], self.covs[begin - 1])
            local = local._replace(initial_mean=mean, initial_cov=cov)
        known, found = self._estimate(local, self.panel[begin:end]), {}
        for h in horizons:
            rows = self.panel[begin : end + h].copy()
            rows[end - begin : -1] = np.nan
            found[h] = self._estimate(local, rows) - known
        return found

    def log_density_of_first(self, count: int, end: int) -> float:
        """Return the log density of the first `count` rows, given those that follow them."""
        rows = self.panel[: min(count + self.run_up, end)]
        return self._estimate(self.system, rows) - self._estimate(self.system, rows[count:])
