"""What one draw's risk-neutral paths are worth on average, before any shift."""

from typing import NamedTuple

import numpy as np

from pymc_tsm._backend.kernels.jit import Array
from pymc_tsm.analysis.forecasting.paths import log_deflators, log_prices
from pymc_tsm.analysis.scenarios.moments import RunningMoments
from pymc_tsm.analysis.scenarios.plan import Plan, places_of
from pymc_tsm.analysis.scenarios.states import priced_only, sampled_states
from pymc_tsm.components.curves.affine import AffineCurve, average_rate
from pymc_tsm.components.protocols import HasPricing
from pymc_tsm.components.rates import LinearRates
from pymc_tsm.components.specification import Specification
from pymc_tsm.parameters.supports import Params
from pymc_tsm.statespace.equation import StateEquation

# A formula's error changes slowly, so bonds are valued at horizons that grow by this factor.
_KNOT_GROWTH = 1.15
# No scenario set has this stream, since theirs come from spawned seeds.
_STREAM = 20_160_301


class MeanPrices(NamedTuple):
    """The logarithms of some means over paths.

    Attributes
    ----------
    deflators : (terms,) array
        Those of the deflators, at the plan's ``terms``.
    bonds : (horizons, maturities) array
        Those of the deflated prices of bonds.
    variances : (horizons, 1 + maturities) array or None
        The variances of both logarithms at the plan's horizons, if they are estimates.
    """

    deflators: Array
    bonds: Array
    variances: Array | None = None


def quoted_prices(spec: Specification, params: Params, state: Array, plan: Plan) -> MeanPrices:
    """Return the means for a curve whose formula is exact: they are its prices today."""
    logs, short = log_prices(spec, params, state, plan.terms), np.array([spec.period])
    rate = spec.curve.yields(spec, params, short)
    # The first deflator is known today, so not even a quadrature's error should part them.
    logs[places_of(plan.terms, short)] = log_deflators(rate.at(state), spec.period)
    if (beyond := np.isnan(logs)).any():
        # No such bond is traded, but rolling one-period bonds still gives its payment a value.
        step, years = spec.curve.risk_neutral(spec, params), plan.terms[beyond]
        if isinstance(step, StateEquation) and isinstance(rate, LinearRates):
            linear = rate.intercept[0], rate.design[0]
            averages = average_rate(linear, step, years / spec.period, spec.period / 200)
            logs[beyond] = -years * averages.at(state) / 100
    payments = spec.period * plan.horizons[:, None] + plan.years
    return MeanPrices(logs, logs[places_of(plan.terms, payments)])


def calibrated_prices(
    spec: Specification, params: Params, state: Array, plan: Plan, draw: int, pairs: int,
    as_divisors: bool,
) -> MeanPrices:  # fmt: skip
    """Estimate the means for a curve whose formula is approximate, from paths of their own.

    Those depend on the `draw` but on no seed. With `as_divisors`, it is the means' reciprocals that
    have no bias.
    """
    # These are the dynamics that the formula assumes, so the test can still find a wrong sampler.
    curve = AffineCurve(spec.curve.pricing) if isinstance(spec.curve, HasPricing) else spec.curve
    sampler = priced_only(spec, curve.risk_neutral(spec, params))
    short, bonds = (
        spec.curve.yields(spec, params, y) for y in (np.array([spec.period]), plan.years)
    )
    periods = int(np.ceil(plan.terms[-1] / spec.period - 1e-9))
    count = 2 + int(np.log(plan.horizon) / np.log(_KNOT_GROWTH))
    knots = np.unique(np.geomspace(1, plan.horizon, count).round().astype(int))
    rng, size = np.random.default_rng([_STREAM, draw]), plan.batch_size(periods)
    running = RunningMoments(), RunningMoments()
    for first in range(0, pairs, size):
        states = sampled_states(sampler, state, min(size, pairs - first), periods - 1, True, rng)
        logs = log_deflators(short.at(states)[..., 0], spec.period)
        held = logs[:, knots - 1, None] - plan.years * bonds.at(states[:, knots]) / 100
        for moments, values in zip(running, map(np.exp, (logs, held)), strict=True):
            moments.add((values[::2] + values[1::2]) / 2)
    variances = [each.variance_of_mean / each.mean**2 for each in running]
    rolled, sold = (
        np.log(m.mean) + as_divisors * v for m, v in zip(running, variances, strict=True)
    )

    def at(places: Array) -> Array:
        return np.interp(places, np.arange(periods + 1), np.append(0.0, rolled))

    def between_knots(table: Array) -> Array:
        return np.column_stack([np.interp(plan.horizons, knots, column) for column in table.T])

    lengths = plan.years / spec.period
    errors = between_knots(sold - at(knots[:, None] + lengths))
    return MeanPrices(
        at(plan.terms / spec.period),
        at(plan.horizons[:, None] + lengths) + errors,
        np.column_stack([variances[0][plan.horizons - 1], between_knots(variances[1])]),
    )
