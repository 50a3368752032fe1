import numpy as np
import pytest

import pymc_tsm as tsm
from tests.habitat import PARAMS, PROXIES, small_block
from tests.helpers import point_posterior

SAMPLE = ("chain", "draw")
JOINT = small_block(demand=True)
FIT = JOINT, point_posterior(JOINT, PARAMS | PROXIES, draws=5)


def test_an_impact_is_the_move_of_the_curve_that_moves_the_proxy_as_much():
    found = tsm.demand_impact(*FIT, {"abroad": 8, "bank": -1}, maturities=[1, 30])["impact"]
    curves = JOINT.curve(PARAMS, [[1, 3], [1, 3 - 8 / 4], [1, 3 + 1 / 2]], [1, 30])
    np.testing.assert_allclose(found[1, 2], curves[1:] - curves[0])
    assert (found.sel(proxy="abroad") < 0).all()
    assert found.attrs["units"] == "percentage points"


def test_holding_demand_leaves_the_short_rates_path():
    found, paths = tsm.counterfactual(*FIT, "2003"), tsm.states(*FIT)["states"].values[:, :, 35:]
    assert found.indexes["date"][0].strftime("%Y-%m") == "2003-12"
    np.testing.assert_allclose(found["fitted"], tsm.term_premia(*FIT)["fitted"][:, :, 35:])
    paths[..., 1] = paths[..., :1, 1]
    held = JOINT.curve(PARAMS, paths, JOINT.yields.maturities)
    np.testing.assert_allclose(found["counterfactual"], held)


def test_holding_a_proxy_undoes_its_observed_change():
    demand = JOINT.demand.copy()
    demand.iloc[20, 0] = np.nan
    block = tsm.PreferredHabitat(JOINT.yields, demand)
    found = tsm.counterfactual(block, FIT[1], "2001-06", proxy="bank")["impact"]
    change = demand["bank"].iloc[-1] - demand["bank"].iloc[5]
    np.testing.assert_allclose(found[:, :, -1], tsm.demand_impact(*FIT, change)["impact"][:, :, 0])
    assert found.isnull().any((*SAMPLE, "maturity")).values.nonzero()[0].tolist() == [15]


def test_the_regression_is_least_squares_on_the_factors_that_yields_give():
    block, exact = small_block(150, True, proxies="regression"), {**PARAMS, "error_sd": 1e-4}
    fit = block, point_posterior(block, exact, draws=500)
    found, path = tsm.demand_loadings(*fit), tsm.states(*fit)["states"].mean(SAMPLE).values
    design, series = np.column_stack([np.ones(150), path])[4:], block.demand["bank"].values[4:]
    best, (squares,), *_ = np.linalg.lstsq(design, series)
    errors = np.sqrt(np.diag(np.linalg.inv(design.T @ design)) * squares / 143)
    drawn = found["demand_loading"].sel(proxy="bank")
    assert (abs(drawn.mean(SAMPLE) - best[1:]) < 0.15 * errors[1:]).all()
    np.testing.assert_allclose(drawn.std(SAMPLE), errors[1:], rtol=0.1)
    assert found["demand_sd"][..., 0].mean() == pytest.approx(np.sqrt(squares / 143), rel=0.02)
    np.testing.assert_array_equal(
        tsm.demand_impact(*fit, draws=10)["loading"][:, 0], found["demand_loading"][:, 0, :, 1]
    )


def test_a_proxy_that_does_not_rise_with_demand_is_warned_of():
    noise = JOINT.demand.assign(bank=(-1.0) ** np.arange(60), abroad=-JOINT.demand["abroad"])
    block = tsm.PreferredHabitat(JOINT.yields, noise, proxies="regression")
    fit = block, point_posterior(block, PARAMS, draws=100)
    with pytest.warns(UserWarning, match="bank is hardly tied"):
        tsm.demand_impact(*fit, {"bank": 1})
    with pytest.warns(UserWarning, match="abroad falls when"):
        tsm.counterfactual(*fit, "2002", proxy="abroad")


def test_the_figures():
    impact = tsm.plot_demand_impact(*FIT, 5)
    assert impact.axes[1].get_title("left") == "A change of +5 in abroad"
    drawn = 100 * tsm.demand_impact(*FIT, 5)["impact"][0, 0, 1]
    np.testing.assert_allclose(impact.axes[1].lines[1].get_ydata(), drawn)
    held = tsm.plot_counterfactual(*FIT, "2003", proxy="bank")
    assert held.get_suptitle() == "Yields with bank held at its level of 2003-12-31"


def test_bad_requests():
    plain, untied = small_block(), PARAMS | PROXIES | {"demand_loading": np.zeros((2, 2))}
    for call, message in [
        (lambda: tsm.demand_impact(JOINT, untied), "exactly zero"),
        (lambda: tsm.counterfactual(JOINT, untied, "2003", proxy="bank"), "exactly zero"),
        (lambda: tsm.demand_impact(plain, point_posterior(plain, PARAMS)), "no demand proxies"),
        (lambda: tsm.demand_impact(*FIT, {"fed": 1}), "no proxy 'fed'"),
        (lambda: tsm.demand_impact(*FIT, [1, 2]), "change must be"),
        (lambda: tsm.demand_impact(*FIT, maturities=40), "40y is beyond"),
        (lambda: tsm.counterfactual(*FIT, "2001-02", proxy="bank"), "nearest is 2001-05-31"),
        (lambda: tsm.counterfactual(*FIT, "1990"), "outside the panel"),
        (lambda: tsm.counterfactual(*FIT, None), "one date"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    with pytest.raises(TypeError, match="no demand factor"):
        tsm.counterfactual(tsm.AFNS(plain.yields), FIT[1], "2002")
