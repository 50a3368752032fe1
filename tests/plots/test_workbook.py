"""Workbooks, read back by two libraries that share no code with the one that writes them."""

import zipfile
from datetime import date, datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from python_calamine import CalamineWorkbook

import pymc_tsm as tsm
from pymc_tsm.plots import workbook
from pymc_tsm.plots.workbook import Table, write_workbook
from tests.helpers import DEFAULT_PARAMS, PARAMS, simulated
from tests.test_released import RELEASE

SAMPLE = "chain", "draw"
TEXTS = ["=1+1", "+A1", "-2", "@SUM(A1)", "{=A1}", "https://example.org", "007", "<r>&</r>", "国債"]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "report.xlsx"


def sheets(path):
    """Return each sheet, after checking that both readers find the same in it."""
    one, other = (
        pd.read_excel(path, None, header=1, index_col=0, engine=engine)
        for engine in ("openpyxl", "calamine")
    )
    assert list(one) == list(other)
    for name in one:
        pd.testing.assert_frame_equal(one[name], other[name], check_index_type=False)
    return one


def assert_bands(sheet, prefix, draws):
    expected = [draws.mean(SAMPLE), *draws.quantile([0.05, 0.95], SAMPLE)]
    found = sheet[[f"{prefix} {end}".strip() for end in ("mean", "q05", "q95")]]
    np.testing.assert_allclose(found.T, expected, atol=1e-9)


def test_a_panel_s_sheets_hold_the_analyses(path):
    block, idata = tsm.load(RELEASE / "afns.nc")
    tsm.report(block, idata, path, horizon=3, title="=A1")
    book, premia = sheets(path), tsm.term_premia(block, idata)
    label, years = block.yields.labels[-1], block.yields.maturities[-1]
    names = {"Term premia": "term_premium", "Expected rates": "expected_rate"}
    for name, variable in (names | {"Fitted yields": "fitted"}).items():
        assert list(book[name].index) == list(block.yields.dates)
        assert_bands(book[name], label, premia[variable].sel(maturity=years))
    ahead = tsm.forecast(block, idata, 3)["yields"].sel(maturity=years)
    assert_bands(book["Forecasts"], label, ahead)
    assert list(book["Forecasts"].index) == list(ahead["date"].to_index())
    assert_bands(book["Factors"], "slope", tsm.states(block, idata)["states"].sel(factor="slope"))
    errors = 100 * (block.yields.values - premia["fitted"].mean(SAMPLE).values)
    np.testing.assert_allclose(book["Observed yields"], block.yields.values)
    np.testing.assert_allclose(book["Fit errors"], errors, atol=1e-8)
    np.testing.assert_allclose(book["Fit summary"]["rmse"], np.nanmean(errors**2, axis=0) ** 0.5)
    decay = book["Parameters"].loc["decay"]
    assert decay["mean"] == pytest.approx(float(idata.posterior["decay"].mean()))
    assert decay["units"] == block.parameters["decay"].units
    facts = book["Provenance"]["value"]
    assert (facts["Title"], facts["Made by"]) == ("=A1", f"pymc-tsm {tsm.__version__}")
    assert (facts["Data"], facts["Last date"]) == (str(block.yields), block.yields.dates[-1])
    assert {"Model", "Priors", "Sample", "Convergence", "Interval"} <= set(facts.index)
    assert "percent a year" in openpyxl.load_workbook(path)["Term premia"]["A1"].value


@pytest.mark.parametrize(("file", "curve"), [("spline.nc", "zero"), ("credit.nc", "spread")])
def test_the_sheets_of_bonds_hold_the_curves(path, file, curve):
    block, idata = tsm.load(RELEASE / file)
    tsm.report(block, idata, path)
    book, found = sheets(path), tsm.curves(block, idata)
    assert_bands(book["Curves"], curve, found[curve])
    np.testing.assert_allclose(book["Curves"]["years"], found["maturity"])
    assert list(book["Bonds"].index) == block.bonds.labels
    assert list(book["Bonds"]["maturity"]) == list(block.bonds.frame["maturity"])
    np.testing.assert_allclose(book["Bonds"]["residual"], found["residual"].mean(SAMPLE))


def test_a_model_s_parts_add_sheets_for_the_dates_asked_for(path):
    block = tsm.TermStructure(simulated(30), floor=0.0)
    point = DEFAULT_PARAMS | {"floor": 0.0}
    others = {"=B2": tsm.term_premia(block, point)["term_premium"] + 0.25}
    tsm.report(block, point, path, others=others, start=2002, end="2002-06")
    book, dates = sheets(path), slice("2002", "2002-06")
    for name in ("Term premia", "Shadow rate", "Volatility", "Fit errors", "Factors"):
        assert list(book[name].index) == list(pd.date_range("2002", periods=6, freq="ME"))
    shadow, spread = tsm.shadow_rate(block, point), tsm.volatility(block, point)
    assert_bands(book["Shadow rate"], "", shadow["shadow_rate"].sel(date=dates))
    assert_bands(book["Volatility"], "1y", spread["volatility"].sel(date=dates, maturity=1))
    np.testing.assert_allclose(book["Other estimates"].loc["=B2", "mean"], 25)


def test_demand_is_given_by_its_median(path):
    block, idata = tsm.load(RELEASE / "habitat.nc")
    tsm.report(block, idata, path)
    impact = tsm.demand_impact(block, idata)["impact"].isel(proxy=0)
    column = sheets(path)["Demand"][f"{impact['proxy'].item()} median"]
    np.testing.assert_allclose(column, impact.median(SAMPLE))


def test_an_update_s_verdict_is_recorded(path):
    yields = simulated(30)
    tsm.report(*tsm.update(tsm.AFNS(yields.select(end=2002)), PARAMS, yields), path)
    assert "call for a refit" in sheets(path)["Provenance"].loc["Update", "value"]


def test_text_stays_text(path):
    frame = pd.DataFrame(dict.fromkeys(TEXTS, TEXTS))
    tables = [Table(name, frame, "=2") for name in ("'a/b" * 9, "'A/B" * 9, "provenance")]
    write_workbook(tables, dict(zip(TEXTS, TEXTS, strict=True)), path)
    book = openpyxl.load_workbook(path)
    assert (len(book.sheetnames), book.sheetnames[-1]) == (4, "Provenance")
    cells = [cell for sheet in book for row in sheet for cell in row if cell.value is not None]
    assert {(cell.data_type, cell.hyperlink) for cell in cells} == {("s", None)}
    rows = CalamineWorkbook.from_path(path).get_sheet_by_index(0).to_python()
    assert rows[1] == [row[0] for row in rows[2:]] == TEXTS
    with zipfile.ZipFile(path) as files:
        assert not any(b"<f>" in files.read(name) for name in files.namelist())


def test_dates_gaps_and_formats(path):
    days = np.array(["1600-01-31", "1900-02-28", "1900-03-01", "2500-12-31"], "datetime64[s]")
    frame = pd.DataFrame({"x": [1 / 3, np.nan, np.inf, 2]}, pd.Index(days, name="date"))
    write_workbook([Table("t", frame, "units", {"x": "0.0"})], {"a": None, "b": [1, 2]}, path)
    sheet, facts = openpyxl.load_workbook(path)
    assert list(sheet.values)[1:] == [
        ("date", "x"),
        ("1600-01-31", pytest.approx(1 / 3, rel=1e-15)),
        ("1900-02-28", None),
        (datetime(1900, 3, 1), "inf"),
        (datetime(2500, 12, 31), 2),
    ]
    assert CalamineWorkbook.from_path(path).get_sheet_by_index(0).to_python()[4][0] == date(
        1900, 3, 1
    )
    assert (sheet["A5"].number_format, sheet["B3"].number_format) == ("yyyy-mm-dd", "0.0")
    assert (sheet.freeze_panes, sheet.column_dimensions["A"].width > 11) == ("B3", True)
    assert list(facts.values)[2:] == [("b", 1), ("b", 2)]


def test_a_failure_leaves_the_old_file(path, monkeypatch):
    path.write_text("old")
    with pytest.raises(ValueError, match="fewer dates or maturities"):
        write_workbook([Table("wide", pd.DataFrame(np.ones((1, 16_385))), "")], {}, path)
    monkeypatch.setattr(workbook._Sheet, "_cell", lambda *_, **__: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        write_workbook([], {"a": 1}, path)
    assert (list(path.parent.iterdir()), path.read_text()) == ([path], "old")


@pytest.mark.parametrize("name", ["report.pdf", "report.xls", "report"])
def test_an_unknown_suffix_is_refused_first(tmp_path, name):
    with pytest.raises(ValueError, match=r"\.html .* \.xlsx"):
        tsm.report(None, None, tmp_path / name)


def test_the_suffix_may_be_in_capitals(tmp_path):
    tsm.report(tsm.AFNS(simulated(30)), PARAMS, tmp_path / "R.XLSX")
    assert zipfile.is_zipfile(tmp_path / "R.XLSX")
