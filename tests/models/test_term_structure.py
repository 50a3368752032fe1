"""The model that is made of parts: what it nests, and its features together."""

import pickle
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats
from scipy.special import logsumexp

import pymc_tsm as tsm
from pymc_tsm import components
from pymc_tsm._backend.compat import groups_of
from pymc_tsm._backend.evaluate import evaluate_all
from pymc_tsm.inference.updating import verdict
from pymc_tsm.statespace.kalman.system import StateSpace
from tests.helpers import (
    MACRO_PARAMS,
    PARAMS,
    PLAIN,
    converged,
    data_file,
    dense_loglike,
    made_up_frame,
    made_up_macro,
    numerical_gradient,
    system_of,
    us_macro,
    us_yields,
)
from tests.models.test_affine import some_params
from tests.models.test_shadow import LOW, STATES, YEARS, near_floor
from tests.models.test_surveys import ERRORS, SURVEYS

YIELDS = tsm.Yields(made_up_frame())
MACRO = made_up_macro(YIELDS.dates)
WORDS = PLAIN | {"floor": None}
SHARED = {name: MACRO_PARAMS[name] for name in ("transition", "shock_sd", "shock_corr")}
TOGETHER = {
    "afns": MACRO_PARAMS | ERRORS | {"mean_short_rate": 0.3},
    "affine": some_params(3) | SHARED | ERRORS | {"physical_mean": [0.5, -0.2, 0.0]},
}


def together(pricing, floor=0.0, dates=30):
    """Return a block with a floor, surveys and macro series, on its own data, and the truth."""
    options, params = {"pricing": pricing, "floor": floor, **PLAIN}, TOGETHER[pricing]
    drawn = tsm.TermStructure(YIELDS, macro=MACRO, surveys=SURVEYS, **options).simulate(
        params, dates, 4
    )
    frame, macro = drawn.frame.clip(lower=floor - 0.1), drawn.macro.copy()
    frame.iloc[3, :2] = frame.iloc[7] = macro.iloc[7] = macro.iloc[11, 0] = np.nan
    series = {"macro": macro, "macro_means": MACRO.mean(), "surveys": drawn.surveys[::3]}
    return tsm.TermStructure(tsm.Yields(frame), **series, **options), params


@pytest.mark.parametrize(
    ("paper", "options", "params"),
    [
        (tsm.AFNS, {}, PARAMS),
        (tsm.AFNS, {"macro": MACRO, "surveys": SURVEYS}, MACRO_PARAMS | ERRORS),
        (tsm.GaussianAffine, {"factors": 1}, some_params(1)),
        (tsm.GaussianAffine, {"factors": 3, "surveys": SURVEYS}, some_params(3) | ERRORS),
    ],
)
def test_it_nests_the_papers_models(paper, options, params):
    pricing = "afns" if paper is tsm.AFNS else "affine"
    ours, theirs = tsm.TermStructure(YIELDS, pricing, **options, **WORDS), paper(YIELDS, **options)
    assert ours.loglike(params) == pytest.approx(theirs.loglike(params), abs=1e-9)
    state = np.linspace(-1, 1, len(ours.factor_names))
    for method in ("curve", "expected_rate"):
        found, expected = (getattr(each, method)(params, state, YEARS) for each in (ours, theirs))
        np.testing.assert_allclose(found, expected, atol=1e-9, rtol=0)
    assert ours.model().named_vars_to_dims == theirs.model().named_vars_to_dims


def test_with_a_floor_it_has_the_shadow_rate_models_curves_and_nearly_its_likelihood():
    shadow = near_floor(60)
    ours = tsm.TermStructure(shadow.yields, floor=0, **PLAIN)
    for method in ("curve", "expected_rate"):
        found, expected = (getattr(each, method)(PARAMS, STATES, YEARS) for each in (ours, shadow))
        np.testing.assert_allclose(found, expected, atol=1e-9, rtol=0)
    exact, linear = shadow.loglike(LOW, 0), tsm.AFNS(shadow.yields).loglike(LOW)
    print(ours.loglike(LOW), exact, linear)
    assert abs(ours.loglike(LOW) - exact) < 0.15 * (exact - linear)


@pytest.mark.parametrize("pricing", TOGETHER)
def test_all_three_features_give_the_dense_normal_as_the_floor_falls_away(pricing):
    block, params = together(pricing, floor=-100.0)
    linear = replace(block, floor=None)
    expected = dense_loglike(system_of(linear, linear.space.checked(params)), block.spec.observed)
    assert block.loglike(params) == pytest.approx(expected, abs=1e-7)
    assert linear.loglike(params) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("pricing", TOGETHER)
def test_yields_and_surveys_under_a_floor_match_monte_carlo(pricing):
    (block, params), rng = together(pricing), np.random.default_rng(0)
    values, state = block.space.checked(params), np.array([-0.3, -0.5, -0.4, 0.5, -0.5])
    intercept = params.get("mean_short_rate", 0.0)
    loadings = [1, 1, pricing == "affine", 0, 0]

    def short_rates(step):
        states, rates = np.tile(state, (20_000, 1)), []
        for _ in range(120):
            rates.append(np.maximum(intercept + states @ loadings, 0))
            shocks = rng.multivariate_normal(np.zeros(5), step.shock_cov, 10_000)
            states = step.drift + states @ step.transition.T + np.vstack([shocks, -shocks])
        return np.array(rates)

    rates, measured = (
        short_rates(block.spec.physical(values)),
        block.spec.measured(values)[0].at(state),
    )
    np.testing.assert_allclose(measured[-2:], [rates[12].mean(), rates[60:].mean()], atol=0.02)
    np.testing.assert_allclose(measured[5:7], MACRO.mean() + state[3:])
    rates, months = short_rates(block.spec.curve.risk_neutral(block.spec, values)), [3, 12, 36, 60]
    prices = [np.exp(-rates[:n].sum(axis=0) / 1200).mean() for n in months]
    np.testing.assert_allclose(measured[:4], -1200 * np.log(prices) / months, atol=0.03)


@pytest.mark.parametrize("pricing", TOGETHER)
def test_the_gradient_in_every_parameter(pricing):
    block, params = together(pricing)
    values, rng = block.space.checked(params), np.random.default_rng(0)
    tensors = {name: pt.tensor(shape=value.shape) for name, value in values.items()}
    graphs = pt.grad(block.log_terms(tensors).sum(), list(tensors.values()))
    found = evaluate_all(graphs, {tensors[name]: value for name, value in values.items()})
    for (name, value), gradient in zip(values.items(), found, strict=True):
        move = rng.normal(size=value.shape)
        move = move + move.T if name == "shock_corr" else move

        def moved(step, name=name, move=move):
            return block.log_terms({**values, name: values[name] + step * move}).sum()

        expected = numerical_gradient(moved, 0.0, 1e-8)
        assert (gradient * move).sum() == pytest.approx(expected, 1e-3, 1e-3), name


def test_forecasts_under_a_floor_are_scored_as_they_are_drawn():
    whole, params = together("afns", dates=33)
    block = replace(whole, yields=whole.yields.select(end=whole.yields.dates[29]))
    values, years, later = block.space.checked(params), block.yields.maturities, whole.yields.values
    paths = tsm.forecast(block, params, 3, draws=1500).isel(chain=0, horizon=2)
    assert paths["curve"].min() >= 0
    np.testing.assert_allclose(
        tsm.states(block, params)["states"][0, 0, :5, 3:],
        (block.macro - MACRO.mean())[:5],
        atol=1e-6,
    )
    step, rng = block.spec.physical(values).over(3), np.random.default_rng(0)
    mean, cov = step.predict(
        *(each[-1] for each in block.spec.likelihood.filtered(block.spec, values))
    )
    curves = block.curve(params, rng.multivariate_normal(mean, cov, 200_000), years)
    np.testing.assert_allclose(paths["curve"].mean("draw"), curves.mean(axis=0), atol=0.04)
    exact = logsumexp(stats.norm.logpdf(later[-1], curves, 0.08).sum(axis=1)) - np.log(len(curves))
    assert tsm.log_ppd(block, params, whole.yields, 3)["log_ppd"][-1] == pytest.approx(
        exact, abs=0.3
    )
    rates = block.spec.curve.yields(block.spec, values, years)
    np.testing.assert_allclose(rates.mean(mean, cov), curves.mean(axis=0), atol=0.005)


def test_it_is_updated_backtested_reported_and_saved(tmp_path):
    whole, params = together("affine")
    block = replace(whole, yields=whole.yields.select(end=whole.yields.dates[25]))
    longer, idata = tsm.update(
        block, params, whole.yields, macro=whole.macro, surveys=whole.surveys
    )
    assert "cannot show" in verdict(groups_of(idata)["update"])
    assert longer.loglike(params) == pytest.approx(whole.loglike(params))
    scores = tsm.backtest(
        replace(whole, priors=params), block.yields.dates[-1], executor=1, progressbar=False,
        draws=25, score_draws=25, store=tmp_path / "store",
    )  # fmt: skip
    expected = tsm.log_ppd(block, params, whole.yields, macro=whole.macro)["log_ppd"]
    assert scores["log_ppd"][0, 0, 0] == pytest.approx(float(expected[0]))
    tsm.report(longer, idata, tmp_path / "report.html")
    assert "<h2>Shadow rate</h2>" in (tmp_path / "report.html").read_text(encoding="utf-8")
    paths = tsm.forecast(block, params, 2, given={"3m": 1.0})
    np.testing.assert_allclose(paths["yields"][0, 0, :, 0], 1.0)


def test_parts_and_a_floors_prior_are_saved_and_pickled(tmp_path):
    block = tsm.TermStructure(
        YIELDS, components.CanonicalAffine(5), floor=pm.Normal.dist(0.1, 0.2),
        risk_prices=components.FreeRiskPrices(diagonal=True),
        errors=components.IndependentErrors(by_maturity=True),
    )  # fmt: skip
    tsm.save(block, start := block.start(), tmp_path / "fit.nc")
    for again in tsm.load(tmp_path / "fit.nc")[0], pickle.loads(pickle.dumps(block)):
        assert (again.pricing, again.risk_prices, again.factors) == (
            block.pricing,
            block.risk_prices,
            5,
        )
        assert again.curve(start, np.ones(5), 7) == block.curve(start, np.ones(5), 7)
        assert again.parameters["error_sd"].shape == (5,)
        density = pm.logp(again.model()["floor"], 0.3)
        assert evaluate_all([density])[0] == pytest.approx(stats.norm.logpdf(0.3, 0.1, 0.2))


@components.part
class RandomWalk(components.VectorAutoregression):
    """Dynamics that have no stationary distribution, and so state their own start."""

    def equation(self, spec, params):
        return super().equation(spec, params)._replace(transition=np.eye(3))

    def initial(self, spec, params):
        return np.array([1.0, -1.0, 0.0]), 4 * np.eye(3)


@dataclass(frozen=True, eq=False, repr=False)
class UnitRoot(tsm.TermStructure):
    def specify(self):
        return replace(super().specify(), dynamics=RandomWalk(zero_mean=True))


@pytest.mark.parametrize("floor", [None, -100])
def test_a_start_that_is_not_stationary(floor):
    usual = system_of(tsm.AFNS(YIELDS), tsm.AFNS(YIELDS).space.checked(PARAMS))
    system = StateSpace(*usual[:4], np.eye(3), usual.shock_cov, np.array([1, -1, 0]), 4 * np.eye(3))
    expected = dense_loglike(system, YIELDS.values)
    assert UnitRoot(YIELDS, floor=floor, **PLAIN).loglike(PARAMS) == pytest.approx(expected)


@components.part
class OneSize:
    """Volatility of a user's own: independent shocks of one size."""

    def parameters(self, spec):
        return [components.Positive("sigma", "percentage points")]

    def priors(self, spec):
        return {"sigma": pm.HalfNormal.dist()}

    def start(self, spec, known):
        return {"sigma": spec.scales.change}

    def shock_cov(self, spec, params):
        return params["sigma"] ** 2 * np.eye(3)


def test_a_users_part_may_have_parameters_of_its_own():
    block = tsm.TermStructure(YIELDS, **WORDS | {"volatility": OneSize()})
    assert "sigma" in [each.name for each in block.model().free_RVs]
    start = block.start()
    same = {**start, "shock_sd": start["sigma"], "shock_corr": np.eye(3)}
    del same["sigma"]
    assert block.loglike(start) == pytest.approx(tsm.AFNS(YIELDS).loglike(same))


@components.part
class Annotated(components.NelsonSiegel):
    factors: tuple = components.NelsonSiegel.factors


@components.part
class Unnamed(components.NelsonSiegel):
    factors = "level", "slope", "curvature"


@components.part
class TwoLoadings(components.CanonicalAffine):
    def short_rate(self, spec, params):
        return 0.0, np.ones(2)

    def start(self, spec, known):
        return {"reversion": 0.01, "drift": 0.0}


class Undecorated(components.NelsonSiegel):
    pass


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pricing": "cir"}, 'pricing must be "afns" or "affine"'),
        ({"factors": 2}, 'has 3 factors, not 2.*"affine"'),
        ({"pricing": "affine", "factors": 6}, "from 1 to 5"),
        ({"pricing": components.NelsonSiegel}, r"Write NelsonSiegel\(\)"),
        ({"pricing": components.FreeRiskPrices()}, "lacks factors, risk_neutral, short_rate"),
        ({"pricing": Undecorated()}, "@tsm.components.part"),
        ({"pricing": Annotated()}, "factors of Annotated could not be saved"),
        ({"pricing": Unnamed()}, "tuple of Factor objects"),
        ({"pricing": TwoLoadings(1)}, "short_rate must return"),
        ({"volatility": "garch"}, 'volatility must be "dynamic" or "constant"'),
        ({"errors": components.IndependentErrors(on_prices=True)}, "errors on yields"),
        ({"floor": 4}, "Give a lower floor"),
        ({"floor": True}, "floor must be a number"),
        ({"floor": 0, "priors": {"floor": 0.1}}, "Give only one"),
        ({"priors": "paper"}, 'priors must be "default"'),
        ({"pricing": "affine", "macro": MACRO.set_axis(["x1", "gap"], axis=1)}, "x1 is taken"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        tsm.TermStructure(YIELDS, **options).start()


def spf_bills():
    """Return forecasts of the bill rate: two and four quarters ahead, and over ten years."""
    table = pd.read_csv(data_file("us_surveys.csv"), parse_dates=["date"])
    spans = {"SPF TBILL4": "4m-7m", "SPF TBILL6": "10m-13m", "SPF BILL10": "0-10y"}
    return (
        table[table["source"].isin(spans)]
        .pivot(index="date", columns="source", values="value")
        .rename(columns=spans)
    )


@pytest.mark.validation
@pytest.mark.parametrize("pricing", TOGETHER)
def test_us_yields_with_a_floor_surveys_and_inflation(pricing):
    yields = us_yields(maturities=["3m", "1y", "3y", "5y", "10y"], start=1990)
    surveys = spf_bills()
    block = tsm.TermStructure(
        yields, pricing, floor=0, surveys=surveys, macro=us_macro()["inflation"], **PLAIN
    )
    idata = converged(block)
    rate = tsm.shadow_rate(block, idata)["shadow_rate"].sel(date="2014")
    assert rate.mean() < 0
    premium = tsm.term_premia(block, idata, maturities=10)["term_premium"].mean(("chain", "draw"))
    published = tsm.read_table(data_file("us_kim_wright_month_end.csv")).iloc[:, 0]
    gap = premium[:, 0].to_series().to_period("M") - published.to_period("M")
    print(f"RMSE against Kim and Wright: {(gap**2).mean() ** 0.5:.2f}")
    assert (gap**2).mean() ** 0.5 < 0.3
