"""Swaptions, against QuantLib's Hull-White and Bachelier formulas and plain simulation."""

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import pymc_tsm as tsm
from pymc_tsm.analysis.risk import swaptions
from tests import cairns
from tests.helpers import PARAMS, PLAIN, simulated

YIELDS = simulated(36)
BLOCK, FLOORED = tsm.AFNS(YIELDS), tsm.TermStructure(YIELDS, floor=0.0, **PLAIN)
CURVE = pd.Series([2.0, 3.0, 3.8, 4.1], [1.0, 3.0, 10.0, 30.0])


def prices(block=BLOCK, params=PARAMS, expiries=2, tenors=5, **options):
    found = tsm.swaption_prices(block, params, expiries, tenors, **options)
    return found.squeeze()


@pytest.mark.parametrize(("kind", "frequency"), [("payer", 1), ("receiver", 2)])
def test_one_factor_gives_quantlib_s_hull_white_prices(kind, frequency):
    block, kept, sd = tsm.GaussianAffine(YIELDS, factors=1), 0.99, 0.3
    params = block.start() | {"reversion": [1 - kept], "shock_sd": [sd]}
    # These give the continuous model the same bond prices' variances as the monthly one.
    speed = -12 * np.log(kept)
    sigma = sd / 100 * speed / 12 / (1 - kept) * np.sqrt(2 * speed / (1 - kept**2))
    today = ql.Settings.instance().evaluationDate = ql.Date(15, 1, 2004)
    days, calendar = ql.SimpleDayCounter(), ql.NullCalendar()
    dates = [today + ql.Period(int(each), ql.Years) for each in (0, *CURVE.index)]
    factors = [1.0, *np.exp(-CURVE * CURVE.index / 100)]
    curve = ql.YieldTermStructureHandle(ql.DiscountCurve(dates, factors, days))
    engine = ql.JamshidianSwaptionEngine(ql.HullWhite(curve, speed, sigma))
    step = ql.Period(12 // frequency, ql.Months)
    index = ql.IborIndex("", step, 0, ql.USDCurrency(), calendar, ql.Unadjusted, False, days, curve)
    found = prices(
        block, params, ["3m", 5], [1, 10], strikes=[2, 4, 5], kind=kind, frequency=frequency,
        curve=CURVE,
    )  # fmt: skip
    for place in np.ndindex(found["price"].shape):
        own = found.isel(dict(zip(found["price"].dims, place, strict=True)))
        start = today + ql.Period(int(12 * own["expiry"]), ql.Months)
        schedule = ql.MakeSchedule(start, start + ql.Period(int(own["tenor"]), ql.Years), step)
        side, rate = getattr(ql.Swap, kind.title()), float(own["strike"]) / 100
        swap = ql.VanillaSwap(side, 100.0, schedule, rate, days, schedule, index, 0.0, days)
        swap.setPricingEngine(ql.DiscountingSwapEngine(curve))
        option = ql.Swaption(swap, ql.EuropeanExercise(start))
        option.setPricingEngine(engine)
        assert float(own["price"]) == pytest.approx(option.NPV(), abs=1e-5)
        assert float(own["forward"]) == pytest.approx(100 * swap.fairRate())
        assert float(own["annuity"]) == pytest.approx(100 * abs(swap.fixedLegBPS()))
        quote = ql.QuoteHandle(ql.SimpleQuote(float(own["normal_volatility"]) / 1e4))
        option.setPricingEngine(ql.BachelierSwaptionEngine(curve, quote, days))
        assert float(own["price"]) == pytest.approx(option.NPV(), abs=1e-8)


def test_three_factors_give_the_mean_deflated_payoff():
    spec, params, rng = BLOCK.spec, BLOCK.space.valid(PARAMS), np.random.default_rng(0)
    states = np.tile(spec.likelihood.filtered(spec, params)[0][-1], (200_000, 1))
    (drift, transition, cov), deflator = spec.curve.risk_neutral(spec, params), 1.0
    for _ in range(24):
        deflator *= np.exp(-spec.yields_at(params, states, np.array([1 / 12]))[:, 0] / 1200)
        states = states @ transition.T + rng.multivariate_normal(drift, cov, len(states))
    years, found = np.arange(1.0, 11), prices(tenors=10)
    bonds = np.exp(-spec.yields_at(params, states, years) * years / 100)
    swap = 100 * (1 - bonds[:, -1]) - float(found["forward"]) * bonds.sum(axis=1)
    payoffs = deflator * swap.clip(0)
    assert abs(found["price"] - payoffs.mean()) < 4 * payoffs.std() / len(payoffs) ** 0.5
    assert found["price_se"] == 0
    assert found.equals(prices(tenors=10, random_seed=1))


def test_simulation_under_a_distant_floor_meets_the_quadrature_within_its_errors():
    options = {"expiries": [0.3, 2], "tenors": 5, "strikes": [3.5, 4.0], "curve": CURVE}
    block = tsm.TermStructure(YIELDS, floor=-30.0, **PLAIN)
    drawn, exact = prices(block, PARAMS | {"floor": -30.0}, draws=100, **options), prices(**options)
    for name in ("price", "normal_volatility"):
        scores = ((drawn[name] - exact[name]) / drawn[f"{name}_se"]).isel(expiry=1)
        assert (abs(scores.mean("draw")) < 0.4).all()
        np.testing.assert_allclose(scores.std("draw"), 1, atol=0.25)
    np.testing.assert_allclose(drawn["price"].mean("draw"), exact["price"], 0.02)


def test_a_floor_leaves_a_receiver_below_it_worthless():
    floored = prices(FLOORED, PARAMS | {"floor": 0.0}, 10, 1, strikes=-0.1, kind="receiver")
    assert floored["price"] == 0
    assert np.isnan(floored["normal_volatility"])
    assert prices(expiries=10, tenors=1, strikes=-0.1, kind="receiver")["price"] > 0.01


def test_an_expiry_inside_a_period_is_not_rounded():
    found = prices(expiries=[1 / 48, 1 / 12])
    assert float(found["price"][1] / found["price"][0]) == pytest.approx(2, rel=0.01)


def test_cairns_s_swaptions_have_the_volatility_of_its_yields():
    block, params = cairns.small_block(), cairns.params_for()
    found = prices(block, params, block.period, 1, paths=4000)
    paths = tsm.forecast(block, params, 1, maturities=1, draws=300, measure="risk_neutral")
    swap_rates = 1e4 * np.expm1(paths["curve"].values / 100)
    assert found["normal_volatility"] == pytest.approx(swap_rates.std() / block.period**0.5, 0.15)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tenors": "18m"}, "no whole number of fixed payments"),
        ({"frequency": 3}, "1, 2, 4 or 12"),
        ({"kind": "call"}, '"payer" or "receiver"'),
        ({"strikes": 450}, "in percent a year"),
        ({"strikes": "atm"}, "Leave it out"),
        ({"expiries": 0}, "above 0"),
        ({"block": (b := tsm.DieboldLi(YIELDS)), "params": b.start()}, "does not price bonds"),
        ({"block": (b := tsm.RandomWalk(YIELDS)), "params": b.start()}, "does not price bonds"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        prices(**options)


def test_doubtful_input_is_named():
    with pytest.warns(UserWarning, match="If they are decimals"):
        prices(strikes=[0.03, 0.04])
    with pytest.warns(UserWarning, match="20 years is far past"):
        prices(expiries=10, tenors=10)
    with pytest.warns(UserWarning, match="curve is of 2001-01-31, but the fit ends on 2003"):
        prices(curve=YIELDS.frame.iloc[0])


def test_a_strike_that_only_some_draws_reach_is_named():
    usual = prices(expiries=1)
    rare = round(float(usual["forward"] + 2.5 * usual["normal_volatility"] / 100), 1)
    with pytest.warns(UserWarning, match=f"At the strike {rare:g}, rates never"):
        prices(FLOORED, PARAMS | {"floor": 0.0}, 1, strikes=[4, rare, 30], paths=100, draws=30)


def test_paths_in_several_batches_give_the_same_prices(monkeypatch):
    whole = prices(FLOORED, PARAMS | {"floor": 0.0}, [0.3, 2], paths=200)
    monkeypatch.setattr(swaptions, "_BATCH_NUMBERS", 5000)
    parts = prices(FLOORED, PARAMS | {"floor": 0.0}, [0.3, 2], paths=200)
    np.testing.assert_allclose(parts["price"], whole["price"])
