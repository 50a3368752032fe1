"""A portfolio's value, its key-rate durations, and the distribution of its profit at a horizon."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol, runtime_checkable

import numpy as np
import xarray as xr

from pymc_tsm._backend.compat import InferenceData
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm._backend.memory import check_memory
from pymc_tsm.analysis.given_curve import zero_curve
from pymc_tsm.analysis.risk.doubts import warn_of_dates, warn_of_late_payments, warn_of_quotes
from pymc_tsm.analysis.risk.futures import Curves, now_and_later
from pymc_tsm.analysis.risk.measures import CURRENCY, chosen_levels, tail_measures
from pymc_tsm.analysis.risk.positions import Position, position_of
from pymc_tsm.analysis.risk.valuation import Revaluation, check_within, discounts, linear_weights
from pymc_tsm.components.specification import Specification
from pymc_tsm.inference.draws import COPIES, Draws, chosen_years, dated_horizon
from pymc_tsm.inference.results import PERCENT, labelled
from pymc_tsm.models.panel import Maturities, PanelBlock
from pymc_tsm.parameters.supports import Params

# Paths are valued in chunks of about this many periods and payments in all, to bound the memory.
_CHUNK = 200_000


@runtime_checkable
class _HoldsMaturities(Protocol):
    """A curve that has yields only at some maturities, as a walk's or a VAR's does."""

    @property
    def labels(self) -> Sequence[str]:
        """Those maturities."""


def _observed_curve(spec: Specification, params: Params, years: Array) -> Callable[[Curves], Array]:
    """Return a function that gives the model's yields plus their interpolated pricing errors."""
    weights = linear_weights(years, spec.yields.maturities)
    if isinstance(spec.curve, _HoldsMaturities):
        return lambda curves: curves.yields @ weights
    wanted, held = (spec.curve.yields(spec, params, at) for at in (years, spec.yields.maturities))
    return lambda curves: (
        wanted.at(curves.states) + (curves.yields - held.at(curves.states)) @ weights
    )


def _sensitivities(position: Position, zero: Array, keys: Array) -> dict[str, tuple[Any, Any, str]]:
    """Return the value on a curve, and its derivatives in triangular shifts at the key rates."""
    values = position.amounts * discounts(zero, position.years)
    warn_of_quotes(position, values)
    slopes, value = linear_weights(position.years, keys) @ (position.years * values), values.sum()
    durations = slopes / (value if abs(value) > 1e-9 * abs(values).sum() else np.nan)
    return {
        "value": ((), value, CURRENCY),
        "market_value": ((), position.market_value, CURRENCY),
        "duration": ((), durations.sum(), "years"),
        "key_rate_duration": (("key_rate",), durations, "years"),
        "dv01": (("key_rate",), slopes / 10_000, f"{CURRENCY} a basis point"),
        "cash_flow": (("maturity",), position.amounts, CURRENCY),
        "zero": (("maturity",), zero, PERCENT),
    }


@with_fragments
def portfolio_risk(
    block: PanelBlock, idata: InferenceData, portfolio: Any, *, holdings: Any = None,
    settlement: Any = None, horizon: int = 1, level: float | Sequence[float] = 0.99,
    key_rates: Maturities | None = None, curve: Any = None, paths: int = 50_000,
    draws: int | None = None, random_seed: Any = 0,
) -> xr.Dataset:  # fmt: skip
    """Value a portfolio, and find its key-rate durations and its risk of loss at a horizon.

    It is valued on the panel's last observed curve, which is the model's plus its pricing errors,
    interpolated linearly and held flat beyond the panel's maturities. Later curves have the
    distribution of ``yields`` in `forecast`, with its errors, volatility, tails and parameters.

    Parameters
    ----------
    {block} {idata} {portfolio} {position} {risk_levels}
    key_rates : sequence, optional
        Maturities in years or as labels. By default, the panel's. Each shifts the continuously
        compounded zero curve by a triangle that ends at its neighbours. The outer two stay flat.
    {todays_curve}
        Its spread over the observed curve stays the same at each maturity. If it has a date, that
        is the default `settlement`.
    paths : int, default 50000
        How many later curves to draw, over all the posterior draws.
    {draws} {random_seed}

    Returns
    -------
    xarray.Dataset
        Amounts are in the portfolio's currency, and durations in years:

        ======================  ====================================================================
        ``value``               The present value, with accrued interest
        ``market_value``        The same at the bonds' quoted prices, or NaN for cash flows
        ``duration``            The value's relative fall in a parallel rise, or NaN if it is zero
        ``key_rate_duration``   The share of that at each ``key_rate``
        ``dv01``                The value that is lost if a key rate rises by a basis point
        ``profit``              By chain, draw and ``path``: the later value, plus the cash
                                received, less today's value
        ``expected_profit``     Its mean
        ``value_at_risk``       The loss that is not exceeded with the probability ``level``
        ``expected_shortfall``  The mean loss beyond that
        ``cash_flow``           The net payment at each ``maturity``
        ``zero``                The yield that discounts it, in percent a year
        ======================  ====================================================================

    Warns
    -----
    UserWarning
        If settlement is over a period and a week from the fit's last date, if the value misses the
        market value by over about 25 basis points of yield, or if payments come over a quarter
        later than the curve's data end. A walk or a VAR refuses any after its longest maturity.

    Notes
    -----
    The profit includes carry and the roll down the curve, and no cost of funding. Cash that is paid
    inside the horizon earns today's forward rate until then. Nothing defaults.

    Examples
    --------
    >>> flows = pd.Series({"2y": 100.0, "10y": -50.0})
    >>> risk = tsm.portfolio_risk(block, idata, flows, level=[0.95, 0.99], draws=20)
    >>> risk["value_at_risk"].dims, risk["key_rate_duration"].dims
    (('level',), ('key_rate',))
    """
    keys, spec = np.unique(chosen_years(block, key_rates)), block.spec
    horizon, levels = dated_horizon(block, horizon), chosen_levels(level, paths)
    check_memory(COPIES * paths, f"{paths:,} paths", "Ask for fewer.")
    given, last = None if curve is None else zero_curve(curve), block.yields.dates[-1]
    position = position_of(portfolio, holdings, settlement, (given and given.date) or last)
    if isinstance(spec.curve, _HoldsMaturities):
        why, remedy = "this model has only the panel's yields", "Use a model of the whole curve."
        check_within(position, block.yields.maturities[-1], why, remedy)
    sample = Draws(block, idata, draws, random_seed)
    held = Revaluation(position, horizon * block.period)
    warn_of_dates(block.yields, position.settlement, given)
    warn_of_late_payments(held.today.max(), block.yields, given)
    each = -(-paths // int(np.prod(sample.shape)))
    years, step = np.append(held.today, held.later), max(_CHUNK // (horizon + len(held.later)), 1)
    target, count = None if given is None else given(years), len(held.today)

    def one(params: Params, rng: np.random.Generator) -> dict[str, Array]:
        on_curve, profits = _observed_curve(spec, params, years), []
        for done in range(0, each, step):
            now, later = now_and_later(spec, params, (1, min(step, each - done), horizon), rng)
            own = on_curve(now)[0, 0]
            today = own if target is None else target
            moved = on_curve(later)[0] + today - own
            profits.append(held.profit(today[:count], moved[:, count:]))
        return {"profit": np.concatenate(profits), "zero": today[: count - 1]}

    variables = {"profit": (("path",), CURRENCY), "zero": (("payment",), PERCENT)}
    drawn = sample.collect(one, variables, {"path": np.arange(each), "payment": position.years})
    coords = {"maturity": position.years, "key_rate": keys, "level": list(levels)}
    results = _sensitivities(position, drawn["zero"].values.mean(axis=(0, 1)), keys)
    results["profit"] = drawn["profit"].dims, drawn["profit"].values, CURRENCY
    for name, values in tail_measures(drawn["profit"].values.ravel(), levels).items():
        results[name] = ("level",) * np.ndim(values), values, CURRENCY
    risk = labelled(
        results, {**drawn["profit"].coords, **coords},
        date=f"{position.settlement or last:%Y-%m-%d}", horizon=horizon,
    )  # fmt: skip
    risk["key_rate"].attrs["units"] = "years"
    return risk if np.ndim(level) else risk.isel(level=0)
