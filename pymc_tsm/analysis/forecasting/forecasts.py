"""Paths of future yields."""

import zlib
from typing import Any, Literal

import numpy as np
import xarray as xr

from pymc_tsm._backend.checks import one_of
from pymc_tsm._backend.compat import InferenceData
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.analysis.forecasting.conditional import Scenario
from pymc_tsm.analysis.forecasting.paths import (
    log_deflators,
    log_prices,
    physical_paths,
    risk_neutral_path,
    series_along,
)
from pymc_tsm.analysis.premia.decomposition import chosen_curve
from pymc_tsm.components.countries.measurement import ABROAD
from pymc_tsm.components.specification import Specification
from pymc_tsm.data.maturities import at_maturities, locate
from pymc_tsm.inference.draws import DrawCount, Draws, data_digest, dated_horizon
from pymc_tsm.inference.results import PERCENT
from pymc_tsm.models.panel import Maturities, PanelBlock
from pymc_tsm.parameters.supports import Params


def _conditional(
    scenario: Scenario, params: Params, years: Array, rng: np.random.Generator
) -> dict[str, Any]:
    spec, drawn = scenario.block.spec, scenario.draw(params, rng)
    found, count = series_along(spec, params, drawn.path, years, rng), len(scenario.years)
    if count:
        given = at_maturities(drawn.observed, scenario.years, years)
        found["yields"] = np.where(np.isnan(given), found["yields"], given)
    for name, given in zip(scenario.names, drawn.observed[:, count:].T, strict=True):
        column = spec.frames["macro"].columns.get_loc(name)
        np.copyto(found["macro"][:, column], given, where=~np.isnan(given))
    return found | {"log_density": drawn.log_density, "distance": np.sqrt(abs(drawn.squares))}


def _of_country(
    own: Specification, name: str, params: Params, found: dict[str, Any], years: Array
) -> dict[str, Array]:
    """Return the curve and the yields of a country abroad, along a path of the joint model."""
    curve, columns = (
        own.yields_at(params, found["states"], years),
        locate(years, own.yields.maturities),
    )
    places = own.frames[ABROAD].columns.get_indexer(
        [f"{name} {each}" for each in own.yields.labels]
    )
    return {
        "curve": curve,
        "yields": np.where(columns < 0, curve, found[ABROAD][:, places[columns]]),
    }


def _own_stream(identity: str, params: Params, rng: np.random.Generator) -> np.random.Generator:
    """Return a random stream that differs between blocks, and between draws of two fits."""
    values = b"".join(np.asarray(params[name], "<f8").tobytes() for name in sorted(params))
    return np.random.default_rng([zlib.crc32(identity.encode() + values), int(rng.integers(2**63))])


def _deflators(block: PanelBlock, params: Params, last: Array, path: Array) -> dict[str, Array]:
    """Return the deflators along a path, and the prices at its start that they should average."""
    rates = block.spec.yields_at(params, np.vstack([last, path[:-1]]), np.array([block.period]))
    years = block.period * np.arange(1, len(path) + 1, dtype=np.float64)
    return {
        "deflator": np.exp(log_deflators(rates[:, 0], block.period)),
        "bond_price": np.exp(log_prices(block.spec, params, last, years)),
    }


@with_fragments
def forecast(
    block: PanelBlock,
    idata: InferenceData,
    horizon: int = 12,
    *,
    maturities: Maturities | None = None,
    given: Any = None,
    noise: Any = 0.0,
    measure: Literal["physical", "risk_neutral"] = "physical",
    draws: DrawCount = None,
    random_seed: Any = "block",
    country: str | None = None,
) -> xr.Dataset:
    """Draw a path of future yields for each posterior draw.

    Parameters
    ----------
    {block} {idata} {horizon} {maturities}
    given : mapping or pandas.DataFrame, optional
        A scenario for a Gaussian block, with or without a floor: future values by maturity, in
        percent a year, or by the name of a macro series or proxy. Each is a number for every
        period, a list from the first period on, or a mapping or Series by horizon or date. NaN
        leaves a period free.
    noise : float or mapping, default 0
        The standard deviation of the `given` values, in their own units, for all or by series.
    measure : {"physical", "risk_neutral"}, default "physical"
        Risk-neutral paths are for pricing, and are no prediction. Their factors have the constant
        covariance that prices use, even if the block's volatility is dynamic. For many paths, or
        ones that fit a given curve, use `scenarios`.
    draws : int or "all", optional
        How many paths to draw, over all chains. By default there are 1,000, or fewer if the result
        would be large. If the fit has fewer draws, each serves several paths.
    random_seed : int, numpy.random.Generator, "block" or None, default "block"
        With "block" a call repeats exactly, and other blocks or fits get independent shocks. One
        number gives them all the same shocks, and None gives others at each call.
    {country}
        With one seed, every country's forecast follows the same paths. `given` is always about the
        home country.

    Returns
    -------
    xarray.Dataset
        Over (chain, draw, horizon, maturity), in percent a year: ``curve``, the model's yields, and
        ``yields``, which adds measurement error at the panel's maturities, and so is what would be
        observed. ``states`` holds the factors, and ``macro`` any other series. ``horizon`` counts
        from 1, and has a ``date``. A scenario adds each draw's ``log_density`` of it, and its
        ``distance`` from the plain forecast in standard deviations. Risk-neutral paths add the
        ``deflator`` of a payment at each horizon, and ``bond_price``, today's price of 1 then.
        In a model of several countries, ``abroad`` has all the others' observed yields.

    Warns
    -----
    UserWarning
        If the model finds a scenario all but impossible.

    Examples
    --------
    >>> tsm.forecast(block, idata, 6, given={"3m": [6.0, 5.75]}, draws=10)["yields"].dims
    ('chain', 'draw', 'horizon', 'maturity')
    """
    (own, years), horizon = chosen_curve(block, country, maturities), dated_horizon(block, horizon)
    if measure not in ("physical", "risk_neutral"):
        raise ValueError(f'measure must be "physical" or "risk_neutral", not {measure!r}.')
    if given is None and (np.ndim(noise) or noise != 0):
        raise ValueError(
            "noise applies only to conditional forecasts. Also pass given=, or leave it out."
        )
    if given is not None and measure != "physical":
        raise ValueError(
            "Paths that meet a scenario no longer price bonds. Give either given= or measure=."
        )
    if measure != "physical" and own is not block.spec:
        raise ValueError(
            "Risk-neutral paths are in the home country's currency, and the model has no exchange "
            f"rate. Leave country out, or make {country} the home country."
        )
    spec, scenario = block.spec, None if given is None else Scenario(block, given, noise, horizon)

    is_own = isinstance(random_seed, str) and one_of("random_seed", random_seed, ["block"])
    numbers = horizon * max(
        len(years), len(block.factor_names), len(spec.frames.get(ABROAD, {}).keys())
    )
    sample = Draws(block, idata, draws, 0 if is_own else random_seed, numbers, reuse=True)
    identity = f"{type(block).__name__} {block.name} {data_digest(block)}"

    def at_home(params: Params, rng: np.random.Generator) -> dict[str, Any]:
        # The last state comes from the stream that other analyses use, so that they agree on it.
        last = spec.draw_states(params, rng)[-1] if scenario is None else np.empty(0)
        rng = _own_stream(identity, params, rng) if is_own else rng
        if scenario is not None:
            return _conditional(scenario, params, years, rng)
        if measure == "physical":
            path = physical_paths(spec, params, last, 1, horizon, rng)[0]
            return series_along(spec, params, path, years, rng)
        path = risk_neutral_path(spec, params, last, horizon, rng)
        found = series_along(spec, params, path, years, rng)
        return found | _deflators(block, params, last, found["states"])

    def one(params: Params, rng: np.random.Generator) -> dict[str, Any]:
        found = at_home(params, rng)
        return (
            found if own is spec else found | _of_country(own, str(country), params, found, years)
        )

    variables: dict[str, tuple[tuple[str, ...], str]] = {
        **dict.fromkeys(("yields", "curve"), (("horizon", "maturity"), PERCENT)),
        "states": (("horizon", "factor"), block.spec.factors[0].units),
    }
    coords = {
        "horizon": np.arange(1, horizon + 1),
        "date": ("horizon", block.yields.calendar.after(block.yields.dates, horizon)),
        "maturity": years,
        "factor": list(block.factor_names),
    }
    if "macro" in block.spec.others:
        variables["macro"] = ("horizon", "series"), "each series' own"
        coords["series"] = list(block.spec.frames["macro"])
    if ABROAD in spec.others and measure == "physical":
        variables[ABROAD] = ("horizon", "series_abroad"), PERCENT
        coords["series_abroad"] = list(spec.frames[ABROAD])
    if measure != "physical":
        variables |= dict.fromkeys(("deflator", "bond_price"), (("horizon",), "per unit paid"))
    if scenario is None:
        return sample.collect(one, variables, coords)
    scenario.check(next(iter(sample))[0])
    variables |= {"log_density": ((), "log density"), "distance": ((), "standard deviations")}
    paths = sample.collect(one, variables, coords)
    scenario.warn_if_unheard_of(paths["distance"].values ** 2)
    return paths
