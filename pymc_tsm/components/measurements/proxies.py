"""Noisy proxies for the demand factor of the preferred-habitat model."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.components.curves.habitat_coordinates import AtMeanYields, OnYields, Reference
from pymc_tsm.components.protocols import part
from pymc_tsm.components.rates import LinearRates
from pymc_tsm.components.specification import Specification
from pymc_tsm.parameters.conditional import ConditionalParameter
from pymc_tsm.parameters.priors import draw_variance
from pymc_tsm.parameters.supports import Parameter, Params, Positive
from pymc_tsm.pricing.habitat.market import GIVEN

#: The parameters of the proxies' rows, of which the first two are a regression's coefficients.
TERMS = "demand_intercept", "demand_loading", "demand_sd"
LOADING_UNITS = "the proxy's unit a point"

# Each sweep of a regression's Gibbs sampler forgets all but about 3 / dates of its start.
_SWEEPS = 20


@part
class DemandProxies:
    """The proxies of `PreferredHabitat`: ``demand_intercept + demand_loading @ state`` plus errors.

    Parameters
    ----------
    values : pandas.DataFrame
        The proxies on the panel's dates, in their own units. NaN is missing.
    reference : callable
        It returns the rough mode from which the sampler's coordinates are measured.

    Examples
    --------
    >>> holdings = yields.frame[10.0].rename("holdings")
    >>> list(tsm.PreferredHabitat(yields, holdings).demand_proxies.values)
    ['holdings']
    """

    values: pd.DataFrame
    reference: Callable[[], Reference]

    def parameters(self, spec: Specification) -> list[Parameter]:
        axes = {"proxy": list(self.values.columns)}
        on_yields = OnYields(self.reference, self.values.shape[1])
        return [
            ConditionalParameter(
                TERMS[1], LOADING_UNITS, {**axes, "factor": spec.factor_names},
                link=on_yields, given=GIVEN,
            ),
            ConditionalParameter(
                TERMS[0], "the proxy's unit", axes,
                link=AtMeanYields(on_yields), given=(TERMS[1], "mean", *GIVEN),
            ),
            Positive(TERMS[2], "the proxy's unit", axes, "demand_var"),
        ]  # fmt: skip

    def _prior_moments(self, spec: Specification) -> tuple[Array, tuple[float, Array]]:
        """Return the coefficients' (2, proxies, 1 + k) means and sds, and the variances' gamma."""
        spread = np.nanstd(self.values, axis=0)
        # A factor that moves as much as yields do may move a proxy by all of its own range.
        slope = 2.5 * spread / max(spec.scales.spread, 0.05)
        moments = np.zeros((2, len(spread), 1 + len(spec.factors)))
        moments[1] = slope[:, None]
        moments[0, :, 0] = np.nanmean(self.values, axis=0)
        moments[1, :, 0] = 2.5 * spread + 2 * slope * np.hypot(
            spec.scales.level, spec.scales.spread
        )
        return moments, (1.0, (spread / 10) ** 2)

    def priors(self, spec: Specification) -> dict[str, Any]:
        moments, gamma = self._prior_moments(spec)
        return {
            TERMS[0]: pm.Normal.dist(*moments[..., 0].copy()),
            TERMS[1]: pm.Normal.dist(*moments[..., 1:].copy()),
            "demand_var": pm.InverseGamma.dist(*gamma),
        }

    def start(self, spec: Specification, known: Params) -> dict[str, Any]:
        means, sd = self._prior_moments(spec)[0][0], np.nanstd(self.values, axis=0)
        return dict(zip(TERMS, (means[:, 0], means[:, 1:], sd), strict=True))

    def observed(self, spec: Specification) -> pd.DataFrame:
        return self.values

    def rates(self, spec: Specification, params: Params) -> LinearRates:
        return LinearRates(params[TERMS[0]], params[TERMS[1]])

    def error_sd(self, spec: Specification, params: Params) -> Any:
        return params[TERMS[2]]

    def draw_coefficients(
        self, path: Array, sd: Array, moments: Array, rng: np.random.Generator
    ) -> dict[str, Array]:
        """Draw the intercepts and loadings, given the state, the errors' size and normal priors."""
        design, drawn = np.column_stack([np.ones(len(path)), path]), np.empty(moments.shape[1:])
        for i, (series, mean, spread) in enumerate(
            zip(self.values.values.T, *moments, strict=True)
        ):
            seen = ~np.isnan(series)
            # The prior is more rows. With noise added to each row, least squares is an exact draw.
            rows = np.vstack([design[seen] / sd[i], np.diag(1 / spread)])
            values = np.concatenate([series[seen] / sd[i], mean / spread])
            drawn[i] = np.linalg.lstsq(rows, rng.normal(values))[0]
        return {TERMS[0]: drawn[:, 0], TERMS[1]: drawn[:, 1:]}

    def terms(
        self, spec: Specification, params: Params, path: Array, rng: np.random.Generator
    ) -> Params:
        """Return the `TERMS` of one draw: its own, or else those of a regression on its path."""
        if TERMS[0] in params:
            return {name: params[name] for name in TERMS}
        (moments, (shape, scale)), values = self._prior_moments(spec), self.values.to_numpy()
        sd, counts = np.nanstd(values, axis=0), (~np.isnan(values)).sum(axis=0)
        for _ in range(_SWEEPS):
            terms = self.draw_coefficients(path, sd, moments, rng)
            squares = np.nansum((values - self.rates(spec, terms).at(path)) ** 2, axis=0)
            sd = np.sqrt(draw_variance(shape, scale, counts, squares, rng))
        return {**terms, TERMS[2]: sd}
