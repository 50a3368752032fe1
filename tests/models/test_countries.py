"""Several countries' curves in one model."""

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest
from scipy import linalg
from typer.testing import CliRunner

import pymc_tsm as tsm
from pymc_tsm._backend.evaluate import evaluate
from pymc_tsm.cli import app
from pymc_tsm.cli.countries import abroad_of
from pymc_tsm.data.errors import DataError
from pymc_tsm.statespace.equation import StateEquation
from tests.helpers import (
    DEFAULT_PARAMS,
    dense_loglike,
    made_up_macro,
    numerical_gradient,
    simulated,
    stationary_system,
)

US = simulated(30)
# It starts later, ends later, has other maturities, and goes below zero.
_OTHER = simulated(40, seed=5).frame.iloc[4:, 1:].set_axis([1.0, 2.0, 5.0, 7.0], axis=1)
DE = tsm.Yields(_OTHER - _OTHER.iloc[:26].min(axis=None) - 0.3)
GERMAN = DEFAULT_PARAMS | {
    "decay": 0.05,
    "transition": [[0.97, 0.02, 0], [0, 0.93, 0.04], [0.01, 0, 0.9]],
    "shock_sd": [0.18, 0.25, 0.5],
    "risk_price": [-0.03, 0.02, -0.05],
    "mean_short_rate": 1.0,
    "error_sd": [0.05, 0.03, 0.04, 0.06],
    "error_persistence": 0.7,
    "volatility_response": [0.05, 0.2, 0.1, 0.0],
}
NORMAL = {"volatility": "constant", "floor": None}
LINEAR = NORMAL | {"errors": "independent"}


def joint(**options):
    return tsm.TermStructure(US, **{"country": "US", "abroad": {"DE": DE}, **options})


def held(block, params):
    return block.space.checked({name: params[name] for name in params if name in block.parameters})


def params_of(block, linked=True, home=DEFAULT_PARAMS):
    params = home | {f"de_{name}": value for name, value in GERMAN.items()}
    params["de_volatility_response"] = GERMAN["volatility_response"][:3]
    for name in ("transition", "shock_corr"):
        params[name] = linalg.block_diag(home[name], GERMAN[name])
    if linked:
        params["transition"][3:, :3] = [[0.02, 0, 0.01], [0, 0.03, 0], [0, -0.01, 0.02]]
        params["shock_corr"][3:, :3] = params["shock_corr"][:3, 3:] = 0.4 * np.array(
            home["shock_corr"]
        )
    return held(block, params)


def alone(panel, params, **options):
    block = tsm.TermStructure(panel, **options)
    return block, held(block, params)


def on_home_dates(panel):
    return tsm.Yields.trusted(panel.frame.reindex(US.dates), US.calendar)


@pytest.mark.parametrize("options", [LINEAR, NORMAL])
def test_the_likelihood_is_the_dense_normal_density(options):
    block = joint(dominant="US", **options)
    params, curves = params_of(block), []
    for panel, own in (US, DEFAULT_PARAMS), (DE, GERMAN):
        single, values = alone(panel, own, **options)
        curves.append(single.spec.curve.yields(single.spec, values, panel.maturities))
    intercept = np.concatenate([each.intercept for each in curves])
    design = linalg.block_diag(*(each.design for each in curves))
    sd = np.append(DEFAULT_PARAMS["shock_sd"], GERMAN["shock_sd"])
    noise = np.append([DEFAULT_PARAMS["error_sd"]] * 5, GERMAN["error_sd"]) ** 2
    shares = np.repeat([0.85, 0.7], [5, 4]) * ("errors" not in options)
    # The errors join the state, which the filter itself avoids.
    step = StateEquation(
        np.zeros(15),
        linalg.block_diag(params["transition"], np.diag(shares)),
        linalg.block_diag(np.outer(sd, sd) * params["shock_corr"], np.diag(noise)),
    )
    system = stationary_system(intercept, np.hstack([design, np.eye(9)]), np.zeros(9), step)
    panel = np.hstack([US.values, on_home_dates(DE).values])
    assert block.loglike(params) == pytest.approx(dense_loglike(system, panel), abs=1e-6)


def test_without_cross_effects_the_likelihoods_add_up():
    # The tail and the errors' variance are all that unlinked countries share.
    options = {"volatility": tsm.components.DynamicVolatility("normal")}
    home = DEFAULT_PARAMS | {"volatility_response": [0.1, 0.15, 0.05, 0.0]}
    block = joint(**options)
    singles = alone(US, home, **options), alone(on_home_dates(DE), GERMAN, **options)
    assert block.fixed["de_floor"] == pytest.approx(-0.8)
    total = sum(single.loglike(values) for single, values in singles)
    assert block.loglike(params_of(block, False, home)) == pytest.approx(total, abs=1e-7)


def test_each_curve_is_priced_as_it_would_be_alone():
    block = joint()
    params = params_of(block)
    path = tsm.states(block, params, draws=1)["states"].values[0, 0]
    for name, panel, own, columns in ("US", US, DEFAULT_PARAMS, 0), ("DE", DE, GERMAN, 3):
        single, values = alone(on_home_dates(panel), own)
        found = tsm.term_premia(block, params, draws=1, country=name)
        expected = single.curve(values, path[:, columns : columns + 3], panel.maturities)
        np.testing.assert_allclose(found["fitted"][0, 0], expected, atol=1e-10)


def test_expected_rates_abroad_are_those_of_simulated_paths():
    block, rng = joint(), np.random.default_rng(0)
    params = params_of(block)
    state = tsm.states(block, params, draws=1)["states"].values[0, 0, -1]
    step, states, rates = block.spec.physical(params), np.tile(state, (40_000, 1)), []
    single, values = alone(on_home_dates(DE), GERMAN)
    for _ in range(36):
        rates.append(single.curve(values, states[:, 3:], "1m")[:, 0])
        shocks = rng.multivariate_normal(np.zeros(6), step.shock_cov, len(states))
        states = states @ step.transition.T + shocks
    averages = np.mean(rates, axis=0)
    found = tsm.term_premia(block, params, maturities="3y", draws=1, country="DE")
    error = 4 * averages.std() / np.sqrt(len(averages))
    assert found["expected_rate"].values[0, 0, -1, 0] == pytest.approx(averages.mean(), abs=error)
    assert abs(single.expected_rate(values, state[3:], "3y")[0] - averages.mean()) > 2 * error


@pytest.mark.parametrize("options", [{}, LINEAR])
def test_forecasts_of_every_country_follow_one_path(options):
    block = joint(**options)
    params = params_of(block)
    home, abroad = (tsm.forecast(block, params, 1, draws=300, country=c) for c in ("US", "DE"))
    np.testing.assert_array_equal(home["states"], abroad["states"])
    np.testing.assert_array_equal(home["abroad"], abroad["yields"])
    assert abroad["maturity"].values.tolist() == [1, 2, 5, 7]
    pair = [each["yields"].values[0, :, 0, -1] for each in (home, abroad)]
    assert np.corrcoef(pair)[0, 1] > 0.2
    # The next errors keep their share of the last, and gain noise.
    errors = (abroad["yields"] - abroad["curve"]).values[0, :, 0]
    fitted = tsm.term_premia(block, params, draws=300, country="DE")["fitted"].values[0, :, -1]
    kept = 0 if options else 0.7 * (on_home_dates(DE).values[-1] - fitted).mean(axis=0)
    np.testing.assert_allclose(errors.mean(axis=0), kept, atol=5 * errors.std(axis=0).max() / 17)
    assert (errors.std(axis=0) > 0.5 * np.array(GERMAN["error_sd"])).all()


def test_a_dominant_economy_s_premium_owes_nothing_to_the_others():
    block = joint(dominant="US")
    params = params_of(block)
    for name in ("US", "DE"):
        found = tsm.spillovers(block, params, name, horizon=6, draws=2)
        premia = tsm.term_premia(block, params, draws=2, country=name)["term_premium"]
        np.testing.assert_allclose(found["term_premium"].sum("shock"), premia, atol=1e-9)
        np.testing.assert_allclose(found["term_premium_share"].sum("origin"), 1)
        from_germany = abs(found["term_premium"].sel(shock="DE")).max()
        assert (from_germany < 1e-12) == (name == "US")
    # On impact the US share is the R-squared of a regression on its shocks, which is 0.4 squared.
    np.testing.assert_allclose(found["yields_share"].sel(origin="US", horizon=1), 0.16)
    params["transition"][0, 3] = 0.01
    assert block.loglike(params) == -np.inf


def test_without_a_dominant_economy_the_order_of_countries_does_not_matter():
    block = joint(**LINEAR)
    params, order = params_of(block), [3, 4, 5, 0, 1, 2]
    params["shock_corr"][[0, 5], [5, 0]] = 0.3
    turned = tsm.TermStructure(on_home_dates(DE), country="DE", abroad={"US": US}, **LINEAR)
    values = GERMAN | {f"us_{name}": value for name, value in DEFAULT_PARAMS.items()}
    values |= {name: params[name][np.ix_(order, order)] for name in ("transition", "shock_corr")}
    shares = [
        tsm.spillovers(*fit, "DE", horizon=6, draws=1)["term_premium_share"].sel(origin="US")
        for fit in ((block, params), (turned, held(turned, values)))
    ]
    np.testing.assert_allclose(*shares)
    assert turned.loglike(held(turned, values)) == pytest.approx(block.loglike(params))


def test_the_sampler_s_map_to_a_transition_has_the_right_jacobian():
    block = tsm.TermStructure(US, "affine", 2, abroad={"DE": DE}, dominant="DE", **LINEAR)
    model, parameter = block.model(), block.parameters["transition"]
    transform = model.rvs_to_transforms[model["transition_entries"]]
    free = np.random.default_rng(0).normal(size=12)

    def backward(value):
        return evaluate(transform.backward(pt.constant(value)))

    matrix = parameter.from_free(backward(free), "transition")
    assert not matrix[2:, :2].any()
    assert matrix[:2, 2:].all()
    assert abs(np.linalg.eigvals(matrix)).max() < 1
    np.testing.assert_allclose(evaluate(transform.forward(pt.constant(backward(free)))), free)
    log_det = np.linalg.slogdet(numerical_gradient(backward, free))[1]
    assert evaluate(transform.log_jac_det(pt.constant(free))) == pytest.approx(log_det, abs=1e-5)


def test_a_fit_is_saved_and_updated(tmp_path):
    whole = joint(dominant="US")
    early = tsm.TermStructure(
        US.select(end="2003-03"), country="US", abroad={"DE": DE}, dominant="US"
    )
    assert len(early.abroad) == len(early.yields) < len(US)
    tsm.save(early, params_of(early), tmp_path / "fit.nc")
    loaded, idata = tsm.load(tmp_path / "fit.nc")
    assert repr(loaded) == repr(early)
    longer, _ = tsm.update(loaded, idata, US, abroad={"DE": DE})
    assert longer.loglike(params_of(early)) == pytest.approx(whole.loglike(params_of(early)))
    with pytest.warns(UserWarning, match="No abroad= was given"):
        tsm.update(loaded, idata, US)
    with pytest.raises(DataError, match="fitted without UK"):
        tsm.update(loaded, idata, US, abroad={"UK": DE})
    fallen = tsm.Yields(DE.frame.loc["2003-04":] - 4, screen="off")
    with pytest.warns(UserWarning) as caught:
        lower, _ = tsm.update(loaded, idata, US, abroad={"DE": fallen})
    assert any("below the floor" in str(each.message) for each in caught)
    assert lower.fixed["de_floor"] < lower.abroad.min(axis=None)
    assert loaded.fingerprint == whole.fingerprint != joint().fingerprint


def test_a_simulated_panel_makes_a_model_again():
    block = joint()
    panel = block.simulate(params_of(block), 40, random_seed=0)
    assert list(panel.abroad) == ["DE 1y", "DE 2y", "DE 5y", "DE 7y"]
    again = tsm.TermStructure(panel, abroad=panel.abroad)
    assert again.factor_names[3] == "DE level"
    assert np.isfinite(again.loglike(params_of(again)))


@pytest.mark.parametrize(
    "options",
    [
        {"surveys": pd.DataFrame({"1y": 4.0, "5y-10y": 4.5}, US.dates[::6])},
        {"macro": made_up_macro(US.dates), "dominant": "DE"},
        {"pricing": "affine", "factors": 2, "view": (3, 0.5)},
        pytest.param({"real": US.frame[[5.0, 10.0]] / 2}, marks=pytest.mark.validation),
        pytest.param(
            {"abroad": {"DE": DE, "New Zealand": simulated(20, seed=7)}, "dominant": "US"},
            marks=pytest.mark.validation,
        ),
    ],
    ids=["surveys", "macro", "affine", "real", "three"],
)
def test_it_combines_with_the_other_parts(options):
    block = joint(errors="independent", volatility="constant", **options)
    start, last = block.start(), block.spec.others["abroad"].countries[-1].name
    assert np.isfinite(block.loglike(start))
    assert set(block.parameters) <= set(block.model().named_vars)
    parts = tsm.spillovers(block, start, last, horizon=2, draws=1)["term_premium"].sum("shock")
    premia = tsm.term_premia(block, start, draws=1, country=last)["term_premium"]
    np.testing.assert_allclose(parts, premia, atol=1e-9)
    paths = tsm.forecast(block, start, 2, given={"3m": 5.0}, draws=2, country=last)
    assert np.isfinite(paths["yields"]).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"abroad": {"DE": tsm.Yields(DE.frame, freq="quarterly")}}, "another frequency"),
        ({"abroad": {"DE": tsm.Yields(DE.frame / 100, check_units=False)}}, "wrong unit"),
        ({"abroad": {"DE": tsm.Yields(DE.frame * 100, check_units=False)}}, "wrong unit"),
        ({"abroad": {"DE": US.select(start="2002")}}, "given twice"),
        ({"abroad": {"DE": DE, "FR": DE}}, "DE and FR have the same yields"),
        ({"abroad": {"DE": DE.select(start="2003")}}, "share 6 dates"),
        ({"abroad": {"DE": DE.select(maturities=[1, 2])}}, "yields of DE: 3 factors need"),
        ({"abroad": {"DE": DE.frame}}, "must be a Yields panel"),
        ({"abroad": DE}, "by its name"),
        ({"abroad": {"us": DE}}, "more distinct names"),
        ({"abroad": {1: DE}}, "Name each country by text"),
        ({"abroad": None, "dominant": "US"}, "dominant needs other countries"),
        ({"dominant": "UK"}, "dominant must be one of the model's countries"),
        ({"endpoint": "drifting"}, "fixed endpoint"),
        ({"risk_prices": "free"}, "shrunk risk prices"),
        ({"priors": {"de_floor": 0}}, "DE go down to -0.30%"),
    ],
)
def test_bad_input_is_refused_with_its_cause(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        joint(**options)


def test_countries_may_share_a_short_rate_and_have_gaps():
    frame = simulated(30, seed=5).frame
    frame[0.25] = US.frame[0.25]
    frame.iloc[8:10] = frame.iloc[25:] = np.nan
    block = joint(abroad={"DE": tsm.Yields(frame)}, **LINEAR)
    np.testing.assert_array_equal(block.abroad, frame)
    assert np.isfinite(block.loglike(block.start()))


def test_analyses_refuse_what_a_country_cannot_give():
    block, single = joint(), tsm.TermStructure(US)
    with pytest.raises(ValueError, match="'US', 'DE', not 'UK'"):
        tsm.term_premia(block, params_of(block), country="UK")
    with pytest.raises(ValueError, match="no exchange rate"):
        tsm.forecast(block, params_of(block), country="DE", measure="risk_neutral")
    with pytest.raises(ValueError, match="several countries"):
        tsm.spillovers(single, DEFAULT_PARAMS)


def test_the_command_reads_other_countries(tmp_path):
    for name, panel in {"us": US, "de": DE}.items():
        panel.frame.set_axis(panel.labels, axis=1).to_csv(tmp_path / f"{name}.csv")
    flag = f"DE={tmp_path / 'de.csv'}"
    assert abroad_of([flag], "3m,1y,2y,5y", US.freq)["DE"].labels == ["1y", "2y", "5y"]
    for flags, message in [
        (["--abroad", "de.csv", "--model", "term-structure"], "takes a name and a file"),
        (["--abroad", flag], "takes no --abroad"),
        (["--abroad", flag, "--model", "term-structure", "--dominant", "UK"], "dominant must be"),
    ]:
        arguments = ["fit", str(tmp_path / "us.csv"), "--out", str(tmp_path / "out"), *flags]
        result = CliRunner().invoke(app, arguments)
        assert result.exit_code
        assert message in " ".join(result.output.split())
    assert not (tmp_path / "out").exists()
