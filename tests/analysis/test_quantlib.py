"""A user's curve in each of its forms, here and in QuantLib."""

import pickle
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import pymc_tsm as tsm
from pymc_tsm.analysis.given_curve import zero_curve
from tests.bonds import DAY, SAMPLE, ql_bond, ql_date
from tests.helpers import PARAMS, point_posterior, simulated

pytestmark = pytest.mark.filterwarnings("error::pymc_tsm.ExtrapolationWarning")

SERIES = pd.Series({"3m": 3.0, "1y": 3.4, "5y": 2.8, "10y": 4.0})
SVENSSON = tsm.Svensson(tsm.datasets.simulated_bonds())
PANEL = tsm.AFNS(simulated(24))


@pytest.fixture(autouse=True)
def today():
    """Check that the evaluation date is still what it was."""
    settings = ql.Settings.instance()
    before, settings.evaluationDate = settings.evaluationDate, ql_date(DAY)
    yield
    after, settings.evaluationDate = settings.evaluationDate, before
    assert after == ql_date(DAY)


def varied(block, params, name):
    idata = point_posterior(block, params, 2, 3)
    idata.posterior[name].values[...] *= np.linspace(0.8, 1.2, 6).reshape(2, 3)
    return idata


def yields_of(curve, years):
    return np.array([100 * curve.zeroRate(float(t), ql.Continuous).rate() for t in years])


def test_a_series_has_log_linear_discount_factors_and_warns_once():
    zero = pickle.loads(pickle.dumps(zero_curve(SERIES)))
    expected = [[3.0, 3.0, (3.4 + 14) / 2 / 3], [4.0, (40 + 52) / 20, (40 + 104) / 30]]
    np.testing.assert_allclose(zero([[0, 0.1, 3], [10, 20, 30]]), expected)
    with pytest.warns(tsm.ExtrapolationWarning, match="data, 10 years.*SmithWilson"):
        zero(60)
    zero(70)


@pytest.mark.parametrize(
    ("curve", "message"),
    [
        (SERIES / 100, "decimals"),
        (SimpleNamespace(zero=lambda years: 0.03 + 0 * years), "decimals"),
        (SimpleNamespace(zero=lambda years: 3.0), "for each maturity"),
        (PANEL.yields.frame, "take one row"),
        (PANEL.yields.frame[1.0], "indexed by maturity"),
        ([3.0, 4.0], "curve must be a pandas Series"),
    ],
)
def test_what_is_no_curve_is_refused(curve, message):
    with pytest.raises((TypeError, ValueError), match=message):
        zero_curve(curve)


def test_a_series_is_matched_on_every_day():
    curve = tsm.to_quantlib(SERIES, date="2020-02-29")
    assert curve.referenceDate() == ql.Date(29, 2, 2020)
    assert curve.dayCounter() == ql.Actual365Fixed()
    days = np.arange(30 * 365)
    theirs = [curve.discount(curve.referenceDate() + int(day)) for day in days]
    ours = np.exp(-days / 365 * zero_curve(SERIES)(days / 365) / 100)
    np.testing.assert_allclose(theirs, ours, rtol=1e-12)
    assert yields_of(curve, [1, 5, 10]) == pytest.approx([3.4, 2.8, 4.0])


def test_the_reference_date_and_the_end():
    row = PANEL.yields.frame.iloc[3]
    assert tsm.to_quantlib(row).referenceDate() == ql_date(row.name)
    assert tsm.to_quantlib(SERIES).referenceDate() == ql_date(DAY)
    with pytest.raises(RuntimeError, match="past max"):
        tsm.to_quantlib(SERIES).discount(31.0)
    for curve in (SERIES, (PANEL, PARAMS)):
        with pytest.warns(tsm.ExtrapolationWarning) as caught:
            longer = tsm.to_quantlib(curve, longest="60y")
        assert len(caught) == 1
        assert longer.maxDate() >= longer.referenceDate() + ql.Period("60y")


def test_smith_wilson_is_matched_between_the_nodes():
    ours = tsm.SmithWilson(SERIES, ufr=3.4, last_liquid_point=10)
    years = np.geomspace(0.01, 150, 99)
    theirs = tsm.to_quantlib(ours, date=ql.Date(31, 12, 2023))
    np.testing.assert_allclose([theirs.discount(t) for t in years], ours.discount(years), rtol=1e-6)


def test_a_bond_has_our_price_under_a_draw_and_the_mean_has_our_yields():
    idata, years = varied(SVENSSON, SVENSSON.start(), "decay"), [0.3, 2.71, 25.0]
    found = tsm.curves(SVENSSON, idata, years)
    mean = found["zero"].mean(SAMPLE)
    np.testing.assert_allclose(zero_curve((SVENSSON, idata))(years), mean)
    np.testing.assert_allclose(zero_curve(found)(years), mean)
    np.testing.assert_allclose(yields_of(tsm.to_quantlib(SVENSSON, idata), years), mean, atol=1e-4)
    ours = tsm.price_bonds(SVENSSON, idata, {"maturity": "2041-05-15", "coupon": 4.25})
    for draw in (5, (1, 2)):
        curve = tsm.to_quantlib((SVENSSON, idata), draw=draw)
        bond = ql_bond(DAY, "2041-05-15", 4.25)
        bond.setPricingEngine(ql.DiscountingBondEngine(ql.YieldTermStructureHandle(curve)))
        assert bond.cleanPrice() == pytest.approx(ours["clean_price"][1, 2].item(), abs=2e-5)


def test_a_panel_gives_the_fitted_yields_of_its_date():
    idata, years = varied(PANEL, PARAMS, "decay"), [0.25, 2.0, 7.3, 30.0]
    fitted = tsm.term_premia(PANEL, idata, maturities=years)["fitted"].sel(date="2002-03-31")
    for draw, expected in {"mean": fitted.mean(SAMPLE), 4: fitted[1, 1]}.items():
        curve = tsm.to_quantlib(PANEL, idata, date="2002-03", draw=draw)
        assert curve.referenceDate() == ql.Date(31, 3, 2002)
        np.testing.assert_allclose(yields_of(curve, years), expected, atol=5e-4)


@pytest.mark.parametrize("name", ["Cairns", "Quadratic", "ShadowRate", "PreferredHabitat"])
def test_other_curves_give_their_fitted_yields_to_30_years(name):
    block, years = getattr(tsm, name)(PANEL.yields), [0.25, 2.0, 7.5, 30.0]
    idata = point_posterior(block, block.start(), 1, 2)
    fitted = tsm.term_premia(block, idata, maturities=years)["fitted"][0, 1, -1]
    np.testing.assert_allclose(
        yields_of(tsm.to_quantlib(block, idata, draw=1), years), fitted, atol=5e-4
    )


def test_a_model_of_the_panels_own_yields_ends_with_them():
    block = tsm.RandomWalk(PANEL.yields)
    curve, last = tsm.to_quantlib(block, block.start()), PANEL.yields.values[-1]
    np.testing.assert_allclose(yields_of(curve, PANEL.yields.maturities), last, atol=1e-3)
    assert curve.maxTime() < 10.1


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((PANEL,), {}, "needs its fit"),
        ((SERIES, "2020-01-01"), {}, "as date="),
        ((SERIES,), {"date": "1850-01-01"}, "from 1901 to 2199"),
        ((SERIES,), {"date": "soon"}, "from 1901 to 2199"),
        ((SERIES,), {"longest": 500}, "end in 2199"),
        ((SERIES,), {"country": "A"}, "several countries"),
        ((PANEL, PARAMS), {"draw": 1}, "1 chains of 1 draws"),
        ((PANEL, PARAMS), {"draw": "median"}, '"mean"'),
        ((PANEL, PARAMS), {"date": ["2001-03", "2001-04"]}, "one date"),
        ((SVENSSON, SVENSSON.start()), {"date": "2020-01-01"}, f"settle on {DAY}"),
    ],
)
def test_bad_arguments_are_refused(arguments, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        tsm.to_quantlib(*arguments, **options)
