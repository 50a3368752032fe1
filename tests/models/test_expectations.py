"""What ties down expected rates in `TermStructure`: surveys, a drifting endpoint, and a view."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import linalg, stats

import pymc_tsm as tsm
from pymc_tsm._backend.evaluate import evaluate_all
from pymc_tsm.statespace.kalman.system import StateSpace
from tests.data.test_survey_alignment import tidy
from tests.helpers import (
    DEFAULT_PARAMS,
    PARAMS,
    converged,
    data_file,
    dense_loglike,
    made_up_frame,
    point_posterior,
)
from tests.models.test_default_model import real_panel

YIELDS = tsm.Yields(made_up_frame())
GAUSSIAN = {"volatility": "constant", "floor": None}
LASTING = PARAMS | {"error_sd": 0.04, "error_persistence": 0.85}
SPANS = (1, 4), (4, 7), (10, 22), (0, 120)
BILLS = tidy(
    *[(d, *span, 3.2 + i / 9) for d in YIELDS.dates[1::3] for i, span in enumerate(SPANS)],
    variable="tbill_3m",
)
SURVEY_PARAMS = {
    "survey_bias": [0.1, 0.3, -0.2],
    "survey_noise": 0.06,
    "survey_persistence": [0.7, 0.9, 0.95],
    "survey_sd": [0.2, 0.3, 0.4],
}
PROXY = pd.Series(np.linspace(4, 3, 8), YIELDS.dates[2::3], name="trend")
# Two priced factors and the endpoint make a state of the size that the filter is compiled for.
SMALL = {"pricing": "affine", "factors": 2}
TWO_FACTORS = {
    "reversion": [0.004, 0.06],
    "drift": 0.02,
    "physical_mean": [4.0, -0.5],
    "transition": [[0.96, 0.02], [-0.01, 0.9]],
    "shock_sd": [0.25, 0.3],
    "shock_corr": [[1, -0.5], [-0.5, 1]],
    "error_sd": 0.04,
    "error_persistence": 0.85,
}
DRIFTING = TWO_FACTORS | {"endpoint_sd": 0.1}


def linear_rows(function, k):
    """Return the intercepts and loadings of a linear function of (..., k) states."""
    values = function(np.eye(k + 1, k))
    return values[-1], (values[:-1] - values[-1]).T


def with_errors_in_the_state(rows, mixing, shares, sds, noise_var, step, initial):
    """Return a plain state space, given the loadings, persistence and size of some errors."""
    shares, variances = np.array(shares), np.square(sds)
    return StateSpace(
        rows[0],
        np.hstack([rows[1], mixing]),
        noise_var,
        np.append(step[0], 0 * shares),
        linalg.block_diag(step[1], np.diag(shares)),
        linalg.block_diag(step[2], np.diag(variances * (1 - shares**2))),
        np.append(initial[0], 0 * shares),
        linalg.block_diag(initial[1], np.diag(variances)),
    )


def test_lasting_survey_errors_match_a_dense_formula():
    block = tsm.TermStructure(YIELDS, surveys=BILLS, **GAUSSIAN)
    assert list(block.surveys) == ["3m rate: 0-10y", "3m rate: 1m-4m, 4m-7m", "3m rate: 10m-22m"]
    params = block.space.complete(LASTING | SURVEY_PARAMS)
    step = block.spec.physical(params)

    def series(states):
        later = [states @ np.linalg.matrix_power(step.transition, n).T for n in range(121)]
        bills = block.curve(params, np.array(later), "3m")[..., 0]
        spans = (0, 120), (1, 7), (10, 22)
        means = [np.trapezoid(bills[a : b + 1], axis=0) / (b - a) for a, b in spans]
        biased = np.transpose(means) + np.array([-0.2, 0.1, 0.3])
        return np.hstack([block.curve(params, states, YIELDS.maturities), biased])

    system = with_errors_in_the_state(
        linear_rows(series, 3),
        np.eye(8),
        [0.85] * 5 + [0.95, 0.7, 0.9],
        [0.04 / np.sqrt(1 - 0.85**2)] * 5 + [0.4, 0.2, 0.3],
        np.array([0.0] * 5 + [0.06**2] * 3),
        step,
        step.stationary(),
    )
    assert block.loglike(params) == pytest.approx(dense_loglike(system, block.spec.observed))


def test_a_bill_forecast_under_the_floor_matches_monte_carlo():
    surveys = pd.DataFrame({"3m rate: 3m": 3.0, "3m rate: 2y": 3.0}, YIELDS.dates[::3])
    block = tsm.TermStructure(YIELDS, floor=0, surveys=surveys)
    params = block.space.complete(DEFAULT_PARAMS | {"survey_sd": 0.3, "survey_persistence": 0.9})
    state, step = np.array([-5.5, 1.5, -1.0]), block.spec.physical(params)
    found = block.spec.others["surveys"].rates(block.spec, params).at(state)
    for months, forecast in zip((3, 24), found, strict=True):
        moments = step.over(months).predict(state, np.zeros((3, 3)))
        later = np.random.default_rng(0).multivariate_normal(*moments, 40_000)
        assert forecast == pytest.approx(block.curve(params, later, "3m").mean(), abs=0.02)
        assert forecast > tsm.AFNS(YIELDS).curve(PARAMS, moments[0], "3m") + 0.05


def test_a_backtest_uses_a_survey_only_once_it_is_published():
    table = tidy(*[(date, 12, 12, 3.5) for date in YIELDS.dates[1::3]], variable="tbill_3m")
    table["published"] = table.date.mask(table.date == "2002-08-31", pd.Timestamp("2002-09-12"))
    priors = DEFAULT_PARAMS | {name: np.mean(each) for name, each in SURVEY_PARAMS.items()}

    def scores(surveys):
        block = tsm.TermStructure(YIELDS, surveys=surveys, priors=priors)
        options = {"score_draws": 25, "executor": 1, "random_seed": 0, "progressbar": False}
        found = tsm.backtest({"own": block}, "2002-06", [1], **options)
        return found["log_ppd"].sel(model="own").values.ravel()

    other = table.assign(value=table.value + (table.date == "2002-08-31"))
    assert list(scores(table) != scores(other)) == [False] * 3 + [True] * 3


def test_an_update_takes_newer_surveys_and_their_new_spans():
    early = tsm.TermStructure(YIELDS.select(end="2002-06"), surveys=BILLS)
    newer = pd.concat([BILLS, tidy(("2002-11-30", 22, 34, 4.0), variable="tbill_3m")])
    longer, _ = tsm.update(early, DEFAULT_PARAMS | SURVEY_PARAMS, YIELDS, surveys=newer)
    whole = tsm.TermStructure(YIELDS, surveys=newer)
    assert longer.surveys.sort_index(axis=1).equals(whole.surveys.sort_index(axis=1))
    params = DEFAULT_PARAMS | SURVEY_PARAMS
    assert longer.loglike(params) == pytest.approx(whole.loglike(params))

    with pytest.raises(tsm.DataError, match="percent a year"):
        tsm.update(early, params, YIELDS, surveys=newer[-5:].assign(value=0.035))
    with pytest.warns(UserWarning, match="goes on without them"):
        tsm.update(early, params, YIELDS, surveys=tidy(("2003-02-28", 1, 4, 3.0)))

    plain = tsm.AFNS(early.yields, surveys=BILLS)
    with pytest.warns(UserWarning, match="no surveys of 3m rate: 10m-22m, 22m-34m"):
        tsm.update(plain, PARAMS | {"survey_sd": 0.3}, YIELDS, surveys=newer)


def test_a_drifting_endpoint_and_its_proxy_match_a_dense_formula():
    block = tsm.TermStructure(
        YIELDS, endpoint="drifting", endpoint_proxy=PROXY, **SMALL, **GAUSSIAN
    )
    params = block.space.complete(DRIFTING | {"proxy_sd": 0.5, "proxy_persistence": 0.97})
    gaps = tsm.TermStructure(YIELDS, **SMALL, **GAUSSIAN).spec.physical(params)
    # Here the state is the factors' gap from the walk, and then the walk.
    moved = np.array([[1, 0, 1], [0, 1, 0], [0, 0, 1]])

    def series(states):
        curves = block.curve(params, states @ moved.T, YIELDS.maturities)
        return np.hstack([curves, 3.5 + states[:, 2:]])

    mean, cov = gaps.stationary()
    step = np.append(gaps.drift, 0), linalg.block_diag(gaps.transition, 1)
    system = with_errors_in_the_state(
        linear_rows(series, 3),
        np.eye(6),
        [0.85] * 5 + [0.97],
        [0.04 / np.sqrt(1 - 0.85**2)] * 5 + [0.5],
        np.zeros(6),
        (*step, linalg.block_diag(gaps.shock_cov, 0.01)),
        (np.append(mean, 0), linalg.block_diag(cov, 0.01)),
    )
    assert block.loglike(params) == pytest.approx(dense_loglike(system, block.spec.observed))
    assert np.ptp(block.curve(params, [[3, 0, 0], [3, 0, 2]], 10)) == 0


def test_the_neutral_rate_is_where_expected_rates_settle_and_covers_the_truth():
    layout = tsm.TermStructure(YIELDS, endpoint="drifting", **SMALL, **GAUSSIAN)
    scores = []
    for seed in range(30):
        panel = layout.simulate(DRIFTING, 200, seed)
        block = tsm.TermStructure(panel, endpoint="drifting", **SMALL, **GAUSSIAN)
        idata = point_posterior(block, DRIFTING, draws=30)
        draws = tsm.neutral_rate(block, idata)["neutral_rate"].values[..., -1]
        scores.append((3.5 + panel.states["endpoint"].iloc[-1] - draws.mean()) / draws.std())
    assert stats.kstest(scores, "norm").pvalue > 0.01
    last = tsm.states(block, idata)["states"].values[:, :, -1]
    totals = block.expected_rate(DRIFTING, last, [99, 100]) @ [-99, 100]
    np.testing.assert_allclose(draws, totals, atol=1e-6)


def test_a_fixed_neutral_rate_is_the_mean_short_rate_even_below_a_floor():
    for block in tsm.AFNS(YIELDS), tsm.TermStructure(YIELDS):
        found = tsm.neutral_rate(block, block.start() | {"mean_short_rate": -0.4})["neutral_rate"]
        np.testing.assert_allclose(found, -0.4)
    with pytest.raises(TypeError, match="no expected short rates"):
        tsm.neutral_rate(walk := tsm.DieboldLi(YIELDS), walk.start())


def test_a_view_is_one_normal_reading_of_the_neutral_rate_from_its_date_on():
    plain, block = (tsm.TermStructure(YIELDS, view=v, **GAUSSIAN) for v in (None, (3, 0.5)))
    gain = block.loglike(LASTING) - plain.loglike(LASTING)
    assert gain == pytest.approx(stats.norm.logpdf(3, LASTING["mean_short_rate"], 0.5))
    shorter = YIELDS.select(end="2002-11")
    before = [tsm.TermStructure(shorter, view=v, **GAUSSIAN) for v in (None, block.view)]
    assert before[0].loglike(LASTING) == pytest.approx(before[1].loglike(LASTING))


@pytest.mark.parametrize(("date", "row"), [("2002-03", 14), (1990, 0), ("2030-01-01", 23)])
def test_a_view_joins_the_period_of_its_date(date, row):
    block = tsm.TermStructure(tsm.Yields(made_up_frame(freq="BME")), view=(3, 0.5, date))
    assert list(np.flatnonzero(block.spec.frames["view"].notna())) == [row]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"view": 3}, "give or take"),
        ({"view": (3, 0)}, "positive standard deviation"),
        ({"view": (np.nan, 1)}, "percent a year"),
        ({"view": (0.03, 0.005)}, "For 3%, write 3"),
        ({"endpoint": "random"}, "drifting"),
        ({"endpoint_proxy": PROXY}, 'needs endpoint="drifting"'),
        ({"endpoint": "drifting", "endpoint_proxy": PROXY / 100}, "percent a year"),
        (
            {"endpoint": "drifting", "endpoint_proxy": PROXY.shift(99, "ME")},
            "no value on the dates",
        ),
        ({"endpoint": "drifting", "macro": made_up_frame()["1y"].rename("endpoint")}, "is taken"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        tsm.TermStructure(YIELDS, **options)


def test_every_analysis_takes_a_drifting_endpoint(tmp_path):
    options = {"endpoint": "drifting", "endpoint_proxy": PROXY, "view": (3, 0.5), **SMALL}
    block = tsm.TermStructure(YIELDS.select(end="2002-09"), **options)
    block, idata = tsm.update(block, block.start(), YIELDS, endpoint_proxy=PROXY)
    assert block.endpoint_proxy.count().item() == len(PROXY)
    tsm.save(block, idata, tmp_path / "fit.nc")
    again = tsm.load(tmp_path / "fit.nc")
    for analysis in (
        tsm.neutral_rate, tsm.term_premia, tsm.forecast, tsm.volatility, tsm.excess_returns,
        tsm.shadow_rate, tsm.moments, tsm.one_step_checks, tsm.impulse_responses,
    ):  # fmt: skip
        assert analysis(*again).equals(analysis(block, idata))
    paths = tsm.forecast(block, idata, 3, given={"10y": {3: 3.0}})
    np.testing.assert_allclose(paths["yields"][0, :, 2, -1], 3.0, atol=1e-6)
    tsm.report(block, idata, tmp_path / "report.html")
    assert "Neutral rate" in (tmp_path / "report.html").read_text()
    with pytest.raises(ValueError, match="no long-run moments"):
        tsm.moments(block, params=block.start())


def test_the_likelihood_is_the_same_on_tensors():
    options = {"endpoint": "drifting", "surveys": BILLS, "view": (3, 0.5), **SMALL}
    block = tsm.TermStructure(YIELDS, **options)
    start = block.start()
    with block.model(**start) as model:
        assert block.state_path().type.shape[-1] in (None, 3)
    (terms,) = evaluate_all([pm.logp(model["yields"], model.rvs_to_values[model["yields"]])])
    assert terms.sum() == pytest.approx(block.loglike(start))


@pytest.mark.validation
def test_with_the_spf_the_us_premium_is_near_kim_and_wrights():
    files = [data_file(f"mean_{name}_level.xlsx", "publishers") for name in ("tbill", "bill10")]
    block = tsm.TermStructure(real_panel("us"), surveys=tsm.read_surveys(files))
    draws = tsm.term_premia(block, converged(block), maturities=10)["term_premium"][..., 0]
    theirs = tsm.read_table(data_file("us_kim_wright_month_end.csv"))["term_premium_10y"]
    theirs = theirs.to_period("M")[block.yields.dates.to_period("M")].to_numpy()
    ours = draws.mean(("chain", "draw")).values
    low, high = draws.quantile([0.05, 0.95], ("chain", "draw")).values
    assert np.sqrt(np.mean((ours - theirs) ** 2)) < 0.35
    assert np.corrcoef(np.diff([ours, theirs]))[0, 1] > 0.9
    assert np.mean((low < theirs) & (theirs < high)) > 0.7
    assert np.mean(high - low) < 1.2
