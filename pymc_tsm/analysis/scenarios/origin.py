"""Where one draw's paths start, and the deterministic shift that fits them to today's curve.

The shift is that of Brigo and Mercurio (2001). It depends on the horizon and the maturity but not
on the path, so it changes no spread between paths.
"""

from typing import NamedTuple

import numpy as np

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.analysis.scenarios.plan import Plan, places_of
from pymc_tsm.analysis.scenarios.prices import calibrated_prices, quoted_prices
from pymc_tsm.models.panel import PanelBlock
from pymc_tsm.parameters.supports import Params


class Shift(NamedTuple):
    """What is added, by horizon, to yields and short rates in percent, and to log deflators."""

    yields: Array | float = 0.0
    short_rate: Array | float = 0.0
    log_deflator: Array | float = 0.0


class Origin(NamedTuple):
    """One draw's parameters, state and shift, with the log prices today that its paths should give.

    `variances` are those of `MeanPrices`. Real-world paths without a curve have no prices.
    """

    params: Params
    state: Array
    shift: Shift = Shift()
    log_prices: Array | None = None
    variances: Array | None = None


def origin_of(
    block: PanelBlock, plan: Plan, target: Array | None, pairs: int, draw: int, params: Params,
    rng: np.random.Generator | None,
) -> Origin:  # fmt: skip
    """Return a draw's origin.

    Parameters
    ----------
    block, plan
    target : (terms,) array or None
        The log prices of the user's curve.
    pairs : int
        How many pairs of paths calibrate the shift. With 0, the curve's formula is taken as exact.
    draw, params
    rng : numpy.random.Generator or None
        It draws today's state. Without it, that state is at its mean.
    """
    spec = block.spec
    states = spec.draw_states(params, rng) if rng else spec.likelihood.filtered(spec, params)[0]
    params, state = {n: v for n, v in params.items() if n != "states"}, np.array(states[-1])
    if target is None and not plan.risk_neutral:
        return Origin(params, state)
    if pairs:
        means = calibrated_prices(spec, params, state, plan, draw, pairs, target is not None)
    else:
        means = quoted_prices(spec, params, state, plan)
    if not (np.isfinite(means.deflators).all() and np.isfinite(means.bonds).all()):
        raise ValueError(
            f"The model has no finite prices as far as {plan.terms[-1]:g} years, which is the "
            "horizon plus the longest maturity. Give a shorter horizon or shorter maturities."
        )
    wanted, times = means.deflators if target is None else target, spec.period * plan.horizons
    gaps = wanted - means.deflators
    now, following = (gaps[places_of(plan.terms, times + later)] for later in (0, spec.period))
    due = wanted[places_of(plan.terms, times[:, None] + plan.years)]
    shift = Shift(
        100 * (now[:, None] + means.bonds - due) / plan.years,
        100 * (now - following) / spec.period,
        now,
    )
    return Origin(params, state, shift, wanted, means.variances)


def rates_today(block: PanelBlock, plan: Plan, origin: Origin) -> Array:
    """Return the short rate and then the yields from which a draw's paths start, in percent."""
    years = np.append(plan.period, plan.years)
    if origin.log_prices is None:
        return block.spec.yields_at(origin.params, origin.state, years)
    return -100 * origin.log_prices[places_of(plan.terms, years)] / years
