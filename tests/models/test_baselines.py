"""The baselines against statsmodels, pandas and dense normals.

Every filtered state here has three entries, so that no further Kalman kernel is compiled.
"""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import linalg, stats
from statsmodels.tsa.statespace.mlemodel import MLEModel
from statsmodels.tsa.vector_ar.var_model import forecast as var_forecast

import pymc_tsm as tsm
from pymc_tsm.components.dynamics.weighted import own_history
from pymc_tsm.components.dynamics.yields import change_correlations, first_state, typical_changes
from pymc_tsm.components.likelihoods.regression import _REGRESSION
from tests.helpers import PARAMS, converged, made_up_frame, numerical_gradient

THREE = "3m", "3y", "10y"
SHOCKS = {"shock_sd": [0.14, 0.2, 0.17], "shock_corr": PARAMS["shock_corr"]}
SHOCK_COV = np.outer(*[SHOCKS["shock_sd"]] * 2) * SHOCKS["shock_corr"]
DIEBOLD_LI = SHOCKS | {
    "decay": 0.0609,
    "physical_mean": [4.5, -1.5, 0.3],
    "transition": np.diag([0.98, 0.95, 0.8]),
    "error_sd": 0.1,
}
QUIET = {"executor": 1, "progressbar": False, "draws": 25, "chains": 1, "random_seed": 0}


def gappy(periods=40, columns=THREE, **options):
    """Return a panel with a late start, an empty date, a longer gap and a ragged end."""
    frame = made_up_frame(periods, columns=columns, **options)
    frame.iloc[:3, -1] = frame.iloc[10] = frame.iloc[20:23, 0] = frame.iloc[-2:, -1] = np.nan
    return tsm.Yields(frame)


def var_params(block):
    rng, start = np.random.default_rng(0), block.start()
    names = {"drift", "level_effect", "change_effect"} & {*start}
    return start | {name: rng.normal(0, 0.05, start[name].shape) for name in sorted(names)}


def lag_form(params):
    """Return a VAR's intercept, and its matrix for each lag of the yields."""
    effect, unit = params["level_effect"], np.eye(len(params["drift"]))
    changes = np.array([-unit - effect, *params.get("change_effect", []), 0 * unit])
    return params["drift"] - effect @ params["centre"], np.diff(changes, axis=0)


def statsmodels_terms(values, mean, cov, **matrices):
    model = MLEModel(values, len(mean), initialization="known", initial_state=mean,
                     initial_state_cov=cov, tolerance=0)  # fmt: skip
    for name, matrix in {"selection": np.eye(len(mean)), **matrices}.items():
        model[name] = matrix
    return model.ssm.loglikeobs()


def weighted_covs(block, frame):
    """Return the covariance after each date of a complete panel, by pandas."""
    sizes, changes = typical_changes(block.spec), frame.diff().to_numpy()[1:]
    least = (0.01 * block.spec.scales.change) ** 2 * np.eye(len(sizes))
    first = change_correlations(block.spec) * np.outer(sizes, sizes)
    products = np.array([first, *(np.outer(each, each) + least for each in changes)])
    means = pd.DataFrame(products.reshape(len(frame), -1)).ewm(
        halflife=block.halflife, adjust=False
    )
    return means.mean().to_numpy().reshape(products.shape)


@pytest.mark.parametrize("freq", ["B", "ME", "QE"])
def test_the_walks_likelihood(freq):
    block, unit = tsm.RandomWalk(gappy(freq=freq)), np.eye(3)
    expected = statsmodels_terms(
        block.yields.values, *first_state(block.spec), design=unit, transition=unit,
        state_cov=SHOCK_COV,
    )  # fmt: skip
    assert block.loglike(SHOCKS) == pytest.approx(expected.sum())


def test_diebold_lis_likelihood():
    block = tsm.DieboldLi(gappy(columns=("3m", "1y", "3y", "10y")))
    x = 0.0609 * np.array([3, 12, 36, 120])
    design = np.c_[np.ones(4), (1 - np.exp(-x)) / x, (1 - np.exp(-x)) / x - np.exp(-x)]
    mean, transition = np.array(DIEBOLD_LI["physical_mean"]), DIEBOLD_LI["transition"]
    expected = statsmodels_terms(
        block.yields.values, mean, linalg.solve_discrete_lyapunov(transition, SHOCK_COV),
        design=design, obs_cov=0.01 * np.eye(4), transition=transition, state_cov=SHOCK_COV,
        state_intercept=mean - transition @ mean,
    )  # fmt: skip
    assert block.loglike(DIEBOLD_LI) == pytest.approx(expected.sum())


@pytest.mark.parametrize(("columns", "lags"), [(THREE, 1), (("10y",), 3)])
def test_the_vars_likelihood(columns, lags):
    block, n = tsm.YieldVAR(gappy(columns=columns), lags), len(columns)
    params, (mean, cov) = var_params(block), first_state(block.spec, lags)
    (intercept, matrices), sd = lag_form(params), params["shock_sd"]
    # The companion form holds lagged yields, which are the yields less their changes.
    lagged = np.eye(3) if lags == 1 else np.array([[1, 0, 0], [1, -1, 0], [1, 0, -1]])
    expected = statsmodels_terms(
        block.yields.values, lagged @ mean, lagged @ cov @ lagged.T, design=np.eye(n, 3),
        transition=np.vstack([np.hstack(matrices), np.eye(3 - n, 3)]),
        state_intercept=np.pad(intercept, (0, 3 - n)),
        state_cov=np.pad(np.outer(sd, sd) * params["shock_corr"], (0, 3 - n)),
    )  # fmt: skip
    np.testing.assert_allclose(block.log_terms(params), expected, atol=1e-9)
    in_pymc = block.model(**params).observedlogp.eval(mode="FAST_COMPILE")
    assert in_pymc == pytest.approx(expected.sum())
    paths = tsm.forecast(block, params, 4, given={"10y": [4.0, 4.1]}, draws=5)["yields"]
    assert paths.notnull().all()
    np.testing.assert_allclose(paths.sel(maturity=10, horizon=2), 4.1, atol=1e-6)


def test_several_lags_of_several_yields_forecast_as_statsmodels_does():
    block = tsm.YieldVAR(tsm.Yields(made_up_frame(columns=THREE)), lags=3)
    params, values = var_params(block), block.yields.values
    intercept, matrices = lag_form(params)
    state = np.r_[values[-1], values[-1] - values[-2], values[-1] - values[-3]]
    step = block.spec.physical(params).over(6)
    np.testing.assert_allclose(
        block.curve(params, step.drift + step.transition @ state, THREE),
        var_forecast(values, matrices, intercept[None], 6, np.ones((6, 1)))[-1],
    )


def test_the_regressions_density_and_gradient():
    rng = np.random.default_rng(0)
    drift, slopes, states, targets, weights = (
        rng.normal(size=shape) for shape in (3, (3, 6), (9, 6), (9, 3), 9)
    )
    inputs = [drift, slopes, 50 * SHOCK_COV]

    def total(place, value):
        drift, slopes, cov = *inputs[:place], value, *inputs[place + 1 :]
        normal = stats.multivariate_normal(drift, (cov + cov.T) / 2)
        return weights @ normal.logpdf(targets - states @ slopes.T)

    terms, *kept = _REGRESSION(*inputs, states, targets)
    assert weights @ terms == pytest.approx(total(0, drift))
    for place, found in enumerate(_REGRESSION.backward(states, *kept, weights)):
        expected = numerical_gradient(lambda value, i=place: total(i, value), inputs[place])
        np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-6)


def test_the_vars_prior_follows_the_frequency():
    def spreads(freq):
        block = tsm.YieldVAR(tsm.Yields(made_up_frame(freq=freq)), lags=2)
        priors = block.prior_set("default").priors
        names = "level_effect", "change_effect"
        return [priors[name].owner.inputs[-1].data.flat[0] for name in names]

    np.testing.assert_allclose([spreads("ME"), spreads("QE")], [[0.5 / 12, 0.2], [0.5 / 4, 0.2]])


def test_the_weighted_walk_matches_pandas():
    frame = made_up_frame(60)
    block = tsm.RandomWalk(tsm.Yields(frame), halflife=7.5)
    covs, changes = 1.2**2 * weighted_covs(block, frame), frame.diff().to_numpy()[1:]
    expected = [
        stats.multivariate_normal.logpdf(d, cov=c) for d, c in zip(changes, covs[:-1], strict=True)
    ]
    np.testing.assert_allclose(block.log_terms(params := {"shock_scale": 1.2})[1:], expected)
    np.testing.assert_allclose(
        tsm.one_step_checks(block, params)["standardised_error"][1:],
        changes / np.sqrt(np.diagonal(covs[:-1], axis1=1, axis2=2)),
    )
    np.testing.assert_allclose(block.spec.physical(params).shock_cov, covs[-1])


@pytest.mark.parametrize("window", [None, 30])
def test_a_backtest_follows_the_weighted_covariance_between_refits(window):
    frame = made_up_frame(50)
    frame.iloc[42:] *= 1.5
    block = tsm.RandomWalk(tsm.Yields(frame), 6, priors={"shock_scale": 1.1})
    scores = tsm.backtest(block, frame.index[35], [1, 3], window=window, **QUIET)
    scores = scores.sel(model="RandomWalk", horizon=3)
    assert scores["refit"].sum() == 1
    fitted = tsm.RandomWalk(tsm.Yields(frame[:36].tail(window or 36)), 6)
    for origin, found in enumerate(scores["log_ppd"].values[:-2], 35):
        cov = weighted_covs(fitted, frame[: origin + 1].tail(window or 50))[-1]
        normal = stats.multivariate_normal(frame.iloc[origin], 3 * 1.1**2 * cov)
        assert found == pytest.approx(normal.logpdf(frame.iloc[origin + 3]))


def test_the_weighted_walk_with_gaps_is_a_dense_normal():
    block, params = tsm.RandomWalk(gappy(), halflife=5), {"shock_scale": 0.8}
    (first_mean, first_cov), values = first_state(block.spec), block.yields.values.ravel()
    steps = own_history(block.spec, 5.0).shock_covs
    np.testing.assert_array_equal(steps[10], steps[9])
    adding = np.kron(np.tri(40), np.eye(3))
    cov = 0.8**2 * adding @ linalg.block_diag(first_cov, *steps[:-1]) @ adding.T
    mean, seen = np.tile(first_mean, 40), ~np.isnan(values)
    expected = stats.multivariate_normal.logpdf(values[seen], mean[seen], cov[seen][:, seen])
    assert block.loglike(params) == pytest.approx(expected)

    gain = np.linalg.solve(cov[seen][:, seen], cov[seen][:, ~seen]).T
    centre = mean[~seen] + gain @ (values - mean)[seen]
    spread = cov[~seen][:, ~seen] - gain @ cov[seen][:, ~seen]
    drawn = tsm.states(block, params, draws=2000)["states"].values.reshape(2000, -1)
    assert (drawn[:, seen] == values[seen]).all()
    white = np.linalg.solve(np.linalg.cholesky(spread), (drawn[:, ~seen] - centre).T)
    np.testing.assert_allclose(white @ white.T / 2000, np.eye(len(white)), atol=0.13)


def test_a_long_gap_leaves_the_weighted_correlations_alone():
    frame = made_up_frame(400, columns=THREE)
    frame = 3 + 0.1 * frame + 0.5 * frame[["3m"]].to_numpy()
    frame.iloc[200:, 2] = np.nan
    cov = tsm.RandomWalk(tsm.Yields(frame), 20).spec.physical({"shock_scale": 1.0}).shock_cov
    assert cov[0, 2] / np.sqrt(cov[0, 0] * cov[2, 2]) > 0.95


def test_the_weighted_walks_posterior_matches_a_grid():
    block = tsm.RandomWalk(gappy(), halflife=12)
    drawn, grid = converged(block, cores=1).posterior["shock_scale"], np.linspace(0.5, 2, 400)
    logs = [block.loglike({"shock_scale": s}) for s in grid] + stats.lognorm.logpdf(grid, 0.5)
    weights = np.exp(logs - logs.max())
    mean = np.average(grid, weights=weights)
    assert drawn.mean() == pytest.approx(mean, abs=0.01)
    assert drawn.var() == pytest.approx(np.average((grid - mean) ** 2, weights=weights), rel=0.2)
    replicates = pm.draw(
        block.model(shock_scale=1.0)["yields"], 500, random_seed=0, mode="FAST_COMPILE"
    )
    np.testing.assert_allclose(replicates.mean(axis=0)[5], block.yields.values[4], atol=0.04)


BASELINES = {
    "walk": tsm.RandomWalk,
    "weighted": lambda yields: tsm.RandomWalk(yields, halflife=10),
    "diebold-li": tsm.DieboldLi,
    "var": tsm.YieldVAR,
}


@pytest.mark.parametrize("name", BASELINES)
def test_every_analysis_works_or_is_refused(name, tmp_path):
    block = BASELINES[name](gappy())
    tsm.save(block, block.start(), tmp_path / "fit.nc")
    loaded, idata = tsm.load(tmp_path / "fit.nc")
    assert loaded.loglike(block.start()) == block.loglike(block.start())
    assert block.simulate(block.start(), 15, random_seed=0).frame.notna().sum().tolist() == [15] * 3
    paths = tsm.forecast(loaded, idata, 3, given={"3m": 3.0}, draws=5)["yields"]
    np.testing.assert_allclose(paths.sel(maturity=0.25), 3.0, atol=1e-6)
    assert tsm.one_step_checks(loaded, idata)["pit"].count() == block.yields.frame.count().sum()
    assert len(tsm.plot_fit(loaded, idata).axes) == 4

    later = pd.concat([block.yields.frame, gappy(48).frame[40:]])
    scored = tsm.log_ppd(loaded, idata, tsm.Yields(later))["log_ppd"]
    longer = BASELINES[name](tsm.Yields(later))
    # Only the starting covariance of the weighted walk differs between the two samples.
    expected = longer.log_terms(longer.space.checked(block.start()))[40:]
    np.testing.assert_allclose(scored, expected, atol=0.1 if name == "weighted" else 1e-7)

    with pytest.raises(TypeError, match="no expected short rates or term premia. Use"):
        tsm.term_premia(loaded, idata)
    with pytest.raises(TypeError, match="no risk-neutral paths. Use"):
        tsm.forecast(loaded, idata, measure="risk_neutral")
    for options in ({"maturities": ["7y"]}, {"given": {"7y": 3.0}}):
        if name == "diebold-li":
            assert tsm.forecast(loaded, idata, **options)["yields"].notnull().all()
            continue
        with pytest.raises(ValueError, match="has no yield at 7y. Ask for"):
            tsm.forecast(loaded, idata, **options)


@pytest.mark.validation
@pytest.mark.parametrize(
    ("make", "columns"),
    [
        (tsm.RandomWalk, THREE),
        (tsm.YieldVAR, THREE),
        (tsm.DieboldLi, ("3m", "1y", "3y", "5y", "10y")),
    ],
)
def test_a_fit_recovers_the_shocks(make, columns):
    block = make(tsm.Yields(made_up_frame(columns=columns)))
    truth = DIEBOLD_LI if make is tsm.DieboldLi else block.start() | SHOCKS
    drawn = converged(make(block.simulate(truth, 300, random_seed=0))).posterior["shock_sd"]
    over = "chain", "draw"
    assert (abs(drawn.mean(over) - SHOCKS["shock_sd"]) < 4 * drawn.std(over)).all()


def test_bad_input_is_refused():
    frame = made_up_frame(columns=THREE)
    yields = tsm.Yields(frame)
    for halflife in (0.94, np.inf, np.nan, "1y", True):
        with pytest.raises(ValueError, match="halflife must be a number of periods"):
            tsm.RandomWalk(yields, halflife)
    with pytest.raises(ValueError, match="lags must be a whole number"):
        tsm.YieldVAR(yields, 0)
    with pytest.raises(tsm.DataError, match="state of 36 yields.*fewer maturities or lags"):
        tsm.YieldVAR(yields, 12)
    with pytest.raises(tsm.DataError, match="no yields at 10y"):
        tsm.RandomWalk(tsm.Yields(made_up_frame(40).assign(**{"10y": np.nan})))
    mixed = tsm.Yields(frame.assign(**{"5y": (frame["3y"] + frame["10y"]) / 2}))
    with pytest.raises(tsm.DataError, match="exact mix of the others"):
        tsm.YieldVAR(mixed)
    assert np.isfinite(tsm.RandomWalk(mixed, 3).loglike({"shock_scale": 1.0}))
