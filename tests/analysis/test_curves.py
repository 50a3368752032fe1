from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import pymc_tsm as tsm
from tests.bonds import DAY, SAMPLE, corporates, discount, forward, ql_bond, ql_date
from tests.helpers import point_posterior

BONDS = tsm.datasets.simulated_bonds()
BLOCK = tsm.SplineCurve(BONDS, [2, 7])
PARAMS = {"coef": [3.0, 0.3, -0.03, 0.01, 0.019], "knot_sd": 0.02, "error_sd": 0.1}
IDATA = point_posterior(BLOCK, PARAMS)


def rate(t):
    return forward(min(t, BONDS.maturities.max()), PARAMS["coef"], [2, 7], 2)


def test_curves_match_their_definitions_and_are_flat_beyond_the_longest_bond():
    with pytest.warns(tsm.ExtrapolationWarning, match="40 years is beyond"):
        found = tsm.curves(BLOCK, IDATA, ["3m", 1.25, "10y", 40], draws=2)
    assert found["forward"].dims == ("chain", "draw", "maturity")
    assert found.attrs["units"] == "percent a year"
    for t, dates in {0.25: [0.25], 1.25: [0.25, 0.75, 1.25], 40: np.arange(1, 81) / 2}.items():
        one, factors = (
            found.sel(maturity=t, chain=0, draw=0),
            [discount(d, rate, [2, 7, 30]) for d in dates],
        )
        assert one["forward"] == pytest.approx(rate(t))
        assert one["discount"] == pytest.approx(factors[-1])
        assert one["zero"] == pytest.approx(-100 * np.log(factors[-1]) / t)
        coupons = one["par"].item() * np.diff(dates, prepend=0)
        assert coupons @ factors + 100 * factors[-1] == pytest.approx(100)
    annual = tsm.curves(BLOCK, IDATA, 1, frequency=1, draws=1)
    assert annual["par"].item() == pytest.approx(100 / annual["discount"].item() - 100)


def test_residuals_and_smoothing():
    found = tsm.curves(BLOCK, IDATA, draws=4)
    misses = BONDS.prices - found["price"].values[0, 0]
    np.testing.assert_allclose(found["residual"][1, 1], misses)
    assert (found["mad"], found["rmse"]) == pytest.approx(
        (abs(misses).mean(), np.mean(misses**2) ** 0.5)
    )
    np.testing.assert_allclose(found["smoothing"], 25)
    assert found["maturity"].values[[0, -1]].tolist() == [0.5, 30]


def test_a_new_bond_matches_quantlib_and_its_interval_has_the_errors_size():
    found = tsm.price_bonds(BLOCK, IDATA, {"maturity": "2031-05-15", "coupon": 4.25}).squeeze()
    today, bond = ql_date(DAY), ql_bond(DAY, "2031-05-15", 4.25)
    dates = sorted({today, *(flow.date() for flow in bond.cashflows() if flow.date() > today)})
    factors = [discount((date - today) / 365, rate, [2]) for date in dates]
    curve = ql.DiscountCurve(dates, factors, ql.Actual365Fixed())
    clean = ql.BondFunctions.cleanPrice(bond, curve, today)
    assert found["clean_price"].mean() == pytest.approx(clean)
    ends = found[["lower", "upper"]].to_array() - clean - bond.accruedAmount(today)
    np.testing.assert_allclose(ends, [-0.1645, 0.1645], atol=0.025)
    assert found["lower"].attrs["interval"] == "90% equal-tailed interval"
    table = pd.DataFrame({"years": [2, 5], "coupon": [0, 1]})
    assert tsm.price_bonds(BLOCK, IDATA, table)["price"][0, 0, 0] == pytest.approx(
        100 * discount(2, rate)
    )


def test_spreads():
    block = tsm.CreditSpread(corporates(), (BLOCK, IDATA), 1)
    found = tsm.curves(block, point_posterior(block, {"spread": [1, 0.1], "error_sd": 1}), [4])
    means = found.mean(SAMPLE).squeeze()
    assert (means["spread"], means["zero_spread"]) == pytest.approx((1.4, 1.2))
    assert means["forward"] == pytest.approx(rate(4) + 1.4)


def test_wrong_blocks_and_dates_are_refused():
    with pytest.raises(TypeError, match="tsm.curves"):
        tsm.term_premia(BLOCK, IDATA)
    with pytest.raises(TypeError, match="SplineCurve or a CreditSpread first"):
        tsm.curves(IDATA, BLOCK)
    with pytest.raises(tsm.DataError, match="settle on"):
        tsm.price_bonds(BLOCK, IDATA, corporates(settlement="2025-07-31"))
    with pytest.raises(tsm.DataError, match='lack "coupon"'):
        tsm.price_bonds(BLOCK, IDATA, {"maturity": "2030-01-15", "cupon": 4})
    with pytest.raises(tsm.DataError, match="may be decimals"):
        tsm.price_bonds(BLOCK, IDATA, {"maturity": "2030-01-15", "coupon": 0.04})
    with pytest.raises(tsm.DataError, match="matured"):
        tsm.price_bonds(BLOCK, IDATA, {"maturity": "2020-01-15", "coupon": 4})


def test_draws_of_another_block_are_refused():
    with pytest.raises(ValueError, match="their term runs over.*knot 7"):
        tsm.curves(tsm.SplineCurve(BONDS, [2, 8]), IDATA)
    block = tsm.CreditSpread(corporates(), (BLOCK, IDATA))
    with pytest.warns(tsm.ConvergenceWarning):
        idata = tsm.fit(block, sampler="paper", draws=5, tune=1, moves=1, progressbar=False)
    with pytest.raises(ValueError, match="equal weights"):
        tsm.curves(replace(block, weights="duration"), idata)
    with pytest.raises(ValueError, match="base_at_its_knots"):
        tsm.curves(replace(block, base=(BLOCK, point_posterior(BLOCK, BLOCK.start()))), idata)
