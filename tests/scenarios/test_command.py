"""The command writes what `scenarios` returns, whole or not at all."""

import importlib
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from typer.testing import CliRunner

import pymc_tsm as tsm
from pymc_tsm import cli
from pymc_tsm.analysis.scenarios import request
from tests.test_released import RELEASE

RATES = pd.Series([3.0, 2.5, 2.7, 2.9], [1.0, 5.0, 10.0, 20.0])
SMALL = "--paths 301 --horizon 12 --step 6 --draws 2 --maturities 3m,10y --no-progress"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(RELEASE / "afns.nc", "fit.nc")
    pd.DataFrame({"Euro": RATES, "Other": RATES + 1}).to_csv("curve.csv", index_label="years")
    # Every batch is then a chunk of its own.
    monkeypatch.setattr(request, "_CHUNK_NUMBERS", 1)


def run(flags):
    return CliRunner().invoke(cli.app, f"scenarios fit.nc {SMALL} {flags}".split())


def expected(**options):
    sizes = {"paths": 301, "horizon": 12, "step": 6, "draws": 2, "maturities": ["3m", "10y"]}
    return tsm.scenarios(*tsm.load("fit.nc"), random_seed=1, **sizes, **options)


def test_netcdf_holds_the_whole_set_and_the_report_its_test():
    result = run(
        "-o paths.nc --curve curve.csv --curve-column euro --curve-compounding annual --ufr 3.45 "
        "--last-liquid-point 10y"
    )
    assert result.exit_code == 0, result.output
    curve = tsm.SmithWilson(RATES, ufr=3.45, last_liquid_point=10, compounding="annual")
    paths = expected(curve=curve)
    xr.testing.assert_identical(xr.load_dataset("paths.nc"), paths)
    test = tsm.martingale_test(paths)
    written = pd.read_csv("paths.nc.validation.csv")
    np.testing.assert_allclose(written["z"], test["z"].values.ravel(), rtol=1e-6)
    assert test.attrs["verdict"] in result.output
    assert "martingale test at" in Path("paths.nc.validation.html").read_text()


@pytest.mark.parametrize(
    ("flags", "name", "read", "measure"),
    [
        ("-o set", "set/scenarios.csv", pd.read_csv, "real_world"),
        ("-o set/paths.parquet", "set/paths.parquet", pd.read_parquet, "risk_neutral"),
    ],
)
def test_tables_have_a_row_for_each_path_and_horizon(flags, name, read, measure):
    assert run(f"{flags} --measure {measure}").exit_code == 0
    table, paths = read(name).set_index(["path", "horizon"]).to_xarray(), expected(measure=measure)
    for column in ("short_rate", "deflator"):
        np.testing.assert_allclose(table[column], paths[column], rtol=1e-9)
    np.testing.assert_allclose(table["yield_10y"], paths["yields"].sel(maturity=10), rtol=1e-9)
    assert "--overwrite" in run(flags).output
    again = CliRunner().invoke(cli.app, ["scenarios", "--settings", "set", "-o", f"again/{name}"])
    assert again.exit_code == 0, again.output
    pd.testing.assert_frame_equal(read(f"again/{name}"), read(name))


@pytest.mark.parametrize("name", ["paths.nc", "paths.csv", "paths.parquet"])
def test_a_stopped_run_leaves_the_earlier_file_and_no_other(name, monkeypatch):
    calls = []

    def stopping(*arguments, make=request.make_chunk):
        calls.append(1)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return make(*arguments)

    monkeypatch.setattr(request, "make_chunk", stopping)
    Path("set").mkdir()
    Path("set", name).write_text("earlier")
    assert run(f"-o set/{name} --overwrite").exit_code == 130
    left = [each for each in Path("set").rglob("*") if each.name != ".results.lock"]
    assert [(each.name, each.read_text()) for each in left] == [(name, "earlier")]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("-o paths.xlsx", "End --out in"),
        ("-o paths.nc --format csv", "Drop one"),
        ("-o fit.nc --overwrite", "would replace its input"),
        ("--measure q", "risk-neutral"),
        ("--ufr 3", "Give one as --curve"),
        ("--curve curve.csv", "Euro, Other. Name one of them with --curve-column"),
        ("--curve curve.csv --curve-column Euro --ufr 3", "--last-liquid-point"),
        ("--curve fit.nc", "a fit to a panel"),
        ("--curve absent.csv", "Check the path"),
        ("--step 5", "whole number of steps"),
        ("-o paths.nc --today", "initial_yields"),
    ],
)
def test_bad_flags_are_refused_and_nothing_is_written(flags, message):
    result = run(flags)
    assert (result.exit_code, message in result.output) == (1, True), result.output
    assert sorted(each.name for each in Path().iterdir()) == ["curve.csv", "fit.nc"]


def test_parquet_without_pyarrow_names_the_extra(monkeypatch):
    module = importlib.import_module("pymc_tsm.cli.scenarios")
    monkeypatch.setattr(module, "find_spec", lambda _: None)
    assert "pymc-tsm[parquet]" in run("--format parquet").output


def test_today_puts_the_starting_curve_before_each_path():
    assert run("-o a.csv --today --curve curve.csv --curve-column Euro").exit_code == 0
    table = pd.read_csv("a.csv").set_index(["horizon", "path"])
    assert table.index[:4].tolist() == [(0, 0), (6, 0), (12, 0), (0, 1)]
    np.testing.assert_allclose(table.loc[0], np.tile([0, 3.0, 1, 3.0, 2.7], (301, 1)))
    np.testing.assert_allclose(table.loc[12, "deflator"], expected(curve=RATES)["deflator"][:, 1])


def test_the_report_has_the_runs_warnings_and_how_the_curve_was_read():
    result = run("-o a.csv --curve curve.csv --curve-column Euro --horizon 300 --step 300")
    for text in (result.output, page := Path("a.csv.validation.html").read_text()):
        assert "The curve ends at 20 years and the paths at 25" in text
        assert "with --ufr" in text
    assert "curve.csv Euro, with continuous compounding, to 20 years" in page
