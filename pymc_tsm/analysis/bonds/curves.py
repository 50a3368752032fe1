"""The curves and the prices that a fit to bonds implies."""

import itertools
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_tsm._backend.checks import probability, warn_caller
from pymc_tsm._backend.compat import InferenceData
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.analysis.summaries import band_table, bands, interval_name
from pymc_tsm.data.bonds.coupons import to_frequency
from pymc_tsm.data.bonds.prices import Bonds, check_same_day
from pymc_tsm.data.extrapolation import REMEDY, ExtrapolationWarning
from pymc_tsm.data.maturities import to_label, to_years
from pymc_tsm.inference.draws import DrawCount, Draws
from pymc_tsm.inference.results import PERCENT
from pymc_tsm.models.bonds.block import BondBlock
from pymc_tsm.models.capabilities import HasBonds
from pymc_tsm.models.panel import Maturities
from pymc_tsm.parameters.supports import Params
from pymc_tsm.pricing.splines import par_schedules

PRICE = "per 100 of face"
_SAMPLE = ("chain", "draw")
_USUAL_YEARS = np.array([1 / 12, 0.25, 0.5, 1, 2, 3, 4, 5, 7, 10, 15, 20, 25, 30, 40, 50])


def check_bond_block(block: Any) -> None:
    """Raise unless an analysis was given a block on bonds."""
    if not isinstance(block, HasBonds):
        raise TypeError(
            f"Pass a Svensson, a SplineCurve or a CreditSpread first and its fit second, not "
            f"{type(block).__name__} first."
        )


def usual_years(shortest: float, longest: float) -> Array:
    """Return the round maturities in a range, or its ends if it has none."""
    inside = _USUAL_YEARS[(shortest <= _USUAL_YEARS) & (longest >= _USUAL_YEARS)]
    return inside if len(inside) else np.unique([min(shortest, longest), longest])


def _chosen_years(block: BondBlock, maturities: Maturities | None) -> Array:
    if maturities is None:
        return usual_years(block.bonds.maturities.min(), block.longest)
    return to_years(maturities)


def _warn_if_beyond(block: BondBlock, years: Array) -> None:
    if years.max() > block.longest:
        warn_caller(
            f"{years.max():.4g} years is beyond the longest bond that the curve rests on, at "
            f"{block.longest:.4g}. The forward rate is held flat from there, and the intervals "
            f"leave out the error of that guess. {REMEDY}",
            ExtrapolationWarning,
        )


@with_fragments
def curves(
    block: BondBlock,
    idata: InferenceData,
    maturities: Maturities | None = None,
    *,
    frequency: int | str | None = None,
    draws: DrawCount = None,
) -> xr.Dataset:
    """Return the posterior curves of a fit to bonds, and each bond's price and residual.

    Parameters
    ----------
    {bond_block} {idata}
    maturities : sequence, optional
        In years or as labels. By default, the round ones between the shortest and longest bond.
    frequency : {1, 2, 4, 12}, optional
        The par bonds' coupons a year. By default, that of most of the block's bonds.
    {draws}

    Returns
    -------
    xarray.Dataset
        Over ``chain``, ``draw`` and ``maturity``: ``forward`` and ``zero``, continuously
        compounded, and ``par``, in percent a year; and ``discount``. A `CreditSpread` adds
        ``spread`` and ``zero_spread``, by which its ``forward`` and ``zero`` exceed the base's.

        Over ``chain``, ``draw`` and ``bond``, per 100 of face: ``price``, the model's dirty price,
        and ``residual``, the observed one less that. ``mad`` and ``rmse`` are the mean absolute and
        root-mean-square residual of the posterior mean prices.

        A `SplineCurve` adds ``smoothing``, each draw's ``(error_sd / knot_sd) ** 2``.

    Warns
    -----
    ExtrapolationWarning
        If a maturity is beyond the longest bond.

    Examples
    --------
    {make_curve}
    >>> tsm.curves(curve, curve.start(), ["2y", "10y"])["zero"].dims
    ('chain', 'draw', 'maturity')
    """
    check_bond_block(block)
    bonds, years = block.bonds, _chosen_years(block, maturities)
    coupons = bonds.conventions.frequency if frequency is None else to_frequency(frequency)
    sample = Draws(block, idata, draws, 0, max(len(years), len(bonds)))
    _warn_if_beyond(block, years)
    rates, annuities = block.rates_at(years), block.pricer(par_schedules(years, coupons))
    by_maturity, observed = ("maturity",), bonds.prices
    variables: dict[str, Any] = {
        **dict.fromkeys(("forward", "zero", "par"), (by_maturity, PERCENT)),
        "discount": (by_maturity, "per 1 paid"),
        **dict.fromkeys(("price", "residual"), (("bond",), PRICE)),
    }
    if "spread" in block.parameters:
        variables |= dict.fromkeys(("spread", "zero_spread"), (by_maturity, PERCENT))
    elif "knot_sd" in block.parameters:
        variables["smoothing"] = ((), "ratio of variances")

    def one(params: Params, _: np.random.Generator) -> dict[str, Any]:
        found, prices = rates(params), block.prices(params)
        found["discount"] = np.exp(-years * found["zero"] / 100)
        found["par"] = 100 * (1 - found["discount"]) / annuities(params)
        if "smoothing" in variables:
            found["smoothing"] = (params["error_sd"] / params["knot_sd"]) ** 2
        return {**found, "price": prices, "residual": observed - prices}

    result = sample.collect(one, variables, {"maturity": years, "bond": bonds.labels})
    misses = result["residual"].mean(_SAMPLE).values
    result["mad"] = (), abs(misses).mean(), {"units": PRICE}
    result["rmse"] = (), np.sqrt((misses**2).mean()), {"units": PRICE}
    result["par"].attrs["coupons_a_year"] = coupons
    return result.assign_coords(years=("bond", bonds.maturities))


def curves_on_grids(
    block: BondBlock, idata: InferenceData, *grids: Array | None
) -> list[xr.Dataset]:
    """Return `curves` at each of some sets of years, in one pass. None is the default set."""
    years = [_chosen_years(block, grid) for grid in grids]
    found, ends = curves(block, idata, np.concatenate(years)), np.cumsum([0, *map(len, years)])
    return [found.isel(maturity=slice(*part)) for part in itertools.pairwise(ends)]


@with_fragments
def price_bonds(
    block: BondBlock,
    idata: InferenceData,
    bonds: Any,
    *,
    prob: float = 0.9,
    draws: DrawCount = None,
    random_seed: Any = 0,
    **options: Any,
) -> xr.Dataset:
    """Price other bonds on a fitted curve, with intervals.

    Parameters
    ----------
    {bond_block} {idata}
    bonds : Bonds, pandas.DataFrame or mapping
        The bonds, or their terms as `Bonds` takes them but with no prices, such as
        ``{"maturity": "2031-05-15", "coupon": 4.25}``. Conventions that are not given are taken
        from the block's bonds.
    {prob} {draws} {random_seed}
    **options
        For such terms: ``frequency``, ``day_count``, ``end_of_month``, ``units`` or ``dayfirst``.

    Returns
    -------
    xarray.Dataset
        Per 100 of face. Over ``chain``, ``draw`` and ``bond``: ``price``, the model's dirty price;
        ``clean_price``; and ``market_price``, a dirty price with a pricing error like those of the
        block's bonds. Over ``bond``: ``accrued``, and ``lower`` and ``upper``, the predictive
        interval of ``market_price``.

    Warns
    -----
    ExtrapolationWarning
        If a bond is beyond the block's longest.

    Examples
    --------
    {make_curve}
    >>> bond = {"maturity": "2031-05-15", "coupon": 4.25}
    >>> tsm.price_bonds(curve, curve.start(), bond, draws=10)["clean_price"].shape
    (1, 10, 1)
    """
    check_bond_block(block)
    probability("prob", prob)
    if not isinstance(bonds, Bonds):
        bonds = Bonds.unpriced(bonds, block.bonds.conventions, **options)
    check_same_day(bonds, block.bonds)
    sample = Draws(block, idata, draws, random_seed, len(bonds))
    _warn_if_beyond(block, bonds.maturities)
    pricer, accrued = block.pricer(bonds.cash_flows), bonds.accrued
    scales = block.error_scales(bonds)

    def one(params: Params, rng: np.random.Generator) -> dict[str, Array]:
        prices = pricer(params)
        market = prices + block.draw_errors(params, scales, rng)
        return {"price": prices, "clean_price": prices - accrued, "market_price": market}

    variables = dict.fromkeys(("price", "clean_price", "market_price"), (("bond",), PRICE))
    result = sample.collect(one, variables, {"bond": bonds.labels})
    result["accrued"] = "bond", accrued, {"units": PRICE}
    for name, end in bands(result["market_price"], prob)[["lower", "upper"]].items():
        result[name] = end.assign_attrs(units=PRICE, interval=interval_name(prob))
    return result.assign_coords(years=("bond", bonds.maturities))


def bond_table(block: BondBlock, found: xr.Dataset) -> pd.DataFrame:
    """Return the bonds' table with their mean fitted prices and residuals, given their `curves`."""
    means = found[["price", "residual"]].mean(_SAMPLE)
    return block.bonds.frame.assign(fitted_price=means["price"], residual=means["residual"])


def rate_summary(found: xr.Dataset, prob: float) -> pd.DataFrame:
    """Return the rates in a result of `curves` as text: by maturity, a mean and an interval."""
    names = [name for name in ("zero", "forward", "par", "spread") if name in found]
    form = "{:z.2f} ({:z.2f}, {:z.2f})".format
    cells = {name: [form(*row) for row in band_table(found[name], prob).values] for name in names}
    return pd.DataFrame(cells, [to_label(years) for years in found["maturity"].values])
