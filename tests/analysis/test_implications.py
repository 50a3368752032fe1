"""Excess returns, predictive correlations, prior curves and surfaces."""

import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest
from scipy import stats

import pymc_tsm as tsm
from tests.helpers import PARAMS, dense_conditional, point_posterior, simulated, system_of

BLOCK = tsm.AFNS(simulated(15), name="us")
IDATA = point_posterior(BLOCK, PARAMS, draws=2000)
SD = np.array(PARAMS["shock_sd"])
SHOCK_COV = np.outer(SD, SD) * PARAMS["shock_corr"]


def test_one_period_excess_return_has_its_closed_form():
    paths = tsm.states(BLOCK, IDATA, draws=4)["states"].values
    ours = tsm.excess_returns(BLOCK, IDATA, maturities=["1m", "5y"], draws=4)["excess_return"]
    keep, decay = np.exp(-PARAMS["decay"]), PARAMS["decay"]
    neutral = np.array([[1, 0, 0], [0, keep, decay * keep], [0, 0, keep]])
    b = sum(np.linalg.matrix_power(neutral.T, n) for n in range(59)) @ [1, 1, 0]
    prices = (
        np.linalg.cholesky(SHOCK_COV) @ PARAMS["risk_price"]
        + paths @ (PARAMS["transition"] - neutral).T
    )
    np.testing.assert_allclose(ours[..., 1], -prices @ b - b @ SHOCK_COV @ b / 2400, atol=1e-9)
    np.testing.assert_allclose(ours[..., 0], 0, atol=1e-9)


def test_a_years_excess_return_matches_simulated_holding():
    ours = tsm.excess_returns(BLOCK, IDATA, holding=12, draws="all")["excess_return"]
    assert list(ours["maturity"]) == [1, 3, 5, 10]
    now = tsm.term_premia(BLOCK, IDATA, maturities=[1, 3], draws="all")["fitted"][:, :, -1].values
    sale = tsm.forecast(BLOCK, IDATA, 12, maturities=2, draws="all")["curve"][:, :, -1, 0].values
    realised = 3 * now[..., 1] - 2 * sale - now[..., 0]
    assert float(ours[:, :, -1, 1].mean()) == pytest.approx(
        realised.mean(), abs=4 * stats.sem(realised, None)
    )
    with pytest.raises(ValueError, match="matures sooner"):
        tsm.excess_returns(BLOCK, IDATA, holding=12, maturities=["3m", "5y"])


def test_predictive_correlations_are_the_dense_normals():
    panel = np.vstack([BLOCK.yields.values, np.full((6, 5), np.nan)])
    cov = dense_conditional(system_of(BLOCK, BLOCK.space.checked(PARAMS)), panel)[1][-5:, -5:]
    expected = cov / np.sqrt(np.outer(np.diag(cov), np.diag(cov)))
    both = tsm.predictive_correlations(BLOCK, IDATA, [1, 6])["correlation"]
    np.testing.assert_allclose(both.sel(horizon=6), expected, atol=0.04)
    np.testing.assert_allclose(tsm.predictive_correlations(BLOCK, IDATA, 6)["correlation"], both[1])


def test_prior_curves_follow_the_prior():
    block = tsm.AFNS(BLOCK.yields, priors={**PARAMS, "mean_short_rate": pm.Normal.dist(4, 2)})
    prior = tsm.prior_curves(block, maturities=["1m", "10y"], draws=1500)
    curve = block.curve(PARAMS, np.zeros(3), 10)[0]
    np.testing.assert_allclose(prior["term_premium"][..., 1], curve - 4)
    np.testing.assert_allclose(prior["mean_curve"].mean(("chain", "draw")), [4, curve], atol=0.2)
    cov = system_of(block, block.space.checked(PARAMS)).initial_cov
    assert float(prior["curve"][..., 0].var()) == pytest.approx(4 + cov[:2, :2].sum(), rel=0.15)
    slope = (1 - np.exp(-120 * PARAMS["decay"])) / (1 - np.exp(-PARAMS["decay"])) / 120
    np.testing.assert_allclose(prior["loadings"][0, 0, :, :2], [[1, 1], [1, slope]], rtol=1e-6)


def test_the_papers_prior_slopes_upward_and_its_figure_draws():
    block = tsm.AFNS(BLOCK.yields, priors="paper")
    assert (
        tsm.prior_curves(block, draws=200)["mean_curve"].mean("draw").diff("maturity") > 0
    ).all()
    figure = tsm.plot_prior(block, draws=20)
    assert [len(ax.lines) for ax in figure.axes] == [2, 1, 1, 3]
    plt.close(figure)


def test_surface_is_the_likelihood_and_adds_the_prior_of_the_named_parameters():
    block = tsm.AFNS(BLOCK.yields, priors="paper", name="us")
    ranges = {"x_range": (0.05, 0.15), "y_range": (-0.7, 0.9)}
    heights = tsm.surface(
        block, IDATA, "us_error_sd[1y]", "shock_corr[0, slope]", points=3, **ranges
    )
    corr = np.array(PARAMS["shock_corr"])
    corr[0, 1] = corr[1, 0] = 0.1
    params = {**PARAMS, "error_sd": [0.08, 0.15, 0.08, 0.08, 0.08], "shock_corr": corr}
    assert float(heights["log_likelihood"][2, 1]) == pytest.approx(block.loglike(params))
    log_prior, sd = (
        (heights["log_posterior"] - heights["log_likelihood"])[:, 0],
        heights["x"].values,
    )
    expected = stats.invgamma(54, scale=0.7488).logpdf(sd**2) + np.log(2 * sd)
    np.testing.assert_allclose(np.diff(log_prior), np.diff(expected))


def test_surface_round_a_fit_peaks_inside_and_leaves_invalid_values_blank(fitted):
    heights = tsm.surface(*fitted, "decay", "transition[level, level]", points=11)["log_posterior"]
    assert np.unravel_index(heights.values.argmax(), heights.shape)[0] in (4, 5, 6)
    assert (heights[:, -1] == -np.inf).all()
    figure = tsm.plot_surface(*fitted, "decay", "shock_sd[0]", points=5)
    assert figure.axes[0].get_ylabel() == "shock_sd[0], percentage points"
    plt.close(figure)


@pytest.mark.parametrize(
    ("x", "message"),
    [
        ("kappa", "no parameter 'kappa'"),
        ("shock_sd", r"like 'shock_sd\[level\]'"),
        ("shock_sd[3]", "not one entry"),
        ("decay", "two different"),
        ("mean_short_rate", "x_range="),
    ],
)
def test_bad_surfaces(x, message):
    with pytest.raises(ValueError, match=message):
        tsm.surface(BLOCK, IDATA, x, "decay")
