"""The briefing's table, page, workbook and command."""

import re

import numpy as np
import pandas as pd
import pytest
from openpyxl import load_workbook
from typer.testing import CliRunner

import pymc_tsm as tsm
from pymc_tsm.analysis.monitoring.summary import lookbacks
from pymc_tsm.cli import app
from pymc_tsm.data.tables.days import read_days
from tests.helpers import PARAMS, converged, data_file, point_posterior, us_yields
from tests.monitoring.test_decompose import AFNS, DAILY, FITTED, daily_frame

IDATA = point_posterior(AFNS, PARAMS, 2, 5)


def text_of(path):
    return " ".join(re.sub(r"<style.*?</style>|<[^>]*>", " ", path.read_text(), flags=re.S).split())


@pytest.mark.parametrize(
    ("dates", "expected"),
    [
        (
            pd.bdate_range("2023-01-02", "2024-06-03").drop("2024-05-27"),
            {
                "day": "2024-05-31",
                "week": "2024-05-24",
                "month": "2024-05-03",
                "year": "2023-06-02",
            },
        ),
        (
            pd.date_range("2023-01", "2024-03", freq="ME"),
            {"month": "2024-01-31", "year": "2023-02-28"},
        ),
        (
            pd.date_range("2022-01", "2024-01", freq="QE"),
            {"quarter": "2023-09-30", "year": "2022-12-31"},
        ),
        (
            pd.bdate_range("2019-04-22", "2019-04-26").append(pd.DatetimeIndex(["2019-05-07"])),
            {"day": "2019-04-26", "week": "2019-04-26", "month": "2019-04-22"},
        ),
        (pd.date_range("2024-01-05", periods=3, freq="W-FRI"), {"week": "2024-01-12"}),
    ],
)
def test_changes_run_from_dates_that_deserve_their_names(dates, expected):
    per_year = tsm.Yields(pd.DataFrame({"1y": 3.0}, dates), screen="off").periods_per_year
    assert {
        name: f"{date:%Y-%m-%d}" for name, date in lookbacks(dates, per_year).items()
    } == expected


def test_the_page_opens_with_the_decompositions_own_numbers(tmp_path):
    table = tsm.brief(AFNS, IDATA, tmp_path / "a.html", DAILY, title="<b>Morning</b>")
    parts = tsm.decompose(AFNS, IDATA, DAILY, ["2y", "5y", "10y", "5y5y"])
    week = tsm.changes(parts, "2003-03-05").iloc[:, :4]
    np.testing.assert_allclose(table["week"].to_numpy().reshape(4, 4), week, atol=1e-8)
    assert table.loc[("10y", "level"), "latest"] == daily_frame()["10y"].iloc[-1]
    page = text_of(tmp_path / "a.html")
    assert "&lt;b&gt;Morning" in page
    assert f"10y {daily_frame()['10y'].iloc[-1]:.2f}" in page
    assert page.index("5y5y") < page.index("Policy path") < page.index("The data since 2002-06-30")


def test_a_file_of_a_few_days_takes_longer_changes_from_the_fits_own_dates(tmp_path):
    days = DAILY.select(start="2002-07-01", end="2002-07-03", maturities=FITTED)
    table = tsm.brief(AFNS, IDATA, tmp_path / "a.xlsx", days)
    frame = daily_frame()["10y"]
    year = 100 * (frame["2002-07-03"] - frame["2001-06-29"])
    assert table.loc[("10y", "level"), "year"] == pytest.approx(year)
    sheets = load_workbook(tmp_path / "a.xlsx")
    assert sheets.sheetnames[:3] == ["Latest", "Policy path", "Chances"]
    assert "The data lack 2y" in sheets["Latest"]["A1"].value
    assert sheets["Policy path"]["A3"].value == pd.Timestamp("2002-08-03")
    written = pd.read_excel(tmp_path / "a.xlsx", "Latest", header=1, engine="openpyxl")
    np.testing.assert_allclose(written["latest"], table["latest"])


def test_a_rate_that_only_the_latest_file_has_keeps_its_level_and_short_changes(tmp_path):
    table = tsm.brief(
        AFNS, IDATA, tmp_path / "a.html", DAILY.select(start="2002-07", end="2002-08-14")
    )
    two, frame = table.loc[("2y", "level")], daily_frame()["2y"]
    assert two["day"] == pytest.approx(100 * (frame["2002-08-14"] - frame["2002-08-13"]))
    assert np.isnan(two["year"])
    page = text_of(tmp_path / "a.html")
    assert ("gap between the two sources" in page, "nan" in page.split()) == (True, False)


def test_days_in_the_fits_last_period_revise_nothing(tmp_path):
    stamped = AFNS.yields.frame.to_period("M").to_timestamp()
    tsm.brief(
        tsm.AFNS(tsm.Yields(stamped)), PARAMS, tmp_path / "a.xlsx", DAILY.select(end="2002-06-05")
    )
    assert not {"Updates", "Revisions"} & {*load_workbook(tmp_path / "a.xlsx").sheetnames}


def test_a_fits_report_opens_with_the_table(tmp_path):
    tsm.report(AFNS, IDATA, tmp_path / "a.html", horizon=1)
    page = text_of(tmp_path / "a.html")
    assert re.search(r"^AFNS fit AFNS fit 2002-06-30 % a year 90% band month year 2y\*", page)


def test_the_command_briefs_again_from_its_settings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tsm.save(AFNS, IDATA, "fit.nc")
    daily_frame().to_csv("daily.csv")
    (tmp_path / "days.csv").write_text("Meeting,Date\nMarch,18/03/2003\nMay,06/05/2003\n")
    arguments = "brief fit.nc daily.csv --meetings days.csv --maturities 10y,1y1y --end 2003-03-10"
    first = CliRunner().invoke(app, arguments.split())
    assert first.exit_code == 0, first.output
    assert "At 2003-03-10" in first.output
    folder = tmp_path / "results" / "brief-2003-03-10"
    assert "2003-05-06" in (page := text_of(folder / "brief.html"))
    again = CliRunner().invoke(app, ["brief", "--settings", str(folder), "--out", "again"])
    assert again.exit_code == 0, again.output
    assert text_of(tmp_path / "again" / "brief.html") == page
    for more, message in [("--maturities 5x5", "Cannot read"), ("--out a.html", "is a folder")]:
        refused = CliRunner().invoke(app, f"brief fit.nc daily.csv {more}".split())
        assert (refused.exit_code, message in refused.output) == (1, True)
    assert [each.name for each in (tmp_path / "results").iterdir()] == [folder.name]


def test_a_list_of_days_with_a_slip_is_refused(tmp_path):
    (path := tmp_path / "days.txt").write_text("2030-01-30\n2030-03-20\n")
    assert len(read_days(path)) == 2
    for text in ("date\n2030-01-30\n2030-13-20\n", "rate\n4.5\n"):
        path.write_text(text)
        with pytest.raises(tsm.DataError):
            read_days(path)


@pytest.mark.validation
def test_daily_premia_move_with_the_federal_reserves():
    files = [data_file(f"mean_{name}_level.xlsx", "publishers") for name in ("tbill", "bill10")]
    yields = us_yields(maturities=FITTED, start=1990)
    block = tsm.TermStructure(yields, surveys=tsm.read_surveys(files))
    files = [data_file(f"DGS{name}.csv", "publishers") for name in ("3MO", 1, 2, 5, 10)]
    parts = tsm.decompose(block, converged(block), tsm.read_yields(files, quote="par"), "10y")
    ours = parts["term_premium"].mean(("chain", "draw", "maturity")).to_series()
    moves = tsm.read_table(data_file("us_dkw_daily.csv")).assign(ours=ours).dropna().diff()
    print(moves.corr(), moves.std(), march := tsm.changes(parts, "2023-03-08", "2023-03-13"))
    assert moves.corr().iloc[0, 1] >= 0.85
    assert 0.6 <= moves["ours"].std() / moves.iloc[:, 0].std() <= 1.6
    assert (march[["expected_rate_q95", "term_premium_q95"]] < 0).all(axis=None)
