"""The curve of the positive-interest model of Cairns (2004)."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
from scipy.special import ndtr

from pymc_tsm._backend.kernels.jit import Array, exp, kernel
from pymc_tsm._backend.kernels.op import array_module, require_arrays
from pymc_tsm.components.curves.canonical import checked_count
from pymc_tsm.components.protocols import Factor, PathSampler, part
from pymc_tsm.components.rates import NonlinearRates
from pymc_tsm.components.specification import Specification
from pymc_tsm.parameters.correlation import correlation_prior
from pymc_tsm.parameters.ordered import Falling
from pymc_tsm.parameters.supports import Correlation, Parameter, Params, Positive
from pymc_tsm.pricing.cairns import integrals
from pymc_tsm.pricing.cairns.quadrature import CairnsQuadrature
from pymc_tsm.statespace.equation import StateEquation, covariance

#: The default medians of the reversion speeds, a year, for each number of factors.
SPEEDS = {1: [0.1], 2: [0.5, 0.05], 3: [1.2, 0.3, 0.04]}
_VOLATILITY = 0.5


@kernel
def _mixture_paths(
    state: Array, transition: Array, log_weights: Array, loadings: Array, shifts: Array,
    shocks: Array, shares: Array,
) -> Array:  # fmt: skip
    """Return paths, given their normal shocks and the uniform `shares` that choose each node."""
    (count, periods, k), nodes = shocks.shape, len(log_weights)
    paths, weights = np.zeros(shocks.shape), np.empty(nodes)
    for path in range(count):
        for t in range(periods):
            now = paths[path, t]
            for node in range(nodes):
                weights[node] = log_weights[node]
            for i in range(k):
                for j in range(k):
                    now[i] += transition[i, j] * (paths[path, t - 1, j] if t else state[j])
                for node in range(nodes):
                    weights[node] += now[i] * loadings[i, node]
            largest = weights.max()
            for node in range(nodes):
                weights[node] = exp(weights[node] - largest)
            chosen, left = 0, shares[path, t] * weights.sum()
            while chosen < nodes - 1 and left > weights[chosen]:
                left -= weights[chosen]
                chosen += 1
            for i in range(k):
                now[i] += shifts[i, chosen] + shocks[path, t, i]
    return paths


class _RiskNeutralMixture(NamedTuple):
    """The state's risk-neutral step, which is a mixture of shifted normals.

    The state-price density is a sum of exponentials in the state, one for each node of the
    quadrature. Each of them shifts the normal step by its own amount.
    """

    step: StateEquation
    log_weights: Array
    loadings: Array

    def _paths(self, state: Array, normals: Array) -> Array:
        """Turn (paths, periods, k + 1) normals into paths. The last of each chooses the node."""
        _, transition, shock_cov = self.step
        shifts, root = shock_cov @ self.loadings, np.linalg.cholesky(shock_cov)
        log_weights = self.log_weights + (self.loadings * shifts).sum(axis=0) / 2
        start, carry, loadings = (
            np.array(each, float, order="C") for each in (state, transition, self.loadings)
        )
        shocks, shares = normals[..., :-1] @ root.T, ndtr(normals[..., -1])
        return _mixture_paths(start, carry, log_weights, loadings, shifts, shocks, shares)

    def draw_after(self, state: Array, periods: int, rng: np.random.Generator) -> Array:
        return self._paths(state, rng.standard_normal((1, periods, len(state) + 1)))[0]

    def draw_pair_after(self, state: Array, periods: int, rng: np.random.Generator) -> Array:
        normals = rng.standard_normal((periods, len(state) + 1))
        return self._paths(state, np.array([normals, -normals]))


@part
class CairnsCurve:
    """The curve of `Cairns`, in which every rate is positive.

    Parameters
    ----------
    count : int, default 2
        The number of factors, from 1 to 3.
    as_prices : bool, default False
        Whether `yields` gives the bonds' prices instead, for a likelihood with errors on prices.

    Examples
    --------
    >>> tsm.Cairns(yields, factors=3).spec.curve
    CairnsCurve(count=3, as_prices=False)
    """

    count: int = 2
    as_prices: bool = False

    def __post_init__(self) -> None:
        checked_count(self.count, len(SPEEDS))

    @property
    def factors(self) -> Sequence[Factor]:
        return [Factor(f"x{i + 1}", "root of a year") for i in range(self.count)]

    def parameters(self, spec: Specification) -> list[Parameter]:
        vector = spec.priced_axes
        matrix = {**vector, "other_factor": spec.factor_names}
        return [
            Positive("long_rate", "percent a year", search_width=0.5),
            Falling("reversion", "a year", vector, search_width=0.7),
            Positive("volatility", "a root of a year", vector, search_width=0.5),
            Correlation("shock_corr", "", matrix, search_width=0.7),
        ]

    def priors(self, spec: Specification) -> dict[str, Any]:
        centres = self.start(spec, {})
        spreads = {"long_rate": 0.75, "reversion": 1.0, "volatility": 0.75}
        priors = {
            name: pm.LogNormal.dist(np.log(centres[name]), sd) for name, sd in spreads.items()
        }
        return {**priors, "shock_corr": correlation_prior(self.count)}

    def start(self, spec: Specification, known: Params) -> dict[str, Any]:
        return {
            # A curve that is held near zero says little of its far end.
            "long_rate": max(spec.scales.means[-1], 2.0),
            "reversion": np.array(SPEEDS[self.count]),
            "volatility": _VOLATILITY,
            "shock_corr": np.eye(self.count),
        }

    def _exponents(self, params: Params, years: Array) -> Any:
        given = params["long_rate"] / 100, params["reversion"]
        cov = covariance(params["volatility"], params["shock_corr"])
        xp = array_module(*given, cov)
        return xp, *integrals.exponents(xp, years, *given, params["volatility"], cov)

    def yields(self, spec: Specification, params: Params, years: Array) -> NonlinearRates:
        rising, places = np.unique(years, return_inverse=True)
        xp, *exponents = self._exponents(params, rising)
        rows = integrals.rows(xp, rising, self.as_prices, self.count, *exponents)
        rates = NonlinearRates.from_rows(CairnsQuadrature, rows, points=7)
        if np.array_equal(rising, years):
            return rates
        return NonlinearRates(lambda states: rates.at(states)[..., places], rates.points)

    def expected_rate(self, spec: Specification, params: Params, years: Array) -> NonlinearRates:
        require_arrays(params, "The Cairns model's expected rate")
        _, log_weights, loadings = self._exponents(params, np.empty(0))
        state = params["reversion"], params["mean"], params["shock_corr"]
        return NonlinearRates(
            partial(integrals.average_short_rate, log_weights, loadings, *state, years=years)
        )

    def risk_neutral(self, spec: Specification, params: Params) -> PathSampler:
        _, log_weights, loadings = self._exponents(params, np.empty(0))
        loadings = loadings + params["volatility"][:, None]
        return _RiskNeutralMixture(spec.physical(params), log_weights, loadings)
