import warnings

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import pymc_tsm as tsm
from pymc_tsm.cli import app
from tests import cairns
from tests.helpers import MACRO_PARAMS, made_up_frame, made_up_macro, point_posterior, simulated
from tests.models.test_surveys import ERRORS, SURVEYS


@pytest.fixture
def later(fitted):
    """The fitted panel, and half a year more that the fitted model draws."""
    paths = tsm.forecast(*fitted, 6, draws=2)["yields"][0, 0]
    frame = pd.DataFrame(paths.values, paths["date"].values, fitted[0].yields.frame.columns)
    return pd.concat([fitted[0].yields.frame, frame])


def quietly(function, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return function(*arguments, **options)


def test_an_update_is_the_old_draws_on_all_the_data(fitted, later, tmp_path):
    block, idata = quietly(tsm.update, *fitted, tsm.Yields(later[-8:]))
    np.testing.assert_array_equal(block.yields.values, later)
    assert "update" not in fitted[1]
    first = idata.posterior.isel(chain=0, draw=0)
    first = {name: first[name].values for name in block.parameters}
    gained = block.loglike(first) - fitted[0].loglike(first)
    assert idata["update"]["log_weight"].values[0, 0] == pytest.approx(gained)
    assert not idata["update"]["refit"]
    premia = quietly(tsm.term_premia, block, idata, draws=50)
    np.testing.assert_allclose(premia["fitted"].mean(("chain", "draw"))[-6:], later[-6:], atol=0.3)
    tsm.save(block, idata, tmp_path / "fit.nc")
    loaded = tsm.load(tmp_path / "fit.nc")
    assert quietly(tsm.term_premia, *loaded, draws=50).equals(premia)
    assert loaded[1]["update"].attrs["fitted_until"] == "2020-12-31"


def test_two_updates_make_one(fitted, later):
    twice = tsm.update(*tsm.update(*fitted, tsm.Yields(later[:-3])), tsm.Yields(later))[1]
    once = tsm.update(*fitted, tsm.Yields(later))[1]
    np.testing.assert_allclose(twice["update"]["log_weight"], once["update"]["log_weight"])


def test_a_single_new_date_will_do(fitted, later):
    block, _ = quietly(tsm.update, *fitted, tsm.Yields(later[-6:-5], freq="monthly"))
    assert len(block.yields) == 241


def test_a_break_in_the_data_calls_for_a_refit(fitted, later, tmp_path):
    later.iloc[-6:, 2] += 1.0
    with pytest.warns(tsm.RefitWarning, match="since 2020-12-31 call for a refit"):
        updated = tsm.update(*fitted, tsm.Yields(later))
    tsm.report(*updated, page := tmp_path / "report.html")
    assert '"verdict bad">The data since 2020-12-31 call for' in page.read_text(encoding="utf-8")


def test_skipped_and_revised_dates_get_a_notice(fitted, later):
    with pytest.warns(UserWarning, match="skip 2021-01-31, 2021-02-28"):
        block, _ = tsm.update(*fitted, tsm.Yields(later[-4:]))
    assert np.isnan(block.yields.values[-6:-4]).all()
    later.iloc[100, 1] += 0.02
    with pytest.warns(UserWarning, match="revise 2009-05-31, by up to 0.02"):
        block, _ = tsm.update(*fitted, tsm.Yields(later))
    assert block.yields.values[100, 1] == later.iloc[100, 1]


def test_bad_updates(fitted, later):
    with pytest.raises(tsm.DataError, match="has seen them"):
        tsm.update(*fitted, fitted[0].yields)
    with pytest.raises(tsm.DataError, match='freq="monthly"'):
        tsm.update(*fitted, tsm.Yields(later, freq="quarterly"))
    with pytest.raises(tsm.DataError, match="without macro"):
        tsm.update(*fitted, tsm.Yields(later), macro=made_up_macro(later.index))
    with pytest.raises(ValueError, match="other yields"):
        tsm.update(tsm.AFNS(simulated(240, 5)), fitted[1], tsm.Yields(later))


def test_macro_series_keep_their_means_and_surveys_are_joined():
    frame = made_up_frame(30)
    macro, params = made_up_macro(frame.index), MACRO_PARAMS | ERRORS
    block = tsm.AFNS(tsm.Yields(frame[:24]), macro[:24], surveys=SURVEYS)
    idata, survey = point_posterior(block, params), pd.DataFrame({"12m": [2.0]}, frame.index[-1:])
    with pytest.warns(UserWarning, match="lack 5y-10y"):
        longer, _ = tsm.update(block, idata, tsm.Yields(frame), macro=macro, surveys=survey)
    terms = longer.log_terms(longer.space.complete(params))
    assert terms[:24].sum() == pytest.approx(block.loglike(params))
    np.testing.assert_array_equal(longer.spec.observed[-1, -4:], [*macro.iloc[-1], 2.0, np.nan])
    with pytest.warns(UserWarning, match="count as missing after 2002-12-31"):
        tsm.update(block, idata, tsm.Yields(frame))


def test_a_nonlinear_block_follows_the_new_yields():
    whole = cairns.small_block(dates=30).yields
    block = tsm.Cairns(tsm.Yields(whole.frame[:24]))
    updated = tsm.update(block, point_posterior(block, cairns.params_for(), 2, 20), whole)
    fitted = tsm.term_premia(*updated, draws=10)["fitted"].mean(("chain", "draw"))
    np.testing.assert_allclose(fitted[-6:], whole.values[-6:], atol=0.2)


def test_the_command_updates_a_saved_fit(fitted, later, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tsm.save(*fitted, "old/posterior.nc")
    later[-12:].to_csv("new.csv")
    result = CliRunner().invoke(app, ["update", "old", "new.csv"], catch_exceptions=False)
    assert result.exit_code == 0
    assert "agree with the fit" in " ".join(result.output.split())
    page = (tmp_path / "results/new-updated/report.html").read_text(encoding="utf-8")
    assert '"verdict">The data since' in page
    assert pd.read_csv("results/new-updated/term_premia.csv")["date"].iloc[-1] == "2021-06-30"
    assert pd.read_csv("results/new-updated/forecast.csv")["date"].iloc[0] == "2021-07-31"
    again = CliRunner().invoke(app, ["update", "results/new-updated", "new.csv"])
    assert again.exit_code == 1
    assert "has seen them" in " ".join(again.output.split())
