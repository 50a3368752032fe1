"""Logs of Monte Carlo averages, with their standard errors."""

from typing import NamedTuple

import numpy as np

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.analysis.diagnostics import variance_of_mean


class Estimate(NamedTuple):
    """A number and its Monte Carlo standard error."""

    value: float
    error: float

    def plus(self, other: "Estimate") -> "Estimate":
        """Add an independent estimate."""
        return Estimate(self.value + other.value, float(np.hypot(self.error, other.error)))

    def minus(self, other: "Estimate") -> "Estimate":
        """Subtract an independent estimate."""
        return self.plus(Estimate(-other.value, other.error))


def log_share(successes: int, trials: int) -> Estimate:
    """Return the log of the share of independent trials that succeeded."""
    return Estimate(float(np.log(successes / trials)), (1 / successes - 1 / trials) ** 0.5)


def log_mean(logs: Array) -> tuple[Estimate, float]:
    """Return the log of the mean of some terms, given their logs by (chain, draw).

    The error allows for autocorrelation. The second result is the terms' effective number,
    sum(w)**2 / sum(w**2). When it is small, the error is itself unreliable.
    """
    terms = np.exp(logs - logs.max())
    error = np.sqrt(variance_of_mean(terms)) / terms.mean() if np.ptp(terms) else 0.0
    estimate = Estimate(float(logs.max() + np.log(terms.mean())), float(error))
    return estimate, float(terms.sum() ** 2 / (terms**2).sum())
