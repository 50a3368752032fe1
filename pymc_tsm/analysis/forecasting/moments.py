"""The moments of yields that a model implies, beside the sample's."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from pymc_tsm._backend.checks import positive_integer
from pymc_tsm._backend.compat import InferenceData
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm._backend.memory import check_memory
from pymc_tsm.components.protocols import DrawsVariances
from pymc_tsm.components.specification import Specification
from pymc_tsm.data.maturities import at_maturities, locate
from pymc_tsm.inference.draws import DrawCount, Draws, chosen_years
from pymc_tsm.inference.results import PERCENT, POINTS, is_point, labelled
from pymc_tsm.models.panel import Maturities, PanelBlock, warn_if_extrapolated
from pymc_tsm.parameters.supports import Params

_UNITS = {
    "level_mean": PERCENT,
    "level_sd": POINTS,
    "change_sd": POINTS,
    "change_skewness": "none",
    "change_excess_kurtosis": "none",
}
# A kurtosis needs four changes.
_FEWEST_PERIODS, _LONG_RUN = 5, 1_000_000
# Pricing a state, or filtering it, may need far more memory than its yields take.
_AT_ONCE = 10_000


def _statistics(yields: Array) -> dict[str, Array]:
    """Return each of `_UNITS` for a (dates, maturities) array, leaving out what is missing."""
    levels = pd.DataFrame(yields)
    changes = levels.diff()
    values = levels.mean(), levels.std(), changes.std(), changes.skew(), changes.kurt()
    return {name: value.to_numpy() for name, value in zip(_UNITS, values, strict=True)}


def _in_one_path(
    spec: Specification, params: Params, length: int, years: Array, errors: bool,
    rng: np.random.Generator,
) -> Array:  # fmt: skip
    """Simulate yields whose errors are independent of the state, and so can be added afterwards."""
    dynamics, (mean, cov) = spec.physical(params), spec.initial(params)
    path = dynamics.simulate(mean, cov, rng.standard_normal((length, len(mean))))
    parts = np.array_split(path, -(-length // _AT_ONCE))
    curves = np.vstack([spec.yields_at(params, part, years) for part in parts])
    return spec.with_errors(params, curves, years, rng) if errors else curves


def _in_stretches(
    spec: Specification, params: Params, length: int, years: Array, errors: bool,
    rng: np.random.Generator,
) -> Array:  # fmt: skip
    """Simulate yields by their filter, in independent stretches with a row of NaN after each."""
    columns, stretches = locate(years, spec.yields.maturities), []
    for part in np.array_split(np.arange(length), -(-length // _AT_ONCE)):
        states, (yields, *_) = spec.simulate(params, len(part), rng)
        curves = spec.yields_at(params, states, years)
        stretches += [np.where(errors & (columns >= 0), yields[:, columns], curves), np.nan * years]
    return np.vstack(stretches)


def _point(block: PanelBlock, idata: InferenceData, params: Any, errors: bool) -> Params:
    """Return the valid parameters that `params` stands for."""
    if is_point(params):
        unused = not (errors or isinstance(block.spec.likelihood, DrawsVariances))
        return block.space.valid(params, optional=["error_sd"] * unused)
    if not (isinstance(params, str) and params == "mean"):
        raise ValueError(f'params must be "mean" or a mapping of parameters, not {params!r}.')
    values = Draws(block, idata, "all", 0).mean()
    if problems := block.space.invalid(values):
        raise ValueError(
            f"The posterior mean is not a valid value: {'; '.join(problems)}. Pass one draw as "
            "params, or leave params out to use them all."
        )
    return values


@with_fragments
def moments(
    block: PanelBlock,
    idata: InferenceData = None,
    *,
    params: Params | Literal["mean"] | None = None,
    periods: int | None = None,
    measurement_error: bool = True,
    maturities: Maturities | None = None,
    draws: DrawCount = None,
    random_seed: Any = 0,
) -> xr.Dataset:
    """Simulate the moments of yields and of their one-period changes, beside the sample's.

    By default each posterior draw simulates a panel as long as the sample, so the draws show where
    the sample's own figures should fall. With `params` there is one long simulation.

    Parameters
    ----------
    {block} {idata}
        It is not needed if `params` is a mapping.
    params : "mean" or mapping, optional
        Simulate once, at the posterior mean or at these values.
    periods : int, optional
        The length of a simulation, which starts from the stationary distribution. By default it is
        the sample's, or with `params` 1,000,000.
    measurement_error : bool, default True
        Whether to add measurement error, which exists only at the panel's maturities.
    {maturities} {draws} {random_seed}

    Returns
    -------
    xarray.Dataset
        ``level_mean`` in percent a year; ``level_sd`` and ``change_sd`` in percentage points;
        ``change_skewness``; and ``change_excess_kurtosis``, which is 0 for a normal. Each is over
        (chain, draw, maturity), or with `params` over maturity. The sample's have the prefix
        ``sample_``, and are NaN at other maturities than the panel's. All have pandas' corrections
        for small samples.

    Examples
    --------
    >>> tsm.moments(block, idata, draws=10)["change_sd"].dims
    ('chain', 'draw', 'maturity')
    """
    years = chosen_years(block, maturities)
    if idata is None and not is_point(params):
        raise ValueError("There are no parameters. Pass a fit as idata, or a mapping as params.")
    if block.spec.trends and params is not None and periods is None:
        raise ValueError("Rates with a drifting endpoint have no long-run moments. Give periods.")
    usual = len(block.yields) if params is None else _LONG_RUN
    length = positive_integer("periods", usual if periods is None else periods, _FEWEST_PERIODS)
    numbers = length * (len(block.factor_names) + 4 * len(years))
    check_memory(numbers, f"A simulation of {length:,} periods", "Give fewer periods.")

    def one(values: Params, rng: np.random.Generator) -> dict[str, Array]:
        draw = _in_stretches if isinstance(block.spec.likelihood, DrawsVariances) else _in_one_path
        return _statistics(draw(block.spec, values, length, years, measurement_error, rng))

    if params is None:
        variables = {name: (("maturity",), units) for name, units in _UNITS.items()}
        sample = Draws(block, idata, draws, random_seed, len(years))
        result = sample.collect(one, variables, {"maturity": years})
    else:
        warn_if_extrapolated(block, years)
        point = _point(block, idata, params, measurement_error)
        result = _labelled(one(point, np.random.default_rng(random_seed)), years)
    observed = at_maturities(block.yields.values, block.yields.maturities, years)
    return result.assign(_labelled(_statistics(observed), years, "sample_")).assign_attrs(
        periods=length
    )


def _labelled(statistics: Mapping[str, Array], years: Array, prefix: str = "") -> xr.Dataset:
    variables = {
        prefix + name: ("maturity", each, _UNITS[name]) for name, each in statistics.items()
    }
    return labelled(variables, {"maturity": years})
