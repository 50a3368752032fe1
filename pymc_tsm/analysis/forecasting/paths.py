"""Paths of the state after a panel's last date, and the series along them.

A path has a column for each factor. Under a likelihood that `DrawsVariances`, columns for the
errors follow those, and begin with the yields', the macro series' and those of yields abroad.
"""

from typing import Any

import numpy as np

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.components.countries.measurement import ABROAD
from pymc_tsm.components.protocols import DrawsVariances, HasLongestBond
from pymc_tsm.components.specification import Specification
from pymc_tsm.data.maturities import locate
from pymc_tsm.parameters.supports import Params
from pymc_tsm.statespace.kalman.future import FutureStates


def variance_paths(
    spec: Specification, params: Params, count: int, periods: int, rng: np.random.Generator
) -> list[FutureStates]:
    """Draw some paths of the variances after the last date. Most likelihoods have none."""
    if not isinstance(spec.likelihood, DrawsVariances):
        return []
    future = spec.likelihood.future(spec, params, spec.observed, (1, count, periods), rng)
    return [future.pick(0, i) for i in range(count)]


def physical_paths(
    spec: Specification, params: Params, last: Array, count: int, periods: int,
    rng: np.random.Generator,
) -> Array:  # fmt: skip
    """Draw (count, periods, columns) paths, given a draw of the last date's factors."""
    if futures := variance_paths(spec, params, count, periods, rng):
        return np.array([each.draw(last, rng) for each in futures])
    dynamics = spec.physical(params)
    return np.array([dynamics.draw_after(last, periods, rng) for _ in range(count)])


def risk_neutral_path(
    spec: Specification, params: Params, last: Array, periods: int, rng: np.random.Generator
) -> Array:
    """Draw a path whose factors have the constant covariance that prices use."""
    factors = spec.curve.risk_neutral(spec, params).draw_after(last, periods, rng)
    # Scaling the origin's distribution would part the errors from these factors.
    errors = [
        each._replace(scales=np.ones(periods)).draw(last, rng)[:, len(last) :]
        for each in variance_paths(spec, params, 1, periods, rng)
    ]
    return np.hstack([factors, *errors])


def log_deflators(short_rates: Array, period: float) -> Array:
    """Return the log deflator at each period's end, from the (..., periods) rates at its start."""
    return -period * short_rates.cumsum(axis=-1) / 100


def log_prices(spec: Specification, params: Params, state: Array, years: Array) -> Array:
    """Return the log prices of 1 after some years, with NaN beyond any longest bond."""
    longest = spec.curve.longest_maturity if isinstance(spec.curve, HasLongestBond) else np.inf
    logs, traded = np.full(len(years), np.nan), years <= longest + 1e-9
    logs[traded] = -years[traded] * spec.yields_at(params, state, years[traded]) / 100
    return logs


def _yields_abroad(
    spec: Specification, params: Params, states: Array, errors: Array, rng: np.random.Generator
) -> Array:
    if not errors.size:
        return spec.draw_series(ABROAD, params, states, rng)
    roles = np.repeat(list(spec.frames), [each.shape[1] for each in spec.frames.values()])
    exact = spec.others[ABROAD].rates(spec, params).at(states)
    return exact + errors[:, np.flatnonzero(roles == ABROAD)]


def series_along(
    spec: Specification, params: Params, path: Array, years: Array, rng: np.random.Generator
) -> dict[str, Any]:
    """Return the ``states``, ``curve``, ``yields``, and any ``macro`` and ``abroad``, on a path."""
    states, errors = np.split(path, [len(spec.factors)], axis=1)
    curve, found = spec.yields_at(params, states, years), {}
    # These come first, so that their noise does not depend on the maturities that were asked for.
    if ABROAD in spec.others:
        found[ABROAD] = _yields_abroad(spec, params, states, errors, rng)
    if errors.size:
        columns = locate(years, spec.yields.maturities)
        observed = spec.errors.rates(spec, params).at(states)[:, columns] + errors[:, columns]
        yields = np.where(columns < 0, curve, observed)
    else:
        yields = spec.with_errors(params, curve, years, rng)
    found |= {"yields": yields, "curve": curve, "states": states}
    if "macro" in spec.others:
        found["macro"] = spec.draw_series("macro", params, states, rng)
    return found
