"""What the likelihoods share: the observed variable, its dates, and forecasts of each yield."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from pymc_tsm._backend.compat import Tensor
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.components.rates import normal_mixture
from pymc_tsm.components.specification import Specification
from pymc_tsm.parameters.building import add_dims
from pymc_tsm.parameters.supports import Axes, Params
from pymc_tsm.statespace.variable import PanelDistribution


def date_axes(prefixed: Callable[[str], str], dates: pd.DatetimeIndex, otherwise: str) -> Axes:
    """Return the axis "date", or another if the model in context has other dates by that name.

    The state has every date of a panel, and the observed variable only those that have data.
    """
    held = pm.modelcontext(None).coords.get(prefixed("date"))
    return {"date" if held is None or pd.Index(held).equals(dates) else otherwise: dates}


def state_axes(spec: Specification, prefixed: Callable[[str], str]) -> Axes:
    """Return the axes of the state's path."""
    # The parameters' axis "factor" leaves out any trends and added factors.
    factors = {
        "factor"
        if spec.without_trends.factors == spec.factors
        else "state_factor": spec.factor_names
    }
    return {**date_axes(prefixed, spec.yields.dates, "state_date"), **factors}


def series_names(spec: Specification) -> list[str]:
    """Return a name for each column of `Specification.observed`."""
    further = [
        f"{role[:-1].replace('_', ' ')} {name}" if role.endswith("surveys") else name
        for role in spec.others
        for name in spec.frames[role]
    ]
    return [*spec.yields.labels, *further]


def add_observed(
    spec: Specification, distribution: PanelDistribution, prefixed: Callable[[str], str]
) -> Tensor:
    """Add the observed variable to the model in context, at the dates that have any data.

    A holiday thus has no term in the log-likelihood, which ArviZ would take for an observation.
    """
    rows = np.flatnonzero(~np.isnan(spec.observed).all(axis=1))
    columns: dict[str, Any] = {"maturity": spec.yields.maturities}
    if spec.others:
        columns = {"series": series_names(spec)}
    axes = {**date_axes(prefixed, spec.yields.dates[rows], "observed_date"), **columns}
    return pm.modelcontext(None).register_rv(
        distribution.variable(len(spec.yields), rows),
        prefixed("yields"),
        # PyMC imputes the NaN in an array, but leaves those in a tensor alone.
        observed=pt.constant(np.ascontiguousarray(spec.observed[rows])),
        dims=add_dims(prefixed, axes),
    )


def yield_mixtures(spec: Specification, params: Params) -> Callable[..., tuple[Array, Array]]:
    """Return a function that gives each observed yield's distribution, as a mixture of normals.

    It takes a normal state's (t, k) means and (t, k, k) covariances, and a generator. It returns
    the (t, components, maturities) means and standard deviations.
    """
    rates, error_sd = spec.errors.rates(spec, params), spec.errors.error_sd(spec, params)
    as_yields = spec.errors.quote(spec).as_yields

    def mixtures(means: Array, covs: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        centres, variances = normal_mixture(rates, means, covs, rng)
        half = np.sqrt(variances + error_sd**2) / 2
        return as_yields(centres), abs(as_yields(centres + half) - as_yields(centres - half))

    return mixtures
