"""A user's own model, from public imports alone."""

import ast
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import QuantLib as ql
import xarray as xr

import pymc_tsm as tsm
from examples.vasicek import Vasicek
from pymc_tsm._backend.registry import Registry
from tests.helpers import made_up_frame

ROOT = Path(__file__).parents[1]
EXAMPLE = ROOT / "examples" / "vasicek.py"


def test_the_example_is_short_and_imports_only_what_is_public():
    source = EXAMPLE.read_text(encoding="utf-8")
    nodes = [
        each
        for each in ast.walk(ast.parse(source))
        if isinstance(each, ast.Import | ast.ImportFrom)
    ]
    modules = {getattr(each, "module", None) or each.names[0].name for each in nodes}
    assert {each for each in modules if "tsm" in each} == {"pymc_tsm", "pymc_tsm.components"}
    assert source.count("\n") < 100


def test_its_daily_curve_is_quantlibs():
    block = tsm.TermStructure(tsm.Yields(made_up_frame(freq="B")), Vasicek(), floor=None)
    params = block.start() | {"speed": 0.2, "pricing_mean": 6.0, "shock_sd": 1.5 / 261**0.5}
    years, peer = np.array([1.0, 5.0, 30.0]), ql.Vasicek(0.03, 0.2, 0.06, 0.015)
    expected = -100 * np.log([peer.discountBond(0, each, 0.03) for each in years]) / years
    np.testing.assert_allclose(block.curve(params, [3.0], years), expected, atol=0.002)


@pytest.mark.parametrize(
    "named", ['"part": "Popen", "module": "subprocess"', '"part": "Trap", "module": "trap"']
)
def test_loading_never_imports_or_runs_what_a_file_names(named, tmp_path, monkeypatch):
    (tmp_path / "trap.py").write_text("raise SystemExit('It was imported.')")
    monkeypatch.syspath_prepend(tmp_path)
    block = tsm.TermStructure(tsm.Yields(made_up_frame()), Vasicek(3.0))
    tsm.save(block, block.start(), tmp_path / "fit.nc")
    assert tsm.load(tmp_path / "fit.nc")[0].pricing == Vasicek(3.0)
    with xr.open_datatree(tmp_path / "fit.nc", engine="h5netcdf") as tree:
        attrs = tree["pymc_tsm"].attrs
        attrs["options"] = attrs["options"].replace(
            '"part": "Vasicek", "module": "examples.vasicek"', named
        )
        tree.to_netcdf(tmp_path / "edited.nc", engine="h5netcdf")
    with pytest.raises(ValueError, match="unknown kind.*Import that"):
        tsm.load(tmp_path / "edited.nc")


def test_a_users_class_never_stands_in_for_another_of_its_name():
    registry = Registry("part")
    ours, first, second = (
        registry.add(type("Twin", (), {"__module__": module}))
        for module in ("pymc_tsm.x", "a", "b")
    )
    assert [registry.find("Twin", module) for module in (None, "a", "b")] == [ours, first, second]
    with pytest.raises(ValueError, match="no namesake"):
        registry.find("Twin", "__main__")


CHECKS = """
import sys
import pytest
import pymc_tsm as tsm
from pymc_tsm.inference.convergence import Convergence

assert tsm.__file__.startswith(sys.argv[1]), tsm.__file__
with pytest.raises(ValueError, match="unknown kind 'Vasicek'"):
    tsm.load("out/fit.nc")
import vasicek

model, idata = tsm.load("out/fit.nc")
assert model.pricing == vasicek.Vasicek() and Convergence.of(idata).problems == ()
fitted = tsm.term_premia(model, idata)["fitted"].mean(("chain", "draw"))
error_sd = float(idata.posterior["error_sd"].mean())
assert 0.8 * error_sd < (fitted - model.yields.values).std() < error_sd < 0.8
"""


def test_the_example_runs_from_an_installed_wheel(tmp_path):
    def run(*arguments):
        env = {**os.environ, "PYTHONPATH": str(site), "MPLBACKEND": "Agg"}
        done = subprocess.run(
            [sys.executable, *map(str, arguments)],
            cwd=tmp_path,
            env=env,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    site = tmp_path / "site"
    run(
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-build-isolation",
        "--no-index",
        "--target",
        site,
        ROOT,
    )
    (tmp_path / "vasicek.py").write_bytes(EXAMPLE.read_bytes())
    rows = {
        line.split()[0]: line.split()
        for line in run("vasicek.py", "out").splitlines()
        if line.strip()
    }
    # One factor misses the curve's shape by about half a point, and its forecasts miss by as much.
    assert float(rows["vasicek"][-1]) == pytest.approx(0.5, abs=0.25)
    assert float(rows["0.25"][1]) == pytest.approx(7.0, abs=1.0)
    assert "with the factors short_rate" in (tmp_path / "out/report.html").read_text("utf-8")
    run("-c", CHECKS, site)
