"""A random walk of the yields whose covariance is an exponentially weighted mean of the past."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pymc as pm

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.components.dynamics.yields import change_correlations, first_state, typical_changes
from pymc_tsm.components.protocols import part
from pymc_tsm.components.specification import Specification
from pymc_tsm.parameters.supports import Parameter, Params, Positive
from pymc_tsm.statespace.equation import StateEquation

# No mix of yields has a standard deviation below this share of a typical change, so the covariance
# stays invertible through years in which a yield does not move.
_LEAST_SHARE = 0.01


class WalkHistory(NamedTuple):
    """The moments of n yields at each of t dates, for a ``shock_scale`` of one.

    That parameter multiplies every standard deviation and changes no mean, so one history serves
    all of a posterior's draws.

    Attributes
    ----------
    predicted_means, predicted_covs : (t, n) and (t, n, n) arrays
        Given the dates before each.
    means, covs : (t, n) and (t, n, n) arrays
        Given the dates up to each. Only a missing yield has any variance.
    shock_covs : (t, n, n) array
        The covariance of the change from each date to the next.
    """

    predicted_means: Array
    predicted_covs: Array
    means: Array
    covs: Array
    shock_covs: Array


def weighted_history(spec: Specification, halflife: float, panel: Array) -> WalkHistory:
    """Filter a (t, n) panel, and carry the weighted covariance along with it.

    Where yields are missing, the outer product of the change is replaced by its expectation given
    the data so far. A gap thus neither shrinks a variance nor weakens a correlation.
    """
    sizes, weight = typical_changes(spec), 1 - 0.5 ** (1 / halflife)
    least = (_LEAST_SHARE * spec.scales.change) ** 2 * np.eye(len(sizes))
    (mean, cov), rows = first_state(spec), list[tuple[Array, ...]]()
    weighted = change_correlations(spec) * np.outer(sizes, sizes)
    for row in panel:
        seen, predicted = ~np.isnan(row), (mean, cov)
        surprise, spread = (row - mean)[seen], cov[np.ix_(seen, seen)]
        precision = np.linalg.inv(spread)
        if rows:
            share = weighted[:, seen] @ precision
            news = share @ (np.outer(surprise, surprise) - spread + least[np.ix_(seen, seen)])
            weighted = weighted + weight * news @ share.T
            weighted = (weighted + weighted.T) / 2
        gain = cov[:, seen] @ precision
        mean = np.where(seen, row, mean + gain @ surprise)
        cov = np.outer(~seen, ~seen) * (cov - gain @ spread @ gain.T)
        rows.append((*predicted, mean, cov, weighted))
        cov = cov + weighted
    return WalkHistory(*map(np.array, zip(*rows, strict=True)))


@lru_cache(maxsize=4)
def own_history(spec: Specification, halflife: float) -> WalkHistory:
    """Return the history of a model's own panel."""
    return weighted_history(spec, halflife, spec.observed)


@part
class WeightedWalk:
    """A walk whose covariance is ``shock_scale ** 2`` times the weighted one.

    Its `equation` is the step that follows the panel's last date. `WeightedFilter` has the others.
    """

    halflife: float

    def parameters(self, spec: Specification) -> list[Parameter]:
        return [Positive("shock_scale", "")]

    def priors(self, spec: Specification) -> dict[str, Any]:
        return {"shock_scale": pm.LogNormal.dist(0.0, 0.5)}

    def start(self, spec: Specification, known: Params) -> dict[str, Any]:
        return {"shock_scale": 1.0}

    def equation(self, spec: Specification, params: Params) -> StateEquation:
        cov = own_history(spec, self.halflife).shock_covs[-1]
        return StateEquation(np.zeros(len(cov)), np.eye(len(cov)), params["shock_scale"] ** 2 * cov)

    def initial(self, spec: Specification, params: Params) -> tuple[Any, Any]:
        history = own_history(spec, self.halflife)
        return history.predicted_means[0], params["shock_scale"] ** 2 * history.predicted_covs[0]
