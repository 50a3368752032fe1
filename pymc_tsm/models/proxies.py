"""Blocks with a demand factor, which noisy proxies may measure."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pymc as pm

from pymc_tsm._backend.evaluate import evaluate
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.data.errors import DataError, listing
from pymc_tsm.data.macro import align_macro, read_only
from pymc_tsm.data.yields import Yields
from pymc_tsm.inference.steps.conjugate import draw_variance
from pymc_tsm.models.block import Params
from pymc_tsm.models.linear import LinearBlock
from pymc_tsm.parameters.supports import Parameter, Positive

#: The parameters of the proxies' rows, of which the first two are a regression's coefficients.
TERMS = "demand_intercept", "demand_loading", "demand_sd"

# A proxy has three coefficients and a variance to tell.
_FEWEST_DATES = 6
# Each sweep of a regression's Gibbs sampler forgets all but about 3 / dates of its start.
_SWEEPS = 20


def normal_moments(prior: Any, shape: tuple[int, ...]) -> Array | None:
    """Return the stacked means and standard deviations of a normal prior, or None for another."""
    op: Any = getattr(getattr(prior, "owner", None), "op", None)
    if not isinstance(op, pm.Normal):
        return None
    return np.array([np.broadcast_to(evaluate(p), shape) for p in op.dist_params(prior.owner)])


@dataclass(frozen=True, eq=False, repr=False)
class ProxyBlock(LinearBlock):
    """A block whose last factor is demand, with the option ``proxies``, which a subclass declares.

    Each proxy is ``demand_intercept + demand_loading @ state`` plus an error of ``demand_sd``.
    """

    demand: pd.DataFrame | None = None

    others_option = "demand"
    #: The place of the demand factor in the state. More demand is a lower value.
    demand_factor: ClassVar[int] = -1

    def aligned(self, series: Any, yields: Yields) -> pd.DataFrame:
        return align_macro(series, yields, "demand proxies", gaps=True)

    def check_options(self) -> None:
        super().check_options()
        if not isinstance(how := vars(self)["proxies"], str) or how not in ("joint", "regression"):
            raise ValueError(f'proxies must be "joint" or "regression", not {how!r}.')
        if self.demand is None:
            return
        demand, dates = self.aligned(self.demand, self.yields), self.yields.dates
        if clashes := set(self.yields.labels).intersection(demand.columns):
            raise DataError(f"The name {listing(sorted(clashes))} is taken. Rename that proxy.")
        for name, series in demand[self.yields.frame.notna().any(axis=1)].items():
            if (shared := series.count()) < _FEWEST_DATES:
                raise DataError(
                    f"The demand proxy {name} shares {shared or 'no'} dates with the yields, which "
                    f"run from {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}. It needs "
                    f"{_FEWEST_DATES} or more, so choose other dates, or leave it out."
                )
            if not series.std() > 1e-12 * series.abs().max():
                raise DataError(
                    f"The demand proxy {name} is constant over the dates of the yields, so it says "
                    "nothing of demand. Leave it out."
                )
        object.__setattr__(self, "demand", read_only(demand))

    def _check_names(self, names: Any, known: Mapping[str, Parameter]) -> None:
        if self.others is None and (absent := {*TERMS, "demand_var"}.intersection(names)):
            raise ValueError(
                f'{listing(sorted(absent))} is a parameter only with demand= and proxies="joint". '
                "Give those, or leave it out."
            )
        super()._check_names(names, known)

    @property
    def others(self) -> pd.DataFrame | None:
        return self.demand if vars(self)["proxies"] == "joint" else None

    def other_rows(self, params: Params) -> tuple[Any, Any, Any]:
        intercept, loading, sd = (params[name] for name in TERMS)
        return intercept, loading, sd * abs(sd)

    def observed_others(
        self, params: Params, states: Array, rng: np.random.Generator
    ) -> dict[str, Array]:
        exact = self.other_series(params, states)
        return {n: rng.normal(exact[n], params["demand_sd"][i]) for i, n in enumerate(exact)}

    def _valid(self, params: Params, optional: Any = ()) -> dict[str, Array]:
        # What needs no size for the yields' errors needs nothing of the proxies.
        return super()._valid(params, [*optional, *TERMS] if optional else ())

    @property
    def proxy_parameters(self) -> list[Parameter]:
        """The parameters named in `TERMS`, whether or not they are the block's."""
        axes = {"proxy": [] if self.demand is None else list(self.demand.columns)}
        return [
            Parameter(TERMS[0], "the proxy's unit", axes),
            Parameter(TERMS[1], "the proxy's unit a point", {**axes, "factor": self.factor_names}),
            Positive(TERMS[2], "the proxy's unit", axes, "demand_var"),
        ]

    @cached_property
    def _values(self) -> Array:
        return np.asarray(self.demand, float)

    @cached_property
    def _default_laws(self) -> tuple[Array, tuple[float, Array]]:
        """The (2, proxies, 1 + k) means and sds of the coefficients, and the variances' gamma."""
        spread, yields = np.nanstd(self._values, axis=0), self.yields.values
        # A factor that moves as much as yields do may move a proxy by all of its own range.
        slope = 2.5 * spread / max(np.nanstd(yields), 0.05)
        moments = np.zeros((2, len(spread), 1 + len(self.factor_names)))
        moments[1] = slope[:, None]
        moments[0, :, 0] = np.nanmean(self._values, axis=0)
        moments[1, :, 0] = 2.5 * spread + 2 * slope * np.sqrt(np.nanmean(yields**2))
        return moments, (1.0, (spread / 10) ** 2)

    def proxy_priors(self) -> dict[str, Any]:
        """Return the priors of the proxies' rows: normal, and inverse gamma."""
        if self.others is None:
            return {}
        moments, gamma = self._default_laws
        return {
            TERMS[0]: pm.Normal.dist(*moments[..., 0].copy()),
            TERMS[1]: pm.Normal.dist(*moments[..., 1:].copy()),
            "demand_var": pm.InverseGamma.dist(*gamma),
        }

    def proxy_start(self) -> dict[str, Array]:
        """Return rows that leave the proxies unexplained."""
        if self.others is None:
            return {}
        means, sd = self._default_laws[0][0], np.nanstd(self._values, axis=0)
        return dict(zip(TERMS, (means[:, 0].copy(), means[:, 1:].copy(), sd), strict=True))

    def proxy_errors(self, params: Params, path: Array) -> Array:
        """Return the proxies' (dates, proxies) errors, with NaN for missing."""
        return self._values - params[TERMS[0]] - path @ params[TERMS[1]].T

    def draw_coefficients(
        self, path: Array, sd: Array, moments: Array, rng: np.random.Generator
    ) -> dict[str, Array]:
        """Draw the intercepts and loadings, given the state, the errors' size and normal priors."""
        design, drawn = np.column_stack([np.ones(len(path)), path]), np.empty(moments.shape[1:])
        for i, (series, mean, spread) in enumerate(zip(self._values.T, *moments, strict=True)):
            seen = ~np.isnan(series)
            # The prior is more rows. With noise added to each row, least squares is an exact draw.
            rows = np.vstack([design[seen] / sd[i], np.diag(1 / spread)])
            values = np.concatenate([series[seen] / sd[i], mean / spread])
            drawn[i] = np.linalg.lstsq(rows, rng.normal(values))[0]
        return {TERMS[0]: drawn[:, 0], TERMS[1]: drawn[:, 1:]}

    def proxy_terms(self, params: Params, path: Array, rng: np.random.Generator) -> Params:
        """Return the `TERMS` of one draw: its own, or those of a regression on its path."""
        if self.others is not None:
            return {name: params[name] for name in TERMS}
        (moments, gamma), sd = self._default_laws, np.nanstd(self._values, axis=0)
        counts = (~np.isnan(self._values)).sum(axis=0)
        for _ in range(_SWEEPS):
            terms = self.draw_coefficients(path, sd, moments, rng)
            squares = np.nansum(self.proxy_errors(terms, path) ** 2, axis=0)
            sd = np.sqrt(draw_variance(*gamma, counts, squares, rng))
        return {**terms, TERMS[2]: sd}
