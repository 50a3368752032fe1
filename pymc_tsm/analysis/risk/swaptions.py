"""European swaptions under a model, and their normal implied volatilities."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
import xarray as xr

from pymc_tsm._backend.checks import one_of, positive_integer, warn_caller
from pymc_tsm._backend.compat import InferenceData
from pymc_tsm._backend.docstrings import with_fragments
from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm._backend.memory import check_memory
from pymc_tsm.analysis.forecasting.paths import log_deflators
from pymc_tsm.analysis.given_curve import zero_curve
from pymc_tsm.analysis.risk.doubts import warn_of_dates, warn_of_late_payments
from pymc_tsm.analysis.risk.swap_options import gaussian_values, simulated_values
from pymc_tsm.analysis.risk.valuation import discounts
from pymc_tsm.analysis.scenarios.states import priced_only, sampled_states
from pymc_tsm.components.rates import matrix_root
from pymc_tsm.components.specification import Specification
from pymc_tsm.data.errors import listing
from pymc_tsm.data.maturities import to_label, to_years
from pymc_tsm.data.yields import Yields
from pymc_tsm.inference.draws import COPIES, AtMost, DrawCount, Draws, check_panel_block
from pymc_tsm.inference.results import PERCENT, is_point
from pymc_tsm.models.panel import Maturities, PanelBlock
from pymc_tsm.parameters.supports import Params
from pymc_tsm.statespace.equation import StateEquation

_DRAWS, _NOTIONAL, _BASIS_POINTS = AtMost(100), "percent of the notional", "basis points a year"
# A strike of this many percent is surely in basis points.
_HIGHEST_STRIKE = 100
# Strikes that are all this many times below the yields may be decimals.
_DECIMAL_RATIO = 30
# Below this share of the annuity, a value is mostly rounding error and implies no volatility.
_NEGLIGIBLE = 1e-13
# Paths are made in batches that hold about this many numbers, to bound the memory.
_BATCH_NUMBERS = 1_000_000


@dataclass(frozen=True)
class _Grid:
    """The swaptions' expiries in years, and each tenor's number of fixed payments."""

    expiries: Array
    counts: np.ndarray
    frequency: int
    period: float

    @cached_property
    def terms(self) -> Array:
        """The years from an expiry to each fixed payment of the longest swap."""
        return np.arange(1, self.counts.max() + 1) / self.frequency

    @cached_property
    def years(self) -> Array:
        """The years from today, by expiry, to that expiry and then to those payments."""
        return self.expiries[:, None] + np.append(0, self.terms)

    @cached_property
    def steps(self) -> list[tuple[int, float]]:
        """Each expiry's number of periods, rounded up, and its share of their shocks' size."""
        whole = np.maximum(np.ceil(self.expiries / self.period - 1e-9), 1)
        shares = np.sqrt(self.expiries / self.period / whole)
        return list(zip(whole.astype(int).tolist(), shares.tolist(), strict=True))


def _loadings(grid: _Grid, design: Array, step: StateEquation) -> Iterator[Array]:
    """Yield each expiry's loadings of log bond prices. No change of numeraire alters them."""
    slopes = np.vstack([0 * design[0], grid.terms[:, None] * design / 100])
    for periods, share in grid.steps:
        yield share * slopes @ matrix_root(step.over(periods).shock_cov)


def _deflated_bonds(
    grid: _Grid, spec: Specification, params: Params, state: Array, paths: int,
    rng: np.random.Generator,
) -> list[Array]:  # fmt: skip
    """Return each expiry's (paths, payments) deflated bond prices, on risk-neutral paths."""
    sampler = priced_only(spec, spec.curve.risk_neutral(spec, params))
    short, bonds = (
        spec.curve.yields(spec, params, years) for years in (np.array([spec.period]), grid.terms)
    )
    ends, shares = map(np.array, zip(*grid.steps, strict=True))
    size, batches = max(_BATCH_NUMBERS // (ends.max() * len(state)), 1), []
    for done in range(0, paths, size):
        # Hedged at the money, a payoff is even in the shocks, so a mirrored path would add nothing.
        states = sampled_states(sampler, state, min(size, paths - done), ends.max(), False, rng)
        rolled = log_deflators(short.at(states[:, :-1])[..., 0], spec.period)[:, ends - 1, None]
        held = rolled - grid.terms * bonds.at(states[:, ends]) / 100
        batches.append(np.exp(shares[:, None] * np.concatenate([rolled, held], axis=2)))
    return list(np.concatenate(batches).swapaxes(0, 1))


def _implied(value: float, gap: float, years: float) -> tuple[float, float]:
    """Return the normal volatility of an option out of the money by `gap`, and its vega.

    The value is for an annuity of 1, and rates are decimals.
    """
    import QuantLib as ql

    if not value > _NEGLIGIBLE:
        return np.nan, np.nan
    volatility = ql.bachelierBlackFormulaImpliedVol(ql.Option.Call, gap, 0.0, years, value)
    return volatility, np.sqrt(years / 2 / np.pi) * np.exp(-((gap / volatility) ** 2) / years / 2)


def _priced(
    grid: _Grid, prices: Array, laws: Sequence[Array], is_gaussian: bool, strikes: Array | None,
    side: int,
) -> dict[str, Array]:  # fmt: skip
    """Return the results, given today's bond prices and each expiry's loadings or paths."""
    annuities = prices[:, 1:].cumsum(axis=1)[:, grid.counts - 1] / grid.frequency
    forwards = (prices[:, :1] - prices[:, grid.counts]) / annuities
    gaps = 0 * forwards[..., None] if strikes is None else strikes / 100 - forwards[..., None]
    values, errors = np.zeros((2, *gaps.shape))
    for i, j in np.ndindex(forwards.shape):
        end, rates = grid.counts[j] + 1, forwards[i, j] + gaps[i, j]
        payments = -np.outer(rates / grid.frequency, np.ones(end))
        payments[:, 0], payments[:, -1] = 1, payments[:, -1] - 1
        # The option that is out of the money is the more precise, and parity gives the other.
        present, sides = payments * prices[i, :end], np.where(gaps[i, j] < 0, -1.0, 1.0)
        if is_gaussian:
            values[i, j] = gaussian_values(present, laws[i][:end], sides)
        else:
            values[i, j], errors[i, j] = simulated_values(present, laws[i][:, :end], sides)
    unit, years = annuities[..., None], grid.expiries[:, None, None]
    volatility, vega = np.vectorize(_implied)(values / unit, abs(gaps), years)
    return {
        "price": 100 * (values.clip(0) + unit * np.maximum(-side * gaps, 0)),
        "price_se": 100 * errors,
        "normal_volatility": 10_000 * volatility,
        "normal_volatility_se": 10_000 * errors / unit / vega,
        "forward": 100 * forwards,
        "annuity": annuities,
    }


def _checked_grid(expiries: Maturities, tenors: Array, frequency: int, period: float) -> _Grid:
    if positive_integer("frequency", frequency) not in (1, 2, 4, 12):
        raise ValueError(f"frequency must be 1, 2, 4 or 12 payments a year, not {frequency}.")
    counts = (tenors * frequency).round().astype(int)
    if (broken := ~np.isclose(counts, tenors * frequency) | (counts < 1)).any():
        raise ValueError(
            f"The tenor {listing(map(to_label, tenors[broken]))} is no whole number of fixed "
            f"payments, at {frequency} a year. Change it, or pass another frequency=."
        )
    return _Grid(to_years(expiries), counts, frequency, period)


def _checked_strikes(strikes: Any, yields: Yields) -> Array:
    try:
        rates = np.array(strikes, float, ndmin=1)
    except (TypeError, ValueError):
        rates = np.empty(0)
    if rates.ndim > 1 or not (rates.size and (abs(rates) < _HIGHEST_STRIKE).all()):
        raise ValueError(
            f"strikes must be swap rates in percent a year, such as 4.5 or [3, 4, 5], not "
            f"{strikes!r}. Leave it out for swaptions at the money."
        )
    latest = float(yields.frame.ffill().iloc[-1].mean())
    if rates.min() > 0 and rates.max() < latest / _DECIMAL_RATIO:
        warn_caller(
            f"The strikes are at most {rates.max():g}%, and yields are near {latest:.2g}%. If they "
            "are decimals, multiply them by 100."
        )
    return rates


def _warn_of_unreached(volatility: xr.DataArray, paths: int) -> None:
    """Warn if only some draws' paths reach a strike, since a mean would skip the calmer draws."""
    share = volatility.isnull().mean(["chain", "draw"])
    if (partly := (share > 0) & (share < 1)).any():
        strikes = volatility["strike"].values[partly.any(["expiry", "tenor"]).values]
        warn_caller(
            f"At the strike {listing(f'{each:g}' for each in strikes)}, rates never reach the "
            "money in some draws. Their volatility is NaN, so a mean that skips them is too high. "
            f"Choose strikes nearer the forward rate, or simulate more than {paths:,} paths."
        )


@with_fragments
def swaption_prices(
    block: PanelBlock, idata: InferenceData, expiries: Maturities, tenors: Maturities, *,
    strikes: float | Sequence[float] | None = None, kind: Literal["payer", "receiver"] = "payer",
    frequency: int = 1, curve: Any = None, paths: int = 2000, draws: DrawCount = None,
    random_seed: Any = 0,
) -> xr.Dataset:  # fmt: skip
    """Price European swaptions at the panel's last date, for each posterior draw.

    A Gaussian curve is priced by quadrature, with no simulation. Any other, such as one with a
    floor, is priced on risk-neutral paths. Prices use the factors' constant covariance even if the
    block's volatility is dynamic, since bonds do not span that volatility.

    Parameters
    ----------
    {block}
        It must rule out arbitrage, which the baselines do not.
    {idata}
    expiries, tenors : sequence
        The options' lives, and then their swaps', in years or as labels. Every pair is priced.
    strikes : float or list of float, optional
        Fixed rates in percent a year. A list adds the dimension ``strike``. By default each
        swaption is at the money, at its own draw's forward swap rate.
    kind : {"payer", "receiver"}, default "payer"
        Whether the holder may pay the fixed rate, or receive it.
    frequency : {1, 2, 4, 12}, default 1
        Fixed payments a year.
    {todays_curve}
        A deterministic shift of the short rate makes the model reprice it, and moves any floor
        too. By default it is the model's own, at the last date's filtered state.
    paths : int, default 2000
        How many paths each draw simulates, if the curve is not Gaussian.
    draws : int or "all", optional
        How many posterior draws to use, evenly thinned, over all chains. The default is 100.
    {random_seed}

    Returns
    -------
    xarray.Dataset
        Over (chain, draw, expiry, tenor): ``price``, in percent of the notional; Bachelier's
        ``normal_volatility``, in basis points a year; their Monte Carlo standard errors,
        ``price_se`` and ``normal_volatility_se``, which are 0 under quadrature; the ``forward``
        swap rate, in percent a year; and the ``annuity``, the value of 1 a year on the fixed leg's
        dates. The volatility is NaN at a strike that rates never reach, or that no path does.

    Warns
    -----
    UserWarning
        If only some draws reach a strike, if `curve` is of another time than the fit's last date,
        or if a swap ends over a quarter later than the curve's data.

    Notes
    -----
    One curve both discounts and sets the floating rate. An expiry inside one of the panel's periods
    has the variance a year of that period's end.

    Examples
    --------
    >>> tsm.swaption_prices(block, idata, ["1y", "5y"], "5y", draws=10)["normal_volatility"].dims
    ('chain', 'draw', 'expiry', 'tenor')
    """
    check_panel_block(block)
    spec, lengths = block.spec, to_years(tenors)
    side = 1 if one_of("kind", kind, ["payer", "receiver"]) == "payer" else -1
    grid = _checked_grid(expiries, lengths, frequency, block.period)
    rates = None if strikes is None else _checked_strikes(strikes, block.yields)
    size = COPIES * positive_integer("paths", paths, 100) * grid.years.size
    check_memory(size, f"{paths:,} paths", "Ask for fewer paths or expiries.")
    given = None if curve is None else zero_curve(curve)
    target = None if given is None else given(grid.years)
    coords = {
        "expiry": grid.expiries,
        "tenor": lengths,
        "strike": [0.0] if rates is None else rates,
    }
    draws = _DRAWS if draws is None and not is_point(idata) else draws
    sample = Draws(block, idata, draws, random_seed, int(np.prod([*map(len, coords.values())])))
    spec.curve.risk_neutral(spec, next(iter(sample))[0])  # A baseline refuses here.
    warn_of_dates(block.yields, None, given)
    warn_of_late_payments(grid.years.max(), block.yields, given)

    def one(params: Params, rng: np.random.Generator) -> dict[str, Array]:
        step, zero = spec.curve.risk_neutral(spec, params), target
        bonds: Any = spec.curve.yields(spec, params, grid.terms)
        state = spec.likelihood.filtered(spec, params)[0][-1]
        if zero is None:
            zero = spec.yields_at(params, state, grid.years.ravel()).reshape(grid.years.shape)
        prices = discounts(zero, grid.years)
        if bonds.is_linear and isinstance(step, StateEquation):
            return _priced(grid, prices, [*_loadings(grid, bonds.design, step)], True, rates, side)
        deflated = _deflated_bonds(grid, spec, params, state, paths, rng)
        return _priced(grid, prices, deflated, False, rates, side)

    swaps, options = ("expiry", "tenor"), ("expiry", "tenor", "strike")
    variables: dict[str, tuple[tuple[str, ...], str]] = {
        **dict.fromkeys(("price", "price_se"), (options, _NOTIONAL)),
        **dict.fromkeys(("normal_volatility", "normal_volatility_se"), (options, _BASIS_POINTS)),
        "forward": (swaps, PERCENT),
        "annuity": (swaps, "years"),
    }
    result = sample.collect(one, variables, coords).assign_attrs(kind=kind)
    _warn_of_unreached(result["normal_volatility"], paths)
    for name, units in {"expiry": "years", "tenor": "years", "strike": PERCENT}.items():
        result[name].attrs["units"] = units
    return result if np.ndim(np.array(strikes)) else result.isel(strike=0, drop=strikes is None)
