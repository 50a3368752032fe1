import time
import warnings

import numpy as np
import nutpie
import pandas as pd
import pytest
from typer.testing import CliRunner

import pymc_tsm as tsm
from pymc_tsm.cli import app
from pymc_tsm.cli.surveys import surveys_of
from tests.bonds import corporates, true_zero
from tests.data.server import publisher, spf_table
from tests.helpers import made_up_frame, made_up_macro


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    made_up_frame().to_csv("yields.csv")
    return tmp_path


def run(*arguments):
    return CliRunner().invoke(app, arguments, catch_exceptions=False)


@pytest.mark.parametrize(
    ("options", "verdict"),
    [
        pytest.param("--draws 50 --tune 80 --chains 2", "has not converged", id="short"),
        pytest.param("", "has converged", marks=pytest.mark.validation, id="default"),
    ],
)
def test_demo_writes_what_the_library_gives(folder, options, verdict):
    result = run("demo", "--no-progress", *options.split())
    assert result.exit_code == 0
    assert f"The fit {verdict}" in result.output
    assert "Warning" not in result.output
    block, idata = tsm.load("results/demo/posterior.nc")
    premium = tsm.term_premia(block, idata)["term_premium"].sel(maturity=10)
    table = pd.read_csv("results/demo/term_premia.csv").query("maturity_years == 10")
    expected = premium.quantile(0.95, ("chain", "draw"))
    np.testing.assert_allclose(table["term_premium_q95"], expected, atol=1e-5)
    assert f"{table['term_premium_mean'].iloc[-1]:.2f} (" in result.output
    last = pd.read_csv("results/demo/forecast.csv").iloc[-1]
    assert (last["date"], last["maturity_years"]) == ("1992-02-29", 10)
    report = (folder / "results/demo/report.html").read_text(encoding="utf-8")
    assert verdict in report
    assert "<h2>Volatility</h2>" in report


def test_each_keyword_of_the_default_model_is_a_flag(folder, monkeypatch):
    blocks = []
    monkeypatch.setattr("pymc_tsm.cli.panel_results.run_fit", lambda b, *_, **__: blocks.append(b))
    made_up_frame(36).to_csv("yields.csv")
    flags = {
        "pricing": "affine", "factors": 2, "risk_prices": "free", "errors": "independent",
        "volatility": "constant", "floor": None,
    }  # fmt: skip
    given = [f"--{name.replace('_', '-')}={value}" for name, value in flags.items()]
    hint = "add --model term-structure"
    assert hint not in run("fit", "yields.csv", "--model", "term-structure", *given).output
    assert {name: getattr(blocks[0], name) for name in flags} == flags
    assert hint in run("fit", "yields.csv").output
    assert type(blocks[1]) is tsm.AFNS
    assert "takes no --risk-prices" in run("fit", "yields.csv", "--risk-prices", "free").output
    assert "no term premia" in run("fit", "yields.csv", "--model", "var").output


def test_surveys_come_from_several_files_or_a_download(folder, monkeypatch):
    blocks = []
    monkeypatch.setattr("pymc_tsm.cli.panel_results.run_fit", lambda b, *_, **__: blocks.append(b))
    frame = made_up_frame(start="2018-01")
    frame.iloc[:, :2].to_csv("short.csv")
    frame.iloc[:, 2:].to_csv("long.csv")
    (frame[::6].iloc[:, 1:] / 100).to_csv("decimals.csv")
    frame[::6].iloc[:, 1:].to_csv("spans.csv")
    for name in ("tbill", "bill10"):
        spf_table(name).to_excel(f"{name}.xlsx", index=False)
    run("fit", "short.csv", "--surveys", "tbill.xlsx", "bill10.xlsx", "long.csv")
    with publisher(monkeypatch, folder):
        run("fit", "short.csv", "long.csv", "--surveys", "spf")
    expected = tsm.AFNS(tsm.Yields(frame), surveys=tsm.read_surveys(["tbill.xlsx", "bill10.xlsx"]))
    found = [each.loglike(expected.start()) for each in blocks]
    assert found == pytest.approx([expected.loglike(expected.start())] * 2)
    run("fit", "--surveys", "spans.csv", "short.csv", "long.csv")
    assert list(blocks[2].surveys) == ["1y", "3y", "5y", "10y"]
    options = ["fit", "short.csv", "long.csv", "--surveys", "decimals.csv"]
    assert "percent a year" in run(*options).output
    run(*options, "--survey-units=decimal")
    assert 2 < blocks[3].surveys.min(axis=None) < 5


def test_a_table_of_spans_is_read_once_and_keeps_its_warnings(folder, monkeypatch):
    def read_table(*_, **__):
        warnings.warn("A doubt.", stacklevel=1)
        return tables.pop()

    tables = [frame := made_up_frame()]
    monkeypatch.setattr(tsm, "read_table", read_table)
    with pytest.warns(UserWarning, match="A doubt") as caught:
        assert surveys_of([folder / "spans.csv"], None, None) is frame
    assert len(caught) == 1


def test_lags_and_transforms_are_flags(folder, monkeypatch):
    blocks = []
    monkeypatch.setattr("pymc_tsm.cli.panel_results.run_fit", lambda b, *_, **__: blocks.append(b))
    levels = made_up_macro(pd.date_range("2000-01", periods=36, freq="ME"))
    levels.to_csv("levels.csv")
    command = ["fit", "yields.csv", "--model=term-structure", "--macro=levels.csv", "--lags=3"]
    run(*command, "--transform=activity=change_12m")
    assert (blocks[0].lags, list(blocks[0].macro)) == (3, ["activity"])
    np.testing.assert_allclose(blocks[0].macro["activity"], levels["activity"].diff(12)[12:])
    assert "equals sign" in run(*command, "--transform=activity").output
    assert "takes no --lags" in run("fit", "yields.csv", "--lags=3").output


def test_the_endpoint_and_a_view_are_flags(monkeypatch):
    blocks = []
    monkeypatch.setattr("pymc_tsm.cli.panel_results.run_fit", lambda b, *_, **__: blocks.append(b))
    made_up_frame()["10y"].rename("trend").to_csv("trend.csv")
    command = ["fit", "yields.csv", "--model=term-structure", "--endpoint-proxy=trend.csv"]
    assert 'needs --endpoint="drifting"' in run(*command).output
    assert "as 3,0.5" in run(*command, "--view=3").output
    run(*command, "--endpoint=drifting", "--view=3,0.5")
    assert blocks[0].view == (3, 0.5, "2002-12-31")
    assert list(blocks[0].spec.others) == ["endpoint_proxy", "view"]


def test_fit_takes_its_options_says_when_it_has_not_converged_and_keeps_old_results(folder):
    (made_up_frame(36) / 100).to_csv("yields.csv")
    made_up_macro(made_up_frame(36).index).to_csv("macro.csv")
    (folder / "results/yields").mkdir(parents=True)
    (folder / "results/yields/posterior.nc").write_text("old")
    options = "--units decimal --maturities 3m,1y,5y,10y --end 2002 --macro macro.csv --horizon 2"
    result = run(
        "fit", "yields.csv", *options.split(), "--transition=diagonal", "--draws=20", "--tune=50"
    )
    assert "The fit has not converged" in result.output
    assert (folder / "results/yields/posterior.nc").read_text() == "old"
    block, idata = tsm.load("results/yields-2/posterior.nc")
    assert (block.yields.values.shape, len(block.factors)) == ((24, 4), 5)
    assert (idata.posterior["transition"][..., 0, 1] == 0).all()
    assert len(pd.read_csv("results/yields-2/forecast.csv")) == 8


def test_ctrl_c_saves_the_draws_so_far(monkeypatch):
    sample = nutpie.sample

    def stopped(*arguments, **options):
        # nutpie's own answer to Ctrl-C, at a moment that does not depend on the machine.
        sampler = sample(*arguments, **options, blocking=False)
        while "posterior" not in (trace := sampler.inspect()) or trace.posterior.draw.size < 20:
            time.sleep(0.05)
        return sampler.abort()

    monkeypatch.setattr(nutpie, "sample", stopped)
    result = run("fit", "yields.csv", "--draws=1000000", "--tune=50", "--cores=2", "--no-progress")
    block, idata = tsm.load("results/yields/posterior.nc")
    assert result.exit_code == 130
    assert f"Saved {idata.posterior.sizes['draw']:,} draws" in result.output
    fitted = tsm.term_premia(block, idata, draws="all")["fitted"].mean(("chain", "draw"))
    # The factors absorb a part of each error, so residuals vary less than errors do.
    assert np.nanvar(fitted - block.yields.values) < (idata.posterior["error_sd"] ** 2).mean()


def test_fit_downloads_a_publishers_yields_and_tells_what_it_did_to_them(folder, monkeypatch):
    with publisher(monkeypatch, folder / "cache"):
        options = "--start 2021 --end 2023 --maturities 1y,2y,5y,10y --draws 20 --tune 50"
        result = run("fit", "treasury", *options.split())
    yields = tsm.load("results/treasury/posterior.nc")[0].yields
    page = (folder / "results/treasury/report.html").read_text(encoding="utf-8")
    assert (yields.freq, yields.values.shape) == ("monthly", (36, 4))
    assert all("converted from par yields" in text for text in (result.output, page, repr(yields)))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("absent.csv", "Cannot open absent.csv"),
        ("yields.csv --units decimal", '--units="percent"'),
        ("yields.csv --end 2001-03", "too short"),
        ("yields.csv --out yields.csv/results", "Cannot write to"),
        ("yields.csv --out old", "--overwrite"),
        ("days.csv", "pass --dayfirst or --no-dayfirst."),
        ("days.csv --dayfirst", '--columns="heading=10y"'),
        ("days.csv --dayfirst --columns A=1y,B=2y", "no column 'B'"),
        ("yields.csv \x1b[2J.csv", "In \\x1b[2J.csv: Cannot open"),
    ],
)
def test_errors_are_one_line_and_come_before_any_work(folder, arguments, message):
    (folder / "days.csv").write_text("date,A\n01/02/2020,1\n01/03/2020,2")
    (folder / "old").mkdir()
    (folder / "old/report.html").touch()
    result = run("fit", *arguments.split())
    assert result.exit_code == 1
    assert message in result.output
    assert len(result.output.strip().splitlines()) == 1
    assert not (folder / "results").exists()


def test_curve_on_its_simulated_sample_and_then_a_spread_over_it(folder):
    result = run("curve", "--no-progress")
    assert "simulated bonds" in result.output
    assert "The fit has converged" in result.output
    assert "Warning" not in result.output
    table = pd.read_csv("results/simulated-curve/curves.csv")
    np.testing.assert_allclose(table["zero_mean"], true_zero(table["maturity_years"]), atol=0.05)
    written = tsm.read_bonds("results/simulated-curve/bonds.csv", settlement="2025-06-30")
    np.testing.assert_allclose(written.prices, tsm.datasets.simulated_bonds().prices, atol=1e-6)
    assert written.frame["residual"].std() < 0.07

    issuer = corporates().frame.assign(rating="A").rename(index={"SIMULATED-01": "<b>$x$"})
    issuer.rename(index={"SIMULATED-02": "=1+1"}).to_csv("acme.csv")
    options = "--settlement 2025-06-30 --where rating=A --sampler paper --tune 100 --draws 200"
    result = run(
        "curve", "acme.csv", "--base=results/simulated-curve/posterior.nc", *options.split()
    )
    assert pd.read_csv("results/acme/curves.csv")["spread_mean"][0] == pytest.approx(1, abs=0.02)
    page = (folder / "results/acme/report.html").read_text(encoding="utf-8")
    assert "A constant spread over a curve of 60 bonds" in page
    assert "&lt;b&gt;$x$" in page
    assert "\n'=1+1," in (folder / "results/acme/bonds.csv").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("bonds.csv --frequency 2", '--quote="clean"'),
        ("bonds.csv --frequency 2 --quote clean", "too few bonds"),
        ("bonds.csv --where rating", "--where takes"),
        ("--knots 1,50", "outside the data"),
        ("--sampler gibbs", "zero-coupon"),
        ("--base absent.nc", "no file absent.nc"),
    ],
)
def test_curve_errors_are_one_line(folder, arguments, message):
    (folder / "bonds.csv").write_text("years,coupon,price\n2,4,100\n")
    result = run("curve", *arguments.split(), "--no-progress")
    assert result.exit_code == 1
    assert message in result.output.splitlines()[-1]
    assert not list(folder.glob("results/*/*"))


def test_a_horizon_that_is_too_long_and_suspect_yields_are_refused_before_the_fit(monkeypatch):
    monkeypatch.setattr("pymc_tsm.cli.panel_results._sample", lambda *_, **__: pytest.fail("Fit."))
    assert "the limit" in run("fit", "yields.csv", "--horizon", "100000").output
    made_up_frame().mul(np.arange(24) != 9, axis=0).to_csv("zeros.csv")
    result = run("fit", "zeros.csv", "--screen", "raise")
    assert result.exit_code == 1
    assert '2001-10-31. Correct them, or pass --screen="missing"' in result.output
