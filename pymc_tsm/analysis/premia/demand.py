"""What demand does to yields, in a block with a demand factor."""

from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from pymc_tsm._backend.checks import warn_caller
from pymc_tsm._backend.compat import InferenceData
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.analysis.dates import chosen_rows
from pymc_tsm.components.measurements.proxies import LOADING_UNITS, DemandProxies
from pymc_tsm.components.rates import LinearRates
from pymc_tsm.data.errors import listing
from pymc_tsm.inference.draws import DrawCount, Draws, check_panel_block, chosen_years
from pymc_tsm.inference.results import PERCENT, POINTS
from pymc_tsm.models.capabilities import HasDemand
from pymc_tsm.models.panel import Maturities, PanelBlock
from pymc_tsm.parameters.supports import Params

# A loading's sign is in doubt if over this share of its draws are on each side of zero.
_DOUBT = 0.025


def _check_block(block: Any) -> None:
    check_panel_block(block)
    if not isinstance(block, HasDemand):
        raise TypeError(f"{type(block).__name__} has no demand factor. Use PreferredHabitat.")


def _proxies(block: PanelBlock) -> DemandProxies:
    _check_block(block)
    if (proxies := cast(HasDemand, block).demand_proxies) is None:
        raise ValueError(
            'This block has no demand proxies. Give it demand=; with proxies="regression" it can '
            "use the draws that you have."
        )
    return proxies


def _on_demand(block: PanelBlock, params: Params, years: Array) -> Array:
    """Return each yield's loading on the demand factor, which is the last."""
    return cast(LinearRates, block.spec.curve.yields(block.spec, params, years)).design[:, -1]


def _check_signs(loadings: xr.DataArray, name: str) -> None:
    """Warn unless a proxy clearly rises with demand, since its effects divide by its loading."""
    falling = float((loadings > 0).mean())
    if falling > 1 - _DOUBT:
        warn_caller(
            f"The proxy {name} falls when demand rises, so a rise in it comes with higher yields. "
            "Unless it measures supply, it is a poor proxy."
        )
    elif falling > _DOUBT:
        warn_caller(
            f"The proxy {name} is hardly tied to demand: its loading is positive in {falling:.0%} "
            "of the draws. Its effect divides by that loading, so it has no mean, and even its "
            "sign is unknown. Use quantiles, or a better proxy."
        )


@with_fragments
def demand_loadings(
    block: PanelBlock, idata: InferenceData, *, draws: DrawCount = None, random_seed: Any = 0
) -> xr.Dataset:
    """Draw each proxy's relation to the factors.

    With ``proxies="joint"`` these are the posterior's own draws. With ``"regression"`` each is a
    draw from the regression on one path of the factors, which the yields alone determine.

    Parameters
    ----------
    {demand_block} {idata} {draws} {random_seed}

    Returns
    -------
    xarray.Dataset
        ``demand_intercept`` and ``demand_sd`` over (chain, draw, proxy), in each proxy's unit, and
        ``demand_loading`` over (chain, draw, proxy, factor), in that unit a percentage point.

    Examples
    --------
    {make_habitat}
    >>> tsm.demand_loadings(habitat, habitat.start())["demand_loading"].dims
    ('chain', 'draw', 'proxy', 'factor')
    """
    coords = {"proxy": list(_proxies(block).values), "factor": list(block.factor_names)}
    return Draws(block, idata, draws, random_seed).collect(
        lambda params, rng: _proxies(block).terms(
            block.spec, params, block.spec.draw_states(params, rng), rng
        ),
        {
            each.name: (tuple(each.axes), each.units)
            for each in _proxies(block).parameters(block.spec)
        },
        coords,
    )


@with_fragments
def demand_impact(
    block: PanelBlock,
    idata: InferenceData,
    change: Any = 1.0,
    *,
    maturities: Maturities | None = None,
    draws: DrawCount = None,
    random_seed: Any = 0,
) -> xr.Dataset:
    """Draw the effect on each yield of a change in demand, as measured by each proxy.

    The demand factor moves by the change over the proxy's loading on it, and the short rate stays
    as it is. All of the effect is term premium. The proxies measure one factor, so their effects
    are rival estimates, and are not to be added.

    Parameters
    ----------
    {demand_block} {idata} {change} {maturities} {draws} {random_seed}

    Returns
    -------
    xarray.Dataset
        ``impact`` over (chain, draw, proxy, maturity), in percentage points, and the ``loading``
        that it divides by. A ratio has heavy tails, so summarise it by quantiles.

    Warns
    -----
    UserWarning
        If a proxy does not clearly rise with demand.

    {references} {kaminska_zinna}

    Examples
    --------
    {make_habitat}
    >>> point = habitat.start() | {"demand_loading": [[0.0, -2.0]]}
    >>> tsm.demand_impact(habitat, point, {"holdings": 5})["impact"].dims
    ('chain', 'draw', 'proxy', 'maturity')
    """
    names, years = list(_proxies(block).values), chosen_years(block, maturities)
    changes = dict(change.items()) if hasattr(change, "items") else dict.fromkeys(names, change)
    sizes, places = np.array(list(changes.values())), [_place(block, name) for name in changes]
    if not (
        sizes.shape == (len(changes),)
        and len(changes)
        and sizes.dtype.kind in "iuf"
        and np.isfinite(sizes).all()
    ):
        raise ValueError(
            f"change must be a number, or map proxies to numbers, as {{{names[0]!r}: 5}}, not "
            f"{change!r}."
        )

    def one(params: Params, rng: np.random.Generator) -> dict[str, Array]:
        slopes = _slopes(block, params, block.spec.draw_states(params, rng), rng, places)
        design = _on_demand(block, params, years)
        return {"impact": np.outer(sizes / slopes, design), "loading": slopes}

    found = Draws(block, idata, draws, random_seed, len(sizes) * len(years)).collect(
        one,
        {
            "impact": (("proxy", "maturity"), POINTS),
            "loading": (("proxy",), LOADING_UNITS),
        },
        {"proxy": list(changes), "change": ("proxy", sizes), "maturity": years},
    )
    for name in changes:
        _check_signs(found["loading"].sel(proxy=name), name)
    return found


def _place(block: PanelBlock, proxy: Any) -> int:
    names = list(_proxies(block).values)
    if not isinstance(proxy, str) or proxy not in names:
        raise ValueError(f"There is no proxy {proxy!r}. Choose from {listing(names)}.")
    return names.index(proxy)


def _slopes(
    block: PanelBlock, params: Params, path: Array, rng: np.random.Generator, places: list[int]
) -> Array:
    """Return the loadings on the demand factor of the proxies at some places."""
    slopes = _proxies(block).terms(block.spec, params, path, rng)["demand_loading"][places, -1]
    if np.any(slopes == 0):
        raise ValueError(
            "A proxy's loading on demand is exactly zero, so a change in it says nothing of "
            "demand. Choose another proxy, or estimate demand_loading."
        )
    return slopes


@with_fragments
def counterfactual(
    block: PanelBlock,
    idata: InferenceData,
    since: Any,
    *,
    proxy: str | None = None,
    maturities: Maturities | None = None,
    draws: DrawCount = None,
    random_seed: Any = 0,
) -> xr.Dataset:
    """Draw the yields that would have been, had demand stayed at its level on some date.

    The short rate keeps its path, and investors keep their beliefs about how demand moves.

    Parameters
    ----------
    block : PreferredHabitat
        It needs proxies for demand only if `proxy` is given.
    {idata} {since} {maturities} {draws} {random_seed}

    Returns
    -------
    xarray.Dataset
        ``counterfactual`` and ``fitted`` yields in percent a year, and the ``impact``, which is the
        second less the first. Each is over (chain, draw, date, maturity), from `since` on. With a
        proxy there is also its ``loading``.

    Warns
    -----
    UserWarning
        If the proxy does not clearly rise with demand.

    Examples
    --------
    >>> habitat = tsm.PreferredHabitat(yields)
    >>> tsm.counterfactual(habitat, habitat.start(), "1988-01", draws=10)["impact"].dims
    ('chain', 'draw', 'date', 'maturity')
    """
    _check_block(block)
    if since is None or pd.api.types.is_list_like(since):
        raise ValueError(f'since must be one date, such as "2008-11", not {since!r}.')
    years, (row,) = chosen_years(block, maturities), chosen_rows(block.yields, since)
    dates, by_date = block.yields.dates[row:], ("date", "maturity")
    variables = {"counterfactual": (by_date, PERCENT), "fitted": (by_date, PERCENT)}
    extra: dict[str, Any] = {"impact": (by_date, POINTS)}
    if proxy is not None:
        place = _place(block, proxy)
        series = _proxies(block).values.iloc[:, place]
        extra["loading"] = (), LOADING_UNITS
        if np.isnan(series.iloc[row]):
            known = series.dropna().index
            raise ValueError(
                f"The proxy {proxy} is missing on {dates[0]:%Y-%m-%d}. Choose a date on which it "
                f"is known; the nearest is {known[abs(known - dates[0]).argmin()]:%Y-%m-%d}."
            )

    def one(params: Params, rng: np.random.Generator) -> dict[str, Any]:
        path = block.spec.draw_states(params, rng)
        level, slope = path[:, -1], 1.0
        if proxy is not None:
            level, slope = series.to_numpy(), _slopes(block, params, path, rng, [place])[0]
        impact = np.outer((level[row:] - level[row]) / slope, _on_demand(block, params, years))
        fitted = block.spec.yields_at(params, path[row:], years)
        return {
            "counterfactual": fitted - impact,
            "fitted": fitted,
            "impact": impact,
            "loading": slope,
        }

    found = Draws(block, idata, draws, random_seed, len(dates) * len(years)).collect(
        one, variables | extra, {"date": dates, "maturity": years}
    )
    if proxy is not None:
        _check_signs(found["loading"], proxy)
    return found
