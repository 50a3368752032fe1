"""Real and nominal yields in one model."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
import pytest
from typer.testing import CliRunner

import pymc_tsm as tsm
from pymc_tsm.analysis.monitoring.real_time import RealTime
from pymc_tsm.cli import app
from pymc_tsm.data.inflation import inflation_rates
from tests.data.test_survey_alignment import tidy
from tests.helpers import (
    DEFAULT_PARAMS,
    PARAMS,
    PLAIN,
    converged,
    data_file,
    dense_loglike,
    made_up_frame,
    numerical_gradient,
    system_of,
    us_yields,
)

FRAME = made_up_frame(40)
YIELDS = tsm.Yields(FRAME)
WIGGLE = np.random.default_rng(3).normal(0, 0.05, (40, 3)).cumsum(axis=0)
REAL = tsm.Yields((FRAME[["5y", "10y"]] - 2.2 + WIGGLE[:, :2]).iloc[10:])
CPI = pd.Series(100 * np.exp(np.arange(40) * 0.002 + WIGGLE[:, 2] / 30), FRAME.index, name="index")
OWN = {
    "mean_inflation": 2.4,
    "inflation_loading": [0.3, 0.1, -0.05],
    "inflation_persistence": [0.99, 0.85, 0.97, 0.95],
    "inflation_sd": [0.07, 0.4, 0.02, 0.12],
    "inflation_noise": 2.5,
    "inflation_drift": [0.03, 0.2],
    "mean_liquidity": 0.3,
    "priced_liquidity_persistence": 0.98,
    "real_error_sd": 0.05,
}
LINEAR = tsm.TermStructure(YIELDS, real=REAL, cpi=CPI, floor=None, **PLAIN)
STATE = np.array([-1.0, -0.8, 0.5, 0.3, -0.6, 0.05, 0.2])


def forecasts_of_inflation(dates):
    spans = (0, 12), (0, 120)
    return tidy(*[(d, *span, 2.5) for d in dates for span in spans], variable="cpi_inflation")


def monte_carlo(params, floor, measure, months=120, count=200_000):
    """Return each path's sum of short rates and its index's growth, from the model's definition."""
    rng, k = np.random.default_rng(0), np.exp(-params["decay"])
    root = np.linalg.cholesky(
        np.outer(params["shock_sd"], params["shock_sd"]) * params["shock_corr"]
    )
    drift, own_drift = -root @ params["risk_price"], np.append(params["inflation_drift"], 0) / 12
    transition = np.array([[1, 0, 0], [0, k, params["decay"] * k], [0, 0, k]])
    if measure == "physical":
        drift, own_drift, transition = 0.0, 0.0, np.array(params["transition"])
    x, z = np.tile(STATE[:3], (count, 1)), np.tile(STATE[3:6], (count, 1))
    rates, growth = np.zeros(count), np.zeros(count)
    for _ in range(months):
        half = rng.standard_normal((count // 2, 7))
        normals = np.vstack([half, -half])
        rates += np.maximum(params["mean_short_rate"] + x[:, 0] + x[:, 1], floor) / 1200
        inflation = (
            params["mean_inflation"] + x @ params["inflation_loading"] + z[:, :2].sum(axis=1)
        )
        growth += (inflation + params["inflation_noise"] * normals[:, 6]) / 1200
        x = drift + x @ transition.T + normals[:, :3] @ root.T
        pull = np.outer(z[:, 2], [1 / 12, 0, 0]) * (measure != "physical")
        z = own_drift + pull + z * params["inflation_persistence"][:3]
        z += normals[:, 3:6] * params["inflation_sd"][:3]
    return rates, growth


@pytest.mark.parametrize(("floor", "tolerance"), [(None, 0.003), (0.0, 0.03)])
def test_nominal_and_real_prices_match_monte_carlo(floor, tolerance):
    block = replace(LINEAR, floor=floor)
    params = block.space.valid(PARAMS | OWN | {"mean_short_rate": 2.5})
    rates, growth = monte_carlo(
        params, -np.inf if floor is None else floor, "risk_neutral", count=40_000
    )
    nominal = block.curve(params, STATE, 10)[0]
    paid = block.spec.dynamics.inflation_compensation(block.spec, params, np.array([10.0]))
    assert nominal == pytest.approx(-10 * np.log(np.exp(-rates).mean()), abs=tolerance)
    real = -10 * np.log(np.exp(growth - rates).mean())
    assert nominal - paid.at(STATE)[0] == pytest.approx(real, abs=tolerance)


def test_expected_inflation_matches_monte_carlo():
    params = LINEAR.space.valid(PARAMS | OWN)
    expected = LINEAR.spec.dynamics.expected_inflation(LINEAR.spec, params, np.array([10.0]))
    growth = monte_carlo(params, -np.inf, "physical", count=100)[1]
    assert expected.at(STATE)[0] == pytest.approx(10 * growth.mean())


def test_the_likelihood_is_the_dense_normal_one():
    params = LINEAR.space.valid(PARAMS | OWN)
    system = system_of(LINEAR, params)
    assert LINEAR.loglike(params) == pytest.approx(dense_loglike(system, LINEAR.spec.observed))
    np.testing.assert_allclose(
        LINEAR.spec.observed[10:, 5:7],
        (FRAME - REAL.frame.set_axis(["5y", "10y"], axis=1))
        .dropna(axis=1, how="all")
        .dropna()[["5y", "10y"]],
    )


@pytest.mark.validation
def test_the_fast_filter_has_the_full_ones_density_and_gradient():
    surveys = forecasts_of_inflation(FRAME.index[1::3])
    block = tsm.TermStructure(YIELDS, real=REAL, cpi=CPI, surveys=surveys)
    params = block.space.valid(block.start() | DEFAULT_PARAMS | OWN)

    def full(name, value):
        system = system_of(block, params | {name: value})
        return system._replace(independent=0).log_terms(block.spec.observed).sum()

    names = "inflation_persistence", "inflation_loading", "inflation_sd", "shock_sd"
    inputs = {name: pt.vector(name, shape=params[name].shape) for name in names}
    total = system_of(block, params | inputs).log_terms(pt.constant(block.spec.observed)).sum()
    outputs = [total, *pytensor.grad(total, list(inputs.values()))]
    value, *slopes = pytensor.function(list(inputs.values()), outputs)(*map(params.get, names))
    assert value == pytest.approx(full("shock_sd", params["shock_sd"]))
    for name, slope in zip(names, slopes, strict=True):
        expected = numerical_gradient(lambda x, name=name: full(name, x), params[name])
        np.testing.assert_allclose(slope, expected, rtol=1e-4, atol=1e-5)


def test_a_real_yield_between_the_nominal_maturities_is_priced_on_the_curve():
    real = REAL.frame.set_axis(["2y", "7y"], axis=1)
    block = replace(LINEAR, real=real)
    spec, params, years = block.spec, block.space.valid(PARAMS | OWN), np.array([2.0, 7.0])
    nominal = pd.DataFrame(
        [block.curve(params, STATE, YIELDS.maturities)], columns=YIELDS.maturities
    )
    gaps = spec.others["real"].rates(spec, params).at(STATE)[None]
    paid, liquidity = (
        f(spec, params, years).at(STATE)
        for f in (spec.dynamics.inflation_compensation, spec.dynamics.liquidity_premium)
    )
    found = spec.others["real"].as_given(spec, gaps, nominal).to_numpy()[0]
    np.testing.assert_allclose(found, block.curve(params, STATE, years) - paid + liquidity)


def test_the_parts_add_up_and_recover_simulated_ones():
    params = LINEAR.space.valid(PARAMS | OWN)
    panel = LINEAR.simulate(params, 400, random_seed=0)
    block = tsm.TermStructure(panel, real=panel.real, cpi=panel.cpi, floor=None, **PLAIN)
    parts = tsm.breakevens(block, params, ["10y", "5y5y"], draws=100)
    total = (
        parts["expected_inflation"] + parts["inflation_risk_premium"] - parts["liquidity_premium"]
    )
    np.testing.assert_allclose(total, parts["breakeven"], atol=1e-12)
    gaps = panel.frame[[5.0, 10.0]].to_numpy() - panel.real.to_numpy()
    np.testing.assert_allclose(parts["observed"].sel(maturity="5y5y"), gaps @ [-1, 2])
    truth = block.spec.dynamics.expected_inflation(block.spec, params, np.array([10.0]))
    ends = parts["expected_inflation"].sel(maturity="10y").quantile([0.05, 0.95], ("chain", "draw"))
    true = truth.at(panel.states.to_numpy())[:, 0]
    assert 0.7 < ((ends[0] < true) & (true < ends[1])).mean() <= 1
    assert (ends[1] - ends[0]).mean() < 2 * true.std()


def test_the_index_counts_once_it_is_published_and_may_skip_a_month():
    cpi = pd.Series(100 * np.exp(0.002 * np.arange(38)), FRAME.index[:38]).drop(FRAME.index[20])
    rates = inflation_rates(replace(LINEAR, cpi=cpi).cpi, YIELDS)
    assert rates.count().tolist() == [35, 1, 0]
    assert rates.iloc[:, 1].first_valid_index() == FRAME.index[22]
    assert rates.last_valid_index() == FRAME.index[38]
    np.testing.assert_allclose(rates.stack().dropna(), 2.4)
    quarterly = replace(LINEAR, cpi=CPI[2::3]).spec.frames["cpi"]
    assert quarterly.count().tolist() == [0, 0, 12]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cpi": 1200 * np.log(CPI).diff()}, "like a rate of inflation"),
        ({"cpi": pd.Series(2.5 + 3 * WIGGLE[:, 0], FRAME.index)}, "like a rate of inflation"),
        ({"cpi": CPI.where(CPI.index < "2003", CPI / 2)}, "rebased"),
        ({"cpi": CPI.where(CPI.index < "2003", CPI / 1.17)}, "rebased"),
        ({"cpi": np.log(CPI), "real": FRAME[["10y"]] - 2.2 + WIGGLE[:, :1]}, "logarithm"),
        ({"real": FRAME[["5y", "10y"]] + WIGGLE[:, :2] / 5}, "no rate of inflation"),
        ({"real": REAL.frame * [1, 0.01]}, "at 10y reach"),
        ({"cpi": CPI.to_frame().assign(other=1.0)}, "one price index"),
        ({"cpi": CPI.shift(240, "ME")}, "rates of inflation between"),
        ({"real": REAL.frame / 100}, "percent a year"),
        ({"real": REAL.frame * 100}, "percent a year"),
        ({"real": YIELDS}, "no rate of inflation"),
        ({"real": REAL.frame + 5}, "Give the nominal curve first"),
        ({"real": REAL.select(start="2004")}, "share 4 periods"),
        ({"real": REAL.frame.set_axis(["20y", "30y"], axis=1)}, "outside the nominal"),
        ({"real": None}, "need real= too"),
        ({"surveys": forecasts_of_inflation(FRAME.index[::3]).assign(value=0.025)}, "in percent"),
    ],
)
def test_series_that_are_not_what_they_should_be_are_refused(options, message):
    with pytest.raises(tsm.DataError, match=message):
        replace(LINEAR, **options)


def test_part_of_a_quarter_is_not_taken_for_the_whole_nor_seen_early():
    months = made_up_frame(120)
    index = pd.Series(100 * np.exp(0.002 * np.arange(120)), months.index)
    real = months[["10y"]] - 2.0
    block = tsm.TermStructure(tsm.Yields(months, freq="quarterly"), real=real[:-2], cpi=index[:-2])
    assert block.spec.frames["real"].iloc[-1].isna().all()
    np.testing.assert_allclose(block.spec.frames["cpi"].stack().dropna(), 2.4)
    first_days = tsm.TermStructure(tsm.Yields(months), real=real, cpi=index.resample("QS").mean())
    assert set(first_days.cpi.dropna().index.month) == {3, 6, 9, 12}


def test_newer_series_in_another_unit_are_refused():
    macro = pd.DataFrame({"output": WIGGLE[:, 0]}, FRAME.index)
    early = replace(LINEAR, yields=YIELDS.select(end="2004-03"), macro=macro)
    new = {"real": REAL.frame[-1:], "macro": macro[-1:]}
    for name, wrong, message in [
        ("real", new["real"] / 100, "new real yields reach"),
        ("real", FRAME[["5y", "10y"]][-1:], "new gaps between"),
        ("macro", macro[-1:] + 300, "same transform"),
    ]:
        with pytest.raises(tsm.DataError, match=message):
            tsm.update(early, early.start(), YIELDS, **new | {name: wrong})


def test_long_lags_are_refused_beside_real_yields():
    with pytest.raises(ValueError, match="Leave lags out"):
        replace(LINEAR, macro=pd.DataFrame({"output": WIGGLE[:, 0]}, FRAME.index), lags=2)


def test_what_is_left_out_or_guessed_is_said():
    with pytest.warns(UserWarning, match="at 20y are left out"):
        block = replace(LINEAR, real=REAL.frame.set_axis(["10y", "20y"], axis=1), cpi=None)
    with pytest.warns(UserWarning, match="rests on its priors"):
        tsm.breakevens(block, PARAMS | OWN)
    with pytest.raises(TypeError, match="real and nominal yields"):
        tsm.breakevens(tsm.AFNS(YIELDS), PARAMS)


def test_a_saved_fit_is_updated_to_the_block_on_all_the_data(tmp_path):
    surveys = forecasts_of_inflation(FRAME.index[1::3])
    whole = replace(LINEAR, surveys=surveys)
    early = replace(whole, yields=YIELDS.select(end="2003-06"))
    params = PARAMS | OWN | {"inflation_survey_sd": 0.2}
    tsm.save(early, params, tmp_path / "fit.nc")
    block, idata = tsm.update(
        *tsm.load(tmp_path / "fit.nc"), YIELDS, real=REAL, cpi=CPI, surveys=surveys
    )
    np.testing.assert_allclose(block.spec.observed, whole.spec.observed)
    assert tsm.revisions(block, idata).empty
    assert tsm.forecast(block, idata, 3)["yields"].notnull().all()


def test_daily_breakevens_and_their_rows_in_the_briefing(tmp_path):
    days = pd.bdate_range("2004-05-03", "2004-06-15")
    moves = np.random.default_rng(0).normal(0, 0.02, (len(days), 2)).cumsum(axis=0)
    nominal = tsm.Yields(
        pd.DataFrame(FRAME.iloc[-1].to_numpy() + moves[:, :1], days, FRAME.columns)
    )
    real = tsm.Yields(pd.DataFrame(REAL.values[-1] + moves[:, 1:], days, ["5y", "10y"]))
    parts = tsm.breakevens(LINEAR, PARAMS | OWN, "10y", yields=nominal, real=real, draws=50)
    fitted = parts["breakeven"].mean(("chain", "draw", "maturity"))
    assert np.corrcoef(np.diff(fitted), np.diff(moves @ [1, -1]))[0, 1] > 0.8
    table = tsm.changes(parts, "2004-05-10")
    assert table.loc["10y", "observed"] == pytest.approx(100 * (moves[-1] - moves[5]) @ [1, -1])
    tsm.brief(LINEAR, PARAMS | OWN, tmp_path / "a.xlsx", nominal, real=real)
    rows = pd.read_excel(tmp_path / "a.xlsx", "Breakevens", header=1, engine="openpyxl")
    levels = rows[["latest", "day", "month"]].to_numpy().reshape(3, 5, 3)
    np.testing.assert_allclose(levels[:, 0], levels[:, 1:].sum(axis=1), atol=1e-9)
    assert levels[1, 0, 0] == pytest.approx(nominal.values[-1, -1] - real.values[-1, -1])
    filtering = RealTime(LINEAR, nominal)
    assert filtering.breakevens.isna().all(axis=None)


def test_the_command_takes_real_yields_and_an_index(tmp_path, monkeypatch):
    blocks = []
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("pymc_tsm.cli.panel_results.run_fit", lambda b, *_, **__: blocks.append(b))
    FRAME.to_csv("nominal.csv")
    REAL.frame.set_axis(REAL.labels, axis=1).assign(**{"7y": 1.5 + WIGGLE[10:, 0]}).to_csv(
        "real.csv"
    )
    pd.DataFrame({"output": 1 + CPI, "CPIAUCSL": CPI}).to_csv("prices.csv")
    result = CliRunner().invoke(
        app, ["fit", "nominal.csv", "--real", "real.csv", "--cpi", "prices.csv"]
    )
    assert result.exit_code == 0, result.output
    np.testing.assert_allclose(blocks[0].spec.observed, LINEAR.spec.observed)


def test_a_report_has_the_breakevens_rows_and_figure(tmp_path):
    tsm.report(LINEAR, PARAMS | OWN, tmp_path / "a.html", horizon=1)
    assert "less liquidity" in (page := (tmp_path / "a.html").read_text())
    assert "<h2>Inflation</h2>" in page
    tsm.report(LINEAR, PARAMS | OWN, tmp_path / "a.xlsx", horizon=1)
    table = pd.read_excel(tmp_path / "a.xlsx", "Breakeven parts", header=1, engine="openpyxl")
    expected = tsm.breakevens(LINEAR, PARAMS | OWN, "10y")["liquidity_premium"].squeeze()
    np.testing.assert_allclose(table["liquidity_premium 10y mean"], expected)


def us_model():
    names = "tbill", "bill10", "cpi", "cpi10"
    return tsm.TermStructure(
        us_yields(maturities=list(FRAME), start=1990),
        real=tsm.read_yields(data_file("us_tips_zero_monthly.csv"), maturities=["5y", "10y"]),
        cpi=tsm.read_table(data_file("us_macro_levels_monthly.csv"))["cpi"],
        surveys=tsm.read_surveys([data_file(f"mean_{n}_level.xlsx", "publishers") for n in names]),
    )


@pytest.mark.validation
def test_us_breakevens_are_near_the_federal_reserves():
    block = us_model()
    ours = tsm.breakevens(block, converged(block), "10y").mean(("chain", "draw", "maturity"))
    both = ours.to_dataframe().join(tsm.read_table(data_file("us_dkw_monthly.csv"))).loc["1999":]
    gap = ((both["expected_inflation"] - both["exp_inflation_10y"]) ** 2).mean() ** 0.5
    liquidity = both["liquidity_premium"]
    print(gap, liquidity.idxmax(), agreement := liquidity.corr(both["tips_liq_prem_10y"]))
    assert gap < 0.35
    assert pd.Timestamp("2008-09") < liquidity.idxmax() < pd.Timestamp("2009-04")
    assert agreement >= 0.6


@pytest.mark.validation
def test_the_uk_panel_fits():
    maturities = ["1y", "2y", "3y", "5y", "10y"]
    nominal = tsm.read_yields(data_file("uk_zero_monthly.csv"), maturities=maturities, start=1993)
    real = tsm.read_yields(data_file("uk_real_zero_monthly.csv"), maturities=["5y", "10y"])
    converged(tsm.TermStructure(nominal, real=real))


@pytest.mark.validation
@pytest.mark.filterwarnings("ignore::pymc_tsm.ConvergenceWarning")
def test_the_bands_cover_simulated_expected_inflation_and_its_premium():
    spans = pd.DataFrame(2.5, FRAME.index, ["1y", "0-10y"])
    source = tsm.TermStructure(YIELDS, real=REAL, cpi=CPI, inflation_surveys=spans)
    surveys = {"noise": 0.06, "persistence": 0.95, "sd": 0.2}
    rng, years, shares = np.random.default_rng(0), np.array([10.0]), []
    for _ in range(16):
        # The levels that data hardly pin differ from panel to panel, as they do between markets.
        levels = {
            "inflation_drift": rng.normal(0, [0.05, 0.3]),
            "mean_liquidity": rng.normal(0.2, 0.3),
            "inflation_survey_bias": rng.normal(0, 0.15, 2),
        }
        named = {f"inflation_survey_{name}": value for name, value in surveys.items()}
        params = source.space.valid(DEFAULT_PARAMS | OWN | named | levels)
        panel = source.simulate(params, 240, rng)
        block = tsm.TermStructure(
            panel,
            real=panel.real[60:],
            cpi=panel.cpi,
            inflation_surveys=panel.inflation_surveys[::3],
        )
        idata = tsm.fit(block, draws=250, tune=250, chains=1, random_seed=rng, progressbar=False)
        parts, model = tsm.breakevens(block, idata, "10y").squeeze("maturity"), source.spec.dynamics
        expected, paid = (
            rates(source.spec, params, years).at(panel.states.to_numpy())[:, 0]
            for rates in (model.expected_inflation, model.inflation_compensation)
        )
        low, high = (parts.quantile(q, ("chain", "draw")) for q in (0.05, 0.95))
        truths = {"expected_inflation": expected, "inflation_risk_premium": paid - expected}
        shares.append([float(((low[n] < x) & (x < high[n])).mean()) for n, x in truths.items()])
        print(shares[-1], flush=True)
    print(np.mean(shares, axis=0), np.std(shares, axis=0) / len(shares) ** 0.5)
    assert (np.mean(shares, axis=0) >= 0.8).all()
