"""Bonds, and prices worked out without the library, that several test files use."""

import warnings

import numpy as np
import pandas as pd
import QuantLib as ql
from scipy.integrate import quad

import pymc_tsm as tsm
from tests.helpers import data_file

DAY = "2025-06-30"
SAMPLE = ("chain", "draw")


def true_zero(t):
    """The curve that `tsm.datasets.simulated_bonds` documents."""
    return 4.5 - 1.5 * (1 - np.exp(-t / 3)) / (t / 3) + t * np.exp(-t / 8) / 5


def zeros(count=30, shift=0.0, seed=0, sd=0.05):
    years = np.linspace(0.5, 20, count)
    prices = 100 * np.exp(-years * (true_zero(years) + shift) / 100)
    noisy = np.random.default_rng(seed).normal(prices, sd)
    return tsm.Bonds(pd.DataFrame({"years": years, "price": noisy}))


def corporates(count=8, shift=1.0, settlement=DAY):
    bonds = tsm.datasets.simulated_bonds(
        count + 1, shift=shift, random_seed=1, settlement=settlement
    )
    return bonds.select(np.arange(count + 1) < count)


def forward(t, coef, knots, degree):
    powers = sum(coef[j] * t**j for j in range(degree + 1))
    pieces = zip(coef[degree + 1 :], knots, strict=True)
    return powers + sum(c * (t - knot) ** degree for c, knot in pieces if t > knot)


def discount(t, rate, knots=()):
    return np.exp(-quad(rate, 0, t, points=[k for k in knots if k < t] or None)[0] / 100)


def prices_by_quadrature(bonds, rate, knots=()):
    bond, years, amounts = bonds.cash_flows
    return np.bincount(bond, amounts * [discount(t, rate, knots) for t in years])


def real(name, **options):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return tsm.read_bonds(data_file(name, "bonds"), **options)


def treasuries():
    bonds = real("us_treasury_2026-03-24.csv", settlement="2026-03-25")
    return bonds.select(lambda table: table["coupon"] > 0)


def ql_date(day):
    day = pd.Timestamp(day)
    return ql.Date(day.day, day.month, day.year)


def ql_bond(settlement, maturity, coupon):
    """A semiannual bond that pays on unadjusted dates, by actual/actual."""
    start, calendar = ql_date(settlement) - ql.Period("2y"), ql.NullCalendar()
    rules = ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward, True
    schedule = ql.Schedule(start, ql_date(maturity), ql.Period("6m"), calendar, *rules)
    counter = ql.ActualActual(ql.ActualActual.Bond, schedule)
    return ql.FixedRateBond(0, 100.0, schedule, [coupon / 100], counter, ql.Unadjusted)


def svensson_prices(fitted, held_out):
    """Return dirty prices from QuantLib's best Svensson fit, over its weights and some starts."""
    today = ql.Settings.instance().evaluationDate = ql_date(fitted.settlement)

    def instruments(bonds):
        terms = bonds.frame[["maturity", "coupon"]].itertuples(index=False)
        return [ql_bond(bonds.settlement, *each) for each in terms]

    quotes = zip(fitted.frame["clean_price"], instruments(fitted), strict=True)
    helpers = [ql.BondHelper(ql.QuoteHandle(ql.SimpleQuote(p)), bond) for p, bond in quotes]

    def priced(bonds, curve):
        engine, found = ql.DiscountingBondEngine(ql.YieldTermStructureHandle(curve)), []
        for bond in instruments(bonds):
            bond.setPricingEngine(engine)
            found.append(bond.dirtyPrice())
        return np.array(found)

    curves = []
    for method in ql.SvenssonFitting(), ql.SvenssonFitting(ql.Array(len(fitted), 1.0)):
        for guess in [], [0.03, 0.01, -0.01, 0.07, 0.5, 0.06]:
            curve = ql.FittedBondDiscountCurve(
                today, helpers, ql.Actual365Fixed(), method, 1e-8, 3000, ql.Array(guess), 0.02
            )
            curve.enableExtrapolation()
            curves.append(curve)
    best = min(curves, key=lambda curve: np.sum((priced(fitted, curve) - fitted.prices) ** 2))
    return priced(held_out, best)
