import re

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import pymc_tsm as tsm
from pymc_tsm.analysis.premia.overlays import distances
from pymc_tsm.cli import app
from pymc_tsm.plots.panel import default_overlays
from tests.helpers import PARAMS, point_posterior, simulated

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

YIELDS = simulated(132)
BLOCK = tsm.AFNS(YIELDS)
PREMIA = tsm.term_premia(BLOCK, PARAMS)
OURS = PREMIA["term_premium"].sel(chain=0, draw=0, maturity=10).to_series().rename("10y")


def drawn(others, **options):
    """Return the lines of the 3y and the 10y premium that follow the fit's own, by label."""
    figure = tsm.plot_term_premia(BLOCK, PARAMS, others=others, **options)
    return [{line.get_label(): line for line in ax.lines[2:]} for ax in figure.axes[::2]]


def test_each_kind_of_estimate_is_drawn_at_its_maturities_from_the_start():
    acm, lower = tsm.acm(YIELDS), PARAMS | {"mean_short_rate": 2.0}
    others = {"acm": acm, "result": PREMIA, "pair": (BLOCK, lower), "series": OURS + 1}
    short, long = drawn(others, start=2005)
    assert (list(short), list(long)) == (list(others)[:3], list(others))
    pair = tsm.term_premia(BLOCK, lower)["term_premium"].values[0, 0, :, -1]
    for line, values in zip(
        long.values(), [acm["term_premium"][:, -1], OURS, pair, OURS + 1], strict=True
    ):
        np.testing.assert_allclose(line.get_ydata(), np.asarray(values)[48:])
    assert short["pair"].get_color() == long["pair"].get_color() != long["acm"].get_color()
    assert len(long["acm"].axes.lines[1].get_xdata()) == 132 - 48


@pytest.mark.parametrize(
    ("headings", "labels"),
    [
        ([3, 10.0], [["x"], ["x"]]),
        (["ACMY10", "ACMTP03", "ACMTP10"], [["x"], ["x"]]),
        (["fitted_10y", "term_premium_10y", "term_premium_5y"], [[], ["x"]]),
        (["a_10y", "b 10-year", "c_5y10y", "36m d"], [["x: d"], ["x: a", "x: b"]]),
    ],
)
def test_headings_give_maturities(headings, labels):
    frame = pd.DataFrame(dict.fromkeys(headings, OURS))
    assert [list(lines) for lines in drawn({"x": frame})] == labels


def test_a_series_without_a_maturity_takes_its_labels_or_else_the_longest():
    bare = OURS.rename(None)
    assert [len(lines) for lines in drawn({"Fed, 3y": bare})] == [1, 0]
    assert [len(lines) for lines in drawn({"Fed": bare}, maturities="5y")] == [1]
    with pytest.warns(UserWarning, match="taken as the 10y premium"):
        assert [len(lines) for lines in drawn({"Fed": bare})] == [0, 1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"others": {"x": 100 * OURS}}, "basis points"),
        ({"others": {"x": OURS / 100}}, "decimals"),
        ({"others": {"x": OURS.shift(-200, "ME")}}, "no value on the dates shown"),
        ({"others": {"x": OURS[:"2003"]}, "start": 2004}, "no value on the dates shown"),
        ({"others": {"x": OURS.rename("7y")}}, "no premium at 3y, 10y"),
        ({"others": {"x": OURS.reset_index(drop=True)}}, "indexed by date"),
        ({"others": {"x": PREMIA[["fitted"]]}}, "no term_premium"),
        ({"others": {"x": BLOCK}}, r"\(block, idata\) pair"),
        ({"others": PREMIA}, "must map a label"),
        ({"start": 2050}, "Start earlier"),
    ],
)
def test_unsuitable_estimates_are_refused_or_flagged(options, message):
    with pytest.raises((ValueError, TypeError, UserWarning), match=message):
        tsm.plot_term_premia(BLOCK, PARAMS, **options)


@pytest.mark.parametrize(
    ("series", "periods"),
    [
        (OURS.to_period("M").to_timestamp(), "120 monthly"),
        (OURS.resample("B").bfill(), "120 monthly"),
        (OURS.resample("QE").last(), "40 quarterly"),
        (OURS.drop(OURS.index[20:30]), "110 monthly"),
    ],
)
def test_series_are_compared_on_the_coarser_calendar(series, periods):
    (row,) = distances(YIELDS, PREMIA, default_overlays(BLOCK, {"x": series - 0.25}, 2002))
    assert row["periods"] == periods
    assert (row["mean"], row["rmse"], row["correlation"]) == pytest.approx((-25, 25, 1))


@pytest.fixture
def undrawn(monkeypatch):
    """Spare a report the time that it takes to render its figures."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)


def test_the_report_says_how_far_each_estimate_is(tmp_path, undrawn):
    other = OURS + np.resize([0.3, -0.3], len(OURS))
    tsm.report(BLOCK, PARAMS, tmp_path / "report.html", others={"<Fed>": other})
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    cells = re.findall("<td>(.*?)</td>", page.partition("<h2>Term premia")[2])
    correlation = f"{other.diff().corr(OURS.diff()):.2f}"
    assert cells[:6] == ["&lt;Fed&gt;", "10y", "132 monthly", "0", "30", correlation]


@pytest.fixture
def run(tmp_path, monkeypatch, undrawn):
    """Return a function that runs a command in a folder of made-up files, without sampling."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(
        "pymc_tsm.cli.panel_results.sample_posterior",
        lambda block, **_: point_posterior(block, PARAMS, draws=10),
    )
    YIELDS.frame.set_axis(YIELDS.labels, axis=1).to_csv("yields.csv")
    OURS.to_csv("fed.csv")
    (100 * OURS).to_csv("bp.csv")
    return lambda line: CliRunner().invoke(app, line.split(), catch_exceptions=False)


def test_the_commands_take_other_estimates(run, tmp_path):
    def rows(folder):
        page = (tmp_path / folder / "report.html").read_text(encoding="utf-8")
        return re.findall(r"<td>([^<]*)</td><td>10y</td><td>(\d+) monthly", page)

    run("fit yields.csv --end 2010 -o old --beside acm --beside fed.csv --plot-start 2006")
    assert rows("old") == [("fed.csv", "60"), ("ACM, 5 factors", "60")]
    run("update old yields.csv -o new --beside old --plot-start 2010")
    assert rows("new") == [("old", "12")]
    assert "name its folder" in run("fit yields.csv --beside old/term_premia.csv").output


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit yields.csv --beside absent.csv", "Cannot open absent.csv"),
        ("fit yields.csv --beside bp.csv", "basis points"),
        ("fit yields.csv --beside acm --end 2002", "--beside acm cannot be used"),
        ("fit yields.csv --plot-start 2050", "before --plot-start=2050"),
        ("update yields.csv yields.csv --plot-start soon", "--plot-start='soon'"),
        ("demo --beside fed.csv", "no value on the dates shown"),
    ],
)
def test_the_commands_refuse_them_before_any_work(run, tmp_path, line, message):
    result = run(line)
    assert result.exit_code == 1
    assert message in result.output
    assert not (tmp_path / "results").exists()
