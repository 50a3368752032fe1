"""One draw's vector autoregression, before its shocks have names."""

import re
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.analysis.shocks.series import SERIES, held_series, measure_series, observed_series
from pymc_tsm.components.protocols import Rates
from pymc_tsm.components.rates import FlooredRates, LinearRates
from pymc_tsm.components.specification import Specification
from pymc_tsm.data.errors import DataError, listing
from pymc_tsm.data.forwards import Spans
from pymc_tsm.parameters.supports import Params

# A factor has a shock of its own if earlier factors leave this share of its variance unexplained.
_OWN_SHARE = 1e-11
# The step of a numerical derivative, in standard deviations of a factor's shock.
_STEP = 1e-3


def own_shocks(cov: Array) -> tuple[Array, list[int]]:
    """Return a covariance's (k, r) Cholesky factor, and the r factors with shocks of their own.

    The matrix may be singular, as it is when the state holds lags.
    """
    root, places = np.zeros_like(cov, dtype=float), list[int]()
    for i in np.flatnonzero(np.diag(cov) > 0).tolist():
        column = cov[i:, i] - root[i:] @ root[i]
        if column[0] > _OWN_SHARE * cov[i, i]:
            root[i:, i] = column / np.sqrt(column[0])
            places.append(i)
    return root[:, places], places


class ReducedForm:
    """One draw's ``x' = drift + transition @ x + root @ z``, where z is r standard normals.

    Attributes
    ----------
    spec, params
    step : StateEquation
    root : (k, r) array
    places : list of int
        The r factors that have shocks of their own.
    """

    def __init__(self, spec: Specification, params: Params, rng: np.random.Generator) -> None:
        self.spec, self.params, self._rng = spec, params, rng
        self.step = spec.physical(params)
        self.root, self.places = own_shocks(self.step.shock_cov)
        self._loadings: dict[str, Array] = {}

    @cached_property
    def path(self) -> Array:
        """A (dates, k) path of the state, given all the data."""
        return self.spec.draw_states(self.params, self._rng)

    @cached_property
    def innovations(self) -> Array:
        """The path's (dates - 1, r) values of z, from the second date."""
        surprises = self.path[1:] - self.step.drift - self.path[:-1] @ self.step.transition.T
        return solve_triangular(self.root[self.places], surprises[:, self.places].T, lower=True).T

    def propagated(self, impact: Array, periods: int) -> Array:
        """Return the state's (periods, k, m) responses to a (k, m) impact, from horizon 0."""
        responses = np.empty((periods, *impact.shape))
        for h in range(periods):
            responses[h], impact = impact, self.step.transition @ impact
        return responses

    def linear_part(self, rates: Rates) -> LinearRates:
        """Return some series without any floor, or else their tangent at the path's mean."""
        if isinstance(rates, LinearRates | FlooredRates):
            return LinearRates(rates.intercept, rates.design)
        centre, sd = self.path.mean(axis=0), np.sqrt(np.diag(self.step.shock_cov))
        steps = _STEP * np.where(sd > 0, sd, 1.0)
        up, down = (rates.at(centre + sign * np.diag(steps)) for sign in (1, -1))
        design = (up - down).T / (2 * steps)
        return LinearRates(rates.at(centre[None])[0] - design @ centre, design)

    def slopes(self, years: Array, names: list[str]) -> dict[str, Array]:
        """Return the (k, n) loadings on the state of the `linear_part` of some `SERIES`."""
        return measure_series(
            self.spec, self.params, years, names, lambda rates: self.linear_part(rates).design.T
        )

    def loadings(self, name: str) -> Array:
        """Return the k loadings of a series that a user names, such as "10y term_premium"."""
        if not isinstance(name, str):
            raise TypeError(f'Name a series in text, such as "1y" or "level", not as {name!r}.')
        if name not in self._loadings:
            self._loadings[name] = self._read(name)
        return self._loadings[name]

    def _read(self, name: str) -> Array:
        spec = self.spec
        for variable, columns in observed_series(spec).items():
            if name in columns:
                return self.slopes(np.empty(0), [variable])[variable][:, columns.index(name)]
        if name in spec.factor_names:
            return np.eye(len(spec.factors))[spec.factor_names.index(name)]
        if " - " in name:
            first, _, second = name.rpartition(" - ")
            return self.loadings(first.strip()) - self.loadings(second.strip())
        curves = {
            re.sub("_", "[ _]", key) + f"|{each.title}": key
            for key, each in SERIES.items()
            if each.is_curve and each.role in (None, *spec.others)
        }
        label, variable = name, "yields"
        for pattern, key in curves.items():
            if match := re.fullmatch(f"(.+?) +(?:{pattern})", name):
                label, variable = match[1], key
        try:
            spans = Spans.of(label)
        except DataError:
            raise ValueError(self._unknown(name)) from None
        return self.slopes(spans.years, [variable])[variable] @ spans.weights[0]

    def _unknown(self, name: str) -> str:
        named = [self.spec.factor_names[i] for i in self.places]
        named += [column for each in observed_series(self.spec).values() for column in each]
        held = [key for key in held_series(self.spec, self.params)[1:] if SERIES[key].is_curve]
        rates = ", ".join(['"1y"', *(f'"10y {key}"' for key in held)])
        return (
            f"The model has no series {name!r}. Name one of {listing(dict.fromkeys(named), 20)}, "
            f'a rate such as {rates}, or a spread such as "10y - 1y".'
        )
